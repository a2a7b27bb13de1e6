"""Deciding which of the data in hand a run may use, and on what terms."""

import itertools
from collections.abc import Collection, Hashable, Iterable
from typing import Any

import numpy as np

from bayesrs import _checks
from bayesrs.data.known import KnownRows
from bayesrs.data.replications import before_gaps
from bayesrs.models.binding import is_over_factors
from bayesrs.procedures.protocol import ProcedureSettings, prior_of
from bayesrs.procedures.setting import Setting
from bayesrs.procedures.space_setting import listing_of, with_listed
from bayesrs.running.earlier import Earlier
from bayesrs.running.responses import ResponseNames
from bayesrs.running.sources import DesignData, Record, Source, source_of
from bayesrs.storage import files
from bayesrs.storage.description import describe, rebuild
from bayesrs.storage.details import digest
from bayesrs.storage.files import Header, Output, Pair
from bayesrs.storage.spaces import designs_to_store

# A float holds every whole number below this.
_EXACT_NUMBERS = 2**53


def usable_data(
    data: object, setting: Setting, procedure: ProcedureSettings, this_run: Header
) -> Earlier:
    """Return what a run may use of the data. `this_run` describes that run, with its origin."""
    if not procedure.takes_any_data:
        raise ValueError(
            f"{type(procedure).__name__} cannot go on from data, as its guarantee rests on its own "
            "sample sizes; use Bayesian or Guaranteed"
        )
    if setting.listing is None:
        source = source_of(data, setting.as_listed, this_run)
    else:
        as_list = this_run | {"alternatives": describe(list(setting.alternatives)), "details": {}}
        source, setting = _with_designs_listed(source_of(data, setting, as_list), setting)
    _require_same_runs(source, setting, this_run)
    intake = _Intake(source, setting, procedure, this_run)
    intake.leave_out_ruled_out()
    intake.keep_informative_designs()
    intake.allow_for_picking()
    intake.pair_streams()
    intake.stop_at_gaps()
    intake.renumber()
    return intake.as_earlier()


def _require_same_runs(source: Source, setting: Setting, this_run: Header) -> None:
    """Refuse data whose means are not over the stretch of a run that the new ones will be."""
    if setting.steady_state is None:
        return
    stored = source.header.get("steady_state")
    if stored is not None and stored != this_run["steady_state"]:
        raise ValueError(f"the data are of runs with {rebuild(stored)!r}; give the same")
    if stored is None and setting.steady_state.needs_pilot:
        raise ValueError(
            "these data do not say how long their runs were, so a pilot cannot match them; give "
            "their SteadyState(warm_up=..., length=...), or leave out data"
        )


def _with_designs_listed(source: Source, setting: Setting) -> tuple[Source, Setting]:
    """Give a place in the list to each of the data's designs that the setting's space has."""
    space = listing_of(setting).space
    found = {
        position: space.design_like(design.levels)
        for position, design in enumerate(source.designs)
        if design.place is None and design.levels in space
    }
    setting, indices = with_listed(setting, list(found.values()))
    designs = source.designs[:]
    for position, index in zip(found, indices, strict=True):
        designs[position] = designs[position]._replace(place=index, levels=None)
    return source._replace(designs=designs), setting


