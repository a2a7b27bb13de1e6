"""Quantiles and tail means, against the Bayesian bootstrap done by brute force."""

import jax
import numpy as np
import pytest
from marks import long_except, slow_except
from scipy import stats

import bayesrs as brs
from bayesrs import frequentist as fq
from bayesrs.evidence import tails
from bayesrs.models.tails.window import LowerTail, Window
from bayesrs.numerics.compilation import compiled

DRAWS = 40_000


def bootstrap(values, weights, tail):
    """For minimising: each row of weights gives a quantile, or the mean of what lies above it."""
    order = np.argsort(values)
    values, below = values[order], weights[:, order].cumsum(axis=1)
    if isinstance(tail, brs.Quantile):
        return values[(below < tail.level).sum(axis=1)]
    return np.diff(below.clip(tail.level), axis=1, prepend=tail.level) @ values / (1 - tail.level)


def good_shares(rows, tail, delta, crn=False):
    rng = np.random.default_rng(1)
    weights = [rng.dirichlet(np.ones(len(rows)), DRAWS) for _ in rows.T]
    each = zip(rows.T, weights, strict=True)
    draws = np.transpose([bootstrap(x, weights[0] if crn else w, tail) for x, w in each])
    return draws, (draws < draws.min(axis=1, keepdims=True) + delta).mean(axis=0)


