"""Importance sampling of the population's hyperparameters.

The proposal only has to be near their posterior: the weights come from the exact densities.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from bayesrs.models.learned.hierarchy import (
    POOLINGS,
    Conditional,
    Evidence,
    Population,
    log_hyperprior,
)

DIMENSIONS = 4
_GRID = 12
# The grid in log τ is zoomed on the part within this many log units of the peak.
_DEPTH = 9.0
# Flattens the proposal of τ, which leaves out the uncertainty in s.
_TEMPER = 0.7
# The share of draws from a wide law, which bounds the weights where the search has missed a mode.
_DEFENSIVE = 0.08
# Values held at a time, so that the working set stays in cache.
_WORK = 2048


def map_points(function: Callable[[Any], Any], points: Any, k: int) -> Any:
    """Apply a function along the first axis, whose length is a power of two."""
    return lax.map(function, points, batch_size=1 << max((_WORK // k).bit_length() - 1, 0))


class Profile(NamedTuple):
    """A law of (log τ, μ): the log density is linear between the points of a grid in log τ."""

    grid: Array
    log_density: Array
    centre: Array
    log_scale: Array
    """Given τ, μ is Student t on 2 degrees of freedom about `centre`."""
    noise_shift: Array
    """How far the sample means move log s² from where the sums of squares put it."""

    def _pieces(self) -> tuple[Array, Array]:
        """The slope and cumulated mass of each piece, the two tails included."""
        step, logs = self.grid[1] - self.grid[0], self.log_density
        tail, slopes = jnp.maximum(0.8, 0.3 / step), jnp.diff(logs) / step
        slopes = jnp.where(jnp.abs(slopes) < 1e-6, 1e-6, slopes)
        inner = jnp.exp(logs[:-1]) * jnp.expm1(slopes * step) / slopes
        masses = jnp.hstack([jnp.exp(logs[0]) / tail, inner, jnp.exp(logs[-1]) / tail])
        return jnp.hstack([tail, slopes, -tail]), masses.cumsum()

    def given(self, log_spread: Array) -> tuple[Array, ...]:
        """The centre, log scale and noise shift, interpolated."""
        place = jnp.clip((log_spread - self.grid[0]) / (self.grid[1] - self.grid[0]), 0, _GRID - 1)
        near = jnp.maximum(1 - jnp.abs(place - np.arange(_GRID)), 0)
        return tuple((near * values).sum() for values in self[2:])

    def draw(self, for_spread: Array, for_centre: Array) -> tuple[Array, Array, Array]:
        """μ, log τ and the noise shift."""
        slopes, ends = self._pieces()
        piece = (ends[:-1] < for_spread * ends[-1]).sum()
        point = jnp.maximum(piece - 1, 0)
        # The mass from that grid point; negative in the lower tail.
        mass = (for_spread * ends[-1] - ends[point]) * jnp.exp(-self.log_density[point])
        rise = jnp.log(jnp.maximum(1 + slopes[piece] * mass, 1e-300))
        log_spread = self.grid[point] + rise / slopes[piece]
        centre, log_scale, shift = self.given(log_spread)
        t = (2 * for_centre - 1) * lax.rsqrt(2 * for_centre * (1 - for_centre))
        return centre + jnp.exp(log_scale) * t, log_spread, shift

    def density(self, population: Population, noise_mode: Array, noise_scale: Array) -> Array:
        (slopes, ends), log_spread = self._pieces(), population.log_spread
        piece = (self.grid < log_spread).sum()
        point = jnp.maximum(piece - 1, 0)
        log_density = self.log_density[point] + slopes[piece] * (log_spread - self.grid[point])
        centre, log_scale, shift = self.given(log_spread)
        t = (population.centre - centre) * jnp.exp(-log_scale)
        odds = jnp.exp(-jnp.abs(population.log_noise - noise_mode - shift) / noise_scale)
        of_noise = odds / (1 + odds) ** 2 / noise_scale
        return jnp.exp(log_density - log_scale) / ends[-1] * lax.rsqrt(2 + t**2) ** 3 * of_noise


class Proposal(NamedTuple):
    """A mixture: pick a `Profile` and ν by `shares`, and then log s² is logistic."""

    shares: Array
    profiles: Profile
    noise_mode: Array
    noise_scale: Array
    log_level: Array
    """About the log of the mean weight."""

    @classmethod
    def near_posterior(cls, evidence: Evidence) -> "Proposal":
        mode, sd, log_peak = _noise_modes(evidence)
        of_noise = log_peak + jnp.log(sd)
        # The posterior can have several modes: a few well sampled alternatives may be the core
        # or the outliers, and a far sample mean may be an outlier or noise with a heavy tail.
        poolings = of_noise.argmax() * np.array([1, 1, 0])
        coarse = _coarse_grid(evidence, mode[poolings[0]])
        variances = jnp.exp(2 * coarse)[:, None] + jnp.exp(mode[poolings[0]]) / evidence.n
        weighted = (evidence.mean / variances).sum(axis=1) / (1 / variances).sum(axis=1)
        median = jnp.full(_GRID, jnp.median(evidence.mean))
        starts = jnp.stack([median, weighted, median])
        found = jax.vmap(_profile, (None, None, 0, 0, 0, 0))(
            evidence, coarse, starts, mode[poolings], sd[poolings], poolings
        )
        peaks = found.log_density.max(axis=1)
        relative = jnp.maximum(found.log_density - peaks[:, None], -3 * _DEPTH)
        widths = (found.grid[:, 1] - found.grid[:, 0]) * jnp.exp(relative).sum(axis=1)
        of_means = peaks + jnp.log(widths)
        # The last profile's advantage is taken to fade as 1/ν.
        fading = jnp.maximum(of_means[2] - of_means[:2].max(), 0) * (1 - POOLINGS[0] / POOLINGS)
        logs = of_noise + of_means[:, None] - np.eye(3)[2][:, None] * fading
        shares = jax.nn.softmax(_TEMPER * logs, axis=(0, 1))

        reach = jnp.logaddexp(2 * coarse, mode[0]) / 2 - np.log(evidence.n.size) / 4
        wide = Profile(coarse, jnp.zeros(_GRID), (median + weighted) / 2, reach, jnp.zeros(_GRID))
        found = found._replace(log_density=_TEMPER * relative)
        return cls(
            jnp.vstack([(1 - _DEFENSIVE) * shares, np.full(mode.size, _DEFENSIVE / mode.size)]),
            jax.tree.map(lambda *rows: jnp.vstack(rows), found, wide),
            mode,
            jnp.vstack([0.65 * sd] * 3 + [jnp.maximum(1.5 * sd, 1 / np.sqrt(evidence.n.size))]),
            logs.max(),
        )

    def draw(self, uniforms: Array) -> tuple[Population, Array]:
        """A population from `DIMENSIONS` uniforms, and its density."""
        for_spread, for_centre, for_noise, for_part = uniforms[:DIMENSIONS].astype(float)
        part, pooling = divmod((self.shares.ravel().cumsum()[:-1] < for_part).sum(), POOLINGS.size)
        mode, scales = self.noise_mode[pooling], self.noise_scale[:, pooling]
        drawn = jax.vmap(Profile.draw, (0, None, None))(self.profiles, for_spread, for_centre)
        centre, log_spread, shift = (values[part] for values in drawn)
        log_noise = mode + shift + scales[part] * jnp.log(for_noise / (1 - for_noise))
        population = Population(centre, log_spread, log_noise, pooling)
        densities = jax.vmap(Profile.density, (0, None, None, 0))(
            self.profiles, population, mode, scales
        )
        return population, (self.shares[:, pooling] * densities).sum()


def weigh(evidence: Evidence, proposal: Proposal, uniforms: Array) -> tuple[Population, Array]:
    """Populations for a block of uniforms, and the part of their log weights that is cheap."""

    def one(column: Array) -> tuple[Population, Array]:
        drawn, density = proposal.draw(column)
        # Beyond these limits float32 would overflow, and the posterior has no mass.
        population = drawn._replace(
            centre=jnp.clip(drawn.centre, -1e15, 1e15),
            log_spread=jnp.clip(drawn.log_spread, -35, 35),
            log_noise=jnp.clip(drawn.log_noise, -35, 60),
        )
        inside = jnp.equal(jnp.stack(population[:3]), jnp.stack(drawn[:3])).all() & (density > 0)
        of_noise = evidence.log_likelihood_of_noise(population.log_noise, population.pooling)
        log_weight = of_noise + log_hyperprior(population) - jnp.log(density) - proposal.log_level
        return population, jnp.where(inside, log_weight, -jnp.inf)

    return jax.vmap(one, 1)(uniforms)


def over_populations(
    function: Callable[[Conditional, Array], Any],
    evidence: Evidence,
    proposal: Proposal,
    uniforms: Array,
) -> tuple[Any, Array]:
    """`function(conditional, further uniforms)` for each column, and the columns' weights."""
    populations, log_weights = weigh(evidence, proposal, uniforms)

    def one(point: tuple[Population, Array]) -> tuple[Any, Array]:
        conditional = Conditional.given(evidence, point[0])
        return function(conditional, point[1]), conditional.log_likelihood

    values, logs = map_points(one, (populations, uniforms[DIMENSIONS:].T), evidence.n.size)
    return values, jnp.exp(jnp.clip(log_weights + logs, -600, 600))


