"""Searches over a Pareto front, in JAX. Larger is better in every objective.

Every loop is over the members or the front, so nothing takes k² steps. Draws have a row for each
alternative, a column for each draw, and a last axis that begins with the objectives.
"""

import functools
from collections.abc import Iterable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from bayesrs.criteria.comparisons import NOTHING
from bayesrs.criteria.delta import is_good, margin
from bayesrs.numerics import ties
from bayesrs.numerics.arrays import AnyArray
from bayesrs.numerics.compilation import anywhere

# A claim that holds by this many standard errors of both sides needs no further margin.
_PLAINLY = 5.0
_FAR = 1e150
_FEW_VALUES = 256


class Estimates(NamedTuple):
    """Posterior centres and scales, with a row for each alternative and a column for each aim."""

    centres: AnyArray
    scales: AnyArray


class _Verdicts(NamedTuple):
    """The verdicts on the members that have been examined so far, in each draw.

    `members_stand` says whether all are selectable, and better than any control that they must
    beat. The other two have a row for each alternative. To beat a member is to be δ ahead of it in
    every objective, and to be covered is to have a member that is within δ in every objective.
    """

    members_stand: Array
    beats_no_member: Array
    is_covered: Array


def is_good_set(
    chosen: Array,
    draws: Array,
    deltas: AnyArray,
    is_rival: Array,
    is_selectable: Array,
    control: int | None,
) -> Array:
    """Return whether the chosen are a good Pareto set in each draw."""
    objectives = _materialised([draws[..., column] for column in range(deltas.size)])

    # Nothing is reduced over the alternatives within the loop, as XLA is slow at that.
    def add_member(place: Array, verdicts: _Verdicts) -> _Verdicts:
        member = chosen[place]
        reaches = _materialised(_reaches([values[member] for values in objectives], deltas))
        is_near = list(map(jnp.greater_equal, reaches, objectives))
        stands = verdicts.members_stand & is_selectable[member]
        if control is not None:
            is_better = _in_any(values[member] > values[control] for values in objectives)
            stands &= is_better | (member == control) | ~is_rival[control]
        return _Verdicts(
            members_stand=stands,
            beats_no_member=verdicts.beats_no_member & _in_any(is_near),
            is_covered=verdicts.is_covered | _in_all(is_near),
        )

    start = _Verdicts(
        members_stand=jnp.ones(draws.shape[1], bool),
        beats_no_member=jnp.ones_like(is_rival),
        is_covered=jnp.zeros_like(is_rival),
    )
    verdicts = lax.fori_loop(0, (chosen != NOTHING).sum(), add_member, start)
    is_harmless = (verdicts.beats_no_member & verdicts.is_covered) | ~is_rival
    return verdicts.members_stand & is_harmless.all(axis=0)


