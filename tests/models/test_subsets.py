import itertools

import numpy as np
import pytest
from marks import slow_except
from scipy import stats
from test_correlated import assert_shares, good_in, random_case, simulated

import bayesrs as brs


def independent_draws(post, count=200_000):
    shape = count, len(post.names)
    return post.loc.to_numpy() + post.scale.to_numpy() * stats.t.rvs(
        post.df, size=shape, random_state=0
    )


def test_subset_pgs_matches_simulation_and_its_special_cases():
    post = brs.IndependentPosterior([1, 0.9, 0, 0.5, 0.7], [1, 0.001, 2, 0, 0.3], [2, 5, 1, 9, 30])
    good = good_in(independent_draws(post), 0.25)
    for members in [0, 1], [2, 3], [1, 3, 4]:
        assert_shares(post.subset_pgs(members, 0.25), good[:, members].any(axis=1), slack=0)
    assert post.subset_pgs([4], 0.25) == pytest.approx(post.pgs(0.25, of=4), abs=1e-9)
    assert post.subset_pgs([0, 2, 2], 0) == pytest.approx(post.pcs()[[0, 2]].sum(), abs=1e-9)
    assert (post.subset_pgs([], 1), post.subset_pgs(range(5), 0)) == (0, 1)
    assert brs.IndependentPosterior([0.3, 0.2, 0], 0).subset_pgs([1, 2], 0.1) == 0
    with pytest.raises(ValueError, match="no alternative is named 7"):
        post.subset_pgs([7], 1)


@pytest.mark.parametrize("seed", slow_except(range(10), 0, 1, 7))
def test_small_subsets_are_the_smallest(seed):
    loc, matrix = random_case(seed, 6)
    post = brs.IndependentPosterior(loc, matrix.diagonal() ** 0.5, df=3)
    if seed >= 7:
        post = brs.CorrelatedPosterior(loc, matrix, df=5)
    values = {
        subset: post.subset_pgs(subset, 0.4, tolerance=1e-3)
        for size in range(1, 7)
        for subset in itertools.combinations(range(6), size)
    }
    for confidence in 0.5, 0.8, 0.95:
        found = post.good_subset(0.4, confidence)
        slack = 1e-3 * (seed >= 7)
        assert post.subset_pgs(found, 0.4) >= confidence
        assert len(found) <= min(
            len(s) for s, value in values.items() if value >= confidence + slack
        )


def test_the_search_beats_greed_where_greed_fails():
    # The middle alternative is best alone, but the two opposed ones together cover everything.
    matrix = np.outer([1, -1, 0], [1, -1, 0])
    post = brs.CorrelatedPosterior([0, 0, 0], matrix, names=["up", "down", "middle"])
    assert post.pgs(1.5).idxmax() == "middle"
    assert sorted(post.good_subset(1.5, 0.99)) == ["down", "up"]


@pytest.mark.slow
def test_a_thousand_alternatives():
    rng = np.random.default_rng(0)
    post = brs.IndependentPosterior(rng.normal(size=1000), rng.uniform(0.3, 1, 1000), df=9)
    by_pcs = post.pcs().sort_values(ascending=False).cumsum()
    assert len(post.good_subset(0, 0.9)) == (by_pcs < 0.9).sum() + 1
    found = post.good_subset(0.5, 0.95)
    by_pgs = post.pgs(0.5).sort_values(ascending=False).index
    assert post.subset_pgs(found, 0.5) >= 0.95 > post.subset_pgs(by_pgs[: len(found) - 1], 0.5)


@pytest.mark.slow
def test_many_correlated_alternatives():
    loc, matrix = random_case(0, 60)
    post, good = (
        brs.CorrelatedPosterior(loc, matrix, 20),
        good_in(simulated(loc, matrix, 20, 200_000), 0.3),
    )
    found = post.good_subset(0.3, 0.95)
    assert_shares(post.subset_pgs(found, 0.3), good[:, found].any(axis=1), slack=1e-3)
    assert post.subset_pgs(found, 0.3) >= 0.95
    by_pgs = np.argsort(-good.mean(axis=0))
    assert good[:, by_pgs[: len(found) - 1]].any(axis=1).mean() < 0.952


def test_gap_intervals_hold_simultaneously():
    loc, matrix = random_case(2, 8)
    separate = brs.IndependentPosterior(loc, matrix.diagonal() ** 0.5, df=6)
    together = brs.CorrelatedPosterior(-loc, matrix, 6, goal="min")
    for post, draws in (
        (separate, independent_draws(separate)),
        (together, simulated(loc, matrix, 6)),
    ):
        table = post.gap_intervals(0.9)
        gaps = draws.max(axis=1, keepdims=True) - draws
        inside = (gaps >= table["lower"].to_numpy()) & (gaps <= table["upper"].to_numpy())
        assert inside.all(axis=1).mean() == pytest.approx(
            0.9, abs=4 * np.sqrt(0.09 * (1 / 40_000 + 1 / 200_000))
        )


@pytest.mark.slow
def test_a_subset_of_hundreds_of_correlated_means_is_verified_by_plain_simulation():
    rng, k = np.random.default_rng(0), 300
    loadings, loc = rng.normal(size=(k, 2)), rng.normal(size=k)
    matrix = loadings @ loadings.T + np.eye(k)
    post = brs.CorrelatedPosterior(loc, matrix, 20)
    members = list(post.good_subset(0.5, 0.9))
    draws = stats.multivariate_t(loc, matrix, 20, seed=rng).rvs(50_000)
    share = (draws[:, members].max(axis=1) + 0.5 > draws.max(axis=1)).mean()
    assert 0.9 - 4 * (0.09 / 50_000) ** 0.5 < share < 0.925
