"""Each rule against its definition, written plainly with SciPy."""

import jax
import numpy as np
import oracles
import pytest
from scipy import stats

import bayesrs as brs
from bayesrs.allocation import OCBA, Situation, TopTwoThompson
from bayesrs.models.independent.belief import IndependentBelief
from bayesrs.numerics.compilation import our_settings
from bayesrs.numerics.random_numbers import as_key, key_words
from bayesrs.procedures.named_rules import ALLOCATION_RULES

K = 5
_allocate = our_settings()(jax.jit(lambda rule, situation: rule.allocate(situation)))


def allocate(rule, loc, variance, n, delta=0.3, batch=1, seed=0, df=None):
    loc, variance, n = np.array(loc, float), np.array(variance, float), np.array(n)
    posterior = IndependentBelief(
        loc, np.sqrt(variance / n), n - 1.0 if df is None else np.full(K, df)
    )
    priority = np.random.default_rng(seed).random(K)
    situation = Situation(
        posterior, n, 1.0 * n, delta, 0.95, batch, 1, as_key(key_words(seed)), priority
    )
    return jax.device_get(_allocate(ALLOCATION_RULES.get(rule, rule), situation))


def case(seed):
    rng = np.random.default_rng(seed)
    return rng.normal(0, 0.7, K), rng.chisquare(4, K), rng.integers(4, 40, K)


def loss(z, df):
    return (df + z**2) / (df - 1) * stats.t.pdf(z, df) - z * stats.t.sf(z, df)


def with_leader(loc, v, df):
    b = loc.argmax()
    return b, loc[b] - loc, v + v[b], (v + v[b]) ** 2 / (v**2 / df + v[b] ** 2 / df[b])


def assert_frequencies(counts, probabilities):
    total = counts.sum()
    error = np.sqrt(probabilities * (1 - probabilities) / total)
    assert (np.abs(counts / total - probabilities) <= 4 * error + 1e-9).all()


@pytest.mark.slow
@pytest.mark.parametrize("rule", ALLOCATION_RULES)
def test_every_batch_is_handed_out_whole_even_in_degenerate_situations(rule):
    situations = [
        case(0),
        ([1] * K, [1] * K, [2] * K),
        ([1] * K, [0] * K, [5] * K),
        ([2, 2, 1, 0, 0], [0, 1, 0, 3, 0], [5] * K),
        ([0, -1e9, -2e9, -3e9, -4e9], [1e-6] * K, [10**6] * K),
    ]
    for situation in situations:
        for delta in 0.0, 0.3:
            for batch in 1, 2, 7, 1000:
                counts = allocate(rule, *situation, delta, batch)
                assert counts.sum() == batch
                assert counts.min() >= 0


@pytest.mark.parametrize("rule", ALLOCATION_RULES)
def test_ties_favour_no_index(rule):
    counts = sum(allocate(rule, [1] * K, [1] * K, [5] * K, seed=seed) for seed in range(400))
    assert_frequencies(counts, np.full(K, 1 / K))


@pytest.mark.parametrize("rule", ["bold", "mcei", "gcei", "aoap", "eb-tc"])
def test_balancing_rules_reach_the_rate_optimal_shares(rule):
    loc, variance = [1, 0.5, 0, -1e4, -1e4], [1, 4, 1, 1e6, 1e6]
    n = np.array([2, 2, 2, 2, 2])
    for step in range(200):
        n += allocate(rule, loc, variance, n, 0.0, 250, step, np.inf)
    assert n[:3] / n[:3].sum() == pytest.approx(
        [0.3244, 0.6462, 0.0294], abs=0.01 if rule == "eb-tc" else 0.002
    )


