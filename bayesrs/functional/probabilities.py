"""PGS, its bound, EOC and a Monte Carlo estimate, with derivative rules of their own.

Adaptive quadrature cannot be differentiated in reverse, so each has its Jacobian written out.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_batching import sequential_vmap
from jax.custom_derivatives import SymbolicZero
from jax.typing import ArrayLike

from bayesrs import _checks
from bayesrs.models.capabilities import NEGLIGIBLE
from bayesrs.models.independent import every_pgs, opportunity_cost, pairwise, slopes
from bayesrs.models.independent.marginals import Marginals
from bayesrs.numerics.compilation import our_settings
from bayesrs.numerics.random_numbers import as_key
from bayesrs.numerics.student_t import from_uniforms


def _each(function: Callable[..., Any], marginals: Marginals, *rest: Any) -> Any:
    return lax.map(lambda i: function(marginals, i, *rest), jnp.arange(marginals.loc.size))


def _jacobians(rows: slopes.Slopes) -> tuple[Array, Array, Array]:
    return rows.by_loc, rows.by_scale, rows.by_loc.diagonal()[:, None]


def _pgs(marginals: Marginals, delta: Array, _: Array, differentiate: bool) -> Any:
    if differentiate:
        return _jacobians(_each(slopes.of_pgs, marginals, delta))
    return every_pgs.traced(marginals, delta)


def _slepian(marginals: Marginals, delta: Array, _: Array, differentiate: bool) -> Any:
    if differentiate:
        return _jacobians(_each(slopes.of_slepian, marginals, delta))
    return _each(pairwise.pairwise_pgs, marginals, delta, NEGLIGIBLE, "slepian")


def _eoc(marginals: Marginals, delta: Array, _: Array, differentiate: bool) -> Any:
    loc, k = marginals.loc, marginals.loc.size
    if differentiate:
        by_loc, by_scale = _each(slopes.of_maximum, marginals)
        return by_loc - jnp.eye(k), jnp.tile(by_scale, (k, 1)), jnp.zeros((k, 1))
    return opportunity_cost.eoc_of_leader(marginals) + (loc.max() - loc)


def _mc(draws: int, marginals: Marginals, delta: Array, words: Array, differentiate: bool) -> Any:
    loc, scale, df = marginals
    radial, angular = jax.random.uniform(as_key(words), (2, draws, loc.size))
    t = from_uniforms(radial, angular, df)
    top = lax.top_k(loc - loc.max() + scale * t, 2)[1]
    rows = _each(slopes.of_simulated, marginals, delta, t, top)
    return _jacobians(rows) if differentiate else rows.value


@functools.lru_cache(maxsize=32)
def _transformable(quantity: Callable[..., Any], k: int, dtype: Any, *constants: int) -> Any:
    @functools.cache
    def in_float64(differentiate: bool) -> Callable[..., Any]:
        """Exported, since without x64 JAX would narrow some of our types when it lowers them."""

        def converted(*arguments: Array) -> Any:
            loc, scale, df, delta = (array.astype(jnp.float64) for array in arguments[:4])
            valid = (jnp.isfinite(loc + scale + delta) & (scale >= 0) & (df >= 1)).all()
            valid &= delta >= 0
            marginals = Marginals(*(jnp.where(valid, array, 1.0) for array in (loc, scale, df)))
            result = quantity(*constants, marginals, delta * valid, arguments[4], differentiate)
            return jax.tree.map(lambda a: jnp.where(valid, a, jnp.nan).astype(dtype), result)

        shapes = [jax.ShapeDtypeStruct(shape, dtype) for shape in [(k,)] * 3 + [()]]
        with our_settings():
            exported = jax.export.export(jax.jit(converted))(*shapes, np.zeros(2, np.uint32))
        return jax.jit(sequential_vmap(exported.call))

    function = jax.custom_jvp(lambda *arguments: in_float64(False)(*arguments))

    def derivative(arguments: tuple, tangents: tuple) -> tuple[Array, Array]:
        if not isinstance(tangents[2], SymbolicZero):
            raise TypeError("there is no derivative by df; hold it with jax.lax.stop_gradient")
        value = function(*arguments)
        parts = zip(in_float64(True)(*arguments), (*tangents[:2], tangents[3]), strict=True)
        changes = [J @ step.reshape(-1) for J, step in parts if not isinstance(step, SymbolicZero)]
        return value, sum(changes, jnp.zeros_like(value))

    function.defjvp(derivative, symbolic_zeros=True)
    return function


def _call(quantity: Any, given: tuple, words: Any = (0, 0), *constants: int) -> Array:
    loc, scale, df, delta = arrays = [jnp.asarray(array, float) for array in given]
    if loc.ndim != 1 or delta.ndim or not {scale.shape, df.shape} <= {(), loc.shape}:
        raise ValueError(
            "loc must have shape (k,), scale and df that shape or none, and delta none; got "
            f"{', '.join(str(array.shape) for array in arrays)}. For a batch, use jax.vmap"
        )
    _checks.several(loc.size)
    for name, array, least in zip(
        ("loc", "scale", "df", "delta"), given, (-np.inf, 0, 1, 0), strict=True
    ):
        if not any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(array)):
            values = np.asarray(array, float)
            if name != "df":
                _checks.require_finite(name, values)
            _checks.require(name, values, values >= least, f"at least {least}")
    function = _transformable(quantity, loc.size, loc.dtype, *constants)
    return function(*jnp.broadcast_arrays(loc, scale, df), delta, jnp.asarray(words, jnp.uint32))


def pgs(loc: ArrayLike, scale: ArrayLike, df: ArrayLike, delta: ArrayLike) -> Array:
    """Each alternative's exact P(W_i > W_j − δ for all j ≠ i). Its derivatives cost O(k²).

    Example:
        >>> import jax
        >>> from bayesrs import functional
        >>> first = lambda delta: functional.pgs([3.0, 0.0], 1.0, 2.0, delta)[0]
        >>> [round(float(value), 4) for value in jax.value_and_grad(first)(1.0)]
        [0.9365, 0.028]
    """
    return _call(_pgs, (loc, scale, df, delta))


def slepian(loc: ArrayLike, scale: ArrayLike, df: ArrayLike, delta: ArrayLike) -> Array:
    """Slepian's lower bound on each PGS, Π_j P(W_i > W_j − δ)."""
    return _call(_slepian, (loc, scale, df, delta))


def eoc(loc: ArrayLike, scale: ArrayLike, df: ArrayLike) -> Array:
    """Each expected opportunity cost, E[max W − W_i]; infinite if any df is 1."""
    return _call(_eoc, (loc, scale, df, 0.0))


def pgs_mc(
    loc: ArrayLike,
    scale: ArrayLike,
    df: ArrayLike,
    delta: ArrayLike,
    key: Array,
    draws: int = 10_000,
) -> Array:
    """An unbiased estimate of each PGS from a JAX random key.

    The rivals are drawn and an alternative's own mean is integrated out, so the estimate is smooth
    and its derivatives are unbiased too. `draws` must not be traced; memory grows with k × draws.
    """
    words, draws = jax.random.bits(key, (2,), jnp.uint32), _checks.whole("draws", draws, 1)
    return _call(_mc, (loc, scale, df, delta), words, draws)
