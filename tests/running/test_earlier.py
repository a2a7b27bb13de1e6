"""Going on from replications in hand."""

import collections
import dataclasses
import warnings

import numpy as np
import pandas as pd
import pytest
from drivers import assert_same_run
from scipy import stats

import bayesrs as brs
from bayesrs.cli import main
from bayesrs.data.problem import SelectionProblem
from bayesrs.data.replications import Replications
from bayesrs.diagnostics.change import changes

MEANS = {"a": 0.0, "b": 0.6, "c": 1.0}
MORE = {"d": 0.8, "c": 1.0, "a": 0.0, "b": 0.6}


class Logged:
    """Each call's first random number shows its stream."""

    def __init__(self, shift=0.0):
        self.calls, self.shift = [], shift

    def __call__(self, mean, rng):
        self.calls.append((mean, noise := rng.normal()))
        return mean + noise + self.shift


def run(alternatives=MEANS, procedure=None, simulate=None, **options):
    procedure = procedure or brs.Bayesian(0.2)
    return brs.select(simulate or Logged(), alternatives, procedure, progress=False, **options)


def values_of(data):
    return collections.Counter(zip(data["alternative"], data["value"], strict=True))


def as_kind(kind, first, path):
    if kind == "study":
        return brs.Study.load(path)
    first.data.to_csv(table := path.with_suffix(".csv"), index=False)
    tables = {"frame": first.data, "file": table, "reading": brs.read(table)}
    by_name = {name: own["value"].to_numpy() for name, own in first.data.groupby("alternative")}
    return ({"selection": first, "checkpoint": str(path), "dict": by_name} | tables)[kind]


@pytest.mark.parametrize(
    "kind", ["selection", "study", "checkpoint", "frame", "file", "reading", "dict"]
)
def test_only_what_is_missing_is_simulated_and_on_other_streams(kind, tmp_path):
    old, new = Logged(), Logged()
    first = run(simulate=old, checkpoint=tmp_path / "run")
    second = run(MORE, brs.Bayesian(0.1), new, data=as_kind(kind, first, tmp_path / "run"))
    assert (second.reused, second.total) == (first.total, first.total + len(new.calls))
    assert values_of(first.data) <= values_of(second.data)
    assert [mean for mean, _ in new.calls[:10]] == [0.8] * 10
    assert len({noise for _, noise in old.calls + new.calls}) == second.total
    assert second.pgs == pytest.approx(brs.fit(second.data).pgs(0.1, second.selected))


@pytest.mark.parametrize("crn", [False, True])
@pytest.mark.parametrize("kind", [brs.Bayesian, brs.Guaranteed])
def test_the_same_question_needs_nothing_more(kind, crn):
    def simulate(mean, rng):
        return mean + rng.normal(size=9)[int(5 * mean)]

    first = run(MEANS, kind(0.2), simulate, crn=crn)
    again = run(dict(reversed(MEANS.items())), kind(0.2), lambda *_: 1 / 0, crn=crn, data=first)
    assert (again.selected, again.total, again.unused) == (first.selected, first.total, 0)


@pytest.mark.filterwarnings("ignore::bayesrs.AssumptionWarning")
def test_a_chain_of_runs_never_repeats_a_stream():
    simulate, result = Logged(), None
    for delta, seed in (0.5, 0), (0.1, 1), (0.05, 0), (0.01, 1):
        order = np.random.default_rng(len(simulate.calls)).permutation(list(MORE)).tolist()
        designs = {name: MORE[name] for name in order}
        result = run(designs, brs.Bayesian(delta), simulate, seed=seed, data=result)
    assert len({noise for _, noise in simulate.calls}) == len(simulate.calls) == result.total


@pytest.mark.parametrize("kind", [brs.Bayesian, brs.Guaranteed])
def test_under_common_random_numbers_a_new_design_shares_every_round(kind):
    def simulate(mean, rng):
        luck, *own = rng.normal(size=12)
        return {"y": mean + 5 * luck + own[int(10 * mean)], "luck": luck}

    first = run(MEANS, kind(0.3), simulate, crn=True, seed=3, objective="y")
    second = run(MORE, kind(0.1), simulate, crn=True, seed=8, objective="y", data=first)
    lucks = second.data.groupby("replication")["luck"]
    # The new design may owe its place to those rounds, so a proof takes others.
    assert second.reused == (first.total if kind is brs.Bayesian else 0)
    assert (lucks.nunique() == 1).all()
    assert lucks.first().is_unique


