"""Progress bars, for a terminal and for Jupyter."""

import time
import warnings
from collections.abc import Callable
from typing import Any, Self

# Short runs show nothing.
DELAY = 1.0
_REFRESH = 0.25


class Progress:
    """A bar that appears once the work has taken a second.

    Args:
        status: Makes the text beside the bar. It is called only when the bar is redrawn, and
            at most for a tenth of the time, so it may be costly.
    """

    def __init__(
        self, show: bool, total: int | None, unit: str, status: Callable[[], str] = str
    ) -> None:
        self._total, self._unit, self._status = total, unit, status
        self._due = time.monotonic() + DELAY if show else float("inf")
        self._done = 0
        self._bar: Any = None

    def __enter__(self) -> Self:
        return self

    def add(self, count: int = 1) -> None:
        self._done += count
        if time.monotonic() >= self._due:
            self._draw()

    def _draw(self) -> None:
        started = time.monotonic()
        status = self._status()
        if self._bar is None:
            with warnings.catch_warnings():
                # Without ipywidgets tqdm complains, then draws a text bar that works well.
                warnings.simplefilter("ignore")
                from tqdm.auto import tqdm
            self._bar = tqdm(
                total=self._total, initial=self._done, unit=f" {self._unit}", postfix=status
            )
            started = time.monotonic()  # The first status may have been compiled.
        else:
            self._bar.n = self._done
            self._bar.set_postfix_str(status)
        now = time.monotonic()
        self._due = now + max(_REFRESH, 10 * (now - started))

    def __exit__(self, error: type[BaseException] | None, *details: object) -> None:
        if self._bar is not None:
            if error is None:
                self._draw()
            self._bar.close()
