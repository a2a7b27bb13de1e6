"""The checks of one response: which symptoms make a finding, and what its remedy is."""

import math
from collections.abc import Callable, Iterator
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesrs import _checks
from bayesrs.data.moments import Moments
from bayesrs.data.replications import Replications
from bayesrs.diagnostics import symptoms
from bayesrs.diagnostics.findings import (
    AUTOCORRELATION,
    DRIFT,
    FALSE_ALARM,
    OUTLIER,
    PAIRING,
    RARE,
    REPEATS,
    SKEW,
    Finding,
)
from bayesrs.diagnostics.symptoms import Score, Series
from bayesrs.models import rare_events
from bayesrs.numerics.arrays import Floats, Integers

TRUSTED_WITHIN = 3.0
"""A mean is trusted to within this many of its standard errors, once they have been widened."""

# An outlier is a windfall if it is so many times the median sd of the alternatives, and makes this
# share of its own sum of squares.
_WINDFALL_SDS = 30.0
_WINDFALL_SHARE = 0.9
_FEWEST_POOLED_ON_A_SURFACE = 20
_ALL = slice(None)

_ORDER_REMEDY = (
    "if the values are one long run, fit batch_means(data); if they are separate "
    "replications, start each afresh, and keep them unsorted"
)
_REPEATS_REMEDY = (
    "remove the copies, and give each replication its own seed; a simulator must take its "
    "randomness from rng"
)
_PAIRING_REMEDY = "if like-numbered replications shared their seeds or test cases, pass crn=True"
_RARE_REMEDY = (
    f"run it to {rare_events.ENOUGH} replications or {rare_events.ENOUGH_OTHERS} other "
    "values, with randomness from rng, or give a KnownVariance prior if it is truly constant"
)


class Response(NamedTuple):
    """One response's replications, as the checks are given them.

    Attributes:
        samples: Each alternative's values in their order, or None for a summary.
        rounds: A row for the values that have a replication in common, with NaN where an
            alternative was not run; or None for a summary.
        paired: Whether the model compares the values within a round.
        has_crn: Whether the alternatives share their random numbers, compared in rounds or not.
    """

    names: pd.Index
    moments: Moments
    samples: list[Floats] | None
    rounds: Floats | None
    paired: bool
    has_crn: bool = False

    @classmethod
    def of(cls, data: Replications, paired: bool) -> "Response":
        if data.summary is not None:
            return cls(data.names, data.moments, samples=None, rounds=None, paired=False)
        if data.labels is not None and np.concatenate(data.labels).dtype.kind in "iuf":
            data = data.kept([_order_of(labels) for labels in data.labels])
            numbers = data.numbers
        else:
            numbers = [np.arange(values.size) for values in data.values]
        if not paired:
            rounds = _common_rounds(data, numbers)
            return cls(data.names, data.moments, samples=data.values, rounds=rounds, paired=False)
        labels, rounds = data.rounds
        if pd.api.types.is_numeric_dtype(labels):
            rounds = rounds[labels.argsort()]
        return cls(data.names, data.moments, samples=_samples(rounds), rounds=rounds, paired=True)


def _order_of(labels: np.ndarray) -> np.ndarray | slice:
    """Return what sorts the labels. On a large grid most have none, and need no array for that."""
    return np.argsort(labels, kind="stable") if len(labels) > 1 else _ALL


def _samples(rounds: Floats) -> list[Floats]:
    """Return each column without its NaNs."""
    return [values[~np.isnan(values)] for values in rounds.T]


def _common_rounds(data: Replications, numbers: list[np.ndarray]) -> Floats:
    """Return a table of the replications that most alternatives have, so that it takes O(data)."""
    k = len(numbers)
    _, distinct, counts = np.unique(
        np.concatenate(numbers), return_inverse=True, return_counts=True
    )
    is_common = 2 * counts > k
    is_kept = is_common[distinct]
    rows = (is_common.cumsum() - 1)[distinct]
    columns = np.repeat(np.arange(k), data.moments.n)
    rounds = np.full((is_common.sum(), k), np.nan)
    rounds[rows[is_kept], columns[is_kept]] = np.concatenate(data.values)[is_kept]
    return rounds


