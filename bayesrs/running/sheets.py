"""The sheet of a study that is run by hand: a row for each run, with cells for its results."""

import contextlib
from collections.abc import Callable
from typing import Any
from unicodedata import normalize

import numpy as np
import pandas as pd

from bayesrs import _checks
from bayesrs.data.factors import factors_in
from bayesrs.running.request import Request
from bayesrs.running.run import Run
from bayesrs.tables.cells import Kind, kind_of, text_of
from bayesrs.tables.extraction import refuse_split_numbers
from bayesrs.tables.layouts import outputs_by_row
from bayesrs.tables.options import Layout, Options
from bayesrs.tables.table import Column, Role, Table
from bayesrs.tables.vocabulary import ANY_STATISTIC, key_of

CRASHED = "crashed"
"""In place of a result. "Failed" may be a result itself."""
_OURS = "design", "scenario", "replication", "seed"
# R and pandas write these for an empty cell.
_EMPTY = "", "na", "nan", "<na>", "none"

Entry = tuple[int, Any, Any]
"""An alternative's index, a replication's number or None, and its output or `CRASHED`."""


def _inputs(request: Request) -> dict[str, Any]:
    """What the person who runs it needs besides its names."""
    inputs: dict[str, Any] = {}
    for title, own, name in (
        ("alternative", request.alternative, request.name),
        ("scenario value", request.scenario, request.scenario_name),
    ):
        is_plain = isinstance(own, int | float | str | tuple) and str(own) != str(name)
        inputs |= factors_in(own) or ({title: own} if is_plain else {})
    return inputs


def require_suited(run: Run) -> None:
    if run.earlier.terms.get("seeding") == "rng":
        raise ValueError(
            "runs with a sheet's seeds cannot pair up with the data, which were made from "
            "generators; use each request's rng, or leave out data"
        )
    for names in run.setting.designs, getattr(run.setting.scenarios, "names", ()):
        seen: dict[Any, Any] = {}
        for name in names:
            if (twin := seen.setdefault(_key(name), name)) is not name:
                raise ValueError(f"a spreadsheet would confuse {twin!r} and {name!r}; rename one")


def sheet_of(run: Run, requests: list[Request]) -> pd.DataFrame:
    responses, has_scenarios = run.responses.known or ["value"], run.setting.scenarios is not None
    names = pd.DataFrame({"design": [str(own.name) for own in requests]}, dtype=object)
    if has_scenarios:
        names["scenario"] = [own.scenario_name for own in requests]
    taken = [*_OURS, *responses]
    inputs = pd.DataFrame(list(map(_inputs, requests)))
    inputs = inputs.rename(columns=lambda name: f"{name} (factor)" if name in taken else name)
    runs = {name: [getattr(own, name) for own in requests] for name in _OURS[2:]}
    results = pd.DataFrame(np.nan, names.index, [_headed(name) for name in responses])
    return pd.concat([names, inputs, pd.DataFrame(runs, dtype=int), results], axis=1)


def _headed(response: str) -> str:
    return f"{response} (response)" if response in _OURS else response


def _key(name: Any) -> Any:
    """The same after a spreadsheet has had it."""
    text = text_of(_checks.plain(name)).replace("\N{NO-BREAK SPACE}", " ")
    text = _checks.printable(text).strip().removeprefix("'").strip()
    text = _checks.rounded_name(text)
    with contextlib.suppress(ValueError):
        return repr(float(text.replace(",", ".")))
    return text.casefold() if text.casefold() in ("true", "false") else text


def _places(column: Column, names: Any) -> np.ndarray:
    """−1 for a name that is not known."""
    exact = {str(name): place for place, name in enumerate(names)}
    near = {_key(name): place for place, name in enumerate(names)}
    found = [exact.get(str(cell), near.get(_key(cell), -1)) for cell in column.levels]
    return np.array(found, int)[column.codes]


def _names_statistic(column: Column) -> np.ndarray:
    """For each row, whether it has a label such as "Total"."""
    found = [bool(ANY_STATISTIC.fullmatch(key_of(level))) for level in column.levels]
    return np.array(found, bool)[column.codes]


def _responses(run: Run, table: Table, seed: Column) -> dict[str, Column]:
    """The first results may add columns of their own, after the seed."""
    found = {}
    for name in run.responses.known or ["value"]:
        header = _headed(name)
        if not (column := table.lookup(header) or table.lookup(f"'{header}")):
            raise ValueError(f"the sheet has no column {header!r} for its results; restore it")
        found[name] = column
    if run.responses.needed and not (run.responses.names or table.lookup("scenario_name")):
        later = [c for c in table.columns if c.place > seed.place and c not in found.values()]
        found |= {str(c.header): c for c in later if c.has_numbers and c.header}
    return found


