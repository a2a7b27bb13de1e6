"""`bayesrs analyze`: from a table of replications to a decision."""

import argparse
import dataclasses
import warnings
from typing import cast

from bayesrs import _checks
from bayesrs.cli.analyze_output import show
from bayesrs.cli.figures import add_output_options
from bayesrs.cli.goals import add_goal_options, constraints_of, objective_of, scenarios_of
from bayesrs.cli.grids import add_grid_option, grid_of
from bayesrs.cli.options import (
    Commands,
    add_bounds_option,
    add_command,
    add_prior_option,
    batch,
    delta_or_share,
    pairs_in,
)
from bayesrs.cli.reading import add_reading_options, reading_options
from bayesrs.criteria.aims import Aims
from bayesrs.criteria.delta import checked_delta
from bayesrs.data.caveats import AssumptionWarning, warn_of
from bayesrs.procedures.setting import ConstraintsArgument, ObjectiveArgument
from bayesrs.results.decision import Decision
from bayesrs.results.fit import fit
from bayesrs.results.posterior import Posterior
from bayesrs.tables.batch_means import batch_means
from bayesrs.tables.reader import Opened, as_reading, opened
from bayesrs.tables.samples import Reading


def register(commands: Commands) -> None:
    parser = add_command(
        commands,
        "analyze",
        run,
        summary="say which alternative to take, and how sure that is, from a table of replications",
        example="results.csv --delta 1 --minimize --value Cost",
    )
    add = parser.add_argument
    add(
        "file",
        metavar="FILE",
        nargs="+",
        help="CSV or other text, a workbook, JSON, Parquet or a checkpoint; - for standard input",
    )
    add(
        "--delta",
        type=delta_or_share,
        required=True,
        help="largest acceptable shortfall from the best, or a share of it such as 2%%",
    )
    add("--confidence", type=float, default=0.95, help="PGS that you want (default: 0.95)")
    add(
        "--stopping",
        choices=("cautious", "exact"),
        help="what is sure enough (default: cautious, or exact with --prior)",
    )
    goals = parser.add_mutually_exclusive_group()
    goals.add_argument("--minimize", action="store_true", help="smaller is better")
    goals.add_argument("--maximize", action="store_true", help="larger is better (the default)")
    add("--crn", action="store_true", help="like-numbered replications share random numbers")
    add_goal_options(
        parser, scenario_help="the column of scenarios; or NAME=VALUE,... for one headed scenario"
    )
    add_prior_option(parser)
    add_grid_option(parser, "with --prior gp, every design to consider, whether run or not")
    add_bounds_option(parser)
    add_output_options(parser, plotted="the intervals")
    _add_long_run_options(parser)
    add_reading_options(parser, "the file")


def _add_long_run_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("one long run of each alternative")
    add = group.add_argument
    add("--batch-means", action="store_true", help="its rows are in time order; compare batches")
    add("--warm-up", metavar="N", type=batch, help="observations to delete first (default: auto)")
    add("--batch-size", metavar="N", type=int, help="observations in a batch (default: chosen)")


def run(options: argparse.Namespace) -> None:
    delta = checked_delta(options.delta)
    confidence = _checks.probability("confidence", options.confidence)
    reading, posterior = _read_and_fit(options)
    decision = Decision.of_data(
        posterior,
        delta=delta,
        confidence=confidence,
        top=1 if options.top is None else options.top,
        bounds=options.bounds,
        stopping=options.stopping,
    )
    warn_of(decision.caveats)
    show(decision, reading, delta, options)


