"""How `analyze` shows its decision: as text, JSON or CSV, with any plot and report."""

import argparse
import sys

import pandas as pd

from bayesrs import plots
from bayesrs.cli.figures import figure, write_report
from bayesrs.cli.output import choice_in, print_paragraph, print_table, reworded, to_csv, to_json
from bayesrs.criteria.delta import BoundDelta, stored_delta
from bayesrs.diagnostics.findings import as_table
from bayesrs.evidence.proof import lacks_bounds
from bayesrs.evidence.wording import aim_of, direction
from bayesrs.plots.fronts import draw_pareto
from bayesrs.plots.shown import Shown
from bayesrs.report.case import of_data
from bayesrs.results import tabulating
from bayesrs.results.decision import Decision
from bayesrs.results.next_replications import advice
from bayesrs.tables.samples import Reading


def show(
    decision: Decision, reading: Reading, delta: BoundDelta, options: argparse.Namespace
) -> None:
    """Write the files that the options ask for, and print the decision in their format."""
    output_name = _output_name(decision, options)
    if options.plot:
        with figure(options.plot, panels=1) as (ax,):
            if decision.is_pareto:
                draw_pareto(Shown.of(decision.fitted()).with_decision(decision), ax=ax)
            else:
                plots.intervals(decision.fitted(), delta, units=output_name, ax=ax)
    if options.report:
        write_report(of_data(decision.fitted(), decision, output_name), options)
    if options.format == "json":
        print(to_json(_document(decision, reading, delta, options)))
    else:
        _print_text(decision, reading, options)


def _output_name(decision: Decision, options: argparse.Namespace) -> str | None:
    typed = options.objective[-1] if options.objective else options.value
    return decision.setting.objective or typed


def _verdict(decision: Decision) -> str:
    """Return the verdict, followed by any advice and any gain over the control."""
    parts = [decision.verdict()]
    if not decision.is_settled:
        parts.append(advice(decision, listed_by="--format json"))
    parts.append(decision.gain_in_words())
    return " ".join(parts).strip()


def _table_by_rank(decision: Decision) -> pd.DataFrame:
    return tabulating.headed(decision.table, decision.setting).rename_axis("name")


def _table_as_read(decision: Decision) -> pd.DataFrame:
    """Return the table with the alternatives in the data's own order, for a program to read."""
    return _table_by_rank(decision).reindex(decision.setting.designs).rename_axis("name")


def _print_text(decision: Decision, reading: Reading, options: argparse.Namespace) -> None:
    # All is worked out first, so that a warning does not land within the text.
    verdict = _verdict(decision)
    is_csv = options.format == "csv"
    table = _table_as_read(decision) if is_csv else _table_by_rank(decision)
    proved = decision.proved()
    assumptions = decision.fitted().analysis.model.assumptions()

    # In CSV only the table goes to standard output.
    prose = sys.stderr if is_csv else sys.stdout
    print_paragraph(verdict, prose)
    print_paragraph(f"{_aim(decision, reading, options)}.", prose)
    if is_csv:
        print(to_csv(table), end="")
    else:
        print_table(table)
    print_paragraph(f"Assumes {assumptions}; lower and upper are 95% limits.", prose)
    print_paragraph(proved, prose)
    print_paragraph(f"Read as: {'; '.join(reading.notes)}.", prose)


def _aim(decision: Decision, reading: Reading, options: argparse.Namespace) -> str:
    """Return which way is better and, unless the user said so, why that was assumed."""
    setting = decision.setting
    if decision.is_pareto or not setting.is_of_means:
        aim = aim_of(setting)
    else:
        aim = f"{setting.goal.capitalize()}imising: {direction(setting.goal).lower()}"
    if options.minimize or options.maximize or isinstance(setting.question.objective, dict):
        return aim
    return (
        f"{aim}, as the file implies" if reading.goal else f"{aim}. If it is not, give --minimize"
    )


def _document(
    decision: Decision, reading: Reading, delta: BoundDelta, options: argparse.Namespace
) -> dict[str, object]:
    posterior = decision.fitted()
    setting = decision.setting
    chosen = list(posterior.names[decision.chosen])

    gap = None
    proved_confidence = None
    if chosen and not decision.voids_proof and not decision.is_pareto:
        gap = decision.gap
        if decision.criterion.top == 1 and not lacks_bounds(setting, [options.bounds]):
            proved_confidence = posterior.guaranteed_confidence(
                delta, of=chosen[0], bounds=options.bounds
            )

    plan = decision.next_replications
    to_run = {} if plan is None else plan[plan > 0]
    doubts = as_table(decision.findings, setting.names)
    doubts["remedy"] = doubts["remedy"].map(reworded)
    return {
        **choice_in(decision, chosen),
        "pgs": decision.pgs,
        "delta": stored_delta(delta),
        "confidence": decision.confidence,
        "needed_pgs": decision.needed,
        "confident": decision.is_settled,
        "goal": posterior.goal,
        "verdict": _verdict(decision),
        "guaranteed_gap": gap,
        "guaranteed_confidence": proved_confidence,
        "proved": decision.proved(),
        "next": [{"name": name, "replications": count} for name, count in to_run.items()],
        "chance": None if plan is None else plan.attrs.get("chance"),
        "assumes": posterior.analysis.model.assumptions(),
        "doubts": doubts.to_dict("records"),
        "read": reading.notes,
        "alternatives": _table_as_read(decision).reset_index().to_dict("records"),
    }
