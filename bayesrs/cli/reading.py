"""The options that say how to read a table."""

import argparse

from bayesrs.tables.options import LAYOUTS

_KEYWORDS_OF_READ = (
    "by",
    "replication",
    "layout",
    "sheet",
    "header_row",
    "delimiter",
    "decimal",
    "encoding",
    "step",
    "n",
    "skip_missing",
)


def add_reading_options(parser: argparse.ArgumentParser, what: str) -> None:
    """Add a group of options for reading `what`, such as "the sheet"."""
    group = parser.add_argument_group(f"reading {what} (needed only where it is ambiguous)")
    add = group.add_argument
    add(
        "--by", metavar="COL", nargs="+", action="extend", help="columns that name the alternatives"
    )
    add("--value", metavar="COL", help="the output's column")
    add("--replication", metavar="COL", help="the column that numbers the replications")
    add(
        "--layout",
        choices=LAYOUTS,
        help="a column per alternative, a row per replication, a row per alternative, or means",
    )
    add("--step", metavar="COL", help="the column of time steps; only a run's last counts")
    add("--n", type=int, help="each alternative's replications, for a summary that does not say")
    add("--skip-missing", action="store_true", help="leave out failed cells; that can bias")
    add("--sheet", help="a workbook's sheet, by name or number")
    add("--header-row", metavar="N", type=int, help="the row that names the columns; 0 for none")
    add("--delimiter", metavar="CHAR", help="what separates cells: one character, or 'tab'")
    add("--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark: . or ,")
    add("--encoding", help="the text encoding, such as cp1251")


def reading_options(options: argparse.Namespace, *, with_value: bool) -> dict[str, object]:
    """Return the reading options that were given, as keyword arguments of `read`."""
    keywords = list(_KEYWORDS_OF_READ)
    if with_value:
        keywords.append("value")
    arguments = {}
    for keyword in keywords:
        value = vars(options)[keyword]
        # Zero counts as given, as in --header-row 0.
        if value is not None and value is not False:
            arguments[keyword] = value
    return arguments
