"""The update of the Gaussian process."""

import dataclasses
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from bayesrs import _checks
from bayesrs.data.caveats import (
    AssumptionWarning,
    Caveat,
    ConstantOutputWarning,
    TooFewReplicationsError,
)
from bayesrs.data.factors import levels_of, places_of
from bayesrs.data.moments import Moments
from bayesrs.data.problem import SelectionProblem
from bayesrs.data.replications import Replications
from bayesrs.models import rare_events
from bayesrs.models.bound import Inference, Surprise
from bayesrs.models.prior import PriorModel
from bayesrs.models.responses.moments import ResponseMoments
from bayesrs.models.surface.belief import SurfaceBelief, anchors_by
from bayesrs.models.surface.kernel import Designs, Kernel, hyperprior
from bayesrs.models.surface.luck import FIRST_STREAMS, WithFirsts, firsts_of
from bayesrs.models.surface.update import MOST_SHARED, updated
from bayesrs.numerics.arrays import AnyArray, Floats, Integers
from bayesrs.numerics.pytree import replaced
from bayesrs.numerics.random_numbers import hashed_uniform

_FIRST_REPLICATIONS, _FIRST_FOR_A_FACTOR, _FEWEST_FIRST = 3, 10, 30
_FEWEST_FITTED, _MOST_DRAWN = 3, 5000


