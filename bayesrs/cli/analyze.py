"""`bayesrs analyze`: from a table of replications to a decision."""

import argparse
import dataclasses
import sys
import warnings
from typing import Any, cast

from bayesrs import _checks, plots
from bayesrs.cli.figures import add_output_options, figure, write_report
from bayesrs.cli.models import add_grid_option, grid_of
from bayesrs.cli.options import (
    add_bounds_option,
    add_command,
    add_goal_options,
    add_prior_option,
    batch,
    constraints_of,
    delta_or_share,
    objective_of,
    pairs_in,
    scenarios_of,
)
from bayesrs.cli.output import choice_in, print_paragraph, print_table, reworded, to_csv, to_json
from bayesrs.cli.reading import add_reading_options, reading_options
from bayesrs.criteria.aims import Aims
from bayesrs.criteria.delta import checked_delta, stored_delta
from bayesrs.data.caveats import AssumptionWarning, warn_of
from bayesrs.diagnostics.findings import as_table
from bayesrs.evidence.proof import lacks_bounds
from bayesrs.evidence.wording import aim_of, direction
from bayesrs.plots.shown import Shown
from bayesrs.report.case import of_data
from bayesrs.results import tabulating
from bayesrs.results.decision import Decision
from bayesrs.results.fit import fit
from bayesrs.results.posterior import Posterior
from bayesrs.tables.batch_means import batch_means
from bayesrs.tables.reader import Opened, as_reading, opened
from bayesrs.tables.samples import Reading

_AIMS = "objective", "constraints", "control", "scenarios"


def register(commands: Any) -> None:
    summary = "say which alternative to take, and how sure that is, from a table of replications"
    example = "results.csv --delta 1 --minimize --value Cost"
    parser = add_command(commands, "analyze", run, summary, example)
    add = parser.add_argument
    formats = "CSV or other text, a workbook, JSON, Parquet or a checkpoint; - for standard input"
    add("file", metavar="FILE", nargs="+", help=formats)
    shortfall = "largest acceptable shortfall from the best, or a share of it such as 2%%"
    add("--delta", type=delta_or_share, required=True, help=shortfall)
    add("--confidence", type=float, default=0.95, help="PGS that you want (default: 0.95)")
    rules = "what is sure enough (default: cautious, or exact with --prior)"
    add("--stopping", choices=("cautious", "exact"), help=rules)
    either = parser.add_mutually_exclusive_group().add_argument
    either("--minimize", action="store_true", help="smaller is better")
    either("--maximize", action="store_true", help="larger is better (the default)")
    add("--crn", action="store_true", help="like-numbered replications share random numbers")
    add_goal_options(parser, "the column of scenarios; or NAME=VALUE,... for one headed scenario")
    add_prior_option(parser)
    add_grid_option(parser, "with --prior gp, every design to consider, whether run or not")
    add_bounds_option(parser)
    add_output_options(parser, "the intervals")
    add = parser.add_argument_group("one long run of each alternative").add_argument
    add("--batch-means", action="store_true", help="its rows are in time order; compare batches")
    add("--warm-up", metavar="N", type=batch, help="observations to delete from its start, or auto")
    add("--batch-size", metavar="N", type=int, help="observations in a batch (default: chosen)")
    add_reading_options(parser, "the file")


def _in_batches(options: argparse.Namespace, tables: Opened, value: Any) -> Reading:
    series = as_reading(tables, series=True, value=value)
    means = batch_means(series, options.warm_up or 0, options.batch_size)
    batches = as_reading(means, wanted=value if isinstance(value, list) else ())
    return dataclasses.replace(
        series, replications=batches.replications, notes=series.notes + batches.notes
    )


def _read(options: argparse.Namespace) -> tuple[Reading, dict[str, Any]]:
    """With the keywords of `fit` that say what is asked."""
    named = pairs_in(options.scenario) if "=" in (options.scenario or "") else None
    given = reading_options(options) | {"scenario": "scenario" if named else options.scenario}
    tables = opened(options.file, **given)
    stored = tables.tables[0].run
    objective, constraints = objective_of(options, options.value), constraints_of(options, None)
    if options.objective is options.value is None and stored.get("objective"):
        objective = objective_of(options, stored["objective"])
        constraints = constraints_of(options, stored.get("constraints"))
    elif constraints and not (options.objective or options.value):
        raise ValueError("with --require, give --objective, the response to optimise")
    responses = Aims.of("max", objective, constraints, None).responses
    if options.value is not None and responses[0] != options.value:
        raise ValueError("--value and --objective both name the output; give one")
    is_long_run = options.batch_means or options.batch_size or options.warm_up is not None
    try:
        value = responses if responses[1:] or constraints else next(iter(responses), None)
        reading = (
            _in_batches(options, tables, value) if is_long_run else as_reading(tables, value=value)
        )
    except ValueError as error:
        # The reader knows every response as a value.
        flags = dict.fromkeys(responses * bool(options.objective), "--objective")
        flags |= {name: "--require" for name in constraints or () if name != responses[0]}
        for name, flag in flags.items():
            text = f"{_checks.typed([str(name)])} must"
            error.args = (str(error).replace(f"--value {text}", f"{flag} {text}"),)
        raise
    if isinstance(objective, str) and not constraints:
        objective = None
    control = reading.control if options.control is None else options.control
    scenarios = scenarios_of(options, named or reading.scenarios)
    return reading, dict(zip(_AIMS, (objective, constraints, control, scenarios), strict=True))


