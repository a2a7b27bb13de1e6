"""Running a procedure on a Python simulator."""

import contextlib
import functools
import os
import time
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

from bayesrs import _checks
from bayesrs.criteria.criterion import Criterion
from bayesrs.data.scenarios import Scenarios
from bayesrs.data.space.space import Space
from bayesrs.procedures.known import KnownArgument
from bayesrs.procedures.protocol import ProcedureSettings
from bayesrs.procedures.setting import (
    ConstraintsArgument,
    ControlArgument,
    CostsArgument,
    ObjectiveArgument,
    Question,
)
from bayesrs.procedures.stepping import NO_LIMIT
from bayesrs.running import so_far
from bayesrs.running.conclusion import Conclusion
from bayesrs.running.driver import Driver
from bayesrs.running.forecast import can_forecast
from bayesrs.running.progress import Progress
from bayesrs.running.restoring import as_it_ran, count_every_result, restore
from bayesrs.running.run import Run
from bayesrs.running.selection import Selection
from bayesrs.running.storing import as_new_checkpoint
from bayesrs.running.workers.checking import require_arguments
from bayesrs.running.workers.command import Command
from bayesrs.running.workers.executors import Processes, Threads, Workers, workers_of
from bayesrs.running.workers.failures import source_of
from bayesrs.running.workers.programs import Programs
from bayesrs.running.workers.simulator import BatchSimulator, Job, Simulator, SteadySimulator
from bayesrs.steady.settings import SteadyStateArgument
from bayesrs.storage.files import Header, StrPath
from bayesrs.storage.writing import Checkpoint


