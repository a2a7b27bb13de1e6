"""The procedures for many alternatives, against plain versions of their papers' steps."""

import numpy as np
import pytest
from drivers import assert_drivers_agree, on_table
from scipy import stats

import bayesrs as brs
from bayesrs import classical as c
from bayesrs import frequentist as fq
from bayesrs.data.alternatives import Alternatives
from bayesrs.procedures.setting import Setting


def bound(procedure, k):
    return procedure.bind(Setting.of(Alternatives.of(range(k)), "max", False))


def table(seed, k=7, rows=4000):
    rng = np.random.default_rng(seed)
    return rng.normal(rng.normal(0, 0.6, k), rng.uniform(0.5, 2, k), (rows, k))


def means(values, n):
    """Return the mean of the first n[i] values of each alternative i."""
    return np.array([column[:count].mean() for column, count in zip(values.T, n, strict=True)])


def test_gsp_takes_the_steps_of_its_paper():
    costs = np.arange(1.0, 8)
    eta = c.gsp_eta(7, 10, 0.95)
    h = c.rinott_h(7, 10, 0.95)
    procedure = c.GSP(0.3, 0.9, n0=10, batch=20, rounds=3)
    for seed in range(8):
        values = table(seed)
        variance = values[:10].var(axis=0, ddof=1)
        weight = np.sqrt(variance / costs)
        batch = np.ceil(20 * weight / weight.mean())
        sizes = [10 + r * batch for r in range(4)]
        tau = [1 / np.add.outer(variance / size, variance / size) for size in sizes]

        alive = np.ones(7, bool)
        n = np.zeros(7, int)
        for r in range(4):
            if alive.sum() > 1:
                n[alive] = sizes[r][alive]
                mean = means(values, n)
                lead = tau[r] * np.subtract.outer(mean, mean)
                alive &= ~(lead < -eta * np.sqrt(9 * tau[3]))[:, alive].any(axis=1)
        if alive.sum() > 1:
            n[alive] = np.maximum(n, np.ceil(variance * (h / 0.3) ** 2))[alive]

        result = on_table(values, procedure, costs=costs)
        assert list(result.replications) == list(n)
        assert result.index == np.where(alive, means(values, n), -np.inf).argmax()


@pytest.mark.slow
def test_a_knockout_of_one_group_is_kn_at_half_the_risk():
    for seed in range(4):
        knockout = on_table(table(seed), c.Knockout(0.5, 0.9))
        kn = on_table(table(seed), c.KN(0.5, 0.95, n0=20))
        assert knockout.index == kn.index
        assert list(knockout.replications) == list(kn.replications)


def test_a_knockouts_rounds_have_their_constants_and_fresh_replications():
    h_squared = bound(c.Knockout(1), 8000).h_squared
    expected = [[7.044, 16.507], [9.015, 19.194], [11.136, 22.085]]
    np.testing.assert_allclose(h_squared[:, [2, 20]], expected, atol=5e-4)
    # Eleven play in groups of 3, 3, 3 and 2, then in two pairs, and then the final.
    result = on_table(table(0, 11) + 100 * np.arange(11), c.Knockout(1, n0=5, group=3))
    assert (result.index, sorted(result.replications)) == (10, [5] * 7 + [10] * 2 + [15] * 2)


def test_the_fixed_budget_knockout_gives_each_round_its_share():
    sizes = bound(c.FixedBudgetKnockout(16 * 243 + 16 * 5, seeding=5), 16).sizes
    assert list(sizes * [16, 16, 8, 4, 2]) == [16 * 5, 16 * 27, 16 * 36, 16 * 36, 16 * 32]


