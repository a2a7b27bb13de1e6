"""The kinds of experiment, each of which can make any range of its runs."""

import abc
import copy
import dataclasses
import functools
import math
import threading
from concurrent.futures import CancelledError
from typing import Any

import jax
import numpy as np
import pandas as pd

from bayesrs.criteria.comparisons import NOTHING
from bayesrs.frequentist import known, truth
from bayesrs.frequentist.compiled_run import (
    RunInputs,
    RunRecord,
    SharedInputs,
    batch_of_outputs,
    run_many,
)
from bayesrs.frequentist.instances import Instance, Instances
from bayesrs.frequentist.simulated import Simulated, SimulatedSpace
from bayesrs.models.choosing import chance_of
from bayesrs.models.scenarios import of_designs
from bayesrs.numerics.arrays import Floats
from bayesrs.numerics.compilation import Program, program
from bayesrs.numerics.random_numbers import key_words
from bayesrs.procedures.protocol import (
    Procedure,
    ProcedureSettings,
    chosen_of,
    criterion_of,
)
from bayesrs.procedures.setting import Setting
from bayesrs.procedures.stepping import Status
from bayesrs.running import so_far
from bayesrs.running.driver import Driver
from bayesrs.running.host_stepper import HostStepper
from bayesrs.running.progress import Progress
from bayesrs.running.run import Run
from bayesrs.running.spending import spent
from bayesrs.running.stepper import Batch, Stepper
from bayesrs.running.workers.checking import require_arguments
from bayesrs.running.workers.simulator import Job

_MOST_RUNS_PER_CHUNK = 512
_MOST_VALUES_PER_CHUNK = 2**18

Records = RunRecord[np.ndarray]


@dataclasses.dataclass(frozen=True)
class Experiment(abc.ABC):
    """An Experiment is a procedure, bound to instances on which it can be run any number of times.

    Attributes:
        procedure: The procedure as the user gave it.
        bound: That procedure, bound to the setting.
        limit: The most that one run may spend.
    """

    procedure: ProcedureSettings
    bound: Procedure
    instances: Instances | Simulated | SimulatedSpace
    setting: Setting
    seed: int
    limit: float

    @abc.abstractmethod
    def prepare(self) -> None:
        """Do the compiling that all chunks share. Otherwise the first chunk does it."""

    @abc.abstractmethod
    def run(self, runs: range) -> pd.DataFrame:
        """Return the table of these runs, of which there are at most `most_runs_per_chunk`."""

    @property
    def most_runs_per_chunk(self) -> int:
        """The largest size of a chunk, which bounds the memory."""
        k = self.setting.k
        values_per_run = k * k if self.instances.correlated else k
        return max(1, min(_MOST_RUNS_PER_CHUNK, _MOST_VALUES_PER_CHUNK // values_per_run))

    @functools.cached_property
    def called_off(self) -> threading.Event:
        """An event that ends the runs of a real simulator on this process's threads."""
        return threading.Event()

    def __getstate__(self) -> dict[str, object]:
        """Leave out the cached properties, which cannot be sent to another process."""
        field_names = {field.name for field in dataclasses.fields(self)}
        return {name: value for name, value in vars(self).copy().items() if name in field_names}

    @property
    def budget(self) -> float | None:
        """The limit, as a `Run` takes it."""
        return None if math.isinf(self.limit) else self.limit

    def seed_of(self, run: int) -> int:
        """Return the number that all of a run's randomness follows from."""
        (word,) = np.random.SeedSequence(self.seed, spawn_key=(run,)).generate_state(1, np.uint64)
        return int(word) >> 1


@dataclasses.dataclass(frozen=True)
class _OnList(Experiment):
    """This experiment's runs all have the setting's list of alternatives."""

    @abc.abstractmethod
    def _records_and_values(self, runs: range, seeds: list[int]) -> tuple[Records, Floats]:
        """Make these runs, and return their records and the designs' true values in each."""

    def run(self, runs: range) -> pd.DataFrame:
        seeds = [self.seed_of(run) for run in runs]
        records, true_values = self._records_and_values(runs, seeds)
        if (records.status == Status.STALLED).any():
            raise ValueError(self.bound.stalled())
        for index in np.unique(records.selected):
            # This refuses an index that no alternative has.
            chosen_of(index, self.setting)

        selected = records.selected.reshape(len(runs), -1)
        as_listed = np.where(selected == NOTHING, NOTHING, self.setting.design_positions[selected])
        first_selected = as_listed[:, 0]
        criterion = self.setting.criterion_with(self.procedure.delta, top=selected.shape[1])
        ending = np.where(records.status == Status.FINISHED, self.bound.ending, "budget")
        true_objectives = true_values if true_values.ndim == 2 else true_values[..., 0]
        columns = {
            "selected": first_selected,
            **criterion.judge_runs(selected, true_values),
            "total": records.total,
            "posterior_pgs": records.posterior_pgs,
            "status": np.where(first_selected == NOTHING, "infeasible", ending),
            "true_spread": true_objectives.std(axis=1, ddof=1),
            "estimated_spread": records.estimated_spread,
            "seed": seeds,
        }
        if records.selected.ndim > 1:
            columns["top"] = [tuple(row[row != NOTHING].tolist()) for row in as_listed]
        if self.setting.costs is not None or self.setting.steady_state:
            columns["cost"] = records.cost
        return pd.DataFrame(columns, index=pd.Index(runs, name="run"))


@dataclasses.dataclass(frozen=True)
class _OfNoiseLaw(_OnList):
    """This experiment draws its outputs from a noise law."""

    instances: Instances

    def inputs(self, run: int, seed: int) -> RunInputs:
        """Return one run's instance and random numbers, given `seed_of(run)`."""
        setting = self.setting
        # The first words of this seed's own sequence are the procedure's key.
        rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(0,)))
        streams = rng.bit_generator.random_raw(setting.as_listed.k)[setting.positions]
        instance = self.instances.draw(run, rng, setting.sign)
        if setting.known:
            instance = known.completed(instance, self.instances.responses, setting)
        elif self.instances.responses:
            instance = self._with_asked_responses(instance)
        is_paired = setting.crn and self.instances.correlated
        if not is_paired and not setting.others:
            instance = instance._replace(correlation_root=None)
        return RunInputs(instance, streams, key_words(seed))

    def _with_asked_responses(self, instance: Instance) -> Instance:
        """Return the instance with just the responses that the procedure is shown, in order."""
        columns = [self.instances.responses.index(name) for name in self.setting.columns]
        asked = columns if self.setting.others else columns[0]
        return jax.tree.map(lambda field: field[:, asked], instance)


