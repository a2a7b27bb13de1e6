"""The classical constants, against published tables, closed forms and their own equations."""

import itertools

import numpy as np
import pytest
from scipy import integrate, stats

from bayesrs import classical as c

CONFIDENCES = [0.75, 0.9, 0.95, 0.99]


def test_goldsmans_tables():
    table_a = [
        [0.9539, 1.4338, 1.8463, 2.2637],
        [1.8124, 2.2302, 2.5997, 2.9829],
        [2.3262, 2.7101, 3.0552, 3.4182],
        [3.2900, 3.6173, 3.9196, 4.2456],
    ]
    constants = np.array([[c.bechhofer_c(k, p) for k in (2, 3, 5, 10)] for p in CONFIDENCES])
    np.testing.assert_allclose(constants, table_a, atol=1.5e-4, rtol=0)
    # The printed tables have 4 at (0.95, δ = 4), and 3606, from the rounded constant.
    table_b = [[412, 17, 2, 1], [995, 40, 3, 1], [1469, 59, 4, 1], [2617, 105, 7, 2]]
    assert np.ceil(2 * (constants[:, 1:2] / [0.1, 0.5, 2, 4]) ** 2).tolist() == table_b
    table_c = [
        [182, 412, 682, 1025],
        [657, 995, 1352, 1780],
        [1083, 1469, 1867, 2337],
        [2165, 2617, 3073, 3605],
    ]
    assert np.ceil(200 * constants**2).tolist() == table_c


@pytest.mark.parametrize(
    ("function", "arguments", "expected", "tolerance"),
    [
        (c.rinott_h, (2, 5, 0.9), 2.291, 0.002),
        (c.rinott_h, (10, 20, 0.9), 3.437, 0.002),
        (c.rinott_h, (10, 5, 0.95), 5.797, 0.002),
        (c.rinott_h, (8, 10, 0.95), 4.106, 0.002),
        (c.rinott_h, (10, 20, 0.95), 3.875, 0.002),
        (c.dudewicz_dalal_h, (2, 20, 0.9), 1.896, 0.001),
        (c.dudewicz_dalal_h, (4, 20, 0.9), 2.583, 0.001),
        (c.dunnett_t, (4, 10, 0.95), 2.34, 0.01),
        (c.dunnett_t, (3, 30, 0.95), 1.99, 0.01),
        (c.dunnett_t, (6, 30, 0.95), 2.33, 0.01),
        (c.envelope_eta, (10, 10_000, 0.95), 3.69, 0.02),
        (c.envelope_eta, (100, 10_000, 0.95), 4.30, 0.02),
        (c.envelope_eta, (1000, 10_000, 0.95), 4.83, 0.02),
    ],
)
def test_published_constants(function, arguments, expected, tolerance):
    assert function(*arguments) == pytest.approx(expected, abs=tolerance)


def test_published_sample_sizes():
    of_rates = [[c.sobel_huyett_n(k, 0.2, p) for p in CONFIDENCES] for k in (3, 4)]
    assert of_rates == [[13, 31, 46, 81], [18, 38, 53, 89]]
    of_wins = [[c.multinomial_n(k, 2, p) for k in (2, 3, 4, 5)] for p in (0.75, 0.9)]
    assert of_wins == [[5, 12, 20, 29], [15, 29, 43, 58]]


@pytest.mark.parametrize("confidence", [0.6, 0.99, 1 - 1e-6])
def test_closed_forms_at_the_extremes(confidence):
    # With n0 = 2 a difference of two t's is a Cauchy of scale 2.
    cauchy = 2 * stats.cauchy.ppf(confidence)
    assert c.rinott_h(2, 2, confidence) == pytest.approx(cauchy, rel=1e-6)
    assert c.dudewicz_dalal_h(2, 2, confidence) == pytest.approx(cauchy, rel=1e-6)
    assert c.dunnett_t(2, 3, confidence) == pytest.approx(stats.t.ppf(confidence, 3), rel=1e-8)
    assert c.bechhofer_c(2, confidence) == pytest.approx(2**0.5 * stats.norm.ppf(confidence))
    assert c.envelope_eta(2, 1, confidence) == pytest.approx(
        stats.norm.ppf(confidence**0.5), abs=0.005
    )
    assert c.dudewicz_dalal_h(10**5, 10**6, confidence) == pytest.approx(
        c.bechhofer_c(10**5, confidence), rel=1e-4
    )


