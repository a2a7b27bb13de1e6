"""The default stop of `Bayesian`."""

import json
import warnings

import numpy as np
import pytest
from populations import HELD_OUT, Rates
from rare_events import DELTA, blows_up
from scipy import stats

import bayesrs as brs
from bayesrs import frequentist as fq
from bayesrs.cli import main

QUIET = {"progress": False}
VANS = np.arange(3, 7)


def noisy(mean, rng):
    return rng.normal(mean, 10)


def assert_right(runs, share):
    """To within three standard errors."""
    assert runs["good"].mean() >= share - 3 * (share * (1 - share) / len(runs)) ** 0.5


def test_it_is_the_default_only_without_a_prior():
    def total(**arguments):
        return brs.select(noisy, [0, 4, 8], brs.Bayesian(1.0, **arguments), **QUIET).total

    assert total() == total(stopping="cautious") == total(stopping=brs.stopping.Cautious())
    assert total() > total(stopping="exact")
    assert total(prior=brs.NormalGamma(0, 0, -0.5, 0)) == total(stopping="exact")


@pytest.mark.parametrize("crn", [False, True])
@pytest.mark.parametrize("sd", [0.5, 10, 4000])
def test_the_risk_falls_with_the_differences_standard_error_in_deltas(crn, sd, tmp_path, capsys):
    rng = np.random.default_rng(0)
    rows = sd * (rng.normal(size=(12, 2)) + 3 * crn * rng.normal(size=(12, 1)) + [0.5, 0])
    np.savetxt(tmp_path / "runs.csv", rows, delimiter=",", header="a,b", comments="")
    options = ["--delta", "1", "--format", "json", *["--crn"] * crn]
    with warnings.catch_warnings(action="ignore"):
        main(["analyze", str(tmp_path / "runs.csv"), *options])
    error = stats.sem(rows[:, 0] - rows[:, 1]) if crn else np.hypot(*stats.sem(rows))
    verdict = json.loads(capsys.readouterr().out)
    assert verdict["needed_pgs"] == pytest.approx(1 - 0.05 / np.clip(error**1.5, 1, 100))
    assert verdict["confident"] == (verdict["pgs"] >= verdict["needed_pgs"])


def test_a_verdict_says_why_a_pgs_at_the_confidence_is_not_enough(tmp_path, capsys):
    noise = stats.norm.ppf((np.random.default_rng(0).permutation(20) + 0.5) / 20)
    rows = np.column_stack([40 * noise + 25, 40 * noise[::-1]])
    np.savetxt(tmp_path / "runs.csv", rows, delimiter=",", header="a,b", comments="")
    verdicts = []
    for options in [], ["--stopping", "exact"]:
        main(["analyze", str(tmp_path / "runs.csv"), "--delta", "1", "--format", "json", *options])
        verdicts.append(json.loads(capsys.readouterr().out))
    cautious, exact = verdicts
    assert cautious["pgs"] == exact["pgs"] > 0.95
    assert (cautious["confident"], exact["confident"]) == (False, True)
    assert "to be 95% sure" in cautious["verdict"]
    assert sum(step["replications"] for step in cautious["next"]) > 0


@pytest.mark.parametrize("unit", [2.0**-300, 2.0**300])
def test_no_run_depends_on_the_unit(unit):
    def run(unit):
        def simulate(mean, rng):
            return unit * (rng.normal(mean) - 30 * (rng.random() < 0.1 * (mean == 0)))

        with warnings.catch_warnings(action="ignore", category=brs.AssumptionWarning):
            return brs.select(simulate, [0, 1, 2], brs.Bayesian(0.5 * unit, n0=30), **QUIET)

    usual = run(1.0).replications
    assert usual[2] > 30
    assert run(unit).replications.equals(usual)


@pytest.mark.slow
def test_it_is_right_where_the_exact_rule_is_not():
    instances = fq.Fixed(-60 * VANS - 1250 / VANS, 40.0)
    rules = {rule: brs.Bayesian(1.0, stopping=rule, batch=30) for rule in ("cautious", "exact")}
    found = fq.compare(rules, instances, 500, **QUIET)
    assert_right(found["cautious"].runs, 0.95)
    assert found["exact"].runs["good"].mean() < 0.9


@pytest.mark.long
@pytest.mark.parametrize("population", [HELD_OUT[3], HELD_OUT[11], Rates(2, 0.5, 0.03)], ids=str)
def test_the_floor_on_scattered_means_for_less_than_a_proof(population):
    runs = population.outcomes(brs.Bayesian, 1000)
    assert runs["good"].mean() >= 0.935
    assert runs["total"].mean() < population.outcomes(brs.Guaranteed, 200)["total"].mean()


@pytest.mark.long
def test_the_manuals_examples_are_right_as_often_as_they_say():
    servers = np.arange(2, 8)
    examples = [
        fq.Fixed(20 * servers + 400 / servers, 50**0.5 * 8 / servers),
        fq.Fixed(60 * VANS + 1250 / VANS, 40.0),
    ]
    for instances in examples:
        runs = fq.evaluate(brs.Bayesian(1.0), instances, 1000, goal="min", **QUIET).runs
        assert runs["good"].mean() >= 0.935


@pytest.mark.slow
@pytest.mark.parametrize(
    "procedure",
    [brs.Bayesian(DELTA, batch="auto"), brs.Guaranteed(DELTA)],
    ids=["Bayesian", "Guaranteed"],
)
def test_a_blow_up_of_one_design_is_feared_of_the_others(procedure):
    instances = blows_up(range(10, 20), [7])
    assert_right(fq.evaluate(procedure, instances, 100, goal="min", **QUIET).runs, 0.9)


@pytest.mark.slow
def test_hopeless_designs_sit_out_rounds_and_the_pgs_allows_for_that():
    def simulate(index, rng):
        shared, own = rng.normal(size=2), rng.normal(size=(12, 2))[index]
        return {"cost": index**2 / 4 + shared[0] + own[0], "wait": 1 - index + shared[1] + own[1]}

    aims = {"objective": "cost", "constraints": {"wait": brs.AtMost(0.15, 0.05)}}
    result = brs.select(simulate, range(12), brs.Bayesian(0.1), "min", crn=True, **aims, **QUIET)
    counts = result.replications.to_numpy()
    assert result.selected == 1
    assert (counts[6:] == 10).all()
    assert counts.max() > 30
    rng, data, draws = np.random.default_rng(0), result.data, np.zeros((100_000, 12, 2))
    in_step = np.flatnonzero(counts == counts.max())
    for group in [in_step, *([index] for index in np.flatnonzero(counts < counts.max()))]:
        rows = np.hstack([data[data["alternative"] == i][["cost", "wait"]] for i in group])
        law = stats.multivariate_t(rows.mean(axis=0), np.cov(rows.T) / len(rows), len(rows) - 1)
        draws[:, group] = law.rvs(len(draws), rng).reshape(len(draws), -1, 2)
    costs, waits = draws.transpose(2, 0, 1)
    best = np.where(waits <= 0.1, costs, np.inf).min(axis=1)
    good = (waits[:, 1] <= 0.2) & (costs[:, 1] < best + 0.1)
    assert result.pgs == pytest.approx(good.mean(), abs=4 * stats.sem(good) + 2e-3)
