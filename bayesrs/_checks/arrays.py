"""These functions check arguments that hold many numbers, mostly one for each alternative."""

import numbers
from collections.abc import Hashable, Iterable, Mapping

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayesrs._checks.names import labels_of, positions
from bayesrs._checks.scalars import several, sign_of
from bayesrs._checks.wording import listed, plain
from bayesrs.numerics.arrays import AnyArray, Floats

# Sums of squares of larger values overflow.
LARGEST_VALUE = 1e150


def floats(name: str, values: object) -> Floats:
    """Return a float64 copy. Missing and masked entries become NaN, for the caller to report."""
    try:
        return _as_floats(values)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must hold real numbers only: {error}") from None


def _as_floats(values: object) -> Floats:
    if isinstance(values, pd.Series | pd.DataFrame):
        values = values.to_numpy()
    if isinstance(values, np.ma.MaskedArray):
        values = np.ma.filled(values.astype(float), np.nan)
    array = np.asarray(values)

    # These kinds are booleans, signed and unsigned integers, and floats.
    if array.dtype.kind in "biuf":
        return np.array(array, dtype=float)
    # NumPy would read the text "1.5" as a number.
    if array.dtype != object or any(isinstance(entry, str) for entry in array.flat):
        not_real = (entry for entry in array.flat if not isinstance(entry, numbers.Real))
        culprit = next(not_real, array.dtype)
        raise TypeError(f"found {str(culprit)!r}")
    with_nan_for_missing = np.where(pd.isna(array), np.nan, array)
    return np.array(with_nan_for_missing, dtype=float)


def per_alternative(name: str, values: object, names: pd.Index) -> Floats:
    """Return a value for each alternative: from a scalar, a sequence, or a dict or Series."""
    if isinstance(values, pd.Series):
        # A Series with the default index goes by position, unless those numbers are the names.
        is_by_position = isinstance(values.index, pd.RangeIndex) and set(values.index) != set(names)
        values = values.to_numpy() if is_by_position else values.to_dict()
    if isinstance(values, Mapping):
        values = _in_order_of(names, name, values)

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


def _in_order_of(names: pd.Index, argument: str, values: Mapping) -> list[object]:
    missing = [name for name in names if name not in values and str(name) not in values]
    if missing:
        raise ValueError(f"{argument} has no value for {listed(missing)}")
    by_position = dict(zip(positions(names, list(values)), values.values(), strict=True))
    return [by_position[position] for position in range(len(names))]


def positive_each(name: str, values: object, names: pd.Index) -> Floats:
    """Return a positive, finite value for each alternative, given as for `per_alternative`."""
    array = per_alternative(name, values, names)
    require(name, array, holds=np.isfinite(array) & (array > 0), wanted="positive", names=names)
    return array


def signed_means(
    argument: str, values: object, names: Iterable[Hashable] | None, goal: str
) -> tuple[Floats, pd.Index]:
    """Return finite means, signed so that larger is better, and their names by `labels_of`."""
    index = labels_of(argument, values, names)
    several(len(index))
    means = per_alternative(argument, values, index)
    require_finite(argument, means, index)
    return sign_of(goal) * means, index


def require(
    name: str, values: Floats, holds: ArrayLike, wanted: str, names: pd.Index | None = None
) -> None:
    """Refuse the first value for which `holds` is false.

    Args:
        name: The argument's name.
        values: Its values, with the alternatives along the last axis.
        holds: Whether each value is acceptable.
        wanted: What the values must be, in words such as "positive".
        names: The alternatives' names, so that the message can say whose value is refused.
    """
    is_acceptable = np.atleast_1d(holds)
    if is_acceptable.all():
        return
    first_refused = tuple(np.argwhere(~is_acceptable)[0])
    value = np.atleast_1d(values)[first_refused]
    message = f"{name} must be {wanted}, got {value:g}"
    if names is not None:
        alternative = plain(names[first_refused[-1]])
        message += f" for alternative {alternative!r}"
    raise ValueError(message)


def require_finite(name: str, values: AnyArray, names: pd.Index | None = None) -> None:
    """Refuse a value that is NaN, infinite, or too large to square."""
    values = np.asarray(values)
    sizes = np.abs(values)
    if sizes.max(initial=0) <= LARGEST_VALUE:
        return
    require(name, values, holds=np.isfinite(values), wanted="finite", names=names)
    require(name, values, holds=sizes <= LARGEST_VALUE, wanted="at most 1e150 in size", names=names)
