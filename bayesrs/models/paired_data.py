"""Lining up replications that share random numbers."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesrs import _checks
from bayesrs.models.data import Samples, Summary
from bayesrs.numerics.runtime import Floats


class Rows(NamedTuple):
    """A row per replication and a column per alternative, with NaN where it was not run."""

    names: pd.Index
    values: Floats
    labels: pd.Index | None
    """The replications' own labels; None if they are paired by position."""

    @classmethod
    def of(cls, samples: Samples | Summary) -> "Rows":
        if isinstance(samples, Summary):
            raise ValueError(
                "crn=True needs the replications themselves: a Summary has no covariances"
            )
        if not samples.pairable:
            raise ValueError(
                "crn=True needs replication=, the column that says which rows share random numbers"
            )
        own = samples.replications or [np.arange(values.size) for values in samples.values]
        labels = pd.Index(np.concatenate(own)).unique()
        table = np.full((len(labels), len(own)), np.nan)
        for column, (rows, values) in enumerate(zip(own, samples.values, strict=True)):
            table[labels.get_indexer(rows), column] = values
        return cls(samples.names, table, labels if samples.replications else None)

    def extended(self, more: "Rows") -> "Rows":
        """With further values of some of the alternatives."""
        columns = _checks.positions(self.names, list(more.names))
        labels = pd.RangeIndex(len(self.values)) if self.labels is None else self.labels
        if more.labels is not None:
            labels = labels.append(more.labels).unique()
            rows = labels.get_indexer(more.labels)
        else:
            missing = np.isnan(self.values[:, columns])
            if (missing != missing[:, :1]).any():
                raise ValueError(
                    f"{_checks.listed(more.names)} have not had the same replications so far, so "
                    "it is unclear which new values are paired. Pass a long DataFrame with "
                    "replication="
                )
            rows = np.append(
                np.flatnonzero(missing[:, 0]), len(labels) + np.arange(len(more.values))
            )
            rows = rows[: len(more.values)]
            added = int((rows >= len(labels)).sum())
            last = labels.max() if pd.api.types.is_integer_dtype(labels) and len(labels) else -1
            labels = labels.append(pd.RangeIndex(last + 1, last + 1 + added))
        table = np.full((len(labels), len(self.names)), np.nan)
        table[: len(self.values)] = self.values
        old, is_new = table[np.ix_(rows, columns)], ~np.isnan(more.values)
        if (clash := np.argwhere(is_new & ~np.isnan(old))).size:
            raise ValueError(
                f"alternative {_checks.plain(more.names[clash[0, 1]])!r} already has replication "
                f"{_checks.plain(labels[rows[clash[0, 0]]])!r}; number the new ones after the old"
            )
        table[np.ix_(rows, columns)] = np.where(is_new, more.values, old)
        return Rows(self.names, table, labels)
