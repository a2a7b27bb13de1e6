"""`--plot FILE`."""

import argparse
import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

_SUFFIXES = (".png", ".svg", ".pdf")


def _target(text: str) -> Path:
    """Checked before the run, which may be long."""
    path = Path(text)
    if path.suffix.lower() not in _SUFFIXES:
        raise argparse.ArgumentTypeError(f"{text!r} must end in one of {', '.join(_SUFFIXES)}")
    if not path.parent.is_dir():
        raise argparse.ArgumentTypeError(f"there is no folder {str(path.parent)!r}")
    return path


def add_plot_option(parser: argparse.ArgumentParser, what: str) -> None:
    described = f"draw {what} to a .png, .svg or .pdf file"
    parser.add_argument("--plot", metavar="FILE", type=_target, help=described)


@contextlib.contextmanager
def figure(path: Path, panels: int = 1) -> Iterator[Any]:
    """Axes one above another, saved on leaving. No window system is involved."""
    from matplotlib.figure import Figure

    made = Figure((7, 1 + 3 * panels), layout="constrained")
    yield made.subplots(panels)
    made.savefig(path, dpi=150)
