"""What the cautious stopping rule asks of a posterior, beyond a PGS at the confidence.

A flat prior expects the means to lie far apart. Where they are in fact close, and the noise is
large beside δ, a lucky lead is taken for a real one, and the PGS is too high. So the risk of each
comparison counts for more the larger its standard error is beside δ.
"""

from typing import NamedTuple

import numpy as np

from bayesrs.criteria.bound import BoundCriterion
from bayesrs.criteria.comparisons import NOTHING, Comparisons
from bayesrs.models.belief import Belief
from bayesrs.models.capabilities import HasPGSCeiling
from bayesrs.numerics.arrays import AnyArray, namespace

# This power was found by experiment. A power of 1 leaves two close alternatives short of the
# confidence.
_POWER = 1.5
# A risk is multiplied by at most this, as it is when δ or a tolerance is zero.
_MOST_WEIGHT = 100.0
# A PGS is not accurate enough to ask for less risk than these, by quadrature and otherwise.
_LEAST_INTEGRATED_RISK = 1e-8
_LEAST_COUNTED_RISK = 1e-4
# A claim that is certain has this z-score.
_CERTAIN = 1e50


class Contest(NamedTuple):
    """A Contest holds the comparisons that make a selection good: the surest claim of each row.

    Attributes:
        claims: Those claims.
        leads: By how much each claim holds at the posterior means. It is infinite for one that
            holds whatever the means are.
        errors: The standard error of that lead.
    """

    claims: Comparisons
    leads: AnyArray
    errors: AnyArray

    @classmethod
    @np.errstate(all="ignore")
    def of(cls, belief: Belief, criterion: BoundCriterion, chosen: AnyArray) -> "Contest":
        xp = namespace(belief.loc)
        claims = criterion.comparison_rows(chosen, belief)
        leads = claims.leads(belief.centres)
        errors = belief.errors_of(claims)
        surest = _z_scores(leads, errors).argmax(axis=1, keepdims=True)

        def of_surest(table: AnyArray) -> AnyArray:
            return xp.take_along_axis(table, surest, axis=1)[:, 0]

        return cls(
            claims=Comparisons._make(of_surest(table) for table in claims),
            leads=of_surest(leads),
            errors=of_surest(errors),
        )

    @property
    def is_of_pair(self) -> AnyArray:
        """Which claims compare two alternatives, and could fail."""
        has_both_sides = (self.claims.first != NOTHING) & (self.claims.second != NOTHING)
        return has_both_sides & (self.leads < np.inf)

    def log_risks(self, df: AnyArray) -> AnyArray:
        """Return roughly the log of the chance that each claim fails.

        Student's tail beyond z is taken as (1 + z²/ν)^(−ν/2) / (2 + 2z), where ν is the smaller df
        of the claim's two sides.
        """
        xp = namespace(self.leads)
        z = xp.maximum(_z_scores(self.leads, self.errors), 0)
        first_df, second_df = self.claims.entries(df, of_nothing=np.inf)
        smaller_df = xp.clip(xp.minimum(first_df, second_df), 1, 1e6)
        log_tails = -smaller_df / 2 * xp.log1p(z**2 / smaller_df) - xp.log(2 + 2 * z)
        return xp.where(z < _CERTAIN, log_tails, -1e300)


def _z_scores(leads: AnyArray, errors: AnyArray) -> AnyArray:
    """Return each lead in standard errors. One without any error is certain to hold or to fail."""
    xp = namespace(leads)
    is_uncertain = errors > 0
    z = leads / xp.where(is_uncertain, errors, 1)
    z_if_known = xp.where(leads >= 0, _CERTAIN, -_CERTAIN)
    return xp.where(is_uncertain, xp.clip(z, -_CERTAIN, _CERTAIN), z_if_known)


@np.errstate(all="ignore")
def cautious_confidence(
    belief: Belief,
    criterion: BoundCriterion,
    confidence: AnyArray | float,
    priority: AnyArray | float = 0.0,
) -> AnyArray:
    """Return the PGS that the cautious rule asks for at this confidence, in NumPy or JAX.

    It is 1 − α Σ r_j / Σ r_j w_j, where α = 1 − confidence. Comparison j has the chance r_j of
    failing, the standard error s_j, and the weight w_j = (s_j/δ)^1.5, kept between 1 and 100.
    """
    xp = namespace(belief.loc)
    chosen = criterion.selection(belief, priority)
    contest = Contest.of(belief, criterion, chosen)

    indifference = criterion.indifference(belief, chosen)[contest.claims.response]
    noise_ratios = xp.where(contest.errors > 0, contest.errors / indifference, 0)
    weights = xp.clip(noise_ratios**_POWER, 1, _MOST_WEIGHT)

    log_risks = contest.log_risks(xp.broadcast_to(belief.df, belief.loc.shape))
    relative_risks = xp.exp(log_risks - log_risks.max())
    mean_weight = (relative_risks * weights).sum() / relative_risks.sum()

    is_integrated = criterion.is_plain and criterion.top == 1 and isinstance(belief, HasPGSCeiling)
    least_risk = _LEAST_INTEGRATED_RISK if is_integrated else _LEAST_COUNTED_RISK
    allowed_risk = xp.maximum((1 - confidence) / mean_weight, least_risk)
    return xp.maximum(confidence, 1 - allowed_risk)
