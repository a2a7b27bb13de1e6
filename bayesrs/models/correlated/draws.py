"""Draws of correlated means, as a map from uniforms that serves random and Sobol' points alike."""

import abc
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from bayesrs.criteria.delta import FixedDelta
from bayesrs.models.belief import Sampler, WeightedDraws
from bayesrs.models.capabilities import HasTies
from bayesrs.models.correlated import differences
from bayesrs.numerics import normal, qmc
from bayesrs.numerics.arrays import AnyArray

ChiSource = Callable[[Array, AnyArray, ArrayLike], tuple[Array, Array]]
"""It maps a row of uniforms, a df and a level to values of √(χ²/df), and the weight of each."""
DrawMap = Callable[[Array, ChiSource], tuple[Array, Array]]
"""It maps a block of uniforms and a source of χ to draws, a column each, and their weights."""


def weighted_chi(uniforms: Array, df: AnyArray, level: ArrayLike) -> tuple[Array, Array]:
    """Return χ by importance sampling. This is the `ChiSource` for quasi-Monte Carlo."""
    return normal.weighted_chi(normal.quantile(uniforms), df)


class CorrelatedDraws(HasTies):
    """A belief with a scale matrix draws its means by a map from uniforms.

    Twins, whose difference is known, share their deviations from `loc`.
    """

    @property
    @abc.abstractmethod
    def matrix(self) -> AnyArray:
        """The scale matrix of the means."""

    @property
    @abc.abstractmethod
    def dimensions(self) -> int:
        """The number of uniforms that one draw takes: one for each mean and one for each χ²."""

    @property
    def is_symmetric(self) -> bool:
        """Whether deviations from `loc` are as likely as their negatives."""
        return False

    def root(self) -> AnyArray | None:
        """Return a factor for `deviation_map`, if it needs one that is costly to find each time."""
        return None

    @abc.abstractmethod
    def deviation_map(self, root: AnyArray | None = None) -> DrawMap:
        """Return the map to draws less `loc`. It takes the `root` if that is already known."""

    def draw_map(self, root: AnyArray | None = None) -> DrawMap:
        """Return the map to draws less the largest `loc`."""
        first_twin = differences.first_twin(self.matrix)
        draw_deviations = self.deviation_map(root)

        def draw(uniforms: Array, chi_source: ChiSource) -> tuple[Array, Array]:
            deviations, weights = draw_deviations(uniforms, chi_source)
            centres = jnp.asarray(self.loc - self.loc.max())
            return centres[:, None] + deviations[first_twin], weights

        return draw

    def tie_share(self, delta: FixedDelta) -> Array:
        return differences.twin_share(self.loc, self.matrix, delta)

    def draw(self, key: Array, count: int) -> Array:
        return self.sampler()(key, count)

    def sampler(self) -> Sampler:
        """Return `draw`, with the factorisation done once."""
        draw = self.draw_map()

        def sample(key: Array, count: int) -> Array:
            uniform_key, chi_key = jax.random.split(key)

            def exact_chi(uniforms: Array, df: AnyArray, level: ArrayLike) -> tuple[Array, Array]:
                finite_df = jnp.minimum(df, 1e12)
                level_key = jax.random.fold_in(chi_key, level)
                squares = jax.random.chisquare(level_key, finite_df, (count,))
                return jnp.sqrt(squares / finite_df), jnp.ones(count)

            uniforms = jax.random.uniform(uniform_key, (self.dimensions, count))
            centred, _ = draw(uniforms, exact_chi)
            return centred.T + self.loc.max()

        return sample

    def points(self, block_bits: int = 7) -> qmc.Points:
        return qmc.sobol_points(self.dimensions, block_bits)

    def weighted_draws(self) -> WeightedDraws:
        draw = self.draw_map()

        def draw_means(uniforms: Array) -> tuple[Array, Array]:
            centred, weights = draw(uniforms, weighted_chi)
            return self.loc.max() + centred, weights

        return draw_means
