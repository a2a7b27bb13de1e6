"""OCBA's rule for any criterion."""

import dataclasses
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from bayesrs.criteria.comparisons import NOTHING, Comparisons
from bayesrs.data.scenarios import Across
from bayesrs.models.independent.pairwise import welch_difference
from bayesrs.models.responses.belief import uncorrelated
from bayesrs.models.scenarios import of_designs
from bayesrs.numerics.arrays import AnyArray
from bayesrs.numerics.student_t import StudentT
from bayesrs.procedures.allocation.bases import Greedy
from bayesrs.procedures.situation import Situation

# This stands for log 0, and unlike −∞ it can be subtracted from itself.
_LOG_ZERO = -1e100
# Under scenarios, a cell's lower limit is taken as this many posterior scales below its centre.
_CLEARANCE = 2.5


class _Estimates(NamedTuple):
    """What is known of each design's values, and how sampling would change that.

    Attributes:
        shrinkage: The factor by which the next replications would multiply each scale.
    """

    centres: AnyArray
    scales: AnyArray
    df: AnyArray
    shrinkage: AnyArray


@dataclasses.dataclass(frozen=True)
class OpenComparisons(Greedy):
    """Sample where the sum of the selection's risks would fall most.

    Each row of the criterion's comparisons is a risk: the chance that all of its claims fail. It
    is taken as Π P(T < −lead/stderr) over the row, with Welch's t approximation for each lead.

    Attributes:
        without_delta: Whether the comparisons are those for δ = 0.
        across: How a design's value follows from its scenarios, if there are any.
    """

    without_delta: bool = False
    across: Across | None = None

    def gains(self, situation: Situation, actual: Situation) -> Array:
        criterion = actual.current_criterion
        if self.without_delta:
            criterion = criterion.with_delta(0.0)
        designs = situation if self.across is None else situation.of_designs(self.across)
        belief = of_designs(actual.posterior, self.across)
        chosen = criterion.selection(belief, designs.priority - designs.n)
        shrinkage = jnp.sqrt(situation.weight / (situation.weight + situation.batch))
        if self.across is None:
            estimates = _Estimates(
                centres=belief.centres,
                scales=situation.posterior.scales,
                df=situation.df,
                shrinkage=shrinkage,
            )
            claims = criterion.comparison_rows(chosen, belief)
            first, second = claims.first, claims.second
        else:
            cells, estimates = _deciding_cells(self.across, chosen, situation, shrinkage)
            belief = uncorrelated(estimates.centres, estimates.scales, designs.df)
            claims = criterion.comparison_rows(chosen, belief)
            first, second = claims.entries(cells, NOTHING)
        log_failures = _log_failures(claims, estimates)
        return _falls_in_risk(log_failures, first, second, k=situation.n.size) / situation.cost


def _deciding_cells(
    across: Across, chosen: AnyArray, situation: Situation, shrinkage: Array
) -> tuple[AnyArray, _Estimates]:
    """Return the cell to sample for each design and response, and the designs' estimates.

    A cell is one design in one scenario.
    """
    centres = situation.posterior.centres
    scales = situation.posterior.scales
    variance_falls = across.weighted(scales) ** 2 * (1 - shrinkage[:, None] ** 2)
    gains = variance_falls / jnp.reshape(situation.cost, (-1, 1))
    cells = across.deciding(chosen, centres, centres - _CLEARANCE * scales, gains)

    def at_cells(table: AnyArray) -> Array:
        return jnp.take_along_axis(table, cells, 0)

    df = situation.df[cells]
    if across.weights is None:
        # A worst case is the value of one cell.
        return cells, _Estimates(at_cells(centres), at_cells(scales), df, shrinkage[cells])
    design_scales = across.scales(centres, scales)
    share_removed = jnp.where(design_scales > 0, at_cells(variance_falls) / design_scales**2, 0.0)
    design_shrinkage = jnp.sqrt(1 - share_removed)
    return cells, _Estimates(across.values(centres), design_scales, df, design_shrinkage)


def _log_failures(claims: Comparisons, estimates: _Estimates) -> Array:
    """Return the log chance that each claim fails.

    The first axis has three cases: as things are, with the claim's first alternative sampled, and
    with its second sampled.
    """
    first_scale, second_scale = claims.entries(estimates.scales)
    first_shrinkage, second_shrinkage = claims.entries(estimates.shrinkage)
    first_df, second_df = claims.entries(estimates.df, jnp.inf)
    first_scales = jnp.stack([first_scale, first_scale * first_shrinkage, first_scale])
    second_scales = jnp.stack([second_scale, second_scale, second_scale * second_shrinkage])
    stderr, df = welch_difference(first_scales, first_df, second_scales, second_df)

    seems_to_hold = claims.hold_between(estimates.centres, estimates.centres)
    z = -claims.leads(estimates.centres) / stderr[0]
    # A row that seems false is as much in doubt, and must not be starved.
    z = jnp.where(seems_to_hold.any(axis=1, keepdims=True), z, -jnp.abs(z))
    sharpening = jnp.where(stderr > 0, stderr[0] / stderr, 1.0)
    log_chances = _log_chance_below(StudentT.with_df(df), z, sharpening)
    is_uncertain = (stderr[0] > 0) & jnp.isfinite(claims.margin)
    return jnp.where(is_uncertain, log_chances, _LOG_ZERO * seems_to_hold)


def _log_chance_below(law: StudentT, z: Array, sharpening: Array) -> Array:
    """Return log P(T < z), after sampling has multiplied a negative z by `sharpening`.

    Sampling is counted on only to make an unlikely thing less likely.
    """
    z = jnp.where(z < 1e-3, jnp.minimum(z, -1e-3) * sharpening, z)
    log_tail = jnp.maximum(law.log_tail(jnp.abs(z)), _LOG_ZERO)
    return jnp.where(z < 0, log_tail, jnp.log1p(-jnp.exp(log_tail)))


def _falls_in_risk(log_failures: Array, first: AnyArray, second: AnyArray, k: int) -> Array:
    """Return how far the sum of the rows' risks would fall if each alternative were sampled.

    `first` and `second` hold the alternative to sample for each side of each claim.
    """
    # The tables below have three axes: the row, an alternative that it names, and its claim.
    named = jnp.hstack([first, second])
    is_first = first[:, None] == named[..., None]
    is_second = second[:, None] == named[..., None]
    if_first, if_second = log_failures[1:, :, None]
    if_neither = log_failures[0, :, None]
    log_risk_after = jnp.select([is_first, is_second], [if_first, if_second], if_neither).sum(
        axis=2
    )
    is_repeat = jnp.tril(named[:, None] == named[..., None], -1).any(axis=2)

    # Risks are in units of the largest, so that gains do not underflow into ties.
    log_risk = log_failures[0].sum(axis=1, keepdims=True)
    falls = jnp.exp(log_risk - log_risk.max()) - jnp.exp(log_risk_after - log_risk.max())
    falls = jnp.where(is_repeat | (named == NOTHING), 0.0, falls)
    return jnp.zeros(k).at[named].add(falls)
