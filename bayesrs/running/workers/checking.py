"""Checking that a simulator takes what a run will give it, and what it has returned."""

import inspect
import reprlib
from collections.abc import Callable, Sequence

from bayesrs import _checks
from bayesrs.data.problem import SelectionProblem
from bayesrs.tables.responses import as_mapping

Given = float | dict[str, float]
"""A simulator's checked output: one number, or a number for each response."""

_ADVICE = "; each replication must give one finite number, or a mapping of them"
_FOR_A_SERIES = ". If this is the series of one run, give steady_state=True"


def checked_output(output: object) -> Given:
    """Return an output as a float or a dict of them, or raise a ValueError that says what it is."""
    responses = None if isinstance(output, float) else as_mapping(output)
    if not responses:
        return _checked_number(output)
    checked = {}
    for name, value in responses.items():
        if not isinstance(name, str):
            raise ValueError(f"a response named {name!r}; name each with text")
        try:
            checked[str(name)] = _checked_number(value)
        except ValueError as error:
            raise ValueError(f"for {name!r} {error}") from None
    return checked


def _checked_number(output: object) -> float:
    number = output if isinstance(output, float) else _single_number_in(output)
    if number is None:
        advice = _ADVICE + _FOR_A_SERIES if could_be_series(output) else _ADVICE
        raise ValueError(f"{reprlib.repr(output)}, which is not one number{advice}")
    # The comparison is put this way round so that a NaN fails it too.
    if not abs(number) <= _checks.LARGEST_VALUE:
        raise ValueError(_checks.fault_of(number) + _ADVICE)
    return float(number)


def could_be_series(output: object) -> bool:
    is_sequence = isinstance(output, Sequence) and not isinstance(output, str | bytes)
    return is_sequence or (hasattr(output, "shape") and output.shape != ())


def _single_number_in(output: object) -> float | None:
    if output is None:
        return None
    try:
        values = _checks.floats("output", output)
    except ValueError:
        return None
    return values.item() if values.size == 1 else None


def require_arguments(
    simulate: Callable[..., object], problem: SelectionProblem, vectorized: bool
) -> None:
    """Refuse, before anything is run, a simulator that cannot be called as the run will call it."""
    if vectorized and problem.steady_state is not None:
        raise ValueError("steady_state=True makes one long run at a time; leave out vectorized")
    try:
        signature = inspect.signature(simulate)
    except (ValueError, TypeError):
        # Some callables have no signature to read.
        return
    scenario = {} if problem.scenarios is None else {"scenario": None}

    def takes(*arguments: str) -> bool:
        try:
            signature.bind(*arguments, **scenario)
        except TypeError:
            return False
        return True

    usual = ["alternative", "rng"]
    arguments = usual if problem.steady_state is None else [*usual, "length"]
    if takes(*arguments):
        return
    if "length" in signature.parameters and takes(*usual, "length"):
        raise TypeError("the simulator takes a length, which it gets only with steady_state=True")
    if scenario or problem.steady_state:
        option = "scenarios" if problem.steady_state is None else "steady_state=True"
        call = ", ".join([*arguments, *(f"{name}=value" for name in scenario)])
        raise TypeError(
            f"with {option} the simulator is called as simulate({call}), which this one does not "
            "take"
        )
