"""The posterior of any model, from its MCMC draws."""

from __future__ import annotations

import itertools
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Protocol, cast, runtime_checkable

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayesrs import _checks
from bayesrs.data.caveats import ConvergenceWarning
from bayesrs.models import questions
from bayesrs.models.from_draws import SampledBelief
from bayesrs.numerics.arrays import Floats
from bayesrs.numerics.qmc import ERROR_MULTIPLE
from bayesrs.procedures.setting import Setting
from bayesrs.results.analysis import Analysis
from bayesrs.results.posterior import Posterior

if TYPE_CHECKING:
    import xarray

_LEAST_DRAWS = 20
_HIGHEST_R_HAT = 1.05


@runtime_checkable
class _HasColumns(Protocol):
    """A DataFrame, whether of pandas or of another library."""

    columns: Sequence[Hashable]


@runtime_checkable
class _HasVariables(Protocol):
    """A Dataset, or a group of a DataTree."""

    @property
    def data_vars(self) -> Mapping[Hashable, xarray.DataArray]: ...

    @property
    def attrs(self) -> Mapping[str, str]: ...


class SampledPosterior(Posterior):
    """Means known by posterior draws, as from PyMC or NumPyro; `from_arviz` makes one.

    Every quantity is an average over the draws. The methods that end in `_mc` add standard errors
    that allow for autocorrelation, through ArviZ's effective sample size. `good_subset` keeps a
    margin of 3.5 of them. `loc` and `scale` are the draws' mean and standard deviation.

    Args:
        draws: Shape (chains, draws, k), or (draws, k) for one chain, with the output's own sign.
        names: The alternatives' names; by default a DataFrame's columns, or 0..k − 1.
        goal: "max" or "min".
    """

    _is_student = False

    def __init__(
        self, draws: ArrayLike, names: Sequence[Hashable] | None = None, goal: str = "max"
    ) -> None:
        values = _checks.floats("draws", draws)
        if values.ndim == 2:
            values = values[None]
        if values.ndim != 3 or values.shape[1] < _LEAST_DRAWS:
            raise ValueError(
                f"draws must have shape (chains, draws, k) with at least {_LEAST_DRAWS} draws in "
                f"a chain, got {np.shape(draws)}"
            )
        k = values.shape[2]
        _checks.several(k)
        if names is None and isinstance(draws, _HasColumns):
            names = draws.columns
        labels = _checks.labels(names, k)
        _checks.require_finite("draws", values, labels)
        sign = _checks.sign_of(goal)
        belief = SampledBelief(sign * values)
        super().__init__(Analysis(belief, Setting(labels, sign)))
        unmixed = _checks.listed(labels[belief.r_hat() > _HIGHEST_R_HAT])
        if unmixed:
            _checks.warn(
                f"R-hat exceeds {_HIGHEST_R_HAT} for {unmixed}, so the chains have not converged "
                "and these probabilities may be far off; sample for longer",
                ConvergenceWarning,
            )

    @property
    def _belief(self) -> SampledBelief:
        return cast(SampledBelief, self.analysis.belief)

    def _draws_by_stage(self, count: int, rng: np.random.Generator) -> dict[str, dict[str, Floats]]:
        return {"posterior": {"mean": self._belief.chains}}

    def eoc_mc(self) -> pd.DataFrame:
        """Return every expected opportunity cost, in the columns estimate and stderr."""
        draws = self._belief.held_draws
        losses = draws.max(axis=1, keepdims=True) - draws
        columns = {"estimate": losses.mean(axis=0), "stderr": self._belief.stderr(losses)}
        return pd.DataFrame(columns, self.names)

    def subset_pgs_mc(self, names: Iterable[Hashable], delta: float | str) -> pd.Series:
        """Return `subset_pgs` as estimate and stderr."""
        members = _checks.members(self.names, names)
        belief, criterion = self.analysis.for_single_designs(delta)
        value, error = questions.subset_pgs(belief, criterion, members, None)
        return pd.Series({"estimate": value, "stderr": error / ERROR_MULTIPLE}, name="subset_pgs")


def from_arviz(
    data: object, var_name: str | None = None, goal: str | None = None
) -> SampledPosterior:
    """Return the posterior of the means, from any MCMC draws that ArviZ holds.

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
    import xarray

    # An InferenceData and a DataTree both have their groups as attributes.
    group = getattr(data, "posterior", data)
    means = group
    recorded_goal = "max"
    if isinstance(group, _HasVariables):
        means = _variable_of_means(group, var_name)
        recorded_goal = group.attrs.get("goal", recorded_goal)
    if not (isinstance(means, xarray.DataArray) and _could_be_means(means)):
        raise TypeError(
            "data must hold a variable with the dimensions chain, draw and one for the "
            "alternatives. For draws in any other form, pass an array to SampledPosterior"
        )
    if goal is None:
        goal = means.attrs.get("goal", recorded_goal)

    means = means.transpose("chain", "draw", ...)
    coordinates = [means[dimension].to_numpy().tolist() for dimension in means.dims[2:]]
    names = coordinates[0] if len(coordinates) == 1 else list(itertools.product(*coordinates))
    draws = means.to_numpy().reshape(means.sizes["chain"], means.sizes["draw"], -1)
    return SampledPosterior(draws, names, goal)


def _could_be_means(variable: xarray.DataArray) -> bool:
    """Return whether it has chains, draws, and at least one dimension more."""
    return {"chain", "draw"} < set(variable.dims)


def _variable_of_means(group: _HasVariables, var_name: str | None) -> xarray.DataArray | None:
    """Return the variable of this name, or else the only one that could hold the means."""
    candidates = {
        str(name): variable
        for name, variable in group.data_vars.items()
        if _could_be_means(variable)
    }
    if not candidates:
        return None
    if var_name is None and len(candidates) == 1:
        (var_name,) = candidates
    return candidates[_checks.one_of("var_name", var_name, candidates)]
