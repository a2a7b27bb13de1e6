"""Allocation rules that keep replications paired under common random numbers."""

import dataclasses
from typing import cast

import jax
import jax.numpy as jnp
from jax import Array, lax

from bayesrs.models.caution import Contest
from bayesrs.models.correlated.belief import CorrelatedBelief
from bayesrs.models.responses.belief import PartlyPairedBelief
from bayesrs.numerics.student_t import StudentT
from bayesrs.procedures.allocation.rule import LEAST_DF_FOR_LOSS, AllocationRule, Equal
from bayesrs.procedures.allocation.vip import VIP
from bayesrs.procedures.situation import Situation

# Together, those that sit out may take one part in so many of the risk.
_NEGLIGIBLE_SHARE = 10
_MOST_LEVELS = 6
# A new subset must stay nested in all later ones, so it has to be clearly better.
_LOG_MARGIN_FOR_NEW_LEVEL = 0.2


class PairedRule(AllocationRule):
    """A rule that hands out rounds, in the patterns that its model can take."""


def _whole_rounds(subset: Array, situation: Situation) -> Array:
    return subset * -(-situation.batch // subset.sum())


@dataclasses.dataclass(frozen=True)
class CompleteVectors(PairedRule):
    """Every alternative in every round: what "equal" means with `crn=True`."""

    def allocate(self, situation: Situation) -> Array:
        return _whole_rounds(jnp.ones_like(situation.n), situation)


@dataclasses.dataclass(frozen=True)
class OpenRounds(PairedRule):
    """Rounds of the alternatives that are still in doubt, for a model that takes partial rounds.

    One sits out once it is plainly out of the running even without the help of the pairing, since
    the model takes it as independent from then on.
    """

    def allocate(self, situation: Situation) -> Array:
        belief = cast(PartlyPairedBelief, situation.posterior)
        criterion, k = situation.current_criterion, situation.n.size
        chosen = criterion.selection(belief, situation.priority)
        paired = Contest.of(belief, criterion, chosen)
        apart = Contest.of(belief.apart, criterion, chosen)
        # The bar falls with the largest risk, so that whoever holds the run up is sampled.
        negligible = jnp.log((1 - situation.confidence) / (_NEGLIGIBLE_SHARE * k))
        bar = jnp.minimum(negligible, paired.log_risks(belief.df).max() - 1)
        is_open = jnp.zeros(k + 1, bool).at[chosen].set(True)
        for contest in paired, apart:
            is_in_doubt = contest.log_risks(belief.df) >= bar
            # The place after the last takes the claims against the number zero.
            is_open = is_open.at[contest.claims.first].max(is_in_doubt)
            is_open = is_open.at[contest.claims.second].max(is_in_doubt)
        return _whole_rounds(is_open[:k].astype(jnp.int64), situation)


@dataclasses.dataclass(frozen=True)
class SubsetVIP(PairedRule):
    """Go on with the subset whose replications are worth most: "vip" with `crn=True`.

    After Chick and Inoue (2001). Running subset C for r more rounds moves the posterior means by
    a vector with scale matrix V = P_·C (P_CC + Σ_CC/r)⁻¹ P_C·, where P is the posterior's. C is
    worth Σ u_i Ψ(d_i/u_i) with u_i² = V_ii + V_bb − 2V_ib, and is found by greedy deletion, with
    r such that C would double the replications spent. The subsets stay nested, so that the
    posterior stays exact: each is an earlier one, or lies within all earlier ones.

    Rounds are complete until there are k + 2 of them, which the regressions need.
    """

    for_top = for_constraints = False

    def most_subsets(self, k: int) -> int:
        return min(k - 1, _MOST_LEVELS)

    def allocate(self, situation: Situation) -> Array:
        depth, k = situation.depth, situation.n.size
        assert depth is not None
        levels = jnp.arange(self.most_subsets(k))
        earlier = depth >= jnp.minimum(levels, depth.max())[:, None]
        worths = lax.map(lambda subset: _log_worths(situation, subset)[0], earlier)

        def delete(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            subset, best, best_worth = carry
            without = jnp.where(subset, _log_worths(situation, subset, fewer=1)[1], -jnp.inf)
            least_needed = situation.argmax(jnp.where(subset, jnp.fmax(without, -1e300), -jnp.inf))
            subset = subset & ~situation.is_index(least_needed)
            better = without.max() > best_worth
            return subset, jnp.where(better, subset, best), jnp.maximum(without.max(), best_worth)

        can_add = depth.max() + 1 < self.most_subsets(k)
        start = earlier[-1], earlier[worths.argmax()], worths.max() + _LOG_MARGIN_FOR_NEW_LEVEL
        ready = situation.n.min() >= k + 2
        _, subset, _ = lax.while_loop(
            lambda carry: ready & can_add & (carry[0].sum() > 2), delete, start
        )
        return _whole_rounds((subset | ~ready).astype(jnp.int64), situation)


def _log_worths(situation: Situation, subset: Array, fewer: int = 0) -> tuple[Array, Array]:
    """The log worth of a subset, and of it without each member, at the rounds of `fewer` less."""
    assert situation.covariance is not None
    matrix, leader = cast(CorrelatedBelief, situation.posterior).matrix, situation.leader
    rounds = jnp.maximum(situation.n.sum(), situation.batch) / (subset.sum() - fewer)
    observed = (matrix + situation.covariance / rounds) * subset * subset[:, None]
    # The small ridge lets duplicated and constant alternatives through.
    ridge = 1e-10 * observed.diagonal() + (observed.diagonal() <= 0)
    inverse = jax.scipy.linalg.cho_solve(
        jax.scipy.linalg.cho_factor(observed + jnp.diag(ridge)), jnp.diag(subset * 1.0)
    )
    against_leader = (matrix - matrix[leader]) * subset
    gains = against_leader @ inverse
    variances = (gains * against_leader).sum(axis=1)
    # Leaving out member j takes a rank-one term from V.
    variances = jnp.vstack(
        [variances, variances - gains.T**2 / jnp.where(subset, inverse.diagonal(), 1.0)[:, None]]
    )
    u = jnp.sqrt(jnp.maximum(variances, 0))
    law = StudentT.with_df(jnp.maximum(situation.df, LEAST_DF_FOR_LOSS))
    terms = jnp.where(u > 0, jnp.log(u) + law.log_loss(situation.gap / u), -jnp.inf)
    worths = jax.nn.logsumexp(terms, axis=1)
    return worths[0], worths[1:]


def paired_form(rule: AllocationRule | None) -> PairedRule:
    """The rule to use with common random numbers."""
    if rule is None or isinstance(rule, Equal):
        return CompleteVectors()
    if isinstance(rule, VIP) and rule.loss == "linear":
        return SubsetVIP()
    if not isinstance(rule, PairedRule):
        raise ValueError(
            f"allocation {rule} samples alternatives one at a time, which would break the pairing "
            'of common random numbers. With crn=True use allocation="equal" (the default) or "vip"'
        )
    return rule
