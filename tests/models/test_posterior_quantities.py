import numpy as np
import oracles
import pytest
from scipy import special, stats

import bayesrs as brs
from bayesrs.models.independent.ceiling import may_reach, pgs_ceiling
from bayesrs.numerics.compilation import compiled
from bayesrs.procedures.stopping.confidence import lower_confidence_limit

ceiling = compiled(pgs_ceiling)


@pytest.mark.parametrize("seed", range(6))
def test_bounds_use_exact_pairwise_probabilities(seed):
    loc, scale, df = oracles.random_posterior(np.random.default_rng(seed), 4)
    post, best = brs.IndependentPosterior(loc, scale, df), loc.argmax()
    pairs = oracles.pairwise(best, loc, scale, df, 0.3)
    assert post.pgs(0.3, best, "slepian") == pytest.approx(pairs.prod(), abs=1e-8)
    bonferroni = max(1 - (1 - pairs).sum(), 0)
    assert post.pgs(0.3, best, "bonferroni") == pytest.approx(bonferroni, abs=1e-8)


def test_bounds_over_many_blocks_of_rivals():
    rng = np.random.default_rng(0)
    loc, scale = rng.normal(0, 3, 200), rng.uniform(0.1, 1, 200)
    pairs = stats.norm.cdf((loc[:, None] - loc + 1) / np.hypot(scale[:, None], scale))
    np.fill_diagonal(pairs, 1)
    post = brs.IndependentPosterior(loc, scale)
    for method in "slepian", "welch":
        np.testing.assert_allclose(post.pgs(1, method=method), pairs.prod(axis=1), atol=1e-9)


def test_welch_follows_its_formula_and_is_no_bound():
    loc, scale, df = np.array([1, 0.2, 0.5]), np.array([0.4, 1, 0.1]), np.array([3, 8.5, np.inf])
    expected = [oracles.welch(i, loc, scale, df, 0.5) for i in range(3)]
    actual = brs.IndependentPosterior(loc, scale, df).pgs(0.5, method="welch")
    np.testing.assert_allclose(actual, expected, atol=1e-10)
    post = brs.IndependentPosterior([3, 0], 1, df=2)
    assert post.pgs(1, 0, "welch") == pytest.approx(0.976, abs=5e-4)
    assert post.pgs(1, 0) == pytest.approx(0.937, abs=5e-4)


@pytest.mark.parametrize("seed", range(8))
def test_eoc_matches_the_oracle(seed):
    loc, scale, df = oracles.random_posterior(np.random.default_rng(seed), 4)
    df = np.maximum(df, 2)
    expected = oracles.eoc(0, loc, scale, df) + loc[0] - loc
    np.testing.assert_allclose(brs.IndependentPosterior(loc, scale, df).eoc(), expected, atol=1e-8)


@pytest.mark.parametrize("df", [1.001, 1.2, 2, 50])
def test_eoc_against_a_point_mass_is_the_loss_function(df):
    loss = (df + 0.25) / (df - 1) * stats.t.pdf(0.5, df) - 0.5 * stats.t.sf(0.5, df)
    for scale in [2, 0], [0, 2]:
        post = brs.IndependentPosterior([1, 0], scale, df)
        assert post.eoc(of=0) == pytest.approx(2 * loss, rel=1e-9)


def test_eoc_of_two_tied_heavy_tails():
    # E max(T1, T2) is half of Gini's mean difference.
    df = 1.1
    gini = 4 * np.sqrt(df) * special.beta(0.5, df - 0.5) / (df - 1) / special.beta(0.5, df / 2) ** 2
    assert brs.IndependentPosterior([0, 0], 1, df).eoc(of=0) == pytest.approx(gini / 2, rel=1e-9)


def test_eoc_is_infinite_with_one_degree_of_freedom():
    assert np.isposinf(brs.IndependentPosterior([0, 5, 9], 1, [1, 9, 9]).eoc()).all()
    assert np.isfinite(brs.IndependentPosterior([0, 5], [0, 1], [1, 9]).eoc()).all()


