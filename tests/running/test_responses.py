"""Several responses, costs and grids, through runs, studies and their files."""

import collections
import json
import pickle

import numpy as np
import pandas as pd
import pytest

import bayesrs as brs

STAFF, LIMITS = [2, 3, 4], {"wait": brs.AtMost(5.0, 0.1)}
AIMS = {"goal": "min", "objective": "cost", "constraints": LIMITS}
Day = collections.namedtuple("Day", "wait cost served")


def day(staff, rng):
    noise = rng.normal(size=3)
    return {
        "wait": 13.5 / staff + noise[0],
        "cost": 10 * staff + noise[:2].sum(),
        "served": noise[2],
    }


def select(simulate=day, procedure=None, **options):
    procedure = procedure or brs.Bayesian(1.0)
    return brs.select(simulate, STAFF, procedure, progress=False, **AIMS | options)


@pytest.fixture(scope="module")
def result():
    return select()


def finish(study):
    while not study.done:
        for request in study.ask():
            study.tell(request, day(request.alternative, request.rng))
    return study.result()


def test_every_response_is_kept(result):
    assert (result.selected, result.status, result.top) == (3, "confident", [3])
    assert list(result.data) == ["alternative", "replication", "value", "cost", "wait", "served"]
    first = brs.Study(STAFF, brs.Bayesian(1.0), **AIMS).ask()[0]
    assert result.data.iloc[0, 3:].to_dict() == day(2, first.rng)
    means = result.data.groupby("alternative")[["cost", "wait", "served"]].mean()
    assert np.allclose(result.responses[list(means)], means)
    assert (result.responses["served_lower"] < means["served"]).all()
    assert result.responses["p_feasible"].round(1).tolist()[::2] == [0, 1]
    assert result.history["pgs"].iloc[-1] == pytest.approx(result.pgs, abs=1e-5)
    assert pickle.loads(pickle.dumps(result)).responses.equals(result.responses)


@pytest.mark.parametrize("wrap", [lambda d: Day(**d), pd.Series], ids=["named tuple", "Series"])
def test_any_named_output_gives_the_same_run(result, wrap):
    assert select(lambda *given: wrap(day(*given))).data.equals(result.data)


@pytest.mark.parametrize("wrap", [list, pd.DataFrame, lambda rows: dict(pd.DataFrame(rows))])
def test_so_does_a_vectorised_simulator(result, wrap):
    assert select(lambda *given: wrap(list(map(day, *given))), vectorized=True).data.equals(
        result.data
    )


def test_an_objective_alone_gives_the_run_of_that_number():
    named = select(constraints=None)
    plain = select(lambda *given: day(*given)["cost"], objective=None, constraints=None)
    assert named.data[list(plain.data)].equals(plain.data)
    assert named.selected == 2


