import dataclasses

import jax.numpy as jnp
from jax import Array

from bayesrs.procedures.allocation.rule import AllocationRule, towards_shares
from bayesrs.procedures.situation import Situation


@dataclasses.dataclass(frozen=True)
class Equal(AllocationRule):
    """The least sampled alternatives come next. With `batch=k`, one of each at every step."""

    def allocate(self, situation: Situation) -> Array:
        return towards_shares(lambda active: jnp.ones(active.shape), situation.n, situation)
