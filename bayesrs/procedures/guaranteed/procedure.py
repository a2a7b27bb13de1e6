"""`Guaranteed`: its arguments, and what it claims."""

import dataclasses
from collections.abc import Mapping

from jax import Array

from bayesrs import _checks, _fields
from bayesrs.criteria.best import Best
from bayesrs.criteria.bound import BoundCriterion
from bayesrs.criteria.delta import BoundDelta, DeltaArgument, DeltaLike, stored_delta
from bayesrs.evidence.law import NORMAL, Bounds, BoundsArgument
from bayesrs.evidence.proof import bounds_by_column, lacks_bounds
from bayesrs.evidence.simultaneous import Simultaneous
from bayesrs.evidence.wording import assumptions_in_words, in_sentences, rounded_up
from bayesrs.procedures.budget import BudgetTerms, budget_or_default
from bayesrs.procedures.entries import Entries
from bayesrs.procedures.guaranteed.bundled import Bundled
from bayesrs.procedures.guaranteed.comparisons import ByComparisons
from bayesrs.procedures.guaranteed.prover import Prover, ProverOptions
from bayesrs.procedures.guaranteed.ranking import ByRanking
from bayesrs.procedures.outcome import Outcome, proved_claim
from bayesrs.procedures.protocol import Choice, Procedure, ProcedureSettings, State, criterion_of
from bayesrs.procedures.setting import Setting


def _checked_bounds(value: object) -> BoundsArgument:
    if isinstance(value, Mapping):
        return {response: _checks.bounds(bounds) for response, bounds in value.items()}
    return _checks.bounds(value)


def _checked_tuning(name: str, value: object) -> DeltaArgument | None:
    if value is None or (isinstance(value, str) and value == "delta"):
        return value
    try:
        return stored_delta(value)
    except (TypeError, ValueError):
        raise ValueError(f'{name} must be "delta", None or a δ, not {value!r}') from None


@dataclasses.dataclass(frozen=True)
class Guaranteed(ProcedureSettings):
    """Sample until Bayes factors prove that one alternative is within δ of the best.

    Whatever the means and variances, the selection is good with probability at least `confidence`.
    That survives replications that it did not ask for, and resuming. A run that ends at its budget
    reports the gap that it has proved. The outputs must be normal, or all 0 or 1, or within
    `bounds`. If they look skewed it waits longer; its confidence is then measured, not proved.

    Args:
        delta: As for `Bayesian`, and likewise `top`.
        confidence: The probability of good selection to prove.
        n0: Replications of every alternative before the first look. Without `bounds`, one whose
            outputs are mostly one value goes on to 100, or to ten other values.
        batch: Replications in all between later looks, rounded up to whole rounds with common
            random numbers or up to 6 alternatives. "auto" adds up to 0.4% a look.
        bounds: (low, high), which no output can lie outside. The proof then holds for outputs of
            any law, at more replications; an output outside them is an error. Several objectives
            take a dict by response. A `Quantile` needs none, and a `TailMean` needs them.
        guarded: Whether to wait longer for outputs that look skewed, or have shown a rare event.
        tuned_to: The δ that the evidence for a ranking of normal means is sharpest for: "delta", a
            number, or None for none in particular, as with a δ that is zero or relative. It changes
            the cost and not the confidence. A run that is tightened, or that goes on from
            another's data, takes "delta" to mean the δ that came first.

    Example:
        >>> import bayesrs as brs
        >>> result = brs.select(lambda mean, rng: rng.normal(mean), [0, 1, 3], brs.Guaranteed(0.5))
        >>> result.selected, result.guaranteed_gap < 0.5
        (3, True)
    """

    delta: DeltaArgument = _fields.by(stored_delta)
    confidence: float = _fields.probability(0.95)
    n0: int = _fields.whole(5, least=2)
    batch: int | str = _fields.by(_checks.batch, "auto")
    _: dataclasses.KW_ONLY
    bounds: BoundsArgument = _fields.by(_checked_bounds, None)
    top: int = _fields.whole(1, least=1)
    guarded: bool = _fields.checked(_checks.flag, True)
    tuned_to: DeltaArgument | None = _fields.checked(_checked_tuning, "delta")

    takes_any_data = True
    takes_constraints = True
    takes_criteria = True
    keeps_proof = True

    def bind(self, setting: Setting) -> "BoundGuaranteed":
        criterion = criterion_of(self, setting)
        bounds = bounds_by_column(criterion, setting, self.bounds)
        fault = lacks_bounds(setting, bounds)
        if fault:
            raise ValueError(fault)
        has_bounds = bounds[0] is not None
        options = ProverOptions(
            risk=1 - self.confidence,
            bounds=bounds,
            guarded=self.guarded,
            tuned_to=None if has_bounds else self._delta_to_tune_to(setting),
            n0=max(self.n0, setting.fewest_for_tails),
            batch=self.batch if isinstance(self.batch, int) else 0,
        )
        prover = _cheapest_prover(criterion, setting, options)
        return BoundGuaranteed(
            delta=criterion.delta,
            confidence=self.confidence,
            n0=options.n0,
            prover=prover,
            bounds=bounds,
            round_cost=setting.round_cost,
            budget_terms=BudgetTerms.of(criterion, setting),
            any_law=has_bounds,
            pairs_rounds=prover.pairs_rounds,
            separable=prover.separable,
            allows_for_rare_events=self.guarded,
        )

    def _delta_to_tune_to(self, setting: Setting) -> float | None:
        """Return the δ to tune the evidence to. Only one number serves for that."""
        delta: DeltaLike | None = self.tuned_to
        if delta == "delta":
            delta = self.delta if setting.first_delta is None else setting.first_delta
        return delta if isinstance(delta, float) else None


