"""Running the pilots of a steady-state run on its simulator."""

import collections
import dataclasses
from collections.abc import Callable, Iterable

import numpy as np

from bayesrs import _checks
from bayesrs.running.earlier import reindexed
from bayesrs.running.lengths import Lengths
from bayesrs.running.pilot_verdicts import contradicted, cuts_of_rivals, cuts_of_settled, may_reopen
from bayesrs.running.progress import Progress
from bayesrs.running.run import Run
from bayesrs.running.spending import budget_left
from bayesrs.running.storing import as_new_checkpoint
from bayesrs.running.workers.executors import Workers
from bayesrs.running.workers.failures import Failure, InvalidOutputError, SimulationError
from bayesrs.running.workers.on_workers import dispatcher_of
from bayesrs.running.workers.simulator import Job, Result
from bayesrs.steady.pilot import FAILING, RUNNING, SETTLED, Pilot
from bayesrs.steady.series import Cut, as_output
from bayesrs.steady.stages import RUNS, Peers, Profile, after_stage
from bayesrs.storage.files import Output, Pair
from bayesrs.storage.writing import Checkpoint

# A pilot run's number is a multiple of this, for its stage, plus its place in that stage. No
# replication comes near, so the pilot's streams are its own.
_NUMBERS_PER_STAGE = 2**50


