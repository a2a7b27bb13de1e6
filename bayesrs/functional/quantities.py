"""These are the quantities that `functional` offers, each with its derivatives written out.

JAX cannot find them itself, since adaptive quadrature cannot be differentiated in reverse.
"""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple, Protocol, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from bayesrs.models.capabilities import NEGLIGIBLE
from bayesrs.models.independent import every_pgs, opportunity_cost, pairwise, slopes
from bayesrs.models.independent.marginals import Marginals
from bayesrs.numerics.random_numbers import as_key
from bayesrs.numerics.student_t import from_uniforms

Row = TypeVar("Row")


class Inputs(NamedTuple):
    """Inputs holds what a quantity may depend on. Its numbers are float64, and are in range."""

    marginals: Marginals
    delta: Array
    key_words: Array
    """The two words of a random key, which only a Monte Carlo estimate reads."""

    @property
    def k(self) -> int:
        return self.marginals.loc.size


class Jacobians(NamedTuple):
    """Row i of each matrix holds the derivatives of alternative i's value."""

    by_loc: Array
    by_scale: Array
    by_delta: Array
    """This has a single column."""


class Quantity(Protocol):
    """A Quantity has a value for each alternative. Equal quantities share their compiled code."""

    def values(self, inputs: Inputs) -> Array:
        """Return the k values."""

    def jacobians(self, inputs: Inputs) -> Jacobians:
        """Return their derivatives."""

    def __hash__(self) -> int: ...


@dataclasses.dataclass(frozen=True)
class ExactPGS:
    """This is each alternative's PGS, by quadrature."""

    def values(self, inputs: Inputs) -> Array:
        return every_pgs.traced(inputs.marginals, inputs.delta)

    def jacobians(self, inputs: Inputs) -> Jacobians:
        def row(index: Array) -> slopes.Slopes:
            return slopes.of_pgs(inputs.marginals, index, inputs.delta)

        return _jacobians_of_probability(_stack(row, inputs.k))


@dataclasses.dataclass(frozen=True)
class SlepianBound:
    """This is Slepian's lower bound on each alternative's PGS."""

    def values(self, inputs: Inputs) -> Array:
        def bound(index: Array) -> Array:
            return pairwise.pairwise_pgs(
                inputs.marginals, index, inputs.delta, NEGLIGIBLE, "slepian"
            )

        return _stack(bound, inputs.k)

    def jacobians(self, inputs: Inputs) -> Jacobians:
        def row(index: Array) -> slopes.Slopes:
            return slopes.of_slepian(inputs.marginals, index, inputs.delta)

        return _jacobians_of_probability(_stack(row, inputs.k))


@dataclasses.dataclass(frozen=True)
class OpportunityCost:
    """This is each alternative's expected opportunity cost, E max W − loc[i]."""

    def values(self, inputs: Inputs) -> Array:
        loc = inputs.marginals.loc
        return opportunity_cost.eoc_of_leader(inputs.marginals) + (loc.max() - loc)

    def jacobians(self, inputs: Inputs) -> Jacobians:
        def slopes_of_maximum(index: Array) -> tuple[Array, Array]:
            return slopes.of_maximum(inputs.marginals, index)

        k = inputs.k
        maximum_by_loc, maximum_by_scale = _stack(slopes_of_maximum, k)
        return Jacobians(
            by_loc=maximum_by_loc - jnp.eye(k),
            by_scale=jnp.tile(maximum_by_scale, (k, 1)),
            by_delta=jnp.zeros((k, 1)),
        )


@dataclasses.dataclass(frozen=True)
class SimulatedPGS:
    """This is each alternative's PGS, estimated from so many draws of its rivals' means."""

    draws: int

    def values(self, inputs: Inputs) -> Array:
        return self._estimates(inputs).value

    def jacobians(self, inputs: Inputs) -> Jacobians:
        return _jacobians_of_probability(self._estimates(inputs))

    def _estimates(self, inputs: Inputs) -> slopes.Slopes:
        loc, scale, df = inputs.marginals
        key = as_key(inputs.key_words)
        radial, angular = jax.random.uniform(key, (2, self.draws, inputs.k))
        t = from_uniforms(radial, angular, df)
        means = loc - loc.max() + scale * t
        # An alternative's best rival in a draw is one of the two highest.
        _, top_two = lax.top_k(means, 2)

        def row(index: Array) -> slopes.Slopes:
            return slopes.of_simulated(inputs.marginals, index, inputs.delta, t, top_two)

        return _stack(row, inputs.k)


def _stack(row: Callable[[Array], Row], k: int) -> Row:
    """Return the rows of all k alternatives, stacked along a new first axis."""
    return lax.map(row, jnp.arange(k))


def _jacobians_of_probability(rows: slopes.Slopes) -> Jacobians:
    # Raising δ does as much for an alternative as raising its own location.
    by_delta = rows.by_loc.diagonal()[:, None]
    return Jacobians(rows.by_loc, rows.by_scale, by_delta)
