import math

import mpmath
import numpy as np
import pytest
from scipy import integrate, stats

from bayesrs.data.moments import Moments
from bayesrs.evidence import bounded, independent, normal
from bayesrs.numerics.compilation import compiled


def stream(n, mean, squares):
    n, mean, squares = np.broadcast_arrays(n, np.float64(mean), np.float64(squares))
    return Moments(n, mean, np.zeros_like(mean), squares)


def t_factor(t, n):
    """M for n values of sample variance 1 whose t statistic is t."""
    return np.exp(normal.log_factor(stream(n, t / np.sqrt(n), n - 1), 0.0))


@pytest.mark.parametrize(("t", "n"), [(0.2, 2), (2, 10), (3.5, 40), (7, 5), (1, 300)])
def test_the_t_factor_is_the_mixed_ratio_of_noncentral_t_densities(t, n):
    def ratio(effect, g):
        prior = stats.halfnorm.pdf(effect, scale=g**0.5)
        return prior * stats.nct.pdf(t, n - 1, effect * n**0.5) / stats.t.pdf(t, n - 1)

    parts = [
        integrate.quad(ratio, 0, min(9 * g**0.5, 12 * (1 + t) / n**0.5), (g,), epsrel=1e-11)[0]
        for g in normal.EFFECT_VARIANCES
    ]
    assert t_factor(t, n) == pytest.approx(np.mean(parts), rel=1e-7)
    assert t_factor(t, n) < np.mean(parts)


@pytest.mark.parametrize(
    ("t", "n", "g", "value"), [(2, 10, 1.0, 2.99063518384), (3.5, 40, 0.25, 80.9032273411)]
)
def test_values_of_a_separate_implementation(t, n, g, value, monkeypatch):
    monkeypatch.setattr(normal, "EFFECT_VARIANCES", (g,))
    assert t_factor(t, n) == pytest.approx(value, rel=1e-8)


@pytest.mark.parametrize("n", [2, 7, 60])
def test_the_t_factor_has_mean_one_and_is_below_one_where_it_is_not_used(n):
    def factor(t):
        return np.exp(
            normal._log_factor_and_slope(t / np.hypot(t, (n - 1) ** 0.5), np.float64(n))[0]
        )

    mean = integrate.quad(lambda t: factor(t) * stats.t.pdf(t, n - 1), -np.inf, np.inf)[0]
    assert mean == pytest.approx(1, abs=1e-7)
    assert factor(0.0) < 1


def running(values):
    n = np.arange(1, len(values) + 1)[:, None]
    mean = values.cumsum(axis=0) / n
    return stream(n, mean, np.maximum((values**2).cumsum(axis=0) - n * mean**2, 0))


@pytest.mark.parametrize("law", ["normal", "coin", "rare", "skewed"])
def test_evidence_for_a_false_claim_is_seldom_ever_high(law):
    rng, shape = np.random.default_rng(1), (300, 2000)
    if law == "normal":
        evidence = normal.log_factor(running(rng.normal(3, 7, shape)), 3.0)
    else:
        values, mean = {
            "coin": (rng.random(shape) < 0.5, 0.5),
            "rare": (rng.random(shape) < 0.03, 0.03),
            "skewed": (rng.beta(2, 0.2, shape), 2 / 2.2),
        }[law]
        evidence = bounded.log_factor(running(values.astype(float)), mean, 0.0)
    for risk in 0.2, 0.05, 0.01:
        crossed = (evidence.max(axis=0) >= -math.log(risk)).mean()
        assert crossed < risk + 3 * math.sqrt(risk / shape[1])
    assert (evidence.max(axis=0) > 1).any()


def test_limits_have_their_evidence_and_little_to_spare():
    rng = np.random.default_rng(2)
    n, levels = np.ceil(10 ** rng.uniform(0.1, 9, 400)).astype(int), np.array([0, 0.3, 3, 12, 40])
    streams = stream(n, rng.normal(size=400), n * 10 ** rng.uniform(-3, 3, 400))
    limits = normal.lower_limits(streams, levels)
    columns = Moments(*(field[:, None] for field in streams))
    excess = (normal.log_factor(columns, limits) - levels)[np.isfinite(limits)]
    assert excess.min() > -1e-7
    assert np.quantile(excess, 0.99) < 1e-3
    # A limit is infinite only where the most extreme data fall short.
    most = normal.log_factor(columns._replace(squares=0 * columns.squares), -1e3)
    assert (most < levels + 1e-6)[np.isinf(limits)].all()


