"""What `bayesrs select` simulates: a built-in problem, a Python file, or a program on a grid."""

import argparse
import dataclasses
import importlib.machinery
import sys
import traceback
import types
from collections.abc import Callable, Collection, Mapping
from pathlib import Path

import numpy as np

from bayesrs import problems
from bayesrs.cli.grids import add_grid_option, add_space_option, designs_of
from bayesrs.criteria.limits import Constraint
from bayesrs.data.scenarios import Scenarios
from bayesrs.data.space.space import Space
from bayesrs.data.tails import Tail
from bayesrs.procedures.known import KnownArgument
from bayesrs.procedures.setting import ConstraintsArgument, ControlArgument, ObjectiveArgument
from bayesrs.running.workers.command import Command
from bayesrs.running.workers.simulator import BatchSimulator, Simulator
from bayesrs.steady.settings import SteadyState

PROBLEMS: dict[str, Callable[[], problems.Problem]] = {
    "inventory": problems.inventory,
    "inventory-grid": problems.inventory_grid,
    "flow-line": problems.flow_line,
    "clinic": problems.clinic,
}
_MODULE = "bayesrs_model"


@dataclasses.dataclass(frozen=True, kw_only=True)
class Designs:
    """The designs to compare, with whatever their model says of the question.

    The options add to that question, or replace parts of it.

    Attributes:
        goal: The model's own goal, or else that of the options.
        source: The model's file or problem, in which --costs may name something.
    """

    alternatives: Collection[object] | Space
    goal: str
    delta: float | str | None = None
    objective: ObjectiveArgument = None
    constraints: ConstraintsArgument = None
    scenarios: Scenarios | None = None
    known: KnownArgument = None
    control: ControlArgument = None
    source: types.ModuleType | problems.Problem | None = None


@dataclasses.dataclass(frozen=True, kw_only=True)
class SimulationModel(Designs):
    """Designs with the simulator that runs them, and perhaps a vectorised form of that."""

    simulate: Simulator
    simulate_batch: BatchSimulator | None = None
    steady_state: SteadyState | None = None


def add_model_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "model",
        metavar="MODEL",
        nargs="?",
        help=f"{', '.join(PROBLEMS)}, or a Python file that defines simulate(alternative, rng) and "
        "alternatives, and optionally goal, delta, objective, constraints, known, control, "
        "scenarios, steady_state and simulate_batch(alternatives, rngs)",
    )
    add(
        "--command",
        metavar="TEMPLATE",
        help="in place of MODEL, a program whose last line is a number or a JSON object, as in "
        "'./sim --staff {staff} --seed {seed}'",
    )
    add_grid_option(parser, "the factors and their levels, for a command or in place of a MODEL's")
    add_space_option(parser)
    add("--command-timeout", metavar="TIME", help="most time for one run of the command")


def default_goal(options: argparse.Namespace) -> str:
    """Return the goal for designs whose model states none."""
    return "min" if options.minimize else "max"


def model_of(options: argparse.Namespace) -> SimulationModel:
    """Return the model that the options of `add_model_options` describe."""
    if options.model is None and options.command is None:
        raise ValueError("give a MODEL or --command")
    if options.model is not None and options.command is not None:
        raise ValueError("give a MODEL or --command, not both")
    designs = designs_of(options)
    if options.command is not None:
        if designs is None:
            raise ValueError("--command needs --grid or --space, as in --grid staff=2,3,4")
        return SimulationModel(
            simulate=Command(options.command, options.command_timeout),
            alternatives=designs,
            goal=default_goal(options),
        )
    if options.command_timeout:
        raise ValueError("--command-timeout is for --command")
    return model_named(options.model, default_goal(options), designs)


def model_named(
    name: str, goal: str, designs: Collection[object] | Space | None = None
) -> SimulationModel:
    """Return a built-in problem, or the model in a file, which has this goal if it states none.

    Any `designs` take the place of the file's alternatives.
    """
    if name in PROBLEMS and designs is not None:
        raise ValueError(f"{name} has its own designs, so leave out --grid and --space")
    if name in PROBLEMS:
        return _model_of_problem(PROBLEMS[name]())
    path = Path(name)
    if not path.is_file():
        raise ValueError(
            f"MODEL must be {', '.join(PROBLEMS)} or a Python file; there is no file {name!r}"
        )
    module = _run_file(path)
    if designs is not None:
        vars(module)["alternatives"] = designs
    missing = [name for name in ("simulate", "alternatives") if name not in vars(module)]
    if missing:
        raise ValueError(
            f"{path} does not define {' or '.join(missing)}; it needs simulate(alternative, rng), "
            "and a list, dict or space called alternatives unless you give --grid or --space"
        )
    return _model_of_module(module, goal)


def _model_of_problem(problem: problems.Problem) -> SimulationModel:
    return SimulationModel(
        simulate=problem.simulate,
        simulate_batch=problem.simulate_batch,
        alternatives=problem.alternatives,
        goal=problem.goal,
        delta=problem.delta,
        objective=problem.objective,
        constraints=problem.constraints,
        source=problem,
    )


def _model_of_module(module: types.ModuleType, goal: str) -> SimulationModel:
    """Read the names that the help for MODEL lists.

    A file may use some of them for something else, such as a function of its own. Those count only
    if they are of the kind that `select` takes.
    """
    names = vars(module)
    objective = names.get("objective")
    constraints = names.get("constraints")
    scenarios = names.get("scenarios")
    known = names.get("known")
    control = names.get("control")
    steady_state = names.get("steady_state")
    if steady_state is True:
        steady_state = SteadyState()
    is_objective = isinstance(objective, str | Tail) or _is_mapping_to(objective, str)
    return SimulationModel(
        simulate=module.simulate,
        simulate_batch=names.get("simulate_batch"),
        alternatives=module.alternatives,
        goal=names.get("goal", goal),
        delta=names.get("delta"),
        objective=objective if is_objective else None,
        constraints=constraints if _is_mapping_to(constraints, Constraint) else None,
        scenarios=scenarios if isinstance(scenarios, Scenarios) else None,
        known=known if _is_mapping_to(known, Callable) else None,  # type: ignore[arg-type]
        control=None if callable(control) or isinstance(control, types.ModuleType) else control,
        steady_state=steady_state if isinstance(steady_state, SteadyState) else None,
        source=module,
    )


def _is_mapping_to(mapping: object, kind: type) -> bool:
    """Return whether this is a mapping whose values, or the items in them, are of this kind."""
    if not isinstance(mapping, Mapping):
        return False
    return all(isinstance(item, kind) for value in mapping.values() for item in np.ravel(value))


def _run_file(path: Path) -> types.ModuleType:
    """Run the file, and return what it has defined."""
    import cloudpickle

    resolved = path.resolve()
    module = types.ModuleType(_MODULE)
    module.__file__ = str(resolved)
    sys.modules[_MODULE] = module
    # Like a script, the model's file may import the files beside it.
    sys.path.insert(0, str(resolved.parent))
    try:
        importlib.machinery.SourceFileLoader(_MODULE, str(resolved)).exec_module(module)
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [frame.lineno for frame in frames if frame.filename == str(resolved)]
        where = f"{path}, line {lines[-1]}" if lines else path
        raise ValueError(f"{where}: {type(error).__name__}: {error}") from None
    # Worker processes cannot import a module that has no importable name.
    cloudpickle.register_pickle_by_value(module)
    return module
