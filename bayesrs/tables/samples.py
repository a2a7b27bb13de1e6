"""These are the forms in which users hold replications that need no interpreting."""

import dataclasses
from collections.abc import Hashable, Iterable, Mapping, Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayesrs import _checks
from bayesrs._display import as_text, for_console
from bayesrs.data.moments import Moments
from bayesrs.data.replications import LongRun, Replications, batches_in_words
from bayesrs.data.scenarios import Scenarios
from bayesrs.numerics.arrays import Floats

PerAlternative = ArrayLike | Mapping[Hashable, float]
"""This is a number for each alternative, in order or by name, or one number for all."""


@dataclasses.dataclass(frozen=True, eq=False)
class Summary:
    """A Summary holds replications that are known only by their count, mean and sample variance.

    Args:
        n: Replications of each alternative, or one count for all.
        mean: The sample means. A dict, or a Series with labels, also supplies the names.
        variance: The sample variances of single replications, with divisor n − 1.
        names: The alternatives' names; 0..k − 1 by default.
        successes: For outputs of 0 or 1, the counts of ones, in place of `mean` and `variance`.
    """

    n: PerAlternative
    mean: PerAlternative | None = None
    variance: PerAlternative | None = None
    names: Sequence[Hashable] | None = None
    _: dataclasses.KW_ONLY
    successes: PerAlternative | None = None

    def __post_init__(self) -> None:
        has_moments = [self.mean is not None, self.variance is not None]
        if self.successes is None and all(has_moments):
            names = _checks.labels_of("mean", self.mean, self.names)
            n = _checked_counts(self.n, names, least=1)
            mean = _checks.per_alternative("mean", self.mean, names)
            variance = _checks.per_alternative("variance", self.variance, names)
        elif self.successes is not None and not any(has_moments):
            names = _checks.labels_of("successes", self.successes, self.names)
            n = _checked_counts(self.n, names, least=0)
            successes = _checked_successes(self.successes, n, names)
            mean = successes / np.maximum(n, 1)
            variance = successes * (n - successes) / np.maximum(n * n - n, 1)
        else:
            raise TypeError("a Summary takes n with mean and variance, or n with successes")

        _checks.require_finite("mean", mean, names)
        # One value has no sample variance, and pandas says NaN.
        variance = np.where(n == 1, 0.0, variance)
        is_possible = np.isfinite(variance) & (variance >= 0)
        _checks.require("variance", variance, is_possible, "finite and not negative", names)
        # The class is frozen, so the checked arrays cannot be assigned in the usual way.
        vars(self).update(n=n.astype(np.int64), mean=mean, variance=variance, names=names)

    @property
    def moments(self) -> Moments:
        n = np.asarray(self.n)
        squares = np.asarray(self.variance) * (n - 1)
        return Moments(n=n, origin=np.asarray(self.mean), offset=np.zeros(n.size), squares=squares)

    def as_replications(self) -> Replications:
        return Replications(self.names, [], summary=self.moments)


def _checked_counts(counts: PerAlternative, names: pd.Index, least: int) -> Floats:
    n = _checks.per_alternative("n", counts, names)
    is_whole = np.isfinite(n) & (n == np.round(n))
    _checks.require("n", n, is_whole & (n >= least), f"a whole number ≥ {least}", names)
    return n


def _checked_successes(successes: PerAlternative, n: Floats, names: pd.Index) -> Floats:
    ones = _checks.per_alternative("successes", successes, names)
    is_possible = (ones >= 0) & (ones <= n) & (ones == np.round(ones))
    _checks.require("successes", ones, is_possible, "a whole number from 0 to n", names)
    return ones


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Reading:
    """A Reading is what `read` found in a file. Pass it to `fit`, `Study.tell` or `batch_means`.

    Attributes:
        replications: The data. Under scenarios, each name is a pair of a design and a scenario.
        notes: How the file was read, and everything in it that was not used as data.
        warnings: Those of the notes that `read` also warned of.
        factors: The headers of the columns that name the alternatives.
        unit: The output's unit, if the table gives one.
        goal: For a checkpoint or a saved study, its "max" or "min"; "min" for a benchmark tool's
            times; otherwise None.
        crn: Whether it is a stored run, with common random numbers.
        objective: For such a run with several responses, its objective, and likewise `constraints`
            and its `control`.
        scenarios: The scenarios of such a run, or of the column `scenario`.
        is_picked: Whether such a run's designs may have been picked in view of its earlier data.
        untried: The names of such a run's designs that have neither a result nor a failure.
    """

    replications: Replications
    notes: list[str]
    _: dataclasses.KW_ONLY
    warnings: list[str] = dataclasses.field(default_factory=list)
    factors: Sequence[Hashable] = ()
    unit: str = ""
    goal: str | None = None
    crn: bool = False
    objective: str | Mapping[str, str] | None = None
    constraints: Mapping[str, object] | None = None
    control: Hashable = None
    scenarios: Scenarios | None = None
    is_picked: bool = False
    untried: Sequence[str] = ()

    @property
    def designs(self) -> pd.Index:
        """These are the alternatives' names, without any scenarios."""
        if self.scenarios is None:
            return self.replications.names
        designs = list(dict.fromkeys(design for design, _ in self.replications.names))
        return _checks.labels(designs, len(designs))

    def renamed(self, names: pd.Index) -> "Reading":
        replications = dataclasses.replace(self.replications, names=names)
        return dataclasses.replace(self, replications=replications)

    def to_frame(self) -> pd.DataFrame:
        """Return a row per replication; or for a summary, n, mean and variance by alternative."""
        data = self.replications
        if data.summary is not None:
            moments = data.summary
            figures = {"n": moments.n, "mean": moments.mean, "variance": moments.variance}
            return pd.DataFrame(figures, data.names)

        names = data.names.repeat(data.moments.n)
        columns: dict[str, object] = {"alternative": names}
        if self.scenarios is not None:
            columns["alternative"] = [design for design, _ in names]
            columns["scenario"] = [scenario for _, scenario in names]
        columns["replication"] = np.concatenate(data.numbers)
        columns["value"] = np.concatenate(data.values)
        if data.responses and len(data.responses) > 1:
            for response, samples in data.responses.items():
                columns[response] = np.concatenate(samples)
        return pd.DataFrame(columns)

    def __repr__(self) -> str:
        return for_console("\n".join(map(_checks.printable, self.notes)))


