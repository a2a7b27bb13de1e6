"""What gets replications run, and the way of running them on the calling thread."""

import abc
from collections.abc import Callable, Mapping
from typing import Protocol

import numpy as np

from bayesrs.data.known import KnownRows
from bayesrs.data.problem import SelectionProblem
from bayesrs.running.workers.failures import Failure
from bayesrs.running.workers.simulator import Group, Job, Result
from bayesrs.steady.series import Cut
from bayesrs.storage.files import Pair

# This bounds the memory of a vectorised call's streams, and what an interruption loses.
MOST_PER_CALL = 2**14

Deliver = Callable[[Pair, Result], None]


class Customer(Protocol):
    """A Customer is whoever the replications are for."""

    @property
    def checkpoint(self) -> object | None:
        """Where each result is stored as it is delivered, or None if it is not."""

    def deliver(self, pair: Pair, result: Result) -> None:
        """Take a result as soon as it is known. This may raise, to end the run."""

    def is_over(self) -> bool:
        """Return whether to stop waiting."""

    def likely(
        self, count: int, is_sent: Callable[[Pair], bool], patience: float
    ) -> list[Pair] | None:
        """Return up to so many replications for idle workers, or None to be asked again at once.

        `patience` is how many seconds the workers may wait for a better forecast.
        """


class Dispatcher(abc.ABC):
    """A Dispatcher gets replications run, and delivers their results."""

    def __init__(self, job: Job, problem: SelectionProblem) -> None:
        self._job = job
        self._alternatives: list[object] = []
        self.follow(problem)

    def follow(self, problem: SelectionProblem) -> None:
        """Take in the alternatives that are new to it, as those of a space may be at any look."""
        if problem.k > len(self._alternatives):
            self._alternatives += problem.to_hand_out(slice(len(self._alternatives), None))
            self._job = self._job._replace(known=KnownRows.of(problem))

    def cut_runs_at(self, cuts: Mapping[int, Cut]) -> None:
        """Take the warm-up and the length of each alternative of a steady-state run."""
        self._job = self._job._replace(cuts=cuts)

    @abc.abstractmethod
    def run(self, pairs: list[Pair], customer: Customer) -> None:
        """Return when these are delivered, or some of them; the rest can be asked for again."""

    def prepare(self) -> None:
        """Get ready for the next replications, at a time when this thread would be idle."""
        return None

    def close(self, deliver: Deliver) -> int:
        """Deliver what has ended, wait for nothing, and return how many were still running."""
        return 0


class Here(Dispatcher):
    """This Dispatcher runs the replications on the calling thread."""

    def __init__(self, job: Job, problem: SelectionProblem) -> None:
        super().__init__(job, problem)
        self._prepared_streams: dict[Pair, np.random.Generator] = {}
        self._last_lone_pair: Pair | None = None

    def run(self, pairs: list[Pair], customer: Customer) -> None:
        if self._job.vectorized:
            self._run_together(pairs[:MOST_PER_CALL], customer)
        else:
            self._run_in_turn(pairs, customer)

    def _run_together(self, pairs: list[Pair], customer: Customer) -> None:
        alternatives = [self._alternatives[index] for index, _ in pairs]
        group = Group(self._job, alternatives, pairs)
        deliver_all(pairs, group().results, customer.deliver)

    def _run_in_turn(self, pairs: list[Pair], customer: Customer) -> None:
        for pair in pairs:
            if customer.is_over():
                return
            index, _ = pair
            rng = self._prepared_streams.pop(pair, None)
            result = self._job.run_one(self._alternatives[index], pair, rng)
            customer.deliver(pair, result)
        self._last_lone_pair = pairs[0] if len(pairs) == 1 else None

    def prepare(self) -> None:
        """After a batch of one, seed the next stream of the alternative that was just run."""
        if self._last_lone_pair is None:
            return
        index, number = self._last_lone_pair
        next_pair = (index, number + 1)
        self._prepared_streams[next_pair] = self._job.stream(next_pair)
        self._last_lone_pair = None


def deliver_all(pairs: list[Pair], results: list[Result], deliver: Deliver) -> None:
    """Deliver the results of the first pairs. Failures go last, since they may end the run."""
    failures = {}
    for pair, result in zip(pairs, results, strict=False):
        if isinstance(result, Failure):
            failures[pair] = result
        else:
            deliver(pair, result)
    for pair, failure in failures.items():
        deliver(pair, failure)
