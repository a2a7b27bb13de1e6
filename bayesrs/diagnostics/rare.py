"""Findings that data in hand are too few to show rare outputs; see `models/rare_events.py`."""

import math

import numpy as np

from bayesrs import _checks
from bayesrs.data.problem import SelectionProblem
from bayesrs.data.replications import Replications
from bayesrs.data.stream import Stream
from bayesrs.diagnostics.findings import RARE, THIN, Finding
from bayesrs.models import rare_events
from bayesrs.models.caution import Contest
from bayesrs.models.watch import Watched, Watcher
from bayesrs.numerics.arrays import AnyArray


def thin_tails(n: AnyArray, problem: SelectionProblem) -> list[Finding]:
    """Return the alternatives whose n replications are too few to show a tail that is judged."""
    rarest = max(problem.tails.values(), key=lambda tail: tail.fewest, default=None)
    enough = problem.fewest_for_tails
    return [
        Finding(
            position=index,
            kind=THIN,
            text=f"has only {n[index]:,} values, too few to show the {rarest}",
            remedy=f"run it to {enough:,} replications",
            widening=0.0,
            matters=True,
            enough=enough,
        )
        for index in np.flatnonzero(n < enough).tolist()
    ]


def unseen_events(
    data: Replications, problem: SelectionProblem, contest: Contest, is_exposed: np.ndarray
) -> list[Finding]:
    """Return the designs with too few replications to rule out an event that another has shown.

    `is_exposed` is a mask of the responses whose model does not allow for such events itself.
    """
    signs = np.ravel(problem.signs)
    outputs = [
        Stream.of_samples([sign * values for values in response.values])
        for response, sign in zip(data.columns(problem), signs, strict=True)
    ]
    watcher = Watcher(signs, is_exposed, problem.across, paired=False)
    watch = watcher.watch(Watched(Stream.side_by_side(outputs)))
    largest_event = max(watch.lows.max(), watch.highs.max())
    rounded_event = float(f"{largest_event:.2g}")
    enough_by_design = watch.wanted(contest, contest.leads) + watch.n
    enough = enough_by_design.repeat(problem.k // len(problem.designs))
    n = data.moments.n
    return [
        Finding(
            position=index,
            kind=RARE,
            text=f"has only {n[index]:,} values, too few to rule out a rare jump of about "
            f"{rounded_event:,g}, such as the data have shown",
            remedy=f"run it to {enough[index]:,} replications",
            widening=math.inf,
            matters=True,
            enough=int(enough[index]),
        )
        for index in np.flatnonzero(enough > n).tolist()
    ]


def constant_differences(
    data: Replications, problem: SelectionProblem, contest: Contest, is_exposed: np.ndarray
) -> list[Finding]:
    """Return the deciding differences under common random numbers that are mostly one value.

    `is_exposed` is as for `unseen_events`.
    """
    responses = data.columns(problem)
    claims = contest.claims
    is_deciding = contest.is_of_pair & is_exposed[claims.response]
    pairs = np.transpose([claims.first, claims.second, claims.response])[is_deciding]
    by_rival: dict[int, Finding] = {}
    for first, second, column in pairs.tolist():
        response = responses[column]
        sd = np.sqrt(response.moments.variance[[first, second]].min())
        _, rounds = response.rounds
        differences = rounds[:, first] - rounds[:, second]
        differences = differences[~np.isnan(differences)]
        n = differences.size
        # Outputs that never vary are judged on their own, since they may be set by a formula.
        if sd == 0 or n == 0:
            continue
        tolerance = rare_events.SAME_DIFFERENCE * sd
        same = int((abs(differences - np.median(differences)) <= tolerance).sum())
        due = rare_events.replications_due(np.array([n]), np.array([2 * same - n]), np.False_)
        if due.any():
            by_rival[second] = Finding(
                position=second,
                kind=RARE,
                text=f"differs from {_checks.plain(problem.names[first])!r} by the same amount in "
                f"{same} of {n} replications, so {rare_events.missable(n)}",
                remedy=f"run both to {rare_events.ENOUGH} replications",
                widening=math.inf,
                matters=True,
                enough=rare_events.ENOUGH,
            )
    return list(by_rival.values())
