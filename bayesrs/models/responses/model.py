"""One conjugate prior over the responses, which serves each alternative."""

import dataclasses
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from bayesrs import _checks
from bayesrs.criteria.bound import BoundCriterion
from bayesrs.data.caveats import Caveat, TooFewReplicationsError
from bayesrs.data.problem import SelectionProblem
from bayesrs.data.replications import Replications
from bayesrs.models import rare_events
from bayesrs.models.bound import BoundModel, Inference, Predictive
from bayesrs.models.correlated.joint import JointBelief
from bayesrs.models.correlated.models import (
    PairedModel,
    require_whole_rounds,
    singular_covariance_caveats,
)
from bayesrs.models.correlated.moments import PairedMoments
from bayesrs.models.correlated.priors import NormalWishart, PairedPrior
from bayesrs.models.responses.belief import (
    PairedResponseBelief,
    PartlyPairedBelief,
    ResponseBelief,
    SeveralResponses,
)
from bayesrs.models.responses.moments import ResponseMoments
from bayesrs.numerics.arrays import AnyArray, Floats, Integers, namespace
from bayesrs.numerics.pytree import replaced


@dataclasses.dataclass(frozen=True, eq=False)
class ResponseModel(BoundModel[ResponseMoments, SeveralResponses]):
    """A multivariate normal model of each alternative's responses.

    It reuses `PairedModel`, with the responses of one replication in place of the alternatives of
    one round. Under common random numbers, the responses of all alternatives form one vector.

    Attributes:
        prior: The paired model, which is bound to the distinct responses with the user's signs.
        k: The number of alternatives.
        columns: Which response stands in each column. One with both an upper and a lower limit
            stands in two, as in (0, 1, 1). They are numbers, so that other names compile nothing.
        signs: The sign that makes larger better in each column.
        crn: Whether the alternatives share random numbers.
        is_known: A mask of the columns that a formula gives.
        known: Their signed values, with a row for each alternative; None if there are none.
        partial_rounds: Whether an alternative may sit a round out. It is taken as independent of
            the others from then on.
    """

    prior: PairedModel
    k: int
    columns: tuple[int, ...]
    signs: AnyArray
    crn: bool
    is_known: AnyArray
    known: AnyArray | None
    partial_rounds: bool = False

    is_costly = True

    @classmethod
    def of(cls, prior: PairedPrior | None, problem: SelectionProblem) -> Self:
        """Return the model with this prior over the responses, or else the reference prior."""
        responses = pd.Index(problem.responses)
        try:
            settings = prior or NormalWishart.reference(len(responses))
            model = settings.bind(SelectionProblem(responses, 1.0))
        except ValueError as error:
            fault = str(error).replace("alternative", "response")
            raise ValueError(f"the prior is over {_checks.listed(responses)}: {fault}") from None
        return cls(
            prior=model.for_each_of(problem.k) if problem.crn else model,
            k=problem.k,
            columns=tuple(problem.responses.index(name) for name in problem.columns),
            signs=np.ravel(problem.signs),
            crn=problem.crn,
            is_known=problem.is_known,
            known=problem.signed_known if problem.known else None,
            is_default=prior is None,
        )

    @property
    def paired(self) -> bool:
        return self.crn

    @property
    def takes_partial_rounds(self) -> bool:
        return self.partial_rounds

    @property
    def knows_spread(self) -> bool:
        return self.prior.knows_spread

    # Before a run.

    def fewest_replications(self) -> Integers:
        return np.full(self.k, self.prior.fewest_replications().max())

    def assumptions(self) -> str:
        words = self.prior.assumptions().replace("replications", "responses", 1)
        if self.takes_partial_rounds:
            return f"{words}. Alternatives that sat rounds out are taken as independent"
        if self.paired:
            return words
        return "independent, " + words.replace(" under common random numbers", "")

    def with_partial_rounds(self) -> BoundModel:
        if self.paired and self.is_default:
            return replaced(self, partial_rounds=True)
        return self

    # During a run.

    def empty(self, k: int, subsets: int = 1) -> ResponseMoments:
        moments = ResponseMoments.empty(k, len(self.columns), paired=self.paired)
        if self.takes_partial_rounds:
            return moments._replace(in_step=np.ones(k, bool))
        return moments

    def absorb(
        self, statistics: ResponseMoments, values: AnyArray, sampled: AnyArray
    ) -> ResponseMoments:
        return statistics.add(values, sampled)

    def replications_due(
        self, statistics: ResponseMoments, lead: AnyArray, criterion: BoundCriterion
    ) -> AnyArray:
        """Return the replications still needed to rule out a rare event, for each response."""
        moments = statistics.apart
        is_rate = moments.are_binary(self.signs).all(axis=0) & self.is_default
        due = rare_events.replications_due_by_response(moments, lead, is_rate, self.is_known)
        return namespace(due).where(criterion.irrelevant_means(moments.mean), 0, due)

    def infer(self, moments: ResponseMoments) -> Inference:
        belief, weight = self.belief_and_weight(moments)
        return Inference(belief, weight)

    def belief_and_weight(self, moments: ResponseMoments) -> tuple[SeveralResponses, AnyArray]:
        """Return the posterior, and each alternative's effective sample size."""
        if moments.in_step is None:
            belief, weight = self._conjugate_update(moments)
        else:
            belief, weight = _update_from_partial_rounds(moments, moments.in_step)
        if self.is_default:
            belief = belief.with_rates(moments.apart, self.signs)
        if self.known is not None:
            belief = belief.with_known(self.is_known, self.known)
        return belief, weight

    def _conjugate_update(self, moments: ResponseMoments) -> tuple[SeveralResponses, AnyArray]:
        """Update the prior for each group: one alternative, or all of them if they are paired."""
        group_count = len(moments.scatters)
        group_size = self.k // group_count

        # A response may stand in several columns, but the prior has it once, with the user's sign.
        response_ids = np.arange(group_size)[:, None] * len(self.columns) + self.columns
        _, distinct, to_columns = np.unique(
            response_ids.ravel(), return_index=True, return_inverse=True
        )
        signs = jnp.tile(self.signs, group_size)
        pair_signs = jnp.outer(signs, signs)

        def update_group(
            n: AnyArray, origin: AnyArray, offset: AnyArray, scatter: AnyArray
        ) -> tuple[JointBelief, AnyArray]:
            # Every replication has all its responses, so there are no nested subsets of them.
            as_rounds = PairedMoments(
                origin=(signs * origin)[distinct],
                depth=np.zeros_like(distinct),
                counts=n[None],
                offsets=(signs * offset)[distinct][None],
                scatters=(pair_signs * scatter)[np.ix_(distinct, distinct)][None],
            )
            inference = self.prior.infer(as_rounds)
            joint = inference.posterior
            # Rounds without nested subsets always give a multivariate t.
            assert isinstance(joint, JointBelief)
            by_column = joint._replace(
                loc=signs * joint.loc[to_columns],
                matrix=pair_signs * joint.matrix[np.ix_(to_columns, to_columns)],
            )
            return by_column, inference.weight[0]

        groups, weights = jax.vmap(update_group)(
            moments.n[:group_count],
            moments.origin.reshape(group_count, -1),
            moments.offset.reshape(group_count, -1),
            moments.scatters,
        )
        belief_type = PairedResponseBelief if self.paired else ResponseBelief
        belief = belief_type(
            centres=groups.loc.reshape(self.k, -1),
            matrices=groups.matrix,
            df=groups.df.repeat(group_size),
        )
        return belief, weights.repeat(group_size)

    # On data in hand.

    def statistics_of(self, data: Replications, problem: SelectionProblem) -> ResponseMoments:
        if not self.paired:
            return ResponseMoments.of_data(data, problem)
        tables = [column.rounds[1] for column in data.columns(problem)]
        rounds = np.asarray(self.signs) * np.dstack(tables)
        in_step = np.asarray(~np.isnan(rounds).any(axis=(0, 2)))
        if self.takes_partial_rounds:
            return ResponseMoments.of_rounds(rounds)._replace(in_step=in_step)
        if not in_step.all():
            raise TooFewReplicationsError(
                "with crn=True and several responses, every alternative needs every replication. "
                "Run the missing ones, or use crn=False"
            )
        return ResponseMoments.of_rounds(rounds)

    def rate_responses(self, belief: SeveralResponses) -> AnyArray | None:
        return belief.rates

    def caveats(
        self, belief: SeveralResponses, statistics: ResponseMoments, names: pd.Index
    ) -> list[Caveat]:
        if not (self.paired and self.prior.has_covariance_from_data_alone):
            return []
        _, distinct = np.unique(self.columns, return_index=True)
        squares = statistics.apart.squares[:, distinct]
        if statistics.in_step is not None:
            squares = squares[statistics.in_step]
        size = int(np.count_nonzero(squares))
        rounds = int(statistics.n.max())
        return singular_covariance_caveats(rounds, size, f"{size} means that share random numbers")

    def predictive(self, belief: SeveralResponses, moments: ResponseMoments) -> Predictive:
        return response_predictive(belief, self.effective_sample_size(belief, moments))


