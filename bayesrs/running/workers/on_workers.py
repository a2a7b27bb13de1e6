"""Running replications on workers: grouping them, sending them, and collecting the results."""

import collections
import concurrent.futures
import contextlib
import dataclasses
import math
import time
from concurrent.futures import BrokenExecutor, CancelledError, Future

from bayesrs.data.problem import SelectionProblem
from bayesrs.running.workers.dispatch import (
    MOST_PER_CALL,
    Customer,
    Deliver,
    Dispatcher,
    Here,
    deliver_all,
)
from bayesrs.running.workers.executors import Workers, pickled
from bayesrs.running.workers.failures import Failure
from bayesrs.running.workers.simulator import Group, Job, Result
from bayesrs.storage.files import Pair

# The results that threads have finished are taken this often, even if no group has ended.
_SECONDS_BETWEEN_COLLECTIONS = 0.02
# A worker may wait for a better forecast for this share of a replication's time.
_SHARE_OF_TIME_TO_WAIT = 0.1
# A group should run this many times as long as it takes to send, so that sending costs little.
_WORK_PER_SENDING = 20
_MOST_SECONDS_PER_GROUP = 0.25
# A group has at most this many times as many replications as have been timed.
_MOST_GROWTH = 8
# Replications that are run ahead go in small groups, since the run may soon wait for any of them.
_SECONDS_PER_GROUP_AHEAD = 0.01
_LEAST_SHARE_AHEAD = 8


@dataclasses.dataclass
class _SentGroup:
    """A _SentGroup is a group that the workers have, and what has become of it so far."""

    group: Group
    time_sent: float
    delivered: int = 0
    is_overdue: bool = False

    @property
    def undelivered(self) -> list[Pair]:
        return self.group.pairs[self.delivered :]


@dataclasses.dataclass
class _Timings:
    """The _Timings are those of all the groups that have come back."""

    replications: int = 0
    seconds: float = 0.0
    seconds_of_slowest_group: float = 0.0

    def add(self, replications: int, seconds: float) -> None:
        self.replications += replications
        self.seconds += seconds
        self.seconds_of_slowest_group = max(self.seconds_of_slowest_group, seconds)

    @property
    def seconds_per_replication(self) -> float:
        return self.seconds / max(self.replications, 1)

    @property
    def seconds_until_overdue(self) -> float:
        return 1 + 4 * self.seconds_of_slowest_group

    def replications_within(self, seconds: float) -> int:
        """Return how many fit into so many seconds: one at first, and more as more are timed."""
        if not self.seconds:
            return 1
        fitting = int(seconds / self.seconds_per_replication)
        return max(1, min(fitting, _MOST_GROWTH * self.replications))


