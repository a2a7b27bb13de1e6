"""Every observation of a run, in the order of arrival."""

from array import array
from collections.abc import Iterator

import numpy as np
import pandas as pd

from bayesrs.models.moments import Moments
from bayesrs.models.paired_data import Rows
from bayesrs.numerics.runtime import Floats, Integers


class Ledger:
    """Observations with the user's sign, and the batches in which the procedure saw them."""

    def __init__(self, k: int) -> None:
        self.k = k
        self.counts = [0] * k
        self._next, self._rounds = [0] * k, 0
        self._alternative, self._replication, self._value = array("q"), array("q"), array("d")
        self._batch_ends = array("q", [0])

    def __len__(self) -> int:
        return len(self._value)

    def record(self, alternative: int, replication: int, value: float) -> None:
        self._alternative.append(alternative)
        self._replication.append(replication)
        self._value.append(value)
        self.counts[alternative] += 1
        self._next[alternative] = max(self._next[alternative], replication + 1)
        self._rounds = max(self._rounds, replication + 1)

    def close_batch(self) -> tuple[Integers, Floats]:
        """End the current batch, and return its alternatives and values."""
        self._batch_ends.append(len(self))
        return self._between(self._batch_ends[-2], len(self))

    def batches(self) -> Iterator[tuple[Integers, Floats]]:
        return map(self._between, self._batch_ends, self._batch_ends[1:])

    def _between(self, start: int, end: int) -> tuple[Integers, Floats]:
        return np.array(self._alternative[start:end], np.int64), np.array(self._value[start:end])

    def moments(self, count: int | None = None) -> Moments:
        """Of the first `count` observations, or all."""
        return Moments.of_values(*self._between(0, len(self) if count is None else count), self.k)

    def rows(self, names: pd.Index, count: int | None = None) -> Rows:
        """Of the first `count` observations, or all, paired by replication."""
        alternatives, values = self._between(0, len(self) if count is None else count)
        labels, row = np.unique(self._replication[: values.size], return_inverse=True)
        table = np.full((labels.size, self.k), np.nan)
        table[row, alternatives] = values
        return Rows(names, table, pd.Index(labels))

    def next_replications(self, request: Integers, crn: bool) -> list[tuple[int, int]]:
        """The (alternative, replication) pairs of a batch.

        Under common random numbers a replication's number is that of its round, so an
        alternative that sits a round out skips that number.
        """
        pairs = []
        for index in np.flatnonzero(request).tolist():
            first = self._rounds if crn else self._next[index]
            pairs += [(index, number) for number in range(first, first + request[index])]
        return pairs

    def frame(self, names: pd.Index) -> pd.DataFrame:
        alternatives, values = self._between(0, len(self))
        replications = np.array(self._replication, np.int64)
        return pd.DataFrame(
            {"alternative": names[alternatives], "replication": replications, "value": values}
        )
