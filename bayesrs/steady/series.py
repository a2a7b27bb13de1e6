"""One run's observations in time order: checking them, and averaging them."""

import reprlib
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesrs import _checks
from bayesrs.numerics.arrays import Floats
from bayesrs.steady.settings import SteadyState

UNNAMED = ""
"""This stands for the name of the one response of a plain array."""

_WANTED = "where a series is needed: an array, or a table with a column for each response"
# A run may miss its length by this share, as it does if the last customers are still in service.
_SLACK = 0.1
# Fewer rows than this cannot show that a run has stopped early.
_FEWEST_ROWS_TO_JUDGE = 100
_MOST_GAPS_AT_THE_END = 10


class Cut(NamedTuple):
    """A Cut says how long a run is, and how much of its start is deleted."""

    warm_up: float
    length: float


def given_cut(settings: SteadyState) -> Cut | None:
    """Return the cut of every replication, if the user has given both of its parts."""
    if settings.warm_up is None or settings.length is None:
        return None
    return Cut(settings.warm_up, settings.length)


class Averages(NamedTuple):
    """Averages hold a response's mean in each stretch of a run, and the weight of each.

    A weight is a number of observations, or for a level a time. A mean without weight is NaN.
    """

    means: Floats
    weights: Floats


class Series(NamedTuple):
    """A Series is the checked output of one run.

    Attributes:
        times: When each row was observed. Without a time column, that is its place from zero.
        responses: The values of each response.
        levels: The responses that are averaged over time, and not over the rows.
    """

    times: Floats
    responses: dict[str, Floats]
    levels: tuple[str, ...]

    def averages(self, response: str, edges: Floats) -> Averages:
        """Return a response's averages between each of these times and the next."""
        values = self.responses[response]
        is_observed = ~np.isnan(values)
        times = self.times[is_observed]
        values = values[is_observed]
        if not values.size:
            return Averages(np.full(edges.size - 1, np.nan), np.zeros(edges.size - 1))
        # Averaging the offsets from one value keeps a constant series exactly constant.
        origin = values[-1]
        summed = _areas if response in self.levels else _sums
        totals, weights = summed(times, values - origin, edges)
        return Averages(origin + totals / np.where(weights > 0, weights, np.nan), weights)

    def steady_means(self, cut: Cut) -> float | dict[str, float]:
        """Return each response's mean beyond the warm-up, which is the output of a replication."""
        means = {}
        for response in self.responses:
            (mean,), (weight,) = self.averages(response, np.array(cut, float))
            if not weight:
                of_it = f" of {response!r}" if response else ""
                raise ValueError(
                    f"no observation{of_it} between the warm-up, {cut.warm_up:,}, and the length, "
                    f"{cut.length:,}; give a longer length"
                )
            means[response] = float(mean)
        return as_output(means)


def as_output(means: dict[str, float]) -> float | dict[str, float]:
    """Return the responses' means as a simulator would: as a number, if the one has no name."""
    return means.get(UNNAMED, means)


def _sums(times: Floats, values: Floats, edges: Floats) -> tuple[Floats, Floats]:
    """Return the sum and the number of the values in each stretch."""
    starts = np.searchsorted(times, edges)
    counts = np.diff(starts).astype(float)
    # `reduceat` gives a value for an empty stretch too, and needs its last index to exist.
    sums = np.add.reduceat(np.append(values, 0.0), starts)[:-1]
    return np.where(counts > 0, sums, 0.0), counts


def _areas(times: Floats, values: Floats, edges: Floats) -> tuple[Floats, Floats]:
    """Return a level's integral over each stretch, and for how long of that it is known."""
    edges = np.maximum(edges, times[0])
    moments = np.union1d(times, edges)
    held = values[np.searchsorted(times, moments[:-1], side="right") - 1]
    areas, _ = _sums(moments[:-1], held * np.diff(moments), edges)
    return areas, np.diff(edges)