@pytest.mark.slow
def test_the_fixed_budget_knockout_has_its_exact_pcs_and_claims_nothing():
    procedure = c.FixedBudgetKnockout(720, delta=0.5)
    runs = 4000
    sizes = 720 * np.array([1 / 9, 4 / 27, 4 / 27]) // [8, 4, 2]
    exact = stats.norm.cdf(0.5 * np.sqrt(sizes / 2)).prod()
    found = fq.evaluate(procedure, fq.Slippage(8, 0.5), runs, progress=False).runs
    assert (found["total"] == sizes @ [8, 4, 2]).all()
    assert (found["status"] == "finished").all()
    assert found["good"].mean() == pytest.approx(exact, abs=4 * np.sqrt(exact * (1 - exact) / runs))


def test_seeding_pairs_the_best_with_the_worst_and_gives_the_best_a_bye():
    values = np.tile(np.arange(5.0), (999, 1)) + 0.01 * table(0, 5, 999)
    result = on_table(values, c.FixedBudgetKnockout(560, seeding=4))
    # Rounds of 12, 26 and 40: 3 beats 0 and 2 beats 1, then 3 beats 2, and then 4 beats 3.
    assert list(result.replications - 4) == [12, 12, 38, 78, 40]
    assert (result.index, result.status) == (4, "finished")
    assert result.guarantee.startswith("No guarantee: FixedBudgetKnockout selected")


@pytest.mark.parametrize(("batch", "seeding", "groups"), [(1, 0, 1), (3, 2, 3)])
def test_explore_first_greedy_takes_the_steps_of_its_paper(batch, seeding, groups):
    for seed in range(4):
        values = table(seed)
        fresh = values[seeding:]
        n = np.full(7, 12)
        if seeding:
            n[np.argsort(-values[:seeding].mean(axis=0))] = [28, 14, 14, 7, 7, 7, 7]
        while left := 150 - 7 * seeding - n.sum():
            n[np.argsort(-means(fresh, n))[: min(batch, left)]] += 1
        procedure = c.ExploreFirstGreedy(150, n0=12, batch=batch, seeding=seeding, groups=groups)
        result = on_table(values, procedure)
        assert list(result.replications) == list(n + seeding)
        assert (result.index, result.status) == (means(fresh, n).argmax(), "finished")


@pytest.mark.long
def test_pure_greed_nears_its_limiting_pcs():
    """It tends to 1/C(γ − γ0), where C(γ0) is the budget for each alternative."""
    n = np.arange(1, 10**6)

    def walk(x):
        return np.exp((stats.norm.sf(x * np.sqrt(n)) / n).sum())

    assert walk(1) == pytest.approx(1.24915, abs=1e-5)
    runs = 600
    limit = 1 / walk(1 - 0.3)
    procedure = c.ExploreFirstGreedy(round(500 * walk(0.3)), n0=1)
    found = fq.evaluate(procedure, fq.Slippage(500, 1), runs, progress=False).runs["correct"]
    assert found.mean() == pytest.approx(limit, abs=4 * np.sqrt(0.25 / runs))


@pytest.mark.slow
@pytest.mark.parametrize(
    "procedure",
    [
        c.FixedBudgetKnockout(900, seeding=3),
        c.ExploreFirstGreedy(300, batch=2, seeding=2, groups=2),
    ],
)
def test_fixed_budgets_run_alike_under_both_drivers(procedure):
    assert_drivers_agree(procedure, fq.Slippage(7, 0.5), runs=2, goal="min")
    assert_drivers_agree(procedure, fq.Slippage(7, 0.5), runs=1, budget=60)


@pytest.mark.slow
@pytest.mark.parametrize(
    "procedure",
    [
        c.GSP(1, n0=10, batch=5),
        c.Knockout(1, n0=5),
        c.FixedBudgetKnockout(400_000, seeding=3),
        c.ExploreFirstGreedy(100_000, batch=100),
    ],
)
def test_each_finds_the_best_of_twenty_thousand(procedure):
    def simulate(designs, rngs):
        return [rng.normal(-np.sqrt(design) * 3) for design, rng in zip(designs, rngs, strict=True)]

    result = brs.select(simulate, range(20_000), procedure, vectorized=True, progress=False)
    assert result.index == 0
    assert result.total <= 400_000
