"""Responses that each have a model of their own, and are taken as independent of the rest."""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bayesrs.criteria.bound import BoundCriterion
from bayesrs.data.moments import Moments
from bayesrs.data.problem import SelectionProblem
from bayesrs.data.replications import Replications
from bayesrs.models.belief import Belief, ColumnBelief
from bayesrs.models.bound import BoundModel, Counted, Inference, Predictive
from bayesrs.models.responses.belief import SeveralResponses, uncorrelated_responses
from bayesrs.models.responses.model import ResponseModel, response_predictive
from bayesrs.models.responses.moments import ResponseMoments
from bayesrs.numerics.arrays import AnyArray, Integers, namespace


class Source(NamedTuple):
    """A source says which separate model serves a column.

    Attributes:
        part: The position of that model among the separate ones.
        sign: The column's sign against that model's.
    """

    part: int
    sign: float


Sources = tuple[Source | None, ...]
"""It has an entry for each column, which is None if the joint model serves the column."""


@dataclasses.dataclass(frozen=True, eq=False)
class CombinedBelief(ColumnBelief):
    """It is a joint belief about all responses, with separate beliefs in place of some columns."""

    joint: SeveralResponses
    parts: list[Belief]
    sources: Sources

    def _combine(self, joint: AnyArray, parts: Sequence[AnyArray], *, signed: bool) -> AnyArray:
        """Return `joint`, with each column that has a separate model taken from `parts`."""
        columns = []
        for column, source in enumerate(self.sources):
            if source is None:
                columns.append(joint[..., column])
            elif signed:
                columns.append(parts[source.part] * source.sign)
            else:
                columns.append(parts[source.part])
        return namespace(joint).stack(columns, axis=-1)

    @property
    def centres(self) -> AnyArray:
        return self._combine(self.joint.centres, [part.loc for part in self.parts], signed=True)

    @property
    def scales(self) -> AnyArray:
        return self._combine(self.joint.scales, [part.scale for part in self.parts], signed=False)

    @property
    def df(self) -> AnyArray:
        return self.joint.df

    @property
    def rates(self) -> AnyArray | None:
        """A mask of the columns that the joint model serves and takes as rates."""
        if self.joint.rates is None:
            return None
        return self.joint.rates & np.array([source is None for source in self.sources])

    def draw(self, key: Array, count: int) -> Array:
        joint_key, *part_keys = jax.random.split(key, 1 + len(self.parts))
        joint_draws = self.joint.draw(joint_key, count)
        part_draws = [
            part.draw(part_key, count) for part, part_key in zip(self.parts, part_keys, strict=True)
        ]
        return jnp.asarray(self._combine(joint_draws, part_draws, signed=True))

    def marginal(self, column: int) -> Belief:
        source = self.sources[column]
        if source is None:
            return self.joint.marginal(column)
        return self.parts[source.part]

    def thresholds(self, floors: AnyArray) -> AnyArray:
        return self.joint._replace(rates=self.rates).thresholds(floors)


class CombinedStatistics(NamedTuple):
    """These are the moments of all the responses, and the statistics of each separate model."""

    joint: ResponseMoments
    parts: list[Counted]

    @property
    def n(self) -> AnyArray:
        """The sample size of each alternative."""
        return self.joint.n

    @property
    def apart(self) -> Moments:
        """The moments of each response on its own, without the correlations."""
        return self.joint.apart


