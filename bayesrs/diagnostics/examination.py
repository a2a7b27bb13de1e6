"""Examining every response of a study, for what could change the decision."""

import functools
from collections.abc import Iterator, Sequence

import numpy as np

from bayesrs import _checks
from bayesrs.criteria.bound import BoundCriterion
from bayesrs.criteria.comparisons import Comparisons
from bayesrs.data.caveats import Caveat, ConstantOutputWarning
from bayesrs.data.moments import Moments
from bayesrs.data.problem import SelectionProblem
from bayesrs.data.replications import Replications
from bayesrs.diagnostics.checks import TRUSTED_WITHIN, Assumptions, Response, check_response
from bayesrs.diagnostics.findings import PAIRING, RARE, Finding, in_response
from bayesrs.diagnostics.rare import constant_differences, thin_tails, unseen_events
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
    any_law: Sequence[bool] = (),
    is_watched: bool = False,
) -> list[Finding]:
    """Return the signs that the data break the model, with those that matter first.

    Args:
        data: The replications.
        problem: The alternatives and their responses.
        criterion: What a good selection is.
        model: The model whose assumptions are checked.
        any_law: For each column, as far as it goes, whether nothing is assumed of its law.
        is_watched: Whether the data are from a run that has allowed for rare events itself.
    """
    decision = _SampleDecision(data, problem, criterion)
    moments = decision.moments
    responses = data.columns(problem)
    distinct: dict[tuple[int, str], Finding] = {}
    is_exposed = np.zeros(len(responses), bool)
    for column in np.flatnonzero(~rare_events.is_computed(moments, problem.is_known)).tolist():
        column_model = model.of_column(column)
        is_free_of_law = (column < len(any_law) and any_law[column]) or column in problem.tails
        assumptions = _assumptions(column_model, responses[column], is_free_of_law)
        is_exposed[column] = (
            assumptions.learns_spread and not assumptions.binary and not column_model.over_factors
        )
        # Other responses are judged by their own level, which the pairing does not cancel.
        paired = model.is_in_rounds(problem) and column == 0
        response = Response.of(responses[column], paired)._replace(has_crn=problem.crn)
        for finding in decision.findings_in(column, response, assumptions):
            # A response may stand in two columns, and is then reported once.
            key = finding.position, finding.text
            if finding.matters or key not in distinct:
                distinct[key] = finding

    findings = [*thin_tails(moments.n[:, 0], problem), *distinct.values()]
    if is_exposed.any() and not is_watched and data.summary is None and moments.n.all():
        contest = Contest.of(decision.estimates, decision.criterion, decision.chosen)
        findings += unseen_events(data, problem, contest, is_exposed)
        if problem.crn and problem.across is None:
            findings += constant_differences(data, problem, contest, is_exposed)
    return sorted(findings, key=lambda finding: not finding.matters)


def _assumptions(model: BoundModel, response: Replications, is_free_of_law: bool) -> Assumptions:
    follows_the_data = model.is_default or model.over_factors
    return Assumptions(
        binary=model.binary or (follows_the_data and response.binary),
        learns_spread=not (is_free_of_law or model.knows_spread),
        normal=model.is_normal and not is_free_of_law,
        pools_designs=model.over_factors,
    )


