"""Calling the user's simulator, wherever that happens."""

import dataclasses
import math
import os
import secrets
import signal
import time
import traceback
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesrs.data.known import KnownRows
from bayesrs.data.scenarios import Cell
from bayesrs.running.workers.checking import Given, checked_output
from bayesrs.running.workers.command import Command, run_command
from bayesrs.running.workers.failures import Failure, InvalidOutputError, summary_of
from bayesrs.running.workers.programs import Programs
from bayesrs.running.workers.streams import program_seed, replication_stream, seed_global_generators
from bayesrs.steady.series import Cut, given_cut, series_of
from bayesrs.steady.settings import SteadyState
from bayesrs.steady.stages import Profile
from bayesrs.storage.files import Pair
from bayesrs.tables.responses import as_mapping

Simulator = Callable[[Any, np.random.Generator], Any]
SteadySimulator = Callable[[Any, np.random.Generator, Any], Any]
BatchSimulator = Callable[[Sequence[Any], Sequence[np.random.Generator]], Any]
Result = Given | Profile | Failure
"""The Result of a replication is its output or its failure. A pilot run's output is a profile."""

_INTERPRETER_TOKEN = secrets.randbits(64)


def _failure_of(error: BaseException, source: str, more: str = "") -> Failure:
    """Return the failure of a simulator that raised an error, or that called `sys.exit`."""
    # A handler of the user's that calls `sys.exit` on a signal means to end the program.
    if isinstance(error, SystemExit) and _comes_from_a_signal_handler(error):
        raise error
    return Failure(f"raised {summary_of(error, source)}{more}", cause=error)


def _comes_from_a_signal_handler(error: BaseException) -> bool:
    handlers = [signal.getsignal(number) for number in signal.valid_signals()]
    handlers_code = {getattr(handler, "__code__", None) for handler in handlers}
    frames = [frame for frame, _ in traceback.walk_tb(error.__traceback__)]
    return any(frame.f_code in handlers_code for frame in frames)


class Job(NamedTuple):
    """A Job is all that a worker needs besides the replications to run.

    Attributes:
        simulate: The user's simulator, or a `Command`.
        seed: The seed from which every replication's stream is made.
        k: The number of alternatives, with any that are ruled out.
        crn: Whether the alternatives share their streams.
        vectorized: Whether the simulator takes lists of alternatives and generators.
        retries: How many failures in a row the run replaces.
        programs: What starts the programs of a `Command`.
        source: The name of the simulator's file.
        known: What any formulas say of the alternatives, and their positions in the user's list.
        steady_state: The settings of a steady-state run.
        cuts: In such a run, the warm-ups and lengths that were not given, by position.
        is_pilot: Whether the runs are a pilot's, of which more than the means is kept.
    """

    simulate: Callable[..., Any]
    seed: int
    k: int
    crn: bool
    vectorized: bool
    retries: int = 0
    programs: Programs = Programs()
    source: str = ""
    known: KnownRows | None = None
    steady_state: SteadyState | None = None
    cuts: Mapping[int, Cut] = {}
    is_pilot: bool = False

    def for_pairs(self, pairs: list[Pair]) -> "Job":
        """Return the job with only what these replications need, which is quicker to send."""
        if self.known is None and not self.cuts:
            return self
        indices = {index for index, _ in pairs}
        positions = self.cuts.keys() & set(map(self._position_of, indices))
        return self._replace(
            known=None if self.known is None else self.known.only(indices),
            cuts={position: self.cuts[position] for position in positions},
        )

    def _position_of(self, index: int) -> int:
        """Streams go by the user's list, so that ruling a design out changes no other's."""
        return index if self.known is None else self.known.position_of(index)

    def _cut_of(self, pair: Pair) -> Cut | None:
        """Return a run's warm-up and length, or None if it is not of a steady state."""
        if self.steady_state is None:
            return None
        index, _ = pair
        return given_cut(self.steady_state) or self.cuts[self._position_of(index)]

    def _result_of(self, output: object, pair: Pair, cut: Cut | None = None) -> Result:
        """Return a checked output, with any known responses in it."""
        try:
            if self.steady_state is not None and cut is not None:
                series = series_of(output, cut.length, self.steady_state)
                if self.is_pilot:
                    return Profile.of(series, cut.length)
                output = series.steady_means(cut)
            given = checked_output(output)
        except ValueError as error:
            return Failure(f"returned {error}", kind=InvalidOutputError)
        if self.known is None:
            return given
        index, _ = pair
        try:
            return self.known.merged(given, index)
        except ValueError as error:
            return Failure(f"returned {error}", kind=InvalidOutputError, final=True)

    def stream(self, pair: Pair) -> np.random.Generator:
        """Return a new generator at the start of a replication's stream."""
        index, number = pair
        return replication_stream(self.seed, 0 if self.crn else self._position_of(index), number)

    def run_one(
        self, alternative: object, pair: Pair, rng: np.random.Generator | None = None
    ) -> Result:
        """Run one replication. `rng` is its stream, if that has been made already."""
        cut = self._cut_of(pair)
        length = None if cut is None else cut.length
        try:
            if isinstance(self.simulate, Command):
                seed = self._program_seed(pair)
                output = run_command(self.simulate, alternative, seed, self.programs, length)
            else:
                output = self._simulate_one(alternative, rng or self.stream(pair), length)
        except (Exception, SystemExit) as error:
            return _failure_of(error, self.source)
        return output if isinstance(output, Failure) else self._result_of(output, pair, cut)

    def _program_seed(self, pair: Pair) -> int:
        index, number = pair
        position = number if self.crn else number * self.k + self._position_of(index)
        return program_seed(self.seed, position)

    def _simulate_one(
        self, alternative: object, rng: np.random.Generator, length: float | None
    ) -> object:
        arguments = (rng,) if length is None else (rng, length)
        if isinstance(alternative, Cell):
            output = self.simulate(alternative.design, *arguments, scenario=alternative.scenario)
        else:
            output = self.simulate(alternative, *arguments)
        # A generator runs only now, and what it raises is the simulator's failure.
        return list(output) if length is not None and isinstance(output, Iterator) else output

    def run_vectorized(self, alternatives: list[Any], pairs: list[Pair]) -> list[Result] | Failure:
        """Run replications in one call, and return a result for each or the call's failure."""
        count = len(pairs)
        try:
            outputs = self._simulate_many(alternatives, [self.stream(pair) for pair in pairs])
            shape = np.shape(outputs)
        except (Exception, SystemExit) as error:
            others = f", or another of the {count} in its call did" if count > 1 else ""
            return _failure_of(error, self.source, more=others)
        if shape != (count,):
            what = f"was in a call of {count} that returned shape {shape}; return one for each"
            return Failure(what, kind=InvalidOutputError, final=True)
        return list(map(self._result_of, np.asarray(outputs, dtype=object), pairs))

    def _simulate_many(
        self, alternatives: list[Any], rngs: list[np.random.Generator]
    ) -> Sequence[Any]:
        """Return the outputs of one call, with several responses as a mapping for each."""
        if isinstance(alternatives[0], Cell):
            designs = [cell.design for cell in alternatives]
            scenarios = [cell.scenario for cell in alternatives]
            outputs = self.simulate(designs, rngs, scenario=scenarios)
        else:
            outputs = self.simulate(alternatives, rngs)
        if isinstance(outputs, Mapping | pd.DataFrame):
            columns = dict(outputs.items())
            return pd.DataFrame(columns).to_dict("records")
        if isinstance(outputs, list | tuple):
            return [as_mapping(output) or output for output in outputs]
        return outputs


