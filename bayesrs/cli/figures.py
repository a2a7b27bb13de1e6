"""`--format`, `--plot FILE` and `--report FILE`."""

import argparse
import contextlib
import dataclasses
import functools
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from bayesrs import _checks
from bayesrs.cli.output import reworded
from bayesrs.report import page
from bayesrs.report.case import Case


def _target(suffixes: tuple[str, ...], text: str) -> Path:
    """Checked before the run, which may be long."""
    path = Path(text)
    if path.suffix.lower() not in suffixes:
        raise argparse.ArgumentTypeError(f"{text!r} must end in one of {', '.join(suffixes)}")
    if not path.parent.is_dir():
        raise argparse.ArgumentTypeError(f"there is no folder {str(path.parent)!r}")
    return path


def add_output_options(parser: argparse.ArgumentParser, plotted: str, report: bool = True) -> None:
    def add_file(flag: str, suffixes: tuple[str, ...], described: str) -> None:
        target = functools.partial(_target, suffixes)
        parser.add_argument(flag, metavar="FILE", type=target, help=described)

    formats = ("table", "json", "csv")
    parser.add_argument("--format", choices=formats, default="table", help="(default: table)")
    add_file("--plot", (".png", ".svg", ".pdf"), f"draw {plotted} to a .png, .svg or .pdf file")
    if report:
        add_file("--report", page.SUFFIXES, "write the decision and its grounds to one .html page")


def write_report(case: Case, options: argparse.Namespace) -> None:
    recipe = {"Command": _checks.typed(["bayesrs", *options.typed])} | case.recipe
    page.write(
        dataclasses.replace(case, doubts=list(map(reworded, case.doubts)), recipe=recipe),
        options.report,
    )


@contextlib.contextmanager
def figure(path: Path, panels: int = 1) -> Iterator[Any]:
    """Axes one above another, saved on leaving. No window system is involved."""
    from matplotlib.figure import Figure

    made = Figure((7, 1 + 3 * panels), layout="constrained")
    yield made.subplots(panels)
    made.savefig(path, dpi=150)
