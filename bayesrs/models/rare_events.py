"""Rare events: what has not happened in a few replications may still happen.

Outputs that are mostly one value are not believed until there are enough of them. And an event
that one alternative has shown is allowed for in those that have not shown it.
"""

from typing import NamedTuple

import numpy as np

from bayesrs.data.moments import Moments
from bayesrs.data.stream import Stream
from bayesrs.numerics.arrays import AnyArray, namespace

ENOUGH = 100
"""Outputs that are mostly one value are believed after this many replications."""
ENOUGH_OTHERS = 10
"""They are believed sooner if this many differ from the commonest value."""
SAME_DIFFERENCE = 1e-3
"""Differences are the same if they agree to this share of the outputs' sd, as rounded ones do."""
# An event lies at least so many sds from the ordinary outputs, and so far that normal outputs
# would show it with only this chance.
_LEAST_SDS_APART = 10.0
_CHANCE_IF_NORMAL = 1e-6


def replications_due(n: AnyArray, lead: AnyArray, binary: AnyArray | np.bool_ | bool) -> AnyArray:
    """Return the fewest further replications after which each alternative could be believed.

    Args:
        n: The sample sizes.
        lead: How far each alternative's commonest value outnumbers the rest; see `Majority`.
        binary: Whether the outputs are taken as 0 or 1. Then none are due once some alternative
            has shown both, since their model allows for rare ones.
    """
    xp = namespace(n, lead)
    other_values = (n - lead) // 2
    shortfall = xp.minimum(ENOUGH - n, ENOUGH_OTHERS - other_values)
    is_mostly_one_value = lead >= 2
    is_left_to_model = binary & (lead < n).any(axis=0)
    return xp.maximum(shortfall, 0) * (is_mostly_one_value & ~is_left_to_model)


def is_computed(moments: Moments, is_known: AnyArray | bool = False) -> AnyArray:
    """Return which of several responses are plainly set by the alternative, as a wage bill is.

    Such a response never varies within an alternative, though another response does. It differs
    between alternatives, and by other values than 0 and 1. One that `is_known` from a formula
    needs no such signs.
    """
    mean = moments.mean
    is_constant = (moments.squares == 0).all(axis=0)
    differs_between_alternatives = (mean != mean[0]).any(axis=0)
    is_not_binary = ((mean != 0) & (abs(mean) != 1)).any(axis=0)
    another_varies = ~is_constant.all()
    seems_computed = is_constant & (differs_between_alternatives & is_not_binary) & another_varies
    return seems_computed | is_known


def replications_due_by_response(
    moments: Moments,
    lead: AnyArray,
    binary: AnyArray | np.bool_ | bool,
    is_known: AnyArray | bool = False,
) -> AnyArray:
    """Return `replications_due` with a column for each response. A computed one needs none."""
    return replications_due(moments.n, lead, binary) * ~is_computed(moments, is_known)


@np.errstate(all="ignore")
def event_sizes(outputs: Stream) -> tuple[AnyArray, AnyArray]:
    """Return the largest rare fall and the largest rare rise of any alternative, or zero for none.

    The outputs are taken as two clusters with the same first four moments. At skewness γ those
    lie √(γ² + 4) sds apart, and the kurtosis beyond its least value, γ² + 1, gives the noise
    within them. There is an event if one cluster is the rarer by far, and well clear of the noise.
    """
    xp = namespace(outputs.cubes)
    n = 1.0 * outputs.moments.n
    skewness = outputs.skewness
    # These two are in units of the outputs' variance.
    squared_distance = skewness**2 + 4
    noise_variance = (outputs.kurtosis - skewness**2 - 1) / squared_distance
    squared_ratio_by_chance = n * xp.expm1(-2 * np.log(_CHANCE_IF_NORMAL) / xp.maximum(n - 2, 1))
    least_squared_ratio = xp.maximum(_LEAST_SDS_APART**2, squared_ratio_by_chance)
    are_apart = squared_distance > noise_variance * least_squared_ratio
    distance = xp.sqrt(squared_distance * outputs.moments.squares / xp.maximum(n, 1))
    falls = xp.where(are_apart & (skewness < -1), distance, 0.0)
    rises = xp.where(are_apart & (skewness > 1), distance, 0.0)
    return falls.max(axis=0), rises.max(axis=0)


def allowance(size: AnyArray, n: AnyArray) -> AnyArray:
    """Return how far an event of this size may move a mean, if n replications have not shown it.

    By the rule of three, its chance is then below 3/n with 95% confidence.
    """
    return 3 * size / n


def missable(n: int) -> str:
    """Return a clause that says how common an event n replications would miss 5% of the time."""
    chance = -np.expm1(np.log(0.05) / n)
    return f"an event as common as 1 in {1 / chance:.3g} could have been missed"


class Majority(NamedTuple):
    """Majority is Boyer and Moore's running vote for the commonest value of each sequence.

    Attributes:
        value: The value that leads the vote.
        lead: How far it outnumbers the rest. It is never too small, and is below 2 if no value
            recurs.
    """

    value: AnyArray
    lead: AnyArray

    @classmethod
    def empty(cls, shape: int | tuple[int, ...]) -> "Majority":
        """Return the vote before any value."""
        return cls(value=np.zeros(shape), lead=np.zeros(shape, np.int64))

    def add(
        self, values: AnyArray, sampled: AnyArray, tolerance: AnyArray | float = 0.0
    ) -> "Majority":
        """Return the vote after a round. A value within `tolerance` of the leader votes for it."""
        xp = namespace(values, sampled)
        leading_value = xp.where(self.lead == 0, values, self.value)
        is_same = abs(values - leading_value) <= tolerance
        votes = sampled * xp.where(is_same, 1, -1)
        return Majority(leading_value, self.lead + votes)

    def add_differences(self, values: AnyArray, sampled: AnyArray, moments: Moments) -> "Majority":
        """Return each pair's vote after a round's differences. `moments` include that round."""
        xp = namespace(values, sampled)
        sds = xp.sqrt(moments.variance)
        tolerance = SAME_DIFFERENCE * xp.minimum(sds[:, None], sds)
        differences = values[:, None] - values
        both_sampled = sampled[:, None] & sampled
        return self.add(differences, both_sampled, tolerance)
