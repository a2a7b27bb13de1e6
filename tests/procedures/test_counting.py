"""Procedures for successes, wins and variances, against exact recursions and enumeration."""

import collections
import itertools
import math

import numpy as np
import pytest
from drivers import on_table
from scipy import stats

from bayesrs import classical as c
from bayesrs import frequentist as fq
from bayesrs.procedures.classical.subset_constants import santner_failure
from bayesrs.procedures.outcome import Outcome


def slippage(k, theta):
    """The first wins a round θ times as often as each other, since ties are won at random."""
    return fq.Fixed([(theta - 1) / (theta + k - 1)] + [0] * (k - 1), noise="bernoulli")


def assert_matches(procedure, instances, pcs, total, runs=4000, **options):
    table = fq.evaluate(procedure, instances, runs, progress=False, **options).runs
    assert table["correct"].mean() == pytest.approx(pcs, abs=4 * math.sqrt(pcs * (1 - pcs) / runs))
    assert table["total"].mean() == pytest.approx(total, abs=4 * table["total"].sem())


def exact(k, theta, stops):
    """Return the PCS and the mean trials at slippage, by a recursion over all labelled counts.

    `stops` is given the counts in falling order.
    """
    chances = np.array([theta] + [1] * (k - 1)) / (theta + k - 1)
    running = {(0,) * k: 1.0}
    pcs = 0.0
    trials = 0.0
    while sum(running.values()) > 1e-9:
        trials += sum(running.values())
        still_running = collections.defaultdict(float)
        for (counts, mass), cell in itertools.product(running.items(), range(k)):
            next_counts = list(counts)
            next_counts[cell] += 1
            next_mass = mass * chances[cell]
            if stops(sorted(next_counts, reverse=True)):
                if next_counts[0] == max(next_counts):
                    pcs += next_mass
            elif next_mass > 1e-15:
                still_running[tuple(next_counts)] += next_mass
        running = still_running
    return pcs, trials


def ramey_alam(k, theta, lead, count):
    return exact(k, theta, lambda z: z[0] >= count or z[0] - z[1] >= lead)


def test_ramey_alam_constants_are_the_cheapest_that_suffice():
    assert c.ramey_alam_constants(3, 2, 0.9) == (4, 15)
    assert ramey_alam(3, 2, 4, 15) == pytest.approx((0.90149, 16.5142), abs=5e-5)
    for k, theta, confidence in (3, 2, 0.75), (2, 2, 0.85), (4, 3, 0.8):
        trials_if_sufficient = {}
        for lead, count in itertools.product(range(1, 6), range(1, 10)):
            pcs, trials = ramey_alam(k, theta, lead, count)
            if pcs >= confidence:
                trials_if_sufficient[lead, count] = trials
        cheapest = min(trials_if_sufficient, key=trials_if_sufficient.get)
        assert c.ramey_alam_constants(k, theta, confidence) == cheapest


@pytest.mark.parametrize("stop", ["count", "lead"])
def test_a_ramey_alam_constant_alone_is_the_least_that_suffices(stop):
    # The other constant is infinite, and stays so when 1 is taken from it.
    lead, count = c.ramey_alam_constants(3, 2, 0.9, stop)
    assert math.isinf(lead if stop == "count" else count)
    pcs, _ = ramey_alam(3, 2, lead, count)
    pcs_with_one_fewer, _ = ramey_alam(3, 2, lead - 1, count - 1)
    assert pcs >= 0.9 > pcs_with_one_fewer


@pytest.mark.long
def test_ramey_alam_keeps_its_confidence_beyond_the_recursion():
    table = fq.evaluate(c.RameyAlam(2, 0.9), slippage(30, 2), 3000, progress=False).runs
    assert table["correct"].mean() > 0.9 - 3.5 * math.sqrt(0.09 / 3000)


@pytest.mark.parametrize(
    ("procedure", "pcs", "trials"),
    [
        (c.Multinomial(2, 0.9, curtailed=True), 0.90441, 24.2417),
        pytest.param(c.RameyAlam(2, 0.75), 0.75556, 8.8087, marks=pytest.mark.slow),
        pytest.param(c.RameyAlam(2, 0.9), 0.90149, 16.5142, marks=pytest.mark.slow),
    ],
)
def test_multinomial_procedures_have_their_exact_pcs_and_trials(procedure, pcs, trials):
    assert_matches(procedure, slippage(3, 2), pcs, 3 * trials)


