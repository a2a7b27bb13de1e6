"""Taking a run to its end on a simulator: failures, time, the checkpoint and work ahead."""

import contextlib
import dataclasses
from collections.abc import Callable

from bayesrs.running.forecast import Forecast
from bayesrs.running.progress import Progress
from bayesrs.running.run import Run
from bayesrs.running.workers.dispatch import Dispatcher
from bayesrs.running.workers.failures import Failure, InvalidOutputError, SimulationError
from bayesrs.running.workers.simulator import Given
from bayesrs.storage.files import Pair
from bayesrs.storage.writing import Checkpoint


@dataclasses.dataclass
class Driver:
    """Stored results, and those run ahead, are used as the procedure comes to ask for them.

    Attributes:
        is_over: Whether time is up.
        in_turns: Whether a batch is run round by round, so that a part of it is of use.
        abandoned: The replications that were still running at the end.
    """

    run: Run
    dispatcher: Dispatcher
    progress: Progress
    checkpoint: Checkpoint | None = None
    retries: int = 0
    is_over: Callable[[], bool] = bool
    in_turns: bool = False
    forecast: Forecast | None = None
    abandoned: int = 0

    def finish(self) -> None:
        """Simulate until the procedure stops or time is up."""
        run, self._failures = self.run, dict[Pair, Failure]()
        try:
            with contextlib.ExitStack() as stack:
                stack.callback(self._close)
                self._repeat()
        except (SimulationError, KeyboardInterrupt, OSError) as error:
            if isinstance(error, KeyboardInterrupt):
                self._store_failures()
            error.data = data = run.table_of(run.journal.results())  # type: ignore[union-attr]
            error.add_note(
                f"The {len(data):,} observations collected so far are in this exception's `data`."
            )
            raise

    def _repeat(self) -> None:
        run = self.run
        while run.batch:
            if self._failures:
                self._replan()
            pairs, size = run.outstanding(), len(run.batch)
            self.progress.reach(len(run.ledger) + max(size - len(pairs), 0))
            if pairs and self.is_over():
                self._store_failures()
                return
            if pairs:
                if self.in_turns:
                    pairs.sort(key=lambda pair: pair[1] - run.numbering.next_number(pair[0]))
                self._wanted = set(pairs)
                self.dispatcher.run(pairs, self)
                if self._wanted or self._failures:
                    continue
            self._store_failures()
            run.feed(run.batch, self.dispatcher.prepare)
            run.feed_in_hand()
        self.progress.reach(len(run.ledger))

    def _replan(self) -> None:
        """Those that an earlier attempt replaced stay replaced, whatever `retries` is now."""
        run, before = self.run, dict[int, int]()
        run.replan()
        for pair, in_a_row in run.plan.replaced.items():
            index, failure = pair[0], self._failures.get(pair)
            before[index] = before.get(index, 0) * (in_a_row > 1) + (failure is None)
            if failure and (failure.final or in_a_row - before[index] > self.retries):
                streak = (
                    f"\nThat is {self.retries + 1} failures in a row, and retries={self.retries}."
                )
                more = streak if self.retries and not failure.final else ""
                raise failure.error(run.names[index], pair[1], more)

    def _store_failures(self) -> None:
        """Only those that were replaced, so that a mended simulator can try the rest again."""
        for pair in self.run.plan.replaced:
            if self._failures.pop(pair, None) and self.checkpoint is not None:
                self.checkpoint.append_failure(pair, self.run.failures[pair])

    def _keep(self, pair: Pair, result: Given | Failure) -> None:
        run = self.run
        if pair in run.journal.waiting or pair in run.failures or run.has_seen(pair):
            return
        if not isinstance(result, Failure):
            try:
                output = run.acceptable(result)
            except ValueError as error:
                result = Failure(f"returned {error}", InvalidOutputError, final=True)
            else:
                run.journal.enter({pair: output}, must_count=False)
                if self.checkpoint is not None:
                    self.checkpoint.append(pair, output, run.responses.names)
                return
        self._failures[pair] = result
        run.journal.enter_failure(pair, result.what)

    def deliver(self, pair: Pair, result: Given | Failure) -> None:
        self._keep(pair, result)
        if pair not in self._wanted:
            return
        self._wanted.remove(pair)
        if (failure := self._failures.get(pair)) is None:
            self.progress.add()
            return
        # A batch may be long, so a failure that could end the run is looked into at once.
        index, number = pair
        near = range(number - self.retries, number + self.retries + 1)
        if failure.final or sum((index, n) in self._failures for n in near) > self.retries:
            self._replan()

    def likely(
        self, count: int, is_sent: Callable[[Pair], bool], patience: float
    ) -> list[Pair] | None:
        return self.forecast.take(count, is_sent, patience) if self.forecast else []

    def _close(self) -> None:
        def keep(pair: Pair, result: Given | Failure) -> None:
            with contextlib.suppress(OSError):
                self._keep(pair, result)

        self.abandoned = self.dispatcher.close(keep)
