"""The exports of pandas' summaries, and of a study's own data.

Each function returns the table ready to read if it is that export, and otherwise None. It may
change the table that it is given.
"""

from bayesrs.tables import vocabulary
from bayesrs.tables.exports.long_table import first_headed, from_records
from bayesrs.tables.table import Role, Table
from bayesrs.tables.vocabulary import key_of

_MOST_STATISTICS = 20


def pandas_agg(table: Table) -> Table | None:
    """Join the pairs, such as ("cost", "mean"), with which pandas' `agg` heads its columns."""
    columns = table.users_columns
    pairs = [column.header for column in columns if isinstance(column.header, tuple)]
    if len(pairs) < len(columns) or not any(pair[-1:] == ("mean",) for pair in pairs):
        return None
    for column, pair in zip(columns, pairs, strict=True):
        column.header = " ".join(map(str, pair)).strip()
    return table


def pandas_describe(table: Table) -> Table | None:
    """Transpose the summary that pandas' `describe` gives, which has a row for each statistic."""
    if len(table.columns) < 2:
        return None
    labels, *alternatives = table.columns
    statistics = [key_of(label) for label in labels.levels[:_MOST_STATISTICS]]
    if len(statistics) != len(table) or not all(
        map(vocabulary.ANY_STATISTIC.fullmatch, statistics)
    ):
        return None
    if "mean" not in statistics or not {"std", "sd"} & set(statistics):
        return None
    records = [
        {"alternative": column.header}
        | {statistic: column.cell(row) for row, statistic in enumerate(statistics)}
        for column in alternatives
    ]
    roles = {"alternative": Role.FACTOR}
    return from_records(records, "a row for each statistic", roles=roles, replacing=table)


def study_data(table: Table) -> Table | None:
    """Mark the column "alternative" of `Study.data` as names, even if they are unique numbers."""
    ours = ["alternative", "replication", "value"]
    keys = [column.key for column in table.users_columns]
    starts_with_ours = [key for key in keys if key != "scenario"][:3] == ours
    has_only_ours = {"alternative", "value"} <= set(keys) <= set(ours)
    if not (starts_with_ours or has_only_ours):
        return None
    first_headed(table, "alternative").declared = Role.FACTOR
    return table
