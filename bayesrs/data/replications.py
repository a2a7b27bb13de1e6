"""The one container of replications, whether they came from a table or a run."""

import dataclasses
import functools
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from bayesrs import _checks
from bayesrs.data.moments import Moments
from bayesrs.data.problem import SelectionProblem
from bayesrs.numerics.arrays import Floats, Integers

Item = TypeVar("Item")

# A run does not go on from fewer replications than this if a gap follows them.
_SHORTEST_START = 30


class LongRun(NamedTuple):
    """A LongRun is one run that was cut into batches, whose means stand for replications.

    Attributes:
        observations: A row for each response, with the warm-up included.
        warm_up: How many observations are dropped at the start.
        batch_size: How many observations each batch has.
        widening: The factor by which the means were spread apart, to allow for a short run.
    """

    observations: Floats
    warm_up: int
    batch_size: int
    widening: float = 1.0

    @property
    def batching(self) -> tuple[float, ...]:
        """What a longer run must have in common with this one, to begin with the same batches."""
        sizes = self.warm_up, self.batch_size
        return sizes if self.widening == 1 else (*sizes, self.widening)

    @property
    def batches(self) -> int:
        """The number of whole batches after the warm-up."""
        return (self.observations.shape[1] - self.warm_up) // self.batch_size


def batches_in_words(runs: Iterable[LongRun]) -> str:
    """Return a phrase that says how these runs were cut into batches."""
    runs = list(runs)
    batch_sizes = _range_in_words([run.batch_size for run in runs])
    lengths = _range_in_words([run.observations.shape[1] for run in runs])
    warm_ups = _range_in_words([run.warm_up for run in runs])
    words = (
        f"batches of {batch_sizes}, from runs of {lengths} observations with a warm-up of "
        f"{warm_ups}"
    )
    widening = max(run.widening for run in runs)
    if widening == 1:
        return words
    return f"{words}, spread up to {widening:.3g} times as far apart to allow for their correlation"


def _range_in_words(counts: list[int]) -> str:
    least = min(counts)
    most = max(counts)
    return f"{least:,} to {most:,}" if most > least else f"{least:,}"


def before_gaps(
    labels: Sequence[np.ndarray | Sequence[int]], going_on: bool = False
) -> list[np.ndarray]:
    """Return a mask for each alternative, of its replications that come before any missing one.

    A replication may be missing because of its value, as a slow run or a deleted outlier is.
    Integer labels that the alternatives share are taken as replication numbers; any other labels
    show no gap.

    If a run is `going_on` from them, a new output takes the missing one's place. That biases the
    mean of a few replications, so a short start is left out too.
    """
    nonempty = [numbers for numbers in labels if len(numbers)]
    all_labels = np.concatenate(nonempty) if nonempty else np.zeros(0)
    are_whole_numbers = all_labels.dtype.kind in "iu"
    distinct = np.unique(all_labels) if are_whole_numbers else all_labels
    if distinct.size == all_labels.size:
        return [np.ones(len(numbers), bool) for numbers in labels]
    # Labels that start at 0 or 1 count replications, so even one that nobody has is a gap.
    are_counts = distinct[0] in (0, 1)

    def before_first_gap(numbers: np.ndarray) -> np.ndarray:
        places = numbers - distinct[0] if are_counts else np.searchsorted(distinct, numbers)
        filled = np.unique(places)
        start_length = (filled == np.arange(filled.size)).sum()
        is_in_start = places < start_length
        if going_on and start_length < _SHORTEST_START and not is_in_start.all():
            return np.zeros_like(is_in_start)
        return is_in_start

    return [before_first_gap(np.asarray(numbers)) for numbers in labels]