@dataclasses.dataclass(frozen=True)
class CompiledExperiment(_OfNoiseLaw):
    """This experiment makes whole runs in compiled code."""

    def prepare(self) -> None:
        _ = self._program

    @functools.cached_property
    def _program(self) -> Program:
        example = self._stacked_inputs(range(1), [self.seed_of(0)])
        in_rounds = self.bound.model(self.setting).is_in_rounds(self.setting)
        return program(run_many, self._shared_inputs(), example, 1, crn=in_rounds, one_thread=True)

    def _records_and_values(self, runs: range, seeds: list[int]) -> tuple[Records, Floats]:
        count = len(runs)
        inputs = self._stacked_inputs(runs, seeds)
        padded = self._program(*jax.tree.leaves((self._shared_inputs(), inputs, count)))
        records = jax.tree.map(lambda column: np.asarray(column)[:count], padded)
        values = truth.values_of_instances(inputs.instance, self.instances.noise, self.setting)
        return records, values[:count]

    def _shared_inputs(self) -> SharedInputs:
        setting = self.setting
        return SharedInputs(
            procedure=self.bound,
            model=self.bound.model(setting) if setting.is_of_means else None,
            criterion=criterion_of(self.procedure, setting),
            noise=self.instances.noise,
            signs=setting.signs,
            limit=self.limit,
            costs=setting.costs,
        )

    def _stacked_inputs(self, runs: range, seeds: list[int]) -> RunInputs:
        """Return the inputs of these runs, repeated until they fill the largest chunk.

        Every chunk then has one shape, so one compilation serves all and gives the same bits.
        """

        def stacked(*rows: np.ndarray) -> np.ndarray:
            return np.resize(np.stack(rows), (self.most_runs_per_chunk, *rows[0].shape))

        inputs = [self.inputs(run, seed) for run, seed in zip(runs, seeds, strict=True)]
        return jax.tree.map(stacked, *inputs)