def test_rounds_of_a_table_serve_only_if_every_design_has_them():
    def simulate(mean, rng):
        return mean + rng.normal(size=11)[int(10 * mean)]

    table = run(simulate=simulate, crn=True).data
    result = run(MEANS, brs.Bayesian(0.05), simulate, crn=True, data=table[:-1])
    assert result.reused == len(table) - 3
    assert "2 replications are set aside" in result.guarantee
    assert result.data["value"].is_unique
    for data in table, result:
        with pytest.raises(ValueError, match=r"cannot pair up.*'d' cannot be run on them"):
            run(MORE, crn=True, data=data)
    with pytest.raises(ValueError, match="not independent; give crn=True"):
        run(data=result)
    with pytest.raises(ValueError, match="no common random numbers"):
        run(crn=True, data=run())


@pytest.mark.filterwarnings("ignore::bayesrs.AssumptionWarning")
def test_a_proof_is_not_made_from_the_data_that_picked_its_designs(tmp_path):
    first, kept = run(MORE), {"d": 0.8, "c": 1.0}
    proved = run(kept, brs.Guaranteed(0.3), data=first)
    assert proved.reused == 0
    assert not values_of(proved.data) & values_of(first.data)
    assert "fresh replications only" in proved.guarantee
    believed = run(kept, data=first, checkpoint=tmp_path / "run")
    assert believed.reused == first.replications[["d", "c"]].sum()
    assert "The data of 'a', 'b' are set aside" in believed.guarantee
    assert believed.guaranteed_gap == np.inf
    with pytest.raises(ValueError, match="chosen in view of"):
        brs.fit(brs.read(tmp_path / "run")).guaranteed_gap()
    assert run(kept, brs.Guaranteed(0.3), data=believed).reused == 0


@pytest.mark.parametrize(
    ("before", "tuned_to"), [(brs.Bayesian(0.2), None), (brs.Guaranteed(0.5), 0.5)]
)
def test_data_do_not_choose_how_a_proof_is_tuned(before, tuned_to):
    first = run(procedure=before)
    by_default = run(procedure=brs.Guaranteed(0.3), data=first)
    named = run(procedure=brs.Guaranteed(0.3, tuned_to=tuned_to), data=first)
    assert (by_default.total, by_default.guaranteed_gap) == (named.total, named.guaranteed_gap)


@pytest.mark.long
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_proof_holds_after_a_bayesian_run_that_is_often_wrong():
    means, runs, wrong = {"a": 0.0, "b": 0.0, "c": 0.401}, 300, np.zeros(2)
    for seed in range(runs):
        first = run(means, brs.Bayesian(0.4, 0.8, n0=3), seed=seed)
        second = run(means, brs.Guaranteed(0.4, 0.8), seed=seed, data=first)
        wrong += [first.selected != "c", second.selected != "c"]
    assert wrong[0] > stats.binom.isf(0.001, runs, 0.2) >= wrong[1]


@dataclasses.dataclass
class Plan:
    mean: float


def test_designs_are_matched_by_name_or_by_what_they_are():
    def simulate(design, rng):
        return rng.normal(design.mean if isinstance(design, Plan) else design["x"])

    def counts(result):
        return result.replications.tolist()

    first = run(brs.grid(x=[0, 9], y=["p"]), simulate=simulate, procedure=brs.Bayesian(1, n0=12))
    renamed = {"new": {"x": 4, "y": "p"}, "old": {"y": "p", "x": 9.0}, "low": {"x": 0, "y": "p"}}
    assert counts(run(renamed, simulate=simulate, data=first)) == [10, 12, 12]
    table = pd.DataFrame({"y": "p", "x": [9] * 11 + [0], "z": np.arange(12) / 7 + 8})
    designs = brs.grid(x=[0, 9], y=["p"])
    with warnings.catch_warnings(action="ignore"):
        assert run(designs, simulate=simulate, data=table).reused == 12
    first = run([Plan(0), Plan(9)], simulate=simulate, procedure=brs.Bayesian(1, n0=12))
    assert counts(run([Plan(4), Plan(9), Plan(0)], simulate=simulate, data=first)) == [10, 12, 12]


