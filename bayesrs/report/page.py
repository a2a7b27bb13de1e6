"""Filling the template, and writing the page."""

from __future__ import annotations

import datetime
import platform
from importlib import metadata
from pathlib import Path
from typing import TYPE_CHECKING

from bayesrs import _checks
from bayesrs._version import __version__
from bayesrs.diagnostics.findings import as_table
from bayesrs.evidence.wording import aim_of
from bayesrs.numerics.compilation import tracing_once
from bayesrs.report import facts, table
from bayesrs.report.case import Case, of_data, of_selection
from bayesrs.report.formats import name_of
from bayesrs.report.limits import relaxations
from bayesrs.report.pictures import pictures
from bayesrs.report.question import question
from bayesrs.results.decision import Decision
from bayesrs.results.posterior import Posterior
from bayesrs.running.selection import Selection

if TYPE_CHECKING:
    import jinja2

SUFFIXES = (".html", ".htm")
_MOST_NOTES = 20
_LONGEST_NOTE = 400


def report_selection(
    result: Selection, path: str | Path, title: str | None, units: str | None
) -> Path:
    """Write the report of a run."""
    return write(of_selection(result), path, title, units)


def report_data(
    posterior: Posterior, decision: Decision, path: str | Path, title: str | None, units: str | None
) -> Path:
    """Write the report of data in hand."""
    return write(of_data(posterior, decision), path, title, units)


@tracing_once()
def write(case: Case, path: str | Path, title: str | None = None, units: str | None = None) -> Path:
    """Write the page of a case, and return its path."""
    path = Path(path)
    if path.suffix.lower() not in SUFFIXES:
        raise ValueError(f"a report's file must end in .html, got {str(path)!r}")
    columns = table.columns(case)
    cells_by_column = [column.cells for column in columns]
    page = _template().render(
        case=case,
        title=title,
        headline=case.decision.headline(),
        relaxations=relaxations(case, units),
        against_today=facts.against_today(case),
        date=datetime.date.today().isoformat(),
        question=question(case, units),
        facts=facts.facts(case, units),
        pictures=pictures(case, units),
        headings=[column.heading for column in columns],
        rows=list(zip(*cells_by_column, strict=True)),
        failures=_abridged(_failures(case)),
        other_findings=_abridged(_harmless_findings(case)),
        next_steps=facts.next_steps(case),
        recipe=_recipe(case),
    )
    path.write_text(page, encoding="utf-8")
    return path


def _template() -> jinja2.Template:
    """Return the template, in which whatever is filled in stays text."""
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("bayesrs", "report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        finalize=_printable,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return environment.get_template("page.html")


def _printable(value: object) -> object:
    """Spell out the control characters of a text; the template then escapes the rest."""
    # The markup that the template's own macros return is a subclass of str, and must pass.
    return _checks.printable(value) if type(value) is str else value


def _failures(case: Case) -> list[str]:
    return [
        f"{name_of(row['alternative'])}, replication {row['replication']}: {row['error']}"
        for row in case.failures.to_dict("records")
    ]


def _harmless_findings(case: Case) -> list[str]:
    harmless = [finding for finding in case.decision.findings if not finding.matters]
    return as_table(harmless, case.setting.names)["finding"].tolist()


def _abridged(notes: list[str]) -> list[str]:
    """Return the first few notes, with long ones cut short, and a count of the rest."""
    kept = [
        f"{note[:_LONGEST_NOTE]}…" if len(note) > _LONGEST_NOTE else note
        for note in notes[:_MOST_NOTES]
    ]
    if len(notes) > _MOST_NOTES:
        kept.append(f"and {len(notes) - _MOST_NOTES:,} more")
    return kept


def _recipe(case: Case) -> dict[str, str]:
    """Return the case's own recipe, followed by the entries that every report has."""
    setting = case.setting
    if setting.is_of_means and not case.is_pareto:
        goal = f"{setting.goal}imise {case.objective or 'the mean output'}"
    else:
        goal = aim_of(setting)
    software = [f"bayesrs {__version__}", f"Python {platform.python_version()}"]
    software += [f"{name} {metadata.version(name)}" for name in ("jax", "numpy", "scipy")]
    recipe = case.recipe | {
        "Goal": goal,
        "δ": f"{case.delta:.12g}",
        "Confidence": str(case.decision.confidence or ""),
        "Constraints": str(case.constraints or ""),
        "Software": ", ".join(software),
    }
    return {heading: text for heading, text in recipe.items() if text}
