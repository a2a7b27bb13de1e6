"""Tests of every alternative's values at once, on one flat array.

Each gives a p-value or a normal score that holds for independent normal values, far into its tail.
"""

import functools
from typing import Any, NamedTuple

import numpy as np
from scipy.special import betainc, binom, gammainc, ndtri

from bayesrs.numerics.arrays import Floats, Integers

_MOST_OUTLIERS = 3
_HASH_BASE = 0x9E3779B97F4A7C15


class Score(NamedTuple):
    size: Floats
    z: Floats


def _correlation_score(r: Floats, df: Any) -> Score:
    """For a statistic that is distributed as a sample correlation on `df` degrees of freedom."""
    half = np.maximum(df, 1) / 2
    tail = betainc(half, half, np.clip((1 - np.abs(r)) / 2, 1e-16, 0.5))
    return Score(r, np.where(df >= 2, -np.sign(r) * ndtri(np.maximum(tail, 1e-300)), 0.0))


class Series:
    """Each alternative's values in their order, one alternative after another."""

    def __init__(self, samples: list[Floats]) -> None:
        self.n = np.array([sample.size for sample in samples])
        self.values, self.start = np.concatenate(samples), self.n.cumsum() - self.n
        self.owner = np.repeat(np.arange(self.n.size), self.n)
        self.place = np.arange(self.values.size) - self.start[self.owner]
        shifted = self.values - self.values[self.start[self.owner]]
        centred = shifted - (self._sum(shifted) / np.maximum(self.n, 1))[self.owner]
        self.mean = self._sum(self.values) / np.maximum(self.n, 1)
        self.norm = np.sqrt(self._sum(centred**2))
        self.unit = centred / np.where(self.norm > 0, self.norm, 1)[self.owner]
        self.stderr = self.norm / np.sqrt(np.maximum(self.n * (self.n - 1), 1))

    def _sum(self, terms: Any) -> Any:
        return np.bincount(self.owner, terms, self.n.size)

    def _steps(self, values: Floats) -> Floats:
        return np.where(self.place > 0, np.diff(values, prepend=0), 0.0)

    @functools.cached_property
    def order(self) -> Integers:
        return np.lexsort((self.values, self.owner))

    @functools.cached_property
    def ties(self) -> tuple[Integers, Integers, Integers]:
        """Each distinct value's alternative and count; and for every value, which of them it is."""
        is_new = (self._steps(self.values[self.order]) > 0) | (self.place == 0)
        codes = np.empty_like(self.owner)
        codes[self.order] = is_new.cumsum() - 1
        return self.owner[is_new], np.bincount(codes), codes

    @functools.cached_property
    def commonest(self) -> Integers:
        """How often each alternative's commonest value occurs."""
        most = np.zeros_like(self.n)
        np.maximum.at(most, *self.ties[:2])
        return most

    @functools.cached_property
    def farthest(self) -> Floats:
        """The largest distance of a value from its mean, as a share of `norm`."""
        most = np.zeros(self.n.size)
        np.maximum.at(most, self.owner, np.abs(self.unit))
        return most

    def changes(self) -> Floats:
        """How often a value differs from the one before."""
        return self._sum(self._steps(self.values) != 0)

    def skew(self) -> Score:
        """With D'Agostino's (1970) score, or below eight values the skew over its exact sd."""
        skew, n = np.sqrt(self.n) * self._sum(self.unit**3), np.maximum(self.n, 3.0)
        y, n = skew * np.sqrt((n + 1) * (n + 3) / (6 * (n - 2))), np.maximum(n, 8)
        kurtosis = 3 * (n * n + 27 * n - 70) * (n + 1) * (n + 3)
        kurtosis /= (n - 2) * (n + 5) * (n + 7) * (n + 9)
        excess = np.sqrt(2 * (kurtosis - 1)) - 2
        z = np.arcsinh(y * np.sqrt(excess / 2)) / np.sqrt(np.log1p(excess) / 2)
        return Score(skew, np.where(self.n < 8, y, z))

    def autocorrelation(self) -> Score:
        """Von Neumann's estimate at lag 1, as a correlation of the same variance."""
        r = np.where(self.norm > 0, 1 - self._sum(self._steps(self.unit) ** 2) / 2, 0.0)
        df = (self.n**2 - 1.0) / np.maximum(self.n - 2, 1) - 1
        return _correlation_score(r, np.where(self.n > 3, df, 0))

    def drift(self) -> Score:
        """The correlation with the replication's place in the order."""
        norm = np.sqrt(np.maximum(self.n**3.0 - self.n, 1) / 12)
        return _correlation_score(self._sum(self.unit * self.place) / norm, self.n - 2)

    def outliers(self) -> tuple[Floats, Floats, Floats]:
        """The most extreme value, the share of the variance in up to three such, and a p-value.

        For a fixed set of values that share has a Beta law; Bonferroni's bound covers every set.
        """
        ranked = np.append(self.unit[self.order], 0.0)
        steps, finest = self._steps(ranked[:-1]), np.full(self.n.size, 2.0)
        np.minimum.at(finest, self.owner[steps > 0], steps[steps > 0])
        found = np.zeros((3, self.n.size)) + np.array([[0], [0], [1]])
        for end, inwards in (self.start, 1), (self.start + self.n - 1, -1):
            total = squares = np.zeros(self.n.size)
            for count in range(1, _MOST_OUTLIERS + 1):
                value = ranked[np.clip(end + inwards * (count - 1), 0, ranked.size - 1)]
                total, squares = total + value, squares + value**2
                kept = np.maximum(self.n - count, 2)
                # Rounding can make the others look more alike than they are.
                rest = np.clip(1 - squares - total**2 / kept + kept * finest**2 / 12, 1e-16, 1)
                sets = _MOST_OUTLIERS * binom(kept + count, count)
                p = sets * betainc((kept - 1) / 2, count / 2, rest)
                extreme = np.append(self.values[self.order], 0.0)[end]
                better = (p < found[2]) & (self.n > 3 * count)
                found = np.where(better, [extreme, 1 - rest, p], found)
        return found[0], found[1], found[2]

    def in_repeated_blocks(self, risk: float) -> Floats:
        """How many values lie in a stretch that came before and is too long to recur by chance."""
        (owners, counts, codes), n = self.ties, np.maximum(self.n, 2.0)
        if counts.max(initial=0) < 2:
            return np.zeros(n.size)
        alike = np.bincount(owners, counts * (counts - 1.0), n.size) / (n * (n - 1))
        rarity = -np.log(np.clip([alike, self.commonest / n], 1e-9, 1 - 1e-9))
        lengths = np.ceil(np.log(np.array([n * n / 2, n]) / risk) / rarity).max(axis=0)
        length = np.minimum(lengths, n + 1).astype(int)[self.owner]
        at = np.flatnonzero(self.place + length <= self.n[self.owner])

        def powers(base: int) -> Any:
            return np.full(codes.size, base, np.uint64).cumprod()

        # Polynomial hashes of every stretch, modulo 2⁶⁴.
        sums = np.append(np.uint64(0), (codes + 1).astype(np.uint64) * powers(_HASH_BASE)).cumsum()
        hashes = (sums[at + length[at]] - sums[at]) * powers(pow(_HASH_BASE, -1, 2**64))[at]
        again = np.delete(at, np.unique(hashes, return_index=True)[1])
        edges = np.zeros(codes.size + 1, int)
        edges[again] += 1
        edges[again + length[again]] -= 1
        return self._sum(edges.cumsum()[:-1] > 0)

    def exact_copies(self, risk: float) -> Floats:
        """How many values equal an earlier one, where rounding or a grid cannot explain it."""
        distinct = np.bincount(self.ties[0], minlength=self.n.size)
        # The commonest value may be a true atom, such as a wait of zero.
        copies = self.n - distinct - (self.commonest - 1)
        suspect = (copies >= np.maximum(2, self.n / 6)) & (self.commonest <= 4 + self.n / 8)
        for index in np.flatnonzero(suspect):
            values = np.unique(self.values[self.start[index] :][: self.n[index]])
            width = values.size * np.median(np.diff(values))
            expected = self.n[index] ** 2 / 2 * _grid_step(values) / width
            suspect[index] = gammainc(copies[index], expected) < risk
        return suspect * (self.n - distinct)


