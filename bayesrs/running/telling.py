"""What a study has been told, and what of a further telling is new."""

import contextlib
import os
from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayesrs import _checks
from bayesrs.data.replications import Replications
from bayesrs.running import sheets
from bayesrs.running.entering import Changes
from bayesrs.running.request import Request
from bayesrs.running.run import Run
from bayesrs.running.sheets import CRASHED, Entry
from bayesrs.running.workers.simulator import checked_output
from bayesrs.storage.files import NEXT_ATTEMPT, Output, Pair
from bayesrs.tables import overlap
from bayesrs.tables.reader import as_reading, is_table, opened
from bayesrs.tables.responses import as_mapping


class Told:
    """It reads a telling against the run's journal, and checks it.

    Attributes:
        batches: The warm-up and the size, for the index of each alternative that has batch means.
        units: By response, any that its cells have had.
    """

    def __init__(self, run: Run) -> None:
        self._run = run
        self.batches = {index: tuple(cut) for index, cut in run.earlier.terms.get("batches", ())}
        self.units: dict[str, str] = {}

    @property
    def results(self) -> list[dict[int, Output]]:
        return self._run.journal.by_alternative

    def named(self, index: int, number: int) -> str:
        return f"replication {number} of alternative {_checks.plain(self._run.names[index])!r}"

    def standing_for(self, index: int, number: int) -> Pair:
        """Under common random numbers, the result that replaced this one if it failed."""
        attempt = number
        while self._run.in_rounds and (index, attempt) in self._run.failures:
            attempt += NEXT_ATTEMPT
        return index, attempt if attempt in self.results[index] else number

    def pairs_of(self, requests: list[Request]) -> list[Pair]:
        if others := [item for item in requests if not isinstance(item, Request)]:
            raise TypeError(f"expected a request from ask(), got {others[0]!r}")
        in_cells = self._run.setting.scenarios is not None
        names = [(own.name, own.scenario_name) if in_cells else own.name for own in requests]
        indices = _checks.positions(self._run.names, names)
        return list(zip(indices, [request.replication for request in requests], strict=True))

    def entries(
        self, what: Any, value: Any, replication: Any, correcting: bool, **reading: Any
    ) -> list[Entry]:
        """From any of the forms of `Study.tell`."""
        names, objective = self._run.names, self._run.responses.objective
        if isinstance(what, Request):
            what, value = [what], [value]
        if isinstance(what, list) and all(isinstance(item, Request) for item in what):
            value = value.to_dict("records") if isinstance(value, pd.DataFrame) else value
            if not isinstance(value, Iterable) or len(values := list(value)) != len(what):
                raise ValueError(f"{len(what)} requests need a list of {len(what)} values")
            return [(*pair, own) for pair, own in zip(self.pairs_of(what), values, strict=True)]
        is_name = isinstance(what, str) and (what in names or not os.path.isfile(what))
        if not is_name and (is_table(what) or value is None):
            return self._of_table(what, correcting, value=value, replication=replication, **reading)
        (index,) = _checks.positions(names, [what])
        if value is None:
            raise ValueError(f"alternative {what!r} was told without a value")
        columns = isinstance(value, Mapping) and any(map(np.ndim, value.values()))
        if objective and (columns or isinstance(value, pd.DataFrame)):
            value = pd.DataFrame(value).to_dict("records")
        several = not (objective and as_mapping(value)) and (
            isinstance(value, list) or np.ndim(value)
        )
        values = list(value) if several else [value]
        if replication is not None and len(values) != 1:
            raise ValueError("replication= numbers a single value; tell several with a DataFrame")
        if correcting and replication is not None:
            self.require_held(index, replication)
        with contextlib.suppress(ValueError):
            if len(values) > 1:
                return self._of_table({names[index]: values}, correcting)
        # The checks of each value say best what is wrong with it.
        return [(index, replication, output) for output in values]

    def require_held(self, index: int, number: Any) -> None:
        if number not in self.results[index] and (index, number) not in self._run.failures:
            raise ValueError(f"{self.named(index, number)} has no result to change")

    def _of_table(self, data: Any, correcting: bool, **options: Any) -> list[Entry]:
        run = self._run
        names, crn, responses = run.names, run.setting.crn, run.responses
        if not is_table(data) and isinstance(data, Hashable) and data in names:
            raise ValueError(f"alternative {data!r} was told without a value")
        # A table may have other columns of numbers, once it is known which are the responses.
        every = bool(responses.needed) and not (responses.names and is_table(data))
        if is_table(data) and not getattr(data, "empty", False):
            tables, given = data = opened(data, **options)
            if given.keys() <= {"decimal"}:
                found = [
                    sheets.entries_in(run, table, given.get("decimal"), self._note_unit)
                    for table in tables
                ]
                if None not in found:
                    return [entry for own in found for entry in own or ()]
        wanted = responses.known
        asked = run.setting.designs, crn, wanted, every, run.setting.scenarios
        samples = (reading := as_reading(data, *asked, unrun=True, **options)).replications
        self._note_unit((wanted or ["value"])[0], reading.unit)
        if samples.summary is not None:
            raise ValueError("a study needs the replications themselves, not a Summary")
        if crn and not samples.pairable:
            raise ValueError(
                "crn=True needs replication=, the column that says which rows are paired"
            )
        indices = _checks.positions(names, list(samples.names))
        self._require_same_batches(samples, indices)
        if not correcting:
            samples = self._unheld(samples, wanted, indices)
        numbers = samples.labels or [[None] * values.size for values in samples.values]
        return [
            (index, *numbered)
            for place, index in enumerate(indices)
            for numbered in zip(numbers[place], _outputs(samples, place, bool(wanted)), strict=True)
        ]

    def _note_unit(self, response: str, unit: str) -> None:
        if unit and (before := self.units.setdefault(response, unit)) != unit:
            raise ValueError(f"{response!r} is in {unit!r}, but was in {before!r}; convert it")

    def _require_same_batches(self, told: Replications, indices: list[int]) -> None:
        """A longer run then begins with the batches that are held, which are not counted again."""
        for index, (run, *_) in zip(indices, told.runs or (), strict=False):
            if (cut := self.batches.setdefault(index, run[1:])) != run[1:]:
                raise ValueError(
                    f"the study holds other batches of {_checks.plain(self._run.names[index])!r}, "
                    f"so these could count twice; give warm_up={cut[0]} and batch_size={cut[1]}"
                )

    def _unheld(self, told: Replications, responses: list[str], indices: list[int]) -> Replications:
        column = responses.index(overlap.most_varied(told, responses)) if responses else 0
        told = told.of_response(responses[column]) if responses else told
        held, places = (
            [dict(self.results[i]) for i in indices],
            {i: p for p, i in enumerate(indices)},
        )
        # The table may still have the values that were corrected.
        for index, number, old, _ in self._run.journal.corrections:
            if (at := places.get(index)) is not None and old is not None:
                there = told.values[at][np.asarray(told.numbers[at]) == number]
                if overlap.is_same(np.ravel(old)[column], there).any():
                    held[at][number] = old
        held = [dict(sorted(own.items())) for own in held]
        rows = (np.reshape(list(own.values()), (len(own), len(responses) or 1)) for own in held)
        old = [(list(own), values[:, column]) for own, values in zip(held, rows, strict=True)]
        return overlap.unheld(told, old)

    def changes(
        self, entries: list[Entry], correcting: bool, reviving: bool
    ) -> tuple[Changes, set[Pair]]:
        """What they would add, or if `correcting` alter; and which of those came without numbers.

        A table revives nothing withdrawn.
        """
        unnumbered: set[Pair] = set()
        run, fresh, following, stale = self._run, Changes(), dict[int, int](), self._superseded()
        for index, number, output in entries:
            taken = self.results[index]
            if number is None and correcting:
                raise ValueError("a correction needs replication=, the number of what it changes")
            if number is None:
                number = following.get(index, run.numbering.next_number(index))
                while (
                    number in taken or (index, number) in fresh or (index, number) in run.failures
                ):
                    number += 1
                following[index] = number
                unnumbered.add((index, number))
            pair = index, _checks.whole("replication", number, 0)
            pair = pair if output is CRASHED else self.standing_for(*pair)
            old, is_known = taken.get(pair[1], fresh.get(pair)), pair[1] in taken or pair in fresh
            new = (
                None
                if output is CRASHED
                else self._checked(pair, output, old if correcting else None)
            )
            if not _is_same(old, new) and any(_is_same(own, new) for own in stale.get(pair, ())):
                if not (reviving or (correcting and old is not None and new is not None)):
                    continue
                if not reviving:
                    _checks.warn(
                        f"{self.named(*pair)} goes back to {new}, which had been corrected"
                    )
            if not (is_known or pair in run.failures):
                fresh[pair] = new
            elif not _is_same(old, new):
                if pair in fresh or not correcting:
                    raise self._conflict(pair, old, new)
                fresh[pair] = new
        return fresh, unnumbered

    def _superseded(self) -> dict[Pair, list[Any]]:
        found: dict[Pair, list[Any]] = {}
        for index, number, old, _ in self._run.journal.corrections:
            found.setdefault((index, number), []).append(old)
        return found

    def _checked(self, pair: Pair, output: Any, old: Any) -> Output:
        """A correction of some responses leaves the `old` values of the others."""
        if isinstance(old, tuple) and (named := as_mapping(output)):
            output = dict(zip(self._run.responses.names, old, strict=True)) | dict(named)
        try:
            return self._run.acceptable(checked_output(output))
        except ValueError as error:
            may_have_failed = output is None or "nan" in f"{error}".lower()
            advice = ". If it failed, say so with fail()" * may_have_failed
            raise ValueError(f"{self.named(*pair)} was given {error}{advice}") from None

    def _conflict(self, pair: Pair, old: Any, new: Any) -> ValueError:
        if old is None or new is None:
            state = "was told to have failed" if old is None else "already has a result"
            error = ValueError(f"{self.named(*pair)} {state}")
        else:
            at = np.ravel(overlap.is_same(old, new)).argmin()
            name = self._run.names[pair[0]]
            error = overlap.changed(name, pair[1], np.ravel(old)[at], np.ravel(new)[at])
        return ValueError(f"{error}. To change it, use correct()")


def _is_same(old: Any, new: Any) -> bool:
    return old is new if old is None or new is None else bool(overlap.is_same(old, new).all())


def _outputs(samples: Replications, place: int, named: bool) -> list[Any]:
    if not (named and samples.responses):
        return samples.values[place].tolist()
    columns = {name: own[place] for name, own in samples.responses.items()}
    return pd.DataFrame(columns).to_dict("records")
