"""Names beside the points of a plot, placed so that none covers a point or another name."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.path import Path
from matplotlib.text import Annotation, Text
from matplotlib.transforms import Bbox

from bayesrs._display import labels
from bayesrs.numerics.arrays import Floats
from bayesrs.plots import style

# Distances are in typographic points. The clearance allows for the ring around a control.
_CLEARANCE = 6.5
_NEAR, _FAR = 7, (18, 32, 50, 80)
_DIRECTIONS = (1, 0), (-1, 0), (1, 1), (-1, -1), (1, -1), (-1, 1), (0, 1), (0, -1)


class PointNames(Artist):
    """It places the names each time the figure is drawn, since only then is its layout known.

    A name for which there is no room is left out.

    Args:
        points: A row for each point, by name, with its place across and up.
        chosen: The rows to name first. Such a name may stand far off, with a line to its point.
        more: Further rows, which are named only where there is room close by.
    """

    # It is drawn before the names that it moves.
    zorder = 0

    def __init__(
        self, ax: Axes, points: pd.DataFrame, chosen: Sequence[int], more: Iterable[int]
    ) -> None:
        super().__init__()
        self.set_in_layout(False)
        self._ax, self._points = ax, points.to_numpy(float)
        self._distances_by_name: dict[Annotation, Sequence[int]] = {}
        rows = list(dict.fromkeys([*chosen, *more]))
        for row, text in zip(rows, labels(points.index[rows]), strict=True):
            name = ax.annotate(
                style.escaped(text),
                tuple(self._points[row]),
                (0, 0),
                textcoords="offset points",
                arrowprops={"arrowstyle": "-", "color": style.GREY, "lw": 0.5, "shrinkB": 4},
                bbox={"visible": False, "pad": 0},
                size="x-small",
                ha="center",
                va="center",
                in_layout=False,
            )
            self._distances_by_name[name] = (_NEAR, *_FAR) if row in chosen else (_NEAR,)

    def draw(self, renderer: RendererBase) -> None:
        unit = np.asarray(renderer.points_to_pixels(1.0)).item()
        points, lines = self._ax.transData.transform(self._points), self._lines()
        taken: list[Bbox] = []
        for name, distances in self._distances_by_name.items():
            name.set_visible(True)
            point = self._ax.transData.transform(name.xy)
            size = np.array(Text.get_window_extent(name, renderer).size)
            for distance in distances:
                boxes = _boxes_around(point, size, distance * unit)
                free = [box for box in boxes if self._is_free(box, points, taken, unit)]
                if distance == _NEAR:
                    # With no line to its point, a name is read as that of the nearest.
                    free = [box for box in free if _is_nearest(point, box, points)]
                if free:
                    break
            if not (free and self._ax.bbox.contains(*point)):
                name.set_visible(False)
                continue
            box = min(free, key=lambda box: _crossings(box, lines))
            taken.append(box.padded(unit))
            centre = box.get_points().mean(axis=0)
            name.set_position(tuple((centre - point) / unit))
            if name.arrow_patch:
                name.arrow_patch.set_visible(distance != _NEAR)

    def _lines(self) -> list[Path]:
        """The bars, limits and fronts, in pixels, which a name avoids if it can."""
        drawn = [line for line in self._ax.lines if line.get_linestyle() != "None"]
        paths = [line.get_path().transformed(line.get_transform()) for line in drawn]
        for bars in self._ax.collections:
            paths += [path.transformed(bars.get_transform()) for path in bars.get_paths()]
        return paths

    def _is_free(self, box: Bbox, points: Floats, taken: list[Bbox], unit: float) -> bool:
        frame = self._ax.bbox
        is_inside = frame.contains(*box.min) and frame.contains(*box.max)
        covers_point = box.padded(_CLEARANCE * unit).count_contains(points)
        return is_inside and not covers_point and not box.count_overlaps(taken)


def _boxes_around(point: Floats, size: Floats, distance: float) -> Iterator[Bbox]:
    for direction in _DIRECTIONS:
        centre = point + np.multiply(direction, distance + size / 2)
        yield Bbox([centre - size / 2, centre + size / 2])


def _is_nearest(point: Floats, box: Bbox, points: Floats) -> bool:
    both = np.vstack([point, points])
    own, *others = np.linalg.norm(both - both.clip(*box.get_points()), axis=1)
    return not np.less(others, own - 0.01).any()


def _crossings(box: Bbox, lines: list[Path]) -> int:
    return sum(line.intersects_bbox(box, filled=False) for line in lines)
