"""A finding that the data break the model, and the ways in which findings are shown."""

from collections.abc import Iterable
from typing import NamedTuple

import pandas as pd

from bayesrs import _checks
from bayesrs.data.caveats import AssumptionWarning, Caveat
from bayesrs.data.problem import SelectionProblem

# These are the kinds of finding, as a table of them shows them.
AUTOCORRELATION = "autocorrelation"
CHANGE = "change"
DRIFT = "drift"
OUTLIER = "outlier"
PAIRING = "pairing"
RARE = "rare events"
REPEATS = "repeats"
SKEW = "skew"
SURFACE = "surface"
THIN = "thin tail"

FALSE_ALARM = 0.002
"""The chance that one test, over all alternatives, finds something in clean data."""

_SURFACE_REMEDY = (
    "the surface is not smooth there, and may hide more; "
    "look for a factor that is missing, or run every design without this prior"
)


class Finding(NamedTuple):
    """A Finding is a sign that one alternative's outputs break the model.

    Attributes:
        position: The alternative's index.
        kind: One of the kinds above.
        text: What was found, as a sentence without its subject, which is the alternative.
        remedy: What the user can do about it.
        widening: The factor by which the standard error may be too small; zero if it does no harm.
        matters: Whether it could change the decision.
        enough: If the finding is that there are too few replications, how many would be enough.
    """

    position: int
    kind: str
    text: str
    remedy: str
    widening: float
    matters: bool = False
    enough: int = 0


def in_response(text: str, problem: SelectionProblem, column: int) -> str:
    """Return a finding's text, with the name of its response if there are several."""
    return f"(in {problem.columns[column]!r}) {text}" if problem.others else text


def surprising(
    surprises: Iterable[tuple[int, int, float]], problem: SelectionProblem
) -> list[Finding]:
    """Return a finding for each mean that surprised a surface; see `BoundModel.surprises`."""
    findings = []
    for position, column, sds in surprises:
        text = f"is {sds:.1f} sds better than the other designs predict"
        text = in_response(text, problem, column)
        findings.append(Finding(int(position), SURFACE, text, _SURFACE_REMEDY, widening=0.0))
    return findings


def as_table(findings: list[Finding], names: pd.Index) -> pd.DataFrame:
    """Return a table with a row for each finding."""
    rows = [
        (names[finding.position], finding.kind, _sentence(finding, names), finding.remedy)
        for finding in findings
    ]
    return pd.DataFrame(rows, columns=["alternative", "kind", "finding", "remedy"])


def as_caveats(findings: list[Finding], names: pd.Index) -> list[Caveat]:
    """Return a caveat for each kind of finding that matters."""
    with_outlier = {finding.position for finding in findings if finding.kind == OUTLIER}
    by_kind: dict[str, list[Finding]] = {}
    for finding in findings:
        # An outlier makes a skew, with the same remedy.
        is_echo = finding.kind == SKEW and finding.position in with_outlier
        if finding.matters and not is_echo:
            by_kind.setdefault(finding.kind, []).append(finding)

    caveats: list[Caveat] = []
    for first, *others in by_kind.values():
        text = _sentence(first, names)
        if others:
            other_names = names[[finding.position for finding in others]]
            text += f" (likewise {_checks.listed(other_names, 3)})"
        clause = f"also, {text}" if caveats else f"it is in doubt because {text}"
        caveats.append(Caveat(AssumptionWarning, f"{text}. Remedy: {first.remedy}", clause))
    return caveats


def _sentence(finding: Finding, names: pd.Index) -> str:
    name = _checks.plain(names[finding.position])
    subject = f"alternative {name!r}" if isinstance(name, int | float) else repr(name)
    return f"{subject} {finding.text}"
