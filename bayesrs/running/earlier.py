"""The replications that a run begins with, and the terms on which it may use them."""

import dataclasses
import itertools
from collections.abc import Iterable, Set
from pathlib import Path
from typing import Any, Self

import numpy as np

from bayesrs import _checks
from bayesrs.data.problem import Outside
from bayesrs.data.replications import Replications, before_gaps
from bayesrs.models.binding import is_over_factors
from bayesrs.procedures.protocol import ProcedureSettings, prior_of
from bayesrs.procedures.setting import Setting
from bayesrs.running.responses import ResponseNames
from bayesrs.running.sources import Held, Source, source_of
from bayesrs.storage import files
from bayesrs.storage.description import describe, rebuild
from bayesrs.storage.details import digest
from bayesrs.storage.files import Header, Output, Pair

_SPARSEST = 20


@dataclasses.dataclass(frozen=True)
class Earlier:
    """A file holds it whole, so that it goes on without its `data`.

    Attributes:
        digest: Of the data, as far as the run uses them.
        terms: As a file's "earlier" has them, which `docs/running.md` describes.
        unordered: The results whose order may have been set by their values.
        first_delta: The δ that the data were made for; zero if they were made for none.
    """

    results: dict[Pair, Output] = dataclasses.field(default_factory=dict)
    failures: dict[Pair, str] = dataclasses.field(default_factory=dict)
    responses: list[str] = dataclasses.field(default_factory=list)
    digest: str | None = None
    terms: dict[str, Any] = dataclasses.field(default_factory=dict)
    unordered: Set[Pair] = frozenset()
    first_delta: float | None = None

    @classmethod
    def stored_in(cls, stored: files.Contents) -> Self:
        header, terms = stored.header, stored.header.get("earlier", {})
        every = stored.results
        pairs = files.in_ranges([*every, *stored.failures], terms.get("reused", ()))
        results = {pair: output for pair, output in every.items() if pair in pairs}
        failures = {pair: text for pair, text in stored.failures.items() if pair in pairs}
        responses = header.get("responses", []) if results or "outside" in terms else []
        unordered = files.in_ranges(results, header.get("unordered", ()))
        digest, first_delta = header.get("data"), header.get("first_delta")
        return cls(results, failures, responses, digest, terms, unordered, first_delta)

    @classmethod
    def begun_in(cls, path: Path) -> Self:
        with open(path, "rb") as file:
            return cls.stored_in(files.parse(file, path))

    @property
    def notes(self) -> list[str]:
        return self.terms.get("notes", [])

    def missing_rounds(self, k: int) -> set[Pair]:
        """Under common random numbers, the replications of rounds that the earlier run left open.

        They may have been slow for their values, so they are run and not passed over.
        """
        rounds = {files.round_of(number) for _, number in [*self.results, *self.failures]}
        # Rounds that a user has numbered far apart were never to be run.
        if "foreign" in self.terms or max(rounds, default=0) > _SPARSEST * len(rounds):
            return set()
        missing = set(range(max(rounds, default=0))) - rounds
        return {(index, number) for index in range(k) for number in missing}

    def within(self, setting: Setting) -> Setting:
        """With what the model and the proofs must know of it."""
        is_picked = "picked" in self.terms
        setting = dataclasses.replace(setting, picked=is_picked, first_delta=self.first_delta)
        if "outside" not in self.terms:
            return setting
        levels, records = zip(*rebuild(self.terms["outside"]), strict=True)
        rows = [np.reshape([output for _, output in own], (len(own), -1)) for own in records]
        each = [[own[:, column] for own in rows] for column in range(rows[0].shape[1])]
        names = _checks.labels([f"{place}: outside" for place in range(len(rows))], len(rows))
        labels = [np.array([number for number, _ in own]) for own in records]
        named = dict(zip(self.responses, each, strict=False)) or None
        outside = Outside(levels, Replications(names, each[0], labels, True, named))
        return dataclasses.replace(setting, outside=outside)


