"""Sheets, and corrections."""

import dataclasses
import io
import json
import pickle

import numpy as np
import pandas as pd
import pytest
from drivers import assert_same_run

import bayesrs as brs
from bayesrs.cli import main

DESIGNS = brs.grid(staff=[2, 3], beds=[5, 6])


def output(staff, beds, seed):
    return round(np.random.default_rng(seed).normal(20 + staff + beds / 3, 1.5), 2)


def filled(sheet, column="value"):
    rows = sheet[["staff", "beds", "seed"]].to_numpy()
    return sheet.assign(**{column: [output(*row) for row in rows]})


def new_study(procedure=None, **options):
    return brs.Study(DESIGNS, procedure or brs.Bayesian(0.2, n0=4, batch=8), **options)


def test_requests_make_a_table_with_seeds_and_factors():
    study = new_study()
    table = pd.DataFrame(requests := study.ask())
    assert "_stream" not in table
    assert table["seed"].tolist() == [own.rng.integers(1, 2**31 - 1) for own in requests]
    assert table[["staff", "beds"]].to_dict("records") == [own.alternative for own in requests]
    assert pickle.loads(pickle.dumps(requests)) == requests == study.ask()
    assert dataclasses.replace(requests[0], replication=1).seed == requests[1].seed
    study.tell(filled(table))
    assert study.data["value"].tolist() == filled(table)["value"].tolist()


@pytest.mark.parametrize("crn", [False, True])
def test_sheets_told_in_parts_and_twice_give_the_run_that_requests_give(crn):
    def value(staff, beds, seed):
        return output(staff, beds, [seed, staff, beds])

    by_sheet, by_request = new_study(crn=crn), new_study(crn=crn)
    while requests := by_request.ask():
        by_request.tell(requests, [value(own.staff, own.beds, own.seed) for own in requests])
    while len(sheet := by_sheet.sheet()):
        assert list(sheet) == ["design", "staff", "beds", "replication", "seed", "value"]
        values = [value(*row) for row in sheet[["staff", "beds", "seed"]].to_numpy()]
        for told in pd.Series(values[:3]), values, values:
            by_sheet.tell(sheet.assign(value=told)[::-1])
    assert_same_run(by_sheet.result(), by_request.result())


def test_a_table_of_ones_own_may_have_a_row_for_each_design_and_rows_not_yet_run():
    study = new_study()
    table = pd.DataFrame(DESIGNS).assign(wait=[1.5, np.nan, 2.5, 3.5])
    with pytest.warns(UserWarning, match="rows without a result: row 1"):
        study.tell(table)
    assert study.data["alternative"].tolist() == [
        f"staff={s}, beds={b}" for s, b in ((2, 5), (3, 5), (3, 6))
    ]
    named = brs.Study(["near", "far"], brs.Bayesian(1))
    named.tell(pd.DataFrame({"site": ["far", "near"], "cost": [4.5, 2.5]}))
    assert named.data.set_index("alternative")["value"].to_dict() == {"far": 4.5, "near": 2.5}


@pytest.mark.filterwarnings("ignore::bayesrs.AssumptionWarning")
@pytest.mark.parametrize(
    "procedure", [brs.Bayesian(0.2, n0=4, batch=8), brs.Guaranteed(1), brs.classical.Rinott(2)]
)
def test_after_a_correction_nothing_rests_on_the_typo(procedure, tmp_path):
    clean, study = new_study(procedure), new_study(procedure)
    right = filled(study.sheet())
    assert filled(clean.sheet()).equals(right)
    wrong = right.assign(value=right["value"].mask(right.index == 1, 242.0))
    clean.tell(right), study.tell(wrong), study.ask(), study.save(path := tmp_path / "study")
    with pytest.raises(ValueError, match=r"told already, as 242\.0.*use correct\(\)"):
        study.tell(right)
    study.correct(right), study.correct(right), study.save(path)
    study = brs.Study.load(path)
    for stale in wrong, wrong.drop(columns="seed"):
        study.tell(stale)
    assert study.corrections.to_numpy().tolist() == [
        ["staff=2, beds=5", 1, "value", 242.0, right["value"][1]]
    ]
    for own in clean, study:
        while len(sheet := own.sheet()):
            own.tell(filled(sheet))
    assert_same_run(study.result(), clean.result())
    with pytest.raises(brs.CheckpointError, match="would destroy"):
        clean.save(path)


