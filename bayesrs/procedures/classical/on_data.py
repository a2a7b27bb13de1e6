"""Frequentist statements about replications already in hand."""

import collections
import math
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from bayesrs import _checks
from bayesrs.data.caveats import require_replications
from bayesrs.data.moments import Moments
from bayesrs.procedures.classical import subset_constants
from bayesrs.procedures.classical.constants import unbalanced_dunnett_t
from bayesrs.tables.reader import as_reading


def _moments_of(data: Any, columns: dict[str, Any], fewest: int = 1) -> tuple[Any, Moments]:
    samples = as_reading(data, **columns).replications
    names: Any = samples.names
    _checks.several(len(names))
    moments = samples.moments
    require_replications(moments.n, np.full_like(moments.n, fewest), names)
    return names, moments


def _common_size(names: pd.Index, n: Any, instead: str) -> int:
    if np.ptp(n):
        raise ValueError(
            f"this subset needs equally many replications of each, but "
            f"{_checks.listed(names[[n.argmin()]])} has {n.min():,} and "
            f"{_checks.listed(names[[n.argmax()]])} has {n.max():,}; {instead} does not"
        )
    return int(n[0])


def multiple_comparisons(
    data: Any, confidence: float = 0.95, variance: Any = None, goal: str = "max", **columns: Any
) -> pd.DataFrame:
    """Hsu's simultaneous intervals for each mean less the best of the other means.

    It assumes independent normal replications, with sizes fixed in advance and one common
    variance unless the variances are given. Counts may differ.

    Args:
        data: Any layout that `fit` takes, with its `by`, `value` and `replication` as `columns`.
        confidence: The probability that all k intervals hold at once.
        variance: The variance of a replication if known, for all or for each.
        goal: "max" or "min".

    Returns:
        A row per alternative: n, mean, difference, lower, upper, and could_be_best.
    """
    sign, (names, moments), df = _checks.sign_of(goal), _moments_of(data, columns), math.inf
    if variance is None:
        df = int((moments.n - 1).sum())
        if not moments.squares.any():
            raise ValueError(
                "the replications show no variance to pool; run more, or pass variance="
            )
        variance = moments.squares.sum() / df
    variance = _checks.positive_each("variance", variance, names)
    mean, v = sign * moments.mean, variance / moments.n
    _, first, kind = np.unique(v, return_index=True, return_inverse=True)
    points = np.array([unbalanced_dunnett_t(v[i], np.delete(v, i), df, confidence) for i in first])[
        kind
    ]

    lead, spread = mean[:, None] - mean, np.sqrt(v[:, None] + v)
    np.fill_diagonal(lead, np.inf)
    difference, upper = lead.min(axis=1), (lead + points[:, None] * spread).min(axis=1)
    could_be_best = upper >= 0
    lower = (lead - points * spread)[:, could_be_best].min(axis=1, initial=0)
    lower, upper = np.sort([sign * lower, sign * np.maximum(upper, 0)], axis=0) + 0.0
    table = {
        "n": moments.n,
        "mean": moments.mean,
        "difference": sign * difference,
        "lower": lower,
        "upper": upper,
    }
    return pd.DataFrame(table | {"could_be_best": could_be_best}, index=names)


def gupta_subset(
    data: Any, confidence: float = 0.95, variance: Any = None, goal: str = "max", **columns: Any
) -> list[Hashable]:
    """Gupta's (1956) subset, which holds the best alternative with the given confidence.

    With a known σ and n each, it keeps x̄_i ≥ max x̄ − cσ/√n. The arguments and assumptions are
    those of `multiple_comparisons`.
    """
    table = multiple_comparisons(data, confidence, variance, goal, **columns)
    return table.index[table["could_be_best"]].tolist()


def santner_subset(
    data: Any,
    most: int,
    delta: float,
    confidence: float = 0.95,
    *,
    variance: float,
    goal: str = "max",
    **columns: Any,
) -> list[Hashable]:
    """Santner's (1975) restricted subset: at most `most` alternatives.

    It holds the best with the given confidence if that leads all others by δ. It assumes equally
    many independent normal replications of each, fixed in advance, with one known variance.
    `santner_n` says how many are needed.
    """
    (names, moments), sd = _moments_of(data, columns), _checks.positive("variance", variance) ** 0.5
    n, mean = _common_size(names, moments.n, "gupta_subset"), _checks.sign_of(goal) * moments.mean
    lead = _checks.delta(delta) * math.sqrt(n) / sd
    d = subset_constants.santner_d(len(names), most, lead, confidence)
    kept = np.sort(np.argsort(-mean, kind="stable")[:most])
    return names[kept[mean[kept] >= mean.max() - d * sd / math.sqrt(n)]].tolist()


def gupta_huyett_sobel_subset(
    data: Any, confidence: float = 0.95, goal: str = "max", **columns: Any
) -> list[Hashable]:
    """Gupta, Huyett and Sobel's (1957) subset, which holds the best rate with the given confidence.

    It assumes equally many independent outputs of 0 or 1 of each, fixed in advance.
    """
    names, moments = _moments_of(data, columns)
    n, successes = _common_size(names, moments.n, "Posterior.good_subset"), moments.n * moments.mean
    if not (binary := moments.are_binary(accuracy=1e-6)).all():
        raise ValueError(
            f"this subset needs outputs of 0 or 1, and {_checks.listed(names[~binary])} has "
            "others; use gupta_subset"
        )
    d = subset_constants.gupta_huyett_sobel_d(len(names), n, confidence)
    scores = _checks.sign_of(goal) * np.rint(successes)
    return names[scores >= scores.max() - d].tolist()


def gupta_nagel_subset(wins: Any, confidence: float = 0.95) -> list[Hashable]:
    """Gupta and Nagel's (1967) subset, which holds the likeliest winner with the given confidence.

    Args:
        wins: How many of a fixed number of independent trials each alternative won, as a dict, a
            Series or a sequence.
    """
    series = pd.Series(wins)
    names, counts = _checks.labels(series.index, series.size), _checks.floats("wins", series)
    valid = np.isfinite(counts) & (counts >= 0) & (counts == np.rint(counts))
    _checks.require("wins", counts, valid, "whole and not negative", names)
    d = subset_constants.gupta_nagel_d(len(names), int(counts.sum()), confidence)
    return names[counts >= counts.max() - d].tolist()


def gupta_sobel_subset(data: Any, confidence: float = 0.95, **columns: Any) -> list[Hashable]:
    """Gupta and Sobel's (1962) subset, which holds the smallest variance with the given confidence.

    It assumes independent normal replications, with sizes fixed in advance, and fails under heavy
    tails however many there are. Where sizes differ, each alternative has a constant of its own.
    """
    names, moments = _moments_of(data, columns, fewest=2)
    each = collections.Counter((moments.n - 1).tolist())
    c = {
        df: subset_constants.variance_ratio(df, each - collections.Counter([df]), confidence)
        for df in each
    }
    factors = np.array([c[df] for df in moments.n - 1])
    return names[factors * moments.variance <= moments.variance.min()].tolist()
