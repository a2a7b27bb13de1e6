"""A table that is told to a study, as the results that the study does not hold."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from bayesrs import _checks
from bayesrs.data.replications import Replications
from bayesrs.running.run import Run
from bayesrs.storage.files import Output
from bayesrs.tables import overlap
from bayesrs.tables.reader import as_reading


def table_entries(
    run: Run, told: list[dict[int, Output]], data: Any, **reading: Any
) -> list[tuple[int, Any, Any]]:
    """For each result: its alternative's index, its number or None, and its output."""
    names, crn, responses = run.names, run.setting.crn, run.responses
    if isinstance(data, Hashable) and data in names:
        raise ValueError(f"alternative {data!r} was told without a value")
    # A DataFrame may have other columns of numbers, once it is known which are the responses.
    every = bool(responses.needed) and not (responses.names and isinstance(data, pd.DataFrame))
    wanted = responses.known
    asked = run.setting.designs, crn, wanted, every, run.setting.scenarios
    samples = as_reading(data, *asked, **reading)._data
    if samples.summary is not None:
        raise ValueError("a study needs the replications themselves, not a Summary")
    if crn and not samples.pairable:
        raise ValueError("crn=True needs replication=, the column that says which rows are paired")
    indices = _checks.positions(names, list(samples.names))
    samples = _unheld(samples, wanted, [dict(sorted(told[index].items())) for index in indices])
    numbers = samples.labels or [[None] * values.size for values in samples.values]
    return [
        (index, *numbered)
        for place, index in enumerate(indices)
        for numbered in zip(numbers[place], _outputs(samples, place, bool(wanted)), strict=True)
    ]


def _unheld(
    told: Replications, responses: list[str], held: list[dict[int, Output]]
) -> Replications:
    column = responses.index(overlap.most_varied(told, responses)) if responses else 0
    rows = (np.reshape(list(own.values()), (len(own), len(responses) or 1)) for own in held)
    old = [(list(own), values[:, column]) for own, values in zip(held, rows, strict=True)]
    return overlap.unheld(told.of_response(responses[column]) if responses else told, old)


def _outputs(samples: Replications, place: int, named: bool) -> list[Any]:
    if not (named and samples.responses):
        return samples.values[place].tolist()
    columns = {name: own[place] for name, own in samples.responses.items()}
    return pd.DataFrame(columns).to_dict("records")
