"""Runs under `GaussianProcess`."""

import itertools
import json

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import surfaces
from manual import GoodEnough

import bayesrs as brs
from bayesrs.cli import main
from bayesrs.numerics.compilation import on_compiling

GP, DELTA = brs.GaussianProcess(), 0.3
DESIGNS = brs.grid(x=range(9), y=range(10))
QUIET = {"progress": False}
slow = pytest.mark.slow


def mean(design):
    return 10 - 0.15 * (design["x"] - 5) ** 2 - 0.08 * (design["y"] - 3) ** 2


def simulate(design, rng):
    return rng.normal(mean(design))


def with_wait(design, rng):
    return {"y": simulate(design, rng), "wait": rng.normal(design["x"], 0.5)}


def unreachable(design, rng):
    raise AssertionError


@pytest.fixture(scope="module")
def result():
    return brs.select(simulate, DESIGNS, brs.Bayesian(DELTA, prior=GP), **QUIET)


def test_it_selects_a_good_design_on_its_own_results_having_tried_all_of_a_short_list(result):
    assert result.status == "confident"
    assert result.pgs >= 0.95
    assert mean(result.selected) > 10 - DELTA
    assert result.replications.iloc[result.index] >= 10
    assert result.replications.min() >= 1
    assert "never run" not in result.guarantee
    assert "beyond the list" not in result.guarantee
    assert result.history["total"].iloc[[0, -1]].tolist() == [90, result.total]
    assert result.history["pgs"].iloc[-1] == result.pgs
    assert len(str(result).splitlines()) < 20
    assert result.to_arviz(50, 2).posterior["mean"].shape == (2, 50, 90)


@slow
def test_a_study_and_a_resumed_checkpoint_give_the_same_run(result, tmp_path):
    study = brs.Study(DESIGNS, brs.Bayesian(DELTA, prior=GP))
    first = study.ask()
    assert (len(first), len({request.index for request in first})) == (90, 30)
    while requests := study.ask():
        study.tell(requests, [simulate(own.alternative, own.rng) for own in requests])
        study.save(tmp_path / "study")
    pd.testing.assert_frame_equal(brs.Study.load(tmp_path / "study").result().data, result.data)
    kept = {"checkpoint": tmp_path / "run", **QUIET}
    brs.select(simulate, DESIGNS, result.procedure, workers=2, **kept)
    again = brs.select(unreachable, DESIGNS, result.procedure, **kept)
    pd.testing.assert_frame_equal(again.data, result.data)


@slow
def test_the_plots_and_the_report_show_the_surface(result, tmp_path):
    dots = brs.plots.surface(result).collections[-1].get_offsets()
    run = [(d["x"], d["y"]) for d, n in zip(DESIGNS, result.replications, strict=True) if n]
    assert sorted(map(tuple, dots.tolist())) == run
    by_x = result.posterior.loc.groupby([design["x"] for design in DESIGNS]).mean()
    assert brs.plots.effects(result).lines[0].get_ydata() == pytest.approx(by_x.to_numpy())
    plt.close("all")
    page = result.report(tmp_path / "grid.html").read_text("utf-8")
    for words in "The predicted means", "What each factor does":
        assert words in page


@slow
def test_a_budget_far_below_the_number_of_designs_ends_on_one_that_was_run():
    designs = brs.grid(x=np.linspace(0, 8, 40), y=np.linspace(0, 9, 40))
    found = brs.select(simulate, designs, brs.Bayesian(0.01, prior=GP), budget=200, **QUIET)
    assert (found.status, found.total) == ("budget", 200)
    assert found.replications.iloc[found.index] > 0
    assert mean(found.selected) > 9


@slow
@pytest.mark.parametrize("allocation", ["ckg", "cei", "ocba"])
def test_other_rules_find_it_too(allocation):
    procedure = brs.Bayesian(DELTA, allocation=allocation, prior=GP)
    found = brs.select(simulate, DESIGNS, procedure, budget=5000, **QUIET)
    assert found.status == "confident"
    assert mean(found.selected) > 10 - DELTA


