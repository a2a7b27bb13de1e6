"""The forms of optimal computing budget allocation."""

import dataclasses

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from bayesrs import _fields
from bayesrs.models.independent.pairwise import welch_difference
from bayesrs.numerics.student_t import StudentT
from bayesrs.procedures.allocation.comparisons import OpenComparisons
from bayesrs.procedures.allocation.rule import (
    LEAST_DF_FOR_LOSS,
    AllocationRule,
    ForTheBest,
    Greedy,
    towards_shares,
)
from bayesrs.procedures.setting import Setting
from bayesrs.procedures.situation import Situation

# Deviates of the leader's mean. Most of the risk lies on its low side.
_DEVIATES = np.arange(-3.6, 2.1, 0.8)


@dataclasses.dataclass(frozen=True)
class OCBA(Greedy):
    """Sample where a smaller posterior scale would most improve the leader's standing.

    After Branke, Chick and Schmidt (2007). For the best m, each of the m leaders is compared with
    each other alternative. For any other goal it samples the comparisons that are most in doubt.

    Args:
        target: "pgs" raises the leader's Welch product; "eoc" lowers the sum of its pairwise
            expected losses, and suits `stopping.EOC`.
    """

    target: str = _fields.one_of("pgs", "eoc")

    def bind(self, setting: Setting) -> AllocationRule:
        is_plain = setting.criterion.is_plain and setting.across is None
        return self if is_plain else OpenComparisons(self.target == "eoc", setting.across)

    def gains(self, situation: Situation, real: Situation) -> Array:
        leaders, scale, df = situation.leaders, situation.scale, situation.df
        shrunk = situation.pretend(situation.batch).scale
        gap = situation.loc[leaders, None] - situation.loc
        is_leader = situation.is_index(leaders[:, None])
        # Each pair with a leader: as it is, with the rival sampled, with the leader sampled.
        spread, pair_df = welch_difference(
            jnp.stack([scale, shrunk, scale])[:, None],
            df,
            jnp.stack([scale[leaders], scale[leaders], shrunk[leaders]])[..., None],
            df[leaders, None],
        )
        if self.target == "pgs":
            # At an exact tie with δ = 0 no sampling would seem to help.
            margin = jnp.maximum(gap + situation.delta, 1e-3 * spread[0])
            log_risk, factor = StudentT.with_df(pair_df).tail_parts(margin / spread)
        else:
            law = StudentT.with_df(jnp.maximum(pair_df, LEAST_DF_FOR_LOSS))
            log_risk, factor = law.log_loss(gap / spread), spread
        counts = ~is_leader.any(axis=0) & (spread[0] > 0)
        # In units of the largest risk, so that gains do not underflow into ties.
        largest = jnp.where(counts, log_risk[0], -jnp.inf).max()
        risk = jnp.where(counts, factor * jnp.exp(log_risk - largest), 0.0)
        gain = risk[0] - risk[1:]
        if self.target == "pgs":
            # The rise in log(1 − risk), by the midpoint rule.
            gain = gain / (1 - jnp.exp(largest) * (risk[0] + risk[1:]) / 2)
        gain = jnp.where(is_leader, gain[1].sum(axis=1, keepdims=True), gain[0]).sum(axis=0)
        return jnp.where(scale > 0, gain / situation.cost, -jnp.inf)