@pytest.mark.slow
def test_bechhofer_kiefer_sobel():
    pcs, trials = exact(3, 2, lambda z: sum(2.0 ** (x - z[0]) for x in z[1:]) <= 1 / 9)
    assert pcs >= 0.9
    assert_matches(c.BechhoferKieferSobel(2, 0.9), slippage(3, 2), pcs, 3 * trials)
    # With two rates it is the gambler's ruin: a lead of 2 at odds of 3, which is exactly 0.9.
    coins = fq.Fixed([0.25, 0.5], noise="bernoulli")
    procedure = c.BechhoferKieferSobel(3, 0.9, bernoulli=True)
    assert_matches(procedure, coins, 0.9, 2 * 2 * 0.8 / 0.25, goal="min")
    assert "odds of success" in procedure.guarantee(Outcome("'a'", 0.5, 0.5))
    never = fq.evaluate(procedure, fq.Fixed([1, 1], noise="bernoulli"), 1, progress=False).runs
    assert never["status"][0] == "budget"


@pytest.mark.parametrize(
    ("rates", "delta", "confidence", "pcs", "total"),
    [
        ([0.6, 0.4], 0.2, 0.81, 0.813908, 15.7770),
        ([0.8, 0.6, 0.6], 0.2, 0.695, 0.733110, 18.1151),
    ],
)
@pytest.mark.long
def test_bechhofer_kulkarni_has_its_exact_pcs_and_total(rates, delta, confidence, pcs, total):
    assert c.sobel_huyett_n(len(rates), delta, confidence) == 10
    procedure = c.BechhoferKulkarni(delta, confidence)
    assert_matches(procedure, fq.Fixed(rates, noise="bernoulli"), pcs, total, runs=8000)
    failing = fq.Fixed(1 - np.array(rates), noise="bernoulli")
    assert_matches(procedure, failing, pcs, total, runs=8000, goal="min")


def test_bechhofer_kulkarni_can_end_without_running_a_rival():
    result = on_table(np.ones((10, 2)), c.BechhoferKulkarni(0.2, 0.81))
    assert (result.total, result.status, result.replications.max()) == (10, "confident", 10)
    assert str(result).startswith("Take ")


@pytest.mark.slow
def test_bechhofer_sobel_selects_the_smallest_variance_whatever_the_goal():
    instances = fq.Fixed([0, 5, -5, 1], np.sqrt([1, 2, 2, 2]))
    table = fq.evaluate(c.BechhoferSobel(2, 0.9), instances, 6000, goal="min", progress=False).runs
    assert (table["total"] == 4 * 28).all()
    assert (table["selected"] == 0).mean() == pytest.approx(0.90093, abs=4 * math.sqrt(0.09 / 6000))


def test_the_constants_of_variances():
    assert c.gupta_sobel_c(2, 11, 0.9) == pytest.approx(stats.f.ppf(0.1, 10, 10), rel=1e-9)
    assert c.gupta_sobel_c(4, 11, 0.9) == pytest.approx(0.30624, abs=5e-6)
    assert c.gupta_sobel_c(100_000, 3, 0.9) == pytest.approx(1 / 9 / 99_999, rel=1e-8)
    assert c.bechhofer_sobel_n(4, 2, 0.9) == 28


def share_holding(name, subsets):
    return np.mean([name in subset for subset in subsets])


def test_gupta_sobels_subset_has_its_confidence_at_unequal_sizes():
    rng = np.random.default_rng(0)
    sizes = [4, 12, 30]
    draws = [{i: rng.normal(i, 2, n) for i, n in enumerate(sizes)} for _ in range(500)]
    kept = [c.gupta_sobel_subset(draw, 0.7) for draw in draws]
    for name in range(3):
        assert share_holding(name, kept) == pytest.approx(0.7, abs=4 * math.sqrt(0.21 / 500))


