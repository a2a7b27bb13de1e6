"""This module tells new replications from those already held, so that none counts twice.

Throughout, `held` is what there is already, and `told` is what is being added.
"""

import dataclasses
from collections.abc import Hashable, Iterable, Sequence

import numpy as np
import numpy.typing as npt
import pandas as pd

from bayesrs import _checks
from bayesrs.data.moments import Moments
from bayesrs.data.replications import Replications
from bayesrs.numerics.arrays import Floats
from bayesrs.tables.long_runs import MOST_STARTS_TRIED, without_contained_runs

# Unnumbered values are taken as old if new ones would match them with less than this chance.
_COINCIDENCE = 1e-3
# Below this chance they are taken as new, but with a warning.
_DOUBTFUL = 0.1
# A value other than 0 or 1 that was seen once is taken to recur with at most these chances.
_CHANCE_OF_SAME_FRACTION = 0.05
_CHANCE_OF_SAME_COUNT = 0.2

Held = tuple[Iterable[Hashable], Floats]
"""This is an alternative's replication labels, with None where a value has none, and its values."""


def changed(name: Hashable, label: Hashable, old: float, new: float) -> ValueError:
    """Return the error for a replication that is told again with another value."""
    return ValueError(
        f"replication {_checks.plain(label)!r} of alternative {_checks.plain(name)!r} has been "
        f"told already, as {float(old)!r}, and is now {float(new)!r}. Restore the value, or number "
        "new replications after the old"
    )


def is_same(old: npt.ArrayLike, new: npt.ArrayLike) -> npt.NDArray[np.bool_]:
    """Mark the values that agree to the fifteen digits that a spreadsheet keeps."""
    return np.isclose(old, new, rtol=1e-14, atol=0)


def most_varied(data: Replications, responses: Iterable[str]) -> str:
    """Return the response with the most distinct values, which shows best what is already held."""

    def distinct_values(response: str) -> int:
        return sum(np.unique(sample).size for sample in data.of_response(response).values)

    return max(responses, key=distinct_values)


def extended(held: Replications, told: Replications, paired: bool) -> Replications:
    """Return the held replications with the new ones among those told of some alternatives."""
    indices = _checks.positions(held.names, list(told.names))
    if paired or held.responses:
        told.require_values("crn=True" if paired else "a choice among responses")
    if held.summary is not None or told.summary is not None:
        return Replications(held.names, [], summary=pooled(held.moments, told, indices))
    if held.runs and told.runs:
        held, told = without_contained_runs(held, told, indices, paired)

    held_values = held.values
    if held.responses:
        compared = most_varied(held, held.responses)
        held_values = held.of_response(compared).values
        told = told.of_response(compared)
    held_labels = held.labels or [np.full(sample.size, None) for sample in held.values]
    new = unheld(told, [(held_labels[index], held_values[index]) for index in indices])
    if held.responses:
        objective = next(iter(held.responses))
        new = new.of_response(objective)

    if paired and indices:
        new = _labelled_for_pairing(held, new, indices)
        held = dataclasses.replace(held, labels=held.numbers)
    return held.joined(new)


def pooled(held: Moments, told: Replications, indices: list[int]) -> Moments:
    """Return the held moments with those told of some alternatives, unless they are the same."""
    added = Moments.empty(held.n.size)
    if indices:
        for field, values in zip(added, told.moments, strict=True):
            field[indices] = values
    pairs = [(added.n, held.n), (added.mean, held.mean), (added.squares, held.squares)]
    are_held = all(
        np.allclose(new[indices], old[indices], rtol=1e-12, atol=0) for new, old in pairs
    )
    if are_held and added.squares.any():
        _checks.warn("these counts, means and variances are already held, so are not counted again")
        return held
    return held.merge(added)


def _labelled_for_pairing(
    held: Replications, told: Replications, indices: list[int]
) -> Replications:
    """Give labels to values that have none, which continue their alternatives' own sequence."""
    rounds, held_table = held.rounds
    told_rounds, _ = told.rounds
    is_missing = np.isnan(held_table[:, indices])
    if told.labels is not None:
        for name, labels, lacks in zip(told.names, told.numbers, is_missing.T, strict=True):
            clashes = rounds[~lacks].intersection(labels)
            if len(clashes):
                raise ValueError(
                    f"alternative {_checks.plain(name)!r} already has replication "
                    f"{_checks.plain(clashes[0])!r}; number the new ones after the old"
                )
        return told

    if (is_missing != is_missing[:, :1]).any():
        raise ValueError(
            f"{_checks.listed(told.names)} have not had the same replications so far, so "
            "it is unclear which new values are paired. Pass a long DataFrame with replication="
        )
    # They first make up the rounds that other alternatives have had, and then start new ones.
    are_numbers = pd.api.types.is_integer_dtype(rounds) and len(rounds) > 0
    next_round = rounds.max() + 1 if are_numbers else 0
    free = rounds[is_missing[:, 0]].append(pd.RangeIndex(len(told_rounds)) + next_round)
    new_labels = [free[: sample.size].to_numpy() for sample in told.values]
    return dataclasses.replace(told, labels=new_labels)


