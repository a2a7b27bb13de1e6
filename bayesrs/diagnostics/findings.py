"""What the symptoms mean: a finding, its remedy, and whether it could change the decision."""

import math
from collections.abc import Callable, Iterator
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesrs import _checks
from bayesrs.data.caveats import AssumptionWarning, Caveat
from bayesrs.data.moments import Moments
from bayesrs.data.problem import SelectionProblem
from bayesrs.data.replications import Replications
from bayesrs.diagnostics import symptoms
from bayesrs.diagnostics.symptoms import Score, Series
from bayesrs.models import rare_events
from bayesrs.numerics.arrays import AnyArray, Floats

RARE, THIN = "rare events", "thin tail"
# The chance that one test, over all alternatives, finds something in clean data.
_RISK = 0.002
# A mean is trusted to within this many of its standard errors, once they have been corrected.
_REACH = 3.0

_BOUNDS = "if the outputs have limits, use Guaranteed(delta, bounds=(low, high))"
_ONE_RUN = (
    'if the values are one long run, fit batch_means(data, warm_up="auto"); if they are separate '
    "replications, start each afresh, and keep them unsorted"
)
_REMEDIES = {
    "autocorrelation": _ONE_RUN,
    "drift": _ONE_RUN,
    "repeats": "remove the copies, and give each replication its own seed; a simulator must take "
    "its randomness from rng",
    "pairing": "if like-numbered replications shared their seeds or test cases, pass crn=True",
    "surface": "the surface is not smooth there, and may hide more; keep GaussianProcess guarded, "
    "look for a factor that is missing, or run every design without this prior",
    RARE: f"run it to {rare_events.ENOUGH} replications or {rare_events.ENOUGH_OTHERS} other "
    "values, with randomness from rng, or give a KnownVariance prior if it is truly constant",
}


class Finding(NamedTuple):
    position: int
    kind: str
    finding: str
    remedy: str
    widening: float
    """By how much the standard error may be too small; zero if it does no harm."""
    matters: bool = False
    enough: int = 0
    """If the finding is that there are too few replications, how many would be enough."""


class Examined(NamedTuple):
    """What the checks are given."""

    names: pd.Index
    moments: Moments
    samples: list[Floats] | None
    """Each alternative's values in their order; None for a summary."""
    rows: Floats | None
    """The values that have a replication in common, a row each; NaN where one was not run."""
    paired: bool

    @classmethod
    def of(cls, data: Replications, paired: bool) -> "Examined":
        if data.summary is not None:
            return cls(data.names, data.moments, None, None, False)
        places: Any = [np.arange(values.size) for values in data.values]
        if data.labels is not None and np.concatenate(data.labels).dtype.kind in "iuf":
            data = data.kept([np.argsort(labels, kind="stable") for labels in data.labels])
            places = data.labels
        if paired:
            labels, rows = data.rounds
            rows = rows[labels.argsort()] if pd.api.types.is_numeric_dtype(labels) else rows
            samples = [values[~np.isnan(values)] for values in rows.T]
            return cls(data.names, data.moments, samples, rows, True)
        # Only the replications that half of the alternatives have, so that it takes O(data).
        _, row, count = np.unique(np.concatenate(places), False, True, True)
        common, k = 2 * count > len(places), len(places)
        rows, owner = np.full((common.sum(), k), np.nan), np.repeat(np.arange(k), data.moments.n)
        kept = common[row]
        rows[(common.cumsum() - 1)[row[kept]], owner[kept]] = np.concatenate(data.values)[kept]
        return cls(data.names, data.moments, data.values, rows, False)


def _found(index: Any, kind: str, finding: str, widening: float, remedy: str = "") -> Finding:
    return Finding(int(index), kind, finding, remedy or _REMEDIES[kind], widening)


def _more(skew: float) -> str:
    """Cochran's rule asks for 25 skew² values, and a small sample shows too little skew."""
    return (
        f"{_BOUNDS}; otherwise take a larger n0, of {max(100, math.ceil(skew**2) * 50):,} or more"
    )


def _beyond(z: Any, tests: int, sides: int = 2) -> Any:
    return np.abs(z) > -NormalDist().inv_cdf(_RISK / (sides * tests))


def _pooled(score: Score, able: Any) -> float:
    """The median size over those that are `able`, or zero if chance could explain it."""
    if able.sum() < 2:
        return 0.0
    # Clipped, so that one alternative's fault is not laid on all.
    z = score.z[able].clip(-3, 3).sum() / math.sqrt(able.sum())
    median = np.quantile(score.size[able], 0.5, method="lower" if z > 0 else "higher")
    return float(median * _beyond(z, 1))


