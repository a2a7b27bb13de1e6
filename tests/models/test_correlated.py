import numpy as np
import pandas as pd
import pytest
from marks import slow_except
from scipy import integrate, stats

import bayesrs as brs
from bayesrs.numerics import normal
from bayesrs.numerics.compilation import compiled


def random_case(seed, k):
    rng = np.random.default_rng(seed)
    loadings = rng.normal(size=(k, 3)) * 0.6
    return rng.normal(size=k) * 0.7, loadings @ loadings.T + np.diag(rng.uniform(0.1, 1, k))


def scipy_pgs(i, loc, matrix, df, delta, points=400_000):
    to_differences = np.delete(np.eye(len(loc)) - np.eye(len(loc))[i], i, axis=0)
    limits, shape = delta - to_differences @ loc, to_differences @ matrix @ to_differences.T
    if df == np.inf:
        law = stats.multivariate_normal(cov=shape, seed=0, abseps=1e-6, releps=0, maxpts=points)
        return law.cdf(limits)
    return stats.multivariate_t.cdf(limits, shape=shape, df=df, maxpts=points, random_state=0)


def simulated(loc, matrix, df, count=400_000):
    rng = np.random.default_rng(1)
    chi = 1 if df == np.inf else np.sqrt(rng.chisquare(df, (count, 1)) / df)
    return loc + rng.multivariate_normal(np.zeros(len(loc)), matrix, count) / chi


def good_in(draws, delta):
    return draws + delta >= draws.max(axis=1, keepdims=True)


def assert_shares(actual, events, slack=1e-4):
    error = np.sqrt(np.clip(actual * (1 - actual), 0, None) / len(events))
    assert np.all(np.abs(actual - events.mean(axis=0)) <= 4 * error + slack)


@pytest.mark.parametrize("df", [0.05, 1.0, 6.5, 1e9])
def test_weighted_chi_has_the_chi_law(df):
    z = np.linspace(-9, 9, 4001)
    chi, weight = map(np.asarray, compiled(normal.weighted_chi)(z, df))
    weight = weight * stats.norm.pdf(z) / (weight @ stats.norm.pdf(z))
    assert weight @ chi**2 == pytest.approx(1, rel=1e-9)
    assert weight @ chi**4 == pytest.approx(1 + 2 / df, rel=1e-9)


