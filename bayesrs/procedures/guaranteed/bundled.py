"""Proving a weighted mean: one replication in each scenario makes one of their weighted sum."""

import dataclasses
from typing import Any, Self

from jax import Array

from bayesrs.criteria.best import Best
from bayesrs.data.scenarios import Across
from bayesrs.evidence.proof import Proof
from bayesrs.numerics.pytree import Pytree
from bayesrs.procedures.guaranteed.ranking import ByRanking
from bayesrs.procedures.protocol import Choice
from bayesrs.procedures.setting import Setting


@dataclasses.dataclass(frozen=True)
class Bundled(Pytree):
    inner: ByRanking
    across: Across
    designs: Any = None
    """The setting, as if the sums were the outputs."""

    _host_only = ("designs",)
    separable, pairs_rounds = False, True
    bands = property(lambda self: self.inner.bands)

    @staticmethod
    def is_cheaper(criterion: Any, setting: Setting) -> bool:
        """Than limits on each cell, whose widths add up, but which spare the light scenarios."""
        weights: Any = setting.across and setting.across.weights
        if weights is None or setting.tails or not isinstance(criterion, Best):
            return False
        return bool(weights.size * (weights**2).sum() <= (weights ** (2 / 3)).sum() ** 3)

    @classmethod
    def of(cls, best: Best, setting: Setting, *rest: Any) -> Self:
        assert setting.across is not None
        costs = None if setting.costs is None else setting.by_design(setting.costs)
        own: Any = {"names": setting.designs, "scenarios": None, "design_names": None}
        designs = dataclasses.replace(setting, costs=costs, **own)
        return cls(ByRanking.of(best, designs, *rest), setting.across, designs)

    def start(self, k: int, key: Array) -> Any:
        return self.inner.start(k // self.across.count, key)

    def absorb(self, state: Any, values: Array, sampled: Array) -> Any:
        whole = self.across.split(sampled).all(axis=1)
        sums = (self.across.values(values).T * whole).T
        return self.inner.absorb(state, sums, whole, values, sampled)

    def review(self, state: Any) -> tuple[Any, Array]:
        return self.inner.review(state)

    def request(self, state: Any) -> Array:
        return self.inner.request(state).repeat(self.across.count)

    def choose(self, state: Any) -> Choice:
        return self.inner.choose(state)

    def proof(self, state: Any, choice: Choice, risk: float, _: Setting, *shared: Any) -> Proof:
        return self.inner.proof(state, choice, risk, self.designs, *shared)
