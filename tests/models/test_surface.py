"""`GaussianProcess`: its posterior against scikit-learn's, and its probabilities by brute force."""

import itertools
import warnings

import jax
import numpy as np
import pandas as pd
import pytest
from marks import slow_except
from scipy import integrate, optimize, stats
from sklearn.gaussian_process import GaussianProcessRegressor, kernels

import bayesrs as brs
from bayesrs.data.factors import levels_of, places_of
from bayesrs.models.surface import update
from bayesrs.models.surface.kernel import LEVEL, hyperprior
from bayesrs.numerics.compilation import compiled
from bayesrs.procedures.allocation.correlated import expected_rise

GP, PLAIN = brs.GaussianProcess(), brs.GaussianProcess(guarded=False)


def square(side):
    return list(itertools.product(range(side), repeat=2))


def bowl(design, side):
    x, y = np.array(design) / (side - 1)
    return -6 * (x - 0.6) ** 2 - 3 * (y - 0.4) ** 2


def some_runs(side, count, n=6, sd=0.3):
    rng, designs = np.random.default_rng(0), square(side)
    picked = [designs[i] for i in rng.choice(len(designs), count, replace=False)]
    return {design: rng.normal(bowl(design, side), sd, n) for design in picked}


def kernel_of(lengths, signal, nugget):
    smooth = signal * kernels.Matern(lengths, nu=2.5) + kernels.ConstantKernel(LEVEL)
    return smooth + kernels.WhiteKernel(nugget)


def by_scikit_learn(post, means, response=0):
    """The posterior mean and covariance of all designs, given the library's kernel and noise."""
    surface, margins = jax.tree.map(lambda a: a[response], post.analysis.belief[1:3])
    places, n = np.array(list(post.names)) / np.max(list(post.names)), post.n.to_numpy()
    run, unit = n > 0, surface.unit
    y, noise = (means[run] - means[run].mean()) / unit, margins.noise[run] / n[run] / unit**2
    # Its white noise is never shared between fitting and predicting, as a design's nugget is.
    own = kernels.Matern(1e-6, nu=0.5) * float(surface.kernel.nugget)
    kernel = kernel_of(surface.kernel.lengths, float(surface.kernel.signal), 1.0).k1 + own
    model = GaussianProcessRegressor(kernel, alpha=noise, optimizer=None).fit(places[run], y)
    mean, covariance = model.predict(places, return_cov=True)
    return means[run].mean() + unit * mean, unit**2 * covariance, (places[run], y, noise)


def sample_means(post, runs):
    return np.array([np.mean(runs.get(name, 0)) for name in post.names])


def brute_draws(mean, covariance, count=40_000, seed=1):
    rng = np.random.default_rng(seed)
    return mean + rng.standard_normal((count, mean.size)) @ np.linalg.cholesky(covariance).T


@pytest.fixture(scope="module")
def small():
    runs = some_runs(8, 25)
    return brs.fit(runs, GP, alternatives=square(8)), runs


