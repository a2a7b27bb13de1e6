"""Writing results so that names stay text and numbers stay valid."""

import contextlib
import io
import json
import math
import os
import re
import sys
import textwrap
from collections.abc import Iterator
from typing import TextIO

import pandas as pd

from bayesrs import _checks, _display
from bayesrs.results.decision import Decision

_MOST_ROWS = 12
_LINE_WIDTH = 90
_STDOUT = 1
_STDERR = 2
# A spreadsheet runs a cell that begins like this, which a plain number with a sign does not.
_FORMULA = re.compile(r"\s*(?:[=@]|[-+](?![\d.]+$))|[\t\r\n]")
# The library's advice names its arguments; the command has flags, and takes only one prior.
_REWORDED = {
    r"Bayesian\(prior=GaussianProcess\(\)\)|prior=GaussianProcess\(\)": "--prior gp",
    r"as in objective=\{.*?\}": "as in --objective cost:min --objective wait:min",
    r"(own units), as in \{.*\}": r"\1, as in --delta cost=50,wait=0.2",
    r"\b(objective|of)=": "--objective",
    r"needs bounds=\(low, high\)": "needs --bounds LOW HIGH",
    "as scenario=, or a dict .*": "as --scenario",
    "use crn=False": "leave out --crn",
    "crn=True": "--crn",
    "steady_state=True": "--steady-state",
    r"SteadyState\(length=\.\.\.\)": "--length",
    r"SteadyState\(warm_up=\.\.\., length=\.\.\.\)": "--warm-up and --length",
    r"SteadyState\(time=\.\.\.\)|\btime=": "--time-column",
    "tallies=": "--tallies",
    "tighten=True": "--tighten",
    "as data=": "as --data",
    # A file's JSON means nothing to someone who typed options.
    r"(is from a run with other \w+) \([\[{].*\)\. Repeat the call": r"\1. Repeat the command",
    r"stood for .*[\[{].*; give the new": "stood for something else in the data; give the new",
    "leave out data": "leave out --data",
    r"use correct\(\)": "give --correct",
    r"\bwarm_up=(\d+) and batch_size=": r"--warm-up \1 and --batch-size ",
    r"retries=(\d+)": r"--retries is \1",
    "give bounds": "give --bounds",
    r"use Guaranteed\(delta, bounds=\(low, high\)\)": "prove a gap with --bounds LOW HIGH",
    r"fit batch_means\(data\)": "give --batch-means",
    "replication=,": "--replication,",
    ', or the PGS with method="bonferroni"': "",
    ", or give a KnownVariance prior if it is truly constant": "",
    r",? (or )?give an? (NormalWishart|proper) prior( or known variances)?": "",
}


def reworded(advice: str) -> str:
    """Return the library's advice in the terms of the command line."""
    for pattern, wording in _REWORDED.items():
        advice = re.sub(pattern, wording, advice)
    return advice


@contextlib.contextmanager
def stdout_to_ourselves() -> Iterator[TextIO]:
    """Yield standard output, and meanwhile send all other printing to standard error.

    That includes what a model's compiled libraries and child processes print. A C library may keep
    its text until the process ends, so their file descriptor is never given back.
    """
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout is sys.__stdout__:
        sys.stdout.flush()
        sys.stdout = os.fdopen(
            os.dup(_STDOUT), "w", encoding=sys.stdout.encoding, errors=sys.stdout.errors
        )
        os.dup2(_STDERR, _STDOUT)
    ours = sys.stdout
    with contextlib.redirect_stdout(sys.stderr):
        yield ours


def print_paragraph(text: str, file: TextIO | None = None) -> None:
    """Print wrapped text, with its control characters spelled out."""
    printable = _checks.printable(text)
    lines = textwrap.fill(printable, _LINE_WIDTH, break_on_hyphens=False, break_long_words=False)
    print(lines, file=file)


def print_table(table: pd.DataFrame) -> None:
    print(f"\n{_display.as_text(table, _MOST_ROWS)}\n")


def to_csv(table: pd.DataFrame) -> str:
    """Return CSV in which every name and word stays text."""
    words = table.select_dtypes(exclude=["number", "bool"])
    table = table.copy()
    table[words.columns] = words.map(_cell_as_text, na_action="ignore")
    table = table.rename(index=_cell_as_text, columns=_cell_as_text)
    return table.to_csv(lineterminator="\n")


def _cell_as_text(cell: object) -> str:
    """Return a cell's text, led by an apostrophe if a spreadsheet would run it as a formula.

    Control characters are spelled out, as CSV may well be shown in a terminal.
    """
    text = _checks.printable(cell)
    return f"'{text}" if _FORMULA.match(str(cell)) else text


def choice_in(decision: Decision, chosen: list[object]) -> dict[str, object]:
    """Return the entries of a JSON document that say what to take. `chosen` holds the names."""
    entries: dict[str, object] = {
        "selected": chosen[0] if chosen and not decision.is_pareto else None,
        "top": chosen,
    }
    if decision.is_pareto:
        entries["pareto"] = chosen
    gain = decision.gain
    if gain is not None:
        entries["gain"] = {
            "estimate": _number_or_records(gain.estimate),
            "lower": _number_or_records(gain.lower),
            "upper": _number_or_records(gain.upper),
        }
    posterior = decision.posterior
    if posterior is not None and decision.setting.scenarios:
        rows = posterior.by_scenario.rename(columns=str).to_dict("records")
        entries["by_scenario"] = [
            {"name": name, "means": means}
            for name, means in zip(posterior.names, rows, strict=True)
        ]
    return entries


def _number_or_records(value: float | pd.DataFrame) -> object:
    return value if isinstance(value, float) else value.reset_index().to_dict("records")


def to_json(document: object) -> str:
    """Return strict JSON, in which a number that is not finite becomes null."""
    return json.dumps(_json_value(document), indent=2, allow_nan=False, default=str)


def _json_value(item: object) -> object:
    item = _checks.plain(item)
    if isinstance(item, dict):
        return {key: _json_value(value) for key, value in item.items()}
    if isinstance(item, list | tuple):
        return [_json_value(value) for value in item]
    if isinstance(item, float) and not math.isfinite(item):
        return None
    return item
