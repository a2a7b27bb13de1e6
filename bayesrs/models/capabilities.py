"""What a belief may offer beyond draws. Each interface is a quicker or more exact route.

`probability.py` and `questions.py` ask for these by type, and count draws if a belief lacks one.
The methods that take a δ are for a plain criterion: the best mean, to within a fixed δ.
"""

import abc
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from bayesrs.criteria.bound import BoundCriterion
from bayesrs.criteria.delta import FixedDelta
from bayesrs.criteria.events import Event, Laws
from bayesrs.models import subsets
from bayesrs.models.belief import Belief
from bayesrs.numerics.arrays import AnyArray, Floats, Integers
from bayesrs.numerics.compilation import compiled
from bayesrs.numerics.qmc import Estimate

NEGLIGIBLE = 1e-15
"""A pairwise bound below this may be given as zero."""


class HasIndependentLaws(Belief):
    """The alternatives are independent, so the events of `Best` can be had by quadrature."""

    accuracy = 1e-8
    """The error of that quadrature."""

    @abc.abstractmethod
    def laws(self) -> Laws:
        """Return each alternative's law."""


class HasDirectPGS(Belief):
    """It has formulas of its own for the PGS, to be called from Python."""

    pgs_tolerance = 1e-8
    """The error of `pgs`, unless the user asks for another."""

    @property
    def subset_tolerance(self) -> float:
        """The error of `subset_pgs`, unless the user asks for another."""
        return self.tolerance

    @abc.abstractmethod
    def pgs(self, delta: float, indices: Sequence[int], tolerance: float | None) -> Estimate:
        """Return the PGS of each of these alternatives."""

    @abc.abstractmethod
    def subset_pgs(self, members: list[int], delta: float, tolerance: float | None) -> Estimate:
        """Return the probability that at least one of these alternatives is good."""

    def subset_stand_in(self, delta: float) -> tuple[subsets.StandIn, list[int]] | None:
        """Return a cheap stand-in on which to search for a good subset, and a ranking to start.

        None leaves the search to plain draws.
        """
        return None

    def shortest_prefix(
        self, order: list[int], most: int, delta: float, confidence: float
    ) -> int | None:
        """Return how many of `order` it takes to reach the confidence, or `most` + 1.

        None leaves that to bisection on `subset_pgs`.
        """
        return None


class HasCompiledPGS(Belief):
    """It has a formula for one alternative's PGS, which a run's compiled step can use."""

    @abc.abstractmethod
    def certified_pgs(
        self, index: ArrayLike, delta: FixedDelta, confidence: ArrayLike, reported: bool = True
    ) -> Array:
        """Return the PGS, which reaches `confidence` only if its error cannot undo that.

        Unless it will be `reported`, it need only be on the right side of the confidence.
        """


class HasPGSCeiling(HasCompiledPGS):
    """It has cheap upper bounds on every PGS, with which most looks skip the integral."""

    @abc.abstractmethod
    def pgs_ceiling(self, delta: FixedDelta) -> Array:
        """Return the bounds, or a guess whose misses only delay stopping."""

    def may_reach(self, delta: FixedDelta, confidence: ArrayLike) -> Array | bool:
        """Return False if a still cheaper bound shows that no PGS reaches the confidence."""
        return True


class Pairwise(NamedTuple):
    """Values by a pairwise method, and for each whether Slepian's product is a bound."""

    values: Floats
    is_bound: AnyArray | bool


class HasPairwisePGS(Belief):
    """It has the bounds of Slepian and Bonferroni, and Welch's product, from Python."""

    @abc.abstractmethod
    def pairwise(self, delta: float, indices: range, method: str) -> Pairwise:
        """Return the values of these alternatives by "slepian", "bonferroni" or "welch"."""


class HasCompiledPairwise(HasPairwisePGS):
    """A run's compiled step can stop on those pairwise methods."""

    @abc.abstractmethod
    def pairwise_pgs(
        self, index: ArrayLike, delta: FixedDelta, floor: ArrayLike, method: str
    ) -> Array:
        """Return one alternative's value. If that is below `floor`, zero will do."""

    @abc.abstractmethod
    def welch_ceiling(self, delta: FixedDelta) -> Array:
        """Return cheap upper bounds on Welch's product, which the PGS does not bound."""

    def pairwise(self, delta: float, indices: range, method: str) -> Pairwise:
        values = _each_pairwise(self.padded, indices.start, indices.stop, delta, method=method)
        return Pairwise(np.asarray(values)[indices], is_bound=True)


