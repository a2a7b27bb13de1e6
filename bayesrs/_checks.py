"""Checks of users' arguments. Each error names the argument and says what is wanted."""

import datetime
import functools
import math
import numbers
import operator
import os
import re
import shlex
import sys
import warnings
from collections.abc import Hashable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayesrs.numerics.arrays import Floats

# Sums of squares of larger values overflow.
LARGEST_VALUE = 1e150
_LONG_DECIMAL = re.compile(r"(?<![\w.])\d+\.\d{7,}(?:e[-+]\d+)?(?![\w.])")


def number(name: str, value: Any) -> float:
    if isinstance(value, bool | str | bytes) or np.ndim(value) != 0 or np.iscomplexobj(value):
        raise TypeError(f"{name} must be a number, got {value!r}")
    try:
        result = float(value)
    except (TypeError, ValueError):
        raise TypeError(f"{name} must be a number, got {value!r}") from None
    if not math.isfinite(result):
        raise ValueError(f"{name} must be finite, got {result}")
    return result


def positive(name: str, value: Any) -> float:
    result = number(name, value)
    if result <= 0:
        raise ValueError(f"{name} must be positive, got {result:g}")
    return result


def not_negative(name: str, value: Any) -> float:
    if (result := number(name, value)) < 0:
        raise ValueError(f"{name} must be zero or positive, got {result:g}")
    return result


def seconds(name: str, value: Any) -> float:
    """From a number of seconds, a timedelta, or text such as "90s", "10m" or "1h30m"."""
    if isinstance(value, datetime.timedelta):
        value = value.total_seconds()
    if isinstance(value, str):
        part = r"(\d+\.?\d*|\.\d+)\s*([dhms]|$)\s*"
        if not re.fullmatch(f"(?:{part})+", text := value.strip()):
            raise ValueError(f"{name} must be seconds, or a time like 10m or 1h30m; got {value!r}")
        units = {"d": 86_400, "h": 3600, "m": 60, "s": 1, "": 1}
        value = sum(float(size) * units[unit] for size, unit in re.findall(part, text))
    return positive(name, value)


def delta(value: Any) -> float:
    result = number("delta", value)
    if result < 0:
        raise ValueError(
            f"delta must be zero or positive, got {result:g}. It is the largest shortfall from "
            "the best that you accept, in the output's units, whether you maximise or minimise"
        )
    return result


def probability(name: str, value: Any) -> float:
    result = number(name, value)
    if not 0 < result < 1:
        hint = f"; for {result:g}% write {result / 100:g}" if 1 < result < 100 else ""
        raise ValueError(f"{name} must lie strictly between 0 and 1, got {result:g}{hint}")
    return result


def tolerance(given: float | None) -> float | None:
    if given is not None and not 1e-6 <= number("tolerance", given) < 1:
        raise ValueError(f"tolerance must be at least 1e-6 and below 1, got {given:g}")
    return given


def bounds(value: Any) -> tuple[float, float]:
    ends = [number("bounds", end) for end in value] if isinstance(value, Iterable) else []
    if len(ends) != 2 or ends[0] >= ends[1]:
        raise ValueError(f"bounds must be (least, greatest), got {value!r}")
    return ends[0], ends[1]


def whole(name: str, value: Any, least: int) -> int:
    if not number(name, value).is_integer():
        raise ValueError(f"{name} must be a whole number, got {value!r}")
    if value < least:
        raise ValueError(f"{name} must be at least {least}, got {value!r}")
    return int(value)


def batch(value: Any) -> int | str:
    if isinstance(value, str):
        return one_of("batch, if it is not a number,", value, ["auto"])
    return whole("batch", value, 1)


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, got {value!r}")
    return bool(value)


def path(name: str, value: Any) -> Path:
    if not isinstance(value, str | os.PathLike):
        raise TypeError(f"{name} must be a file's path, got {value!r}")
    return Path(value)


def one_of(name: str, value: Any, choices: Iterable[str]) -> str:
    choices = list(choices)
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {listed(choices, 20)}; got {value!r}")
    return value


def sign_of(goal: Any) -> float:
    """+1 or −1: the factor that makes larger better."""
    return 1.0 if one_of("goal", goal, ("max", "min")) == "max" else -1.0