def clearly_beaten(draws: Array, deltas: AnyArray, is_rival: Array) -> Array:
    """Return whether some rival is δ ahead of each alternative in every objective, in each draw.

    Whatever a rival beats, one on the front beats too. The last of the rivals in lexicographic
    order is on the front, so each step takes that one, and drops those that it dominates.
    """
    objectives = _materialised([draws[..., column].T for column in range(deltas.size)])
    reaches = _reaches(objectives, deltas)

    def take_next(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        is_left, is_beaten = carry
        is_next = is_left
        peaks = []
        for values in objectives:
            peaks.append(jnp.where(is_next, values, -jnp.inf).max(axis=1, keepdims=True))
            is_next &= values == peaks[-1]
        is_left &= _in_any(map(jnp.greater, objectives, peaks))
        return is_left, is_beaten | _in_all(map(jnp.greater, peaks, reaches))

    start = is_rival.T, jnp.zeros_like(is_rival.T)
    _, is_beaten = lax.while_loop(lambda carry: carry[0].any(), take_next, start)
    return is_beaten.T


@anywhere
def covering_set(
    estimates: Estimates,
    deltas: Array,
    to_cover: Array,
    selectable: Array,
    control: int | None,
    priority: AnyArray | float,
) -> Array:
    """Return few of the `selectable` that leave all those `to_cover` within δ.

    Where the estimates are uncertain, half of δ is kept to spare. The best that is left in the
    first objective gets the cover that is best in the others, which for two objectives gives the
    fewest. Members that later ones make needless then go.
    """
    centres, scales = map(jnp.asarray, estimates)
    k = len(centres)
    everyone = jnp.arange(k)
    units = jnp.where(deltas > 0, deltas, jnp.ptp(centres, axis=0) + 1e-300)
    scores = (centres - centres.max(axis=0)) / units
    other_scores = scores[:, 1:].sum(axis=1) + 1e-6 * scores[:, 0]

    def is_near(member: ArrayLike, rival: ArrayLike) -> Array:
        spare = jnp.minimum(deltas / 2, _PLAINLY * (scales[member] + scales[rival]))
        return jnp.asarray(is_good(centres[member], centres[rival], deltas - spare))

    is_member = jnp.zeros(k, bool)
    if control is not None:
        near_control = is_near(control, everyone)
        is_kept = selectable[control] & (near_control.any(axis=1) | ~to_cover).all()
        is_member = is_member.at[control].set(is_kept)
        to_cover &= ~(is_kept & near_control.all(axis=1))
        selectable &= to_cover

    def add_member(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        is_member, is_left, cover_counts = carry
        first = ties.argmax(jnp.where(is_left, centres[:, 0], -jnp.inf), priority)
        could_cover = selectable & is_near(everyone, first).all(axis=1)
        member = ties.argmax(jnp.where(could_cover, other_scores, -jnp.inf), priority)
        # A design that was never run may have no cover. Its claims fail until it has been run.
        covered = could_cover.any() & to_cover & is_near(member, everyone).all(axis=1)
        is_left &= ~covered & (everyone != first)
        return is_member.at[member].max(could_cover.any()), is_left, cover_counts + covered

    start = is_member, to_cover, jnp.zeros(k, int)
    is_member, _, cover_counts = lax.while_loop(lambda carry: carry[1].any(), add_member, start)
    (members,) = jnp.nonzero(is_member, size=k)

    def drop_if_needless(place: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        is_member, cover_counts = carry
        member = members[place]
        covered = to_cover & is_near(member, everyone).all(axis=1)
        is_needless = ((cover_counts > 1) | ~covered).all()
        if control is not None:
            is_needless &= member != control
        return is_member.at[member].set(~is_needless), cover_counts - (is_needless & covered)

    is_member, _ = lax.fori_loop(0, is_member.sum(), drop_if_needless, (is_member, cover_counts))
    order = jnp.argsort(jnp.where(is_member, -centres[:, 0], jnp.inf))
    return jnp.where(is_member[order], order, NOTHING)


@anywhere
def nearest_members(
    chosen: Array, lower: Array, upper: Array, deltas: Array
) -> tuple[Array, Array]:
    """Return two members for each rival, judged by the limits `lower` and `upper`.

    The first is the member that the rival comes nearest to beating by δ in every objective. The
    second is the member that is surest to be within δ of the rival in every objective.
    """
    lower = jnp.maximum(lower, -_FAR)
    upper = jnp.minimum(upper, _FAR)
    widths = jnp.abs(upper - lower)
    k = len(lower)

    def try_member(place: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        nearest, best_scores = carry
        member = chosen[place]
        leads = (lower[member] + deltas - upper) / (widths[member] + widths + 1e-300)
        sizes = jnp.abs(jnp.clip(leads, -1e30, 1e30))
        sureness = jnp.where(is_good(lower[member], upper, deltas), sizes + 1, -sizes)
        sureness = jnp.where(jnp.arange(k)[:, None] == member, 1e300, sureness)
        scores = jnp.stack([-sureness.max(axis=1), sureness.min(axis=1)])
        return jnp.where(scores > best_scores, member, nearest), jnp.maximum(scores, best_scores)

    start = jnp.zeros((2, k), int), jnp.full((2, k), -jnp.inf)
    (threatened, covering), _ = lax.fori_loop(0, (chosen != NOTHING).sum(), try_member, start)
    return threatened, covering


def _reaches(objectives: list[Array], deltas: AnyArray) -> list[Array]:
    """Return how high a rival may lie in each objective without being δ ahead."""
    pairs = zip(objectives, deltas, strict=True)
    return [values + margin(delta, values) for values, delta in pairs]


def _in_any(masks: Iterable[Array]) -> Array:
    return functools.reduce(jnp.logical_or, masks)


def _in_all(masks: Iterable[Array]) -> Array:
    return functools.reduce(jnp.logical_and, masks)


def _materialised(arrays: list[Array]) -> list[Array]:
    """Have XLA make each array once, and not anew, with strides, at every step of a loop.

    Small arrays are left alone: XLA compiles a loop over a few bytes as one kernel, which cannot
    contain a barrier.
    """
    return arrays if arrays[0].size < _FEW_VALUES else lax.optimization_barrier(arrays)
