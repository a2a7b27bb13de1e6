"""The protocol for a posterior belief."""

import abc
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.special import stdtrit

from bayesrs.criteria.comparisons import Comparisons
from bayesrs.numerics import qmc
from bayesrs.numerics.arrays import AnyArray, Floats, namespace
from bayesrs.numerics.compilation import compiled
from bayesrs.numerics.pytree import Pytree
from bayesrs.numerics.random_numbers import as_key, key_words, light_key
from bayesrs.numerics.student_t import from_uniforms

# What a stopping rule may need, and a belief may lack.
PAIRWISE, DRAWS = "pairwise probabilities", "draws in compiled code"


class _Complete(abc.ABCMeta):
    """Python lets a tuple be made with abstract methods, and cannot ask for a field."""

    def __call__(cls, *arguments: Any, **keywords: Any) -> Any:
        made = super().__call__(*arguments, **keywords)
        lacking = [n for n in ("loc", "scale") if not hasattr(cls, n) and n not in vars(made)]
        if lacking := [*lacking, *cls.__abstractmethods__]:
            raise TypeError(f"{cls.__name__} is not a whole Belief: it has no {', '.join(lacking)}")
        return made


class Belief(Pytree, metaclass=_Complete):
    """What the k true means might be. Subclass it as a frozen dataclass of arrays.

    It needs `loc`, `scale` and `draw`. Every probability then comes from counting draws. The rest
    are ways to be quicker or more exact, which the library's own beliefs use.

    Attributes:
        loc: The centre of each mean, as a field or a property.
        scale: Its spread. Allocation rules take each mean as a Student t, if only roughly.
        df: That t's degrees of freedom; without it they are infinite.
    """

    tolerance: ClassVar[float] = 5e-3
    """The error to which draws are counted, unless the user asks for another."""
    accuracy: ClassVar[float] = 1e-8
    """That of quadrature over its `laws`."""
    laws: ClassVar[Any] = None
    """A method that gives its `Laws`, if the alternatives are independent."""
    refusals: ClassVar[dict[str, str]] = {}
    """For each of `PAIRWISE` and `DRAWS` that would be too slow in a run, what to tell the user."""

    eligible: Any = None
    """A mask of those that may be selected, if not all: the designs that have been run."""

    if TYPE_CHECKING:
        loc: Any = property()
        scale: Any = property()
        df: Any = property()

    @abc.abstractmethod
    def draw(self, key: Array, count: int) -> Array:
        """Joint draws of the means from a JAX key, a row each. It is compiled."""

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        """`draw` in NumPy."""
        return np.asarray(_draw(self, key_words(int(rng.integers(2**63))), count=count))

    def _counted(self, count: int) -> Floats:
        """Draws to count on, the same every time: any that it holds, or else so many."""
        held = getattr(self, "_held", None)
        return self.sample(count, np.random.default_rng(0)) if held is None else held

    padded = property(lambda self: self, doc="With hopeless alternatives, to share a compilation.")

    def eoc_of_leader(self: Any) -> float:
        """For a belief with the kernel `eoc_against`."""
        return float(compiled(type(self).eoc_against)(self.padded, 0.0))

    def points(self, block_bits: int = 7) -> Any:
        """The uniforms that `weighted_draws` takes."""
        return qmc.sobol_points(2, block_bits)

    def weighted_draws(self) -> Callable[[Array], tuple[Array, Array]]:
        """A map from a block of uniforms to draws, a column each, and their weights."""

        def seeded(uniforms: Array) -> tuple[Array, Array]:
            key, count = light_key(uniforms[:, 0]), uniforms.shape[1]
            return self.draw(key, count).swapaxes(0, 1), jnp.ones(count)

        return seeded

    def quantiles(self, level: float) -> Any:
        """The lower and the upper limits of central intervals."""
        return np.quantile(self._counted(40_000), central(level), axis=0)

    # With several responses, `loc` and `scale` are the objective's, and draws have a last axis.

    centres = property(lambda self: self.loc[:, None], doc="`loc`, by response.")
    scales = property(lambda self: self.scale[:, None], doc="`scale`, likewise.")

    def marginal(self, column: int) -> "Belief":
        """About one response."""
        return self

    def errors_of(self, claims: Comparisons) -> AnyArray:
        """The scale of each claim's lead; by default as if the alternatives were independent."""
        return namespace(self.scale).hypot(*claims._ends(self.scales))

    def thresholds(self, floors: AnyArray) -> AnyArray:
        """What its draws must reach, for the true means to reach these floors."""
        return floors


@compiled
def _draw(belief: Belief, words: Array, count: int) -> Array:
    return belief.draw(as_key(words), count)


def central(level: float) -> Floats:
    return np.array([1 - level, 1 + level]) / 2


def student_quantiles(belief: Any, level: float) -> Any:
    half = belief.scale * stdtrit(belief.df, (1 + level) / 2)
    return belief.loc - half, belief.loc + half


def student_draws(belief: Any, key: Array, count: int) -> Array:
    """Each mean on its own."""
    radial, angular = jax.random.uniform(key, (2, count, belief.loc.size))
    return belief.loc + belief.scale * from_uniforms(radial, angular, belief.df)
