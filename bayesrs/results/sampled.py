"""The posterior of any model, from its MCMC draws."""

import itertools
from collections.abc import Hashable, Iterable, Sequence
from typing import Any, cast

import numpy as np
import pandas as pd

from bayesrs import _checks
from bayesrs.data.caveats import ConvergenceWarning
from bayesrs.models import questions
from bayesrs.models.from_draws import SampledBelief
from bayesrs.numerics.arrays import Floats
from bayesrs.numerics.qmc import ERROR_MULTIPLE
from bayesrs.procedures.setting import Setting
from bayesrs.results.analysis import Analysis
from bayesrs.results.posterior import Posterior

_LEAST_DRAWS, _HIGHEST_R_HAT = 20, 1.05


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
        super().__init__(
            Analysis(
                SampledBelief(_checks.sign_of(goal) * values),
                Setting(labels, _checks.sign_of(goal)),
            )
        )
        if unmixed := _checks.listed(labels[self._belief.r_hat() > _HIGHEST_R_HAT]):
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
        """Every expected opportunity cost: columns estimate and stderr."""
        losses = self._belief.held_draws.max(axis=1, keepdims=True) - self._belief.held_draws
        columns = {"estimate": losses.mean(axis=0), "stderr": self._belief.stderr(losses)}
        return pd.DataFrame(columns, self.names)

    def subset_pgs_mc(self, names: Iterable[Hashable], delta: float | str) -> pd.Series:
        """`subset_pgs` as estimate and stderr."""
        members = _checks.members(self.names, names)
        value, error = questions.subset_pgs(*self.analysis.for_single_designs(delta), members, None)
        return pd.Series({"estimate": value, "stderr": error / ERROR_MULTIPLE}, name="subset_pgs")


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
    recorded = getattr(means, "attrs", {}).get("goal", "max")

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
    goal = means.attrs.get("goal", recorded) if goal is None else goal
    means = means.transpose("chain", "draw", ...)
    axes = [means[dimension].to_numpy().tolist() for dimension in means.dims[2:]]
    names = axes[0] if len(axes) == 1 else list(itertools.product(*axes))
    return SampledPosterior(means.to_numpy().reshape(*means.shape[:2], -1), names, goal)