class OnWorkers(Dispatcher):
    """This Dispatcher sends replications to workers in groups, and work ahead to idle ones.

    A replication is *wanted* if the current call of `run` asked for it and it is not delivered yet.
    It is a *suspect* if its group was lost or is overdue; suspects are sent again one by one, to
    show which of them is at fault. Work that was sent ahead goes on between calls of `run`.
    """

    def __init__(self, job: Job, problem: SelectionProblem, workers: Workers) -> None:
        super().__init__(job, problem)
        self._workers = workers
        self._timings = _Timings()
        self._batch_size = 0
        self._wanted: set[Pair] = set()
        self._suspects: set[Pair] = set()
        self._unsent: collections.deque[Pair] = collections.deque()
        self._sent_by_future: dict[Future, _SentGroup] = {}
        self._sent_by_pair: dict[Pair, _SentGroup] = {}

    def run(self, pairs: list[Pair], customer: Customer) -> None:
        self._batch_size = len(pairs)
        self._wanted = set(pairs)
        self._unsent = collections.deque(pair for pair in pairs if pair not in self._sent_by_pair)
        self._collect(customer.deliver)
        while self._wanted and not customer.is_over():
            self._send_wanted(customer)
            has_more_to_send = self._send_ahead(customer)
            if not has_more_to_send:
                concurrent.futures.wait(
                    self._sent_by_future,
                    timeout=_SECONDS_BETWEEN_COLLECTIONS,
                    return_when=concurrent.futures.FIRST_COMPLETED,
                )
            self._collect(customer.deliver)

    def _seconds_per_group(self, customer: Customer) -> float:
        """Return how much work a worker does before it hands back its results.

        A killed run loses the results that have not come back. So with a checkpoint, replications
        are grouped only where they are quicker than sending them one by one would be.
        """
        seconds = self._workers.seconds_to_send
        if customer.checkpoint is None:
            seconds *= _WORK_PER_SENDING
        return min(seconds, _MOST_SECONDS_PER_GROUP)

    def _group_size(self, seconds: float, least_share: int = 1) -> int:
        """Return how many replications take so long, up to a worker's share of the batch."""
        even_share = math.ceil(self._batch_size / self._workers.size)
        share = max(even_share, least_share)
        if self._job.vectorized:
            return min(share, MOST_PER_CALL)
        return min(share, self._timings.replications_within(seconds))

    def _has_room(self) -> bool:
        groups_per_worker = 2 if self._workers.has_queue else 1
        return len(self._sent_by_future) < groups_per_worker * self._workers.size

    def _send_wanted(self, customer: Customer) -> None:
        while self._unsent and self._has_room():
            size = self._group_size(self._seconds_per_group(customer))
            pairs = [pair for pair in self._take_unsent(size) if pair in self._wanted]
            if pairs:
                self._send(pairs, customer, is_ahead=False)

    def _take_unsent(self, most: int) -> list[Pair]:
        """Take the next group's replications from the queue. A suspect goes alone."""
        pairs = [self._unsent.popleft()]
        if pairs[0] in self._suspects:
            return pairs
        while self._unsent and len(pairs) < most and self._unsent[0] not in self._suspects:
            pairs.append(self._unsent.popleft())
        return pairs

    def _send_ahead(self, customer: Customer) -> bool:
        """Give work ahead to idle workers, and return whether to come back for more at once."""
        if self._unsent:
            return False
        seconds = min(self._seconds_per_group(customer), _SECONDS_PER_GROUP_AHEAD)
        size = self._group_size(seconds, least_share=_LEAST_SHARE_AHEAD)
        seconds_to_wait = _SHARE_OF_TIME_TO_WAIT * self._timings.seconds_per_replication
        for _ in range(self._workers_free_for_work_ahead()):
            pairs = customer.likely(size, self._is_sent, seconds_to_wait)
            if pairs is None:
                return True
            if not pairs:
                return False
            self._send(pairs, customer, is_ahead=True)
        return False

    def _workers_free_for_work_ahead(self) -> int:
        sent_groups = self._sent_by_future.values()
        worker_count = self._workers.least_size
        idle = worker_count - len(sent_groups)
        on_unwanted = sum(not self._wanted.issuperset(sent.undelivered) for sent in sent_groups)
        # Work that may never be wanted is kept off one worker, in case it all hangs.
        allowed = worker_count - 1 - on_unwanted
        return min(idle, allowed)

    def _is_sent(self, pair: Pair) -> bool:
        return pair in self._sent_by_pair or pair in self._suspects

    def _send(self, pairs: list[Pair], customer: Customer, is_ahead: bool) -> None:
        group = Group(
            job=self._job.for_pairs(pairs),
            alternatives=[self._alternatives[index] for index, _ in pairs],
            pairs=pairs,
            seconds=self._seconds_per_group(customer),
            is_ahead=is_ahead,
        )
        try:
            future = self._workers.submit(group)
        except Exception as error:
            failed_pair, failure = _failure_to_send(group, error)
            self._wanted.discard(failed_pair)
            self._unsent.extend(pair for pair in pairs if pair in self._wanted)
            customer.deliver(failed_pair, failure)
            return
        sent = _SentGroup(group, time_sent=time.monotonic())
        self._sent_by_future[future] = sent
        for pair in pairs:
            self._sent_by_pair[pair] = sent

    def _collect(self, deliver: Deliver) -> None:
        """Deliver every result that has come, and arrange to send again what will not come."""
        for future, sent in list(self._sent_by_future.items()):
            if future.done():
                del self._sent_by_future[future]
                self._deliver_new(sent, self._results_of(future, sent.group), deliver)
                self._release(sent)
                continue
            # On a thread, a group's results can be seen as they come.
            if len(sent.group.results) > sent.delivered:
                self._deliver_new(sent, sent.group.results.copy(), deliver)
            if self._has_become_overdue(sent):
                sent.is_overdue = True
                self._suspects.update(sent.group.pairs)
                self._release(sent)

    def _has_become_overdue(self, sent: _SentGroup) -> bool:
        """Return whether work ahead may be hanging, and holding up others in its group."""
        if sent.is_overdue or not sent.group.is_ahead or len(sent.group.pairs) == 1:
            return False
        return time.monotonic() - sent.time_sent > self._timings.seconds_until_overdue

    def _results_of(self, future: Future, group: Group) -> list[Result]:
        """Return the results of a group that has ended. One that was lost gets a second try."""
        try:
            results, seconds = future.result()
        except (Exception, CancelledError) as error:
            was_second_try = len(group.pairs) == 1 and group.pairs[0] in self._suspects
            if was_second_try:
                return [_failure_of_worker(error)]
            self._suspects.update(group.pairs)
            return []
        self._timings.add(len(results), seconds)
        return results

    def _deliver_new(self, sent: _SentGroup, results: list[Result], deliver: Deliver) -> None:
        """Deliver those of a group's results so far that have not been delivered."""
        new_results = results[sent.delivered :]
        new_pairs = sent.undelivered[: len(new_results)]
        sent.delivered += len(new_results)
        self._wanted.difference_update(new_pairs)
        deliver_all(new_pairs, new_results, deliver)

    def _release(self, sent: _SentGroup) -> None:
        """Stop counting on a group. What is still wanted of it is the next to be sent."""
        for pair in reversed(sent.group.pairs):
            if self._sent_by_pair.get(pair) is sent:
                del self._sent_by_pair[pair]
                if pair in self._wanted:
                    self._unsent.appendleft(pair)

    def close(self, deliver: Deliver) -> int:
        still_running = 0
        for future, sent in self._sent_by_future.items():
            sent.group.is_called_off = True
            results = sent.group.results.copy()
            if future.done():
                with contextlib.suppress(BaseException):
                    results = future.result().results
            elif not future.cancel():
                still_running += len(sent.group.pairs) if self._job.vectorized else 1
            self._deliver_new(sent, results, deliver)
        return still_running


