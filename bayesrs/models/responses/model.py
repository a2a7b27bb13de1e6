"""One conjugate prior over the responses, which serves each alternative."""

import dataclasses
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from bayesrs import _checks
from bayesrs.criteria.criterion import Criterion
from bayesrs.data.caveats import Caveat, TooFewReplicationsError
from bayesrs.data.problem import SelectionProblem
from bayesrs.data.replications import Replications
from bayesrs.models import rare_events
from bayesrs.models.correlated.moments import PairedMoments
from bayesrs.models.correlated.priors import NormalWishart, singular
from bayesrs.models.model import FullModel, Future, Look
from bayesrs.models.responses.belief import PairedResponseBelief, ResponseBelief
from bayesrs.models.responses.moments import ResponseMoments
from bayesrs.models.responses.rates import as_rates
from bayesrs.numerics.arrays import AnyArray, Floats, Integers


@dataclasses.dataclass(frozen=True, eq=False)
class ResponseModel(FullModel):
    """The responses of one replication are to an alternative what a round is to a paired prior.

    Under common random numbers, those of all the alternatives are taken together.
    """

    prior: Any
    """Bound to the distinct responses, with the user's signs."""
    k: int
    columns: tuple[int, ...]
    """Which of them stands in each column. Without their names, other names compile nothing new."""
    signs: AnyArray
    paired: bool
    is_default: bool

    costly = True
    knows_spread = property(lambda self: self.prior.knows_spread)  # type: ignore[assignment]

    @classmethod
    def of(cls, given: Any, problem: SelectionProblem) -> Self:
        responses = pd.Index(problem.responses)
        try:
            prior = (given or NormalWishart.reference(len(responses))).bind(responses, 1.0)
        except ValueError as error:
            fault = str(error).replace("alternative", "response")
            raise ValueError(f"the prior is over {_checks.listed(responses)}: {fault}") from None
        prior = prior.for_each_of(problem.k) if problem.crn else prior
        columns = tuple(map(problem.responses.index, problem.columns))
        return cls(prior, problem.k, columns, problem.signs, problem.crn, given is None)

    def fewest_replications(self) -> Integers:
        return np.full(self.k, self.prior.fewest_replications().max())

    def assumptions(self) -> str:
        words = self.prior.assumptions().replace("replications", "responses", 1)
        apart = "independent, " + words.replace(" under common random numbers", "")
        return words if self.paired else apart

    def empty(self, k: int, subsets: int = 1) -> ResponseMoments:
        return ResponseMoments.empty(k, len(self.columns), self.paired)

    def _summed(self, data: Replications, problem: SelectionProblem) -> ResponseMoments:
        if not self.paired:
            return ResponseMoments.of_data(data, problem)
        columns = data.columns(problem)
        if np.isnan(rounds := np.dstack([column.rounds[1] for column in columns])).any():
            raise TooFewReplicationsError(
                "with crn=True and several responses, every alternative needs every replication. "
                "Run the missing ones, or use crn=False"
            )
        return ResponseMoments.of_rounds(self.signs * rounds)

    def owed(self, statistics: Any, lead: AnyArray, criterion: Criterion) -> AnyArray:
        moments = statistics.apart
        binary = moments.are_binary(self.signs).all(axis=0) & self.is_default
        rare = rare_events.owed_to_responses(moments, lead, binary)
        return rare * ~criterion._idle(moments.mean)

    def look(self, moments: ResponseMoments) -> Look:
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
            (loc, matrix, df), weight, *_ = self.prior.look(rounds)
            return signs * loc[back], flips * matrix[np.ix_(back, back)], df, weight[0]

        origin, offset = (own.reshape(blocks, -1) for own in (moments.origin, moments.offset))
        centres, matrices, df, weight = jax.vmap(one)(
            moments.n[:blocks], origin, offset, moments.scatters
        )
        kind = PairedResponseBelief if self.paired else ResponseBelief
        belief = kind(centres.reshape(self.k, -1), matrices, df.repeat(together))
        belief = as_rates(belief, moments.apart, self.signs) if self.is_default else belief
        return Look(belief, weight.repeat(together))

    def caveats(self, belief: Any, statistics: Any, names: pd.Index) -> list[Caveat]:
        if not self.paired or self.prior.scatter.any():
            return []
        size = int(np.count_nonzero(statistics.apart.squares[:, np.unique(self.columns, True)[1]]))
        return singular(statistics.n.min(), size, f"{size} means that share random numbers")

    def futures(self, belief: Any, moments: Any) -> Future:
        return response_futures(belief, self.worth(belief, moments))


def response_futures(belief: ResponseBelief, weight: Floats) -> Future:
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
