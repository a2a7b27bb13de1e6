"""The state of a run of a classical procedure, and the steps on it that several share."""

from typing import Generic, NamedTuple, TypeVar

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from bayesrs.data.moments import Moments
from bayesrs.models.correlated.differences import pair_scales
from bayesrs.models.correlated.moments import PairedMoments
from bayesrs.numerics import ties
from bayesrs.numerics.arrays import AnyArray
from bayesrs.procedures.classical.sample_sizes import LARGEST_SIZE

Extra = TypeVar("Extra")


class State(NamedTuple, Generic[Extra]):
    """A State holds what a run keeps between its steps.

    Attributes:
        moments: The count, mean and sum of squares of each alternative.
        alive: Whether each alternative is a survivor, which has not been eliminated.
        priority: The run's random order of preference among ties.
        extra: What this procedure keeps besides, or None.
        pairs: The moments of whole rounds, if the procedure needs the variances of differences.
    """

    moments: Moments
    alive: Array
    priority: Array
    extra: Extra
    pairs: PairedMoments | None = None

    @property
    def k(self) -> int:
        return self.alive.size

    # Moments may hold either kind of array, but a state is read only in compiled code.

    @property
    def n(self) -> Array:
        return jnp.asarray(self.moments.n)

    @property
    def mean(self) -> Array:
        return jnp.asarray(self.moments.mean)

    @property
    def variance(self) -> Array:
        return jnp.asarray(self.moments.variance)

    @property
    def pair_variances(self) -> Array:
        """S_ij², the sample variance of the difference between alternatives i and j."""
        assert self.pairs is not None
        return jnp.asarray(pair_scales(self.pairs.scatters[0]) ** 2 / (self.pairs.counts[0] - 1))

    def best_of(self, scores: AnyArray, among: Array | None = None) -> Array:
        """Return the index of the highest score among those marked, or all. Ties go by priority."""
        if among is not None:
            scores = jnp.where(among, scores, -jnp.inf)
        return jnp.asarray(ties.argmax(scores, self.priority))

    def places_by(self, scores: AnyArray) -> Array:
        """Return each one's place: 0 for the survivor that scores highest, the eliminated last."""
        ranking = ties.ranking(jnp.where(self.alive, scores, -jnp.inf), self.priority)
        return jnp.argsort(ranking)

    def only(self, index: AnyArray) -> Array:
        """Return flags that mark this one alternative."""
        return jnp.arange(self.k) == index


def rounded_up(size: ArrayLike, least: ArrayLike = 1) -> Array:
    """Return the sample size max(least, ⌈size⌉), with no replication added by a rounding error."""
    just_below = jnp.minimum(size, LARGEST_SIZE) * (1 - 1e-14)
    return jnp.maximum(jnp.ceil(just_below).astype(jnp.int64), least)


def is_round_complete(n: Array, alive: Array) -> Array:
    """Return whether all survivors have equally many values. The budget can cut a round short."""
    return (jnp.where(alive, n, n.max()) == n.max()).all()


def eliminate(
    mean: Array, n: Array, alive: Array, allowance: Array, *, close_enough: ArrayLike = 0.0
) -> tuple[Array, Array]:
    """Return the survivors of one screening, and whether the comparison is over.

    It is over when one survivor is left, or no allowance between survivors is wider than
    `close_enough`. A round that the budget cut short decides nothing.

    Args:
        allowance: How far mean i may trail mean j: at [i, j], or one number for all pairs.
    """
    allowance = jnp.maximum(allowance, 0)
    mean = jnp.where(alive, mean, -jnp.inf)
    is_common = allowance.ndim == 0
    threshold = mean.max() - allowance if is_common else (mean - allowance).max(axis=1)
    is_complete = is_round_complete(n, alive)
    survivors = alive & ((mean >= threshold) | ~is_complete)

    # Exact ties outlive their allowance, so waiting for a single survivor might never end.
    is_wide = allowance > close_enough
    is_open = is_wide if is_common else (is_wide & survivors & survivors[:, None]).any()
    return survivors, is_complete & ((survivors.sum() == 1) | ~is_open)


def triangle(h_squared: ArrayLike, variance: ArrayLike, delta: ArrayLike, n: Array) -> Array:
    """Return Kim and Nelson's allowance for a mean of n values, max(0, h²S²/(2δn) − δ/2).

    On the scale of sums it bounds a triangle, which closes in the end.
    """
    return jnp.maximum(h_squared * variance / (2 * delta * n) - delta / 2, 0)
