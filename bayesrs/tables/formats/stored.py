"""Our own checkpoints and saved studies."""

import io
from typing import Any

import numpy as np

from bayesrs.data.alternatives import Alternatives
from bayesrs.storage import files
from bayesrs.storage.description import rebuild
from bayesrs.tables.table import Column, Role, Table


def read_stored(content: bytes) -> Table:
    stored = files.parse(io.BytesIO(content), "the file")
    header, results = stored.header, sorted(stored.results.items())
    if not results:
        raise ValueError("this run has no results yet")
    indices, numbers = zip(*(pair for pair, _ in results), strict=True)
    if header["crn"]:
        numbers = tuple(map(files.round_of, numbers))
    names, scenarios = names_in(header), _rebuilt(header, "scenarios")
    designs, places = np.divmod(indices, len(scenarios.names) if scenarios else 1)
    columns = [
        Column.of("alternative", 1, [names.get(i, str(i)) for i in designs.tolist()], Role.FACTOR),
        Column.of("replication", 2, list(numbers), Role.COUNTER),
    ]
    responses = header.get("responses") or ["value"]
    values = np.reshape([value for _, value in results], (len(results), -1)).T
    for place, (name, own) in enumerate(zip(responses, values, strict=True), 3):
        columns.append(Column.of(name, place, own, Role.RESPONSE))
    if scenarios:
        levels = [str(scenarios.names[place]) for place in places]
        columns.append(Column.of("scenario", len(columns) + 1, levels, Role.FACTOR))
    kind = "saved study" if header.get("kind") == "study" else "checkpoint"
    table = Table(columns, np.arange(len(results)) + 1, [f"a bayesrs {kind}"])
    table.run = {"goal": "min" if header.get("goal") == "min" else "max"}
    table.run |= {
        "crn": header.get("crn") is True,
        "_picked": "picked" in header.get("earlier", {}),
    }
    if header.get("responses"):
        table.responses = responses
        table.run |= {"objective": responses[0], "constraints": _rebuilt(header, "constraints")}
    if (control := _rebuilt(header, "control")) is not None:
        table.run["control"] = names.get(control.index, str(control.index))
    table.run |= {
        name: _rebuilt(header, name) for name in ("scenarios", "objective") if name in header
    }
    if stored.failures:
        table.warn(f"left out {len(stored.failures):,} of the run's replications, which failed")
    if stored.length < len(content):
        table.warn("left out the last line, which is cut short")
    if absent := header["k"] - len(set(indices)):
        table.warn(f"left out {absent:,} of the run's alternatives, which have no results yet")
    return table


def _rebuilt(header: dict[str, Any], name: str) -> Any:
    try:
        return rebuild(header.get(name))
    except (ValueError, TypeError, KeyError):
        raise ValueError(f"the {name} in this run's first line are damaged") from None


def names_in(header: dict[str, Any]) -> dict[int, str]:
    """None where the alternatives are the user's own objects, which go by their positions."""
    try:
        described = header["alternatives"]
        if isinstance(described, dict):
            described = [key for key, _ in described["dict"]]
        names = list(map(str, Alternatives.of(rebuild(described)).names))
    except (ValueError, TypeError, KeyError):
        return {}
    return dict(enumerate(names)) if len(set(names)) == len(names) else {}