@dataclasses.dataclass(frozen=True, eq=False)
class Replications:
    """Replications holds each alternative's finite outputs, with the user's sign.

    Attributes:
        names: The alternatives' names.
        values: An array of outputs for each alternative.
        labels: Which replication each value is, where that is known.
        pairable: It is False for a long table that does not say which rows share random numbers.
        responses: The values of each response, if they have names. `values` are one of these.
        summary: It stands in for the values if only their counts, means and variances are known.
        runs: If the values are batch means, the runs that they came from, in their order.
        is_whole: Whether it is known that none is missing, whatever numbers the labels skip.
        failed: The alternatives that a run has set aside, since they always failed.
    """

    names: pd.Index
    values: list[Floats]
    labels: list[Any] | None = None
    pairable: bool = True
    responses: dict[str, list[Floats]] | None = None
    summary: Moments | None = None
    runs: list[list[LongRun]] | None = None
    is_whole: bool = False
    failed: tuple[int, ...] = ()

    # What the data are.

    @functools.cached_property
    def moments(self) -> Moments:
        """Each alternative's sample size, mean and sum of squares."""
        return Moments.of_samples(self.values) if self.summary is None else self.summary

    @property
    def numbers(self) -> list[Any]:
        """The labels, or failing those the positions."""
        return self.labels or [np.arange(values.size) for values in self.values]

    @property
    def binary(self) -> bool:
        """Whether there are outputs, and all are 0 or 1."""
        if self.summary is not None:
            return bool(self.summary.n.any() and self.summary.are_binary().all())
        values = np.concatenate(self.values)
        return bool(values.size and ((values == 0) | (values == 1)).all())

    @property
    def batching(self) -> str:
        """How runs were cut into batches, in words. It is empty unless these are batch means."""
        if not self.runs:
            return ""
        return batches_in_words(run for runs in self.runs for run in runs)

    @functools.cached_property
    def rounds(self) -> tuple[pd.Index, Floats]:
        """The labels, and a table with a row for each. It has NaN where nothing was run."""
        self.require_pairable()
        rows, labels = pd.factorize(np.concatenate(self.numbers), use_na_sentinel=False)
        columns = np.repeat(np.arange(len(self.names)), self.moments.n)
        table = np.full((len(labels), len(self.names)), np.nan)
        table[rows, columns] = np.concatenate(self.values)
        return pd.Index(labels), table

    def estimates(self) -> Floats:
        """Return three rows: each sample mean, or NaN without any value, and its 95% limits."""
        n = self.moments.n
        mean = np.where(n > 0, self.moments.mean, np.nan)
        half_width = self.moments.stderr * stdtrit(np.maximum(n - 1, 1), 0.975)
        lower = np.where(n > 1, mean - half_width, -np.inf)
        upper = np.where(n > 1, mean + half_width, np.inf)
        if self.binary:
            lower = lower.clip(0, 1)
            upper = upper.clip(0, 1)
        return np.vstack([mean, lower, upper])

    # Responses.

    def of_response(self, name: str) -> "Replications":
        """Return the data with this response as their `values`."""
        self.require_values("a choice among responses")
        if self.responses and name in self.responses:
            return self._replace(values=self.responses[name])
        held = f"only {_checks.listed(self.responses, 20)}" if self.responses else "one response"
        raise ValueError(
            f"the data have {held}, and no {name!r}. Pass a DataFrame with a column for each "
            "response, {name: its responses}, or read(path, value=[each response])"
        )

    def needed_by(self, problem: SelectionProblem) -> Self:
        """Return the data without the responses that the problem's decision does not rest on."""
        names = problem.responses if problem.others else []
        responses = {name: self.of_response(name).values for name in names}
        return self._replace(responses=responses or None)

    def columns(self, problem: SelectionProblem) -> list["Replications"]:
        """Return the data of each response that the problem's values have a column for."""
        if not problem.others:
            return [self]
        return [self.of_response(name) for name in problem.columns]

    def signed_moments(self, problem: SelectionProblem) -> Moments:
        """Return the moments of each of the problem's columns, signed so that larger is better."""
        columns = [column.moments for column in self.columns(problem)]
        return Moments.side_by_side(columns).times(problem.signs)

    # Changed copies.

    def _replace(self, **changes: Any) -> Self:
        """Return a copy with other fields, as a named tuple's method of this name does."""
        return dataclasses.replace(self, **changes)

    def with_each_response(self, change: Callable[[list[Floats]], list[Floats]]) -> Self:
        """Return a copy with `change(values)` in place of the values of every response."""
        responses = self.responses
        if responses:
            responses = {name: change(values) for name, values in responses.items()}
        return self._replace(values=change(self.values), responses=responses)

    def kept(self, parts: Sequence[np.ndarray | slice]) -> Self:
        """Return a part of each alternative's replications, given as a mask, indices or a slice."""

        def parts_of(arrays: list[np.ndarray]) -> list[np.ndarray]:
            pairs = zip(map(np.asarray, arrays), parts, strict=True)
            return [array[part] if array.size else array for array, part in pairs]

        data = self.with_each_response(parts_of)
        return data._replace(labels=parts_of(self.labels)) if self.labels else data

    def unbroken(self) -> Self:
        """Return each alternative's replications up to the first missing one; see `before_gaps`."""
        if self.is_whole or self.labels is None or self.summary is not None:
            return self
        masks = before_gaps(self.labels)
        return self if all(mask.all() for mask in masks) else self.kept(masks)

    def joined(self, more: "Replications") -> Self:
        """Return the data with further replications of some of the alternatives at their end."""
        positions = _checks.positions(self.names, list(more.names))

        def appended(old: list[np.ndarray], new: list[np.ndarray]) -> list[np.ndarray]:
            arrays = list(old)
            for position, array in zip(positions, new, strict=True):
                arrays[position] = np.append(old[position], array)
            return arrays

        responses = self.responses
        if responses:
            responses = {
                name: appended(values, (more.of_response(name) if name else more).values)
                for name, values in responses.items()
            }
        runs = None
        if self.runs and more.runs:
            new_runs = dict(zip(positions, more.runs, strict=False))
            runs = [old + new_runs.get(position, []) for position, old in enumerate(self.runs)]
        return self._replace(
            values=appended(self.values, more.values),
            labels=appended(_labels_or_blanks(self), _labels_or_blanks(more)),
            responses=responses,
            runs=runs,
        )

    def among(self, names: pd.Index) -> Self:
        """Return the data for this longer list of alternatives, with no values for the new ones."""
        # A new alternative reads from an empty place after the last old one.
        sources = np.full(len(names), len(self.names))
        sources[_checks.positions(names, list(self.names))] = np.arange(len(self.names))
        if self.summary is not None:
            with_empty_place = Moments._make(np.append(field, 0) for field in self.summary)
            return self._replace(names=names, summary=with_empty_place.at(sources))

        def rearranged(items: list[Item], empty: Item) -> list[Item]:
            with_empty_place = [*items, empty]
            return [with_empty_place[source] for source in sources]

        def rearranged_arrays(arrays: list[np.ndarray]) -> list[np.ndarray]:
            # An empty slice has the dtype of the others.
            return rearranged(arrays, empty=arrays[0][:0] if arrays else np.zeros(0))

        return self.with_each_response(rearranged_arrays)._replace(
            names=names,
            labels=rearranged_arrays(self.labels) if self.labels else self.labels,
            runs=rearranged(self.runs, empty=[]) if self.runs else self.runs,
        )

    def at(self, positions: Integers) -> Self:
        """Return the replications of the alternatives at these positions alone."""

        def picked(items: list[Item]) -> list[Item]:
            return [items[position] for position in positions]

        return self.with_each_response(picked)._replace(
            names=self.names[positions],
            labels=picked(self.labels) if self.labels else self.labels,
            runs=picked(self.runs) if self.runs else self.runs,
        )

    # Checks.

    def require_values(self, purpose: str) -> None:
        """Refuse a summary, for a purpose that needs the single outputs."""
        if self.summary is not None:
            raise ValueError(
                f"{purpose} needs the replications themselves, not a Summary, which has no "
                "covariances or single outputs"
            )

    def require_pairable(self) -> None:
        """Refuse data that do not say which outputs share their random numbers."""
        self.require_values("crn=True")
        if not self.pairable:
            raise ValueError(
                "crn=True needs replication=, the column that says which rows share random numbers"
            )

    def require(self, holds: Callable[[Floats], np.ndarray], wanted: str) -> None:
        """Refuse the first output for which `holds` is false, saying what was `wanted`."""
        for name, values in zip(self.names, self.values, strict=False):
            owners = [name] * values.size
            _checks.require("every output", values, holds(values), wanted, owners)

    def require_binary(self) -> None:
        """Refuse outputs other than 0 and 1, and a summary that such outputs could not have."""
        wanted = "0 or 1 under a Beta prior"
        self.require(lambda values: np.isin(values, (0, 1)), wanted)
        n = np.asarray(self.moments.n)
        mean = np.asarray(self.moments.mean)
        # Published summaries are rounded, so their number of ones need only be nearly whole.
        nearest_ones = np.round(n * mean.clip(0, 1))
        is_nearly_whole = np.abs(n * mean - nearest_ones) <= 0.005 * n
        is_possible = is_nearly_whole & (mean >= -1e-12) & (mean <= 1 + 1e-12)
        _checks.require("the mean", mean, is_possible, f"that of n outputs of {wanted}", self.names)


def _labels_or_blanks(data: Replications) -> list[np.ndarray]:
    return data.labels or [np.full(values.size, None) for values in data.values]
