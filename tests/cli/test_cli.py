import json

import pytest

import bayesrs as brs
from bayesrs.cli import main


def test_select_inventory_prints_the_choice_and_a_ranked_table(capsys):
    assert main(["select", "inventory", "--seed", "3", "--no-progress"]) == 0
    problem = brs.problems.inventory()
    result = brs.select(problem.simulate, problem.alternatives, brs.Bayesian(1), "min", 3)
    lines = [" ".join(line.split()) for line in capsys.readouterr().out.splitlines()]
    assert f"Selected: {result.selected}" in lines
    assert f"PGS: {result.pgs:.4f}" in lines
    assert f"Replications: {result.total}" in lines
    first_row = lines[lines.index("alternative n mean lower upper pgs pcs eoc") + 1]
    assert first_row.startswith(str(result.selected))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["select", "inventory", "--delta", "-1"], "delta must be zero or positive"),
        (["select", "inventory", "--budget", "3"], "does not cover the first stage"),
        (["select", "inventory", "--bounds", "0", "9"], "with --procedure bayesian"),
        (["select", "inventory", "--procedure", "kn", "--batch", "9"], "--batch cannot be used"),
        (
            [
                "select",
                "inventory",
                "--procedure=guaranteed",
                "--bounds",
                "0",
                "9",
                "--no-progress",
            ],
            "are 0 and 9",
        ),
        (["compare", "kn", "--bounds", "0", "9"], "--bounds is for guaranteed"),
        (["select", "nothing"], "inventory"),
        (["analyze", "absent.csv", "--delta", "1"], "absent.csv: No such file"),
        (["analyze", __file__, "--delta", "1", "--confidence", "95"], "write 0.95"),
        (["analyze", "results.csv"], "--delta"),
        ([], "required"),
    ],
)
def test_mistakes_get_one_line_and_a_failing_exit(arguments, message, capsys):
    try:
        status = main(arguments)
    except SystemExit as stop:
        status = stop.code
    (line,) = capsys.readouterr().err.splitlines()
    assert status == 2
    assert message in line


@pytest.mark.slow
def test_compare_prints_a_table_or_strict_json(capsys):
    arguments = [
        "compare",
        "ocba",
        "equal",
        "--means",
        "0",
        "1",
        "1",
        "2",
        "--sd",
        "2",
        "--runs",
        "50",
        "--minimize",
        "--no-progress",
    ]
    assert main([*arguments, "--format", "json"]) == 0
    document = json.loads(capsys.readouterr().out, parse_constant=pytest.fail)
    instances = brs.frequentist.Fixed([0, 1, 1, 2], 2)
    expected = brs.frequentist.evaluate(brs.Bayesian(1), instances, 50, goal="min", progress=False)
    assert document["procedures"][0]["total"] == expected.runs["total"].mean()
    assert main(arguments) == 0
    assert "Paired differences from 'ocba'" in capsys.readouterr().out


def test_select_and_compare_run_the_guaranteed_procedure(capsys):
    assert main(["select", "inventory", "--procedure", "guaranteed", "--format", "json"]) == 0
    document, problem = json.loads(capsys.readouterr().out), brs.problems.inventory()
    result = brs.select(problem.simulate, problem.alternatives, brs.Guaranteed(1), "min")
    assert (document["total"], document["guarantee"]) == (result.total, result.guarantee)
    assert document["guaranteed_gap"] == result.guaranteed_gap < 1

    assert main(["compare", "guaranteed", "--k", "3", "--runs", "20", "--format", "json"]) == 0
    runs = brs.frequentist.evaluate(brs.Guaranteed(1), brs.frequentist.Slippage(3, 1), 20).runs
    assert json.loads(capsys.readouterr().out)["procedures"][0]["total"] == runs["total"].mean()


MODEL = """
alternatives = {"near": 1.0, "far": 2.0}

def simulate(distance, rng):
    return rng.normal(distance)
"""


@pytest.mark.smoke
@pytest.mark.slow
def test_select_takes_a_file_workers_and_a_checkpoint(tmp_path, capsys):
    (model := tmp_path / "model.py").write_text(MODEL)
    arguments = f"select {model} --delta 0.1 --minimize --format json --no-progress".split()
    arguments += ["--checkpoint", str(tmp_path / "run")]
    assert main([*arguments, "--workers", "2"]) == 0
    first = json.loads(capsys.readouterr().out)
    expected = brs.select(lambda mean, rng: rng.normal(mean), [1, 2], brs.Bayesian(0.1), "min")
    assert (first["selected"], first["total"]) == ("near", expected.total)
    assert first["pgs"] == expected.pgs

    model.write_text(MODEL.replace("rng.normal(distance)", "1 / 0"))
    assert main(arguments) == 0
    again = json.loads(capsys.readouterr().out)
    # What was still running at the end counted as unused, but had no result to store.
    assert 0 <= first.pop("unused") - again.pop("unused") <= 4
    assert again == first


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("x = (", "SyntaxError"),
        ("\nimport absent", "line 2: ModuleNotFoundError"),
        ("alternatives = [1, 2]", "does not define simulate"),
        (MODEL.replace("rng.normal(distance)", "1 / 0"), "alternative 'near' raised ZeroDivision"),
    ],
)
def test_a_faulty_model_gets_one_line(source, message, tmp_path, capsys):
    (model := tmp_path / "model.py").write_text(source)
    assert main(["select", str(model), "--delta", "1", "--no-progress"]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line


@pytest.mark.parametrize("command", [[], ["analyze"], ["select"], ["compare"]])
def test_help(command, capsys):
    with pytest.raises(SystemExit, match="0"):
        main([*command, "--help"])
    assert ("--delta" if command else "--version") in capsys.readouterr().out
