"""Which model serves a user's `prior` argument."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from bayesrs import _checks
from bayesrs.data.problem import SelectionProblem
from bayesrs.models.adapted import Adapted
from bayesrs.models.bernoulli.prior import Beta
from bayesrs.models.correlated.priors import NormalWishart
from bayesrs.models.independent.priors import NormalGamma
from bayesrs.models.model import FullModel, Model
from bayesrs.models.responses.model import ResponseModel
from bayesrs.models.responses.own_priors import OwnPriors

REFERENCE = NormalGamma(mean=0.0, count=0.0, shape=-0.5, rate=0.0)


def checked_prior(prior: Any) -> Model:
    if prior is None:
        return REFERENCE
    if isinstance(prior, type):
        raise TypeError(f"prior must be a prior, not its class; write {prior.__name__}(...)")
    if not isinstance(prior, Model):
        raise TypeError(
            "prior must be None (the reference prior) or a Model, such as "
            f"NormalGamma(...) or KnownVariance(...); got {prior!r}"
        )
    return prior


def is_over_factors(prior: Any) -> bool:
    return getattr(prior, "over_factors", False)


def bound_model(prior: Any, problem: SelectionProblem) -> FullModel:
    """The user's prior, or else the one that suits the outputs so far, bound to the problem."""
    if (problem.others and not is_over_factors(prior)) or isinstance(prior, Mapping):
        return _over_responses(prior, problem)
    if prior is None:
        paired = NormalWishart.reference(problem.k) if problem.crn else REFERENCE
        model = bound_model(Beta() if problem.binary else paired, problem)
        return model._with(is_default=True, knows_spread=False)
    own = checked_prior(prior).for_problem(problem)
    if own.paired != problem.in_rounds(own):
        instead = "use NormalWishart, KnownCovariance or None" if problem.crn else "pass crn=True"
        kind = "independent replications" if problem.crn else "common random numbers"
        raise ValueError(f"{type(prior).__name__} is a prior for {kind}; {instead}")
    return own if isinstance(own, FullModel) else Adapted(own, problem.sign, problem.k)


def _over_responses(prior: Any, problem: SelectionProblem) -> FullModel:
    """A prior with a covariance is over the responses. Any other is the objective's."""
    if not isinstance(prior, Mapping):
        if prior is None or hasattr(checked_prior(prior), "for_each_of"):
            return ResponseModel.of(prior, problem)
        prior = {problem.objective: prior}
    if not prior or prior.keys() - set(problem.responses):
        raise ValueError(
            "a dict of priors goes by the responses that the decision rests on, "
            f"{_checks.listed(problem.responses) or 'of which none is named'}; got "
            f"{_checks.listed(prior)}"
        )
    if any(map(is_over_factors, prior.values())):
        raise ValueError(
            "GaussianProcess gives every response a surface, so give it without a dict"
        )
    signs = {name: float(np.ravel(problem.signs)[problem.columns.index(name)]) for name in prior}
    alone = dataclasses.replace(problem, others=(), binary=False)
    parts = {
        name: bound_model(own, dataclasses.replace(alone, objective=name, sign=signs[name]))
        for name, own in prior.items()
    }
    return OwnPriors.of(parts, problem) if problem.others else parts[problem.objective]
