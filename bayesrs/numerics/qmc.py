"""Randomised quasi-Monte Carlo: independent scrambles of a Sobol' sequence, a block at a time."""

import concurrent.futures
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy
from jax import Array, lax

from bayesrs.numerics.arrays import AnyArray, namespace

SCRAMBLES = 16
# Each scramble has at most 2^20 points.
_BITS = 20
# With 15 degrees of freedom, this many standard errors cover 99.7% of estimates.
ERROR_MULTIPLE = 3.5
# A power of two, and the same on every machine so that sums round alike.
_THREADS = 4


class Estimate(NamedTuple):
    value: AnyArray
    error: AnyArray
    """A bound on the absolute error; for a randomised method, at 99.7% confidence."""

    def times(self, factor: AnyArray) -> "Estimate":
        return Estimate(factor * self.value, factor * self.error)

    def certified(self, confidence: AnyArray) -> Array:
        """The value, kept below the confidence unless the error cannot undo its reaching it."""
        sure = self.value - self.error >= confidence
        return jnp.where(sure, self.value, jnp.minimum(self.value, confidence - 1e-12))


class Within(NamedTuple):
    """Settled at this error. Unlike a closure, it can be an argument of compiled code."""

    tolerance: AnyArray

    def __call__(self, estimate: Estimate) -> Array:
        return namespace(estimate.error).max(estimate.error) <= self.tolerance


Settled = Callable[[Estimate], Array] | Within
"""Whether an estimate is good enough."""


def clear_of(threshold: AnyArray, share: float) -> Settled:
    """Settled once its side of the threshold is plain, or its error is this share of that."""
    return lambda e: (jnp.abs(e.value - threshold) > 2 * e.error) | (e.error <= share * threshold)


class Points(NamedTuple):
    """Block b of the sequence is the first block XOR the directions that b's bits pick."""

    first_block: AnyArray
    directions: AnyArray

    @property
    def per_block(self) -> int:
        return self.first_block[0].size

    def shifted(self, stream: int) -> "Points":
        """The same sequence under another digital shift, whose errors are uncorrelated."""
        shape = len(self.first_block), 1, SCRAMBLES
        shift = np.random.default_rng(stream + 1).integers(2**32, size=shape, dtype=np.uint32)
        return self._replace(first_block=self.first_block ^ shift)

    def block(self, number: Array) -> Array:
        """Float32 uniforms of shape (dimensions, per_block), strictly inside (0, 1)."""
        picked = (number >> jnp.arange(len(self.directions))) & 1 == 1
        chosen = jnp.where(picked[:, None, None], self.directions, np.uint32(0))
        offset = lax.reduce(chosen, np.uint32(0), lax.bitwise_xor, (0,))
        digits = (self.first_block ^ offset[:, None, :]).reshape(-1, self.per_block)
        # Fused with what follows, the XOR would keep that from being vectorised.
        return lax.optimization_barrier(((digits >> 9).astype(jnp.float32) + 0.5) * 2.0**-23)


@functools.lru_cache(maxsize=8)
def sobol_points(dimensions: int, block_bits: int) -> Points:
    """Matoušek's linear scrambles with digital shifts. The seed is fixed, so results repeat.

    A block holds 2^block_bits points of each scramble.
    """
    sequence, rows = scipy.stats.qmc.Sobol(dimensions, scramble=False), []
    for bit in range(_BITS):
        sequence.fast_forward((1 << bit) - sequence.num_generated)
        rows.append(sequence.random(1)[0])
    plain = (np.array(rows) * 2.0**32).astype(np.uint32)[:, :, None]
    words = np.random.default_rng(0).integers(
        2**32, size=(33, dimensions, SCRAMBLES), dtype=np.uint32
    )
    directions = np.zeros((_BITS, dimensions, SCRAMBLES), np.uint32)
    for digit in range(32):
        own = np.uint32(1 << digit)
        directions ^= (plain >> digit & 1) * (words[digit] & (own - 1) | own)
    block = words[32][:, None, :]
    for direction in directions[:block_bits]:
        block = np.concatenate([block, block ^ direction[:, None, :]], axis=1)
    return Points(block, directions[block_bits:])


