import sys

import numpy as np
import pandas as pd
import pytest
from drivers import assert_drivers_agree, observations
from scipy import stats

import bayesrs as brs
from bayesrs import frequentist as fq
from bayesrs.frequentist import intervals
from bayesrs.running import progress

OCBA = brs.Bayesian(0.5, 0.9, n0=4)
SLIPPAGE = fq.Slippage(4, 0.5, 1.5)


def evaluate(*args, **kwargs):
    return fq.evaluate(*args, progress=False, **kwargs)


def assert_mean(values, expected):
    assert abs(np.mean(values) - expected) <= 4 * stats.sem(values)


@pytest.mark.parametrize(
    ("procedure", "goal", "budget"),
    [
        (OCBA, "max", 4000),
        (brs.Bayesian(0.5, 0.99, n0=3, batch=7), "min", 60),
        pytest.param(
            brs.Bayesian(0.5, 0.9, "ttts", "mc", n0=4, batch=3), "max", 4000, marks=pytest.mark.slow
        ),
    ],
)
def test_both_drivers_decide_alike_on_the_same_observations(procedure, goal, budget):
    assert_drivers_agree(procedure, SLIPPAGE, goal=goal, budget=budget)


def test_results_depend_on_the_seed_alone():
    expected = evaluate(OCBA, SLIPPAGE, 700, workers=1).runs
    pd.testing.assert_frame_equal(
        evaluate(OCBA, SLIPPAGE, 700, workers=3, chunk=37).runs, expected, check_exact=True
    )
    pd.testing.assert_frame_equal(
        evaluate(OCBA, SLIPPAGE, 20, chunk=1).runs, expected[:20], check_exact=True
    )
    assert not evaluate(OCBA, SLIPPAGE, 20, seed=1).runs["total"].equals(expected["total"][:20])


def test_runs_at_the_budget_are_counted_and_shown():
    ev = evaluate(brs.Bayesian(0.5, 0.9, n0=4, stopping="exact"), SLIPPAGE, 200, budget=40)
    cut = ev.runs["status"] == "budget"
    assert len(ev.runs) == 200
    assert 0 < cut.sum() < 200
    assert (ev.runs["total"][cut] == 40).all()
    assert ((ev.runs["posterior_pgs"] < 0.9) == cut).all()
    assert ev.summary().loc["at_budget", "estimate"] == cut.mean()
    assert f"{cut.sum()} of them at the budget" in repr(ev)


@pytest.mark.parametrize(
    "means", [[0.1, 0, 0, 0], [0.3, 0.2, 0.2, 0.2], 1e9 + np.array([0.1, 0, 0, 0])]
)
def test_a_gap_of_exactly_delta_is_bad_whatever_the_rounding(means):
    runs = evaluate(brs.Bayesian(0.1, 0.9, n0=4), fq.Fixed(means, 0.5), 100).runs
    assert not runs["good"].all()
    assert (runs["good"] == (runs["selected"] == 0)).all()


@pytest.mark.parametrize("goal", ["max", "min"])
def test_one_instance_per_run(goal):
    means = np.random.default_rng(0).normal(size=(50, 4))
    runs = evaluate(OCBA, fq.Fixed(means, 1 + np.abs(means)), goal=goal).runs
    loss = np.abs(getattr(means, goal)(axis=1) - means[runs.index, runs["selected"]])
    np.testing.assert_allclose(runs["loss"], loss)
    assert (runs["good"] == (loss < 0.5)).all()
    assert (runs["correct"] == (loss == 0)).all()
    assert runs["good"].mean() > 0.7


def test_configurations_put_the_best_first_under_either_goal():
    for goal in "max", "min":
        runs = evaluate(OCBA, fq.MonotoneMeans(4, 0.3, 1), 200, goal=goal).runs
        np.testing.assert_allclose(runs["loss"], 0.3 * runs["selected"])


@pytest.mark.parametrize(
    ("noise", "law"),
    [
        ("normal", stats.norm()),
        ("exponential", stats.expon()),
        (fq.noise.Lognormal(0.5), stats.lognorm(0.5)),
        (fq.noise.StudentT(5), stats.t(5)),
    ],
)
def test_noise_has_its_law_and_is_independent(noise, law):
    values = observations(fq.Fixed([3, 3], 2, noise=noise), run=0, count=50_000)
    assert stats.kstest((values[:, 0] - 3) / 2 * law.std() + law.mean(), law.cdf).pvalue > 1e-3
    other_run = observations(fq.Fixed([3, 3], 2, noise=noise), run=1, count=50_000)
    for other in values[:, 1], np.roll(values[:, 0], 1), other_run[:, 0]:
        assert stats.spearmanr(values[:, 0], other).pvalue > 1e-4


def test_bernoulli_noise_is_zero_or_one():
    values = observations(fq.Fixed([0.2, 1.0], noise="bernoulli"), run=0, count=50_000)
    assert set(values[:, 0]) == {0, 1}
    assert values[:, 1].all()
    assert_mean(values[:, 0], 0.2)


@pytest.mark.long
def test_the_two_alternative_case_matches_its_exact_random_walk():
    case = fq.TwoAlternatives(delta=0.5, confidence=0.9, sd=2)
    region = case.continuation_region()
    assert region.loc[8, "upper"] == pytest.approx(2 * 4 * stats.norm.ppf(0.9) - 4)
    assert region["upper"].iloc[-1] == 0 < region["upper"].iloc[-2]
    for gap, exact in case.exact([0.2, 0.5]).iterrows():
        runs = evaluate(case.procedure, fq.Slippage(2, gap, 2), 10_000).runs
        assert_mean(runs["correct"], exact["pcs"])
        assert_mean(runs["good"], exact["pgs"])
        assert_mean(runs["total"], exact["total"])
        assert runs["total"].max() <= 2 * region.index[-1]