def select(
    simulate: Simulator | BatchSimulator | SteadySimulator,
    alternatives: Iterable[Any] | Mapping[Any, Any] | Space,
    procedure: ProcedureSettings,
    goal: str = "max",
    seed: int = 0,
    budget: float | None = None,
    crn: bool = False,
    executor: object = None,
    checkpoint: StrPath | None = None,
    progress: bool = True,
    *,
    workers: int | None = None,
    vectorized: bool = False,
    objective: ObjectiveArgument = None,
    constraints: ConstraintsArgument = None,
    costs: CostsArgument = None,
    retries: int = 0,
    timeout: float | str | None = None,
    run_ahead: bool = True,
    tighten: bool = False,
    criterion: Criterion | None = None,
    control: ControlArgument = None,
    scenarios: Scenarios | None = None,
    known: KnownArgument = None,
    data: object = None,
    steady_state: SteadyStateArgument = False,
) -> Selection:
    """Simulate as the procedure asks until it stops, and return its selection.

    Args:
        simulate: `simulate(alternative, rng)` returns the output of one replication, drawing
            its randomness from the NumPy generator `rng`. Several responses are returned as a
            mapping, a named tuple or a Series, and all are kept. Another program is a `Command`.
        alternatives: A list of any objects, or a dict {name: object}. Hashable objects are
            their own names, and those of `grid` go by their values. Others are named by position.
            Designs that are too many to list are a `space`.
        procedure: For example `Bayesian(delta=1.0)`.
        goal: "max" or "min".
        seed: Replication r of alternative i gets
            `default_rng(SeedSequence(seed, spawn_key=(i, r)))`.
        budget: The most replications to use in all. By default there is no limit, except
            10,000 per alternative when stopping on a probability with a delta that is zero or
            relative, or with a constraint that has no tolerance; and 100,000 with a quantile. A
            space has 100,000 in all. With `costs` it is a cost, and with `steady_state` a length.
        crn: Whether to use common random numbers: replication r of every alternative then gets
            the stream of alternative 0, and the procedure uses the correlation that results.
        executor: A `concurrent.futures.Executor` or a Dask `Client` to simulate on. The result is
            that of a serial run, whatever the timing.
        checkpoint: A file that takes every finished replication. The same call then resumes.
        progress: Whether compiling, and runs of over a second, show a progress bar.
        workers: In place of an executor, the number of local processes to use.
        vectorized: Whether `simulate(alternatives, rngs)` takes lists, with an entry for each
            replication of a batch, and returns as many outputs, or a column for each response.
        objective: The name of the response to optimise; or a `Quantile` or `TailMean`, to go by
            its tail. A dict of two to five, such as `{"cost": "min", "wait": "min"}`, asks for a
            Pareto set; it stands in place of `goal`, and δ is then a dict too.
        constraints: Limits on the means of responses, such as `{"wait": AtMost(5.0, 0.1)}`; a
            list gives one response several. A selection is then good if it meets each to within
            its tolerance, and is within δ of the best that meets all with the tolerance to spare.
        costs: The cost of one replication: one for each alternative, in order or by name, or a
            function of the alternative. Allocation and the budget then count cost.
        retries: How many times in a row a replication that raises an error, gives no number or
            ends its worker is replaced by the next stream; with `crn`, by one that no round has.
            The result lists them as `failures`. Under `GaussianProcess`, a design whose first five
            replications all fail, or more if `retries` allows more, is set aside.
        timeout: The most time for this call: seconds, or text such as "10m". The status is then
            "timeout", with the best choice so far. A checkpoint can go on from there.
        run_ahead: Whether idle workers run what the procedure is likely to ask for next. Some of
            that is never used, nor counted by the budget; turn it off if you pay by the call.
        tighten: Whether to go on from a checkpoint that was made with a larger δ or a lower
            confidence. `Bayesian` and `Guaranteed` allow it.
        criterion: A `Criterion` of your own, in place of `constraints` and of being near the best.
        control: Today's design, or its name. It is kept unless another is shown to be better.
        scenarios: `Scenarios` of inputs that are not known, under each of which every design is
            simulated as `simulate(alternative, rng, scenario=value)`.
        known: The responses that a formula gives, such as `{"cost": lambda d: 40 * d["staff"]}`.
            Each is given as `costs` is, and is exact. The simulator need not return them, and may
            return a plain number if one response is left. A design that breaks a limit on one is
            never simulated.
        data: Replications in hand: a `Selection`, a `Study`, a checkpoint, or any table or file
            that `fit` takes. Only what is missing is simulated, on streams that they cannot have
            had, and the budget counts only that. The designs, δ, criterion, procedure and prior
            may all differ from before. A checkpoint keeps them, and resumes without `data`.
        steady_state: True, or a `SteadyState`, for the long run of a system that starts empty.
            `simulate(alternative, rng, length)` then returns one run's observations in time order.
            A pilot chooses each design's warm-up and run length, and sets unstable designs aside.
            The budget counts simulated length with the pilot's, and `costs` are for a unit of it.

    Raises:
        SimulationError: A replication failed, beyond any `retries`. Its `data` holds what had
            been collected.
        CheckpointError: The checkpoint is from another run, damaged, or in use.

    Example:
        >>> import bayesrs as brs
        >>> result = brs.select(lambda mean, rng: rng.normal(mean), [0, 1, 3], brs.Bayesian(0.5))
        >>> result.selected, result.status
        (3, 'confident')
    """
    if not callable(simulate):
        raise TypeError(f"simulate must be a function of (alternative, rng), got {simulate!r}")
    started = time.monotonic()
    retries = _checks.whole("retries", retries, 0)
    seconds = None if timeout is None else _checks.seconds("timeout", timeout)
    run_ahead = _checks.flag("run_ahead", run_ahead)
    vectorized = _checks.flag("vectorized", vectorized)
    path = _checkpoint_path(checkpoint, _checks.flag("tighten", tighten), data)
    question = Question(
        objective, constraints, costs, criterion, control, scenarios, known, steady_state
    )
    with contextlib.ExitStack() as stack:
        pool = _pool(simulate, executor, workers, is_timed=seconds is not None)
        if pool is not None:
            stack.enter_context(pool)
        bar = stack.enter_context(Progress(progress, "replications"))
        origin = _origin(simulate, crn)
        run = Run(
            alternatives,
            procedure,
            goal,
            seed,
            budget,
            crn,
            question,
            data=data,
            checkpoint=path,
            origin=origin,
        )
        if run.patience is not None:
            run.patience = max(run.patience, retries + 1)
        job = _job(simulate, run, vectorized, retries)
        if isinstance(simulate, Command):
            stack.enter_context(job.programs.ended_afterwards())
        driver = Driver(run, job, pool, bar)
        has_several_workers = executor is not None or (workers or 1) > 1
        driver.runs_ahead = run_ahead and has_several_workers and can_forecast(run)
        if seconds is not None:
            driver.is_over = lambda: time.monotonic() - started >= seconds
            driver.in_turns = True
        run.take_earlier()
        if path is not None:
            opened = _checkpoint(path, run, tighten, driver.runs_ahead)
            driver.checkpoint = stack.enter_context(opened)
            _resume(run, driver.checkpoint)
        # Few runs on a space come near its default budget.
        is_open_ended = budget is None and run.bound.usual_replications is not None
        counts_replications = costs is None and run.lengths is None
        if run.stepper.limit < NO_LIMIT and counts_replications and not is_open_ended:
            bar.total = int(run.stepper.limit)
        bar.status = functools.partial(so_far.status, run)
        driver.finish()
    cut = None
    if run.batch:
        cut = "timeout" if driver.is_over() else "budget"
        run.feed_part()
    run.feed_in_hand(last=True)
    return Selection(Conclusion(run, cut, driver.abandoned))


