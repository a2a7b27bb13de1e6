"""These are plain functions of arrays, for `jax.jit`, `jax.vmap` and `jax.grad`. Larger is better.

Mean i is loc[i] + scale[i] T, with T Student t on df[i] degrees of freedom, independently of the
others. `scale` and `df` may be scalars; an infinite df is the normal law, and a zero scale a
known mean. Derivatives are of first order, in `loc`, `scale` and `delta`.

The probabilities are always worked out in float64, and are then exact to 1e-8. Without
`jax_enable_x64` the arguments and results are float32, which leaves about 1e-7 beside the effect
of rounding the arguments; subtract a large common value from `loc` first. A value that is out of
range is an error or, if it is traced, gives NaN.
"""

from bayesrs.functional.probabilities import eoc, pgs, pgs_mc, slepian
from bayesrs.functional.updates import (
    known_covariance_update,
    known_variance_update,
    normal_gamma_update,
    normal_wishart_update,
)

__all__ = [
    "eoc",
    "known_covariance_update",
    "known_variance_update",
    "normal_gamma_update",
    "normal_wishart_update",
    "pgs",
    "pgs_mc",
    "slepian",
]
