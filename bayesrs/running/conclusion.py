"""What a run has come to: its decision, and the sentences of its guarantee."""

import contextlib
import functools
import math

import numpy as np
import pandas as pd

from bayesrs.criteria.best import Best
from bayesrs.criteria.bound import BoundCriterion
from bayesrs.data.caveats import Caveat, TooFewReplicationsError, warn_of
from bayesrs.data.problem import USE_THE_FACTORS
from bayesrs.diagnostics.change import changes
from bayesrs.diagnostics.examination import caveats_of_proof, examine
from bayesrs.diagnostics.findings import Finding, as_caveats
from bayesrs.evidence.wording import in_sentences, shown
from bayesrs.procedures.bayesian import Bayesian
from bayesrs.procedures.outcome import Outcome, pgs_claim
from bayesrs.procedures.protocol import confidence_of
from bayesrs.results import tabulating
from bayesrs.results.decision import CUT_SHORT, Decision
from bayesrs.results.in_space import pgs_among_run
from bayesrs.results.posterior import Posterior, posterior_of
from bayesrs.running import so_far
from bayesrs.running.journal import unsorted
from bayesrs.running.run import Run
from bayesrs.running.spending import spent
from bayesrs.running.steady_results import steady_caveats
from bayesrs.running.stepper import Look