def dispatcher_of(job: Job, problem: SelectionProblem, workers: Workers | None) -> Dispatcher:
    """Return a dispatcher for these workers, or without any for the calling thread."""
    return Here(job, problem) if workers is None else OnWorkers(job, problem, workers)


def _failure_to_send(group: Group, error: Exception) -> tuple[Pair, Failure]:
    """Return the replication to name when a group could not be sent, and its failure."""
    pair = group.pairs[0]
    reason = ""
    if isinstance(error, BrokenExecutor):
        reason = (
            ", since the executor is broken, as it is once any replication has ended its worker "
            "(with workers= in its place, a dead worker is replaced)"
        )
    elif not _can_be_pickled(group.job.simulate):
        reason = ", since the simulator cannot be pickled (threads would not need that)"
    else:
        for candidate, alternative in zip(group.pairs, group.alternatives, strict=True):
            if not _can_be_pickled(alternative):
                pair = candidate
                reason = ", since the alternative cannot be pickled (threads would not need that)"
                break
    what = f"could not be sent to a worker{reason}: {type(error).__name__}: {error}"
    return pair, Failure(what, cause=error, final=True)


def _can_be_pickled(item: object) -> bool:
    try:
        pickled(item)
    except Exception:
        return False
    return True


def _failure_of_worker(error: BaseException) -> Failure:
    """Return the failure of a replication whose task was lost for the second time."""
    error_name = type(error).__name__
    # Dask's error is known by its name, since Dask need not be installed.
    if isinstance(error, BrokenExecutor) or error_name == "KilledWorker":
        return Failure("ended its worker twice, as a crash or a lack of memory does", cause=error)
    return Failure(f"raised {error_name} in its worker: {error}", cause=error)
