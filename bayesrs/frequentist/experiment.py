"""An experiment's checked arguments, and any range of its runs."""

import dataclasses
import functools
import threading
from concurrent.futures import CancelledError
from typing import Any

import jax
import numpy as np
import pandas as pd

from bayesrs import _checks
from bayesrs.criteria.comparisons import NOTHING
from bayesrs.data.alternatives import Alternatives
from bayesrs.data.scenarios import Scenarios
from bayesrs.frequentist import truth
from bayesrs.frequentist.compiled_run import RunInputs, RunRecord, Terms, run_many
from bayesrs.frequentist.instances import Instance, Instances, Simulated, checked_instances
from bayesrs.frequentist.noise import Bernoulli
from bayesrs.models.model import Model
from bayesrs.models.prior import Prior
from bayesrs.numerics.compilation import program
from bayesrs.numerics.random_numbers import key_words
from bayesrs.procedures.protocol import Procedure, bound_to, chosen_of, criterion_of, prior_of
from bayesrs.procedures.setting import Question, Setting
from bayesrs.procedures.stepping import Status, spending_limit
from bayesrs.running import so_far
from bayesrs.running.driver import Driver
from bayesrs.running.progress import Progress
from bayesrs.running.run import Run
from bayesrs.running.workers.dispatch import Here
from bayesrs.running.workers.simulator import Job

# A compiled run cannot be interrupted, so it always has some limit.
DEFAULT_BUDGET = 10_000_000
_MOST_RUNS_PER_CHUNK, _MOST_VALUES_PER_CHUNK = 512, 2**18