def test_balancing_rules_follow_their_definitions():
    for seed in range(40):
        loc, variance, n = case(seed)
        b, gap, pair_v, _ = with_leader(loc, variance / n, n - 1)
        u, rival = np.sqrt(pair_v), np.arange(K) != b
        z = np.where(rival, (gap + 0.3) / u, 30)
        lags = (n**2 / variance)[b] < (n**2 / variance)[rival].sum()
        q = stats.norm.pdf(z) / u
        values = []
        for extra in np.eye(K):
            values.append(
                ((gap + 0.3) ** 2 / with_leader(loc, variance / (n + extra), n)[2])[rival].min()
            )
        expected = {
            "bold": b if lags else z.argmin(),
            "mcei": b if lags else (u * (stats.norm.pdf(z) - z * stats.norm.sf(z))).argmax(),
            "gcei": (np.where(rival, q, q.sum()) * variance / n**2).argmax(),
            "aoap": np.argmax(values),
        }
        assert {r: allocate(r, loc, variance, n).argmax() for r in expected} == expected


@pytest.mark.parametrize("rule", ["bold", "mcei", "gcei", "aoap", "eb-tc"])
def test_balancing_rules_waste_nothing_on_constants_and_pass_exact_ties(rule):
    counts = allocate(rule, [1, 0.9, 0.5, 0.5, 0], [1, 0, 4, 4, 0], [10] * K, batch=200)
    assert counts[1] == counts[4] == 0
    assert counts[[0, 2, 3]].min() > 30


def test_equal_fills_up_the_least_sampled():
    assert list(allocate("equal", [0] * K, [1] * K, [9, 3, 5, 20, 6], batch=10)) == [0, 5, 3, 0, 2]


def test_ocba_raises_the_welch_product_most_or_lowers_the_pairwise_losses():
    for seed in range(30):
        loc, variance, n = case(seed)
        products, losses = [], []
        for extra in np.eye(K):
            v = variance / (n + extra)
            b, gap, pair_v, df = with_leader(loc, v, n - 1)
            products.append(oracles.welch(b, loc, np.sqrt(v), n - 1, 0.3))
            losses.append(np.delete(np.sqrt(pair_v) * loss(gap / np.sqrt(pair_v), df), b).sum())
        assert allocate("ocba", loc, variance, n).argmax() == np.argmax(products)
        assert allocate(OCBA("eoc"), loc, variance, n).argmax() == np.argmin(losses)


@pytest.mark.parametrize("rule", ["ocba", "vip", "vip-01", "kg"])
def test_gains_that_underflow_still_point_to_the_closest_rival(rule):
    counts = allocate(rule, [-90, -70, 0, -60, -80], [1] * K, [10, 10, 50, 10, 10], df=np.inf)
    assert counts.argmax() == 3


def test_ocba_ratio_reproduces_chen_and_lee():
    # Their shares before rounding are 46.89, 38.18, 11.64, 2.04 and 1.25.
    means, variances = -np.array([1.2, 2.1, 3.4, 4.87, 6.05]), [3.3, 2.0, 4.5, 5.3, 6.9]
    counts = allocate("ocba-ratio", means, variances, [12, 6, 5, 5, 4], delta=0.0, batch=100)
    assert list(counts) == [47, 38, 12, 2, 1]


@pytest.mark.parametrize("rule", ["vip", "vip-01"])
@pytest.mark.parametrize("batch", [5, 200])
def test_vip_follows_chick_and_inoue(rule, batch):
    for seed in range(15):
        loc, variance, n = case(seed)
        active = np.ones(K, bool)
        while True:
            b, gap, v, df = with_leader(loc, variance / n, n - 1)
            if not active[b]:
                v, df = variance / n, n - 1
            z = (gap + 0.3 * (rule == "vip-01")) / np.sqrt(v)
            factor = z / v if rule == "vip-01" else (df + z**2) / (df - 1) / np.sqrt(v)
            gamma = active * factor * stats.t.pdf(z, df)
            gamma[b] = np.delete(gamma, b).sum() if active.sum() > 1 else 1
            share = active * np.sqrt(variance * gamma)
            extra = active * ((batch + n[active].sum()) * share / share.sum() - n)
            if extra.min() >= 0:
                break
            active &= extra >= 0
        assert np.abs(allocate(rule, loc, variance, n, batch=batch) - extra).max() < 1


