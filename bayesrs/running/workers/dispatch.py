"""Getting replications run, here or on workers."""

import abc
import collections
import concurrent.futures
import contextlib
import dataclasses
import time
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, Protocol

import numpy as np

from bayesrs.running.workers.executors import Workers, pickled
from bayesrs.running.workers.failures import Failure
from bayesrs.running.workers.simulator import Given, Group, Job
from bayesrs.storage.files import Pair

# How often the results that threads have finished are taken, and so reach the checkpoint.
_TICK = 0.02
# The share of a replication's time for which a worker may wait for a better guess.
_PATIENCE = 0.1
# For a vectorised simulator. It bounds the memory of the streams, and what an interruption loses.
_MOST_PER_CALL = 2**14
# Work ahead goes in small groups, since any one of it may soon be what the run is waiting for.
_SECONDS_PER_GROUP_AHEAD, _MOST_PER_GROUP_AHEAD = 0.01, 8


class Customer(Protocol):
    """Whoever the replications are for."""

    def deliver(self, pair: Pair, result: Given | Failure) -> None:
        """Called as soon as a result is known. It may raise."""

    def is_over(self) -> bool:
        """Whether to stop waiting."""

    def likely(
        self, count: int, is_sent: Callable[[Pair], bool], patience: float
    ) -> list[Pair] | None:
        """Up to so many replications for workers that would be idle, or None to ask again at once.

        `patience` is how many seconds they may wait for a better guess.
        """


class Dispatcher(abc.ABC):
    @abc.abstractmethod
    def run(self, pairs: list[Pair], customer: Customer) -> None:
        """Return when these are delivered, or some of them; the rest can be asked for again."""

    def prepare(self) -> None:
        """Called at a time when this thread would be idle."""
        return None

    def close(self, deliver: Callable[[Pair, Given | Failure], None]) -> int:
        """Deliver what has ended, wait for nothing, and return how many were still running."""
        return 0


class Here(Dispatcher):
    def __init__(self, job: Job, objects: list[Any]) -> None:
        self._job, self._objects = job, objects
        self._prepared: dict[Pair, np.random.Generator] = {}
        self._last: Pair | None = None

    def run(self, pairs: list[Pair], customer: Customer) -> None:
        if self._job.vectorized:
            pairs = pairs[:_MOST_PER_CALL]
            group = Group(self._job, [self._objects[index] for index, _ in pairs], pairs)
            _hand_over(pairs, group()[0], customer.deliver)
            return
        for pair in pairs:
            if customer.is_over():
                return
            rng = self._prepared.pop(pair, None)
            customer.deliver(pair, self._job.run_one(self._objects[pair[0]], pair, rng))
        self._last = pairs[0] if len(pairs) == 1 else None

    def prepare(self) -> None:
        """Seed the next stream of the alternative just run."""
        if self._last is not None:
            pair, self._last = (self._last[0], self._last[1] + 1), None
            self._prepared[pair] = self._job.stream(*pair)


def _hand_over(pairs: list[Pair], results: list[Any], deliver: Callable[..., None]) -> None:
    """Failures last, since they may end the run."""
    for item in sorted(zip(pairs, results, strict=False), key=lambda i: isinstance(i[1], Failure)):
        deliver(*item)


@dataclasses.dataclass
class _Task:
    group: Group
    is_ahead: bool
    started: float
    taken: int = 0
    """How many of its results have been delivered."""


