"""The model of one response that is judged by a tail."""

import dataclasses
from typing import Any, NamedTuple, Self

import numpy as np

from bayesrs.data.problem import SelectionProblem
from bayesrs.data.replications import Replications
from bayesrs.data.tails import Tail
from bayesrs.models.bound import BoundModel, Inference
from bayesrs.models.tails.belief import belief_of
from bayesrs.models.tails.window import WIDTH, LowerTail, Window
from bayesrs.numerics.arrays import AnyArray, Integers, namespace, padded_size


class _Statistics(NamedTuple):
    window: Window
    rounds: AnyArray
    """Under common random numbers the first ones, from which the correlation is taken."""

    @property
    def n(self) -> AnyArray:
        return self.window.n


@dataclasses.dataclass(frozen=True, eq=False)
class BayesianBootstrap(BoundModel):
    tail: LowerTail
    k: int
    crn: bool

    is_costly = True
    is_normal = False

    @property
    def paired(self) -> bool:
        return self.crn

    @property
    def knows_spread(self) -> bool:
        return True

    @classmethod
    def of(cls, tail: Tail, sign: float, problem: SelectionProblem) -> Self:
        return cls(LowerTail.of(tail, sign), problem.k, problem.crn)

    def assumptions(self) -> str:
        what = "rounds of common random numbers" if self.paired else "replications"
        return f"independent {what} of any law and the Bayesian bootstrap"

    def fewest_replications(self) -> Integers:
        return np.full(self.k, 2)

    def empty(self, k: int, subsets: int = 1) -> _Statistics:
        return _Statistics(Window.empty(k), np.full((WIDTH, k), np.nan) if self.paired else None)

    def absorb(self, statistics: _Statistics, values: AnyArray, sampled: AnyArray) -> _Statistics:
        window, rounds = statistics
        if self.paired:
            is_next = sampled & (np.arange(len(rounds))[:, None] == window.n)
            rounds = namespace(values).where(is_next, values, rounds)
        return _Statistics(window.add(values, sampled, self.tail.share), rounds)

    def statistics_of(self, data: Replications, problem: SelectionProblem) -> _Statistics:
        data.require_values("a quantile or a tail mean")
        window = Window.of_samples([problem.sign * own for own in data.values], self.tail.share)
        if not self.paired:
            return _Statistics(window, None)
        held = problem.sign * data.rounds[1]
        held = held if np.isnan(held).any() else held[:WIDTH]
        rounds = np.full((padded_size(max(len(held), WIDTH)), self.k), np.nan)
        rounds[: len(held)] = held
        return _Statistics(window, rounds)

    def infer(self, statistics: _Statistics) -> Inference:
        return Inference(
            belief_of(statistics.window, self.tail, statistics.rounds), 1.0 * statistics.n
        )

    def effective_sample_size(self, belief: Any, statistics: _Statistics) -> Any:
        return 1.0 * statistics.n
