"""When a run gives up a design that always fails or is unstable. Such a design is `set_aside`."""

import itertools
from typing import TYPE_CHECKING

import numpy as np

from bayesrs.numerics.arrays import Integers
from bayesrs.storage.files import Pair

if TYPE_CHECKING:
    from bayesrs.running.run import Run

LEAST_PATIENCE = 5


def first_tries(run: "Run", index: int) -> list[Pair]:
    """Return the replications that must all fail for an alternative to be given up.

    There are none if it has a result, or if the procedure needs results of every design. The
    failures in earlier data do not count, since the simulator may have been mended.
    """
    if run.patience is None or run.numbering.next_number(index) > 0:
        return []
    pairs = ((index, number) for number in itertools.count())
    new_pairs = (pair for pair in pairs if pair not in run.earlier.failures)
    return list(itertools.islice(new_pairs, run.patience))


def may_be_given_up(run: "Run", index: int) -> bool:
    """Return whether none of an alternative's first tries has given a result so far."""
    tries = first_tries(run, index)
    return bool(tries) and not any(pair in run.journal.waiting for pair in tries)


def always_failing(run: "Run", request: Integers) -> tuple[int, ...]:
    """Return those asked for whose first replications all failed, as many as the run allows."""
    if run.patience is None or not run.failures:
        return ()
    has_results = {index for index, _ in run.journal.in_hand}
    tries = {index: first_tries(run, index) for index in np.flatnonzero(request).tolist()}
    return tuple(
        index
        for index, pairs in tries.items()
        if pairs and index not in has_results and all(pair in run.failures for pair in pairs)
    )


def set_aside_by_pilot(run: "Run", request: Integers) -> tuple[int, ...]:
    """Return those asked for whose pilot, which they have on demand, found no steady state."""
    lengths = run.lengths
    if lengths is None or not lengths.pilots_on_demand:
        return ()
    asked = np.flatnonzero(request).tolist()
    return tuple(index for index in asked if lengths.is_set_aside(run.setting.position_of(index)))