def unheld(told: Replications, held: Sequence[Held]) -> Replications:
    """Return what is new in `told`, given what is held of each of its alternatives."""
    held_values = [values for _, values in held]
    if told.labels is None:
        return _without_held_values(told, held_values)

    earlier = [
        _values_under(labels, of_one) for labels, of_one in zip(told.labels, held, strict=True)
    ]
    if _is_further_round(told, earlier):
        _checks.warn(
            "these replications are numbered like those already held, but have other values, so "
            "they are taken as a further round"
        )
        in_order = told.kept([np.argsort(labels, kind="stable") for labels in told.labels])
        return _without_held_values(dataclasses.replace(in_order, labels=None), held_values)

    # What is held without a label can be recognised only by its value.
    unlabelled = [values[pd.isna(np.array(labels, object))] for labels, values in held]
    return _without_held_values(told.kept([np.isnan(values) for values in earlier]), unlabelled)


def _values_under(labels: Iterable[Hashable], held: Held) -> Floats:
    """Return the value that is held under each label, or NaN."""
    held_labels, held_values = held
    by_label = dict(zip(held_labels, held_values.tolist(), strict=True))
    return np.array([by_label.get(label, np.nan) for label in labels])


def _is_further_round(told: Replications, earlier: list[Floats]) -> bool:
    """Return whether old labels are used again for new runs. Refuse an old run that has changed."""
    conflicts = []
    agreements = chance_agreements = 0
    for name, labels, new, old in zip(told.names, told.numbers, told.values, earlier, strict=True):
        is_held = ~np.isnan(old)
        agrees = is_same(old, new)
        agreements += agrees.sum()
        if is_held.sum() > 1:
            chance_agreements += is_same(np.roll(old[is_held], 1), new[is_held]).sum()
        for row in np.flatnonzero(is_held & ~agrees):
            conflicts.append((name, labels[row], old[row], new[row]))
    if not conflicts:
        return False

    # In a further round, values agree with the old ones no more than with their neighbours.
    noise = 3 * chance_agreements**0.5 + len(conflicts) // 9
    are_unrelated = agreements - chance_agreements <= min(len(conflicts), noise)
    if are_unrelated and len(conflicts) > 1:
        return True
    name, label, old_value, new_value = conflicts[0]
    raise changed(name, label, old_value, new_value)


def _without_held_values(told: Replications, held: list[Floats]) -> Replications:
    """Drop each alternative's leading values if they are held in that order, beyond chance."""
    if not told.values:
        return told
    pairs = list(zip(held, told.values, strict=True))
    counts = np.array([_length_of_overlap(old, new) for old, new in pairs])
    log_chances = np.zeros(counts.size)
    for index in np.flatnonzero(counts):
        log_chances[index] = _log_chance_of_overlap(
            held[index], told.values[index][: counts[index]]
        )

    # The alternatives' evidence adds up only if every one that could overlap does.
    could_overlap = sum(old.size > 0 and new.size > 0 for old, new in pairs)
    log_joint_chance = log_chances.sum() if np.count_nonzero(counts) == could_overlap else 0.0
    # Alone, each has Bonferroni's allowance for the number of alternatives.
    log_single_chances = log_chances + np.log(counts.size)
    is_old = (counts > 0) & (
        np.minimum(log_single_chances, log_joint_chance) < np.log(_COINCIDENCE)
    )
    if is_old.any():
        _checks.warn(
            f"{counts[is_old].sum():,} of the values of {_checks.listed(told.names[is_old])}"
            " are already held in the same order, so they are not counted again. If they are new, "
            "number the replications"
        )
    elif log_joint_chance < np.log(_DOUBTFUL):
        _checks.warn(
            "these values begin like those already held. So few could match by chance, so they are "
            "taken as new; to have old ones skipped, number the replications"
        )
    return told.kept([slice(start, None) for start in np.where(is_old, counts, 0).tolist()])


def _length_of_overlap(old: Floats, new: Floats) -> int:
    """Return how many leading new values are held in that order: as many as could be, or none."""
    count = min(old.size, new.size)
    if count == 0:
        return 0
    starts = np.flatnonzero(is_same(old[: old.size - count + 1], new[0]))
    for start in starts[:MOST_STARTS_TRIED]:
        if is_same(old[start : start + count], new[:count]).all():
            return count
    return 0


def _log_chance_of_overlap(old: Floats, matching: Floats) -> float:
    """Return the log chance that new values would match some stretch of the old, as these do."""
    everything = np.append(old, matching)
    _, codes, frequencies = np.unique(everything, return_inverse=True, return_counts=True)
    times_seen = frequencies[codes[old.size :]]
    chances = times_seen / everything.size
    # A constant alternative gives the same fraction every time, so nothing caps its chance.
    if np.ptp(old):
        is_rare = (times_seen <= 2) & ~np.isin(matching, (0, 1))
        caps = np.where(matching % 1, _CHANCE_OF_SAME_FRACTION, _CHANCE_OF_SAME_COUNT)
        chances = np.where(is_rare, np.minimum(chances, caps), chances)
    stretches = old.size - matching.size + 1
    return min(np.log(chances).sum() + np.log(stretches), 0.0)
