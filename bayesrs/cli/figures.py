"""`--format`, `--plot FILE` and `--report FILE`."""

from __future__ import annotations

import argparse
import contextlib
import dataclasses
import functools
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from bayesrs import _checks
from bayesrs.cli.output import reworded
from bayesrs.report import page
from bayesrs.report.case import Case

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PLOT_SUFFIXES = (".png", ".svg", ".pdf")


def add_output_options(parser: argparse.ArgumentParser, plotted: str, report: bool = True) -> None:
    """Add --format, a --plot that draws what is `plotted`, and unless told otherwise --report."""
    add = parser.add_argument
    add("--format", choices=("table", "json", "csv"), default="table", help="(default: table)")
    add(
        "--plot",
        metavar="FILE",
        type=functools.partial(_path_to_write, suffixes=_PLOT_SUFFIXES),
        help=f"draw {plotted} to a .png, .svg or .pdf file",
    )
    if report:
        add(
            "--report",
            metavar="FILE",
            type=functools.partial(_path_to_write, suffixes=page.SUFFIXES),
            help="write the decision and its grounds to one .html page",
        )


def _path_to_write(text: str, suffixes: tuple[str, ...]) -> Path:
    """Check a file's path before the run, which may be long."""
    path = Path(text)
    if path.suffix.lower() not in suffixes:
        raise argparse.ArgumentTypeError(f"{text!r} must end in one of {', '.join(suffixes)}")
    if not path.parent.is_dir():
        raise argparse.ArgumentTypeError(f"there is no folder {str(path.parent)!r}")
    return path


def write_report(case: Case, options: argparse.Namespace) -> None:
    """Write the report, with the command in its recipe and its doubts in the command's terms."""
    command = _checks.typed(["bayesrs", *options.typed])
    recipe = {"Command": command, **case.recipe}
    doubts = [reworded(doubt) for doubt in case.doubts]
    page.write(dataclasses.replace(case, doubts=doubts, recipe=recipe), options.report)


@contextlib.contextmanager
def figure(path: Path, panels: int) -> Iterator[list[Axes]]:
    """Yield axes one above another, and save them on leaving. No window system is involved."""
    from matplotlib.figure import Figure

    drawing = Figure(figsize=(7, 1 + 3 * panels), layout="constrained")
    drawing.subplots(panels)
    yield drawing.axes
    drawing.savefig(path, dpi=150)
