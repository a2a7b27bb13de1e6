"""The posterior of a quantile, or of a tail mean, when the outputs have Dirichlet weights.

The quantile at share p is the i-th smallest of n outputs with the Binomial(n − 1, p) probability
of i − 1. The tail mean is the mean of the quantiles up to p, which gives its own mean exactly.
"""

import abc
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import gammaln, ndtr

from bayesrs.models.belief import Belief, WeightedDraws
from bayesrs.models.tails.window import LowerTail, Window
from bayesrs.numerics import linalg, normal
from bayesrs.numerics.arrays import AnyArray
from bayesrs.numerics.random_numbers import hashed_uniform, seed_of

# This stands for the outputs of an alternative that has none.
_NO_OUTPUT = -1e150


class TailBelief(Belief):
    """Each alternative's value is drawn by inversion, and a normal copula may join them."""

    tolerance = 2e-3

    @property
    @abc.abstractmethod
    def copula_root(self) -> AnyArray | None:
        """Under common random numbers, a root of the correlation of the normal scores."""

    @abc.abstractmethod
    def _invert(self, uniforms: Array, scores: Array) -> Array:
        """Return the values at these probabilities, which are also given as normal scores."""

    def _from_streams(self, streams: Array) -> Array:
        """Return a column of values for each stream of random numbers."""
        uniforms = hashed_uniform(streams, jnp.arange(self.loc.size)[:, None])
        scores = normal.quantile(uniforms)
        if self.copula_root is not None:
            scores = jnp.asarray(self.copula_root) @ scores
            uniforms = ndtr(scores)
        return self._invert(uniforms, scores)

    def draw(self, key: Array, count: int) -> Array:
        streams = jax.random.bits(key, (count,), jnp.uint64)
        return self._from_streams(streams).T

    def weighted_draws(self) -> WeightedDraws:
        def draw(uniforms: Array) -> tuple[Array, Array]:
            return self._from_streams(seed_of(uniforms)), jnp.ones(uniforms.shape[1])

        return draw


class _QuantileParameters(NamedTuple):
    """`loc`, `scale` and `df` are those of a t with the same kurtosis, for the allocation rules.

    Attributes:
        values: The order statistics that each quantile may equal, in a row for each alternative.
        cumulative: The chance that it lies below the first of them, and then that it is at most
            each.
    """

    loc: AnyArray
    scale: AnyArray
    df: AnyArray
    values: AnyArray
    cumulative: AnyArray
    copula_root: AnyArray | None


class QuantileBelief(_QuantileParameters, TailBelief):
    """A quantile is one of the outputs, or lies in an exponential tail beyond them."""

    def _invert(self, uniforms: Array, scores: Array) -> Array:
        return jax.vmap(_invert_quantile)(self.values, self.cumulative, uniforms)


def _invert_quantile(values: AnyArray, cumulative: AnyArray, uniforms: Array) -> Array:
    """Return draws of one quantile. The scale of its exponential tails is the outputs' range."""
    uniforms = jnp.clip(uniforms, 1e-16, 1 - 1e-16)
    position = jnp.clip(jnp.searchsorted(cumulative, uniforms) - 1, 0, values.size - 1)
    # Both ratios are 1 within the outputs.
    under = jnp.maximum(cumulative[0] / uniforms, 1)
    over = jnp.maximum((1 - cumulative[-1]) / (1 - uniforms), 1)
    return values[position] + (values[-1] - values[0]) * jnp.log(over / under)


class _TailMeanParameters(NamedTuple):
    """`loc`, `scale` and `skew` give the first three moments, and `df` is infinite."""

    loc: AnyArray
    scale: AnyArray
    df: AnyArray
    skew: AnyArray
    copula_root: AnyArray | None


class TailMeanBelief(_TailMeanParameters, TailBelief):
    """A tail mean is drawn from a gamma law with its first three moments."""

    def _invert(self, uniforms: Array, scores: Array) -> Array:
        # This is Wilson and Hilferty's cube, multiplied out so that it holds without skew too.
        g = self.skew[:, None] / 6
        w = scores - g
        standardised = w + g * w**2 + g**2 * w**3 / 3
        return jnp.asarray(self.loc[:, None] + self.scale[:, None] * standardised)


class _QuantileLaw(NamedTuple):
    """This is the law of each alternative's quantile over the outputs in its window.

    Attributes:
        values: The window's outputs, with the highest repeated in the empty places.
        cumulative: The chance of lying below the first, and then of being at most each.
        masses: The chance of each output, with what lies beyond given to the outermost.
        unit: The range of the outputs, kept above zero.
        positions: The outputs on a scale from 0 to 1, on which powers cannot overflow.
        mean_position: The posterior mean on that scale.
        mean: The posterior mean.
    """

    values: Array
    cumulative: Array
    masses: Array
    unit: Array
    positions: Array
    mean_position: Array
    mean: Array

    @classmethod
    def of(cls, window: Window, p: float) -> "_QuantileLaw":
        cumulative = _cumulative_chances(window, p)
        masses = jnp.diff(cumulative.at[:, 0].set(0).at[:, -1].set(1))
        highest = jnp.where(window.held, window.values, _NO_OUTPUT).max(axis=1, keepdims=True)
        values = jnp.minimum(window.values, highest)
        unit = jnp.maximum(values[:, -1] - values[:, 0], 1e-300)
        positions = (values - values[:, :1]) / unit[:, None]
        mean_position = (masses * positions).sum(axis=1)
        return cls(
            values=values,
            cumulative=cumulative,
            masses=masses,
            unit=unit,
            positions=positions,
            mean_position=mean_position,
            mean=values[:, 0] + unit * mean_position,
        )

    def central_moment(self, power: int) -> Array:
        """Return a central moment of the position."""
        return (self.masses * (self.positions - self.mean_position[:, None]) ** power).sum(axis=1)


