"""Responses that a formula gives: entering them into outputs and tables, and saying so."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from bayesrs import _checks
from bayesrs.data.problem import SelectionProblem
from bayesrs.data.replications import Replications
from bayesrs.numerics.arrays import Floats, Integers

# A program that prints six digits is out by up to half of this share.
_ROUNDING = 1e-5
# Terms that should cancel leave about this much.
_NEAR_ZERO = 1e-12


def disagreement(name: str, given: ArrayLike, exact: float) -> str | None:
    """Return words for the first given value that is not the formula's, if there is one."""
    values = np.ravel(given)
    differs = abs(values - exact) > _ROUNDING * abs(exact) + _NEAR_ZERO
    if not differs.any():
        return None
    return (
        f"{name!r} = {values[differs][0]:.10g}, but known= makes it {exact:.10g}; correct one of "
        f"them, or give {name!r} in only one place"
    )


class KnownRows(NamedTuple):
    """KnownRows hold what `known=` says of some alternatives, in a form that a worker can take.

    Attributes:
        indices: The alternatives' indices in the run, in ascending order.
        positions: Their indices before any design was ruled out.
        values: Their values of each known response.
        simulated: The other responses that the decision rests on.
    """

    indices: Integers
    positions: Integers
    values: Mapping[str, Floats]
    simulated: Sequence[str]

    @classmethod
    def of(cls, problem: SelectionProblem) -> Self | None:
        """Return the rows of all the problem's alternatives, or None if they would say nothing."""
        if not problem.known and problem.shortlist is None:
            return None
        return cls(np.arange(problem.k), problem.positions, problem.known, problem.simulated)

    def only(self, indices: Iterable[int]) -> Self:
        """Return the rows of these alternatives alone."""
        rows = self.indices.searchsorted(sorted(set(indices)))
        return self._replace(
            indices=self.indices[rows],
            positions=self.positions[rows],
            values={name: values[rows] for name, values in self.values.items()},
        )

    def position_of(self, index: int) -> int:
        return int(self.positions[self.indices.searchsorted(index)])

    def merged(self, given: float | dict[str, float], index: int) -> float | dict[str, float]:
        """Return an output of this alternative, with its known responses in it.

        Raises:
            ValueError: It cannot be used. The message can follow words such as "returned".
        """
        if not self.values:
            return given
        if not isinstance(given, dict):
            if len(self.simulated) > 1:
                wanted = _checks.listed(self.simulated, 20)
                raise ValueError(f"one number, {given:g}, where a mapping with {wanted} is needed")
            given = {self.simulated[0]: given}
        row = self.indices.searchsorted(index)
        exact = {name: float(values[row]) for name, values in self.values.items()}
        for name, value in exact.items():
            if name in given and (fault := disagreement(name, given[name], value)):
                raise ValueError(fault)
        return given | exact


def with_known(data: Replications, problem: SelectionProblem) -> Replications:
    """Return the data with the known responses in them, and without any design that is ruled out.

    The data may have any of the alternatives that the user listed.
    """
    if not problem.known or data.names.empty:
        return data
    data.require_values("known=")
    listed = problem.as_listed
    positions = _checks.positions(listed.names, list(data.names))
    responses = dict(data.responses or {})
    # As for an objective, a table's only response serves whatever it is called.
    if len(problem.simulated) == 1 and len(responses) < 2 and not responses.keys() & problem.known:
        responses = {problem.simulated[0]: data.values}
    for name, values in listed.known.items():
        exact = values[positions]
        for owner, given, value in zip(data.names, responses.get(name, ()), exact, strict=False):
            if fault := disagreement(name, given, value):
                raise ValueError(f"the data of {_checks.plain(owner)!r} have {fault}")
        responses[name] = list(map(np.full, data.moments.n, exact))
    complete = data._replace(responses=responses).of_response(problem.responses[0])
    return complete.at(np.flatnonzero(np.isin(positions, problem.positions)))


def notes_on_known(problem: SelectionProblem) -> list[str]:
    """Return the clauses that a claim has on what the formulas gave, and on what they ruled out."""
    if not problem.known:
        return []
    formulas = "its formula" if len(problem.known) == 1 else "their formulas"
    notes = [f"it takes {_checks.listed(problem.known)} from {formulas}"]
    if count := len(problem.ruled_out_by_formula):
        were = "was" if count == 1 else "were"
        notes.append(
            f"{count:,} of the {len(problem.as_listed.designs):,} designs {were} ruled out by "
            f"{formulas}, for breaking a limit"
        )
    return notes