@slow
def test_the_best_two_under_a_limit_within_a_share_and_with_costs():
    aims = {"objective": "y", "constraints": {"wait": brs.AtMost(3.5, 0.1)}}
    procedure, costs = brs.Bayesian("3%", prior=GP, top=2), lambda design: 1 + design["y"]
    found = brs.select(with_wait, DESIGNS, procedure, costs=costs, **aims, **QUIET)
    assert (found.status, len(found.top)) == ("confident", 2)
    assert all(design["x"] <= 3 and mean(design) > 0.97 * 9.32 for design in found.top)
    assert found.cost == sum(n * costs(d) for d, n in zip(DESIGNS, found.replications, strict=True))


@slow
def test_it_finds_that_nothing_is_feasible():
    aims = {"objective": "y", "constraints": {"wait": brs.AtMost(-0.5, 0.1)}}
    found = brs.select(with_wait, DESIGNS, brs.Bayesian(DELTA, prior=GP), **aims, **QUIET)
    assert (found.status, found.selected) == ("infeasible", None)


@slow
def test_rates_of_failure_stay_between_zero_and_one():
    def rate(design):
        return 0.02 + (10 - mean(design)) / 8

    def fails(design, rng):
        return rng.random() < rate(design)

    found = brs.select(fails, DESIGNS, brs.Bayesian(0.04, prior=GP), "min", **QUIET)
    assert found.status == "confident"
    assert rate(found.selected) < 0.06
    assert found.posterior.interval().stack().between(0, 1).all()


@slow
def test_outputs_that_never_vary_are_taken_as_exact_with_a_warning():
    with pytest.warns(brs.ConstantOutputWarning, match="taken as exact"):
        found = brs.select(lambda d, rng: mean(d), DESIGNS, brs.Bayesian(0.05, prior=GP), **QUIET)
    assert (found.status, found.selected) == ("confident", {"x": 5, "y": 3})


@slow
def test_a_users_criterion_and_a_given_n0():
    procedure = brs.Bayesian(DELTA, prior=GP, n0=2)
    found = brs.select(simulate, DESIGNS, procedure, criterion=GoodEnough(9.9), **QUIET)
    assert (found.status, found.replications.min()) == ("confident", 2)
    assert mean(found.selected) > 9.9 - DELTA


@pytest.mark.long
def test_on_surfaces_from_the_prior_it_delivers_what_it_states():
    runs = surfaces.calibration(0.95, 300).runs
    assert runs["good"].mean() > runs["posterior_pgs"].mean() - 3 * runs["good"].sem()


@pytest.mark.long
def test_under_common_random_numbers_it_delivers_its_confidence():
    good = surfaces.with_luck(surfaces.smooth_luck, True, 200, seed=0)["good"]
    assert good.mean() > 0.95 - 3 * (0.95 * 0.05 / good.size) ** 0.5


@slow
def test_common_random_numbers_give_each_design_the_first_streams_and_save_replications(tmp_path):
    def shared(design, rng):
        common, *own = rng.standard_normal(91)
        return mean(design) + 2 * common + 0.3 * own[DESIGNS.index(design)]

    procedure = brs.Bayesian(0.1, prior=GP)
    apart, found = (brs.select(shared, DESIGNS, procedure, crn=c, **QUIET) for c in (False, True))
    assert (found.status, mean(found.selected) > 9.9) == ("confident", True)
    assert found.total < apart.total / 2
    assert "luck vary smoothly" in found.guarantee
    assert "The predicted means" in found.report(tmp_path / "crn.html").read_text("utf-8")
    assert found.guaranteed_gap == np.inf
    streams = found.data.groupby("alternative", observed=True)["replication"]
    assert (streams.max() + 1 == streams.size()).all()

    study = brs.Study(DESIGNS, procedure, crn=True)
    with pytest.raises(ValueError, match="cannot be replaced"):
        study.fail(study.ask()[0])
    while requests := study.ask():
        for request in reversed(requests):
            study.tell(request, shared(request.alternative, request.rng))
    pd.testing.assert_frame_equal(study.result().data, found.data)
    # The run's own statistics, which it added batch by batch, are those of the data in any order.
    again = brs.fit(found.data[::-1], GP, alternatives=DESIGNS, crn=True).analysis
    assert again.belief.for_question(again.criterion(0.1)).loc == pytest.approx(
        found.posterior.loc.to_numpy(), abs=1e-6
    )


