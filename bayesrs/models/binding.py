"""Which model serves a user's `prior` argument."""

from collections.abc import Mapping
from typing import Any

from bayesrs import _checks
from bayesrs.data.problem import SelectionProblem
from bayesrs.models.adapted import Adapted
from bayesrs.models.bernoulli.prior import Beta
from bayesrs.models.correlated.priors import NormalWishart
from bayesrs.models.independent.priors import NormalGamma
from bayesrs.models.model import FullModel, Model
from bayesrs.models.responses.model import ResponseModel
from bayesrs.models.responses.own_priors import OwnPriors
from bayesrs.models.tails.model import BayesianBootstrap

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
    _require_none_for_tails(prior, problem)
    if problem.tails and not problem.others:
        model: FullModel = BayesianBootstrap.of(problem.tails[0], problem.sign, problem)
        return model._with(is_default=True)
    if (problem.others and not is_over_factors(prior)) or isinstance(prior, Mapping):
        return _over_responses(prior, problem)._with(is_default=prior is None)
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


def _require_none_for_tails(prior: Any, problem: SelectionProblem) -> None:
    if prior is None or not problem.tails:
        return
    means = {name for c, name in enumerate(problem.columns) if c not in problem.tails}
    is_joint = is_over_factors(prior) or hasattr(prior, "for_each_of")
    if isinstance(prior, Mapping) and prior.keys() <= means:
        return
    if isinstance(prior, Mapping) or is_joint or 0 in problem.tails:
        kind = "that prior" if isinstance(prior, Mapping) else type(prior).__name__
        raise ValueError(
            f"the {next(iter(problem.tails.values()))} is modelled by the Bayesian bootstrap, so "
            f"it cannot have {kind}; leave prior out, or give a dict for the means alone"
        )


def _over_responses(prior: Any, problem: SelectionProblem) -> FullModel:
    """A prior with a covariance is over the responses. Any other is the objective's."""
    if not isinstance(prior, Mapping):
        if not problem.tails and (prior is None or hasattr(checked_prior(prior), "for_each_of")):
            return ResponseModel.of(prior, problem)
        prior = {} if prior is None else {problem.objective: prior}
    if not (prior or problem.tails) or prior.keys() - set(problem.responses):
        raise ValueError(
            "a dict of priors goes by the responses that the decision rests on, "
            f"{_checks.listed(problem.responses) or 'of which none is named'}; got "
            f"{_checks.listed(prior)}"
        )
    if any(map(is_over_factors, prior.values())):
        raise ValueError(
            "GaussianProcess gives every response a surface, so give it without a dict"
        )
    labels, parts = problem.labels, {}
    for label in [*prior, *(labels[column] for column in problem.tails)]:
        parts[label] = bound_model(prior.get(label), problem.alone(labels.index(label)))
    return OwnPriors.of(parts, problem) if problem.others else parts[problem.objective]
