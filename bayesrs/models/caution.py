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

# Found by experiment: a power of 1 leaves two close alternatives short of the confidence.
_POWER = 1.5
# The most that a risk is multiplied by, as it is when δ or a tolerance is zero.
_MOST_WEIGHT = 100.0
# The PGS is not accurate enough to ask for less risk than this: by quadrature, and otherwise.
_LEAST_RISK, _LEAST_COUNTED_RISK = 1e-8, 1e-4
_FAR = 1e50


class Contest(NamedTuple):
    """The comparisons that make a selection good, with the surest claim of each row.

    Attributes:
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
        surest = _scores(leads, errors).argmax(axis=1, keepdims=True)

        def in_surest(table: AnyArray) -> AnyArray:
            return xp.take_along_axis(table, surest, axis=1)[:, 0]

        return cls(Comparisons(*map(in_surest, claims)), in_surest(leads), in_surest(errors))

    @property
    def is_of_pair(self) -> AnyArray:
        """Which claims compare two alternatives, and could fail."""
        are_named = (self.claims.first != NOTHING) & (self.claims.second != NOTHING)
        return are_named & (self.leads < np.inf)

    def log_risks(self, df: AnyArray) -> AnyArray:
        """Roughly the log of the chance that each claim fails, by the kernel of Student's tail."""
        xp = namespace(self.leads)
        scores = xp.maximum(_scores(self.leads, self.errors), 0)
        fewest_df = xp.clip(xp.minimum(*self.claims.entries(df, np.inf)), 1, 1e6)
        log_tails = -fewest_df / 2 * xp.log1p(scores**2 / fewest_df) - xp.log(2 + 2 * scores)
        return xp.where(scores < _FAR, log_tails, -1e300)


def _scores(leads: AnyArray, errors: AnyArray) -> AnyArray:
    xp = namespace(leads)
    known = xp.where(leads >= 0, _FAR, -_FAR)
    scores = leads / xp.where(errors > 0, errors, 1)
    return xp.where(errors > 0, xp.clip(scores, -_FAR, _FAR), known)


@np.errstate(all="ignore")
def cautious_confidence(
    belief: Belief, criterion: BoundCriterion, confidence: AnyArray, priority: AnyArray = 0.0
) -> AnyArray:
    """The PGS that is worth this confidence, in NumPy or JAX."""
    xp = namespace(belief.loc)
    chosen = criterion.selection(belief, priority)
    contest = Contest.of(belief, criterion, chosen)
    indifference = criterion.indifference(belief, chosen)[contest.claims.response]
    noise_ratios = xp.where(contest.errors > 0, contest.errors / indifference, 0)
    weights = xp.clip(noise_ratios**_POWER, 1, _MOST_WEIGHT)
    log_risks = contest.log_risks(xp.broadcast_to(belief.df, belief.loc.shape))
    shares = xp.exp(log_risks - log_risks.max())
    mean_weight = (shares * weights).sum() / shares.sum()
    is_exact = criterion.is_plain and criterion.top == 1 and isinstance(belief, HasPGSCeiling)
    least_risk = _LEAST_RISK if is_exact else _LEAST_COUNTED_RISK
    risk = xp.maximum((1 - confidence) / mean_weight, least_risk)
    return xp.maximum(confidence, 1 - risk)
