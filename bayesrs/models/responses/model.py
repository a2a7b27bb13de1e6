"""One conjugate prior over the responses, which serves each alternative."""

import dataclasses
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from bayesrs import _checks
from bayesrs.criteria.bound import BoundCriterion
from bayesrs.data.caveats import Caveat, TooFewReplicationsError
from bayesrs.data.problem import SelectionProblem
from bayesrs.data.replications import Replications
from bayesrs.models import rare_events
from bayesrs.models.bound import BoundModel, Inference, Predictive
from bayesrs.models.correlated.models import PairedModel, singular
from bayesrs.models.correlated.moments import PairedMoments
from bayesrs.models.correlated.priors import NormalWishart, PairedPrior
from bayesrs.models.responses.belief import (
    PairedResponseBelief,
    PartlyPairedBelief,
    ResponseBelief,
    SeveralResponses,
)
from bayesrs.models.responses.moments import ResponseMoments
from bayesrs.models.responses.rates import as_rates
from bayesrs.numerics.arrays import AnyArray, Floats, Integers
from bayesrs.numerics.pytree import replaced


@dataclasses.dataclass(frozen=True, eq=False)
class ResponseModel(BoundModel[ResponseMoments, SeveralResponses]):
    """The responses of one replication are to an alternative what a round is to a paired prior.

    Under common random numbers, those of all the alternatives are taken together. If it takes
    partial rounds, one that has sat a round out is taken as independent of the others from then on.
    """

    prior: PairedModel
    """Bound to the distinct responses, with the user's signs."""
    k: int
    columns: tuple[int, ...]
    """Which of them stands in each column. Without their names, other names compile nothing new."""
    signs: AnyArray
    crn: bool
    partial_rounds: bool = False

    is_costly = True

    @property
    def paired(self) -> bool:
        return self.crn

    @property
    def takes_partial_rounds(self) -> bool:
        return self.partial_rounds

    @property
    def knows_spread(self) -> bool:
        return self.prior.knows_spread

    def absorb(
        self, statistics: ResponseMoments, values: AnyArray, sampled: AnyArray
    ) -> ResponseMoments:
        return statistics.add(values, sampled)

    def rate_responses(self, belief: SeveralResponses) -> AnyArray | None:
        return belief.rates

    @classmethod
    def of(cls, given: PairedPrior | None, problem: SelectionProblem) -> Self:
        responses = pd.Index(problem.responses)
        try:
            prior = (given or NormalWishart.reference(len(responses))).bind(
                SelectionProblem(responses, 1.0)
            )
        except ValueError as error:
            fault = str(error).replace("alternative", "response")
            raise ValueError(f"the prior is over {_checks.listed(responses)}: {fault}") from None
        prior = prior.for_each_of(problem.k) if problem.crn else prior
        columns = tuple(map(problem.responses.index, problem.columns))
        return cls(prior, problem.k, columns, problem.signs, problem.crn, is_default=given is None)

    def fewest_replications(self) -> Integers:
        return np.full(self.k, self.prior.fewest_replications().max())

    def assumptions(self) -> str:
        words = self.prior.assumptions().replace("replications", "responses", 1)
        apart = "independent, " + words.replace(" under common random numbers", "")
        if self.takes_partial_rounds:
            return f"{words}. Alternatives that sat rounds out are taken as independent"
        return words if self.paired else apart

    def with_partial_rounds(self) -> BoundModel:
        return replaced(self, partial_rounds=True) if self.paired and self.is_default else self

    def empty(self, k: int, subsets: int = 1) -> ResponseMoments:
        empty = ResponseMoments.empty(k, len(self.columns), self.paired)
        return empty._replace(in_step=np.ones(k, bool)) if self.takes_partial_rounds else empty

    def statistics_of(self, data: Replications, problem: SelectionProblem) -> ResponseMoments:
        if not self.paired:
            return ResponseMoments.of_data(data, problem)
        columns = data.columns(problem)
        rounds = self.signs * np.dstack([column.rounds[1] for column in columns])
        in_step = ~np.isnan(rounds).any(axis=(0, 2))
        if self.takes_partial_rounds:
            return ResponseMoments.of_rounds(rounds)._replace(in_step=in_step)
        if not in_step.all():
            raise TooFewReplicationsError(
                "with crn=True and several responses, every alternative needs every replication. "
                "Run the missing ones, or use crn=False"
            )
        return ResponseMoments.of_rounds(rounds)

    def replications_due(
        self, statistics: Any, lead: AnyArray, criterion: BoundCriterion
    ) -> AnyArray:
        moments = statistics.apart
        binary = moments.are_binary(self.signs).all(axis=0) & self.is_default
        rare = rare_events.owed_to_responses(moments, lead, binary)
        return rare * ~criterion.irrelevant_means(moments.mean)

    def infer(self, moments: ResponseMoments) -> Inference:
        look = self._conjugate(moments) if moments.in_step is None else _of_partial_rounds(moments)
        if not self.is_default:
            return look
        return look._replace(posterior=as_rates(look.posterior, moments.apart, self.signs))

    def _conjugate(self, moments: ResponseMoments) -> Inference:
        blocks = len(moments.scatters)
        together = self.k // blocks
        places = np.arange(together)[:, None] * len(self.columns) + self.columns
        _, first, back = np.unique(places.ravel(), return_index=True, return_inverse=True)
        signs = jnp.tile(self.signs, together)
        flips = jnp.outer(signs, signs)

        def one(n: Array, origin: Array, offset: Array, scatter: Array) -> tuple:
            origin, offset = (signs * origin)[first], (signs * offset)[first]
            scatter = (flips * scatter)[np.ix_(first, first)]
            rounds = PairedMoments(origin, 0 * first, n[None], offset[None], scatter[None])
            (loc, matrix, df), weight, *_ = self.prior.infer(rounds)
            return signs * loc[back], flips * matrix[np.ix_(back, back)], df, weight[0]

        origin, offset = (own.reshape(blocks, -1) for own in (moments.origin, moments.offset))
        centres, matrices, df, weight = jax.vmap(one)(
            moments.n[:blocks], origin, offset, moments.scatters
        )
        kind = PairedResponseBelief if self.paired else ResponseBelief
        belief = kind(centres.reshape(self.k, -1), matrices, df.repeat(together))
        return Inference(belief, weight.repeat(together))

    def caveats(self, belief: Any, statistics: Any, names: pd.Index) -> list[Caveat]:
        if not self.paired or self.prior.scatter.any():
            return []
        squares = statistics.apart.squares[:, np.unique(self.columns, True)[1]]
        if statistics.in_step is not None:
            squares = squares[statistics.in_step]
        size = int(np.count_nonzero(squares))
        return singular(statistics.n.max(), size, f"{size} means that share random numbers")

    def predictive(self, belief: Any, moments: Any) -> Predictive:
        return response_futures(belief, self.effective_sample_size(belief, moments))


