import numpy as np
import pytest

import bayesrs as brs
from bayesrs.problems import _flow_line


@pytest.mark.smoke
def test_inventory_means_are_the_published_ones():
    expected = [114.176, 112.742, 130.550, 130.699, 147.382]
    np.testing.assert_allclose(brs.problems.inventory().means, expected, rtol=0, atol=5e-4)
    assert len(brs.problems.inventory_grid().means) == 320


@pytest.mark.parametrize("policy", [(20, 40), (60, 100), (10, 82), (30, 30)])
def test_inventory_simulation_agrees_with_its_exact_mean(policy):
    problem, rng = brs.problems.inventory(), np.random.default_rng(0)
    costs = np.array([problem.simulate(policy, rng) for _ in range(10_000)])
    assert costs.mean() == pytest.approx(problem.exact_mean(policy), abs=4 * costs.std() / 100)


def test_flow_line_means_are_the_published_ones():
    means = brs.problems.flow_line().means
    assert len(means) == 3249
    assert means.max() == pytest.approx(5.776122, abs=5e-7)
    assert [(means >= means.max() - delta).sum() for delta in (0.01, 0.1, 1)] == [6, 21, 256]


def test_the_larger_flow_line_has_the_published_size_and_best():
    problem = brs.problems.flow_line(50, 50)
    assert len(problem.alternatives) == 57_624
    balanced = [design for design in problem.alternatives if min(design[:3]) >= 16]
    assert max(map(problem.exact_mean, balanced)) == pytest.approx(15.69758, abs=5e-6)


@pytest.mark.parametrize("design", [(6, 7, 7, 12, 8), (9, 4, 7, 1, 19), (8, 8, 4, 19, 1)])
def test_flow_line_simulation_agrees_with_its_markov_chain(design, monkeypatch):
    monkeypatch.setattr(_flow_line, "_MEASURED", 5000)
    problem, rng = brs.problems.flow_line(), np.random.default_rng(0)
    cycle = 1 / np.array([problem.simulate(design, rng) for _ in range(64)])
    assert cycle.mean() == pytest.approx(1 / problem.exact_mean(design), abs=4 * cycle.std() / 8)