def _this_process() -> tuple[int, int]:
    """Return what identifies this process. A fork has another ID, another machine another token."""
    return os.getpid(), _INTERPRETER_TOKEN


class GroupResults(NamedTuple):
    """The GroupResults are those of a group's first replications, and the seconds they took."""

    results: list[Result]
    seconds: float


@dataclasses.dataclass
class Group:
    """A Group is the replications that go to a worker together. The worker calls it to run them.

    Attributes:
        job: The simulator and its settings.
        alternatives: The alternative of each replication.
        pairs: The alternative's index and the number of each replication.
        seconds: After this time the group starts no further replication, and returns its results.
        is_ahead: Whether these are work ahead, which the procedure has not asked for.
        is_called_off: Once this is set, a group on a thread starts no further replication.
        results: The results so far, which the run can see while the group is on a thread.
        run_process: The process of the run, whose global generators are left alone.
    """

    job: Job
    alternatives: list[Any]
    pairs: list[Pair]
    seconds: float = math.inf
    is_ahead: bool = False
    is_called_off: bool = False
    results: list[Result] = dataclasses.field(default_factory=list)
    run_process: tuple[int, int] = dataclasses.field(default_factory=_this_process)

    def __call__(self) -> GroupResults:
        """Run the replications in their order, up to a failure or until time is up."""
        started = time.perf_counter()
        if self.job.vectorized:
            self._run_together(self.alternatives, self.pairs)
        else:
            self._run_in_turn(deadline=started + self.seconds)
        return GroupResults(self.results, seconds=time.perf_counter() - started)

    def _run_in_turn(self, deadline: float) -> None:
        for alternative, pair in zip(self.alternatives, self.pairs, strict=True):
            if self.is_called_off:
                return
            self._seed_if_in_another_process(pair)
            result = self.job.run_one(alternative, pair)
            self.results.append(result)
            if isinstance(result, Failure) or time.perf_counter() > deadline:
                return

    def _run_together(self, alternatives: list[Any], pairs: list[Pair]) -> bool:
        """Run replications in one call, and return whether those after them may be run too."""
        self._seed_if_in_another_process(pairs[0])
        outcome = self.job.run_vectorized(alternatives, pairs)
        if not isinstance(outcome, Failure):
            self.results.extend(outcome)
            return True

        is_replaceable = self.job.retries > 0 and not outcome.final
        if len(pairs) > 1 and (self.is_ahead or is_replaceable):
            # The run may go on, so it matters which of them failed.
            half = len(pairs) // 2
            if not self._run_together(alternatives[:half], pairs[:half]):
                return False
            return self._run_together(alternatives[half:], pairs[half:])

        self.results.append(outcome)
        return len(pairs) == 1 and not self._has_used_up_retries()

    def _has_used_up_retries(self) -> bool:
        latest = self.results[-(self.job.retries + 1) :]
        failures = sum(isinstance(result, Failure) for result in latest)
        return failures > self.job.retries

    def _seed_if_in_another_process(self, pair: Pair) -> None:
        if self.run_process != _this_process():
            seed_global_generators(self.job.stream(pair))
