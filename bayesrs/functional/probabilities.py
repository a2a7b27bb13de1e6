"""These functions give the PGS, Slepian's bound on it, the EOC and a Monte Carlo estimate.

Each checks its arguments and calls one of `quantities`, which `transformable` has fitted to JAX's
transformations.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from bayesrs import _checks
from bayesrs.functional import quantities
from bayesrs.functional.transformable import transformable

_LEAST_VALUES = {"loc": -np.inf, "scale": 0, "df": 1, "delta": 0}


def pgs(loc: ArrayLike, scale: ArrayLike, df: ArrayLike, delta: ArrayLike) -> Array:
    """Return each alternative's exact P(W_i > W_j − δ for all j ≠ i). Its derivatives cost O(k²).

    Example:
        >>> import jax
        >>> from bayesrs import functional
        >>> def first(delta):
        ...     return functional.pgs([3.0, 0.0], 1.0, 2.0, delta)[0]
        >>> [round(float(value), 4) for value in jax.value_and_grad(first)(1.0)]
        [0.9365, 0.028]
    """
    return _evaluate(quantities.ExactPGS(), loc, scale, df, delta)


def slepian(loc: ArrayLike, scale: ArrayLike, df: ArrayLike, delta: ArrayLike) -> Array:
    """Return Slepian's lower bound on each PGS, Π_j P(W_i > W_j − δ)."""
    return _evaluate(quantities.SlepianBound(), loc, scale, df, delta)


def eoc(loc: ArrayLike, scale: ArrayLike, df: ArrayLike) -> Array:
    """Return each expected opportunity cost, E[max W − W_i]. It is infinite if any df is 1."""
    return _evaluate(quantities.OpportunityCost(), loc, scale, df, delta=0.0)


def pgs_mc(
    loc: ArrayLike,
    scale: ArrayLike,
    df: ArrayLike,
    delta: ArrayLike,
    key: Array,
    draws: int = 10_000,
) -> Array:
    """Return an unbiased estimate of each PGS, from a JAX random key.

    The rivals are drawn and an alternative's own mean is integrated out, so the estimate is smooth
    and its derivatives are unbiased too. `draws` must not be traced; memory grows with k × draws.
    """
    key_words = jax.random.bits(key, (2,), jnp.uint32)
    quantity = quantities.SimulatedPGS(draws=_checks.whole("draws", draws, least=1))
    return _evaluate(quantity, loc, scale, df, delta, key_words)


def _evaluate(
    quantity: quantities.Quantity,
    loc: ArrayLike,
    scale: ArrayLike,
    df: ArrayLike,
    delta: ArrayLike,
    key_words: Array | tuple[int, int] = (0, 0),
) -> Array:
    arguments = {"loc": loc, "scale": scale, "df": df, "delta": delta}
    loc, scale, df, delta = (jnp.asarray(argument, float) for argument in arguments.values())
    _check_shapes(loc, scale, df, delta)
    for name, argument in arguments.items():
        _check_values(name, argument)

    function = transformable(quantity, k=loc.size, dtype=loc.dtype)
    loc, scale, df = jnp.broadcast_arrays(loc, scale, df)
    return function(loc, scale, df, delta, jnp.asarray(key_words, jnp.uint32))


def _check_shapes(loc: Array, scale: Array, df: Array, delta: Array) -> None:
    allowed = [(), loc.shape]
    if loc.ndim != 1 or scale.shape not in allowed or df.shape not in allowed or delta.ndim != 0:
        raise ValueError(
            "loc must have shape (k,), scale and df that shape or none, and delta none; got "
            f"{loc.shape}, {scale.shape}, {df.shape}, {delta.shape}. For a batch, use jax.vmap"
        )
    _checks.several(loc.size)


def _check_values(name: str, argument: ArrayLike) -> None:
    """Refuse a value that is out of range. A traced one cannot be seen, and gives NaN instead."""
    if any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(argument)):
        return
    values = np.asarray(argument, float)
    if name != "df":
        _checks.require_finite(name, values)
    least = _LEAST_VALUES[name]
    _checks.require(name, values, holds=values >= least, wanted=f"at least {least}")
