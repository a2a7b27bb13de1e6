"""Telling new replications from those that are already held, so that none counts twice."""

import itertools
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from bayesrs import _checks
from bayesrs.data.moments import Moments
from bayesrs.data.replications import LongRun, Replications
from bayesrs.numerics.arrays import Floats

# Unnumbered values are taken as old if new ones would match them with less than this chance.
_COINCIDENCE, _FEWEST_SHARED = 1e-3, 50
# The highest chance of meeting again a value, other than 0 or 1, that has been seen only once.
_SAME_FRACTION, _SAME_COUNT = 0.05, 0.2

Held = tuple[Any, Floats]
"""An alternative's replication labels, with None for a value that has none, and its values."""


def changed(name: Any, label: Any, old: float, new: float) -> ValueError:
    return ValueError(
        f"replication {_checks.plain(label)!r} of alternative {_checks.plain(name)!r} has been "
        f"told already, as {float(old)!r}, and is now {float(new)!r}. Restore the value, or number "
        "new replications after the old"
    )


def is_same(old: Any, new: Any) -> Any:
    """A spreadsheet keeps fifteen digits."""
    return np.isclose(old, new, rtol=1e-14, atol=0)


def unheld(told: Replications, held: list[Held]) -> Replications:
    """What is new in `told`, given what is held of each of its alternatives."""
    if told.labels is not None:
        told, held = _by_number(told, told.labels, held)
    return _by_value(told, [values for _, values in held])


def extended(held: Replications, told: Replications, paired: bool) -> Replications:
    """With those values of some of the alternatives that it does not hold."""
    where = _checks.positions(held.names, list(told.names))
    if paired or held.responses:
        told.require_values("crn=True" if paired else "a choice among responses")
    if held.summary is not None or told.summary is not None:
        return Replications(held.names, [], summary=pooled(held.moments, told, where))
    if held.runs and told.runs:
        held, told = _without_shorter_runs(held, told, where, paired)
    old, new = held, told
    if held.responses:
        name = most_varied(held, held.responses)
        old, new = held.of_response(name), told.of_response(name)
    labels = held.labels or [np.full(values.size, None) for values in held.values]
    fresh = unheld(new, [(labels[i], old.values[i]) for i in where])
    if held.responses:
        fresh = fresh.of_response(next(iter(held.responses)))
    if paired and where:
        held, fresh = held._replace(labels=held.numbers), _in_rounds(held, fresh, where)
    return held.joined(fresh)


def _shared(run: Floats, other: Floats) -> int:
    """How many of a run's first values are in the other, perhaps rounded, up to either's end."""
    tolerance, count = 0.01 * min(run.std(), other.std()), min(run.size, other.size, _FEWEST_SHARED)
    starts = np.arange(other.size - count + 1)
    for step in range(count):
        starts = starts[np.abs(other[starts + step] - run[step]) <= tolerance]
    for start in starts[:99].tolist():
        size = min(run.size, other.size - start)
        # Rare events leave long stretches that any two runs share.
        is_telling = size == min(run.size, other.size) or np.count_nonzero(np.diff(run[:size])) > 20
        if is_telling and np.allclose(run[:size], other[start : start + size], 0, tolerance):
            return size
    return 0


def _without_shorter_runs(held: Any, told: Any, where: list[int], paired: bool) -> tuple[Any, Any]:
    """A run that is a part of another gives way to it."""

    def is_within(run: LongRun, other: LongRun) -> bool:
        # A response that never varies is the same in any two runs.
        varied = [own for own in run.observations if np.ptp(own)] or run.observations
        shared = max(itertools.starmap(_shared, itertools.product(varied, other.observations)))
        if 0 < shared < min(own.observations.shape[1] for own in (run, other)):
            raise ValueError("a run begins with the end of one that is held; give it whole")
        return shared == run.observations.shape[1]

    def keeping(data: Replications, runs: list[list[LongRun]]) -> Replications:
        masks = [
            np.repeat([any(run is r for r in kept) for run in own], [run.batches for run in own])
            for own, kept in zip(data.runs or (), runs, strict=True)
        ]
        return data.kept([mask.astype(bool) for mask in masks])._replace(runs=runs, labels=None)

    old, new = held.runs[:], []
    for index, (run,) in zip(where, told.runs, strict=True):
        old[index] = [own for own in old[index] if not is_within(own, run)]
        new.append([] if any(is_within(run, own) for own in old[index]) else [run])
        if new[-1] and any(own.batch_size != run.batch_size for own in old[index]):
            _checks.warn("batches of different sizes are pooled; give both the same batch_size")
    if paired and len({run[1:] for own in (*old, *new) for run in own}) > 1:
        raise ValueError("crn=True needs one warm_up and one batch_size for all the runs")
    return keeping(held, old), keeping(told, new)


def most_varied(data: Replications, responses: Iterable[str]) -> str:
    """That response shows best which replications are held."""
    each = {name: data.of_response(name).values for name in responses}
    return max(each, key=lambda name: sum(np.unique(values).size for values in each[name]))