def _cheapest_prover(criterion: BoundCriterion, setting: Setting, options: ProverOptions) -> Prover:
    if isinstance(criterion, Best):
        if setting.is_of_means:
            return ByRanking.of(criterion, setting, options)
        if Bundled.is_cheaper(setting):
            return Bundled.of(criterion, setting, options)
    return ByComparisons.of(criterion, setting, options)


@dataclasses.dataclass(frozen=True, eq=False)
class BoundGuaranteed(Procedure[State]):
    """`Guaranteed` as it runs on one problem. The `prover` does the work.

    Attributes:
        bounds: For each response, the bounds of its outputs, or None.
        allows_for_rare_events: The user's `guarded`: whether to allow for skew and rare events.
    """

    delta: BoundDelta
    confidence: float
    n0: int
    prover: Prover[State]
    bounds: list[Bounds | None]
    round_cost: float
    budget_terms: BudgetTerms
    any_law: bool = False
    pairs_rounds: bool = False
    separable: bool = False
    allows_for_rare_events: bool = False

    quantity = "gap"
    takes_any_data = True
    keeps_proof = True
    _host_only = ("n0", "bounds", "round_cost", "budget_terms")

    def first_stage(self, k: int) -> int:
        return self.n0 * k

    def limit(self, k: int, budget: float | None) -> float | None:
        terms = self.budget_terms
        first_stage_cost = self.n0 * self.round_cost
        return budget_or_default(terms.round_cost, first_stage_cost, terms.margin, budget)

    def objection(self, output: float) -> str | None:
        low, high = self.bounds[0] or NORMAL
        return None if low <= output <= high else f"the bounds are {low:g} and {high:g}"

    def stalled(self) -> str:
        of_objective, *of_others = self.bounds
        if of_objective is None or any(of_others):
            return "an output lies outside its bounds"
        low, high = of_objective
        return f"an output lies outside the bounds, {low:g} and {high:g}"

    def start(self, k: int, key: Array) -> State:
        return self.prover.start(k, key)

    def absorb(self, state: State, values: Array, sampled: Array) -> State:
        return self.prover.absorb(state, values, sampled)

    def absorb_each(self, state: State, entries: Entries) -> State:
        return self.prover.absorb_each(state, entries)

    def review(self, state: State) -> tuple[State, Array]:
        return self.prover.review(state)

    def request(self, state: State, room: Array) -> Array:
        return self.prover.request(state)

    def choose(self, state: State) -> Choice:
        return self.prover.choose(state)

    def proof(self, state: State, setting: Setting, choice: Choice) -> Simultaneous:
        assumptions = assumptions_in_words(
            self.prover.laws(state), self.bounds, setting, guarded=self.allows_for_rare_events
        )
        return self.prover.proof(
            state, choice, setting=setting, risk=1 - self.confidence, assumptions=assumptions
        )

    def guarantee(self, outcome: Outcome) -> str:
        assert outcome.proof is not None
        gap = self.delta if outcome.finished else rounded_up(outcome.value)
        return in_sentences(proved_claim(outcome, gap, self.confidence, outcome.proof.assumptions))
