"""Batch means make nearly independent replications of one long, autocorrelated run."""

import math
from collections.abc import Hashable
from statistics import NormalDist

import numpy as np
import pandas as pd

from bayesrs import _checks
from bayesrs.data.replications import LongRun
from bayesrs.numerics.arrays import Floats
from bayesrs.steady.batches import lag_one_correlation, means_of_batches
from bayesrs.steady.long_run import times_too_short, warm_up_of, widening_of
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
# Less than this costs an interval under a point of its coverage.
_LEAST_WIDENING = 1.05


class CorrelatedBatchesWarning(UserWarning):
    """Batch means are still autocorrelated, so a posterior from them would be overconfident."""


class RunTooShortError(ValueError):
    """A run is so short beside its own correlation that no interval from it could be trusted."""


def batch_means(
    data: object, warm_up: int | str = "auto", batch_size: int | None = None, **columns: object
) -> BatchMeans:
    """Cut each alternative's run into batches, whose means stand for replications.

    The batch means of a run that is short beside its own correlation vary too little. Unless you
    give `batch_size`, they are therefore spread further apart, about the same mean, and a run that
    is too short even for that is refused.

    Args:
        data: Each alternative's observations in time order, in any layout that `fit` takes, with
            its `by` and `value` as `columns`. A list as `value` gives several responses, which are
            all cut alike.
        warm_up: Observations to delete from the start of every run, or "auto" for the most that
            any of them needs.
        batch_size: Observations in a batch. By default the shortest run is cut into 80, 40, 20 or
            10 batches: the most whose lag-1 correlation is estimated at 0.05 or less. Batches of a
            size that you give are left as they are, with a warning if they are still correlated.

    Raises:
        RunTooShortError: A run is too short. The message says how much longer to make it.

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
    is_size_given = batch_size is not None
    if batch_size is None:
        batch_size = _chosen_batch_size([series[warm_up:] for run in runs for series in run])

    result = BatchMeans()
    result.batch_size = batch_size
    result.warm_up = warm_up
    result.left_over = {}
    result.autocorrelation = {}
    result.widening = {}
    result.runs = {}
    for name, run in zip(names, runs, strict=True):
        kept = run[:, warm_up:]
        widenings = [1.0 if is_size_given else _widening(name, series) for series in kept]
        means = list(map(_widened, means_of_batches(kept, batch_size), widenings))
        if responses:
            result[name] = pd.DataFrame(dict(zip(responses, means, strict=True)))
        else:
            result[name] = means[0]
        result.left_over[name] = kept.shape[1] % batch_size
        result.autocorrelation[name] = max(map(lag_one_correlation, means))
        result.widening[name] = max(widenings)
        result.runs[name] = LongRun(run, warm_up, batch_size, max(widenings))
    if is_size_given:
        _warn_if_correlated(result)
    return result


def _widening(name: Hashable, series: Floats) -> float:
    widening = widening_of(series)
    if math.isinf(widening):
        times = times_too_short(series)
        raise RunTooShortError(
            f"the run of {_checks.plain(name)!r} is too short, beside its own correlation, to show "
            f"how precise its mean is. Make it at least {times} times as long, or some "
            f"{float(f'{times * series.size:.2g}'):,.0f} observations; or leave it out, if its "
            "output keeps growing"
        )
    return widening if widening >= _LEAST_WIDENING else 1.0


def _widened(means: Floats, widening: float) -> Floats:
    return means if widening == 1 else means.mean() + widening * (means - means.mean())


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
    return max(warm_up_of(series) for run in runs for series in run)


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
        parts = (means_of_batches(series, max(size // _PARTS, 1)) for series in all_series)
        if all(lag_one_correlation(means) <= _ACCEPTED_IN_PARTS for means in parts):
            return size
    return sizes[-1]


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
    means = means_of_batches(series, size)
    standard_error = math.sqrt((1 - allowed**2) * (means.size - 2) / (means.size**2 - 1))
    return lag_one_correlation(means) > allowed + z * standard_error
