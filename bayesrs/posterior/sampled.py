"""The posterior of any model, from its MCMC draws."""

import itertools
import math
from collections.abc import Hashable, Iterable, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd

from bayesrs import _checks
from bayesrs.models.data import Samples, Summary
from bayesrs.models.marginals import Marginals
from bayesrs.numerics.qmc import ERROR_MULTIPLE
from bayesrs.numerics.runtime import Floats, Integers
from bayesrs.posterior.counted import CountedPosterior
from bayesrs.posterior.doubts import (
    ConvergenceWarning,
    Doubt,
)

_LEAST_DRAWS, _HIGHEST_R_HAT = 20, 1.05


def _by_column(diagnostic: str, values: Floats, **options: Any) -> Floats:
    """One of ArviZ's diagnostics for values of shape (chains, draws, columns)."""
    import arviz
    import xarray

    data = xarray.Dataset({"x": (("chain", "draw", "column"), values)})
    with np.errstate(all="ignore"):
        return np.asarray(getattr(arviz, diagnostic)(data, **options)["x"])


class SampledPosterior(CountedPosterior):
    """Means known by posterior draws, as from PyMC or NumPyro; `from_arviz` makes one.

    Every quantity is an average over the draws. The methods that end in `_mc` add standard errors
    that allow for autocorrelation, through ArviZ's effective sample size. `good_subset` keeps a
    margin of 3.5 of them. `loc` and `scale` are the draws' mean and standard deviation.

    Args:
        draws: Shape (chains, draws, k), or (draws, k) for one chain, with the output's own sign.
        names: The alternatives' names; by default a DataFrame's columns, or 0..k − 1.
        goal: "max" or "min".
    """

    def __init__(
        self, draws: Any, names: Sequence[Hashable] | None = None, goal: str = "max"
    ) -> None:
        values = _checks.floats("draws", draws)
        values = values[None] if values.ndim == 2 else values
        if values.ndim != 3 or values.shape[1] < _LEAST_DRAWS:
            raise ValueError(
                f"draws must have shape (chains, draws, k) with at least {_LEAST_DRAWS} draws in "
                f"a chain, got {np.shape(draws)}"
            )
        k = values.shape[2]
        _checks.several(k)
        labels = _checks.labels(getattr(draws, "columns", None) if names is None else names, k)
        _checks.require_finite("draws", values, labels)
        self._chains, self._model = _checks.sign_of(goal) * values, None
        loc, scale = self._draws.mean(axis=0), self._draws.std(axis=0)
        super().__init__(Marginals(loc, scale, np.full(k, math.inf)), labels, goal)
        self._warn_of_weak_data()

    @property
    def _draws(self) -> Floats:
        return self._chains.reshape(-1, self._chains.shape[2])

    def _stderr(self, values: Floats) -> Floats:
        stderr = values.std(axis=0, ddof=1)
        if (varies := np.ptp(values, axis=0) > 0).any():
            standard = (values - values.mean(axis=0))[:, varies] / stderr[varies]
            chains = standard.reshape(*self._chains.shape[:2], -1)
            stderr[varies] /= np.sqrt(_by_column("ess", chains, method="mean"))
        return stderr

    def _doubts(self) -> list[Doubt]:
        halves = self._chains[:, : self._chains.shape[1] // 2 * 2]
        # ArviZ wants two chains, and a single one can at least be compared with itself.
        chains = self._chains if len(halves) > 1 else halves.reshape(2, -1, len(self.names))
        mixed_badly = self.names[_by_column("rhat", chains, method="split") > _HIGHEST_R_HAT]
        message = (
            f"R-hat exceeds {_HIGHEST_R_HAT} for {_checks.listed(mixed_badly)}, so the chains have "
            "not converged and these probabilities may be far off; sample for longer"
        )
        return [Doubt(ConvergenceWarning, message, "the chains disagree")] * bool(len(mixed_badly))

    def pgs_mc(self, delta: float, draws: int = 100_000, seed: int = 0) -> pd.DataFrame:
        """Every PGS over the draws held: columns estimate and stderr. No new draws are made."""
        value, error = self._pgs(_checks.delta(delta), range(len(self.names)), None)
        return pd.DataFrame({"estimate": value, "stderr": error / ERROR_MULTIPLE}, self.names)

    def eoc_mc(self) -> pd.DataFrame:
        """Every expected opportunity cost: columns estimate and stderr."""
        losses = self._draws.max(axis=1, keepdims=True) - self._draws
        columns = {"estimate": losses.mean(axis=0), "stderr": self._stderr(losses)}
        return pd.DataFrame(columns, self.names)

    def subset_pgs_mc(self, names: Iterable[Hashable], delta: float) -> pd.Series:
        """`subset_pgs` as estimate and stderr."""
        members = self._members(names)
        value, error = self._subset_pgs(members, _checks.delta(delta), None)
        return pd.Series({"estimate": value, "stderr": error / ERROR_MULTIPLE}, name="subset_pgs")

    def _deviations(self, draws: int, rng: np.random.Generator) -> Floats:
        picked = rng.choice(self._draws, draws, replace=draws > len(self._draws))
        return picked - self._marginals.loc

    def _joint_draws(self, chains: int, draws: int, rng: np.random.Generator) -> dict[str, Floats]:
        return {"mean": self._chains}

    def _top_up(self, delta: float, confidence: float) -> Integers | None:
        return self._require_model(None)

    def _updated(self, more: Samples | Summary) -> Self:
        return self._require_model(None)


def from_arviz(data: Any, var_name: str | None = None, goal: str | None = None) -> SampledPosterior:
    """Selection from any MCMC posterior that ArviZ holds.

    Args:
        data: An InferenceData or DataTree with a posterior group, or a Dataset or DataArray.
        var_name: The variable that holds the alternatives' means; needed if several could. Its
            dimensions besides chain and draw name the alternatives.
        goal: "max" or "min"; by default that recorded by `to_arviz`, or else "max".

    Example:
        >>> import bayesrs as brs
        >>> draws = brs.IndependentPosterior({"a": 0.0, "b": 1.0}, scale=0.1).to_arviz()
        >>> brs.from_arviz(draws, "mean").good_subset(delta=0.1)
        ['b']
    """
    means = getattr(data, "posterior", data)
    goal = getattr(means, "attrs", {}).get("goal", "max") if goal is None else goal

    def usable(variable: Any) -> bool:
        return {"chain", "draw"} < set(getattr(variable, "dims", ()))

    if able := [name for name, values in getattr(means, "data_vars", {}).items() if usable(values)]:
        only = able[0] if var_name is None and len(able) == 1 else var_name
        means = means[_checks.one_of("var_name", only, able)]
    if hasattr(means, "data_vars") or not usable(means):
        raise TypeError(
            "data must hold a variable with the dimensions chain, draw and one for the "
            "alternatives. For draws in any other form, pass an array to SampledPosterior"
        )
    means = means.transpose("chain", "draw", ...)
    axes = [means[dimension].to_numpy().tolist() for dimension in means.dims[2:]]
    names = axes[0] if len(axes) == 1 else list(itertools.product(*axes))
    return SampledPosterior(means.to_numpy().reshape(*means.shape[:2], -1), names, goal)
