"""This module estimates means by randomised quasi-Monte Carlo.

The points come from independent scrambles of a Sobol' sequence, a block at a time. The spread of
the scrambles' estimates gives the error, and the points are doubled until that is small enough.
"""

import concurrent.futures
import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpy.typing as npt
import scipy
from jax import Array, lax
from jax.typing import ArrayLike

from bayesrs.numerics.arrays import AnyArray, Floats, namespace

SCRAMBLES = 16
# With 15 degrees of freedom, this many standard errors cover 99.7% of estimates.
ERROR_MULTIPLE = 3.5
# Each scramble has at most 2^20 points, and each coordinate of a point has 32 binary digits.
_INDEX_BITS = 20
_DIGITS = 32
# This is a power of two, and the same on every machine so that sums round alike.
_THREADS = 4


class Estimate(NamedTuple):
    """An Estimate holds a value and a bound on its absolute error.

    For a randomised method, the bound holds with 99.7% confidence.
    """

    value: AnyArray
    error: AnyArray

    def times(self, factor: AnyArray) -> "Estimate":
        """Return the estimate of a positive multiple of the quantity."""
        return Estimate(factor * self.value, factor * self.error)

    def certified(self, confidence: ArrayLike) -> Array:
        """Return the value, but keep it below the confidence unless it is surely as high."""
        is_surely_reached = self.value - self.error >= confidence
        xp = namespace(self.value)
        kept_below = xp.minimum(self.value, confidence - 1e-12)
        return xp.where(is_surely_reached, self.value, kept_below)


class Within(NamedTuple):
    """This rule accepts an estimate once no error exceeds the tolerance.

    Unlike a closure, it can be an argument of compiled code.
    """

    tolerance: AnyArray | float

    def __call__(self, estimate: Estimate) -> Array:
        xp = namespace(estimate.error)
        return xp.max(estimate.error) <= self.tolerance


Settled = Callable[[Estimate], Array] | Within
"""A rule that says whether an estimate is precise enough."""

Integrand = Callable[[Array], tuple[Array, Array]]
"""A function from a block of uniforms to values and their weights, with the points along the last
axis. The values must be of order 1 or less."""

Sums = tuple[AnyArray, AnyArray]
"""Each scramble's weighted sum of values, and its sum of weights."""


def clear_of(threshold: ArrayLike, share: float) -> Settled:
    """Return a rule that accepts an estimate once it is plain on which side of a threshold it is.

    The rule also accepts an error that is at most this share of the threshold.
    """

    def is_settled(estimate: Estimate) -> Array:
        is_clear = jnp.abs(estimate.value - threshold) > 2 * estimate.error
        is_precise = estimate.error <= share * threshold
        return is_clear | is_precise

    return is_settled


class Points(NamedTuple):
    """Points holds scrambled Sobol' sequences, in a form from which any block can be made.

    Block b is the first block XOR the direction numbers that the bits of b pick.
    """

    first_block: AnyArray
    """Its 32-bit digits, indexed by dimension, point and scramble."""
    directions: AnyArray
    """The direction numbers, indexed by bit of the block's number, dimension and scramble."""

    @property
    def per_block(self) -> int:
        """The number of points in a block, over all scrambles."""
        return self.first_block[0].size

    def shifted(self, stream: int) -> "Points":
        """Return the same sequences under another digital shift, whose errors are uncorrelated."""
        dimensions = len(self.first_block)
        rng = np.random.default_rng(stream + 1)
        shift = rng.integers(2**_DIGITS, size=(dimensions, 1, SCRAMBLES), dtype=np.uint32)
        return Points(self.first_block ^ shift, self.directions)

    def block(self, number: Array) -> Array:
        """Return float32 uniforms of shape (dimensions, per_block), strictly inside (0, 1)."""
        bits = (number >> jnp.arange(len(self.directions))) & 1
        picked = jnp.where((bits == 1)[:, None, None], self.directions, np.uint32(0))
        offset = lax.reduce(picked, np.uint32(0), lax.bitwise_xor, (0,))
        digits = (self.first_block ^ offset[:, None, :]).reshape(-1, self.per_block)
        # A float32 has room for the first 23 digits and a half.
        uniforms = ((digits >> 9).astype(jnp.float32) + 0.5) * 2.0**-23
        # If XLA fused the XOR with the integrand, the integrand would not be vectorised.
        return lax.optimization_barrier(uniforms)


@functools.lru_cache(maxsize=8)
def sobol_points(dimensions: int, block_bits: int) -> Points:
    """Return Sobol' points under Matoušek's linear scrambles, with digital shifts.

    A block holds 2^block_bits points of each scramble. The seed is fixed, so results repeat.
    """
    rng = np.random.default_rng(0)
    words = rng.integers(2**_DIGITS, size=(_DIGITS + 1, dimensions, SCRAMBLES), dtype=np.uint32)
    shifts = words[_DIGITS]

    # A scramble is a random triangular matrix over the digits, with ones on its diagonal.
    unscrambled = _direction_numbers(dimensions)[:, :, None]
    directions = np.zeros((_INDEX_BITS, dimensions, SCRAMBLES), np.uint32)
    for digit in range(_DIGITS):
        diagonal = np.uint32(1 << digit)
        matrix_column = (words[digit] & (diagonal - 1)) | diagonal
        has_digit = (unscrambled >> digit) & 1
        directions ^= has_digit * matrix_column

    first_block = shifts[:, None, :]
    for direction in directions[:block_bits]:
        second_half = first_block ^ direction[:, None, :]
        first_block = np.concatenate([first_block, second_half], axis=1)
    return Points(first_block, directions[block_bits:])