def _rare(data: Examined, own: Series | None, binary: bool) -> Iterator[Finding]:
    n = data.moments.n
    same = np.where(data.moments.squares == 0, n, 0) if own is None else own.commonest
    for i in np.flatnonzero(rare_events.replications_due(n, 2 * same - n, np.bool_(binary))):
        count = f"all {n[i]}" if same[i] == n[i] else f"{same[i]} of its {n[i]}"
        text = f"has {count} values equal, so {rare_events.missable(n[i])}"
        yield _found(i, RARE, text, math.inf)._replace(enough=rare_events.ENOUGH)


def _shape(series: Series, may_pool: bool) -> Iterator[Finding]:
    n, skew = series.n, series.skew()
    extreme, share, p = series.outliers()
    for i in np.flatnonzero((p < _RISK / n.size) & (share > 1 / 3)):
        text = f"has an outlier, {extreme[i]:.4g}, among {n[i]:,} values"
        yield _found(
            i, "outlier", text, 1.5, f"correct it if it is a mistake; {_more(skew.size[i])}"
        )
    alone = _beyond(skew.z, n.size) & (n >= 8) & (np.abs(skew.size) >= 1) & (n < 25 * skew.size**2)
    for i in np.flatnonzero(alone):
        text = f"has a skew of {skew.size[i]:.1f}, too strong for {n[i]:,} values"
        yield _found(i, "skew", text, 2.0, _more(skew.size[i]))
    # Those that have not yet shown their tail are the ones most likely to be misjudged.
    if may_pool and abs(shared := _pooled(skew, (n > 3) & (series.norm > 0))) >= 0.7:
        for i in np.flatnonzero(~alone & (series.norm > 0) & (n < 50 * shared**2)):
            text = f"has only {n[i]:,} values, and the alternatives' median skew is {shared:.1f}"
            yield _found(i, "skew", text, 2.0, _more(shared))


def _beside_the_others(found: list[Finding], series: Series) -> list[Finding]:
    """One alternative's long tail is harmless if the others' ordinary noise reaches as far."""
    if len(places := list({finding.position for finding in found})) != 1:
        return found
    others = np.delete(series.stderr * np.sqrt(series.n), places)
    harmless = (series.farthest * series.norm)[places[0]] < 4 * np.quantile(others, 0.75)
    return [finding._replace(widening=0.0) for finding in found] if harmless else found


def _order(series: Series, may_pool: bool) -> Iterator[Finding]:
    n, lagged, drift = series.n, series.autocorrelation(), series.drift()
    # Where one or a few values make all the variance, their places decide, and by chance.
    able = (series.farthest**2 < 0.8) & (n - series.commonest >= np.minimum(n / 2, 10)) & (n > 3)
    shared = _pooled(lagged, able) if may_pool else 0.0
    alone = _beyond(lagged.z, n.size, 1) & (lagged.size >= 0.1)
    for i in np.flatnonzero(able & (alone | (shared >= 0.15))):
        r = lagged.size[i] if alone[i] else shared
        # The estimate is low, and uncertain, just where it matters most.
        room = max(1 - r - 2 * math.sqrt((1 - r * r) / n[i]) - 4 / n[i], 0.2 / n[i])
        text = f"is autocorrelated: each value has a correlation of {r:.2f} with the last"
        yield _found(i, "autocorrelation", text, math.sqrt((1 + r) / room))
    for i in np.flatnonzero(able & _beyond(drift.z, n.size) & (np.abs(drift.size) >= 0.2)):
        text = f"drifts {'up' if drift.size[i] > 0 else 'down'}wards from its first values"
        yield _found(i, "drift", text, 1 + abs(drift.size[i]) * math.sqrt(n[i]))


def _repeats(own: Series) -> Iterator[Finding]:
    n, risk = own.n, _RISK / own.n.size / 2
    copies = np.maximum(own.in_repeated_blocks(risk), own.exact_copies(risk))
    for i in np.flatnonzero((copies > 0) & (copies >= n / 10)):
        text = f"repeats earlier values in {copies[i]:.0f} of its {n[i]:,} replications"
        yield _found(i, "repeats", text, math.sqrt(n[i] / (n[i] - copies[i])))


def _pairing(rows: Floats, ranking: Any) -> Iterator[Finding]:
    for columns, others in (ranking, "the others"), (ranking[:2], "the runner-up"):
        shared = rows[:, columns][~np.isnan(rows[:, columns]).any(axis=1)]
        correlation, p = symptoms.pairing(shared)
        if p < _RISK and abs(correlation) >= 0.25:
            text = (
                f"has a correlation of {correlation:.2f} with {others}, and the pairing is unused"
            )
            yield _found(ranking[0], "pairing", text, 1.5)
            return


