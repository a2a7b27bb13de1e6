"""`guaranteed_gap` and `guaranteed_confidence` on data in hand."""

import math

import numpy as np
import pandas as pd
import pytest
from adversaries import flattering_data
from scipy import optimize, special, stats

import bayesrs as brs


def t_factor(t, n):
    g = np.array([0.01, 0.1, 0.5, 1.0])
    u = t / math.sqrt(n - 1 + t**2) * np.sqrt(n * g / (1 + n * g))
    tail = stats.t.cdf(u * np.sqrt(n / (1 - u**2)), n)
    return np.mean(2 * tail / np.sqrt(1 + n * g) / (1 - u**2) ** (n / 2))


@pytest.mark.parametrize(
    ("n", "means", "sds", "delta", "searched"),
    [
        ([40, 30], [1, 0.2], [1, 1.5], 0.5, 0.958693757729),
        ([200, 50, 80, 20], [3, 2, 2.5, 0], [2, 1, 3, 2], 1, 0.967455702774),
        ([500] + [60] * 11, -np.arange(12) / 4, [2] * 12, 1, 0.989962577416),
        ([9, 9, 9], [5, 0, 1], [1, 1, 2], 0, 0.941563769239),
    ],
)
def test_the_confidence_is_just_below_a_numerical_search_for_the_worst_split(
    n, means, sds, delta, searched
):
    post = brs.fit(brs.Summary(n, means, np.square(sds)))
    assert searched - 0.01 * (1 - searched) < post.guaranteed_confidence(delta, of=0) <= searched


def test_paired_data_clear_each_rival_by_its_own_t_factor():
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(25, 1)) * 9 + rng.normal([1, 0.7, 0], 1, (25, 3))
    post = brs.fit(pd.DataFrame(rows, columns=list("abc")), crn=True)

    def least_factor(delta):
        return min(
            t_factor(stats.ttest_1samp(rows[:, 0] - rows[:, j], -delta).statistic, 25)
            for j in (1, 2)
        )

    assert post.guaranteed_confidence(1, of="a") == pytest.approx(1 - 2 / least_factor(1), abs=1e-7)
    gap = optimize.brentq(lambda delta: least_factor(delta) - 2 / 0.05, 0, 9)
    assert gap <= post.guaranteed_gap(of="a") < gap + 1e-6


def test_zeros_and_ones_use_the_beta_factor():
    post = brs.fit({"a": [1] * 90 + [0] * 10, "b": [1] * 70 + [0] * 30})

    def chance(s, p):
        above = special.beta(s + 1, 101 - s) * stats.beta.sf(p, s + 1, 101 - s)
        return np.minimum((1 - p) ** (101 - s) * p**s / above, 1)

    splits = np.linspace(0.5, 0.89, 20_001)
    worst = (chance(90, splits) * chance(30, 1 - splits - 0.1)).max()
    risk = worst * (1 - math.log(worst))
    assert risk <= 1 - post.guaranteed_confidence(0.1, of="a") < 1.04 * risk


@pytest.mark.parametrize("seed", range(8))
def test_gap_and_confidence_are_inverse_and_follow_units_sign_and_order(seed):
    rng, crn, bounded = np.random.default_rng(seed), seed % 2 == 1, seed % 4 > 1
    k = int(rng.integers(2, 6))
    table = pd.DataFrame(rng.uniform(size=(60, k)) * rng.uniform(0.5, 1, k)).add_prefix("x")
    post, bounds = brs.fit(table, crn=crn), (0, 1) if bounded else None
    gaps = post.guaranteed_gap(0.9, bounds=bounds)
    assert (gaps <= post.guaranteed_gap(0.99, bounds=bounds)).all()
    for name, gap in gaps[gaps > 0].items():
        assert post.guaranteed_confidence(gap, name, bounds=bounds) == pytest.approx(0.9, abs=2e-3)
    mirrored = brs.fit(1e6 - 40 * table.iloc[:, ::-1], goal="min", crn=crn)
    moved = mirrored.guaranteed_gap(0.9, bounds=bounds and (1e6 - 40, 1e6))
    np.testing.assert_allclose(moved[gaps.index], 40 * gaps, rtol=1e-5)


def test_a_summary_and_a_prior_change_nothing():
    table = pd.DataFrame(np.random.default_rng(1).normal(size=(30, 3)), columns=list("abc"))
    gaps = brs.fit(table).guaranteed_gap()
    summary = brs.Summary([30] * 3, table.mean().to_numpy(), table.var().to_numpy(), list("abc"))
    pd.testing.assert_series_equal(brs.fit(summary).guaranteed_gap(), gaps)
    pd.testing.assert_series_equal(
        brs.fit(table, brs.NormalGamma(9, 50, 9, 1)).guaranteed_gap(), gaps
    )


def test_too_few_replications_prove_nothing():
    post = brs.fit({"a": [9.0, 9.1, 9.3], "b": [0.0, 0.1, 0.3]})
    assert post.guaranteed_gap().tolist() == [math.inf] * 2
    assert post.guaranteed_confidence(1, of="b") == 0
    unrun = brs.fit({"a": np.arange(50.0), "b": []}, brs.NormalGamma(0, 1, 3, 3))
    assert unrun.guaranteed_gap(of="a") == math.inf


@pytest.mark.parametrize(
    ("data", "bounds", "message"),
    [
        ({"a": [0.1, 0.5], "b": [0.2, 1.5]}, (0, 1), r"every output .*within the bounds.*'b'"),
        (brs.Summary([9, 9], [0.5, 2], [0.1, 0.1]), (0, 1), "the mean .*within the bounds"),
        (brs.Summary([9, 9], [0.5, 0.5], [0.1, 3]), (0, 1), "the variance .*possible"),
        ({"a": [0.1, 0.5], "b": [0.2, 0.3]}, (1, 0), r"\(least, greatest\)"),
        ({"a": [0.1, 0.5], "b": [0.2, 0.3]}, 1, r"\(least, greatest\)"),
    ],
)
def test_data_outside_the_bounds_are_refused(data, bounds, message):
    with pytest.raises(ValueError, match=message):
        brs.fit(data).guaranteed_gap(bounds=bounds)


def test_a_posterior_without_data_proves_nothing():
    with pytest.raises(ValueError, match="fit"):
        brs.IndependentPosterior([1, 0], 1).guaranteed_gap()


@pytest.mark.long
@pytest.mark.filterwarnings("ignore::bayesrs.AssumptionWarning")
def test_cutting_the_data_short_with_foresight_fools_the_posterior_but_not_the_proof():
    rng, means, runs = np.random.default_rng(0), np.array([0.1, 0.0]), 400
    proved = believed = 0
    for _ in range(runs):
        data, favoured = flattering_data(rng.normal(means, 1, (500, 2)), means)
        post = brs.fit(data)
        proved += post.guaranteed_gap(0.8, of=favoured) <= 0.1
        believed += post.pgs(0.1, of=favoured) >= 0.8
    assert 0 < proved / runs < 0.2 < 0.5 < believed / runs
