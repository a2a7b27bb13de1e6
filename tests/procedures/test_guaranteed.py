import math
import re

import numpy as np
import pandas as pd
import pytest
from adversaries import Flatterer
from common import eckman_henderson
from drivers import assert_drivers_agree, assert_same_run
from scipy import stats

import bayesrs as brs
from bayesrs import frequentist as fq

# One k for each form, so that the tests share their compilations.
FEW, MANY = 3, 10
FORMS = [(FEW, False), (MANY, False), (FEW, True)]


def normal(mean, rng):
    return rng.normal(mean, 1 + mean / 4)


def unrelated(index, rng):
    return rng.normal(size=MANY)[index]


def uniform(mean, rng):
    return rng.uniform(mean - 1, mean + 1)


def means_of(k):
    return np.linspace(0, 2, k).tolist()


def select(simulate, alternatives, procedure, **options):
    return brs.select(simulate, alternatives, procedure, progress=False, **options)


@pytest.mark.parametrize(("k", "crn"), FORMS)
def test_a_run_ends_at_the_first_look_that_proves_delta(k, crn):
    result = select(normal, means_of(k), brs.Guaranteed(0.5, 0.9), crn=crn)
    assert result.status == "confident"
    assert result.selected > 1.5
    assert result.guaranteed_gap < 0.5
    assert result.posterior.guaranteed_gap(0.9, of=result.selected) <= result.guaranteed_gap
    assert result.posterior.guaranteed_confidence(0.5, of=result.selected) >= 0.9
    assert "is proved within 0.5 of the best with confidence 0.9" in result.guarantee
    assert ("jointly normal" if crn else "assumes normal outputs") in result.guarantee
    if not crn:
        assert (result.history["gap"].iloc[:-1] >= 0.5).all()
        assert brs.plots.history(result).get_ylabel() == "proved gap of the leader"


@pytest.mark.smoke
def test_a_runs_gap_is_no_less_than_the_best_that_its_data_ever_proved():
    """With two alternatives the untuned paired form is the data's own, look by look."""
    result = select(normal, [0, 1], brs.Guaranteed(0.3, tuned_to=None))
    rows = result.data.pivot(index="replication", columns="alternative", values="value")
    gaps = [brs.fit(rows[:n], crn=True).guaranteed_gap(of=1) for n in range(5, len(rows) + 1)]
    assert result.guaranteed_gap == pytest.approx(gaps[-1], abs=1e-9)
    assert min(gaps[:-1]) >= 0.3


@pytest.mark.parametrize(("k", "crn"), FORMS)
def test_a_run_at_its_budget_states_the_gap_that_it_has_proved(k, crn):
    result = select(unrelated, range(k), brs.Guaranteed(0.01), budget=15 * k, crn=crn)
    assert (result.status, result.total <= 15 * k) == ("budget", True)
    stated = float(re.search(r"is proved within (\S+) of the best", result.guarantee)[1])
    assert 0.01 < result.guaranteed_gap <= stated < 1.01 * result.guaranteed_gap
    assert "short of proving a gap of 0.01" in result.guarantee
    early = select(unrelated, range(k), brs.Guaranteed(0.01, n0=4), budget=4 * k, crn=crn)
    assert early.guaranteed_gap == math.inf
    assert "too few replications to prove any gap" in early.guarantee


@pytest.mark.parametrize(
    "instances",
    [
        fq.MonotoneMeans(FEW, 0.5),
        fq.MonotoneMeans(MANY, 0.5),
        pytest.param(fq.MonotoneMeans(FEW, 0.3, correlation=0.5), marks=pytest.mark.slow),
    ],
)
@pytest.mark.slow
def test_select_and_evaluate_give_one_run(instances):
    assert_drivers_agree(
        brs.Guaranteed(0.5), instances, goal="min", posterior=not instances.correlated
    )


@pytest.mark.parametrize(("k", "crn"), FORMS)
def test_a_study_and_a_resumed_checkpoint_give_selects_run(k, crn, tmp_path):
    procedure, path = brs.Guaranteed(0.5), tmp_path / "run"
    whole = select(normal, means_of(k), procedure, crn=crn)
    select(normal, means_of(k), procedure, crn=crn, budget=6 * k + 1, checkpoint=path)
    assert brs.Study.load(path).result().total >= 6 * k
    study = brs.Study(means_of(k), procedure, crn=crn)
    assert_same_run(select(normal, means_of(k), procedure, crn=crn, checkpoint=path), whole)
    while not study.done:
        for request in study.ask():
            study.tell(request, normal(request.alternative, request.rng))
    study.save(tmp_path / "study")
    assert_same_run(brs.Study.load(tmp_path / "study").result(), whole)


