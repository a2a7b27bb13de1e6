"""Tests of every alternative's values at once, on one flat array.

Each gives a p-value or a normal score that holds for independent normal values, far into its tail.
"""

import functools
from typing import NamedTuple

import numpy as np
import numpy.typing as npt
from scipy.special import betainc, binom, gammainc, ndtri

from bayesrs.numerics.arrays import Floats, Integers

_MOST_OUTLIERS = 3
_HASH_BASE = 0x9E3779B97F4A7C15


class Score(NamedTuple):
    """Each alternative's statistic, and its normal score."""

    size: Floats
    z: Floats


class Outliers(NamedTuple):
    """For each alternative, the least likely set of up to three values at one end.

    Attributes:
        extreme: The most extreme of those values.
        share: The share of the variance that they make.
        p_value: The chance of so large a share among normal values.
    """

    extreme: Floats
    share: Floats
    p_value: Floats


class _Distinct(NamedTuple):
    """The distinct values of each alternative, one alternative after another.

    Attributes:
        owners: The alternative of each distinct value.
        counts: How often each occurs.
        codes: For every value of the series, which of the distinct ones it is.
    """

    owners: Integers
    counts: Integers
    codes: Integers


class Series:
    """A Series holds each alternative's values in their order, one alternative after another.

    Attributes:
        values: All the values.
        owner: For each value, its alternative.
        place: For each value, how many of its alternative's come before it.
        unit: Each value less its alternative's mean, over that one's `norm`.
        n: For each alternative, the number of its values.
        start: For each alternative, the index of its first value.
        mean: For each alternative, the mean of its values.
        norm: For each alternative, the root of its centred sum of squares.
        stderr: For each alternative, the standard error of its mean.
    """

    def __init__(self, samples: list[Floats]) -> None:
        self.values = np.concatenate(samples)
        self.n = np.array([sample.size for sample in samples])
        self.start = self.n.cumsum() - self.n
        self.owner = np.repeat(np.arange(self.n.size), self.n)
        self.place = np.arange(self.values.size) - self.start[self.owner]
        self.mean = self._sum(self.values) / np.maximum(self.n, 1)
        # Measured from their first, equal values have a norm of exactly zero.
        shifted = self.values - self.values[self.start[self.owner]]
        centred = shifted - (self._sum(shifted) / np.maximum(self.n, 1))[self.owner]
        self.norm = np.sqrt(self._sum(centred**2))
        self.unit = centred / np.where(self.norm > 0, self.norm, 1)[self.owner]
        self.stderr = self.norm / np.sqrt(np.maximum(self.n * (self.n - 1), 1))

    def _sum(self, terms: np.ndarray) -> np.ndarray:
        """Return each alternative's sum of these terms, of which there is one for each value."""
        return np.bincount(self.owner, weights=terms, minlength=self.n.size)

    def _steps(self, values: Floats) -> Floats:
        """Return each value less the one before, or zero for an alternative's first."""
        return np.where(self.place > 0, np.diff(values, prepend=0), 0.0)

    @functools.cached_property
    def _order(self) -> Integers:
        """The indices that sort each alternative's values."""
        return np.lexsort((self.values, self.owner))

    @functools.cached_property
    def _distinct(self) -> _Distinct:
        is_new = (self._steps(self.values[self._order]) > 0) | (self.place == 0)
        codes = np.empty_like(self.owner)
        codes[self._order] = is_new.cumsum() - 1
        return _Distinct(owners=self.owner[is_new], counts=np.bincount(codes), codes=codes)

    @functools.cached_property
    def commonest(self) -> Integers:
        """How often each alternative's commonest value occurs."""
        most = np.zeros_like(self.n)
        np.maximum.at(most, self._distinct.owners, self._distinct.counts)
        return most

    @functools.cached_property
    def farthest(self) -> Floats:
        """The largest distance of a value from its mean, as a share of `norm`."""
        most = np.zeros(self.n.size)
        np.maximum.at(most, self.owner, np.abs(self.unit))
        return most

    @property
    def concentration(self) -> Floats:
        """The kurtosis over n, which is 1/m if m values make all of the variance."""
        return np.bincount(self.owner, self.unit**4, minlength=self.n.size).astype(float)

    # The order of the values.

    def changes(self) -> Floats:
        """Return how often a value differs from the one before."""
        return self._sum(self._steps(self.values) != 0)

    def autocorrelation(self) -> Score:
        """Return von Neumann's estimate at lag 1, scored as a correlation of the same variance."""
        squared_steps = self._sum(self._steps(self.unit) ** 2)
        r = np.where(self.norm > 0, 1 - squared_steps / 2, 0.0)
        df = (self.n**2 - 1.0) / np.maximum(self.n - 2, 1) - 1
        return _correlation_score(r, np.where(self.n > 3, df, 0))

    def drift(self) -> Score:
        """Return the correlation of a value with its place in the order."""
        norm_of_places = np.sqrt(np.maximum(self.n**3.0 - self.n, 1) / 12)
        r = self._sum(self.unit * self.place) / norm_of_places
        return _correlation_score(r, self.n - 2)

    # Their shape.

    def skew(self) -> Score:
        """Return the skew. Its score is D'Agostino's (1970), or below eight values skew/sd."""
        skew = np.sqrt(self.n) * self._sum(self.unit**3)
        n = np.maximum(self.n, 3.0)
        standardised = skew * np.sqrt((n + 1) * (n + 3) / (6 * (n - 2)))
        transformed = _dagostino_score(standardised, np.maximum(n, 8))
        return Score(skew, np.where(self.n < 8, standardised, transformed))

    def outliers(self) -> Outliers:
        """Return each alternative's least likely set of extreme values.

        For a fixed set of values, its share of the variance has a Beta law. Bonferroni's bound
        covers every set.
        """
        k = self.n.size
        # The zero at the end is what an alternative without values reads.
        sorted_units = np.append(self.unit[self._order], 0.0)
        sorted_values = np.append(self.values[self._order], 0.0)
        finest_step = self._finest_step()
        lowest = self.start
        highest = self.start + self.n - 1

        worst = Outliers(extreme=np.zeros(k), share=np.zeros(k), p_value=np.ones(k))
        for end, inwards in (lowest, 1), (highest, -1):
            total = np.zeros(k)
            squares = np.zeros(k)
            for count in range(1, _MOST_OUTLIERS + 1):
                value = sorted_units[np.clip(end + inwards * (count - 1), 0, sorted_units.size - 1)]
                total += value
                squares += value**2
                others = np.maximum(self.n - count, 2)
                # Rounding can make the others look more alike than they are.
                rounding = others * finest_step**2 / 12
                others_share = np.clip(1 - squares - total**2 / others + rounding, 1e-16, 1)
                sets = _MOST_OUTLIERS * binom(others + count, count)
                p_value = sets * betainc((others - 1) / 2, count / 2, others_share)
                is_worse = (p_value < worst.p_value) & (self.n > 3 * count)
                worst = Outliers(
                    extreme=np.where(is_worse, sorted_values[end], worst.extreme),
                    share=np.where(is_worse, 1 - others_share, worst.share),
                    p_value=np.where(is_worse, p_value, worst.p_value),
                )
        return worst

    def _finest_step(self) -> Floats:
        """Return the least distance between each one's distinct values, as a share of `norm`."""
        steps = self._steps(self.unit[self._order])
        finest = np.full(self.n.size, 2.0)
        np.minimum.at(finest, self.owner[steps > 0], steps[steps > 0])
        return finest

    # Copies.

    def in_repeated_blocks(self, risk: float) -> Floats:
        """Return how many values lie in a block that came before, and is too long to be chance."""
        codes = self._distinct.codes
        if self._distinct.counts.max(initial=0) < 2:
            return np.zeros(self.n.size)
        length = self._unlikely_length(risk)[self.owner]
        starts = np.flatnonzero(self.place + length <= self.n[self.owner])
        hashes = _block_hashes(codes, starts, length[starts])
        _, first_of_each = np.unique(hashes, return_index=True)
        repeats = np.delete(starts, first_of_each)
        # The running sum of these counts the repeated blocks that cover each value.
        edges = np.zeros(codes.size + 1, int)
        edges[repeats] += 1
        edges[repeats + length[repeats]] -= 1
        return self._sum(edges.cumsum()[:-1] > 0)

    def _unlikely_length(self, risk: float) -> Integers:
        """Return each alternative's length of block that recurs by chance only with this risk."""
        owners, counts, _ = self._distinct
        n = np.maximum(self.n, 2.0)

        def length_for(tries: Floats, chance_per_value: Floats) -> Floats:
            rarity = -np.log(np.clip(chance_per_value, 1e-9, 1 - 1e-9))
            return np.ceil(np.log(tries / risk) / rarity)

        equal_pairs = np.bincount(owners, weights=counts * (counts - 1.0), minlength=n.size)
        # Any two blocks may be alike, and any one may be a run of the commonest value.
        of_two_blocks = length_for(n * n / 2, equal_pairs / (n * (n - 1)))
        of_one_run = length_for(n, self.commonest / n)
        return np.minimum(np.maximum(of_two_blocks, of_one_run), n + 1).astype(int)

    def exact_copies(self, risk: float) -> Integers:
        """Return how many values equal an earlier one, if no rounding or grid explains it."""
        distinct = np.bincount(self._distinct.owners, minlength=self.n.size)
        all_copies = self.n - distinct
        # The commonest value may be a true atom, such as a wait of zero.
        other_copies = all_copies - (self.commonest - 1)
        has_many = other_copies >= np.maximum(2, self.n / 6)
        is_suspect = has_many & (self.commonest <= 4 + self.n / 8)
        for index in np.flatnonzero(is_suspect):
            n = self.n[index]
            values = np.unique(self.values[self.start[index] :][:n])
            width = values.size * np.median(np.diff(values))
            # On a grid, the number of copies is about Poisson with this mean.
            expected = n**2 / 2 * _grid_step(values) / width
            is_suspect[index] = gammainc(other_copies[index], expected) < risk
        return np.where(is_suspect, all_copies, 0)


