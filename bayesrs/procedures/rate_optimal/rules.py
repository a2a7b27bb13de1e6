"""Rate-optimal allocation rules, for `Bayesian(stopping=Budget(n, select="mean"))`."""

import abc
import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from bayesrs import _fields
from bayesrs.criteria.delta import is_good
from bayesrs.numerics.arrays import AnyArray
from bayesrs.procedures.allocation.bases import ForTheBest, WithSlack
from bayesrs.procedures.rate_optimal.functions import ByAlternative, checked_weights
from bayesrs.procedures.rate_optimal.solver import optimal_weights
from bayesrs.procedures.setting import Setting
from bayesrs.procedures.situation import Situation

_DRAWS_PER_CHUNK = 64
# The solver's tolerance is far below the noise in the estimated means.
_TOLERANCE = 1e-3


class _Multinomial(ForTheBest):
    """This rule gives each replication to an alternative that is drawn with the rule's weights."""

    needs_budget = True

    @abc.abstractmethod
    def _weights(self, situation: Situation) -> Array:
        """Return numbers that are proportional to the alternatives' probabilities."""

    def allocate(self, situation: Situation) -> Array:
        cumulative = self._weights(situation).cumsum()
        edges = cumulative / cumulative[-1]

        def add_chunk(chunk: Array, below_edge: Array) -> Array:
            key = jax.random.fold_in(situation.key, chunk)
            uniforms = jax.random.uniform(key, (_DRAWS_PER_CHUNK, 1))
            numbers = chunk * _DRAWS_PER_CHUNK + jnp.arange(_DRAWS_PER_CHUNK)[:, None]
            is_wanted = numbers < situation.batch
            return below_edge + ((uniforms < edges) & is_wanted).sum(axis=0)

        chunks = -(-situation.batch // _DRAWS_PER_CHUNK)
        below_edge = lax.fori_loop(0, chunks, add_chunk, jnp.zeros_like(situation.n))
        # A parallel cumulative sum can dip by a rounding error.
        below_edge = lax.cummax(below_edge).at[-1].set(situation.batch)
        return jnp.diff(below_edge, prepend=0)


@dataclasses.dataclass(frozen=True, eq=False)
class Static(_Multinomial):
    """Give each replication to alternative i with the fixed probability w_i/Σ w_j.

    Args:
        weights: The w, such as those of `optimal_allocation` for the true means and variances.
    """

    weights: ByAlternative

    def bind(self, setting: Setting) -> "Static":
        weights = checked_weights(self.weights, setting.names)
        if not np.any(weights):
            raise ValueError("weights must not all be zero")
        return Static(weights)

    def _weights(self, situation: Situation) -> Array:
        return jnp.asarray(self.weights)


def _optimal_for_estimates(situation: Situation, delta: AnyArray | float) -> Array:
    """Return the weights that would be optimal if the estimates were the truth."""
    return optimal_weights(-situation.loc, situation.variance, delta, _TOLERANCE).weights


@dataclasses.dataclass(frozen=True)
class PlugIn(_Multinomial, WithSlack):
    """Sample by the optimal allocation for the current estimates: Kim and Eckman's Algorithm 1.

    It can stall for ever on a bad alternative that looks good, because it gives some good-looking
    alternatives nothing; `Mixture` does not.

    Args:
        delta: The δ to allocate for; by default the procedure's. Zero aims at the PCS.
    """

    def _weights(self, situation: Situation) -> Array:
        return _optimal_for_estimates(situation, self._slack(situation))


@dataclasses.dataclass(frozen=True)
class Mixture(_Multinomial):
    """Sample as `PlugIn` does, but with a share for the PCS: Kim and Eckman's Algorithm 2.

    The weights are (1 − ε) w_PGS + ε w_PCS, or equal while every alternative looks good.

    Args:
        epsilon: The share ε that is allocated for the PCS.
    """

    epsilon: float = _fields.probability(0.25)

    def _weights(self, situation: Situation) -> Array:
        deltas = jnp.array([situation.delta, 0.0])
        for_pgs, for_pcs = lax.map(lambda delta: _optimal_for_estimates(situation, delta), deltas)
        all_look_good = is_good(situation.loc, situation.loc.max(), situation.delta).all()
        return jnp.where(all_look_good, for_pgs, for_pgs + self.epsilon * (for_pcs - for_pgs))
