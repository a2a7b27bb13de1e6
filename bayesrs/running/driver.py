"""Taking a run to its end on a simulator: failures, time, the checkpoint and work ahead."""

import collections
import contextlib
import dataclasses
import math
from collections.abc import Callable
from typing import cast

from bayesrs.running.forecast import Forecast
from bayesrs.running.giving_up import may_be_given_up
from bayesrs.running.piloting import Piloting
from bayesrs.running.progress import Progress
from bayesrs.running.run import Run
from bayesrs.running.spending import affordable
from bayesrs.running.workers.checking import Given
from bayesrs.running.workers.dispatch import Dispatcher
from bayesrs.running.workers.executors import Workers
from bayesrs.running.workers.failures import Failure, InvalidOutputError, SimulationError
from bayesrs.running.workers.on_workers import dispatcher_of
from bayesrs.running.workers.simulator import Job, Result
from bayesrs.storage.files import Pair
from bayesrs.storage.writing import Checkpoint


def _never() -> bool:
    return False


@dataclasses.dataclass
class Driver:
    """A Driver has a dispatcher simulate what a run asks for, and enters the results in the run.

    Stored results, and those that were run ahead, are used as the procedure comes to ask for them.

    Attributes:
        job: The simulator, and how many failures of one alternative in a row may be replaced.
        pool: The workers, or None to simulate on the calling thread.
        checkpoint: Where each result is stored as it comes in.
        is_over: A function that returns whether time is up.
        in_turns: Whether a batch is run round by round, so that a part of it is of use.
        runs_ahead: Whether idle workers run what the procedure is likely to ask for.
        abandoned: How many replications were still running at the end.
    """

    run: Run
    job: Job
    pool: Workers | None
    progress: Progress
    checkpoint: Checkpoint | None = None
    is_over: Callable[[], bool] = _never
    in_turns: bool = False
    runs_ahead: bool = False
    abandoned: int = 0

    _dispatcher: Dispatcher = dataclasses.field(init=False)
    _piloting: Piloting = dataclasses.field(init=False)
    _forecast: Forecast | None = dataclasses.field(default=None, init=False)
    _wanted: set[Pair] = dataclasses.field(default_factory=set, init=False)
    """The replications of the current batch that the dispatcher has yet to deliver."""
    _new_failures: dict[Pair, Failure] = dataclasses.field(default_factory=dict, init=False)
    """The failures that have been delivered, and have not yet been stored as replaced."""

    def finish(self) -> None:
        """Simulate until the procedure stops, or time or a budget of simulated length is up.

        An error that ends the run early carries the results so far in its attribute `data`.
        """
        self._piloting = Piloting(
            self.run, self.job, self.pool, self.progress, self.is_over, self.checkpoint
        )
        try:
            while self._piloting.cover_all():
                self._run_replications()
                if not self._piloting.reopen_contradicted():
                    break
                self._new_failures.clear()
        except (SimulationError, KeyboardInterrupt, OSError) as error:
            if isinstance(error, KeyboardInterrupt):
                self._store_failures()
            data = self.run.table_of(self.run.journal.results())
            error.data = data  # type: ignore[union-attr]
            error.add_note(
                f"The {len(data):,} observations collected so far are in this exception's `data`."
            )
            raise

    def _run_replications(self) -> None:
        run = self.run
        job = self.job if run.lengths is None else self.job._replace(cuts=run.lengths.cuts)
        self._dispatcher = dispatcher_of(job, run.setting, self.pool)
        self._forecast = Forecast(run) if self.runs_ahead else None
        try:
            self._run_batches()
        finally:
            self.abandoned = self._dispatcher.close(self._enter_late)

    def _run_batches(self) -> None:
        run = self.run
        while run.plan.has_work:
            if self._new_failures:
                self._replace_failures()
            outstanding = run.outstanding()
            already_in = max(len(run.batch) - len(outstanding), 0)
            self.progress.reach(len(run.ledger) + already_in)
            if outstanding:
                pairs = self._to_run_now(outstanding)
                if pairs is None:
                    self._store_failures()
                    return
                self._wanted = set(pairs)
                self._dispatcher.run(pairs, self)
                if self._wanted or self._new_failures or len(pairs) < len(outstanding):
                    continue
            self._store_failures()
            run.feed(run.batch, self._dispatcher.prepare)
            run.feed_in_hand()
        self.progress.reach(len(run.ledger))

    def _to_run_now(self, outstanding: list[Pair]) -> list[Pair] | None:
        """Get ready for a batch, and return what to run of it, or None if the run must end."""
        run = self.run
        if self.is_over():
            return None
        if run.setting.listing is not None:
            self._follow_list()
        if run.lengths is None:
            return sorted(outstanding, key=self._turn_of) if self.in_turns else outstanding

        if run.lengths.pilots_on_demand:
            if not self._piloting.cover(index for index, _ in run.batch):
                return None
            self._dispatcher.cut_runs_at(run.lengths.cuts)
            # The batch loses any design that its pilot has set aside.
            run.replan()
        covered = affordable(run, sorted(run.batch, key=self._turn_of))
        pairs = [pair for pair in covered if pair not in run.journal.waiting]
        return pairs if pairs or not run.outstanding() else None

    def _follow_list(self) -> None:
        """Pass on a space's new designs, before any result can refer to them."""
        self._dispatcher.follow(self.run.setting)
        if self.checkpoint is not None:
            self.checkpoint.append_designs(self.run.setting)

    def _turn_of(self, pair: Pair) -> int:
        """Return how far a replication lies beyond the next one of its alternative."""
        index, number = pair
        return number - self.run.numbering.next_number(index)

    # What the dispatcher calls.

    def deliver(self, pair: Pair, result: Result) -> None:
        """Take a replication's result. This raises if it is a failure that ends the run."""
        self._enter(pair, result)
        if pair not in self._wanted:
            return
        self._wanted.remove(pair)
        failure = self._new_failures.get(pair)
        if failure is None:
            self.progress.add()
        elif failure.final or self._failures_near(pair) > self.job.retries:
            # A batch may be long, so a failure that could end the run is looked into at once.
            self._replace_failures()

    def likely(
        self, count: int, is_sent: Callable[[Pair], bool], patience: float
    ) -> list[Pair] | None:
        """Return replications for idle workers, as `Forecast.take` does."""
        if self._forecast is None:
            return []
        return self._forecast.take(count, is_sent, patience)

    # Entering results.

    def _enter(self, pair: Pair, result: Result) -> None:
        """Enter a result in the journal and the checkpoint, unless the run has one already."""
        run = self.run
        if pair in run.journal.waiting or pair in run.failures or run.has_seen(pair):
            return
        if isinstance(result, Failure):
            self._enter_failure(pair, result)
            return
        try:
            output = run.acceptable(cast(Given, result))
        except ValueError as error:
            self._enter_failure(pair, Failure(f"returned {error}", InvalidOutputError, final=True))
            return
        run.journal.enter({pair: output}, must_count=False)
        if self.checkpoint is not None:
            self.checkpoint.append(pair, output, run.responses.names)

    def _enter_late(self, pair: Pair, result: Result) -> None:
        """Enter a result that comes in after the end, even if the checkpoint cannot take it."""
        with contextlib.suppress(OSError):
            self._enter(pair, result)

    # Failures.

    def _enter_failure(self, pair: Pair, failure: Failure) -> None:
        self._new_failures[pair] = failure
        self.run.journal.enter_failure(pair, failure.what)

    def _failures_near(self, pair: Pair) -> int:
        """Return how many new failures of its alternative lie within `retries` of this number."""
        index, number = pair
        neighbours = range(number - self.job.retries, number + self.job.retries + 1)
        return sum((index, neighbour) in self._new_failures for neighbour in neighbours)

    def _replace_failures(self) -> None:
        """Plan replacements for the failures, or raise the first that may not be replaced.

        Failures that an earlier attempt replaced stay replaced, whatever `retries` is now.
        """
        self.run.replan()
        old_in_streak = collections.Counter[int]()
        for pair, in_a_row in self.run.plan.replaced.items():
            index = pair[0]
            if in_a_row == 1:
                old_in_streak[index] = 0
            failure = self._new_failures.get(pair)
            if failure is None:
                old_in_streak[index] += 1
            elif failure.final or in_a_row - old_in_streak[index] > self._most_in_a_row(index):
                raise self._error_of(pair, failure)

    def _most_in_a_row(self, index: int) -> float:
        """Return how often an alternative may fail in a row.

        With `retries`, one that has no result yet may be given up, so its failures end no run.
        That does not hold if the whole first stage has failed.
        """
        run = self.run
        has_whole_start_failed = not run.batch and not len(run.ledger)
        if self.job.retries and may_be_given_up(run, index) and not has_whole_start_failed:
            return math.inf
        return self.job.retries

    def _error_of(self, pair: Pair, failure: Failure) -> SimulationError:
        index, number = pair
        streak = ""
        retries = self.job.retries
        if retries and not failure.final:
            streak = f"\nThat is {retries + 1} failures in a row, and retries={retries}."
        return failure.error(self.run.names[index], number, streak)

    def _store_failures(self) -> None:
        """Store only the failures that were replaced, so that a mended simulator tries the rest."""
        for pair in self.run.plan.replaced:
            failure = self._new_failures.pop(pair, None)
            if failure is not None and self.checkpoint is not None:
                self.checkpoint.append_failure(pair, self.run.failures[pair])