class Assumptions(NamedTuple):
    """What the model assumes of a response, and so which checks apply.

    Attributes:
        binary: Whether it takes the outputs as 0 or 1.
        learns_spread: Whether it takes the spread from the data, so that a rare event can mislead.
        normal: Whether it takes the outputs as normal, so that skew and outliers can mislead.
        pools_designs: Whether each mean rests on the outputs of many designs, and a rare bad output
            is allowed for. A long tail is then harmless, unless it is one output far to the good.
    """

    binary: bool
    learns_spread: bool
    normal: bool
    pools_designs: bool = False


def check_response(
    response: Response,
    assumptions: Assumptions,
    *,
    sign: float,
    leader: int,
    in_doubt: Callable[[Floats, Floats], np.ndarray],
) -> list[Finding]:
    """Return the findings in one response. Those that matter come first, and then the best means.

    Args:
        response: The replications.
        assumptions: What the model assumes of them.
        sign: −1 if smaller is better.
        leader: With paired data, the alternative whose differences from the others are examined.
        in_doubt: A function from the signed means, and how far each may be out, to a mask of
            those that could change the decision.
    """
    outputs = None if response.samples is None else Series(response.samples)
    findings: list[Finding] = []
    if assumptions.learns_spread:
        findings += _mostly_one_value(response.moments, outputs, assumptions.binary)
    rounds = response.rounds
    if outputs is None or rounds is None or not _has_order(outputs, response, assumptions):
        return findings

    means = np.where(response.moments.n > 0, sign * response.moments.mean, -1e150)
    if response.paired:
        # What the pairing cancels does no harm, so the differences are what is judged.
        judged = Series(_samples(rounds - rounds[:, [leader]]))
        judged_means = means[leader] + sign * judged.mean
        unused_pairing = []
    else:
        judged = outputs
        judged_means = means
        unused_pairing = _unused_pairing(rounds, np.argsort(-means, kind="stable"))
    # Alternatives that share their random numbers are no further evidence of one another.
    may_pool = not (response.paired or response.has_crn or unused_pairing)

    # A surface runs a design again if its first values were good, which makes a short series fall.
    fewest_pooled = _FEWEST_POOLED_ON_A_SURFACE if assumptions.pools_designs else 0
    of_judged = list(_dependence(judged, is_pooled=may_pool & (judged.n >= fewest_pooled)))
    dependent = {finding.position for finding in of_judged}
    # Series that wander look correlated with each other, and linger on a value.
    if not dependent:
        findings += unused_pairing
    findings += [finding for finding in _repeats(outputs) if finding.position not in dependent]
    if assumptions.normal and not assumptions.binary:
        long_tails = _excusing_a_lone_tail(list(_long_tails(judged, may_pool)), judged)
        if assumptions.pools_designs:
            long_tails = _excusing_all_but_windfalls(long_tails, judged, sign)
        of_judged += long_tails
    if response.paired:
        less = f"less {_checks.plain(response.names[leader])!r}"
        of_judged = [finding._replace(text=f"{less} {finding.text}") for finding in of_judged]
    findings += of_judged

    errors = TRUSTED_WITHIN * _widenings(findings, means.size) * judged.stderr
    is_in_doubt = in_doubt(judged_means, errors)
    findings = [
        finding._replace(matters=True)
        if finding.widening > 0 and is_in_doubt[finding.position]
        else finding
        for finding in findings
    ]
    return sorted(findings, key=lambda finding: (not finding.matters, -means[finding.position]))


def _has_order(outputs: Series, response: Response, assumptions: Assumptions) -> bool:
    """Return whether there are outputs, and their order means something.

    Zeros and ones that come grouped were written out from counts, so their order means nothing.
    """
    if not outputs.values.size:
        return False
    most_changes_if_grouped = 3 if response.paired else 1
    return not (assumptions.binary and outputs.changes().max() <= most_changes_if_grouped)


def _widenings(findings: list[Finding], k: int) -> Floats:
    """Return the largest factor by which each one's standard error may be too small."""
    widenings = np.ones(k)
    for finding in findings:
        if finding.kind != RARE:
            widenings[finding.position] = max(widenings[finding.position], finding.widening)
    return widenings


