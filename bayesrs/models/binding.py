"""Which model serves a user's `prior` argument."""

from collections.abc import Mapping

from bayesrs import _checks
from bayesrs.data.problem import SelectionProblem
from bayesrs.models.bernoulli.prior import Beta
from bayesrs.models.bound import BoundModel
from bayesrs.models.correlated.priors import NormalWishart, PairedPrior
from bayesrs.models.independent.priors import NormalGamma
from bayesrs.models.model import Model
from bayesrs.models.prior import Prior
from bayesrs.models.responses.model import ResponseModel
from bayesrs.models.responses.separate_priors import SeparatePriors
from bayesrs.models.tails.model import BayesianBootstrap
from bayesrs.models.user import HostModel, UserModel
from bayesrs.numerics.pytree import replaced

REFERENCE = NormalGamma(mean=0.0, count=0.0, shape=-0.5, rate=0.0)

PriorArgument = Prior | Model | Mapping[str, Prior | Model | None] | None
"""What a user may give as `prior`. A dict has one for each response that it names."""


def checked_prior(prior: object) -> Prior | Model:
    if prior is None:
        return REFERENCE
    if isinstance(prior, type):
        raise TypeError(f"prior must be a prior, not its class; write {prior.__name__}(...)")
    if not isinstance(prior, Prior | Model):
        raise TypeError(
            "prior must be None (the reference prior) or a Model, such as "
            f"NormalGamma(...) or KnownVariance(...); got {prior!r}"
        )
    return prior


def is_over_factors(prior: object) -> bool:
    return isinstance(prior, Prior) and prior.over_factors


def bound_model(prior: PriorArgument, problem: SelectionProblem) -> BoundModel:
    """Bind the user's prior to the problem, or else the one that suits the outputs so far."""
    if prior is None:
        return replaced(_default_model(problem), is_default=True)
    _require_none_for_tails(prior, problem)
    if isinstance(prior, Mapping):
        return _by_response(prior, problem)
    prior = checked_prior(prior)
    if problem.others and isinstance(prior, PairedPrior):
        # A prior with a covariance is over the responses.
        return ResponseModel.of(prior, problem)
    if problem.others and not is_over_factors(prior):
        return _by_response({str(problem.objective): prior}, problem)
    if isinstance(prior, Prior):
        model: BoundModel = prior.bind(problem)
    elif prior.on_host:
        model = HostModel.of(prior.for_problem(problem), problem.sign, problem.k)
    else:
        model = UserModel(prior.for_problem(problem), problem.sign, problem.k)
    if model.paired != model.is_in_rounds(problem):
        instead = "use NormalWishart, KnownCovariance or None" if problem.crn else "pass crn=True"
        kind = "independent replications" if problem.crn else "common random numbers"
        raise ValueError(f"{type(prior).__name__} is a prior for {kind}; {instead}")
    return model


def _default_model(problem: SelectionProblem) -> BoundModel:
    if problem.others:
        return _by_response({}, problem) if problem.tails else ResponseModel.of(None, problem)
    if problem.tails:
        return BayesianBootstrap.of(problem.tails[0], problem.sign, problem)
    if problem.binary:
        return Beta().bind(problem)
    reference = NormalWishart.reference(problem.as_listed.k) if problem.crn else REFERENCE
    return reference.bind(problem)


def _require_none_for_tails(prior: PriorArgument, problem: SelectionProblem) -> None:
    """A tail has a model of its own, so a prior may only be for the means beside it."""
    if not problem.tails:
        return
    if isinstance(prior, Mapping):
        means = {name for column, name in enumerate(problem.columns) if column not in problem.tails}
        is_for_a_tail = not prior.keys() <= means
        kind = "that prior"
    else:
        is_joint = is_over_factors(prior) or isinstance(prior, PairedPrior)
        is_for_a_tail = is_joint or 0 in problem.tails
        kind = type(prior).__name__
    if is_for_a_tail:
        raise ValueError(
            f"the {next(iter(problem.tails.values()))} is modelled by the Bayesian bootstrap, so "
            f"it cannot have {kind}; leave prior out, or give a dict for the means alone"
        )


def _require_none_for_known(
    priors: Mapping[str, Prior | Model | None], problem: SelectionProblem
) -> None:
    """A prior on a known response would do nothing, so it was surely meant for another."""
    for name in problem.known:
        if priors.get(name) is not None:
            kind = type(priors[name]).__name__
            raise ValueError(
                f"{kind} would be the prior of {name!r}, which is known; say which response it is "
                f"for, as in prior={{{problem.simulated[0]!r}: {kind}(...)}}"
            )


def _by_response(
    priors: Mapping[str, Prior | Model | None], problem: SelectionProblem
) -> BoundModel:
    """Give each named response, and each tail, a model of its own."""
    if not (priors or problem.tails) or priors.keys() - set(problem.responses):
        raise ValueError(
            "a dict of priors goes by the responses that the decision rests on, "
            f"{_checks.listed(problem.responses) or 'of which none is named'}; got "
            f"{_checks.listed(priors)}"
        )
    if any(map(is_over_factors, priors.values())):
        raise ValueError(
            "GaussianProcess gives every response a surface, so give it without a dict"
        )
    _require_none_for_known(priors, problem)
    priors = {name: prior for name, prior in priors.items() if name not in problem.known}
    if not (priors or problem.tails):
        return ResponseModel.of(None, problem)
    labels = problem.labels
    models = {
        label: bound_model(priors.get(label), problem.alone(labels.index(label)))
        for label in [*priors, *(labels[column] for column in problem.tails)]
    }
    return SeparatePriors.of(models, problem) if problem.others else models[labels[0]]
