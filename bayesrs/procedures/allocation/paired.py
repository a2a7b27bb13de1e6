"""Allocation rules that keep replications paired under common random numbers."""

import dataclasses
from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
from jax import Array, lax

from bayesrs.models.caution import Contest
from bayesrs.models.correlated.belief import CorrelatedBelief
from bayesrs.models.responses.belief import PartlyPairedBelief
from bayesrs.numerics.student_t import StudentT
from bayesrs.procedures.allocation.equal import Equal
from bayesrs.procedures.allocation.rule import LEAST_DF_FOR_LOSS, AllocationRule
from bayesrs.procedures.allocation.vip import VIP
from bayesrs.procedures.situation import Situation

# The alternatives left out of a round may together take 1/_NEGLIGIBLE_PARTS of the allowed risk.
_NEGLIGIBLE_PARTS = 10
_MOST_SUBSETS = 6
# A new subset must stay nested in all later ones, so it has to be clearly better.
_LOG_MARGIN_FOR_NEW_SUBSET = 0.2


class PairedRule(AllocationRule):
    """This rule hands out whole rounds, in the patterns that its model can take."""


def _whole_rounds(subset: Array, situation: Situation) -> Array:
    """Return the fewest rounds of a subset, given as ones and zeros, that cover the batch."""
    rounds = -(-situation.batch // subset.sum())
    return subset * rounds


@dataclasses.dataclass(frozen=True)
class CompleteVectors(PairedRule):
    """Run every alternative in each of ⌈batch/k⌉ rounds. This is "equal" with `crn=True`."""

    def allocate(self, situation: Situation) -> Array:
        return _whole_rounds(jnp.ones_like(situation.n), situation)


@dataclasses.dataclass(frozen=True)
class OpenRounds(PairedRule):
    """Run rounds of the alternatives that are in doubt, for a model that takes partial rounds.

    An alternative is in doubt if it is selected, or is in a comparison whose risk is at least
    (1 − confidence)/(10k) or 1/e of the largest. It sits out only once it is out of the running
    even without the help of the pairing, since the model takes it as independent from then on.
    """

    def allocate(self, situation: Situation) -> Array:
        belief = cast(PartlyPairedBelief, situation.posterior)
        criterion = situation.current_criterion
        k = situation.n.size
        chosen = criterion.selection(belief, situation.priority)
        paired = Contest.of(belief, criterion, chosen)
        unpaired = Contest.of(belief.apart, criterion, chosen)
        log_negligible = jnp.log((1 - situation.confidence) / (_NEGLIGIBLE_PARTS * k))
        # The threshold falls with the largest risk, so that whoever holds the run up is sampled.
        log_threshold = jnp.minimum(log_negligible, paired.log_risks(belief.df).max() - 1)
        # A claim against a constant has −1 for one side, so an extra last entry absorbs that index.
        takes_part = jnp.zeros(k + 1, bool).at[chosen].set(True)
        for contest in (paired, unpaired):
            is_in_doubt = contest.log_risks(belief.df) >= log_threshold
            takes_part = takes_part.at[contest.claims.first].max(is_in_doubt)
            takes_part = takes_part.at[contest.claims.second].max(is_in_doubt)
        return _whole_rounds(takes_part[:k].astype(jnp.int64), situation)


class _Deletion(NamedTuple):
    """The subset that greedy deletion has reached, and the best one that it has seen."""

    subset: Array
    best_subset: Array
    best_log_value: Array


@dataclasses.dataclass(frozen=True)
class SubsetVIP(PairedRule):
    """Go on with the subset that has the highest value of information: "vip" with `crn=True`.

    The rule follows Chick and Inoue (2001). Running subset C for r more rounds moves the posterior
    means by a vector with scale matrix V = P_·C (P_CC + Σ_CC/r)⁻¹ P_C·, where P is the posterior's.
    The value of C is Σ u_i Ψ(d_i/u_i) with u_i² = V_ii + V_bb − 2V_ib. C is found by greedy
    deletion, with r such that C would double the replications spent. The subsets stay nested, so
    that the posterior stays exact: each is an earlier one, or lies within all earlier ones.

    Rounds are complete until there are k + 2 of them, which the regressions need.
    """

    for_top = False
    for_constraints = False

    def most_subsets(self, k: int) -> int:
        return min(k - 1, _MOST_SUBSETS)

    def allocate(self, situation: Situation) -> Array:
        depth = situation.depth
        assert depth is not None
        k = situation.n.size
        # Each row is a subset that has been used. The smallest is repeated to fill the table.
        levels = jnp.minimum(jnp.arange(self.most_subsets(k)), depth.max())
        earlier = depth >= levels[:, None]
        log_values = lax.map(lambda subset: _log_values(situation, subset).of_subset, earlier)
        can_add_subset = depth.max() + 1 < self.most_subsets(k)
        has_enough_rounds = situation.n.min() >= k + 2

        def can_delete(deletion: _Deletion) -> Array:
            return has_enough_rounds & can_add_subset & (deletion.subset.sum() > 2)

        start = _Deletion(
            subset=earlier[-1],
            best_subset=earlier[log_values.argmax()],
            best_log_value=log_values.max() + _LOG_MARGIN_FOR_NEW_SUBSET,
        )
        end = lax.while_loop(can_delete, lambda now: _delete_one(situation, now), start)
        takes_part = end.best_subset | ~has_enough_rounds
        return _whole_rounds(takes_part.astype(jnp.int64), situation)


def _delete_one(situation: Situation, deletion: _Deletion) -> _Deletion:
    """Delete the member without which the subset keeps most of its value."""
    subset = deletion.subset
    log_values = _log_values(situation, subset, deleted=1).without_each
    log_values = jnp.where(subset, log_values, -jnp.inf)
    # The floor keeps every member ahead of those that are deleted already.
    least_needed = situation.argmax(jnp.where(subset, jnp.fmax(log_values, -1e300), -jnp.inf))
    smaller = subset & ~situation.is_index(least_needed)
    is_better = log_values.max() > deletion.best_log_value
    return _Deletion(
        subset=smaller,
        best_subset=jnp.where(is_better, smaller, deletion.best_subset),
        best_log_value=jnp.maximum(log_values.max(), deletion.best_log_value),
    )


class _LogValues(NamedTuple):
    of_subset: Array
    without_each: Array


def _log_values(situation: Situation, subset: Array, deleted: int = 0) -> _LogValues:
    """Return the log value of information of a subset, and of it without each member.

    The number of rounds is the one that suits the subset with `deleted` fewer members.
    """
    assert situation.covariance is not None
    posterior_matrix = cast(CorrelatedBelief, situation.posterior).matrix
    rounds = jnp.maximum(situation.n.sum(), situation.batch) / (subset.sum() - deleted)
    observed = (posterior_matrix + situation.covariance / rounds) * subset * subset[:, None]
    # The small ridge lets duplicated and constant alternatives through.
    ridge = 1e-10 * observed.diagonal() + (observed.diagonal() <= 0)
    cholesky = jax.scipy.linalg.cho_factor(observed + jnp.diag(ridge))
    inverse = jax.scipy.linalg.cho_solve(cholesky, jnp.diag(subset * 1.0))

    against_leader = (posterior_matrix - posterior_matrix[situation.leader]) * subset
    coefficients = against_leader @ inverse
    variances = (coefficients * against_leader).sum(axis=1)
    # Leaving out member j takes a rank-one term from V.
    rank_one_terms = coefficients.T**2 / jnp.where(subset, inverse.diagonal(), 1.0)[:, None]
    # Row 0 is for the whole subset, and row 1 + j for the subset without j.
    variances = jnp.vstack([variances, variances - rank_one_terms])

    u = jnp.sqrt(jnp.maximum(variances, 0))
    law = StudentT.with_df(jnp.maximum(situation.df, LEAST_DF_FOR_LOSS))
    log_terms = jnp.where(u > 0, jnp.log(u) + law.log_loss(situation.gap / u), -jnp.inf)
    log_values = jax.nn.logsumexp(log_terms, axis=1)
    return _LogValues(of_subset=log_values[0], without_each=log_values[1:])


def paired_form(rule: AllocationRule | None) -> PairedRule:
    """Return the form of a rule that keeps common random numbers paired, or refuse the rule."""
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