def findings(
    data: Examined,
    sign: float,
    leader: int,
    in_doubt: Callable[[Floats, Floats], AnyArray],
    binary: bool,
    rare: bool,
    shape: bool,
) -> list[Finding]:
    """In one response. Those that matter come first.

    Args:
        leader: With paired data, the alternative whose differences from the others are examined.
        in_doubt: From the means and how far each may be out, whose could change the decision.
        rare: Whether to look for rare events; and `shape`, for skew and outliers.
    """
    own = None if data.samples is None else Series(data.samples)
    found = list(_rare(data, own, binary)) if rare else []
    means = np.where(data.moments.n > 0, sign * data.moments.mean, -1e150)
    # Passes and failures that come grouped were written out from counts, and have no order.
    grouped = own and binary and own.changes().max() < (4 if data.paired else 2)
    if own is None or data.rows is None or not own.values.size or grouped:
        return [finding._replace(matters=True) for finding in found]
    series, levels = own, means
    if data.paired:
        # What the pairing cancels does no harm.
        differences = (data.rows - data.rows[:, [leader]]).T
        series = Series([values[~np.isnan(values)] for values in differences])
        levels = means[leader] + sign * series.mean
    unused = [] if data.paired else list(_pairing(data.rows, np.argsort(-means, kind="stable")))
    may_pool = not (data.paired or unused)
    relative = list(_order(series, may_pool))
    dependent = {finding.position for finding in relative}
    # Series that wander look correlated with each other, and linger on a value.
    found += unused * (not dependent)
    found += [finding for finding in _repeats(own) if finding.position not in dependent]
    if shape and not binary:
        relative += _beside_the_others(list(_shape(series, may_pool)), series)
    if data.paired:
        against = f"less {_checks.plain(data.names[leader])!r} "
        relative = [finding._replace(finding=against + finding.finding) for finding in relative]
    found, widening = found + relative, np.ones(means.size)
    for finding in found:
        if finding.kind != RARE:
            widening[finding.position] = max(widening[finding.position], finding.widening)
    at_stake = in_doubt(levels, _REACH * widening * series.stderr)
    found = [
        f._replace(matters=f.kind == RARE or f.widening * at_stake[f.position] > 0) for f in found
    ]
    return sorted(found, key=lambda finding: (not finding.matters, -means[finding.position]))


def thin_tails(n: AnyArray, problem: SelectionProblem) -> list[Finding]:
    tail = max(problem.tails.values(), key=lambda tail: tail.fewest, default=None)
    enough = problem.fewest_for_tails
    remedy = f"run it to {enough:,} replications"
    return [
        Finding(
            i,
            THIN,
            f"has only {n[i]:,} values, too few to show the {tail}",
            remedy,
            0.0,
            True,
            enough,
        )
        for i in np.flatnonzero(n < enough).tolist()
    ]


def surprising(surprises: list[tuple[int, int, float]], problem: SelectionProblem) -> list[Finding]:
    """Of a surface's left-out designs; see `BoundModel.surprises`."""
    where = [f"(in {name!r}) " * bool(problem.others) for name in problem.columns]
    text = "{}is {:.1f} sds better than the other designs predict"
    return [_found(at, "surface", text.format(where[c], z), 0.0) for at, c, z in surprises]


def as_table(found: list[Finding], names: pd.Index) -> pd.DataFrame:
    rows = [(names[f.position], f.kind, _sentence(f, names), f.remedy) for f in found]
    return pd.DataFrame(rows, columns=["alternative", "kind", "finding", "remedy"])


def _sentence(finding: Finding, names: pd.Index) -> str:
    name = _checks.plain(names[finding.position])
    return f"{'alternative ' * isinstance(name, int | float)}{name!r} {finding.finding}"


def as_caveats(found: list[Finding], names: pd.Index) -> list[Caveat]:
    """One for each kind of finding that matters."""
    by_kind: dict[str, list[Finding]] = {}
    outlying = {finding.position for finding in found if finding.kind == "outlier"}
    for finding in found:
        # An outlier makes a skew, with the same remedy.
        if finding.matters and not (finding.kind == "skew" and finding.position in outlying):
            by_kind.setdefault(finding.kind, []).append(finding)
    caveats: list[Caveat] = []
    for first, *rest in by_kind.values():
        others = _checks.listed(names[[finding.position for finding in rest]], 3)
        text = _sentence(first, names) + f" (likewise {others})" * bool(rest)
        clause = f"also, {text}" if caveats else f"it is in doubt because {text}"
        caveats.append(Caveat(AssumptionWarning, f"{text}. Remedy: {first.remedy}", clause))
    return caveats
