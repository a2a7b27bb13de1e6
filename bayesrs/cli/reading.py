"""The options that say how to read a table."""

import argparse
from typing import Any

from bayesrs.tables.options import LAYOUTS

_NAMES = "by replication layout sheet header_row delimiter decimal encoding step n skip_missing"


def add_reading_options(parser: argparse.ArgumentParser, what: str) -> None:
    add = parser.add_argument_group(
        f"reading {what} (needed only where it is ambiguous)"
    ).add_argument
    add(
        "--by", metavar="COL", nargs="+", action="extend", help="columns that name the alternatives"
    )
    add("--value", metavar="COL", help="the output's column")
    add("--replication", metavar="COL", help="the column that numbers the replications")
    layouts = "a column per alternative, a row per replication, a row per alternative, or means"
    add("--layout", choices=LAYOUTS, help=layouts)
    add("--step", metavar="COL", help="the column of time steps; only a run's last counts")
    add("--n", type=int, help="each alternative's replications, for a summary that does not say")
    add("--skip-missing", action="store_true", help="leave out failed cells; that can bias")
    add("--sheet", help="a workbook's sheet, by name or number")
    add("--header-row", metavar="N", type=int, help="the row that names the columns; 0 for none")
    add("--delimiter", metavar="CHAR", help="what separates cells: one character, or 'tab'")
    add("--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark: . or ,")
    add("--encoding", help="the text encoding, such as cp1251")


def reading_options(options: argparse.Namespace, *more: str) -> dict[str, Any]:
    """Those that were given, as `read` takes them."""
    given = {name: getattr(options, name) for name in (*_NAMES.split(), *more)}
    return {name: own for name, own in given.items() if own is not None and own is not False}
