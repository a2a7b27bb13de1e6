"""What a run keeps of each sequence of outputs, to prove things from."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from bayesrs.data.moments import Moments
from bayesrs.numerics.arrays import AnyArray


class Stream(NamedTuple):
    moments: Moments
    cubes: AnyArray
    """Their sum, about the moments' origin."""
    early: AnyArray
    """The centred squares of the first two outputs."""

    @classmethod
    def empty(cls, shape: tuple[int, ...]) -> "Stream":
        return cls(Moments.empty(shape), np.zeros(shape), np.zeros(shape))

    def add(self, values: Array, sampled: Array) -> "Stream":
        moments = self.moments.add(values, sampled)
        cubes = self.cubes + jnp.where(sampled, values - moments.origin, 0.0) ** 3
        return Stream(moments, cubes, jnp.where(moments.n <= 2, moments.squares, self.early))

    def at(self, index: Any) -> "Stream":
        return Stream(self.moments.at(index), self.cubes[index], self.early[index])