@dataclasses.dataclass(frozen=True)
class ExactOCBA(ForTheBest, Greedy):
    """Sample where the leader's PGS integral would rise most, with the t posteriors' own tails.

    `OCBA` scores by Welch's approximation, which gives a barely sampled rival tails that are too
    thin, and it ignores that a replication also adds a degree of freedom. This rule takes both
    into account, on a short fixed quadrature.
    """

    def gains(self, situation: Situation, real: Situation) -> Array:
        leader, is_leader = situation.leader, situation.is_index(situation.leader)
        # Row 0 is the present, and row 1 each alternative after the batch.
        scales = jnp.stack([situation.scale, situation.pretend(situation.batch).scale])
        dfs = situation.df + jnp.array([[0], [1]]) * situation.batch
        now, later = StudentT.with_df(dfs[0]), StudentT.with_df(dfs[1])
        t, density = StudentT.with_df(dfs[:, leader, None]).from_deviate(_DEVIATES)
        weights = density / density.sum(axis=1, keepdims=True)
        # At an exact tie with δ = 0 no sampling would seem to help.
        margin = jnp.maximum(situation.gap + situation.delta, 1e-3 * scales[0])
        room = lax.optimization_barrier(scales[:, leader, None] * t)[:, :, None] + margin

        def misses(law: StudentT, scale: Array, room: Array) -> Array:
            chance = law.cdf(-room / jnp.maximum(scale, 1e-200))
            return lax.optimization_barrier(jnp.where(is_leader, 0.0, jnp.minimum(chance, 0.999)))

        present, sampled = misses(now, scales[0], room), misses(later, scales[1], room[0])
        beaten = lax.reduce(present, 0.0, lambda p, q: p + q - p * q, (2,))
        risks = (weights * beaten).sum(axis=1)
        # The floor keeps the rivals apart while the PGS is still all but zero.
        others = (weights[0] * jnp.maximum(1 - beaten[0], 1e-12))[:, None] / (1 - present[0])
        gain = jnp.where(
            is_leader, risks[0] - risks[1], (others * (present[0] - sampled)).sum(axis=0)
        )
        return jnp.where(situation.scale > 0, gain / situation.cost, -jnp.inf)


@dataclasses.dataclass(frozen=True)
class OCBARatio(ForTheBest):
    """The ratios of Chen, Lin, Yücesan and Chick (2000): n_i ∝ s_i²/d_i², n_b = s_b √Σ n_i²/s_i².

    A gap d_i below δ counts as δ. Otherwise tied leaders would take every replication while the
    PGS waits on the others.
    """

    def allocate(self, situation: Situation) -> Array:
        is_leader = situation.is_index(situation.leader)
        sd = jnp.sqrt(situation.variance)
        unit = jnp.where(sd.max() > 0, sd.max(), 1.0)
        sd, gap = sd / unit, jnp.maximum(situation.gap, situation.delta) / unit
        pull = jnp.where(is_leader, 0.0, sd / jnp.maximum(gap, 1e-30) ** 2)
        root = jnp.sqrt(situation.cost)
        shares = sd * jnp.where(is_leader, jnp.linalg.norm(pull * root) / root, pull)
        # Against constant rivals the ratios are all zero, and only the leader is uncertain.
        shares = jnp.where(shares.sum() > 0, shares, sd)
        return towards_shares(lambda _: shares, situation.weight, situation)


@dataclasses.dataclass(frozen=True)
class OCBAm(AllocationRule):
    """The ratios of Chen, He, Fu and Lee (2008) for the best m: n_i ∝ s_i²/(x̄_i − c)².

    The divide c lies between the m-th and the next best mean, nearer to the better known. A
    distance below δ/2 counts as δ/2, or two tied means would take every replication. The ratios
    take no account of costs.
    """

    for_constraints = False

    def allocate(self, situation: Situation) -> Array:
        pair = situation.ranking[situation.top - 1 : situation.top + 1]
        (last, following), errors = situation.loc[pair], situation.scale[pair]
        towards_last = jnp.where(errors.sum() > 0, errors[1] / errors.sum(), 0.5)
        distance = jnp.abs(situation.loc - following - towards_last * (last - following))
        sd = jnp.sqrt(situation.variance)
        least = jnp.maximum(situation.delta / 2, 1e-30 * sd.max() + 1e-300)
        return towards_shares(
            lambda _: (sd / jnp.maximum(distance, least)) ** 2, situation.weight, situation
        )
