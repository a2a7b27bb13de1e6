"""OCBA's rule for any criterion."""

import dataclasses

import jax.numpy as jnp
from jax import Array

from bayesrs.criteria.comparisons import NOTHING
from bayesrs.data.scenarios import Across
from bayesrs.models.independent.pairwise import welch_difference
from bayesrs.models.responses.belief import uncorrelated
from bayesrs.models.scenarios import of_designs
from bayesrs.numerics.student_t import StudentT
from bayesrs.procedures.allocation.rule import Greedy
from bayesrs.procedures.situation import Situation

_FAR = 1e100
# About how many scales a selection must stand clear by.
_CAUTION = 2.5


def _log_chance(law: StudentT, z: Array, sharpened: Array) -> Array:
    """log P(T < z). Sampling is counted on only to make an unlikely thing less likely."""
    z = jnp.where(z < 1e-3, jnp.minimum(z, -1e-3) * sharpened, z)
    tail = jnp.maximum(law.log_tail(jnp.abs(z)), -_FAR)
    return jnp.where(z < 0, tail, jnp.log1p(-jnp.exp(tail)))


@dataclasses.dataclass(frozen=True)
class OpenComparisons(Greedy):
    """Sample where the sum of the candidate's risks would fall most.

    Each row of the criterion's comparisons is a risk: the chance that all of its claims fail.
    """

    without_delta: bool = False
    across: Across | None = None

    def gains(self, now: Situation, real: Situation) -> Array:
        criterion = (
            real.current_criterion.with_delta(0.0) if self.without_delta else real.current_criterion
        )
        designs = now if self.across is None else now.of_designs(self.across)
        belief = of_designs(real.posterior, self.across)
        chosen = criterion.selection(belief, designs.priority - designs.n)
        scales, df, cells = now.posterior.scales, now.df, None
        shrinkage = jnp.sqrt(now.weight / (now.weight + now.batch))
        if self.across is not None:
            cells, centres, scales, shrinkage = _in_focus(self.across, chosen, now, shrinkage)
            belief, df = uncorrelated(centres, scales, designs.df), df[cells]
        claims = criterion.comparison_rows(chosen, belief)
        one, other = claims.entries(scales)
        by_one, by_other = claims.entries(shrinkage)
        dfs = claims.entries(df, jnp.inf)
        # Each claim: as it is, with its first alternative sampled, with its second sampled.
        ones = jnp.stack([one, one * by_one, one])
        others = jnp.stack([other, other, other * by_other])
        spread, df = welch_difference(ones, dfs[0], others, dfs[1])
        holds = claims.hold_between(belief.centres, belief.centres)
        z = -claims.leads(belief.centres) / spread[0]
        # A row that seems false is as much in doubt, and must not be starved.
        z = jnp.where(holds.any(axis=1, keepdims=True), z, -jnp.abs(z))
        fails = _log_chance(StudentT.with_df(df), z, jnp.where(spread > 0, spread[0] / spread, 1.0))
        fails = jnp.where((spread[0] > 0) & jnp.isfinite(claims.margin), fails, -_FAR * holds)
        # Each row's risk if one of the alternatives that it names were sampled.
        ends = claims[:2] if cells is None else claims.entries(cells, NOTHING)
        named = jnp.hstack(ends)
        is_first, is_second = (end[:, None] == named[..., None] for end in ends)
        each = jnp.select([is_first, is_second], list(fails[1:, :, None]), fails[0, :, None])
        later = each.sum(axis=2)
        is_repeat = jnp.tril(named[:, None] == named[..., None], -1).any(axis=2)
        # In units of the largest risk, so that gains do not underflow into ties.
        risk = fails[0].sum(axis=1, keepdims=True)
        falls = jnp.exp(risk - risk.max()) - jnp.exp(later - risk.max())
        falls = jnp.where(is_repeat | (named == NOTHING), 0.0, falls)
        return jnp.zeros(now.n.size).at[named].add(falls) / now.cost


def _in_focus(across: Across, chosen: Array, now: Situation, shrinkage: Array) -> tuple[Array, ...]:
    """Each design's deciding cells; its centres and scales; and what sampling leaves of those."""
    centres, scales, shrinkage = now.posterior.centres, now.posterior.scales, shrinkage[:, None]
    falls = across.weighted(scales) ** 2 * (1 - shrinkage**2)
    gains = falls / jnp.reshape(now.cost, (-1, 1))
    cells = across.deciding(chosen, centres, centres - _CAUTION * scales, gains)

    def own(table: Array) -> Array:
        return jnp.take_along_axis(table, cells, 0)

    if across.weights is None:
        return cells, own(centres), own(scales), shrinkage[cells, 0]
    whole = across.scales(centres, scales)
    left = jnp.sqrt(1 - jnp.where(whole > 0, own(falls) / whole**2, 0.0))
    return cells, across.values(centres), whole, left