def _direction_numbers(dimensions: int) -> npt.NDArray[np.uint32]:
    """Return the digits of points 1, 2, 4, 8, ... of the Sobol' sequence, which span the rest."""
    sequence = scipy.stats.qmc.Sobol(dimensions, scramble=False)
    points = []
    for bit in range(_INDEX_BITS):
        sequence.fast_forward((1 << bit) - sequence.num_generated)
        points.append(sequence.random(1)[0])
    return (np.array(points) * 2.0**_DIGITS).astype(np.uint32)


def of_scrambles(sums: AnyArray, weights: AnyArray, count: int | AnyArray) -> Estimate:
    """Return the estimate from each scramble's weighted sum and its sum of weights.

    `count` is the number of points in all.
    """
    standard_error = (sums / weights).std(axis=-1, ddof=1) / np.sqrt(SCRAMBLES)
    xp = namespace(standard_error)
    # Scrambles that all miss a rare event agree, so the error is at least one point's worth.
    error = xp.maximum(ERROR_MULTIPLE * standard_error, 1 / count)
    return Estimate(sums.sum(axis=-1) / weights.sum(), error)


def block_sums(
    integrand: Integrand,
    points: Points,
    first: int | Array,
    stop: int | Array,
    so_far: Sums | None = None,
) -> Sums:
    """Return the sums over the blocks from `first` to `stop` − 1, added to any sums `so_far`."""

    def add_block(number: Array, sums: Sums) -> Sums:
        value_sums, weight_sums = sums
        values, weights = lax.optimization_barrier(integrand(points.block(number)))
        value_sums += _sum_by_scramble(values * weights)
        weight_sums += _sum_by_scramble(weights)
        return value_sums, weight_sums

    if so_far is None:
        so_far = _zero_sums(integrand, points)
    return lax.fori_loop(first, stop, add_block, so_far)


def _sum_by_scramble(values: Array) -> Array:
    by_point_and_scramble = values.reshape(*values.shape[:-1], -1, SCRAMBLES)
    return by_point_and_scramble.sum(axis=-2)


def _zero_sums(integrand: Integrand, points: Points) -> Sums:
    values, _ = jax.eval_shape(lambda: integrand(points.block(jnp.int64(0))))
    shape = values.shape[:-1]
    return jnp.zeros((*shape, SCRAMBLES)), jnp.zeros(SCRAMBLES)


class _Progress(NamedTuple):
    """The progress of an estimate is the number of blocks used so far, and their sums."""

    blocks: int | Array
    sums: Sums

    def estimate(self, points: Points) -> Estimate:
        value_sums, weight_sums = self.sums
        return of_scrambles(value_sums, weight_sums, count=self.blocks * points.per_block)

    def is_final(self, points: Points, settled: Settled) -> Array:
        """Return whether the estimate is precise enough, or more points cannot help."""
        _, weight_sums = self.sums
        has_failed = namespace(weight_sums).isnan(weight_sums).any()
        is_exhausted = self.blocks >= 2 ** len(points.directions)
        return settled(self.estimate(points)) | (has_failed | is_exhausted)


def average(integrand: Integrand, points: Points, settled: Settled) -> Estimate:
    """Return the integrand's weighted mean, doubling the points until `settled` accepts it."""

    def needs_more(progress: _Progress) -> Array:
        return (progress.blocks == 0) | ~progress.is_final(points, settled)

    def double(progress: _Progress) -> _Progress:
        blocks = jnp.maximum(2 * progress.blocks, 1)
        sums = block_sums(
            integrand, points, first=progress.blocks, stop=blocks, so_far=progress.sums
        )
        return _Progress(blocks, sums)

    start = _Progress(blocks=jnp.int64(0), sums=_zero_sums(integrand, points))
    return lax.while_loop(needs_more, double, start).estimate(points)


def average_on_threads(
    sums_of: Callable[[int, int], Sums], points: Points, settled: Settled
) -> Estimate:
    """Do as `average` does, but from Python, since XLA would keep its loop on one core.

    `sums_of(first, stop)` is a compiled `block_sums`.
    """

    def in_numpy(first: int, stop: int) -> tuple[Floats, Floats]:
        value_sums, weight_sums = sums_of(first, stop)
        return np.asarray(value_sums), np.asarray(weight_sums)

    blocks = 1
    value_sums, weight_sums = in_numpy(0, blocks)
    with concurrent.futures.ThreadPoolExecutor(_THREADS) as pool:
        while True:
            progress = _Progress(blocks, (value_sums, weight_sums))
            if progress.is_final(points, settled):
                return progress.estimate(points)
            per_thread = max(blocks // _THREADS, 1)
            edges = range(blocks, 2 * blocks + 1, per_thread)
            for more_values, more_weights in pool.map(in_numpy, edges[:-1], edges[1:]):
                value_sums = value_sums + more_values
                weight_sums = weight_sums + more_weights
            blocks *= 2
