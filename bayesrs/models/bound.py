"""The interface through which the library uses any model, its own or a user's."""

import abc
import dataclasses
from collections.abc import Callable
from typing import ClassVar, Generic, NamedTuple, Protocol, TypeVar

import jax
import numpy as np
import pandas as pd

from bayesrs.criteria.bound import BoundCriterion
from bayesrs.data.caveats import Caveat, require_replications
from bayesrs.data.problem import SelectionProblem
from bayesrs.data.replications import Replications
from bayesrs.models import rare_events
from bayesrs.models.belief import Belief
from bayesrs.models.independent.belief import IndependentBelief
from bayesrs.numerics.arrays import AnyArray, Floats, Integers
from bayesrs.numerics.compilation import compiled
from bayesrs.numerics.pytree import Pytree

Predictive = Callable[[Integers, np.random.Generator], Belief]
"""It draws the posterior that might follow these further replications of each alternative."""


class Counted(Protocol):
    """What the statistics of every bound model have."""

    @property
    def n(self) -> AnyArray:
        """The sample size of each alternative."""


StatisticsT = TypeVar("StatisticsT", bound=Counted)
BeliefT = TypeVar("BeliefT", bound=Belief)


class Inference(NamedTuple):
    """What a model infers for a run's rules. `Situation` explains the fields."""

    posterior: Belief
    weight: AnyArray
    covariance: AnyArray | None = None
    depth: AnyArray | None = None


class Surprise(NamedTuple):
    """A mean that lies z standard deviations above what the other designs predict."""

    position: int
    column: int
    z: float


