"""These functions check arguments that are single values, and return them in a standard type."""

import datetime
import math
import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import SupportsFloat, SupportsInt, cast

import numpy as np
from numpy.typing import ArrayLike

from bayesrs._checks.wording import listed

# One part of a time is a number and its unit, which the last part may leave out.
_PART_OF_TIME = r"(\d+\.?\d*|\.\d+)\s*([dhms]|$)\s*"
_SECONDS_IN = {"d": 86_400, "h": 3600, "m": 60, "s": 1, "": 1}


def number(name: str, value: object) -> float:
    """Return a finite real number as a float. Text and booleans are refused."""
    try:
        result = _as_float(value)
    except (TypeError, ValueError):
        raise TypeError(f"{name} must be a number, got {value!r}") from None
    if not math.isfinite(result):
        raise ValueError(f"{name} must be finite, got {result}")
    return result


def _as_float(value: object) -> float:
    """Do as `float` does, but refuse what it would take that is no real number."""
    array_like = cast(ArrayLike, value)
    is_real_scalar = np.ndim(array_like) == 0 and not np.iscomplexobj(array_like)
    if isinstance(value, bool | str | bytes) or not is_real_scalar:
        raise TypeError
    return float(cast(SupportsFloat, value))


def positive(name: str, value: object) -> float:
    """Return a number above zero."""
    result = number(name, value)
    if result <= 0:
        raise ValueError(f"{name} must be positive, got {result:g}")
    return result


def not_negative(name: str, value: object) -> float:
    """Return a number that is zero or more."""
    result = number(name, value)
    if result < 0:
        raise ValueError(f"{name} must be zero or positive, got {result:g}")
    return result


def whole(name: str, value: object, least: int) -> int:
    """Return a whole number that is at least `least`."""
    if not number(name, value).is_integer():
        raise ValueError(f"{name} must be a whole number, got {value!r}")
    # The value itself is converted, since a float would round a large seed.
    result = int(cast(SupportsInt, value))
    if result < least:
        raise ValueError(f"{name} must be at least {least}, got {value!r}")
    return result


def probability(name: str, value: object) -> float:
    """Return a number strictly between 0 and 1."""
    result = number(name, value)
    if 0 < result < 1:
        return result
    message = f"{name} must lie strictly between 0 and 1, got {result:g}"
    if 1 < result < 100:
        message += f"; for {result:g}% write {result / 100:g}"
    raise ValueError(message)


def seconds(name: str, value: object) -> float:
    """Return a positive time in seconds, from a number, a timedelta, or text such as "1h30m"."""
    if isinstance(value, datetime.timedelta):
        return positive(name, value.total_seconds())
    if not isinstance(value, str):
        return positive(name, value)

    text = value.strip()
    if not re.fullmatch(f"(?:{_PART_OF_TIME})+", text):
        raise ValueError(f"{name} must be seconds, or a time like 10m or 1h30m; got {value!r}")
    parts = re.findall(_PART_OF_TIME, text)
    total = sum(float(size) * _SECONDS_IN[unit] for size, unit in parts)
    return positive(name, total)


def flag(name: str, value: object) -> bool:
    """Return True or False. No other value stands for them."""
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, got {value!r}")
    return bool(value)


def path(name: str, value: object) -> Path:
    """Return a file's path. The file need not exist."""
    if not isinstance(value, str | os.PathLike):
        raise TypeError(f"{name} must be a file's path, got {value!r}")
    return Path(value)


def one_of(name: str, value: object, choices: Iterable[str]) -> str:
    """Return a word that is among the choices."""
    choices = list(choices)
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {listed(choices, most=20)}; got {value!r}")
    return value


# Each of the rest is for one particular argument, and so knows its name.


def delta(value: object) -> float:
    """Return a δ in the output's units, which may be zero."""
    result = number("delta", value)
    if result < 0:
        raise ValueError(
            f"delta must be zero or positive, got {result:g}. It is the largest shortfall from "
            "the best that you accept, in the output's units, whether you maximise or minimise"
        )
    return result


def tolerance(value: float | None) -> float | None:
    """Return the error that is allowed in a probability, or None for the default."""
    if value is not None and not 1e-6 <= number("tolerance", value) < 1:
        raise ValueError(f"tolerance must be at least 1e-6 and below 1, got {value:g}")
    return value


def bounds(value: object) -> tuple[float, float]:
    """Return the least and the greatest value that an output can have."""
    ends = [number("bounds", end) for end in value] if isinstance(value, Iterable) else []
    if len(ends) != 2 or ends[0] >= ends[1]:
        raise ValueError(f"bounds must be (least, greatest), got {value!r}")
    return ends[0], ends[1]


def batch(value: object) -> int | str:
    """Return the number of replications between looks, or "auto"."""
    if isinstance(value, str):
        return one_of("batch, if it is not a number,", value, ["auto"])
    return whole("batch", value, least=1)


def sign_of(goal: object) -> float:
    """Return the factor that makes larger better: +1 for "max", and −1 for "min"."""
    return 1.0 if one_of("goal", goal, ("max", "min")) == "max" else -1.0


def several(k: int) -> None:
    """Refuse fewer than two alternatives."""
    if k < 2:
        raise ValueError(f"selection needs at least two alternatives, got {k}; add another")