class BatchMeans(dict[Hashable, Floats | pd.DataFrame]):
    """BatchMeans are a dict {name: batch means}, ready for `fit`.

    With several responses, each alternative has a DataFrame of them.

    Attributes:
        batch_size: Observations in a batch.
        warm_up: Observations deleted from the start of every run.
        left_over: For each alternative, the observations at the end that filled no batch.
        autocorrelation: For each alternative, the lag-1 correlation of its batch means; with
            several responses, the highest.
        widening: For each alternative, the factor by which its batch means were spread apart, to
            allow for a short run; with several responses, the highest.
        runs: For each alternative, the run that was cut.
    """

    batch_size: int
    warm_up: int
    left_over: dict[Hashable, int]
    autocorrelation: dict[Hashable, float]
    widening: dict[Hashable, float]
    runs: dict[Hashable, LongRun]

    def _has_all_runs(self) -> bool:
        # One that pandas or the user has built as a plain dict has no attributes.
        return self.keys() <= getattr(self, "runs", {}).keys()

    def runs_behind(self, data: Replications) -> list[list[LongRun]] | None:
        """Return the runs for `Replications.runs`, or None if the means were changed since."""
        if not self._has_all_runs():
            return None
        runs = [self.runs[name] for name in self]
        if [run.batches for run in runs] != data.moments.n.tolist():
            return None
        return [[run] for run in runs]

    def __repr__(self) -> str:
        if not self or not self._has_all_runs():
            return super().__repr__()
        columns = {
            "batches": [len(means) for means in self.values()],
            "left_over": [self.left_over[name] for name in self],
            "autocorrelation": [self.autocorrelation[name] for name in self],
            "widening": [self.widening[name] for name in self],
        }
        table = pd.DataFrame(columns, _checks.labels(list(self), len(self)))
        return f"Means of {batches_in_words(self.runs[name] for name in self)}.\n{as_text(table)}"


def samples_of(data: object, names: pd.Index | None) -> Replications:
    """Return a Summary, a dict or a 2-D array as Replications. `names` labels only the array."""
    if isinstance(data, Summary):
        return data.as_replications()
    if isinstance(data, Mapping):
        samples = list(data.values())
        return _checked_samples(list(data), samples, labels=_differing_indexes(samples))
    if isinstance(data, list | tuple):
        raise TypeError(
            "a list could hold the alternatives in its rows or in its columns. Pass a dict "
            "{name: values}, or a 2-D NumPy array with a column per alternative"
        )
    shape = np.asarray(data).shape
    if len(shape) != 2:
        raise ValueError(
            "data must be a dict {name: values}, a DataFrame, a Summary, read(path), or a 2-D "
            f"array with a column per alternative; got {type(data).__name__} of shape {shape}"
        )
    columns = list(_checks.floats("data", data).T)
    if names is None:
        return _checked_samples(range(len(columns)), columns)
    if len(columns) != len(names):
        raise ValueError(f"data has {len(columns)} columns but there are {len(names)} alternatives")
    return _checked_samples(names, columns)


def _differing_indexes(samples: list[object]) -> list[np.ndarray] | None:
    """Return the indexes of Series as labels if they differ, to pair them as pandas would."""
    indexes = [sample.index for sample in samples if isinstance(sample, pd.Series)]
    if len(indexes) < len(samples) or not all(index.is_unique for index in indexes):
        return None
    if all(index.equals(indexes[0]) for index in indexes):
        return None
    return [index.to_numpy() for index in indexes]


def _checked_samples(
    names: Iterable[Hashable], samples: Sequence[object], labels: list[np.ndarray] | None = None
) -> Replications:
    index = _checks.labels(names, len(samples))
    values = [_checked_sample(name, sample) for name, sample in zip(index, samples, strict=True)]
    return Replications(index, values, labels)


def _checked_sample(name: Hashable, sample: object) -> Floats:
    values = np.atleast_1d(_checks.floats(f"alternative {name!r}", sample))
    if values.ndim != 1:
        raise ValueError(
            f"alternative {name!r} must have a flat list of values, got shape {values.shape}"
        )
    is_usable = np.abs(values) <= _checks.LARGEST_VALUE
    if not is_usable.all():
        position = int(is_usable.argmin())
        raise ValueError(
            f"alternative {name!r} has {_checks.fault_of(values[position])} at position "
            f"{position}. Correct or remove it; to leave out such values and keep the pairing, "
            "pass a DataFrame with skip_missing=True"
        )
    return values
