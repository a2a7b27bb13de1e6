"""Jointly normal means of very many designs, whose covariance is never formed whole."""

from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import log_ndtr

from bayesrs.criteria.best import Best
from bayesrs.criteria.comparisons import NOTHING
from bayesrs.criteria.delta import least_headroom
from bayesrs.criteria.events import Event
from bayesrs.criteria.limits import FEASIBLE
from bayesrs.models.belief import DRAWS, PAIRWISE, student_quantiles
from bayesrs.models.capabilities import CanFocus, Focus
from bayesrs.models.surface.kernel import JITTER, Designs
from bayesrs.models.surface.update import BLOCK, Margins, Surface
from bayesrs.numerics import normal
from bayesrs.numerics.arrays import AnyArray, Floats, map_blocks, namespace
from bayesrs.numerics.linalg import inverse_root
from bayesrs.numerics.pytree import replaced
from bayesrs.numerics.random_numbers import hashed_uniform, seed_of

ANCHORS = 512
# A run draws an eighth of the designs, within these limits, and bounds the risk from the rest.
_FEWEST_NEAR, _MOST_NEAR = 1024, 4096
_VALUES_IN_A_BLOCK, _VALUES_HELD = 2**23, 2**25


def highest(scores: Array, count: int, first: Any = ()) -> Array:
    """The positions of so many, among which are all in `first`."""
    is_first = jnp.isin(jnp.arange(scores.size), jnp.asarray(first, int))
    scores = jnp.where(is_first, 1e30, jnp.maximum(scores, -1e30))
    return lax.top_k(scores.astype(jnp.float32), min(count, scores.size))[1].astype(int)


def places_among(positions: Array, chosen: Array) -> Array:
    return jnp.where(chosen == NOTHING, NOTHING, (chosen[:, None] == positions).argmax(axis=1))


def anchors_by(log_risks: Array) -> Array:
    """A weighted sample, since the riskiest alone may all lie in one corner."""
    if log_risks.size <= ANCHORS:
        return jnp.arange(log_risks.size)
    uniforms = hashed_uniform(np.array(0, np.uint64), jnp.arange(log_risks.size))
    return highest(log_risks / 2 - jnp.log(-jnp.log(uniforms)), ANCHORS)


class _Parameters(NamedTuple):
    designs: Designs
    surfaces: Surface
    margins: Margins
    """Both have a first axis for the distinct responses."""
    columns: AnyArray
    """Which of those stands in each column, and `flips` its sign there."""
    flips: AnyArray
    eligible: AnyArray
    anchors: AnyArray


