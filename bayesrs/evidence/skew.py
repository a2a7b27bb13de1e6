"""Wider confidence limits for outputs with a long tail.

They only make a run wait longer, so the proof for normal outputs still holds.

A sample that has not yet shown its long tail has too small a spread, and a mean on the short side.
To first order (Johnson 1978), a limit m sds out on the long side must go γm²/3 further at skew γ.
A rare event that another alternative has shown moves the limit too; see `rare_events`, and "Skewed
outputs" in `docs/proofs.md`.
"""

import jax.numpy as jnp
from jax import Array

from bayesrs.data.moments import Moments
from bayesrs.data.stream import Stream
from bayesrs.evidence import normal
from bayesrs.models import rare_events
from bayesrs.numerics.arrays import AnyArray

# A skew is allowed for only beyond this many of its standard errors under the normal law. The first
# number is for the skew pooled over all alternatives, and the second for one alternative's. With
# lower numbers, normal outputs would often get wider limits, and so longer runs.
_POOLED_ERRORS = 1.2
_SINGLE_ERRORS = 4.0
_HARMLESS_SKEW = 0.4
# A small sample understates the skew, and most of all when the skew matters. So the pooled skew is
# inflated: it is doubled at this precision (1/variance), which about 480 outputs have.
_DOUBLED_AT = 80.0


def tail_skews(outputs: Stream, pooled: bool = True) -> Array:
    """Return the skew to allow for in the low and in the high tail, along a new last axis.

    It is zero if chance could explain it. The skew that is `pooled` over the first axis serves the
    alternatives that have not shown theirs.
    """
    skew, precision = _skew_and_precision(outputs)
    single = _if_significant(skew, precision, _SINGLE_ERRORS)
    if not pooled:
        return single
    total_precision = jnp.maximum(precision.sum(axis=0), 1e-9)
    mean_skew = (precision * skew).sum(axis=0) / total_precision
    shared = _if_significant(mean_skew, total_precision, _POOLED_ERRORS)
    return jnp.maximum(single, shared * (1 + _DOUBLED_AT / total_precision[..., None]))


def _skew_and_precision(outputs: Stream) -> tuple[Array, Array]:
    """Return Fisher's skew, and one over its variance for normal outputs."""
    n = 1.0 * outputs.moments.n
    skew = outputs.skewness * jnp.sqrt(n * (n - 1)) / (n - 2)
    precision = (n - 2) * (n + 1) * (n + 3) / (6 * n * (n - 1))
    is_known = (n > 2) & (outputs.moments.squares > 0)
    return jnp.where(is_known, skew, 0.0), jnp.where(is_known, precision, 0.0)


def _if_significant(skew: Array, precision: Array, standard_errors: float) -> Array:
    """Return the skew towards the low and the high side, or zero where it does not count."""
    by_side = skew[..., None] * jnp.array([-1.0, 1.0])
    least = jnp.maximum(standard_errors / jnp.sqrt(precision), _HARMLESS_SKEW)
    return jnp.where(by_side > least[..., None], by_side, 0.0)


def lower_limits(
    moments: Moments, multiples: AnyArray, *, low_skew: Array, fall: Array, earlier: Array
) -> Array:
    """Return the better of the normal limits and the `earlier`, unless a low tail has been seen.

    Once a long low tail has been seen, only the widened limits stand, since the earlier limits may
    have been made before it showed.

    Args:
        moments: Those of each sequence.
        multiples: How many sds below the mean the normal limits lie, along the last axis.
        low_skew: The skew to allow for, or zero.
        fall: The size of a rare fall to allow for, or zero.
        earlier: The best limits of the earlier looks.
    """
    multiples = jnp.asarray(multiples)
    allowance = rare_events.allowance(fall, jnp.maximum(moments.n, 1))[..., None]
    low_skew = low_skew[..., None]
    wider = jnp.where(low_skew > 0, multiples * (1 + low_skew * multiples / 3), multiples)
    for_skew = normal.below_mean(moments, wider)
    for_events = normal.below_mean(moments, multiples) - allowance
    has_long_tail = (low_skew > 0) | (allowance > 0)
    still_standing = jnp.where(has_long_tail, -jnp.inf, earlier)
    return jnp.maximum(still_standing, jnp.minimum(for_skew, for_events))
