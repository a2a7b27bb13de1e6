"""The prior covariance of designs' means: an unknown level, a Matérn-5/2 part and a nugget."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from bayesrs.criteria.comparisons import NOTHING
from bayesrs.numerics.arrays import AnyArray, Integers, namespace

# The variance of the level, in units of that of the designs' sample means.
LEVEL = 10.0
# In the same units. It keeps Cholesky's factors real.
JITTER = 1e-11


class Designs(NamedTuple):
    indices: AnyArray
    """Each one's position among the alternatives, or `NOTHING` for an empty place."""
    places: AnyArray
    """A row for each factor; see `places_of`."""

    def at(self, positions: AnyArray) -> "Designs":
        return Designs(self.indices[positions], self.places[:, positions])

    def squares(self, others: "Designs") -> list[AnyArray]:
        """For each factor, the squared distance of each of these from each of the others."""
        xp, pairs = namespace(*self, *others), zip(self.places, others.places, strict=True)
        return [xp.minimum((own[:, None] - other) ** 2, 1) for own, other in pairs]

    def spread_out(self, count: int) -> Integers:
        """The most central, and then each time the farthest from those already taken."""
        centre = Designs(np.array([NOTHING]), self.places.mean(axis=1, keepdims=True))
        taken = [np.argmin(np.sum(self.squares(centre), axis=0))]
        far = np.full((self.indices.size, 1), np.inf)
        while len(taken) < count:
            latest = self.at(np.array(taken[-1:]))
            far = np.minimum(far, np.sum(self.squares(latest), axis=0))
            far[taken] = -1
            taken.append(far.argmax())
        return np.array(taken)


class Kernel(NamedTuple):
    lengths: AnyArray
    """For each factor, about how far apart designs are whose means have a correlation of a half."""
    signal: AnyArray
    """The variance of the smooth part."""
    nugget: AnyArray
    """That of what is a design's own."""

    @classmethod
    def of_logs(cls, logs: AnyArray) -> "Kernel":
        values = namespace(logs).exp(logs)
        return cls(values[:-2], values[-2], values[-1])

    def widened(self, factor: AnyArray) -> "Kernel":
        """The nugget grows only by its share, since it alone keeps every far design in doubt."""
        share = self.nugget / (self.nugget + self.signal)
        return Kernel(self.lengths, factor * self.signal, (1 + (factor - 1) * share) * self.nugget)

    def reach(self, one: Designs, other: Designs) -> AnyArray:
        """√5 times the distances, in lengths."""
        each = zip(one.squares(other), 5 / self.lengths**2, strict=True)
        return namespace(*self).sqrt(sum(squares * weight for squares, weight in each))

    def smooth(self, reach: AnyArray) -> AnyArray:
        return self.signal * (1 + reach + reach**2 / 3) * namespace(reach).exp(-reach)

    def between(self, one: Designs, other: Designs) -> Array:
        own = self.nugget * (one.indices[:, None] == other.indices)
        held = (one.indices != NOTHING)[:, None] & (other.indices != NOTHING)
        return jnp.where(held, LEVEL + self.smooth(self.reach(one, other)) + own, 0.0)


def hyperprior(factors: int) -> tuple[AnyArray, AnyArray]:
    """The means and sds of the independent, normal logs of a `Kernel`'s numbers."""
    return np.r_[np.full(factors, -0.7), 0.0, -10.0], np.r_[np.ones(factors), 1.5, 3.5]
