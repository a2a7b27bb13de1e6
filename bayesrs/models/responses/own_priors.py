"""Responses that each have a model of their own, and are taken as independent of the rest."""

import dataclasses
from collections.abc import Iterable
from typing import Any, NamedTuple, Self

import jax
import numpy as np
from jax import Array

from bayesrs.criteria.bound import BoundCriterion
from bayesrs.data.moments import Moments
from bayesrs.data.problem import SelectionProblem
from bayesrs.data.replications import Replications
from bayesrs.models.belief import Belief
from bayesrs.models.bound import BoundModel, Inference, Predictive
from bayesrs.models.responses.belief import uncorrelated
from bayesrs.models.responses.model import ResponseModel, response_futures
from bayesrs.models.responses.moments import ResponseMoments
from bayesrs.numerics.arrays import AnyArray, Integers, namespace

Placing = tuple[tuple[int, float] | None, ...]
"""For each column: which model it has, and its sign against that model's; or None."""


@dataclasses.dataclass(frozen=True, eq=False)
class _Overlaid(Belief):
    rest: Any
    parts: list[Belief]
    placing: Placing

    def _laid(self, rest: AnyArray, parts: Iterable[AnyArray], signed: bool = True) -> AnyArray:
        own = list(parts)
        columns = (
            rest[..., c] if place is None else own[place[0]] * (place[1] if signed else 1)
            for c, place in enumerate(self.placing)
        )
        return namespace(rest).stack(list(columns), axis=-1)

    centres = property(lambda self: self._laid(self.rest.centres, (p.loc for p in self.parts)))
    scales = property(
        lambda self: self._laid(self.rest.scales, (p.scale for p in self.parts), False)
    )
    loc = property(lambda self: self.centres[:, 0])
    scale = property(lambda self: self.scales[:, 0])
    df = property(lambda self: self.rest.df)
    rates = property(lambda self: self.rest.rates & np.array([p is None for p in self.placing]))

    def draw(self, key: Array, count: int) -> Array:
        first, *keys = jax.random.split(key, 1 + len(self.parts))
        each = (part.draw(own, count) for part, own in zip(self.parts, keys, strict=True))
        return self._laid(self.rest.draw(first, count), each)

    def marginal(self, column: int) -> Belief:
        if (place := self.placing[column]) is None:
            return self.rest.marginal(column)
        return self.parts[place[0]]

    def thresholds(self, floors: AnyArray) -> AnyArray:
        return self.rest._replace(rates=self.rates).thresholds(floors)


class _Statistics(NamedTuple):
    rest: ResponseMoments
    parts: list[Any]

    @property
    def n(self) -> AnyArray:
        return self.rest.n

    @property
    def apart(self) -> Moments:
        return self.rest.apart


@dataclasses.dataclass(frozen=True, eq=False)
class OwnPriors(BoundModel):
    """Responses without one keep the reference prior, and their correlations with each other."""

    rest: ResponseModel
    parts: list[BoundModel]
    placing: Placing
    names: tuple[str, ...]

    is_costly = True
    _host_only = ("names",)

    @property
    def paired(self) -> bool:
        return self.rest.paired

    def rate_responses(self, belief: _Overlaid) -> AnyArray | None:
        return belief.rates

    @classmethod
    def of(cls, parts: dict[str, BoundModel], problem: SelectionProblem) -> Self:
        names, signs = tuple(parts), problem.signs.tolist()
        placing = tuple(
            (names.index(name), sign * signs[problem.labels.index(name)]) if name in parts else None
            for name, sign in zip(problem.labels, signs, strict=True)
        )
        return cls(ResponseModel.of(None, problem), list(parts.values()), placing, names)

    @property
    def _each(self) -> list[tuple[BoundModel, int]]:
        """With the first column that it serves."""
        return [(part, self.placing.index((i, 1.0))) for i, part in enumerate(self.parts)]

    def of_column(self, column: int) -> BoundModel:
        return self.rest if (place := self.placing[column]) is None else self.parts[place[0]]

    def fewest_replications(self) -> Integers:
        return np.max([model.fewest_replications() for model in (self.rest, *self.parts)], axis=0)

    def assumptions(self) -> str:
        each = [f"for {n!r} {p.assumptions()}" for n, p in zip(self.names, self.parts, strict=True)]
        each += [f"for the others {self.rest.assumptions()}"] * (None in self.placing)
        return f"{', '.join(each)}, and no correlation between those"

    def objection(self, output: float) -> str | None:
        return self.of_column(0).objection(output)

    def empty(self, k: int, subsets: int = 1) -> _Statistics:
        return _Statistics(self.rest.empty(k), [part.empty(k) for part in self.parts])

    def absorb(self, statistics: _Statistics, values: AnyArray, sampled: AnyArray) -> _Statistics:
        each = zip(self._each, statistics.parts, strict=True)
        parts = [part.absorb(own, values[:, column], sampled) for (part, column), own in each]
        return _Statistics(statistics.rest.add(values, sampled), parts)

    def statistics_of(self, data: Replications, problem: SelectionProblem) -> _Statistics:
        columns = data.columns(problem)
        parts = [part.statistics_of(columns[c], problem.alone(c)) for part, c in self._each]
        return _Statistics(self.rest.statistics_of(data, problem), parts)

    def replications_due(
        self, statistics: Any, lead: AnyArray, criterion: BoundCriterion
    ) -> AnyArray:
        doubts = [not self.of_column(c).knows_spread for c in range(len(self.placing))]
        return self.rest.replications_due(statistics, lead, criterion) * np.array(doubts)

    def infer(self, statistics: _Statistics) -> Inference:
        rest = self.rest.infer(statistics.rest)
        parts = [
            part.infer(own).posterior
            for part, own in zip(self.parts, statistics.parts, strict=True)
        ]
        return Inference(_Overlaid(rest.posterior, parts, self.placing), rest.weight)

    def predictive(self, belief: Any, moments: Any) -> Predictive:
        margins = uncorrelated(belief.centres, belief.scales, belief.df)
        return response_futures(margins, self.effective_sample_size(belief, moments))