def series_of(output: object, length: float, settings: SteadyState) -> Series:
    """Check what a simulator returned for a run of this length.

    Raises:
        ValueError: It cannot be used. The message can follow words such as "returned".
    """
    columns = _as_arrays(_columns_of(output, settings))
    time = next((name for name in columns if _is_time(name, settings)), settings.time)
    times = columns.pop(time, None)
    if not columns:
        raise ValueError(f"a table with no response beside {settings.time!r}")
    if not any(values.size for values in columns.values()):
        # An empty log has no columns to show whether the length is a time.
        return Series(np.zeros(0), columns, levels=())
    if unknown := [name for name in settings.tallies or () if name not in columns]:
        raise ValueError(f"no response {_checks.listed(unknown)}, which tallies= names")
    if times is None and settings.time != SteadyState.time:
        raise ValueError(f"no column {settings.time!r}, which time= names")

    if times is None:
        count = len(next(iter(columns.values())))
        _require_count_near(length, count, settings.time)
        series = Series(np.arange(count, dtype=float), columns, levels=())
    else:
        _require_usable(time, times, may_have_blanks=False)
        with np.errstate(invalid="ignore"):
            levels = tuple(name for name in columns if not settings.is_tally(name, columns[name]))
        _require_times_within(length, times, has_levels=bool(levels))
        series = Series(times, columns, levels)
    for name, values in columns.items():
        # In a log of events, a row that ends no customer's wait has a blank for it.
        is_timed_tally = times is not None and name not in series.levels
        _require_usable(name, values, may_have_blanks=is_timed_tally)
    return series


def _is_time(name: object, settings: SteadyState) -> bool:
    return isinstance(name, str) and name.casefold() == settings.time.casefold()


def _columns_of(output: Any, settings: SteadyState) -> Mapping[Any, object]:
    if _is_record(output):
        return output if isinstance(output, Mapping) else output._asdict()
    is_list_of_records = isinstance(output, list | tuple) and output and _is_record(output[0])
    if is_list_of_records or (isinstance(output, np.ndarray) and output.dtype.names):
        output = pd.DataFrame(output)
    if isinstance(output, pd.Series | pd.DataFrame) and _is_time(output.index.name, settings):
        is_unnamed = isinstance(output, pd.Series) and output.name is None
        output = (output.rename(UNNAMED) if is_unnamed else output).reset_index()
    return dict(output.items()) if isinstance(output, pd.DataFrame) else {UNNAMED: output}


def _is_record(item: object) -> bool:
    return isinstance(item, Mapping) or (isinstance(item, tuple) and hasattr(item, "_asdict"))


def _as_arrays(columns: Mapping[Any, object]) -> dict[str, Floats]:
    """Return columns of one size. A single number beside a series is a constant response."""
    arrays = {}
    for name, column in columns.items():
        if not isinstance(name, str):
            raise ValueError(f"a response named {name!r}; name each with text")
        try:
            arrays[name] = _checks.floats("a series", column)
        except ValueError as error:
            raise ValueError(f"{_naming(name)}what cannot be averaged; {error}") from None
        if arrays[name].ndim > 1:
            raise ValueError(f"{_naming(name)}an array of shape {arrays[name].shape}, {_WANTED}")

    sizes = {name: values.size for name, values in arrays.items() if values.ndim}
    if not sizes:
        raise ValueError(f"{reprlib.repr(columns.get(UNNAMED, columns))}, {_WANTED}")
    size, *other_sizes = set(sizes.values())
    if other_sizes:
        raise ValueError(f"columns of different sizes, {sizes}")
    return {name: np.broadcast_to(values, size) for name, values in arrays.items()}


def _naming(response: str) -> str:
    return f"for {response!r} " if response else ""


def _require_usable(name: str, values: Floats, may_have_blanks: bool) -> None:
    is_usable = np.abs(values) <= _checks.LARGEST_VALUE
    if may_have_blanks:
        is_usable |= np.isnan(values)
    if not is_usable.all():
        position = int(is_usable.argmin())
        raise ValueError(
            f"{_naming(name)}{_checks.fault_of(values[position])} at position {position:,} of its "
            "series"
        )


def _require_count_near(length: float, count: int, time: str) -> None:
    if abs(count - length) > _SLACK * length:
        raise ValueError(
            f"{count:,} observations for a length of {length:,}. Return as many as the length; or "
            f"if that is a time, return a table with the column {time!r}"
        )


def _require_times_within(length: float, times: Floats, has_levels: bool) -> None:
    """Refuse times that run backwards, or that are not those of a run from zero to its length."""
    gaps = np.diff(times, prepend=0.0)
    if (gaps < 0).any():
        position = int((gaps < 0).argmax())
        raise ValueError(
            f"the time {times[position]:g} at position {position:,} of its series; times must rise "
            "from zero"
        )
    if times.size < _FEWEST_ROWS_TO_JUDGE:
        return
    usual_end = length - max(_SLACK * length, _MOST_GAPS_AT_THE_END * gaps.max())
    # A level would be taken to hold from the last row to the end.
    if times[0] > length or (has_levels and times[-1] < usual_end):
        raise ValueError(
            f"times from {times[0]:g} to {times[-1]:g} for a length of {length:,}. With a time "
            "column, the length is the time to simulate, from zero. If the run did last so long, "
            "end it with a row at that time"
        )
