"""Rows fall into groups, which an array numbers from 0, as a column's `codes` do."""

import numpy as np
import pandas as pd

from bayesrs.numerics.arrays import Integers
from bayesrs.tables.table import Column


def grouped(*keys: Column | Integers) -> Integers:
    """Number the combinations of the keys in order of appearance, and return each row's."""
    groups, *others = (key.codes if isinstance(key, Column) else key for key in keys)
    for codes in others:
        combined = groups * (codes.max(initial=0) + 1) + codes
        groups = pd.factorize(combined)[0]
    return groups


def one_group(rows: int) -> Integers:
    return np.zeros(rows, np.int64)


def count_groups(groups: Integers) -> int:
    return int(groups.max(initial=-1)) + 1


def first_rows(groups: Integers) -> Integers:
    """Return the first row of each group."""
    return np.unique(groups, return_index=True)[1]


def is_unique(groups: Integers) -> bool:
    """Return whether each row is a group of its own."""
    return count_groups(groups) == len(groups)


def repeats(groups: Integers) -> bool:
    """Return whether there are several groups, and most have several rows, as replicates do."""
    sizes = np.bincount(groups)
    single_rows = int((sizes == 1).sum())
    return 1 < sizes.size <= len(groups) / 2 and 3 * single_rows <= sizes.size


def varies_within(column: Column, groups: Integers) -> bool:
    """Return whether the column varies within some group."""
    some_code = np.zeros(count_groups(groups), np.int64)
    some_code[groups] = column.codes
    return bool((some_code[groups] != column.codes).any())