def test_gupta_kim_solves_its_equation():
    def g(u):
        return integrate.quad(lambda x: stats.norm.cdf(x + u) ** 3 * stats.norm.pdf(x), -9, 9)[0]

    h = c.gupta_kim_h(4, 5, 0.9, d=3.5)
    nodes, weights = np.polynomial.legendre.leggauss(30)
    chi = 1.1 + nodes
    density = stats.chi.pdf(chi, 16, scale=0.25)
    pcs = (weights * density) @ [g(3.5 * u) * g(h * u) for u in chi]
    assert pcs == pytest.approx(0.9, abs=1e-6)
    with pytest.raises(ValueError, match="d must exceed"):
        c.gupta_kim_h(4, 5, 0.9, d=1)


@pytest.mark.parametrize("n0", [None, 6])
def test_the_envelope_holds_with_its_probability(n0):
    rng = np.random.default_rng(0)
    runs = 30_000
    sums = rng.normal(size=(runs, 500)).cumsum(axis=1)
    peaks = (sums / np.sqrt(np.arange(1, 501))).max(axis=1)
    chi = 1 if n0 is None else np.sqrt(rng.chisquare(n0 - 1, runs) / (n0 - 1))
    held = peaks <= c.envelope_eta(2, 500, 0.81, n0) * chi
    assert held.mean() == pytest.approx(0.9, abs=4 * np.sqrt(0.09 / runs))


def test_multinomial_matches_enumeration():
    def pcs(n):
        pairs = itertools.product(range(n + 1), repeat=2)
        counts = np.array([(a, b, n - a - b) for a, b in pairs if a + b <= n])
        is_top = counts == counts.max(axis=1, keepdims=True)
        first_is_selected = is_top[:, 0] / is_top.sum(axis=1)
        return stats.multinomial.pmf(counts, n, np.array([1.4, 1, 1]) / 3.4) @ first_is_selected

    n = c.multinomial_n(3, 1.4, 0.8)
    assert pcs(n - 1) < 0.8 <= pcs(n)


@pytest.mark.parametrize(
    ("k", "n0", "eta", "h"),
    [(10, 20, 0.8453, 4.2836), (100, 20, 1.0944, 5.5564), (1000, 50, 0.6902, 6.0634)],
)
def test_gsps_constants(k, n0, eta, h):
    found = c.gsp_eta(k, n0, 0.975), c.rinott_h(k, n0, 0.975)
    assert found == pytest.approx((eta, h), abs=5e-5)


@pytest.mark.parametrize("n0", [2, 200, 1000])
def test_gsps_constants_solve_their_equations_with_many_alternatives(n0):
    k = 100_000
    law = stats.chi2(n0 - 1)
    logs = np.linspace(np.log(law.ppf(1e-17)), np.log(law.isf(1e-17)), 1500)
    x = np.exp(logs)
    weights = law.pdf(x) * x * (logs[1] - logs[0])
    crossing = 2 * stats.norm.sf(c.gsp_eta(k, n0, 0.975) * np.sqrt(x)) @ (2 * law.sf(x) * weights)
    assert crossing == pytest.approx(1 - 0.975 ** (1 / (k - 1)), rel=1e-6)
    spread = np.sqrt((n0 - 1) * np.add.outer(1 / x, 1 / x))
    miss = stats.norm.sf(c.rinott_h(k, n0, 0.975) / spread) @ weights
    assert np.exp((k - 1) * np.log1p(-miss)) @ weights == pytest.approx(0.975, abs=1e-7)


