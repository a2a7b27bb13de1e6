"""How `select` and `tell` show a selection: as text, JSON or CSV, with any report and plot."""

import argparse
import math
import sys
from pathlib import Path
from typing import TextIO

import pandas as pd

from bayesrs import _checks, plots
from bayesrs.cli.figures import figure, write_report
from bayesrs.cli.output import choice_in, print_paragraph, print_table, reworded, to_csv, to_json
from bayesrs.data.caveats import TooFewReplicationsError
from bayesrs.evidence.wording import rounded_up
from bayesrs.report.case import of_selection
from bayesrs.running.selection import Selection

PLOTTED = "the intervals, the PGS and the allocation"
"""What --plot draws, for the help."""


def show(result: Selection, options: argparse.Namespace, title: str, out: TextIO) -> None:
    """Print the result in the format of the options, and write the files that they ask for."""
    try:
        table = result.summary()
        pgs = result.pgs
    except TooFewReplicationsError:
        table = result.conclusion.brief_table()
        pgs = math.nan
    table = table.rename_axis("name")
    if options.format == "csv":
        print(to_csv(table), end="", file=out)
        print_paragraph(result.guarantee, sys.stderr)
    elif options.format == "json":
        print(to_json(_document(result, table, pgs)), file=out)
    else:
        _print_text(result, table, pgs, title)
    if options.report:
        write_report(of_selection(result), options)
    if options.plot:
        _write_plot(result, options.plot)


def _chosen_names(result: Selection, table: pd.DataFrame) -> list[object]:
    # The chosen come first in the table.
    return list(table.index[: len(result.top)])


def _set_aside_names(result: Selection) -> pd.Index:
    return result.conclusion.run.setting.as_listed.designs[result.conclusion.set_aside]


def _document(result: Selection, table: pd.DataFrame, pgs: float) -> dict[str, object]:
    responses = []
    if not math.isnan(pgs):
        responses = result.responses.reset_index(names="alternative").to_dict("records")
    return {
        **choice_in(result.conclusion.decision, _chosen_names(result, table)),
        "index": result.index,
        **_of_space(result),
        **_of_steady_state(result),
        "pgs": pgs,
        "guaranteed_gap": result.guaranteed_gap,
        "total": result.total,
        "reused": result.reused,
        "unused": result.unused,
        "cost": result.cost,
        "status": result.status,
        "guarantee": result.conclusion.guarantee,
        "alternatives": table.reset_index().to_dict("records"),
        "responses": responses,
        "set_aside": [str(name) for name in _set_aside_names(result)],
        "failures": result.failures.to_dict("records"),
    }


def _of_space(result: Selection) -> dict[str, object]:
    """A space has no list in which to look the selection up, so its levels are given."""
    return {} if result.conclusion.run.setting.listing is None else {"designs": result.top}


def _of_steady_state(result: Selection) -> dict[str, object]:
    if result.pilot is None:
        return {}
    return {
        "warm_up": result.warm_up,
        "run_length": result.run_length,
        "pilot": result.pilot.reset_index(names="alternative").to_dict("records"),
    }


def _print_text(result: Selection, table: pd.DataFrame, pgs: float, title: str) -> None:
    conclusion = result.conclusion
    decision = conclusion.decision
    figures = _key_figures(result, table, pgs)
    print_paragraph(f"{decision.headline()} {conclusion.run.direction()}.")
    listing = conclusion.run.setting.listing
    among = f"{len(table):,} alternatives" if listing is None else listing.given.in_words
    print_paragraph(f"{title}: {among}, delta = {decision.criterion.delta:g}")
    print()
    for heading, text in figures.items():
        print(f"{heading + ':':<15}{_checks.printable(text)}")
    print_table(table.rename_axis("alternative"))
    if len(result.top) > 1 and result.pareto is None:
        print_paragraph("In the table, pgs and pcs compare each alternative with the very best.")

    paragraphs = [result.guarantee]
    if not conclusion.is_early:
        paragraphs.append(decision.gain_in_words())
    paragraphs += [reworded(tip) for tip in conclusion.tips()]
    for paragraph in paragraphs:
        if paragraph:
            print_paragraph(paragraph)


def _key_figures(result: Selection, table: pd.DataFrame, pgs: float) -> dict[str, str]:
    """Return the lines above the table, by their headings."""
    run = result.conclusion.run
    decision = result.conclusion.decision
    figures = {
        "Selected": "; ".join(map(str, _chosen_names(result, table))) or "none",
        "PGS": "none yet" if math.isnan(pgs) else f"{pgs:.4f}",
    }
    # A classical procedure has a guarantee of its own, which this other proof would only blur.
    if result.index is not None and (run.bound.keeps_proof or decision.rests_on_posterior):
        figures["Proved gap"] = _proved_gap(result)
    figures["Replications"] = f"{result.total:,}"
    if result.reused:
        figures["From the data"] = f"{result.reused:,}"
    if result.unused:
        figures["Not used"] = f"{result.unused:,}"
    if len(result.failures):
        first_line, _, _ = result.failures["error"].iloc[0].partition("\n")
        if first_line:
            figures["Failed"] = f"{len(result.failures):,}; the first {first_line}"
    if run.setting.question.costs is not None:
        figures["Cost"] = f"{result.cost:,.6g}"
    elif run.lengths is not None:
        figures["Simulated"] = f"a length of {result.cost:,}"
    figures["Status"] = result.status
    return figures


def _proved_gap(result: Selection) -> str:
    if result.conclusion.decision.voids_proof:
        return "none, for the doubts below"
    gap = result.guaranteed_gap
    return "none yet" if math.isinf(gap) else f"{rounded_up(gap):g}"


def _write_plot(result: Selection, path: Path) -> None:
    if result.conclusion.is_early:
        _checks.warn("the run ended within its first stage, so there is nothing to plot")
        return
    with figure(path, panels=3) as (top, middle, bottom):
        is_search = result.conclusion.run.setting.listing is not None and result.pareto is None
        if is_search:
            plots.effects(result, ax=top)
            plots.progress(result, ax=bottom)
        else:
            (plots.intervals if result.pareto is None else plots.pareto)(result, ax=top)
            plots.allocation(result, ax=bottom)
        plots.history(result, ax=middle)