@pytest.mark.slow
def test_scenarios_are_matched_too():
    def simulate(mean, rng, scenario):
        return rng.normal(9 * mean + scenario)

    first = run(simulate=simulate, scenarios=brs.Scenarios({"calm": 0, "storm": -50}))
    wider = brs.Scenarios({"gale": -20, "storm": -50, "calm": 0})
    for data in first, first.data:
        second = run(simulate=simulate, scenarios=wider, data=data)
        assert second.reused == first.total
        assert second.by_scenario.loc["a"].to_numpy() == pytest.approx([-20, -50, 0], abs=1.3)
    with pytest.raises(ValueError, match="only the data have scenarios"):
        run(data=first)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"procedure": brs.classical.KN(0.2)}, "KN cannot go on from data"),
        ({"alternatives": MEANS | {"b": 7}}, "'b' stood for 0.6 in the data, and is now 7"),
        ({"alternatives": {"x": 5, "y": 6}}, "none of the data's designs"),
        ({"alternatives": MORE, "budget": 9}, "takes 10 beyond the data"),
        ({"procedure": brs.Guaranteed(1, bounds=(0, 1))}, "in the data is .* the bounds"),
        ({"objective": "y", "constraints": {"z": brs.AtMost(1, 0.1)}}, "but not 'z'"),
        ({"data": brs.Summary(5, MEANS, 1.0)}, "not a Summary"),
    ],
)
def test_what_cannot_be_used_is_refused_before_any_replication(arguments, message):
    with pytest.raises(ValueError, match=message):
        run(**{"simulate": lambda *_: 1 / 0, "data": run()} | arguments)


@pytest.mark.parametrize("kind", [brs.Bayesian, brs.Guaranteed])
def test_the_budget_counts_only_new_replications(kind):
    rng, simulate = np.random.default_rng(0), Logged()
    data = {"a": rng.normal(size=400), "b": rng.normal(size=12)}
    result = run({"a": 0, "b": 1e-9}, kind(1e-3, 0.9999), simulate, data=data, budget=30)
    assert (result.status, len(simulate.calls)) == ("budget", 30)


def test_the_objective_may_change_and_further_responses_are_left_out():
    def simulate(mean, rng, **more):
        return {"y": rng.normal(9 * mean), "z": rng.normal(-9 * mean), **more}

    first = run(simulate=simulate, objective="y")
    with pytest.warns(UserWarning, match="the data have no 'w'"):
        second = run(MORE, None, lambda *own: simulate(*own, w=1.0), objective="z", data=first)
    assert (first.selected, second.selected, second.reused) == ("c", "a", first.total)
    assert set(first.data["z"]) < set(second.data["value"])


def test_a_checkpoint_and_a_study_hold_their_data(tmp_path):
    first, tight, path = run(), brs.Bayesian(0.05), tmp_path / "run"
    whole = run(MORE, tight, data=first)
    assert run(MORE, tight, data=first, checkpoint=path, budget=12).status == "budget"
    for data in None, first:
        assert_same_run(run(MORE, tight, data=data, checkpoint=path), whole)
    with pytest.raises(brs.CheckpointError, match="other data"):
        run(MORE, tight, data=whole, checkpoint=path)
    with pytest.raises(ValueError, match="one file"):
        run(MORE, tight, data=path, checkpoint=path)
    study = brs.Study(MORE, tight, data=first)
    while requests := study.ask():
        study.tell(requests, [own.alternative + own.rng.normal() for own in requests])
        study.save(tmp_path / "study")
        study = brs.Study.load(tmp_path / "study") if len(study.data) % 20 == 0 else study
    assert_same_run(study.result(), whole)
    assert brs.Study.load(path).result().reused == study.result().reused == first.total


def test_a_changed_model_is_warned_of():
    first = run()
    with pytest.warns(brs.AssumptionWarning, match="the model may have changed"):
        result = run(MEANS, brs.Guaranteed(0.1), Logged(shift=3), data=first)
    assert "nothing can be called proved" in result.guarantee.lower()


@pytest.mark.parametrize(("shift", "least", "most"), [(0, 0, 4), (2, 290, 300), (-2, 290, 300)])
def test_running_the_luckiest_again_is_no_sign_of_change(shift, least, most):
    rng, names, found = np.random.default_rng(0), pd.Index(range(60)), 0
    for _ in range(300):
        old = rng.exponential(size=(60, 10))
        counts = 30 * (old.mean(axis=1).argsort().argsort() >= 45)
        values = [
            np.append(own, shift + rng.exponential(size=n))
            for own, n in zip(old, counts, strict=True)
        ]
        is_new = [np.arange(own.size) >= 10 for own in values]
        found += len(changes(Replications(names, values), is_new, SelectionProblem(names, 1.0)))
    assert least <= found <= most


