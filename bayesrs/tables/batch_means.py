"""Batch means make nearly independent replications of one long, autocorrelated run."""

import math
from statistics import NormalDist

import numpy as np
import pandas as pd

from bayesrs import _checks
from bayesrs.data.replications import LongRun
from bayesrs.numerics.arrays import Floats
from bayesrs.tables.options import Keywords
from bayesrs.tables.reader import as_reading
from bayesrs.tables.samples import BatchMeans

_BATCH_COUNTS = (80, 40, 20, 10)
# Once batches are long, their lag-1 correlation falls as 1/size. So it is measured on batches a
# quarter as long, where it is four times as large and has half the standard error.
_PARTS = 4
_ACCEPTED_IN_PARTS = 0.2
_ALARMING_IN_PARTS = 0.4
# This chance of a false warning is shared among all the series.
_FALSE_ALARMS = 0.02
_MSER_BATCH = 5


class CorrelatedBatchesWarning(UserWarning):
    """Batch means are still autocorrelated, so a posterior from them would be overconfident."""


def batch_means(
    data: object, warm_up: int | str = 0, batch_size: int | None = None, **columns: object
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
    names, responses, runs = _read_runs(data, columns)
    if batch_size is not None:
        batch_size = _checks.whole("batch_size", batch_size, 1)
    warm_up = _chosen_warm_up(warm_up, runs)
    _require_long_runs(names, runs, warm_up, batch_size)
    if batch_size is None:
        batch_size = _chosen_batch_size([series[warm_up:] for run in runs for series in run])

    result = BatchMeans()
    result.batch_size = batch_size
    result.warm_up = warm_up
    result.left_over = {}
    result.autocorrelation = {}
    result.runs = {}
    for name, run in zip(names, runs, strict=True):
        means = [_means_of_batches(series[warm_up:], batch_size) for series in run]
        if responses:
            result[name] = pd.DataFrame(dict(zip(responses, means, strict=True)))
        else:
            result[name] = means[0]
        result.left_over[name] = (run.shape[1] - warm_up) % batch_size
        result.autocorrelation[name] = max(map(_lag_one_correlation, means))
        result.runs[name] = LongRun(run, warm_up, batch_size)
    _warn_if_correlated(result)
    return result


def _read_runs(data: object, options: Keywords) -> tuple[pd.Index, list[str], list[Floats]]:
    """Return the names, any named responses, and each run, which has a row for each response."""
    responses = options.pop("value") if isinstance(options.get("value"), list) else []
    samples = as_reading(data, wanted=responses, series=True, **options).replications
    if not samples.values:
        raise ValueError("batch means need each alternative's observations in time order")
    if samples.labels is not None:
        samples = samples.kept([np.argsort(times, kind="stable") for times in samples.labels])
    if not responses and samples.responses and len(samples.responses) > 1:
        responses = list(samples.responses)

    by_response = [samples.of_response(name).values for name in responses] or [samples.values]
    runs = [np.array(series) for series in zip(*by_response, strict=True)]
    return samples.names, responses, runs


def _chosen_warm_up(warm_up: int | str, runs: list[Floats]) -> int:
    if not isinstance(warm_up, str):
        return _checks.whole("warm_up", warm_up, 0)
    _checks.one_of("warm_up, if it is not a number,", warm_up, ("auto",))
    if min(run.shape[1] for run in runs) < 2 * _MSER_BATCH:
        return 0
    return max(_mser_warm_up(series) for run in runs for series in run)


def _mser_warm_up(series: Floats) -> int:
    """Return the deletion, at most half, that minimises the mean's standard error.

    This is MSER-5 (White 1997), which works on the means of batches of five.
    """
    # The means run backwards, so that a cumulative sum covers what a deletion keeps.
    means = _means_of_batches(series, _MSER_BATCH)[::-1]
    half = 1 + means.size // 2
    centred = means - means[:half].mean()
    kept = np.arange(1, means.size + 1)
    squares = (centred**2).cumsum() - centred.cumsum() ** 2 / kept
    error_by_deletion = (squares / kept**2)[::-1]
    return _MSER_BATCH * int(error_by_deletion[:half].argmin())


def _require_long_runs(
    names: pd.Index, runs: list[Floats], warm_up: int, batch_size: int | None
) -> None:
    lengths = [run.shape[1] for run in runs]
    shortest = int(np.argmin(lengths))
    needed = warm_up + (min(_BATCH_COUNTS) if batch_size is None else 2 * batch_size)
    if lengths[shortest] < needed:
        raise ValueError(
            f"alternative {_checks.plain(names[shortest])!r} has {lengths[shortest]} "
            f"observations, but a warm-up of {warm_up} and its batches need {needed}"
        )


def _chosen_batch_size(all_series: list[Floats]) -> int:
    shortest = min(series.size for series in all_series)
    sizes = [max(shortest // count, 1) for count in _BATCH_COUNTS]
    for size in sizes:
        parts = (_means_of_batches(series, max(size // _PARTS, 1)) for series in all_series)
        if all(_lag_one_correlation(means) <= _ACCEPTED_IN_PARTS for means in parts):
            return size
    return sizes[-1]


def _means_of_batches(series: Floats, size: int) -> Floats:
    # Averaging the offsets from the first value keeps a constant series exactly constant.
    in_batches = series[: series.size // size * size].reshape(-1, size)
    return series[0] + (in_batches - series[0]).mean(axis=1)


def _lag_one_correlation(values: Floats) -> float:
    """Return von Neumann's estimate, which has mean 0 for independent values."""
    if not np.ptp(values):
        return 0.0
    squares = ((values - values.mean()) ** 2).sum()
    return float(1 - (np.diff(values) ** 2).sum() / (2 * squares))


def _warn_if_correlated(batches: BatchMeans) -> None:
    tests = sum(len(run.observations) for run in batches.runs.values())
    z = NormalDist().inv_cdf(1 - _FALSE_ALARMS / tests)
    doubtful = [name for name, run in batches.runs.items() if _is_still_correlated(run, z)]
    if doubtful:
        _checks.warn(
            f"batches of {batches.batch_size:,} are still correlated for "
            f"{_checks.listed(doubtful)}, so a posterior from them would be overconfident. Use "
            "larger batches, longer runs or a longer warm-up",
            CorrelatedBatchesWarning,
        )


def _is_still_correlated(run: LongRun, z: float) -> bool:
    """Test each response's batches, and their parts, at z standard errors."""
    for series in run.observations[:, run.warm_up :]:
        if _correlation_exceeds(series, run.batch_size, allowed=0.0, z=z):
            return True
        if _correlation_exceeds(series, run.batch_size // _PARTS, allowed=_ALARMING_IN_PARTS, z=z):
            return True
    return False


def _correlation_exceeds(series: Floats, size: int, *, allowed: float, z: float) -> bool:
    if size == 0 or series.size // size <= 3:
        return False
    means = _means_of_batches(series, size)
    standard_error = math.sqrt((1 - allowed**2) * (means.size - 2) / (means.size**2 - 1))
    return _lag_one_correlation(means) > allowed + z * standard_error
