"""What a run's procedure has seen, in the order that it saw it, kept in compact arrays."""

import itertools
from array import array
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import cast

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
    """A Ledger holds observations with the user's sign, batch by batch.

    Attributes:
        k: The number of alternatives.
        batch_ends: Zero, and then the number of observations at the end of each batch.
    """

    def __init__(self, k: int) -> None:
        self.k = k
        self.batch_ends = array("q", [0])
        self._owners = array("q")
        """The index of each observation's alternative."""
        self._numbers = array("q")
        """The number of each observation's replication."""
        self._objectives = array("d")
        self._other_responses = array("d")
        """The further responses of each observation, one after another."""

    def __len__(self) -> int:
        return len(self._objectives)

    def record(
        self, pairs: list[Pair], outputs: list[Output], sizes: Iterable[int] | None = None
    ) -> None:
        """Add one batch, or several of these `sizes`."""
        for index, number in pairs:
            self._owners.append(index)
            self._numbers.append(number)
        # All the outputs of a run have one form, so only the first is examined.
        if outputs and isinstance(outputs[0], tuple):
            for row in cast("list[tuple[float, ...]]", outputs):
                self._objectives.append(row[0])
                self._other_responses.extend(row[1:])
        else:
            self._objectives.extend(cast("list[float]", outputs))
        if sizes is None:
            sizes = [len(pairs)]
        for size in sizes:
            self.batch_ends.append(self.batch_ends[-1] + size)

    def holds(self, pair: Pair) -> bool:
        """Return whether this replication is among the observations."""
        index, number = pair
        is_match = (np.array(self._owners) == index) & (np.array(self._numbers) == number)
        return bool(is_match.any())

    def batches(self) -> Iterator[dict[Pair, Output]]:
        """Return the results of each batch in turn."""
        return map(self.items, self.batch_ends, self.batch_ends[1:])

    def items(self, start: int = 0, end: int | None = None) -> dict[Pair, Output]:
        """Return the results from `start` up to `end`, in their order."""
        pairs = zip(self._owners[start:end], self._numbers[start:end], strict=False)
        outputs: Iterable[Output] = self._objectives[start:end]
        if self._other_responses:
            outputs = map(tuple, self.rows(start, end).tolist())
        return dict(zip(pairs, outputs, strict=False))

    def rows(self, start: int = 0, end: int | None = None) -> Floats:
        """Return the observations from `start` up to `end`, with a column for each response."""
        objectives = self._objectives[start:end]
        count = len(objectives)
        width = len(self._other_responses) // max(len(self), 1)
        others = self._other_responses[start * width : (start + count) * width]
        return np.column_stack([objectives, np.reshape(others, (count, width))])

    def first(self, count: int | None = None) -> tuple[Integers, Floats]:
        """Return the alternatives and the objectives of the first `count` observations, or all."""
        return np.array(self._owners[:count], np.int64), np.array(self._objectives[:count])

    def moments(self, count: int | None = None) -> Moments:
        """Return the objective's moments over the first `count` observations, or all."""
        owners, values = self.first(count)
        return Moments.of_values(owners, values, self.k)

    def replications(
        self,
        names: pd.Index,
        responses: Sequence[str],
        count: int | None = None,
        in_rounds: bool = False,
    ) -> Replications:
        """Return the first `count` observations, or all, by alternative.

        With `in_rounds`, a replication that replaced a failure is labelled with its round.
        """
        owners, _ = self.first(count)
        order = np.argsort(owners, kind="stable")
        ends = np.bincount(owners, minlength=self.k).cumsum().tolist()

        def by_alternative(column: np.ndarray) -> list[np.ndarray]:
            ordered = column[order]
            # On a large grid most alternatives have no results, and share one empty array.
            empty = ordered[:0]
            spans = itertools.pairwise([0, *ends])
            return [ordered[start:end] if end > start else empty for start, end in spans]

        rows = self.rows(0, count) if owners.size else np.zeros((0, max(len(responses), 1)))
        columns = [by_alternative(column) for column in rows.T]
        numbers: Integers = np.array(self._numbers[: owners.size], np.int64)
        if in_rounds:
            numbers = round_of(numbers)
        return Replications(
            names,
            values=columns[0],
            labels=by_alternative(numbers),
            responses=dict(zip(responses, columns, strict=False)) or None,
            is_whole=True,
        )


def data_frame(
    problem: SelectionProblem, results: Mapping[Pair, Output], responses: list[str]
) -> pd.DataFrame:
    """Return a row for each result: alternative, any scenario, replication, value and responses."""
    indices, numbers = np.array(list(results), np.int64).reshape(-1, 2).T
    response_count = max(len(responses), 1)
    values = np.array(list(results.values()), float).reshape(-1, response_count).T
    names = problem.designs
    designs, scenarios = np.divmod(indices, problem.k // len(names))

    go_by_position = isinstance(names[0], Position)
    columns = {
        "alternative": problem.design_positions[designs] if go_by_position else names[designs]
    }
    if problem.scenarios is not None:
        scenario_names = problem.scenarios.names
        columns["scenario"] = _checks.labels(scenario_names, len(scenario_names))[scenarios]
    columns["replication"] = numbers
    columns["value"] = values[0]
    columns.update(zip(responses, values, strict=False))
    return pd.DataFrame(columns)
