"""The ways in which allocation rules share out a batch."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from bayesrs.procedures.situation import Situation

# Each piece costs a pass over the alternatives, so huge batches go in larger pieces.
_MOST_PIECES = 256


def greedily(next_index: Callable[[Situation], Array], situation: Situation) -> Array:
    """Hand out the batch piece by piece, as if the earlier pieces had changed no estimate.

    `next_index` sees the piece's size as `batch`, and a key of its own.
    """
    pieces = jnp.minimum(situation.batch, _MOST_PIECES)

    def hand_out(piece: Array, counts: Array) -> Array:
        size = (situation.batch + piece) // pieces
        key = jax.random.fold_in(situation.key, piece)
        pretended = situation.pretend(counts)._replace(batch=size, key=key)
        return counts + size * situation.is_index(next_index(pretended))

    return lax.fori_loop(0, pieces, hand_out, jnp.zeros_like(situation.n))


def by_independent_draws(draw_index: Callable[[Array], Array], situation: Situation) -> Array:
    """Give each replication of the batch to the index that is drawn from a new random key."""

    def hand_out(number: Array, counts: Array) -> Array:
        key = jax.random.fold_in(situation.key, number)
        return counts + situation.is_index(draw_index(key))

    return lax.fori_loop(0, situation.batch, hand_out, jnp.zeros_like(situation.n))


class _Sharing(NamedTuple):
    """The alternatives that are not frozen, and the replications that each lacks of its share."""

    is_active: Array
    lacking: Array


def towards_shares(
    shares_among: Callable[[Array], Array], sample_sizes: Array, situation: Situation
) -> Array:
    """Return the batch that brings the sample sizes nearest to being proportional to the shares.

    Alternatives that already have more than their share are frozen, and the rest share again.
    `shares_among` takes the mask of those that are not frozen. If all their shares are zero, they
    count as equal.
    """

    def share_again(sharing: _Sharing) -> _Sharing:
        is_active = sharing.is_active & (sharing.lacking >= 0)
        shares = jnp.where(is_active, shares_among(is_active), 0.0)
        shares = jnp.where(shares.sum() > 0, shares, is_active)
        total = situation.batch + jnp.where(is_active, sample_sizes, 0).sum()
        targets = total * shares / shares.sum()
        return _Sharing(is_active, lacking=jnp.where(is_active, targets - sample_sizes, 0.0))

    def any_has_too_many(sharing: _Sharing) -> Array:
        return (sharing.lacking < 0).any()

    shape = sample_sizes.shape
    none_frozen = _Sharing(is_active=jnp.ones(shape, bool), lacking=jnp.zeros(shape))
    sharing = lax.while_loop(any_has_too_many, share_again, share_again(none_frozen))
    return whole_counts(sharing.lacking, situation)


def whole_counts(amounts: Array, situation: Situation) -> Array:
    """Round amounts that add up to the batch, by the method of largest remainders."""
    counts = jnp.floor(amounts + 1e-9).astype(jnp.int64)
    remainders = amounts - counts + 1e-9 * situation.priority
    left_over = situation.batch - counts.sum()

    def largest_several() -> Array:
        order = jnp.argsort(-remainders)
        ranks = jnp.zeros_like(counts).at[order].set(jnp.arange(counts.size))
        return ranks < left_over

    def largest_one_or_none() -> Array:
        return situation.is_index(remainders.argmax()) & (left_over == 1)

    return counts + lax.cond(left_over > 1, largest_several, largest_one_or_none)
