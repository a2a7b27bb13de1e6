"""Equal allocation."""

import dataclasses

import jax.numpy as jnp
from jax import Array

from bayesrs.procedures.allocation.batches import towards_shares
from bayesrs.procedures.allocation.rule import AllocationRule
from bayesrs.procedures.situation import Situation


@dataclasses.dataclass(frozen=True)
class Equal(AllocationRule):
    """Sample the least sampled alternatives next, so that n_i ∝ 1.

    With `batch=k`, it runs one replication of each at every step.
    """

    def allocate(self, situation: Situation) -> Array:
        def equal_shares(is_active: Array) -> Array:
            return jnp.ones(is_active.shape)

        return towards_shares(equal_shares, situation.n, situation)
