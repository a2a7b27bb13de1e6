"""Which responses a run's replications have, and which of them its procedure is shown."""

import math
from collections.abc import Sequence, Set
from typing import Any

import numpy as np

from bayesrs import _checks
from bayesrs.numerics.arrays import Floats
from bayesrs.procedures.setting import Setting
from bayesrs.storage.files import Output

_RESERVED = "alternative", "replication", "p_feasible"


class ResponseNames:
    """ResponseNames puts each replication's responses in one order, and checks them.

    The first replication settles the names, and every later one must have the same. Where
    `earlier` data have settled them, further responses are left out with a warning.

    Attributes:
        objective: The name of the objective; None if the simulator's one number is that.
        needed: The objective and the responses that the criterion needs.
        names: The objective and then all the others; empty if there is no objective, or until
            they are settled.
    """

    def __init__(self, setting: Setting, earlier: Sequence[str] = ()) -> None:
        self.objective = setting.objective
        self.needed = setting.responses
        self.names = list(earlier)
        self._setting = setting
        self._bounds = _bounds_in(setting)
        self._is_inherited = bool(earlier)
        self._last_left_out = ""

    @property
    def known(self) -> list[str]:
        """All the names if they are settled, and until then those that are needed."""
        return self.names or self.needed

    @property
    def simulated(self) -> list[str]:
        """Those of these names that no formula gives, so that a user must tell their values."""
        return [name for name in self.known if name not in self._setting.known]

    def output_of(self, given: float | dict[str, float]) -> Output:
        """Return a simulator's result as one number, or as several in the order of `names`.

        Raises:
            ValueError: It cannot be used. The message says what it is, so that it can follow
                words such as "returned".
        """
        if self.objective is None:
            return given if isinstance(given, float) else self._only_response(given)
        if isinstance(given, float):
            wanted = _checks.listed(self.known, 20)
            raise ValueError(f"one number, {given:g}, where a mapping with {wanted} is needed")
        if not self.names:
            self._settle(list(given))
        if given.keys() != set(self.names):
            self._warn_or_refuse(given.keys())
        for name, low, high in self._bounds:
            if not low <= given[name] <= high:
                raise ValueError(
                    f"{name!r} = {given[name]:g}, but its bounds are {low:g} and {high:g}"
                )
        values = tuple(given[name] for name in self.names)
        return values if len(values) > 1 else values[0]

    def _only_response(self, responses: dict[str, float]) -> float:
        if len(responses) > 1:
            keyword = "of=" if self._setting.tails else "objective="
            raise ValueError(
                f"the responses {_checks.listed(responses, 20)}; say which to optimise with "
                f"{keyword}"
            )
        return next(iter(responses.values()))

    def _settle(self, names: Sequence[str]) -> None:
        missing = [name for name in self.needed if name not in names]
        if missing:
            raise ValueError(
                f"the responses {_checks.listed(names, 20)}, but not {_checks.listed(missing)}"
            )
        reserved = [*_RESERVED, "scenario"] if self._setting.scenarios else _RESERVED
        for name in names:
            if name in reserved:
                raise ValueError(
                    f"a response named {name!r}, as a column of the data is; rename it"
                )
        objective_first = [*self.needed[:1], *names]
        self.names = list(dict.fromkeys(objective_first))

    def _warn_or_refuse(self, names: Set[str]) -> None:
        """Refuse other responses than the settled ones, unless they only add to earlier data's."""
        missing = sorted(set(self.names) - names)
        added = sorted(names - set(self.names))
        if self._is_inherited and not missing:
            left_out = _checks.listed(added)
            if left_out != self._last_left_out:
                _checks.warn(f"the data have no {left_out}, so those new outputs are not kept")
                self._last_left_out = left_out
            return
        differences = []
        if missing:
            differences.append(f"without {_checks.listed(missing)}")
        if added:
            differences.append(f"with {_checks.listed(added)}")
        how = " and ".join(differences)
        raise ValueError(f"other responses than earlier ones, {how}; give the same each time")

    def shown(self, outputs: list[Output]) -> list[Any] | Floats:
        """Return what the procedure is shown of these outputs.

        That is the objective's values, or if the criterion needs other responses too, a row for
        each output with the setting's columns.
        """
        if self._setting.others and not outputs:
            # A batch is empty if every design in it always failed.
            return np.zeros((0, len(self._setting.columns)))
        if self._setting.others:
            columns = list(map(self.names.index, self._setting.columns))
            return np.asarray(outputs).reshape(len(outputs), -1)[:, columns]
        if self.names:
            return list(map(objective_of, outputs))
        # Without names, every output is one number already.
        return outputs


def _bounds_in(setting: Setting) -> list[tuple[str, float, float]]:
    """Return each constraint's response, with the least and the greatest output that it allows."""
    if not setting.constraints:
        return []
    bounds = []
    for name, constraint in setting.constraints.each:
        if name in setting.known:
            continue
        low, high = constraint.bounds or (-math.inf, math.inf)
        bounds.append((name, low, high))
    return bounds


def objective_of(output: Output) -> float:
    """Return the objective's value, which is the first of several responses."""
    return output if isinstance(output, float) else output[0]