def _indices(mask: np.ndarray) -> list[int]:
    return np.flatnonzero(mask).tolist()


def _critical_z(tests: int, sides: int = 2) -> float:
    """Return Bonferroni's critical z for this many tests, at the overall level `FALSE_ALARM`."""
    return -NormalDist().inv_cdf(FALSE_ALARM / (sides * tests))


def _pooled_size(score: Score, is_testable: np.ndarray) -> float:
    """Return the median size over the testable alternatives, or zero if chance could explain it."""
    if is_testable.sum() < 2:
        return 0.0
    # The scores are clipped, so that one alternative's fault is not laid on all.
    z = score.z[is_testable].clip(-3, 3).sum() / math.sqrt(is_testable.sum())
    if abs(z) > _critical_z(1):
        sizes = score.size[is_testable]
        return float(np.quantile(sizes, 0.5, method="lower" if z > 0 else "higher"))
    return 0.0


def _mostly_one_value(moments: Moments, outputs: Series | None, binary: bool) -> Iterator[Finding]:
    """Yield the alternatives that may not yet have shown a rare event, which always matters."""
    n = np.asarray(moments.n)
    same = np.where(moments.squares == 0, n, 0) if outputs is None else outputs.commonest
    due = rare_events.replications_due(n, 2 * same - n, np.bool_(binary))
    for i in _indices(np.asarray(due) > 0):
        count = f"all {n[i]}" if same[i] == n[i] else f"{same[i]} of its {n[i]}"
        yield Finding(
            position=i,
            kind=RARE,
            text=f"has {count} values equal, so {rare_events.missable(n[i])}",
            remedy=_RARE_REMEDY,
            widening=math.inf,
            matters=True,
            enough=rare_events.ENOUGH,
        )


def _long_tails(series: Series, may_pool: bool) -> Iterator[Finding]:
    """Yield outliers, and skews that are too strong for the number of values."""
    n = series.n
    skew = series.skew()
    outliers = series.outliers()
    for i in _indices((outliers.p_value < FALSE_ALARM / n.size) & (outliers.share > 1 / 3)):
        text = f"has an outlier, {outliers.extreme[i]:.4g}, among {n[i]:,} values"
        remedy = f"correct it if it is a mistake; {_skew_remedy(skew.size[i])}"
        yield Finding(i, OUTLIER, text, remedy, widening=1.5)

    is_significant = (np.abs(skew.z) > _critical_z(n.size)) & (n >= 8)
    is_skewed = is_significant & (np.abs(skew.size) >= 1) & (n < 25 * skew.size**2)
    for i in _indices(is_skewed):
        text = f"has a skew of {skew.size[i]:.1f}, too strong for {n[i]:,} values"
        yield Finding(i, SKEW, text, _skew_remedy(skew.size[i]), widening=2.0)

    # Those that have not yet shown their tail are the ones most likely to be misjudged.
    varies = series.norm > 0
    pooled = _pooled_size(skew, (n > 3) & varies) if may_pool else 0.0
    if abs(pooled) >= 0.7:
        for i in _indices(~is_skewed & varies & (n < 50 * pooled**2)):
            text = f"has only {n[i]:,} values, and the alternatives' median skew is {pooled:.1f}"
            yield Finding(i, SKEW, text, _skew_remedy(pooled), widening=2.0)


def _skew_remedy(skew: float) -> str:
    # Cochran's rule asks for 25 skew² values, and a small sample shows too little skew.
    n0 = max(100, math.ceil(skew**2) * 50)
    return (
        "if the outputs have limits, use Guaranteed(delta, bounds=(low, high)); otherwise take a "
        f"larger n0, of {n0:,} or more"
    )


def _excusing_a_lone_tail(findings: list[Finding], series: Series) -> list[Finding]:
    """One alternative's long tail is harmless if the others' ordinary noise reaches as far."""
    positions = {finding.position for finding in findings}
    if len(positions) != 1:
        return findings
    (position,) = positions
    others_sds = np.delete(series.stderr * np.sqrt(series.n), position)
    farthest = series.farthest[position] * series.norm[position]
    if farthest < 4 * np.quantile(others_sds, 0.75):
        return [finding._replace(widening=0.0) for finding in findings]
    return findings