def _correlation_score(r: Floats, df: np.ndarray) -> Score:
    """Score a statistic that is distributed as a sample correlation on `df` degrees of freedom."""
    half_df = np.maximum(df, 1) / 2
    tail = betainc(half_df, half_df, np.clip((1 - np.abs(r)) / 2, 1e-16, 0.5))
    z = -np.sign(r) * ndtri(np.maximum(tail, 1e-300))
    return Score(r, np.where(df >= 2, z, 0.0))


def _dagostino_score(standardised: Floats, n: Floats) -> Floats:
    """Return the normal score of a skew of n ≥ 8 values, which is given over its exact sd."""
    # This is the kurtosis of the sample skew.
    kurtosis = 3 * (n * n + 27 * n - 70) * (n + 1) * (n + 3)
    kurtosis /= (n - 2) * (n + 5) * (n + 7) * (n + 9)
    excess = np.sqrt(2 * (kurtosis - 1)) - 2
    return np.arcsinh(standardised * np.sqrt(excess / 2)) / np.sqrt(np.log1p(excess) / 2)


def _block_hashes(codes: Integers, starts: Integers, lengths: Integers) -> npt.NDArray[np.uint64]:
    """Return a polynomial hash, modulo 2⁶⁴, of each block of the codes."""
    powers = np.full(codes.size, _HASH_BASE, np.uint64).cumprod()
    inverse_powers = np.full(codes.size, pow(_HASH_BASE, -1, 2**64), np.uint64).cumprod()
    terms = (codes + 1).astype(np.uint64) * powers
    sums = np.append(np.uint64(0), terms).cumsum()
    return (sums[starts + lengths] - sums[starts]) * inverse_powers[starts]


