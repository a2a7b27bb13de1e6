"""The probability that a subset holds a good alternative, counted on correlated draws."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import numpy.typing as npt
from jax import Array, lax

from bayesrs.models.correlated import differences
from bayesrs.models.correlated.draws import CorrelatedDraws, weighted_chi
from bayesrs.numerics import qmc
from bayesrs.numerics.arrays import Floats
from bayesrs.numerics.compilation import compiled
from bayesrs.numerics.qmc import Estimate

COSTLY_BEYOND = 200
"""Draws of more alternatives than this are costly."""
_BLOCKS_PER_CHUNK = 8
_MOST_KEPT_BYTES = 2**25


class _Chunk(NamedTuple):
    """A chunk of draws is held as one bit for each alternative and draw.

    Attributes:
        good_bits: A row of packed bits for each alternative, which say where it is good.
        weights: The importance weight of each draw.
    """

    good_bits: npt.NDArray[np.uint8]
    weights: Floats


class Coverage:
    """It counts how often subsets hold a good alternative.

    A search tries many subsets, so the first chunks of draws are kept for the last δ.
    """

    def __init__(self, belief: CorrelatedDraws) -> None:
        self._belief = belief
        self._root = compiled(type(belief).root)(belief)
        self._kept_delta: float | None = None
        self._kept_chunks: dict[int, _Chunk] = {}

    def of_prefixes(
        self, order: list[int], delta: float, tolerance: float, confidence: float | None = None
    ) -> Estimate:
        """Return, for each prefix of `order`, the probability that it holds a good alternative.

        The prefixes that are too near `confidence` to call meet the tolerance. Without a
        confidence, the last one does.
        """
        chunk_count = 2 ** len(self._belief.points().directions) // _BLOCKS_PER_CHUNK
        # Row j has the draws whose first good member is the j-th, and the last row has the rest.
        sums = np.zeros((len(order) + 1, qmc.SCRAMBLES))
        total_weights = np.zeros(qmc.SCRAMBLES)
        for number in range(chunk_count):
            chunk = self._chunk(delta, number)
            is_covered = np.unpackbits(np.bitwise_or.accumulate(chunk.good_bits[order]), axis=1)
            first_good = len(order) - is_covered.sum(axis=0, dtype=np.int32)
            scramble = np.arange(first_good.size) % qmc.SCRAMBLES
            np.add.at(sums, (first_good, scramble), chunk.weights)
            total_weights += np.bincount(scramble, chunk.weights)

            # Sobol' points are balanced at powers of two.
            chunks_done = number + 1
            if chunks_done.bit_count() == 1:
                draw_count = chunks_done * first_good.size
                estimate = qmc.of_scrambles(sums[:-1].cumsum(axis=0), total_weights, draw_count)
                if _meets_tolerance(estimate, tolerance, confidence):
                    break
        return estimate

    def good_in_other_draws(self, delta: float) -> npt.NDArray[np.bool_]:
        """Return where each alternative is good, on other points than those that verify a subset.

        The weights are left out, since a stand-in for a search can do without them.
        """
        points = self._belief.points().shifted(0)
        good, _ = _good_in_chunk(self._belief, self._root, delta, points, 0)
        return np.concatenate(np.asarray(good), axis=1)

    def _chunk(self, delta: float, number: int) -> _Chunk:
        if delta != self._kept_delta:
            self._kept_delta = delta
            self._kept_chunks = {}
        if number in self._kept_chunks:
            return self._kept_chunks[number]

        points = self._belief.points()
        good, weights = _good_in_chunk(self._belief, self._root, delta, points, number)
        good_bits = np.concatenate(np.packbits(good, axis=2), axis=1)
        chunk = _Chunk(good_bits, np.ravel(weights))
        if number * (chunk.good_bits.nbytes + chunk.weights.nbytes) < _MOST_KEPT_BYTES:
            self._kept_chunks[number] = chunk
        return chunk


def _meets_tolerance(estimate: Estimate, tolerance: float, confidence: float | None) -> bool:
    values = np.asarray(estimate.value)
    errors = np.asarray(estimate.error)
    if confidence is None:
        return not errors[-1] > tolerance
    is_too_near = np.abs(values - confidence) < errors
    return not np.any(errors[is_too_near] > tolerance)


def _column_maxima(rows: Array) -> Array:
    """Return the maxima by halves. XLA's reduction down large columns is ten times as slow."""
    while len(rows) > 1:
        half = -(-len(rows) // 2)
        rows = jnp.maximum(rows[:half], rows[-half:])
    return rows[0]


@compiled
def _good_in_chunk(
    belief: CorrelatedDraws, root: Array | None, delta: float, points: qmc.Points, number: int
) -> tuple[Array, Array]:
    """Return a mask by block, alternative and draw of who is good, and the weights of the draws."""
    draw = belief.draw_map(root)
    tie_share = belief.tie_share(delta)
    # Duplicates share a win at δ = 0. Each holds an interval of lottery numbers from its `ticket`.
    good_twins = differences.are_twins(belief.matrix) & (tie_share > 0)
    earlier_twins = jnp.tril(good_twins, -1).sum(axis=1)
    ticket = jnp.where(tie_share < 1, earlier_twins * tie_share, 0.0)

    # Where draws are costly, each is paired with its antithetic draw, which costs almost nothing.
    is_mirrored = belief.is_symmetric and belief.loc.size > COSTLY_BEYOND
    block_count = _BLOCKS_PER_CHUNK // 2 if is_mirrored else _BLOCKS_PER_CHUNK
    centres = (belief.loc - belief.loc.max())[:, None]

    def good_in_block(block: Array) -> tuple[Array, Array]:
        uniforms = points.block(block)
        means, weights = lax.optimization_barrier(draw(uniforms, weighted_chi))
        lottery = (uniforms[-1] * 4096) % 1 - ticket[:, None]
        wins_tie = (lottery >= 0) & (lottery < tie_share[:, None])
        images = [means, 2 * centres - means] if is_mirrored else [means]
        good = [(image + delta >= _column_maxima(image)) & wins_tie for image in images]
        return jnp.hstack(good), jnp.tile(weights, len(images))

    return lax.map(good_in_block, number * block_count + jnp.arange(block_count))
