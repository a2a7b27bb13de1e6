"""What a run's procedure has seen, in the order that it saw it, kept in compact arrays."""

import itertools
from array import array
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayesrs import _checks
from bayesrs.data.alternatives import Position
from bayesrs.data.moments import Moments
from bayesrs.data.problem import SelectionProblem
from bayesrs.data.replications import Replications
from bayesrs.numerics.arrays import Floats, Integers
from bayesrs.storage.files import Output, Pair, round_of


class Ledger:
    """Observations with the user's sign, batch by batch."""

    def __init__(self, k: int) -> None:
        self.k = k
        self._alternative, self._replication, self._value = array("q"), array("q"), array("d")
        self._others = array("d")
        """The further responses of each observation, one after another."""
        self.batch_ends = array("q", [0])

    def __len__(self) -> int:
        return len(self._value)

    def record(
        self, pairs: list[Pair], values: list[Any], sizes: Iterable[int] | None = None
    ) -> None:
        """Add one batch, or several of these `sizes`."""
        for index, replication in pairs:
            self._alternative.append(index)
            self._replication.append(replication)
        if values and isinstance(values[0], tuple):
            self._others.extend(value for output in values for value in output[1:])
            values = [output[0] for output in values]
        self._value.extend(values)
        for size in [len(pairs)] if sizes is None else sizes:
            self.batch_ends.append(self.batch_ends[-1] + size)

    def holds(self, pair: Pair) -> bool:
        owners, numbers = np.array(self._alternative), np.array(self._replication)
        return bool(((owners == pair[0]) & (numbers == pair[1])).any())

    def batches(self) -> Iterator[dict[Pair, Output]]:
        return map(self.items, self.batch_ends, self.batch_ends[1:])

    def items(self, start: int = 0, end: int | None = None) -> dict[Pair, Output]:
        part = slice(start, end)
        pairs = zip(self._alternative[part], self._replication[part], strict=False)
        outputs: Any = self._value[part]
        if self._others:
            outputs = map(tuple, self.rows(start, end).tolist())
        return dict(zip(pairs, outputs, strict=False))

    def rows(self, start: int = 0, end: int | None = None) -> Floats:
        """With a column for each response."""
        width, values = len(self._others) // max(len(self), 1), self._value[start:end]
        others = self._others[start * width : (start + len(values)) * width]
        return np.column_stack([values, np.reshape(others, (len(values), width))])

    def first(self, count: int | None = None) -> tuple[Integers, Floats]:
        """The alternatives and the values of the first `count` observations, or all."""
        return np.array(self._alternative[:count], np.int64), np.array(self._value[:count])

    def moments(self, count: int | None = None) -> Moments:
        """Of the first `count` observations, or all."""
        return Moments.of_values(*self.first(count), self.k)

    def replications(
        self,
        names: pd.Index,
        responses: Sequence[str],
        count: int | None = None,
        in_rounds: bool = False,
    ) -> Replications:
        """The first `count` observations, or all, by alternative; `in_rounds`, labelled so."""
        owners = self.first(count)[0]
        order = np.argsort(owners, kind="stable")
        ends = np.bincount(owners, minlength=self.k).cumsum()

        def parted(column: Any) -> list[Any]:
            ordered = np.asarray(column)[order]
            return [ordered[start:end] for start, end in itertools.pairwise([0, *ends.tolist()])]

        rows = self.rows(0, count) if owners.size else np.zeros((0, max(len(responses), 1)))
        numbers: Any = np.array(self._replication[: owners.size], np.int64)
        each, labels = (
            list(map(parted, rows.T)),
            parted(round_of(numbers) if in_rounds else numbers),
        )
        named = dict(zip(responses, each, strict=False)) or None
        return Replications(names, each[0], labels, responses=named, is_whole=True)


def data_frame(
    problem: SelectionProblem, results: Mapping[Pair, Output], responses: list[str]
) -> pd.DataFrame:
    index, replication = np.array(list(results), np.int64).reshape(-1, 2).T
    values = np.array(list(results.values()), float).reshape(-1, max(len(responses), 1)).T
    names, (index, place) = problem.designs, np.divmod(index, problem.k // len(problem.designs))
    columns = {"alternative": index if isinstance(names[0], Position) else names[index]}
    if problem.scenarios is not None:
        columns["scenario"] = _checks.labels(own := problem.scenarios.names, len(own))[place]
    columns |= {"replication": replication, "value": values[0]}
    return pd.DataFrame(columns | dict(zip(responses, values, strict=False)))
