"""The kernel that suits the sample means, and the guards that widen it."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import ndtri

from bayesrs.criteria.comparisons import NOTHING
from bayesrs.models.surface.kernel import LEVEL, Designs, Kernel, hyperprior
from bayesrs.numerics.linalg import inverse_root

_MOST_STEPS, _LONGEST_STEP, _LEAST_GAIN = 30, 1.5, 0.02
# The search keeps within so many prior sds, beyond which it would overflow.
_REACH = 5.0
# The best mean seen is taken to be at most so many sds above the level.
_HEIGHT = 2.0
# The chance that some left-out design fails its prediction, if the model is right.
_FALSE_ALARMS = 0.05


class Observed(NamedTuple):
    """The simulated designs' sample means, standardised. An empty place has 0 and variance 1."""

    designs: Designs
    means: Array
    noise: Array
    """Their covariance."""
    copies: Array | int = 1
    """Several independent surfaces may be given, a column each; further columns are zero."""

    @property
    def held(self) -> Array:
        return self.designs.indices != NOTHING

    def whitening(self, kernel: Kernel) -> Array:
        return inverse_root(kernel.between(self.designs, self.designs) + self.noise)

    def surprises(self, whitening: Array) -> Array:
        """By how many sds each is above what the others predict (Dubrule 1983)."""
        return whitening.T @ (whitening @ self.means) / jnp.linalg.norm(whitening, axis=0)

    @property
    def most_surprise(self) -> Array:
        return -ndtri(_FALSE_ALARMS / jnp.maximum(self.held.sum(), 1))


class _Point(NamedTuple):
    logs: Array
    loss: Array
    step: Array
    gain: Array
    """What the step is expected to take off the loss."""
    curvature: Array


def _at(logs: Array, data: Observed) -> _Point:
    """Minus the log posterior, with a step by the average information (Gilmour et al. 1995)."""
    kernel, (centres, sds) = Kernel.of_logs(logs), hyperprior(logs.size - 2)
    whitening, reach = data.whitening(kernel), kernel.reach(data.designs, data.designs)
    precision, both = whitening.T @ whitening, data.held[:, None] & data.held
    weights = precision @ (means := data.means.reshape(len(precision), -1))
    slope = kernel.signal * 5 / 3 * (1 + reach) * jnp.exp(-reach)
    squares = jnp.stack(data.designs.squares(data.designs)) / kernel.lengths[:, None, None] ** 2
    others = jnp.stack([kernel.smooth(reach), kernel.nugget * jnp.eye(len(means))])
    changes = both * jnp.concatenate([slope * squares, others])
    pulls, away = changes @ weights, (logs - centres) / sds
    traces = data.copies * (changes * precision).sum(axis=(1, 2))
    gradient = (traces - (pulls * weights).sum(axis=(1, 2))) / 2 + away / sds
    curvature = jnp.einsum("aic,ij,bjc->ab", pulls, precision, pulls) / 2 + jnp.diag(sds**-2)
    step = -jnp.linalg.solve(curvature, gradient)
    volume = -data.copies * jnp.log(whitening.diagonal()).sum()
    loss = ((means * weights).sum() + away @ away) / 2 + volume
    return _Point(logs, loss, step, -gradient @ step / 2, curvature)


def _likeliest(data: Observed) -> _Point:
    """The posterior mode. Its search starts afresh, so that it depends on the data alone."""
    centres, sds = hyperprior(len(data.designs.places))

    def improve(carry: tuple[_Point, Array, Array]) -> tuple[_Point, Array, Array]:
        point, share, steps = carry
        step = share * point.step / jnp.maximum(jnp.abs(point.step).max() / _LONGEST_STEP, 1)
        from_centres = jnp.clip(point.logs + step - centres, -_REACH * sds, _REACH * sds)
        tried = _at(jnp.add(centres, from_centres), data)
        is_better = tried.loss < point.loss
        point = jax.tree.map(lambda new, old: jnp.where(is_better, new, old), tried, point)
        return point, jnp.where(is_better, jnp.minimum(2 * share, 1), share / 3), steps + 1

    def goes_on(carry: tuple[_Point, Array, Array]) -> Array:
        return (carry[0].gain * carry[1] > _LEAST_GAIN) & (carry[2] < _MOST_STEPS)

    # From a large nugget, a rough surface is found as readily as a smooth one.
    logs, unknown = jnp.asarray(centres).at[-1].set(-3.0), jnp.float64(jnp.inf)
    start = _Point(logs, unknown, 0 * logs, unknown, jnp.diag(sds**-2))
    return lax.while_loop(goes_on, improve, (start, jnp.float64(1), jnp.int64(0)))[0]


def cautious(data: Observed) -> Kernel:
    """One posterior sd rougher than the mode: shorter lengths, and a larger signal.

    A run stops soonest where it has taken the surface to be smoother than it is, so the mode
    itself overstates the PGS. Averaging over kernels would multiply the cost of a look.
    """
    mode = _likeliest(data)
    rougher = jnp.r_[-jnp.ones(mode.logs.size - 2), 0.5, 0]
    move = jnp.linalg.solve(mode.curvature, rougher)
    return Kernel.of_logs(mode.logs + move / jnp.sqrt(rougher @ move))


def widening(data: Observed, kernel: Kernel, whitening: Array) -> Array:
    """A factor on the variances under which what has been found could well be found again.

    A narrow hill is many sds high under the kernel that fits the plain around it, which would
    rule out a second one. So the best mean is made an ordinary height, and the factor then grows
    until no design is far better than the others predict.
    """
    weights = whitening.T @ (whitening @ data.means)
    best = jnp.where(data.held, data.means - data.noise @ weights, -jnp.inf).max()
    height = jnp.maximum(best - LEVEL * weights.sum(), 0) / _HEIGHT

    def widen(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        factor = carry[0] * carry[1]
        excess = data.surprises(data.whitening(kernel.widened(factor))).max() / data.most_surprise
        return factor, jnp.where(excess > 1, 1.2 * excess**2, 1.0), carry[2] + 1

    def goes_on(carry: tuple[Array, Array, Array]) -> Array:
        return (carry[2] == 0) | ((carry[1] > 1) & (carry[2] < _MOST_STEPS))

    least = jnp.maximum(height**2 / (kernel.signal + kernel.nugget), 1)
    return lax.while_loop(goes_on, widen, (least, jnp.float64(1), jnp.int64(0)))[0]
