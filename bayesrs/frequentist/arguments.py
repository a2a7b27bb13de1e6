"""From the arguments of `evaluate` to the experiment that they describe."""

import dataclasses
import math

import pandas as pd

from bayesrs import _checks
from bayesrs.data.alternatives import Alternatives
from bayesrs.data.scenarios import Scenarios
from bayesrs.frequentist import known, truth
from bayesrs.frequentist.experiment import (
    CompiledExperiment,
    Experiment,
    HostExperiment,
    SimulatorExperiment,
)
from bayesrs.frequentist.instances import Instances
from bayesrs.frequentist.noise import Bernoulli
from bayesrs.frequentist.on_space import SpaceExperiment
from bayesrs.frequentist.simulated import Simulated, SimulatedSpace, checked_instances
from bayesrs.models.model import Model
from bayesrs.models.prior import Prior
from bayesrs.procedures.protocol import (
    Procedure,
    ProcedureSettings,
    bound_to,
    checked_procedure,
    prior_of,
)
from bayesrs.procedures.setting import Question, Setting
from bayesrs.procedures.space_setting import setting_of_space
from bayesrs.procedures.stepping import NO_LIMIT, spending_limit

# A compiled run cannot be interrupted, so it always has some limit.
DEFAULT_BUDGET = 10_000_000


def checked_experiment(
    procedure: ProcedureSettings,
    instances: object,
    *,
    seed: object,
    budget: object = None,
    goal: str | None = None,
    crn: bool | None = None,
    question: Question | None = None,
) -> Experiment:
    """Check the arguments of `evaluate`, and return the experiment that they describe."""
    question = question or Question()
    if isinstance(instances, SimulatedSpace):
        question = _question_of_simulator(instances, goal, question)
        return _on_space(procedure, instances, seed, budget, crn or False, question)
    checked = checked_instances(instances)
    if isinstance(checked, Simulated):
        question = _question_of_simulator(checked, goal, question)
        setting = Setting.of(
            checked.alternatives, checked.goal, False if crn is None else crn, question
        )
        true_values = truth.values_of_simulator(checked, setting)
    else:
        if question.steady_state:
            raise ValueError("steady_state needs a real simulator; use Simulated or SimulatedSpace")
        names = checked.names
        question = known.evaluated(question, checked)
        if isinstance(question.scenarios, Scenarios):
            checked, names = truth.in_cells(checked, question.scenarios)
        setting = _setting_of_instances(checked, names, goal, crn, question)
    if crn is None and _wants_crn(procedure, checked, setting):
        setting = dataclasses.replace(setting, crn=True)

    bound = bound_to(procedure, setting)
    if isinstance(checked, Instances):
        _require_suited_noise(bound, setting)
    limit = _limit(bound, setting, budget, default=DEFAULT_BUDGET)
    seed = _checks.whole("seed", seed, 0)
    if isinstance(checked, Simulated):
        return SimulatorExperiment(
            procedure, bound, checked, setting, seed=seed, limit=limit, true_values=true_values
        )
    kind = HostExperiment if procedure.runs_on_host else CompiledExperiment
    return kind(procedure, bound, checked, setting, seed=seed, limit=limit)


def _on_space(
    procedure: ProcedureSettings,
    simulated: SimulatedSpace,
    seed: object,
    budget: object,
    crn: bool,
    question: Question,
) -> Experiment:
    seed = _checks.whole("seed", seed, 0)
    procedure = checked_procedure(procedure).for_space()
    setting = setting_of_space(simulated.space, simulated.goal, crn, question, seed)
    bound = bound_to(procedure, setting)
    limit = _limit(bound, setting, budget, default=NO_LIMIT)
    return SpaceExperiment(procedure, bound, simulated, setting, seed, limit)


def _limit(bound: Procedure, setting: Setting, budget: object, default: int) -> float:
    """In steady state the budget is a length, which each run checks for itself."""
    if setting.steady_state is None:
        return spending_limit(bound, setting, budget, default=default)
    return math.inf if budget is None else _checks.positive("budget", budget)


def _question_of_simulator(
    simulated: Simulated | SimulatedSpace, goal: str | None, question: Question
) -> Question:
    """Return the question, with the simulator's own objective and constraints as defaults."""
    if goal not in (None, simulated.goal):
        raise ValueError(f"goal={goal!r} contradicts the simulator's, {simulated.goal!r}")
    if not question.objective:
        question = question._replace(objective=simulated.objective)
    if question.constraints is None:
        question = question._replace(constraints=simulated.constraints)
    return question


def _setting_of_instances(
    instances: Instances, names: pd.Index, goal: str | None, crn: bool | None, question: Question
) -> Setting:
    designs = Alternatives(objects=list(names), names=names, given=[])
    goal = "max" if goal is None else goal
    crn = False if crn is None else crn
    setting = Setting.of(designs, goal, crn, question)
    truth.require_responses(instances, setting)
    return dataclasses.replace(setting, binary=isinstance(instances.noise, Bernoulli))


def _wants_crn(
    procedure: ProcedureSettings, instances: Instances | Simulated, setting: Setting
) -> bool:
    """Return whether the instances, or the procedure's prior, correlate the alternatives."""
    prior = prior_of(procedure)
    # With several responses, such a prior correlates those instead.
    prior_is_paired = isinstance(prior, Prior | Model) and prior.paired and not setting.others
    return instances.correlated or prior_is_paired


def _require_suited_noise(bound: Procedure, setting: Setting) -> None:
    """Refuse a model that rules out the noise law's outputs, which compiled code cannot check."""
    typical_output = 1.0 if setting.binary else 0.5
    for column in range(len(setting.columns)):
        objection = bound.model(setting).of_column(column).objection(typical_output)
        if objection:
            raise ValueError(
                f"{objection}; use noise='bernoulli', or your own simulator in Simulated"
            )
