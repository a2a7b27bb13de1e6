"""From replications to a posterior."""

from collections.abc import Hashable
from typing import Any

from bayesrs import _checks
from bayesrs.models.data import as_samples
from bayesrs.models.priors import Prior, checked_prior
from bayesrs.posterior.independent import IndependentPosterior


def fit(
    data: Any,
    prior: Prior | None = None,
    goal: str = "max",
    *,
    by: Any = None,
    value: Hashable = None,
    replication: Hashable = None,
) -> IndependentPosterior:
    """The posterior of the alternatives' means, given normally distributed replications.

    Args:
        data: A dict {name: values}; a DataFrame or 2-D array with a column per alternative; a
            long DataFrame with `by` and `value`; or a `Summary`.
        prior: `NormalGamma` or `KnownVariance`. None is the reference prior, under which mean i
            is Student t with n − 1 degrees of freedom, location x̄ and scale s/√n.
        goal: "max" or "min".
        by: The column, or list of columns, that names the alternatives in a long DataFrame.
        value: The output's column in a long DataFrame.
        replication: The column that numbers the replications, if there is one.

    Example:
        >>> import bayesrs as brs
        >>> post = brs.fit({"old": [41.2, 43.0, 40.1], "new": [38.9, 40.2, 39.5]}, goal="min")
        >>> round(post.pgs(delta=0.5, of="new"), 3)
        0.926
    """
    sign = _checks.sign_of(goal)
    samples = as_samples(data, by, value, replication)
    names: Any = samples.names
    _checks.several(len(names))
    bound = checked_prior(prior).bind(names, sign)
    moments = samples._moments().times(sign)
    return IndependentPosterior._fitted(bound, moments, names, goal)._warn_of_weak_data()
