"""The parameters of correlated means."""

from typing import NamedTuple

from bayesrs.numerics.arrays import AnyArray, namespace


class Joint(NamedTuple):
    """The means are multivariate t (normal if df is infinite). Larger is better."""

    loc: AnyArray
    matrix: AnyArray
    """The scale matrix, which may be singular."""
    df: AnyArray

    @property
    def scale(self) -> AnyArray:
        xp = namespace(self.matrix)
        return xp.sqrt(xp.maximum(xp.diagonal(self.matrix), 0))


class Regressions(NamedTuple):
    """One conjugate regression for each level of a nested pattern, along the first axis.

    Alternatives are in `Nested.order`. With e = whitening (W − centre) over the deeper levels'
    alternatives, a level's own means are centre + lower (e, z √((inverse_count + |e|²)/χ²_df))
    for independent normal z.
    """

    centre: AnyArray
    lower: AnyArray
    whitening: AnyArray
    inverse_count: AnyArray
    df: AnyArray
    start: AnyArray
    """A level's own alternatives are those from `start` up to `stop`."""
    stop: AnyArray


class Nested(NamedTuple):
    """The posterior after nested subsets of the alternatives got further replications.

    Given the means of the better sampled alternatives, those of the next level are multivariate
    t. The whole is not a t; `loc` is its centre, and `matrix` its scale to first order.
    """

    loc: AnyArray
    matrix: AnyArray
    df: AnyArray
    """Of each alternative's own level."""
    order: AnyArray
    """The alternatives, best sampled first."""
    stages: Regressions

    @property
    def scale(self) -> AnyArray:
        return Joint(self.loc, self.matrix, self.df).scale