@pytest.mark.parametrize(("k", "crn"), FORMS)
def test_replications_that_were_not_asked_for_count(k, crn, tmp_path):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(np.arange(k), 1, (80, k)), index=range(1, 81)).add_prefix("x")
    study = brs.Study(list(table), brs.Guaranteed(0.5), crn=crn)
    study.tell(table)
    assert study.done
    result = study.result()
    assert (result.selected, result.status, result.total) == (f"x{k - 1}", "confident", 80 * k)
    study.save(tmp_path / "study")
    assert brs.Study.load(tmp_path / "study").result().guarantee == result.guarantee


@pytest.mark.parametrize("step", [60, 7])
def test_unasked_values_all_count_however_they_arrive(step):
    values = np.random.default_rng(0).normal(size=(60, FEW))
    study = brs.Study(list("abc"), brs.Guaranteed(0.01))
    for column, name in enumerate("abc"):
        for start in range(0, 60, step):
            study.tell(name, values[start : start + step, column])
            assert not study.done
    result = study.result()
    assert result.total == values.size
    # No valid limit is tighter than one comparison's, and 20 values each would give about 1.
    errors = np.sqrt(2 / 60) * stats.norm.ppf(0.95)
    lead = np.diff(np.sort(values.mean(axis=0)))[-1]
    assert errors - lead < result.guaranteed_gap < 1


@pytest.mark.slow
@pytest.mark.parametrize("k", [FEW, MANY])
def test_bounds_cover_any_law_and_are_enforced(k):
    procedure = brs.Guaranteed(0.3, bounds=(-1, 3))
    result = select(uniform, means_of(k), procedure, goal="min")
    assert (result.selected < 0.3, result.status) == (True, "confident")
    assert "assumes outputs between -1 and 3" in result.guarantee
    with pytest.raises(brs.SimulationError, match="but the bounds are -1 and 3"):
        select(normal, means_of(k), procedure)
    with pytest.raises(ValueError, match=r"given 3\.5, but the bounds"):
        brs.Study(means_of(k), procedure).tell(0.0, 3.5)


def test_evaluate_refuses_outputs_outside_the_bounds():
    with pytest.raises(ValueError, match="outside the bounds, -1 and 3"):
        fq.evaluate(brs.Guaranteed(0.3, bounds=(-1, 3)), fq.Slippage(FEW, 1), 9, progress=False)


@pytest.mark.slow
@pytest.mark.parametrize("k", [FEW, MANY])
@pytest.mark.parametrize("goal", ["max", "min"])
def test_zeros_and_ones_need_no_bounds_and_a_streak_is_not_believed(k, goal):
    rates = np.linspace(0.85, 0.97, k).tolist()

    def passes(rate, rng):
        return (rng.random() < rate) == (goal == "max")

    result = select(passes, rates, brs.Guaranteed(0.05), goal=goal)
    assert result.selected > 0.92
    assert "assumes outputs of 0 or 1" in result.guarantee
    declared = select(passes, rates, brs.Guaranteed(0.05, bounds=(0, 1)), goal=goal)
    untuned = select(passes, rates, brs.Guaranteed(0.05, tuned_to=None), goal=goal)
    assert declared.total == untuned.total


@pytest.mark.parametrize("k", [FEW, MANY])
@pytest.mark.filterwarnings("ignore::bayesrs.AssumptionWarning")
def test_another_value_withdraws_what_zeros_and_ones_had_proved(k):
    study = brs.Study(range(k), brs.Guaranteed(0.001))
    rng = np.random.default_rng(0)
    study.tell({i: rng.integers(0, 2, 100) for i in range(k)})
    assert study.result().guaranteed_gap < 1
    study.tell({i: [1000.0 * i] for i in range(k)})
    assert study.result().guaranteed_gap > 10
    assert "Nothing can be called proved" in study.result().guarantee


