"""Reading the results given to `Study.tell`, in any of its forms."""

import contextlib
import os
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayesrs import _checks
from bayesrs.data.known import with_known
from bayesrs.data.replications import Replications
from bayesrs.running import sheets
from bayesrs.running.finding import index_of, indices_in_space, pairs_of, require_held
from bayesrs.running.request import Request
from bayesrs.running.run import Run
from bayesrs.running.sheets import Entry
from bayesrs.storage.files import Output
from bayesrs.tables import overlap
from bayesrs.tables.reader import as_reading, is_table, opened
from bayesrs.tables.responses import as_mapping
from bayesrs.tables.table import Table


class Told:
    """Told turns what a study is told into a list of results, and enters none in the journal.

    Attributes:
        batches: The warm-up and the batch size of each alternative that has batch means, by index.
        units: The unit of each response whose cells have had one.
    """

    def __init__(self, run: Run) -> None:
        self._run = run
        earlier_batches = run.earlier.terms.get("batches", ())
        self.batches = {index: tuple(batching) for index, batching in earlier_batches}
        self.units: dict[str, str] = {}

    def entries(
        self, what: object, value: object, replication: object, correcting: bool, **reading: object
    ) -> list[Entry]:
        """Return the results in any of the forms of `Study.tell`, with their values unchecked."""
        if isinstance(what, Request):
            return self._entries_of_requests([what], [value])
        if isinstance(what, list) and all(isinstance(item, Request) for item in what):
            return self._entries_of_requests(what, value)
        listed = self._run.setting.as_listed.names
        is_name = isinstance(what, str) and (what in listed or not os.path.isfile(what))
        if not is_name and (is_table(what) or value is None):
            options = {"value": value, "replication": replication, **reading}
            return self._entries_of_data(what, correcting, options)
        return self._entries_of_alternative(what, value, replication, correcting)

    def _entries_of_requests(self, requests: list[Request], values: object) -> list[Entry]:
        if isinstance(values, pd.DataFrame):
            values = values.to_dict("records")
        outputs = list(values) if isinstance(values, Iterable) else None
        if outputs is None or len(outputs) != len(requests):
            raise ValueError(f"{len(requests)} requests need a list of {len(requests)} values")
        return [
            (index, number, output)
            for (index, number), output in zip(pairs_of(self._run, requests), outputs, strict=True)
        ]

    def _entries_of_alternative(
        self, name: Hashable, value: object, replication: object, correcting: bool
    ) -> list[Entry]:
        index = index_of(self._run, name)
        names = self._run.names
        if value is None:
            raise ValueError(f"alternative {name!r} was told without a value")
        outputs = _outputs_in(value, has_responses=bool(self._run.responses.objective))
        if replication is not None and len(outputs) != 1:
            raise ValueError("replication= numbers a single value; tell several with a DataFrame")
        if correcting and replication is not None:
            require_held(self._run, index, replication)
        if len(outputs) > 1:
            # Read as data, they are compared with those that are held. If that is refused, the
            # later checks of each value say best what is wrong with it.
            with contextlib.suppress(ValueError):
                return self._entries_of_data({names[index]: outputs}, correcting, options={})
        return [(index, replication, output) for output in outputs]

    def _entries_of_data(
        self, data: object, correcting: bool, options: Mapping[str, Any]
    ) -> list[Entry]:
        """Read a sheet, or any layout that `fit` takes, with these options of `read`."""
        if not is_table(data) and isinstance(data, Hashable) and data in self._run.names:
            raise ValueError(f"alternative {data!r} was told without a value")
        is_empty = isinstance(data, pd.DataFrame) and data.empty
        if is_table(data) and not is_empty:
            data = opened(data, **options)
            # With any other option, the user has said that the table is to be read otherwise.
            if data.options.keys() <= {"decimal"}:
                entries = self._entries_of_sheets(data.tables, data.options.get("decimal"))
                if entries is not None:
                    return entries
        return self._entries_of_samples(self._read(data, options), correcting)

    def _entries_of_sheets(
        self, tables: Iterable[Table], decimal: str | None
    ) -> list[Entry] | None:
        """Return the tables' entries, or None unless every one is a sheet of this study."""
        by_table = [
            sheets.entries_in(self._run, table, decimal, self._note_unit) for table in tables
        ]
        all_entries = []
        for entries in by_table:
            if entries is None:
                return None
            all_entries += entries
        return all_entries

    def _read(self, data: object, options: Mapping[str, Any]) -> Replications:
        setting = self._run.setting
        responses = self._run.responses
        # A table may have other columns of numbers, once it is known which are the responses.
        ignores_other_columns = bool(responses.names) and is_table(data)
        reading = as_reading(
            data,
            names=setting.as_listed.designs,
            crn=setting.crn,
            wanted=responses.known,
            every=bool(responses.needed) and not ignores_other_columns,
            scenarios=setting.scenarios,
            optional=setting.known,
            unrun=True,
            **options,
        )
        samples = reading.replications
        # The unit is that of the first response that was read.
        read = samples.responses or responses.simulated
        first = next((name for name in responses.known if name in read), "value")
        self._note_unit(first, reading.unit)
        if samples.summary is not None:
            raise ValueError("a study needs the replications themselves, not a Summary")
        if setting.crn and not samples.pairable:
            raise ValueError(
                "crn=True needs replication=, the column that says which rows are paired"
            )
        if setting.listing is not None:
            samples = self._as_listed(samples, reading.factors)
        usable = with_known(samples, self._run.setting)
        _warn_of_ruled_out([name for name in samples.names if name not in usable.names])
        return usable

    def _as_listed(self, samples: Replications, factors: Sequence[Hashable]) -> Replications:
        """Return samples of a space's designs under the run's names, which it lists if need be."""
        indices = indices_in_space(self._run, samples.names.tolist(), factors)
        is_left = np.array([index is not None for index in indices], bool)
        _warn_of_ruled_out(samples.names[~is_left].tolist())
        names = self._run.names[[index for index in indices if index is not None]]
        return samples.at(np.flatnonzero(is_left))._replace(names=_checks.labels(names, len(names)))

    def _entries_of_samples(self, samples: Replications, correcting: bool) -> list[Entry]:
        indices = _checks.positions(self._run.names, list(samples.names))
        self._require_same_batches(samples, indices)
        if not correcting:
            samples = self._without_held(samples, indices)
        has_responses = bool(self._run.responses.known)
        entries: list[Entry] = []
        for position, index in enumerate(indices):
            outputs = _outputs_of(samples, position, has_responses)
            numbers = samples.labels[position] if samples.labels else [None] * len(outputs)
            for number, output in zip(numbers, outputs, strict=True):
                entries.append((index, number, output))
        return entries

    def _note_unit(self, response: str, unit: str) -> None:
        if not unit:
            return
        first_unit = self.units.setdefault(response, unit)
        if unit != first_unit:
            raise ValueError(f"{response!r} is in {unit!r}, but was in {first_unit!r}; convert it")

    def _require_same_batches(self, samples: Replications, indices: list[int]) -> None:
        """Refuse batch means that were cut otherwise than those that are held.

        A longer run then begins with the batches that are held, which are not counted again.
        """
        for index, long_runs in zip(indices, samples.runs or (), strict=False):
            first_run, *_ = long_runs
            held = self.batches.setdefault(index, first_run.batching)
            if held == first_run.batching:
                continue
            warm_up, batch_size, *widening = held
            remedy = f"give warm_up={warm_up} and batch_size={batch_size}"
            if widening:
                remedy = "those were widened for a short run, so tell the longer run to a new study"
            raise ValueError(
                f"the study holds other batches of {_checks.plain(self._run.names[index])!r}, "
                f"so these could count twice; {remedy}"
            )

    def _without_held(self, samples: Replications, indices: list[int]) -> Replications:
        """Return the samples without the replications that the study holds already."""
        responses = self._run.responses.known
        column = 0
        if responses:
            response = overlap.most_varied(samples, responses)
            column = responses.index(response)
            samples = samples.of_response(response)
        held = []
        for results in self._results_as_in(samples, indices, column):
            numbers = sorted(results)
            outputs = [results[number] for number in numbers]
            rows = np.array(outputs).reshape(len(numbers), len(responses) or 1)
            held.append((numbers, rows[:, column]))
        return overlap.unheld(samples, held)

    def _results_as_in(
        self, samples: Replications, indices: list[int], column: int
    ) -> list[dict[int, Output]]:
        """Return these alternatives' results, with a correction undone if the samples predate it.

        The samples' values are compared with this `column` of the outputs.
        """
        results = [dict(self._run.journal.by_alternative[index]) for index in indices]
        positions = {index: position for position, index in enumerate(indices)}
        for index, number, old, _ in self._run.journal.corrections:
            if index not in positions or old is None:
                continue
            position = positions[index]
            has_number = np.asarray(samples.numbers[position]) == number
            if overlap.is_same(np.ravel(old)[column], samples.values[position][has_number]).any():
                results[position][number] = old
        return results


def _warn_of_ruled_out(names: list[Hashable]) -> None:
    if names:
        _checks.warn(
            f"the results of {_checks.listed(names)} are left out, as known= rules them out"
        )


def _outputs_in(value: Any, has_responses: bool) -> list[object]:
    """Return the outputs in what was told of one alternative, whether that is one or several."""
    has_columns = isinstance(value, Mapping) and any(map(np.ndim, value.values()))
    if has_responses and (has_columns or isinstance(value, pd.DataFrame)):
        return pd.DataFrame(value).to_dict("records")
    if has_responses and as_mapping(value):
        return [value]
    if isinstance(value, list) or np.ndim(value):
        return list(value)
    return [value]


def _outputs_of(samples: Replications, position: int, has_responses: bool) -> Sequence[object]:
    """Return one alternative's outputs, as numbers or as a dict of responses for each."""
    if not has_responses or not samples.responses:
        return samples.values[position].tolist()
    columns = {name: values[position] for name, values in samples.responses.items()}
    return pd.DataFrame(columns).to_dict("records")