@pytest.mark.slow
def test_pgs_against_budget_matches_the_closed_form():
    procedure = brs.Bayesian(0.5, allocation="equal", prior=brs.KnownVariance(4), n0=1, batch=10)
    table = fq.pgs_by_budget(procedure, fq.Slippage(2, 0.5, 2), [8, 50, 200], 3000, progress=False)
    expected = stats.norm.cdf(0.5 / np.sqrt(16 / table.index))
    assert (np.abs(table["pgs"] - expected) < 4 * np.sqrt(expected * (1 - expected) / 3000)).all()
    assert list(table["total"]) == [8, 50, 200]


def test_a_real_simulator_repeats_select():
    problem, procedure = brs.problems.inventory([(20, 40), (20, 80), (40, 60), (30, 60)]), OCBA
    runs = evaluate(procedure, problem, 6).runs
    for row in runs.itertuples():
        result = brs.select(
            problem.simulate, problem.alternatives, procedure, "min", row.seed, progress=False
        )
        assert (row.selected, row.total, row.posterior_pgs) == (
            result.index,
            result.total,
            result.pgs,
        )
        assert row.loss == problem.means.iloc[result.index] - problem.means.min()


def test_compare_pairs_runs():
    sampler = fq.FromSampler(lambda rng: (rng.normal(size=4), rng.uniform(0.5, 3, 4)))
    stricter = brs.Bayesian(0.5, 0.95, n0=4)
    comparison = fq.compare({"a": OCBA, "again": OCBA, "b": stricter}, sampler, 300, progress=False)
    assert (comparison.differences().loc["again", "estimate"] == 0).all()
    a, b = comparison["a"].runs, comparison["b"].runs
    # On the same numbers the stricter run is the other one, continued.
    assert (b["total"] >= a["total"]).all()
    expected = stats.ttest_rel(b["total"], a["total"]).confidence_interval()
    np.testing.assert_allclose(comparison.differences().loc[("b", "total")][1:], expected)
    assert comparison.summary().loc["b", "pgs"] == b["good"].mean()
    assert "Paired differences from 'a'" in repr(comparison)


def test_intervals_match_scipy_and_cover():
    events = np.arange(40) < 37
    expected = stats.binomtest(37, 40).proportion_ci(0.9)
    np.testing.assert_allclose(intervals.proportion(events, 0.9)[1:], expected)
    values = np.random.default_rng(0).exponential(size=200)
    expected = stats.quantile_test(values, p=0.9).confidence_interval(0.95)
    np.testing.assert_allclose(intervals.quantile(values, 0.9, 0.95)[1:], expected)
    u = np.random.default_rng(1).random((1000, 200))
    figures = np.array([intervals.paired_proportions(row < 0.9, row > 0.13, 0.95) for row in u])
    covered = (figures[:, 1] < 0.03) & (figures[:, 2] > 0.03)
    assert covered.mean() > 0.95 - 4 * np.sqrt(0.95 * 0.05 / 1000)


def test_long_experiments_show_a_bar(monkeypatch, capsys):
    monkeypatch.setattr(progress, "DELAY", 0.0)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    fq.evaluate(OCBA, SLIPPAGE, 30)
    assert "30/30" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fq.FromPrior(None, 4), "improper prior"),
        (lambda: fq.FromPrior(brs.KnownVariance(1), 4), "improper prior"),
        (lambda: fq.calibrate(OCBA, 4), "improper prior"),
        (lambda: evaluate(OCBA, fq.FromPrior(brs.NormalGamma(0, 1, 1e-4, 1e-4), 4)), "too vague"),
        (lambda: fq.Fixed([1, 2], [1, 2, 3]), r"sds shape \(3,\)"),
        (lambda: fq.Fixed([1, np.nan], 1), "means must be finite"),
        (lambda: fq.Fixed([1, 2], -1), "sds must be zero or positive"),
        (lambda: fq.Fixed([1, 2]), "sds are needed"),
        (lambda: fq.Fixed([1], 1), "at least two"),
        (lambda: fq.Fixed([0.5, 2], noise="bernoulli"), "probabilities"),
        (lambda: fq.Slippage(3, 1, 1, noise="cauchy"), "noise must be one of"),
        (lambda: fq.Slippage(3, -1, 1), "gap must be"),
        (lambda: fq.FromSampler(lambda rng: rng.random(3)), r"must return \(means, sds\)"),
        (lambda: evaluate(OCBA, fq.Fixed(np.zeros((5, 4)), 1), 6), "have 5 rows"),
        (lambda: evaluate(OCBA, [0, 1]), "instances must be"),
        (lambda: evaluate("ocba", SLIPPAGE), "procedure must be"),
        (lambda: evaluate(OCBA, SLIPPAGE, 0), "runs must be at least 1"),
        (lambda: evaluate(OCBA, SLIPPAGE, budget=5), "first stage"),
        (lambda: evaluate(OCBA, brs.problems.inventory(), goal="max"), "contradicts"),
        (
            lambda: evaluate(brs.Bayesian(1, 0.9, lambda s: -s.n, lambda s: False), SLIPPAGE),
            "no valid",
        ),
        (lambda: fq.compare([OCBA], SLIPPAGE), "must be a dict"),
    ],
)
def test_bad_input_names_its_cause(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()