def of_scrambles(sums: AnyArray, weights: AnyArray, count: AnyArray) -> Estimate:
    """From each scramble's weighted sum and its sum of weights, over `count` points in all."""
    spread = (sums / weights).std(axis=-1, ddof=1) / np.sqrt(SCRAMBLES)
    # Scrambles that all miss a rare event agree, so the error is at least one point's worth.
    error = namespace(spread).maximum(ERROR_MULTIPLE * spread, 1 / count)
    return Estimate(sums.sum(axis=-1) / weights.sum(), error)


Integrand = Callable[[Array], tuple[Array, Array]]
"""From a block of uniforms to values of order 1 or less, a point each along the last axis, and
their weights."""
Sums = tuple[AnyArray, AnyArray]
"""Each scramble's weighted sum, and its sum of weights."""


def _no_sums(integrand: Integrand, points: Points) -> Sums:
    shape = jax.eval_shape(lambda: integrand(points.block(jnp.int64(0)))[0]).shape[:-1]
    return jnp.zeros((*shape, SCRAMBLES)), jnp.zeros(SCRAMBLES)


def block_sums(
    integrand: Integrand, points: Points, first: Any, stop: Any, so_far: Sums | None = None
) -> Sums:
    def by_scramble(values: Array) -> Array:
        return values.reshape(*values.shape[:-1], -1, SCRAMBLES).sum(axis=-2)

    def add_block(number: Array, sums: Sums) -> Sums:
        values, weights = lax.optimization_barrier(integrand(points.block(number)))
        return sums[0] + by_scramble(values * weights), sums[1] + by_scramble(weights)

    return lax.fori_loop(first, stop, add_block, so_far or _no_sums(integrand, points))


def _estimate(points: Points, blocks: Any, sums: Sums) -> Estimate:
    return of_scrambles(*sums, blocks * points.per_block)


def _is_final(points: Points, settled: Settled, blocks: Any, sums: Sums) -> Any:
    hopeless = namespace(sums[1]).isnan(sums[1]).any() | (blocks >= 2 ** len(points.directions))
    return settled(_estimate(points, blocks, sums)) | hopeless


def average(integrand: Integrand, points: Points, settled: Settled) -> Estimate:
    """The weighted mean of a probability, doubling the points until `settled(estimate)`."""

    def unsettled(carry: tuple[Array, Sums]) -> Array:
        return (carry[0] == 0) | ~_is_final(points, settled, *carry)

    def double(carry: tuple[Array, Sums]) -> tuple[Array, Sums]:
        blocks = jnp.maximum(2 * carry[0], 1)
        return blocks, block_sums(integrand, points, carry[0], blocks, carry[1])

    start = jnp.int64(0), _no_sums(integrand, points)
    return _estimate(points, *lax.while_loop(unsettled, double, start))


def average_on_threads(
    sums_of: Callable[[int, int], Sums], points: Points, settled: Settled
) -> Estimate:
    """`average` from outside compiled code, where XLA would keep its loop on one core.

    `sums_of(first, stop)` is a compiled `block_sums`.
    """

    def part(first: int, stop: int) -> Any:
        return np.array(sums_of(first, stop))

    blocks, sums = 1, part(0, 1)
    with concurrent.futures.ThreadPoolExecutor(_THREADS) as pool:
        while not _is_final(points, settled, blocks, sums):
            cuts = range(blocks, 2 * blocks + 1, max(blocks // _THREADS, 1))
            blocks, sums = 2 * blocks, sum(pool.map(part, cuts, cuts[1:]), sums)
    return _estimate(points, blocks, sums)
