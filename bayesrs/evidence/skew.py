"""Wider limits for skewed outputs. Waiting for these never voids the normal proof.

A sample that has not yet shown its long tail has too small a spread, and a mean on the short side.
To first order (Johnson 1978), a limit m sds out on the long side must go γm²/3 further at skew γ.
"""

import jax.numpy as jnp
from jax import Array

from bayesrs.data.moments import Moments
from bayesrs.evidence import normal
from bayesrs.evidence.stream import Stream

# In standard errors under the normal law. Below these, normal outputs would often pay.
_SEEN_IN_ALL, _SEEN_IN_ONE = 1.5, 4.0
_HARMLESS = 0.4
# Few outputs show too little skew, and least when it matters. It counts double at this weight,
# which is that of about 480 outputs.
_DOUBLED_AT = 80.0


def _estimates(stream: Stream) -> tuple[Array, Array]:
    """Fisher's skew, and one over its variance for normal outputs."""
    n, _, offset, squares = stream.moments
    third = stream.cubes - offset * (3 * squares + n * offset**2)
    n, variance = 1.0 * n, squares / jnp.maximum(n - 1, 1)
    skew = third / (variance * jnp.sqrt(variance)) * n / ((n - 1) * (n - 2))
    is_known = (n > 2) & jnp.isfinite(skew)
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


def lower_limits(stream: Moments, multiples: Array, low_tail: Array, earlier: Array) -> Array:
    """The better of the normal limits and the `earlier`; but where a low tail has been seen, wider
    ones alone, since the earlier may have been made before it was."""
    low_tail, multiples = low_tail[..., None], jnp.asarray(multiples)
    wider = jnp.where(low_tail > 0, multiples * (1 + low_tail * multiples / 3), multiples)
    return jnp.maximum(jnp.where(low_tail > 0, -jnp.inf, earlier), normal.below_mean(stream, wider))
