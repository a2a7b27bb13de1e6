"""The Bayesian procedure: a prior, an allocation rule and a stopping rule."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple, Self, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from bayesrs import _checks, _fields
from bayesrs.criteria.criterion import Criterion
from bayesrs.criteria.delta import Relative, allowance, stored_delta
from bayesrs.evidence.wording import in_sentences
from bayesrs.models import rare_events
from bayesrs.models.binding import bound_model, checked_prior, is_over_factors
from bayesrs.models.model import FullModel, Look, Model
from bayesrs.models.probability import certified
from bayesrs.models.scenarios import of_designs
from bayesrs.models.watch import Watched, Watcher
from bayesrs.numerics import ties
from bayesrs.procedures.allocation import rule as allocation_rule
from bayesrs.procedures.allocation.paired import OpenRounds, PairedRule, paired_form
from bayesrs.procedures.allocation.rule import AllocationRule
from bayesrs.procedures.entries import Entries
from bayesrs.procedures.named_rules import (
    ALLOCATION_RULES,
    STOPPING_RULES,
    SURFACE_RULES,
    require_suited,
    rule_of,
)
from bayesrs.procedures.protocol import Choice, Outcome, Patience, Procedure
from bayesrs.procedures.setting import Setting
from bayesrs.procedures.situation import Situation
from bayesrs.procedures.stopping import rule as stopping_rule
from bayesrs.procedures.stopping.rule import StoppingRule

# Nearer to 1 than this, the PGS's own error could keep a run from ever ending.
_HIGHEST_CONFIDENCE, _HIGHEST_FOR_EVENTS = 1 - 1e-8, 0.9999
_USUAL_N0, _USUAL_BATCH = 10, 1
_AUTO_DIVISOR = 32
# Among fewer alternatives, whole rounds cost little more, and keep all of the pairing.
_FEWEST_TO_SIT_OUT = 10
# A look at a surface is dear, so each adds this share to the replications, or at least so many.
_SURFACE_GROWTH, _LEAST_SURFACE_BATCH = 0.08, 12
# Likewise with several objectives, tails or scenarios, where every look counts draws.
_GROWTH_FOR_DRAWS = 0.02


def _first_count(value: Any) -> int | str:
    return value if isinstance(value, str) and value == "auto" else _checks.whole("n0", value, 0)


def _with_control(start: Any, setting: Setting) -> Any:
    """Only a design that has been run can be kept."""
    is_control = np.arange(len(setting.designs)) == setting.criterion._control
    return np.where(is_control.repeat(start.size // is_control.size), start.max(), start)


class _State(NamedTuple):
    statistics: Any
    majority: rare_events.Majority
    look: Array
    key: Array
    priority: Array
    kept: tuple[Look, Criterion] | None
    """The model's last look, and the criterion for it, if those are costly to make."""
    watched: Watched | None = None
    """What the outputs have shown, if the stopping rule watches them for rare events."""
    wanted: Array | None = None
    """The replications that such a rule wants before it lets the run stop."""
    is_cut: Array | None = None