def _read_and_fit(options: argparse.Namespace) -> tuple[Reading, Posterior]:
    if options.grid and options.prior is None:
        raise ValueError("--grid needs --prior gp to predict the designs, and each factor once")
    designs = grid_of(options) if options.grid else None
    has_scenario_values = options.scenario is not None and "=" in options.scenario
    scenario_values = pairs_in(options.scenario) if has_scenario_values else None

    tables = _open(options, scenario_column="scenario" if scenario_values else options.scenario)
    objective, constraints = _objective_and_constraints(options, tables)
    reading = _read(options, tables, objective, constraints)
    if isinstance(objective, str) and not constraints:
        # The name has chosen the one column that was read, and `fit` needs none.
        objective = None
    scenarios = scenarios_of(options, scenario_values or reading.scenarios)

    # Which doubts matter depends on δ, which `fit` does not know, so the decision raises those.
    with warnings.catch_warnings(record=True) as caught:
        posterior = fit(
            reading,
            prior=options.prior,
            goal=_goal(options, reading),
            crn=options.crn or reading.crn,
            alternatives=designs,
            objective=objective,
            constraints=constraints,
            control=reading.control if options.control is None else options.control,
            scenarios=scenarios,
        )
    for warning in caught:
        if not issubclass(warning.category, AssumptionWarning):
            _checks.warn(str(warning.message), warning.category)
    return reading, posterior


def _goal(options: argparse.Namespace, reading: Reading) -> str:
    if options.minimize:
        return "min"
    if options.maximize:
        return "max"
    return reading.goal or "max"


def _open(options: argparse.Namespace, scenario_column: str | None) -> Opened:
    keywords = reading_options(options, with_value=False)
    if options.grid and not options.by:
        keywords["by"] = [factor for factor, _ in options.grid]
    return opened(options.file, **keywords, scenario=scenario_column)


def _objective_and_constraints(
    options: argparse.Namespace, tables: Opened
) -> tuple[ObjectiveArgument, ConstraintsArgument]:
    """Return what the options ask. If they name no output, a stored run's question stands."""
    stored = tables.tables[0].run
    if options.objective is None and options.value is None and stored.get("objective"):
        objective = objective_of(options, default=stored["objective"])
        return objective, constraints_of(
            options, default=cast(ConstraintsArgument, stored.get("constraints"))
        )
    objective = objective_of(options, default=options.value)
    constraints = constraints_of(options, default=None)
    if constraints and not (options.objective or options.value):
        raise ValueError("with --require, give --objective, the response to optimise")
    return objective, constraints


def _read(
    options: argparse.Namespace,
    tables: Opened,
    objective: ObjectiveArgument,
    constraints: ConstraintsArgument,
) -> Reading:
    """Read the responses that the decision rests on."""
    responses = Aims.of("max", objective, constraints, None).responses
    if options.value is not None and responses[0] != options.value:
        raise ValueError("--value and --objective both name the output; give one")
    value: str | list[str] | None = responses
    if len(responses) <= 1 and not constraints:
        value = responses[0] if responses else None
    is_long_run = options.batch_means or options.batch_size or options.warm_up is not None
    try:
        if is_long_run:
            return _in_batches(options, tables, value)
        return as_reading(tables, value=value)
    except ValueError as error:
        error.args = (_with_typed_flags(str(error), options, responses, constraints),)
        raise


def _with_typed_flags(
    message: str,
    options: argparse.Namespace,
    responses: list[str],
    constraints: ConstraintsArgument,
) -> str:
    """Return the reader's error with the option that named each response.

    The reader knows every response as a --value.
    """
    flags = dict.fromkeys(responses, "--objective") if options.objective else {}
    for response in constraints or ():
        if response != responses[0]:
            flags[response] = "--require"
    for response, flag in flags.items():
        typed = _checks.typed([str(response)])
        message = message.replace(f"--value {typed} must", f"{flag} {typed} must")
    return message


def _in_batches(
    options: argparse.Namespace, tables: Opened, value: str | list[str] | None
) -> Reading:
    """Read one long run of each alternative, and return its batch means as the replications."""
    series = as_reading(tables, series=True, value=value)
    warm_up = "auto" if options.warm_up is None else options.warm_up
    means = batch_means(series, warm_up, options.batch_size)
    batches = as_reading(means, wanted=value if isinstance(value, list) else ())
    return dataclasses.replace(
        series, replications=batches.replications, notes=series.notes + batches.notes
    )
