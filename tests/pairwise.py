"""A few cells of a table that between them have every pair of choices that any cell has."""

import itertools


def pairs_of(choices):
    return set(itertools.combinations(enumerate(choices), 2))


def covering(cells, choices_of=tuple, first=()):
    """After the cells `first`, it always takes the one that adds the most pairs."""
    pairs = {cell: pairs_of(choices_of(cell)) for cell in cells}
    taken = list(first)
    missing = set().union(*pairs.values())
    missing = missing.difference(*(pairs[cell] for cell in taken))
    while missing:
        best = max(cells, key=lambda cell: len(pairs[cell] & missing))
        taken.append(best)
        missing -= pairs[best]
    return taken


def assert_covers(taken, cells):
    """Each argument is a list of rows of choices. This is written without `pairs_of`."""
    for i, j in itertools.combinations(range(len(cells[0])), 2):
        assert {(row[i], row[j]) for row in taken} == {(row[i], row[j]) for row in cells}