@dataclasses.dataclass(frozen=True)
class HostExperiment(_OfNoiseLaw):
    """This experiment's procedure runs in NumPy, so only the outputs are made in compiled code."""

    def prepare(self) -> None:
        _ = self._stepper_to_restart

    @functools.cached_property
    def _stepper_to_restart(self) -> Stepper:
        return HostStepper(self.procedure, self.setting, seed=0, budget=self.limit)

    def _records_and_values(self, runs: range, seeds: list[int]) -> tuple[Records, Floats]:
        each_inputs = [self.inputs(run, seed) for run, seed in zip(runs, seeds, strict=True)]
        records = _stacked(list(map(self._run, each_inputs, seeds)))
        instances = _stacked([inputs.instance for inputs in each_inputs])
        return records, truth.values_of_instances(instances, self.instances.noise, self.setting)

    def _run(self, inputs: RunInputs, seed: int) -> RunRecord[object]:
        stepper = copy.copy(self._stepper_to_restart)
        stepper.restart(seed)
        k = self.setting.k
        n = np.zeros(k, np.int64)
        sums = np.zeros(k)
        while not stepper.done:
            if self.called_off.is_set():
                raise CancelledError
            owners, values = batch_of_outputs(self.instances.noise, inputs, n, stepper.request)
            n += stepper.request
            sums += np.bincount(owners, values.reshape(owners.size, -1)[:, 0], minlength=k)
            stepper.feed(Batch(owners.tolist(), values))

        look = stepper.last_look()
        criterion = criterion_of(self.procedure, self.setting)
        pgs = look.value
        if self.bound.quantity != "pgs" and look.belief is not None:
            belief = of_designs(look.belief, self.setting.across)
            pgs = chance_of(belief, criterion.good_event(criterion.padded(look.chosen)))
        return RunRecord(
            selected=criterion.padded(look.chosen).squeeze(),
            total=stepper.total,
            cost=float(stepper.spent),
            status=stepper.status,
            posterior_pgs=pgs,
            estimated_spread=(sums / n).std(ddof=1) if n.all() else np.nan,
        )


def _stacked(trees: list[Any]) -> Any:
    """Return one tree whose arrays have a first axis for these trees."""
    return jax.tree.map(lambda *values: np.array(values), *trees)


@dataclasses.dataclass(frozen=True)
class SimulatorExperiment(_OnList):
    """This experiment calls a real simulator, so each run is made as `select` would make it.

    Attributes:
        true_values: The value of each design, with larger better.
    """

    instances: Simulated
    true_values: Floats

    def prepare(self) -> None:
        _ = self._run_to_restart

    @functools.cached_property
    def _run_to_restart(self) -> Run:
        return self._new_run(seed=0)

    def _new_run(self, seed: int) -> Run:
        return Run(
            alternatives=self.instances.alternatives.given,
            procedure=self.procedure,
            goal=self.setting.goal,
            seed=seed,
            budget=self.budget,
            crn=self.setting.crn,
            question=self.setting.question,
        )

    def _records_and_values(self, runs: range, seeds: list[int]) -> tuple[Records, Floats]:
        records = _stacked([self._select(seed) for seed in seeds])
        return records, np.array([self.true_values] * len(runs))

    def _select(self, seed: int) -> RunRecord[object]:
        # A pilot changes a run's designs and costs, so a run that has one cannot be restarted.
        is_steady = self.setting.steady_state is not None
        run = self._new_run(seed) if is_steady else self._run_to_restart.restarted(seed)
        finish_run(run, self.instances, self.called_off)
        look = run.stepper.last_look()
        moments = run.ledger.moments()
        # The run may have set designs aside that the experiment's list has.
        positions = run.setting.design_positions[look.chosen]
        chosen = self.setting.design_positions.searchsorted(positions).tolist()
        criterion = run.criterion(look.chosen)
        if criterion.objective_count > 1:
            # A Pareto set has a place for every design of that list.
            criterion = criterion_of(self.procedure, self.setting)
        return RunRecord(
            selected=criterion.padded(chosen).squeeze(),
            total=len(run.ledger),
            cost=spent(run),
            status=run.stepper.status,
            posterior_pgs=so_far.rough_pgs(run, look),
            estimated_spread=moments.mean.std(ddof=1) if moments.n.all() else np.nan,
        )


def finish_run(
    run: Run, simulator: Simulated | SimulatedSpace, called_off: threading.Event
) -> None:
    """Take a run to its end on a real simulator, unless the experiment is called off."""
    require_arguments(simulator.simulate, run.setting, simulator.vectorized)
    job = Job(
        simulate=simulator.simulate,
        seed=run.seed,
        k=run.setting.room_for_seeds,
        crn=run.setting.crn,
        vectorized=simulator.vectorized,
        steady_state=run.setting.steady_state,
    )
    no_bar = Progress(False, "")
    Driver(run, job, pool=None, progress=no_bar, is_over=called_off.is_set).finish()
    if called_off.is_set():
        raise CancelledError
    if run.batch and not run.first_stage_done():
        raise ValueError("the budget does not cover the pilot and the first stage; raise it")
