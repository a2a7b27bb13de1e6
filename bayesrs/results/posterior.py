"""The posterior that users hold: how it is made and updated, and its tables."""

import dataclasses
from collections.abc import Hashable
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from bayesrs import _checks
from bayesrs._display import Displayed
from bayesrs.data.caveats import FewReplicationsWarning, TooFewReplicationsError, warn_of
from bayesrs.data.pairing import complete_rounds, levelled
from bayesrs.data.replications import Replications
from bayesrs.evidence.wording import aim_of, direction, in_sentences
from bayesrs.models.belief import Belief
from bayesrs.models.binding import bound_model
from bayesrs.models.model import FullModel
from bayesrs.models.scenarios import of_designs
from bayesrs.numerics.arrays import Floats
from bayesrs.procedures.setting import Setting
from bayesrs.results.decision import Decision
from bayesrs.results.fitted import Fitted
from bayesrs.results.lookup import by_name
from bayesrs.results.probabilities import generator
from bayesrs.results.to_arviz import inference_data
from bayesrs.tables import overlap
from bayesrs.tables.reader import as_reading
from bayesrs.tables.samples import Reading

LEVELLED = (
    "some alternatives had too few rounds together to model their correlation, so the posterior "
    "probabilities ignore the pairing of common random numbers, beyond putting the means on a like "
    "footing"
)