def _checkpoint_path(checkpoint: StrPath | None, tighten: bool, data: object) -> Path | None:
    if checkpoint is None:
        if tighten:
            raise ValueError("tighten=True goes on from a stored run; give its checkpoint")
        return None
    path = _checks.path("checkpoint", checkpoint)
    if path.exists() and isinstance(data, str | os.PathLike) and path.samefile(data):
        raise ValueError("data and checkpoint are one file; give the new run a file of its own")
    return path


def _pool(simulate: object, executor: object, count: int | None, is_timed: bool) -> Workers | None:
    if executor is not None and count is not None:
        raise ValueError("give executor or workers, not both")
    if executor is not None:
        return workers_of(executor)
    if count is not None and _checks.whole("workers", count, 1) > 1:
        # Each replication of a command is a process already.
        return Threads(int(count)) if isinstance(simulate, Command) else Processes(int(count))
    # Only a simulator on another thread can be left behind when it hangs.
    return Threads(1) if is_timed else None


def _origin(simulate: object, crn: bool) -> Header:
    """Return what a checkpoint says of how its replications were made."""
    origin: Header = {}
    if isinstance(simulate, Command):
        origin["commands"] = [simulate.line]
    if crn is True:
        origin["seeding"] = "command" if isinstance(simulate, Command) else "rng"
    return origin


def _job(simulate: Callable[..., object], run: Run, vectorized: bool, retries: int) -> Job:
    """Check that the simulator suits the run, and return what the workers need to run it."""
    setting = run.setting
    if retries:
        run.require_replaceable()
    if isinstance(simulate, Command):
        if vectorized:
            raise ValueError("a Command runs one replication at a time; leave out vectorized")
        simulate.check(setting)
    else:
        require_arguments(simulate, setting, vectorized)
    return Job(
        simulate=simulate,
        seed=run.streams,
        k=setting.room_for_seeds,
        crn=setting.crn,
        vectorized=vectorized,
        retries=retries,
        programs=Programs(),
        source=source_of(simulate),
        steady_state=setting.steady_state,
    )


def _checkpoint(path: Path, run: Run, tighten: bool, runs_ahead: bool) -> Checkpoint:
    """Return the run's checkpoint, which begins with the earlier data if the file is new."""
    replay = functools.partial(as_it_ran, run) if tighten else None
    return Checkpoint(path, run.identity, as_new_checkpoint(run), replay, runs_ahead)


def _resume(run: Run, checkpoint: Checkpoint) -> None:
    if checkpoint.commands:
        run.origin["commands"] = checkpoint.commands
    run.responses.names = checkpoint.responses
    restore(run, checkpoint.contents)
    if run.setting.listing is not None:
        count_every_result(run)
    run.feed_in_hand()