def _in_rounds(held: Replications, told: Replications, where: list[int]) -> Replications:
    """With labels. Values without any continue their alternative's own sequence."""
    labels, missing = held.rounds[0], np.isnan(held.rounds[1][:, where])
    if told.rounds and told.labels is None:
        if (missing != missing[:, :1]).any():
            raise ValueError(
                f"{_checks.listed(told.names)} have not had the same replications so far, so "
                "it is unclear which new values are paired. Pass a long DataFrame with "
                "replication="
            )
        last = labels.max() if pd.api.types.is_integer_dtype(labels) and len(labels) else -1
        free = labels[missing[:, 0]].append(pd.RangeIndex(len(told.rounds[0])) + last + 1)
        return told._replace(labels=[free[: values.size].to_numpy() for values in told.values])
    for name, numbers, lacks in zip(told.names, told.numbers, missing.T, strict=True):
        if len(clash := labels[~lacks].intersection(numbers)):
            raise ValueError(
                f"alternative {_checks.plain(name)!r} already has replication "
                f"{_checks.plain(clash[0])!r}; number the new ones after the old"
            )
    return told


def pooled(held: Moments, told: Any, where: list[int]) -> Moments:
    """With the moments of these alternatives, unless they are the very ones that are held."""
    added = Moments.empty(held.n.size)
    for field, values in zip(added, told.moments, strict=True) if where else ():
        field[where] = values
    pairs = (added.n, held.n), (added.mean, held.mean), (added.squares, held.squares)
    if added.squares.any() and all(np.allclose(a[where], b[where], 1e-12, 0) for a, b in pairs):
        _checks.warn("these counts, means and variances are already held, so are not counted again")
        return held
    return held.merge(added)


def _by_number(
    told: Replications, numbers: list[Any], held: list[Held]
) -> tuple[Replications, list[Held]]:
    """Also returns the held values that only their value could show to be the same."""
    keep, conflicts, agreeing, by_chance = [], [], 0, 0
    for name, labels, values, (old_labels, old) in zip(
        told.names, numbers, told.values, held, strict=True
    ):
        known = dict(zip(old_labels, old.tolist(), strict=True))
        before = np.array([known.get(label, np.nan) for label in labels])
        keep.append(np.isnan(before))
        agreeing += (same := is_same(before, values)).sum()
        if (both := ~keep[-1]).sum() > 1:
            by_chance += is_same(np.roll(before[both], 1), values[both]).sum()
        conflicts += [
            (name, labels[i], before[i], values[i]) for i in (~keep[-1] & ~same).nonzero()[0]
        ]
    # In a further round, values agree with the old ones no more than with their neighbours.
    unrelated = agreeing - by_chance <= min(
        len(conflicts), 3 * by_chance**0.5 + len(conflicts) // 9
    )
    if conflicts and not (unrelated and len(conflicts) > 1):
        raise changed(*conflicts[0])
    if conflicts:
        _checks.warn(
            "these replications are numbered like those already held, but have other values, so "
            "they are taken as a further round"
        )
        in_order = told.kept([np.argsort(labels, kind="stable") for labels in numbers])
        return in_order._replace(labels=None), held
    return told.kept(keep), [(None, old[pd.isna(np.array(labels, object))]) for labels, old in held]


def _overlap(old: Floats, new: Floats) -> tuple[int, float]:
    """How many leading values of `new` are held in that order, and the log chance of that."""
    count = min(old.size, new.size)
    starts: Any = np.flatnonzero(is_same(old[: old.size - count + 1], new[0])) if count else []
    if not any(is_same(old[start : start + count], new[:count]).all() for start in starts[:99]):
        return 0, 0.0
    _, codes, counts = np.unique(np.append(old, new[:count]), False, True, True)
    chances = (counts[codes[old.size :]] / (old.size + count)).clip(max=1)
    # A constant alternative gives the same fraction every time.
    if np.ptp(old):
        alone = (counts[codes[old.size :]] <= 2) & (np.abs(new[:count] - 0.5) != 0.5)
        most = np.where(new[:count] % 1, _SAME_FRACTION, _SAME_COUNT)
        chances = np.where(alone, np.minimum(chances, most), chances)
    return count, min(np.log(chances).sum() + np.log(old.size - count + 1), 0.0)


def _by_value(told: Replications, held: list[Floats]) -> Replications:
    if not told.values:
        return told
    counts, log_chances = np.array(list(map(_overlap, held, told.values))).T
    comparable = [old.size and new.size for old, new in zip(held, told.values, strict=True)]
    together = log_chances.sum() if np.count_nonzero(counts) == np.count_nonzero(comparable) else 0
    is_old = (np.minimum(log_chances + np.log(counts.size), together) < np.log(_COINCIDENCE)) & (
        counts > 0
    )
    if is_old.any():
        _checks.warn(
            f"{counts[is_old].sum():,.0f} of the values of {_checks.listed(told.names[is_old])}"
            " are already held in the same order, so they are not counted again. If they are new, "
            "number the replications"
        )
    elif together < np.log(0.1):
        _checks.warn(
            "these values begin like those already held. So few could match by chance, so they are "
            "taken as new; to have old ones skipped, number the replications"
        )
    return told.kept([slice(int(count), None) for count in counts * is_old])
