"""The proposal from which the population's hyperparameters are importance sampled.

It only has to be near their posterior, since the weights come from the exact densities.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from bayesrs.models.learned.hierarchy import (
    PRIOR_DFS,
    Conditional,
    Population,
    StandardisedData,
    log_hyperprior,
)

DIMENSIONS = 4
"""The number of uniforms that one population takes."""

_GRID_SIZE = 12
# The grid in log τ is zoomed on the part within this many log units of the peak.
_ZOOM_DEPTH = 9.0
# This power flattens the proposal of τ, which leaves out the uncertainty in s.
_TEMPERING = 0.7
# This share of draws is from a wide law, which bounds the weights where the search missed a mode.
_DEFENSIVE_SHARE = 0.08


class Profile(NamedTuple):
    """A profile is a law of (log τ, μ), with a value of each field at each point of a grid.

    Attributes:
        grid: Evenly spaced values of log τ.
        log_density: The unnormalised log density of log τ, which is linear between the points.
        centre: Given τ, μ is Student t on 2 degrees of freedom about this centre.
        log_scale: The log of that t's scale.
        noise_shift: How far the sample means move log s² from where the sums of squares put it.
    """

    grid: Array
    log_density: Array
    centre: Array
    log_scale: Array
    noise_shift: Array

    @property
    def step(self) -> Array:
        """The distance between neighbouring points of the grid."""
        return self.grid[1] - self.grid[0]

    def _pieces(self) -> tuple[Array, Array]:
        """Return the slope and the cumulative mass of each piece, the two tails included."""
        logs = self.log_density
        tail_slope = jnp.maximum(0.8, 0.3 / self.step)
        slopes = jnp.diff(logs) / self.step
        slopes = jnp.where(jnp.abs(slopes) < 1e-6, 1e-6, slopes)
        inner_masses = jnp.exp(logs[:-1]) * jnp.expm1(slopes * self.step) / slopes
        lower_mass = jnp.exp(logs[0]) / tail_slope
        upper_mass = jnp.exp(logs[-1]) / tail_slope
        masses = jnp.hstack([lower_mass, inner_masses, upper_mass])
        return jnp.hstack([tail_slope, slopes, -tail_slope]), masses.cumsum()

    def interpolate(self, log_spread: Array) -> tuple[Array, Array, Array]:
        """Return the centre, the log scale and the noise shift at one value of log τ."""
        position = jnp.clip((log_spread - self.grid[0]) / self.step, 0, _GRID_SIZE - 1)
        weights = jnp.maximum(1 - jnp.abs(position - np.arange(_GRID_SIZE)), 0)
        centre = (weights * self.centre).sum()
        log_scale = (weights * self.log_scale).sum()
        noise_shift = (weights * self.noise_shift).sum()
        return centre, log_scale, noise_shift

    def draw(self, for_spread: Array, for_centre: Array) -> tuple[Array, Array, Array]:
        """Return μ, log τ and the noise shift, by inversion from two uniforms."""
        slopes, cumulative = self._pieces()
        target = for_spread * cumulative[-1]
        piece = (cumulative[:-1] < target).sum()
        point = jnp.maximum(piece - 1, 0)
        # The mass is counted from that grid point, so it is negative in the lower tail.
        mass = (target - cumulative[point]) * jnp.exp(-self.log_density[point])
        rise = jnp.log(jnp.maximum(1 + slopes[piece] * mass, 1e-300))
        log_spread = self.grid[point] + rise / slopes[piece]

        centre, log_scale, noise_shift = self.interpolate(log_spread)
        t = (2 * for_centre - 1) * lax.rsqrt(2 * for_centre * (1 - for_centre))
        return centre + jnp.exp(log_scale) * t, log_spread, noise_shift

    def density(self, population: Population, noise_mode: Array, noise_scale: Array) -> Array:
        """Return the density of (log τ, μ, log s²), where log s² is logistic about its mode."""
        log_spread = population.log_spread
        slopes, cumulative = self._pieces()
        piece = (self.grid < log_spread).sum()
        point = jnp.maximum(piece - 1, 0)
        log_density = self.log_density[point] + slopes[piece] * (log_spread - self.grid[point])

        centre, log_scale, noise_shift = self.interpolate(log_spread)
        t = (population.centre - centre) * jnp.exp(-log_scale)
        t_density = lax.rsqrt(2 + t**2) ** 3
        odds = jnp.exp(-jnp.abs(population.log_noise - noise_mode - noise_shift) / noise_scale)
        noise_density = odds / (1 + odds) ** 2 / noise_scale
        return jnp.exp(log_density - log_scale) / cumulative[-1] * t_density * noise_density


class Proposal(NamedTuple):
    """The proposal is a mixture. It picks a `Profile` and ν, and then log s² is logistic.

    Attributes:
        shares: The probability of each pair, with a row for each profile and a column for each ν.
        profiles: Three profiles from searches for a mode, and then a wide one.
        noise_mode: For each ν, the mode of log s² given the sums of squares.
        noise_scale: For each profile and ν, the scale of the logistic law.
        log_mean_weight: About the log of the mean importance weight.
    """

    shares: Array
    profiles: Profile
    noise_mode: Array
    noise_scale: Array
    log_mean_weight: Array

    @classmethod
    def near_posterior(cls, data: StandardisedData) -> "Proposal":
        """Return a proposal that covers the modes of the posterior."""
        k = data.n.size
        noise_mode, noise_sd, log_peak = _noise_modes(data)
        log_mass_by_df = log_peak + jnp.log(noise_sd)

        # The posterior can have several modes: a few well sampled alternatives may be the core
        # or the outliers, and a far sample mean may be an outlier or noise with a heavy tail.
        # So two searches take the likeliest ν, from different centres, and one the smallest ν.
        df_indices = log_mass_by_df.argmax() * np.array([1, 1, 0])
        likeliest_noise = noise_mode[df_indices[0]]
        grid = _coarse_grid(data, likeliest_noise)
        variances = jnp.exp(2 * grid)[:, None] + jnp.exp(likeliest_noise) / data.n
        weighted_mean = (data.mean / variances).sum(axis=1) / (1 / variances).sum(axis=1)
        median = jnp.full(_GRID_SIZE, jnp.median(data.mean))
        search = jax.vmap(_search, in_axes=(None, None, 0, 0, 0, 0))
        starts = jnp.stack([median, weighted_mean, median])
        found = search(data, grid, starts, noise_mode[df_indices], noise_sd[df_indices], df_indices)

        peaks = found.log_density.max(axis=1)
        below_peak = jnp.maximum(found.log_density - peaks[:, None], -3 * _ZOOM_DEPTH)
        widths = (found.grid[:, 1] - found.grid[:, 0]) * jnp.exp(below_peak).sum(axis=1)
        log_masses = _log_masses(log_mass_by_df, by_search=peaks + jnp.log(widths))
        found_shares = jax.nn.softmax(_TEMPERING * log_masses, axis=(0, 1))
        found = found._replace(log_density=_TEMPERING * below_peak)
        found_scales = jnp.tile(0.65 * noise_sd, (len(starts), 1))

        wide = Profile(
            grid=grid,
            log_density=jnp.zeros(_GRID_SIZE),
            centre=(median + weighted_mean) / 2,
            log_scale=jnp.logaddexp(2 * grid, noise_mode[0]) / 2 - np.log(k) / 4,
            noise_shift=jnp.zeros(_GRID_SIZE),
        )
        wide_shares = np.full(PRIOR_DFS.size, _DEFENSIVE_SHARE / PRIOR_DFS.size)
        wide_scales = jnp.maximum(1.5 * noise_sd, 1 / np.sqrt(k))
        return cls(
            shares=jnp.vstack([(1 - _DEFENSIVE_SHARE) * found_shares, wide_shares]),
            profiles=jax.tree.map(lambda rows, last: jnp.vstack([rows, last]), found, wide),
            noise_mode=noise_mode,
            noise_scale=jnp.vstack([found_scales, wide_scales]),
            log_mean_weight=log_masses.max(),
        )

    def draw(self, uniforms: Array) -> tuple[Population, Array]:
        """Return a population from `DIMENSIONS` uniforms, and its density."""
        for_spread, for_centre, for_noise, for_pair = uniforms[:DIMENSIONS].astype(float)
        pair = (self.shares.ravel().cumsum()[:-1] < for_pair).sum()
        profile, df_index = divmod(pair, PRIOR_DFS.size)
        noise_mode = self.noise_mode[df_index]
        noise_scales = self.noise_scale[:, df_index]

        draw_from_each = jax.vmap(Profile.draw, in_axes=(0, None, None))
        centres, log_spreads, noise_shifts = draw_from_each(self.profiles, for_spread, for_centre)
        logistic = jnp.log(for_noise / (1 - for_noise))
        population = Population(
            centre=centres[profile],
            log_spread=log_spreads[profile],
            log_noise=noise_mode + noise_shifts[profile] + noise_scales[profile] * logistic,
            df_index=df_index,
        )

        density_of_each = jax.vmap(Profile.density, in_axes=(0, None, None, 0))
        densities = density_of_each(self.profiles, population, noise_mode, noise_scales)
        return population, (self.shares[:, df_index] * densities).sum()


def _log_masses(by_df: Array, by_search: Array) -> Array:
    """Return the log posterior mass, with a row for each search and a column for each ν."""
    # The last search had the smallest ν, and its advantage is taken to fade as 1/ν.
    advantage = jnp.maximum(by_search[2] - by_search[:2].max(), 0)
    faded = advantage * (1 - PRIOR_DFS[0] / PRIOR_DFS)
    is_last_search = np.array([[0.0], [0.0], [1.0]])
    return by_df + by_search[:, None] - is_last_search * faded


def _noise_modes(data: StandardisedData) -> tuple[Array, Array, Array]:
    """Return, for each ν, the mode of log s², its sd, and the log likelihood at the mode."""
    prior_df = PRIOR_DFS[:, None]
    varies = data.squares > 0

    def newton_step(_: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        mode, _sd = carry
        prior_squares = prior_df * jnp.exp(mode)[:, None]
        share = prior_squares / (prior_squares + data.squares)
        posterior_df = (prior_df + data.n - 1) * varies
        slope = (prior_df * varies - posterior_df * share).sum(axis=1) / 2
        curvature = (posterior_df * share * (1 - share)).sum(axis=1) / 2
        return mode + jnp.clip(slope / curvature, -2.5, 2.5), lax.rsqrt(curvature)

    # With much data and a small ν, the mode is the harmonic mean of the variances.
    precisions = jnp.where(varies, (data.n - 1) / data.squares, 0.0)
    start = jnp.full(PRIOR_DFS.size, jnp.log(varies.sum() / precisions.sum()))
    mode, sd = lax.fori_loop(0, 8, newton_step, (start, start))
    log_peak = jax.vmap(data.log_likelihood_of_noise)(mode, jnp.arange(PRIOR_DFS.size))
    return mode, jnp.minimum(sd, 3.0), log_peak


def _coarse_grid(data: StandardisedData, log_noise: Array) -> Array:
    """Return log τ from well below what the data can resolve to well above their range."""
    lowest = (log_noise - jnp.log(data.n.max()) - np.log(data.n.size) / 2) / 2 - 3
    highest = jnp.maximum(jnp.log(jnp.ptp(data.mean)), log_noise / 2) + 3
    return jnp.linspace(lowest, highest, _GRID_SIZE)


def _zoom_count(k: int) -> int:
    """More alternatives make a narrower peak, which takes more zooms to resolve."""
    if k > 2000:
        return 7
    if k > 150:
        return 5
    return 3


def _search(
    data: StandardisedData,
    grid: Array,
    centres: Array,
    noise_mode: Array,
    noise_sd: Array,
    df_index: Array,
) -> Profile:
    """Zoom in on the posterior of log τ, with one step towards the best μ and s at each zoom."""
    # The sample means add about one degree of freedom each to the curvature in log s².
    noise_variance = noise_sd**2 * (1 - (1 / data.n).mean())

    def improve_point(log_spread: Array, centre: Array, noise_shift: Array) -> Profile:
        population = Population(
            centre=centre,
            log_spread=log_spread,
            log_noise=noise_mode + noise_shift,
            df_index=df_index,
        )
        conditional = Conditional.given(data, population)

        precisions = (conditional.weight * conditional.precision).sum(axis=0).astype(float)
        centre_precision = precisions.sum()
        centre_step = (precisions * (data.mean - centre)).sum() / centre_precision
        centre_gain = centre_step**2 * centre_precision

        noise_slope = conditional.noise_slope - noise_shift / noise_sd**2
        noise_step = jnp.clip(noise_variance * noise_slope, -0.7, 0.7)
        noise_gain = jnp.minimum(noise_step * noise_slope, noise_step**2 / noise_variance)

        # The gains and the penalty are twice what they add to the log density.
        penalty = (noise_shift / noise_sd) ** 2
        log_posterior = conditional.log_likelihood + log_hyperprior(population)
        log_peak = log_posterior + (centre_gain + noise_gain - penalty) / 2
        log_centre_sd = -jnp.log(centre_precision) / 2
        return Profile(
            grid=log_spread,
            log_density=log_peak + log_centre_sd,
            centre=centre + centre_step,
            log_scale=log_centre_sd + 0.1,
            noise_shift=noise_shift + noise_step,
        )

    def zoom(_: Array, old: Profile) -> Profile:
        is_near_peak = old.log_density >= old.log_density.max() - _ZOOM_DEPTH
        lowest = jnp.where(is_near_peak, old.grid, jnp.inf).min() - old.step
        highest = jnp.where(is_near_peak, old.grid, -jnp.inf).max() + old.step
        finer = jnp.linspace(
            jnp.maximum(lowest, old.grid[0]), jnp.minimum(highest, old.grid[-1]), _GRID_SIZE
        )
        centres, _log_scales, noise_shifts = jax.vmap(old.interpolate)(finer)
        return jax.vmap(improve_point)(finer, centres, noise_shifts)

    zeros = jnp.zeros(_GRID_SIZE)
    flat = Profile(grid=grid, log_density=zeros, centre=centres, log_scale=zeros, noise_shift=zeros)
    return lax.fori_loop(0, _zoom_count(data.n.size), zoom, flat)