class Conclusion:
    """A Conclusion is a run's result, made from its last look. `Selection` shows it to the user.

    Attributes:
        is_early: Whether the run was cut short within its first stage, so that it took no look.
        last_look: What the procedure made of all that it has seen.
        ending: Why the run ended: "budget", "timeout", "unfinished" or the procedure's `ending`.
        data: The replications that the procedure has seen.
        failures: The failed replications that were replaced.
        reused: How many replications came from earlier data.
        unused: How many were run and not used.
        guarantee: What has been shown, what that assumes, and any doubts.
    """

    def __init__(self, run: Run, cut: str | None = None, abandoned: int = 0) -> None:
        """Conclude a run.

        `cut` is "timeout", "budget" or "unfinished" if the procedure still wanted replications.
        `abandoned` is how many replications were still running at the end.
        """
        self.is_early = cut is not None and not run.first_stage_done()
        if not self.is_early:
            run = run.with_last_rivals()
        self.run = run
        self.last_look = Look(so_far.best_means(run)) if self.is_early else run.stepper.last_look()
        self.ending = cut or (run.bound.ending if run.stepper.finished else "budget")
        self.data = so_far.replications(run)
        self.failures = run.failure_table()
        earlier = run.earlier
        self.reused = len(earlier.results.keys() - run.journal.waiting.keys() - run.failures.keys())
        idle = (run.journal.waiting.keys() | run.failures.keys()) - set(run.replaced)
        self.unused = len(idle - earlier.results.keys() - earlier.failures.keys()) + abandoned
        self.decision = self._decide()
        sentence, caveats = (self._early_claim(), []) if self.is_early else self._claim()
        caveats = steady_caveats(run, self.decision.chosen) + caveats
        caveats += as_caveats(self.decision.findings, run.names)
        warn_of(caveats)
        caveats += [Caveat(None, "", note) for note in self._notes()]
        self.decision.caveats = caveats
        self.guarantee = in_sentences([sentence, *(caveat.clause for caveat in caveats)])

    @property
    def total(self) -> int:
        return len(self.run.ledger)

    @property
    def set_aside(self) -> list[int]:
        """The positions in the user's list of the designs that are unstable or always failed."""
        setting = self.run.setting
        cells = [setting.position_of(index) for index in self.run.given_up]
        if self.run.lengths is not None:
            cells += filter(self.run.lengths.is_set_aside, self.run.lengths.pilots)
        return sorted({cell // setting.cells_per_design for cell in cells})

    @functools.cached_property
    def shown_designs(self) -> np.ndarray:
        """A mask of the designs that tables have rows for. On a space, those that were run."""
        setting = self.run.setting
        if setting.listing is None:
            return np.ones(len(setting.designs), bool)
        owners = [index for index, _ in self.run.journal.results()]
        return np.isin(np.arange(setting.k), owners)

    @functools.cached_property
    def posterior(self) -> Posterior:
        """The posterior at the end; `TooFewReplicationsError` if there is none."""
        analysis = so_far.analysis(self.run, data=self.data, belief=self.last_look.belief)
        return posterior_of(analysis.with_fit(run_proof=self.last_look.proof))

    def _fitted(self) -> Posterior:
        return self.posterior

    def _decide(self) -> Decision:
        run = self.run
        look = self.last_look
        criterion = run.criterion(look.chosen)
        return Decision(
            setting=run.setting,
            criterion=criterion,
            confidence=confidence_of(run.procedure),
            chosen=look.chosen,
            status=self.ending if look.chosen or self.is_early else "infeasible",
            fitted=self._fitted,
            findings=[] if self.is_early or not self.total else self._findings(criterion),
            rests_on_posterior=isinstance(run.procedure, Bayesian),
            run_pgs=look.value if run.bound.quantity == "pgs" and not self.is_early else None,
            run_gap=None if look.proof is None else look.value,
            warnings=len(self.failures),
            aims_at_confidence=run.bound.quantity != "eoc",
            stopping="cautious" if run.bound.allows_for_rare_events else "exact",
        )

    def _findings(self, criterion: BoundCriterion) -> list[Finding]:
        run = self.run
        proof = self.last_look.proof
        other_laws = [] if proof is None else proof.laws[1:]
        any_law = [run.bound.any_law, *(not law.is_normal for law in other_laws)]
        is_watched = run.bound.allows_for_rare_events and run.stepper.finished
        data = self.data if run.setting.crn else unsorted(self.data, run.journal.unordered)
        findings = examine(data, run.setting, criterion, so_far.model(run), any_law, is_watched)
        if not self.reused:
            return findings
        is_new = [
            np.array([(index, number) not in run.earlier.results for number in numbers], bool)
            for index, numbers in enumerate(self.data.numbers)
        ]
        return changes(self.data, is_new, run.setting) + findings

    # The guarantee.

    @property
    def _cut_short(self) -> str:
        return f"run {CUT_SHORT[self.ending]} after {self.total:,} replications"

    def _early_claim(self) -> str:
        sentence = f"No guarantee: the {self._cut_short}, within its first stage"
        if not self.last_look.chosen:
            return sentence
        if not self.run.journal.results():
            return f"{sentence}; {self.decision.name()} had done best in the pilot"
        if self.run.setting.criterion.control is None:
            return f"{sentence}; {self.decision.name()} had done best so far"
        # A control is favoured even where another has done a little better.
        return f"{sentence}; it favoured {self.decision.name()} so far"

    def _claim(self) -> tuple[str, list[Caveat]]:
        """Return what the run has shown, and the caveats that go with it."""
        decision = self.decision
        look = self.last_look
        caveats: list[Caveat] = []
        pgs = math.nan
        if look.proof is not None:
            is_single = decision.criterion.objective_count == 1 and look.chosen
            leader = look.chosen[0] if is_single else 0
            caveats = caveats_of_proof(look.proof, decision.criterion, leader)
        elif decision.posterior and not self.posterior.analysis.is_levelled:
            analysis = self.posterior.analysis
            caveats = analysis.model_caveats()
            caveats += analysis.near_zero_caveats(decision.criterion.delta)
            caveats += analysis.edge_caveats(look.chosen)
            pgs = decision.pgs
        outcome = decision.outcome(pgs, look.value, look.proof)
        if self.ending not in CUT_SHORT or (look.proof is not None and decision.is_settled):
            return self.run.bound.guarantee(outcome), caveats

        constraints = self.run.setting.constraints
        if decision.status == "budget" and constraints and not constraints.limits.tolerance.all():
            clause = "a mean near a limit is hard to settle without a tolerance"
            caveats.append(Caveat(None, "", clause))
        if look.proof is not None:
            return self._unfinished_proof(outcome), caveats
        opening = "The" if decision.is_settled else "No guarantee: the"
        sentence = f"{opening} {self._cut_short}"
        if math.isnan(pgs):
            return sentence, caveats
        progress = f"so far, {pgs_claim(outcome, decision.criterion.delta)}"
        assumed = f"this assumes {so_far.model(self.run).assumptions()}"
        caveats += decision.passing_over(self.run.stepper.look().chosen)
        clauses = [sentence, progress, *self._among_those_run(), *outcome.meaning, assumed]
        return in_sentences(clauses), caveats

    def _among_those_run(self) -> list[str]:
        """Return, for a space, a clause on how sure the choice is if no other design counts."""
        decision = self.decision
        if self.run.setting.listing is None or not decision.chosen:
            return []
        count, pgs = pgs_among_run(self.posterior.analysis, decision.criterion, decision.chosen)
        return [f"among only the {count:,} designs that were run, that probability is {shown(pgs)}"]

    def _unfinished_proof(self, outcome: Outcome) -> str:
        """Return the guarantee of a run that was cut short, with what it has proved so far."""
        procedure = self.run.bound
        criterion = self.decision.criterion
        has_gap = isinstance(criterion, Best) and criterion.control is None
        aim = f"a gap of {procedure.delta:g}" if has_gap else "its choice good"
        return f"The {self._cut_short}, short of proving {aim}. {procedure.guarantee(outcome)}"

    def _notes(self) -> list[str]:
        """Return clauses on failures, on results that were left out, and on earlier data."""
        run = self.run
        notes = run.setting.notes
        given_up = set(run.given_up)
        if count := sum(index not in given_up for index, _ in run.replaced):
            failed = f"{count:,} replications failed and were"
            if count == 1:
                failed = "1 replication failed and was"
            notes.append(
                f"{failed} replaced, which biases the means if failing is tied to the output"
            )
        left_out = len(run.journal.in_hand | run.journal.aside)
        if left_out and run.bound.takes_any_data:
            why = "a missing one puts in doubt" if run.bound.keeps_proof else "lack their partners"
            notes.append(f"it leaves out the results that {why}: {left_out:,} of those given")
        return notes + run.earlier.notes

    # What a printout shows besides.

    def effort(self) -> str:
        """Return the sentences on whether larger or smaller is better, and what the run spent."""
        run = self.run
        took = f"It took {self.total:,} replications"
        if run.setting.question.costs is not None:
            took += f" costing {spent(run):,.6g}"
        if run.setting.listing is None:
            took += f" of {len(run.setting.designs):,} alternatives"
        else:
            took += f" of {self.shown_designs.sum():,} designs"
        if self.reused:
            took += f", {self.reused:,} of them from the data"
        if run.lengths is not None and run.setting.question.costs is None:
            took += f", and a simulated length of {spent(run):,}"
        if self.unused:
            took += f"; {self.unused:,} more were run and not used"
        return f"{run.direction()}. {took}."

    def tips(self) -> list[str]:
        could_share = self.decision.rests_on_posterior and not so_far.model(self.run).over_factors
        if could_share and self.run.setting.is_large_grid:
            return [f"{USE_THE_FACTORS}, and may take far fewer replications."]
        return []

    def brief_table(self, headed: bool = False) -> pd.DataFrame:
        """Return a table of the columns that are cheap for any posterior, the selection first."""
        setting = self.run.setting
        moments = self.run.ledger.moments()
        n = pd.Series(setting.by_design(moments.n), setting.designs, name="n")
        merit = np.where(moments.n > 0, setting.sign * moments.mean, np.nan)
        if setting.across is not None:
            merit = np.asarray(setting.across.values(merit))
        table = pd.DataFrame({"n": n, "mean": setting.sign * merit})
        by_merit = np.argsort(-merit, kind="stable")
        with contextlib.suppress(TooFewReplicationsError):
            posterior = self.posterior
            columns = [n, posterior.loc.rename("mean"), posterior.interval()]
            columns += tabulating.other_means(posterior.analysis)
            table = pd.concat([*columns, *tabulating.predicted(posterior.analysis)], axis=1)
            by_merit = np.argsort(-np.asarray(posterior.analysis.merit), kind="stable")
            by_merit = tabulating.run_first(posterior.analysis, by_merit)
            if headed:
                table = tabulating.headed(table, setting)
        by_merit = by_merit[self.shown_designs[by_merit]]
        return table.iloc[list(dict.fromkeys([*self.decision.chosen, *by_merit.tolist()]))]