def _update_from_partial_rounds(
    moments: ResponseMoments, in_step: AnyArray
) -> tuple[SeveralResponses, AnyArray]:
    """Return the reference posterior, joint over those in step, and the sample sizes."""
    n = 1.0 * moments.n
    response_count = moments.origin.shape[1]
    is_joint = (in_step[:, None] & in_step) | jnp.eye(n.size, dtype=bool)

    # The scale matrix is the scatter over n(n − 1), in the blocks of the pairs that are joint.
    factors = jax.lax.rsqrt(n * (n - 1))
    by_pair = is_joint * jnp.outer(factors, factors)
    by_entry = jnp.kron(by_pair, jnp.ones((response_count, response_count)))
    belief = PartlyPairedBelief(
        centres=moments.origin + moments.offset,
        matrices=by_entry * moments.scatters,
        df=n - 1,
        in_step=in_step,
    )
    return belief, n


def response_predictive(belief: SeveralResponses, weight: Floats) -> Predictive:
    """Return a function that draws the posterior after more replications, given its `weight`.

    One random factor scales a whole covariance matrix, which is exact for any one mean.
    """
    df = np.minimum(belief.df, 1e20)
    group_count = len(belief.matrices)
    centred_normal = belief._replace(centres=0 * belief.centres, df=np.full(df.size, np.inf))

    def after(more: Integers, rng: np.random.Generator) -> SeveralResponses:
        if group_count == 1:
            require_whole_rounds(more)
        # The true variance and the sum of squares are in units of the estimated variance.
        variance = df / rng.chisquare(df[:group_count])
        deviations = centred_normal.sample(1, rng)[0]
        shift = deviations * np.sqrt(variance * more / (weight + more))[:, None]
        squares = df + variance * rng.gamma(more[:group_count] / 2, 2)
        shrinkage = weight / (weight + more) * squares / (df + more)
        moved = belief._replace(centres=belief.centres + shift, df=belief.df + more, rates=None)
        return moved.narrowed(np.sqrt(shrinkage))

    return after