def test_the_constants_of_two_stages_and_of_eb_tc():
    assert c.tamhane_bechhofer_constants(10, 0.9) == pytest.approx((2.132, 2.541, 1.369), abs=5e-4)
    assert [c.dunnett_t(k, 9 * k, 0.95) for k in (3, 5)] == pytest.approx(
        [1.9974, 2.2224], abs=5e-5
    )
    assert c.kaufmann_koolen_c(10, 0.95) == pytest.approx(4.2195, abs=5e-5)


def test_the_constants_of_ratios_are_right_with_many_alternatives():
    k = 100_000

    def beats_all(law, beats_one):
        ends = law.ppf(1e-13), law.isf(1e-13)
        return integrate.quad(lambda x: law.pdf(x) * beats_one(x) ** (k - 1), *ends, limit=200)[0]

    def smallest_is_first(law, ratio):
        return beats_all(law, lambda x: law.sf(ratio * x))

    ratio = c.gupta_sobel_c(k, 1000, 0.9)
    assert smallest_is_first(stats.chi2(999), ratio) == pytest.approx(0.9, abs=1e-7)
    n = c.bechhofer_sobel_n(k, 2, 0.9)
    assert smallest_is_first(stats.chi2(n - 2), 0.5) < 0.9
    assert smallest_is_first(stats.chi2(n - 1), 0.5) >= 0.9
    c1, c2, d = c.tamhane_bechhofer_constants(k, 0.9)
    parts = [beats_all(stats.norm(u), stats.norm.cdf) for u in (c1 + d, np.hypot(c1, c2))]
    assert np.prod(parts) == pytest.approx(0.9, abs=1e-7)


def test_the_envelope_has_mas_constants():
    found = [c.envelope_eta(k, 10**5, 0.95, 20) for k in (100, 1000, 10_000)]
    assert found == pytest.approx([5.62, 6.77, 8.00], abs=0.02)


@pytest.mark.long
@pytest.mark.parametrize(
    ("n0", "risk"), [(4, 0.05), (10, 0.05), (20, 0.001), (80, 0.01), (50, 1e-6)]
)
def test_the_envelope_holds_with_updated_variances(n0, risk):
    """Each path is made to cross at one n, and is weighted by 1/(the number of its crossings)."""
    rng = np.random.default_rng(0)
    paths = 40_000
    n = np.arange(n0, 301)
    eta = c.envelope_eta(2, 300, (1 - risk) ** 2, n0, updated=True)
    boundary = eta * np.sqrt((n - 3) / (n - 1))
    tails = stats.t.sf(boundary, n - 1)
    chosen = rng.choice(n.size, (paths, 1), p=tails / tails.sum())
    crossing_n = n[chosen]
    t = stats.t.isf(rng.random((paths, 1)) * tails[chosen], crossing_n - 1)
    x = rng.normal(size=(paths, 300))
    is_early = np.arange(300) < crossing_n

    def early_sum(values):
        return np.where(is_early, values, 0).sum(axis=1, keepdims=True)

    # The first values are given that t statistic, and keep their length.
    y = x - early_sum(x) / crossing_n
    y += t * np.sqrt(early_sum(y * y) / (crossing_n - 1) / crossing_n)
    x = np.where(is_early, y * np.sqrt(early_sum(x * x) / early_sum(y * y)), x)

    sums = x.cumsum(axis=1)[:, n0 - 1 :]
    squares = (x * x).cumsum(axis=1)[:, n0 - 1 :]
    crossings = (sums > boundary * np.sqrt((n * squares - sums**2) / (n - 1))).sum(axis=1)
    weights = tails.sum() / crossings
    assert 0.8 * risk < weights.mean() < risk + 2 * stats.sem(weights)
