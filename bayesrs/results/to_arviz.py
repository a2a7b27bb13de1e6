"""Draws and observations in ArviZ's containers."""

from typing import Any

import numpy as np
import pandas as pd

from bayesrs import _checks
from bayesrs.numerics.arrays import Floats


def _coordinate(names: pd.Index) -> list[Any]:
    """Numbers and text as they are; xarray cannot index or store other names, such as tuples."""
    if names.inferred_type in ("integer", "floating", "string"):
        return names.tolist()
    return _checks.labels([str(_checks.plain(name)) for name in names], len(names)).tolist()


def inference_data(
    stages: dict[str, dict[str, Floats]],
    observed: Floats | None,
    names: pd.Index,
    sign: float,
    chains: int,
) -> Any:
    """`stages` maps "posterior" and "prior" to draws by variable, with larger better."""
    import arviz
    import xarray

    goal = {"goal": "max" if sign > 0 else "min"}

    def dataset(arrays: dict[str, Floats], *dimensions: str) -> Any:
        lengths = next(iter(arrays.values())).shape
        coordinates = dict(zip(dimensions, map(np.arange, lengths), strict=False))
        return xarray.Dataset(
            # A variable taken out of its dataset keeps only its own attributes.
            {name: ((*dimensions, "alternative"), array, goal) for name, array in arrays.items()},
            coordinates | {"alternative": _coordinate(names)},
            {"inference_library": "bayesrs"} | goal,
        )

    groups = {}
    for stage, draws in stages.items():
        arrays = {
            name: (1 if name == "variance" else sign)
            * (array if array.ndim == 3 else array.reshape(chains, -1, len(names)))
            for name, array in draws.items()
        }
        if "output" in arrays:
            predicted = {"output": arrays.pop("output")}
            groups[f"{stage}_predictive"] = dataset(predicted, "chain", "draw")
        groups[stage] = dataset(arrays, "chain", "draw")
    if observed is not None:
        groups["observed_data"] = dataset({"output": observed}, "replication")
    if arviz.__version__.startswith("0."):
        return arviz.InferenceData(**groups)
    return xarray.DataTree.from_dict(groups)