@dataclasses.dataclass
class Piloting:
    """Piloting runs the stages of the designs' pilots, and enters what they show in the run.

    The designs go through each stage together, and a design is compared only with those that
    settled at an earlier one. So neither workers nor an interruption change the outcome.

    Attributes:
        is_over: A function that returns whether time is up.
        checkpoint: Where each design's pilot is stored after each stage.
    """

    run: Run
    job: Job
    pool: Workers | None
    progress: Progress
    is_over: Callable[[], bool]
    checkpoint: Checkpoint | None = None

    _wanted: set[Pair] = dataclasses.field(default_factory=set, init=False)
    _results: dict[int, dict[int, Result]] = dataclasses.field(default_factory=dict, init=False)
    """Each alternative's results at the current stage, by their numbers."""
    _peers: Peers = dataclasses.field(init=False)

    @property
    def _lengths(self) -> Lengths:
        assert self.run.lengths is not None
        return self.run.lengths

    def _pilot_of(self, index: int) -> Pilot:
        return self._lengths.pilots.get(self.run.setting.position_of(index), Pilot())

    def cover_all(self) -> bool:
        """Finish the pilots that come before any replication, and begin the run anew with them.

        Returns:
            Whether time and the budget were enough for that.
        """
        run = self.run
        lengths = run.lengths
        if lengths is None or lengths.pilots_on_demand or not lengths.settings.needs_pilot:
            return True
        if lengths.cuts.keys() >= set(run.setting.positions.tolist()):
            return True
        if not self.cover(range(run.setting.k)):
            return False
        self._enter_cuts(cuts_of_rivals(run.setting, lengths))
        self._begin_anew(run.journal.results())
        return True

    def reopen_contradicted(self) -> bool:
        """Go on with the pilots that a finished run's replications contradict, if there are any.

        Those replications are void. With common random numbers all are, since lengths must agree.
        """
        run = self.run
        lengths = run.lengths
        if lengths is None or run.batch or not run.stepper.finished or not may_reopen(run, lengths):
            return False
        positions = contradicted(run, lengths, range(run.setting.k))
        if not positions:
            return False
        counts = run.ledger.moments().n
        void = set()
        for index, position in enumerate(run.setting.positions.tolist()):
            if run.setting.crn or position in positions:
                void.add(index)
                pilot = lengths.pilots[position]
                lengths.pilots[position] = pilot.reopened(int(counts[index]), position in positions)
        results = run.journal.results().items()
        self._begin_anew({pair: output for pair, output in results if pair[0] not in void})
        return True

    def _begin_anew(self, results: dict[Pair, Output]) -> None:
        """Bind the run to what the pilots have found. These results wait to be asked for."""
        run = self.run
        before = run.setting
        own = {pair: output for pair, output in results.items() if pair not in run.earlier.results}
        responses = run.responses.names
        run.begin_anew(run.earlier.after_pilots(self._lengths.pilots, before))
        run.responses.names = responses
        run.journal.enter(reindexed(own, before, run.setting), must_count=False)
        if self.checkpoint is not None:
            self.checkpoint.begin_again(as_new_checkpoint(run))

    def cover(self, indices: Iterable[int]) -> bool:
        """Finish these alternatives' pilots, and return whether time and the budget allowed it."""
        indices = sorted(set(indices))
        positions = set(map(self.run.setting.position_of, indices))
        if not any(map(self._lengths.awaits_pilot, positions)):
            return True
        while running := [index for index in indices if self._pilot_of(index).status == RUNNING]:
            stage = min(self._pilot_of(index).stages for index in running)
            settled = [
                pilot
                for position, pilot in self._lengths.pilots.items()
                if pilot.status == SETTLED and (position not in positions or pilot.stages <= stage)
            ]
            self._peers = self._lengths.peers(settled)
            if not self._run_stage([i for i in running if self._pilot_of(i).stages == stage]):
                return False
        self._enter_cuts(cuts_of_settled(positions, self._lengths, self.run.setting.crn))
        return True

    def _run_stage(self, indices: list[int]) -> bool:
        setting = self.run.setting
        lengths = self._lengths
        next_lengths = {setting.position_of(i): self._pilot_of(i).next_length for i in indices}
        cost = RUNS * lengths.cost_of_length(setting, next_lengths)
        if cost > budget_left(self.run):
            return False

        self._results = collections.defaultdict(dict)
        self._wanted = {self._pair(index, place) for index in indices for place in range(RUNS)}
        cuts = {position: Cut(0, length) for position, length in next_lengths.items()}
        job = self.job._replace(cuts=cuts, is_pilot=True)
        dispatcher = dispatcher_of(job, setting, self.pool)
        try:
            while self._wanted and not self.is_over():
                dispatcher.run(sorted(self._wanted), self)
        finally:
            dispatcher.close(lambda pair, result: None)
        # The runs of a stage that was cut short are not stored, but this result counts them.
        for index, results in self._results.items():
            pilot = self._pilot_of(index)
            spent = pilot.spent + len(results) * pilot.next_length
            lengths.pilots[setting.position_of(index)] = pilot._replace(spent=spent)
        return not self._wanted

    def _pair(self, index: int, place: int) -> Pair:
        return index, _NUMBERS_PER_STAGE * (self._pilot_of(index).stages + 1) + place

    # What the dispatcher calls.

    def likely(self, count: int, is_sent: Callable[[Pair], bool], patience: float) -> list[Pair]:
        """No pilot run is made ahead, since each stage depends on the one before."""
        return []

    def deliver(self, pair: Pair, result: Result) -> None:
        """Take a pilot run's result. This raises if it is a failure that ends the run."""
        if pair not in self._wanted:
            return
        self._wanted.remove(pair)
        index, number = pair
        if isinstance(result, Profile):
            result = self._checked(index, result)
        # A pilot run is no replication, but the bar should show that work goes on.
        self.progress.add(0)
        # A failed run is replaced by the next stream of its place in the stage.
        earlier_attempts = number % _NUMBERS_PER_STAGE // RUNS
        if isinstance(result, Failure) and not result.final and earlier_attempts < self.job.retries:
            self._wanted.add((index, number + RUNS))
            return
        if isinstance(result, Failure) and (result.final or not self._may_be_given_up(index)):
            raise self._error_of(index, result)
        self._results[index][number] = result
        if len(self._results[index]) == RUNS:
            self._end_stage(index)

    def _may_be_given_up(self, index: int) -> bool:
        """As for replications, only `GaussianProcess` with `retries` can do without a design."""
        is_first_stage = self._pilot_of(index).stages == 0
        return bool(self.job.retries) and self._lengths.pilots_on_demand and is_first_stage

    def _error_of(self, index: int, failure: Failure) -> SimulationError:
        which = f"a pilot run (length {self._pilot_of(index).next_length:,})"
        return failure.error(self.run.names[index], None, which=which)

    def _checked(self, index: int, profile: Profile) -> Profile | Failure:
        """Refuse the responses that a replication would be refused for, before more is spent."""
        if not all(averages.weights.any() for averages in profile.responses.values()):
            return profile
        means = {name: float(np.nanmean(each.means)) for name, each in profile.responses.items()}
        try:
            self.run.acceptable_with_known(as_output(means), index)
        except ValueError as error:
            return Failure(f"returned a series that gives {error}", InvalidOutputError, final=True)
        return profile

    def _end_stage(self, index: int) -> None:
        position = self.run.setting.position_of(index)
        results = self._results.pop(index)
        profiles = [result for _, result in sorted(results.items()) if isinstance(result, Profile)]
        pilot = self._pilot_of(index)
        pilot = pilot._replace(spent=pilot.spent + len(profiles) * pilot.next_length)
        if not profiles:
            self._enter(position, pilot._replace(status=FAILING))
            return
        for result in results.values():
            if isinstance(result, Failure):
                raise self._error_of(index, result)
        try:
            pilot = after_stage(pilot, profiles, self._lengths.aims, self._peers)
        except ValueError as error:
            name = _checks.plain(self.run.names[index])
            raise ValueError(f"the pilot cannot judge alternative {name!r}: {error}") from None
        self._enter(position, pilot)

    def _enter_cuts(self, cuts: dict[int, Cut]) -> None:
        for position, cut in cuts.items():
            self._enter(position, self._lengths.pilots[position]._replace(cut=cut))

    def _enter(self, position: int, pilot: Pilot) -> None:
        self._lengths.pilots[position] = pilot
        if self.checkpoint is not None:
            self.checkpoint.append_pilot(position, pilot)
