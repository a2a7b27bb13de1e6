import warnings

import numpy as np
import pytest
import xarray
from scipy import signal, stats

import bayesrs as brs

pytestmark = pytest.mark.smoke
with warnings.catch_warnings(action="ignore"):
    import arviz as az

rng = np.random.default_rng(0)
COSTS = {"a": rng.normal(40, 2, 12), "b": rng.normal(42, 1, 12), "c": rng.normal(39, 3, 12)}


def assert_follows(values, law):
    assert stats.kstest(np.ravel(values), law.cdf).pvalue > 1e-3


@pytest.mark.parametrize("crn", [False, True])
def test_draws_follow_the_textbook_laws_with_the_users_sign(crn):
    data, costs = brs.fit(COSTS, goal="min", crn=crn).to_arviz(), COSTS["c"]
    draws, n, sd = data.posterior.sel(alternative="c"), 12, costs.std(ddof=1)
    assert draws["mean"].shape == (4, 1000)
    assert_follows(draws["mean"], stats.t(n - 1, costs.mean(), sd / n**0.5))
    assert_follows((n - 1) * sd**2 / draws["variance"], stats.chi2(n - 1))
    assert_follows((draws["mean"] - costs.mean()) / (draws["variance"] / n) ** 0.5, stats.norm)
    predicted = data.posterior_predictive["output"].sel(alternative="c")
    assert_follows(predicted, stats.t(n - 1, costs.mean(), sd * (1 + 1 / n) ** 0.5))
    assert data.observed_data["output"].sel(alternative="c").values.tolist() == costs.tolist()
    assert not hasattr(data, "prior")


@pytest.mark.parametrize(
    ("prior", "law"),
    [
        (brs.NormalGamma(40, 2, 3, 12), stats.t(6, 40, 2**0.5)),
        (brs.KnownVariance(4, 40, 9), stats.norm(40, 3)),
        (brs.NormalWishart(40, 2, 8, 24), stats.t(6, 40, 2**0.5)),
        (brs.KnownCovariance(4, 40, 9), stats.norm(40, 3)),
    ],
)
def test_a_proper_prior_adds_its_groups(prior, law):
    crn = isinstance(prior, brs.NormalWishart | brs.KnownCovariance)
    post = brs.fit(COSTS, prior, "min", crn).update({name: [41.0] for name in COSTS})
    data = post.to_arviz()
    assert_follows(data.prior["mean"].sel(alternative="b"), law)
    noise = (data.prior_predictive["output"] - data.prior["mean"]) / data.prior["variance"] ** 0.5
    assert_follows(noise.sel(alternative="b"), stats.norm)
    marginal = stats.t(min(post.df["b"], 1e9), post.loc["b"], post.scale["b"])
    assert_follows(data.posterior["mean"].sel(alternative="b"), marginal)
    assert data.observed_data["output"].shape == (13, 3)


def test_summary_and_a_forest_plot_work_on_a_selection():
    problem = brs.problems.inventory()
    result = brs.select(problem.simulate, problem.alternatives, brs.Bayesian(1), "min")
    data = result.to_arviz()
    assert data.posterior.attrs["selected"] == str(result.selected)
    assert int(data.observed_data["output"].count()) == result.total
    table = az.summary(data, var_names="mean", round_to=6)
    assert table.index[0] == "mean[(20, 40)]"
    errors = table["mean"].to_numpy(float) - result.posterior.loc.to_numpy()
    assert (np.abs(errors) < 4 * table["mcse_mean"].to_numpy(float)).all()
    az.plot_forest(data, var_names=["mean"], combined=True)

    import matplotlib.pyplot as plt

    axes = plt.gcf().axes
    labels = [text.get_text() for ax in axes for text in [*ax.texts, *ax.get_yticklabels()]]
    plt.close("all")
    assert any("(20, 80)" in label for label in labels)


def autocorrelated(seed, rho=0.9, chains=4, draws=500):
    """Stationary chains whose draws are N((0, 0.5, 1), I)."""
    noise = np.random.default_rng(seed).normal(size=(chains, draws + 200, 3))
    return [0, 0.5, 1] + signal.lfilter([(1 - rho**2) ** 0.5], [1, -rho], noise, axis=1)[:, 200:]


@pytest.mark.filterwarnings("ignore::bayesrs.ConvergenceWarning")
def test_standard_errors_allow_for_autocorrelation():
    exact, scores = brs.IndependentPosterior([0, 0.5, 1], 1), []
    truth = [exact.pgs(0.3, of=2), exact.eoc(of=2), exact.subset_pgs([0, 1], 0.3)]
    for seed in range(100):
        post = brs.SampledPosterior(autocorrelated(seed))
        rows = post.pgs_mc(0.3).loc[2], post.eoc_mc().loc[2], post.subset_pgs_mc([0, 1], 0.3)
        estimates, stderrs = np.transpose(rows)
        scores.append((estimates - truth) / stderrs)
    # Errors that took the draws as independent would give a spread of about 3.5.
    np.testing.assert_allclose(np.std(scores, axis=0), 1, atol=4 / 200**0.5)
    np.testing.assert_allclose(np.mean(scores, axis=0), 0, atol=4 / 100**0.5)


def test_from_arviz_finds_the_alternatives_and_keeps_the_sign():
    draws = xarray.DataArray(
        autocorrelated(0, rho=0.3), {"site": list("xyz")}, ("chain", "draw", "site")
    )
    data = xarray.Dataset(
        {"cost": draws.transpose("site", ...), "sigma": draws[..., 0].drop_vars("site")}
    )
    post = brs.from_arviz(data, goal="min")
    exact = brs.IndependentPosterior({"x": 0, "y": 0.5, "z": 1}, 1, goal="min")
    table = post.pgs_mc(0.3)
    assert ((table["estimate"] - exact.pgs(0.3)).abs() < 4 * table["stderr"]).all()
    assert post.summary(0.3)["mean"].tolist() == pytest.approx(draws.mean(["chain", "draw"]).values)
    assert post.good_subset(0.3, 0.8) == exact.good_subset(0.3, 0.8) == ["x", "y"]
    with pytest.raises(ValueError, match="var_name must be one of 'mean', 'variance'"):
        brs.from_arviz(brs.fit(COSTS).to_arviz())
    assert brs.from_arviz(post.to_arviz()).goal == "min"
    for unusable in draws.values, data.sel(chain=0):
        with pytest.raises(TypeError, match="dimensions chain, draw"):
            brs.from_arviz(unusable, "cost")


def test_faulty_draws_are_reported():
    draws = autocorrelated(0, rho=0)
    draws[0, :, 1] += 3
    with pytest.warns(brs.ConvergenceWarning, match="for 'y'"):
        brs.SampledPosterior(draws, list("xyz"))
    draws[2, 7, 2] = np.nan
    with pytest.raises(ValueError, match="got nan for alternative 'z'"):
        brs.SampledPosterior(draws, list("xyz"))


def test_a_variable_on_its_own_keeps_its_goal():
    means = brs.fit(COSTS, goal="min").to_arviz().posterior["mean"]
    assert brs.from_arviz(means).goal == "min"