class SurfaceBelief(_Parameters, CanFocus):
    """The means of the `anchors` are drawn jointly, and each other one given those.

    That is exact for up to `ANCHORS` designs. Beyond it each margin is exact, and so is each
    covariance with an anchor; what the anchors leave open of the others is taken as independent.
    """

    quantiles = student_quantiles
    refusals: ClassVar[dict[str, str]] = dict.fromkeys(
        (PAIRWISE, DRAWS), 'with GaussianProcess use stopping="exact", EOC or Budget'
    )

    centres = property(lambda self: self.margins.means[self.columns].T * self.flips)
    scales = property(lambda self: self.margins.sds[self.columns].T)
    noise = property(lambda self: self.margins.noise[self.columns].T)
    loc = property(lambda self: self.centres[:, 0])
    scale = property(lambda self: self.scales[:, 0])
    df = property(lambda self: namespace(self.eligible).full(self.eligible.size, np.inf))

    @property
    def tolerance_for_all(self) -> float:
        return 0.01 if self.eligible.size <= _MOST_NEAR else 0.025

    def marginal(self, column: int) -> Self:
        at = self.columns[column : column + 1]
        surfaces, margins = jax.tree.map(lambda field: field[at], (self.surfaces, self.margins))
        flips = self.flips[column : column + 1]
        return self._replace(surfaces=surfaces, margins=margins, columns=0 * at, flips=flips)

    def among(self, positions: Array, anchors: Any = None) -> Self:
        """About these designs alone."""
        return self._replace(
            designs=self.designs.at(positions),
            margins=Margins(*(field[:, positions] for field in self.margins)),
            eligible=self.eligible[positions],
            anchors=jnp.arange(positions.size) if anchors is None else anchors,
        )

    def covariances(self, positions: Array) -> Array:
        """[column, i, j]: of design i's mean with that of the design at positions[j]."""

        def of_response(response: tuple[Surface, Margins]) -> Array:
            (surface, margins), these = response, self.designs.at(positions)
            weights = surface.whitening.T @ surface.whitened(these)

            def block(at: Array) -> Array:
                some = self.designs.at(at)
                known = surface.kernel.between(some, surface.seen) @ weights
                return surface.kernel.between(some, these) - known

            sizes = surface.unit * margins.shrinkage
            return map_blocks(block, sizes.size, BLOCK) * sizes[:, None] * sizes[positions]

        return lax.map(of_response, (self.surfaces, self.margins))[self.columns]

    # Which designs matter.

    def log_risks(self, best: Best, chosen: Array) -> Array:
        """For each other design, the log of a bound on the chance that it makes the choice bad."""
        covariances = self.marginal(0).covariances(chosen)[0]
        loc, scale = self.loc[chosen], self.scale[chosen]
        variances = self.scale[:, None] ** 2 + scale**2 - 2 * covariances
        behind = (
            loc + least_headroom(best.delta, loc - 6 * scale, loc + 6 * scale) - self.loc[:, None]
        )
        z = behind / jnp.sqrt(jnp.maximum(variances, JITTER * self.surfaces.unit[0] ** 2))
        logs = jax.nn.logsumexp(log_ndtr(-z), axis=1)
        logs = jnp.where((chosen == NOTHING).any(), 0.0, logs)
        if best.limits is None:
            return logs
        return jnp.minimum(logs, log_ndtr(best.scores(self, best.floors(FEASIBLE))))

    def focused(self, event: Event, whole: bool = False) -> Focus:
        """With anchors that suit the event, and unless `whole` without the least risky designs.

        The last value is Bonferroni's bound on what leaving those out adds to its probability.
        """
        best, k, chosen = event.criterion, self.eligible.size, event.selected_indices
        if not isinstance(best, Best) or k <= ANCHORS:
            return Focus(self, event, 0.0)
        members = best.selection(self) if chosen is None else jnp.asarray(chosen)
        is_needed = jnp.isin(jnp.arange(k), jnp.hstack([members, *best.required_indices]))
        logs = jnp.where(is_needed, 1e3, self.log_risks(best, jnp.asarray(members)))
        if whole or chosen is None or k <= _FEWEST_NEAR:
            return Focus(self._replace(anchors=anchors_by(logs)), event, 0.0)
        near = highest(logs, int(np.clip(k // 8, _FEWEST_NEAR, _MOST_NEAR)))
        chosen = places_among(near, jnp.asarray(event.chosen))
        local = replaced(event, criterion=best.restricted_to(near), chosen=chosen)
        left_out = jnp.exp(logs).at[near].set(0).sum()
        return Focus(self.among(near, anchors_by(logs[near])), local, left_out)

    # Draws.

    def _loadings(self, response: tuple[Surface, Margins]) -> tuple[Array, Array]:
        """Of each design on the anchors' independent parts; and the sd that those leave."""
        (surface, margins), anchors = response, self.designs.at(self.anchors)
        theirs = surface.whitened(anchors)
        jitter = JITTER * (1 + surface.kernel.signal) * jnp.eye(self.anchors.size)
        inverse = inverse_root(
            surface.kernel.between(anchors, anchors) - theirs.T @ theirs + jitter
        )
        weights = (surface.whitening.T @ theirs) @ inverse.T

        def block(at: Array) -> tuple[Array, Array]:
            some = self.designs.at(at)
            loadings = surface.kernel.between(some, anchors) @ inverse.T
            loadings -= surface.kernel.between(some, surface.seen) @ weights
            loadings *= margins.shrinkage[at, None]
            rest = (margins.sds[at] / surface.unit) ** 2 - (loadings**2).sum(axis=1)
            return loadings.astype(jnp.float32), jnp.sqrt(jnp.maximum(rest, 0)).astype(jnp.float32)

        return map_blocks(block, self.eligible.size, BLOCK)

    def _from_streams(self) -> Callable[[Array], Array]:
        """To draws, a column each. The factors are found once."""
        loadings, rest = lax.map(self._loadings, (self.surfaces, self.margins))
        responses, k, count = loadings.shape
        rows = count + k * (k > count)

        def draw(streams: Array) -> Array:
            uniforms = hashed_uniform(streams, jnp.arange(responses * rows).reshape(-1, rows, 1))
            z = lax.optimization_barrier(normal.quantile(uniforms.astype(jnp.float32)))
            spread = loadings @ z[:, :count] + (rest[..., None] * z[:, count:] if k > count else 0)
            means = self.margins.means[..., None] + self.surfaces.unit[:, None, None] * spread
            if self.columns.size == 1:
                return means[0] * self.flips
            return jnp.moveaxis(means[self.columns], 0, 2) * self.flips

        return draw

    def sampler(self) -> Callable[[Array, int], Array]:
        draw = self._from_streams()
        return lambda key, count: draw(jax.random.bits(key, (count,), jnp.uint64)).swapaxes(0, 1)

    def draw(self, key: Array, count: int) -> Array:
        return self.sampler()(key, count)

    def weighted_draws(self) -> Any:
        draw = self._from_streams()
        return lambda uniforms: (draw(seed_of(uniforms)), jnp.ones(uniforms.shape[1]))

    def points(self, block_bits: int = 7) -> Any:
        affordable = (_VALUES_IN_A_BLOCK // (16 * self.margins.means.size)).bit_length() - 1
        return super().points(max(min(block_bits, affordable), 2))

    def fixed_draws(self, count: int) -> Floats:
        return super().fixed_draws(min(count, max(_VALUES_HELD // self.margins.means.size, 256)))
