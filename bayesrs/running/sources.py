"""What `data=` may be, as each design's replications and its place in the run at hand."""

import collections
import os
from collections.abc import Collection, Hashable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple, Protocol, runtime_checkable

import numpy as np
import pandas as pd

from bayesrs import _checks
from bayesrs.data.factors import levels_like
from bayesrs.data.problem import SelectionProblem
from bayesrs.data.scenarios import Cell
from bayesrs.numerics.arrays import Floats
from bayesrs.steady.pilot import Pilot
from bayesrs.storage import files
from bayesrs.storage.description import Description, NotRebuildableError, rebuild
from bayesrs.storage.files import Header, Output
from bayesrs.storage.matching import parts_of, places
from bayesrs.storage.spaces import as_of_list
from bayesrs.tables.formats.stored import design_positions_in, names_in
from bayesrs.tables.reader import as_reading, opened

Record = Output | str
"""A replication's output, or for a failure the text that says what went wrong."""
Levels = dict[Hashable, object]
"""A design's level of each factor."""


class DesignData(NamedTuple):
    """DesignData are one design's replications, under one scenario if there are any.

    Attributes:
        place: The design's index in the run at hand; None if the run lacks it.
        name: The design's name in the data.
        records: The replications by their labels, in order. A run's labels are whole numbers,
            and a table's may be anything.
        levels: The levels of a design that the run lacks, if it has the same factors as the run's.
        batches: The warm-up, the batch size and any widening, if the records are batch means.
        unordered: The labels of the records that may have been sorted by value, as any table's may.
        pilot: The pilot that chose the records' warm-up and length, if one did.
    """

    place: int | None
    name: Hashable
    records: dict[Any, Record]
    levels: Levels | None = None
    batches: Sequence[float] | None = None
    unordered: Collection[Any] = ()
    pilot: Pilot | None = None

    @property
    def results(self) -> dict[Any, Output]:
        """The records that are not failures."""
        records = self.records.items()
        return {label: record for label, record in records if not isinstance(record, str)}

    def by_round(self) -> "DesignData":
        """Return only the results, with each that replaced a failure under its round's number."""
        results = [(files.round_of(number), output) for number, output in self.results.items()]
        return self._replace(records=dict(sorted(results)))

    def renumbered(self, numbers: Mapping[Any, int]) -> "DesignData":
        """Return the records under these new numbers, up to the first label with no record."""
        records = {}
        for label, number in numbers.items():
            if label not in self.records:
                break
            records[number] = self.records[label]
        unordered = [numbers[label] for label in self.unordered if label in numbers]
        return self._replace(records=records, unordered=unordered)


class Source(NamedTuple):
    """A Source is all that was given as `data=`, before it is decided what a run may use.

    Attributes:
        designs: The replications of each design that has any.
        responses: The names of an output's values; empty if it is one number without a name.
        crn: Whether the data have common random numbers; None if they do not say.
        header: The header of the run that made them; empty for a table.
        picked: Whether the designs may have been picked because of their results.
        known: The responses that were never simulated, since that run had formulas for them.
    """

    designs: list[DesignData]
    responses: list[str]
    crn: bool | None
    header: Header
    picked: bool
    known: Collection[str] = ()


@runtime_checkable
class HoldsRun(Protocol):
    """This protocol stands for a `Selection` or a `Study`, which this module may not import."""

    def stored_contents(self) -> files.Contents:
        """Return what a file of the run would hold."""


def source_of(data: object, setting: SelectionProblem, this_run: Header) -> Source:
    """Read a result, a study, a stored run or a table. `this_run` describes the run at hand."""
    if isinstance(data, HoldsRun):
        return _source_of_run(data.stored_contents(), setting, this_run)
    if isinstance(data, str | os.PathLike) and Path(data).is_file():
        with open(data, "rb") as file:
            if file.peek().startswith(files.OPENING):
                return _source_of_run(files.parse(file, data), setting, this_run)
    if isinstance(data, list) and all(isinstance(item, str | os.PathLike) for item in data):
        data = opened(data)
    return _source_of_table(data, setting)


