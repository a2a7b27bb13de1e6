"""The protocol for a posterior belief."""

import abc
from collections.abc import Callable
from typing import TYPE_CHECKING, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.special import stdtrit

from bayesrs.criteria.comparisons import Comparisons
from bayesrs.criteria.criterion import Margins
from bayesrs.numerics import qmc
from bayesrs.numerics.arrays import AnyArray, Floats, namespace
from bayesrs.numerics.compilation import compiled
from bayesrs.numerics.pytree import Pytree
from bayesrs.numerics.random_numbers import as_key, key_words, light_key
from bayesrs.numerics.student_t import from_uniforms

# A stopping rule may need one of these, and a belief may refuse it.
PAIRWISE = "pairwise probabilities"
DRAWS = "draws in compiled code"

WeightedDraws = Callable[[Array], tuple[Array, Array]]
"""A map from a block of uniforms to draws, a column each, and their importance weights."""
Sampler = Callable[[Array, int], Array]
"""A map from a JAX key and a count to that many draws, a row each."""


class _Complete(abc.ABCMeta):
    """It checks what `abc` cannot: the abstract methods of a tuple, and required fields."""

    def __call__(cls, *arguments: object, **keywords: object) -> object:
        belief = super().__call__(*arguments, **keywords)
        namespaces = [vars(belief), *map(vars, cls.__mro__)]
        lacking = [name for name in ("loc", "scale") if all(name not in own for own in namespaces)]
        lacking += cls.__abstractmethods__
        if lacking:
            raise TypeError(f"{cls.__name__} is not a whole Belief: it has no {', '.join(lacking)}")
        return belief


class Belief(Pytree, Margins, metaclass=_Complete):
    """What the k true means might be. Subclass it as a frozen dataclass of arrays.

    It needs `loc`, `scale` and `draw`. Every probability then comes from counting draws, and the
    other methods have defaults that follow from those three. The library's own beliefs are quicker
    or more exact through the interfaces in `bayesrs.models.capabilities`.

    Attributes:
        loc: The centre of each mean, as a field or a property.
        scale: Its spread. Allocation rules take each mean as a Student t, if only roughly.
        df: That t's degrees of freedom; without it they are infinite.
    """

    refusals: ClassVar[dict[str, str]] = {}
    """For each of `PAIRWISE` and `DRAWS` that would be too slow in a run, what to tell the user."""

    if TYPE_CHECKING:
        # A subclass may have this as a field or as a property, so it is only declared.

        @property
        def tolerance(self) -> float: ...

    else:
        eligible = None
        """A mask of those that may be selected, if not all: the designs that have been run."""
        tolerance = 5e-3
        """The error to which draws are counted, unless the user asks for another."""

    @abc.abstractmethod
    def draw(self, key: Array, count: int) -> Array:
        """Return joint draws of the means from a JAX key, a row each. It is compiled."""

    def sampler(self) -> Sampler:
        """Return `draw`, with any work that repeated calls share already done."""
        return self.draw

    def rough_draw(self, key: Array, count: int) -> Array:
        """Return draws that are good enough for an allocation rule, and may be cheaper."""
        return self.draw(key, count)

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        """Return `draw` in NumPy."""
        words = key_words(int(rng.integers(2**63)))
        return np.asarray(_draw(self, words, count=count))

    def fixed_draws(self, count: int) -> Floats:
        """Return about this many draws, which are the same at every call."""
        return self.sample(count, np.random.default_rng(0))

    def effective_draws(self, count: int) -> float:
        """Return how many independent draws a `sample` of this size is worth."""
        return count

    def points(self, block_bits: int = 7) -> qmc.Points:
        """Return the uniforms that `weighted_draws` takes."""
        return qmc.sobol_points(2, block_bits)

    def weighted_draws(self) -> WeightedDraws:
        """Return the map from uniforms to draws over which quasi-Monte Carlo integrates."""

        def seeded(uniforms: Array) -> tuple[Array, Array]:
            count = uniforms.shape[1]
            draws = self.draw(light_key(uniforms[:, 0]), count)
            return draws.swapaxes(0, 1), jnp.ones(count)

        return seeded

    def quantiles(self, level: float) -> AnyArray:
        """Return the lower and the upper limits of central intervals, as two rows."""
        return np.quantile(self.fixed_draws(40_000), central(level), axis=0)

    @property
    def padded(self) -> "Belief":
        """The same with hopeless alternatives added, so that nearby k share a compilation."""
        return self

    # With several responses, `loc` and `scale` are the objective's, and draws have a last axis.

    @property
    def centres(self) -> AnyArray:
        """`loc`, with a column for each response."""
        return self.loc[:, None]

    @property
    def scales(self) -> AnyArray:
        """`scale`, with a column for each response."""
        return self.scale[:, None]

    def marginal(self, column: int) -> "Belief":
        """Return the belief about one response."""
        return self

    def errors_of(self, claims: Comparisons) -> AnyArray:
        """Return the scale of each claim's lead; by default as if the means were independent."""
        return namespace(self.scale).hypot(*claims.entries(self.scales))

    def thresholds(self, floors: AnyArray) -> AnyArray:
        """Return what its draws must reach, for the true means to reach these floors."""
        return floors


class ColumnBelief(Belief):
    """A belief that defines `centres` and `scales` itself. The objective is their first column."""

    @property
    def loc(self) -> AnyArray:
        return self.centres[:, 0]

    @property
    def scale(self) -> AnyArray:
        return self.scales[:, 0]


@compiled
def _draw(belief: Belief, words: Array, count: int) -> Array:
    return belief.draw(as_key(words), count)


def central(level: float) -> Floats:
    """Return the two probabilities that bound a central interval."""
    return np.array([1 - level, 1 + level]) / 2


def student_quantiles(belief: Belief, level: float) -> AnyArray:
    """Return `quantiles` for a belief whose margins are Student t."""
    half_width = belief.scale * stdtrit(belief.df, (1 + level) / 2)
    return np.array([belief.loc - half_width, belief.loc + half_width])


def student_draws(belief: Belief, key: Array, count: int) -> Array:
    """Draw each mean from its own Student t, independently of the others."""
    radial, angular = jax.random.uniform(key, (2, count, belief.loc.size))
    return jnp.asarray(belief.loc + belief.scale * from_uniforms(radial, angular, belief.df))
