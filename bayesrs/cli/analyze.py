"""`bayesrs analyze`: from a table of replications to a decision."""

import argparse
import shlex
import sys
import warnings
from typing import Any

from bayesrs import _checks, plots
from bayesrs.cli.figures import add_output_options, figure, write_report
from bayesrs.cli.models import add_grid_option
from bayesrs.cli.options import (
    add_bounds_option,
    add_command,
    add_goal_options,
    add_prior_option,
    constraints_of,
    delta_or_share,
)
from bayesrs.cli.output import print_paragraph, print_table, reworded, to_csv, to_json
from bayesrs.criteria.delta import checked_delta, stored_delta
from bayesrs.data.alternatives import grid
from bayesrs.data.caveats import AssumptionWarning, warn_of
from bayesrs.diagnostics.findings import as_table
from bayesrs.evidence.wording import direction
from bayesrs.report.case import of_data
from bayesrs.results.decision import Decision
from bayesrs.results.fit import fit
from bayesrs.results.posterior import Posterior
from bayesrs.tables.options import LAYOUTS
from bayesrs.tables.reader import read
from bayesrs.tables.samples import Reading

_READING = "by replication layout sheet header_row delimiter decimal encoding step n skip_missing"


def register(commands: Any) -> None:
    summary = "say which alternative to take, and how sure that is, from a table of replications"
    example = "results.csv --delta 1 --minimize --value Cost"
    parser = add_command(commands, "analyze", run, summary, example)
    add = parser.add_argument
    formats = "CSV or other text, .xlsx, JSON, Parquet or a checkpoint; - for standard input"
    add("file", metavar="FILE", nargs="+", help=formats)
    shortfall = "largest acceptable shortfall from the best, or a share of it such as 2%%"
    add("--delta", type=delta_or_share, required=True, help=shortfall)
    add("--confidence", type=float, default=0.95, help="PGS that you want (default: 0.95)")
    either = parser.add_mutually_exclusive_group().add_argument
    either("--minimize", action="store_true", help="smaller is better")
    either("--maximize", action="store_true", help="larger is better (the default)")
    add("--crn", action="store_true", help="like-numbered replications share random numbers")
    add_goal_options(parser)
    add_prior_option(parser)
    add_grid_option(parser, "with --prior gp, every design to consider, whether run or not")
    add_bounds_option(parser)
    add_output_options(parser, "the intervals")
    add = parser.add_argument_group(
        "reading the file (needed only where it is ambiguous)"
    ).add_argument
    add(
        "--by", metavar="COL", nargs="+", action="extend", help="columns that name the alternatives"
    )
    add("--value", metavar="COL", help="the output's column")
    add("--replication", metavar="COL", help="the column that numbers the replications")
    layouts = "a column per alternative, a row per replication, a row per alternative, or means"
    add("--layout", choices=LAYOUTS, help=layouts)
    add("--step", metavar="COL", help="the column of time steps; only a run's last counts")
    add("--n", type=int, help="each alternative's replications, for a summary that does not say")
    add("--skip-missing", action="store_true", help="leave out failed cells; that can bias")
    add("--sheet", help="a workbook's sheet, by name or number")
    add("--header-row", metavar="N", type=int, help="the row that names the columns; 0 for none")
    add("--delimiter", metavar="CHAR", help="what separates cells: one character, or 'tab'")
    add("--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark: . or ,")
    add("--encoding", help="the text encoding, such as cp1251")


def _read(options: argparse.Namespace) -> tuple[Reading, str | None, Any]:
    """With the objective, if it is named, and the constraints."""
    if None not in (options.value, options.objective) and options.value != options.objective:
        raise ValueError("--value and --objective both name the output; give one")
    objective, constraints = options.objective or options.value, constraints_of(options, None)
    if constraints and objective is None:
        raise ValueError("with --require, give --objective, the response to optimise")
    value = [objective, *constraints] if constraints else objective
    reading_options = {name: getattr(options, name) for name in _READING.split()}
    try:
        reading = read(options.file, value=value, **reading_options)
    except ValueError as error:
        # The reader knows every response as a value.
        flags = dict.fromkeys(constraints or (), "--require") | {options.objective: "--objective"}
        for name, flag in flags.items():
            given = f"{shlex.quote(str(name))} must"
            error.args = (str(error).replace(f"--value {given}", f"{flag} {given}"),)
        raise
    if reading.constraints and options.objective is options.value is None:
        return reading, reading.objective, reading.constraints
    return reading, objective if constraints else None, constraints


def _fitted(options: argparse.Namespace) -> tuple[Reading, Posterior]:
    if options.grid and (options.prior is None or len(dict(options.grid)) < len(options.grid)):
        raise ValueError("--grid needs --prior gp to predict the designs, and each factor once")
    designs = options.grid and grid(**dict(options.grid))
    options.by = options.by or (options.grid and list(dict(options.grid)))
    reading, objective, constraints = _read(options)
    stated = "min" if options.minimize else "max" if options.maximize else None
    # Which doubts matter depends on δ, which `fit` does not know.
    with warnings.catch_warnings(record=True) as caught:
        goal, crn = stated or reading.goal or "max", options.crn or reading.crn
        aims = {"objective": objective, "constraints": constraints, "alternatives": designs}
        posterior = fit(reading, options.prior, goal, crn, **aims)
    for warning in caught:
        if not issubclass(warning.category, AssumptionWarning):
            _checks.warn(str(warning.message), warning.category)
    return reading, posterior


def run(options: argparse.Namespace) -> None:
    delta, top = checked_delta(options.delta), 1 if options.top is None else options.top
    confidence = _checks.probability("confidence", options.confidence)
    reading, posterior = _fitted(options)
    decided = Decision.of_data(posterior, delta, confidence, top, options.bounds)
    warn_of(decided.caveats)
    chosen, more, verdict = list(posterior.names[decided.chosen]), decided.more, decided.verdict()
    table, proved = decided.table.reindex(posterior.names).rename_axis("name"), decided.proved()
    if not decided.is_settled:
        verdict += f" {decided.advice('--format json')}"
    aim = f"{posterior.goal.capitalize()}imising: {direction(posterior.goal).lower()}"
    if not (options.minimize or options.maximize):
        aim += ", as in the run" if reading.goal else ". If it is not, give --minimize"
    units = options.objective or options.value
    if options.plot:
        with figure(options.plot) as ax:
            plots.intervals(posterior, delta, units=units, ax=ax)
    if options.report:
        write_report(of_data(posterior, decided, units), options)

    model = posterior._require_model()
    if options.format == "json":
        wanted = {} if more is None else more[more > 0]
        doubts = as_table(decided.findings, posterior.names)
        provable = len(chosen) == top == 1 and not decided.voids_proof
        document = {
            "selected": next(iter(chosen), None),
            "top": chosen,
            "pgs": decided.pgs,
            "delta": stored_delta(delta),
            "confidence": confidence,
            "confident": decided.is_settled,
            "goal": posterior.goal,
            "verdict": verdict,
            "guaranteed_gap": decided.gap if chosen and not decided.voids_proof else None,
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
        print_table(decided.table.rename_axis("name"))
    else:
        print(to_csv(table), end="")
    print_paragraph(f"Assumes {model.assumptions()}; lower and upper are 95% limits.", words)
    print_paragraph(proved, words)
    print_paragraph(f"Read as: {'; '.join(reading.notes)}.", words)