@dataclasses.dataclass(frozen=True, eq=False)
class BoundModel(Pytree, abc.ABC, Generic[StatisticsT, BeliefT]):
    """A model that is bound to a problem, so that its arguments are arrays and larger is better.

    `bound_model` makes one from whatever the user gave as `prior`.

    Attributes:
        is_default: Whether the library chose it, the user having given none. Other outputs may
            then overturn the choice.
    """

    is_default: bool = dataclasses.field(default=False, kw_only=True)

    is_costly: ClassVar[bool] = False
    """Whether `infer` costs so much that a run keeps its result from one step to the next."""
    has_final_belief_in_runs: ClassVar[bool] = True
    """Whether that kept belief is as good as `fit` would give, so that a result can take it."""
    is_normal: ClassVar[bool] = True
    """Whether the outputs should be checked for skew and outliers."""
    binary: ClassVar[bool] = False
    """Whether it is for outputs of 0 or 1."""
    over_factors: ClassVar[bool] = False
    """Whether designs inform their neighbours, so that most need never be run."""

    @property
    def paired(self) -> bool:
        """Whether it is for rounds of common random numbers."""
        return False

    @property
    def takes_partial_rounds(self) -> bool:
        """Whether, under common random numbers, any alternative may sit any round out."""
        return False

    @property
    def separable(self) -> bool:
        """Whether its statistics are `Moments`, which need no more than a summary of the data."""
        return False

    @property
    def knows_spread(self) -> bool:
        """Whether equal outputs cannot mislead the model into inferring a variance of zero.

        It is true if the variance is given, or the model is trusted to allow for rare values
        itself. The checks of `rare_events` are then skipped.
        """
        return False

    def is_in_rounds(self, problem: SelectionProblem) -> bool:
        """Return whether random numbers are shared round by round.

        Over factors, they are shared by each design's j-th replication, whenever that is run.
        """
        return problem.crn and not self.over_factors

    # Before a run.

    @abc.abstractmethod
    def assumptions(self) -> str:
        """Return what a posterior statement rests on, to follow the words "this assumes"."""

    @abc.abstractmethod
    def fewest_replications(self) -> Integers:
        """Return how many values each alternative needs for a proper posterior with df ≥ 1."""

    def initial_design(self) -> Integers:
        """Return the replications of each design to start with, if n0 is "auto"."""
        return self.fewest_replications()

    def refusals(self) -> dict[str, str]:
        """Return the `refusals` of its belief, so that a stopping rule is refused before a run."""
        return {}

    def objection(self, output: float) -> str | None:
        """Return why it rules out an output with the user's sign, if it does."""
        return None

    def with_partial_rounds(self) -> "BoundModel":
        """Return its form that `takes_partial_rounds` if it has one, and otherwise itself."""
        return self

    def of_column(self, column: int) -> "BoundModel":
        """Return the model that one of several responses has."""
        return self

    # During a run. All but `empty` are traced in JAX.

    @abc.abstractmethod
    def empty(self, k: int, subsets: int = 1) -> StatisticsT:
        """Return the statistics of no data, with room for so many nested subsets of designs."""

    @abc.abstractmethod
    def absorb(self, statistics: StatisticsT, values: AnyArray, sampled: AnyArray) -> StatisticsT:
        """Return the statistics after one round."""

    @abc.abstractmethod
    def infer(self, statistics: StatisticsT) -> Inference:
        """Return the posterior, with what the allocation rules need besides."""

    def replications_due(
        self, statistics: StatisticsT, lead: AnyArray, criterion: BoundCriterion
    ) -> AnyArray:
        """Return the further replications needed to trust outputs that are mostly one value.

        `lead` is how far each alternative's commonest value outnumbers its other values.
        """
        return rare_events.replications_due(statistics.n, lead, self.binary)

    # On data in hand, in NumPy.

    @abc.abstractmethod
    def statistics_of(self, data: Replications, problem: SelectionProblem) -> StatisticsT:
        """Return the statistics of these data."""

    def fit(self, statistics: StatisticsT, names: pd.Index) -> BeliefT:
        """Return the belief, or raise `TooFewReplicationsError`."""
        require_replications(statistics.n, self.fewest_replications(), names)
        return self._fit(statistics, names)

    def _fit(self, statistics: StatisticsT, names: pd.Index) -> BeliefT:
        return jax.device_get(compiled_inference(self, statistics).posterior)

    def caveats(self, belief: BeliefT, statistics: StatisticsT, names: pd.Index) -> list[Caveat]:
        """Return what a claim under this belief must mention."""
        return []

    def still_wanted(
        self, belief: BeliefT, statistics: StatisticsT, criterion: BoundCriterion, chosen: list[int]
    ) -> Integers:
        """Return what must be run before a high PGS of this selection is believed."""
        return np.zeros(statistics.n.size, np.int64)

    def surprises(self, belief: BeliefT) -> list[Surprise]:
        """Return the means that are far above what the others predict."""
        return []

    def rate_responses(self, belief: BeliefT) -> AnyArray | None:
        """Return a mask of the responses that are taken as rates, if any may be."""
        return None

    def effective_sample_size(self, belief: BeliefT, statistics: StatisticsT) -> Floats:
        """Return how many replications each alternative's posterior is worth."""
        return np.asarray(compiled_inference(self, statistics).weight)

    def predictive(self, belief: BeliefT, statistics: StatisticsT) -> Predictive:
        """Return a function that draws the posterior after more replications of normal outputs."""
        weight = self.effective_sample_size(belief, statistics)
        df = np.minimum(belief.df, 1e20)

        def after(more: Integers, rng: np.random.Generator) -> IndependentBelief:
            # The true variance and the new sum of squares are in units of the estimated variance.
            variance = df / rng.chisquare(df)
            z = rng.standard_normal(df.size) * (more > 0)
            squares = variance * (z * z + rng.gamma(np.maximum(more - 1, 0) / 2, 2))
            shift = z * np.sqrt(variance * more / (weight + more))
            shrinkage = weight / (weight + more) * (df + squares) / (df + more)
            return IndependentBelief(
                loc=belief.loc + belief.scale * shift,
                scale=belief.scale * np.sqrt(shrinkage),
                df=belief.df + more,
            )

        return after

    def posterior_draws(
        self, belief: BeliefT, statistics: StatisticsT, count: int, rng: np.random.Generator
    ) -> dict[str, Floats]:
        """Return draws of "mean", and if it can of "variance" and of one further "output"."""
        return {"mean": belief.marginal(0).sample(count, rng)}

    def prior_draws(self, count: int, rng: np.random.Generator) -> dict[str, Floats] | None:
        """Return prior draws in the form of `posterior_draws`, or None for an improper prior."""
        return None


@compiled
def compiled_inference(model: BoundModel, statistics: Counted) -> Inference:
    return model.infer(statistics)
