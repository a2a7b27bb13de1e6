"""Calling the user's simulator and checking what it returns."""

import reprlib
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from bayesrs import _checks
from bayesrs.procedures.protocol import Procedure

Simulator = Callable[[Any, np.random.Generator], float]
_ADVICE = "; each replication must give one finite number"


class SimulationError(RuntimeError):
    """A replication failed.

    Attributes:
        alternative: The name of the alternative that was being simulated.
        replication: The number of the replication, from 0.
        data: The observations collected so far, laid out like `Selection.data`.
    """

    alternative: Any
    replication: int
    data: pd.DataFrame


class InvalidOutputError(SimulationError, ValueError):
    """The simulator returned something other than one finite number."""


def checked_output(output: Any, procedure: Procedure) -> float:
    """The output as a float, or a ValueError that says what it is instead."""
    if not isinstance(output, float):
        try:
            values = _checks.floats("output", output)
        except ValueError:
            values = np.empty(0)
        if output is None or values.size != 1:
            raise ValueError(f"{reprlib.repr(output)}, which is not one number{_ADVICE}")
        output = values.item()
    if not abs(output) <= _checks.LARGEST_VALUE:
        raise ValueError(_checks.fault_of(output) + _ADVICE)
    if objection := procedure.objection(output):
        raise ValueError(f"{output:g}, but {objection}")
    return output
