"""The result of a run."""

import functools
import math
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayesrs import _checks
from bayesrs._display import Displayed, for_console
from bayesrs.data.caveats import FewReplicationsWarning, TooFewReplicationsError
from bayesrs.data.pairing import levelled
from bayesrs.results import tabulating
from bayesrs.results.analysis import LEVELLED
from bayesrs.results.gain import Gain
from bayesrs.results.lookup import by_name
from bayesrs.results.posterior import Posterior
from bayesrs.results.shortlist import shortlist
from bayesrs.results.slices import good_ranges
from bayesrs.running.conclusion import Conclusion
from bayesrs.running.history import history_of
from bayesrs.running.spending import spent
from bayesrs.running.steady_results import pilot_table
from bayesrs.running.storing import as_checkpoint
from bayesrs.storage.files import Contents


class Selection(Displayed):
    """A Selection is what `select` or a `Study` found.

    Attributes:
        selected: The selected alternative; its key, if the alternatives were a dict. It is None if
            nothing is feasible, if time ran out before any result, or with several objectives.
        index: Its position among the alternatives, as they were given. It is None on a space.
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
        set_aside: A list of the alternatives that a pilot found unstable, or that always failed
            under `GaussianProcess`.
        cost: The cost of the replications used, if `costs` were given, and otherwise their number.
            With `steady_state` it is the simulated length, the pilot's included, times any `costs`.
        warm_up: With `steady_state`, the longest warm-up of any design, in the units of `length`;
            otherwise None. `pilot` has each design's.
        run_length: Likewise the longest run, its warm-up included.
        replications: The replications of each alternative, as a Series by name. On a space, this
            and the other tables have only the designs that were run.
        ruled_out: A list of the alternatives that were never run, since a `known` response broke
            a limit. Of all the tables, only `replications` has rows for them.
        procedure: The procedure that was run.
    """

    def __init__(self, conclusion: Conclusion) -> None:
        self.conclusion = conclusion
        run = conclusion.run
        chosen = run.setting.design_positions[conclusion.decision.chosen].tolist()
        has_several_objectives = run.setting.criterion.objective_count > 1
        self.procedure = run.procedure
        self.top = list(map(run.alternatives.selected, chosen))
        self.pareto = self.top[:] if has_several_objectives else None
        has_one = chosen and not has_several_objectives
        self.selected = self.top[0] if has_one else None
        self.index = chosen[0] if has_one and run.setting.listing is None else None
        self.status = conclusion.decision.status
        self.total = conclusion.total
        self.reused = conclusion.reused
        self.unused = conclusion.unused
        self.cost = _checks.plain(spent(run))
        cuts = [] if run.lengths is None else run.lengths.chosen_cuts
        self.warm_up = max((cut.warm_up for cut in cuts), default=None)
        self.run_length = max((cut.length for cut in cuts), default=None)
        self.failures = conclusion.failures
        given = list(run.alternatives.given)
        self.ruled_out = [given[position] for position in run.setting.ruled_out_by_formula]
        self.set_aside = [given[position] for position in conclusion.set_aside]
        counts = np.zeros(len(given), np.int64)
        counts[run.setting.design_positions] = run.setting.by_design(run.ledger.moments().n)
        self.replications = pd.Series(counts, run.alternatives.names, name="replications")
        if run.setting.listing is not None:
            self.replications = self.replications[conclusion.shown_designs]

    @property
    def guarantee(self) -> str:
        """What has been shown, under what assumptions, and any doubt that the data cast on it.

        It is in short sentences. `posterior.check()` has the remedies for the doubts.
        """
        return for_console(self.conclusion.guarantee)

    @functools.cached_property
    def posterior(self) -> Posterior:
        """The posterior at the end.

        Under common random numbers, a procedure may run too few rounds of some alternatives for
        their correlation to be modelled. The posterior then only adjusts each mean for the rounds
        that its alternative had, and reading it warns.
        """
        if self.conclusion.posterior.analysis.is_levelled:
            _checks.warn(f"{LEVELLED}. The guarantee does not rest on them", FewReplicationsWarning)
        return self.conclusion.posterior

    @property
    def pgs(self) -> float:
        """The selection's exact posterior probability of being good.

        With the status "infeasible" it is the probability that nothing meets the constraints; and
        with fewer than `top` selected, that they do and no other does.
        """
        if self.conclusion.is_early and not self.top:
            what = "the budget" if self.status == "budget" else "time"
            raise TooFewReplicationsError(f"{what} ran out before anything could be selected")
        # Reading the posterior gives its warning, or raises its error.
        _ = self.posterior
        return self.conclusion.decision.pgs

    @property
    def guaranteed_gap(self) -> float:
        """The selection's proved distance from the best, at the procedure's confidence.

        For a procedure other than `Guaranteed` it is `posterior.guaranteed_gap`. It is infinite if
        nothing is selected. Under a criterion of your own it is δ once that is proved to hold.
        """
        if self.conclusion.is_early or not self.top:
            return math.inf
        return self.conclusion.decision.gap

    @property
    def gain(self) -> Gain | None:
        """With a `control`, how far the selection is ahead of it: estimate, lower and upper.

        Positive is better, and all three are 0 if the control is kept. Under `Guaranteed` the
        limits hold at its confidence, whatever was selected and whenever the run stopped. Under
        `Bayesian` they are a posterior interval, which the winner's luck can put too high.
        """
        return None if self.conclusion.is_early else self.conclusion.decision.gain

    @property
    def by_scenario(self) -> pd.DataFrame | None:
        """With `scenarios`, the objective's means, by alternative and scenario."""
        if self.conclusion.run.setting.scenarios is None:
            return None
        return self.conclusion.posterior.by_scenario

    @property
    def pilot(self) -> pd.DataFrame | None:
        """With `steady_state`, a row for each alternative that was simulated; otherwise None.

        The columns are status, warm_up, run_length, and pilot_length, which is that of all its
        pilot runs. The status is "settled", "unstable", "failing" if no run gave a series,
        "running" if the pilot was cut short, or "given" if there was none.
        """
        run = self.conclusion.run
        return None if run.lengths is None else pilot_table(run, run.lengths)

    @functools.cached_property
    def responses(self) -> pd.DataFrame:
        """A row per alternative: each response's mean, its 95% limits, and p_feasible.

        The limits' columns end in _lower and _upper. A simulator's one number is named value. What
        a timeout has left too few replications for is NaN. Under common random numbers, the means
        of alternatives that missed some rounds allow for the luck of those that they had. With
        scenarios it has only the responses that the decision rests on, at their worst or weighted.
        """
        conclusion = self.conclusion
        setting = conclusion.run.setting
        if setting.scenarios is not None:
            if conclusion.is_early:
                return pd.DataFrame(index=setting.designs)
            return conclusion.posterior.responses
        table = self._sample_estimates()
        if (setting.others or setting.tails) and not conclusion.is_early:
            # The posterior's columns take the place of the sample's for the responses it models.
            table = table.assign(**conclusion.posterior.responses)
        else:
            table = table.assign(p_feasible=math.nan if setting.constraints else 1.0)
        return by_name(table[conclusion.shown_designs])

    def _sample_estimates(self) -> pd.DataFrame:
        """Return each response's sample means, and their 95% limits."""
        run = self.conclusion.run
        data = self.conclusion.data
        if run.in_rounds and self.total:
            data = levelled(data)
        responses = data.responses or {"value": data.values}
        columns = {}
        for name, values in responses.items():
            mean, lower, upper = data._replace(values=values).estimates()
            if name in run.setting.known:
                mean = lower = upper = run.setting.known[name]
            columns[name] = mean
            columns[f"{name}_lower"] = lower
            columns[f"{name}_upper"] = upper
        return pd.DataFrame(columns, run.setting.names)

    @functools.cached_property
    def data(self) -> pd.DataFrame:
        """Every observation in the order taken: columns alternative, replication and value.

        With several responses, value is the objective's, unless one has that name, and each has a
        column too. Under common random numbers, a replication that replaced a failure has the
        number of its round.
        """
        run = self.conclusion.run
        return run.table_of(run.ledger.items())

    @functools.cached_property
    def history(self) -> pd.DataFrame:
        """A row per look: total, the leader then, its exact pgs, and the stopping quantity.

        A run skips the integral whenever a bound shows that it cannot stop yet, so this is
        worked out on first use, by replaying the observations.
        """
        return history_of(self.conclusion.run)

    def shortlist(self, confidence: float = 0.95) -> list[Any]:
        """Return a few alternatives, for `Guaranteed` to confirm on fresh replications.

        The selection is the first. With the others, the list holds an alternative within δ/2 of
        the best with this posterior probability, if 20 are enough for that. It has at least two,
        and any control. With several objectives it has the members of the set.
        """
        confidence = _checks.probability("confidence", confidence)
        run = self.conclusion.run
        decision = self.conclusion.decision
        indices = shortlist(
            self.posterior.analysis, decision.criterion, decision.chosen, confidence
        )
        return list(map(run.alternatives.selected, run.setting.design_positions[indices]))

    def good_ranges(self) -> pd.DataFrame:
        """On a space, return how far each factor can move, with the others as they are selected.

        The columns are selected, lowest and highest. Between those two the design is more likely
        than not to be good. They are None if not even the selection is. For a factor of words,
        a column levels lists the good ones.
        """
        return good_ranges(self.conclusion.decision.slices)

    def summary(self) -> pd.DataFrame:
        """Return `posterior.summary` at the procedure's delta, the selected alternatives first."""
        table = self.conclusion.decision.table.copy()
        return tabulating.headed(table, self.posterior.analysis.setting)

    def to_arviz(self, draws: int = 1000, chains: int = 4, seed: int = 0) -> Any:
        """Return `posterior.to_arviz`, with the selection in the posterior group's attributes."""
        data = self.posterior.to_arviz(draws, chains, seed)
        names = self.conclusion.run.setting.designs[self.conclusion.decision.chosen]
        attributes = {
            "selected": ", ".join(map(str, names)),
            "status": self.status,
            "guarantee": self.conclusion.guarantee,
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
        # The report draws on the plots, which take results, so it cannot be imported sooner.
        from bayesrs.report.page import report_selection

        return report_selection(self, path, title, units)

    def stored_contents(self) -> Contents:
        """Return what a checkpoint of the run would hold, so that it can serve as `data=`."""
        return as_checkpoint(self.conclusion.run)

    def _parts(self) -> list[str | pd.DataFrame]:
        conclusion = self.conclusion
        heading = f"{conclusion.decision.headline()} {conclusion.effort()}"
        gain = "" if conclusion.is_early else conclusion.decision.gain_in_words()
        paragraphs = filter(None, [self.guarantee, gain, *conclusion.tips()])
        # A printout shows only the first rows, which are of designs that were run.
        table = conclusion.brief_table(headed=True).drop(columns="predicted", errors="ignore")
        return [heading, table, *paragraphs]
