"""What the classical procedures share."""

import abc
import dataclasses
import functools
import math
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from bayesrs import _checks, _fields
from bayesrs.criteria.best import mth_best
from bayesrs.data.moments import Moments
from bayesrs.models.bound import BoundModel
from bayesrs.models.correlated.differences import pair_scales
from bayesrs.models.correlated.moments import PairedMoments
from bayesrs.models.independent.priors import KnownVariance
from bayesrs.numerics import ties
from bayesrs.numerics.pytree import replaced
from bayesrs.procedures.budget import budget_or_default
from bayesrs.procedures.classical.constants import checked_ratio, checked_risk
from bayesrs.procedures.entries import Entries
from bayesrs.procedures.outcome import Outcome
from bayesrs.procedures.protocol import Choice, Procedure
from bayesrs.procedures.setting import Setting

PGS, PCS_IN_ZONE, PCS, HEURISTIC = "PGS", "PCS in the preference zone", "PCS", "heuristic"
ASYMPTOTIC_PGS = "asymptotic PGS"
ASYMPTOTIC_PCS = "asymptotic PCS"
CONJECTURED_PCS = "conjectured PCS"
PCS_FOR_RATIO = "PCS for the ratio theta"

_ZONE = "if the best alternative leads all others by at least {delta:g}, "
_NO_MORE = ". Nothing is proved for a smaller lead"
_GOOD = "select within {delta:g} of {best} with probability"
_BEST = "select the best with probability"
_IN_THE_LIMIT = " {confidence:g} only in the limit of small delta"
_CLAIMS = {
    PGS: "whatever the means, it is proved to " + _GOOD + " at least {confidence:g}",
    PCS_IN_ZONE: _ZONE + "it is proved to " + _BEST + " at least {confidence:g}",
    PCS: "whatever the means, it is proved to " + _BEST + " at least {confidence:g}",
    ASYMPTOTIC_PGS: "it is proved to " + _GOOD + _IN_THE_LIMIT,
    ASYMPTOTIC_PCS: _ZONE + "it is proved to " + _BEST + _IN_THE_LIMIT,
    CONJECTURED_PCS: _ZONE + "it is conjectured, not proved, to " + _BEST + _IN_THE_LIMIT,
}


class State(NamedTuple):
    moments: Moments
    alive: Array
    priority: Array
    own: Any
    """What a family of procedures adds."""
    pairs: Any = None
    """`PairedMoments`, if it needs the variances of differences."""


