"""How a report writes its numbers and names."""

import math

import pandas as pd

from bayesrs import _checks
from bayesrs._display import decimals_for
from bayesrs.criteria.delta import BoundDelta
from bayesrs.data.alternatives import Position


def percent(probability: float) -> str:
    """Return a probability as a percentage that is rounded down, and never certain."""
    if not 0.001 <= probability <= 0.999:
        return "over 99.9%" if probability > 0.5 else "under 0.1%"
    thousandths = math.floor(1000 * probability + 1e-6)
    return f"{thousandths / 10:g}%"


def amount(size: BoundDelta, units: str | None) -> str:
    """Return a number with any units, or a relative δ as a percentage."""
    if not isinstance(size, float):
        return f"{size:g}"
    return f"{size:,.12g} {units}" if units else f"{size:,.12g}"


def format_for(values: pd.Series) -> str:
    """Return a format specification with enough digits to tell these values apart."""
    decimals = decimals_for(values, digits=3)
    return ".4g" if decimals is None else f"z,.{decimals}f"


def format_of_means(table: pd.DataFrame) -> str:
    """Return the format that tells apart the means and limits of a table's first three rows."""
    leading = table.head(3).filter(["mean", "lower", "upper"])
    return format_for(pd.Series(leading.to_numpy().ravel()))


def name_of(name: object) -> str:
    """Return the name of an alternative or a scenario, without quotes."""
    return name.text if isinstance(name, Position) else str(_checks.plain(name))


def capitalised(text: str) -> str:
    """Return the text with a capital, and unlike `str.capitalize` leave the rest as it is."""
    return text[:1].upper() + text[1:]
