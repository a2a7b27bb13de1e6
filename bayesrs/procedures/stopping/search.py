"""Finding the alternative with the highest PGS without computing every PGS."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from bayesrs.numerics import ties
from bayesrs.procedures.protocol import Choice
from bayesrs.procedures.situation import Situation

# Values closer than their own accuracy are ties, which go to the larger mean.
_TIE = 1e-9


def highest(
    value: Callable[[Array], Array],
    ceiling: Array,
    situation: Situation,
    patience: int,
    allowed: Any,
) -> Choice:
    """Branch and bound on upper bounds, in order of posterior mean.

    If any value reaches the confidence, one that does is returned. Beyond that, at most
    `patience` alternatives are tried in search of a higher one, which keeps the search O(k).
    Either all are `allowed`, or one.
    """
    if allowed is not True:
        ceiling = jnp.where(allowed.all(), ceiling, jnp.where(allowed, 1.0, -1.0))

    def open_ones(carry: tuple[Array, Array, Array, Array]) -> Array:
        untried, tried, _, best = carry
        could_reach = (best < situation.confidence) & (ceiling >= situation.confidence - _TIE)
        return untried & (could_reach | ((tried < patience) & (ceiling > best + _TIE)))

    def try_next(carry: tuple[Array, Array, Array, Array]) -> tuple[Array, Array, Array, Array]:
        untried, tried, chosen, best = carry
        index = ties.argmax(
            jnp.where(open_ones(carry), situation.loc, -jnp.inf), situation.priority
        )
        found = value(index)
        better = (found > best + _TIE) | (
            (best < situation.confidence) & (found >= situation.confidence)
        )
        return (
            untried & ~situation.is_index(index),
            tried + 1,
            jnp.where(better, index, chosen),
            jnp.where(better, found, best),
        )

    start = jnp.ones(ceiling.shape, bool), jnp.int64(0), jnp.int64(0), jnp.float64(-1)

    def search() -> Choice:
        return Choice(*lax.while_loop(lambda carry: open_ones(carry).any(), try_next, start)[2:])

    # XLA moves a loop's preparations out of it, where every look would pay for them.
    return (
        search()
        if patience
        else lax.cond(open_ones(start).any(), search, lambda: Choice(*start[2:]))
    )
