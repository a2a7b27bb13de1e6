"""The rate-optimal allocation, in JAX. Here smaller is better, as in Kim and Eckman's paper.

Rates are homogeneous in the allocation, so fix the rate at 1 and minimise the total. Given the
good alternatives' shares a, bad alternative j then needs

    a_j = max_x 2σ_j² (1 − Σ_i a_i (x − μ_i)⁺²/(2σ_i²)) / (μ_j − x)²,

whose maximiser solves the piecewise linear Σ_i (a_i/σ_i²)(x − μ_i)⁺(μ_j − μ_i) = 2. The total is
smooth and convex in a ≥ 0, and an active-set Newton method finds its zeros exactly. Terms between
two bad alternatives vanish at the optimum and are left out.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from bayesrs.criteria.delta import FixedDelta, is_good

_MOST_STEPS = 300
_MOST_HALVINGS = 40


class Solution(NamedTuple):
    """The optimal weights, and the largest residual of the conditions in the paper's Theorem 3."""

    weights: Array
    residual: Array


class _ScaledInstance(NamedTuple):
    """An instance in units that suit the solver.

    Attributes:
        good: A mask of the good alternatives.
        mu: The means, with the best at −1 and the best of the bad ones at 0.
        variances: The variances, with the largest at 1.
        distances: Entry [i, j] is μ_j − μ_i if i is good and j is bad, and otherwise zero.
        up_to: Entry [i, j] is 1 if μ_j ≤ μ_i, and otherwise zero.
    """

    good: Array
    mu: Array
    variances: Array
    distances: Array
    up_to: Array


class _Point(NamedTuple):
    """Shares of the good alternatives, with what follows from them.

    Attributes:
        good_shares: The a_i of the good alternatives, and zero for the bad.
        bad_shares: The a_j that the bad ones then need, and zero for the good.
        x: The maximiser for each bad alternative.
        total: The sum of all shares, or infinity if no shares of the bad ones would do.
    """

    good_shares: Array
    bad_shares: Array
    x: Array
    total: Array


class _Derivatives(NamedTuple):
    """The total's gradient, its largest violation of optimality, and a root of its Hessian."""

    gradient: Array
    residual: Array
    hessian_root: Array


class _Iterate(NamedTuple):
    point: _Point
    derivatives: _Derivatives
    steps: Array


class _Trial(NamedTuple):
    """The last point that a line search has tried, and the step length that it would try next."""

    point: _Point
    length: Array
    halvings: Array


def optimal_weights(
    means: Array, variances: Array, delta: FixedDelta, tolerance: float
) -> Solution:
    """Return the rate-optimal weights, which are equal if every alternative is good."""
    instance = _scaled(means, variances, delta)
    all_good = instance.good.all()

    def goes_on(iterate: _Iterate) -> Array:
        is_rough = iterate.derivatives.residual > tolerance
        return ~all_good & is_rough & (iterate.steps < _MOST_STEPS)

    first_point = _starting_point(instance)
    start = _Iterate(first_point, _derivatives(instance, first_point), steps=jnp.int64(0))
    end = lax.while_loop(goes_on, lambda iterate: _newton_step(instance, iterate), start)

    # Identical alternatives can split their share in any way; an even split favours no index.
    is_alike = (means[:, None] == means) & (instance.variances[:, None] == instance.variances)
    shares = end.point.good_shares + end.point.bad_shares
    even_shares = (is_alike * shares).sum(axis=1) / is_alike.sum(axis=1)
    return Solution(
        weights=jnp.where(all_good, 1 / means.size, even_shares / end.point.total),
        residual=jnp.where(all_good, 0.0, end.derivatives.residual),
    )


def _scaled(means: Array, variances: Array, delta: FixedDelta) -> _ScaledInstance:
    good = jnp.asarray(is_good(-means, -means.min(), delta))
    best_bad = jnp.where(good, jnp.inf, means).min()
    mu = jnp.where(good.all(), 0.0, (means - best_bad) / (best_bad - means.min()))
    return _ScaledInstance(
        good=good,
        mu=mu,
        variances=jnp.maximum(variances / jnp.maximum(variances.max(), 1e-290), 1e-12),
        distances=jnp.where(good[:, None] & ~good, mu - mu[:, None], 0.0),
        up_to=(mu[:, None] >= mu).astype(float),
    )


def _starting_point(instance: _ScaledInstance) -> _Point:
    """Return the point that gives about its share to the good alternative that does best alone."""
    good, mu, variances, distances, _ = instance
    sds = jnp.sqrt(variances)
    rival_variances = jnp.where(distances > 0, variances * (mu[:, None] / distances) ** 4, 0.0)
    joint_sds = sds + jnp.sqrt(rival_variances.sum(axis=1))
    best_alone = jnp.where(good, joint_sds / -mu, jnp.inf).argmin()
    shares_alone = 2 * sds * joint_sds / mu**2
    return _point_at(instance, jnp.zeros_like(mu).at[best_alone].set(shares_alone[best_alone]))


