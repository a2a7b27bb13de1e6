"""Nearly independent replications from one long, autocorrelated run of each alternative."""

import math
from statistics import NormalDist
from typing import Any

import numpy as np
import pandas as pd

from bayesrs import _checks
from bayesrs.data.replications import LongRun
from bayesrs.numerics.arrays import Floats
from bayesrs.tables.reader import as_reading
from bayesrs.tables.samples import BatchMeans

_BATCH_COUNTS = (80, 40, 20, 10)
# Once batches are long, their lag-1 correlation falls as 1/size. So it is measured on batches a
# quarter as long, where it is four times as large and has half the standard error.
_PARTS = 4
_ACCEPTED_IN_PARTS, _ALARMING_IN_PARTS = 0.2, 0.4
_FALSE_ALARMS = 0.02


class CorrelatedBatchesWarning(UserWarning):
    """Batch means are still autocorrelated, so a posterior from them would be overconfident."""


def _batched(run: Floats, size: int) -> Floats:
    return run[0] + (run[: run.size // size * size] - run[0]).reshape(-1, size).mean(axis=1)


def _lag_one(values: Floats) -> float:
    """Von Neumann's estimate, which has mean 0 for independent values."""
    squares = ((values - values.mean()) ** 2).sum()
    return float(1 - (np.diff(values) ** 2).sum() / (2 * squares)) if np.ptp(values) else 0.0


def _mser_warm_up(run: Floats) -> int:
    """MSER-5 (White 1997): the deletion, at most half, that minimises the mean's standard error."""
    means = _batched(run, 5)[::-1]
    means, kept = means - means[: 1 + means.size // 2].mean(), np.arange(1, means.size + 1)
    error = ((means**2).cumsum() - means.cumsum() ** 2 / kept) / kept**2
    return 5 * int(error[::-1][: 1 + means.size // 2].argmin())


def _still_correlated(run: Floats, size: int, z: float) -> bool:
    for length, allowed in (size, 0.0), (size // _PARTS, _ALARMING_IN_PARTS):
        if length and (means := _batched(run, length)).size > 3:
            error = math.sqrt((1 - allowed**2) * (means.size - 2) / (means.size**2 - 1))
            if _lag_one(means) > allowed + z * error:
                return True
    return False


def batch_means(
    data: Any, warm_up: int | str = 0, batch_size: int | None = None, **columns: Any
) -> BatchMeans:
    """Cut each alternative's run into batches, and warn if their means are still correlated.

    Args:
        data: Each alternative's observations in time order, in any layout that `fit` takes, with
            its `by` and `value` as `columns`. A list as `value` gives several responses, which are
            all cut alike.
        warm_up: Observations to delete from the start of every run, or "auto" for the most that
            the MSER-5 rule deletes from any of them.
        batch_size: Observations in a batch. By default the shortest run is cut into 80, 40, 20 or
            10 batches: the most whose lag-1 correlation is estimated at 0.05 or less.

    Example:
        >>> import bayesrs as brs
        >>> batches = brs.batch_means({"a": [9, 1, 3, 2, 6], "b": [9, 4, 2, 5, 3]}, 1, 2)
        >>> brs.fit(batches).loc.tolist()
        [3.0, 3.5]
    """
    several = columns.pop("value") if isinstance(columns.get("value"), list) else []
    samples = as_reading(data, wanted=several, series=True, **columns)._data
    if not samples.values:
        raise ValueError("batch means need each alternative's observations in time order")
    if samples.labels is not None:
        samples = samples.kept([np.argsort(times, kind="stable") for times in samples.labels])
    several = several or list(samples.responses or ()) * (len(samples.responses or ()) > 1)
    responses = {name: samples.of_response(name).values for name in several} or {"": samples.values}
    runs = [run for own in responses.values() for run in own]
    shortest = int(np.argmin([run.size for run in runs]))
    needed = (
        _BATCH_COUNTS[-1] if batch_size is None else 2 * _checks.whole("batch_size", batch_size, 1)
    )
    if isinstance(warm_up, str):
        _checks.one_of("warm_up, if it is not a number,", warm_up, ("auto",))
        warm_up = max(map(_mser_warm_up, runs)) if runs[shortest].size >= 10 else 0
    warm_up = _checks.whole("warm_up", warm_up, 0)
    if runs[shortest].size - warm_up < needed:
        raise ValueError(
            f"alternative {_checks.plain(samples.names[shortest])!r} has {runs[shortest].size} "
            f"observations, but a warm-up of {warm_up} and its batches need {warm_up + needed}"
        )
    runs = [run[warm_up:] for run in runs]
    size = _chosen_size(runs) if batch_size is None else int(batch_size)
    result, k = BatchMeans(), len(samples.names)
    result.batch_size, result.warm_up = size, warm_up
    result.left_over, result.autocorrelation, result._runs = {}, {}, {}
    z, doubtful = NormalDist().inv_cdf(1 - _FALSE_ALARMS / len(runs)), []
    for index, name in enumerate(samples.names):
        means = [_batched(run, size) for run in runs[index::k]]
        result[name] = pd.DataFrame(dict(zip(several, means, strict=True))) if several else means[0]
        result.left_over[name] = runs[index].size % size
        result.autocorrelation[name] = max(map(_lag_one, means))
        result._runs[name] = LongRun(
            np.array([own[index] for own in responses.values()]), warm_up, size
        )
        doubtful += [name] * any(_still_correlated(run, size, z) for run in runs[index::k])
    if doubtful:
        _checks.warn(
            f"batches of {size:,} are still correlated for {_checks.listed(doubtful)}, so a "
            "posterior from them would be overconfident. Use larger batches, longer runs or a "
            "longer warm-up",
            CorrelatedBatchesWarning,
        )
    return result


def _chosen_size(runs: list[Floats]) -> int:
    sizes = [max(min(run.size for run in runs) // count, 1) for count in _BATCH_COUNTS]
    for size in sizes:
        if all(
            _lag_one(_batched(run, max(size // _PARTS, 1))) <= _ACCEPTED_IN_PARTS for run in runs
        ):
            return size
    return sizes[-1]
