import functools
import io
import itertools

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesrs as brs
from bayesrs import frequentist as fq
from bayesrs import plots
from bayesrs.cli import main

NAMES = ["$5 or $\\bad{", "_hidden", "plain"]
POST = brs.IndependentPosterior([10.0, 11.0, 14.0], [0.5, 1.0, 1.0], names=NAMES, goal="min")


@pytest.fixture
def ax():
    figure, ax = plt.subplots()
    yield ax
    # Rendering is what fails on a name that is read as a formula.
    figure.savefig(io.BytesIO(), format="raw", dpi=30)
    plt.close("all")


def legend(ax):
    return [text.get_text().strip().replace("\\$", "$") for text in ax.get_legend().get_texts()]


def test_intervals_have_the_users_sign_and_the_band_on_the_worse_side(ax):
    assert plots.intervals(POST, 2, top=2, units="€", ax=ax) is ax
    band = ax.patches[0]
    assert (band.get_x(), band.get_width()) == (10, 2)
    ends = np.array(ax.collections[0].get_segments())[:, :, 0]
    np.testing.assert_allclose(ends.T, stats.norm.interval(0.95, [10, 11], [0.5, 1]))
    assert "€" in ax.get_xlabel()
    assert ax.get_ylabel() == "best 2 of 3"


def test_pgs_against_delta_and_the_bounds(ax):
    two = brs.IndependentPosterior([1, 0], 1, names=NAMES[:2])
    plots.pgs_by_delta(two, [0, 1], ax=ax)
    np.testing.assert_allclose(
        ax.lines[0].get_ydata(), stats.norm.cdf([1, 2], 0, 2**0.5), atol=1e-8
    )
    assert legend(ax) == NAMES[:2]
    heavy = brs.IndependentPosterior([3, 0], 1, df=2)
    values = [line.get_ydata()[0] for line in plots.bounds(heavy, [1]).lines]
    assert values == pytest.approx([0.937, 0.937, 0.937, 0.976], abs=5e-4)


@pytest.mark.smoke
def test_a_runs_history_and_allocation(ax):
    means = dict(zip(NAMES, [0, 0.6, 1], strict=True))
    result = brs.select(lambda m, rng: rng.normal(m), means, brs.Bayesian(0.1), progress=False)
    assert plots.history(result).lines[0].get_xydata()[-1] == pytest.approx(
        [result.total, result.pgs]
    )
    ends = [line.get_ydata()[-1] for line in plots.allocation(result, top=2, ax=ax).lines]
    assert ends == sorted(result.replications, reverse=True)
    assert "(selected)" in plots.intervals(result).get_yticklabels()[0].get_text()
    assert plots.allocation(result).lines[0].get_xdata()[0] == 30
    marks = legend(plots.pgs_by_delta(result))
    assert marks[-2:] == ["confidence 0.95", "the run's δ = 0.1"]


@pytest.mark.slow
def test_a_history_says_what_its_chance_is_of():
    def simulate(mean, rng):
        return {"gain": rng.normal(mean), "wait": rng.normal(9)}

    run = functools.partial(brs.select, simulate, [0, 5, 9], objective="gain", progress=False)
    assert plots.history(run(brs.Bayesian(1, top=2))).get_ylabel().endswith("the leading 2")
    hopeless = run(brs.Bayesian(1), constraints={"wait": brs.AtMost(0, 0.1)})
    assert plots.history(hopeless).get_ylabel().endswith("none is feasible")
    plt.close("all")


def test_a_clear_winner_at_one_look_has_sane_axes():
    result = brs.select(lambda m, rng: rng.normal(m), [0, 50, 99], brs.Bayesian(1), progress=False)
    for ax in plots.history(result), plots.bounds(result, [0, 1]):
        low, high = ax.get_ylim()
        assert low < 0.95 < 1 < high < 1.01
    assert not (plots.history(result).get_xticks() % 1).any()
    # All are sampled alike, so only its being selected earns the last a line.
    assert legend(plots.allocation(result, top=1))[0] == "99, selected"
    plt.close("all")


def test_differences_show_what_pairing_hides_from_intervals(ax):
    rng = np.random.default_rng(0)
    values = rng.normal(0, 10, (30, 1)) + rng.normal([0, 1], 0.3, (30, 2))
    post = brs.fit(values, crn=True)
    assert "differences" in plots.intervals(post).get_xlabel()
    second = plots.differences(post, 0.5, ax=ax).collections[0].get_segments()[1][:, 0]
    paired_t = stats.ttest_rel(*values.T[::-1]).confidence_interval()
    # 40,000 draws place a limit to about 0.015 standard errors of 0.08.
    np.testing.assert_allclose(second, paired_t, atol=0.005)


def test_replications_and_ranks(ax):
    data = {"a": [1.0, 2.5, 1.9], "b": [2.4, 3.9, 3.0, 2.7]}
    post = brs.fit(data, brs.KnownVariance(1.0))
    dots = plots.replications(post, ax=ax).collections[0].get_offsets()
    assert dots[:, 0].tolist() == data["b"] + data["a"]
    assert dots[:, 1].round().tolist() == [0] * 4 + [1] * 3
    first = stats.norm.cdf(1.2 / (1 / 3 + 1 / 4) ** 0.5)
    chances = plots.ranks(post).images[0].get_array()
    np.testing.assert_allclose(chances, [[first, 1 - first], [1 - first, first]], atol=1e-8)
    with pytest.raises(ValueError, match="needs the replications themselves"):
        plots.replications(POST)


