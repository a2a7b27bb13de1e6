"""What the independent and the paired form of `Guaranteed` have in common."""

import abc
import dataclasses
import functools
from typing import Any, NamedTuple

import numpy as np
from jax import Array

from bayesrs.data.moments import Moments
from bayesrs.data.stream import Stream
from bayesrs.evidence import normal
from bayesrs.evidence.independent import Independent
from bayesrs.evidence.law import Law
from bayesrs.evidence.paired import Paired
from bayesrs.numerics.arrays import Floats
from bayesrs.numerics.pytree import Pytree

# batch="auto" adds at most this share between looks. Eight times as much wastes 5 to 10%.
GROWTH = 1 / 256


class Care(NamedTuple):
    """How a run makes its limits."""

    guarded: bool
    aim: float | None
    """The δ that they are tuned to, if any."""


class Standings(NamedTuple):
    """What a form is shown besides its own state."""

    outputs: Stream
    leaders: Array
    """The indices that would be selected."""
    rivals: Array
    """A mask of those that they have to clear."""
    delta: Any
    """One for all rivals, or one for each."""
    bounded: Array
    """Whether `law` holds; if not, the outputs are normal."""
    law: Law
    cost: Any
    skews: Array
    """How long each one's low and high tail seem to be; zero unless it is `guarded`."""
    events: Array
    """The largest rare fall and rise that any has shown; likewise."""
    guarded: Any

    @property
    def moments(self) -> Moments:
        return self.outputs.moments


@dataclasses.dataclass(frozen=True)
class Form(Pytree, abc.ABC):
    """A way to turn replications into proved gaps. Its state keeps the best limits of any look."""

    @abc.abstractmethod
    def start(self, k: int) -> Any: ...

    def absorb(self, state: Any, values: Array, sampled: Array, moments: Moments) -> Any:
        """The state after a round. The `moments` are of each one's outputs, with this round."""
        return state

    def eligible(self, state: Any) -> Any:
        """Which alternatives may still lead."""
        return True

    @abc.abstractmethod
    def forget(self, state: Any) -> Any:
        """The state without what it has proved, when the law that it rested on is found wrong."""

    @abc.abstractmethod
    def review(self, state: Any, now: Standings) -> tuple[Any, Array]:
        """The state with its limits brought up to date, and the gap proved against each rival."""

    @abc.abstractmethod
    def request(self, state: Any, now: Standings, batch: Array) -> Array:
        """The next replications: about `batch`, or if that is zero as many as waste little."""

    @abc.abstractmethod
    def gaps(self, state: Any) -> Any:
        """Every alternative's proved gap, in NumPy or JAX."""

    @abc.abstractmethod
    def evidence(self, state: Any, outputs: Stream, law: Law) -> Independent | Paired:
        """The same form on the data of a finished run."""


def cautious_means(moments: Moments) -> Array:
    """The leader has the best of these, since a change of leader is dear."""
    return moments.mean - 2.0 * moments.stderr


@functools.lru_cache(maxsize=64)
def table_for(*levels: float) -> Floats:
    return normal.table(np.array(levels))