def floats(name: str, values: Any) -> Floats:
    """A float64 copy. Missing and masked entries become NaN, for the caller to report."""
    try:
        if isinstance(values, pd.Series | pd.DataFrame):
            values = values.to_numpy()
        if isinstance(values, np.ma.MaskedArray):
            values = np.ma.filled(values.astype(float), np.nan)
        array = np.asarray(values)
        if array.dtype.kind not in "biufO" or (
            array.dtype.kind == "O" and any(isinstance(v, str) for v in array.flat)
        ):
            text = next((v for v in array.flat if not isinstance(v, numbers.Real)), array.dtype)
            raise TypeError(f"found {str(text)!r}")
        if array.dtype.kind == "O":
            array = np.where(pd.isna(array), np.nan, array)
        return np.array(array, dtype=float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must hold real numbers only: {error}") from None


def listed(items: Iterable[Any], most: int = 5) -> str:
    """The first few items, for a message."""
    items = [plain(item) for item in items]
    rest = f" and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(map(repr, items[:most])) + rest


def printable(item: Any) -> str:
    """Text with its control characters spelled out, so that a name cannot steer a terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(item))


def typed(words: Iterable[str]) -> str:
    """As they would be typed in this system's shell. Windows' knows only double quotes."""
    if sys.platform != "win32":
        return shlex.join(words)
    return " ".join(
        word if re.fullmatch(r"[\w.:/\\+-]+", word) else '"' + word.replace('"', '""') + '"'
        for word in words
    )


def plain(item: Any) -> Any:
    """Python's own scalar for a NumPy one, which prints as np.int64(3)."""
    return item.item() if isinstance(item, np.generic) else item


def settings(levels: Mapping[Any, Any]) -> str:
    """A dict as a name, such as "staff=2, beds=5"."""
    shown = (getattr(level, "__name__", plain(level)) for level in levels.values())
    parts = (f"{factor}={level}" for factor, level in zip(levels, shown, strict=True))
    return rounded_name(", ".join(parts))


def rounded_name(name: str) -> str:
    """A name without the noise of floating point, which makes 0.30000000000000004 of 3 × 0.1."""
    return _LONG_DECIMAL.sub(_rounded_decimal, name)


def _rounded_decimal(decimal: re.Match[str]) -> str:
    exact = float(decimal[0])
    # A large level, such as a time stamp, may differ from the next only in its late digits.
    digits = 12 if exact < 1e6 else 15
    rounded = float(f"{exact:.{digits}g}")
    return decimal[0] if rounded == exact else repr(rounded)


def unordered(name: str) -> frozenset[str]:
    """Such a name, whatever the order of its factors and the rounding of their levels."""
    return frozenset(part.removesuffix(".0") for part in rounded_name(name).split(", "))


def several(k: int) -> None:
    if k < 2:
        raise ValueError(f"selection needs at least two alternatives, got {k}; add another")


def fault_of(value: float) -> str:
    """Why a value is not usable as an output."""
    if math.isnan(value):
        return "a NaN (missing) value"
    return (
        f"an infinite value ({value})"
        if math.isinf(value)
        else f"a value too large to square ({value:g})"
    )


def labels(names: Iterable[Hashable] | None, k: int) -> pd.Index:
    """The labels of k alternatives; 0..k − 1 by default."""
    if names is None:
        return pd.RangeIndex(k, name="alternative")
    if isinstance(names, str):
        raise TypeError(f"names must be a list with one name per alternative, got {names!r}")
    if isinstance(names, pd.Index) and names.name == "alternative":
        index = names
    else:
        names = [plain(name) for name in names]
        dtype = object if len(set(map(type, names))) > 1 else None
        index = pd.Index(names, name="alternative", tupleize_cols=False, dtype=dtype)
    if len(index) != k:
        raise ValueError(f"names has length {len(index)} but there are {k} alternatives")
    if index.has_duplicates:
        raise ValueError(
            f"duplicate alternative names: {listed(index[index.duplicated()].unique())}. "
            "Give each alternative a name of its own"
        )
    return index


def positions(names: pd.Index, wanted: Sequence[Hashable]) -> list[int]:
    """Where each wanted name stands."""
    found, unknown, shown = [], [], dict[frozenset[str], int]()
    for name in wanted:
        try:
            found.append(operator.index(names.get_loc(name)))
        except (KeyError, TypeError, pd.errors.InvalidIndexError):
            # A dict is found by its values, whether these are its name or only shown as that.
            text = settings(name) if isinstance(name, Mapping) else name
            shown = shown or {unordered(str(own)): position for position, own in enumerate(names)}
            if isinstance(text, str) and "=" in text and unordered(text) in shown:
                found.append(shown[unordered(text)])
            else:
                unknown.append(name)
    if unknown:
        raise UnknownAlternativeError(
            f"no alternative is named {listed(unknown)}; the names are {listed(names)}"
        )
    return found


def members(names: pd.Index, given: Iterable[Hashable]) -> list[int]:
    if isinstance(given, str) or not isinstance(given, Iterable):
        raise TypeError(f"names must be a list of alternatives' names, got {given!r}")
    return sorted(set(positions(names, list(given))))


class UnknownAlternativeError(KeyError, ValueError):
    """A name that no alternative has."""

    __str__ = ValueError.__str__


def per_alternative(name: str, values: Any, names: pd.Index) -> Floats:
    """One value for each alternative, from a scalar, a sequence, or a dict or Series by name."""
    if isinstance(values, pd.Series):
        in_order = isinstance(values.index, pd.RangeIndex) and set(values.index) != set(names)
        values = values.to_numpy() if in_order else values.to_dict()
    if isinstance(values, Mapping):
        missing = [label for label in names if label not in values and str(label) not in values]
        if missing:
            raise ValueError(f"{name} has no value for {listed(missing)}")
        by_position = dict(zip(positions(names, list(values)), values.values(), strict=True))
        values = [by_position[position] for position in range(len(names))]
    array = floats(name, values)
    if array.ndim == 0:
        return np.full(len(names), array)
    if array.shape != (len(names),):
        size = f"length {array.size}" if array.ndim == 1 else f"shape {array.shape}"
        raise ValueError(
            f"{name} has {size} but there are {len(names)} alternatives; "
            "give one value for all, or one for each"
        )
    return array


def require(name: str, values: Floats, holds: Any, wanted: str, names: Any = None) -> None:
    """Refuse the first value for which `holds` is false, naming its alternative if possible."""
    if not (holds := np.atleast_1d(holds)).all():
        first = tuple(np.argwhere(~holds)[0])
        where = "" if names is None else f" for alternative {plain(names[first[-1]])!r}"
        raise ValueError(f"{name} must be {wanted}, got {np.atleast_1d(values)[first]:g}{where}")


def positive_each(name: str, values: Any, names: pd.Index) -> Floats:
    """`per_alternative`, for values that must be positive and finite."""
    array = per_alternative(name, values, names)
    require(name, array, np.isfinite(array) & (array > 0), "positive", names)
    return array


def require_finite(name: str, values: Floats, names: Any = None) -> None:
    if np.abs(values).max(initial=0) <= LARGEST_VALUE:
        return
    require(name, values, np.isfinite(values), "finite", names)
    require(name, values, np.abs(values) <= LARGEST_VALUE, "at most 1e150 in size", names)


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the user's own line, however deep in the package the cause was found."""
    # A cached property is called through functools.
    ours = os.path.dirname(__file__) + os.sep, functools.__file__
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(ours):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def labels_of(argument: str, values: Any, names: Sequence[Hashable] | None) -> pd.Index:
    """The names given, or else those that `values` carries, or else 0..k − 1."""
    if isinstance(values, Mapping | pd.Series):
        names = list(values.keys()) if names is None else names
    elif np.ndim(values) != 1:
        raise ValueError(f"{argument} must hold one number per alternative, got {values!r}")
    return labels(names, len(values))


def signed_means(argument: str, values: Any, names: Any, goal: str) -> tuple[Floats, pd.Index]:
    """Finite means, signed so that larger is better, and their `labels_of`."""
    index = labels_of(argument, values, names)
    several(len(index))
    means = per_alternative(argument, values, index)
    require_finite(argument, means, index)
    return sign_of(goal) * means, index
