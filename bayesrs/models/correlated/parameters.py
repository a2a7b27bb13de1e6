"""The parameters of correlated means."""

from typing import NamedTuple

from bayesrs.numerics.arrays import AnyArray, namespace


def _marginal_scales(matrix: AnyArray) -> AnyArray:
    xp = namespace(matrix)
    return xp.sqrt(xp.maximum(xp.diagonal(matrix), 0))


class Joint(NamedTuple):
    """The means are multivariate t, or normal if df is infinite. Larger is better.

    Attributes:
        loc: The centre of each mean.
        matrix: The scale matrix, which may be singular.
        df: The degrees of freedom, which all the means share.
    """

    loc: AnyArray
    matrix: AnyArray
    df: AnyArray

    @property
    def scale(self) -> AnyArray:
        return _marginal_scales(self.matrix)


class Regressions(NamedTuple):
    """There is one conjugate regression for each level of a nested pattern, along the first axis.

    Alternatives are in `Nested.order`. With e = whitening (W − centre) over the alternatives of
    the deeper levels, the means that a level adds are

        centre + lower (e, z √((inverse_count + |e|²)/χ²_df))

    for independent normal z.

    Attributes:
        centre: The conjugate estimate of the means from the level's rounds.
        lower: The Cholesky factor of the level's scatter matrix.
        whitening: The inverse of that factor, in the rows of the deeper levels; zero elsewhere.
        inverse_count: One over the level's number of rounds, the prior's included.
        df: The degrees of freedom of the regression.
        start: The position of the first alternative that the level adds.
        stop: The position after its last. It equals `start` if the level is unused.
    """

    centre: AnyArray
    lower: AnyArray
    whitening: AnyArray
    inverse_count: AnyArray
    df: AnyArray
    start: AnyArray
    stop: AnyArray


class Nested(NamedTuple):
    """This is the posterior after nested subsets of the alternatives got further replications.

    Given the means of the better sampled alternatives, those of the next level are multivariate
    t. The whole is not a t.

    Attributes:
        loc: The centre of each mean.
        matrix: The scale matrix, to first order.
        df: The degrees of freedom of the level that adds each alternative.
        order: The alternatives, best sampled first.
        regressions: The exact posterior.
    """

    loc: AnyArray
    matrix: AnyArray
    df: AnyArray
    order: AnyArray
    regressions: Regressions

    @property
    def scale(self) -> AnyArray:
        return _marginal_scales(self.matrix)
