"""The law of the largest of independent means, G(x) = Π F_j(x)."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from bayesrs.models.independent.marginals import Marginals
from bayesrs.numerics.arrays import staggered_size
from bayesrs.numerics.student_t import StudentT

BLOCK = staggered_size(1024)
"""A pass takes this many alternatives, so that its working set stays in cache whatever k is."""


class ContinuousMeans(NamedTuple):
    """ContinuousMeans holds the laws F_j of the means, and gives the law G of their maximum.

    Point masses are left out, since they only cut off G's range from below. A mean that is left
    out keeps its place in the arrays, and counts as if it were −∞.

    Attributes:
        is_included: Whether each mean takes part.
        law: The standard t law of each.
    """

    loc: Array
    inverse_scale: Array
    is_included: Array
    law: StudentT

    @classmethod
    def of(cls, marginals: Marginals) -> "ContinuousMeans":
        loc, scale, df = marginals.in_jax()
        is_continuous = scale > 0
        return cls(
            loc=loc,
            inverse_scale=1 / jnp.where(is_continuous, scale, 1.0),
            is_included=is_continuous,
            law=StudentT.with_df(df),
        )

    def measured_from(self, origin: ArrayLike) -> "ContinuousMeans":
        """Return the means less this origin, so that a large common offset costs no precision."""
        return self._replace(loc=self.loc - origin)

    def without(self, index: ArrayLike) -> "ContinuousMeans":
        """Return the means with one of them left out."""
        is_other = jnp.arange(self.loc.size) != index
        return self._replace(is_included=self.is_included & is_other)

    def only(self, index: ArrayLike) -> "ContinuousMeans":
        """Return the mean at this index, or those at an array of indices."""
        return jax.tree.map(lambda field: field[..., index], self)

    # Each mean on its own. The points x broadcast against the means, which lie along the last axis.

    def cdfs(self, x: Array) -> Array:
        """Return every F_j(x)."""
        t = (x - self.loc) * self.inverse_scale
        return jnp.where(self.is_included, self.law.cdf(t), 1.0)

    def pdfs(self, x: Array) -> Array:
        """Return every density f_j(x)."""
        t = (x - self.loc) * self.inverse_scale
        return jnp.where(self.is_included, self.law.pdf(t) * self.inverse_scale, 0.0)

    def tails(self, x: Array) -> Array:
        """Return every 1 − F_j(x), with relative accuracy where it is small."""
        minus_t = (self.loc - x) * self.inverse_scale
        return jnp.where(self.is_included, self.law.cdf(minus_t), 0.0)

    # Their maximum, at each of a row of points x.

    def cdf_of_max(self, x: Array) -> Array:
        """Return G(x)."""
        return self._in_blocks(_all_below, x, combine=lax.mul, neutral=1.0)

    def minus_log_cdf_of_max(self, x: Array) -> Array:
        """Return −log G(x), however small G is, at points where every F_j is at least a half."""
        return self._in_blocks(_minus_log_all_below, x, combine=jnp.add, neutral=0.0)

    def tail_of_max(self, x: Array) -> Array:
        """Return 1 − G(x), with relative accuracy where it is small."""
        return self._in_blocks(_any_above, x, combine=_chance_of_either, neutral=0.0)

    def _in_blocks(
        self,
        of_block: Callable[["ContinuousMeans", Array], Array],
        x: Array,
        *,
        combine: Callable[[Array, Array], Array],
        neutral: float,
    ) -> Array:
        """Apply a function to `BLOCK` means at a time, and combine its results."""
        k = self.loc.size
        if k <= BLOCK:
            return of_block(self, x)

        def add_block(number: Array, total: Array) -> Array:
            start = jnp.minimum(number * BLOCK, k - BLOCK)
            block = jax.tree.map(
                lambda field: lax.dynamic_slice_in_dim(field, start, BLOCK, axis=-1), self
            )
            # The last block overlaps the one before it, so its repeats are left out.
            is_new = start + jnp.arange(BLOCK) >= number * BLOCK
            block = block._replace(is_included=block.is_included & is_new)
            return combine(total, of_block(block, x))

        block_count = -(-k // BLOCK)
        return lax.fori_loop(0, block_count, add_block, jnp.full(x.shape, neutral))


def _all_below(means: ContinuousMeans, x: Array) -> Array:
    return lax.reduce(means.cdfs(x[:, None]), 1.0, lax.mul, dimensions=(1,))


def _minus_log_all_below(means: ContinuousMeans, x: Array) -> Array:
    return -jnp.log(jnp.maximum(_all_below(means, x), 1e-307))


def _any_above(means: ContinuousMeans, x: Array) -> Array:
    return lax.reduce(means.tails(x[:, None]), 0.0, _chance_of_either, dimensions=(1,))


def _chance_of_either(p: Array, q: Array) -> Array:
    return p + q - p * q
