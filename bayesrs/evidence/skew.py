"""Wider limits for outputs with a long tail. Waiting for these never voids the normal proof.

A sample that has not yet shown its long tail has too small a spread, and a mean on the short side.
To first order (Johnson 1978), a limit m sds out on the long side must go γm²/3 further at skew γ.
A rare event that another alternative has shown moves the limit too; see `rare_events`.
"""

import jax.numpy as jnp
from jax import Array

from bayesrs.data.moments import Moments
from bayesrs.data.stream import Stream
from bayesrs.evidence import normal
from bayesrs.models import rare_events

# In standard errors under the normal law. Below these, normal outputs would often pay.
_SEEN_IN_ALL, _SEEN_IN_ONE = 1.2, 4.0
_HARMLESS = 0.4
# Few outputs show too little skew, and least when it matters. It counts double at this weight,
# which is that of about 480 outputs.
_DOUBLED_AT = 80.0


def _estimates(stream: Stream) -> tuple[Array, Array]:
    """Fisher's skew, and one over its variance for normal outputs."""
    n = 1.0 * stream.moments.n
    skew = stream.skewness * jnp.sqrt(n * (n - 1)) / (n - 2)
    is_known = (n > 2) & (stream.moments.squares > 0)
    weight = (n - 2) * (n + 1) * (n + 3) / (6 * n * (n - 1))
    return jnp.where(is_known, skew, 0.0), jnp.where(is_known, weight, 0.0)


def seen(stream: Stream, pooled: bool = True) -> Array:
    """How long the low and the high tail are, along a new last axis; zero if chance could explain
    it. What is `pooled` over the first axis serves those that have not shown theirs."""
    skew, weight = _estimates(stream)
    own = _tails(skew, weight, _SEEN_IN_ONE)
    if not pooled:
        return own
    total = jnp.maximum(weight.sum(axis=0), 1e-9)
    shared = _tails((weight * skew).sum(axis=0) / total, total, _SEEN_IN_ALL)
    return jnp.maximum(own, shared * (1 + _DOUBLED_AT / total[..., None]))


def _tails(skew: Array, weight: Array, errors: float) -> Array:
    both = skew[..., None] * jnp.array([-1.0, 1.0])
    return jnp.where(both > jnp.maximum(errors / jnp.sqrt(weight), _HARMLESS)[..., None], both, 0.0)


def lower_limits(
    stream: Moments, multiples: Array, low_tail: Array, fall: Array, earlier: Array
) -> Array:
    """The better of the normal limits and the `earlier`, unless a low tail has been seen.

    If one has, only the wider limits stand, since the earlier may have been made before it was.

    Args:
        multiples: How many sds below the mean the normal limits lie, along the last axis.
        low_tail: The skew to allow for, or zero.
        fall: The size of a rare fall to allow for, or zero.
    """
    multiples = jnp.asarray(multiples)
    allowance = rare_events.allowance(fall, jnp.maximum(stream.n, 1))[..., None]
    low_tail = low_tail[..., None]
    wider = jnp.where(low_tail > 0, multiples * (1 + low_tail * multiples / 3), multiples)
    for_skew = normal.below_mean(stream, wider)
    for_events = normal.below_mean(stream, multiples) - allowance
    is_long = (low_tail > 0) | (allowance > 0)
    return jnp.maximum(jnp.where(is_long, -jnp.inf, earlier), jnp.minimum(for_skew, for_events))
