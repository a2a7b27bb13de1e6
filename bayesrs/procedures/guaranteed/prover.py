"""The interface between `Guaranteed` and the ways in which it can prove a selection."""

import abc
import dataclasses
from typing import Generic

from jax import Array

from bayesrs.evidence.law import Bounds, Law
from bayesrs.evidence.simultaneous import Simultaneous
from bayesrs.numerics.pytree import Pytree
from bayesrs.procedures.entries import Entries
from bayesrs.procedures.protocol import Choice, State
from bayesrs.procedures.setting import Setting


@dataclasses.dataclass(frozen=True, kw_only=True)
class ProverOptions:
    """The arguments of `Guaranteed`, as a prover needs them for one problem.

    Attributes:
        risk: One less the confidence.
        bounds: For each response, the bounds of its outputs, or None.
        guarded: Whether to allow for skew and for rare events.
        tuned_to: The δ that the evidence is tuned to, if any.
        n0: The replications of every alternative before the first look.
        batch: The replications between later looks, or zero for "auto".
    """

    risk: float
    bounds: list[Bounds | None]
    guarded: bool
    tuned_to: float | None
    n0: int
    batch: int


class Prover(Pytree, abc.ABC, Generic[State]):
    """A Prover samples until it has proved a selection good. Its steps are those of a `Procedure`.

    `ByRanking` serves a ranking of means, `Bundled` a weighted mean over scenarios, and
    `ByComparisons` any criterion.
    """

    @property
    def pairs_rounds(self) -> bool:
        """Whether it compares the values within a round, though they share no random numbers."""
        return False

    @property
    def separable(self) -> bool:
        """Whether a value touches only its own alternative's state, so that `absorb_each` works."""
        return False

    @abc.abstractmethod
    def start(self, k: int, key: Array) -> State:
        """Return the state before any replication."""

    @abc.abstractmethod
    def absorb(self, state: State, values: Array, sampled: Array) -> State:
        """Return the state after one round."""

    def absorb_each(self, state: State, entries: Entries) -> State:
        """Return the state after a whole batch, if the prover is `separable`."""
        raise NotImplementedError

    @abc.abstractmethod
    def review(self, state: State) -> tuple[State, Array]:
        """Return the state with its limits brought up to date, and whether the proof is done."""

    @abc.abstractmethod
    def request(self, state: State) -> Array:
        """Return how many replications of each to run next; none if an output broke its bounds."""

    @abc.abstractmethod
    def choose(self, state: State) -> Choice:
        """Return the selection if the run ended now, with its proved gap."""

    @abc.abstractmethod
    def laws(self, state: State) -> list[Law]:
        """Return the law that is assumed of each response, from a state in NumPy."""

    @abc.abstractmethod
    def proof(
        self, state: State, choice: Choice, *, setting: Setting, risk: float, assumptions: str
    ) -> Simultaneous:
        """Return what a state in NumPy proves of each alternative, given the run's last choice."""
