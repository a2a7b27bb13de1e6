"""Sequential and two-stage procedures, against plain versions of their papers' steps."""

import numpy as np
import pytest
from drivers import on_table

from bayesrs import classical as c
from bayesrs import frequentist as fq


def table(seed, rows=3000):
    """Return correlated outputs of five alternatives, with a row for each replication."""
    rng = np.random.default_rng(seed)
    shared = rng.normal(size=(rows, 1))
    means = rng.normal(0, 0.6, 5)
    sds = rng.uniform(0.5, 2, 5)
    return shared + rng.normal(means, sds, (rows, 5))


def plain_elimination(values, allowance, *, n0, close_enough):
    """Return the sample sizes and the selection when `allowance(values, r)` screens round r."""
    k = values.shape[1]
    alive = np.ones(k, bool)
    n = np.zeros(k, int)
    for r in range(n0, len(values)):
        n[alive] = r
        mean = values[:r].mean(axis=0)
        allowed = np.maximum(allowance(values[:r], r), 0)
        alive &= (mean[:, None] >= mean - allowed)[:, alive].all(axis=1)
        pairs = np.outer(alive, alive) & ~np.eye(k, dtype=bool)
        if not (pairs & (allowed > close_enough)).any():
            return list(n), np.where(alive, mean, -np.inf).argmax()
    raise AssertionError("the table is too short")


def pair_variances(values):
    differences = values[:, :, None] - values[:, None]
    return np.maximum(differences.var(axis=0, ddof=1), 1e-30)


def sizes_and_selection(values, procedure, **options):
    result = on_table(values, procedure, **options)
    return list(result.replications), result.index


def kn_plus_plus_h_squared(beta, r):
    return (r - 1) * ((2 * beta) ** (-2 / (r - 1)) - 1)


