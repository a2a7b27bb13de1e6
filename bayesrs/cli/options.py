"""Adding a command, and the options of a run that several commands share."""

import argparse
from collections.abc import Callable
from typing import Protocol

from bayesrs.cli.procedures import argument
from bayesrs.models.surface.prior import GaussianProcess


class Commands(Protocol):
    """What `ArgumentParser.add_subparsers` returns."""

    def add_parser(
        self, name: str, *, help: str, description: str, epilog: str
    ) -> argparse.ArgumentParser: ...


def add_command(
    commands: Commands,
    name: str,
    run: Callable[[argparse.Namespace], None],
    *,
    summary: str,
    example: str,
) -> argparse.ArgumentParser:
    """Add a command that calls `run` with its options, and return its parser."""
    parser = commands.add_parser(
        name,
        help=summary,
        description=f"{summary.capitalize()}.",
        epilog=f"example: bayesrs {name} {example}",
    )
    parser.set_defaults(run=run)
    return parser


def add_run_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--confidence", type=float, default=0.95, help="PGS to reach (default: 0.95)")
    add("--n0", type=int, help="first replications of each (default: the procedure's, mostly 10)")
    add(
        "--batch",
        type=batch,
        help="replications between looks, or auto (default: 1; guaranteed: auto)",
    )
    add_bounds_option(parser)
    add(
        "--set",
        metavar="NAME=VALUE",
        type=argument,
        action="append",
        default=[],
        help="another argument of a procedure, as in variance=4 or theta=2; may be repeated",
    )
    add("--budget", type=int, help="most replications in a run; in steady state, length")
    add("--seed", type=int, default=0, help="seed of the random streams (default: 0)")
    add("--crn", action="store_true", help="use common random numbers")


def add_bounds_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--bounds",
        type=float,
        nargs=2,
        metavar=("LOW", "HIGH"),
        help="limits on every output, so that the proof holds for outputs of any law",
    )


def add_prior_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--prior",
        type=_prior,
        metavar="gp",
        help="share information between designs with similar factors, so that most need no run",
    )


# These parse the text of one option. argparse's errors show a function's name, as in "invalid
# batch value", so renaming one changes a message.


def batch(text: str) -> int | str:
    """Parse a whole number, or "auto"."""
    return text if text == "auto" else int(text)


def delta_or_share(text: str) -> float | str | dict[str, float]:
    """Parse a δ: a number, a share such as 2%, or one for each objective as in cost=50,wait=0.2."""
    if "=" in text:
        return {name: float(size) for name, size in pairs_in(text).items()}
    return text if text.strip().endswith("%") else float(text)


def pairs_in(text: str) -> dict[str, str]:
    """Parse a list such as a=1,b=2."""
    pairs = {}
    for part in text.split(","):
        name, _, value = (piece.strip() for piece in part.rpartition("="))
        if not name or not value or name in pairs:
            raise argparse.ArgumentTypeError(f"{text!r} is not of the form a=1,b=2, each name once")
        pairs[name] = value
    return pairs


def _prior(name: str) -> GaussianProcess:
    if name != "gp":
        raise argparse.ArgumentTypeError(f"the only prior is gp, not {name!r}")
    return GaussianProcess()
