"""The best m, ranks, a relative δ and constraints, against SciPy and brute force."""

import itertools

import numpy as np
import pandas as pd
import pytest
from marks import slow_except
from scipy import integrate, stats

import bayesrs as brs
from bayesrs.criteria.ranking_events import EachGood
from bayesrs.models import probability
from bayesrs.numerics import orthant
from bayesrs.numerics.compilation import compiled
from bayesrs.numerics.student_t import StudentT

DRAWS = 400_000
LOC, SCALE, DF = np.array([[2, 1.5, 1, 0.5, 0], [0.5, 1, 0.5, 1, 0.5], [3, 9, 30, 5, 4]])
MATRIX = np.outer(SCALE, SCALE) * 0.6 ** np.abs(np.subtract.outer(range(5), range(5)))


def agrees(values, events, error=0.0):
    """To within 4.5 standard errors of the share of rows in which the events hold."""
    shares = events.mean(axis=0)
    stderr = np.sqrt(np.maximum(shares * (1 - shares), 1 / len(events)) / len(events))
    return (np.abs(np.asarray(values) - shares) <= 4.5 * stderr + error).all()


def posterior_and_draws(kind):
    """With draws that do not come from the package, except for the learned prior."""
    rng = np.random.default_rng(0)
    if kind == "student":
        return brs.IndependentPosterior(LOC, SCALE, DF), LOC + SCALE * rng.standard_t(
            DF, (DRAWS, 5)
        )
    if kind == "minimised":
        draws = -(LOC + SCALE * rng.standard_normal((DRAWS, 5)))
        return brs.IndependentPosterior(LOC, SCALE, goal="min"), draws
    if kind == "beta":
        a, b = np.array([[9, 7, 0.5, 30, 4], [2, 3, 0.5, 14, 6]])
        return brs.BetaPosterior(a, b, goal="min"), -rng.beta(a, b, (DRAWS, 5))
    if kind == "learned":
        post = brs.fit(LOC + rng.normal(size=(6, 5)), brs.LearnedPrior())
        return post, post.sample(DRAWS // 10, seed=1).to_numpy()
    draws = stats.multivariate_t(LOC, MATRIX, 6, seed=rng).rvs(DRAWS)
    if kind == "sampled":
        return brs.SampledPosterior(draws[:4000]), draws[:4000]
    return brs.CorrelatedPosterior(LOC, MATRIX, 6), draws


KINDS = slow_except(
    ["student", "minimised", "correlated", "beta", "learned", "sampled"],
    *("student", "minimised", "correlated"),
)


def test_the_best_two_of_a_worked_example():
    post = brs.IndependentPosterior(LOC, SCALE)
    assert post.top_pgs([0, 1], 0.25) == pytest.approx(0.65578, abs=5e-6)
    assert post.top_pgs([1], 0.25) == pytest.approx(post.pgs(0.25, of=1), abs=1e-8)
    sets = itertools.combinations(range(5), 2)
    assert sum(post.top_pgs(pair, 0) for pair in sets) == pytest.approx(1, abs=1e-8)


@pytest.mark.parametrize("kind", KINDS)
def test_the_best_m_and_the_ranks_are_as_in_draws(kind):
    post, draws = posterior_and_draws(kind)
    value, error = post.top_pgs_with_error([0, 2], 0.1)
    assert agrees(value, draws[:, [0, 2]].min(axis=1) > np.sort(draws)[:, -2] - 0.1, error)
    assert error <= {"correlated": 1e-3, "learned": 5e-3, "sampled": 0.04}.get(kind, 1e-8)
    ranks, table = (-draws).argsort().argsort(), post.ranks()
    assert agrees(table, ranks[:, :, None] == np.arange(5), table.attrs["error"])
    assert np.allclose([table.sum(axis=0), table.sum(axis=1)], 1, atol=1e-7)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*near zero", "ignore::bayesrs.BoundFallbackWarning")
@pytest.mark.parametrize("kind", KINDS)
def test_a_relative_delta_is_of_the_best_mean_in_each_draw(kind):
    post, draws = posterior_and_draws(kind)
    best = draws.max(axis=1, keepdims=True)
    good = draws > best - 0.3 * np.abs(best)
    values, errors = post.pgs_with_error("30%").to_numpy().T
    assert agrees(values, good, errors)
    assert agrees(post.subset_pgs([1, 3], "30%"), good[:, [1, 3]].any(axis=1), errors.max() * 2)
    simulated, stderr = post.pgs_mc("30%", 20_000).to_numpy().T
    assert agrees(simulated, good, 4.5 * stderr)
    assert good[:, post.good_subset("30%", 0.9)].any(axis=1).mean() > 0.9 - 0.005
    assert (post.pgs("30%", method="slepian") <= values + errors).all()


def test_a_relative_delta_is_exact_where_a_mean_may_have_either_sign():
    laws = [stats.t(*parameters) for parameters in ((4, 0.3, 1.0), (7, -0.2, 0.5))]

    def integrand(x):
        return laws[0].pdf(x) * laws[1].cdf(x / 0.8 if x > 0 else x / 1.2)

    exact = integrate.quad(integrand, -np.inf, 0)[0] + integrate.quad(integrand, 0, np.inf)[0]
    post = brs.IndependentPosterior([0.3, -0.2], [1.0, 0.5], [4, 7])
    with pytest.warns(UserWarning, match="near zero"):
        assert post.pgs("20%", of=0) == pytest.approx(exact, abs=1e-8)
    assert abs(post.pgs(0.2 * 0.3, of=0) - exact) > 1e-3


def test_known_means_tie_and_a_gap_of_delta_is_bad():
    post = brs.IndependentPosterior([100.0, 100.0, 100.0, 98.0, 97.0], 0.0)
    assert np.allclose(post.ranks().iloc[:3, :3], 1 / 3)
    assert np.allclose(post.pgs("2%"), [1, 1, 1, 0, 0])
    assert np.allclose([post.top_pgs([0, 1], 0), post.top_pgs([0, 3], 2)], [1, 0])
    assert post.top_pgs([0, 3], 2.001) == pytest.approx(1)


@pytest.mark.parametrize("delta", ["2", "-2%", "100%", "two%"])
def test_other_text_is_no_delta(delta):
    with pytest.raises((ValueError, TypeError), match="delta"):
        brs.Bayesian(delta)


@pytest.mark.parametrize("size", [2, 3])
def test_small_orthants_are_scipys(size):
    rng = np.random.default_rng(size)
    few = compiled(lambda limits, matrix, df: orthant.few(limits, matrix, StudentT.with_df(df)))
    for df in 1.0, 4.0, 30.0:
        root = rng.normal(size=(size, size)) * [1, 0.3, 0.1][:size]
        root /= np.linalg.norm(root, axis=1, keepdims=True)
        limits, matrix = rng.normal(size=size), root @ root.T
        law = stats.multivariate_t(shape=matrix, df=df)
        expected = law.cdf(limits, maxpts=100_000, random_state=rng)
        assert few(limits, matrix, df) == pytest.approx(expected, abs=3e-5)
    # At the centre there is a closed form, whatever the df, even for a singular matrix.
    for matrix in root @ root.T, np.ones((size, size)):
        angles = np.arcsin(matrix[np.triu_indices(size, 1)]).sum()
        exact = 2.0**-size + angles / (2 ** (size - 1) * np.pi)
        assert few(np.zeros(size), matrix, 3.0) == pytest.approx(exact, abs=3e-6)


LIMITS = {
    "one": {"a": brs.AtMost(0.2, 0.1)},
    "two": {"a": brs.AtMost(0.3, 0.1), "b": brs.AtLeast(-0.4)},
    "both sides": {"a": [brs.AtLeast(-0.5, 0.05), brs.AtMost(0.4, 0.05)]},
    "the objective's own": {"y": brs.AtLeast(9.9, 0.1)},
    "three": {"a": brs.AtMost(0.5, 0.1), "b": brs.AtLeast(-0.5), "c": brs.AtMost(0.6, 0.2)},
}


@pytest.mark.filterwarnings("ignore::bayesrs.AssumptionWarning")
@pytest.mark.parametrize("name", slow_except(LIMITS, "one"))
def test_the_constrained_pgs_is_as_in_draws_of_correlated_responses(name):
    rng, responses = np.random.default_rng(len(name)), list("yabc")
    mixing = [rng.normal(size=(4, 4)) * [[0.9], [0.4], [0.2], [0.1]] for _ in range(4)]
    rows = [[10, 0, 0, 0] + rng.normal(size=(6 + i, 4)) @ own for i, own in enumerate(mixing)]
    data = {i: pd.DataFrame(own, columns=responses) for i, own in enumerate(rows)}
    post = brs.fit(data, goal="min", objective="y", constraints=LIMITS[name])
    laws = [
        stats.multivariate_t(r.mean(0), np.cov(r.T) / len(r), len(r) - 1, seed=rng) for r in rows
    ]
    draws = dict(zip(responses, np.transpose([law.rvs(DRAWS) for law in laws]), strict=True))

    def meets(spare):
        each = [(draws[own], c) for own, limits in LIMITS[name].items() for c in np.ravel(limits)]
        return np.all([c.sign * (x - c.limit) >= spare * c.tolerance for x, c in each], axis=0)

    best = np.where(meets(1), draws["y"], 1e9).min(axis=1, keepdims=True)
    good, error = meets(-1) & (draws["y"] < best + 0.1), post.pgs_with_error(0.1)["error"].max()
    assert 0.05 < good.mean() < 0.7
    assert agrees(post.pgs(0.1), good, error)
    assert agrees(post.pgs("1%"), meets(-1) & (draws["y"] < best + 0.01 * np.abs(best)), 2 * error)
    assert agrees(post.subset_pgs([0, 2], 0.1), good[:, [0, 2]].any(axis=1), 2 * error)
    assert agrees(post.p_feasible, meets(0), 2 * error)
    assert agrees(post.p_none_feasible, ~meets(0).any(axis=1), 2 * error)
    ceiling = compiled(probability.ceiling)(
        post.analysis.belief, EachGood(post.analysis.criterion(0.1), np.arange(4))
    )
    assert (post.pgs(0.1) <= np.asarray(ceiling) + error).all()


def test_with_known_costs_the_pgs_is_a_product_of_t_probabilities():
    rng = np.random.default_rng(0)
    waits = rng.normal([5.3, 4.8, 4.0], 1, (12, 3))
    data = {c: {"cost": [c] * 12, "wait": own} for c, own in zip((7, 8, 9), waits.T, strict=True)}
    post = brs.fit(data, goal="min", objective="cost", constraints={"wait": brs.AtMost(5, 0.1)})
    law = stats.t(11, waits.mean(axis=0), stats.sem(waits))
    expected = law.cdf(5.1) * np.cumprod([1, *law.sf(4.9)[:2]])
    assert np.allclose(post.pgs(0.5), expected, atol=1e-6)
    assert np.allclose(post.responses["wait_upper"], law.ppf(0.975))
    assert "takes 'cost', which never varied, as known" in " ".join(str(post).split())


def test_a_response_of_0_or_1_meets_its_limit_with_the_betas_probability():
    rng, ones = np.random.default_rng(0), np.array([0, 1, 7])
    late = [rng.permutation(100) < count for count in ones]
    data = {i: {"cost": rng.normal(i, 1, 100), "late": own} for i, own in enumerate(late)}
    law = stats.beta(1 + ones, 101 - ones)
    for limit, expected in (brs.AtMost(0.01), law.cdf(0.01)), (brs.AtLeast(0.05), law.sf(0.05)):
        post = brs.fit(data, goal="min", objective="cost", constraints={"late": limit})
        assert np.allclose(post.p_feasible, expected, rtol=1e-6, atol=1e-9)
        assert np.allclose(post.responses["late_upper"], law.ppf(0.975))
        assert post.pgs(0.1, of=0) == pytest.approx(expected[0], abs=1e-5)