def _levels_of(
    design: object, setting: SelectionProblem, factors: Sequence[Hashable] = ()
) -> Levels | None:
    """Return a design's levels, if it has the very factors of the run's designs."""
    examples = [setting.alternatives[0], setting.described[0]]
    return levels_like(design, examples, factors)


# Stored runs.


def _source_of_run(stored: files.Contents, setting: SelectionProblem, this_run: Header) -> Source:
    stored = as_of_list(stored)
    header = stored.header
    earlier_terms = header.get("earlier", {})
    matching = _Matching(header, this_run, setting)
    batches = dict(header.get("batches") or earlier_terms.get("batches", ()))
    unordered = files.in_ranges(stored.results, header.get("unordered", ()))

    designs = []
    for index, records in _records_by_alternative(stored).items():
        name = matching.name_of(index)
        place = matching.place_of(index)
        if place is None:
            design = DesignData(None, name, records, levels=matching.levels_of(index))
        else:
            numbers = [number for number in records if (index, number) in unordered]
            design = DesignData(place, name, records, batches=batches.get(index), unordered=numbers)
        designs.append(design._replace(pilot=stored.pilots.get(matching.stored_position(index))))
    designs += _formerly_outside(earlier_terms.get("outside", []), setting)
    return Source(
        designs,
        responses=header.get("responses", []),
        crn=header["crn"],
        header=header,
        picked="picked" in earlier_terms,
        known=list(rebuild(header.get("known")) or ()),
    )


def _records_by_alternative(stored: files.Contents) -> dict[int, dict[int, Record]]:
    records: dict[int, dict[int, Record]] = collections.defaultdict(dict)
    for (index, number), record in sorted((stored.results | stored.failures).items()):
        records[index][number] = record
    return records


class _Matching:
    """A _Matching says what each alternative of a stored run is to the run at hand.

    Under scenarios, an alternative is a pair of a design and a scenario.
    """

    def __init__(self, header: Header, this_run: Header, setting: SelectionProblem) -> None:
        self._has_scenarios = "scenarios" in header
        if self._has_scenarios != ("scenarios" in this_run):
            whose = "data have" if self._has_scenarios else "run has"
            raise ValueError(
                f"only the {whose} scenarios, so the replications are not of one thing"
            )
        self._header = header
        self._setting = setting
        details = [_details_in(header), _details_in(this_run)]
        self._design_places = places(header["alternatives"], this_run["alternatives"], details)
        self._scenario_places: list[int | None] = [0]
        if self._has_scenarios:
            self._scenario_places = places(_scenarios_in(header), _scenarios_in(this_run))
        self._keys, self._objects = parts_of(header["alternatives"])
        self._names = names_in(header)
        self._stored_positions = design_positions_in(header)

    def _design_and_scenario(self, index: int) -> tuple[int, int]:
        design, scenario = divmod(index, len(self._scenario_places))
        return self._stored_positions[design], scenario

    def stored_position(self, index: int) -> int:
        """Return a stored alternative's index before any design was ruled out."""
        design, scenario = self._design_and_scenario(index)
        return design * len(self._scenario_places) + scenario

    def name_of(self, index: int) -> Hashable:
        """Return the name of a stored alternative's design, or else that design's position."""
        design, _ = self._design_and_scenario(index)
        return self._names.get(design, design)

    def place_of(self, index: int) -> int | None:
        """Return a stored alternative's index in the run at hand, or None if the run lacks it."""
        design, scenario = self._design_and_scenario(index)
        design_place = self._design_places[design]
        scenario_place = self._scenario_places[scenario]
        if design_place is None or scenario_place is None:
            return None
        scenario_count = self._setting.k // len(self._setting.designs)
        return design_place * scenario_count + scenario_place

    def levels_of(self, index: int) -> Levels | None:
        """Return a stored alternative's levels, from its design or else the design's dict key."""
        design, scenario = self._design_and_scenario(index)
        candidates = [_rebuilt(part[design]) for part in (self._objects, self._keys) if part]
        if self._has_scenarios:
            _, scenario_values = parts_of(_scenarios_in(self._header))
            scenario_value = _rebuilt(scenario_values[scenario])
            candidates = [Cell(candidate, scenario_value) for candidate in candidates]
        for candidate in candidates:
            if levels := _levels_of(candidate, self._setting):
                return levels
        return None