class Posterior(Fitted, Displayed):
    """Beliefs about the means of k alternatives.

    Attributes:
        names: The alternatives' names, as a pandas Index.
        goal: "max" or "min".
        read_as: How the table that was last given to `fit` or `update` was read, in phrases.
    """

    _stands_for: ClassVar[tuple[type[Belief], ...]] = ()
    """The beliefs for which `fit` returns this subclass."""
    _is_student: ClassVar[bool] = True

    @staticmethod
    def _fitted(model: FullModel, data: Replications, setting: Setting) -> "Posterior":
        statistics = model.statistics_of(data := data.needed_by(setting), setting)
        belief = of_designs(model.fit(statistics, data.names), setting.across)
        named = (kind for kind in Posterior.__subclasses__() if type(belief) in kind._stands_for)
        posterior = object.__new__(next(named, Posterior))
        Posterior.__init__(posterior, belief, setting.designs, setting.goal)
        posterior._model, posterior._data, posterior._statistics = model, data, statistics
        posterior._setting = setting
        return posterior

    @staticmethod
    def _levelled(data: Replications, setting: Setting) -> "Posterior":
        """For paired data that are too ragged for a model of their correlation."""
        apart = dataclasses.replace(setting, crn=False)
        # Levelling moves and stretches the values, which is right only for their mean.
        moved = data if setting.tails else levelled(data)
        posterior = Posterior._fitted(bound_model(None, apart), moved, apart)
        posterior._data, posterior._setting = data.needed_by(setting), setting
        return posterior

    @staticmethod
    def _of_users_data(
        model: FullModel, data: Replications, setting: Setting, read: Reading
    ) -> "Posterior":
        data = data.needed_by(setting)
        try:
            posterior = Posterior._fitted(model, data, setting)
        except TooFewReplicationsError:
            if model.paired and (whole := complete_rounds(data, model.fewest_replications().max())):
                posterior = Posterior._fitted(model, whole, setting)
                posterior._data = data
            elif setting.crn and setting.others and model.is_default:
                posterior = Posterior._levelled(data, setting)
                _checks.warn(LEVELLED, FewReplicationsWarning)
            else:
                raise
        posterior.read_as, posterior._reading_warnings = read.notes, read.warnings
        posterior._factors = read.factors
        warn_of(posterior._caveats())
        return posterior

    def interval(self, level: float = 0.95) -> pd.DataFrame:
        """A central credible interval for each mean on its own: columns lower and upper."""
        limits = self._objective.quantiles(_checks.probability("level", level))
        limits = np.sort(self._sign * np.array(limits), axis=0) + 0.0
        model = self._model
        is_rate = model and (model.binary or (model.over_factors and self._setting.binary))
        lower, upper = limits.clip(0, 1) if is_rate else limits
        return pd.DataFrame({"lower": lower, "upper": upper}, self.names)

    @property
    def responses(self) -> pd.DataFrame:
        """With constraints or several objectives: each one's mean, 95% limits, and p_feasible.

        A tail has columns such as wait_q0.95 or loss_tail0.95.
        """
        setting, columns = self._setting, dict[str, Any]()
        if not setting.others and setting.is_of_means:
            raise AttributeError("only a posterior that was fitted with constraints has responses")
        for label in dict.fromkeys(setting.labels):
            own = self._belief.marginal(c := setting.labels.index(label))
            sign, name = np.ravel(setting.signs)[c], label or "value"
            lower, upper = np.sort(sign * np.array(own.quantiles(0.95)), axis=0) + 0.0
            columns |= {name: sign * own.loc + 0.0, f"{name}_lower": lower, f"{name}_upper": upper}
        return by_name(pd.DataFrame(columns, self.names).assign(p_feasible=self.p_feasible))

    def _other_means(self) -> list[pd.Series]:
        """The columns that several responses add to a table."""
        if not self._setting.others:
            return []
        taken = {"n", "mean", "lower", "upper", "scale", "df", "pgs", "pcs", "eoc", "name"}
        table = self.responses
        return [
            table[name + end].rename(name + (end or "_mean" * (name in taken)))
            for name in list(dict.fromkeys(self._setting.labels))[1:]
            for end in ("", "_lower", "_upper")
        ] + [self.p_feasible] * bool(self._setting.constraints)

    def _headed(self, table: pd.DataFrame) -> pd.DataFrame:
        """With the objective's columns called what they hold, where that is not the one mean."""
        setting = self._setting
        if setting.criterion._objectives > 1:
            name = setting.labels[0]
            ends = {"mean": "_mean" * (name in ("n", "name")), "lower": "_lower", "upper": "_upper"}
            return table.rename(columns={old: name + end for old, end in ends.items()})
        return table.rename(columns={"mean": setting.tails[0].column} if 0 in setting.tails else {})

    def _summary(self, delta: Any, level: float = 0.95) -> pd.DataFrame:
        means = self.n, self.loc.rename("mean"), self.interval(level), *self._other_means()
        if self._setting.criterion._objectives > 1:
            return by_name(pd.concat([*means, self.p_pareto(delta)], axis=1))
        return by_name(pd.concat([*means, self.pgs(delta), self.pcs(), self.eoc()], axis=1))

    def summary(self, delta: Any, level: float = 0.95) -> pd.DataFrame:
        """A row per alternative: n, mean, lower, upper (a credible interval), pgs, pcs, eoc.

        With constraints it has the means and intervals of those responses too, and p_feasible. A
        tail has quantile or tail_mean in place of mean. Several objectives go by their names, and
        have p_pareto in place of the last three.
        """
        return self._headed(self._summary(delta, level))

    def update(
        self,
        more_data: Any,
        *,
        by: Any = None,
        value: Hashable = None,
        replication: Hashable = None,
        **reading: Any,
    ) -> "Posterior":
        """The posterior after more replications of some or all alternatives; this one is kept.

        `more_data` takes every layout that `fit` takes, and the result is that of fitting all the
        data at once. Under common random numbers, values without replication labels continue each
        alternative's own sequence, which needs those given to have had the same replications.

        Results that are already held are not counted again, so a sheet that has grown can be given
        whole. Another value under an old replication's number is an error.
        """
        model, setting = self._require_model(), self._setting
        reading |= {"by": by, "value": value, "replication": replication}
        read = as_reading(
            more_data,
            self.names,
            setting.crn,
            setting.responses,
            scenarios=setting.scenarios,
            **reading,
        )
        data = overlap.extended(self._data, read.replications, setting.crn)
        if model.is_default:
            setting = dataclasses.replace(setting, binary=setting.binary and data.binary)
            model = bound_model(None, setting)
        updated = self._of_users_data(model, data, setting, read)
        updated._factors = self._factors
        updated._reading_warnings = [*self._reading_warnings, *read.warnings]
        return updated

    def sample(self, draws: int, seed: int = 0) -> pd.DataFrame:
        """Posterior draws of the means: a row per draw and a column per alternative."""
        draws = _checks.whole("draws", draws, 1)
        means = self._objective.sample(draws, generator(seed))
        return pd.DataFrame(self._sign * means, columns=self.names).rename_axis("draw")

    def to_arviz(self, draws: int = 1000, chains: int = 4, seed: int = 0) -> Any:
        """Independent draws as ArviZ's InferenceData, or DataTree from ArviZ 1.0.

        Every variable has the coordinate `alternative` and the user's sign. The group posterior
        holds `mean` and `variance`, and posterior_predictive one further `output`. A proper prior
        adds prior and prior_predictive. observed_data holds the replications, with NaN where an
        alternative has fewer. What a posterior has no model or data for is left out.
        """
        draws, chains = _checks.whole("draws", draws, 1), _checks.whole("chains", chains, 1)
        stages, observed = self._draws_by_stage(chains * draws, generator(seed)), None
        if self._model is not None and self._data.summary is None and self._cells is self._belief:
            in_order = self._data._replace(labels=None, pairable=True)
            data = self._data if self._setting.crn else in_order
            observed = data.rounds[1]
        return inference_data(stages, observed, self.names, self._sign, chains)

    def _draws_by_stage(self, count: int, rng: np.random.Generator) -> dict[str, dict[str, Floats]]:
        """From the posterior, and from the prior if it is proper."""
        if (model := self._model) is None or self._cells is not self._belief:
            return {"posterior": {"mean": self._objective.sample(count, rng)}}
        stages = {"posterior": model.posterior_draws(self._belief, self._statistics, count, rng)}
        of_prior = model.prior_draws(count, rng)
        return stages | ({"prior": of_prior} if of_prior else {})

    def report(
        self,
        path: str | Path,
        delta: float | str,
        confidence: float = 0.95,
        *,
        top: int = 1,
        bounds: Any = None,
        stopping: str | None = None,
        title: str | None = None,
        units: str | None = None,
    ) -> Path:
        """Write one HTML page for the person who decides, with what `bayesrs analyze` would say.

        Args:
            path: As for `Selection.report`, and likewise `title` and `units`.
            delta: The largest acceptable shortfall from the best.
            confidence: How sure the decision must be.
            top: How many alternatives to take.
            bounds: As for `guaranteed_gap`.
            stopping: What is sure enough, as for `more_replications`.
        """
        decision = Decision.of_data(self, delta, confidence, top, bounds, stopping)
        return Decision.write_report(self, decision, path, title, units)

    def _parts(self) -> list[str | pd.DataFrame]:
        is_student = self._is_student and self._setting.is_of_means
        spread = [self.scale, self.df] if is_student else [self.scale.rename("sd")]
        table = pd.concat([self.n, self.loc.rename("mean"), *spread, *self._other_means()], axis=1)
        table = table if self.n.any() else table.drop(columns="n")
        best = "highest" if self.goal == "max" else "lowest"
        heading = f"{type(self).__name__} of {len(self.names):,} alternatives. "
        if self._setting.is_of_means and self._setting.criterion._objectives == 1:
            heading += f"{direction(self.goal)}, so the {best} mean is first"
        else:
            heading += f"{aim_of(self._setting)}. The {best} is first"
        if self._setting.constraints is not None:
            heading += f" among those that seem to meet {self._setting.constraints}"
        heading += "."
        table = self._headed(table.iloc[np.argsort(-self._standing, kind="stable")])
        if self._model is None:
            return [heading, table]
        clauses = [f"It assumes {self._model.assumptions()}", *(c.clause for c in self._caveats())]
        read_as = [f"Read as: {'; '.join(self.read_as)}."] if self.read_as else []
        return [heading, table, *read_as, in_sentences(clauses)]
