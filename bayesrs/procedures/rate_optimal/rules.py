"""Rate-optimal allocation rules, for `Bayesian(stopping=Budget(n, select="mean"))`."""

import abc
import dataclasses
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from bayesrs import _fields
from bayesrs.criteria.delta import is_good
from bayesrs.numerics.pytree import replaced
from bayesrs.procedures.allocation.balancing import WithSlack
from bayesrs.procedures.allocation.rule import ForTheBest
from bayesrs.procedures.rate_optimal.functions import checked_weights
from bayesrs.procedures.rate_optimal.solver import optimal_weights
from bayesrs.procedures.setting import Setting
from bayesrs.procedures.situation import Situation

_DRAWS_AT_A_TIME = 64
# Far below the noise in the estimated means.
_TOLERANCE = 1e-3


class _Multinomial(ForTheBest):
    """Each replication of a batch goes to an alternative drawn with the rule's weights."""

    needs_budget = True

    @abc.abstractmethod
    def _weights(self, situation: Situation) -> Array: ...

    def allocate(self, situation: Situation) -> Array:
        edges = self._weights(situation).cumsum()
        edges = edges / edges[-1]

        def add(number: Array, below: Array) -> Array:
            uniforms = jax.random.uniform(
                jax.random.fold_in(situation.key, number), (_DRAWS_AT_A_TIME, 1)
            )
            wanted = (
                number * _DRAWS_AT_A_TIME + jnp.arange(_DRAWS_AT_A_TIME)[:, None] < situation.batch
            )
            return below + ((uniforms < edges) & wanted).sum(axis=0)

        below = lax.fori_loop(
            0, -(-situation.batch // _DRAWS_AT_A_TIME), add, jnp.zeros_like(situation.n)
        )
        # A parallel cumulative sum can dip by a rounding error.
        return jnp.diff(lax.cummax(below).at[-1].set(situation.batch), prepend=0)


@dataclasses.dataclass(frozen=True, eq=False)
class Static(_Multinomial):
    """Fixed `weights`, such as those of `optimal_allocation` for the true means and variances."""

    weights: Any

    def bind(self, setting: Setting) -> Self:
        weights = checked_weights(self.weights, setting.names)
        if not np.any(weights):
            raise ValueError("weights must not all be zero")
        return replaced(self, weights=weights)

    def _weights(self, situation: Situation) -> Array:
        return self.weights


@dataclasses.dataclass(frozen=True)
class PlugIn(_Multinomial, WithSlack):
    """Kim and Eckman's Algorithm 1: the optimal allocation for the current estimates.

    It can stall for ever on a bad alternative that looks good, because it gives some good-looking
    alternatives nothing; `Mixture` does not.

    Args:
        delta: The δ to allocate for; by default the procedure's. Zero aims at the PCS.
    """

    def _weights(self, situation: Situation) -> Array:
        delta = self._slack(situation)
        return optimal_weights(-situation.loc, situation.variance, delta, _TOLERANCE)[0]


@dataclasses.dataclass(frozen=True)
class Mixture(_Multinomial):
    """Kim and Eckman's Algorithm 2: `PlugIn`, with a share `epsilon` allocated for the PCS."""

    epsilon: float = _fields.probability(0.25)

    def _weights(self, situation: Situation) -> Array:
        def solve(delta: Array) -> Array:
            return optimal_weights(-situation.loc, situation.variance, delta, _TOLERANCE)[0]

        for_pgs, for_pcs = lax.map(solve, jnp.array([situation.delta, 0.0]))
        all_good = is_good(situation.loc, situation.loc.max(), situation.delta).all()
        return jnp.where(all_good, for_pgs, for_pgs + self.epsilon * (for_pcs - for_pgs))