def _grid_step(values: Floats) -> float:
    """Return the step of a grid, decimal or not, that sorted, distinct values lie on; or zero."""
    gaps = np.diff(values)

    def is_grid(step: float, tolerance: float) -> bool:
        multiples = gaps / step
        return bool((np.abs(multiples - np.round(multiples)) < tolerance).all())

    for step in gaps.min() / np.arange(1, 5):
        if is_grid(step, tolerance=0.1):
            return step
    leading_digit = np.floor(np.log10(gaps.min()) + 1e-6)
    for step in 10.0 ** (leading_digit - np.arange(7)):
        if is_grid(step, tolerance=1e-3):
            return step
    return 0.0


def pairing(rounds: Floats) -> tuple[float, float]:
    """Return the columns' mean correlation, and its p-value.

    That comes from Kendall and Babington Smith's Beta law for a coefficient of concordance.
    """
    n = len(rounds)
    if n < 4:
        return 0.0, 1.0
    shifted = rounds - rounds[0]
    # Columns that are mostly one value are left out. The Beta law would take two rare events that
    # share a round by chance for a sure correlation.
    has_many_values = (rounds != np.median(rounds, axis=0)).sum(axis=0) >= min(10, n / 4)
    is_testable = has_many_values & (shifted.std(axis=0) > 0)
    centred = (shifted - shifted.mean(axis=0))[:, is_testable]
    k = centred.shape[1]
    if k < 2:
        return 0.0, 1.0
    units = centred / np.linalg.norm(centred, axis=0)
    concordance = min((units.mean(axis=1) ** 2).sum(), 1)
    df = n - 1 - 2 / k
    chance_above = betainc((k - 1) * df / 2, df / 2, 1 - concordance)
    correlation = (k * concordance - 1) / (k - 1)
    return correlation, 2 * min(chance_above, 1 - chance_above)