def _cumulative_chances(window: Window, p: float) -> Array:
    """Return the chance that the quantile lies below the window, and that it is at most each place.

    The bootstrap itself puts nothing beyond the outputs, though the quantile lies above them all
    with chance pⁿ, and below with (1 − p)ⁿ. Those chances are taken from the outermost outputs.
    """
    n = jnp.maximum(window.n, 1.0)[:, None]
    below = window.below[:, None]
    ranks = below + jnp.arange(window.values.shape[1])
    log_odds = jnp.log(p / (1 - p))

    # Each binomial probability follows from the one before by a ratio.
    log_choices = gammaln(n) - gammaln(below + 1.0) - gammaln(n - below)
    log_first = log_choices + (n - 1) * jnp.log1p(-p) + below * log_odds
    log_ratios = jnp.log(jnp.maximum(n - ranks, 1) / jnp.maximum(ranks, 1)) + log_odds
    log_masses = log_first + jnp.where(ranks > below, log_ratios, 0.0).cumsum(axis=1)
    within = jnp.where(window.held, jnp.exp(log_masses), 0.0).cumsum(axis=1)

    # The mass of outputs outside the window is put at the end that is nearer to the quantile.
    lost = jnp.maximum(1 - within[:, -1:], 0)
    is_nearer_the_start = p * n < ranks.mean(axis=1, keepdims=True)
    lost_below = lost * (below > 0) * is_nearer_the_start
    return jnp.clip(jnp.hstack([lost_below, lost_below + within]), (1 - p) ** n, 1 - p**n)


def tail_belief(
    window: Window, tail: LowerTail, rounds: AnyArray | None = None
) -> QuantileBelief | TailMeanBelief:
    """Return the posterior of each alternative's tail. It is traced.

    Under common random numbers, `rounds` has a row of outputs for each stream that is shared,
    with NaN for the alternatives that were not run on it.
    """
    law = _QuantileLaw.of(window, tail.share)
    copula_root = None if rounds is None else _copula_root(rounds, law.mean, tail)
    if tail.averages:
        return _tail_mean_belief(window, law, tail.share, copula_root)
    return _quantile_belief(law, copula_root)


def _quantile_belief(law: _QuantileLaw, copula_root: AnyArray | None) -> QuantileBelief:
    variance = law.central_moment(2)
    kurtosis = law.central_moment(4) / jnp.maximum(variance, 1e-100) ** 2
    excess_kurtosis = jnp.maximum(kurtosis - 3, 1e-6)
    chance_outside = 1 - jnp.ptp(law.cumulative, axis=1)
    return QuantileBelief(
        loc=law.mean,
        scale=(law.values[:, -1] - law.values[:, 0]) * jnp.sqrt(variance + chance_outside),
        df=4 + 6 / excess_kurtosis,
        values=law.values,
        cumulative=law.cumulative,
        copula_root=copula_root,
    )


def _tail_mean_belief(
    window: Window, law: _QuantileLaw, p: float, copula_root: AnyArray | None
) -> TailMeanBelief:
    """To first order, a tail mean is the quantile less a weighted mean of the shortfalls."""
    n = jnp.maximum(window.n, 1)
    quantile = law.mean

    first, second, third = (window.shortfalls(quantile) / n[:, None]).T
    variance = jnp.maximum(second - first**2, 0)
    output_skew = -(third - 3 * first * second + 2 * first**3) / variance**1.5
    skew = jnp.nan_to_num(2 * output_skew * jnp.sqrt(n + 1) / (n + 2), posinf=0, neginf=0)

    # The i-th smallest has the weight P(Binomial(n, p) ≥ i)/np on average.
    weights = window.held * (1 - law.masses.cumsum(axis=1) + p * law.masses)
    shortfall_below = window.sums[:, 0] + window.below * (quantile - law.values[:, 0])
    shortfall_within = (weights * (quantile[:, None] - law.values)).sum(axis=1)

    sampling_sd = jnp.sqrt(variance / (n + 1)) / p
    # With chance (1 − p)ⁿ, the whole tail lies below every output.
    unseen_sd = law.unit * jnp.sqrt((1 - p) ** n)
    return TailMeanBelief(
        loc=quantile - (shortfall_below + shortfall_within) / (n * p),
        scale=jnp.hypot(sampling_sd, unseen_sd),
        df=jnp.full(n.size, jnp.inf),
        skew=skew,
        copula_root=copula_root,
    )


def _copula_root(rounds: AnyArray, quantile: Array, tail: LowerTail) -> AnyArray:
    """Return a root of the correlation of the alternatives' influence functions.

    A round's weight moves every alternative's estimate, each by its own influence.
    """
    was_run = ~jnp.isnan(rounds)
    influence = jnp.maximum(quantile - rounds, 0) if tail.averages else rounds <= quantile
    influence = jnp.where(was_run, influence, 0.0)
    mean_influence = influence.sum(axis=0) / jnp.maximum(was_run.sum(axis=0), 1)
    centred = was_run * (influence - mean_influence)
    _, correlation = linalg.standardise(centred.T @ centred)
    return linalg.root(jnp.where(jnp.eye(len(quantile)), 1.0, correlation))
