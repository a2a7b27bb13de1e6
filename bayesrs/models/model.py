"""The protocol for a model, and all that the library asks of one once it is bound."""

import abc
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd

from bayesrs.criteria.criterion import Criterion
from bayesrs.data.caveats import Caveat, require_replications
from bayesrs.data.moments import Moments
from bayesrs.data.problem import SelectionProblem
from bayesrs.data.replications import Replications
from bayesrs.models import rare_events
from bayesrs.models.belief import Belief
from bayesrs.models.independent.belief import IndependentBelief
from bayesrs.numerics.arrays import AnyArray, Floats, Integers
from bayesrs.numerics.compilation import compiled
from bayesrs.numerics.pytree import Pytree

Future = Callable[[Integers, np.random.Generator], Belief]
"""A random posterior after these further replications of each alternative."""


class Model(Pytree, abc.ABC):
    """A law of the outputs with its prior. Subclass it as a frozen dataclass; pass it as `prior=`.

    It keeps statistics of its own, as any pytree of arrays whose shapes never change. `absorb` and
    `belief` are compiled, so use `jax.numpy`. Outputs and means have the simulator's own sign.
    """

    paired = False
    """Whether it is for common random numbers. It is then given whole rounds."""

    @abc.abstractmethod
    def empty(self, k: int) -> Any:
        """The statistics of no data on k alternatives."""

    @abc.abstractmethod
    def absorb(self, statistics: Any, values: AnyArray, sampled: AnyArray) -> Any:
        """The statistics after one round: values[i] is new wherever sampled[i], and else zero."""

    @abc.abstractmethod
    def belief(self, statistics: Any) -> Belief:
        """The posterior of the means."""

    @abc.abstractmethod
    def assumptions(self) -> str:
        """What a posterior statement rests on, to follow the words "this assumes"."""

    def for_problem(self, problem: SelectionProblem) -> "Model":
        """A copy for this problem, if it needs the alternatives or their `names`."""
        return self

    def objection(self, output: float) -> str | None:
        """Why it rules out an output, if it does."""
        return None


class Look(NamedTuple):
    """What a model shows the rules at one look; `Situation` explains the fields."""

    posterior: Belief
    weight: AnyArray
    covariance: AnyArray = None
    depth: AnyArray = None


class FullModel(Model):
    """A model that is bound to a problem, so that larger is better. Its statistics have `n`."""

    costly = False
    """Whether a run should keep each `look` rather than make it again."""
    separable = False
    """Whether its statistics are `Moments`, which need no more than a summary of the data."""
    is_normal = True
    """Whether the outputs should be checked for skew and outliers."""
    binary = False
    """Whether it is for outputs of 0 or 1."""
    knows_spread = False
    """Whether a few equal values leave it in no doubt; see `rare_events`."""
    over_factors = False
    """Whether it shares what it learns, so that it has its own `start` and a covariance."""
    takes_partial_rounds = False
    """Whether, under common random numbers, any alternative may sit any round out."""
    is_default = False
    """Whether we chose it, the user having given none. Other outputs may then overturn it."""

    guessed = property(lambda self: self.is_default and self.binary)

    @abc.abstractmethod
    def look(self, statistics: Any) -> Look:
        """The update; it is traced in JAX."""

    @abc.abstractmethod
    def fewest_replications(self) -> Integers:
        """How many values each alternative needs for a proper posterior with df ≥ 1."""

    def empty(self, k: int, subsets: int = 1) -> Any:
        """The statistics of no data, with room for this many nested subsets of alternatives."""
        return Moments.empty(k)

    def absorb(self, statistics: Any, values: AnyArray, sampled: AnyArray) -> Any:
        return statistics.add(values, sampled)

    def belief(self, statistics: Any) -> Belief:
        return self.look(statistics).posterior

    def belief_kind(self, subsets: int) -> type[Belief]:
        """Known beforehand, so that a procedure can be refused what the belief lacks."""
        return Belief

    def objection(self, output: float) -> str | None:
        """Why it rules out an output with the user's sign, if it does."""
        refused = self.binary and not self.is_default and output not in (0, 1)
        return "a Beta prior is for outputs of 0 or 1" if refused else None

    def with_partial_rounds(self) -> "FullModel":
        """Its form that `takes_partial_rounds`, if it has one; otherwise itself."""
        return self

    def of_column(self, column: int) -> "FullModel":
        """The model that one of several responses has."""
        return self

    def owed(self, statistics: Any, lead: AnyArray, criterion: Criterion) -> AnyArray:
        """What each alternative must be run before its outputs are believed; see `rare_events`."""
        return rare_events.owed(statistics.n, lead, self.binary)

    def statistics_of(self, data: Replications, problem: SelectionProblem) -> Any:
        """Of data in hand, in NumPy."""
        if self.binary and not self.is_default:
            data.require_binary()
        return self._summed(data, problem)

    def _summed(self, data: Replications, problem: SelectionProblem) -> Any:
        return data.moments.times(problem.sign)

    def fit(self, statistics: Any, names: pd.Index) -> Any:
        """The belief in NumPy, or `TooFewReplicationsError`."""
        require_replications(statistics.n, self.fewest_replications(), names)
        return self._fit(statistics, names)

    def _fit(self, statistics: Any, names: pd.Index) -> Any:
        return jax.device_get(compiled_look(self, statistics).posterior)

    def caveats(self, belief: Any, statistics: Any, names: pd.Index) -> list[Caveat]:
        return []

    def surprises(self, belief: Any) -> list[tuple[int, int, float]]:
        """The index, column and z of each mean that is far above what the others predict."""
        return []

    def worth(self, belief: Any, statistics: Any) -> Floats:
        """How many replications each posterior is worth."""
        return np.asarray(compiled_look(self, statistics).weight)

    def futures(self, belief: Any, moments: Any) -> Future:
        """A source of beliefs after further replications; by default as for normal outputs."""
        loc, scale, df, weight = belief.loc, belief.scale, belief.df, self.worth(belief, moments)
        finite = np.minimum(df, 1e20)

        def future(more: Integers, rng: np.random.Generator) -> IndependentBelief:
            # In units of the estimated variance: the true one, and the new sum of squares.
            variance, z = finite / rng.chisquare(finite), rng.standard_normal(df.size) * (more > 0)
            squares = variance * (z * z + rng.gamma(np.maximum(more - 1, 0) / 2, 2))
            shift = z * np.sqrt(variance * more / (weight + more))
            shrink = weight / (weight + more) * (finite + squares) / (finite + more)
            return IndependentBelief(loc + scale * shift, scale * np.sqrt(shrink), df + more)

        return future

    def prior_draws(self, count: int, rng: np.random.Generator) -> dict[str, Floats] | None:
        """Like `posterior_draws`, if the prior is proper."""
        return None

    def posterior_draws(
        self, belief: Any, statistics: Any, count: int, rng: np.random.Generator
    ) -> dict[str, Floats]:
        """Draws of "mean", and if it can of "variance" and of one further "output"."""
        return {"mean": belief.marginal(0).sample(count, rng)}


@compiled
def compiled_look(model: FullModel, statistics: Any) -> Look:
    return model.look(statistics)
