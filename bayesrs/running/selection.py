"""The result of a run."""

import contextlib
import functools
import math
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayesrs import _checks
from bayesrs._display import Displayed, for_console
from bayesrs.criteria.comparisons import NOTHING
from bayesrs.criteria.criterion import Criterion
from bayesrs.data.caveats import Caveat, FewReplicationsWarning, TooFewReplicationsError, warn_of
from bayesrs.data.pairing import levelled
from bayesrs.data.problem import USE_THE_FACTORS
from bayesrs.diagnostics.change import changes
from bayesrs.diagnostics.examination import caveats_of_proof, examine
from bayesrs.diagnostics.findings import Finding, as_caveats
from bayesrs.evidence.wording import in_sentences
from bayesrs.numerics.compilation import tracing_once
from bayesrs.procedures.bayesian import Bayesian
from bayesrs.procedures.protocol import pgs_claim
from bayesrs.results.decision import CUT_SHORT, Decision
from bayesrs.results.gain import Gain
from bayesrs.results.lookup import by_name
from bayesrs.results.posterior import LEVELLED, Posterior
from bayesrs.running.in_hand import unsorted
from bayesrs.running.run import Run
from bayesrs.storage.files import Contents
from bayesrs.storage.identity import described


class Selection(Displayed):
    """What `select` found.

    Attributes:
        selected: The selected alternative; its key, if the alternatives were a dict. It is None if
            nothing is feasible, if time ran out before any result, or with several objectives.
        index: Its position among the alternatives.
        top: A list of the alternatives selected, best first; one, unless the procedure has `top`.
            It has fewer than that if so few meet the constraints.
        pareto: With several objectives, a list of the alternatives in the set, in the order of
            the first objective; otherwise None.
        status: "confident" if the stopping rule was met, "infeasible" if it is as sure that nothing
            meets the constraints, or "budget" or "timeout" if that ran out. A heuristic, which
            has no confidence, ends as "finished". A `Study` that is not done gives "unfinished".
        total: The replications used.
        reused: How many of them came from `data`.
        unused: How many more were run and not used, as some are that run ahead on workers.
        failures: The failed replications that were replaced: columns alternative, replication and
            error.
        cost: Their cost, if `costs` were given, and otherwise their number.
        replications: The replications of each alternative, as a Series by name.
        procedure: The procedure that was run.
    """

    def __init__(self, run: Run, cut: str | None = None, abandoned: int = 0) -> None:
        self._run, self.procedure = run, run.procedure
        self._is_early = cut is not None and not run.first_stage_done()
        chosen, value = (
            (run.best_means(), math.nan) if self._is_early else run.stepper.choose(last=True)
        )
        self.top = list(map(run.alternatives.selected, chosen))
        self.pareto = self.top[:] if run.setting.criterion._objectives > 1 else None
        self.index: Any = None if self.pareto else next(iter(chosen), None)
        self.selected: Any = None if self.pareto else next(iter(self.top), None)
        self._ended = cut or (run.bound.ending if run.stepper.finished else "budget")
        self.status = self._ended if chosen or self._is_early else "infeasible"
        self.total, self.cost = len(run.ledger), _checks.plain(run.stepper.spent)
        self.failures = run.failure_table()
        idle = (run.waiting.keys() | run.failures.keys()) - set(run.replaced)
        self.reused = len(run.earlier.results.keys() - run.waiting.keys() - run.failures.keys())
        self.unused = (
            len(idle - run.earlier.results.keys() - run.earlier.failures.keys()) + abandoned
        )
        counts = run.setting.by_design(run.ledger.moments().n)
        self.replications = pd.Series(counts, run.setting.designs, name="replications")
        self._held = run.replications()
        self._proof = None if self._is_early else run.stepper.proof()
        criterion, confidence = run.criterion(chosen), getattr(run.procedure, "confidence", None)
        self._decision = decision = Decision(
            run.setting,
            criterion,
            confidence,
            chosen,
            self.status,
            self._fitted,
            [] if self._is_early else self._examined(criterion),
            rests_on_posterior=isinstance(run.procedure, Bayesian),
            run_gap=None if self._proof is None else value,
            warnings=len(self.failures),
            aims_at_confidence=run.bound.quantity != "eoc",
            stopping="cautious" if run.bound.allows_for_rare_events else "exact",
        )
        sentence, caveats = (self._early(), []) if self._is_early else self._claimed(value)
        warn_of(caveats := caveats + as_caveats(decision.findings, run.names))
        notes = [Caveat(None, "", note) for note in run.earlier.notes]
        decision.caveats = caveats = caveats + self._of_failures() + self._left_out() + notes
        self._guarantee = in_sentences([sentence, *(caveat.clause for caveat in caveats)])

    @property
    def guarantee(self) -> str:
        """In short sentences: what has been shown, under what assumptions, and any doubt that the
        data cast on it. `posterior.check()` has the remedies."""
        return for_console(self._guarantee)

    def _examined(self, criterion: Criterion) -> list[Finding]:
        run, others = self._run, self._proof.laws[1:] if self._proof else []
        any_law = [run.bound.any_law, *(not law.is_normal for law in others)]
        if not self.total:
            return []
        is_watched = run.bound.allows_for_rare_events and run.stepper.finished
        data = self._held if run.setting.crn else unsorted(self._held, run.in_hand.unordered)
        found = examine(data, run.setting, criterion, run.model(), any_law, is_watched)
        if not self.reused:
            return found
        each = enumerate(self._held.numbers)
        is_new = [
            np.array([(i, n) not in run.earlier.results for n in own], bool) for i, own in each
        ]
        return changes(self._held, is_new, run.setting) + found

    def _contents(self) -> Contents:
        return self._run.contents("checkpoint", described(self._run.identity))

    def _fitted(self) -> Posterior:
        return self._modelled

    @functools.cached_property
    def _modelled(self) -> Posterior:
        posterior = self._run.posterior(data=self._held)
        posterior._run_proof = self._proof
        return posterior

    @functools.cached_property
    def posterior(self) -> Posterior:
        """The posterior at the end.

        Under common random numbers, a procedure may run too few rounds of some alternatives for
        their correlation to be modelled. It then only puts the means on a like footing, and warns.
        """
        if self._modelled._is_levelled:
            _checks.warn(f"{LEVELLED}. The guarantee does not rest on them", FewReplicationsWarning)
        return self._modelled

    @property
    def pgs(self) -> float:
        """The selection's exact posterior probability of being good.

        With the status "infeasible" it is the probability that nothing meets the constraints; and
        with fewer than `top` selected, that they do and no other does.
        """
        if self._is_early and not self.top:
            raise TooFewReplicationsError("time ran out before anything could be selected")
        _ = self.posterior  # For its warning, or its error.
        return self._decision.pgs

    @property
    def guaranteed_gap(self) -> float:
        """The selection's proved distance from the best, at the procedure's confidence.

        For a procedure other than `Guaranteed` it is `posterior.guaranteed_gap`. It is infinite if
        nothing is selected. Under a criterion of your own it is δ once that is proved to hold.
        """
        return math.inf if self._is_early or not self.top else self._decision.gap

    @property
    def gain(self) -> Gain | None:
        """With a `control`, how far the selection is ahead of it: estimate, lower and upper.

        Positive is better, and all three are 0 if the control is kept. Under `Guaranteed` the
        limits hold at its confidence, whatever was selected and whenever the run stopped. Under
        `Bayesian` they are a posterior interval, which the winner's luck can put too high.
        """
        return None if self._is_early else self._decision.gain

    @property
    def by_scenario(self) -> pd.DataFrame | None:
        """With `scenarios`, the objective's means, by alternative and scenario."""
        return self._run.setting.scenarios and self._modelled.by_scenario

    @functools.cached_property
    def responses(self) -> pd.DataFrame:
        """A row per alternative: each response's mean, its 95% limits, and p_feasible.

        The limits' columns end in _lower and _upper. A simulator's one number is named value. What
        a timeout has left too few replications for is NaN. Under common random numbers, the means
        of alternatives that missed some rounds allow for the luck of those that they had. With
        scenarios it has only the responses that the decision rests on, at their worst or weighted.
        """
        setting, columns = self._run.setting, dict[str, Any]()
        if setting.scenarios is not None:
            return (
                pd.DataFrame(index=setting.designs) if self._is_early else self._modelled.responses
            )
        data = levelled(self._held) if self._run.in_rounds and self.total else self._held
        for name, values in (data.responses or {"value": data.values}).items():
            estimates = data._replace(values=values).estimates()
            columns |= zip((name, f"{name}_lower", f"{name}_upper"), estimates, strict=True)
        modelled: Any = {"p_feasible": math.nan if setting.constraints else 1.0}
        if (setting.others or setting.tails) and not self._is_early:
            modelled = self._modelled.responses
        return by_name(pd.DataFrame(columns, setting.names).assign(**modelled))

    def _cut_short(self) -> str:
        return f"run {CUT_SHORT[self._ended]} after {self.total:,} replications"

    def _early(self) -> str:
        sentence = f"No guarantee: the {self._cut_short()}, within its first stage"
        # A control is favoured even where another has done a little better.
        is_best = self._run.setting.criterion._control is None
        favoured = ("{} had done best" if is_best else "it favoured {}").format(
            self._decision.name()
        )
        return sentence + f"; {favoured} so far" * bool(self.top)

    def _of_failures(self) -> list[Caveat]:
        count = len(self.failures)
        failed = (
            "1 replication failed and was"
            if count == 1
            else f"{count:,} replications failed and were"
        )
        clause = f"{failed} replaced, which biases the means if failing is tied to the output"
        return [Caveat(None, "", clause)] * bool(count)

    def _left_out(self) -> list[Caveat]:
        run = self._run
        count = len(run.in_hand.pairs | run.in_hand.aside)
        if not (count and run.bound.takes_any_data):
            return []
        why = "a missing one puts in doubt" if run.bound.keeps_proof else "lack their partners"
        return [Caveat(None, "", f"it leaves out the results that {why}: {count:,} of those given")]

    def _claimed(self, value: float) -> tuple[str, list[Caveat]]:
        """The guarantee, and the caveats that go with it."""
        run, decision, proof = self._run, self._decision, self._proof
        procedure, limits, is_cut = run.bound, run.setting.constraints, self._ended in CUT_SHORT
        caveats, pgs = list[Caveat](), math.nan
        if proof is not None:
            caveats = caveats_of_proof(proof, decision.criterion, self.index or 0)
        elif (posterior := decision.posterior) and not posterior._is_levelled:
            caveats = posterior._model_caveats() + posterior._near_zero(decision.criterion.delta)
            pgs = decision.pgs
        outcome = decision.outcome(pgs, value, proof)
        if not is_cut or (proof is not None and decision.is_settled):
            return procedure.guarantee(outcome), caveats
        if self.status == "budget" and limits and not limits.limits.tolerance.all():
            clause = "a mean near a limit is hard to settle without a tolerance"
            caveats.append(Caveat(None, "", clause))
        if proof is not None:
            # A proof says something of an unfinished run too.
            is_ranking, so_far = decision.criterion._ranking, procedure.guarantee(outcome)
            is_ranking = is_ranking and decision.criterion._control is None
            aim = f"a gap of {procedure.delta:g}" if is_ranking else "its choice good"
            return f"The {self._cut_short()}, short of proving {aim}. {so_far}", caveats
        sentence = f"{'The' if decision.is_settled else 'No guarantee: the'} {self._cut_short()}"
        if not math.isnan(pgs):
            claim = pgs_claim(outcome, decision.criterion.delta)
            assumed = f"this assumes {run.model().assumptions()}"
            sentence = in_sentences([sentence, f"so far, {claim}", *outcome.meaning, assumed])
            caveats += decision.passing_over(run.stepper.choose()[0])
        return sentence, caveats

    @functools.cached_property
    def data(self) -> pd.DataFrame:
        """Every observation in the order taken: columns alternative, replication and value.

        With several responses, value is the objective's, unless one has that name, and each has a
        column too. Under common random numbers, a replication that replaced a failure has the
        number of its round.
        """
        return self._run.table_of(self._run.ledger.items())

    @functools.cached_property
    @tracing_once()
    def history(self) -> pd.DataFrame:
        """A row per look: total, the leader then, its exact pgs, and the stopping quantity.

        A run skips the integral whenever a bound shows that it cannot stop yet, so this is
        worked out on first use, by replaying the observations.
        """
        run = self._run
        stepper, quantity = run.restarted(run.seed).stepper, run.bound.quantity
        names = run.setting.designs
        rows: list[tuple[int, int, float, float]] = []

        def look() -> None:
            if rows or run.first_stage_done(stepper.total):
                chosen, value = stepper.choose(last=stepper.total == self.total)
                pgs = value if quantity == "pgs" else run.rough_pgs(chosen, stepper.total)
                rows.append((stepper.total, next(iter(chosen), NOTHING), pgs, value))

        look()
        for batch in run.ledger.batches():
            run.show(stepper, list(batch), list(batch.values()))
            look()
        if not rows:
            raise TooFewReplicationsError("time ran out before the first look")
        total, leader, pgs, value = map(np.array, zip(*rows, strict=True))
        leaders = (
            names[leader]
            if leader.min() >= 0
            else pd.Series([*names, None], dtype=object).to_numpy()[leader]
        )
        columns = {"total": total, "leader": leaders, "pgs": pgs}
        if quantity is not None:
            columns[quantity] = value
        return pd.DataFrame(columns).rename_axis("look")

    def summary(self) -> pd.DataFrame:
        """`posterior.summary` at the procedure's delta, the selected alternatives first."""
        return self.posterior._headed(self._decision.table.copy())

    def to_arviz(self, draws: int = 1000, chains: int = 4, seed: int = 0) -> Any:
        """`posterior.to_arviz`, with the selection among the posterior group's attributes."""
        data = self.posterior.to_arviz(draws, chains, seed)
        attributes = {
            "selected": ", ".join(map(str, self._run.setting.designs[self._decision.chosen])),
            "status": self.status,
            "guarantee": self._guarantee,
        }
        data.posterior.attrs.update(attributes)
        return data

    def report(
        self, path: str | Path, *, title: str | None = None, units: str | None = None
    ) -> Path:
        """Write one HTML page for the person who decides. It needs no network.

        Args:
            path: Where to write it, ending in .html.
            title: The question that the study answers, as a heading.
            units: The output's units, such as "€ a day".
        """
        return Decision.write_report(self, self._decision, path, title, units)

    def _effort(self) -> str:
        run = self._run
        costing = f" costing {self.cost:,.6g}" * (run.setting.costs is not None)
        unused = f"; {self.unused:,} more were run and not used" * bool(self.unused)
        reused = f", {self.reused:,} of them from the data" * bool(self.reused)
        return (
            f"{run.direction()}. It took {self.total:,} "
            f"replications{costing} of {len(self.replications):,} alternatives{reused}{unused}."
        )

    def _tips(self) -> list[str]:
        could = self._decision.rests_on_posterior and not self._run.model().over_factors
        tip = f"{USE_THE_FACTORS}, and may take far fewer replications."
        return [tip] * (could and self._run.setting.is_large_grid)

    def _parts(self) -> list[str | pd.DataFrame]:
        heading = f"{self._decision.headline()} {self._effort()}"
        gain = [] if self._is_early else filter(None, [self._decision.gain_in_words()])
        return [heading, self._table(headed=True), self.guarantee, *gain, *self._tips()]

    def _table(self, headed: bool = False) -> pd.DataFrame:
        """Only what is cheap for any posterior, the selected first; `summary` has the rest."""
        setting, moments = self._run.setting, self._run.ledger.moments()
        standing = np.where(moments.n > 0, setting.sign * moments.mean, np.nan)
        standing = standing if setting.across is None else setting.across.values(standing)
        table = pd.DataFrame({"n": self.replications, "mean": setting.sign * standing})
        with contextlib.suppress(TooFewReplicationsError):
            posterior = self._modelled
            columns = [table["n"], posterior.loc.rename("mean"), posterior.interval()]
            table = pd.concat([*columns, *posterior._other_means()], axis=1)
            table, standing = posterior._headed(table) if headed else table, posterior._standing
        by_standing = np.argsort(-standing, kind="stable").tolist()
        order = dict.fromkeys([*self._decision.chosen, *by_standing])
        return table.iloc[list(order)]
