"""Rules that stop when some alternative's PGS, or a stand-in for it, reaches the confidence."""

import dataclasses

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import xlogy
from jax.typing import ArrayLike

from bayesrs import _fields
from bayesrs.criteria.bound import BoundCriterion
from bayesrs.criteria.delta import BoundDelta
from bayesrs.evidence.wording import shown
from bayesrs.models.belief import DRAWS, PAIRWISE
from bayesrs.models.bound import BoundModel
from bayesrs.models.capabilities import NEGLIGIBLE, HasCompiledPairwise, HasPGSCeiling
from bayesrs.models.questions import pairwise_against, require_pairwise, share_good
from bayesrs.numerics import ties
from bayesrs.numerics.arrays import AnyArray
from bayesrs.procedures.budget import budget_or_default
from bayesrs.procedures.outcome import Outcome, pgs_claim
from bayesrs.procedures.protocol import Choice
from bayesrs.procedures.setting import Setting
from bayesrs.procedures.situation import Situation
from bayesrs.procedures.stopping.rule import StoppingRule
from bayesrs.procedures.stopping.search import best_choice, highest_value, pgs_ceilings

_BISECTIONS = 40


class _ConfidenceRule(StoppingRule):
    """This rule stops when the value of its best choice reaches the confidence."""

    def _best_choice(self, situation: Situation, reported: bool) -> Choice:
        """Return the choice with the highest value, which need be accurate only if `reported`."""
        return best_choice(situation, reported=reported)

    def finished(self, situation: Situation) -> Array:
        choice = self._best_choice(situation, reported=False)
        return jnp.greater_equal(choice.value, situation.confidence)

    def choose(self, situation: Situation) -> Choice:
        return self._best_choice(situation, reported=True)

    def claim(self, outcome: Outcome, delta: BoundDelta, confidence: float) -> str:
        verdict = "at least" if outcome.pgs >= confidence - 1e-9 else "SHORT OF"
        return f"{pgs_claim(outcome, delta)}, {verdict} the {confidence:g} asked for"

    def limit(
        self, round_cost: float, first_stage_cost: float, margin: float, budget: float | None
    ) -> float | None:
        return budget_or_default(round_cost, first_stage_cost, margin, budget)


@dataclasses.dataclass(frozen=True)
class Exact(_ConfidenceRule):
    """Stop as soon as any alternative's exact PGS reaches the confidence, and select it.

    The PGS of alternative i is the posterior probability P(μ_i > μ_j − δ for every other j).
    """

    suits_working_sets = True

    def finished(self, situation: Situation) -> Array:
        full_check = super().finished
        belief = situation.posterior
        criterion = situation.current_criterion
        may_reach: Array | bool = True
        if isinstance(belief, HasPGSCeiling) and criterion.is_plain and criterion.top == 1:
            may_reach = belief.may_reach(situation.delta, situation.confidence)
        if may_reach is True:
            return full_check(situation)
        return lax.cond(may_reach, lambda: full_check(situation), lambda: False)

    def is_met_by(self, choice: Choice, situation: Situation) -> bool:
        return bool(np.greater_equal(choice.value, situation.confidence))


class _Pairwise(_ConfidenceRule):
    """This rule goes by the pairwise method that its `quantity` names."""

    needs_of_belief = PAIRWISE

    def bind(self, setting: Setting, criterion: BoundCriterion, model: BoundModel) -> StoppingRule:
        require_pairwise(criterion, self.quantity)
        return self

    def _best_choice(self, situation: Situation, reported: bool) -> Choice:
        belief = situation.posterior
        criterion = situation.current_criterion
        floor = NEGLIGIBLE if reported else situation.confidence
        if self.quantity == "welch" and isinstance(belief, HasCompiledPairwise):
            ceilings = belief.welch_ceiling(situation.delta)
        else:
            ceilings = pgs_ceilings(situation)

        def value_of(index: Array) -> Array:
            return pairwise_against(belief, criterion, index, floor, self.quantity)

        def likeliest(allowed: AnyArray | bool) -> tuple[Array, Array]:
            return highest_value(situation, value_of, ceilings, allowed=allowed, reported=reported)

        return best_choice(situation, reported=reported, likeliest=likeliest)


