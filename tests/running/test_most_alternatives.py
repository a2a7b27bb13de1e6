"""More alternatives than memory could hold are refused before they are made."""

import itertools

import pytest

import bayesrs as brs
from bayesrs.cli import main
from bayesrs.data import alternatives


@pytest.mark.parametrize(
    "factors",
    [
        dict.fromkeys("abc", range(1000)),
        {"a": range(10**10)},
        {"a": range(10**30)},
        {"a": range(1000), "b": itertools.count()},
    ],
)
def test_a_vast_grid_is_refused(factors):
    with pytest.raises(ValueError, match="beyond 2,000,000 designs"):
        brs.grid(**factors)


@pytest.mark.parametrize("designs", [range(10**10), itertools.count()])
def test_vast_alternatives_are_refused(designs):
    with pytest.raises(ValueError, match="more than 2,000,000 alternatives"):
        brs.select(lambda *_: 0.0, designs, brs.Bayesian(1))
    with pytest.raises(ValueError, match="more than 2,000,000 alternatives"):
        brs.fit({0: [1, 2], 1: [3, 4]}, alternatives=designs)


@pytest.mark.parametrize(
    "grid",
    ["a=1..1000 b=1..1000 c=1..1000", "a=1..10000000000000000", "a=1..999 b=0..1:0.00000001"],
)
def test_a_vast_grid_is_refused_from_the_shell(grid, tmp_path, capsys):
    assert main(["ask", str(tmp_path / "study"), "--grid", *grid.split(), "--delta", "1"]) == 2
    assert "beyond 2,000,000 designs" in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


def test_the_limit_itself_is_allowed(monkeypatch):
    assert alternatives.MOST_ALTERNATIVES >= 2**20
    monkeypatch.setattr(alternatives, "MOST_ALTERNATIVES", 12)
    designs = brs.grid(a=range(2), b=iter(range(3)), c=range(2))
    assert len(alternatives.Alternatives.of(iter(designs)).names) == 12
    with pytest.raises(ValueError, match="levels of b take the grid beyond 12"):
        brs.grid(a=range(5), b=range(3))
