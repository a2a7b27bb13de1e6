"""Every observation of a run, in the order of arrival."""

from array import array
from collections.abc import Iterator

import numpy as np
import pandas as pd

from bayesrs.models.moments import Moments
from bayesrs.numerics.runtime import Floats, Integers


class Ledger:
    """Observations with the user's sign, and the batches in which the procedure saw them."""

    def __init__(self, k: int) -> None:
        self.k = k
        self.counts = [0] * k
        self._alternative, self._replication, self._value = array("q"), array("q"), array("d")
        self._batch_ends = array("q", [0])

    def __len__(self) -> int:
        return len(self._value)

    def record(self, alternative: int, replication: int, value: float) -> None:
        self._alternative.append(alternative)
        self._replication.append(replication)
        self._value.append(value)
        self.counts[alternative] += 1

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

    def frame(self, names: pd.Index) -> pd.DataFrame:
        alternatives, values = self._between(0, len(self))
        replications = np.array(self._replication, np.int64)
        return pd.DataFrame(
            {"alternative": names[alternatives], "replication": replications, "value": values}
        )