class _Intake:
    """An _Intake narrows a source down to what a run may use, in the steps of `usable_data`.

    Attributes:
        inside: The data of the designs that the run has.
        outside: The data of other designs, from which a model over the factors can learn.
        terms: The `Earlier.terms` that have been settled so far.
        notes: What the user is to be told, so far.
    """

    def __init__(
        self, source: Source, setting: Setting, procedure: ProcedureSettings, this_run: Header
    ) -> None:
        self._source = source
        self._setting = setting
        self._this_run = this_run
        self._keeps_proof = procedure.keeps_proof
        self._is_over_factors = is_over_factors(prior_of(procedure))
        self._dropped = [design for design in source.designs if design.place is None]
        self.inside = [design for design in source.designs if design.place is not None]
        self.outside: list[DesignData] = []
        self.terms: dict[str, Any] = {}
        self.notes: list[str] = []

    def leave_out_ruled_out(self) -> None:
        """Turn places in the user's list into the run's, and drop the designs that have none.

        A formula rules a design out whatever its results, so a proof may still use the rest.
        """
        if self._setting.shortlist is None:
            return
        places = {position: index for index, position in enumerate(self._setting.positions)}
        ruled_out = [design for design in self.inside if design.place not in places]
        if ruled_out:
            self.notes.append(f"the data of {_names(ruled_out)} are set aside, as ruled out")
        self.inside = [
            design._replace(place=places[design.place])
            for design in self.inside
            if design.place in places
        ]

    def keep_informative_designs(self) -> None:
        """Of the designs that the run lacks, keep those that can inform it."""
        # The formulas' values are at hand only for the designs that the user listed.
        observed = set(self._source.responses).difference(self._source.known)
        is_complete = observed.issuperset(self._setting.known)
        # A design beyond a space's bounds has no place in it, from which to inform the others.
        can_inform = self._is_over_factors and is_complete and self._setting.listing is None
        set_aside = []
        for design in self._dropped:
            if can_inform and design.levels and design.results:
                self.outside.append(design)
            else:
                set_aside.append(design)
        are_all_dropped = 0 < len(self._dropped) == len(self._source.designs)
        if are_all_dropped and not self.outside:
            listing = self._setting.listing
            ours = _checks.listed(self._setting.designs) if listing is None else listing.given
            raise ValueError(
                f"none of the data's designs, {_names(self._dropped)}, is among the run's, "
                f"{ours}; name them alike, or leave out data"
            )
        if self.outside:
            self.notes.append(f"the data of {_names(self.outside)} inform the other designs")
        if set_aside:
            self.notes.append(
                f"the data of {_names(set_aside)} are set aside, as the run lacks them"
            )

    def allow_for_picking(self) -> None:
        """Note if the designs may have been picked in view of these data.

        If so, a proof may not use the data.
        """
        has_new_designs = 0 < len(self.inside) < self._setting.k
        # A design that was added in view of some rounds may owe its merit to their random numbers.
        added_in_view = self._setting.crn and not self._is_over_factors and has_new_designs
        if not (self._dropped or self._source.picked or added_in_view):
            return
        if self._keeps_proof:
            self.inside = []
            self.notes.append(
                "the proof uses fresh replications only, since the designs may have been picked "
                "for those data; keep the same designs to reuse them"
            )
        else:
            self.terms["picked"] = True

    def pair_streams(self) -> None:
        """Under common random numbers, find the streams that pair new replications with the old."""
        if not self.inside and not self.outside:
            return
        _require_same_crn(self._source.crn, self._setting.crn)
        if not self._setting.crn:
            return
        header = self._source.header
        earlier_terms = header.get("earlier", {})
        seeding = header.get("seeding", earlier_terms.get("seeding"))
        if header and self._this_run.get("seeding") in _seedings_like(seeding, header.get("kind")):
            self.terms["streams"] = earlier_terms.get("streams", header["seed"])
            self.terms["seeding"] = seeding
            if "foreign" in earlier_terms:
                self.terms["foreign"] = True
        else:
            self.terms["foreign"] = True
            if header:
                self.inside = [design.by_round() for design in self.inside]

    def stop_at_gaps(self) -> None:
        """For a proof, keep each design's replications only up to the first that is missing.

        A replication may be missing because of its value, which would bias those after it. Under
        common random numbers that can be made again, the missing round is run instead.
        """
        is_foreign = "foreign" in self.terms
        can_fill_gaps = self._setting.crn and not is_foreign
        if not self._keeps_proof or can_fill_gaps:
            return
        unbroken = _before_gaps(self.inside)
        lost = _record_count(self.inside) - _record_count(unbroken)
        if lost:
            self.notes.append(
                f"{lost:,} replications are set aside, as a proof cannot use those that a missing "
                "one puts in doubt"
            )
        if is_foreign and len(unbroken) < len(self.inside):
            # No round is left that every design has.
            self.terms = {}
            self.inside = []
        else:
            self.inside = unbroken

    def renumber(self) -> None:
        """Give the replications the numbers that they are to have in the run."""
        if "foreign" in self.terms:
            self._keep_whole_rounds()
        elif not self._setting.crn:
            self.inside = [
                design.renumbered(_numbers_for(design.records)) for design in self.inside
            ]

    def _keep_whole_rounds(self) -> None:
        """Keep the rounds that every design has, since the others cannot be made again."""
        k = self._setting.k
        rounds_by_place = {design.place: list(design.results) for design in self.inside}
        first, *others = (rounds_by_place.get(place, []) for place in range(k))
        common = set(first).intersection(*others)
        if not common:
            raise self._pairing_error([place for place in range(k) if place not in rounds_by_place])
        if "streams" in self.terms:
            # An earlier run has numbered them already, and has gone on from them on these streams.
            return
        whole_rounds = [label for label in first if label in common]
        lost = sum(map(len, rounds_by_place.values())) - k * len(whole_rounds)
        if lost:
            self.notes.append(
                f"{lost:,} replications are set aside, as some designs lack their rounds"
            )
        from_zero = self._is_over_factors or not _are_below(whole_rounds, files.NEXT_ATTEMPT)
        numbers = _numbers_for(whole_rounds, from_zero)
        self.inside = [design.renumbered(numbers) for design in self.inside]
        outside = [design.renumbered(numbers) for design in self.outside]
        self.outside = [design for design in outside if design.results]

    def _pairing_error(self, without_data: list[int]) -> ValueError:
        reason = "no replication is there for every design"
        if without_data:
            reason = f"{_checks.listed(self._setting.names[without_data])} cannot be run on them"
        return ValueError(
            "new replications cannot pair up with these data: their random numbers were not made "
            f"as this run's are, and {reason}. Give the checkpoint of a run like this one, or "
            "leave out data"
        )

    def as_earlier(self) -> Earlier:
        """Return what is left of the data, with the run's order of responses."""
        source = self._source
        responses = ResponseNames(self._setting)
        if responses.needed and (self.inside or self.outside) and not source.responses:
            self.notes.append(f"the data's one response is taken to be {responses.simulated[0]!r}")
        known = KnownRows.of(self._setting)
        inside = [_in_order_of(responses, design, source, known) for design in self.inside]
        outside = [_in_order_of(responses, design, source) for design in self.outside]
        results, failures, unordered = _by_pair(inside)

        # The hash is of all the data, so that a run that sets them aside has other streams too.
        data_digest = digest(
            [[str(design.name), list(design.records.values())] for design in source.designs]
        )
        new_streams = int(digest([data_digest, self._this_run["seed"]]), 16)
        terms = {"streams": new_streams, **self.terms}
        batches = [[design.place, list(design.batches)] for design in inside if design.batches]
        if batches:
            terms["batches"] = batches
        if outside:
            terms["outside"] = describe(list(map(_as_stored_outside, outside)))
        terms["reused"] = files.as_ranges([*results, *failures])
        terms["notes"] = self.notes
        return Earlier(
            results=results,
            failures=failures,
            responses=responses.names,
            digest=data_digest,
            terms=terms,
            unordered=unordered,
            # The δ of this run may have been chosen for the data, so it must not tune their proof.
            first_delta=source.header.get("first_delta", 0.0) if results else None,
            designs=designs_to_store(self._setting),
            start_count=self._setting.listing.start_count if self._setting.listing else 0,
            # New replications must be cut as the old ones were. Their pilots are paid for.
            pilots={
                self._setting.position_of(design.place): design.pilot._replace(spent=0)
                for design in inside
                if design.pilot and design.place is not None
            },
        )