@pytest.mark.parametrize(
    ("simulate", "options", "message"),
    [
        (day, {"objective": None, "constraints": None}, "'wait', 'cost', 'served'; say which"),
        (day, {"objective": "price"}, "'served', but not 'price'"),
        (day, {"constraints": {"queue": brs.AtMost(1)}}, "but not 'queue'"),
        (day, {"constraints": {"wait": brs.AtMost(5, bounds=(0, 1))}}, "its bounds are 0 and 1"),
        (lambda s, rng: 1.5, {}, "one number, 1.5, where a mapping with 'cost', 'wait'"),
        (
            lambda s, rng: day(s, rng) | {f"x{s}": 1},
            {},
            "alternative 3 .*without 'x2' and with 'x3'",
        ),
        (lambda s, rng: day(s, rng) | {"wait": np.nan}, {}, "for 'wait' a NaN"),
        (lambda s, rng: day(s, rng) | {"note": "ok"}, {}, "for 'note' 'ok', which is not"),
    ],
)
def test_a_missing_or_changing_response_is_named(simulate, options, message):
    with pytest.raises(brs.InvalidOutputError, match=message):
        select(simulate, **options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"objective": None}, "give objective="),
        ({"constraints": {"wait": 5}}, r"AtMost\(5.0"),
        ({"crn": True, "procedure": brs.Bayesian(1.0, allocation="vip")}, "ignores constraints"),
        ({"procedure": brs.classical.KN(1.0)}, "KN does not take constraints"),
        ({"procedure": brs.Bayesian(1.0, allocation="kg")}, "ignores constraints"),
        ({"procedure": brs.Bayesian(1.0, stopping="slepian")}, 'use stopping="exact"'),
        ({"procedure": brs.Bayesian(1.0, prior={"price": brs.Beta()})}, "'wait'; got 'price'"),
        ({"procedure": brs.Guaranteed(1.0, top=3)}, "top must be below"),
        ({"costs": [1, 0, 1]}, "costs must be positive"),
        ({"costs": [1, 5, 1], "budget": 69.5}, "first stage.* costs 70"),
    ],
)
def test_what_cannot_be_done_is_refused_before_any_replication(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        select(lambda *_: pytest.fail("simulated"), **options)


def header(path):
    return json.loads(path.read_text().partition("\n")[0])


def test_a_checkpoint_keeps_the_responses_and_resumes(result, tmp_path):
    path, calls = tmp_path / "run.jsonl", []

    def failing(*given):
        calls.append(given)
        return day(*given) if len(calls) != 20 else 1 / 0

    with pytest.raises(brs.SimulationError) as failure:
        select(failing, checkpoint=path)
    assert failure.value.data.equals(result.data[:19])
    assert select(failing, checkpoint=path).data.equals(result.data)
    assert len(calls) == result.total + 1
    assert header(path)["responses"] == ["cost", "wait", "served"]
    with pytest.raises(brs.CheckpointError, match="other constraints"):
        select(checkpoint=path, constraints={"wait": brs.AtMost(6.0, 0.1)})
    assert brs.Study.load(path).result().guarantee == result.guarantee
    read = brs.fit(brs.read(path), **AIMS)
    assert np.allclose(read.pgs(1.0), result.posterior.pgs(1.0))


def test_a_name_for_the_one_response_changes_no_record(tmp_path):
    one = {"constraints": None, "checkpoint": tmp_path / "named"}
    select(lambda *given: {"cost": day(*given)["cost"]}, **one)
    one |= {"objective": None, "checkpoint": tmp_path / "plain"}
    select(lambda *given: day(*given)["cost"], **one)
    named, plain = ((tmp_path / name).read_text().split("\n") for name in ("named", "plain"))
    assert named[1:] == plain[1:]


def test_a_study_is_the_same_run_through_a_save(result, tmp_path):
    study = brs.Study(STAFF, brs.Bayesian(1.0), **AIMS)
    with pytest.raises(ValueError, match="without 'served'"):
        study.tell(study.ask()[:2], [{"cost": 1, "wait": 2, "served": 3}, {"cost": 1, "wait": 2}])
    for request in study.ask()[:7]:
        study.tell(request, Day(**day(request.alternative, request.rng)))
    study.save(tmp_path / "study.jsonl")
    assert finish(brs.Study.load(tmp_path / "study.jsonl")).data.equals(result.data)


def test_tables_of_responses_are_told_and_fitted_alike(result, tmp_path):
    sheet = result.data.drop(columns="value").rename(columns={"alternative": "staff"})
    sheet.to_csv(path := tmp_path / "sheet.csv", index=False)
    nested = {name: own[["cost", "wait", "served"]] for name, own in sheet.groupby("staff")}
    records = {name: own.to_dict("records") for name, own in nested.items()}
    for table in (
        result.data,
        sheet,
        nested,
        records,
        brs.read(path, value=["cost", "wait", "served"]),
    ):
        study = brs.Study(STAFF, brs.Bayesian(1.0), **AIMS)
        study.tell(table)
        assert np.allclose(study.result().responses, result.responses)
        assert np.allclose(brs.fit(table, **AIMS).pgs(1.0), result.posterior.pgs(1.0))
    study.tell(sheet)
    assert len(study.data) == result.total
    grown = brs.fit(sheet[sheet["replication"] < 8], **AIMS).update(sheet)
    assert np.allclose(grown.responses, result.posterior.responses)


def test_a_replication_that_lacks_a_response_is_left_out_whole(result):
    sheet = result.data.assign(wait=result.data["wait"].where(result.data.index != 3))
    with pytest.raises(ValueError, match="row 3, column 'wait'"):
        brs.fit(sheet, **AIMS)
    with pytest.warns(UserWarning, match="left out 1 failed"):
        post = brs.fit(sheet, skip_missing=True, **AIMS)
    assert np.allclose(post.responses, brs.fit(sheet.dropna(), **AIMS).responses)


def test_a_skewed_response_is_doubted_only_where_it_decides():
    rng = np.random.default_rng(0)

    def rows(cost, spike):
        return {"cost": rng.normal(cost, 1, 30), "wait": np.append(rng.normal(4, 0.1, 29), spike)}

    # The spike cannot help b, but a could have one too.
    with pytest.warns(brs.AssumptionWarning, match="'a' has only 30 values.* jump of about 20,"):
        brs.fit({"a": rows(10, 4), "b": rows(30, 24)}, **AIMS)
    with pytest.warns(brs.AssumptionWarning, match=r"'a' \(in 'wait'\) has an outlier"):
        brs.fit({"a": rows(10, 24), "b": rows(30, 4)}, **AIMS)


def test_the_budget_counts_cost(tmp_path):
    options = {"costs": lambda staff: 0.1 * staff**2, "budget": 60.0, "constraints": None}
    run = select(procedure=brs.Bayesian(0.0, stopping=brs.stopping.Budget(10**6)), **options)
    assert run.status == "budget"
    assert run.cost == pytest.approx(run.replications @ [0.4, 0.9, 1.6])
    assert 60 - 1.6 < run.cost <= 60 + 1e-9
    study = brs.Study(STAFF, run.procedure, **AIMS | options)
    study.save(tmp_path / "study.jsonl")
    assert finish(brs.Study.load(tmp_path / "study.jsonl")).data.equals(run.data)


def size(design, rng):
    return rng.normal(design["staff"] + 2 * design["beds"])


def test_a_grid_is_named_by_its_values(tmp_path):
    designs = brs.grid(staff=[2, 3], beds=np.array([5, 6]))
    assert designs == [{"staff": s, "beds": b} for s in (2, 3) for b in (5, 6)]
    run = brs.select(size, designs, brs.Bayesian(0.5), progress=False, checkpoint=tmp_path / "run")
    assert run.selected == {"staff": 3, "beds": 6}
    assert run.summary().loc["staff=3, beds=6", "pgs"] == run.posterior.pgs(0.5, of=run.selected)
    assert brs.Study.load(tmp_path / "run").result().guarantee == run.guarantee
    study = brs.Study(designs, brs.Bayesian(0.5))
    study.tell(designs[0], 1.5)
    study.tell(
        pd.DataFrame({"staff": 3, "beds": 5, "y": [2.5, 3.5]}), by=["staff", "beds"], value="y"
    )
    assert study.data["alternative"].tolist() == ["staff=2, beds=5", *["staff=3, beds=5"] * 2]
    with pytest.raises(ValueError, match="staff=2 stands twice"):
        brs.grid(staff=[2, 2])


def test_plain_dicts_are_shown_by_their_values_and_still_go_by_position():
    designs = list(map(dict, brs.grid(staff=[2, 3], beds=[5, 6])))
    run = brs.select(size, designs, brs.Bayesian(0.5), progress=False)
    for shown in run, run.summary(), run.guarantee, pickle.loads(pickle.dumps(run)):
        assert "staff=3, beds=6" in str(shown)
    assert run.summary().loc[3, "n"] == run.replications[3] == (run.data["alternative"] == 3).sum()
    assert run.posterior.pgs(0.5, of=3) == run.posterior.pgs(0.5, of="staff=3, beds=6") == run.pgs
    assert run.data["alternative"].dtype == np.int64
    assert run.to_arviz(10).posterior["alternative"].values.tolist() == [0, 1, 2, 3]


def test_a_tuple_is_one_name_in_a_summary():
    post = brs.IndependentPosterior({(20, 40): 1.0, (20, 80): 2.0}, 1.0)
    table = post.summary(0.5).round(9)
    assert table.loc[(20, 80)]["mean"] == table.loc[(20, 80), "mean"] == 2
    assert table.loc[[(20, 40)], "mean"].tolist() == [1]
    assert table.loc[table["mean"] > 1].index.tolist() == [(20, 80)]


def test_factors_are_matched_by_their_names(tmp_path):
    designs = brs.grid(staff=[1, 2], beds=[1, 2])
    sheet = pd.DataFrame({"beds": [1, 1, 2.0], "staff": [2, 2, 1], "y": [19.5, 18.5, 8.25]})
    sheet.to_csv(path := tmp_path / "sheet.csv", index=False)
    columns = {"by": ["beds", "staff"], "value": "y"}
    for table, options in (sheet, columns), (brs.read(path, **columns), {}):
        study = brs.Study(designs, brs.Bayesian(0.5))
        study.tell(table, **options)
        assert study.data["alternative"].tolist() == ["staff=2, beds=1"] * 2 + ["staff=1, beds=2"]
    post = brs.select(size, designs, brs.Bayesian(0.5), progress=False).posterior
    with pytest.warns(brs.AssumptionWarning):
        assert (post.update(sheet, **columns).n - post.n).tolist() == [0, 1, 2, 0]
    assert post.pgs(0.5, of={"beds": 1, "staff": 2}) == post.pgs(0.5).iloc[2]


def test_a_results_posterior_takes_more_replications(result):
    more = {3: {"cost": [30.5, 28.0], "wait": [4.25, 5.5]}}
    assert (result.posterior.update(more).n - result.replications).tolist() == [0, 2, 0]
    study = brs.Study(STAFF, brs.Bayesian(1.0), **AIMS)
    study.tell(3, more[3])
    assert study.data["wait"].tolist() == [4.25, 5.5]