def entries_in(
    run: Run, table: Table, decimal: str | None, note: Callable[[str, str], None]
) -> list[Entry] | None:
    """Of the rows that have been run. None unless it is this study's sheet, as its seeds show.

    `note` is told each response's unit.
    """
    table, setting = table.copy(), run.setting
    design, number, seed = map(table.lookup, ("design", "replication", "seed"))
    if not ((named := design or table.lookup("name")) and number and seed and len(table)):
        return None
    by, indices = [named], _places(named, setting.designs)
    if setting.scenarios:
        if not (scenario := table.lookup("scenario_name") or table.lookup("scenario")):
            return None
        by.append(scenario)
        own = _places(scenario, setting.scenarios.names)
        indices = np.where(own < 0, -1, indices * len(setting.scenarios.names) + own)
    numbers = number.values
    is_known = (indices >= 0) & (numbers >= 0) & (numbers == np.floor(numbers))
    each = zip(indices[is_known].tolist(), numbers[is_known].astype(int).tolist(), strict=True)
    is_ours = is_known.copy()
    is_ours[is_known] = seed.values[is_known] == [run.request(*pair).seed for pair in each]
    if not is_ours.any():
        if design and is_known.any():
            problem = "these seeds are not the study's own; is the sheet from another study?"
            if run.origin.get("seeding") == "sheet":
                raise ValueError(f"{problem} If they are yours, tell it without that column")
            _checks.warn(problem)
        return None
    kept = is_ours | ~_names_statistic(named)
    table.keep(kept)
    indices, numbers, is_known, is_ours = (
        own[kept] for own in (indices, numbers, is_known, is_ours)
    )
    responses = _responses(run, table, seed)
    has_run = ~np.all([c.holds(_EMPTY) for c in responses.values()], axis=0)
    if (foreign := has_run & ~is_ours).any():
        row = int(foreign.argmax())
        raise ValueError(
            f"{table.where(row, seed if is_known[row] else named)}: the study has no run of "
            f"{named.cell(row)!r} with replication {number.cell(row)!r} and seed "
            f"{seed.cell(row)!r}; restore the row, or tell it in a table without seeds"
        )
    refuse_split_numbers(table)
    _warn_of_missing(table, responses, has_run)
    crashed = np.any([c.holds([CRASHED]) for c in responses.values()], axis=0)
    outputs = np.array([CRASHED] * len(table), object)
    if (filled := has_run & ~crashed).any():
        table.keep(filled)
        for column in _factor_columns(run, table, indices[filled]):
            column.declared = Role.CONSTANT
        layout = Layout("long", by, replication=number)
        outputs[filled] = _outputs(table, layout, responses, decimal, run.responses.needed, note)
    for warning in dict.fromkeys(table.warnings):
        _checks.warn(warning)
    told = indices[has_run].tolist(), numbers[has_run].astype(int).tolist(), outputs[has_run]
    return list(zip(*told, strict=True))


def _warn_of_missing(table: Table, responses: dict[str, Column], has_run: np.ndarray) -> None:
    """A cell such as NaN is taken for an empty one, but a failed run may have written it."""
    if not has_run.any():
        table.warn(f"the sheet has no result under {_checks.listed(responses)}")
    for column in responses.values():
        if (rows := np.flatnonzero(~has_run & ~column.blank)).size:
            table.warn(
                f"{table.where(rows[0], column)}: cells such as {column.cell(rows[0])!r} are taken "
                f"for runs still to be made ({rows.size:,} in all); write {CRASHED} if one failed"
            )
            return


def _factor_columns(run: Run, table: Table, indices: np.ndarray) -> list[Column]:
    """A level that was changed in the sheet may well be the one that was run, so it is refused."""
    inputs = {index: _inputs(run.request(index, 0)) for index in set(indices.tolist())}
    taken = *_OURS, *run.responses.known, "value"
    columns = []
    for name in dict.fromkeys(name for own in inputs.values() for name in own):
        column = table.lookup(f"{name} (factor)" if name in taken else name)
        if column is None or column.header not in (name, f"{name} (factor)"):
            continue
        for row, index in enumerate(indices.tolist()):
            if _is_changed(column, row, level := inputs[index].get(name)):
                raise ValueError(
                    f"{table.where(row, column)} is {column.cell(row)!r}, where the design has "
                    f"{level!r}; restore it, or empty the result"
                )
        columns.append(column)
    return columns


def _is_changed(column: Column, row: int, level: object) -> bool:
    """It is no change if a spreadsheet has rounded a number, or made a date of 1-2."""
    if isinstance(level, str):
        pair = level, text_of(column.cell(row))
        are_words = all(text.isalpha() and kind_of(text) == Kind.TEXT for text in pair)
        return are_words and len({normalize("NFKC", text).casefold() for text in pair}) > 1
    if isinstance(level, bool) or not isinstance(level, int | float):
        return False
    found = [column.parsed(mark).values[column.codes[row]] for mark in ".,"]
    return not (np.isnan(found).all() or np.isclose(found, level, 1e-3, 0).any())


def _outputs(
    table: Table,
    layout: Layout,
    responses: dict[str, Column],
    decimal: str | None,
    needed: list[str],
    note: Callable[[str, str], None],
) -> list[Any]:
    values = {}
    options = Options(decimal=decimal, others=[column.header for column in responses.values()])
    for name, column in responses.items():
        advice = f"write {CRASHED} if the run gave no result"
        if needed and name not in needed:
            advice = f"write {CRASHED}: the first results had {name!r}, so every one must"
        if column.kinds[Kind.NUMBER] and (failed := column.holds(["failed", "fail"])).any():
            raise ValueError(f"{table.where(int(failed.argmax()), column)} is no number; {advice}")
        try:
            values[name] = outputs_by_row(table, layout._replace(value=column), options)
        except ValueError as error:
            error.args = (str(error).replace("remove the row", advice),)
            raise
        note(name, table.unit)
    return pd.DataFrame(values).to_dict("records") if needed else values["value"].tolist()