def _names(designs: list[DesignData]) -> str:
    return _checks.listed(dict.fromkeys(design.name for design in designs))


def _record_count(designs: list[DesignData]) -> int:
    return sum(len(design.records) for design in designs)


def _require_same_crn(of_data: bool | None, of_run: bool) -> None:
    if of_data is None or of_data == of_run:
        return
    if of_data:
        raise ValueError(
            "the data have common random numbers, so they are not independent; give crn=True"
        )
    raise ValueError(
        "the data have no common random numbers, so new replications cannot pair up with them; "
        "use crn=False"
    )


def _seedings_like(seeding: str | None, kind: str | None) -> list[str | None]:
    """Return the seedings with which a new run can make a stored run's random numbers again.

    A new study has None, since it may yet hand out either generators or a sheet's seeds.
    """
    if seeding == "rng":
        return [None, "rng"]
    if seeding == "command":
        return ["command"]
    if seeding == "sheet":
        return [None]
    # An older checkpoint does not say how it was seeded, and nor does a study without sheets.
    return [None, "rng", "command"] if kind == "checkpoint" else [None, "rng"]


def _before_gaps(designs: list[DesignData]) -> list[DesignData]:
    """Return each design's records up to its first gap, leaving out a design that keeps none."""
    labels = [np.array(list(design.records)) for design in designs]
    unbroken = []
    for design, is_before in zip(designs, before_gaps(labels, going_on=True), strict=True):
        records = dict(itertools.compress(design.records.items(), is_before))
        if records:
            unbroken.append(design._replace(records=records))
    return unbroken


