"""A prior under which designs with similar factors have similar means."""

import dataclasses

from bayesrs.data.problem import SelectionProblem
from bayesrs.models.prior import Prior
from bayesrs.models.surface.model import SurfaceModel


@dataclasses.dataclass(frozen=True)
class GaussianProcess(Prior):
    """Share what is learned of each design with its neighbours, so that most need never be run.

    The means are a smooth function of the factors, with local detail of about δ's size. How smooth,
    and how noisy each design is, are learned from the data. Every response has its own surface.
    Before a run is sure, it tries every design of a short list, or a spread-out sample of a long
    one. Under common random numbers every design takes the same streams in the same order, and as
    many as it needs.

    The alternatives must be a `grid`, dicts, tuples or numbers; a factor's levels may be numbers,
    booleans or words. Instances drawn from it, as by `calibrate`, have replications of sd 1.

    Example:
        >>> import bayesrs as brs
        >>> runs = {1: [2.1, 1.9], 3: [4.0, 4.2], 5: [5.1, 4.9], 7: [4.1, 3.9], 9: [2.0, 2.2]}
        >>> post = brs.fit(runs, brs.GaussianProcess(), alternatives=range(1, 10))
        >>> int(post.n[4]), round(post.loc[4])
        (0, 5)
    """

    over_factors = True

    def bind(self, problem: SelectionProblem) -> SurfaceModel:
        return SurfaceModel.of(problem)
