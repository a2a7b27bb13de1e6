"""Calling the user's simulator, wherever that happens, and checking what it returns."""

import contextlib
import dataclasses
import inspect
import math
import os
import reprlib
import secrets
import signal
import time
import traceback
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesrs import _checks
from bayesrs.data.scenarios import Cell
from bayesrs.running.workers.command import Command
from bayesrs.running.workers.failures import Failure, InvalidOutputError, described
from bayesrs.running.workers.programs import Programs
from bayesrs.running.workers.streams import program_seed, replication_stream, seed_global_generators
from bayesrs.storage.files import Pair
from bayesrs.tables.responses import as_mapping

Simulator = Callable[[Any, np.random.Generator], Any]
BatchSimulator = Callable[[Sequence[Any], Sequence[np.random.Generator]], Any]
Given = float | dict[str, float]
_ADVICE = "; each replication must give one finite number, or a mapping of them"
_TOKEN = secrets.randbits(64)


def _this_process() -> tuple[int, int]:
    """A fork has another process ID, and another machine another token."""
    return os.getpid(), _TOKEN


def checked_output(output: Any) -> Given:
    """The output as a float or a dict of them, or a ValueError that says what it is instead."""
    if isinstance(output, float) or not (named := as_mapping(output)):
        return _checked_number(output)
    checked = {}
    for name, value in named.items():
        if not isinstance(name, str):
            raise ValueError(f"a response named {name!r}; name each with text")
        try:
            checked[str(name)] = _checked_number(value)
        except ValueError as error:
            raise ValueError(f"for {name!r} {error}") from None
    return checked


def _checked_number(output: Any) -> float:
    if not isinstance(output, float):
        try:
            values = _checks.floats("output", output)
        except ValueError:
            values = np.empty(0)
        if output is None or values.size != 1:
            raise ValueError(f"{reprlib.repr(output)}, which is not one number{_ADVICE}")
        output = values.item()
    if not abs(output) <= _checks.LARGEST_VALUE:
        raise ValueError(_checks.fault_of(output) + _ADVICE)
    return float(output)


def _value_or_failure(output: Any) -> Given | Failure:
    try:
        return checked_output(output)
    except ValueError as error:
        return Failure(f"returned {error}", InvalidOutputError)


def require_scenario(simulate: Any) -> None:
    """Before anything is run. Some callables have no signature to read."""
    with contextlib.suppress(ValueError):
        try:
            inspect.signature(simulate).bind(None, None, scenario=None)
        except TypeError:
            raise TypeError(
                "with scenarios the simulator is called as simulate(alternative, rng, "
                "scenario=value), which this one does not take"
            ) from None


def _failure_of(error: BaseException, source: str, more: str = "") -> Failure:
    """A simulator's `sys.exit` is a failure. That of the user's handler of a signal is meant."""
    if isinstance(error, SystemExit):
        handlers = {getattr(signal.getsignal(n), "__code__", None) for n in signal.valid_signals()}
        if any(frame.f_code in handlers for frame, _ in traceback.walk_tb(error.__traceback__)):
            raise error
    return Failure(f"raised {described(error, source)}{more}", cause=error)


class Job(NamedTuple):
    """All that a worker needs besides the replications to run."""

    simulate: Callable[..., Any]
    seed: int
    k: int
    crn: bool
    vectorized: bool
    retries: int = 0
    programs: Programs = Programs()
    source: str = ""
    """The simulator's file."""

    def stream(self, index: int, replication: int) -> np.random.Generator:
        return replication_stream(self.seed, 0 if self.crn else index, replication)

    def called(self, given: Any, rng: Any) -> Any:
        """On an alternative, or if it is vectorised a list of them."""
        if not isinstance(given[0] if self.vectorized else given, Cell):
            return self.simulate(given, rng)
        design, scenario = map(list, zip(*given, strict=True)) if self.vectorized else given
        return self.simulate(design, rng, scenario=scenario)

    def run_one(self, alternative: Any, pair: Pair, rng: Any = None) -> Given | Failure:
        try:
            if isinstance(self.simulate, Command):
                seed = program_seed(self.seed, pair[1] if self.crn else pair[1] * self.k + pair[0])
                output = self.simulate._run(alternative, seed, self.programs)
                if isinstance(output, Failure):
                    return output
            else:
                output = self.called(alternative, rng or self.stream(*pair))
        except (Exception, SystemExit) as error:
            return _failure_of(error, self.source)
        return _value_or_failure(output)


@dataclasses.dataclass
class Group:
    """Replications that go to a worker together."""

    job: Job
    alternatives: list[Any]
    pairs: list[Pair]
    seconds: float = math.inf
    """After so long it starts no further replication, and hands back what it has."""
    is_ahead: bool = False
    is_called_off: bool = False
    results: list[Given | Failure] = dataclasses.field(default_factory=list)
    home: tuple[int, int] = dataclasses.field(default_factory=_this_process)
    """Where the run is, whose global generators are left alone."""

    def __call__(self) -> tuple[list[Given | Failure], float]:
        """The first results, up to a failure or until time is up; and the seconds taken."""
        started = time.perf_counter()
        if self.job.vectorized:
            self._call_together(self.alternatives, self.pairs)
        for alternative, pair in zip(self.alternatives, self.pairs, strict=True):
            if self.job.vectorized or self.is_called_off:
                break
            self._seed_if_elsewhere(pair)
            self.results.append(result := self.job.run_one(alternative, pair))
            if isinstance(result, Failure) or time.perf_counter() - started > self.seconds:
                break
        return self.results, time.perf_counter() - started

    def _seed_if_elsewhere(self, pair: Pair) -> None:
        if self.home != _this_process():
            seed_global_generators(self.job.stream(*pair))

    def _call_together(self, alternatives: list[Any], pairs: list[Pair]) -> bool:
        """Returns whether there is now a result for each."""
        self._seed_if_elsewhere(pairs[0])
        job, count = self.job, len(pairs)
        try:
            outputs = job.called(alternatives, [job.stream(*pair) for pair in pairs])
            if isinstance(outputs, Mapping | pd.DataFrame):
                outputs = pd.DataFrame(dict(outputs.items())).to_dict("records")
            elif isinstance(outputs, list | tuple):
                outputs = [as_mapping(output) or output for output in outputs]
            shape = np.shape(outputs)
        except (Exception, SystemExit) as error:
            others = f", or another of the {count} in its call did" * (count > 1)
            failure = _failure_of(error, job.source, others)
        else:
            if shape == (count,):
                self.results += map(_value_or_failure, np.asarray(outputs, object))
                return True
            what = f"was in a call of {count} that returned shape {shape}; return one for each"
            failure = Failure(what, InvalidOutputError, final=True)
        if count > 1 and (self.is_ahead or (job.retries and not failure.final)):
            # The run may go on, so it matters which of them failed.
            halves = slice(count // 2), slice(count // 2, None)
            return all(self._call_together(alternatives[half], pairs[half]) for half in halves)
        self.results.append(failure)
        latest = self.results[-job.retries - 1 :]
        return count == 1 and sum(isinstance(r, Failure) for r in latest) <= job.retries