@pytest.mark.long
@pytest.mark.parametrize(
    "name", ["loud", "blows_up", "island", "penalty", "fine_hills", "terraces"]
)
def test_it_does_not_bluff_on_misleading_surfaces(name):
    good = np.array([surfaces.one_run(surfaces.SURFACES[name], seed)["good"] for seed in range(25)])
    assert good.mean() > 0.95 - 3 * (0.95 * 0.05 / good.size) ** 0.5


@slow
@pytest.mark.parametrize("name", ["blows_up", "fine_island", "at_the_penalty", "waits"])
def test_one_run_on_a_misleading_surface_ends_right_and_without_a_false_doubt(name):
    run = surfaces.one_run(surfaces.SURFACES[name], seed=0)
    assert (run["ended"], run["good"], run["doubted"]) == (True, True, False)


def test_it_finds_a_spike_on_a_short_list():
    def spiked(design, rng):
        return simulate(design, rng) + 12 * (design == {"x": 0, "y": 8})

    found = brs.select(spiked, DESIGNS, brs.Bayesian(DELTA, prior=GP), **QUIET)
    assert found.selected == {"x": 0, "y": 8}


LONG = brs.grid(x=np.linspace(0, 8, 50), y=np.linspace(0, 9, 50))


@pytest.fixture(scope="module")
def long_result():
    compilations = []
    token = on_compiling.set(lambda: compilations.append(1))
    found = brs.select(simulate, LONG, brs.Bayesian(DELTA, prior=GP), **QUIET)
    str(found), found.history
    on_compiling.reset(token)
    return found, compilations


def test_a_long_list_compiles_nothing_and_says_what_could_have_been_missed(long_result):
    found, compilations = long_result
    never = (found.replications == 0).sum()
    assert found.guaranteed_gap == np.inf
    assert not compilations
    assert (found.status, mean(found.selected) > 10 - DELTA) == ("confident", True)
    guarantee = " ".join(found.guarantee.split())
    assert f"{never:,} of the 2,500 designs were never run" in guarantee
    assert "A patch of less than 1% of them" in guarantee


@slow
def test_tables_and_the_report_set_predicted_designs_apart(long_result, tmp_path):
    found, _ = long_result
    table = found.summary()
    assert (table["predicted"] == (table["n"] == 0)).all()
    assert table["predicted"].is_monotonic_increasing
    assert "none: predicted" in found.report(tmp_path / "long.html").read_text("utf-8")


def test_it_says_when_the_winner_is_at_the_end_of_a_range():
    designs = brs.grid(x=range(4), y=range(10), rule=["a", "b", "c"])
    found = brs.select(simulate, designs, brs.Bayesian(0.2, prior=GP), **QUIET)
    assert "has the highest level of x (3), so a better" in " ".join(found.guarantee.split())


def test_no_run_depends_on_the_outputs_unit(result):
    for unit in 2.0**-565, 2.0**300:
        procedure = brs.Bayesian(unit * DELTA, prior=GP)
        found = brs.select(lambda d, r, u=unit: u * simulate(d, r), DESIGNS, procedure, **QUIET)
        assert (found.status, found.selected) == ("confident", result.selected)
        assert found.total == pytest.approx(result.total, rel=0.3)


@slow
def test_nothing_is_called_infeasible_before_a_search_that_would_find_a_small_patch():
    aims = {"objective": "y", "constraints": {"wait": brs.AtMost(-9, 0.1)}, **QUIET}
    procedure = brs.Bayesian(DELTA, prior=GP)
    found = brs.select(with_wait, LONG, procedure, **aims)
    assert found.status == "infeasible"
    assert 0.99 ** (found.replications > 0).sum() < 0.05
    assert brs.select(with_wait, LONG, procedure, budget=150, **aims).status == "budget"