def _point_at(instance: _ScaledInstance, good_shares: Array) -> _Point:
    """Return the point with these shares of the good alternatives."""
    good, mu, variances, _, up_to = instance
    precisions = good_shares / variances

    def partial_sums(power: int) -> Array:
        return (up_to * (precisions * mu**power)).sum(axis=1)[:, None]

    # Row i solves the linear piece in which the means up to μ_i lie below x. The lowest of these
    # solutions is the right one.
    sum_0, sum_1, sum_2 = (partial_sums(power) for power in range(3))
    slopes = sum_0 * mu - sum_1
    solutions = (2 + sum_1 * mu - sum_2) / slopes
    x = jnp.where(good[:, None] & (slopes > 0), solutions, jnp.inf).min(axis=0)
    # A good alternative has no x, so it gets one that does no harm.
    x = jnp.where(good, mu - 1, x)

    pulls = (precisions[:, None] * jnp.maximum(x - mu[:, None], 0)).sum(axis=0)
    bad_shares = jnp.where(good, 0.0, variances * pulls / (mu - x))
    total = jnp.where((x < mu).all(), good_shares.sum() + bad_shares.sum(), jnp.inf)
    return _Point(good_shares=good_shares, bad_shares=bad_shares, x=x, total=total)


def _derivatives(instance: _ScaledInstance, point: _Point) -> _Derivatives:
    good, mu, variances, distances, _ = instance
    # Good alternative i must rise by entry [i, j] to reach x_j, and bad alternative j must fall.
    rises = jnp.where(distances > 0, jnp.maximum(point.x - mu[:, None], 0), 0.0)
    falls = mu - point.x
    gradient = 1 - (rises**2 * variances / falls**2).sum(axis=1) / variances
    slopes = ((point.good_shares / variances)[:, None] * distances * (rises > 0)).sum(axis=0)
    curvatures = jnp.where(good, 0.0, 2 * variances / (slopes * falls**3))
    violations = jnp.where(point.good_shares > 0, jnp.abs(gradient), -gradient)
    return _Derivatives(
        gradient=gradient,
        residual=violations.max(),
        hessian_root=rises * distances / variances[:, None] * jnp.sqrt(curvatures),
    )


def _newton_step(instance: _ScaledInstance, iterate: _Iterate) -> _Iterate:
    """Return the next iterate. If the line search finds no better point, the iteration ends."""
    direction = _newton_direction(iterate.point, iterate.derivatives)
    trial = _line_search(instance, iterate.point, direction)
    is_stuck = trial.halvings >= _MOST_HALVINGS
    point = jax.tree.map(lambda old, new: jnp.where(is_stuck, old, new), iterate.point, trial.point)
    steps = jnp.where(is_stuck, _MOST_STEPS, iterate.steps + 1)
    return _Iterate(point, _derivatives(instance, point), steps)


def _newton_direction(point: _Point, derivatives: _Derivatives) -> Array:
    """Return the Newton direction in the free shares.

    Those are the positive ones. Once they have settled, the zero share with the steepest descent
    joins them.
    """
    gradient = derivatives.gradient
    is_free = point.good_shares > 0
    entering = jnp.where(is_free, 0.0, gradient).argmin()
    have_settled = jnp.abs(gradient * is_free).max() < -1e-3 * gradient[entering]
    is_free = is_free.at[entering].set(is_free[entering] | have_settled)
    free_root = derivatives.hessian_root * is_free[:, None]
    hessian = free_root @ free_root.T
    # Along a flat direction the ridge gives a long step, which the boundary then cuts.
    ridge = jnp.where(is_free, 1e-9 * hessian.diagonal() + 1e-12 / point.total, 1.0)
    lower_factor = jnp.linalg.cholesky(hessian + jnp.diag(ridge))
    return -jax.scipy.linalg.cho_solve((lower_factor, True), gradient * is_free)


def _line_search(instance: _ScaledInstance, point: _Point, direction: Array) -> _Trial:
    """Halve the step along the direction until the total is no worse."""
    shares = point.good_shares
    lengths_to_zero = jnp.where((direction < 0) & (shares > 0), -shares / direction, jnp.inf)

    def try_and_halve(trial: _Trial) -> _Trial:
        moved = jnp.maximum(shares + trial.length * direction, 0)
        # A share that reaches the boundary becomes exactly zero.
        moved = jnp.where(lengths_to_zero <= trial.length, 0.0, moved)
        return _Trial(_point_at(instance, moved), trial.length / 2, trial.halvings + 1)

    def goes_on(trial: _Trial) -> Array:
        is_no_worse = trial.point.total <= point.total * (1 + 1e-13)
        return ~is_no_worse & (trial.halvings < _MOST_HALVINGS)

    start = _Trial(
        point=point._replace(total=jnp.float64(jnp.inf)),
        length=jnp.minimum(lengths_to_zero.min(), 1),
        halvings=jnp.int64(0),
    )
    return lax.while_loop(goes_on, try_and_halve, start)
