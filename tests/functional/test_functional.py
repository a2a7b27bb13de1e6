"""Values against the oracles, and derivatives against their finite differences."""

import jax
import jax.numpy as jnp
import numpy as np
import oracles
import pytest
from marks import slow_except

from bayesrs import functional

SMOOTH = np.array([1.0, 0.7, -0.2]), np.array([0.5, 0.02, 1.3]), np.array([2.5, np.inf, 9.0])
KNOWN_MEAN = SMOOTH[0], np.array([0.5, 0.0, 1.3]), SMOOTH[2]
DELTA, KEY = 0.2, jax.random.key(0)
ORACLES = {
    "pgs": oracles.pgs,
    "slepian": lambda *arguments: oracles.pairwise(*arguments).prod(),
    "eoc": lambda i, loc, scale, df, delta: oracles.eoc(i, loc, scale, df),
}
OURS = {
    "pgs": functional.pgs,
    "slepian": functional.slepian,
    "eoc": lambda loc, scale, df, delta: functional.eoc(loc, scale, df),
}


@pytest.fixture
def x64():
    with jax.enable_x64(True):
        yield


def reference(name, *arguments):
    return np.array([ORACLES[name](i, *arguments) for i in range(3)])


def assert_slopes(name, jacobians, case, tolerance):
    """Along a random direction in each argument; a known mean stays known."""
    (loc, scale, df), step = case, 1e-4
    directions = np.random.default_rng(0).normal(size=3), scale * [1, -2, 0.5], 1.0
    for place, direction in enumerate(directions):
        moves = [step * direction if other == place else 0 for other in range(3)]
        above, below = (
            reference(name, loc + s * moves[0], scale + s * moves[1], df, DELTA + s * moves[2])
            for s in (1, -1)
        )
        ours = np.dot(jacobians[place], direction)
        np.testing.assert_allclose(ours, (above - below) / (2 * step), atol=tolerance)


@pytest.mark.parametrize("name", slow_except(["pgs", "eoc", "slepian"], "pgs"))
def test_values_and_derivatives_under_jit(name, x64):
    values, jacobians = jax.jit(OURS[name]), jax.jit(jax.jacrev(OURS[name], (0, 1, 3)))
    for case in SMOOTH, KNOWN_MEAN:
        np.testing.assert_allclose(values(*case, DELTA), reference(name, *case, DELTA), atol=1e-8)
        assert_slopes(name, jacobians(*case, DELTA), case, 1e-6)


@pytest.mark.smoke
def test_without_x64_it_is_as_exact_as_float32_and_maps():
    rng = np.random.default_rng(1)
    cases = [[a.astype("float32") for a in oracles.random_posterior(rng, 3)] for _ in range(10)]
    values = jax.vmap(functional.pgs, (0, 0, 0, None))(*np.swapaxes(cases, 0, 1), 0.25)
    assert values.dtype == "float32"
    np.testing.assert_allclose(values, [reference("pgs", *c, 0.25) for c in cases], atol=1e-7)


@pytest.mark.slow
def test_gradients_map_without_x64():
    gradient = jax.grad(lambda loc: functional.pgs(loc, *SMOOTH[1:], DELTA)[0])
    mapped = jax.jit(jax.vmap(gradient))(jnp.array([SMOOTH[0], SMOOTH[0] + 1]))
    moved = [oracles.pgs(0, *SMOOTH, DELTA + step) for step in (1e-4, -1e-4)]
    np.testing.assert_allclose(mapped[:, 0], (moved[0] - moved[1]) / 2e-4, atol=1e-6)


@pytest.mark.slow
def test_many_alternatives_share_one_table(x64):
    rng = np.random.default_rng(2)
    loc, scale, df = rng.normal(size=90), rng.uniform(0.3, 1, 90), np.full(90, 6.0)
    values = functional.pgs(loc, scale, df, 0.5)
    for i in np.argsort(loc)[[0, 45, -1]]:
        assert abs(values[i] - oracles.pgs_in_a_crowd(i, loc, scale, df, 0.5)) < 1e-8


@pytest.mark.slow
@pytest.mark.parametrize("case", [SMOOTH, KNOWN_MEAN])
def test_the_monte_carlo_estimate_and_its_slopes_are_unbiased(case, x64):
    def with_slopes(function, *rest):
        slopes = jax.jacfwd(function, (0, 1, 3))(*case, DELTA, *rest)
        return jnp.concatenate([function(*case, DELTA, *rest), *map(jnp.ravel, slopes)])

    runs = jax.vmap(lambda key: with_slopes(functional.pgs_mc, key))(jax.random.split(KEY, 100))
    misses = np.abs(runs.mean(axis=0) - with_slopes(functional.pgs))
    assert (misses <= 4 * runs.std(axis=0) / 10 + 1e-9).all()


def test_bad_values_are_errors_or_if_traced_nan(x64):
    with pytest.raises(ValueError, match="scale must be at least 0"):
        functional.pgs([1, 2, 3], -1, 5, 0.1)
    with pytest.raises(ValueError, match=r"use jax\.vmap"):
        functional.pgs(np.ones((2, 3)), 1, 5, 0.1)
    with pytest.raises(TypeError, match="no derivative by df"):
        jax.grad(lambda df: functional.pgs(SMOOTH[0], 1, df, 0.1)[0])(5.0)
    assert np.isnan(jax.jit(functional.pgs)(*SMOOTH, -1.0)).all()


def test_the_updates_follow_the_textbook(x64):
    table = np.random.default_rng(3).normal(size=(8, 3)) @ np.triu(np.ones((3, 3)))
    mean, covariance = table.mean(axis=0), np.cov(table.T)
    variance, shrunk, away = covariance.diagonal(), (2 * 1 + 8 * mean) / 10, mean - 1
    rate = 4 + 7 * variance / 2 + 2 * 8 * away**2 / 20
    scatter = 3 * np.eye(3) + 7 * covariance + 1.6 * np.outer(away, away)
    inverse = np.linalg.inv(covariance / 8)
    spread = np.linalg.inv(inverse + np.eye(3))
    cases = [
        (functional.normal_gamma_update, (variance,), (mean, np.sqrt(variance / 8), 7)),
        (functional.normal_gamma_update, (variance, 1, 2, 3, 4), (shrunk, (rate / 70) ** 0.5, 14)),
        (functional.known_variance_update, (4, 1, 2), (shrunk, 0.4**0.5, np.inf)),
        (functional.normal_wishart_update, (covariance,), (mean, covariance / 8, 7)),
        (functional.normal_wishart_update, (covariance, 1, 2, 5, 3), (shrunk, scatter / 110, 11)),
        (functional.known_covariance_update, (covariance,), (mean, covariance / 8, np.inf)),
        (
            functional.known_covariance_update,
            (covariance, 1, np.eye(3)),
            (spread @ (inverse @ mean + 1), spread, np.inf),
        ),
    ]
    for update, arguments, expected in cases:
        for ours, theirs in zip(jax.jit(update)(8, mean, *arguments), expected, strict=True):
            np.testing.assert_allclose(ours, theirs, rtol=1e-10)
    slope = jax.grad(lambda n: functional.normal_gamma_update(n, mean, variance)[1][0])(8.0)
    assert slope == pytest.approx(-0.5 * variance[0] ** 0.5 * 8**-1.5)