def _details_in(header: Header) -> dict[str, str]:
    return header.get("details", {}).get("alternatives", {})


def _scenarios_in(header: Header) -> Description:
    return header["scenarios"]["fields"]["values"]


def _rebuilt(description: Description) -> object:
    """Return the object that was described, or None if it is of a class of the user's."""
    try:
        return rebuild(description)
    except NotRebuildableError:
        return None


def _formerly_outside(described: Description, setting: SelectionProblem) -> list[DesignData]:
    """Return the designs that informed the stored run from outside it. This run may have them."""
    if not described:
        return []
    place_by_levels = {
        _key_of(_levels_of(alternative, setting)): place
        for place, alternative in enumerate(setting.alternatives)
    }
    return [
        DesignData(
            place=place_by_levels.get(_key_of(levels)),
            name=_checks.settings(levels),
            records=dict(records),
            levels=_levels_of(levels, setting),
        )
        for levels, records in rebuild(described)
    ]


def _key_of(levels: Levels | None) -> frozenset[str]:
    """Return what identifies a design by its levels, in whatever order the factors come."""
    return _checks.unordered(_checks.settings(levels or {}))


# Tables.


def _source_of_table(data: object, setting: SelectionProblem) -> Source:
    reading = as_reading(
        data,
        names=setting.designs,
        crn=setting.crn,
        wanted=setting.responses,
        scenarios=setting.scenarios,
        optional=setting.known,
        unrun=True,
    )
    table = reading.replications
    if table.summary is not None:
        raise ValueError("a run needs the replications themselves, not a Summary")
    if setting.crn:
        table.require_pairable()
    # The table need not have the known responses.
    lacking = setting.known.keys() - (table.responses or {}).keys()
    responses = [name for name in setting.responses if table.responses and name not in lacking]
    columns = [table.of_response(name).values for name in responses] or [table.values]
    labels = table.numbers
    place_by_name = {name: place for place, name in enumerate(setting.names)}
    scenario_values = {}
    if setting.scenarios:
        scenario_values = dict(zip(setting.scenarios.names, setting.scenarios.objects, strict=True))

    designs = []
    for position, name in enumerate(table.names):
        if not table.values[position].size:
            continue
        records = _labelled([column[position] for column in columns], labels[position])
        alternative = Cell(name[0], scenario_values[name[1]]) if setting.scenarios else name
        place = place_by_name.get(name)
        levels = _levels_of(alternative, setting, reading.factors) if place is None else None
        batches = table.runs[position][0].batching if table.runs else None
        designs.append(DesignData(place, name, records, levels, batches, unordered=list(records)))
    return Source(designs, responses, crn=reading.crn or None, header={}, picked=reading.is_picked)


def _labelled(responses: list[Floats], labels: Sequence[Hashable]) -> dict[Any, Record]:
    """Return one design's outputs by their labels, or by their positions if a label repeats."""
    rows = np.column_stack(responses).tolist()
    outputs = [tuple(row) if len(row) > 1 else row[0] for row in rows]
    plain_labels = np.asarray(labels).tolist()
    if not pd.Index(plain_labels).is_unique:
        return dict(enumerate(outputs))
    return dict(zip(plain_labels, outputs, strict=True))
