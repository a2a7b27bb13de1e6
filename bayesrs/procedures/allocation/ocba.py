"""The forms of optimal computing budget allocation."""

import dataclasses

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from bayesrs import _fields
from bayesrs.models.independent.pairwise import welch_difference
from bayesrs.numerics.student_t import StudentT
from bayesrs.procedures.allocation.bases import ForTheBest, Greedy
from bayesrs.procedures.allocation.batches import towards_shares
from bayesrs.procedures.allocation.comparisons import OpenComparisons
from bayesrs.procedures.allocation.rule import LEAST_DF_FOR_LOSS, AllocationRule
from bayesrs.procedures.setting import Setting
from bayesrs.procedures.situation import Situation

# These are the quadrature's nodes, as normal deviates of the leader's mean. Most of the risk lies
# on its low side.
_DEVIATES = np.arange(-3.6, 2.1, 0.8)
# At an exact tie with δ = 0 no sampling would seem to help, so a margin is at least so many scales.
_LEAST_MARGIN = 1e-3


@dataclasses.dataclass(frozen=True)
class OCBA(Greedy):
    """Sample where a smaller posterior scale would most improve the leader's standing.

    The rule follows Branke, Chick and Schmidt (2007). Below, d_i is a rival's gap to the leader,
    and u_i the scale of that gap, which is taken as Student t by Welch's approximation. For the
    best m, each of the m leaders is compared with each other alternative. For any other goal it
    samples the comparisons that are most in doubt.

    Args:
        target: "pgs" raises the leader's Welch product Π P(T < (d_i + δ)/u_i). "eoc" lowers the sum
            of its pairwise expected losses Σ u_i Ψ(d_i/u_i), and suits `stopping.EOC`.
    """

    target: str = _fields.one_of("pgs", "eoc")

    def bind(self, setting: Setting) -> AllocationRule:
        if setting.criterion.is_plain and setting.across is None:
            return self
        return OpenComparisons(without_delta=self.target == "eoc", across=setting.across)

    def gains(self, situation: Situation, actual: Situation) -> Array:
        leaders = situation.leaders
        scale = situation.scale
        df = situation.df
        scale_after = situation.pretend(situation.batch).scale
        # Each table of pairs has a row for each leader and a column for each alternative.
        gap = situation.loc[leaders, None] - situation.loc
        is_leader = situation.is_index(leaders[:, None])

        # A first axis has three cases: as things are, the rival sampled, and the leader sampled.
        rival_scales = jnp.stack([scale, scale_after, scale])[:, None]
        leader_scales = jnp.stack([scale[leaders], scale[leaders], scale_after[leaders]])[..., None]
        stderr, pair_df = welch_difference(rival_scales, df, leader_scales, df[leaders, None])

        # Each pair's risk is factor × exp(exponent).
        if self.target == "pgs":
            margin = jnp.maximum(gap + situation.delta, _LEAST_MARGIN * stderr[0])
            exponent, factor = StudentT.with_df(pair_df).tail_parts(margin / stderr)
        else:
            law = StudentT.with_df(jnp.maximum(pair_df, LEAST_DF_FOR_LOSS))
            exponent = law.log_loss(gap / stderr)
            factor = stderr
        is_open = ~is_leader.any(axis=0) & (stderr[0] > 0)
        # Risks are in units of the largest, so that gains do not underflow into ties.
        log_unit = jnp.where(is_open, exponent[0], -jnp.inf).max()
        risk = jnp.where(is_open, factor * jnp.exp(exponent - log_unit), 0.0)

        pair_gains = risk[0] - risk[1:]
        if self.target == "pgs":
            # This gives the rise in log(1 − risk), by the midpoint rule.
            midpoint_risk = jnp.exp(log_unit) * (risk[0] + risk[1:]) / 2
            pair_gains = pair_gains / (1 - midpoint_risk)
        from_rival = pair_gains[0]
        from_leader = pair_gains[1].sum(axis=1, keepdims=True)
        gains = jnp.where(is_leader, from_leader, from_rival).sum(axis=0)
        return jnp.where(scale > 0, gains / situation.cost, -jnp.inf)


