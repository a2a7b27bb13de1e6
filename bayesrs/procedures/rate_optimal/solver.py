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
from jax.typing import ArrayLike

from bayesrs.criteria.delta import is_good

_MOST_STEPS, _MOST_HALVINGS = 300, 40


class _Point(NamedTuple):
    shares: Array
    """Of the good alternatives; zero for the bad."""
    bad_shares: Array
    x: Array
    total: Array


def optimal_weights(
    costs: Array, variances: Array, delta: ArrayLike, tolerance: float
) -> tuple[Array, Array]:
    """The weights, equal if every alternative is good, and the largest residual of Theorem 3."""
    good = is_good(-costs, -costs.min(), delta)
    best_bad = jnp.where(good, jnp.inf, costs).min()
    mu = jnp.where(good.all(), 0.0, (costs - best_bad) / (best_bad - costs.min()))
    variances = jnp.maximum(variances / jnp.maximum(variances.max(), 1e-290), 1e-12)
    # Entry [i, j] pairs a good alternative i with a bad one j.
    distance = jnp.where(good[:, None] & ~good, mu - mu[:, None], 0.0)
    not_after = (mu[:, None] >= mu).astype(float)

    def at(shares: Array) -> _Point:
        w = shares / variances
        a, b, c = ((not_after * (w * mu**power)).sum(axis=1)[:, None] for power in range(3))
        slope = a * mu - b
        x = jnp.where(good[:, None] & (slope > 0), (2 + b * mu - c) / slope, jnp.inf).min(axis=0)
        x = jnp.where(good, mu - 1, x)
        bad_shares = jnp.where(
            good,
            0.0,
            variances * (w[:, None] * jnp.maximum(x - mu[:, None], 0)).sum(axis=0) / (mu - x),
        )
        total = jnp.where((x < mu).all(), shares.sum() + bad_shares.sum(), jnp.inf)
        return _Point(shares, bad_shares, x, total)

    def derivatives(point: _Point) -> tuple[Array, Array, Array]:
        """The gradient, its largest violation of optimality, and a root of the Hessian."""
        past = jnp.where(distance > 0, jnp.maximum(point.x - mu[:, None], 0), 0.0)
        short = mu - point.x
        gradient = 1 - (past**2 * variances / short**2).sum(axis=1) / variances
        slope = ((point.shares / variances)[:, None] * distance * (past > 0)).sum(axis=0)
        curvature = jnp.where(good, 0.0, 2 * variances / (slope * short**3))
        residual = jnp.where(point.shares > 0, jnp.abs(gradient), -gradient).max()
        return gradient, residual, past * distance / variances[:, None] * jnp.sqrt(curvature)

    def newton(carry: tuple[_Point, tuple[Array, Array, Array], Array]) -> tuple:
        point, (gradient, _, root), steps = carry
        free = point.shares > 0
        entering = jnp.where(free, 0.0, gradient).argmin()
        settled = jnp.abs(gradient * free).max() < -1e-3 * gradient[entering]
        free = free.at[entering].set(free[entering] | settled)
        hessian = (root * free[:, None]) @ (root * free[:, None]).T
        # Along a flat direction the ridge gives a long step, which the boundary then cuts.
        ridge = jnp.where(free, 1e-9 * hessian.diagonal() + 1e-12 / point.total, 1.0)
        direction = -jax.scipy.linalg.cho_solve(
            (jnp.linalg.cholesky(hessian + jnp.diag(ridge)), True), gradient * free
        )
        room = jnp.where((direction < 0) & (point.shares > 0), -point.shares / direction, jnp.inf)

        def halve(trial: tuple[_Point, Array, Array]) -> tuple[_Point, Array, Array]:
            _, length, halvings = trial
            shares = jnp.where(
                room <= length, 0.0, jnp.maximum(point.shares + length * direction, 0)
            )
            return at(shares), length / 2, halvings + 1

        def worse(trial: tuple[_Point, Array, Array]) -> Array:
            return ~(trial[0].total <= point.total * (1 + 1e-13)) & (trial[2] < _MOST_HALVINGS)

        untried = point._replace(total=jnp.float64(jnp.inf))
        new, _, halvings = lax.while_loop(
            worse, halve, (untried, jnp.minimum(room.min(), 1), jnp.int64(0))
        )
        stuck = halvings >= _MOST_HALVINGS
        new = jax.tree.map(lambda old, fresh: jnp.where(stuck, old, fresh), point, new)
        return new, derivatives(new), jnp.where(stuck, _MOST_STEPS, steps + 1)

    # Start from the one good alternative that would do best alone, at about its share.
    sds = jnp.sqrt(variances)
    rivals = jnp.sqrt(
        jnp.where(distance > 0, variances * (mu[:, None] / distance) ** 4, 0.0).sum(axis=1)
    )
    first = jnp.where(good, (sds + rivals) / -mu, jnp.inf).argmin()
    start = at(jnp.zeros_like(mu).at[first].set((2 * sds * (sds + rivals) / mu**2)[first]))
    point, (_, residual, _), _ = lax.while_loop(
        lambda carry: ~good.all() & (carry[1][1] > tolerance) & (carry[2] < _MOST_STEPS),
        newton,
        (start, derivatives(start), jnp.int64(0)),
    )
    # Identical alternatives can split their share in any way; an even split favours no index.
    alike = (costs[:, None] == costs) & (variances[:, None] == variances)
    weights = (
        (alike * (point.shares + point.bad_shares)).sum(axis=1) / alike.sum(axis=1) / point.total
    )
    return jnp.where(good.all(), 1 / costs.size, weights), jnp.where(good.all(), 0.0, residual)
