"""Filling the template, and writing the page."""

import datetime
import math
import platform
from importlib import metadata
from pathlib import Path
from typing import Any

import pandas as pd

from bayesrs import _checks
from bayesrs._version import __version__
from bayesrs.data.alternatives import Position
from bayesrs.diagnostics.findings import as_table
from bayesrs.evidence.wording import aim_of
from bayesrs.numerics.compilation import tracing_once
from bayesrs.report import facts
from bayesrs.report.case import Case, of_data, of_selection
from bayesrs.report.pictures import pictures
from bayesrs.results.decision import Decision
from bayesrs.results.posterior import Posterior
from bayesrs.running.selection import Selection

SUFFIXES = (".html", ".htm")
_MOST_ROWS, _MOST_NOTES, _LONGEST_ERROR = 1000, 20, 400
_MOST_SCENARIOS = 8


def _name(name: Any) -> str:
    return name.text if isinstance(name, Position) else str(_checks.plain(name))


def _capital(text: str) -> str:
    return text[:1].upper() + text[1:]


def _figures(values: pd.Series, among: pd.Series) -> list[str]:
    form = facts.format_for(among)
    return ["–" if math.isnan(value) else format(value, form) for value in values]


def _intervals(lower: pd.Series, upper: pd.Series, among: pd.Series) -> list[str]:
    return list(map("{} to {}".format, _figures(lower, among), _figures(upper, among)))


def _columns(case: Case) -> list[tuple[str, list[str]]]:
    table, among = case.table.head(_MOST_ROWS), facts.gauge(case)
    columns = [("Alternative", list(map(_name, table.index)))]
    setting, post = case.decision.setting, case.decision.posterior
    columns.append((_capital(case.measure), _figures(table["mean"], among)))
    if "pgs" in table and case.decision.criterion.top == 1 and not case.other_aim:
        columns.append(("Chance of being good", list(map(facts.percent, table["pgs"]))))
    limits = case.constraints.by_label if case.constraints else {}
    if "lower" in table:
        heading = f"95% interval of the {case.measure}"
        columns.append((heading, _intervals(table["lower"], table["upper"], among)))
    if post and setting.scenarios and len(setting.scenarios.names) <= _MOST_SCENARIOS:
        means = post.by_scenario.iloc[_checks.positions(post.names, list(table.index))]
        columns += [(f"In {_name(name)}", _figures(own, among)) for name, own in means.items()]
    for name in case.others:
        means, *ends = (
            case.responses[name + end].head(_MOST_ROWS) for end in ("", "_lower", "_upper")
        )
        rules = (f" ({'≥' if c.sign > 0 else '≤'} {c.limit:g})" for c in limits.get(name, ()))
        measure = setting.measure_of(name)
        columns.append((_capital(measure) + "".join(rules), _figures(means, means.head(3))))
        if name in setting.labels:
            heading = f"95% interval of the {measure}"
            columns.append((heading, _intervals(ends[0], ends[1], means.head(3))))
    if "p_pareto" in table:
        chances = list(map(facts.percent, table["p_pareto"]))
        columns.append(("Chance of not being clearly beaten", chances))
    if limits and "p_feasible" in table:
        broken = facts.breaches(case)[:_MOST_ROWS]
        columns.append(("Seems to break", [", ".join(own) or "–" for own in broken]))
        chances = list(map(facts.percent, table["p_feasible"]))
        columns.append(("Chance of strictly meeting limits", chances))
    return [*columns, ("Batches" if case.batching else "Trials", [f"{n:,}" for n in table["n"]])]


def _notes(table: pd.DataFrame, pattern: str) -> list[str]:
    rows = table.head(_MOST_NOTES).to_dict("records")
    notes = [pattern.format(**row | {"alternative": _name(row["alternative"])}) for row in rows]
    notes = [note[:_LONGEST_ERROR] + "…" * (len(note) > _LONGEST_ERROR) for note in notes]
    return notes + [f"and {len(table) - len(rows):,} more"] * (len(table) > len(rows))


def _recipe(case: Case) -> dict[str, str]:
    versions = (f"{name} {metadata.version(name)}" for name in ("jax", "numpy", "scipy"))
    python, setting = platform.python_version(), case.decision.setting
    recipe = case.recipe | {
        "Goal": f"{setting.goal}imise {case.objective or 'the mean output'}"
        if setting.is_of_means and not case.is_pareto
        else aim_of(setting),
        "δ": f"{case.delta:.12g}",
        "Confidence": f"{case.decision.confidence or ''}",
        "Constraints": f"{case.constraints or ''}",
        "Software": ", ".join([f"bayesrs {__version__}", f"Python {python}", *versions]),
    }
    return {heading: text for heading, text in recipe.items() if text}


def _shown(value: Any) -> Any:
    """Control characters are spelled out; the template then escapes the rest."""
    return _checks.printable(value) if type(value) is str else value


@tracing_once()
def write(case: Case, path: str | Path, title: str | None = None, units: str | None = None) -> Path:
    import jinja2

    if (path := Path(path)).suffix.lower() not in SUFFIXES:
        raise ValueError(f"a report's file must end in .html, got {str(path)!r}")
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("bayesrs", "report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        finalize=_shown,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    headings, columns = zip(*_columns(case), strict=True)
    harmless = [finding for finding in case.decision.findings if not finding.matters]
    text = environment.get_template("page.html").render(
        case=case,
        title=title,
        headline=case.decision.headline(),
        relaxations=facts.relaxations(case, units),
        against_today=facts.against_today(case),
        date=datetime.date.today().isoformat(),
        question=facts.question(case, units),
        facts=facts.facts(case, units),
        pictures=pictures(case, units),
        headings=headings,
        rows=list(zip(*columns, strict=True)),
        failures=_notes(case.failures, "{alternative}, replication {replication}: {error}"),
        other_findings=_notes(as_table(harmless, case.decision.setting.names), "{finding}"),
        next_steps=facts.next_steps(case),
        recipe=_recipe(case),
    )
    path.write_text(text, encoding="utf-8")
    return path


def report_selection(
    result: Selection, path: str | Path, title: str | None, units: str | None
) -> Path:
    return write(of_selection(result), path, title, units)


def report_data(
    posterior: Posterior, decision: Decision, path: str | Path, title: str | None, units: str | None
) -> Path:
    return write(of_data(posterior, decision), path, title, units)
