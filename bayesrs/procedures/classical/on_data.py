"""Frequentist statements about replications already in hand."""

import collections
import math
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesrs import _checks
from bayesrs.data.caveats import require_replications
from bayesrs.data.moments import Moments
from bayesrs.models.prior import PerAlternative
from bayesrs.numerics.arrays import Floats
from bayesrs.procedures.classical import subset_constants
from bayesrs.procedures.classical.constants import unbalanced_dunnett_t
from bayesrs.tables.reader import as_reading


class _Samples(NamedTuple):
    """The alternatives in a user's data, with their moments."""

    names: pd.Index
    moments: Moments

    @classmethod
    def read(cls, data: object, columns: Mapping[str, Any], fewest: int = 1) -> "_Samples":
        """Read any layout that `fit` takes, with at least `fewest` replications of each."""
        replications = as_reading(data, **columns).replications
        samples = cls(replications.names, replications.moments)
        _checks.several(samples.k)
        require_replications(samples.n, np.full_like(samples.n, fewest), samples.names)
        return samples

    @property
    def k(self) -> int:
        return len(self.names)

    @property
    def n(self) -> np.ndarray:
        return np.asarray(self.moments.n)

    @property
    def mean(self) -> Floats:
        return np.asarray(self.moments.mean)

    def common_size(self, instead: str) -> int:
        """Return the one sample size of all, or refuse and name what to use `instead`."""
        n = self.n
        if np.ptp(n):
            raise ValueError(
                f"this subset needs equally many replications of each, but "
                f"{_checks.listed(self.names[[n.argmin()]])} has {n.min():,} and "
                f"{_checks.listed(self.names[[n.argmax()]])} has {n.max():,}; {instead} does not"
            )
        return int(n[0])

    def pooled_variance(self) -> tuple[float, int]:
        """Return the pooled variance and its degrees of freedom."""
        if not self.moments.squares.any():
            raise ValueError(
                "the replications show no variance to pool; run more, or pass variance="
            )
        df = int((self.n - 1).sum())
        return float(self.moments.squares.sum() / df), df


def _dunnett_points(mean_variance: Floats, df: float, confidence: float) -> Floats:
    """Return Dunnett's T with each alternative as the control. Equal variances share one."""
    _, firsts, distinct = np.unique(mean_variance, return_index=True, return_inverse=True)
    points = [
        unbalanced_dunnett_t(mean_variance[i], np.delete(mean_variance, i), df, confidence)
        for i in firsts
    ]
    return np.array(points)[distinct]


def multiple_comparisons(
    data: object,
    confidence: float = 0.95,
    variance: PerAlternative | None = None,
    goal: str = "max",
    **columns: object,
) -> pd.DataFrame:
    """Return Hsu's simultaneous intervals for each mean less the best of the other means.

    They assume independent normal replications, with sizes fixed in advance and one common
    variance unless the variances are given. Counts may differ.

    Args:
        data: Any layout that `fit` takes, with its `by`, `value` and `replication` as `columns`.
        confidence: The probability that all k intervals hold at once.
        variance: The variance of a replication if known, for all or for each.
        goal: "max" or "min".

    Returns:
        A row per alternative: n, mean, difference, lower, upper, and could_be_best.
    """
    sign = _checks.sign_of(goal)
    samples = _Samples.read(data, columns)
    df = math.inf
    if variance is None:
        variance, df = samples.pooled_variance()
    mean_variance = _checks.positive_each("variance", variance, samples.names) / samples.n
    points = _dunnett_points(mean_variance, df, confidence)

    # At [i, j] these are the lead of i over j, and its standard error.
    mean = sign * samples.mean
    lead = mean[:, None] - mean
    np.fill_diagonal(lead, np.inf)
    stderr = np.sqrt(mean_variance[:, None] + mean_variance)

    # The upper limit has i as the control. The lower allows for each j that could be the best.
    upper = (lead + points[:, None] * stderr).min(axis=1)
    could_be_best = upper >= 0
    upper = np.maximum(upper, 0)
    lower = (lead - points * stderr)[:, could_be_best].min(axis=1, initial=0)

    # The user's sign can swap the limits. Adding zero turns −0.0 into 0.0.
    lower, upper = np.sort([sign * lower, sign * upper], axis=0) + 0.0
    table = {
        "n": samples.n,
        "mean": samples.mean,
        "difference": sign * lead.min(axis=1),
        "lower": lower,
        "upper": upper,
        "could_be_best": could_be_best,
    }
    return pd.DataFrame(table, index=samples.names)


