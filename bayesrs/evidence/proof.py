"""What a proof needs of a problem, and the proof that data in hand give."""

from collections.abc import Mapping, Sequence

import numpy as np

from bayesrs import _checks
from bayesrs.criteria.best import Best
from bayesrs.criteria.bound import BoundCriterion
from bayesrs.data.problem import SelectionProblem
from bayesrs.data.replications import Replications
from bayesrs.evidence.independent import IndependentEvidence
from bayesrs.evidence.law import Bounds, BoundsArgument, law_of
from bayesrs.evidence.paired import PairedEvidence
from bayesrs.evidence.ranking import RankingProof
from bayesrs.evidence.sequences import UntunedEvidence
from bayesrs.evidence.simultaneous import Simultaneous
from bayesrs.evidence.wording import assumptions_in_words
from bayesrs.models.estimates import windows_of


class NoProofError(ValueError):
    """No number of replications could prove anything."""


def bounds_by_column(
    criterion: BoundCriterion, problem: SelectionProblem, argument: BoundsArgument
) -> list[Bounds | None]:
    """Return each column's bounds: the objectives' from `argument`, then the constraints' own."""
    objectives = problem.columns[: criterion.objective_count]
    if isinstance(argument, Mapping):
        unknown = argument.keys() - set(objectives)
        if unknown:
            raise ValueError(
                f"bounds are given for {_checks.listed(unknown)}, which is no objective"
            )
        bounds = [argument.get(name) for name in objectives]
    elif argument is not None and len(set(objectives)) > 1:
        raise ValueError("with several objectives, give bounds as {response: (low, high)}")
    else:
        bounds = [argument for _ in objectives]
    if criterion.constraints is not None:
        bounds += [constraint.bounds for _, constraint in criterion.constraints.each]
    other_columns = len(problem.columns) - len(bounds)
    bounds += [None] * other_columns
    # Nothing need be assumed of a response that a formula gives.
    by_column = zip(bounds, problem.is_known, strict=True)
    return [None if is_known else given for given, is_known in by_column]


def lacks_bounds(problem: SelectionProblem, bounds: Sequence[Bounds | None]) -> str | None:
    """Return an error's message if a column is judged by a tail mean and has no bounds."""
    for column, tail in problem.tails.items():
        if tail.averages and bounds[column] is None:
            return f"a proof for the {tail} needs bounds=(low, high), which no output lies outside"
    return None


def proof_of(
    data: Replications, problem: SelectionProblem, criterion: BoundCriterion, bounds: BoundsArgument
) -> Simultaneous:
    """Return what the data prove, under any bounds that the user gave.

    See "The proved gap" and "Data that the run did not ask for" in `docs/proofs.md`.
    """
    if problem.picked:
        raise NoProofError("these designs were chosen in view of the same data")
    column_bounds = bounds_by_column(criterion, problem, bounds)
    fault = lacks_bounds(problem, column_bounds)
    if fault:
        raise NoProofError(fault)

    unbroken = data.unbroken()
    signs = np.ravel(problem.signs)
    laws = [
        law_of(response, column_bounds[column]).times(signs[column])
        for column, response in enumerate(unbroken.columns(problem))
    ]
    assumptions = assumptions_in_words(laws, column_bounds, problem)
    if unbroken is not data:
        assumptions += (
            ". It uses each alternative's replications only up to the first that is missing"
        )
    moments = unbroken.signed_moments(problem)
    proof = Simultaneous(
        problem=problem,
        moments=moments,
        laws=laws,
        windows=windows_of(unbroken, problem),
        assumptions=assumptions,
    )
    if not (isinstance(criterion, Best) and problem.is_of_means):
        return proof

    # Nothing is proved while one has not been run, and a grid's table of rounds can be vast.
    if problem.crn and moments.n.all():
        _, rounds = unbroken.rounds
        paired = PairedEvidence.of_rounds(problem.sign * rounds, laws[0])
        return RankingProof.extending(proof, paired)
    objective = UntunedEvidence(moments.column(0), laws[0])
    return RankingProof.extending(proof, IndependentEvidence(objective))
