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