@dataclasses.dataclass(frozen=True)
class Bayesian(Procedure):
    """Sample by an allocation rule until a stopping rule on the posterior is met.

    Args:
        delta: The largest acceptable shortfall from the best, in the output's units; or a share
            of the best mean's size, such as "2%". Several objectives take a dict by response.
        confidence: The posterior PGS to reach.
        allocation: "equal", "ocba", "ocba-exact", "ocba-ratio", "ocba-m", "vip", "vip-01", "kg",
            "thompson", "ttts", "ttei", "eb-tc", "bold", "mcei", "gcei" or "aoap"; a rule from
            `bayesrs.allocation`; or your own. None is "ocba". `GaussianProcess` has
            "contenders" (its default), "ckg" and "cei" besides. Other priors with common random
            numbers take "equal" (complete vectors) or "vip" (subsets). None is then "equal", except
            that among ten or more alternatives with several responses, hopeless ones sit out.
        stopping: "cautious", "exact", "slepian", "bonferroni", "welch" or "mc"; a rule from
            `bayesrs.stopping`, such as `EOC(threshold)` or `Budget(n)`; or your own. None is
            "cautious", or "exact" if you give a prior.
        prior: `GaussianProcess` for a grid, `NormalGamma`, `KnownVariance`, `LearnedPrior` or
            `Beta`; with common random numbers, `NormalWishart`, `KnownCovariance` or `Beta`.
            None is the reference prior, or `Beta()` for as long as every output is 0 or 1; a
            `Model` is your own. With constraints, `NormalWishart` and `KnownCovariance` are over an
            alternative's responses, `GaussianProcess` serves each response, any other prior is the
            objective's, and a dict gives one for each response that it names.
        n0: Replications of every alternative before the first look; None is 10. One whose outputs
            are mostly one value goes on to 100, or to ten other values, unless its variance is
            known. Under `GaussianProcess` None is "auto", a few designs spread over the grid.
        batch: Replications in all between later looks; None is 1. With common random numbers it
            is rounded up to whole vectors. "auto" is √(k × replications so far)/32, which takes
            about as few replications as 1 and, from 100 alternatives or so, far less time. Under
            `GaussianProcess` None is "auto", which adds 8% at each look. With several objectives,
            tails or scenarios a look adds at least 2%.
        top: How many alternatives to select, each within δ of the m-th best of all.
    """

    delta: Any = _fields.by(stored_delta)
    confidence: float = _fields.probability(0.95)
    allocation: str | AllocationRule | Callable[[Situation], Any] | None = None
    stopping: str | StoppingRule | Callable[[Situation], Any] | None = None
    prior: Model | Mapping[str, Model] | None = None
    n0: Any = _fields.by(_first_count, None)
    batch: Any = _fields.by(_checks.batch, None)
    _: dataclasses.KW_ONLY
    top: int = _fields.whole(1, least=1)

    traced = ("n0", "batch", "_patience")
    takes_any_data = takes_constraints = takes_criteria = True

    if TYPE_CHECKING:
        # What `bind` adds.
        _cost: Any = dataclasses.field(init=False)
        _round_cost: float = dataclasses.field(init=False)
        _criterion: Criterion = dataclasses.field(init=False)
        _patience: Any = dataclasses.field(init=False)
        _width: tuple[int, ...] = dataclasses.field(init=False)
        _across: Any = dataclasses.field(init=False)
        _is_dear: bool = dataclasses.field(init=False)
        _watcher: Watcher | None = dataclasses.field(init=False)

    def __post_init__(self) -> None:
        over_factors = is_over_factors(self.prior)
        if self.n0 is None:
            self._set(n0="auto" if over_factors else _USUAL_N0)
        if self.batch is None:
            self._set(batch="auto" if over_factors else _USUAL_BATCH)
        super().__post_init__()
        if self.n0 == "auto" and not over_factors:
            raise TypeError('n0 must be a number; only GaussianProcess takes "auto"')
        if over_factors and self.n0 in (0, 1):
            raise ValueError("under GaussianProcess leave n0 out, or give at least 2")
        if self.confidence > _HIGHEST_CONFIDENCE:
            raise ValueError("confidence must be at most 1 - 1e-8, the accuracy of the PGS")
        if self.prior is None and self.n0 < 2:
            raise ValueError(
                f"n0 must be at least 2 under the reference prior, got {self.n0}; one "
                "observation says nothing of the variance. Raise n0 or give a prior"
            )
        _ = self._allocation, self._stopping
        for prior in self.prior.values() if isinstance(self.prior, Mapping) else [self.prior]:
            checked_prior(prior)

    @property
    def _allocation(self) -> AllocationRule:
        usual: Any = "contenders" if is_over_factors(self.prior) else "ocba"
        usual = self._stopping._allocation or usual
        given = usual if self.allocation is None else self.allocation
        named = ALLOCATION_RULES | SURFACE_RULES
        return rule_of("allocation", given, named, AllocationRule, allocation_rule.FunctionRule)

    @property
    def _stopping(self) -> StoppingRule:
        usual = "cautious" if self.prior is None else "exact"
        given = usual if self.stopping is None else self.stopping
        return rule_of("stopping", given, STOPPING_RULES, StoppingRule, stopping_rule.FunctionRule)

    @property
    def _prior(self) -> FullModel:
        """Once it is bound."""
        return cast(FullModel, self.prior)

    @property
    def quantity(self) -> str:  # type: ignore[override]
        return self._stopping.quantity

    def bind(self, setting: Setting) -> Self:
        criterion, prior = setting.asked_of(self), bound_model(self.prior, setting)
        allocation = self._allocation
        if self.allocation is None and setting.k >= _FEWEST_TO_SIT_OUT and not setting.scenarios:
            prior = prior.with_partial_rounds()
        if prior.takes_partial_rounds:
            allocation = OpenRounds()
        elif prior.paired:
            allocation = paired_form(None if self.allocation is None else allocation)
        elif isinstance(allocation, PairedRule):
            instead = "leave out GaussianProcess" if prior.over_factors else "pass crn=True"
            raise ValueError(f"allocation {allocation} is for common random numbers; {instead}")
        if allocation.needs_covariance and not prior.over_factors:
            raise ValueError(f"allocation {allocation} needs prior=GaussianProcess()")
        self._stopping._require(criterion)
        stopping = self._stopping._bound(setting, prior)
        require_suited(allocation, criterion, setting, prior.paired)
        is_plain = criterion._is_plain and criterion.top == 1 and setting.is_of_means
        if not is_plain and self.confidence > _HIGHEST_FOR_EVENTS:
            raise ValueError(
                "with any goal but the one best mean and a fixed delta, confidence must be at "
                "most 0.9999"
            )
        kind = prior.belief_kind(allocation.most_subsets(setting.k))
        if refusal := kind.refusals.get(self._stopping.needs_of_belief):
            raise ValueError(refusal)
        fewest, n0 = prior.fewest_replications(), self.n0
        if n0 == "auto":
            n0 = cast(Any, prior).start
        elif n0 < fewest.max():
            raise ValueError(
                f"n0 must be at least {fewest.max()} under the prior of alternative "
                f"{_checks.plain(setting.names[fewest.argmax()])!r}, got {self.n0}"
            )
        has_usual_rules = self.allocation is None and self.stopping in (None, "cautious", "exact")
        return self._with(
            delta=criterion.delta,
            prior=prior,
            n0=_with_control(n0, setting)
            if self.n0 == "auto"
            else max(n0, setting.fewest_for_tails),
            _criterion=criterion,
            allocation=allocation.bind(setting),
            stopping=stopping,
            separable=prior.separable and type(self).absorb is Bayesian.absorb,
            batch=None if self.batch == "auto" else self.batch,
            _cost=None if setting.costs is None else setting.unit_costs,
            _round_cost=float(setting.round_cost),
            _patience=Patience.of(criterion, setting),
            _width=np.shape(setting.signs),
            _across=setting.across,
            _is_dear=criterion._objectives > 1 or not setting.is_of_means,
            # Other rules may use the look's number, or the random key that follows from it.
            forgets_looks=has_usual_rules and not prior.over_factors,
            allows_for_rare_events=stopping.watches_outputs,
            _watcher=Watcher.of(setting, prior.paired) if stopping.watches_outputs else None,
        )

    def model(self, setting: Setting) -> FullModel:
        return self._prior

    def objection(self, output: float) -> str | None:
        return self._prior.objection(output)

    def first_stage(self, k: int) -> int:
        return int(np.broadcast_to(self.n0, k).sum())

    def first_counts(self, k: int) -> Any:
        return self.n0

    def limit(self, k: int, budget: int | None) -> int | None:
        each: Any = k if self._cost is None else self._round_cost
        first = -(-self.first_stage(k) // k) * each
        margin, patience = self._patience
        limit = self._stopping.limit(patience, first, margin, budget)
        if limit is None and self._allocation.needs_budget:
            raise ValueError(
                f"{type(self._allocation).__name__} can starve an alternative, so the run might "
                'never end; use stopping=Budget(n, select="mean"), or give a budget'
            )
        return limit

    def start(self, k: int, key: Array) -> _State:
        statistics, kept = self._prior.empty(k, self._allocation.most_subsets(k)), None
        if self._prior.costly:
            kept = jax.tree.map(jnp.zeros_like, jax.eval_shape(self._look, statistics))
        majority, priority = (
            rare_events.Majority.empty((k, *self._width)),
            ties.random_priority(k, key),
        )
        state = _State(statistics, majority, jnp.int64(0), key, priority, kept)
        if self._watcher is None:
            return state
        return state._replace(watched=self._watcher.start(k), wanted=jnp.zeros(k, jnp.int64))

    def absorb(self, state: _State, values: Array, sampled: Array) -> _State:
        return state._replace(
            statistics=self._prior.absorb(state.statistics, values, sampled),
            majority=state.majority.add(values, sampled[:, None] if self._width else sampled),
            watched=state.watched and state.watched.add(values, sampled),
        )

    def absorb_each(self, state: _State, entries: Entries) -> _State:
        if state.watched is None:
            statistics, majority = entries.added_to(state.statistics, state.majority)
            return state._replace(statistics=statistics, majority=majority)
        statistics, majority, outputs = entries.added_to(
            state.statistics, state.majority, state.watched.outputs
        )
        return state._replace(statistics=statistics, majority=majority, watched=Watched(outputs))

    def _batch_after(self, n: Array) -> Array:
        """A look costs O(k), so "auto" keeps its cost for each replication from growing with k."""
        batch: Any = self.batch
        if batch is None and self._prior.over_factors:
            batch = jnp.maximum(_SURFACE_GROWTH * n.sum(), _LEAST_SURFACE_BATCH)
        elif batch is None:
            batch = jnp.maximum(jnp.sqrt(n.size * n.sum()) // _AUTO_DIVISOR, 1)
        least = _GROWTH_FOR_DRAWS * n.sum() if self._is_dear else 0
        return jnp.maximum(batch, least).astype(jnp.int64)

    def _owed(self, state: _State) -> Array:
        """What must be run before the rules are asked."""
        n, prior = state.statistics.n, self._prior
        first = jnp.maximum(self.n0 - n, 0)
        if prior.knows_spread:
            return first
        rare = prior.owed(state.statistics, state.majority.lead, self._criterion)
        rare = rare.max(axis=1) if self._width else rare
        return jnp.where(first.any(), first, rare)

    def review(self, state: _State) -> tuple[_State, Array]:
        started = ~self._owed(state).any()
        state = state._replace(look=state.look + started)
        if self._prior.costly:
            state = state._replace(kept=self._look(state.statistics))
        finished = lax.cond(
            started,
            lambda: stopping_rule.verdict_of(self._stopping, self._situation(state, 0)),
            lambda: np.False_,
        )
        if self._watcher is None:
            return state, finished
        nothing = jnp.zeros_like(state.statistics.n)
        wanted = lax.cond(finished, lambda: self._still_wanted(state), lambda: nothing)
        return state._replace(wanted=wanted), finished & ~wanted.any()

    def _still_wanted(self, state: _State) -> Array:
        """What the stopping rule wants run, although the PGS is high enough."""
        assert self._watcher is not None
        assert state.watched is not None
        watch = self._watcher.watch(state.watched)
        wanted = self._stopping.still_wanted(self._situation(state, 0)._replace(watch=watch))
        return wanted.repeat(state.statistics.n.size // wanted.size)

    def request(self, state: _State, room: Array) -> Array:
        owed = self._owed(state)
        if state.wanted is not None:
            owed = jnp.maximum(owed, state.wanted)
        situation = self._situation(state, 1)
        situation = situation._replace(batch=jnp.minimum(situation.batch, room))
        rule = (
            self._allocation.at_once() if self.batch is None or self._is_dear else self._allocation
        )
        if self._prior.takes_partial_rounds:
            # Those in doubt take part in any rounds that are owed, to stay paired.
            counts = allocation_rule.counts_from(rule, situation)
            return jnp.where(owed.any(), owed.max() * (owed + counts > 0), counts)
        if self._prior.paired:
            owed = jnp.full_like(owed, owed.max())
        return lax.cond(
            owed.any(),
            lambda: owed.astype(float),
            lambda: allocation_rule.counts_from(rule, situation).astype(float),
        )

    def cut_short(self, state: _State, is_cut: Array) -> _State:
        return state._replace(is_cut=is_cut)

    def choose(self, state: _State) -> Choice:
        return self._stopping.choose(self._situation(state, 0))

    def posterior_pgs(self, state: _State, choice: Choice) -> ArrayLike:
        if self.quantity == "pgs" and not self._width:
            return choice.value
        situation = self._situation(state, 0)
        event = situation._criterion._event(jnp.ravel(choice.alternative))
        return certified(situation.posterior, event, self.confidence)

    def _look(self, statistics: Any) -> tuple[Look, Criterion]:
        look = self._prior.look(statistics)
        return look, self._criterion._given(of_designs(look.posterior, self._across))

    def _situation(self, state: _State, purpose: int) -> Situation:
        """`purpose` is 0 for the stopping rule, which sees designs, and 1 for the allocation rule,
        which sees each design in each scenario. It keeps their random numbers apart."""
        look, criterion = state.kept or self._look(state.statistics)
        situation = Situation(
            **look._asdict(),
            n=state.statistics.n,
            delta=self.delta,
            confidence=self.confidence,
            batch=self._batch_after(state.statistics.n),
            look=state.look,
            key=jax.random.fold_in(state.key, 2 * state.look + purpose),
            priority=state.priority,
            cost=1.0 if self._cost is None else self._cost,
            places=jnp.arange(criterion.top),
            criterion=criterion,
            careful=False if state.is_cut is None else state.is_cut,
        )
        designs = situation if self._across is None else situation._of_designs(self._across)
        situation = situation if purpose else designs
        if not isinstance(self.delta, Relative):
            return situation
        size = allowance(self.delta, designs.loc[designs.leaders[-1]])
        return situation._replace(delta=size, relative=self.delta)

    def guarantee(self, outcome: Outcome) -> str:
        return in_sentences(
            [
                self._stopping.claim(outcome, self.delta, self.confidence),
                *outcome.meaning,
                f"this assumes {self._prior.assumptions()}",
                "it is not a frequentist guarantee for every instance",
            ]
        )