@pytest.mark.slow
@pytest.mark.parametrize("outputs", ["continuous", "whole"])
@pytest.mark.parametrize("tail", [brs.Quantile(0.9), brs.TailMean(0.9)], ids=str)
def test_the_posterior_is_the_bayesian_bootstraps(tail, outputs):
    rows = np.random.default_rng(0).gamma(2, [1.0, 1.05, 1.1], (200, 3))
    rows = rows.round() if outputs == "whole" else rows
    draws, expected = good_shares(rows, tail, 0.3)
    post = brs.fit(rows, goal="min", objective=tail)
    assert ((expected > 0.1) & (expected < 0.9)).any()
    # Four standard errors, and the draws' tolerance; a tail mean's law is fitted by its moments.
    error = 0.01 + 0.002 + 0.01 * tail.averages
    np.testing.assert_allclose(post.pgs(0.3), expected, atol=error)
    np.testing.assert_allclose(post.loc, draws.mean(axis=0), atol=4 * draws.std() / DRAWS**0.5)
    np.testing.assert_allclose(post.scale, draws.std(axis=0), rtol=0.05, atol=0.01)
    mirror = tail if tail.averages else brs.Quantile(0.1)
    np.testing.assert_allclose(brs.fit(-rows, objective=mirror).loc, -post.loc, rtol=1e-9)
    for unit in 1e-30, 1e30:
        scaled = brs.fit(unit * rows, goal="min", objective=tail).pgs(0.3 * unit)
        np.testing.assert_allclose(scaled, post.pgs(0.3), atol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("tail", [brs.Quantile(0.8), brs.TailMean(0.8)], ids=str)
def test_shared_streams_share_their_weights(tail):
    z = np.random.default_rng(0).standard_normal((600, 4))
    rows = np.exp(0.5 * z[:, :1] + 0.1 * z[:, 1:]) + np.array([0, 0.03, 0.06])
    paired, apart = (good_shares(rows, tail, 0.03, crn)[1] for crn in (True, False))
    assert np.abs(paired - apart).max() > 0.1
    # The pairing is a normal copula, which is the bootstrap's limit for many outputs.
    found = brs.fit(rows, goal="min", objective=tail, crn=True).pgs(0.03)
    np.testing.assert_allclose(found, paired, atol=0.04)


@pytest.mark.slow
def test_a_limit_on_a_quantile_is_a_limit_on_a_rate():
    rng = np.random.default_rng(0)
    data = {i: {"x": rng.normal(i, 1, 300), "y": rng.exponential(1 + i / 8, 300)} for i in range(3)}
    post = brs.fit(data, objective="x", constraints={"y": brs.AtMost(2.6, quantile=0.9)})
    within = np.array([(own["y"] <= 2.6).sum() for own in data.values()])
    np.testing.assert_allclose(post.p_feasible, stats.beta.sf(0.9, within, 300 - within), atol=2e-3)
    assert list(post.responses)[3:6] == ["y_q0.9", "y_q0.9_lower", "y_q0.9_upper"]


def test_too_few_outputs_give_a_doubt_and_room_beyond_the_largest():
    rows = np.random.default_rng(0).exponential([1.0, 1.3], (20, 2))
    with pytest.warns(brs.AssumptionWarning, match="too few to show the 0.99 quantile.*1,000"):
        post = brs.fit(rows, goal="min", objective=brs.Quantile(0.99))
    beyond = (post.sample(20_000) > rows.max(axis=0)).mean()
    np.testing.assert_allclose(beyond, 0.99**20, atol=4 * (0.15 / 20_000) ** 0.5)
    assert post.pgs(0.1).max() < 0.9


@compiled
def streamed(values, share):
    def add(window, new):
        return window.add(new, new > -np.inf, share), None

    return jax.lax.scan(add, Window.empty(values.shape[1], 256), values)[0]


@pytest.mark.parametrize("share", [0.02, 0.5, 0.9])
def test_a_window_holds_the_order_statistics_about_its_quantile(share):
    rng = np.random.default_rng(0)
    values = np.column_stack([rng.standard_cauchy(3000), rng.poisson(3, 3000), np.ones(3000)])
    window = jax.device_get(streamed(values, share))
    for i, own in enumerate(np.sort(values, axis=0).T):
        below = window.below[i]
        assert (window.values[i] == own[below : below + 256]).all()
        assert below + min(64, 3000 * share - 1) < 3000 * share < below + 192
        bar = np.full(3, window.values[i, 200])
        expected = [((bar[0] - own).clip(0) ** power).sum() for power in (1, 2, 3)]
        np.testing.assert_allclose(window.shortfalls(bar)[i], expected, rtol=1e-9)


def test_a_quantiles_limits_are_where_the_beta_factor_reaches_its_level():
    values, level = np.arange(1.0, 401), np.log(50)
    window = Window.of_samples([values], 0.9)
    lower, upper = tails.limits(window, LowerTail(0.9, False), level, -np.inf, np.inf)[:, 0]

    def log_factor(ones, rate):
        law = stats.beta(ones + 1, 400 - ones + 1)
        return law.logsf(rate) - law.logpdf(rate) - np.log(1 - rate)

    for count, rate in (upper, 0.9), (401 - lower, 0.1):
        assert log_factor(count - 1, rate) - 0.03 < level <= log_factor(count, rate)


@pytest.mark.parametrize("averages", [False, True])
@pytest.mark.parametrize("law", slow_except([stats.beta(0.5, 3), stats.binom(10, 0.3)]))
def test_limits_hold_at_every_look_at_once(law, averages):
    share, (low, high) = 0.2, law.support()
    truth = law.ppf(np.arange(0.5, 1e5) / 1e5 * share).mean() if averages else law.ppf(share)
    values, failed = law.rvs((300, 3000), np.random.default_rng(0)), False
    for n in 20, 50, 100, 200, 400, 800, 1600, 3000:
        window = Window.of_samples(list(1.0 * values[:, :n]), share)
        lower, upper = tails.limits(
            window, LowerTail(share, averages), np.log(10), 1.0 * low, 1.0 * high
        )
        failed |= np.array([lower > truth, upper < truth])
    assert failed.mean(axis=1).max() <= 0.1
    assert np.median(upper - lower) < 0.4 * law.std()


@pytest.mark.slow
@pytest.mark.parametrize("kind", [brs.Bayesian, brs.Guaranteed])
def test_the_best_quantile_is_not_the_best_mean(kind):
    designs = {"wild": (1.0, 3.0), "steady": (4.0, 0.5)}
    options = {"objective": brs.Quantile(0.9), "progress": False}
    result = brs.select(
        lambda d, rng: d[0] + rng.exponential(d[1]), designs, kind(0.5), "min", **options
    )
    assert (result.selected, result.status) == ("steady", "confident")
    assert result.replications.min() >= 100
    assert "not over the customers within one" in " ".join(repr(result).split())
    assert result.summary()["quantile"]["steady"] == pytest.approx(4 + 0.5 * np.log(10), abs=0.6)


@pytest.mark.slow
@pytest.mark.parametrize("kind", [brs.Bayesian, brs.Guaranteed])
def test_tied_whole_numbers_end(kind):
    options = {"objective": brs.Quantile(0.9), "progress": False}
    result = brs.select(lambda _, rng: rng.poisson(3), range(3), kind(0.5), "min", **options)
    assert result.status == "confident"


@pytest.mark.parametrize("noise", long_except(["exponential", "t"], "exponential"))
def test_guaranteed_keeps_its_confidence_for_a_quantile(noise):
    instances = fq.Fixed([0, 1.01, 1.01], 2.0, noise=noise)
    aims = {"objective": brs.Quantile(0.8), "goal": "min"}
    runs = fq.evaluate(brs.Guaranteed(1, 0.8), instances, 100, **aims).runs
    assert (runs["good"] == (runs["selected"] == 0)).all()
    assert runs["good"].mean() >= 0.8


@pytest.mark.parametrize("noise", fq.noise.NAMED.values(), ids=list(fq.noise.NAMED))
@pytest.mark.parametrize("sign", [1, -1])
def test_an_experiment_knows_the_true_tails_of_its_noise(noise, sign):
    u, v = np.random.default_rng(0).random((2, 20, 50_000))
    values = np.sort(compiled(type(noise).outputs)(noise, 0.3, 2.0, u, v))
    worst = (values[:, :25_000] if sign > 0 else values[:, 25_000:]).mean(axis=1)
    for tail, each in (brs.Quantile(0.8), values[:, 40_000]), (brs.TailMean(0.5), worst):
        found = noise.tail(np.array([0.3]), np.array([2.0]), tail, sign)
        assert found[0] == pytest.approx(each.mean(), abs=4 * stats.sem(each) + 1e-12)