@dataclasses.dataclass(frozen=True)
class Experiment:
    given: Procedure
    procedure: Procedure
    """Its copy for the setting."""
    instances: Instances | Simulated
    setting: Setting
    seed: int
    limit: Any

    @classmethod
    def of(
        cls,
        procedure: Any,
        instances: Any,
        seed: Any,
        budget: Any,
        goal: str | None = None,
        crn: bool | None = None,
        question: Question | None = None,
    ) -> "Experiment":
        instances = checked_instances(instances)
        question = question or Question()
        names = instances.names
        if isinstance(question.scenarios, Scenarios):
            instances, names = truth.in_cells(instances, question.scenarios)
        alternatives = Alternatives(list(names), names, [])
        if isinstance(instances, Simulated):
            if goal not in (None, instances.goal):
                raise ValueError(f"goal={goal!r} contradicts the simulator's, {instances.goal!r}")
            goal, alternatives = instances.goal, instances.alternatives
            question = question._replace(objective=question.objective or instances.objective)
            if question.constraints is None:
                question = question._replace(constraints=instances.constraints)
        goal = "max" if goal is None else goal
        setting = Setting.of(alternatives, goal, crn is not None and crn, question)
        instances = truth.for_setting(instances, setting)
        if crn is None:
            prior = prior_of(procedure)
            paired = isinstance(prior, Prior | Model) and prior.paired
            crn = instances.correlated or (paired and not setting.others)
        binary = isinstance(instances, Instances) and isinstance(instances.noise, Bernoulli)
        setting = dataclasses.replace(setting, crn=bool(crn), binary=binary)
        bound = bound_to(procedure, setting)
        for column in range(len(setting.columns) * isinstance(instances, Instances)):
            if reason := bound.model(setting).of_column(column).objection(1.0 if binary else 0.5):
                raise ValueError(
                    f"{reason}; use noise='bernoulli', or your own simulator in Simulated"
                )
        limit = spending_limit(bound, setting, budget, DEFAULT_BUDGET)
        return cls(procedure, bound, instances, setting, _checks.whole("seed", seed, 0), limit)

    def _shown(self, by_response: Any) -> Any:
        """From an array with a column for each response, what the procedure is shown of it."""
        if not (responses := list(self.instances.responses)):
            return by_response
        columns = list(map(responses.index, self.setting.columns))
        return by_response[:, columns if self.setting.others else columns[0]]

    @property
    def capacity(self) -> int:
        """The most runs in one chunk, which bounds the memory."""
        values = self.setting.k ** (2 if self.instances.correlated else 1)
        return max(1, min(_MOST_RUNS_PER_CHUNK, _MOST_VALUES_PER_CHUNK // values))

    def seed_of(self, run: int) -> int:
        """All of a run's randomness follows from this number."""
        word = np.random.SeedSequence(self.seed, spawn_key=(run,)).generate_state(1, np.uint64)
        return int(word[0]) >> 1

    def inputs(self, run: int, seed: int) -> RunInputs:
        assert isinstance(self.instances, Instances)
        # The first words of this seed's own sequence are the procedure's key.
        rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(0,)))
        streams = rng.bit_generator.random_raw(self.setting.k)
        instance = self.instances.draw(run, rng, self.setting.sign)
        if self.instances.responses:
            instance = Instance(*map(self._shown, instance))
        paired = self.setting.crn and self.instances.correlated
        instance = instance if paired or self.setting.others else instance._replace(mixing=None)
        return RunInputs(instance, streams, key_words(seed))

    def run(self, runs: range) -> pd.DataFrame:
        """The table of these runs, at most `capacity` of them."""
        seeds = [self.seed_of(run) for run in runs]
        if isinstance(self.instances, Simulated):
            rows = [self._select(self.instances, seed) for seed in seeds]
            records = RunRecord(*map(np.array, zip(*rows, strict=True)))
            means = np.array([self.instances.means] * len(runs))
        else:
            inputs = self._stacked(runs, seeds)
            padded = self.compiled(*jax.tree.leaves(self._arguments(inputs, len(runs))))
            records = RunRecord(*(np.asarray(column)[: len(runs)] for column in padded))
            means = truth.true_values(inputs.instance, self.instances.noise, self.setting)
        if (records.status == Status.STALLED).any():
            raise ValueError(self.procedure.stalled())
        setting, first = self.setting, records.selected.reshape(len(runs), -1)[:, 0]
        for index in np.unique(records.selected):
            chosen_of(index, setting)
        means, selected = means[: len(runs)], records.selected.reshape(len(runs), -1)
        criterion = setting.criterion_with(self.given.delta, selected.shape[1])
        ended = np.where(records.status == Status.FINISHED, self.procedure.ending, "budget")
        columns = {
            "selected": first,
            **criterion.judge_runs(selected, means),
            "total": records.total,
            "posterior_pgs": records.posterior_pgs,
            "status": np.where(first == NOTHING, "infeasible", ended),
            "true_spread": means.reshape(*means.shape[:2], -1)[..., 0].std(axis=1, ddof=1),
            "estimated_spread": records.estimated_spread,
            "seed": seeds,
        }
        if records.selected.ndim > 1:
            columns["top"] = [tuple(row[row != NOTHING].tolist()) for row in selected]
        if setting.costs is not None:
            columns["cost"] = records.cost
        return pd.DataFrame(columns, index=pd.Index(runs, name="run"))

    def _stacked(self, runs: range, seeds: list[int]) -> RunInputs:
        """Every chunk has one shape, so one compilation serves all and gives the same bits."""
        return jax.tree.map(
            lambda *rows: np.resize(np.stack(rows), (self.capacity, *rows[0].shape)),
            *map(self.inputs, runs, seeds),
        )

    def _arguments(self, inputs: RunInputs, count: int) -> tuple:
        assert isinstance(self.instances, Instances)
        procedure, setting = self.procedure, self.setting
        model, criterion = procedure.model(setting), criterion_of(self.given, setting)
        asked = procedure, model if setting.is_of_means else None, criterion, self.instances.noise
        return Terms(*asked, setting.signs, self.limit, setting.costs), inputs, count

    @functools.cached_property
    def compiled(self) -> Any:
        """What every chunk shares: the compiled loop, or for a real simulator a run to restart."""
        setting = self.setting
        if isinstance(self.instances, Simulated):
            alternatives = self.instances.alternatives.given
            return Run(
                alternatives, self.given, setting.goal, 0, self.limit, setting.crn, setting.question
            )
        arguments = self._arguments(self._stacked(range(1), [self.seed_of(0)]), 1)
        in_rounds = self.procedure.model(setting).is_in_rounds(setting)
        return program(run_many, *arguments, crn=in_rounds, one_thread=True)

    @functools.cached_property
    def called_off(self) -> threading.Event:
        """Ends the runs of a real simulator on this process's threads."""
        return threading.Event()

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}

    def _select(self, real: Simulated, seed: int) -> RunRecord:
        run, setting = self.compiled.restarted(seed), self.setting
        job = Job(real.simulate, seed, setting.k, setting.crn, real.vectorized)
        here, quiet = Here(job, list(setting.alternatives)), Progress(False, "")
        Driver(run, here, quiet, is_over=self.called_off.is_set).finish()
        if run.batch:
            raise CancelledError
        chosen = run.stepper.last_look().chosen
        moments = run.ledger.moments()
        spread = moments.mean.std(ddof=1) if moments.n.all() else np.nan
        selected = run.criterion(chosen).padded(chosen).squeeze()
        used = len(run.ledger), run.stepper.spent
        return RunRecord(selected, *used, run.stepper.status, so_far.rough_pgs(run, chosen), spread)
