"""The model of one response that is judged by a tail."""

import dataclasses
from typing import NamedTuple, Self

import numpy as np

from bayesrs.data.problem import SelectionProblem
from bayesrs.data.replications import Replications
from bayesrs.data.tails import Tail
from bayesrs.models.bound import BoundModel, Inference
from bayesrs.models.tails.belief import TailBelief, tail_belief
from bayesrs.models.tails.window import WIDTH, LowerTail, Window
from bayesrs.numerics.arrays import AnyArray, Floats, Integers, namespace, padded_size


class TailStatistics(NamedTuple):
    """These are the outputs that the posterior of a tail reads.

    Attributes:
        window: Each alternative's outputs about the quantile.
        rounds: Under common random numbers, the first rounds, from which the correlation is taken.
            They have a row each, with NaN where an alternative was not run.
    """

    window: Window
    rounds: AnyArray | None

    @property
    def n(self) -> AnyArray:
        """The sample size of each alternative."""
        return self.window.n


@dataclasses.dataclass(frozen=True, eq=False)
class BayesianBootstrap(BoundModel[TailStatistics, TailBelief]):
    """It gives the outputs Dirichlet weights, and so assumes no law for them."""

    tail: LowerTail
    k: int
    crn: bool

    is_costly = True
    is_normal = False

    @classmethod
    def of(cls, tail: Tail, sign: float, problem: SelectionProblem) -> Self:
        """Return the model of this tail of a response, which `sign` makes larger when better."""
        return cls(tail=LowerTail.of(tail, sign), k=problem.k, crn=problem.crn)

    @property
    def paired(self) -> bool:
        return self.crn

    @property
    def knows_spread(self) -> bool:
        return True

    def assumptions(self) -> str:
        samples = "rounds of common random numbers" if self.paired else "replications"
        return f"independent {samples} of any law and the Bayesian bootstrap"

    def fewest_replications(self) -> Integers:
        return np.full(self.k, 2)

    def empty(self, k: int, subsets: int = 1) -> TailStatistics:
        rounds = np.full((WIDTH, k), np.nan) if self.paired else None
        return TailStatistics(Window.empty(k), rounds)

    def absorb(
        self, statistics: TailStatistics, values: AnyArray, sampled: AnyArray
    ) -> TailStatistics:
        window, rounds = statistics
        if rounds is not None:
            is_next = sampled & (np.arange(len(rounds))[:, None] == window.n)
            rounds = namespace(values).where(is_next, values, rounds)
        return TailStatistics(window.add(values, sampled, self.tail.share), rounds)

    def statistics_of(self, data: Replications, problem: SelectionProblem) -> TailStatistics:
        data.require_values("a quantile or a tail mean")
        samples = [problem.sign * sample for sample in data.values]
        window = Window.of_samples(samples, self.tail.share)
        if not self.paired:
            return TailStatistics(window, rounds=None)

        _, rows = data.rounds
        # Complete rounds are cut to those that a run would have kept.
        if not np.isnan(rows).any():
            rows = rows[:WIDTH]
        rounds = np.full((padded_size(max(len(rows), WIDTH)), self.k), np.nan)
        rounds[: len(rows)] = problem.sign * rows
        return TailStatistics(window, rounds)

    def infer(self, statistics: TailStatistics) -> Inference:
        belief = tail_belief(statistics.window, self.tail, statistics.rounds)
        return Inference(belief, weight=1.0 * statistics.n)

    def effective_sample_size(self, belief: TailBelief, statistics: TailStatistics) -> Floats:
        return np.asarray(statistics.n, float)