def test_data_in_hand_are_not_sure_before_the_safeguards_are_met():
    rng = np.random.default_rng(0)
    rows = [design | {"gain": rng.normal(mean(design), 0.01)} for design in DESIGNS[::2] * 3]
    post = brs.fit(pd.DataFrame(rows), GP, by=["x", "y"], value="gain", alternatives=DESIGNS)
    assert post.pgs(5.0).max() > 0.99
    assert (post.more_replications(5.0) == (post.n == 0)).all()


def crashing(design, rng):
    if design["x"] + design["y"] > 8:
        raise OverflowError("the queue is unstable")
    return simulate(design, rng)


@slow
def test_designs_that_always_fail_are_set_aside_and_the_run_resumes_without_them(tmp_path):
    procedure, kept = brs.Bayesian(DELTA, prior=GP), {"checkpoint": tmp_path / "run", **QUIET}
    found = brs.select(crashing, DESIGNS, procedure, retries=1, **kept)
    failing = [design for design in DESIGNS if design["x"] + design["y"] > 8]
    assert (found.status, mean(found.selected) > 10 - DELTA) == ("confident", True)
    assert 0 < len(found.set_aside) < len(failing)
    assert all(design in failing for design in found.set_aside)
    assert len(found.failures) == 5 * len(found.set_aside)
    assert "always failed" in " ".join(found.guarantee.split())
    assert "biases" not in found.guarantee
    assert found.posterior.loc.isna().tolist() == [design in failing for design in DESIGNS]
    assert ">fails<" in found.report(tmp_path / "run.html").read_text("utf-8")

    again = brs.select(unreachable, DESIGNS, procedure, retries=1, **kept)
    on_workers = brs.select(crashing, DESIGNS, procedure, retries=1, workers=2, **QUIET)
    study = brs.Study(DESIGNS, procedure)
    while requests := study.ask():
        for request in requests:
            try:
                study.tell(request, crashing(request.alternative, request.rng))
            except OverflowError as error:
                study.fail(request, error)
    study.save(tmp_path / "study")
    for other in again, on_workers, brs.Study.load(tmp_path / "study").result():
        pd.testing.assert_frame_equal(other.data, found.data)
        assert other.set_aside == found.set_aside


@pytest.mark.parametrize(("simulator", "retries"), [(crashing, 0), (lambda d, rng: 1 / 0, 2)])
def test_a_failure_ends_the_run_without_retries_or_if_nothing_works(simulator, retries):
    with pytest.raises(brs.SimulationError, match=r"unstable|division by zero"):
        brs.select(simulator, DESIGNS, brs.Bayesian(DELTA, prior=GP), retries=retries, **QUIET)


def test_a_simulator_that_dies_for_good_ends_the_run():
    calls = itertools.count()

    def dying(design, rng):
        return simulate(design, rng) if next(calls) < 40 else 1 / 0

    with pytest.raises(brs.SimulationError, match="division by zero"):
        brs.select(dying, DESIGNS, brs.Bayesian(DELTA, prior=GP), retries=1, **QUIET)


def test_a_design_that_fails_in_one_scenario_is_never_selected():
    def respond(design, rng, scenario):
        return 1 / 0 if scenario and design["x"] > limit else simulate(design, rng)

    procedure, aims = brs.Bayesian(1, prior=GP), {"retries": 1, **QUIET}
    limit = 3
    found = brs.select(
        respond, DESIGNS, procedure, scenarios=brs.Scenarios([0, 1], [99, 1]), **aims
    )
    assert (found.status, found.selected["x"] <= 3) == ("confident", True)
    assert found.posterior.by_scenario.isna().all(axis=1).tolist() == [d["x"] > 3 for d in DESIGNS]
    limit = -1
    with pytest.raises(ValueError, match="always to fail in some scenario"):
        brs.select(respond, DESIGNS, procedure, scenarios=brs.Scenarios([0, 1]), **aims)