def test_two_alternatives_give_the_paired_t_test():
    rng = np.random.default_rng(0)
    data = rng.normal(size=(9, 1)) * 5 + rng.normal(size=(9, 2))
    expected = stats.ttest_rel(data[:, 0] + 0.3, data[:, 1], alternative="less").pvalue
    post = brs.fit(data, crn=True)
    assert post.pgs(0.3, of=0) == pytest.approx(expected, abs=1e-10)
    difference = stats.t(8, np.diff(data).mean(), stats.sem(np.diff(data)[:, 0]))
    assert post.eoc(of=0) == pytest.approx(difference.expect(lambda x: x, lb=0), abs=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("df", [1, 4.5, np.inf])
@pytest.mark.parametrize("k", [3, 7])
def test_pgs_matches_scipy_within_its_stated_error(k, df):
    loc, matrix = random_case(k, k)
    table = brs.CorrelatedPosterior(loc, matrix, df).pgs_with_error(0.4)
    assert (table["error"] <= (1e-8 if k == 3 else 1e-4)).all()
    for i in np.argsort(loc)[-2:]:
        expected = scipy_pgs(i, loc, matrix, df, 0.4)
        assert abs(table["estimate"][i] - expected) <= table["error"][i] + 2e-5


def test_three_tied_alternatives_follow_sheppards_formula():
    _, matrix = random_case(0, 3)
    shape = np.array([[-1, 1, 0], [-1, 0, 1]]) @ matrix @ np.array([[-1, 1, 0], [-1, 0, 1]]).T
    expected = 0.25 + np.arcsin(shape[0, 1] / np.sqrt(shape[0, 0] * shape[1, 1])) / (2 * np.pi)
    for df in 1, 3.3, np.inf:
        post = brs.CorrelatedPosterior(np.zeros(3), matrix, df)
        assert post.pcs(of=0) == pytest.approx(expected, abs=1e-9)


def test_uncorrelated_and_equicorrelated_means_use_quadrature():
    loc, scale = np.array([1, 0.8, 0, 0.5, -1]), np.array([1, 0.2, 0.5, 0.7, 2])
    for covariance in 0, 3, -0.005:
        post = brs.CorrelatedPosterior(loc, np.diag(scale**2) + covariance)
        np.testing.assert_allclose(
            post.pgs(0.3), brs.IndependentPosterior(loc, scale).pgs(0.3), atol=1e-9
        )

    def given_chi(chi):
        return stats.chi.pdf(chi, 4, scale=0.5) * brs.IndependentPosterior(loc, scale / chi).pgs(
            0.3, of=0
        )

    table = brs.CorrelatedPosterior(loc, np.diag(scale**2), 4).pgs_with_error(0.3, of=0)
    assert table["error"][0] == 1e-8
    assert table["estimate"][0] == pytest.approx(integrate.quad(given_chi, 0, 6)[0], abs=1e-8)
    matrix = np.where(np.eye(5), 1, 0.6) * np.outer(scale, scale)
    for df, error in (np.inf, 1e-8), (5, 1e-4):
        table = brs.CorrelatedPosterior(loc, matrix, df).pgs_with_error(0.3, of=0)
        assert table["error"][0] <= error
        assert table["estimate"][0] == pytest.approx(scipy_pgs(0, loc, matrix, df, 0.3), abs=2e-5)


@pytest.mark.slow
def test_a_hundred_alternatives_repeatably_and_to_a_tolerance():
    loc, matrix = random_case(0, 100)
    post, best = brs.CorrelatedPosterior(loc, matrix, 12), loc.argmax()
    (estimate, error), (_, rough) = (
        post.pgs_with_error(2, best, tolerance=t).iloc[0] for t in (None, 5e-3)
    )
    assert error <= 1e-4 < rough <= 5e-3
    assert post.pgs(2, of=best) == estimate
    assert_shares(estimate, good_in(simulated(loc, matrix, 12, 100_000), 2)[:, best])


@pytest.mark.smoke
@pytest.mark.slow
@pytest.mark.parametrize("df", [2.5, np.inf])
def test_everything_else_matches_plain_simulation(df):
    loc, matrix = random_case(3, 6)
    post, draws = brs.CorrelatedPosterior(-loc, matrix, df, goal="min"), simulated(loc, matrix, df)
    table = post.summary(0.3)
    assert_shares(table["pgs"].to_numpy(), good_in(draws, 0.3))
    assert table["pcs"].sum() == pytest.approx(1, abs=3e-4)
    loss = draws.max(axis=1, keepdims=True) - draws
    assert (np.abs(table["eoc"] - loss.mean(axis=0)) < 4 * stats.sem(loss)).all()
    assert_shares(0.025, -draws < table["lower"].to_numpy())
    assert_shares(table["pgs"].to_numpy(), good_in(-post.sample(100_000).to_numpy(), 0.3))
    by_mc = post.pgs_mc(0.3)
    assert (np.abs(by_mc["estimate"] - table["pgs"]) < 4 * by_mc["stderr"]).all()


@pytest.mark.filterwarnings("ignore::bayesrs.BoundFallbackWarning")
@pytest.mark.parametrize("seed", range(12))
def test_bounds_never_exceed_the_truth(seed):
    loc, matrix = random_case(seed, 3 if seed % 2 else 5)
    post, delta = brs.CorrelatedPosterior(loc, matrix, [1.5, 6, np.inf][seed % 3]), seed / 6
    bonferroni, slepian = (post.pgs(delta, method=m) for m in ("bonferroni", "slepian"))
    assert (bonferroni <= slepian + 1e-12).all()
    assert (slepian <= post.pgs_with_error(delta).sum(axis=1)).all()


def test_slepian_falls_back_on_bonferroni_and_says_so():
    opposed = brs.CorrelatedPosterior([1, 0, 0], [[0.01, 0, 0], [0, 1, -0.9], [0, -0.9, 1]])
    assert opposed.pgs(0, 0, "welch") > opposed.pgs(0, 0)
    with pytest.warns(brs.BoundFallbackWarning, match="Bonferroni"):
        assert opposed.pgs(0, 0, "slepian") == opposed.pgs(0, 0, "bonferroni")
    plain = brs.CorrelatedPosterior([1, 0, 2], np.eye(3), df=3)
    assert plain.pgs(0, 2, "slepian") == pytest.approx(stats.t.cdf([1, 2], 3, scale=2**0.5).prod())
    with pytest.warns(brs.BoundFallbackWarning):
        plain.pgs(0, 0, "slepian")


def test_fewer_replications_than_alternatives():
    data = np.random.default_rng(0).normal(size=(4, 8))
    with pytest.warns(brs.FewReplicationsWarning, match="4 replications of 8"):
        post = brs.fit(data, crn=True)
    assert_shares(
        post.pgs(0.5).to_numpy(), good_in(simulated(data.mean(axis=0), np.cov(data.T) / 4, 3), 0.5)
    )


@pytest.mark.parametrize("extra", slow_except([1, 3], 1))
def test_duplicates_share_the_pcs_and_perfect_correlation_is_certainty(extra):
    data = np.random.default_rng(0).normal(size=(12, 1 + extra)) + 1e3
    single = brs.fit(data, crn=True)
    with pytest.warns(brs.ConstantOutputWarning, match="not prove zero variance"):
        doubled = brs.fit(np.column_stack([data[:, 0], data]), crn=True)
    np.testing.assert_allclose(doubled.pcs()[:2], single.pcs(of=0) / 2, atol=2e-4)
    np.testing.assert_allclose(doubled.pgs(0.2)[1:], single.pgs(0.2), atol=2e-4)
    assert doubled.subset_pgs([0, 1], 0) == pytest.approx(single.pcs(of=0), abs=2e-4)
    rigid = brs.CorrelatedPosterior(
        [0.3, 0.2, 0.25, 0, 0][: 2 + extra], np.ones((2 + extra,) * 2), 5
    )
    np.testing.assert_allclose(rigid.pgs(0.1)[:3], [1, 0, 1], atol=1e-8)
    assert rigid.eoc(of=0) == 0


RNG = np.random.default_rng(5)
ROWS = RNG.normal(size=(14, 1)) * 2 + RNG.normal(size=(14, 3)) * [1, 0.5, 1.5] + [0, 0.2, 0.4]
SCATTER = np.array([[9.0, 5, 4], [5, 8, 3], [4, 3, 12]])
WISHART = brs.NormalWishart([1, 0, -1], 0.5, 6, SCATTER)
RAGGED = {"a": ROWS[:9, 0], "b": ROWS[:, 1], "c": ROWS[:5, 2]}


def test_conjugate_updates_follow_their_formulas():
    scatter, away = np.cov(ROWS.T) * 13, ROWS.mean(axis=0) - [1, 0, -1]
    for prior, df, matrix in [
        (None, 13, np.cov(ROWS.T) / 14),
        (brs.NormalWishart.jeffreys(), 11, scatter / (14 * 11)),
        (WISHART, 18, (SCATTER + scatter + 7 / 14.5 * np.outer(away, away)) / (14.5 * 18)),
    ]:
        for goal in "max", "min":
            post = brs.fit(ROWS[:4], prior, goal, crn=True).update(ROWS[4:5]).update(ROWS[5:])
            np.testing.assert_allclose(post.scale_matrix, matrix)
            np.testing.assert_allclose(post.loc, ROWS.mean(axis=0) - (prior is WISHART) * away / 29)
            assert (post.df == df).all()


def gibbs(data, mean, count, df, scatter, chains=100_000, sweeps=60):
    """Data augmentation, which knows nothing of the factorisation into regressions."""
    rng, (n, k) = np.random.default_rng(0), data.shape
    rows = np.tile(np.where(np.isnan(data), ROWS, data), (chains, 1, 1))
    for _ in range(sweeps):
        centred, away = rows - rows.mean(axis=1, keepdims=True), rows.mean(axis=1) - mean
        total = (
            scatter
            + centred.mT @ centred
            + count * n / (count + n) * away[:, :, None] * away[:, None]
        )
        normals = (
            rng.standard_normal((chains, df + n, k)) @ np.linalg.cholesky(np.linalg.inv(total)).mT
        )
        precision = normals.mT @ normals
        noise = np.linalg.solve(
            np.linalg.cholesky(precision).mT, rng.standard_normal((chains, k, 1))
        )
        means = mean + n / (count + n) * away + noise[..., 0] / np.sqrt(count + n)
        for j in range(k):
            missing, own = np.isnan(data[:, j]), precision[:, j, j, None]
            pull = ((rows[:, missing] - means[:, None]) @ precision[:, j, :, None])[..., 0] / own
            rows[:, missing, j] += rng.standard_normal(pull.shape) / np.sqrt(own) - pull
    return means


@pytest.mark.slow
@pytest.mark.parametrize(
    ("prior", "arguments"), [(WISHART, ([1, 0, -1], 0.5, 6, SCATTER)), (None, (0, 0, 1, 0))]
)
def test_nested_data_match_a_gibbs_sampler(prior, arguments):
    post = brs.fit(RAGGED, prior, crn=True)
    table = pd.DataFrame({name: pd.Series(values) for name, values in RAGGED.items()})
    draws = gibbs(table.to_numpy(), *arguments, chains=15_000, sweeps=80)
    summary = post.summary(0.3)
    assert list(summary["n"]) == [9, 14, 5]
    assert_shares(summary["pgs"].to_numpy(), good_in(draws, 0.3))
    assert_shares(0.025, draws > summary["upper"].to_numpy())
    assert (np.abs(summary["mean"] - draws.mean(axis=0)) < 4 * stats.sem(draws)).all()
    loss = draws.max(axis=1) - draws[:, 1]
    assert abs(summary.loc["b", "eoc"] - loss.mean()) < 4 * stats.sem(loss)
    assert_shares(summary["pgs"].to_numpy(), good_in(post.sample(400_000).to_numpy(), 0.3))
    assert_shares(post.subset_pgs(["a", "c"], 0.3), good_in(draws, 0.3)[:, [0, 2]].any(axis=1))
    by_mc = post.pgs_mc(0.3)
    assert (np.abs(by_mc["estimate"] - summary["pgs"]) < 4 * by_mc["stderr"]).all()
    assert (post.pgs(0.3, method="bonferroni") <= summary["pgs"]).all()


def test_known_covariance_is_generalised_least_squares():
    precision, information = np.linalg.inv(2 * np.eye(3)), np.full(3, 0.5)
    for r, row in enumerate(ROWS):
        seen = np.array([9, 14, 5]) > r
        weight = np.linalg.inv(SCATTER[np.ix_(seen, seen)])
        precision[np.ix_(seen, seen)] += weight
        information[seen] += weight @ row[seen]
    post = brs.fit(RAGGED, brs.KnownCovariance(SCATTER, 1.0, 2.0), crn=True)
    np.testing.assert_allclose(post.scale_matrix, np.linalg.inv(precision))
    np.testing.assert_allclose(post.loc, np.linalg.solve(precision, information))


LONG = pd.DataFrame(ROWS, columns=list("abc")).reset_index(names="r").melt("r")


def test_pairing_follows_labels_and_updates_continue_each_sequence():
    expected = brs.fit(ROWS, crn=True).scale_matrix.to_numpy()
    shuffled = LONG.sample(frac=1, random_state=0).sort_values("variable", kind="stable")
    by_label = brs.fit(shuffled, crn=True, by="variable", replication="r")
    caught_up = brs.fit(RAGGED, crn=True).update({"c": ROWS[5:, 2]}).update({"a": ROWS[9:, 0]})
    for post in by_label, caught_up, brs.fit(ROWS + 1e9, crn=True):
        np.testing.assert_allclose(post.scale_matrix, expected, rtol=1e-6)
    names = list("abc")
    reordered = pd.DataFrame(SCATTER, names, names).loc[list("cab"), list("bca")]
    np.testing.assert_array_equal(
        brs.CorrelatedPosterior([0, 1, 2], reordered, names=names).scale_matrix, SCATTER
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda: brs.fit(
                LONG.query("r < 3").drop([0, 15]), crn=True, by="variable", replication="r"
            ),
            "'a' and 'b' each have",
        ),
        (lambda: brs.fit(LONG, crn=True, by="variable", value="value"), "needs replication="),
        (lambda: brs.fit(RAGGED | {"c": [1, 2]}, crn=True), "'c' have 2 replications, too few"),
        (lambda: brs.fit(RAGGED, crn=True).update(ROWS + 1), "unclear which new values are paired"),
        (
            lambda: brs.fit(RAGGED, crn=True).update(LONG[1::2], by="variable", replication="r"),
            "already has",
        ),
        (lambda: brs.fit(brs.Summary(3, [0, 1], 1), crn=True), "no covariances"),
        (lambda: brs.fit(ROWS[:1], crn=True), "at least 2"),
        (lambda: brs.fit(ROWS[:3], brs.NormalWishart.jeffreys(), crn=True), "at least 4"),
        (lambda: brs.fit(ROWS, WISHART), "pass crn=True"),
        (lambda: brs.fit(ROWS, brs.KnownVariance(1), crn=True), "use NormalWishart"),
        (lambda: brs.fit(ROWS, brs.NormalWishart(0, 1, 2, 1), crn=True), "df must exceed"),
        (
            lambda: brs.fit(ROWS, brs.NormalWishart(0, 1, 5, np.ones((3, 3))), crn=True),
            "positive definite",
        ),
        (lambda: brs.CorrelatedPosterior([0, 1], [[1, 2], [2, 1]]), "semidefinite"),
        (lambda: brs.CorrelatedPosterior([0, 1], [[1, 0], [0.5, 1]]), "symmetric"),
        (lambda: brs.CorrelatedPosterior([0, 1], np.eye(3)), r"shape \(3, 3\)"),
        (lambda: brs.CorrelatedPosterior([0, 1], np.eye(2), [3, 4]), "df must be one number"),
        (lambda: brs.fit(ROWS, crn=True).pgs(1, tolerance=0), "tolerance must be"),
    ],
)
def test_bad_input_names_its_cause(call, message):
    with pytest.raises(ValueError, match=message):
        call()