@pytest.mark.parametrize("crn", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_kn_plus_plus(crn):
    found = [kn_plus_plus_h_squared(1 - 0.95 ** (1 / 9), r) for r in (10, 100)]
    assert found == pytest.approx([15.3405, 9.3717], abs=5e-5)

    def allowance(values, r):
        if crn:
            beta = 0.05 / 4
            variances = pair_variances(values)
        else:
            beta = 1 - 0.95**0.25
            variance = values.var(axis=0, ddof=1)
            variances = np.add.outer(variance, variance)
        return kn_plus_plus_h_squared(beta, r) * variances / (2 * 0.4 * r) - 0.2

    for seed in range(5):
        expected = plain_elimination(table(seed), allowance, n0=10, close_enough=0)
        assert sizes_and_selection(table(seed), c.KNPlusPlus(0.4), crn=crn) == expected


def test_the_indifference_zone_free_procedure():
    def g(t, k=5):
        return np.sqrt((t + 1) * (-2 * np.log(0.1 / (k - 1)) + np.log(t + 1)))

    assert [g(10, 10), g(52.931, 10) / 52.931] == pytest.approx([11.1970, 0.5], abs=5e-5)

    def allowance(values, r):
        return g(r / pair_variances(values)) * pair_variances(values) / r

    for seed in range(5):
        expected = plain_elimination(table(seed), allowance, n0=10, close_enough=0.5)
        assert sizes_and_selection(table(seed), c.IndifferenceZoneFree(0.5)) == expected
        in_other_units = c.IndifferenceZoneFree(500, scale=1000)
        assert sizes_and_selection(1000 * table(seed), in_other_units) == expected


@pytest.mark.parametrize(("tight", "rounds"), [(True, 4527), (False, 10_143)])
def test_successive_elimination_ends_a_tie_at_its_last_round(tight, rounds):
    procedure = c.SuccessiveElimination(0.2, bounds=(3, 5), tight=tight)
    runs = fq.evaluate(procedure, fq.Fixed(np.full(10, 4.0), 0), 1, progress=False).runs
    assert runs["total"][0] == 10 * rounds


def test_successive_elimination_drops_at_two_half_widths():
    def allowance(values, t):
        return 2 * np.sqrt(np.log(np.pi**2 * 4 * t**2 / 0.3) / (2 * t))

    values = np.random.default_rng(0).beta([1, 3, 8, 9], 3, (2000, 4))
    expected = plain_elimination(values, allowance, n0=1, close_enough=0.2)
    assert sizes_and_selection(values, c.SuccessiveElimination(0.2)) == expected
    with pytest.raises(ValueError, match="SuccessiveElimination needs outputs between 0 and 1"):
        on_table(2 * values, c.SuccessiveElimination(0.2))


@pytest.mark.slow
def test_a_tie_at_zero_delta_ends_at_a_budget():
    runs = fq.evaluate(c.SuccessiveElimination(0), fq.Fixed([1, 1], 0), 1, progress=False).runs
    assert (runs["total"][0], runs["status"][0]) == (20_000, "budget")


@pytest.mark.slow
def test_median_elimination_spends_what_it_fixed_in_advance():
    assert c.median_sizes(8, 0.1, 0.95) == [30_640, 62_358, 124_879]
    instances = fq.Fixed(np.linspace(0.3, 0.7, 8), noise="bernoulli")
    runs = fq.evaluate(c.MedianElimination(0.1), instances, 1, progress=False).runs
    assert (runs["total"][0], runs["selected"][0]) == (744_310, 7)


def first_stage(means, sd, n0):
    """Return a table whose first n0 rows have exactly these means and this standard deviation."""
    noise = np.random.default_rng(0).normal(size=(200, len(means)))
    return means + sd * (noise - noise[:n0].mean(axis=0)) / noise[:n0].std(axis=0, ddof=1)


def test_two_stage_sizes():
    result = on_table(first_stage(-np.array([0, 0.5, 2, 4]), 3, 20), c.ETSS(1, n0=20))
    assert (list(result.replications), result.status) == ([93, 93, 24, 20], "finished")
    assert result.guarantee.startswith("No guarantee")
    result = on_table(first_stage(np.arange(3), 2, 10), c.BechhoferDunnettSobel(1))
    assert list(result.replications) == [32] * 3


@pytest.mark.long
def test_etss_falls_short_as_its_label_warns():
    runs = fq.evaluate(c.ETSS(0.5, 0.9), fq.Slippage(10, 0.5, 3), 2000, progress=False).runs
    assert runs["good"].mean() < 0.9 - 4 * np.sqrt(0.09 / 2000)


@pytest.mark.long
def test_tamhane_bechhofer_has_its_published_total_and_pcs():
    procedure = c.TamhaneBechhofer(1, 0.9, variance=100)
    tied = fq.evaluate(procedure, fq.Slippage(10, 0, 10), 3000, progress=False).runs["total"]
    # Each of the two stages is rounded up.
    assert 7499 - 4 * tied.sem() < tied.mean() < 7499 + 20 + 4 * tied.sem()
    good = fq.evaluate(procedure, fq.Slippage(10, 1, 10), 6000, progress=False).runs["good"]
    assert good.mean() == pytest.approx(0.916, abs=4 * good.sem())


def test_eb_tc_stops_at_the_first_look_beyond_its_threshold():
    def margin(data, variance):
        values = data.groupby("alternative")["value"]
        n = values.size().to_numpy()
        mean = values.mean().to_numpy()
        b = mean.argmax()
        z = (mean[b] - mean + 0.5) / np.sqrt(variance / n + variance[b] / n[b])
        threshold = np.sqrt(2 * (2 * 4.2195 + 4 * np.log(4 + np.log(n.sum() / 2))))
        return np.delete(z, b).min() - threshold

    variance = np.linspace(1, 4, 10)
    values = np.random.default_rng(0).normal(np.arange(10) / 2, variance**0.5, (3000, 10))
    data = on_table(values, c.EBTC(0.5, variance=variance)).data
    assert margin(data[:-1], variance) < 0 <= margin(data, variance)
    n = data["alternative"].value_counts().sort_index().to_numpy()
    assert n[-1] ** 2 / 4 == pytest.approx((n**2 / variance)[:-1].sum(), rel=0.3)
