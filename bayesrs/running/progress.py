"""Progress bars, for a terminal and for Jupyter."""

import math
import sys
import time
import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING, Self

from bayesrs.numerics.compilation import on_compiling

if TYPE_CHECKING:
    from tqdm import tqdm

DELAY = 1.0
"""Work that takes fewer seconds than this shows no bar."""
_SECONDS_BETWEEN_DRAWINGS = 0.25
_MOST_SHARE_FOR_DRAWING = 0.1


def _can_redraw() -> bool:
    """Return whether the standard error can redraw a line. In a log, every drawing would stay."""
    # A notebook's stream is no terminal, but can redraw.
    if "ipykernel" in sys.modules:
        return True
    return hasattr(sys.stderr, "isatty") and sys.stderr.isatty()


def _no_status() -> str:
    return ""


class Progress:
    """A Progress bar appears once the work has taken a second, or has to wait for the compiler.

    Attributes:
        total: The count to reach, if it is known.
        status: A function that returns the text beside the bar. It is called only when the bar is
            redrawn, and at most for a tenth of the time, so it may be costly.
    """

    def __init__(self, show: bool, unit: str, total: int | None = None) -> None:
        self.total = total
        self.status: Callable[[], str] = _no_status
        self._unit = unit
        self._is_shown = show and _can_redraw()
        self._done = 0
        self._bar: tqdm | None = None
        self._has_drawn_status = False
        self._next_drawing = time.monotonic() + DELAY if self._is_shown else math.inf

    def __enter__(self) -> Self:
        self._on_compiling_token = on_compiling.set(self._show_compiling)
        return self

    def _show_compiling(self) -> None:
        if self._is_shown:
            self._draw("compiling")

    def reach(self, done: int) -> None:
        """Set how much of the work is done."""
        self.add(done - self._done)

    def add(self, count: int = 1) -> None:
        """Count so much more of the work as done."""
        self._done += count
        if time.monotonic() >= self._next_drawing:
            self._draw_status()

    def _draw_status(self) -> None:
        started = time.monotonic()
        self._draw(self.status())
        ended = time.monotonic()

        pause = _SECONDS_BETWEEN_DRAWINGS
        # The first status may have been compiled, so its time is no guide to the next.
        if self._has_drawn_status:
            pause = max(pause, (ended - started) / _MOST_SHARE_FOR_DRAWING)
        self._has_drawn_status = True
        self._next_drawing = ended + pause

    def _draw(self, status: str) -> None:
        if self._bar is None:
            self._bar = self._new_bar(status)
        else:
            self._bar.n = self._done
            self._bar.total = self.total
            self._bar.set_postfix_str(status)

    def _new_bar(self, status: str) -> "tqdm":
        with warnings.catch_warnings():
            # Without ipywidgets tqdm complains, then draws a text bar that works well.
            warnings.simplefilter("ignore")
            from tqdm.auto import tqdm
        return tqdm(total=self.total, initial=self._done, unit=f" {self._unit}", postfix=status)

    def __exit__(self, error_type: type[BaseException] | None, *details: object) -> None:
        on_compiling.reset(self._on_compiling_token)
        if self._bar is None:
            return
        if error_type is None:
            self._draw(self.status())
        self._bar.close()
