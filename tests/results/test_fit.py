import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesrs as brs

pytestmark = pytest.mark.smoke
RNG = np.random.default_rng(0)
DATA = {"a": RNG.normal(1, 2, 12), "b": RNG.normal(0, 1, 12), "c": RNG.normal(-3, 0.2, 12)}
PRIORS = [
    None,
    brs.NormalGamma([0, 1, -2], 2.5, [1, 2, 0.3], 3),
    brs.NormalGamma(1, [0, 2, 0], [-0.5, 2, 1], [0, 1, 1]),
    brs.KnownVariance([4, 1, 0.1]),
    brs.KnownVariance(2, mean=[1, 2, 3], prior_variance=0.5),
]


def assert_same(left, right, rtol=1e-12):
    assert list(left.names) == list(right.names)
    for field in "loc", "scale", "df", "n":
        np.testing.assert_allclose(getattr(left, field), getattr(right, field), rtol=rtol)


def test_the_reference_posterior_gives_the_classical_t_interval():
    expected = stats.ttest_1samp(DATA["a"], 0).confidence_interval(0.9)
    np.testing.assert_allclose(brs.fit(DATA).interval(0.9).loc["a"], expected)


def test_normal_gamma_matches_bayes_rule_on_a_grid():
    mean, precision = np.linspace(-6, 8, 1401)[:, None], np.linspace(1e-4, 2.5, 1500)
    sd = precision**-0.5
    log_density = stats.gamma.logpdf(precision, 2, scale=1 / 3)
    log_density = log_density + stats.norm.logpdf(mean, -1, sd / np.sqrt(2.5))
    log_density += sum(stats.norm.logpdf(x, mean, sd) for x in DATA["a"])
    marginal = np.exp(log_density).sum(axis=1)
    post = brs.fit(DATA, brs.NormalGamma(-1, 2.5, 2, 3))
    expected = stats.t.pdf(mean[:, 0], post.df["a"], post.loc["a"], post.scale["a"])
    np.testing.assert_allclose(marginal / marginal.sum(), expected / expected.sum(), atol=1e-9)


def test_known_variance_adds_precisions():
    post = brs.fit(DATA, brs.KnownVariance(4, mean=3, prior_variance=0.5))
    assert post.scale["a"] ** -2 == pytest.approx(2 + 12 / 4)
    assert post.loc["a"] == pytest.approx((2 * 3 + DATA["a"].sum() / 4) / 5)
    assert post.df["a"] == np.inf


@pytest.mark.parametrize("prior", PRIORS)
@pytest.mark.parametrize("goal", ["max", "min"])
def test_many_small_updates_equal_one_batch(prior, goal):
    post = brs.fit({name: values[:2] for name, values in DATA.items()}, prior, goal)
    post = post.update(np.column_stack([values[2:5] for values in DATA.values()]))
    for name in "cab":
        for value in DATA[name][5:]:
            post = post.update({name: value})
    assert_same(post, brs.fit(DATA, prior, goal))


def test_every_layout_gives_the_same_posterior():
    expected, wide = brs.fit(DATA), pd.DataFrame(DATA)
    long = wide.reset_index(names="rep").melt("rep", var_name="policy", value_name="cost")
    assert_same(brs.fit(wide), expected)
    assert_same(brs.fit(wide.reset_index(names="rep"), replication="rep"), expected)
    assert_same(brs.fit(long, by="policy", value="cost"), expected)
    assert_same(
        brs.fit(long.sort_values(["rep", "policy"]), by="policy", replication="rep"), expected
    )
    assert_same(brs.fit(brs.Summary(12, wide.mean(), wide.var()[::-1])), expected)
    np.testing.assert_allclose(brs.fit(wide.to_numpy()).loc, expected.loc)
    two_keys = brs.fit(long.assign(site=7), by=["policy", "site"], value="cost")
    assert two_keys.pgs(1, of=("b", 7)) == pytest.approx(expected.pgs(1, of="b"))


def test_minimising_keeps_the_sign_of_the_data_and_the_prior():
    low = brs.fit(DATA, brs.NormalGamma([5, 0, 1], 3, 2, 2), goal="min")
    high = brs.fit({n: -v for n, v in DATA.items()}, brs.NormalGamma([-5, 0, -1], 3, 2, 2))
    np.testing.assert_allclose(low.loc, -high.loc)
    np.testing.assert_allclose(low.pgs(1), high.pgs(1))


def test_a_prior_by_name_is_matched_by_name():
    by_name = brs.fit(DATA, brs.KnownVariance(pd.Series({"c": 3, "a": 1, "b": 2})))
    assert_same(by_name, brs.fit(DATA, brs.KnownVariance([1, 2, 3])))


def test_an_alternative_without_data_keeps_its_proper_prior():
    post = brs.fit({"a": [], "b": [1.0]}, brs.NormalGamma(2, 4, 3, 12))
    assert (post.loc["a"], post.scale["a"], post.df["a"]) == (2, 1, 6)


def test_a_shift_of_1e9_changes_nothing():
    data = {name: np.round(values * 1024) / 1024 for name, values in DATA.items()}
    shifted = brs.fit({name: values[:2] + 1e9 for name, values in data.items()})
    for r in range(2, 12):
        shifted = shifted.update({name: values[r] + 1e9 for name, values in data.items()})
    np.testing.assert_allclose(shifted.scale, brs.fit(data).scale, rtol=1e-13)
    np.testing.assert_allclose(shifted.pgs(0.5), brs.fit(data).pgs(0.5), atol=2e-7)