@dataclasses.dataclass(frozen=True, eq=False)
class SurfaceModel(PriorModel[Any, SurfaceBelief]):
    """The bound form of `GaussianProcess`.

    Attributes:
        places: Each design's coordinates, with a row for each factor.
        start: The replications of each design in the first stage.
        columns: Which of the `distinct` responses stands in each column, and `signs` its sign.
        outside: The statistics of any designs beyond the problem's, whose `places` come last.
    """

    guarded: bool
    places: AnyArray
    start: AnyArray
    columns: AnyArray
    signs: AnyArray
    distinct: AnyArray
    crn: bool
    has_scenarios: bool
    outside: Any = None

    is_costly = over_factors = True

    @property
    def _designs(self) -> Designs:
        return Designs(np.arange(self.places.shape[1]), self.places)

    @classmethod
    def of(cls, problem: SelectionProblem, guarded: bool) -> Self:
        more = () if problem.outside is None else problem.outside.levels
        if (levels := levels_of([problem.alternatives, problem.described], (), more)).empty:
            raise ValueError(
                "GaussianProcess needs each alternative's factors, and "
                f"{_checks.listed(problem.names, 2)} show none. Give the alternatives as "
                "grid(staff=[2, 3], beds=[5, 6]), as dicts, tuples or numbers, or in a table as "
                "by=[the factors' columns]"
            )
        places, start = places_of(levels), np.zeros(problem.k, int)
        designs = Designs(np.arange(problem.k), places[:, : problem.k])
        count = np.clip(_FIRST_FOR_A_FACTOR * levels.shape[1], _FEWEST_FIRST, MOST_SHARED // 2)
        each = FIRST_STREAMS if problem.crn else _FIRST_REPLICATIONS
        start[designs.spread_out(min(count, problem.k))] = each
        distinct, columns = np.unique(
            list(map(problem.columns.index, problem.columns)), False, True
        )
        model = cls(
            guarded=guarded,
            places=places,
            start=start,
            columns=columns,
            signs=np.ravel(problem.signs),
            distinct=distinct,
            crn=problem.crn,
            has_scenarios=problem.scenarios is not None,
        )
        if problem.outside is None or not more:
            return model
        return replaced(
            model, outside=model.statistics_of(problem.outside.data.needed_by(problem), problem)
        )

    @property
    def separable(self) -> bool:
        return self.signs.size == 1 and not self.crn

    @property
    def knows_spread(self) -> bool:
        return True

    def initial_design(self) -> Integers:
        return np.asarray(self.start)

    def absorb(self, statistics: Any, values: AnyArray, sampled: AnyArray) -> Any:
        return statistics.add(values, sampled)

    def fewest_replications(self) -> Integers:
        return np.zeros_like(self.start)

    def assumptions(self) -> str:
        if self.crn:
            return "jointly normal replications whose means and luck vary smoothly with the factors"
        return "independent normal replications and means that vary smoothly with the factors"

    def refusals(self) -> dict[str, str]:
        return SurfaceBelief.refusals

    def empty(self, k: int, subsets: int = 1) -> Any:
        size = self.signs.size
        moments = ResponseMoments.empty(k, size) if size > 1 else Moments.empty(k)
        return WithFirsts(moments, np.zeros((k, FIRST_STREAMS, size))) if self.crn else moments

    def statistics_of(self, data: Replications, problem: SelectionProblem) -> Any:
        if problem.others:
            moments: Any = ResponseMoments.of_data(data, problem)
        else:
            moments = data.moments.times(problem.sign)
        if not self.crn:
            return moments
        firsts = np.dstack(list(map(firsts_of, data.columns(problem))))
        return WithFirsts(moments, firsts * self.signs)

    def _by_column(self, statistics: Any) -> Moments:
        moments = statistics.moments if self.crn else statistics
        return moments.apart if self.signs.size > 1 else Moments.side_by_side([moments])

    def infer(self, statistics: Any) -> Inference:
        designs, signs = Designs(*map(jnp.asarray, self._designs)), self.signs[self.distinct]
        # The start covers the grid, and a scramble keeps the order of the designs from mattering.
        start = jnp.pad(self.start, (0, designs.indices.size - (k := self.start.size)))
        scramble = hashed_uniform(np.array(1, np.uint64), jnp.asarray(designs.indices))
        standing = 1e3 * start + scramble / 2
        if self.outside is not None:
            statistics = jax.tree.map(lambda *own: jnp.concatenate(own), statistics, self.outside)
        moments = self._by_column(statistics).at(np.s_[:, self.distinct])
        firsts = statistics.firsts[..., self.distinct] if self.crn else None
        surfaces, margins = updated(
            designs, moments, firsts, jnp.asarray(signs), standing, self.guarded
        )
        behind = (margins.means[0].max() - margins.means[0]) / (
            margins.sds[0] + margins.sds[0].min()
        )
        placing = self.columns, self.signs * signs[self.columns], statistics.n > 0
        anchors = anchors_by(-(behind[:k] ** 2) / 2)
        belief = SurfaceBelief(designs, surfaces, margins, *placing, anchors)
        belief = belief if self.outside is None else belief.among(jnp.arange(k), anchors)
        return Inference(belief, belief.noise[:, 0] / belief.scale**2)

    def _fit(self, statistics: Any, names: pd.Index) -> SurfaceBelief:
        n, fewest = statistics.n, min(_FEWEST_FITTED, len(names))
        if np.count_nonzero(n) < fewest or n.max() < 2:
            raise TooFewReplicationsError(
                f"GaussianProcess needs results for at least {fewest} designs, and two "
                "replications of some, to tell the surface from the noise. Run more"
            )
        belief = super()._fit(statistics, names)
        _checks.require_finite("the surface", belief.scales.T + belief.centres.T, names)
        return belief

    def surprises(self, belief: SurfaceBelief) -> list[Surprise]:
        surfaces = belief.surfaces
        return [
            Surprise(
                position=int(surfaces.seen.indices[r, at]),
                column=int(self.distinct[r]),
                z=float(surfaces.surprises[r, at]),
            )
            for r, at in np.argwhere(surfaces.surprises * (surfaces.seen.indices < self.start.size))
        ]

    def caveats(self, belief: SurfaceBelief, statistics: Any, names: pd.Index) -> list[Caveat]:
        moments, found = self._by_column(statistics), []
        if never := len(names) - np.count_nonzero(statistics.n):
            what = "pairs of design and scenario" if self.has_scenarios else "designs"
            clause = (
                f"{never:,} of the {len(names):,} {what} {'was' if never == 1 else 'were'} never "
                "run, so that ruling them out rests on smoothness"
            )
            found.append(Caveat(None, "", clause))
        if odd := _checks.listed(names[list({at: 0 for at, _, _ in self.surprises(belief)})], 3):
            clause = f"{odd} did far better than the others predict"
            clause += ", so the prior has been widened" * self.guarded
            found.append(Caveat(None if self.guarded else AssumptionWarning, clause, clause))
        if not (moments.squares.any() or moments.are_binary(self.signs).all()):
            missable = rare_events.missable(statistics.n.sum())
            message = f"no replications vary, so the outputs are taken as exact, though {missable}"
            found.append(Caveat(ConstantOutputWarning, message, "it takes the outputs to be exact"))
        return found

    def effective_sample_size(self, belief: SurfaceBelief, statistics: Any) -> Floats:
        return belief.noise[:, 0] / belief.scale**2

    def predictive(self, belief: Any, moments: Any) -> Any:
        raise ValueError(
            "under GaussianProcess each result changes what is worth running, so a fixed plan has "
            "no chance to state; more_replications gives the next batch"
        )

    def is_proper(self) -> bool:
        return True

    def draw_instance(self, rng: np.random.Generator) -> tuple[Floats, Floats]:
        designs, k = self._designs, self.start.size
        if k > _MOST_DRAWN:
            raise ValueError(f"surfaces are drawn over at most {_MOST_DRAWN:,} designs, not {k:,}")
        kernel = Kernel.of_logs(rng.normal(*hyperprior(len(self.places))))
        own = (kernel.nugget + 1e-10 * kernel.signal) * np.eye(k)
        root = np.linalg.cholesky(kernel.smooth(kernel.reach(designs, designs)) + own)
        return root @ rng.standard_normal(k), np.ones(k)

    def prior_draws(self, count: int, rng: np.random.Generator) -> None:
        """None: the prior says nothing of the output's own centre and units."""
