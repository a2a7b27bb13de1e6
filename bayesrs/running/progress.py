"""Progress bars, for a terminal and for Jupyter."""

import sys
import time
import warnings
from collections.abc import Callable
from typing import Any, Self

from bayesrs.numerics.compilation import on_compiling

# Short runs show nothing.
DELAY = 1.0
_REFRESH = 0.25


class Progress:
    """A bar that appears once the work has taken a second, or has to wait for the compiler.

    Attributes:
        total: The count to reach, if it is known.
        status: Makes the text beside the bar. It is called only when the bar is redrawn, and
            at most for a tenth of the time, so it may be costly.
    """

    def __init__(self, show: bool, unit: str, total: int | None = None) -> None:
        # In a log every redrawing would stay. A notebook's stream is no terminal, but can redraw.
        is_watched = "ipykernel" in sys.modules or getattr(sys.stderr, "isatty", bool)()
        show = show and is_watched
        self.total, self._unit, self._show = total, unit, show
        self.status: Callable[[], str] = str
        self._due = time.monotonic() + DELAY if show else float("inf")
        self._done, self._timed = 0, False
        self._bar: Any = None

    def __enter__(self) -> Self:
        self._outer = on_compiling.set((lambda: self._draw("compiling")) if self._show else tuple)
        return self

    def reach(self, done: int) -> None:
        self.add(done - self._done)

    def add(self, count: int = 1) -> None:
        self._done += count
        if (started := time.monotonic()) >= self._due:
            self._draw(self.status())
            # The first status may have been compiled, so its time is no guide to the next.
            now = time.monotonic()
            self._due = now + max(_REFRESH, 10 * (now - started) * self._timed)
            self._timed = True

    def _draw(self, status: str) -> None:
        if self._bar is None:
            with warnings.catch_warnings():
                # Without ipywidgets tqdm complains, then draws a text bar that works well.
                warnings.simplefilter("ignore")
                from tqdm.auto import tqdm
            self._bar = tqdm(
                total=self.total, initial=self._done, unit=f" {self._unit}", postfix=status
            )
        else:
            self._bar.n, self._bar.total = self._done, self.total
            self._bar.set_postfix_str(status)

    def __exit__(self, error: type[BaseException] | None, *details: object) -> None:
        on_compiling.reset(self._outer)
        if self._bar is not None:
            if error is None:
                self._draw(self.status())
            self._bar.close()
