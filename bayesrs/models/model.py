"""The protocol through which a user says what the data mean."""

import abc
from typing import Generic, TypeVar

from bayesrs.data.problem import SelectionProblem
from bayesrs.models.belief import Belief
from bayesrs.numerics.arrays import AnyArray
from bayesrs.numerics.pytree import Pytree

Statistics = TypeVar("Statistics")


class Model(Pytree, abc.ABC, Generic[Statistics]):
    """A law of the outputs with its prior. Subclass it as a frozen dataclass; pass it as `prior=`.

    It keeps statistics of its own, as any pytree of arrays whose shapes never change. `absorb` and
    `belief` are compiled, so use `jax.numpy`. Outputs and means have the simulator's own sign.
    """

    paired = False
    """Whether it is for common random numbers. It is then given whole rounds."""

    on_host = False
    """Whether `absorb` and `belief` are called with NumPy arrays, and not compiled.

    They may then use any library. `belief` must still give a `Belief` for the statistics of no
    data, and that belief's `draw` is compiled.
    """

    @abc.abstractmethod
    def empty(self, k: int) -> Statistics:
        """Return the statistics of no data on k alternatives."""

    @abc.abstractmethod
    def absorb(self, statistics: Statistics, values: AnyArray, sampled: AnyArray) -> Statistics:
        """Return the statistics after one round. values[i] is new where sampled[i], else zero."""

    @abc.abstractmethod
    def belief(self, statistics: Statistics) -> Belief:
        """Return the posterior of the means."""

    @abc.abstractmethod
    def assumptions(self) -> str:
        """Return what a posterior statement rests on, to follow the words "this assumes"."""

    def for_problem(self, problem: SelectionProblem) -> "Model":
        """Return a copy for this problem, if it needs the alternatives or their `names`.

        Those do not include any design that a known response has ruled out.
        """
        return self

    def objection(self, output: float) -> str | None:
        """Return why it rules out an output, if it does."""
        return None
