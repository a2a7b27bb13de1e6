"""From replications to a posterior."""

from collections.abc import Hashable
from typing import Any

import pandas as pd

from bayesrs import _checks
from bayesrs.models.data import Samples, as_samples
from bayesrs.models.learned_prior import LearnedPrior
from bayesrs.models.moments import Moments
from bayesrs.models.paired_data import Rows
from bayesrs.models.paired_priors import PairedPrior, bound_prior
from bayesrs.models.priors import Prior
from bayesrs.posterior.correlated import CorrelatedPosterior
from bayesrs.posterior.independent import IndependentPosterior
from bayesrs.posterior.labelled import Posterior
from bayesrs.posterior.learned import LearnedPosterior


def fit(
    data: Any,
    prior: Prior | None = None,
    goal: str = "max",
    crn: bool = False,
    *,
    by: Any = None,
    value: Hashable = None,
    replication: Hashable = None,
) -> Posterior:
    """The posterior of the alternatives' means, given normally distributed replications.

    Args:
        data: A dict {name: values}; a DataFrame or 2-D array with a column per alternative; a
            long DataFrame with `by` and `value`; or a `Summary`.
        prior: `NormalGamma`, `KnownVariance` or `LearnedPrior`. None is the reference prior, under
            which mean i is Student t with n − 1 degrees of freedom, location x̄ and scale s/√n.
            With `crn`: `NormalWishart`, `KnownCovariance`, or None for the reference prior under
            which every difference has the paired t distribution.
        goal: "max" or "min".
        crn: Whether replication r of every alternative used the same random numbers. Values are
            paired by position, or by `replication` in a long DataFrame. Counts may differ if the
            sets of replications are nested.
        by: The column, or list of columns, that names the alternatives in a long DataFrame.
        value: The output's column in a long DataFrame.
        replication: The column that numbers the replications, if there is one.

    Example:
        >>> import bayesrs as brs
        >>> post = brs.fit({"old": [41.2, 43.0, 40.1], "new": [38.9, 40.2, 39.5]}, goal="min")
        >>> round(post.pgs(delta=0.5, of="new"), 3)
        0.931
    """
    sign = _checks.sign_of(goal)
    samples = as_samples(data, by, value, replication)
    names: Any = samples.names
    _checks.several(len(names))
    bound = bound_prior(prior, names, sign, _checks.flag("crn", crn))
    if isinstance(bound, PairedPrior):
        rows = Rows.of(samples)
        return CorrelatedPosterior._fitted(bound, rows, goal)._warn_of_weak_data()
    posterior = from_moments(bound, samples._moments().times(sign), names, goal)
    observed = samples.values if isinstance(samples, Samples) else None
    return posterior._observing(observed)._warn_of_weak_data()


def from_moments(prior: Prior, moments: Moments, names: pd.Index, goal: str) -> Posterior:
    """From a bound prior and moments, both with larger better."""
    kind = LearnedPosterior if isinstance(prior, LearnedPrior) else IndependentPosterior._fitted
    return kind(prior, moments, names, goal)
