"""Examining every response of a study, for what could change the decision."""

import functools
from typing import Any

import numpy as np

from bayesrs import _checks
from bayesrs.criteria.bound import BoundCriterion
from bayesrs.data.caveats import Caveat, ConstantOutputWarning
from bayesrs.data.moments import Moments
from bayesrs.data.problem import SelectionProblem
from bayesrs.data.replications import Replications
from bayesrs.diagnostics.findings import RARE, Examined, Finding, findings, thin_tails
from bayesrs.diagnostics.rare import constant_differences, unseen_events
from bayesrs.evidence.simultaneous import Simultaneous
from bayesrs.models import rare_events
from bayesrs.models.bound import BoundModel
from bayesrs.models.caution import Contest
from bayesrs.models.estimates import estimated_from
from bayesrs.models.scenarios import of_designs
from bayesrs.numerics.arrays import AnyArray, Floats


def examine(
    data: Replications,
    problem: SelectionProblem,
    criterion: BoundCriterion,
    model: BoundModel,
    any_law: Any = (),
    is_watched: bool = False,
) -> list[Finding]:
    """What the data show, with those that matter first.

    Args:
        any_law: For each column, as far as it goes, whether nothing is assumed of its law.
        is_watched: Whether they are from a run that has allowed for rare events itself.
    """
    moments, columns = data.signed_moments(problem), data.columns(problem)
    cells, across = estimated_from(data, problem), problem.across
    estimates, each = of_designs(cells, across), problem.k // len(problem.designs)
    criterion = criterion.for_belief(estimates)
    chosen = criterion.selection(estimates)
    claims = functools.cache(lambda: criterion.comparison_rows(chosen, estimates))

    def in_doubt(column: int, own: Floats, reach: Floats) -> AnyArray:
        """Those in a comparison that does not survive this response's being so far out."""
        means, room = cells.centres.copy(), 3 * cells.scales
        if column in problem.tails:
            room[:, column] *= np.maximum(reach / (3 * moments.stderr[:, column] + 1e-300), 1)
        else:
            means[:, column], room[:, column] = own, reach
        limits = (
            own if across is None else across.values(own) for own in (means - room, means + room)
        )
        is_open = ~claims().hold_between(*limits).any(axis=1, keepdims=True)
        named = is_open & (claims().response == column) & (claims().margin > -np.inf)
        return np.isin(
            np.arange(problem.k) // each, [claims().first[named], claims().second[named]]
        )

    idle, found = criterion.irrelevant_means(moments.mean), dict[tuple, Finding]()
    is_open = np.zeros(len(columns), bool)
    for c in np.flatnonzero(~rare_events.is_computed(moments)).tolist():
        own, free = model.of_column(c), any(any_law[c : c + 1]) or c in problem.tails
        binary = own.binary or ((own.is_default or own.over_factors) and columns[c].binary)
        # Other responses are judged by their own level, which the pairing does not cancel.
        examined = Examined.of(columns[c], model.is_in_rounds(problem) and c == 0)
        sign, doubtful = np.ravel(problem.signs)[c], functools.partial(in_doubt, c)
        asked = binary, not (free or own.knows_spread), own.is_normal and not free
        is_open[c] = not (free or own.knows_spread or own.over_factors or binary)
        for finding in findings(examined, sign, each * max(chosen[0], 0), doubtful, *asked):
            text = f"(in {problem.columns[c]!r}) " * bool(problem.others) + finding.finding
            is_idle = finding.kind == RARE and idle[finding.position, c]
            if is_idle or (finding.kind == "pairing" and problem.crn):
                continue
            if finding.matters or (finding.position, text) not in found:
                found[finding.position, text] = finding._replace(finding=text)
    every = [*thin_tails(moments.n[:, 0], problem), *found.values()]
    if is_open.any() and not is_watched and data.summary is None and moments.n.all():
        contest = Contest.of(estimates, criterion, chosen)
        every += unseen_events(data, problem, contest, is_open)
        if problem.crn and across is None:
            every += constant_differences(data, problem, contest, is_open)
    return sorted(every, key=lambda finding: not finding.matters)


def constant_responses(
    moments: Moments,
    problem: SelectionProblem,
    criterion: BoundCriterion,
    believed: Any,
    rates: Any = None,
) -> list[Caveat]:
    """Of several responses, those that never varied, where that is `believed`; and the `rates`."""
    believed = believed & ~np.isin(np.arange(len(problem.columns)), list(problem.tails))
    constant, found = (moments.squares == 0) & believed, {}
    computed = rare_events.is_computed(moments)
    constant &= ~criterion.with_delta(0.0).irrelevant_means(moments.mean)
    for column, name in enumerate(problem.columns):
        own = constant[:, column]
        if rates is not None and rates[column]:
            found[name] = Caveat(None, "", f"it takes {name!r} as a rate with a uniform prior")
        elif computed[column] and believed[column]:
            found[name] = Caveat(None, "", f"it takes {name!r}, which never varied, as known")
        elif listed := _checks.listed(problem.names[own]):
            message = (
                f"{name!r} is the same in all replications of {listed}, so its mean is taken "
                "as known exactly. Equal values do not prove zero variance: "
                f"{rare_events.missable(moments.n[own].min())}"
            )
            clause = f"it takes {name!r} to be constant for {listed}"
            found[name] = Caveat(ConstantOutputWarning, message, clause)
    return list(found.values())


def caveats_of_proof(proof: Simultaneous, criterion: BoundCriterion, index: int) -> list[Caveat]:
    problem = proof.problem
    if problem.others:
        normal = np.array([law.is_normal for law in proof.laws])
        return constant_responses(proof.streams, problem, criterion, normal)
    is_normal = proof.laws[0].is_normal and not problem.tails
    never_varied = (proof.streams.squares[:, 0] == 0) & is_normal
    constant = proof.constant(index) | never_varied
    listed = _checks.listed(problem.names[constant])
    message = (
        f"the outputs of {listed}, or their differences from the selection's, never varied. The "
        "proof assumes normal outputs, so it takes them to be constant; if a rare event could "
        "change them, give bounds"
    )
    clause = f"it takes {listed} or their differences to be constant"
    return [Caveat(ConstantOutputWarning, message, clause)] * bool(listed)
