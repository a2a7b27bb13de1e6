"""Writing results so that names stay text and numbers stay valid."""

import contextlib
import ctypes
import io
import json
import math
import os
import re
import sys
import textwrap
from collections.abc import Iterator
from typing import Any, TextIO

import pandas as pd

from bayesrs import _checks, _display
from bayesrs.results.decision import Decision

_ROWS = 12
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
    r'fit batch_means\(data, warm_up="auto"\)': "give --batch-means --warm-up auto",
    "replication=,": "--replication,",
    ', or the PGS with method="bonferroni"': "",
    ", or give a KnownVariance prior if it is truly constant": "",
    r",? (or )?give an? (NormalWishart|proper) prior( or known variances)?": "",
}


def reworded(advice: str) -> str:
    for pattern, wording in _REWORDED.items():
        advice = re.sub(pattern, wording, advice)
    return advice


@contextlib.contextmanager
def stdout_to_ourselves() -> Iterator[TextIO]:
    """Standard output, while all that a model, its libraries and its children print is an error."""
    sys.stdout.flush()
    with contextlib.ExitStack() as stack:
        own, saved = sys.stdout, os.dup(1)
        stack.callback(os.close, saved)
        if isinstance(own, io.TextIOWrapper) and own is sys.__stdout__:
            options: Any = {"encoding": own.encoding, "errors": own.errors, "closefd": False}
            own = stack.enter_context(open(saved, "w", **options))
        os.dup2(2, 1)
        stack.callback(os.dup2, saved, 1)
        stack.callback(sys.stdout.flush)
        if os.name == "posix":
            stack.callback(ctypes.CDLL(None).fflush, None)
        with contextlib.redirect_stdout(sys.stderr):
            yield own


def print_paragraph(text: str, file: TextIO | None = None) -> None:
    print(
        textwrap.fill(_checks.printable(text), 90, break_on_hyphens=False, break_long_words=False),
        file=file,
    )


def print_table(table: pd.DataFrame) -> None:
    print(f"\n{_display.as_text(table, _ROWS)}\n")


def to_csv(table: pd.DataFrame) -> str:
    """CSV in which a name that a spreadsheet would run as a formula is led by an apostrophe.

    Control characters are spelled out, as it may well be shown in a terminal.
    """

    def as_text(cell: Any) -> str:
        return "'" * bool(_FORMULA.match(str(cell))) + _checks.printable(cell)

    words = table.select_dtypes(exclude=["number", "bool"])
    table = table.copy()
    table[words.columns] = words.map(as_text, na_action="ignore")
    return table.rename(index=as_text, columns=as_text).to_csv(lineterminator="\n")


def choice_in(decision: Decision, chosen: list[Any]) -> dict[str, Any]:
    """The entries of a JSON document that say what to take."""
    is_pareto, post = decision.criterion.objective_count > 1, decision.posterior
    entries = {"selected": None if is_pareto else next(iter(chosen), None), "top": chosen}
    entries |= {"pareto": chosen} if is_pareto else {}
    if (gain := decision.gain) is not None:
        each = (own.reset_index().to_dict("records") if is_pareto else own for own in gain)
        entries["gain"] = dict(zip(gain._fields, each, strict=True))
    if post and decision.setting.scenarios:
        means = post.by_scenario.rename(columns=str).to_dict("records")
        entries["by_scenario"] = [
            {"name": n, "means": own} for n, own in zip(post.names, means, strict=True)
        ]
    return entries


def to_json(document: Any) -> str:
    """Strict JSON: a number that is not finite becomes null."""

    def plain(item: Any) -> Any:
        item = _checks.plain(item)
        if isinstance(item, dict):
            return {key: plain(value) for key, value in item.items()}
        if isinstance(item, list | tuple):
            return [plain(value) for value in item]
        return None if isinstance(item, float) and not math.isfinite(item) else item

    return json.dumps(plain(document), indent=2, allow_nan=False, default=str)
