"""What the independent and the paired form of the proof have in common in a run."""

import abc
import dataclasses
import functools
from typing import Generic, NamedTuple, TypeVar

import numpy as np
from jax import Array

from bayesrs.data.moments import Moments
from bayesrs.data.stream import Stream
from bayesrs.evidence import normal
from bayesrs.evidence.form import FormEvidence
from bayesrs.evidence.law import Law
from bayesrs.numerics.arrays import AnyArray, Floats
from bayesrs.numerics.pytree import Pytree

FormState = TypeVar("FormState")

GROWTH = 1 / 256
"""batch="auto" adds at most this share between looks. Eight times as much wastes 5 to 10%."""


class Standings(NamedTuple):
    """What a form is shown at a look, besides its own state. It concerns the objective alone.

    Attributes:
        outputs: Each alternative's outputs.
        leaders: The indices that would be selected.
        rivals: A mask of the alternatives that the leaders have to *clear*. A rival is cleared once
            it is proved to be no more than δ better than the leaders.
        delta: The δ at which to clear them: one for all rivals, or one for each.
        is_bounded: Whether the outputs are taken to lie from `low` to `high`, and not as normal.
        cost: The relative cost of a replication: one for all alternatives, or one for each.
        guarded: Whether to allow for skew and for rare events.
        skews: The skew of each one's low and high tail; zero unless it is `guarded`.
        events: The largest rare fall and rise seen in any alternative; zero unless `guarded`.
    """

    outputs: Stream
    leaders: AnyArray
    rivals: AnyArray
    delta: Array
    is_bounded: Array
    low: Array
    high: Array
    cost: AnyArray | float
    guarded: AnyArray
    skews: Array
    events: Array

    @property
    def moments(self) -> Moments:
        return self.outputs.moments


@dataclasses.dataclass(frozen=True)
class Form(Pytree, abc.ABC, Generic[FormState]):
    """A Form turns replications into proved gaps. Its state keeps the best limits of any look.

    A proved gap is an upper confidence limit on how far an alternative's mean is below a rival's.
    """

    @abc.abstractmethod
    def start(self, k: int) -> FormState:
        """Return the state before any replication."""

    def absorb(
        self, state: FormState, values: AnyArray, sampled: AnyArray, moments: Moments
    ) -> FormState:
        """Return the state after a round. The outputs' `moments` include that round."""
        return state

    def eligible(self, state: FormState) -> Array | bool:
        """Return a mask of the alternatives that may still lead, or True for all."""
        return True

    @abc.abstractmethod
    def forget(self, state: FormState) -> FormState:
        """Return the state without what it has proved, which rested on a law that is wrong."""

    @abc.abstractmethod
    def review(self, state: FormState, standings: Standings) -> tuple[FormState, Array]:
        """Return the state with its limits up to date, and the leaders' gap against each rival."""

    @abc.abstractmethod
    def request(self, state: FormState, standings: Standings, batch: Array) -> Array:
        """Return the next replications: about `batch`, or an automatic number if `batch` is 0."""

    @abc.abstractmethod
    def gaps(self, state: FormState) -> AnyArray:
        """Return every alternative's proved gap, in NumPy or JAX."""

    @abc.abstractmethod
    def evidence(self, state: FormState, outputs: Stream, law: Law) -> FormEvidence:
        """Return the same form on the data of a finished run, for any risk."""


def cautious_means(moments: Moments) -> AnyArray:
    """Return the scores by which the leader is picked: each mean less two standard errors.

    The scores are cautious because a change of leader costs replications.
    """
    return moments.mean - 2.0 * moments.stderr


@functools.lru_cache(maxsize=64)
def table_for(levels: tuple[float, ...]) -> Floats:
    """Return `normal.table`, which is kept because every bind of the same problem needs it."""
    return normal.table(np.array(levels))