def test_what_is_withdrawn_or_has_crashed_is_replaced(tmp_path):
    study = new_study(objective="cost", constraints={"wait": brs.AtMost(30, 1)})
    sheet = filled(filled(study.sheet(), "cost"), "wait").astype({"cost": object})
    sheet = sheet.assign(wait=sheet["wait"][::-1].to_numpy(), spare=1.5, note="fine")
    sheet.loc[0, "cost"] = "Crashed"
    study.tell(sheet)
    study.withdraw("staff=3, beds=6", 2), study.withdraw("staff=3, beds=6", 2)
    study.correct({"staff": 2, "beds": 6}, {"wait": 7.0}, replication=1)
    study.save(tmp_path / "study")
    (study := brs.Study.load(tmp_path / "study")).tell(sheet)
    assert len(study.data) == 14
    assert list(study.data)[3:] == ["cost", "wait", "spare"]
    assert study.corrections["response"].tolist() == ["cost", "wait", "spare", "wait"]
    wanted = study.sheet()
    assert wanted[["staff", "replication"]].to_numpy().tolist() == [[2, 4], [3, 4]]
    study.tell(filled(filled(wanted, "cost"), "wait").assign(spare=1.5))
    assert sorted(study.result().failures["error"]) == ["crashed", "was withdrawn"]


def test_a_sheet_that_has_been_tampered_with_is_refused_whole():
    study = new_study(objective="cost", constraints={"wait": brs.AtMost(30, 1)})
    sheet = filled(filled(study.sheet(), "cost"), "wait").astype(object)
    for column, cell, message in [
        ("seed", 1, "row 3, column 'seed': the study has no run"),
        ("design", "other", "no run of 'other'"),
        ("wait", np.nan, "row 3, column 'wait' has a NaN"),
        ("cost", "12 apples", "write crashed"),
    ]:
        (bad := sheet.copy()).loc[3, column] = cell
        with pytest.raises(ValueError, match=message):
            study.tell(bad)
    with pytest.raises(ValueError, match="no result to change"):
        study.correct("staff=2, beds=5", {"wait": 1.0}, replication=9)
    assert study.data.empty
    with pytest.warns(UserWarning, match="from another study"):
        new_study(seed=1).tell(filled(new_study().sheet()))


@pytest.mark.slow
def test_a_sheet_under_scenarios():
    study = brs.Study(
        {"a": 1, "b": 2}, brs.Bayesian(1, n0=2), scenarios=brs.Scenarios({"x": 5, "y": 7})
    )
    sheet = study.sheet()
    study.tell(
        sheet.assign(value=sheet["alternative"] * sheet["scenario value"] + sheet["replication"])
    )
    assert study.data.groupby(["alternative", "scenario"])["value"].min().tolist() == [5, 7, 10, 14]


