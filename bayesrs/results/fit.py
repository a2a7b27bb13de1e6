"""From replications to a posterior."""

import dataclasses
from collections.abc import Hashable, Mapping
from typing import Any

import pandas as pd

from bayesrs import _checks
from bayesrs.criteria.criterion import Criterion
from bayesrs.data.alternatives import Alternatives
from bayesrs.models.binding import bound_model
from bayesrs.models.model import Model
from bayesrs.procedures.protocol import Setting
from bayesrs.results.posterior import Posterior
from bayesrs.tables.reader import as_reading


def fit(
    data: Any,
    prior: Model | Mapping[str, Model] | None = None,
    goal: str = "max",
    crn: bool = False,
    *,
    by: Any = None,
    value: Hashable = None,
    replication: Hashable = None,
    objective: str | None = None,
    constraints: Any = None,
    criterion: Criterion | None = None,
    alternatives: Any = None,
    **reading: Any,
) -> Posterior:
    """The posterior of the alternatives' means, given their replications.

    It warns if the data break the model in a way that could change which is best; see `check`.

    Args:
        data: A dict {name: values}; a 2-D array with a column per alternative; a DataFrame, in any
            layout that `read` takes; what `read` returns; or a `Summary`.
        prior: `GaussianProcess`, `NormalGamma`, `KnownVariance` or `LearnedPrior`. None is the
            reference prior, under which mean i is Student t with n − 1 degrees of freedom, location
            x̄ and scale s/√n. With `crn`: `NormalWishart`, `KnownCovariance`, or None for the
            reference prior under which every difference has the paired t distribution. `Beta`
            serves either way, and None is `Beta()` if every output is 0 or 1. For a `Model` of your
            own, and for several responses, see `Bayesian`.
        goal: "max" or "min".
        crn: Whether replication r of every alternative used the same random numbers. Values are
            paired by position, or by `replication` in a long DataFrame. Counts may differ if the
            sets of replications are nested; failing that, incomplete ones are left out, with a
            warning.
        by: The column, or list of columns, that names the alternatives in a long DataFrame.
        value: The output's column in a long DataFrame.
        replication: The column that numbers the replications, if there is one.
        objective: The response to optimise, where there are several. The data are then a long
            DataFrame with a column for each; a dict {name: a DataFrame, a dict of lists or a list
            of dicts}; or `read(path, value=[...])`.
        constraints: Limits on the means of responses, as for `select`. Every PGS is then the
            probability of meeting them and being within δ of the best that does.
        criterion: A `Criterion` of your own. Every PGS is then the probability that it holds.
        alternatives: All that are to be compared, as for `select`, if the data hold only some.
            `GaussianProcess` predicts the others.
        reading: `layout`, `step`, `n`, `skip_missing` or `decimal`, as in `read`, for a DataFrame.

    Example:
        >>> import bayesrs as brs
        >>> post = brs.fit({"old": [41.2, 43.0, 40.1], "new": [38.9, 40.2, 39.5]}, goal="min")
        >>> round(post.pgs(delta=0.5, of="new"), 3)
        0.931
    """
    given = (
        Alternatives([], pd.Index([]), [])
        if alternatives is None
        else Alternatives.of(alternatives)
    )
    asked = Setting.of(given, goal, crn, objective, constraints, None, criterion)
    reading |= {"by": by, "value": value, "replication": replication}
    names = None if alternatives is None else given.names
    read = as_reading(data, names, asked.crn, asked.responses, **reading)
    if read.constraints and constraints is None:
        _checks.warn("this run had constraints, but is fitted without any")
    if read.goal not in (None, goal):
        _checks.warn(f"this run had goal={read.goal!r}, but is fitted with goal={goal!r}")
    held = read._data if names is None else read._data.among(names)
    _checks.several(len(held.names))
    setting = dataclasses.replace(asked, names=held.names, binary=not asked.others and held.binary)
    return Posterior._of_users_data(bound_model(prior, setting), held, setting, read)
