"""Draws and observations in ArviZ's containers.

ArviZ and xarray are slow to import, so they are imported on first use.
"""

from __future__ import annotations

from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayesrs import _checks
from bayesrs.numerics.arrays import Floats

if TYPE_CHECKING:
    import arviz
    import xarray

_DIMENSIONS_OF_DRAWS = ("chain", "draw")


def inference_data(
    stages: dict[str, dict[str, Floats]],
    observed: Floats | None,
    names: pd.Index,
    sign: float,
    chains: int,
) -> arviz.InferenceData | xarray.DataTree:
    """Return ArviZ's InferenceData, or a DataTree from ArviZ 1.0.

    Args:
        stages: For "posterior" and any "prior", the draws of each variable, with larger better.
        observed: The replications, with a column for each alternative.
        names: The alternatives' names.
        sign: −1 if the user minimises.
        chains: How many chains to make of draws that are not in chains already.
    """
    import arviz
    import xarray

    goal = "max" if sign > 0 else "min"
    groups: dict[str, Any] = {}
    for stage, draws_by_variable in stages.items():
        variables = {}
        for variable, draws in draws_by_variable.items():
            in_chains = draws if draws.ndim == 3 else draws.reshape(chains, -1, len(names))
            users_sign = 1 if variable == "variance" else sign
            variables[variable] = users_sign * in_chains
        if "output" in variables:
            predicted = {"output": variables.pop("output")}
            groups[f"{stage}_predictive"] = _dataset(predicted, _DIMENSIONS_OF_DRAWS, names, goal)
        groups[stage] = _dataset(variables, _DIMENSIONS_OF_DRAWS, names, goal)
    if observed is not None:
        groups["observed_data"] = _dataset({"output": observed}, ("replication",), names, goal)
    if arviz.__version__.startswith("0."):
        return arviz.InferenceData(**groups)
    return xarray.DataTree.from_dict(groups)


def _dataset(
    variables: dict[str, Floats], dimensions: tuple[str, ...], names: pd.Index, goal: str
) -> xarray.Dataset:
    """Return a dataset of arrays that have these dimensions, and then one for the alternatives."""
    import xarray

    shape = next(iter(variables.values())).shape
    numbered = {dimension: np.arange(shape[axis]) for axis, dimension in enumerate(dimensions)}
    # A variable taken out of its dataset keeps only its own attributes, so each has the goal too.
    data_vars = {
        variable: ((*dimensions, "alternative"), values, {"goal": goal})
        for variable, values in variables.items()
    }
    return xarray.Dataset(
        data_vars,
        coords={**numbered, "alternative": _coordinate(names)},
        attrs={"inference_library": "bayesrs", "goal": goal},
    )


def _coordinate(names: pd.Index) -> list[Hashable]:
    """Return numbers and text as they are, and other names as text.

    xarray cannot index or store other names, such as tuples.
    """
    if names.inferred_type in ("integer", "floating", "string"):
        return names.tolist()
    texts = [str(_checks.plain(name)) for name in names]
    # This refuses two names that have the same text.
    return _checks.labels(texts, len(names)).tolist()