def test_a_batch_in_which_every_design_fails_is_taken_with_several_responses():
    aims = {"objective": "y", "constraints": {"wait": brs.AtMost(3.5, 0.1)}}
    study = brs.Study(DESIGNS, brs.Bayesian(1, prior=GP), **aims)
    first = {request.index for request in study.ask()}
    while requests := [request for request in study.ask() if request.index in first]:
        for request in requests:
            study.fail(request)
    assert study.ask()
    assert first.isdisjoint(request.index for request in study.ask())


def test_too_few_designs_that_work_end_the_run():
    procedure = brs.Bayesian(1, prior=GP, top=3)
    with pytest.raises(ValueError, match="too few to select 3"):
        brs.select(lambda d, r: r.normal() if d < 2 else 1 / 0, range(8), procedure, retries=1)


def test_a_failing_control_has_no_gain_and_a_mended_simulator_is_tried_again():
    procedure = brs.Bayesian(1, prior=GP)
    found = brs.select(crashing, DESIGNS, procedure, retries=1, control=DESIGNS[-1], **QUIET)
    assert (found.status, found.gain) == ("confident", None)
    assert np.isnan(found.summary()["eoc"].iloc[-1])
    mended = brs.select(simulate, DESIGNS, procedure, retries=1, data=found, **QUIET)
    assert (mended.set_aside, mended.replications.min() > 0) == ([], True)


def test_a_design_that_was_set_aside_counts_again_once_it_is_told_results():
    study = brs.Study(DESIGNS, brs.Bayesian(1, prior=GP))
    failing = study.ask()[0]
    while requests := study.ask():
        for request in requests:
            if request.index == failing.index:
                study.fail(request)
            else:
                study.tell(request, simulate(request.alternative, request.rng))
    assert study.result().set_aside == [failing.alternative]
    study.tell(failing.name, [1.0, 1.2, 0.9])
    assert study.result().set_aside == []


def test_a_stored_runs_untried_designs_are_still_rivals(tmp_path):
    path = tmp_path / "run.jsonl"
    found = brs.select(simulate, LONG, brs.Bayesian(DELTA, prior=GP), budget=99, checkpoint=path)
    with pytest.warns(UserWarning, match="no results yet"):
        post = brs.fit(brs.read(path), GP)
    assert len(post.names) == len(LONG)
    name = found.replications.index[found.index]
    assert post.pgs(DELTA, of=name) == pytest.approx(found.pgs, abs=0.05)


def test_a_known_response_is_exact_for_designs_that_were_never_run():
    def cost(design):
        return 40 * design["x"] + design["y"]

    aims = {"objective": "cost", "constraints": {"y": brs.AtLeast(9, 0.2)}, "known": {"cost": cost}}
    found = brs.select(simulate, LONG, brs.Bayesian(5, prior=GP), "min", **aims, **QUIET)
    assert found.status == "confident"
    assert mean(found.selected) > 8.8
    assert cost(found.selected) < min(cost(d) for d in LONG if mean(d) >= 9.2) + 5
    assert found.posterior.loc.tolist() == [cost(design) for design in LONG]
    assert not found.posterior.scale.any()


@slow
@pytest.mark.parametrize("stopping", ["cautious", brs.stopping.EOC(0.05), "own"])
def test_other_stopping_rules_find_it_too(stopping):
    def own(situation):
        return (situation.pgs(of=situation.leader) > 0.9) & (situation.n.at[0].get() >= 0)

    procedure = brs.Bayesian(DELTA, stopping=own if stopping == "own" else stopping, prior=GP)
    found = brs.select(simulate, DESIGNS, procedure, **QUIET)
    assert (found.status, mean(found.selected) > 10 - DELTA) == ("confident", True)
    assert found.history["pgs"].iloc[-1] > 0.8