class OnWorkers(Dispatcher):
    """Work that was sent ahead goes on between calls of `run`."""

    def __init__(self, job: Job, objects: list[Any], workers: Workers) -> None:
        self._job, self._objects, self._workers = job, objects, workers
        self._tasks: dict[Future, _Task] = {}
        self._sent: dict[Pair, _Task] = {}
        self._wanted: set[Pair] = set()
        self._unsent: collections.deque[Pair] = collections.deque()
        self._suspects: set[Pair] = set()
        """Those of a task that was lost or is overdue. They go alone, to show which is at fault."""
        self._seconds, self._timed, self._slowest = 0.0, 0, 0.0

    def run(self, pairs: list[Pair], customer: Customer) -> None:
        self._wanted, self._batch = set(pairs), len(pairs)
        self._unsent = collections.deque(pair for pair in pairs if pair not in self._sent)
        self._collect(customer.deliver)
        while self._wanted and not customer.is_over():
            self._send_wanted(customer)
            if self._send_ahead(customer):
                concurrent.futures.wait(self._tasks, _TICK, "FIRST_COMPLETED")
            self._collect(customer.deliver)

    def _group_size(self, seconds: float, least_share: int) -> int:
        """An even share of the batch at most; without timings, one, and then growing."""
        share = max(-(-self._batch // self._workers.size), least_share)
        if self._job.vectorized:
            return min(share, _MOST_PER_CALL)
        affordable = int(seconds * self._timed / self._seconds) if self._seconds else 1
        return max(1, min(share, affordable, 8 * self._timed))

    def _send_wanted(self, customer: Customer) -> None:
        unsent, suspects, seconds = self._unsent, self._suspects, self._workers.seconds_per_task
        while unsent and len(self._tasks) < self._workers.size * (1 + self._workers.queues):
            pairs, size = [unsent.popleft()], self._group_size(seconds, 1)
            while unsent and len(pairs) < size and suspects.isdisjoint((pairs[0], unsent[0])):
                pairs.append(unsent.popleft())
            if pairs := [pair for pair in pairs if pair in self._wanted]:
                self._send(pairs, False, customer)

    def _send_ahead(self, customer: Customer) -> bool:
        """Returns whether there is no more to send for now."""
        # Work that may never be wanted is kept off one worker, in case it all hangs.
        tasks, workers = self._tasks.values(), self._workers.size
        unsure = sum(not self._wanted.issuperset(task.group.pairs[task.taken :]) for task in tasks)
        for _ in range(0 if self._unsent else min(workers - len(tasks), workers - 1 - unsure)):
            size = self._group_size(_SECONDS_PER_GROUP_AHEAD, _MOST_PER_GROUP_AHEAD)
            pairs = customer.likely(
                size, self._is_sent, _PATIENCE * self._seconds / (self._timed or 1)
            )
            if not pairs:
                return pairs is not None
            self._send(pairs, True, customer)
        return True

    def _is_sent(self, pair: Pair) -> bool:
        return pair in self._sent or pair in self._suspects

    def _send(self, pairs: list[Pair], is_ahead: bool, customer: Customer) -> None:
        alternatives = [self._objects[index] for index, _ in pairs]
        group = Group(self._job, alternatives, pairs, self._workers.seconds_per_task, is_ahead)
        try:
            future = self._workers.submit(group)
        except Exception as error:
            pair, culprit = _unpicklable(group)
            what = f"could not be sent to a worker{culprit}: {type(error).__name__}: {error}"
            self._wanted.discard(pair)
            self._unsent.extend(other for other in pairs if other in self._wanted)
            customer.deliver(pair, Failure(what, cause=error, final=True))
        else:
            self._tasks[future] = task = _Task(group, is_ahead, time.monotonic())
            self._sent |= dict.fromkeys(pairs, task)

    def _collect(self, deliver: Callable[..., None]) -> None:
        overdue = time.monotonic() - 1 - 4 * self._slowest
        for future, task in list(self._tasks.items()):
            if future.done():
                del self._tasks[future]
                self._take(task, self._results_of(future, task), deliver)
                self._release(task)
                continue
            # On a thread, a group's results can be seen as they come.
            if len(task.group.results) > task.taken:
                self._take(task, task.group.results[:], deliver)
            if task.is_ahead and len(task.group.pairs) > 1 and task.started < overdue:
                task.is_ahead = False
                self._suspects.update(task.group.pairs)
                self._release(task)

    def _results_of(self, future: Future, task: _Task) -> list[Any]:
        pairs = task.group.pairs
        try:
            results, seconds = future.result()
        except (Exception, concurrent.futures.CancelledError) as error:
            if len(pairs) == 1 and pairs[0] in self._suspects:
                return [_loss_of(error)]
            self._suspects.update(pairs)
            return []
        self._seconds, self._timed = self._seconds + seconds, self._timed + len(results)
        self._slowest = max(self._slowest, seconds)
        return results

    def _take(self, task: _Task, results: list[Any], deliver: Callable[..., None]) -> None:
        pairs, results = task.group.pairs[task.taken : len(results)], results[task.taken :]
        task.taken += len(results)
        self._wanted.difference_update(pairs)
        _hand_over(pairs, results, deliver)

    def _release(self, task: _Task) -> None:
        """What it has not delivered is to be sent again."""
        for pair in reversed(task.group.pairs):
            if self._sent.get(pair) is task:
                del self._sent[pair]
                if pair in self._wanted:
                    self._unsent.appendleft(pair)

    def close(self, deliver: Callable[[Pair, Given | Failure], None]) -> int:
        running = 0
        for future, task in self._tasks.items():
            task.group.is_called_off = True
            results = task.group.results[:]
            if future.done():
                with contextlib.suppress(BaseException):
                    results = future.result()[0]
            elif not future.cancel():
                running += len(task.group.pairs) if self._job.vectorized else 1
            self._take(task, results, deliver)
        return running


def _unpicklable(group: Group) -> tuple[Pair, str]:
    parts = [(group.pairs[0], "the simulator", group.job.simulate)]
    parts += [
        (p, "the alternative", a) for p, a in zip(group.pairs, group.alternatives, strict=True)
    ]
    for pair, name, part in parts:
        try:
            pickled(part)
        except Exception:
            return pair, f", since {name} cannot be pickled (threads would not need that)"
    return group.pairs[0], ""


def _loss_of(error: BaseException) -> Failure:
    kind = type(error).__name__
    if isinstance(error, concurrent.futures.BrokenExecutor) or kind == "KilledWorker":
        return Failure("ended its worker twice, as a crash or a lack of memory does", cause=error)
    return Failure(f"raised {kind} in its worker: {error}", cause=error)