def _are_below(labels: Iterable[Hashable], limit: int) -> bool:
    return all(type(label) is int and 0 <= label < limit for label in labels)


def _numbers_for(labels: Collection[Any], from_zero: bool = False) -> dict[Any, int]:
    """Return the number that each label is to have.

    Labels that can serve as numbers stay, so that the table can be told again, or corrected.
    """
    if not from_zero and _are_below(labels, _EXACT_NUMBERS):
        return {label: label for label in labels}
    return {label: position for position, label in enumerate(labels)}


def _in_order_of(
    responses: ResponseNames, design: DesignData, source: Source, known: KnownRows | None = None
) -> DesignData:
    """Return a design's data with each output checked, and in the run's order of responses."""
    names = source.responses or responses.simulated[:1]

    def converted(record: Record) -> Record:
        if isinstance(record, str):
            return record
        values = record if isinstance(record, tuple) else (record,)
        if not names:
            return responses.output_of(values[0])
        given = dict(zip(names, values, strict=True))
        if known is not None and design.place is not None:
            # What an earlier formula gave was never observed, so today's takes its place.
            for name in known.values.keys() & source.known:
                given.pop(name, None)
            return responses.output_of(known.merged(given, design.place))
        return responses.output_of(given)

    try:
        records = {label: converted(record) for label, record in design.records.items()}
    except ValueError as error:
        raise ValueError(f"the data of {design.name!r} have {error}") from None
    return design._replace(records=records)


def _by_pair(inside: list[DesignData]) -> tuple[dict[Pair, Output], dict[Pair, str], set[Pair]]:
    """Return the results, the failures, and those of the results that are unordered."""
    records: dict[Pair, Record] = {}
    unordered: set[Pair] = set()
    for design in inside:
        place = design.place
        assert place is not None
        records |= {(place, number): record for number, record in design.records.items()}
        unordered |= {(place, number) for number in design.unordered}
    results = {pair: record for pair, record in records.items() if not isinstance(record, str)}
    failures = {pair: record for pair, record in records.items() if isinstance(record, str)}
    return results, failures, unordered & results.keys()


def _as_stored_outside(design: DesignData) -> list[object]:
    """Return `[levels, [[label, output], ...]]`, which is an item of the term "outside"."""
    return [design.levels, [[label, output] for label, output in design.results.items()]]
