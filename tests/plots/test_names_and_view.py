"""A plot of two responses shows the designs that matter, and its names hide none of them."""

import itertools
import re

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from matplotlib.text import Text

import bayesrs as brs
from bayesrs.plots.point_names import PointNames


def test_no_name_covers_a_point_or_a_name_whatever_the_figures_size():
    places = np.random.default_rng(0).random((40, 2))
    points = pd.DataFrame(places, [f"staff={number}, beds=10" for number in range(40)])
    figure = Figure(layout="constrained")
    ax = figure.subplots()
    ax.plot(*places.T, "o")
    ax.add_artist(PointNames(ax, points, [0, 1], range(2, 12)))
    for size in (9, 5), (4, 3):
        figure.set_size_inches(size)
        figure.draw_without_rendering()
        boxes = [Text.get_window_extent(name) for name in ax.texts if name.get_visible()]
        assert all(name.get_visible() for name in ax.texts[:2])
        assert not any(
            box.padded(5).count_contains(ax.transData.transform(places)) for box in boxes
        )
        assert not any(one.overlaps(other) for one, other in itertools.combinations(boxes, 2))


def test_a_name_without_a_line_is_nearest_to_its_own_point():
    points = pd.DataFrame({"x": 0.0, "y": [1.0, 0.95, 0.9]}, ["top", "middle", "bottom"])
    ax = Figure((4, 3)).subplots()
    ax.set(xlim=(-0.01, 1), ylim=(0, 1.01))
    ax.add_artist(PointNames(ax, points, [], range(3)))
    ax.figure.draw_without_rendering()
    heights = ax.transData.transform(points)[:, 1]
    shown = [name for name in ax.texts if name.get_visible()]
    assert shown
    for name in shown:
        middle = np.mean(Text.get_window_extent(name).intervaly)
        assert points.index[abs(heights - middle).argmin()] == name.get_text()


@pytest.mark.slow
def test_a_pareto_plot_leaves_out_the_hopeless_and_has_the_page_to_itself(tmp_path):
    rng = np.random.default_rng(0)
    means = {"cheap": (10, 20), "quick": (20, 10), "near": (22, 22), "hopeless": (900, 900)}
    data = {
        name: {"cost": rng.normal(cost, 1, 20), "wait": rng.normal(wait, 1, 20)}
        for name, (cost, wait) in means.items()
    }
    post = brs.fit(data, objective={"cost": "min", "wait": "min"})
    ax = brs.plots.pareto(post, ax=Figure().subplots())
    for low, high in ax.get_xlim(), ax.get_ylim():
        assert 5 < low < 10
        assert 22 < high < 30
    assert "1 more out of view" in ax.get_legend_handles_labels()[1]
    page = post.report(tmp_path / "page.html", {"cost": 1, "wait": 1}).read_text("utf-8")
    assert len(re.findall("<source .*min-width.* srcset=", page)) == page.count("<img ") == 1
