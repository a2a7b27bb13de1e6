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
        (["select", "nothing"], "inventory"),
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