def _excusing_all_but_windfalls(
    findings: list[Finding], series: Series, sign: float
) -> list[Finding]:
    """Return the findings as harmless, except for an outlier that is far better than the rest."""
    if not findings:
        return findings
    sds = series.stderr * np.sqrt(series.n)
    is_far = series.farthest * series.norm > _WINDFALL_SDS * np.median(sds[sds > 0])
    is_windfall = is_far & (series.farthest**2 > _WINDFALL_SHARE) & (sign * series.skew().size > 0)
    return [
        finding
        if finding.kind == OUTLIER and is_windfall[finding.position]
        else finding._replace(widening=0.0)
        for finding in findings
    ]


def _dependence(series: Series, is_pooled: np.ndarray) -> Iterator[Finding]:
    """Yield the alternatives whose values depend on their order: autocorrelation, and drift."""
    n = series.n
    # If one or a few values make all the variance, the tests would show only where those values
    # happened to fall, so they are skipped.
    has_many_values = n - series.commonest >= np.minimum(n / 2, 10)
    # Two rare events side by side would pass for autocorrelation in the same way.
    is_of_rare_events = series.concentration > np.maximum(0.05, 15 / np.maximum(n, 1))
    is_testable = (series.farthest**2 < 0.8) & ~is_of_rare_events & has_many_values & (n > 3)

    lagged = series.autocorrelation()
    is_correlated = (np.abs(lagged.z) > _critical_z(n.size, sides=1)) & (lagged.size >= 0.1)
    pooled = _pooled_size(lagged, is_testable & is_pooled)
    for i in _indices(is_testable & (is_correlated | (pooled >= 0.15))):
        r = lagged.size[i] if is_correlated[i] else pooled
        # The variance of a mean grows by (1 + r)/(1 − r). The estimate of r is low, and uncertain,
        # just where it matters most, so 1 − r is taken at its least.
        least_complement = max(1 - r - 2 * math.sqrt((1 - r * r) / n[i]) - 4 / n[i], 0.2 / n[i])
        widening = math.sqrt((1 + r) / least_complement)
        text = f"is autocorrelated: each value has a correlation of {r:.2f} with the last"
        yield Finding(i, AUTOCORRELATION, text, _ORDER_REMEDY, widening=widening)

    drift = series.drift()
    drifts = (np.abs(drift.z) > _critical_z(n.size)) & (np.abs(drift.size) >= 0.2)
    for i in _indices(is_testable & drifts):
        direction = "upwards" if drift.size[i] > 0 else "downwards"
        text = f"drifts {direction} from its first values"
        widening = 1 + abs(drift.size[i]) * math.sqrt(n[i])
        yield Finding(i, DRIFT, text, _ORDER_REMEDY, widening=widening)


def _repeats(outputs: Series) -> Iterator[Finding]:
    """Yield the alternatives of whose values a tenth or more are copies."""
    n = outputs.n
    # There are two tests of each alternative.
    risk = FALSE_ALARM / n.size / 2
    copies = np.maximum(outputs.in_repeated_blocks(risk), outputs.exact_copies(risk))
    for i in _indices((copies > 0) & (copies >= n / 10)):
        text = f"repeats earlier values in {copies[i]:.0f} of its {n[i]:,} replications"
        widening = math.sqrt(n[i] / (n[i] - copies[i]))
        yield Finding(i, REPEATS, text, _REPEATS_REMEDY, widening=widening)


def _unused_pairing(rounds: Floats, best_first: Integers) -> list[Finding]:
    """Return one finding if the leader's rounds are correlated with the others' or the second's."""
    for columns, partner in (best_first, "the others"), (best_first[:2], "the runner-up"):
        values = rounds[:, columns]
        whole_rounds = values[~np.isnan(values).any(axis=1)]
        correlation, p_value = symptoms.pairing(whole_rounds)
        if p_value < FALSE_ALARM and abs(correlation) >= 0.25:
            text = (
                f"has a correlation of {correlation:.2f} with {partner}, and the pairing is unused"
            )
            return [Finding(int(best_first[0]), PAIRING, text, _PAIRING_REMEDY, widening=1.5)]
    return []
