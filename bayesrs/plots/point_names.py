"""Names beside the points of a plot, placed so that none covers a point or another name."""

import dataclasses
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
_NEAR = 7
_FAR = (18, 32, 50, 80)
_DIRECTIONS = (1, 0), (-1, 0), (1, 1), (-1, -1), (1, -1), (-1, 1), (0, 1), (0, -1)


class PointNames(Artist):
    """This artist places the names at each drawing, since only then is the layout known.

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
        self._ax = ax
        self._points = points.to_numpy(float)
        self._distances_by_name: dict[Annotation, Sequence[int]] = {}
        rows = list(dict.fromkeys([*chosen, *more]))
        for row, text in zip(rows, labels(points.index[rows]), strict=True):
            name = ax.annotate(
                style.escaped(text),
                xy=tuple(self._points[row]),
                xytext=(0, 0),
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
        to_pixels = self._ax.transData.transform
        room = _Room(
            frame=self._ax.bbox, points=to_pixels(self._points), lines=self._lines(), unit=unit
        )
        for name, distances in self._distances_by_name.items():
            # A hidden text has no size.
            name.set_visible(True)
            size = np.array(Text.get_window_extent(name, renderer).size)
            point = to_pixels(name.xy)
            place = room.take_place(point, size, distances)
            if place is None:
                name.set_visible(False)
                continue
            box, distance = place
            centre = box.get_points().mean(axis=0)
            name.set_position(tuple((centre - point) / unit))
            if name.arrow_patch:
                name.arrow_patch.set_visible(distance != _NEAR)

    def _lines(self) -> list[Path]:
        """Return the bars, limits and fronts, in pixels."""
        drawn = [line for line in self._ax.lines if line.get_linestyle() != "None"]
        paths = [line.get_path().transformed(line.get_transform()) for line in drawn]
        for bars in self._ax.collections:
            paths += [path.transformed(bars.get_transform()) for path in bars.get_paths()]
        return paths


@dataclasses.dataclass
class _Room:
    """The room that is left for names in one drawing of the axes, in pixels.

    Attributes:
        frame: The axes, which a name must not leave.
        points: The points, which it must not cover.
        lines: The lines, which it avoids if it can.
        unit: The pixels in a typographic point.
        taken: The boxes of the names that have been placed.
    """

    frame: Bbox
    points: Floats
    lines: list[Path]
    unit: float
    taken: list[Bbox] = dataclasses.field(default_factory=list)

    def take_place(
        self, point: Floats, size: Floats, distances: Sequence[int]
    ) -> tuple[Bbox, int] | None:
        """Reserve a box at the first distance that has room, and return it with that distance."""
        if not self._is_in_frame(point):
            return None
        for distance in distances:
            boxes = _boxes_around(point, size, distance * self.unit)
            free = [box for box in boxes if self._is_free(box)]
            if distance == _NEAR:
                # With no line to its point, a name is read as that of the nearest.
                free = [box for box in free if self._is_nearest(point, box)]
            if free:
                box = min(free, key=self._crossings)
                self.taken.append(box.padded(self.unit))
                return box, distance
        return None

    def _is_in_frame(self, point: Iterable[float]) -> bool:
        x, y = point
        return self.frame.contains(x, y)

    def _is_free(self, box: Bbox) -> bool:
        is_inside = self._is_in_frame(box.min) and self._is_in_frame(box.max)
        covers_point = box.padded(_CLEARANCE * self.unit).count_contains(self.points)
        return is_inside and not covers_point and not box.count_overlaps(self.taken)

    def _is_nearest(self, point: Floats, box: Bbox) -> bool:
        """Return whether no other point is nearer to the box than this one."""
        is_nearer = _distances_to(box, self.points) < _distances_to(box, point) - 0.01
        return not is_nearer.any()

    def _crossings(self, box: Bbox) -> int:
        return sum(line.intersects_bbox(box, filled=False) for line in self.lines)


def _boxes_around(point: Floats, size: Floats, distance: float) -> Iterator[Bbox]:
    for direction in _DIRECTIONS:
        centre = point + np.multiply(direction, distance + size / 2)
        yield Bbox([centre - size / 2, centre + size / 2])


def _distances_to(box: Bbox, points: Floats) -> Floats:
    nearest_in_box = points.clip(box.min, box.max)
    return np.linalg.norm(points - nearest_in_box, axis=-1)