def _grid_step(values: Floats) -> float:
    """The spacing of a grid that sorted, distinct values lie on, decimal or not; or zero."""
    gaps = np.diff(values)
    for step in gaps.min() / np.arange(1, 5):
        if (np.abs(gaps / step - np.round(gaps / step)) < 0.1).all():
            return step
    for step in 10.0 ** (np.floor(np.log10(gaps.min()) + 1e-6) - np.arange(7)):
        if (np.abs(gaps / step - np.round(gaps / step)) < 1e-3).all():
            return step
    return 0.0


def pairing(rows: Floats) -> tuple[float, float]:
    """The columns' mean correlation, and its p-value by Kendall and Babington Smith's Beta law."""
    if len(rows) < 4:
        return 0.0, 1.0
    shifted = rows - rows[0]
    # That law would take one chance meeting of rare events for a sure correlation.
    varied = (rows != np.median(rows, axis=0)).sum(axis=0) >= min(10, len(rows) / 4)
    centred = (shifted - shifted.mean(axis=0))[:, varied & (shifted.std(axis=0) > 0)]
    if (k := centred.shape[1]) < 2:
        return 0.0, 1.0
    df = len(rows) - 1 - 2 / k
    agreement = min(((centred / np.linalg.norm(centred, axis=0)).mean(axis=1) ** 2).sum(), 1)
    above = betainc((k - 1) * df / 2, df / 2, 1 - agreement)
    return (k * agreement - 1) / (k - 1), 2 * min(above, 1 - above)