@pytest.mark.slow
@pytest.mark.parametrize("crn", [False, True])
def test_designs_outside_the_run_inform_a_gaussian_process(crn, tmp_path):
    def simulate(design, rng):
        own = np.random.default_rng([rng.integers(2**31), design["x"], design["y"]]).normal()
        return -((design["x"] - 6) ** 2 + (design["y"] - 5) ** 2) / 8 + own + rng.normal()

    procedure, path = brs.Bayesian(0.3, prior=brs.GaussianProcess()), tmp_path / "run"
    every, some = brs.grid(x=range(12), y=range(12)), brs.grid(x=range(0, 12, 2), y=range(12))
    first = run(every, procedure, simulate, crn=crn)
    second = run(some, procedure, simulate, crn=crn, data=first, checkpoint=path)
    assert "inform the other designs" in second.guarantee
    outside = first.data[~first.data["alternative"].isin(second.replications.index)]
    both = pd.concat([second.data, outside])
    expected = brs.fit(both, brs.GaussianProcess(), crn=crn, alternatives=every)
    post, names = second.posterior, second.replications.index
    with_detail = expected.analysis.belief.for_question(expected.analysis.criterion(0.3))
    loc = pd.Series(with_detail.loc, expected.names)[names]
    assert post.loc.to_numpy() == pytest.approx(loc.to_numpy(), abs=0.02)
    assert list(post.factors.index) == ["x", "y"]
    assert_same_run(run(some, procedure, simulate, crn=crn, checkpoint=path), second)
    assert run(every, procedure, simulate, crn=crn, data=path).reused == len(both)


@pytest.mark.slow
def test_a_clinic_is_extended_from_the_shell(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    model = """
import bayesrs as brs
clinic = brs.problems.clinic()
goal, delta, objective = "min", 10, "cost"
alternatives = clinic.alternatives[:{}]

def simulate(design, rng):
    with open("calls", "a") as log:
        print(design["staff"], design["beds"], file=log)
    return clinic.simulate(design, rng)
"""
    for count, limit, more in (8, "lost<=0.1+-0.01", []), (16, "wait<=5+-0.5", ["--data", "8"]):
        (tmp_path / "model.py").write_text(model.format(count) + "#" * count)
        assert (
            main(["select", "model.py", "--require", limit, "--checkpoint", str(count), *more]) == 0
        )
    old, new = (brs.Study.load(name).result() for name in ("8", "16"))
    assert len((tmp_path / "calls").read_text().splitlines()) == new.total
    assert f"From the data: {old.total}" in capsys.readouterr().out
    assert main(["analyze", "16", "--delta", "10", "--require", "lost<=0.05+-0.01"]) == 0
    assert "wait ≤ 5 (±0.5) and lost ≤ 0.05" in capsys.readouterr().out


def test_generators_commands_and_sheets_do_not_pair_up():
    def simulate(mean, rng):
        return mean + rng.normal(size=11)[int(10 * mean)]

    first, command = run(simulate=simulate, crn=True), brs.Command("echo {alternative}{seed}")
    with pytest.raises(ValueError, match="cannot pair up"):
        run(MORE, simulate=command, crn=True, data=first)
    with pytest.raises(ValueError, match="cannot pair up"):
        brs.Study(MORE, brs.Bayesian(1), crn=True, data=first).sheet()
    study = brs.Study(MEANS, brs.Bayesian(1), crn=True)
    study.tell((sheet := study.sheet()).assign(value=np.sin(np.arange(len(sheet)))))
    with pytest.raises(ValueError, match="cannot pair up"):
        run(MORE, crn=True, data=study)
    later = brs.Study(MORE, brs.Bayesian(1), crn=True, data=study).sheet()
    assert set(later["design"]) == {"d"}
    assert set(later["seed"]) == set(sheet["seed"])


def test_a_proof_in_rounds_takes_a_tables_replications_whatever_their_numbers():
    rng, simulate = np.random.default_rng(0), Logged()
    table = pd.DataFrame({"plan": "a", "rep": 1000 + 7 * np.arange(900), "y": rng.normal(size=900)})
    result = run({"a": 0, "b": 1}, brs.Guaranteed(0.2), simulate, data=table)
    assert {mean for mean, _ in simulate.calls} == {1}
    assert (result.reused, result.total) == (900, 900 + len(simulate.calls))


def test_names_in_text_match_numbers_and_factors_in_any_order(tmp_path):
    first = run([0, 5.0])
    assert len(brs.Study(["5", "0"], brs.Bayesian(1), data=first).data) == first.total
    first = run(brs.grid(x=[0, 5], y=[1]), simulate=lambda own, rng: rng.normal(own["x"]))
    first.data.to_csv(path := tmp_path / "table.csv", index=False)
    study = brs.Study(brs.grid(y=[1], x=[5, 0]), brs.Bayesian(1), objective="z", data=first)
    assert "one response is taken to be 'z'" in study.result().guarantee
    assert (
        len(brs.Study(brs.grid(y=[1], x=[5, 0]), brs.Bayesian(1), data=[path]).data) == first.total
    )
