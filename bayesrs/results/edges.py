"""Whether a selection from a grid lies where the grid ends, so that better may lie beyond."""

import pandas as pd

from bayesrs.data.caveats import Caveat

# With two levels, every design is at an end.
_FEWEST_LEVELS = 3


def edge_caveats(levels: pd.DataFrame, chosen: list[int]) -> list[Caveat]:
    """Return a note that names each numeric factor whose lowest or highest level is selected."""
    edges = []
    for factor, column in levels.items():
        categories = column.cat.categories
        are_numbers = pd.to_numeric(categories, errors="coerce").notna().all()
        if not are_numbers or categories.size < _FEWEST_LEVELS:
            continue
        name = f"factor {factor}" if type(factor) is int else factor
        selected_levels = set(column.iloc[chosen])
        for end, level in ("lowest", categories[0]), ("highest", categories[-1]):
            if level in selected_levels:
                edges.append(f"the {end} level of {name} ({level})")
    if not edges:
        return []
    clause = f"the selection has {' and '.join(edges)}, so a better design may lie beyond the list"
    return [Caveat(category=None, message="", clause=clause)]