class Frequentist(Procedure):
    """A procedure that selects the best sample mean among those it has not dropped."""

    traced = ("n0", "size", "budget")
    allows_crn: ClassVar[bool] = False
    _pairs_over = ""
    """Whether it keeps `State.pairs`, and if so over the "first stage" or over "all" rounds."""

    def __post_init__(self) -> None:
        if isinstance(self.delta, str) and "%" in self.delta:
            raise ValueError(
                f"{type(self).__name__} takes no relative delta; use Bayesian or Guaranteed"
            )
        self._set(delta=_checks.delta(self.delta))
        super().__post_init__()

    @property
    def _known(self) -> Any:
        return getattr(self, "variance", None)

    proved: Any = PGS
    """The kind of guarantee that has been proved for the procedure."""

    @property
    def ending(self) -> str:  # type: ignore[override]
        return "finished" if self.proved == HEURISTIC else "confident"

    @property
    def _assumptions(self) -> Any:
        if self._known is not None:
            return "independent normal replications with the given variances"
        return f"{'jointly' if self.allows_crn else 'independent'} normal replications"

    def _claim(self, outcome: Outcome) -> str:
        best = mth_best(outcome.top)
        claim = _CLAIMS[self.proved].format(delta=self.delta, confidence=self.confidence, best=best)
        no_more = _NO_MORE * claim.startswith("if")
        return f"{claim}. This assumes {self._assumptions}{no_more}"

    def guarantee(self, outcome: Outcome) -> str:
        selected = f"{type(self).__name__} selected {outcome.name}"
        if self.proved == HEURISTIC:
            return f"No guarantee: {selected}, but it is a heuristic that proves no confidence."
        if outcome.is_doubted:
            return (
                f"{selected}, but nothing can be called proved. A proof assumes "
                f"{self._assumptions}."
            )
        return f"{selected}. Over repeated runs, {self._claim(outcome)}."

    def bind(self, setting: Setting) -> Self:
        if hasattr(self, "confidence"):
            checked_risk(setting.k, self.confidence)
        if setting.crn and not (self.allows_crn and self._known is None):
            raise ValueError(
                f"{type(self).__name__}'s guarantee is for independent replications; pass "
                "crn=False, or use KN without variance=, ClarkYang, NelsonMatejcik or Bootstrap"
            )
        bound = replaced(self, round_cost=float(setting.round_cost))
        if self._known is not None:
            variance = _checks.positive_each("variance", self._known, setting.names)
            bound = replaced(bound, variance=variance)
        bound = replaced(bound, **bound._constants(setting))
        own_absorb = type(self).absorb is not Frequentist.absorb
        return replaced(bound, separable=not (own_absorb or bound._pairs_over))

    @abc.abstractmethod
    def _constants(self, setting: Setting) -> dict[str, Any]:
        """Attributes to add once k is known."""

    if TYPE_CHECKING:
        # For the attributes that `_constants` adds.
        def __getattr__(self, name: str) -> Any: ...

    def model(self, setting: Setting) -> BoundModel:
        if self._known is None:
            return super().model(setting)
        return KnownVariance(self._known).bind(setting)

    def first_stage(self, k: int) -> int:
        return k * max(getattr(self, "n0", 1), 1)

    def _limit_for_ties(self, k: int, budget: int | None) -> int | None:
        each = math.ceil(self.round_cost)
        return budget_or_default(each, self.first_stage(k) // k * each, 0.0, budget)

    def _own_start(self, k: int, key: Array) -> Any:
        return ()

    def start(self, k: int, key: Array) -> State:
        own = self._own_start(k, key)
        pairs = PairedMoments.empty(k, 1) if self._pairs_over else None
        return State(Moments.empty(k), jnp.ones(k, bool), ties.random_priority(k, key), own, pairs)

    def absorb(self, state: State, values: Array, sampled: Array) -> State:
        if (pairs := state.pairs) is not None:
            # Survivors have been in every round, and the entries of the others are never read.
            added = functools.partial(pairs.add, values, jnp.ones_like(sampled))
            is_first = (pairs.counts[0] < self.n0) & sampled.all()
            always = self._pairs_over == "all"
            pairs = added() if always else lax.cond(is_first, added, lambda: pairs)
        return state._replace(moments=state.moments.add(values, sampled), pairs=pairs)

    def absorb_each(self, state: State, entries: Entries) -> State:
        return state._replace(moments=entries.added_to(state.moments)[0])

    def _scores(self, state: State) -> Array:
        return state.moments.mean

    def choose(self, state: State) -> Choice:
        return Choice(
            ties.argmax(jnp.where(state.alive, self._scores(state), -jnp.inf), state.priority)
        )


@dataclasses.dataclass(frozen=True)
class Classical(Frequentist):
    """One that aims to be within δ of the best mean."""

    delta: float
    confidence: float = _fields.probability(0.95)

    takes_zero_delta: ClassVar[bool] = False
    _instead: ClassVar[str] = ""
    """If it needs a known variance, the procedure to use without one."""

    def __post_init__(self) -> None:
        if not (self.takes_zero_delta or isinstance(self.delta, str)):
            _checks.positive("delta", self.delta)
        super().__post_init__()
        if self._known is not None:
            self._set(variance=KnownVariance(self._known).variance)
        elif self._instead:
            name = type(self).__name__
            raise ValueError(f"{name} needs the variance; if it is unknown use {self._instead}")

    def limit(self, k: int, budget: float | None) -> float | None:
        return budget if self.delta else self._limit_for_ties(k, budget)


@dataclasses.dataclass(frozen=True)
class UnknownVariances(Classical):
    """Its first `n0` replications of each alternative give the first estimates of them."""

    n0: int = _fields.whole(10, least=2)


@dataclasses.dataclass(frozen=True)
class Bounded(Classical):
    """For outputs of any law within `bounds`."""

    bounds: tuple[float, float] = _fields.by(_checks.bounds, (0.0, 1.0))

    allows_crn = any_law = True

    @property
    def _width(self) -> float:
        return self.bounds[1] - self.bounds[0]

    @property
    def _assumptions(self) -> str:
        return "outputs between {:g} and {:g}".format(*self.bounds)

    def objection(self, output: float) -> str | None:
        within = self.bounds[0] <= output <= self.bounds[1]
        return None if within else f"{type(self).__name__} needs {self._assumptions}"


@dataclasses.dataclass(frozen=True)
class ByRatio(Frequentist):
    """One whose zone is a ratio θ of something other than the means. δ is only for reporting."""

    theta: float = _fields.by(checked_ratio)
    confidence: float = _fields.probability(0.95)
    delta: float = 0.0

    proved = PCS_FOR_RATIO


@dataclasses.dataclass(frozen=True)
class FixedBudget(Frequentist):
    """One that is given its replications, and no confidence. δ is only for reporting."""

    budget: int = _fields.whole(_fields.REQUIRED, least=1)
    delta: float = dataclasses.field(default=0.0, kw_only=True)

    allows_crn = any_law = True

    proved = HEURISTIC

    def bind(self, setting: Setting) -> Self:
        if setting.costs is not None:
            raise ValueError(
                f"{type(self).__name__}'s budget counts replications, so it takes no costs; "
                "Bayesian with stopping=Budget(n) does"
            )
        return super().bind(setting)

    def limit(self, k: int, budget: float | None) -> float | None:
        return min(self.budget, budget or self.budget)


def at_least(size: ArrayLike, least: ArrayLike = 1) -> Array:
    """max(least, ⌈size⌉), with no replication added by a rounding error."""
    return jnp.maximum(jnp.ceil(jnp.minimum(size, 1e15) * (1 - 1e-14)).astype(jnp.int64), least)


def pair_variances(first: PairedMoments) -> Array:
    """S_ij², the variance of every difference."""
    return pair_scales(first.scatters[0]) ** 2 / (first.counts[0] - 1)