class HasDirectEOC(Belief):
    """It has a formula for the expected opportunity cost of the highest posterior mean."""

    @abc.abstractmethod
    def eoc_against(self, threshold: ArrayLike) -> Array:
        """Return the leader's EOC, in compiled code.

        A randomised method returns an upper limit on it, which is refined if near `threshold`.
        """

    def eoc_of_leader(self) -> float:
        """Return the leader's EOC, from Python."""
        return float(compiled(type(self).eoc_against)(self.padded, 0.0))


class HasTies(Belief):
    """Some differences may be known exactly, so that tied alternatives must share a win."""

    @abc.abstractmethod
    def tie_share(self, delta: FixedDelta) -> Array:
        """Return each alternative's PGS among those whose difference from it is known."""


class HasMonteCarloPGS(Belief):
    """Its draws are not independent, so it gives its own standard errors."""

    @abc.abstractmethod
    def pgs_mc(self, criterion: BoundCriterion, draws: int, seed: int) -> tuple[Floats, Floats]:
        """Return every PGS by simulation, and its standard error."""


class HasOnlyDraws(Belief):
    """It is nothing but a set of draws, on which every event is counted."""

    @abc.abstractmethod
    def share_of_draws(self, event: Event) -> Estimate:
        """Return the share of them in which the event holds."""


HostSampler = Callable[[int, np.random.Generator], Floats]
"""A function that makes so many draws in NumPy, with a row for each design."""


class CanFocus(Belief):
    """It lives in NumPy, and is about so many designs that events are counted on a part of them.

    `focus.py` does that counting.

    Attributes:
        stands_for: How many designs each stands for, which is 1 unless they are a sample.
    """

    if TYPE_CHECKING:
        # A subclass may have this as a field or as a property, so it is only declared.

        @property
        def stands_for(self) -> Floats: ...

    has_exact_errors = True
    """Whether `errors_of` allows for the correlations."""
    is_rough = False
    """Whether it is about a working set, so that a quick guess at a probability will do."""

    @property
    @abc.abstractmethod
    def normal(self) -> "CanFocus":
        """The belief on the scale on which it is normal. That moves no mean that could matter."""

    def from_normal(self, means: Floats) -> Floats:
        """Return a value of each design's objective, given on the `normal` scale, on its own."""
        return means

    @abc.abstractmethod
    def for_question(self, criterion: BoundCriterion) -> "CanFocus":
        """Return the belief from which to answer a question with this criterion's δ."""

    @abc.abstractmethod
    def among(self, positions: Integers, each_for: Floats | float = 1.0) -> "CanFocus":
        """Return the belief about these designs alone, each standing for so many times as many."""

    @abc.abstractmethod
    def host_sampler(self, log_weights: Floats) -> HostSampler:
        """Return a sampler that keeps the correlations of the weightiest designs best."""

    @np.errstate(all="ignore")
    def log_chances_of_leading(self) -> Floats:
        """Return a rough log of each design's chance to be the best, for use as its weight."""
        normal = self.normal
        z = (normal.loc.max() - normal.loc) / (normal.scale + np.median(normal.scale))
        return -(np.nan_to_num(z).clip(max=1e6) ** 2) / 2


class CanNarrow(Belief):
    """It keeps its correlations when an allocation rule pretends that more has been run."""

    @abc.abstractmethod
    def narrowed(self, factors: AnyArray) -> Self:
        """Return the belief with each alternative's scales multiplied by its factor."""


@compiled
def _each_pairwise(
    belief: HasCompiledPairwise, start: int, stop: int, delta: float, method: str
) -> Array:
    def add(index: Array, values: Array) -> Array:
        return values.at[index].set(belief.pairwise_pgs(index, delta, NEGLIGIBLE, method))

    return lax.fori_loop(start, stop, add, jnp.zeros_like(belief.loc))