def _of_partial_rounds(moments: ResponseMoments) -> Inference:
    """The reference posterior, which is joint over those in step and apart for each other one."""
    n, size = 1.0 * moments.n, moments.origin.shape[1]
    is_joint = (moments.in_step[:, None] & moments.in_step) | jnp.eye(n.size, dtype=bool)
    factors = jax.lax.rsqrt(n * (n - 1))
    scaling = jnp.kron(is_joint * jnp.outer(factors, factors), jnp.ones((size, size)))
    centres, matrices = moments.origin + moments.offset, scaling * moments.scatters
    return Inference(PartlyPairedBelief(centres, matrices, n - 1, in_step=moments.in_step), n)


def response_futures(belief: SeveralResponses, weight: Floats) -> Predictive:
    """One factor scales a whole covariance matrix, which is exact for any one mean."""
    df, blocks = np.minimum(belief.df, 1e20), len(belief.matrices)
    noise = belief._replace(centres=0 * belief.centres, df=np.full(df.size, np.inf))

    def future(more: Integers, rng: np.random.Generator) -> ResponseBelief:
        if blocks == 1 and np.ptp(more):
            raise ValueError("with crn=True, give every alternative the same further count")
        variance = df / rng.chisquare(df[:blocks])
        shift = noise.sample(1, rng)[0] * np.sqrt(variance * more / (weight + more))[:, None]
        squares = df + variance * rng.gamma(more[:blocks] / 2, 2)
        moved = belief._replace(centres=belief.centres + shift, df=belief.df + more, rates=None)
        return moved.narrowed(np.sqrt(weight / (weight + more) * squares / (df + more)))

    return future
