"""What to take, how sure that is, and what puts it in doubt. Every sentence follows from it."""

import contextlib
import dataclasses
import functools
import math
from collections.abc import Callable
from typing import Any, Self, cast

import numpy as np
import pandas as pd

from bayesrs import _checks
from bayesrs._display import label
from bayesrs.criteria.bound import BoundCriterion
from bayesrs.data.alternatives import described
from bayesrs.data.caveats import Caveat, TooFewReplicationsError
from bayesrs.diagnostics.findings import RARE, THIN, Finding, as_caveats
from bayesrs.evidence.proof import NoProofError
from bayesrs.evidence.simultaneous import Simultaneous
from bayesrs.evidence.wording import in_sentences, rounded_up
from bayesrs.procedures.outcome import Outcome, pgs_claim, proved_claim
from bayesrs.procedures.setting import Setting
from bayesrs.results.gain import Gain, gain_of
from bayesrs.results.posterior import Posterior, summary_of

_NAMED_IN_ADVICE = 8
CUT_SHORT = {
    "budget": "ended at its budget",
    "timeout": "ran out of time",
    "unfinished": "is unfinished",
}
# A proof with bounds holds for outputs of any law.
_OF_THE_LAW = RARE, "skew", "outlier"


@dataclasses.dataclass
class Decision:
    """Of a run or of data in hand. What is dear is worked out when it is first asked for.

    Attributes:
        chosen: The indices to take, best first; fewer than the criterion's `top` if so few are
            feasible.
        status: As for a `Selection`; data that are not yet enough are "undecided".
        fitted: Gives the posterior, or raises `TooFewReplicationsError`.
        rests_on_posterior: If not, the procedure has a guarantee of its own.
        run_pgs: The PGS that a run's last look found, if it stops on that.
        run_gap: What a run has proved, if it keeps a proof.
        warnings: Of how the data were read or came about. They are doubts, but void no proof.
        stopping: What is sure enough, for the advice; see `Posterior.more_replications`.
        needed: Of data in hand, the PGS that would be sure enough.
    """

    setting: Setting
    criterion: BoundCriterion
    confidence: Any
    chosen: list[int]
    status: str
    fitted: Callable[[], Posterior]
    findings: list[Finding]
    caveats: list[Caveat] = dataclasses.field(default_factory=list)
    rests_on_posterior: bool = True
    run_pgs: float | None = None
    run_gap: float | None = None
    bounds: Any = None
    warnings: int = 0
    aims_at_confidence: bool = True
    stopping: str | None = None
    needed: float | None = None

    @classmethod
    def of_data(
        cls,
        post: Posterior,
        delta: Any,
        confidence: Any,
        top: Any,
        bounds: Any,
        stopping: str | None = None,
    ) -> Self:
        projection = post.analysis.projection(delta, confidence, top, stopping)
        criterion, confidence = projection.criterion, projection.confidence
        needed = projection.needed(post.analysis.belief)
        findings = post.analysis.findings(criterion)
        likeliest, pgs = post.analysis.decide(criterion, needed)
        chosen = likeliest
        if pgs < needed:
            chosen = post.analysis.decide(criterion, needed, careful=True)[0]
        is_sure = pgs >= needed and not any(finding.enough for finding in findings)
        status = "undecided" if not is_sure else "confident" if chosen else "infeasible"
        made = cls(
            post.analysis.setting, criterion, confidence, chosen, status, lambda: post, findings
        )
        made.bounds, made.warnings = bounds, len(post.analysis.require_fit().reading_warnings)
        made.stopping, made.needed = stopping, needed
        made.caveats = [
            c for c in post.analysis.model_caveats() if c.is_doubt or c.category is None
        ]
        made.caveats += as_caveats(
            findings, post.analysis.setting.names
        ) + post.analysis.near_zero_caveats(criterion.delta)
        made.caveats += made.passing_over(likeliest)
        return made

    @property
    def is_settled(self) -> bool:
        return self.status not in (*CUT_SHORT, "undecided")

    @property
    def is_doubted(self) -> bool:
        return bool(self.warnings) or any(caveat.is_doubt for caveat in self.caveats)

    @property
    def voids_proof(self) -> bool:
        """Whether the data break a proof's assumptions, in a way that could change the choice."""
        excused = (THIN,) if self.bounds is None else (THIN, *_OF_THE_LAW)
        return any(finding.matters and finding.kind not in excused for finding in self.findings)

    @functools.cached_property
    def posterior(self) -> Any:
        """None if the replications are too few for one."""
        with contextlib.suppress(TooFewReplicationsError):
            return self.fitted()
        return None

    @functools.cached_property
    def pgs(self) -> float:
        if self.posterior is None:
            return math.nan
        if self.run_pgs is not None:
            return self.run_pgs
        return self.posterior.analysis.selection_pgs(self.criterion, self.chosen)

    @functools.cached_property
    def table(self) -> pd.DataFrame:
        """The posterior's summary: the chosen, and then the likeliest to take their place."""
        post = self.fitted()
        table = summary_of(post, self.criterion.delta)
        if self.criterion.top == 1:
            loss = table["eoc"] if "p_feasible" not in table else -table["p_feasible"].round(4)
            order = np.lexsort((-table["pcs"], loss, -table["pgs"].round(8)))
        else:
            # Beyond the very best, a PGS says little.
            order = np.lexsort((-post.analysis.merit, 0 * table["n"] - table.get("p_pareto", 0)))
        return table.iloc[list(dict.fromkeys([*self.chosen, *order.tolist()]))]

    @functools.cached_property
    def _proof(self) -> Simultaneous:
        return self.fitted().analysis.proof(self.bounds)

    @functools.cached_property
    def gap(self) -> float:
        """What the evidence bounds the shortfall by, if the assumptions hold."""
        if self.run_gap is not None:
            return self.run_gap
        with contextlib.suppress(NoProofError):
            return self._proof.gap(self.criterion, 1 - (self.confidence or 0.95), self.chosen)
        return math.inf

    @functools.cached_property
    def gain(self) -> Gain | None:
        if self.criterion.control is None or not (self.chosen and self.posterior):
            return None
        proof = None if self.run_gap is None else self._proof
        return gain_of(self.posterior, self.criterion, self.chosen, self.confidence, proof)

    @functools.cached_property
    def more(self) -> pd.Series | None:
        """The replications to run next; None if none are needed, or none in reach would do."""
        enough = np.zeros(self.setting.k, np.int64)
        for finding in self.findings:
            enough[finding.position] = max(enough[finding.position], finding.enough)
        if enough.any():
            more = np.maximum(enough - self.fitted().analysis.require_fit().statistics.n, 1) * (
                enough > 0
            )
            if self.fitted().analysis.model.paired:
                more[:] = more.max()
            return pd.Series(more, self.setting.names, name="n")[more > 0]
        if self.is_settled:
            return None
        delta, top = self.criterion.delta, self.criterion.top
        return self.fitted().more_replications(
            delta, self.confidence, top=top, stopping=self.stopping
        )

    # In words.

    def name(self) -> str:
        return described(self.setting.designs[self.chosen])

    def outcome(self, pgs: float, value: float = math.nan, proof: Any = None) -> Outcome:
        own = self.is_settled, len(self.chosen), self.criterion, self.voids_proof
        return Outcome(self.name(), pgs, value, proof, *own)

    def passing_over(self, likeliest: list[int]) -> list[Caveat]:
        """Why a careful choice is not the one with the highest PGS."""
        others = [index for index in likeliest if index not in self.chosen]
        if not others or self.criterion.objective_count > 1:
            return []
        post, them = self.fitted(), described(self.setting.designs[others])
        if self.chosen == [self.criterion.control]:
            return [Caveat(None, "", f"the control is kept, as {them} is not yet plainly better")]
        clause = (
            f"it is favoured as the best mean among those that are known well enough, over {them}, "
            f"which may be good but could turn out worse, with a mean of "
            f"{post.loc.iloc[others[0]]:.4g} from {post.n.iloc[others[0]]:,} replications"
        )
        return [Caveat(None, "", clause)]

    def headline(self) -> str:
        """What to do, in a sentence."""
        name, count, top = self.name(), len(self.chosen), self.criterion.top
        if self.status == "undecided":
            none = "perhaps no alternative meets the limits, though " * self._seems_infeasible
            return f"Not sure yet: {none}the data favour {name}."
        if not self.is_settled:
            favouring = f", favouring {name}" * bool(count)
            return f"Not sure yet: the run {CUT_SHORT[self.status]}{favouring}."
        if self.status == "finished":
            return f"Take {name}, though with no stated confidence."
        doubts = ", but mind the doubts below" * any(caveat.is_doubt for caveat in self.caveats)
        if count and self.criterion.objective_count > 1:
            return f"{self._options(name)}{doubts}."
        if count and self.criterion.control is not None:
            return f"{self._keep_or_change(name)}{doubts}."
        if self.setting.constraints is not None and count < top:
            few = f"{name}: only {count} of the {top} asked for meet{'s' * (count == 1)} the limits"
            name = few if count else "none: no alternative meets the limits"
        elif not self.setting.is_of_means and (words := self.criterion.judged_by):
            name += f": {'they do' if count > 1 else 'it does'} best{self._near} by {words}"
        return f"Take {name if count or self.setting.constraints else 'none'}{doubts}."

    @property
    def _near(self) -> str:
        within = f", to within {self.criterion.delta:g}," * bool(self.criterion.delta)
        return " of those that meet the limits" * bool(self.setting.constraints) + within

    def _options(self, name: str) -> str:
        control, today = self.criterion.control, cast(Any, self.criterion).control_name
        if len(self.chosen) == 1:
            verb = "Keep" if control in self.chosen else "Take"
            allowed = " that meets the limits" * bool(self.setting.constraints)
            text = f"{verb} {name}: no other{allowed} is clearly better in any objective"
        else:
            aims = " against ".join(map(label, self.criterion.delta.names))
            text = f"There are {len(self.chosen)} options, each a trade-off of {aims}: {name}"
        if control is None or self.chosen == [control]:
            return text
        return (
            f"{text}. Today's design, {today}, is {'not ' * (control not in self.chosen)}among them"
        )

    def _keep_or_change(self, name: str) -> str:
        best: Any = self.criterion
        judged = f", judged by {best.judged_by}" * bool(best.judged_by)
        if self.chosen == [best.control]:
            allowed = " that meets the limits" * bool(self.setting.constraints)
            by = f" by {best.delta:g} or more" * bool(best.delta)
            return f"Keep {name}: no other{allowed} is better{by}{judged}"
        text = f"Change from {best.control_name} to {name}"
        if not self.beats_control:
            return f"{text}: it is the best that meets the limits, as today's design may not"
        return text + (f": it is better by about {self.gain[0]:.3g}{judged}" if self.gain else "")

    @property
    def beats_control(self) -> bool:
        """Whether a change is for being better, and not because the control breaks a limit."""
        return self.setting.constraints is None or bool(self.gain and self.gain.lower > 0)

    def gain_in_words(self) -> str:
        """With its limits and their kind; nothing unless one design replaces the control."""
        if self.gain is None or self.criterion.objective_count > 1 or not any(self.gain):
            return ""
        kind = (
            "posterior interval, which a winner's luck can put too high"
            if self.run_gap is None
            else "limits, which hold whatever was selected"
        )
        return (
            "Its gain over the control is about {:.3g}, from {:.3g} to {:.3g} ".format(*self.gain)
            + f"({100 * self.confidence:g}% {kind})."
        )

    @property
    def _seems_infeasible(self) -> bool:
        return self.fitted().p_none_feasible > 0.5

    def why_not_enough(self) -> str:
        """Why a PGS at the confidence is not sure enough, if that is so."""
        if self.needed is None or not self.confidence <= self.pgs < self.needed:
            return ""
        return (
            "While the noise is this large beside δ, such a figure is too hopeful, and it takes "
            f"{math.ceil(1e4 * self.needed) / 1e4:.4f} to be {100 * self.confidence:g}% sure"
        )

    def verdict(self) -> str:
        """What the posterior says of data in hand."""
        name, asked = self.name(), f"{self.confidence:g} asked for"
        outcome = self.outcome(self.pgs)
        claim = pgs_claim(outcome, self.criterion.delta)
        if not self.is_settled:
            short = f", short of the {asked}" if self.pgs < self.confidence else ""
            clauses = [f"Not sure enough yet: {claim}{short}", self.why_not_enough()]
            if self._seems_infeasible:
                clauses.append("Perhaps no alternative meets the limits")
        elif self.setting.further_aim not in (None, "a criterion"):
            clauses = [self.headline(), f"{claim}, at least the {asked}"]
        elif self.chosen and claim.startswith(name):
            they = "it" if len(self.chosen) == 1 else "they"
            clauses = [f"Take {name}: {they}{claim.removeprefix(name)}, at least the {asked}"]
        else:
            clauses = [f"Take {name if self.chosen else 'none'}: {claim}, at least the {asked}"]
        clauses += outcome.meaning
        clauses += [caveat.clause for caveat in self.caveats]
        if self.warnings:
            warnings = "warning" if self.warnings == 1 else "warnings"
            clauses.append(f"Mind the {warnings} on how the data were read")
        return in_sentences(clauses)

    def proved(self) -> str:
        """What the same data prove."""
        if not self.chosen and math.isinf(self.gap):
            return "Without a prior, it is not yet proved that nothing is feasible."
        outcome, gap = self.outcome(math.nan), rounded_up(self.gap)
        try:
            claim, *rest = proved_claim(outcome, gap, self.confidence, self._proof.assumptions)
        except NoProofError as error:
            claim, rest = f"nothing is proved: {error}", []
        return in_sentences([f"Without a prior, {claim}", *rest])

    def advice(self, lister: str) -> str:
        """`lister` is what gives the counts that are too many to name."""
        more, posterior = self.more, self.fitted()
        if more is None:
            return (
                "The leaders are too close to project how many more it takes; use a larger delta."
            )
        chance = more.attrs.get("chance")
        more = more[more > 0].sort_values(ascending=False, kind="stable")
        advice = (
            self._longer_runs(more, lister)
            if posterior.analysis.data.runs
            else self._more_of(more, lister)
        )
        if chance is None:
            return advice
        advice += f" The chance that this is enough is about {min(chance, 0.99):.0%}"
        if posterior.analysis.model.is_default:
            # That prior expects means far apart; docs/benchmarks.md has what close ones do to it.
            advice += f", or {max(min(1.5 * chance - 0.5, 0.98), chance / 2):.0%} in a close race"
        if more.sum() > 2 * posterior.n.sum():
            return f"{advice}; fewer may well do, so run a part and look again."
        return f"{advice}."

    def _longer_runs(self, more: pd.Series, lister: str) -> str:
        runs = self.fitted().analysis.data.runs
        usual = max(run.batch_size for own in runs for run in own)
        each = [runs[index] for index in _checks.positions(self.setting.names, list(more.index))]
        lengths = more * [own[-1].batch_size if own else usual for own in each]
        what = self._counts(lengths, "for", f"{lister}, in batches,")
        return f"Next lengthen the runs by {more.sum():,} batches; in observations, {what}."

    def _more_of(self, more: pd.Series, lister: str) -> str:
        what = self._counts(more, "of", lister)
        return f"Next run {more.sum():,} more replication{'s' * int(more.sum() > 1)}: {what}."

    def _counts(self, more: pd.Series, of: str, lister: str) -> str:
        what = ", ".join(
            f"{count:,} {of} {name!r}" for name, count in more.head(_NAMED_IN_ADVICE).items()
        )
        if len(more) == self.setting.k and more.nunique() == 1:
            what = f"{more.iloc[0]:,} {of} each"
        elif len(rest := more.iloc[_NAMED_IN_ADVICE:]):
            what += f", and {rest.sum():,} {of} {len(rest):,} others ({lister} lists them)"
        return what
