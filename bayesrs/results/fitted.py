"""What a posterior can say because it has a model and data: proofs, checks and advice."""

import functools
from collections.abc import Hashable, Iterable, Sequence
from typing import Any, cast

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
from bayesrs.evidence.proof import Proof, bounds_of
from bayesrs.models.advice import Projection, shares
from bayesrs.models.choosing import decided
from bayesrs.models.model import FullModel
from bayesrs.procedures.allocation.correlated import next_batch
from bayesrs.results.probabilities import Probabilities


class Fitted(Probabilities):
    read_as: Sequence[str] = ()
    _model: FullModel | None = None
    _data: Replications
    _factors: Sequence[Any] = ()
    _reading_warnings: Sequence[str] = ()
    _statistics: Any = None
    _run_proof: Proof | None = None

    def _require_model(self) -> FullModel:
        if self._model is None:
            raise ValueError(
                "this posterior was not fitted to data, so it has no model of further "
                "replications; make it with fit(data)"
            )
        return self._model

    @property
    def _is_levelled(self) -> bool:
        return self._setting.in_rounds(model := self._require_model()) and not model.paired

    def _model_caveats(self) -> list[Caveat]:
        model, setting = self._require_model(), self._setting
        own = model.caveats(self._belief, self._statistics, self.names)
        if setting.others:
            believed = ~np.array(
                [model.of_column(c).knows_spread for c in range(len(setting.signs))]
            )
            rates = cast(Any, self._belief).rates
            moments = self._statistics.apart
            own += constant_responses(moments, setting, setting.criterion, believed, rates)
        return own

    def _findings(self, criterion: Criterion | None = None) -> list[Finding]:
        model = self._require_model()
        return examine(self._data, self._setting, criterion or self._criterion(0.0), model)

    def _caveats(self) -> list[Caveat]:
        return self._model_caveats() + as_caveats(self._findings(), self.names)

    def _noise(self) -> Any:
        binary = self._model is None or self._model.binary
        return self._belief.scale * np.sqrt(self.n.to_numpy()) * (not binary)

    @property
    def n(self) -> pd.Series:
        """The replications behind each posterior; zero if it was not fitted to data."""
        return self._series(getattr(self._statistics, "n", 0), "n")

    @functools.cached_property
    def _levels(self) -> pd.DataFrame:
        return levels_of([self._setting.alternatives, self.names], self._factors)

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
            "length_scale": cast(Any, self._belief).surfaces.kernel.lengths[0],
            "share": np.square(effects).sum(axis=1) / ((means**2).sum() or 1),
        }
        return pd.DataFrame(columns, self._levels.columns.rename("factor"))

    def check(self) -> pd.DataFrame:
        """Signs that the data break the model: columns alternative, kind, finding and remedy.

        The kinds are skew, outlier, autocorrelation, drift, repeats, rare events, and pairing that
        is unused. Those that could change which is best come first, and raise an
        `AssumptionWarning` when data are fitted. No row means that nothing was seen, not that
        nothing is wrong: an event that has not yet happened leaves no sign. Under
        `GaussianProcess` each design is also left out in turn, and predicted from the others.
        """
        surprises = surprising(self._require_model().surprises(self._belief), self._setting)
        return as_table(self._findings() + surprises, self.names)

    def _proof(self, bounds: Any) -> Proof:
        self._require_model()
        own = bounds_of(self._setting.criterion, bounds)
        return (bounds is None and self._run_proof) or Proof.of(self._data, self._setting, own)

    def _ranking(self, top: int = 1) -> Best:
        if (best := self._setting.criterion._ranking) is None:
            raise ValueError("a criterion of your own has no gap; see guaranteed_confidence")
        return best._asking(0.0, top)

    def guaranteed_gap(
        self, confidence: float = 0.95, of: Hashable = None, *, bounds: Any = None
    ) -> Any:
        """The least δ for which the data prove an alternative to be within δ of the best.

        Whatever the true means, the chance that any alternative is ever further from the best than
        its gap is at most 1 − confidence. So it holds however you chose what to run, and however
        often you looked. It is infinite while there are too few replications. No prior enters.
        With constraints it is infinite unless the alternative is proved to meet them.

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

    def _projection(self, delta: Any, confidence: float, top: int) -> tuple[Projection, bool]:
        """With whether the confidence is reached already."""
        confidence = _checks.probability("confidence", confidence)
        criterion = self._asked(delta, top)
        futures = functools.cache(
            lambda: self._require_model().futures(self._belief, self._statistics)
        )
        projection = Projection(lambda more, rng: futures()(more, rng), criterion, confidence)
        return projection, self._decided(criterion, confidence)[1] >= confidence

    def more_replications(
        self, delta: float | str, confidence: float = 0.95, *, chance: float = 0.9, top: int = 1
    ) -> pd.Series | None:
        """How many more replications of each would bring some PGS to the confidence.

        It simulates what they might show, from the posterior predictive, and finds about the
        fewest that are enough with this `chance`. The result's `attrs["chance"]` is
        `chance_of_confidence` for them. It is None if no number in reach would do. With `top`, the
        aim is the `top_pgs` of so many leaders; with constraints, finding nothing feasible counts.

        Under `GaussianProcess` it is only the next batch, without a chance: run it, and ask again.
        """
        chance = _checks.probability("chance", chance)
        projection, is_reached = self._projection(delta, confidence, top)
        found: Any = 0, 1.0
        if not is_reached and self._require_model().over_factors:
            counts = next_batch(self._belief, projection.criterion, self._statistics.n)
            return self._series(counts, "replications")
        if not is_reached:
            own = self._require_model(), self._belief, self._statistics, projection.criterion
            if (found := projection.fewest(*shares(*own), chance)) is None:
                return None
        more = self._series(found[0], "replications")
        more.attrs["chance"] = found[1]
        return more

    def chance_of_confidence(
        self, more: Any, delta: float | str, confidence: float = 0.95, *, top: int = 1
    ) -> float:
        """The chance that some PGS will be at least the confidence after `more` replications.

        `more` is one count for all, or one for each. The standard error is at most 0.025.
        """
        projection, is_reached = self._projection(delta, confidence, top)
        counts = _checks.per_alternative("more", more, self.names)
        whole = (counts >= 0) & (counts <= 1e15) & (counts == np.round(counts))
        _checks.require("more", counts, whole, "a whole number ≥ 0", self.names)
        return projection.chance(counts.astype(np.int64)) if counts.any() else float(is_reached)
