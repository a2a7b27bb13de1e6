"""The one container of replications, whether they came from a table or a run."""

import dataclasses
import functools
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from bayesrs import _checks
from bayesrs.data.moments import Moments
from bayesrs.data.problem import SelectionProblem
from bayesrs.numerics.arrays import Floats

_SHORTEST_START = 30


class LongRun(NamedTuple):
    """One that was cut into batches, whose means stand for replications."""

    observations: Floats
    """A row for each response, the warm-up included."""
    warm_up: int
    batch_size: int

    @property
    def batches(self) -> int:
        return (self.observations.shape[1] - self.warm_up) // self.batch_size


def batches_in_words(runs: Iterable[LongRun]) -> str:
    def span(values: Any) -> str:
        return f"{min(values):,}" + f" to {max(values):,}" * (max(values) > min(values))

    lengths, warm_ups, sizes = zip(*((r.observations.shape[1], *r[1:]) for r in runs), strict=True)
    return (
        f"batches of {span(sizes)}, from runs of {span(lengths)} observations with a warm-up of "
        f"{span(warm_ups)}"
    )


def before_gaps(labels: list[Any], going_on: bool = False) -> list[Any]:
    """For each alternative, a mask of its replications that come before any that is missing.

    One may be missing because of its value, as a slow run or a deleted outlier is. Whole numbers
    that alternatives share are taken to count their replications; any other labels show no gap.

    If a run is `going_on` from them, a new output takes the missing one's place. That biases the
    mean of a few replications, so a short start is left out too.
    """
    every = np.concatenate([own for own in labels if len(own)] or [[]])
    known = np.unique(every) if every.dtype.kind in "iu" else every
    if known.size == every.size:
        return [np.ones(len(own), bool) for own in labels]
    is_count = known[0] in (0, 1)

    def mask(own: Any) -> Any:
        places = own - known[0] if is_count else np.searchsorted(known, own)
        in_a_row = (np.unique(places) == np.arange(np.unique(places).size)).sum()
        is_before = places < in_a_row
        is_biased = going_on and in_a_row < _SHORTEST_START and not is_before.all()
        return is_before & (not is_biased)

    return [mask(np.asarray(own)) for own in labels]


