"""What a posterior can say because it has a model and data: proofs, checks and advice."""

import functools
from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayesrs import _checks
from bayesrs.criteria.best import Best
from bayesrs.criteria.criterion import Criterion
from bayesrs.data.caveats import Caveat
from bayesrs.data.factors import levels_of
from bayesrs.data.replications import Replications
from bayesrs.diagnostics.examination import constant_responses, examine
from bayesrs.diagnostics.findings import Finding, as_caveats, as_table, surprising
from bayesrs.evidence.proof import proof_of
from bayesrs.evidence.simultaneous import Simultaneous
from bayesrs.models.advice import Projection, shares
from bayesrs.models.choosing import decided
from bayesrs.models.model import FullModel
from bayesrs.models.scenarios import of_designs
from bayesrs.procedures.allocation.correlated import next_batch
from bayesrs.results.lookup import by_name
from bayesrs.results.probabilities import Probabilities


class Fitted(Probabilities):
    read_as: Sequence[str] = ()
    _model: FullModel | None = None
    _data: Replications
    _factors: Sequence[Any] = ()
    _reading_warnings: Sequence[str] = ()
    _statistics: Any = None
    _run_proof: Simultaneous | None = None

    def _require_model(self) -> FullModel:
        if self._model is None:
            raise ValueError(
                "this posterior was not fitted to data, so it has no model of further "
                "replications; make it with fit(data)"
            )
        return self._model

    @property
    def _cells(self) -> Any:
        """The model's own belief, which under scenarios is about each design in each."""
        return getattr(self._belief, "cells", self._belief)

    @property
    def _is_levelled(self) -> bool:
        return self._setting.in_rounds(model := self._require_model()) and not model.paired

    def _model_caveats(self) -> list[Caveat]:
        model, setting = self._require_model(), self._setting
        own = model.caveats(self._cells, self._statistics, setting.names)
        if setting.others:
            believed = ~np.array(
                [model.of_column(c).knows_spread for c in range(len(setting.signs))]
            )
            rates = self._cells.rates
            moments = self._statistics.apart
            own += constant_responses(moments, setting, setting.criterion, believed, rates)
        return own

    def _findings(self, criterion: Criterion | None = None) -> list[Finding]:
        model = self._require_model()
        return examine(self._data, self._setting, criterion or self._criterion(0.0), model)

    def _caveats(self) -> list[Caveat]:
        return self._model_caveats() + as_caveats(self._findings(), self._setting.names)

    def _noise(self) -> Any:
        binary = self._model is None or self._model.binary
        return self._belief.scale * np.sqrt(self.n.to_numpy()) * (not binary)

    @property
    def n(self) -> pd.Series:
        """The replications behind each posterior; zero if it was not fitted to data."""
        return self._series(self._setting.by_design(getattr(self._statistics, "n", 0)), "n")

    @property
    def by_scenario(self) -> pd.DataFrame:
        """With `scenarios`: the objective's posterior means, by alternative and scenario."""
        if (scenarios := self._setting.scenarios) is None:
            raise AttributeError("only a posterior that was fitted with scenarios has by_scenario")
        means = scenarios._across.split(self._sign * self._cells.loc + 0.0)
        return by_name(pd.DataFrame(means, self.names, pd.Index(scenarios.names, name="scenario")))

    @functools.cached_property
    def _levels(self) -> pd.DataFrame:
        objects = self._setting.alternatives
        if (across := self._setting.across) is not None:
            objects = [cell.design for cell in objects[:: across.count]]
        more = outside.levels if (outside := self._setting.outside) and across is None else ()
        return levels_of([objects, self.names], self._factors, more).head(len(self.names))

    @property
    def factors(self) -> pd.DataFrame:
        """Under `GaussianProcess`, a row for each factor that varies: length_scale and share.

        Means that are one length scale apart have a correlation of about a half; the factor's whole
        range is 1, and so is the distance between two words. The share is that of the variation in
        the designs' means which the factor explains on its own.
        """
        if self._model is None or not self._model.over_factors:
            raise AttributeError("only a posterior under GaussianProcess has factors")
        means = pd.Series(self._belief.loc - self._belief.loc.mean())
        effects = [
            means.groupby(own.cat.codes).transform("mean") for _, own in self._levels.items()
        ]
        columns = {
            "length_scale": self._cells.surfaces.kernel.lengths[0][: len(effects)],
            "share": np.square(effects).sum(axis=1) / ((means**2).sum() or 1),
        }
        return pd.DataFrame(columns, self._levels.columns.rename("factor"))

    def check(self) -> pd.DataFrame:
        """Signs that the data break the model: columns alternative, kind, finding and remedy.

        The kinds are skew, outlier, autocorrelation, drift, repeats, rare events, a thin tail, and
        pairing that is unused. Those that could change which is best come first, and raise an
        `AssumptionWarning` when data are fitted. No row means that nothing was seen, not that
        nothing is wrong: an event that has not yet happened leaves no sign. Under
        `GaussianProcess` each design is also left out in turn, and predicted from the others.
        """
        surprises = surprising(self._require_model().surprises(self._cells), self._setting)
        return as_table(self._findings() + surprises, self._setting.names)

    def _proof(self, bounds: Any) -> Simultaneous:
        self._require_model()
        own = self._data, self._setting, self._setting.criterion
        return (bounds is None and self._run_proof) or proof_of(*own, bounds)

    def _ranking(self, top: int = 1) -> Best:
        self._require_one_objective()
        if (best := self._setting.criterion._ranking) is None:
            raise ValueError("a criterion of your own has no gap; see guaranteed_confidence")
        return best._asking(0.0, top)

    def guaranteed_interval(self, confidence: float = 0.95, *, bounds: Any = None) -> pd.DataFrame:
        """Limits on every alternative's true value, which hold all at once: lower and upper.

        So they hold for the winner, whose own estimate is flattered by its luck, however it was
        picked and whenever you stopped. They are infinite while there are too few replications.
        With several objectives the columns are each one's name with _lower and _upper. The
        arguments are those of `guaranteed_gap`.
        """
        risk, setting = 1 - _checks.probability("confidence", confidence), self._setting
        count = setting.criterion._objectives
        limits = np.ravel(setting.signs)[:count] * self._proof(bounds).intervals(risk, count)
        stems = [f"{label}_" * (count > 1) for label in setting.labels[:count]]
        columns = [stem + end for stem in stems for end in ("lower", "upper")]
        table = np.sort(limits, axis=0).transpose(1, 2, 0).reshape(len(self.names), -1) + 0.0
        return by_name(pd.DataFrame(table, self.names, columns))

    def guaranteed_gap(
        self, confidence: float = 0.95, of: Hashable = None, *, bounds: Any = None
    ) -> Any:
        """The least δ for which the data prove an alternative to be within δ of the best.

        Whatever the true means, the chance that any alternative is ever further from the best than
        its gap is at most 1 − confidence. So it holds however you chose what to run, and however
        often you looked, if no output was left out for its value. It is infinite while there are
        too few replications. No prior enters.
        With constraints it is infinite unless the alternative is proved to meet them, and with a
        control unless it is that, or is proved to be better.

        Args:
            confidence: The probability to prove.
            of: One alternative's name, for a float. By default a Series of all.
            bounds: (low, high), which no output can lie outside, for a proof that holds for any
                law. Without them the outputs must be normal, or all 0 or 1.
        """
        risk = 1 - _checks.probability("confidence", confidence)
        values = self._proof(bounds).gaps(self._ranking(), risk, self._indices(of))
        return self._one_or_all(values, of, "guaranteed_gap")

    def guaranteed_confidence(
        self, delta: float | str, of: Hashable = None, *, bounds: Any = None
    ) -> Any:
        """The highest confidence at which `guaranteed_gap` is at most δ, rounded down.

        It is not a posterior probability, and is often 0 where the PGS is high. For a
        criterion of your own, it is that at which the criterion's comparisons are proved.
        """
        self._require_one_objective()
        values = 1 - self._proof(bounds).risks(self._criterion(delta), self._indices(of))
        return self._one_or_all(values, of, "guaranteed_confidence")

    def guaranteed_top_gap(
        self, names: Iterable[Hashable], confidence: float = 0.95, *, bounds: Any = None
    ) -> float:
        """Like `guaranteed_gap`, for the claim that each of these m is near the m-th best."""
        if not 0 < len(members := _checks.members(self.names, names)) < len(self.names):
            raise ValueError("names must hold some but not all alternatives")
        risk = 1 - _checks.probability("confidence", confidence)
        return self._proof(bounds).gap(self._ranking(len(members)), risk, members)

    def _asked(self, delta: Any, top: Any) -> Criterion:
        self._criterion(delta)
        return self._setting.asking(delta, _checks.whole("top", top, 1))._given(self._belief)

    def _decided(self, criterion: Criterion, confidence: float, careful: bool = False) -> Any:
        """The indices to take, and the probability of what is then claimed."""
        return decided(self._belief, criterion, confidence, self.pgs, careful=careful)

    def _projection(
        self, delta: Any, confidence: float, top: int, stopping: str | None
    ) -> Projection:
        confidence = _checks.probability("confidence", confidence)
        criterion = self._asked(delta, top)
        futures = functools.cache(
            lambda: self._require_model().futures(self._cells, self._statistics)
        )

        def future(more: Any, rng: np.random.Generator) -> Any:
            return of_designs(futures()(more, rng), self._setting.across)

        if stopping is None:
            stopping = "cautious" if self._model and self._model.is_default else "exact"
        is_cautious = _checks.one_of("stopping", stopping, ("cautious", "exact")) == "cautious"
        return Projection(future, criterion, confidence, is_cautious)

    def _is_sure(self, projection: Projection) -> bool:
        needed = projection.needed(self._belief)
        return self._decided(projection.criterion, needed)[1] >= needed

    def more_replications(
        self,
        delta: float | str,
        confidence: float = 0.95,
        *,
        chance: float = 0.9,
        top: int = 1,
        stopping: str | None = None,
    ) -> pd.Series | None:
        """How many more replications of each would make the decision sure enough.

        It simulates what they might show, from the posterior predictive, and finds about the
        fewest that are enough with this `chance`. The result's `attrs["chance"]` is
        `chance_of_confidence` for them. The default prior expects means that are far apart, so in a
        close race the plan falls short up to half as often again. It is None if no number in reach
        would do. With `top`, the aim is the `top_pgs` of so many leaders; with constraints, finding
        nothing feasible counts. `stopping` says what is sure enough, as for `Bayesian`: "cautious",
        or "exact" for any PGS at the confidence. None is "cautious" unless you gave a prior.

        Under `GaussianProcess`, or scenarios without common random numbers, it is only the next
        batch, without a chance: run it, and ask again. With scenarios it has a row for each design
        in each.
        """
        chance, setting = _checks.probability("chance", chance), self._setting
        projection = self._projection(delta, confidence, top, stopping)
        found: Any = 0, 1.0
        if not self._is_sure(projection):
            model, criterion, statistics = (
                self._require_model(),
                projection.criterion,
                self._statistics,
            )
            if model.over_factors or (setting.across and not model.paired):
                own = criterion, model.worth(self._cells, statistics), statistics.n, setting.across
                return pd.Series(next_batch(self._cells, *own), setting.names, name="replications")
            wanted = shares(model, self._cells, statistics, criterion)
            if (found := projection.fewest(*wanted, chance)) is None:
                return None
        more = pd.Series(found[0], setting.names, name="replications")
        more.attrs["chance"] = found[1]
        return more

    def chance_of_confidence(
        self,
        more: Any,
        delta: float | str,
        confidence: float = 0.95,
        *,
        top: int = 1,
        stopping: str | None = None,
    ) -> float:
        """The chance that the decision will be sure enough after `more` replications.

        `more` is one count for all, or one for each. The standard error is at most 0.025.
        `top` and `stopping` are as for `more_replications`.
        """
        projection = self._projection(delta, confidence, top, stopping)
        counts = _checks.per_alternative("more", more, names := self._setting.names)
        whole = (counts >= 0) & (counts <= 1e15) & (counts == np.round(counts))
        _checks.require("more", counts, whole, "a whole number ≥ 0", names)
        if not counts.any():
            return float(self._is_sure(projection))
        return projection.chance(counts.astype(np.int64))