def test_three_rounds_from_the_shell_with_a_correction(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    begin = ["--grid", "staff=2..3", "beds=5,6", "--delta", "0.1", "--n0", "3", "--batch", "6"]

    def told(*arguments):
        assert main(["tell", "study", *arguments, "--format", "json"]) == 0
        return json.loads(capsys.readouterr().out)

    for day in range(100):
        assert main(["ask", "study", *begin * (day < 2), "--output", f"{day}.csv"]) == 0
        sheet = filled(pd.read_csv(name := f"{day}.csv"))
        if day == 0:
            sheet.assign(value=sheet["value"][:5]).to_csv(name, index=False)
            assert "7 runs are still wanted" in told(name)["guarantee"]
            assert main(["ask", "study", "--output", name]) == 2
        if day == 1:
            sheet.assign(value=[242, *sheet["value"][1:]]).to_csv(name, index=False)
            told(name)
        sheet.to_csv(name, index=False, sep=";", decimal=",")
        if day == 1:
            assert main(["tell", "study", name]) == 2
            assert "give --correct" in capsys.readouterr().err
        decision, kept = told(name, *["--correct"] * (day == 1)), (tmp_path / "study").read_bytes()
        assert (told(name), (tmp_path / "study").read_bytes()) == (decision, kept)
        if decision["status"] == "confident":
            break
    assert day >= 2
    assert decision["selected"].startswith("staff=3")
    assert brs.Study.load("study").corrections["old"].tolist() == [242]
    assert len(told("--withdraw", "staff=2, beds=5", "0")["failures"]) == 1
    for other in ["--delta", "2"], [*begin, "--minimize"]:
        assert main(["ask", "study", *other]) == 2
        assert "--data" in capsys.readouterr().err


def test_names_stay_text_in_a_sheet_and_come_back(tmp_path, capsys):
    names, study = ["=1+1", "007", "Süd 東", "a,b"], str(tmp_path / "study")
    assert main(["ask", study, "--designs", *names, "--delta", "1", "--n0", "2"]) == 0
    sheet = pd.read_csv(io.StringIO(capsys.readouterr().out))
    assert sheet["design"][0] == "'=1+1"
    sheet.replace("007", 7).assign(value=np.arange(8) / 3).to_excel(
        tmp_path / "sheet.xlsx", index=False
    )
    assert main(["tell", study, str(tmp_path / "sheet.xlsx")]) == 0
    assert brs.Study.load(study).data["alternative"].tolist() == np.repeat(names, 2).tolist()


@pytest.mark.parametrize("procedure", [brs.Bayesian(1, n0=5), brs.Guaranteed(1)])
def test_a_table_that_a_study_began_with_can_be_corrected(procedure):
    table = pd.DataFrame({"design": list("AAABBB"), "replication": [10, 20, 30] * 2})
    table["value"] = [1.1, 2.2, 3.3, 4.4, 5.5, 99]
    study = brs.Study(["A", "B"], procedure, data=table)
    study.correct(table.replace(99, 6.6))
    assert study.corrections.to_numpy().tolist() == [["B", 30, "value", 99, 6.6]]
    assert study.sheet()["replication"].tolist() == [31, 32] * 2


def test_a_correction_revives_nothing_and_warns_of_going_back():
    study = new_study()
    study.tell(sheet := filled(study.sheet()))
    study.withdraw("staff=2, beds=5", 0)
    study.correct(sheet.assign(value=sheet["value"] + (sheet.index == 5)))
    with pytest.warns(UserWarning, match="goes back to"):
        study.correct(sheet)
    assert (len(study.data), len(study.corrections)) == (15, 3)
    study.correct("staff=2, beds=5", sheet["value"][0], replication=0)
    assert sorted(study.data["value"]) == sorted(sheet["value"])


def test_slips_that_would_file_a_result_wrongly():
    study = new_study()
    sheet = filled(study.sheet())
    study.tell(sheet[:1].assign(value="2 min"))
    for bad, message in [
        (sheet[1:].assign(value="80 s"), "was in 'min'"),
        (sheet[1:].assign(staff=7), "where the design has 2"),
        (sheet.assign(seed=37_000_000), "from another study"),
        (sheet[1:3].assign(value=[1.5, "failed"]), "row 2.* write crashed"),
    ]:
        with pytest.raises(ValueError, match=message):
            study.tell(bad)
    with pytest.warns(UserWarning, match="no result under 'value'"):
        study.tell(sheet.assign(value=np.nan, result=1.5))
    with pytest.raises(ValueError, match=r"confuse '1\.1' and '1\.10'"):
        brs.Study(["1.1", "1.10"], brs.Bayesian(1)).sheet()
    study = new_study(crn=True, scenarios=brs.Scenarios(["calm", "storm"]))
    with pytest.raises(ValueError, match="scenario"):
        study.tell(filled(study.sheet()).drop(columns="scenario"))