@pytest.mark.slow
@pytest.mark.parametrize("k", [FEW, MANY])
def test_constant_outputs_end_a_run_with_a_warning(k):
    with pytest.warns(brs.ConstantOutputWarning, match="give bounds"):
        result = select(lambda mean, rng: 2.0 + min(mean, 1), range(k), brs.Guaranteed(0))
    assert (result.selected > 0, result.status) == (True, "confident")
    assert "to be constant" in result.guarantee


@pytest.mark.parametrize("k", [FEW, MANY])
def test_units_change_nothing(k):
    plain = select(normal, means_of(k), brs.Guaranteed(0.5))
    for shift, scale in (1e9, 1.0), (0.0, 1e-100), (0.0, -1e100):

        def moved(mean, rng, shift=shift, scale=scale):
            return shift + scale * normal(mean, rng)

        goal = "max" if scale > 0 else "min"
        result = select(moved, means_of(k), brs.Guaranteed(0.5 * abs(scale)), goal=goal)
        assert result.replications.equals(plain.replications)


@pytest.mark.slow
def test_ties_at_delta_zero_end_at_the_default_budget():
    runs = fq.evaluate(brs.Guaranteed(0, 0.999), fq.Slippage(FEW, 0), 3, progress=False).runs
    assert (runs["status"] == "budget").all()
    assert (runs["total"] == 10_000 * FEW).all()


@pytest.mark.parametrize("k", [FEW, MANY])
def test_a_batch_is_the_size_asked(k):
    result = select(normal, means_of(k), brs.Guaranteed(0.3, batch=12))
    assert set(np.diff(result.history["total"])) == {12}


@pytest.mark.slow
def test_early_dropping_under_crn_still_leaves_a_posterior():
    def simulate(mean, rng):
        return mean / 8 + rng.normal(size=41)[[0, mean + 1]] @ [5, 1]

    result = select(simulate, range(40), brs.Guaranteed(0.5), crn=True)
    assert result.selected > 35
    assert "proved within 0.5" in str(result)
    with pytest.warns(brs.FewReplicationsWarning, match="ignore the pairing"):
        assert result.posterior.guaranteed_gap(of=result.selected) < 0.5


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"delta": -1}, "delta"),
        ({"confidence": 95}, "write 0.95"),
        ({"n0": 1}, "n0"),
        ({"batch": "all"}, "auto"),
        ({"batch": 0}, "batch"),
        ({"bounds": (0, math.inf)}, "bounds"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(ValueError, match=message):
        brs.Guaranteed(**{"delta": 1} | arguments)


def assert_keeps(confidence, procedure, instances, runs, budget=None):
    table = fq.evaluate(procedure, instances, runs, budget=budget, progress=False).runs
    assert table["good"].mean() > confidence - 3 * math.sqrt(confidence * (1 - confidence) / runs)
    return table


@pytest.mark.slow
@pytest.mark.parametrize("k", [FEW, MANY])
@pytest.mark.parametrize("best_sd", [0.2, 1, 5])
def test_the_confidence_is_kept_where_the_lead_is_just_delta(k, best_sd):
    instances = fq.Slippage(k, 1, [best_sd] + [1] * (k - 1))
    assert_keeps(0.8, brs.Guaranteed(1, 0.8), instances, 1000)


@pytest.mark.long
@pytest.mark.parametrize(
    "instances",
    [
        fq.Slippage(2, 0.2),
        fq.Slippage(MANY, 0.2),
        fq.Slippage(FEW, 0.2, correlation=0.9),
        fq.Slippage(FEW, 0.2, correlation=-0.5),
        fq.Fixed([0.5, 0.3], noise="bernoulli"),
        fq.Fixed([0.5] + [0.3] * (MANY - 1), noise="bernoulli"),
    ],
)
def test_the_confidence_is_kept_against_one_who_stops_only_for_a_bad_alternative(instances):
    table = assert_keeps(0.8, Flatterer(0.2, 0.8), instances, 500, 200 * instances.k)
    assert not table["good"].all()


@pytest.mark.long
@pytest.mark.parametrize(
    ("instances", "most"),
    [(fq.Slippage(2, 1, 3), 66), (fq.Slippage(10, 1, 3), 620), (eckman_henderson(4), 1300)],
)
def test_it_stays_cheap(instances, most):
    assert assert_keeps(0.9, brs.Guaranteed(1, 0.9), instances, 500)["total"].mean() < most
