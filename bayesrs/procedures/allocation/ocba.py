import dataclasses

import jax.numpy as jnp
from jax import Array

from bayesrs import _checks
from bayesrs.models.independent.pairwise import welch_difference
from bayesrs.numerics.student_t import StudentT
from bayesrs.procedures.allocation.comparisons import OpenComparisons
from bayesrs.procedures.allocation.rule import LEAST_DF_FOR_LOSS, AllocationRule, Greedy
from bayesrs.procedures.protocol import Setting
from bayesrs.procedures.situation import Situation


@dataclasses.dataclass(frozen=True)
class OCBA(Greedy):
    """Sample where a smaller posterior scale would most improve the leader's standing.

    After Branke, Chick and Schmidt (2007). For the best m, each of the m leaders is compared with
    each other alternative. With constraints, or a criterion of your own, it samples the
    criterion's comparisons that are most in doubt.

    Args:
        target: "pgs" raises the leader's Welch product; "eoc" lowers the sum of its pairwise
            expected losses, and suits `stopping.EOC`.
    """

    target: str = "pgs"

    def __post_init__(self) -> None:
        _checks.one_of("target", self.target, ("pgs", "eoc"))

    def bind(self, setting: Setting) -> AllocationRule:
        return self if setting.criterion._is_plain else OpenComparisons(self.target == "eoc")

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
