"""Which designs of a long list a look considers, so that its cost does not grow with the list."""

import dataclasses
import functools
from typing import TYPE_CHECKING

import numpy as np

from bayesrs.models.surface.model import SurfaceModel
from bayesrs.numerics.arrays import Floats, Integers
from bayesrs.numerics.random_numbers import weighted_sample

if TYPE_CHECKING:
    from scipy.spatial import KDTree

# A list of at most so many designs is always considered whole.
_LONGEST_WHOLE = 2000
_LONGEST_COVERED_WHOLE = 32_768
_COVERING_SAMPLE = 16_384
_RIVALS_KEPT = 500
_NEIGHBOURS = 600
_NEWCOMERS = 300
# A neighbour lies one of these shares of a factor's range away, in some of the factors.
_STEPS = 0.02, 0.06, 0.2


@dataclasses.dataclass(frozen=True, eq=False)
class WorkingSets:
    """A working set holds the last look's riskiest rivals, their neighbours, and some newcomers.

    So from look to look it moves towards the designs that could make the selection bad.

    Attributes:
        places: Where the designs lie, with a row for each factor.
    """

    places: Floats

    @classmethod
    def of(cls, model: SurfaceModel) -> "WorkingSets":
        """Return those of a model's designs. A design lies where its first scenario does."""
        return cls(model.designs.places[:, : model.problem.k : model.layout.scenario_count])

    @property
    def are_needed(self) -> bool:
        """Whether the list is too long to be considered whole."""
        return self.places.shape[1] > _LONGEST_WHOLE

    @functools.cached_property
    def _tree(self) -> "KDTree":
        # Only a long list needs this module, which is slow to import.
        from scipy.spatial import KDTree

        return KDTree(self.places.T, balanced_tree=False)

    def rivals_among(self, designs: Integers, logs: Floats, rng: np.random.Generator) -> Integers:
        """Return a sample of the designs by the logs of their risks, with the riskiest first."""
        return designs[weighted_sample(logs / 2, _RIVALS_KEPT, rng)]

    def cover(self, working_set: Integers, rng: np.random.Generator) -> tuple[Integers, Floats]:
        """Return designs that stand for the whole list, and for how many designs each stands.

        Beyond some length they are a working set, and a random sample of the rest.
        """
        k = self.places.shape[1]
        if k <= _LONGEST_COVERED_WHOLE:
            return np.arange(k), np.ones(k)
        designs = np.union1d(working_set, rng.choice(k, _COVERING_SAMPLE, replace=False))
        return designs, np.where(np.isin(designs, working_set), 1.0, k / _COVERING_SAMPLE)

    def around(self, rivals: Integers, required: Integers, rng: np.random.Generator) -> Integers:
        """Return the next working set, in order. It has all the `required` designs."""
        factor_count, k = self.places.shape
        if not self.are_needed:
            return np.arange(k)
        # The earlier rivals are the riskier, so they have more of the neighbours.
        parents = np.append(rivals, required)
        parents = parents[(rng.random(_NEIGHBOURS) ** 2 * parents.size).astype(int)]
        shape = _NEIGHBOURS, factor_count
        moves = rng.standard_normal(shape) * rng.choice(_STEPS, (_NEIGHBOURS, 1))
        is_moved = rng.random(shape) < max(0.4, 1.5 / factor_count)
        _, neighbours = self._tree.query(self.places.T[parents] + is_moved * moves, eps=0.5)
        newcomers = rng.integers(k, size=_NEWCOMERS)
        return np.unique(np.concatenate([rivals, required, neighbours, newcomers]))