def test_knowledge_gradient_is_the_simulated_rise_in_the_best_mean():
    loc, variance, n = (
        np.array([0, -0.1, -0.3, -0.2, -1]),
        np.array([1, 2, 9, 1, 20]),
        np.full(K, 8),
    )
    rng, rises = np.random.default_rng(0), []
    for i in range(K):
        true_variance = variance[i] * 7 / rng.chisquare(7, 400_000)
        output = rng.normal(rng.normal(loc[i], np.sqrt(true_variance / 8)), np.sqrt(true_variance))
        rises.append(np.maximum((8 * loc[i] + output) / 9, np.delete(loc, i).max()).mean())
    assert allocate("kg", loc, variance, n).argmax() == np.argmax(rises)
    for seed in range(30):
        loc, variance, n = case(seed)
        change = np.sqrt(variance / (n * (n + 1)))
        distance = np.array([abs(loc[i] - np.delete(loc, i).max()) for i in range(K)])
        expected = np.argmax(change * loss(distance / change, n - 1))
        assert allocate("kg", loc, variance, n).argmax() == expected


def test_thompson_rules_sample_with_the_stated_probabilities():
    loc, variance, n = np.array([0, -0.1, -0.3, -0.5, -1]), np.array([1, 2, 3, 1, 4]), np.full(K, 6)
    best = brs.IndependentPosterior(loc, np.sqrt(variance / n), n - 1).pcs().to_numpy()
    assert_frequencies(allocate("thompson", loc, variance, n, batch=20_000), best)
    odds = best / (1 - best)
    top_two = best * (0.3 + 0.7 * (odds.sum() - odds))
    assert_frequencies(allocate(TopTwoThompson(0.3), loc, variance, n, batch=20_000), top_two)


def test_top_two_thompson_falls_back_on_the_nearest_rival():
    situation = [-50, 0, -30, -40, -60], [1, 1, 3, 1, 1], [100] * K
    counts = allocate(TopTwoThompson("adaptive"), *situation, batch=4000)
    assert_frequencies(counts, np.array([0, 0.25, 0.75, 0, 0]))


@pytest.mark.parametrize("known", [True, False])
def test_ttei_tosses_between_its_leader_and_challenger(known):
    def improvement(mean, sd, df):
        if known:
            return mean * stats.norm.cdf(mean / sd) + sd * stats.norm.pdf(mean / sd)
        return sd * loss(-mean / sd, df)

    for seed in range(8):
        loc, variance, n = case(seed)
        v, df = variance / n, np.inf if known else None
        leader = improvement(loc - loc.max(), np.sqrt(v), n - 1).argmax()
        welch = (v + v[leader]) ** 2 / (v**2 / (n - 1) + v[leader] ** 2 / (n[leader] - 1))
        over = improvement(loc - loc[leader], np.sqrt(v + v[leader]), welch)
        over[leader] = -1
        counts = sum(allocate("ttei", loc, variance, n, seed=toss, df=df) for toss in range(100))
        assert_frequencies(counts, np.eye(K)[[leader, over.argmax()]].mean(axis=0))


def test_exact_ocba_nearly_maximises_the_gain_in_exact_pgs():
    for seed in range(20):
        loc, variance, n = case(seed)
        now, *after = (
            brs.IndependentPosterior(loc, np.sqrt(variance / m), m - 1).pgs(0.3, of=loc.argmax())
            for m in (n, *(n + np.eye(K)))
        )
        gains = np.subtract(after, now)
        assert gains[allocate("ocba-exact", loc, variance, n).argmax()] >= 0.9 * gains.max()


def test_ocba_m_gives_its_papers_shares():
    n = np.full(4, 10)
    posterior = IndependentBelief(np.array([4.0, 3, 2, 1]), np.ones(4), n - 1.0)
    situation = Situation(posterior, n, 1.0 * n, 0.0, 0.95, 1960, 1, None, np.zeros(4))
    counts = _allocate(ALLOCATION_RULES["ocba-m"], situation._replace(places=np.arange(2)))
    assert (n + np.asarray(counts)).tolist() == [100, 900, 900, 100]