def test_a_constant_alternative_is_a_point_mass_with_a_warning():
    with pytest.warns(brs.ConstantOutputWarning, match="'flat'.*not prove zero variance") as caught:
        post = brs.fit({"flat": [0.1] * 7, "b": DATA["b"]})
    assert caught[0].filename == __file__
    assert (post.loc["flat"], post.scale["flat"]) == (0.1, 0)
    assert post.pcs(of="flat") == pytest.approx(
        stats.t.cdf(0.1, 11, post.loc["b"], post.scale["b"])
    )


OK = [1.0, 2.0, 4.0]
LONG = pd.DataFrame({"g": list("aabb"), "r": [1, 1, 1, 2], "y": [1.0, 2, 3, 5]})


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: brs.fit({"a": OK, "b": [1, np.nan]}), "'b' has a NaN.*position 1"),
        (lambda: brs.fit({"a": OK, "b": [1, None]}), "'b' has a NaN"),
        (lambda: brs.fit({"a": OK, "b": np.ma.masked_equal(OK, 2)}), "'b' has a NaN"),
        (lambda: brs.fit({"a": [np.inf, 1], "b": OK}), "'a' has an infinite"),
        (lambda: brs.fit({"a": [1e200, 1], "b": OK}), "'a' has a value too large"),
        (lambda: brs.fit({"a": ["1", "x"], "b": OK}), "'a' must hold real numbers"),
        (lambda: brs.fit({"a": [1j, 2], "b": OK}), "'a' must hold real numbers"),
        (lambda: brs.fit({"a": [OK, OK], "b": OK}), "'a' must have a flat list"),
        (lambda: brs.fit({"a": OK, "b": [1.0]}), "'b' has 1 .* at least 2. Run more"),
        (lambda: brs.fit({"a": OK, "b": []}, brs.KnownVariance(1)), "'b' has 0"),
        (lambda: brs.fit({"a": OK}), "at least two alternatives"),
        (lambda: brs.fit({}), "at least two alternatives"),
        (lambda: brs.fit([OK, OK]), "rows or in its columns"),
        (lambda: brs.fit(np.array(OK)), "2-D array"),
        (lambda: brs.fit(pd.DataFrame([OK, OK], columns=list("aba"))), "duplicate.*'a'"),
        (lambda: brs.fit(pd.DataFrame({"a": OK, "b": [1, 2, np.nan]})), "row 2, column 'b' .*NaN"),
        (lambda: brs.fit(LONG, by="g"), "value='r'\\n.*value='y'"),
        (lambda: brs.fit(LONG, by="h", value="y"), "by='h'"),
        (lambda: brs.fit(LONG, by="g", replication="r"), "row 1, .* repeats replication 1"),
        (lambda: brs.fit(LONG.assign(g=["a", None, "b", "b"]), by="g", value="y"), "row 1"),
        (lambda: brs.fit(DATA, goal="minimum"), "goal must be one of 'max', 'min'"),
        (lambda: brs.fit(DATA, prior="flat"), "prior must be"),
        (lambda: brs.fit(DATA, brs.KnownVariance([1, 2])), "variance has length 2.* 3 alt"),
        (lambda: brs.fit(DATA, brs.KnownVariance({"a": 1})), "no value for 'b', 'c'"),
        (lambda: brs.fit(DATA, brs.NormalGamma(0, 1, -0.5, 1)), "shape must be positive"),
        (lambda: brs.fit(DATA).update({"z": OK}), "no alternative is named 'z'"),
        (lambda: brs.fit(DATA).pgs(-1), "delta must be zero or positive"),
        (lambda: brs.fit(DATA).pgs(np.nan), "delta must be finite"),
        (lambda: brs.fit(DATA).pgs(1, of="z"), "no alternative is named 'z'"),
        (lambda: brs.fit(DATA).pgs(1, method="mc"), "method must be one of"),
        (lambda: brs.fit(DATA).pgs_mc(1, draws=0), "draws must be at least"),
        (lambda: brs.NormalGamma(0, -1, 1, 1), "count must be"),
        (lambda: brs.NormalGamma(0, 1, 1, 0), "rate must be positive"),
        (lambda: brs.NormalGamma([0, 1], [1, 1, 1], 1, 1), "different lengths"),
        (lambda: brs.KnownVariance(-1), "variance must be"),
        (lambda: brs.Summary([3, 3], OK, OK), "n has length 2"),
        (lambda: brs.Summary(2.5, OK, OK), "n must be a whole number"),
        (lambda: brs.Summary(3, OK, [1, -1, 1]), "variance must be.*alternative 1"),
        (lambda: brs.IndependentPosterior(OK, [1, 2]), "scale has length 2"),
        (lambda: brs.IndependentPosterior(OK, -1), "scale must be zero or positive"),
        (lambda: brs.IndependentPosterior(OK, 1, df=0.5), "df must be at least 1"),
        (lambda: brs.IndependentPosterior(OK, 1, df=np.nan), "df must be at least 1"),
        (lambda: brs.IndependentPosterior([1, np.nan], 1), "loc must be finite.*alternative 1"),
        (lambda: brs.IndependentPosterior(OK, 1, names=["a", "b"]), "names has length 2"),
        (lambda: brs.IndependentPosterior(OK, 1).update({0: OK}), "make it with fit"),
    ],
)
def test_bad_input_names_its_cause(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()
