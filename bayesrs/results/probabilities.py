"""What any belief answers, in the user's names, signs and units."""

import functools
from collections.abc import Hashable, Iterable
from typing import Any, overload

import numpy as np
import pandas as pd

from bayesrs import _checks
from bayesrs.criteria.best import Best
from bayesrs.criteria.criterion import Criterion
from bayesrs.criteria.delta import Delta, Relative, checked_delta
from bayesrs.criteria.events import AllGood, EachFeasible, EachGood, Event, NoOther
from bayesrs.criteria.limits import FEASIBLE
from bayesrs.data.caveats import BoundFallbackWarning, Caveat, warn_of
from bayesrs.models import questions
from bayesrs.models.belief import Belief
from bayesrs.models.choosing import chance_of
from bayesrs.models.probability import kernel, probability, usual_tolerance
from bayesrs.models.questions import gap_intervals
from bayesrs.numerics.arrays import Floats
from bayesrs.numerics.qmc import Estimate
from bayesrs.procedures.setting import Setting
from bayesrs.results.lookup import by_name

METHODS = ("exact", "slepian", "bonferroni", "welch")


class Probabilities:
    """The part of a `Posterior` that needs no data."""

    def __init__(self, belief: Belief, names: pd.Index, goal: str) -> None:
        self._belief, self.names, self.goal = belief, names, goal
        self._sign = _checks.sign_of(goal)
        self._setting = Setting(names, self._sign)

    def _criterion(self, delta: Any, top: int | None = None) -> Criterion:
        """Its own, with this δ."""
        checked = checked_delta(delta)
        if isinstance(delta, str):
            warn_of(self._near_zero(checked))
        return self._setting.criterion._asking(checked, top)._given(self._belief)

    def _of_each(self, delta: Any) -> tuple[Belief, Criterion]:
        """For questions on single alternatives, which a criterion of sets leaves to the means."""
        self._require_one_objective()
        criterion = self._criterion(delta)
        if criterion.top > 1:
            return self._objective, Best(criterion.delta)
        return self._belief, criterion

    def _require_one_objective(self) -> None:
        if self._setting.criterion._objectives > 1:
            raise ValueError(
                "with several objectives no one alternative is the best; see p_pareto, pareto_pgs "
                "and responses"
            )

    @property
    def _objective(self) -> Belief:
        return self._belief.marginal(0)

    @functools.cached_property
    def _standing(self) -> Floats:
        return self._criterion(0.0)._standing(self._belief)

    def _chance(self, belief: Belief, event: Event, tolerance: float | None) -> Estimate:
        found = probability(belief, event, _checks.tolerance(tolerance))
        return _checked(found, tolerance or usual_tolerance(belief, event))

    def _pgs_of(self, criterion: Criterion, chosen: list[int], rough: bool = False) -> float:
        """Of what is claimed of a selection; if `rough`, to a digit less where it is randomised."""
        criterion = criterion._given(self._belief)
        event = criterion._event(criterion._padded(chosen), strictly=True)
        if criterion._ranking and not chosen:
            return self.p_none_feasible
        if criterion._ranking and criterion.top == 1:
            event = EachGood(criterion, np.array(chosen))
        looser = float(np.clip(10 * usual_tolerance(self._belief, event), 1e-3, 0.02))
        tolerance = looser if rough else None
        return float(np.ravel(self._chance(self._belief, event, tolerance).value)[0])

    def _noise(self) -> Any:
        """The sd of one replication of each alternative, or zero if it is no yardstick."""
        return np.zeros(len(self.names))

    def _near_zero(self, delta: Delta) -> list[Caveat]:
        if not isinstance(delta, Relative):
            return []
        best, (lower, upper) = self._standing.argmax(), self._objective.quantiles(0.99)
        if lower[best] * upper[best] > 0 and abs(self._belief.loc[best]) > self._noise()[best] / 2:
            return []
        message = (
            f"the best mean, {self.loc.iloc[best]:.3g}, may be near zero for all that the noise "
            f"shows. Then {delta} of it is almost no margin, and takes very many replications; "
            "consider a delta in the output's units"
        )
        return [
            Caveat(
                UserWarning, message, f"the best mean may be near zero, where {delta} is no margin"
            )
        ]

    def _indices(self, of: Hashable) -> range:
        if of is None:
            return range(len(self.names))
        return range(at := _checks.positions(self.names, [of])[0], at + 1)

    def _one_or_all(self, values: Any, of: Hashable, name: str) -> Any:
        return self._series(values, name) if of is None else float(values[0])

    def _series(self, values: Any, name: str) -> pd.Series:
        return pd.Series(values, index=self.names, name=name, copy=True)

    @property
    def loc(self) -> pd.Series:
        """The centre of each mean's posterior."""
        return self._series(self._sign * self._belief.loc + 0.0, "loc")

    @property
    def scale(self) -> pd.Series:
        """The scale of each mean's Student t (or normal) posterior."""
        return self._series(self._belief.scale, "scale")

    @property
    def df(self) -> pd.Series:
        """The degrees of freedom of each mean's posterior."""
        return self._series(self._belief.df, "df")

    @overload
    def pgs(
        self,
        delta: float | str,
        of: None = None,
        method: str = ...,
        *,
        tolerance: float | None = None,
    ) -> pd.Series: ...
    @overload
    def pgs(
        self,
        delta: float | str,
        of: Hashable,
        method: str = "exact",
        *,
        tolerance: float | None = None,
    ) -> float: ...
    def pgs(
        self,
        delta: float | str,
        of: Hashable = None,
        method: str = "exact",
        *,
        tolerance: float | None = None,
    ) -> pd.Series | float:
        """The posterior probability of good selection, P(W_i > W_j − δ for all j ≠ i).

        When minimising it is P(W_i < W_j + δ for all j ≠ i).

        Args:
            delta: The largest acceptable shortfall from the best. Zero gives the PCS. A share such
                as "2%" is of the best mean's size, which is uncertain too, and is taken exactly.
            of: One alternative's name, for a float. By default a Series of all.
            method: "exact"; "slepian" or "bonferroni", which are lower bounds; or "welch", the
                Slepian product with Welch's approximation in each factor, which is **not** a
                bound and can overstate the PGS by several points.
            tolerance: The absolute error to reach where the method is randomised, which is for
                some correlated posteriors; 1e-4 by default.
        """
        (belief, criterion), indices = self._of_each(delta), self._indices(of)
        if _checks.one_of("method", method, METHODS) == "exact":
            event = EachGood(criterion, np.arange(indices.start, indices.stop))
            usual = _checks.tolerance(tolerance) or usual_tolerance(belief, event)
            values = _checked(probability(belief, event, usual), usual).value
        else:
            values, is_bound = questions.pairwise(belief, criterion, indices, method)
            if method == "slepian" and not np.all(is_bound):
                unsure = self.names[indices][~np.broadcast_to(is_bound, len(indices))]
                _checks.warn(
                    f"Slepian's product is not sure to be a bound for {_checks.listed(unsure)} "
                    "under this correlated posterior, so Bonferroni's bound is given instead",
                    BoundFallbackWarning,
                )
        return self._one_or_all(values, of, "pgs")

    def pgs_with_error(
        self, delta: float | str, of: Hashable = None, *, tolerance: float | None = None
    ) -> pd.DataFrame:
        """`pgs` with a bound on its numerical error: columns estimate and error.

        Where the method is randomised, the bound is 3.5 standard errors (99.7% confidence).
        """
        indices, (belief, criterion) = self._indices(of), self._of_each(delta)
        value, error = self._chance(belief, EachGood(criterion, np.array(indices)), tolerance)
        return pd.DataFrame({"estimate": value, "error": error}, self.names[indices])

    def top_pgs(
        self, names: Iterable[Hashable], delta: float | str, *, tolerance: float | None = None
    ) -> float:
        """The posterior probability that each of these m is within δ of the m-th best of all.

        It is exact to 1e-8 for independent alternatives. For correlated ones it is within 1e-3 or
        the `tolerance` given; `top_pgs_with_error` has the error for any posterior.
        """
        return float(self.top_pgs_with_error(names, delta, tolerance=tolerance)["estimate"])

    def top_pgs_with_error(
        self, names: Iterable[Hashable], delta: float | str, *, tolerance: float | None = None
    ) -> pd.Series:
        """`top_pgs` as estimate and error, which is a bound as in `pgs_with_error`."""
        if not (members := _checks.members(self.names, names)):
            raise ValueError("names must hold at least one alternative")
        self._require_one_objective()
        criterion = self._criterion(delta, len(members))
        event = (AllGood if criterion._ranking else Event)(criterion, criterion._padded(members))
        estimate = self._chance(self._belief, event, tolerance)
        return pd.Series(estimate, ["estimate", "error"], float, "top_pgs")

    def _for_objectives(self, delta: Any) -> Criterion:
        if self._setting.criterion._objectives == 1:
            raise ValueError(
                'this needs several objectives, as in objective={"cost": "min", "wait": "min"}'
            )
        return self._criterion(delta)

    def p_pareto(self, delta: Any, *, tolerance: float | None = None) -> pd.Series:
        """Each alternative's probability that no other is ahead of it by δ in every objective.

        `delta` is a dict by response; 0 gives the probability of being Pareto optimal. With
        constraints it must also meet them, and only those with the tolerance to spare can beat it.
        """
        event = EachGood(self._for_objectives(delta), np.arange(len(self.names)))
        return self._series(self._chance(self._belief, event, tolerance).value, "p_pareto")

    def pareto_pgs(
        self, names: Iterable[Hashable], delta: Any, *, tolerance: float | None = None
    ) -> float:
        """The probability that none of these is clearly beaten, and that nothing is missing.

        That is, no alternative is δ ahead of a member in every objective, and each alternative has
        a member that is less than δ behind it in every objective. It is counted on draws, to 0.005
        or better, or to the `tolerance` given.
        """
        criterion = self._for_objectives(delta)
        event = criterion._event(criterion._padded(_checks.members(self.names, names)))
        return float(self._chance(self._belief, event, tolerance).value)

    def ranks(self) -> pd.DataFrame:
        """The probability that each alternative's mean has each rank; rank 1 is the best.

        It is exact for up to 128 independent alternatives, and is otherwise counted on draws.
        `attrs["error"]` bounds each figure's error. Constraints play no part.
        """
        self._require_one_objective()
        values, error = questions.ranks(self._objective)
        ranks = pd.RangeIndex(1, len(self.names) + 1, name="rank")
        table = by_name(pd.DataFrame(values, self.names, ranks))
        table.attrs["error"] = float(error)
        return table

    @property
    def p_feasible(self) -> pd.Series:
        """Each alternative's probability of meeting every limit, without its tolerance."""
        return self._series(self._feasibility, "p_feasible")

    @functools.cached_property
    def _feasibility(self) -> Any:
        if self._setting.constraints is None:
            return 1.0
        return probability(self._belief, EachFeasible(self._criterion(0.0), None)).value

    @property
    def p_none_feasible(self) -> float:
        """The probability that no alternative meets every limit."""
        if self._setting.constraints is None:
            return 0.0
        return chance_of(self._belief, NoOther(self._criterion(0.0), np.zeros(0, int), FEASIBLE))

    def subset_pgs(
        self, names: Iterable[Hashable], delta: float | str, *, tolerance: float | None = None
    ) -> float:
        """The posterior probability that at least one of these alternatives is δ-good.

        For a correlated posterior `tolerance` is 1e-4 by default, or 1e-3 beyond 12 names.
        """
        members, (belief, criterion) = _checks.members(self.names, names), self._of_each(delta)
        has_a_best = criterion._ranking and self._setting.constraints is None
        if not members or (len(members) == len(self.names) and has_a_best):
            return float(bool(members))
        estimate = questions.subset_pgs(belief, criterion, members, _checks.tolerance(tolerance))
        usual = kernel(belief, criterion, "subset_tolerance") or belief.tolerance
        return min(float(_checked(estimate, tolerance or usual).value), 1.0)

    def good_subset(self, delta: float | str, confidence: float = 0.95) -> list[Hashable]:
        """A smallest set of names that holds a δ-good alternative with the asked probability.

        For k ≤ 12 it is proved smallest by branch and bound. Beyond that it is built greedily and
        improved by exchanges: it has the asked probability, but a smaller set might too. The
        names come best posterior mean first.
        """
        confidence = _checks.probability("confidence", confidence)
        belief, criterion = self._of_each(delta)
        if (most := self.subset_pgs(self.names, criterion.delta)) < confidence:
            raise ValueError(
                f"no set has that probability: even that of all alternatives holds a good one with "
                f"only {most:.3f}, since perhaps none meets the limits"
            )
        members = questions.good_subset(belief, criterion, confidence)
        return self.names[sorted(members, key=lambda i: -self._standing[i])].tolist()

    def gap_intervals(
        self, level: float = 0.95, draws: int = 40_000, seed: int = 0
    ) -> pd.DataFrame:
        """Simultaneous credible intervals for every alternative's distance from the best.

        All k distances lie between lower and upper at once with posterior probability `level`,
        up to the sampling error of `draws` draws. The column gap is the posterior median.
        """
        level, draws = _checks.probability("level", level), _checks.whole("draws", draws, 100)
        self._require_one_objective()
        if self._setting.constraints is not None:
            raise ValueError("gap_intervals takes no account of constraints; fit without them")
        columns = gap_intervals(self._objective, level, draws, generator(seed))
        return pd.DataFrame(np.transpose(columns), self.names, ["gap", "lower", "upper"])

    @overload
    def pcs(self, of: None = None, method: str = "exact") -> pd.Series: ...
    @overload
    def pcs(self, of: Hashable, method: str = "exact") -> float: ...
    def pcs(self, of: Hashable = None, method: str = "exact") -> pd.Series | float:
        """The posterior probability of being the best. Tied point masses share it equally."""
        values: Any = self.pgs(0.0, of, method)
        return values.rename("pcs") if of is None else values

    def pgs_mc(self, delta: float | str, draws: int = 100_000, seed: int = 0) -> pd.DataFrame:
        """Every PGS by posterior simulation, in bounded memory: columns estimate and stderr.

        An estimate of 0 or 1 gets the standard error of one draw the other way, not zero. A
        `SampledPosterior` uses the draws that it holds.
        """
        draws, seed = _checks.whole("draws", draws, 2), _checks.whole("seed", seed, 0)
        estimate, stderr = questions.pgs_mc(*self._of_each(delta), draws, seed)
        return pd.DataFrame({"estimate": estimate, "stderr": stderr}, self.names)

    @overload
    def eoc(self, of: None = None) -> pd.Series: ...
    @overload
    def eoc(self, of: Hashable) -> float: ...
    def eoc(self, of: Hashable = None) -> pd.Series | float:
        """The expected opportunity cost, E|best mean − W_i|; infinite if any df is 1.

        With constraints the best is that of the alternatives that meet them with the tolerance to
        spare, and to break one costs the whole range of the means. It is then counted on draws.
        """
        self._require_one_objective()
        values = questions.eoc(self._belief, self._criterion(0.0))
        return self._one_or_all(values[self._indices(of)], of, "eoc")


def generator(seed: int) -> np.random.Generator:
    return np.random.default_rng(_checks.whole("seed", seed, 0))


def _checked(estimate: Estimate, tolerance: float) -> Estimate:
    if np.isnan(estimate.value).any():
        raise FloatingPointError("the PGS overflowed float64; rescale the outputs and delta")
    if (error := np.max(estimate.error)) > tolerance:
        _checks.warn(
            f"the numerical error is {error:.1e}, above the tolerance, with all points used"
        )
    return estimate