def test_the_posterior_is_scikit_learns(small):
    post, runs = small
    mean, covariance, _ = by_scikit_learn(post, sample_means(post, runs))
    assert (post.n > 0).sum() == 25
    assert post.loc.to_numpy() == pytest.approx(mean, abs=1e-7)
    assert post.scale.to_numpy() == pytest.approx(covariance.diagonal() ** 0.5, abs=1e-7)
    ours = compiled(type(post.analysis.belief).covariances)(post.analysis.belief, np.arange(64))
    assert np.asarray(ours)[0] == pytest.approx(covariance, abs=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("sd", [0.05, 1.0])
def test_the_kernel_is_one_sd_rougher_than_the_posterior_mode(sd):
    post = brs.fit(runs := some_runs(8, 25, sd=sd), PLAIN, alternatives=square(8))
    places, y, noise = by_scikit_learn(post, sample_means(post, runs))[2]

    def loss(logs):
        *lengths, signal, nugget = np.exp(logs)
        law = stats.multivariate_normal(
            cov=kernel_of(lengths, signal, nugget)(places) + np.diag(noise)
        )
        return -law.logpdf(y) - stats.norm(*hyperprior(2)).logpdf(logs).sum()

    ours = np.log(np.hstack([np.ravel(own) for own in post.analysis.belief.surfaces.kernel]))
    mode = optimize.minimize(loss, hyperprior(2)[0])
    # One sd costs a half, if the posterior is normal. Half an sd costs an eighth, and two cost 2.
    assert 1 / 8 < loss(ours) - mode.fun < 2
    assert (ours - mode.x) @ [-1, -1, 0.5, 0] > 0


def paired_runs(luck, counts, rng, side=8):
    """Each design has the first of the same streams."""
    places = np.array(square(side)) / (side - 1)
    streams = rng.multivariate_normal(np.zeros(side**2), luck(places), max(counts)).T
    picked = zip(rng.permutation(side**2), counts, strict=False)
    return {square(side)[i]: bowl(square(side)[i], side) + streams[i, :n] for i, n in picked}


@pytest.mark.slow
def test_under_common_random_numbers_the_posterior_is_that_of_the_single_outputs_law():
    luck = 0.5 + 0.4 * kernels.Matern(0.5, nu=2.5) + kernels.WhiteKernel(0.1)
    runs = paired_runs(luck, [6] * 15 + [12] * 6 + [30] * 4, np.random.default_rng(0))
    post = brs.fit(runs, PLAIN, alternatives=square(8), crn=True)
    surface, margins = jax.tree.map(lambda a: a[0], post.analysis.belief[1:3])
    places, n = np.array(square(8)) / 7, post.n.to_numpy()
    (lengths, signal, nugget), sds = surface.luck, margins.noise**0.5
    one = signal * kernels.Matern(lengths, nu=2.5)(places) + nugget * np.eye(64)
    one = (one + max(1 - signal - nugget, 0)) * np.outer(sds, sds)
    # The means as sums over every stream's outputs, of which only like streams are correlated.
    shares = (np.arange(30) < n[n > 0, None]) / n[n > 0, None]
    noise = one[np.ix_(n > 0, n > 0)] * (shares @ shares.T)
    prior, means = surface.unit**2 * kernel_of(*surface.kernel)(places), sample_means(post, runs)
    gain, centre = (
        prior[n > 0].T @ np.linalg.inv(prior[n > 0][:, n > 0] + noise),
        means[n > 0].mean(),
    )
    assert post.loc.to_numpy() == pytest.approx(centre + gain @ (means[n > 0] - centre), abs=1e-6)
    assert post.scale.to_numpy() ** 2 == pytest.approx(
        np.diag(prior - gain @ prior[n > 0]), abs=1e-6
    )


@pytest.mark.slow
@pytest.mark.parametrize("own", [0.1, 1.0])
def test_it_learns_how_much_of_the_luck_is_shared(own):
    luck = kernels.ConstantKernel(1.001 - own) + kernels.WhiteKernel(own)
    runs = paired_runs(luck, [6] * 64, np.random.default_rng(0))
    belief = brs.fit(runs, GP, alternatives=square(8), crn=True).analysis.belief
    lengths, signal, nugget = jax.tree.map(lambda a: a[0], belief.surfaces.luck)
    neighbours = signal * (1 - kernels.Matern(lengths, nu=2.5)([[0, 0], [0, 1 / 7]])[0, 1]) + nugget
    # Of a variance with 63 × 5 degrees of freedom.
    assert neighbours * belief.noise.mean() == pytest.approx(own, rel=4 * (2 / 315) ** 0.5)


def test_paired_designs_that_skip_a_stream_are_named():
    rows = [(x, j, x + j % 2) for x in range(4) for j in range(4) if (x, j) != (2, 1)]
    table = pd.DataFrame([*rows, (0, 4, 0), (2, 4, 3)], columns=["x", "seed", "y"])
    with pytest.raises(ValueError, match="2 skipped some"):
        brs.fit(table, GP, by="x", value="y", replication="seed", crn=True)


@pytest.mark.parametrize("delta", slow_except([0.0, 0.2, "40%"], 0.2))
def test_every_pgs_is_that_of_brute_force(small, delta):
    post, runs = small
    draws = brute_draws(*by_scikit_learn(post, sample_means(post, runs))[:2])
    best = draws.max(axis=1, keepdims=True)
    good = draws >= best - (0.4 * abs(best) if delta == "40%" else delta)
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        found = post.pgs(delta).to_numpy()
    assert found == pytest.approx(good.mean(axis=0), abs=0.01 + 4 * 0.5 / len(draws) ** 0.5)


@pytest.mark.slow
@pytest.mark.parametrize(("count", "n", "delta"), [(30, 4, 0.15), (120, 10, 0.02)])
def test_beyond_the_anchors_the_pgs_is_that_of_brute_force_and_a_runs_is_no_higher(count, n, delta):
    post = brs.fit(runs := some_runs(40, count, n), GP, alternatives=square(40))
    draws = brute_draws(*by_scikit_learn(post, sample_means(post, runs))[:2], 20_000)
    index = int(post.loc.where(post.n > 0).argmax())
    truth = (draws[:, index] + delta > draws.max(axis=1)).mean()
    error = 0.005 + 4 * 0.5 / len(draws) ** 0.5
    assert 0.1 < truth < 0.99
    assert post.pgs(delta, of=post.names[index]) == pytest.approx(truth, abs=error)
    event = post.analysis.criterion(delta).good_event(np.array([index]))
    in_a_run = float(compiled(brs.models.probability.certified)(post.analysis.belief, event, truth))
    assert truth - 0.05 < in_a_run < truth + error


@pytest.mark.slow
def test_each_response_has_a_surface_and_a_constrained_pgs_is_that_of_brute_force():
    rng, costs = np.random.default_rng(2), some_runs(8, 25)
    waits = {design: rng.normal(design[0] / 7, 0.3, 6) for design in costs}
    data = {design: {"y": costs[design], "wait": waits[design]} for design in costs}
    limits = {"wait": [brs.AtMost(0.5, 0.05), brs.AtLeast(0.2, 0.05)]}
    post = brs.fit(data, GP, objective="y", constraints=limits, alternatives=square(8))
    y = brute_draws(*by_scikit_learn(post, sample_means(post, costs))[:2])
    wait = -brute_draws(*by_scikit_learn(post, -sample_means(post, waits), 1)[:2], seed=3)
    best = np.where(abs(wait - 0.35) <= 0.1, y, -np.inf).max(axis=1, keepdims=True)
    good = (abs(wait - 0.35) <= 0.2) & (y + 0.2 > best)
    assert post.pgs(0.2).to_numpy() == pytest.approx(good.mean(axis=0), abs=0.02)
    feasible = (abs(wait - 0.35) <= 0.15).mean(axis=0)
    assert post.p_feasible.to_numpy() == pytest.approx(feasible, abs=0.02)
    assert post.responses["wait"].to_numpy() == pytest.approx(wait.mean(axis=0), abs=0.01)


def test_no_result_depends_on_the_unit_the_origin_or_the_sign(small):
    post, runs = small
    for unit in 1e-30, 1e30, -1.0:
        moved = {design: unit * (values + 1e3) for design, values in runs.items()}
        other = brs.fit(moved, GP, "max" if unit > 0 else "min", alternatives=square(8))
        assert other.loc.to_numpy() / unit - 1e3 == pytest.approx(post.loc.to_numpy(), abs=1e-6)
        assert other.scale.to_numpy() / abs(unit) == pytest.approx(post.scale.to_numpy(), rel=1e-6)


def test_a_table_a_summary_and_an_update_give_the_same_posterior(small):
    post, runs = small
    table = pd.DataFrame([(*d, v) for d, own in runs.items() for v in own], columns=["a", "b", "y"])
    designs, expected = brs.grid(a=range(8), b=range(8)), pytest.approx(post.loc.to_numpy())
    first = brs.fit(table[:60], GP, by=["a", "b"], value="y", alternatives=designs)
    assert first.update(table[60:], by=["a", "b"], value="y").loc.to_numpy() == expected
    means, variances = ({d: f(own) for d, own in runs.items()} for f in (np.mean, stats.tvar))
    summary = brs.Summary(6, means, variances)
    assert brs.fit(summary, GP, alternatives=square(8)).loc.to_numpy() == expected
    assert first.factors.index.tolist() == ["a", "b"]


def test_the_factors_table_gives_each_factors_share():
    rng = np.random.default_rng(0)
    runs = {d: rng.normal(d[0] + 0.5 * d[1], 0.1, 3) for d in square(8)[::3]}
    assert brs.fit(runs, GP, alternatives=square(8)).factors["share"].tolist() == pytest.approx(
        [0.8, 0.2], abs=0.02
    )
    assert not hasattr(brs.fit(runs), "factors")


def test_a_spike_fails_its_prediction_and_widens_the_prior_until_another_could_hide(small):
    post, runs = small
    assert "surface" not in set(post.check()["kind"])
    spike = next(iter(runs))
    spiked = brs.fit(runs | {spike: runs[spike] + 12}, GP, alternatives=square(8))
    assert spiked.check().query("kind == 'surface'")["alternative"].tolist() == [spike]
    assert "did far better than the others predict" in " ".join(str(spiked).split())
    with pytest.warns(brs.AssumptionWarning, match="far better"):
        brs.fit(runs | {spike: runs[spike] + 12}, PLAIN, alternatives=square(8))
    assert spiked.pgs(0.2, of=spike) < 0.95


@pytest.mark.slow
def test_past_the_limit_a_design_still_has_its_own_results():
    runs = some_runs(26, 650)
    post = brs.fit(runs, GP, alternatives=square(26))
    apart = post.analysis.belief.margins.shrinkage[0] < 1
    assert apart.sum() == 650 - update.MOST_SHARED
    z = (post.loc - [bowl(design, 26) for design in post.names]) / post.scale
    assert (post.scale[apart] < 0.3 / 6**0.5).all()
    assert z.abs().max() < 4


@pytest.mark.parametrize(
    ("alternatives", "places"),
    [
        ([1, 10, 100], [[0, (0.5 + 9 / 99) / 2, 1]]),
        (["3", "1", "2"], [[1, 0, 0.5]]),
        ([(1, "a", 7), (2, "b", 7), (3, "c", 7)], [[0, 0.5, 1], [0, 1, 2]]),
        (brs.grid(on=[False, True], n=[2, 4]), [[0, 0, 1, 1], [0, 1, 0, 1]]),
        ([{"a": 1}, {"a": 2, "b": 5}], [[0, 1], [0, 1]]),
        (["a=1, b=x", "a=3, b=y"], [[0, 1], [0, 1]]),
    ],
)
def test_factors_of_every_kind_have_their_places(alternatives, places):
    assert places_of(levels_of([alternatives])) == pytest.approx(np.array(places))


def test_the_knowledge_gradient_is_the_expected_rise_of_the_best_mean():
    rng = np.random.default_rng(0)
    for _ in range(5):
        # Rounding makes some lines parallel, and some the same.
        means, slopes = rng.standard_normal((2, 12)).round(0)
        z = np.linspace(-9, 9, 400_001)
        rise = (means + slopes * z[:, None]).max(axis=1) - means.max()
        exact = integrate.trapezoid(rise * stats.norm.pdf(z), z)
        assert float(compiled(expected_rise)(means, slopes)) == pytest.approx(exact, abs=1e-8)


@pytest.mark.parametrize(
    ("call", "reason"),
    [
        (
            lambda: brs.fit({"a": [1, 2], "b": [2, 4]}, GP),
            r"needs each alternative's factors.*grid",
        ),
        (lambda: brs.fit({1: [1], 2: [2], 3: [4]}, GP), "two replications of some"),
        (lambda: brs.fit({1: [1, 2]}, GP, alternatives=range(5)), "at least 3 designs"),
        (lambda: brs.fit({9: [1, 2]}, GP, alternatives=range(5)), "no alternative is named 9"),
        (lambda: brs.GaussianProcess("yes"), "guarded must be True or False"),
    ],
)
def test_bad_input_is_named(call, reason):
    with pytest.raises((ValueError, TypeError), match=reason):
        call()
