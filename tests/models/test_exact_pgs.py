import mpmath
import numpy as np
import oracles
import pytest
from marks import slow_except
from scipy import stats

import bayesrs as brs
from bayesrs.models.independent import one_pgs
from bayesrs.models.independent.marginals import Marginals
from bayesrs.numerics.compilation import compiled

ACCURACY = 1e-8


@pytest.mark.parametrize("seed", range(12))
def test_hard_posteriors_match_the_oracle(seed):
    rng = np.random.default_rng(seed)
    loc, scale, df = oracles.random_posterior(rng, rng.integers(2, 6))
    delta = rng.choice([0, 0.01, 0.1, 1])
    expected = [oracles.pgs(i, loc, scale, df, delta) for i in range(loc.size)]
    actual = brs.IndependentPosterior(loc, scale, df).pgs(delta)
    np.testing.assert_allclose(actual, expected, rtol=0, atol=ACCURACY)


def test_mixed_scales_match_mpmath():
    def integrand(x):
        rivals = oracles.mp_tail((0.9 - 0.1 - x) / 0.01, 1.5) * oracles.mp_tail(-(x + 0.1) / 0.3, 4)
        return mpmath.npdf(x, 1, 1) * rivals

    expected = float(mpmath.quad(integrand, [-10, -1, 0.5, 0.78, 0.8, 0.82, 1, 3, 12]))
    post = brs.IndependentPosterior([1, 0.9, 0], [1, 0.01, 0.3], [np.inf, 1.5, 4])
    assert post.pgs(0.1, of=0) == pytest.approx(expected, abs=1e-10)


def test_the_case_that_defeats_gauss_hermite():
    post = brs.IndependentPosterior([1, 0.9, 0], [1, 0.01, 0.3])
    assert post.pgs(0.1, of=0) == pytest.approx(0.5792, abs=5e-5)


@pytest.mark.parametrize("ratio", [1, 30, 1e4, 1e9])
def test_two_alternatives_have_closed_forms(ratio):
    margins = np.array([0.7, -0.7]) + 0.2
    normal = brs.IndependentPosterior([0.7, 0], [1, 1 / ratio]).pgs(0.2)
    np.testing.assert_allclose(normal, stats.norm.cdf(margins / np.hypot(1, 1 / ratio)), atol=1e-9)
    cauchy = brs.IndependentPosterior([0.7, 0], [1, 1 / ratio], df=1).pgs(0.2)
    np.testing.assert_allclose(cauchy, stats.cauchy.cdf(margins / (1 + 1 / ratio)), atol=1e-9)


@pytest.mark.parametrize("seed", slow_except(range(25), 0, 1, 2))
def test_all_at_once_equals_one_by_one(seed):
    rng = np.random.default_rng(seed)
    loc, scale, df = oracles.random_posterior(rng, 120)
    if seed % 5 == 0:
        # Needles, some tied, that are too thin for the shared table.
        scale[10:70], loc[10:70] = 1e-13, np.repeat(loc.max() - 0.01 * np.arange(30), 2)
    post, delta = brs.IndependentPosterior(loc, scale, df), rng.choice([0, 0.01, 0.1, 1])
    one_by_one = [post.pgs(delta, of=i) for i in range(120)]
    np.testing.assert_allclose(post.pgs(delta), one_by_one, rtol=0, atol=ACCURACY / 2)


@pytest.mark.slow
def test_a_hundred_thousand_alternatives():
    rng, k = np.random.default_rng(0), 100_000
    loc, scale, df = rng.normal(0, 5, k), np.sqrt(rng.chisquare(4, k)), np.full(k, 9.0)
    post, best = brs.IndependentPosterior(loc, scale, df), loc.argmax()
    expected = oracles.pgs_in_a_crowd(best, loc, scale, df, 1.0)
    assert post.pgs(1.0, of=best) == pytest.approx(expected, abs=ACCURACY)
    assert post.pgs(1.0)[best] == pytest.approx(expected, abs=ACCURACY)
    assert post.pcs().sum() == pytest.approx(1, abs=ACCURACY)
    tied = brs.IndependentPosterior(np.zeros(k), 1.0, df=1)
    np.testing.assert_allclose(tied.pcs(), 1 / k, rtol=1e-6)
    assert tied.eoc(of=0) == np.inf


def test_many_narrow_posteriors_within_delta_of_the_best():
    rng = np.random.default_rng(1)
    loc, scale = rng.random(120), 10 ** rng.uniform(-4, -3, 120)
    scale[0] = 1.0
    actual = brs.IndependentPosterior(loc, scale).pgs(2.0)
    # Only the wide one can beat a narrow one by 2.
    expected = stats.norm.cdf((loc - loc[0] + 2) / np.hypot(1, scale))
    np.testing.assert_allclose(actual[1:], expected[1:], rtol=0, atol=ACCURACY)


@pytest.mark.parametrize("method", ["exact", "slepian", "bonferroni", "welch"])
def test_point_masses_exactly_delta_apart_are_not_good(method):
    post = brs.IndependentPosterior([0.3, 0.2, 0.25], 0.0)
    np.testing.assert_allclose(post.pgs(0.1, method=method), [1, 0, 1], atol=1e-10)


@pytest.mark.parametrize("k", [3, 120])
def test_tied_point_masses_share_the_pcs(k):
    post = brs.IndependentPosterior(np.ones(k), 0.0)
    np.testing.assert_allclose(post.pcs(), 1 / k, atol=1e-10)
    np.testing.assert_allclose(post.pgs(1e-9), 1, atol=1e-10)
    np.testing.assert_allclose(post.pgs_mc(0, draws=10)["estimate"], 1 / k)
    assert (post.eoc() == 0).all()


@pytest.mark.parametrize("seed", slow_except(range(24), 0, 1, 2, 3, 4, 5))
def test_far_rivals_are_tabulated_without_loss(seed):
    rng, k = np.random.default_rng(seed), 600
    loc = rng.normal(0, rng.choice([0, 0.1, 5, 1000]), k)
    scale = np.exp(rng.normal(0, rng.choice([0, 0.5, 4]), k)) * (rng.random(k) > 0.02 * (seed % 2))
    df = rng.choice([[1.0], [1.5, 4], [9], [2, 30, np.inf], [np.inf]][seed % 5], k)
    post = brs.IndependentPosterior(loc, scale, df)
    delta = rng.choice([0.01, 3, 30]) * np.median(scale)
    # All at once goes by another method, which has no near and far.
    together = post.pgs(delta)
    for index in loc.argmax(), together.argmax(), scale.argmax(), scale.argmin(), 0:
        assert post.pgs(delta, of=index) == pytest.approx(together[index], abs=1e-8)


def test_a_rough_pass_never_hides_a_pgs_that_reaches_the_floor():
    rng, against = np.random.default_rng(0), compiled(one_pgs.pgs)
    for _ in range(300):
        scale, df = np.exp(rng.normal(0, 2, 8)), rng.choice([1, 2, 9, np.inf], 8)
        marginals, delta = Marginals(rng.normal(size=8), scale, df), rng.exponential(5)
        exact = float(against(marginals, 0, delta))
        assert float(against(marginals, 0, delta, exact - 1e-9)) == pytest.approx(exact, abs=1e-12)
        assert float(against(marginals, 0, delta, 2.0)) == pytest.approx(exact, abs=1e-3)
