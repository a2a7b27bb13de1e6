"""The update for nested rounds, which regresses each level on the better sampled ones."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array, lax

from bayesrs import _checks
from bayesrs.data.caveats import TooFewReplicationsError
from bayesrs.models.correlated.moments import PairedMoments
from bayesrs.models.correlated.nested import NestedBelief
from bayesrs.models.correlated.parameters import Nested, Regressions
from bayesrs.numerics import linalg
from bayesrs.numerics.arrays import AnyArray


class _Summary(NamedTuple):
    """This describes the levels so far to first order, with the best sampled alternative first.

    Attributes:
        loc: The centre of each mean.
        matrix: The scale matrix of the means.
        noise: The covariance matrix of one round.
    """

    loc: Array
    matrix: Array
    noise: Array


def regress_levels(
    depth: AnyArray, *, centres: AnyArray, scatters: AnyArray, counts: AnyArray, df: AnyArray | None
) -> tuple[NestedBelief, Array]:
    """Return the posterior of the means, and the estimated covariance matrix of one round.

    Args:
        depth: The deepest level that holds each alternative.
        centres: The conjugate estimate of the means, for each level.
        scatters: The posterior scatter matrix of each level.
        counts: The number of rounds of each level, the prior's included.
        df: The degrees of freedom of each level. With None, the scatters are known covariances.
    """
    order = jnp.argsort(-depth, stable=True)
    sorted_depth = depth[order]
    levels = jnp.arange(len(counts))[:, None]
    is_held = sorted_depth >= levels
    is_deeper = sorted_depth > levels
    is_added = sorted_depth == levels

    both_held = is_held[:, :, None] & is_held[:, None, :]
    lower, whitening = lax.map(linalg.cholesky, scatters[:, order][:, :, order] * both_held)
    whitening = whitening * is_deeper[:, :, None]
    if df is None:
        level_df = jnp.inf * counts
    else:
        regressor_counts = whitening.any(axis=2).sum(axis=1)
        level_df = df + regressor_counts
    regressions = Regressions(
        centre=centres[:, order],
        lower=lower,
        whitening=whitening,
        inverse_count=1 / counts,
        df=level_df,
        start=is_deeper.sum(axis=1),
        stop=(is_deeper | is_added).sum(axis=1),
    )

    summary = _summarise(regressions, is_added, is_covariance_known=df is None)
    position = jnp.argsort(order)
    belief = NestedBelief(
        loc=summary.loc[position],
        matrix=summary.matrix[position][:, position],
        df=level_df[depth],
        order=order,
        regressions=regressions,
    )
    return belief, summary.noise[position][:, position]


def _summarise(regressions: Regressions, is_added: AnyArray, is_covariance_known: bool) -> _Summary:
    """Carry the centre and both matrices through the regressions, from the deepest level up."""

    def add_level(deeper: _Summary, level: tuple[Regressions, AnyArray]) -> tuple[_Summary, None]:
        regression, is_added = level
        whitened = regression.whitening @ (deeper.loc - regression.centre)
        slope = is_added[:, None] * regression.lower @ regression.whitening + jnp.diag(~is_added)

        residual_root = regression.lower * is_added
        residual = residual_root @ residual_root.T
        leverage = regression.inverse_count
        if not is_covariance_known:
            residual = residual / regression.df
            leverage = leverage + whitened @ whitened

        summary = _Summary(
            loc=jnp.where(is_added, regression.centre + regression.lower @ whitened, deeper.loc),
            matrix=slope @ deeper.matrix @ slope.T + leverage * residual,
            noise=slope @ deeper.noise @ slope.T + residual,
        )
        return summary, None

    zeros = jnp.zeros_like(regressions.lower[0])
    start = _Summary(loc=jnp.zeros(len(zeros)), matrix=zeros, noise=zeros)
    summary, _ = lax.scan(add_level, start, (regressions, is_added), reverse=True)
    return summary


def require_identified(nested: Nested, moments: PairedMoments, names: pd.Index) -> None:
    """Refuse a level with too few rounds to regress on all the deeper ones without a prior."""
    regressions = nested.regressions
    deeper_rank = 0
    for level in reversed(range(len(regressions.df))):
        added = slice(regressions.start[level], regressions.stop[level])
        rounds = int(moments.counts[level])
        regressor_count = regressions.whitening[level].any(axis=1).sum()
        if regressor_count < deeper_rank or rounds < deeper_rank + 2:
            raise TooFewReplicationsError(
                f"{_checks.listed(names[nested.order[added]])} have {rounds} "
                "replications, too few or too uniform to relate them to the better sampled "
                f"{_checks.listed(names[nested.order[: added.start]])}. Run at least "
                f"{max(deeper_rank + 2, rounds + 1)}, give a NormalWishart prior, "
                "or use crn=False"
            )
        deeper_rank += int(np.count_nonzero(regressions.lower[level].diagonal()[added]))