def test_santners_subset():
    assert 1 - santner_failure(5, 2, 1.5, 1) == pytest.approx(0.81741, abs=5e-6)
    assert c.santner_d(5, 2, 1.9433, 0.9) == pytest.approx(1, abs=1e-4)
    assert c.santner_n(5, 2, 0.1, 0.9, 1, d=1) == math.ceil(19.433**2)
    for k in 5, 100_000:
        bechhofer = c.bechhofer_c(k, 0.9)
        assert c.santner_d(k, k, 0, 0.9) == pytest.approx(bechhofer, abs=1e-8)
        assert c.santner_n(k, 1, 0.1, 0.9, 1) == math.ceil((10 * bechhofer) ** 2)
    draws = np.random.default_rng(0).normal([-1.9433, 0, 0, 0, 0], 2, (400, 4, 5))
    kept = [c.santner_subset(x, 2, 1.9433, 0.9, variance=4, goal="min") for x in draws]
    assert set(map(len, kept)) == {1, 2}
    assert share_holding(0, kept) == pytest.approx(0.9, abs=4 * math.sqrt(0.09 / 400))


@pytest.mark.parametrize(
    ("k", "n", "confidence"), [(3, 10, 0.9), (2, 1, 0.8), (100_000, 1000, 0.95)]
)
def test_gupta_huyett_sobels_d_is_the_least_that_suffices_at_every_rate(k, n, confidence):
    successes = np.arange(n + 1)
    rates = np.linspace(0, 1, 201)[:, None]

    def least_kept(d):
        rivals_within = stats.binom.cdf(successes + d, n, rates) ** (k - 1)
        return (stats.binom.pmf(successes, n, rates) * rivals_within).sum(axis=1).min()

    d = c.gupta_huyett_sobel_d(k, n, confidence)
    assert least_kept(d) >= confidence > least_kept(d - 1)


@pytest.mark.parametrize(("k", "n"), [(2, 9), (3, 6), (3, 15), (4, 8)])
def test_gupta_nagels_d_is_the_least_that_suffices_on_the_whole_simplex(k, n):
    counts = np.array([z for z in itertools.product(range(n + 1), repeat=k) if sum(z) == n])
    ratios = itertools.combinations_with_replacement(np.linspace(1e-9, 1, 11), k - 1)
    weights = [np.array([1, *to_first]) for to_first in ratios]
    mass = np.array([stats.multinomial.pmf(counts, n, weight / sum(weight)) for weight in weights])

    def least_kept(d):
        is_kept = counts[:, 0] >= counts.max(axis=1) - d
        return (mass @ is_kept).min()

    for confidence in 0.55, 0.7, 0.8, 0.9, 0.95, 0.99:
        d = c.gupta_nagel_d(k, n, confidence)
        assert least_kept(d) >= confidence > least_kept(d - 1)


def test_subsets_of_counts_keep_what_is_within_d():
    assert c.gupta_nagel_d(100_000, 1000, 0.95) == c.gupta_nagel_d(2, 1000, 0.95) == 52
    assert c.gupta_nagel_subset({"a": 7, "b": 2, "c": 5, "d": 1, "e": 0}, 0.9) == ["a", "b", "c"]
    data = {name: np.arange(10) < z for name, z in {"a": 9, "b": 5, "c": 4}.items()}
    assert c.gupta_huyett_sobel_subset(data, 0.9) == ["a", "b"]
    assert c.gupta_huyett_sobel_subset(data, 0.9, goal="min") == ["b", "c"]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: c.gupta_huyett_sobel_subset({"a": [0, 1], "b": [0.5, 0.5]}), "'b' has others"),
        (lambda: c.gupta_huyett_sobel_subset({"a": [0, 1], "b": [1]}), "'b' has 1 and 'a' has 2"),
        (lambda: c.gupta_nagel_subset({"a": 1.5, "b": 2}), "whole and not negative"),
        (lambda: c.gupta_sobel_subset({"a": [1], "b": [1, 2]}), "'a'"),
        (lambda: c.santner_subset(np.eye(4), 1, 0.1, variance=1), "times the replications"),
        (lambda: c.santner_subset(np.eye(4), 5, 0.1, variance=1), "must not exceed"),
    ],
)
def test_bad_input_names_its_cause(call, message):
    with pytest.raises(ValueError, match=message):
        call()