def _noise_modes(evidence: Evidence) -> tuple[Array, Array, Array]:
    """For each pooling: the mode of log s² by Newton's method, its sd, and the peak's height."""
    worth, varies = POOLINGS[:, None], evidence.squares > 0

    def improve(_: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        prior_squares = worth * jnp.exp(carry[0])[:, None]
        share = prior_squares / (prior_squares + evidence.squares)
        total = (worth + evidence.n - 1) * varies
        slope = (worth * varies - total * share).sum(axis=1) / 2
        curvature = (total * share * (1 - share)).sum(axis=1) / 2
        return carry[0] + jnp.clip(slope / curvature, -2.5, 2.5), lax.rsqrt(curvature)

    # With much data and little pooling, the mode is the harmonic mean of the variances.
    precisions = jnp.where(varies, (evidence.n - 1) / evidence.squares, 0.0)
    start = jnp.full(POOLINGS.size, jnp.log(varies.sum() / precisions.sum()))
    mode, sd = lax.fori_loop(0, 8, improve, (start, start))
    peaks = jax.vmap(evidence.log_likelihood_of_noise)(mode, jnp.arange(POOLINGS.size))
    return mode, jnp.minimum(sd, 3.0), peaks


def _coarse_grid(evidence: Evidence, log_noise: Array) -> Array:
    """Values of log τ from well below what the data can resolve to well above their range."""
    lowest = (log_noise - jnp.log(evidence.n.max()) - np.log(evidence.n.size) / 2) / 2 - 3
    highest = jnp.maximum(jnp.log(jnp.ptp(evidence.mean)), log_noise / 2) + 3
    return jnp.linspace(lowest, highest, _GRID)


def _profile(
    evidence: Evidence, grid: Array, centres: Array, mode: Array, sd: Array, pooling: Array
) -> Profile:
    """Zoom in on the posterior of log τ, with one step towards the best μ and s at each zoom."""
    # The sample means add about one degree of freedom each to the curvature in log s².
    noise_variance = sd**2 * (1 - (1 / evidence.n).mean())

    def improve(log_spread: Array, centre: Array, _: Array, shift: Array) -> Profile:
        population = Population(centre, log_spread, mode + shift, pooling)
        given = Conditional.given(evidence, population)
        precision = (given.weight * given.precision).sum(axis=0).astype(float)
        total = precision.sum()
        step = (precision * (evidence.mean - centre)).sum() / total
        slope = given.noise_slope - shift / sd**2
        move = jnp.clip(noise_variance * slope, -0.7, 0.7)
        gain = step**2 * total + jnp.minimum(move * slope, move**2 / noise_variance)
        peak = given.log_likelihood + log_hyperprior(population) + (gain - (shift / sd) ** 2) / 2
        log_sd = -jnp.log(total) / 2
        return Profile(log_spread, peak + log_sd, centre + step, log_sd + 0.1, shift + move)

    def zoom(_: Array, old: Profile) -> Profile:
        inside, step = old.log_density >= old.log_density.max() - _DEPTH, old.grid[1] - old.grid[0]
        low = jnp.maximum(jnp.where(inside, old.grid, jnp.inf).min() - step, old.grid[0])
        high = jnp.minimum(jnp.where(inside, old.grid, -jnp.inf).max() + step, old.grid[-1])
        finer = jnp.linspace(low, high, _GRID)
        return jax.vmap(improve)(finer, *jax.vmap(old.given)(finer))

    k, zeros = evidence.n.size, jnp.zeros(_GRID)
    return lax.fori_loop(
        0, 3 + 2 * (k > 150) + 2 * (k > 2000), zoom, Profile(grid, zeros, centres, zeros, zeros)
    )