@dataclasses.dataclass(frozen=True, eq=False)
class SeparatePriors(BoundModel[CombinedStatistics, CombinedBelief]):
    """Some responses have separate models. The others keep their correlations with each other.

    Attributes:
        joint: The reference model of all the responses, which serves those without another.
        parts: The separate models.
        sources: Which model serves each column.
        names: The response of each separate model.
    """

    joint: ResponseModel
    parts: list[BoundModel]
    sources: Sources
    names: tuple[str, ...]

    is_costly = True
    _host_only = ("names",)

    @classmethod
    def of(cls, parts: dict[str, BoundModel], problem: SelectionProblem) -> Self:
        """Return the combination, where each part is bound to the first column with its label."""
        names = tuple(parts)
        signs = np.ravel(problem.signs).tolist()
        sources: list[Source | None] = []
        for label, sign in zip(problem.labels, signs, strict=True):
            if label in parts:
                sign_of_part = signs[problem.labels.index(label)]
                sources.append(Source(part=names.index(label), sign=sign * sign_of_part))
            else:
                sources.append(None)
        return cls(
            joint=ResponseModel.of(None, problem),
            parts=list(parts.values()),
            sources=tuple(sources),
            names=names,
        )

    @property
    def paired(self) -> bool:
        return self.joint.paired

    @property
    def _first_columns(self) -> list[int]:
        """The first column that each separate model serves."""
        return [self.sources.index(Source(part, sign=1.0)) for part in range(len(self.parts))]

    # Before a run.

    def of_column(self, column: int) -> BoundModel:
        source = self.sources[column]
        return self.joint if source is None else self.parts[source.part]

    def fewest_replications(self) -> Integers:
        models = [self.joint, *self.parts]
        return np.max([model.fewest_replications() for model in models], axis=0)

    def assumptions(self) -> str:
        clauses = [
            f"for {name!r} {part.assumptions()}"
            for name, part in zip(self.names, self.parts, strict=True)
        ]
        is_joint = np.array([source is None for source in self.sources])
        if (is_joint & ~self.joint.is_known).any():
            clauses.append(f"for the others {self.joint.assumptions()}")
        if len(clauses) == 1 and self.joint.known is not None:
            return clauses[0]
        return f"{', '.join(clauses)}, and no correlation between those"

    def objection(self, output: float) -> str | None:
        return self.of_column(0).objection(output)

    # During a run.

    def empty(self, k: int, subsets: int = 1) -> CombinedStatistics:
        return CombinedStatistics(self.joint.empty(k), [part.empty(k) for part in self.parts])

    def absorb(
        self, statistics: CombinedStatistics, values: AnyArray, sampled: AnyArray
    ) -> CombinedStatistics:
        by_part = zip(self.parts, statistics.parts, self._first_columns, strict=True)
        parts = [
            part.absorb(part_statistics, values[:, column], sampled)
            for part, part_statistics, column in by_part
        ]
        return CombinedStatistics(statistics.joint.add(values, sampled), parts)

    def replications_due(
        self, statistics: CombinedStatistics, lead: AnyArray, criterion: BoundCriterion
    ) -> AnyArray:
        columns = range(len(self.sources))
        is_in_doubt = np.array([not self.of_column(column).knows_spread for column in columns])
        return self.joint.replications_due(statistics.joint, lead, criterion) * is_in_doubt

    def infer(self, statistics: CombinedStatistics) -> Inference:
        joint, weight = self.joint.belief_and_weight(statistics.joint)
        parts = [
            part.infer(part_statistics).posterior
            for part, part_statistics in zip(self.parts, statistics.parts, strict=True)
        ]
        return Inference(CombinedBelief(joint, parts, self.sources), weight)

    # On data in hand.

    def statistics_of(self, data: Replications, problem: SelectionProblem) -> CombinedStatistics:
        by_column = data.columns(problem)
        parts = [
            part.statistics_of(by_column[column], problem.alone(column))
            for part, column in zip(self.parts, self._first_columns, strict=True)
        ]
        return CombinedStatistics(self.joint.statistics_of(data, problem), parts)

    def rate_responses(self, belief: CombinedBelief) -> AnyArray | None:
        return belief.rates

    def predictive(self, belief: CombinedBelief, statistics: CombinedStatistics) -> Predictive:
        margins = uncorrelated_responses(belief.centres, belief.scales, belief.df)
        return response_predictive(margins, self.effective_sample_size(belief, statistics))