def _fitted(options: argparse.Namespace) -> tuple[Reading, Posterior]:
    if options.grid and options.prior is None:
        raise ValueError("--grid needs --prior gp to predict the designs, and each factor once")
    designs = options.grid and grid_of(options)
    options.by = options.by or (options.grid and list(dict(options.grid)))
    reading, aims = _read(options)
    stated = "min" if options.minimize else "max" if options.maximize else None
    # Which doubts matter depends on δ, which `fit` does not know.
    with warnings.catch_warnings(record=True) as caught:
        goal, crn = stated or reading.goal or "max", options.crn or reading.crn
        posterior = fit(reading, options.prior, goal, crn, alternatives=designs, **aims)
    for warning in caught:
        if not issubclass(warning.category, AssumptionWarning):
            _checks.warn(str(warning.message), warning.category)
    return reading, posterior


def run(options: argparse.Namespace) -> None:
    delta, top = checked_delta(options.delta), 1 if options.top is None else options.top
    confidence = _checks.probability("confidence", options.confidence)
    reading, posterior = _fitted(options)
    decided = Decision.of_data(posterior, delta, confidence, top, options.bounds, options.stopping)
    warn_of(decided.caveats)
    chosen, more, verdict = list(posterior.names[decided.chosen]), decided.more, decided.verdict()
    ordered, proved = (
        tabulating.headed(decided.table, posterior.analysis.setting).rename_axis("name"),
        decided.proved(),
    )
    table, setting = ordered.reindex(posterior.names).rename_axis("name"), decided.setting
    if not decided.is_settled:
        verdict += f" {decided.advice('--format json')}"
    aim = f"{posterior.goal.capitalize()}imising: {direction(posterior.goal).lower()}"
    is_pareto = setting.criterion.objective_count > 1
    if is_pareto or not setting.is_of_means:
        aim = aim_of(setting)
    if not (options.minimize or options.maximize or isinstance(setting.question.objective, dict)):
        aim += ", as in the run" if reading.goal else ". If it is not, give --minimize"
    units = setting.objective or (options.objective or [options.value])[-1]
    verdict = f"{verdict} {decided.gain_in_words()}".strip()
    if options.plot:
        with figure(options.plot) as ax:
            if is_pareto:
                plots.pareto(cast(Any, Shown.of(posterior).deciding(decided)), ax=ax)
            else:
                plots.intervals(posterior, delta, units=units, ax=ax)
    if options.report:
        write_report(of_data(posterior, decided, units), options)

    model = posterior.analysis.model
    if options.format == "json":
        wanted = {} if more is None else more[more > 0]
        doubts = as_table(decided.findings, setting.names)
        has_gap = chosen and not (decided.voids_proof or is_pareto)
        provable = has_gap and top == 1 and not lacks_bounds(setting, [options.bounds])
        document = {
            **choice_in(decided, chosen),
            "pgs": decided.pgs,
            "delta": stored_delta(delta),
            "confidence": confidence,
            "needed_pgs": decided.needed,
            "confident": decided.is_settled,
            "goal": posterior.goal,
            "verdict": verdict,
            "guaranteed_gap": decided.gap if has_gap else None,
            "guaranteed_confidence": (
                posterior.guaranteed_confidence(delta, chosen[0], bounds=options.bounds)
                if provable
                else None
            ),
            "proved": proved,
            "next": [{"name": name, "replications": n} for name, n in wanted.items()],
            "chance": None if more is None else more.attrs.get("chance"),
            "assumes": model.assumptions(),
            "doubts": doubts.assign(remedy=doubts["remedy"].map(reworded)).to_dict("records"),
            "read": reading.notes,
            "alternatives": table.reset_index().to_dict("records"),
        }
        print(to_json(document))
        return
    # In CSV only the table goes to standard output.
    words = sys.stdout if options.format == "table" else sys.stderr
    print_paragraph(verdict, words)
    print_paragraph(f"{aim}.", words)
    if options.format == "table":
        print_table(ordered)
    else:
        print(to_csv(table), end="")
    print_paragraph(f"Assumes {model.assumptions()}; lower and upper are 95% limits.", words)
    print_paragraph(proved, words)
    print_paragraph(f"Read as: {'; '.join(reading.notes)}.", words)
