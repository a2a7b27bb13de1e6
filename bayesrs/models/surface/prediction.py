"""One response's posterior at some designs, and joint draws from it."""

import abc
import dataclasses
import functools
from collections.abc import Callable

import numpy as np
from scipy.special import ndtri_exp

from bayesrs.models.surface.designs import Designs
from bayesrs.models.surface.fitting import whitening
from bayesrs.models.surface.kernel import JITTER
from bayesrs.models.surface.surface import Marginals, Surface
from bayesrs.models.surface.warp import Warp
from bayesrs.numerics.arrays import Floats, Integers

# The whitened covariances of so many designs are kept, and those of more are made anew when needed.
_MOST_KEPT = 40_000
_BLOCK = 2048

Draw = Callable[[int, np.random.Generator], Floats]
"""A function that makes so many draws, with a row for each design and a column for each draw."""


class Prediction(abc.ABC):
    """What is believed of one response at a list of designs. Positions refer to that list.

    Attributes:
        means: The posterior means on the normal scale, as `sds` and all draws are.
        unit: The unit in whose square `covariances` are given, so that they cannot underflow.
        warp: The way from that scale to the response's own.
    """

    means: Floats
    sds: Floats
    unit: float
    warp: Warp

    @abc.abstractmethod
    def among(self, positions: Integers) -> "Prediction":
        """Return the prediction at some of the designs."""

    @abc.abstractmethod
    def covariances(self, rows: Integers, columns: Integers) -> Floats:
        """Return the posterior covariances of some designs with a few others."""

    @abc.abstractmethod
    def noise(self) -> Floats:
        """Return the sd of one replication of each design."""

    @abc.abstractmethod
    def sampler(self, anchors: Integers, near: Integers, stands_for: Floats) -> Draw:
        """Return a function that draws every design's mean.

        The `anchors` are drawn jointly. Each of the `near` designs, which include the anchors, is
        then drawn given those. What the anchors leave open of it is taken as independent, as is the
        whole of any other design. That keeps every marginal law, and understates the PGS.

        A design that `stands_for` several like it has the highest of so many independent parts.
        """


@dataclasses.dataclass(frozen=True, eq=False)
class Known(Prediction):
    """A response that is given by a formula."""

    means: Floats

    def __post_init__(self) -> None:
        vars(self).update(sds=np.zeros(self.means.size), unit=1.0, warp=Warp())

    def among(self, positions: Integers) -> "Known":
        return Known(self.means[positions])

    def covariances(self, rows: Integers, columns: Integers) -> Floats:
        return np.zeros((rows.size, columns.size))

    def noise(self) -> Floats:
        # A replication tells nothing of it, whatever this is.
        return np.ones(self.means.size)

    def sampler(self, anchors: Integers, near: Integers, stands_for: Floats) -> Draw:
        return lambda count, rng: np.repeat(self.means[:, None], count, axis=1)


class Kriged(Prediction):
    """A response that is predicted from its surface."""

    def __init__(
        self, surface: Surface, designs: Designs, marginals: Marginals, whitened: Floats | None
    ) -> None:
        self.surface = surface
        self.designs = designs
        self.means, self.sds, self._shrinkage = marginals
        self.unit = surface.unit
        self.warp = surface.response.warp
        self._kept_whitened = whitened

    @classmethod
    def of(cls, surface: Surface, designs: Designs) -> "Kriged":
        """Predict these designs. Memory grows with their number alone."""
        if designs.size <= _MOST_KEPT:
            whitened = surface.whitened(designs)
            return cls(surface, designs, surface.marginals(designs, whitened), whitened)
        blocks = (designs.at(block) for block in _blocks(designs.size))
        parts = [surface.marginals(some, surface.whitened(some)) for some in blocks]
        return cls(surface, designs, Marginals(*np.hstack(parts)), whitened=None)

    def _whitened(self, positions: Integers) -> Floats:
        if self._kept_whitened is None:
            return self.surface.whitened(self.designs.at(positions))
        return self._kept_whitened[positions]

    def among(self, positions: Integers) -> "Kriged":
        marginals = Marginals(
            self.means[positions], self.sds[positions], self._shrinkage[positions]
        )
        whitened = self._whitened(positions) if positions.size <= _MOST_KEPT else None
        return Kriged(self.surface, self.designs.at(positions), marginals, whitened)

    def covariances(self, rows: Integers, columns: Integers) -> Floats:
        covariances = self._unshrunk_covariances(rows, columns)
        return covariances * self._shrinkage[rows, None] * self._shrinkage[columns]

    def _unshrunk_covariances(self, rows: Integers, columns: Integers) -> Floats:
        of_columns = functools.partial(
            self.surface.covariances,
            other=self.designs.at(columns),
            other_whitened=self._whitened(columns),
        )
        covariances = np.empty((rows.size, columns.size))
        for block in _blocks(rows.size):
            some = rows[block]
            covariances[block] = of_columns(self.designs.at(some), self._whitened(some))
        return covariances

    def noise(self) -> Floats:
        return self.surface.noise_at(self.designs, self.means)

    def sampler(self, anchors: Integers, near: Integers, stands_for: Floats) -> Draw:
        covariances = self._unshrunk_covariances(near, anchors)
        among_anchors = covariances[np.searchsorted(near, anchors)]
        jitter = JITTER * (1 + self.surface.kernel.variance) * np.eye(anchors.size)
        loadings = covariances @ whitening(among_anchors + jitter).T
        loadings *= self._shrinkage[near, None]
        open_variances = (self.sds / self.unit) ** 2
        open_variances[near] -= np.einsum("ij,ij->i", loadings, loadings)
        open_variances[anchors] = 0

        # Single precision is ample for deviations from the means, and twice as fast.
        single_loadings = loadings.astype(np.float32)
        is_open = open_variances > 0
        open_sds = np.sqrt(open_variances[is_open, None]).astype(np.float32)
        # The highest of w standard normals is Φ⁻¹(U^(1/w)) for a uniform U.
        is_group = stands_for[is_open] > 1.01
        sizes = stands_for[is_open][is_group, None]

        def draw(count: int, rng: np.random.Generator) -> Floats:
            deviations = np.zeros((self.means.size, count), np.float32)
            deviations[near] = single_loadings @ _normals(anchors.size, count, rng)
            normals = _normals(open_sds.size, count, rng)
            normals[is_group] = ndtri_exp(
                -rng.standard_exponential(normals[is_group].shape) / sizes
            )
            deviations[is_open] += open_sds * normals
            return self.means[:, None] + np.multiply(self.unit, deviations, dtype=float)

        return draw


def _normals(rows: int, columns: int, rng: np.random.Generator) -> np.ndarray:
    return rng.standard_normal((rows, columns), np.float32)


def _blocks(size: int) -> list[slice]:
    return [slice(start, start + _BLOCK) for start in range(0, size, _BLOCK)]