def test_monte_carlo_agrees_within_its_standard_error_and_is_seeded():
    post = brs.IndependentPosterior([1, 0.9, 0, 0.8], [1, 0.01, 0.3, 0], [1, 3, np.inf, 5])
    table = post.pgs_mc(0.2, draws=200_001, seed=3)
    assert (np.abs(table["estimate"] - post.pgs(0.2)) < 4 * table["stderr"]).all()
    assert table.equals(post.pgs_mc(0.2, draws=200_001, seed=3))
    assert not table.equals(post.pgs_mc(0.2, draws=200_001, seed=4))
    assert post.pgs_mc(0, draws=1234)["estimate"].sum() == pytest.approx(1)


@pytest.mark.slow
def test_monte_carlo_standard_error_is_the_spread_over_seeds():
    post = brs.IndependentPosterior([0.5, 0], 1, df=4)
    tables = [post.pgs_mc(0.1, draws=3000, seed=seed).loc[0] for seed in range(200)]
    estimates, errors = np.transpose(tables)
    assert estimates.std(ddof=1) / errors.mean() == pytest.approx(1, abs=4 / np.sqrt(2 * 199))


def test_the_lower_confidence_limit_keeps_its_risk():
    hits = np.arange(1, 501)
    limits = np.asarray(compiled(lower_confidence_limit)(hits / 500, 500, np.log(1e-4)))
    risks = stats.binom.sf(hits - 1, 500, limits)
    assert (risks <= 1.0001e-4).all()
    assert (risks > 1e-6).all()


def test_summary_and_sample_use_the_users_names_and_signs():
    post = brs.IndependentPosterior([4, 2], [1, 0.5], df=6, names=["a", "b"], goal="min")
    table = post.summary(0.5)
    assert list(table.columns) == ["n", "mean", "lower", "upper", "pgs", "pcs", "eoc"]
    np.testing.assert_allclose(table.loc["a", ["lower", "upper"]], stats.t.interval(0.95, 6, 4, 1))
    assert table["pgs"].idxmax() == table["eoc"].idxmin() == "b"
    assert stats.kstest(post.sample(20_000)["b"], stats.t(6, 2, 0.5).cdf).pvalue > 1e-3


@pytest.mark.parametrize("seed", range(40))
def test_properties(seed):
    rng = np.random.default_rng(100 + seed)
    k = rng.integers(2, 9)
    loc, scale, df = oracles.random_posterior(rng, k)
    loc = np.round(loc * 2**20) / 2**20  # So that adding 1e9 rounds nothing.
    post, delta = brs.IndependentPosterior(loc, scale, df), rng.choice([0.003, 0.1, 1])
    pgs = post.pgs(delta).to_numpy()

    def same(other, expected=pgs):
        np.testing.assert_allclose(other, expected, rtol=0, atol=2e-9)

    same(brs.IndependentPosterior(loc + 1e9, scale, df).pgs(delta))
    same(brs.IndependentPosterior(-loc, scale, df, goal="min").pgs(delta))
    for unit in 1e-9, 1e12:
        same(brs.IndependentPosterior(loc * unit, scale * unit, df).pgs(delta * unit))
    order = rng.permutation(k)
    same(brs.IndependentPosterior(loc[order], scale[order], df[order]).pgs(delta), pgs[order])
    same(post.pcs().sum(), 1)
    chain = [post.pgs(delta, method="bonferroni"), post.pgs(delta, method="slepian"), pgs]
    chain.append(np.asarray(ceiling(post.analysis.belief.padded, delta))[:k])
    assert (np.diff(chain, axis=0) >= -2e-9).all()
    by_delta = [post.pgs(d) for d in (0, delta / 2, delta, 2 * delta, 50)]
    assert (np.diff(by_delta, axis=0) >= -2e-9).all()


@pytest.mark.slow
def test_the_coarse_ceiling_never_rules_out_a_confidence_that_is_reached():
    reaches, rng, ruled_out = compiled(may_reach), np.random.default_rng(0), 0
    for _ in range(60):
        scale = rng.lognormal(-1, 1, 40) * (rng.random(40) < 0.9)
        post = brs.IndependentPosterior(rng.normal(size=40), scale, rng.choice([1, 4, 30], 40))
        delta = rng.exponential(3)
        highest = post.pgs(delta).max()
        assert reaches(post.analysis.belief, delta, highest)
        ruled_out += not reaches(post.analysis.belief, delta, 0.95)
    assert ruled_out > 10