def gupta_subset(
    data: object,
    confidence: float = 0.95,
    variance: PerAlternative | None = None,
    goal: str = "max",
    **columns: object,
) -> list[Hashable]:
    """Return Gupta's (1956) subset, which holds the best alternative with the given confidence.

    With a known σ and n each, it keeps x̄_i ≥ max x̄ − cσ/√n, where c is `bechhofer_c`. The
    arguments and assumptions are those of `multiple_comparisons`.
    """
    table = multiple_comparisons(data, confidence, variance, goal, **columns)
    return table.index[table["could_be_best"]].tolist()


def santner_subset(
    data: object,
    most: int,
    delta: float,
    confidence: float = 0.95,
    *,
    variance: float,
    goal: str = "max",
    **columns: object,
) -> list[Hashable]:
    """Return Santner's (1975) restricted subset, which has at most `most` alternatives.

    Of the best `most` means it keeps x̄_i ≥ max x̄ − dσ/√n, where d is `santner_d`. It holds the
    best with the given confidence if that leads all others by δ. It assumes equally many
    independent normal replications of each, fixed in advance, with one known variance. `santner_n`
    says how many are needed.
    """
    samples = _Samples.read(data, columns)
    sd = _checks.positive("variance", variance) ** 0.5
    n = samples.common_size(instead="gupta_subset")
    mean = _checks.sign_of(goal) * samples.mean
    lead = _checks.delta(delta) * math.sqrt(n) / sd
    d = subset_constants.santner_d(samples.k, most, lead, confidence)
    leaders = np.sort(np.argsort(-mean, kind="stable")[:most])
    is_close = mean[leaders] >= mean.max() - d * sd / math.sqrt(n)
    return samples.names[leaders[is_close]].tolist()


def gupta_huyett_sobel_subset(
    data: object, confidence: float = 0.95, goal: str = "max", **columns: object
) -> list[Hashable]:
    """Return Gupta, Huyett and Sobel's (1957) subset, which holds the best rate.

    It keeps those within `gupta_huyett_sobel_d` successes of the best, and has the given
    confidence. It assumes equally many independent outputs of 0 or 1 of each, fixed in advance.
    """
    samples = _Samples.read(data, columns)
    n = samples.common_size(instead="Posterior.good_subset")
    is_binary = samples.moments.are_binary(accuracy=1e-6)
    if not is_binary.all():
        raise ValueError(
            f"this subset needs outputs of 0 or 1, and {_checks.listed(samples.names[~is_binary])} "
            "has others; use gupta_subset"
        )
    d = subset_constants.gupta_huyett_sobel_d(samples.k, n, confidence)
    scores = _checks.sign_of(goal) * np.rint(n * samples.mean)
    return samples.names[scores >= scores.max() - d].tolist()


def gupta_nagel_subset(
    wins: Mapping[Hashable, int] | Sequence[int] | np.ndarray | pd.Series, confidence: float = 0.95
) -> list[Hashable]:
    """Return Gupta and Nagel's (1967) subset, which holds the likeliest winner.

    It keeps those within `gupta_nagel_d` wins of the most, and has the given confidence.

    Args:
        wins: How many of a fixed number of independent trials each alternative won, as a dict, a
            Series or a sequence.
    """
    series = pd.Series(wins)
    names = _checks.labels(series.index, series.size)
    counts = _checks.floats("wins", series)
    is_count = np.isfinite(counts) & (counts >= 0) & (counts == np.rint(counts))
    _checks.require("wins", counts, is_count, "whole and not negative", names)
    d = subset_constants.gupta_nagel_d(len(names), int(counts.sum()), confidence)
    return names[counts >= counts.max() - d].tolist()


def gupta_sobel_subset(data: object, confidence: float = 0.95, **columns: object) -> list[Hashable]:
    """Return Gupta and Sobel's (1962) subset, which holds the smallest variance.

    It keeps each s² ≤ min s²/c, where c is `gupta_sobel_c`, and has the given confidence. Where
    sizes differ, each alternative has a constant of its own. It assumes independent normal
    replications, with sizes fixed in advance, and fails under heavy tails however many there are.
    """
    samples = _Samples.read(data, columns, fewest=2)
    dfs = (samples.n - 1).tolist()
    count_by_df = collections.Counter(dfs)
    c_by_df = {}
    for df in count_by_df:
        rivals = count_by_df - collections.Counter([df])
        c_by_df[df] = subset_constants.variance_ratio(df, rivals, confidence)
    c = np.array([c_by_df[df] for df in dfs])
    variance = samples.moments.variance
    return samples.names[c * variance <= variance.min()].tolist()