class _SampleDecision:
    """The selection that the sample estimates lead to, against which findings are weighed.

    Under scenarios an alternative is a *cell*, which is a pair of a design and a scenario.
    """

    def __init__(
        self, data: Replications, problem: SelectionProblem, criterion: BoundCriterion
    ) -> None:
        self.problem = problem
        self.moments = data.signed_moments(problem)
        self.cell_estimates = estimated_from(data, problem)
        self.estimates = of_designs(self.cell_estimates, problem.across)
        self.criterion = criterion.for_belief(self.estimates)
        self.chosen = self.criterion.selection(self.estimates)
        self._is_irrelevant = self.criterion.irrelevant_means(self.moments.mean)
        self._cells_per_design = problem.cells_per_design

    def findings_in(
        self, column: int, response: Response, assumptions: Assumptions
    ) -> Iterator[Finding]:
        """Yield the findings in one column, without those that cannot concern this decision."""
        findings = check_response(
            response,
            assumptions,
            sign=np.ravel(self.problem.signs)[column],
            leader=self._cells_per_design * max(int(self.chosen[0]), 0),
            in_doubt=functools.partial(self._in_doubt, column),
        )
        for finding in findings:
            if finding.kind == RARE and self._is_irrelevant[finding.position, column]:
                continue
            if finding.kind == PAIRING and self.problem.crn:
                continue
            yield finding._replace(text=in_response(finding.text, self.problem, column))

    @functools.cached_property
    def _claims(self) -> Comparisons:
        return self.criterion.comparison_rows(self.chosen, self.estimates)

    def _in_doubt(self, column: int, means: Floats, errors: Floats) -> np.ndarray:
        """Return a mask of the cells whose claims could fail if `means` are out by `errors`."""
        centres = np.array(self.cell_estimates.centres)
        half_widths = TRUSTED_WITHIN * np.asarray(self.cell_estimates.scales)
        if column in self.problem.tails:
            # A tail's error widens in the same proportion as the mean's.
            usual_errors = TRUSTED_WITHIN * self.moments.stderr[:, column] + 1e-300
            half_widths[:, column] *= np.maximum(errors / usual_errors, 1)
        else:
            centres[:, column] = means
            half_widths[:, column] = errors
        lower = self._by_design(centres - half_widths)
        upper = self._by_design(centres + half_widths)

        claims = self._claims
        is_open_row = ~claims.hold_between(lower, upper).any(axis=1, keepdims=True)
        is_at_stake = is_open_row & (claims.response == column) & (claims.margin > -np.inf)
        design_of_cell = np.arange(self.problem.k) // self._cells_per_design
        return np.isin(design_of_cell, [claims.first[is_at_stake], claims.second[is_at_stake]])

    def _by_design(self, cells: Floats) -> AnyArray:
        across = self.problem.across
        return cells if across is None else across.values(cells)


def constant_responses(
    moments: Moments,
    problem: SelectionProblem,
    criterion: BoundCriterion,
    learns_spread: np.ndarray,
    is_rate: AnyArray | None = None,
) -> list[Caveat]:
    """Return a caveat for each of several responses that is taken as constant, or as a rate.

    Args:
        moments: The outputs' moments, with a column for each response.
        problem: The alternatives and their responses.
        criterion: What a good selection is.
        learns_spread: A mask of the responses whose spread is taken from the data, so that outputs
            which never varied are believed to be constant.
        is_rate: A mask of the responses that are taken as rates, if any may be.
    """
    is_tail = np.isin(np.arange(len(problem.columns)), list(problem.tails))
    is_believed = learns_spread & ~is_tail & ~problem.is_known
    is_relevant = ~criterion.with_delta(0.0).irrelevant_means(moments.mean)
    is_constant = (moments.squares == 0) & is_believed & is_relevant
    is_computed = rare_events.is_computed(moments)
    by_response = {}
    for column, name in enumerate(problem.columns):
        constant = is_constant[:, column]
        if is_rate is not None and is_rate[column]:
            clause = f"it takes {name!r} as a rate with a uniform prior"
            by_response[name] = Caveat(None, "", clause)
        elif is_computed[column] and is_believed[column]:
            by_response[name] = Caveat(None, "", f"it takes {name!r}, which never varied, as known")
        elif constant.any():
            listed = _checks.listed(problem.names[constant])
            fewest = int(moments.n[constant].min())
            message = (
                f"{name!r} is the same in all replications of {listed}, so its mean is taken "
                "as known exactly. Equal values do not prove zero variance: "
                f"{rare_events.missable(fewest)}"
            )
            clause = f"it takes {name!r} to be constant for {listed}"
            by_response[name] = Caveat(ConstantOutputWarning, message, clause)
    return list(by_response.values())


def caveats_of_proof(proof: Simultaneous, criterion: BoundCriterion, index: int) -> list[Caveat]:
    """Return caveats for what a proof of the selection at this index takes to be constant."""
    problem = proof.problem
    if problem.others:
        is_normal = np.array([law.is_normal for law in proof.laws])
        return constant_responses(proof.moments, problem, criterion, learns_spread=is_normal)
    is_constant = proof.constant_differences(index)
    if proof.laws[0].is_normal and not problem.tails:
        is_constant = is_constant | (proof.moments.squares[:, 0] == 0)
    if not is_constant.any():
        return []
    listed = _checks.listed(problem.names[is_constant])
    message = (
        f"the outputs of {listed}, or their differences from the selection's, never varied. The "
        "proof assumes normal outputs, so it takes them to be constant; if a rare event could "
        "change them, give bounds"
    )
    clause = f"it takes {listed} or their differences to be constant"
    return [Caveat(ConstantOutputWarning, message, clause)]