@dataclasses.dataclass(frozen=True, eq=False)
class Replications:
    """Each alternative's finite values, with the user's sign."""

    names: pd.Index
    values: list[Floats]
    labels: list[Any] | None = None
    """Which replication each value is, where that is known."""
    pairable: bool = True
    """False for a long table that does not say which rows share random numbers."""
    responses: dict[str, list[Floats]] | None = None
    """The values of each response, if they have names. `values` are one of these."""
    summary: Moments | None = None
    """In place of the values, if only their counts, means and variances are known."""
    runs: list[list[LongRun]] | None = None
    """If the values are batch means, the runs that they came from, in their order."""
    is_whole: bool = False
    """Whether it is known that none is missing, whatever numbers the labels skip."""

    @property
    def batching(self) -> str:
        """In words; empty unless the values are batch means."""
        return batches_in_words(run for own in self.runs for run in own) if self.runs else ""

    def _replace(self, **changes: Any) -> Self:
        return dataclasses.replace(self, **changes)

    @functools.cached_property
    def moments(self) -> Moments:
        return self.summary or Moments.of_samples(self.values)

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

    def require_values(self, purpose: str) -> None:
        if self.summary is not None:
            raise ValueError(
                f"{purpose} needs the replications themselves, not a Summary, which has no "
                "covariances or single outputs"
            )

    def of_response(self, name: str) -> "Replications":
        self.require_values("a choice among responses")
        if name not in (self.responses or ()):
            held = (
                f"only {_checks.listed(self.responses, 20)}" if self.responses else "one response"
            )
            raise ValueError(
                f"the data have {held}, and no {name!r}. Pass a DataFrame with a column for each "
                "response, {name: its responses}, or read(path, value=[each response])"
            )
        return self._replace(values=(self.responses or {})[name])

    def needed_by(self, problem: SelectionProblem) -> Self:
        """Without the responses that its decision does not rest on."""
        names = problem.responses if problem.others else []
        return self._replace(responses={n: self.of_response(n).values for n in names} or None)

    def columns(self, problem: SelectionProblem) -> list["Replications"]:
        """Of each response that the problem's values have a column for."""
        return list(map(self.of_response, problem.columns)) if problem.others else [self]

    def signed_moments(self, problem: SelectionProblem) -> Moments:
        """With a column for each of those, and larger better."""
        each = [column.moments for column in self.columns(problem)]
        return Moments.side_by_side(each).times(problem.signs)

    def require_pairable(self) -> None:
        self.require_values("crn=True")
        if not self.pairable:
            raise ValueError(
                "crn=True needs replication=, the column that says which rows share random numbers"
            )

    @functools.cached_property
    def rounds(self) -> tuple[pd.Index, Floats]:
        """The labels, and a table with a row for each; NaN where an alternative was not run."""
        self.require_pairable()
        row, labels = pd.factorize(np.concatenate(self.numbers), use_na_sentinel=False)
        table = np.full((len(labels), len(self.names)), np.nan)
        column = np.repeat(np.arange(len(self.names)), self.moments.n)
        table[row, column] = np.concatenate(self.values)
        return pd.Index(labels), table

    def each_changed(self, change: Callable[[list[Any], Any], list[Any]]) -> Self:
        """With `change(values, name)` in place of each response's values."""
        responses = self.responses and {n: change(own, n) for n, own in self.responses.items()}
        return self._replace(values=change(self.values, None), responses=responses)

    def kept(self, parts: list[Any]) -> Self:
        """A part of each alternative's replications, given as a mask, indices or a slice."""

        def part_of(columns: list[Any], _: Any = None) -> list[Any]:
            return [np.asarray(column)[part] for column, part in zip(columns, parts, strict=True)]

        return self.each_changed(part_of)._replace(labels=self.labels and part_of(self.labels))

    def unbroken(self) -> Self:
        """Each alternative's replications up to the first that is missing; see `before_gaps`."""
        if self.is_whole or self.labels is None or self.summary is not None:
            return self
        masks = before_gaps(self.labels)
        return self if all(mask.all() for mask in masks) else self.kept(masks)

    def joined(self, more: "Replications") -> Self:
        """With further replications of some of the alternatives."""
        where = _checks.positions(self.names, list(more.names))

        def appended(old: list[Any], new: list[Any]) -> list[Any]:
            added = dict(zip(where, new, strict=True))
            return [np.append(own, added[i]) if i in added else own for i, own in enumerate(old)]

        both = self.each_changed(
            lambda old, name: appended(old, (more.of_response(name) if name else more).values)
        )
        labels = (own.labels or [np.full(v.size, None) for v in own.values] for own in (self, more))
        added = dict(zip(where, more.runs or (), strict=False))
        runs = more.runs and [[*own, *added.get(i, ())] for i, own in enumerate(self.runs or ())]
        return both._replace(labels=appended(*labels), runs=runs or None)

    def among(self, names: pd.Index) -> Self:
        """Of all these alternatives, with no values for those that it lacks."""
        # What it lacks is read from an empty place after the last.
        at = np.full(len(names), len(self.names))
        at[_checks.positions(names, list(self.names))] = np.arange(len(self.names))
        if self.summary is not None:
            summary = Moments(*(np.append(field, 0) for field in self.summary)).at(at)
            return self._replace(names=names, summary=summary)

        def spread(columns: list[Any], _: Any = None) -> list[Any]:
            columns = [*columns, columns[0][:0] if columns else np.zeros(0)]
            return [columns[i] for i in at]

        return self.each_changed(spread)._replace(
            names=names,
            labels=self.labels and spread(self.labels),
            runs=self.runs and spread(self.runs),
        )

    def estimates(self) -> Floats:
        """Each sample mean, or NaN without any value, and its 95% limits."""
        n, mean = self.moments.n, np.where(self.moments.n > 0, self.moments.mean, np.nan)
        half = self.moments.stderr * stdtrit(np.maximum(n - 1, 1), 0.975)
        limits = np.where(n > 1, [mean - half, mean + half], [[-np.inf], [np.inf]])
        return np.vstack([mean, limits.clip(0, 1) if self.binary else limits])

    def require(self, holds: Callable[[Floats], Any], wanted: str) -> None:
        for name, values in zip(self.names, self.values, strict=False):
            _checks.require("every output", values, holds(values), wanted, [name] * values.size)

    def require_binary(self) -> None:
        wanted, n, mean = "0 or 1 under a Beta prior", self.moments.n, self.moments.mean
        self.require(lambda values: np.isin(values, (0, 1)), wanted)
        # Published summaries are rounded.
        near = np.abs(n * mean - np.round(n * mean.clip(0, 1))) <= 0.005 * n
        allowed = near & (mean >= -1e-12) & (mean <= 1 + 1e-12)
        _checks.require("the mean", mean, allowed, f"that of n outputs of {wanted}", self.names)
