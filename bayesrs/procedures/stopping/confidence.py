"""Rules that stop when some alternative's PGS, or a stand-in for it, reaches the confidence."""

import dataclasses
import functools
from typing import Any

import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import xlogy
from jax.typing import ArrayLike

from bayesrs import _fields
from bayesrs.criteria.bound import BoundCriterion
from bayesrs.evidence.wording import shown
from bayesrs.models.belief import DRAWS, PAIRWISE
from bayesrs.models.bound import BoundModel
from bayesrs.models.capabilities import NEGLIGIBLE, HasCompiledPairwise, HasPGSCeiling
from bayesrs.models.questions import pairwise_against, require_pairwise, share_good
from bayesrs.numerics import ties
from bayesrs.procedures.budget import budget_or_default
from bayesrs.procedures.outcome import Outcome, pgs_claim
from bayesrs.procedures.protocol import Choice
from bayesrs.procedures.setting import Setting
from bayesrs.procedures.situation import Situation
from bayesrs.procedures.stopping.rule import PATIENCE, StoppingRule, ceilings, decide, highest


class _ConfidenceRule(StoppingRule):
    def _highest(self, situation: Situation, patience: int) -> Choice:
        return decide(situation, patience)

    def finished(self, situation: Situation) -> Array:
        return jnp.greater_equal(self._highest(situation, 0).value, situation.confidence)

    def choose(self, situation: Situation) -> Choice:
        return self._highest(situation, PATIENCE)

    def claim(self, outcome: Outcome, delta: float, confidence: float) -> str:
        verdict = "at least" if outcome.pgs >= confidence - 1e-9 else "SHORT OF"
        return f"{pgs_claim(outcome, delta)}, {verdict} the {confidence:g} asked for"

    def limit(
        self, round_cost: float, first_stage_cost: float, margin: float, budget: float | None
    ) -> float | None:
        return budget_or_default(round_cost, first_stage_cost, margin, budget)


@dataclasses.dataclass(frozen=True)
class Exact(_ConfidenceRule):
    """Stop as soon as any alternative's exact PGS reaches the confidence, and select it."""

    def finished(self, situation: Situation) -> Array:
        in_full = super().finished
        belief = situation.posterior
        criterion = situation.current_criterion
        may_reach: Array | bool = True
        if isinstance(belief, HasPGSCeiling) and criterion.is_plain and criterion.top == 1:
            may_reach = belief.may_reach(situation.delta, situation.confidence)
        if may_reach is True:
            return in_full(situation)
        return lax.cond(may_reach, lambda: in_full(situation), lambda: False)


class _Pairwise(_ConfidenceRule):
    needs_of_belief = PAIRWISE

    def _highest(self, situation: Situation, patience: int) -> Choice:
        floor = NEGLIGIBLE if patience else situation.confidence
        belief, criterion = situation.posterior, situation.current_criterion

        def value(index: Array) -> Array:
            return pairwise_against(belief, criterion, index, floor, self.quantity)

        if self.quantity == "welch" and isinstance(belief, HasCompiledPairwise):
            ceiling = belief.welch_ceiling(situation.delta)
        else:
            ceiling = ceilings(situation)
        search = functools.partial(highest, value, ceiling, situation, patience)
        return decide(situation, patience, search)

    def bind(self, setting: Setting, criterion: BoundCriterion, model: BoundModel) -> StoppingRule:
        require_pairwise(criterion, self.quantity)
        return self


@dataclasses.dataclass(frozen=True)
class Slepian(_Pairwise):
    """Stop on the product of exact pairwise probabilities: a lower bound, so it stops later.

    Under common random numbers Bonferroni's bound stands in wherever Slepian's conditions fail.
    """

    quantity = "slepian"


@dataclasses.dataclass(frozen=True)
class Bonferroni(_Pairwise):
    """Stop on one less the sum of exact pairwise misses: a lower bound, below Slepian's."""

    quantity = "bonferroni"


@dataclasses.dataclass(frozen=True)
class Welch(_Pairwise):
    """Stop on the Slepian product with Welch's approximation in each factor.

    It is not a bound: the run can stop with the exact PGS below the confidence. The result's
    guarantee then says so.
    """

    quantity = "welch"

    def claim(self, outcome: Outcome, delta: float, confidence: float) -> str:
        return (
            f"The Welch approximation, which is not a bound, reached {shown(outcome.value)}"
            f"; computed exactly, {super().claim(outcome, delta, confidence)}"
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

    def _highest(self, situation: Situation, patience: int) -> Choice:
        look = situation.look.astype(float)
        log_risk = jnp.log(self.risk / (situation.n.size * look * (look + 1)))
        # This many keep the limit within about a third of 1 − confidence of the estimate.
        needed = jnp.ceil(-20 * log_risk / (1 - situation.confidence)).astype(jnp.int64)
        draws = jnp.maximum(self.draws, needed)
        estimates = share_good(
            situation.posterior, situation.current_criterion, draws, situation.key
        )

        def likeliest(allowed: Any) -> tuple[Array, Array]:
            own = jnp.where(allowed, estimates, -1.0)
            index = ties.argmax(
                jnp.where(own == own.max(), situation.loc, -jnp.inf), situation.priority
            )
            return index, lower_confidence_limit(estimates[index], draws, log_risk)

        return decide(situation, patience, likeliest)

    def bind(self, setting: Setting, criterion: BoundCriterion, model: BoundModel) -> StoppingRule:
        require_pairwise(criterion, "mc")
        return self

    def finished(self, situation: Situation) -> Array:
        # Skipping a look at which stopping would be an error saves its draws and costs nothing.
        hopeful = ceilings(situation).max() >= situation.confidence
        return lax.cond(hopeful, super().finished, lambda _: jnp.bool_(False), situation)


def lower_confidence_limit(estimate: Array, draws: ArrayLike, log_risk: ArrayLike) -> Array:
    """A limit that exceeds a binomial proportion with probability at most exp(log_risk).

    It is Chernoff's: the smallest p with draws × KL(estimate, p) ≤ −log_risk.
    """

    def halve(_: Array, bracket: tuple[Array, Array]) -> tuple[Array, Array]:
        low, high = bracket
        p = (low + high) / 2
        divergence = xlogy(estimate, estimate / p) + xlogy(1 - estimate, (1 - estimate) / (1 - p))
        excluded = draws * divergence > jnp.negative(log_risk)
        return jnp.where(excluded, p, low), jnp.where(excluded, high, p)

    return lax.fori_loop(0, 40, halve, (jnp.zeros_like(estimate), estimate))[0]