def usable_data(data: Any, setting: Setting, procedure: ProcedureSettings, now: Header) -> Earlier:
    """What a run may use of the data. `now` describes that run, with its origin."""
    if not procedure.takes_any_data:
        raise ValueError(
            f"{type(procedure).__name__} cannot go on from data, as its guarantee rests on its own "
            "sample sizes; use Bayesian or Guaranteed"
        )
    source = source_of(data, setting, now)
    inside = [own for own in source.held if own.place is not None]
    dropped = [own for own in source.held if own.place is None]
    shares = is_over_factors(prior_of(procedure))
    outside, aside = list[Held](), list[Held]()
    for own in dropped:
        (outside if shares and own.levels and _has_result(own) else aside).append(own)
    if source.held and not (inside or outside):
        raise ValueError(
            f"none of the data's designs, {_names(dropped)}, is among the run's, "
            f"{_checks.listed(setting.designs)}; name them alike, or leave out data"
        )
    notes = [f"the data of {_names(outside)} inform the other designs"] * bool(outside)
    if aside:
        notes.append(f"the data of {_names(aside)} are set aside, as the run lacks them")
    # A design that was added in view of some rounds may owe its merit to their random numbers.
    is_added = setting.crn and not shares and 0 < len(inside) < setting.k
    terms: dict[str, Any] = {"picked": True} if dropped or source.picked or is_added else {}
    if terms and procedure.keeps_proof:
        terms, inside = {}, []
        notes.append(
            "the proof uses fresh replications only, since the designs may have been picked for "
            "those data; keep the same designs to reuse them"
        )
    if inside or outside:
        terms |= _pairing(source, setting, now)
    if "foreign" in terms and "streams" not in terms and source.header:
        inside = list(map(_by_round, inside))
    if procedure.keeps_proof and ("foreign" in terms or not setting.crn):
        unbroken = _unbroken(inside, notes)
        if "foreign" in terms and len(unbroken) < len(inside):
            # No round is left that every design has.
            terms, unbroken = {}, []
        inside = unbroken
    if "foreign" in terms:
        inside, outside = _in_whole_rounds(inside, outside, setting, shares, terms, notes)
    elif not setting.crn:
        inside = [_renumbered(own, _new_numbers(own.records)) for own in inside]
    responses = ResponseNames(setting)
    if responses.needed and (inside or outside) and not source.responses:
        notes.append(f"the data's one response is taken to be {responses.objective!r}")
    if batches := [[own.place, list(own.batches)] for own in inside if own.batches]:
        terms["batches"] = batches
    inside, outside = ([_read(o, source, responses) for o in some] for some in (inside, outside))
    records: Any = {(own.place, n): record for own in inside for n, record in own.records.items()}
    if outside:
        kept = ([[n, r] for n, r in o.records.items() if not isinstance(r, str)] for o in outside)
        terms["outside"] = describe([[o.levels, r] for o, r in zip(outside, kept, strict=True)])
    # Of all the data, so that a run that sets them aside has other streams too.
    known = digest([[str(own.name), list(own.records.values())] for own in source.held])
    terms = {"streams": int(digest([known, now["seed"]]), 16), **terms}
    results: Any = {pair: own for pair, own in records.items() if not isinstance(own, str)}
    failures: Any = {pair: own for pair, own in records.items() if isinstance(own, str)}
    terms |= {"reused": files.as_ranges(records), "notes": notes}
    unordered: Any = {(own.place, n) for own in inside for n in own.unordered} & results.keys()
    # The δ of this run may have been chosen for the data, so it must not tune their proof.
    first_delta = source.header.get("first_delta", 0.0) if results else None
    return Earlier(results, failures, responses.names, known, terms, unordered, first_delta)


def _unbroken(inside: list[Held], notes: list[str]) -> list[Held]:
    """Each design's replications up to the first that is missing, as it may be for its value."""
    labels = [np.array(list(own.records)) for own in inside]
    kept = [
        own._replace(records=dict(itertools.compress(own.records.items(), is_before)))
        for own, is_before in zip(inside, before_gaps(labels, going_on=True), strict=True)
    ]
    if spare := sum(map(len, labels)) - sum(len(own.records) for own in kept):
        notes.append(
            f"{spare:,} replications are set aside, as a proof cannot use those that a missing "
            "one puts in doubt"
        )
    return [own for own in kept if own.records]


