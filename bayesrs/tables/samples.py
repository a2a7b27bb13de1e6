"""Users' replications, in any accepted layout, as named samples or their moments."""

import dataclasses
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayesrs import _checks
from bayesrs._display import as_text, for_console
from bayesrs.data.moments import Moments
from bayesrs.data.replications import LongRun, Replications, batches_in_words


@dataclasses.dataclass(frozen=True, eq=False)
class Summary:
    """Replications known only by their count, mean and sample variance.

    Args:
        n: Replications of each alternative, or one count for all.
        mean: The sample means. A dict, or a Series with labels, also supplies the names.
        variance: The sample variances of single replications, with divisor n − 1.
        names: The alternatives' names; 0..k − 1 by default.
        successes: For outputs of 0 or 1, the counts of ones, in place of `mean` and `variance`.
    """

    n: Any
    mean: Any = None
    variance: Any = None
    names: Any = None
    _: dataclasses.KW_ONLY
    successes: Any = None

    def __post_init__(self) -> None:
        counted = self.successes is not None
        if (self.mean is None) != counted or (self.variance is None) != counted:
            raise TypeError("a Summary takes n with mean and variance, or n with successes")
        given = "successes" if counted else "mean"
        names = _checks.labels_of(given, getattr(self, given), self.names)
        n, mean = (_checks.per_alternative(a, getattr(self, a), names) for a in ("n", given))
        whole, least = np.isfinite(n) & (n == np.round(n)), int(not counted)
        _checks.require("n", n, whole & (n >= least), f"a whole number ≥ {least}", names)
        if counted:
            possible = (mean >= 0) & (mean <= n) & (mean == np.round(mean))
            _checks.require("successes", mean, possible, "a whole number from 0 to n", names)
            mean, variance = mean / np.maximum(n, 1), mean * (n - mean) / np.maximum(n * n - n, 1)
        else:
            variance = _checks.per_alternative("variance", self.variance, names)
        _checks.require_finite("mean", mean, names)
        # One value has no sample variance, and pandas says NaN.
        variance = np.where(n == 1, 0.0, variance)
        _checks.require(
            "variance",
            variance,
            np.isfinite(variance) & (variance >= 0),
            "finite and not negative",
            names,
        )
        vars(self).update(n=n.astype(np.int64), mean=mean, variance=variance, names=names)

    @property
    def moments(self) -> Moments:
        return Moments(self.n, self.mean, np.zeros(self.n.size), self.variance * (self.n - 1))

    @property
    def _replications(self) -> Replications:
        return Replications(self.names, [], summary=self.moments)


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Reading:
    """What `read` found in a file. Pass it to `fit`, `Study.tell` or `batch_means`.

    Attributes:
        notes: How the file was read, and everything in it that was not used as data.
        goal: For a checkpoint or a saved study, its "max" or "min"; "min" for a benchmark tool's
            times; otherwise None.
        crn: Whether it is a stored run, with common random numbers.
        objective: For such a run with several responses, its objective, and likewise `constraints`
            and its `control`.
        scenarios: Those of such a run, or of the column `scenario`.
        warnings: Those of the notes that `read` also warned of.
    """

    _data: Replications
    notes: list[str]
    goal: str | None = None
    crn: bool = False
    objective: str | None = None
    constraints: Any = None
    warnings: list[str] = dataclasses.field(default_factory=list)
    _factors: Sequence[Any] = ()
    scenarios: Any = None
    control: Any = None
    _picked: bool = False
    _unit: str = ""

    @property
    def _designs(self) -> pd.Index:
        if self.scenarios is None:
            return self._data.names
        designs = list(dict.fromkeys(design for design, _ in self._data.names))
        return _checks.labels(designs, len(designs))

    def _under(self, scenarios: Any) -> "Reading":
        return dataclasses.replace(self, scenarios=scenarios)

    def _with(self, **changes: Any) -> "Reading":
        return dataclasses.replace(self, _data=self._data._replace(**changes))

    def to_frame(self) -> pd.DataFrame:
        """A row per replication; or for a summary, n, mean and variance by alternative."""
        data, several = self._data, self._data.responses or {}
        if (own := data.summary) is not None:
            figures = {"n": own.n, "mean": own.mean, "variance": own.variance}
            return pd.DataFrame(figures, data.names)
        columns = {"replication": data.numbers, "value": data.values}
        columns |= several if len(several) > 1 else {}
        names = {"alternative": data.names.repeat(data.moments.n)}
        if self.scenarios is not None:
            pairs = zip(*names["alternative"], strict=True)
            names = dict(zip(("alternative", "scenario"), map(list, pairs), strict=True))
        return pd.DataFrame(names | {name: np.concatenate(own) for name, own in columns.items()})

    def __repr__(self) -> str:
        return for_console("\n".join(map(_checks.printable, self.notes)))