@dataclasses.dataclass(frozen=True)
class Slepian(_Pairwise):
    """Stop when Π_j P(μ_i > μ_j − δ) reaches the confidence for some alternative i.

    The factors are exact, and their product is a lower bound on the PGS, so the run stops later.
    Under common random numbers Bonferroni's bound stands in wherever Slepian's conditions fail.
    """

    quantity = "slepian"


@dataclasses.dataclass(frozen=True)
class Bonferroni(_Pairwise):
    """Stop when 1 − Σ_j P(μ_i ≤ μ_j − δ) reaches the confidence for some alternative i.

    The terms are exact, and the result is a lower bound on the PGS that lies below Slepian's.
    """

    quantity = "bonferroni"


@dataclasses.dataclass(frozen=True)
class Welch(_Pairwise):
    """Stop on Slepian's product Π_j P(μ_i > μ_j − δ), with Welch's approximation in each factor.

    It is not a bound: the run can stop with the exact PGS below the confidence. The result's
    guarantee then says so.
    """

    quantity = "welch"

    def claim(self, outcome: Outcome, delta: BoundDelta, confidence: float) -> str:
        exact_claim = super().claim(outcome, delta, confidence)
        return (
            f"The Welch approximation, which is not a bound, reached {shown(outcome.value)}; "
            f"computed exactly, {exact_claim}"
        )


@dataclasses.dataclass(frozen=True)
class MonteCarlo(_ConfidenceRule):
    """Stop when a lower confidence limit on a simulated PGS reaches the confidence.

    Look t may overstate each of the k alternatives with probability risk/(k t (t + 1)), which
    sums to `risk` over a run of any length.

    Args:
        draws: Posterior draws per look. More are taken if the confidence is too near 1 for these.
        risk: The probability that simulation error ever stops a run below the confidence.
    """

    draws: int = _fields.whole(10_000, least=1)
    risk: float = _fields.probability(0.001)

    quantity = "mc_lower"
    needs_of_belief = DRAWS
    traced = ("draws",)

    def bind(self, setting: Setting, criterion: BoundCriterion, model: BoundModel) -> StoppingRule:
        require_pairwise(criterion, "mc")
        return self

    def finished(self, situation: Situation) -> Array:
        # Skipping a look at which stopping would be an error saves its draws and costs nothing.
        may_reach = pgs_ceilings(situation).max() >= situation.confidence
        return lax.cond(may_reach, super().finished, lambda _: jnp.bool_(False), situation)

    def _best_choice(self, situation: Situation, reported: bool) -> Choice:
        look = situation.look.astype(float)
        log_risk = jnp.log(self.risk / (situation.n.size * look * (look + 1)))
        # With this many draws, the limit is within about (1 − confidence)/3 of the estimate.
        draws_needed = jnp.ceil(-20 * log_risk / (1 - situation.confidence)).astype(jnp.int64)
        draws = jnp.maximum(self.draws, draws_needed)
        criterion = situation.current_criterion
        estimates = share_good(situation.posterior, criterion, draws, situation.key)

        def likeliest(allowed: AnyArray | bool) -> tuple[AnyArray, Array]:
            allowed_estimates = jnp.where(allowed, estimates, -1.0)
            is_highest = allowed_estimates == allowed_estimates.max()
            index = ties.argmax(jnp.where(is_highest, situation.loc, -jnp.inf), situation.priority)
            return index, lower_confidence_limit(estimates[index], draws, log_risk)

        return best_choice(situation, reported=reported, likeliest=likeliest)


def lower_confidence_limit(estimate: Array, draws: ArrayLike, log_risk: ArrayLike) -> Array:
    """Return a limit that exceeds a binomial proportion with probability at most exp(log_risk).

    It is Chernoff's: the smallest p with draws × KL(estimate, p) ≤ −log_risk.
    """

    def halve(_: Array, bracket: tuple[Array, Array]) -> tuple[Array, Array]:
        low, high = bracket
        p = (low + high) / 2
        divergence = xlogy(estimate, estimate / p) + xlogy(1 - estimate, (1 - estimate) / (1 - p))
        is_excluded = draws * divergence > jnp.negative(log_risk)
        return jnp.where(is_excluded, p, low), jnp.where(is_excluded, high, p)

    low, _ = lax.fori_loop(0, _BISECTIONS, halve, (jnp.zeros_like(estimate), estimate))
    return low
