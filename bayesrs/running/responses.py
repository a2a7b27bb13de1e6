"""Which responses a run's replications have, and which of them its procedure is shown."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bayesrs import _checks
from bayesrs.procedures.setting import Setting
from bayesrs.storage.files import Output

_RESERVED = "alternative", "replication", "p_feasible"


class ResponseNames:
    """The first replication settles the names, and every later one must have the same.

    Where `earlier` data have settled them, further responses are left out with a warning.

    Attributes:
        names: The objective and then the others; empty if there is no objective.
        needed: The objective and those that the criterion needs.
    """

    _left_out = ""

    def __init__(self, setting: Setting, earlier: Sequence[str] = ()) -> None:
        self._setting, self.objective, self.needed = setting, setting.objective, setting.responses
        self.names, self._is_inherited = list(earlier), bool(earlier)

    @property
    def known(self) -> list[str]:
        return self.names or self.needed

    def settle(self, names: Sequence[str]) -> None:
        if missing := [name for name in self.needed if name not in names]:
            raise ValueError(
                f"the responses {_checks.listed(names, 20)}, but not {_checks.listed(missing)}"
            )
        reserved = _RESERVED + ("scenario",) * bool(self._setting.scenarios)
        if taken := [name for name in names if name in reserved]:
            raise ValueError(
                f"a response named {taken[0]!r}, as a column of the data is; rename it"
            )
        self.names = list(dict.fromkeys([*self.needed[:1], *names]))

    def output_of(self, given: float | dict[str, float]) -> Output:
        """One number, or several in the order of `names`."""
        if self.objective is None:
            if isinstance(given, float):
                return given
            if len(given) > 1:
                raise ValueError(
                    f"the responses {_checks.listed(given, 20)}; say which to optimise with "
                    + ("of=" if self._setting.tails else "objective=")
                )
            return next(iter(given.values()))
        if isinstance(given, float):
            wanted = _checks.listed(self.known, 20)
            raise ValueError(f"one number, {given:g}, where a mapping with {wanted} is needed")
        if not self.names:
            self.settle(list(given))
        if self._is_inherited and given.keys() > set(self.names):
            if (more := _checks.listed(sorted(given.keys() - set(self.names)))) != self._left_out:
                _checks.warn(f"the data have no {more}, so those new outputs are not kept")
                self._left_out = more
        elif given.keys() != set(self.names):
            lacks, gains = set(self.names) - given.keys(), given.keys() - set(self.names)
            changes = {"without": sorted(lacks), "with": sorted(gains)}
            how = " and ".join(f"{w} {_checks.listed(own)}" for w, own in changes.items() if own)
            raise ValueError(f"other responses than earlier ones, {how}; give the same each time")
        for name, limit in limits.each if (limits := self._setting.constraints) else ():
            low, high = limit.bounds or (-np.inf, np.inf)
            if not low <= given[name] <= high:
                raise ValueError(
                    f"{name!r} = {given[name]:g}, but its bounds are {low:g} and {high:g}"
                )
        values = tuple(given[name] for name in self.names)
        return values if len(values) > 1 else values[0]

    def shown(self, outputs: list[Output]) -> Any:
        """The objective's values; or rows of them, with one for each of the setting's columns."""
        if self._setting.others:
            columns = list(map(self.names.index, self._setting.columns))
            return np.reshape(outputs, (len(outputs), -1))[:, columns]
        return list(map(objective_of, outputs)) if self.names else outputs


def objective_of(output: Output) -> float:
    return output if isinstance(output, float) else output[0]