@dataclasses.dataclass(frozen=True)
class ExactOCBA(ForTheBest, Greedy):
    """Sample where the leader's PGS integral would rise most, with the t posteriors' own tails.

    The integral is E Π P(μ_i < μ_b + δ | μ_b) over the rivals i of the leader b. `OCBA` scores by
    Welch's approximation, which gives a barely sampled rival tails that are too thin, and it
    ignores that a replication also adds a degree of freedom. This rule takes both into account, on
    a short fixed quadrature.
    """

    def gains(self, situation: Situation, actual: Situation) -> Array:
        leader = situation.leader
        is_leader = situation.is_index(leader)
        # Row 0 is the present, and row 1 is each alternative after the batch.
        scales = jnp.stack([situation.scale, situation.pretend(situation.batch).scale])
        dfs = situation.df + jnp.array([[0], [1]]) * situation.batch
        law_now = StudentT.with_df(dfs[0])
        law_after = StudentT.with_df(dfs[1])

        nodes, density = StudentT.with_df(dfs[:, leader, None]).from_deviate(_DEVIATES)
        weights = density / density.sum(axis=1, keepdims=True)
        margin = jnp.maximum(situation.gap + situation.delta, _LEAST_MARGIN * scales[0])
        leader_shifts = lax.optimization_barrier(scales[:, leader, None] * nodes)
        # The axes are the leader's row, the node and the rival.
        leads = leader_shifts[:, :, None] + margin

        def chance_of_overtaking(law: StudentT, scale: Array, lead: Array) -> Array:
            chance = law.cdf(-lead / jnp.maximum(scale, 1e-200))
            return lax.optimization_barrier(jnp.where(is_leader, 0.0, jnp.minimum(chance, 0.999)))

        overtakes_now = chance_of_overtaking(law_now, scales[0], leads)
        overtakes_after = chance_of_overtaking(law_after, scales[1], leads[0])
        any_overtakes = lax.reduce(overtakes_now, 0.0, _chance_of_either, (2,))
        risks = (weights * any_overtakes).sum(axis=1)
        leader_gain = risks[0] - risks[1]

        # The floor keeps the rivals apart while the PGS is still all but zero.
        none_overtakes = weights[0] * jnp.maximum(1 - any_overtakes[0], 1e-12)
        no_other_overtakes = none_overtakes[:, None] / (1 - overtakes_now[0])
        rival_gains = (no_other_overtakes * (overtakes_now[0] - overtakes_after)).sum(axis=0)
        gains = jnp.where(is_leader, leader_gain, rival_gains)
        return jnp.where(situation.scale > 0, gains / situation.cost, -jnp.inf)


def _chance_of_either(p: Array, q: Array) -> Array:
    return p + q - p * q


@dataclasses.dataclass(frozen=True)
class OCBARatio(ForTheBest):
    """Sample towards the ratios of Chen, Lin, Yücesan and Chick (2000).

    They are n_i ∝ s_i²/d_i² for the rivals, and n_b = s_b √Σ n_i²/s_i² for the leader. A gap d_i
    below δ counts as δ. Otherwise tied leaders would take every replication while the PGS waits on
    the others.
    """

    def allocate(self, situation: Situation) -> Array:
        is_leader = situation.is_index(situation.leader)
        sd = jnp.sqrt(situation.variance)
        unit = jnp.where(sd.max() > 0, sd.max(), 1.0)
        sd = sd / unit
        gap = jnp.maximum(situation.gap, situation.delta) / unit
        # A ratio is n_i/s_i.
        rival_ratios = jnp.where(is_leader, 0.0, sd / jnp.maximum(gap, 1e-30) ** 2)
        root_cost = jnp.sqrt(situation.cost)
        leader_ratio = jnp.linalg.norm(rival_ratios * root_cost) / root_cost
        shares = sd * jnp.where(is_leader, leader_ratio, rival_ratios)
        # Against constant rivals the ratios are all zero, and only the leader is uncertain.
        shares = jnp.where(shares.sum() > 0, shares, sd)
        return towards_shares(lambda _: shares, situation.weight, situation)


@dataclasses.dataclass(frozen=True)
class OCBAm(AllocationRule):
    """Sample towards the ratios of Chen, He, Fu and Lee (2008) for the best m.

    They are n_i ∝ s_i²/(x̄_i − c)². The divide c lies between the m-th and the next best mean,
    nearer to the better known. A distance below δ/2 counts as δ/2, or two tied means would take
    every replication. The ratios take no account of costs.
    """

    for_constraints = False

    def allocate(self, situation: Situation) -> Array:
        at_divide = situation.ranking[situation.top - 1 : situation.top + 1]
        last_in, first_out = situation.loc[at_divide]
        scales = situation.scale[at_divide]
        towards_last_in = jnp.where(scales.sum() > 0, scales[1] / scales.sum(), 0.5)
        distance = jnp.abs(situation.loc - first_out - towards_last_in * (last_in - first_out))
        sd = jnp.sqrt(situation.variance)
        least_distance = jnp.maximum(situation.delta / 2, 1e-30 * sd.max() + 1e-300)

        def shares(is_active: Array) -> Array:
            return (sd / jnp.maximum(distance, least_distance)) ** 2

        return towards_shares(shares, situation.weight, situation)
