"""The Beta model against SciPy's incomplete beta function, closed forms and simulation."""

import numpy as np
import oracles
import pandas as pd
import pytest
from marks import slow_except
from scipy import special, stats

import bayesrs as brs


def random_counts(rng, k):
    """n from 0 to 1e7, rates near 0, 1 or each other, and a uniform or a U-shaped prior."""
    n = np.floor(10 ** (rng.uniform(-0.3, 7) + rng.uniform(-1, 0, k) * rng.choice([0, 1, 6])))
    rate = special.expit(rng.choice([-14, -5, 0, 5, 14]) + rng.normal(size=k) / np.sqrt(n + 1))
    ones, prior = rng.binomial(n.astype(int), rate), rng.choice([0.1, 0.5, 1, 1])
    return prior + ones, prior + n - ones


@pytest.mark.parametrize("seed", slow_except(range(24), *range(6)))
def test_pgs_subsets_and_eoc_are_exact(seed):
    a, b = random_counts(rng := np.random.default_rng(seed), 3)
    post = brs.BetaPosterior(a, b)
    for delta in 0, post.scale.min() * rng.random(), rng.choice([0.02, 0.6]):
        expected = [oracles.beta_beats(i, a, b, delta) for i in range(3)]
        np.testing.assert_allclose(post.pgs(delta), expected, atol=1e-8, rtol=0)
        covered = sum(oracles.beta_beats(i, a, b, [0, 0, delta]) for i in (0, 1))
        assert abs(post.subset_pgs([0, 1], delta) - covered) < 1e-8
    assert abs(post.eoc(of=0) - oracles.beta_eoc(0, a, b)) < 1e-9
    mirrored = brs.BetaPosterior(b, a, goal="min")
    np.testing.assert_allclose(mirrored.pgs(delta), expected, atol=1e-8, rtol=0)
    np.testing.assert_allclose(mirrored.interval().T, stats.beta.interval(0.95, b, a), atol=1e-12)


def test_closed_forms_for_no_data():
    post = brs.fit({"a": [], "b": [], "c": []}, brs.Beta())
    np.testing.assert_allclose(post.pgs(0.2), (1 - 0.2**3) / 3 + 0.2, atol=1e-10)
    np.testing.assert_allclose(post.eoc(), 3 / 4 - 1 / 2, atol=1e-10)
    np.testing.assert_allclose(post.pgs(1.5), 1, atol=1e-10)
    np.testing.assert_allclose(post.pgs(0.2, method="slepian"), (1 - 0.8**2 / 2) ** 2, atol=1e-9)


@pytest.mark.slow
def test_many_alternatives_share_one_table():
    for seed in range(6):
        a, b = random_counts(np.random.default_rng(seed), 60)
        post, members = brs.BetaPosterior(a, b), list(range(25))
        for delta in 0, post.scale.median():
            each = [post.pgs(delta, of=i) for i in range(60)]
            np.testing.assert_allclose(post.pgs(delta), each, atol=1e-8, rtol=0)
            # By log odds, since a U-shaped prior leaves rates that round to 0 or 1.
            ones, zeros = stats.loggamma.rvs(
                [a, b], size=(40_000, 2, 60), random_state=seed
            ).T.swapaxes(0, 1)
            inside, best = (ones - zeros)[members].max(axis=0), (ones - zeros).max(axis=0)
            covered = (inside == best) | (special.expit(best) - special.expit(inside) < delta)
            assert abs(post.subset_pgs(members, delta) - covered.mean()) < 4 * 0.5 / 40_000**0.5
        assert abs(each[0] - oracles.beta_beats(0, a, b, delta)) < 1e-8
    assert post.subset_pgs(post.good_subset(0, 0.9), 0) >= 0.9


PASSES = {"a": [1, 0, 1, 1], "b": [1, 1, 1, 1, 1], "c": [0, 0, 1]}


@pytest.mark.parametrize(
    "data",
    [
        PASSES,
        {name: np.array(values, bool) for name, values in PASSES.items()},
        brs.Summary([4, 5, 3], successes={"a": 3, "b": 5, "c": 1}),
        brs.Summary([4, 5, 3], [0.75, 1, 1 / 3], [0.25, 0, 1 / 3], list("abc")),
    ],
)
def test_outputs_of_0_or_1_get_the_beta_model_and_say_so(data):
    post = brs.fit(data)
    assert isinstance(post, brs.BetaPosterior)
    assert "outputs of 0 or 1 and a uniform Beta prior" in repr(post)
    assert post.pcs(of="b") == pytest.approx(oracles.beta_beats(1, [4, 6, 2], [2, 1, 3], 0))


@pytest.mark.filterwarnings("ignore::bayesrs.AssumptionWarning")
def test_another_value_brings_back_the_normal_model_with_all_the_data():
    post = brs.fit(PASSES, goal="min").update({"b": [2.5]})
    whole = brs.fit(PASSES | {"b": [*PASSES["b"], 2.5]}, goal="min")
    assert isinstance(post, brs.IndependentPosterior)
    pd.testing.assert_frame_equal(post.summary(0.1), whole.summary(0.1))


def test_a_beta_prior_refuses_other_values_by_name():
    with pytest.raises(
        ValueError, match=r"0 or 1 under a Beta prior, got 2\.5 for alternative 'b'"
    ):
        brs.fit(PASSES, brs.Beta()).update({"b": [2.5]})
    with pytest.raises(ValueError, match="the mean must be that of n outputs"):
        brs.fit(brs.Summary(10, [0.35, 0.5], 0.2), brs.Beta())
    with pytest.raises(ValueError, match="successes must be a whole number from 0 to n"):
        brs.Summary(10, successes=[3, 11])
    with pytest.raises(ValueError, match="a must be positive"):
        brs.Beta(0, 1)


@pytest.mark.parametrize("goal", ["max", "min"])
def test_draws_follow_the_beta_law_with_the_users_sign(goal):
    data = brs.fit(PASSES, brs.Beta({"a": 2, "b": 1, "c": 1}, 3), goal).to_arviz()
    for group, law in (data.posterior, stats.beta(5, 4)), (data.prior, stats.beta(2, 3)):
        assert stats.kstest(np.ravel(group["mean"].sel(alternative="a")), law.cdf).pvalue > 1e-3
    assert set(np.unique(data.posterior_predictive["output"])) == {0, 1}


@pytest.mark.parametrize("counts", [(20, 0, 0, 0), (7, 3, 0, 0), (40, 9, 2, 9), (95, 0, 4, 1)])
def test_paired_outputs_are_near_the_exact_dirichlet_posterior(counts):
    """`counts` are of the outcomes (1, 1), (1, 0), (0, 1) and (0, 0)."""
    outcomes = np.array([[1, 1], [1, 0], [0, 1], [0, 0]])
    rng = np.random.default_rng(0)
    post = brs.fit(rng.permutation(outcomes.repeat(counts, 0)), brs.Beta(), crn=True)
    rates = rng.dirichlet(np.add(counts, 0.5), 400_000) @ outcomes
    np.testing.assert_allclose(post.loc, rates.mean(axis=0), atol=1e-3)
    np.testing.assert_allclose(post.scale_matrix, np.cov(rates.T), rtol=0.05, atol=2e-5)
    leader = post.loc.argmax()
    exact = (rates[:, leader] + 0.02 > rates.max(axis=1)).mean()
    assert exact - 0.12 < post.pgs(0.02, of=leader) < exact + 0.005
    assert post.interval(0.999).stack().between(0, 1).all()
