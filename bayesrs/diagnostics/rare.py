"""Rare events that could overturn a decision on data in hand; see `models/rare_events.py`."""

import math

import numpy as np

from bayesrs import _checks
from bayesrs.data.problem import SelectionProblem
from bayesrs.data.replications import Replications
from bayesrs.data.stream import Stream
from bayesrs.diagnostics.findings import RARE, Finding
from bayesrs.models import rare_events
from bayesrs.models.caution import Contest
from bayesrs.models.watch import Watched, Watcher
from bayesrs.numerics.arrays import AnyArray


def unseen_events(
    data: Replications, problem: SelectionProblem, contest: Contest, is_open: AnyArray
) -> list[Finding]:
    """Designs with too few replications to rule out an event that another has shown.

    `is_open` is a mask of the responses whose model does not allow for such events itself.
    """
    columns = zip(data.columns(problem), np.ravel(problem.signs), strict=True)
    streams = [Stream.of_samples([sign * own for own in c.values]) for c, sign in columns]
    watcher = Watcher(np.ravel(problem.signs), is_open, problem.across, paired=False)
    watch = watcher.watch(Watched(Stream.side_by_side(streams)))
    size = float(f"{max(watch.lows.max(), watch.highs.max()):.2g}")
    wanted = watch.wanted(contest, contest.leads) + watch.n
    cells = problem.k // len(problem.designs)
    wanted, n = wanted.repeat(cells), data.moments.n
    return [
        Finding(
            position=index,
            kind=RARE,
            finding=f"has only {n[index]:,} values, too few to rule out a rare jump of about "
            f"{size:,g}, such as the data have shown",
            remedy=f"run it to {wanted[index]:,} replications",
            widening=math.inf,
            matters=True,
            enough=int(wanted[index]),
        )
        for index in np.flatnonzero(wanted > n).tolist()
    ]


def constant_differences(
    data: Replications, problem: SelectionProblem, contest: Contest, is_open: AnyArray
) -> list[Finding]:
    """Under common random numbers, the deciding differences that are mostly one value."""
    columns, found = data.columns(problem), dict[int, Finding]()
    claims = np.transpose([contest.claims.first, contest.claims.second, contest.claims.response])
    for first, second, column in claims[contest.is_of_pair & is_open[contest.claims.response]]:
        sd = np.sqrt(columns[column].moments.variance[[first, second]].min())
        rounds = columns[column].rounds[1]
        differences = rounds[:, first] - rounds[:, second]
        differences = differences[~np.isnan(differences)]
        # Outputs that never vary are judged on their own, since they may be set by a formula.
        if not (sd and differences.size):
            continue
        n, tolerance = differences.size, rare_events.SAME_DIFFERENCE * sd
        same = int((abs(differences - np.median(differences)) <= tolerance).sum())
        if rare_events.replications_due(np.array([n]), np.array([2 * same - n]), np.False_).any():
            text = (
                f"differs from {_checks.plain(problem.names[first])!r} by the same amount in "
                f"{same} of {n} replications, so {rare_events.missable(n)}"
            )
            remedy = f"run both to {rare_events.ENOUGH} replications"
            found[second] = Finding(
                int(second), RARE, text, remedy, math.inf, True, rare_events.ENOUGH
            )
    return list(found.values())
