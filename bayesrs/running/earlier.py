"""The replications that a run begins with, and the terms on which it may use them."""

import dataclasses
from collections.abc import Mapping, Sequence, Set
from pathlib import Path
from typing import Any, Self

import numpy as np

from bayesrs import _checks
from bayesrs.data.problem import Outside
from bayesrs.data.replications import Replications
from bayesrs.data.space.space import OutsideError
from bayesrs.procedures.setting import Setting
from bayesrs.procedures.space_setting import relisted
from bayesrs.steady.pilot import Pilot
from bayesrs.storage import files
from bayesrs.storage.description import rebuild
from bayesrs.storage.files import Output, Pair, StoredDesign
from bayesrs.storage.locked import CheckpointError

# Rounds whose numbers lie further apart than this, on average, were numbered by a user.
_WIDEST_SPACING = 20


@dataclasses.dataclass(frozen=True)
class Earlier:
    """Earlier holds the data that a run begins with, under that run's indices and numbers.

    The run's file holds all of this, so that the run can go on without its `data`.

    Attributes:
        responses: The names of the values in each result.
        digest: A hash of the data, as far as the run reads them.
        terms: How the data are used. A file stores them as "earlier", with the keys below.
        unordered: The results whose order may have been set by their values.
        first_delta: The δ that the data were made for; zero if they were made for none.
        designs: On a space, the list that their indices go by.
        start_count: How many designs that list began with.
        pilots: In steady state, the pilots so far, by position in the user's list.
        unstable: The positions of the designs that their indices leave out as unstable.

    The terms, which `docs/file-format.md` describes too, are:
        streams: The seed of the new replications' random numbers.
        seeding: How the data's random numbers were made, if new ones are made to match them.
        foreign: Present if the common random numbers of some rounds cannot be made again.
        picked: Present if the designs may have been picked because of their results.
        reused: The replications that came from the data, as ranges.
        batches: The warm-up and the batch size of each alternative that has batch means.
        outside: The levels and the results of designs that only inform the run's designs.
        notes: Sentences that tell the user what was done with the data.
    """

    results: dict[Pair, Output] = dataclasses.field(default_factory=dict)
    failures: dict[Pair, str] = dataclasses.field(default_factory=dict)
    responses: list[str] = dataclasses.field(default_factory=list)
    digest: str | None = None
    terms: dict[str, Any] = dataclasses.field(default_factory=dict)
    unordered: Set[Pair] = frozenset()
    first_delta: float | None = None
    designs: Sequence[StoredDesign] = ()
    start_count: int = 0
    pilots: Mapping[int, Pilot] = dataclasses.field(default_factory=dict)
    unstable: Sequence[int] = ()

    @classmethod
    def stored_in(cls, stored: files.Contents) -> Self:
        """Return the data that a stored run began with."""
        header = stored.header
        terms = header.get("earlier", {})
        all_results = stored.results
        reused = files.in_ranges([*all_results, *stored.failures], terms.get("reused", ()))
        results = {pair: output for pair, output in all_results.items() if pair in reused}
        has_results = bool(results) or "outside" in terms
        return cls(
            results=results,
            failures={pair: text for pair, text in stored.failures.items() if pair in reused},
            responses=header.get("responses", []) if has_results else [],
            digest=header.get("data"),
            terms=terms,
            unordered=files.in_ranges(results, header.get("unordered", ())),
            first_delta=header.get("first_delta"),
            designs=stored.designs,
            start_count=header["k"],
            pilots=stored.pilots,
            unstable=header.get("unstable", ()),
        )

    @classmethod
    def begun_in(cls, path: Path) -> Self:
        """Return the data that the run in this file began with."""
        with open(path, "rb") as file:
            return cls.stored_in(files.parse(file, path))

    @property
    def notes(self) -> list[str]:
        return self.terms.get("notes", [])

    def missing_rounds(self, k: int) -> set[Pair]:
        """Return the replications of the common rounds that the earlier run left open.

        Whether a replication finished in time may depend on its value, so skipping these rounds
        could bias the means. They are run instead.
        """
        rounds = {files.round_of(number) for _, number in [*self.results, *self.failures]}
        last_round = max(rounds, default=0)
        # Rounds that a user has numbered far apart were never to be run.
        if "foreign" in self.terms or last_round > _WIDEST_SPACING * len(rounds):
            return set()
        missing = set(range(last_round)) - rounds
        return {(index, number) for index in range(k) for number in missing}

    def listed_in(self, setting: Setting) -> Setting:
        """Return the setting with the list that these data go by."""
        if not self.designs or setting.listing is None:
            return setting.without_unstable(self.unstable)
        try:
            return relisted(setting, self.designs, self.start_count)
        except OutsideError as error:
            raise CheckpointError(
                f"the stored run is of another space: {error}. To go on from its replications, "
                "give it as data="
            ) from None

    def after_pilots(self, pilots: Mapping[int, Pilot], setting: Setting) -> Self:
        """Return these data with the pilots, and with indices that leave unstable designs out."""
        unstable = {
            position // setting.cells_per_design
            for position, pilot in pilots.items()
            if pilot.is_set_aside and pilot.cut is None
        }
        shorter = setting.without_unstable(list(unstable))
        results = reindexed(self.results, setting, shorter)
        failures = reindexed(self.failures, setting, shorter)
        return dataclasses.replace(
            self,
            results=results,
            failures=failures,
            terms=self.terms and self.terms | {"reused": files.as_ranges([*results, *failures])},
            unordered=set(reindexed(dict.fromkeys(self.unordered), setting, shorter)),
            pilots=pilots,
            unstable=shorter.unstable,
        )

    def within(self, setting: Setting) -> Setting:
        """Return the setting with what the model and the proofs must know of these data."""
        is_picked = "picked" in self.terms
        setting = self.listed_in(setting)
        setting = dataclasses.replace(setting, picked=is_picked, first_delta=self.first_delta)
        if "outside" in self.terms:
            setting = dataclasses.replace(setting, outside=self._outside())
        return setting

    def _outside(self) -> Outside:
        levels, results_by_design = zip(*rebuild(self.terms["outside"]), strict=True)
        labels = []
        tables = []
        for results in results_by_design:
            labels.append(np.array([label for label, _ in results]))
            tables.append(np.reshape([output for _, output in results], (len(results), -1)))
        response_count = tables[0].shape[1]
        columns = [[table[:, column] for table in tables] for column in range(response_count)]
        names = [f"{position}: outside" for position in range(len(tables))]
        data = Replications(
            _checks.labels(names, len(names)),
            values=columns[0],
            labels=labels,
            responses=dict(zip(self.responses, columns, strict=False)) or None,
        )
        return Outside(levels, data)


def reindexed(records: Mapping[Pair, Any], old: Setting, new: Setting) -> dict[Pair, Any]:
    """Return the records of the alternatives that a new setting has too, under its indices."""
    new_indices = {position: index for index, position in enumerate(new.positions.tolist())}
    return {
        (new_indices[old.position_of(index)], number): record
        for (index, number), record in records.items()
        if old.position_of(index) in new_indices
    }
