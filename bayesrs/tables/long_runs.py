"""A long run that is contained in another is dropped, so that no batch counts twice."""

import dataclasses

import numpy as np

from bayesrs import _checks
from bayesrs.data.replications import LongRun, Replications
from bayesrs.numerics.arrays import Floats

MOST_STARTS_TRIED = 99
"""A series is compared whole with another at no more than this many of its possible starts."""
_FEWEST_SHARED = 50
_FEWEST_CHANGES = 20


def without_contained_runs(
    held: Replications, told: Replications, indices: list[int], paired: bool
) -> tuple[Replications, Replications]:
    """Return `held` and `told`, each without the batch means of any run that the other contains.

    Args:
        indices: The position among the held alternatives of each one that is told.
    """
    assert held.runs is not None
    assert told.runs is not None
    held_runs = list(held.runs)
    told_runs: list[list[LongRun]] = []
    for index, (new,) in zip(indices, told.runs, strict=True):
        kept = [old for old in held_runs[index] if not _is_within(old, new)]
        held_runs[index] = kept
        if any(_is_within(new, old) for old in kept):
            told_runs.append([])
            continue
        told_runs.append([new])
        if any(old.batch_size != new.batch_size for old in kept):
            _checks.warn("batches of different sizes are pooled; give both the same batch_size")

    cuts = {(run.warm_up, run.batch_size) for runs in held_runs + told_runs for run in runs}
    if paired and len(cuts) > 1:
        raise ValueError("crn=True needs one warm_up and one batch_size for all the runs")
    return _with_only(held, held_runs), _with_only(told, told_runs)


def _with_only(data: Replications, kept_runs: list[list[LongRun]]) -> Replications:
    masks = []
    for runs, kept in zip(data.runs or (), kept_runs, strict=True):
        is_kept = np.array([any(run is other for other in kept) for run in runs], bool)
        masks.append(np.repeat(is_kept, [run.batches for run in runs]))
    return dataclasses.replace(data.kept(masks), runs=kept_runs, labels=None)


def _is_within(run: LongRun, other: LongRun) -> bool:
    # A response that never varies is the same in any two runs.
    responses = [series for series in run.observations if np.ptp(series)] or list(run.observations)
    shared = max(
        _shared_start(series, other_series)
        for series in responses
        for other_series in other.observations
    )
    length = run.observations.shape[1]
    if 0 < shared < min(length, other.observations.shape[1]):
        raise ValueError("a run begins with the end of one that is held; give it whole")
    return shared == length


def _shared_start(series: Floats, other: Floats) -> int:
    """Count a series' first values that are in the other, perhaps rounded, up to either's end."""
    tolerance = 0.01 * min(series.std(), other.std())
    shorter = min(series.size, other.size)
    # The first few values narrow down where in the other it could start.
    probed = min(shorter, _FEWEST_SHARED)
    starts = np.arange(other.size - probed + 1)
    for step in range(probed):
        starts = starts[np.abs(other[starts + step] - series[step]) <= tolerance]

    for start in starts[:MOST_STARTS_TRIED].tolist():
        size = min(series.size, other.size - start)
        # Rare events leave long stretches that any two runs share.
        if size < shorter and np.count_nonzero(np.diff(series[:size])) <= _FEWEST_CHANGES:
            continue
        if np.allclose(series[:size], other[start : start + size], rtol=0, atol=tolerance):
            return size
    return 0