@slow
@pytest.mark.parametrize(
    ("delta", "aims"),
    [
        ({"y": 0.5, "wait": 0.5}, {"objective": {"y": "max", "wait": "min"}}),
        (DELTA, {"objective": "y", "control": LONG[1000]}),
        (0.5, {"objective": "y", "scenarios": brs.Scenarios([0.0, 1.0])}),
        (0.5, {"objective": "y", "scenarios": brs.Scenarios([0.0, 1.0], weights=[1, 3])}),
    ],
)
def test_other_questions_are_answered_on_a_long_list(delta, aims):
    def respond(design, rng, scenario=0.0):
        return with_wait(design | {"x": design["x"] + scenario}, rng)

    found = brs.select(respond, LONG, brs.Bayesian(delta, prior=GP), **aims, **QUIET)
    assert found.status == "confident"
    if found.pareto:
        for rival in LONG:
            assert any(
                mean(own) > mean(rival) - 0.5 and own["x"] < rival["x"] + 0.5
                for own in found.pareto
            )
    else:
        assert mean(found.selected) > 9.4


@slow
def test_analyze_says_which_designs_to_run_next(tmp_path, capsys):
    rng, path = np.random.default_rng(0), tmp_path / "runs.csv"
    rows = [design | {"gain": simulate(design, rng)} for design in DESIGNS[::7] * 3]
    pd.DataFrame(rows).to_csv(path, index=False)
    levels = [f"{name}={','.join(map(str, range(size)))}" for name, size in (("x", 9), ("y", 10))]
    options = ["--delta", "0.3", "--prior", "gp", "--format", "json", "--grid"]
    assert main(["analyze", str(path), *options, *levels]) == 0
    document = json.loads(capsys.readouterr().out)
    n = {row["name"]: row["n"] for row in document["alternatives"]}
    assert (len(n), n[document["selected"]], document["confident"]) == (90, 3, False)
    assert sum(row["replications"] for row in document["next"]) == 24
    assert any(n[row["name"]] == 0 for row in document["next"])


@pytest.mark.parametrize(
    ("settings", "aims", "reason"),
    [
        pytest.param({}, {"crn": True, "retries": 1}, "cannot be replaced", marks=slow),
        ({"allocation": brs.allocation.SubsetVIP()}, {"crn": True}, "leave out GaussianProcess"),
        ({}, {"budget": 50}, "takes 90 replications .* raise the budget$"),
        ({"stopping": "slepian"}, {}, "with GaussianProcess use"),
        ({"stopping": "mc"}, {}, "with GaussianProcess use"),
        ({"n0": 1}, {}, "leave n0 out"),
        ({"allocation": "ckg", "top": 2}, {}, "aims at the one best"),
        ({"allocation": "cei", "prior": None}, {}, r"needs prior=GaussianProcess\(\)"),
        ({"prior": None, "n0": "auto"}, {}, "only GaussianProcess"),
        ({"prior": {"y": GP}}, {"objective": "y"}, "without a dict"),
    ],
)
def test_a_mixture_without_meaning_is_refused_before_any_replication(settings, aims, reason):
    with pytest.raises((ValueError, TypeError), match=reason):
        brs.select(unreachable, DESIGNS, brs.Bayesian(DELTA, **{"prior": GP} | settings), **aims)


def test_only_defaults_give_way_to_the_priors_own():
    own, given = brs.Bayesian(1, prior=GP), brs.Bayesian(1, prior=GP, n0=10, batch=1)
    assert [(p.n0, p.batch) for p in (own, given)] == [("auto", "auto"), (10, 1)]


def test_a_refused_budget_points_to_the_prior_where_there_is_a_large_grid(capsys):
    with pytest.raises(ValueError, match="GaussianProcess"):
        brs.select(unreachable, brs.grid(a=range(32), b=range(32)), brs.Bayesian(1), budget=3000)
    with pytest.raises(ValueError, match=r"lower n0$"):
        brs.select(unreachable, range(1024), brs.Bayesian(1), budget=3000)
    assert main(["select", "flow-line", "--budget", "3000"]) == 2
    assert "--prior gp" in capsys.readouterr().err
