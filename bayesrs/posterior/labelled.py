"""What every posterior offers, with the user's names, signs and units."""

import abc
from collections.abc import Hashable
from typing import Any, overload

import numpy as np
import pandas as pd

from bayesrs import _checks
from bayesrs.models.marginals import Marginals
from bayesrs.numerics.runtime import Floats, Integers

METHODS = ("exact", "slepian", "bonferroni", "welch")


class TooFewReplicationsError(ValueError):
    """The data and the prior together give no proper posterior."""


class Posterior(abc.ABC):
    """Beliefs about the means of k alternatives.

    Attributes:
        names: The alternatives' names, as a pandas Index.
        goal: "max" or "min".
    """

    def __init__(self, marginals: Marginals, names: pd.Index, goal: str) -> None:
        self.names = names
        self.goal = goal
        self._sign = _checks.sign_of(goal)
        self._marginals = marginals
        self._n: Integers = np.zeros(len(names), np.int64)

    @abc.abstractmethod
    def _pgs(self, delta: float, index: int | None, method: str) -> Floats:
        """PGS of one alternative (as an array of one) or of all."""

    @abc.abstractmethod
    def _pgs_mc(self, delta: float, draws: int, seed: int) -> Floats: ...

    @abc.abstractmethod
    def _eoc_of_leader(self) -> float: ...

    @abc.abstractmethod
    def _deviations(self, draws: int, rng: np.random.Generator) -> Floats:
        """Draws of the means less their locations."""

    def _series(self, values: Any, name: str) -> pd.Series:
        return pd.Series(values, index=self.names, name=name, copy=True)

    def _position(self, name: Hashable) -> int:
        return _checks.positions(self.names, [name])[0]

    @property
    def loc(self) -> pd.Series:
        """The centre of each mean's posterior."""
        return self._series(self._sign * self._marginals.loc + 0.0, "loc")

    @property
    def scale(self) -> pd.Series:
        """The scale of each mean's Student t (or normal) posterior."""
        return self._series(self._marginals.scale, "scale")

    @property
    def df(self) -> pd.Series:
        """The degrees of freedom of each mean's posterior."""
        return self._series(self._marginals.df, "df")

    @property
    def n(self) -> pd.Series:
        """The replications behind each posterior; zero if it was not fitted to data."""
        return self._series(self._n, "n")

    @overload
    def pgs(self, delta: float, of: None = None, method: str = "exact") -> pd.Series: ...
    @overload
    def pgs(self, delta: float, of: Hashable, method: str = "exact") -> float: ...
    def pgs(self, delta: float, of: Hashable = None, method: str = "exact") -> pd.Series | float:
        """The posterior probability of good selection, P(W_i > W_j − δ for all j ≠ i).

        When minimising it is P(W_i < W_j + δ for all j ≠ i).

        Args:
            delta: The largest acceptable shortfall from the best. Zero gives the PCS.
            of: One alternative's name, for a float. By default a Series of all.
            method: "exact"; "slepian" or "bonferroni", which are lower bounds; or "welch", the
                Slepian product with Welch's approximation in each factor, which is **not** a
                bound and can overstate the PGS by several points.
        """
        delta, method = _checks.delta(delta), _checks.one_of("method", method, METHODS)
        values = self._pgs(delta, None if of is None else self._position(of), method)
        if np.isnan(values).any():
            raise FloatingPointError("the PGS overflowed float64; rescale the outputs and delta")
        return self._series(values, "pgs") if of is None else float(values[0])

    @overload
    def pcs(self, of: None = None, method: str = "exact") -> pd.Series: ...
    @overload
    def pcs(self, of: Hashable, method: str = "exact") -> float: ...
    def pcs(self, of: Hashable = None, method: str = "exact") -> pd.Series | float:
        """The posterior probability of being the best. Tied point masses share it equally."""
        values: Any = self.pgs(0.0, of, method)
        return values.rename("pcs") if of is None else values

    def pgs_mc(self, delta: float, draws: int = 100_000, seed: int = 0) -> pd.DataFrame:
        """Every PGS by posterior simulation, in bounded memory: columns estimate and stderr.

        An estimate of 0 or 1 gets the standard error of one draw the other way, not zero.
        """
        draws = _checks.whole("draws", draws, 2)
        estimate = self._pgs_mc(_checks.delta(delta), draws, _checks.whole("seed", seed, 0))
        share = np.clip(estimate, 1 / draws, 1 - 1 / draws)
        stderr = np.sqrt(share * (1 - share) / draws)
        return pd.DataFrame({"estimate": estimate, "stderr": stderr}, index=self.names)

    @overload
    def eoc(self, of: None = None) -> pd.Series: ...
    @overload
    def eoc(self, of: Hashable) -> float: ...
    def eoc(self, of: Hashable = None) -> pd.Series | float:
        """The expected opportunity cost, E|best mean − W_i|; infinite if any df is 1."""
        loc = self._marginals.loc
        values = self._eoc_of_leader() + (loc.max() - loc)
        return self._series(values, "eoc") if of is None else float(values[self._position(of)])

    def interval(self, level: float = 0.95) -> pd.DataFrame:
        """A central credible interval for each mean on its own: columns lower and upper."""
        from scipy.special import stdtrit

        level = _checks.probability("level", level)
        half = self._marginals.scale * stdtrit(self._marginals.df, (1 + level) / 2)
        return pd.DataFrame({"lower": self.loc - half, "upper": self.loc + half})

    def summary(self, delta: float, level: float = 0.95) -> pd.DataFrame:
        """A row per alternative: n, mean, lower, upper (a credible interval), pgs, pcs, eoc."""
        columns = [self.n, self.loc.rename("mean"), self.interval(level)]
        return pd.concat([*columns, self.pgs(delta), self.pcs(), self.eoc()], axis=1)

    def sample(self, draws: int, seed: int = 0) -> pd.DataFrame:
        """Posterior draws of the means: a row per draw and a column per alternative."""
        rng = np.random.default_rng(_checks.whole("seed", seed, 0))
        means = self._marginals.loc + self._deviations(_checks.whole("draws", draws, 1), rng)
        return pd.DataFrame(self._sign * means, columns=self.names).rename_axis("draw")

    def __repr__(self) -> str:
        table = pd.concat([self.n, self.loc, self.scale, self.df], axis=1)
        best_first = table.iloc[np.argsort(-self._marginals.loc, kind="stable")]
        heading = f"{type(self).__name__} of {len(self.names):,} alternatives, goal {self.goal!r}"
        return f"{heading}\n{best_first.to_string(max_rows=10)}"
