"""The one step that every driver repeats, and the budget that it keeps to."""

import enum
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from bayesrs import _checks
from bayesrs.data.problem import USE_THE_FACTORS
from bayesrs.procedures.protocol import Procedure
from bayesrs.procedures.setting import Setting

NO_LIMIT = 2**62
# Sums of costs may be out by this share.
_ROUNDING = 1e-9


def spending_limit(
    procedure: Procedure, setting: Setting, budget: Any, default: int = NO_LIMIT, in_hand: Any = 0
) -> Any:
    """The most that a run of a bound procedure may spend, in replications or in cost.

    What was spent on the data `in_hand` does not count against the budget.
    """
    k, first, costed = setting.k, procedure.first_stage(setting.k), setting.costs is not None
    if budget is not None:
        budget = in_hand + (
            _checks.positive("budget", budget) if costed else _checks.whole("budget", budget, 1)
        )
    limit, each = procedure.limit(k, budget), setting.round_cost / k if costed else 1
    if limit is None:
        return min(max(default, first) * each, NO_LIMIT)
    if limit < first * each * (1 - _ROUNDING):
        is_shared = procedure.model(setting).over_factors
        remedy = " or lower n0" * (not is_shared or np.ndim(procedure.first_counts(k)) == 0)
        remedy += f". {USE_THE_FACTORS}" * (setting.is_large_grid and not is_shared)
        raise ValueError(
            f"a budget of {limit:,} does not cover the first stage, which takes {first:,} "
            f"replications of the {k:,} alternatives{f' and costs {first * each:,g}' * costed}; "
            f"raise the budget{remedy}"
        )
    return min(limit, NO_LIMIT)


def initial_state(procedure: Procedure, k: int, key: Array) -> Any:
    """`start`, with Python scalars made into arrays whose type later steps will keep."""
    return jax.tree.map(
        lambda leaf: jnp.asarray(leaf, jnp.asarray(leaf).dtype), procedure.start(k, key)
    )


class Status(enum.IntEnum):
    RUNNING = 0
    FINISHED = 1
    OUT_OF_BUDGET = 2
    STALLED = 3


def advance(
    procedure: Procedure, state: Any, room: Array, k: int, crn: bool, costs: Any = None
) -> tuple[Any, Array, Array]:
    """Review a state. Returns it, its `Status`, and the next batch, which costs at most `room`."""
    state, finished = procedure.review(state)
    if costs is None:
        costs, room = 1, (most := room.astype(jnp.int64))
    else:
        room += _ROUNDING * costs.min()
        most = jnp.minimum(room / costs.min(), NO_LIMIT).astype(jnp.int64)
    wanted = jnp.asarray(procedure.request(state, jnp.maximum(most, 1)))
    if wanted.shape != (k,):
        raise ValueError(f"a request must hold one count per alternative, got shape {wanted.shape}")
    counts = wanted.astype(jnp.int64)
    valid = ((counts == wanted) & (counts >= 0)).all() & counts.any()
    too_dear = (costs * counts).sum() > room
    counts = lax.cond(too_dear, lambda: _trim(counts, costs, room, crn), lambda: counts)
    status = jnp.select(
        [jnp.asarray(finished, bool), ~valid & (most > 0), ~counts.any()],
        [Status.FINISHED.value, Status.STALLED.value, Status.OUT_OF_BUDGET.value],
    )
    return state, status, jnp.where(status == Status.RUNNING.value, counts, 0)


def _trim(counts: Array, costs: Any, room: Array, whole_rounds: bool) -> Array:
    """As much of a batch as `room` pays for, taken round by round."""

    def halve(bracket: tuple[Array, Array]) -> tuple[Array, Array]:
        fits, too_many = bracket
        middle = (fits + too_many) // 2
        fitting = (costs * jnp.minimum(counts, middle)).sum() <= room
        return jnp.where(fitting, middle, fits), jnp.where(fitting, too_many, middle)

    rounds, _ = lax.while_loop(lambda b: b[1] - b[0] > 1, halve, (jnp.int64(0), counts.max()))
    whole, unfinished = jnp.minimum(counts, rounds), counts > rounds
    affordable = (costs * unfinished).cumsum() <= room - (costs * whole).sum()
    return whole if whole_rounds else whole + (unfinished & affordable)
