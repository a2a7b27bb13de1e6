"""Runs under `GaussianProcess`."""

import json

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import surfaces
from manual import GoodEnough

import bayesrs as brs
from bayesrs import frequentist as fq
from bayesrs.cli import main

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


@slow
def test_it_selects_a_good_design_that_was_run_and_says_how_many_were_not(result):
    never = (result.replications == 0).sum()
    assert result.status == "confident"
    assert result.pgs >= 0.95
    assert mean(result.selected) > 10 - DELTA
    assert result.replications.iloc[result.index] > 0 < never
    assert f"{never} of the 90 designs were never run" in result.guarantee
    assert "rests on smoothness" in result.guarantee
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
    for words in "The predicted means", "What each factor does", "rests on smoothness":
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
    runs = surfaces.calibration(True, 0.95, 1000).runs
    assert runs["good"].mean() > runs["posterior_pgs"].mean() - 3 * runs["good"].sem()


@pytest.mark.long
def test_under_common_random_numbers_it_delivers_its_confidence():
    good = surfaces.with_luck(surfaces.smooth_luck, True, 400, seed=0)["good"]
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
    assert "rests on smoothness" in found.report(tmp_path / "crn.html").read_text("utf-8")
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
    # The run's own statistics, which it added round by round, are those of the data in any order.
    again = brs.fit(found.data[::-1], GP, alternatives=DESIGNS, crn=True)
    assert again.loc.to_numpy() == pytest.approx(found.posterior.loc.to_numpy(), abs=1e-6)


@pytest.mark.long
def test_it_does_not_bluff_on_narrow_hills():
    instances = fq.FromSampler(surfaces.hills, names=surfaces.SQUARE)
    good = fq.evaluate(brs.Bayesian(0.5, prior=GP), instances, 60, seed=1, **QUIET).runs["good"]
    assert good.mean() > 0.9 - 2 * (0.9 * 0.1 / good.size) ** 0.5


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