class BatchMeans(dict[Hashable, Any]):
    """A dict {name: batch means}, ready for `fit`; with several responses, a DataFrame of them.

    Attributes:
        batch_size: Observations in a batch.
        warm_up: Observations deleted from the start of every run.
        left_over: For each alternative, the observations at the end that filled no batch.
        autocorrelation: For each alternative, the lag-1 correlation of its batch means; with
            several responses, the highest.
    """

    batch_size: int
    warm_up: int
    left_over: dict[Hashable, int]
    autocorrelation: dict[Hashable, float]
    _runs: dict[Hashable, LongRun]

    def _behind(self, data: Replications) -> list[list[LongRun]] | None:
        """None if it has been changed since it was made."""
        runs = [getattr(self, "_runs", {}).get(name) for name in self]
        is_whole = [run and run.batches for run in runs] == data.moments.n.tolist()
        return [[run] for run in runs if run] if is_whole else None

    def __repr__(self) -> str:
        if not self or self.keys() - getattr(self, "_runs", {}).keys():
            return super().__repr__()
        columns = {"batches": list(map(len, self.values()))}
        for title in "left_over", "autocorrelation":
            columns[title] = [getattr(self, title)[name] for name in self]
        table = pd.DataFrame(columns, _checks.labels(list(self), len(self)))
        return f"Means of {batches_in_words(map(self._runs.__getitem__, self))}.\n{as_text(table)}"


def samples_of(data: Any, names: pd.Index | None) -> Replications:
    """Data that need no interpreting. `names` labels the columns of a plain array."""
    if isinstance(data, Summary):
        return data._replications
    if isinstance(data, Mapping):
        return _samples(list(data), list(data.values()), _own_labels(list(data.values())))
    if isinstance(data, list | tuple):
        raise TypeError(
            "a list could hold the alternatives in its rows or in its columns. Pass a dict "
            "{name: values}, or a 2-D NumPy array with a column per alternative"
        )
    if np.ndim(data) != 2:
        raise ValueError(
            "data must be a dict {name: values}, a DataFrame, a Summary, read(path), or a 2-D "
            "array with a column per alternative; "
            f"got {type(data).__name__} of shape {np.shape(data)}"
        )
    columns = _checks.floats("data", data).T
    if names is not None and len(columns) != len(names):
        raise ValueError(f"data has {len(columns)} columns but there are {len(names)} alternatives")
    return _samples(range(len(columns)) if names is None else names, list(columns))


def _own_labels(columns: list[Any]) -> list[Any] | None:
    """Series whose indexes differ are paired by index, as pandas would pair them."""
    if not all(isinstance(column, pd.Series) and column.index.is_unique for column in columns):
        return None
    alike = all(column.index.equals(columns[0].index) for column in columns)
    return None if alike else [column.index.to_numpy() for column in columns]


def _samples(names: Any, columns: Sequence[Any], labels: list[Any] | None = None) -> Replications:
    names = _checks.labels(names, len(columns))
    values = []
    for name, column in zip(names, columns, strict=True):
        sample = np.atleast_1d(_checks.floats(f"alternative {name!r}", column))
        if sample.ndim != 1:
            raise ValueError(
                f"alternative {name!r} must have a flat list of values, got shape {sample.shape}"
            )
        usable = np.abs(sample) <= _checks.LARGEST_VALUE
        if not usable.all():
            position = int(usable.argmin())
            raise ValueError(
                f"alternative {name!r} has {_checks.fault_of(sample[position])} at position "
                f"{position}. Correct or remove it; to leave out such values and keep the pairing, "
                "pass a DataFrame with skip_missing=True"
            )
        values.append(sample)
    return Replications(names, values, labels)