def test_the_compiled_table_is_on_the_safe_side_and_close():
    n = np.unique(np.r_[0:600, 10 ** np.random.default_rng(3).uniform(2, 11, 3000)].astype(int))
    levels = np.array([0.01, 1.0, 4.0, 15.0])
    exact, tabled = normal.multiples(n[:, None], levels), normal.table(levels)
    tabled = tabled[np.asarray(compiled(normal.row_of)(n))]
    assert (tabled >= exact * (1 - 1e-9)).all()
    usual = (n > 30) & (n < 1e10)
    assert (tabled[usual] < 1.02 * exact[usual]).all()


def beta_factor(s, n, p):
    """Its definition."""
    with mpmath.workdps(40):
        s, n, p = map(mpmath.mpf, (s, n, p))
        above = mpmath.betainc(n - s + 1, s + 1, 0, 1 - p)
        return float(mpmath.log(above / (p**s * (1 - p) ** (n - s + 1))))


def test_the_beta_factor_is_just_below_its_definition():
    assert math.exp(beta_factor(14, 20, 0.5)) == pytest.approx(2.47554179567)
    rng, checked = np.random.default_rng(4), 0
    for _ in range(400):
        n = int(10 ** rng.uniform(0.3, 3))
        s = int(rng.integers(1, n + 1))
        p = s / n * rng.uniform(0.05, 1) ** 0.3
        exact = beta_factor(s, n, p)
        ours = float(bounded.log_factor(stream(n, s / n, s * (1 - s / n)), p, 0.0))
        assert ours <= exact
        if exact > math.log(2) or s == n:
            assert ours > exact - (1e-7 if s == n else 0.03)
            checked += 1
    assert checked > 100


@pytest.mark.parametrize("seed", range(5))
def test_the_bounded_factor_is_below_the_wealth_of_the_bets(seed):
    rng = np.random.default_rng(seed)
    for _ in range(30):
        values = rng.beta(*10 ** rng.uniform(-1, 1, 2), rng.integers(1, 80)) + 1e-9
        trial = values.mean() * rng.uniform(0.2, 1)
        wealth = integrate.quad(lambda bet, x: np.prod(1 + bet * x), 0, 1, (values / trial - 1,))[0]
        ours = bounded.log_factor(Moments.of_samples([values - 5]), trial - 5, -5.0)[0]
        assert ours <= math.log(wealth) + 1e-5


def test_bounded_limits_agree_between_numpy_and_jax_and_have_their_evidence():
    rng = np.random.default_rng(5)
    streams = Moments.of_samples([2 + rng.beta(1, 3, n) for n in (1, 4, 30, 5000)])
    levels = np.array([0.5, 3.0, 9.0])
    limits = bounded.lower_limits(streams, levels, 2.0)
    np.testing.assert_allclose(compiled(bounded.lower_limits)(streams, levels, 2.0), limits)
    columns = Moments(*(field[:, None] for field in streams))
    assert (bounded.log_factor(columns, limits, 2.0) >= levels).all()
    assert (bounded.log_factor(columns, limits + 1e-4, 2.0) < levels).all()


@pytest.mark.parametrize("k", [2, 3, 50])
def test_the_joined_evidence_has_the_stated_law(k):
    rng, runs, w = np.random.default_rng(k), 200_000, independent.weight(k)
    picked = independent.discounted(rng.exponential(size=(k - 1, runs)).max(axis=0), k - 1)
    joined = w * picked + rng.exponential(size=runs)
    for risk in 0.2, 0.05:
        share = (joined >= independent.threshold(risk, w)).mean()
        assert abs(share - risk) < 4 * math.sqrt(risk / runs)
