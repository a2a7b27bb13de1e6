"""A prior under which designs with similar factors have similar means."""

import dataclasses

from bayesrs import _checks, _fields
from bayesrs._fields import Checked
from bayesrs.data.problem import SelectionProblem
from bayesrs.models.prior import Prior
from bayesrs.models.surface.model import SurfaceModel


@dataclasses.dataclass(frozen=True)
class GaussianProcess(Prior, Checked):
    """Share what is learned of each design with its neighbours, so that most need never be run.

    The means are a smooth function of the factors, plus a part of each design's own. How smooth,
    and how noisy each design is, are learned from the data. Every response has its own surface.
    No such prior can find a lone spike among designs that were never run. Under common random
    numbers every design takes the same streams in the same order, and as many as it needs.

    The alternatives must be a `grid`, dicts, tuples or numbers; a factor's levels may be numbers,
    booleans or words. Instances drawn from it, as by `calibrate`, have replications of sd 1.

    Args:
        guarded: Whether to widen the prior until the best design is no surprise, and each design
            is no better than the others predict. Without that a run stops sooner, and misses
            narrow hills far more often than it states.

    Example:
        >>> import bayesrs as brs
        >>> runs = {1: [2.1, 1.9], 3: [4.0, 4.2], 5: [5.1, 4.9], 7: [4.1, 3.9], 9: [2.0, 2.2]}
        >>> post = brs.fit(runs, brs.GaussianProcess(), alternatives=range(1, 10))
        >>> int(post.n[4]), round(post.loc[4])
        (0, 5)
    """

    guarded: bool = _fields.checked(_checks.flag, True)

    over_factors = True

    def bind(self, problem: SelectionProblem) -> SurfaceModel:
        return SurfaceModel.of(problem, self.guarded)