def _by_round(held: Held) -> Held:
    """With each result that replaced a failure under the number of its round."""
    results = (item for item in held.records.items() if not isinstance(item[1], str))
    return held._replace(records=dict(sorted((files.round_of(n), own) for n, own in results)))


def _has_result(held: Held) -> bool:
    return not all(isinstance(record, str) for record in held.records.values())


def _names(held: list[Held]) -> str:
    return _checks.listed(dict.fromkeys(own.name for own in held))


def _pairing(source: Source, setting: Setting, now: Header) -> dict[str, Any]:
    """Under common random numbers, the streams that new replications need to pair with the old."""
    header, before = source.header, source.header.get("earlier", {})
    if source.crn not in (None, setting.crn):
        raise ValueError(
            "the data have common random numbers, so they are not independent; give crn=True"
            if source.crn
            else "the data have no common random numbers, so new replications cannot pair up with "
            "them; use crn=False"
        )
    if not setting.crn:
        return {}
    # An older checkpoint does not say how it was seeded, and nor does a study without sheets.
    was = header.get("seeding", before.get("seeding"))
    unsaid = [None, "rng", *["command"] * (header.get("kind") == "checkpoint")]
    able: Any = {"rng": [None, "rng"], "command": ["command"], "sheet": [None]}.get(was, unsaid)
    if not header or now.get("seeding") not in able:
        return {"foreign": True}
    terms = {"streams": before.get("streams", header["seed"]), "seeding": was}
    return terms | ({"foreign": True} if "foreign" in before else {})


def _in_whole_rounds(
    inside: list[Held],
    outside: list[Held],
    setting: Setting,
    shares: bool,
    terms: dict[str, Any],
    notes: list[str],
) -> tuple[list[Held], list[Held]]:
    """Rounds whose random numbers cannot be made again serve only if every design has them."""
    had = {
        own.place: [n for n, r in own.records.items() if not isinstance(r, str)] for own in inside
    }
    first, *others = (had.get(place, []) for place in range(setting.k))
    common = set(first).intersection(*others)
    if not common:
        lacking = setting.names[[place for place in range(setting.k) if place not in had]]
        why = f"{_checks.listed(lacking)} cannot be run on them" * bool(len(lacking))
        raise ValueError(
            "new replications cannot pair up with these data: their random numbers were not made "
            f"as this run's are, and {why or 'no replication is there for every design'}. Give the "
            "checkpoint of a run like this one, or leave out data"
        )
    if "streams" in terms:
        return inside, outside
    numbers = [number for number in first if number in common]
    if spare := sum(map(len, had.values())) - setting.k * len(numbers):
        notes.append(f"{spare:,} replications are set aside, as some designs lack their rounds")
    new = _new_numbers(numbers, from_zero=shares or not _are_below(numbers, files.NEXT_ATTEMPT))
    return [_renumbered(own, new) for own in inside], list(
        filter(_has_result, (_renumbered(own, new) for own in outside))
    )


def _are_below(labels: Iterable[Any], limit: int) -> bool:
    return all(type(label) is int and 0 <= label < limit for label in labels)


def _new_numbers(labels: Iterable[Any], from_zero: bool = False) -> dict[Any, int]:
    """Their own wherever those can serve, so that the table can be told again, or corrected."""
    are_own = not from_zero and _are_below(labels, 2**53)
    return {label: label if are_own else place for place, label in enumerate(labels)}


def _renumbered(held: Held, new: dict[Any, int]) -> Held:
    there = itertools.takewhile(held.records.__contains__, new)
    records = {new[label]: held.records[label] for label in there}
    unordered = [new[label] for label in held.unordered if label in new]
    return held._replace(records=records, unordered=unordered)


def _read(held: Held, source: Source, responses: ResponseNames) -> Held:
    """With the run's order of responses."""
    names = source.responses or responses.needed[:1]

    def output(record: Any) -> Any:
        values = record if isinstance(record, tuple) else (record,)
        return responses.output_of(dict(zip(names, values, strict=True)) if names else record)

    try:
        records = {n: r if isinstance(r, str) else output(r) for n, r in held.records.items()}
    except ValueError as error:
        raise ValueError(f"the data of {held.name!r} have {error}") from None
    return held._replace(records=records)
