"""What else is asked of a belief. Each goes by the belief's kernel if it has one."""

import bisect
import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from bayesrs.criteria.best import Best
from bayesrs.criteria.criterion import Criterion
from bayesrs.criteria.events import AnyGood, Beaten, rank_chances
from bayesrs.models import subsets
from bayesrs.models.belief import Belief, central
from bayesrs.models.independent.pairwise import NEGLIGIBLE
from bayesrs.models.probability import average, estimate, is_integrated, kernel, probability
from bayesrs.numerics import qmc
from bayesrs.numerics.arrays import AnyArray, Floats, namespace
from bayesrs.numerics.compilation import compiled
from bayesrs.numerics.qmc import ERROR_MULTIPLE, Estimate, Within
from bayesrs.numerics.random_numbers import as_key, key_words

_VALUES_IN_CACHE = 16_384
# A subset's probability this near the confidence reaches it, as when tied alternatives share it.
_ROUNDING = 1e-9
_SEARCH_TOLERANCE = 3e-3
# The quadrature of all ranks takes k³ steps a node.
_MOST_RANKED = 128
_VALUES_PER_CHUNK = 2**21


def _usual_draws(belief: Belief) -> int:
    return int(np.clip(2**24 // belief.centres.size, 2000, 100_000))


def _drawn(belief: Belief) -> Floats:
    return belief._counted(_usual_draws(belief)).swapaxes(0, 1)


def _tie_share(belief: Belief, criterion: Criterion) -> Any:
    """Each alternative's PGS among those whose difference from it is known."""
    fast = kernel(belief, criterion, "tie_share")
    return fast(criterion.delta) if fast else jnp.ones_like(belief.loc)


def share_good(belief: Belief, criterion: Criterion, draws: ArrayLike, key: Array) -> Array:
    """The share of `draws` draws in which each alternative is good. It is traced."""
    k = belief.loc.size
    rows = max(16, min(1024, _VALUES_IN_CACHE // k))
    sample = belief.sampler() if hasattr(belief, "sampler") else belief.draw

    def add_chunk(chunk: Array, hits: Array) -> Array:
        good = criterion._each_good(sample(jax.random.fold_in(key, chunk), rows).swapaxes(0, 1))
        return hits + (good & (chunk * rows + jnp.arange(rows) < draws)).sum(axis=1)

    hits = lax.fori_loop(0, -(-jnp.asarray(draws) // rows), add_chunk, jnp.zeros(k, jnp.int64))
    return _tie_share(belief, criterion) * hits / draws


@compiled
def _share_good(belief: Belief, criterion: Criterion, draws: int, words: Array) -> Array:
    return share_good(belief, criterion, draws, as_key(words))


def pgs_mc(belief: Belief, criterion: Criterion, draws: int, seed: int) -> tuple[Floats, Floats]:
    """Every PGS by simulation, and its standard error."""
    if own := getattr(belief, "pgs_mc", None):
        return own(criterion, draws, seed)
    padded = belief.padded if criterion._is_plain else belief
    shares = np.asarray(_share_good(padded, criterion, draws, key_words(seed)))
    return with_stderr(shares[: belief.loc.size], draws)


def with_stderr(shares: Floats, draws: float) -> tuple[Floats, Floats]:
    """A share of 0 or 1 gets the standard error of one draw the other way."""
    inside = np.clip(shares, 1 / draws, 1 - 1 / draws)
    return shares, np.sqrt(inside * (1 - inside) / draws)


def pairwise_against(belief: Belief, criterion: Best, index: Any, floor: Any, method: str) -> Array:
    """A bound or Welch's product; it may be zero if it is below `floor`. It is traced."""
    if fast := kernel(belief, criterion, "pairwise_pgs"):
        return fast(index, criterion.delta, floor, method)
    event = Beaten(criterion, index)
    misses = estimate(belief, event, Within(belief.tolerance))
    return _combined(belief, event, misses, method) * _tie_share(belief, criterion)[index]


def _combined(belief: Belief, event: Beaten, misses: Estimate, method: str) -> AnyArray:
    """Slepian's product is a bound for independent means; for others Bonferroni's stands in."""
    require_pairwise(event.criterion, method)
    if method == "welch" or (method == "slepian" and belief.laws is not None):
        return (1 - misses.value).prod()
    margin = 0 if is_integrated(belief, event) else misses.error.sum()
    return namespace(misses.value).maximum(1 - misses.value.sum() - margin, 0)


def require_pairwise(criterion: Criterion, method: str) -> None:
    ranking = criterion._ranking
    if ranking is None or ranking.limits is not None or ranking.top > 1 or ranking._needed:
        raise ValueError(
            f"{method!r} is for the one best mean; with "
            f"{'top' if ranking and ranking.top > 1 else criterion._called} use "
            'stopping="exact" or Budget, and for a PGS the only method is "exact"'
        )
    if method == "welch" and not criterion._is_plain:
        raise ValueError('Welch\'s approximation needs an absolute delta; use "exact" or "slepian"')


def pairwise(belief: Belief, criterion: Any, indices: range, method: str) -> tuple[Floats, Any]:
    """Values by `method`, and for each whether Slepian's product is a bound."""
    require_pairwise(criterion, method)
    if fast := kernel(belief, criterion, "pairwise"):
        return fast(criterion.delta, indices, method)
    if kernel(belief, criterion, "pairwise_pgs"):
        asked = indices.start, indices.stop, criterion.delta
        return np.asarray(_each_pairwise(belief.padded, *asked, method=method))[indices], True
    events = [Beaten(criterion, index) for index in indices]
    values = [_combined(belief, event, probability(belief, event), method) for event in events]
    has_ties = kernel(belief, criterion, "tie_share")
    share = np.asarray(compiled(_tie_share)(belief, criterion))[indices] if has_ties else 1.0
    return np.array(values) * share, belief.laws is not None


@compiled
def _each_pairwise(belief: Any, start: int, stop: int, delta: float, method: str) -> Array:
    def add(index: Array, values: Array) -> Array:
        return values.at[index].set(belief.pairwise_pgs(index, delta, NEGLIGIBLE, method))

    return lax.fori_loop(start, stop, add, jnp.zeros_like(belief.loc))


def eoc(belief: Belief, criterion: Criterion) -> Floats:
    """Of each alternative. A user's criterion has no loss, so there it is the objective's."""
    best = criterion._ranking
    if best is None or best.limits is None:
        belief, best = belief.marginal(0), Best()
    if kernel(belief, best._asking(0.0), "eoc_against"):
        return belief.eoc_of_leader() + (belief.loc.max() - belief.loc)
    losses = best.loss(np.arange(belief.loc.size)[:, None], _drawn(belief)).mean(axis=1)
    if best.limits is None and not hasattr(belief, "cells"):
        # The differences are known, and so need not carry the noise of the draws.
        losses = losses[belief.loc.argmax()] + (belief.loc.max() - belief.loc)
    return np.where(_has_no_mean(belief), np.inf, losses)


def _has_no_mean(belief: Belief) -> AnyArray:
    return ((belief.df <= 1) & (belief.scale > 0)).any()


def eoc_against(belief: Belief, criterion: Best, chosen: Array, threshold: ArrayLike) -> Array:
    """Of the candidate; if it is randomised, its upper limit, refined while near `threshold`."""
    if criterion.top == 1 and (fast := kernel(belief, criterion._asking(0.0), "eoc_against")):
        return fast(threshold)
    unit, settled = jnp.ptp(belief.loc) + belief.scale.max() + 1e-300, qmc.clear_of(threshold, 0.1)
    found = average(
        belief, lambda draws: criterion.loss(chosen, draws) / unit, lambda e: settled(e.times(unit))
    )
    return jnp.where(_has_no_mean(belief), jnp.inf, jnp.add(*found.times(unit)))


def ranks(belief: Belief, most_draws: int = 2**62) -> Estimate:
    """[i, r]: the chance that r alternatives are above alternative i. Ties fall at random."""
    k, rng = belief.loc.size, np.random.default_rng(0)
    count = 4 * min(_usual_draws(belief), most_draws // 4)
    if belief.laws is not None and k <= _MOST_RANKED:
        return Estimate(np.clip(_ranks(belief), 0, 1), belief.accuracy)
    counts = np.zeros(k * k)
    for _ in range(4):
        means = belief.sample(count // 4, rng)
        order = np.argsort(-means)
        tied = (np.diff(np.take_along_axis(means, order, 1)) == 0).any(axis=1)
        order[tied] = np.lexsort((rng.random((tied.sum(), k), np.float32), -means[tied]))
        counts += np.bincount((order * k + np.arange(k)).ravel(), minlength=k * k)
    worth = belief.effective(count) if hasattr(belief, "effective") else count
    shares, stderr = with_stderr(counts.reshape(k, k) / count, worth)
    return Estimate(shares, ERROR_MULTIPLE * stderr.max())


@compiled
def _ranks(belief: Belief) -> Array:
    return rank_chances(belief.laws())


def subset_pgs(
    belief: Belief, criterion: Criterion, members: list[int], tolerance: Any
) -> Estimate:
    if fast := kernel(belief, criterion, "subset_pgs"):
        return fast(members, criterion.delta, tolerance)
    inside = np.isin(np.arange(belief.loc.size), members)
    return probability(belief, AnyGood(criterion, inside), tolerance)


def good_subset(belief: Belief, criterion: Criterion, confidence: float) -> list[int]:
    k, delta, confidence = belief.loc.size, criterion.delta, confidence - _ROUNDING
    chance = functools.partial(subset_pgs, belief, criterion)

    def as_needed(members: list[int]) -> Estimate:
        rough = chance(members, _SEARCH_TOLERANCE)
        return rough if abs(rough.value - confidence) > rough.error else chance(members, None)

    def shortest_prefix(order: list[int], most: int) -> int:
        if fast := kernel(belief, criterion, "shortest_prefix"):
            return fast(order, most, delta, confidence)

        def suffices(size: int) -> bool:
            return size == k or np.subtract(*chance(order[:size], None)) >= confidence

        if not suffices(most):
            return most + 1
        return bisect.bisect_left(range(most), True, lo=1, key=suffices)

    if k <= subsets.EXHAUSTIVE_UP_TO:
        return subsets.smallest_by_search(as_needed, k, confidence)
    fast = kernel(belief, criterion, "scenarios")
    if not (stand_in := fast and fast(delta)):
        stand_in = subsets.scenarios_of(criterion._each_good(_drawn(belief)))
    return subsets.small_by_greed(stand_in[0], stand_in[1], shortest_prefix)


def gain(belief: Belief, criterion: Criterion, chosen: list[int], level: float) -> Floats:
    """Central limits on how far each is ahead of the control, with a column for each objective."""
    draws = _drawn(belief if criterion._objectives > 1 else belief.marginal(0))
    draws = draws.reshape(*draws.shape[:2], -1)[..., : criterion._objectives]
    return np.quantile(draws[chosen] - draws[criterion._control], central(level), axis=1)


def gap_intervals(
    belief: Belief, level: float, draws: int, rng: np.random.Generator
) -> tuple[Floats, Floats, Floats]:
    """Median, lower and upper limits.

    A pilot sample gives each gap its own widths below and above the median. One common multiple
    of them is then set so that the asked share of fresh draws lies inside every interval.
    """
    rows = max(100, min(draws, _VALUES_PER_CHUNK // belief.loc.size))

    def gaps(count: int) -> Floats:
        means = belief.sample(count, rng)
        return means.max(axis=1, keepdims=True) - means

    low, median, high = np.quantile(gaps(rows), [0.025, 0.5, 0.975], axis=0)
    # A gap that is nearly always zero still needs some width.
    least = max(0.02 * float(np.median(high - low)), 1e-6 * float(np.max(high - low)), 1e-300)
    below, above = np.maximum(median - low, least), np.maximum(high - median, least)
    excursions = []
    for start in range(0, draws, rows):
        away = gaps(min(rows, draws - start)) - median
        excursions.append(np.maximum(away / above, -away / below).max(axis=1))
    multiple = np.quantile(np.concatenate(excursions), level, method="higher")
    return median, np.maximum(median - multiple * below, 0), median + multiple * above
