"""What a question asks of a steady-state run, and which questions it cannot serve."""

import functools
import math
from collections.abc import Mapping
from typing import cast

import numpy as np

from bayesrs.criteria.delta import BoundDelta, Deltas, OneDelta, allowance
from bayesrs.models.bernoulli.prior import Beta
from bayesrs.models.correlated.priors import KnownCovariance
from bayesrs.models.independent.priors import KnownVariance
from bayesrs.procedures.bayesian import Bayesian
from bayesrs.procedures.protocol import ProcedureSettings, prior_of
from bayesrs.procedures.setting import Setting
from bayesrs.procedures.stopping.economic import Economic
from bayesrs.steady.aims import Aim
from bayesrs.steady.series import UNNAMED
from bayesrs.steady.settings import SteadyState


def require_suited(setting: Setting, procedure: ProcedureSettings, is_priced: bool) -> None:
    """Refuse what would need to know a replication's length, or that it is no mean."""
    prior = prior_of(procedure)
    priors = prior.values() if isinstance(prior, Mapping) else [prior]
    if any(isinstance(each, Beta) for each in priors):
        raise ValueError(
            "with steady_state a replication is a mean, and not 0 or 1; leave out the Beta prior"
        )
    is_known = any(isinstance(each, KnownVariance | KnownCovariance) for each in priors)
    is_known = is_known or getattr(procedure, "variance", None) is not None
    if is_known and cast(SteadyState, setting.steady_state).length is None:
        raise ValueError(
            "a known variance is that of a run's mean, which depends on its length; give "
            "SteadyState(length=...)"
        )
    stopping = procedure.stopping if isinstance(procedure, Bayesian) else None
    if isinstance(stopping, Economic) and not is_priced:
        raise ValueError(
            "under GaussianProcess with steady_state, Economic cannot know what a replication "
            "costs; stop at a confidence, or give a budget"
        )


def aims_by_response(setting: Setting, delta: BoundDelta) -> dict[str, list[Aim]]:
    """Return the aims of the responses that the decision rests on."""
    limits = setting.constraints.each if setting.constraints else ()
    objective_count = len(setting.columns) - len(limits)
    deltas = delta.sizes.tolist() if isinstance(delta, Deltas) else [delta] * objective_count
    signs = np.ravel(setting.signs).tolist()
    aims: dict[str, list[Aim]] = {}
    for name, sign, size in zip(setting.columns, signs, deltas, strict=False):
        aims.setdefault(name or UNNAMED, []).append(Aim(sign, functools.partial(_margin, size)))
    is_averaged = setting.across is not None and setting.across.weights is not None
    for name, limit in limits:
        # Where scenarios are averaged, one of them may break a limit.
        floor = -math.inf if is_averaged else limit.sign * limit.limit - limit.tolerance
        margin = functools.partial(_margin, limit.tolerance)
        aims.setdefault(name, []).append(Aim(limit.sign, margin, floor))
    return aims


def _margin(delta: OneDelta, mean: float) -> float:
    return float(allowance(delta, np.asarray(mean)))
