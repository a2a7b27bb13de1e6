import dataclasses

import jax.numpy as jnp
from jax import Array

from bayesrs import _checks
from bayesrs.procedures.protocol import Choice
from bayesrs.procedures.situation import Situation
from bayesrs.procedures.stopping.rule import StoppingRule


@dataclasses.dataclass(frozen=True)
class Budget(StoppingRule):
    """Spend exactly `n` replications in all, the first stage included. The status is "budget".

    Args:
        n: The replications to spend; or with `costs`, the cost.
        select: "pgs" selects the highest PGS at the end, and "mean" the best posterior mean.
            Either can be an alternative of which little is known; "careful" is the best mean
            that is known well enough, as when a run ends at `select`'s own budget.
    """

    n: int
    select: str = "pgs"

    traced = ("n",)

    def __post_init__(self) -> None:
        self._set(n=_checks.whole("the budget n", self.n, 1))
        _checks.one_of("select", self.select, ("pgs", "mean", "careful"))

    def finished(self, situation: Situation) -> Array:
        return jnp.bool_(False)

    def choose(self, situation: Situation) -> Choice:
        if self.select == "mean" and situation.top == 1 and situation._criterion._ranking:
            return Choice(situation.leader, situation.pgs(of=situation.leader))
        return super().choose(situation._replace(careful=self.select == "careful"))

    def limit(self, k: int, first_stage: int, delta: float, budget: int | None) -> int | None:
        return self.n if budget is None else min(self.n, budget)
