"""A decision in words. Every sentence follows from the facts in `decision_facts.py`."""

import math
from typing import Self

from bayesrs._display import label
from bayesrs.criteria.delta import DeltaLike
from bayesrs.criteria.pareto import Pareto
from bayesrs.data.alternatives import described
from bayesrs.data.caveats import Caveat
from bayesrs.diagnostics.findings import as_caveats
from bayesrs.evidence.proof import NoProofError
from bayesrs.evidence.simultaneous import Simultaneous
from bayesrs.evidence.wording import in_sentences, rounded_up
from bayesrs.procedures.outcome import Outcome, pgs_claim, proved_claim
from bayesrs.results.analysis import Bounds
from bayesrs.results.decision_facts import DecisionFacts
from bayesrs.results.posterior import Posterior

CUT_SHORT = {
    "budget": "ended at its budget",
    "timeout": "ran out of time",
    "unfinished": "is unfinished",
}
"""The words for each status of a run that ended before its procedure chose to stop."""
_NEEDS_CHECKING = (
    "that figure rests on the surface alone, which takes a few more replications to check"
)


class Decision(DecisionFacts):
    """A Decision has the facts of a run or of data in hand, and words them."""

    @classmethod
    def of_data(
        cls,
        posterior: Posterior,
        delta: DeltaLike,
        confidence: float,
        top: int,
        bounds: Bounds,
        stopping: str | None = None,
    ) -> Self:
        """Check a user's aim, and decide from data in hand."""
        analysis = posterior.analysis
        projection = analysis.projection(delta, confidence, top, stopping)
        criterion = projection.criterion
        needed = projection.needed(analysis.belief)
        findings = analysis.findings(criterion)

        likeliest, pgs = analysis.decide(criterion, needed)
        chosen = likeliest
        if pgs < needed:
            chosen, _ = analysis.decide(criterion, needed, careful=True)
        findings_need_more = any(finding.enough for finding in findings)
        needs_checking = pgs >= needed and analysis.wanted_before_stopping(criterion, chosen).any()
        if pgs >= needed and not (findings_need_more or needs_checking):
            status = "confident" if chosen else "infeasible"
        else:
            status = "undecided"

        caveats = [
            caveat
            for caveat in analysis.model_caveats()
            if caveat.is_doubt or caveat.category is None
        ]
        caveats += as_caveats(findings, analysis.setting.names)
        caveats += analysis.near_zero_caveats(criterion.delta)
        caveats += analysis.edge_caveats(chosen)
        if needs_checking:
            caveats.insert(0, Caveat(category=None, message="", clause=_NEEDS_CHECKING))
        caveats += [Caveat(None, "", note) for note in analysis.setting.notes]
        decision = cls(
            setting=analysis.setting,
            criterion=criterion,
            confidence=projection.confidence,
            chosen=chosen,
            status=status,
            fitted=lambda: posterior,
            findings=findings,
            caveats=caveats,
            bounds=bounds,
            warnings=len(analysis.require_fit().reading_warnings),
            stopping=stopping,
            needed=needed,
        )
        decision.caveats += decision.passing_over(likeliest)
        return decision

    def name(self) -> str:
        """Return the selection as a sentence shows it."""
        return described(self.setting.designs[self.chosen])

    def outcome(
        self, pgs: float, value: float = math.nan, proof: Simultaneous | None = None
    ) -> Outcome:
        """Return the decision in the form from which a guarantee is worded."""
        return Outcome(
            name=self.name(),
            pgs=pgs,
            value=value,
            proof=proof,
            finished=self.is_settled,
            top=len(self.chosen),
            criterion=self.criterion,
            is_doubted=self.voids_proof,
        )

    def passing_over(self, likeliest: list[int]) -> list[Caveat]:
        """Return a note on why a careful choice is not the one with the highest PGS."""
        passed_over = [index for index in likeliest if index not in self.chosen]
        if not passed_over or self.is_pareto:
            return []
        posterior = self.fitted()
        names = described(self.setting.designs[passed_over])
        if self.keeps_control:
            clause = f"the control is kept, as {names} is not yet plainly better"
        else:
            mean = posterior.loc.iloc[passed_over[0]]
            sample_size = posterior.n.iloc[passed_over[0]]
            clause = (
                "it is favoured as the best mean among those that are known well enough, over "
                f"{names}, which may be good but could turn out worse, with a mean of {mean:.4g} "
                f"from {sample_size:,} replications"
            )
        return [Caveat(category=None, message="", clause=clause)]

    # The headline.

    def headline(self) -> str:
        """Return what to do, in a sentence."""
        if not self.is_settled:
            return f"Not sure yet: {self._state_so_far()}."
        if self.status == "finished":
            return f"Take {self.name()}, though with no stated confidence."
        if self.chosen and self.is_pareto:
            action = self._trade_offs()
        elif self.chosen and self.criterion.control is not None:
            action = self._keep_or_change()
        else:
            action = self._what_to_take()
        if self.has_doubting_caveat:
            return f"{action}, but mind the doubts below."
        return f"{action}."

    def _state_so_far(self) -> str:
        if self.status == "undecided":
            if not self.chosen:
                return "perhaps no alternative meets the limits"
            favoured = f"the data favour {self.name()}"
            if self.seems_infeasible:
                return f"perhaps no alternative meets the limits, though {favoured}"
            return favoured
        ending = f"the run {CUT_SHORT[self.status]}"
        return f"{ending}, favouring {self.name()}" if self.chosen else ending

    def _what_to_take(self) -> str:
        criterion = self.criterion
        count = len(self.chosen)
        has_limits = self.setting.constraints is not None
        if count == 0:
            return "Take none: no alternative meets the limits" if has_limits else "Take none"
        take = f"Take {self.name()}"
        if has_limits and count < criterion.top:
            meet = "meets" if count == 1 else "meet"
            return f"{take}: only {count} of the {criterion.top} asked for {meet} the limits"
        if self.setting.is_of_means or not criterion.judged_by:
            return take
        reason = "they do best" if count > 1 else "it does best"
        if has_limits:
            reason += " of those that meet the limits"
        if criterion.delta:
            reason += f", to within {criterion.delta:g},"
        return f"{take}: {reason} by {criterion.judged_by}"

    def _no_other(self) -> str:
        return "no other that meets the limits" if self.setting.constraints else "no other"

    def _trade_offs(self) -> str:
        criterion = self.criterion
        if len(self.chosen) == 1:
            verb = "Keep" if self.keeps_control else "Take"
            text = f"{verb} {self.name()}: {self._no_other()} is clearly better in any objective"
        else:
            assert isinstance(criterion, Pareto)
            objectives = " against ".join(label(name) for name in criterion.delta.names)
            options = f"There are {len(self.chosen)} options"
            text = f"{options}, each a trade-off of {objectives}: {self.name()}"
        if criterion.control is None or self.keeps_control:
            return text
        among = "among them" if criterion.control in self.chosen else "not among them"
        return f"{text}. Today's design, {criterion.control_name}, is {among}"

    def _keep_or_change(self) -> str:
        criterion = self.criterion
        judged_by = f", judged by {criterion.judged_by}" if criterion.judged_by else ""
        if self.keeps_control:
            margin = f" by {criterion.delta:g} or more" if criterion.delta else ""
            return f"Keep {self.name()}: {self._no_other()} is better{margin}{judged_by}"
        change = f"Change from {criterion.control_name} to {self.name()}"
        if not self.beats_control:
            return f"{change}: it is the best that meets the limits, as today's design may not"
        if self.gain is None:
            return change
        return f"{change}: it is better by about {self.gain.estimate:.3g}{judged_by}"

    # The claims.

    def gain_in_words(self) -> str:
        """Return the gain with its limits, or nothing unless one design replaces the control."""
        gain = self.gain
        if gain is None or self.is_pareto or not any(gain):
            return ""
        if self.run_gap is None:
            kind = "posterior interval, which a winner's luck can put too high"
        else:
            kind = "limits, which hold whatever was selected"
        return (
            f"Its gain over the control is about {gain.estimate:.3g}, from {gain.lower:.3g} to "
            f"{gain.upper:.3g} ({100 * self.level:g}% {kind})."
        )

    def verdict(self) -> str:
        """Return what the posterior says of data in hand, with any doubts."""
        outcome = self.outcome(self.pgs)
        claim = pgs_claim(outcome, self.criterion.delta)
        clauses = self._sure_clauses(claim) if self.is_settled else self._unsure_clauses(claim)
        clauses += outcome.meaning
        clauses += [caveat.clause for caveat in self.caveats]
        if self.warnings:
            warnings = "warning" if self.warnings == 1 else "warnings"
            clauses.append(f"Mind the {warnings} on how the data were read")
        return in_sentences(clauses)

    def _sure_clauses(self, claim: str) -> list[str]:
        enough = f"at least the {self.level:g} asked for"
        if self.setting.further_aim not in (None, "a criterion"):
            return [self.headline(), f"{claim}, {enough}"]
        if not self.chosen:
            return [f"Take none: {claim}, {enough}"]
        name = self.name()
        if claim.startswith(name):
            pronoun = "it" if len(self.chosen) == 1 else "they"
            claim = pronoun + claim.removeprefix(name)
        return [f"Take {name}: {claim}, {enough}"]

    def _unsure_clauses(self, claim: str) -> list[str]:
        opening = f"Not sure enough yet: {claim}"
        if self.pgs < self.level:
            opening += f", short of the {self.level:g} asked for"
        clauses = [opening]
        if self.needed is not None and self.needs_more_than_confidence:
            needed = math.ceil(1e4 * self.needed) / 1e4
            clauses.append(
                "While the noise is this large beside δ, such a figure is too hopeful, and it "
                f"takes {needed:.4f} to be {100 * self.level:g}% sure"
            )
        if self.seems_infeasible:
            clauses.append("Perhaps no alternative meets the limits")
        return clauses

    def proved(self) -> str:
        """Return what the same data prove without a prior."""
        if not self.chosen and math.isinf(self.gap):
            return "Without a prior, it is not yet proved that nothing is feasible."
        outcome = self.outcome(pgs=math.nan)
        gap = rounded_up(self.gap)
        try:
            clauses = proved_claim(outcome, gap, self.level, self.proof.assumptions)
        except NoProofError as error:
            clauses = [f"nothing is proved: {error}"]
        return in_sentences([f"Without a prior, {clauses[0]}", *clauses[1:]])