def test_a_heat_map_shows_the_best_of_each_cell(ax):
    rows = [
        {"$x$": x, "y": y, "z": z, "cost": x + 100 * (y == "b") + z + noise}
        for x, y, z in itertools.product([10, 9], "ab", [0, 1000])
        for noise in (-0.5, 0.1, 0.4)
    ]
    post = brs.fit(pd.DataFrame(rows), by=["$x$", "y", "z"], value="cost", goal="min")
    cells = plots.heat_map(post, ax=ax).images[0].get_array()
    np.testing.assert_allclose(cells, [[9, 10], [109, 110]])
    assert ax.patches[0].get_xy() == (-0.5, -0.5)
    assert "best over z" in ax.get_xlabel()
    with pytest.raises(ValueError, match="x and y must be two of"):
        plots.heat_map(post, "w")
    with pytest.raises(ValueError, match="needs two factors"):
        plots.heat_map(POST)


@pytest.mark.slow
def test_the_objective_against_a_constraint(ax):
    noise = np.array([-0.2, 0.05, 0.15, -0.1, 0.1])
    data = {name: {"cost": 9 - name + noise, "wait": name + np.roll(noise, 1)} for name in (1, 5)}
    post = brs.fit(data, goal="min", objective="cost", constraints={"wait": brs.AtMost(3, 0.5)})
    drawn = {c.get_label(): c[0].get_xydata() for c in plots.constraint(post, ax=ax).containers}
    np.testing.assert_allclose(drawn["probably infeasible"], [[5, 4]])
    np.testing.assert_allclose(drawn["probably feasible"], [[1, 8]])
    assert (ax.patches[0].get_x(), ax.patches[0].get_width()) == (2.5, 1)
    with pytest.raises(ValueError, match="with constraints"):
        plots.constraint(POST)


@pytest.mark.slow
def test_plots_of_experiments_show_their_tables(ax):
    case = fq.TwoAlternatives(0.5)
    table = fq.sweep(case.procedure, lambda gap: fq.Slippage(2, gap), [0.5, 1], 200, progress=False)
    assert plots.sweep(table, ax=ax).lines[0].get_ydata().tolist() == table["pgs"].tolist()
    across = fq.sweep(
        case.procedure, lambda gap: fq.Slippage(2, gap), [0.3, 0.4, 0.5, 1], 9, progress=False
    )
    assert [c[0].get_xdata().tolist() for c in plots.sweep(across).containers] == [
        [0.3, 0.4],
        [0.5, 1],
    ]
    both = plots.sweep({"a": table, "b": table.drop(columns="posterior_pgs")})
    assert len(both.get_legend_handles_labels()[1]) == 3
    comparison = fq.compare({"_a": case.procedure}, fq.Slippage(2, 0.5), 200, progress=False)
    point = plots.tradeoff(comparison).lines[0].get_xydata()[0]
    assert point.tolist() == table.loc[0.5, ["total", "pgs"]].tolist()
    prior = brs.KnownVariance(1, 0, 1)
    calibration = fq.calibrate(case.procedure, 2, 200, prior=prior, progress=False)
    shown = plots.reliability(calibration, 3).lines[0].get_ydata()
    assert shown.tolist() == calibration.reliability(3)["realised_pgs"].tolist()
    for path in plots.continuation_region(case, gap=0.5).lines:
        n, sums = path.get_xydata()[1:].T
        assert (np.abs(sums) >= case.boundary(n)).tolist() == [False] * (n.size - 1) + [True]


@pytest.mark.parametrize("name", plots.__all__)
def test_the_wrong_object_is_named(name):
    with pytest.raises(TypeError, match="this plot takes"):
        getattr(plots, name)(3)


@pytest.mark.slow
def test_the_command_line_draws_to_a_file(tmp_path, capsys):
    (table := tmp_path / "t.csv").write_text("$a$,b\n1.5,2.5\n2.5,4.5\n2,3\n")
    commands = {
        f"analyze {table} --delta 1": "$a$",
        "select inventory --no-progress": "(20, 80) (selected)",
        "compare ocba --k 2 --runs 20 --no-progress": "ocba",
    }
    for command, label in commands.items():
        with plt.rc_context({"svg.fonttype": "none"}):
            assert main([*command.split(), "--plot", str(tmp_path / "plot.svg")]) == 0
        assert f">{label}<" in (tmp_path / "plot.svg").read_text(encoding="utf-8")
    with pytest.raises(SystemExit, match="2"):
        main(["select", "inventory", "--plot", "plot.docx"])
    assert ".png" in capsys.readouterr().err


@pytest.mark.parametrize("k", [3, pytest.param(3000, marks=pytest.mark.slow)])
def test_everything_prints_briefly(k):
    post = brs.IndependentPosterior(np.linspace(0, 1, k), 0.1, 9)
    study = brs.Study(range(k), brs.Bayesian(100, n0=2))
    study.tell(np.arange(k) + np.array([[0], [1e-9]]))
    for item in post, study, study.result():
        lines = repr(item).splitlines()
        assert len(lines) <= 17
        assert max(map(len, lines)) <= 100
        assert item._repr_html_().count("<tr") == 1 + min(k, 10)
        assert ("... and 2,990 more" in lines) == (k == 3000)
