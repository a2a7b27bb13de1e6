"""What a selection procedure is: the settings that a user writes, and the steps that run."""

import abc
import math
from collections.abc import Sequence
from typing import ClassVar, Generic, NamedTuple, Protocol, TypeVar, runtime_checkable

import numpy as np
from jax import Array
from jax.typing import ArrayLike

from bayesrs._fields import Checked
from bayesrs.criteria.bound import BoundCriterion
from bayesrs.criteria.comparisons import NOTHING
from bayesrs.criteria.delta import DeltaLike
from bayesrs.evidence.simultaneous import Simultaneous
from bayesrs.models.belief import Belief
from bayesrs.models.binding import PriorArgument, bound_model
from bayesrs.models.bound import BoundModel
from bayesrs.numerics.arrays import AnyArray, Floats, Integers
from bayesrs.procedures.entries import Entries
from bayesrs.procedures.outcome import Outcome
from bayesrs.procedures.setting import Setting

State = TypeVar("State")


class Choice(NamedTuple):
    """The alternative that would be selected now, and the quantity that decides stopping."""

    alternative: ArrayLike
    """An index; or for the best m an array of them, best first. An empty place has −1."""
    value: ArrayLike = math.nan


class ProcedureSettings(Checked, abc.ABC):
    """A procedure as a user writes it, before it is bound to a problem. `select` takes any.

    The library's own procedures are settings alone. A user's `Procedure` is its own settings.
    """

    delta: DeltaLike

    takes_any_data: ClassVar[bool] = False
    """Whether the guarantee survives replications that the procedure did not ask for."""
    takes_constraints: ClassVar[bool] = False
    """Whether it serves limits on other responses."""
    takes_criteria: ClassVar[bool] = False
    """Whether it serves any `Criterion`, and tails and scenarios."""
    takes_costs: ClassVar[bool] = True
    """Whether replications may differ in cost."""
    keeps_proof: ClassVar[bool] = False
    """Whether the bound procedure has a `proof`."""

    @property
    def runs_on_host(self) -> bool:
        """Whether the bound procedure is a `HostProcedure`."""
        return False

    def for_space(self) -> "ProcedureSettings":
        """Return the settings with a space's defaults, or refuse what cannot search one."""
        raise ValueError(
            f"{type(self).__name__} must run every design, so it cannot search a space. Search "
            "with Bayesian, and then give it result.shortlist() to confirm on fresh replications"
        )

    @abc.abstractmethod
    def bind(self, setting: Setting) -> "Procedure":
        """Return the procedure for this problem, with its arguments checked against it."""


class Procedure(ProcedureSettings, Generic[State]):
    """A frozen dataclass of pure JAX functions over a small state. Larger is better.

    A driver calls `start`, then repeats: `review`, and unless that says finished, `request` and
    one `absorb` per round of the results. A round holds at most one value of each alternative;
    round r of a batch holds the alternatives of which more than r were requested. The last batch
    may be cut short by the budget. `choose` must work at any point after the first batch.
    """

    quantity: ClassVar[str | None] = None
    """The name of `Choice.value` in a run's history, if there is one."""
    ending = "confident"
    """The status of a run that the procedure itself ends."""
    other_aim: str | None = None
    """What it seeks, if that is not the best mean. `{best}` stands for largest or smallest."""

    pairs_rounds = False
    """Whether the procedure compares the values within a round.

    A value that it did not ask for must then wait for the other alternatives' values of that round.
    """
    separable = False
    """Whether a value touches only its own alternative's state, so that it has `absorb_each`."""
    forgets_looks = False
    """Whether the state depends on the values alone, and not on the looks taken between them.

    A stored run can then be absorbed at once, without replaying its looks.
    """
    any_law = False
    """Whether its guarantee holds whatever the law of one output."""
    usual_replications: int | None = None
    """The most replications to run if the user gives no budget, where it has such a number."""
    allows_for_rare_events = False
    """Whether it runs on until a rare event that one design has shown cannot mislead it."""

    @abc.abstractmethod
    def start(self, k: int, key: Array) -> State:
        """Return the state before any replication: a pytree of arrays whose shapes never change."""

    @abc.abstractmethod
    def request(self, state: State, room: Array) -> AnyArray:
        """Return how many replications of each to run next; `room` are left in the budget."""

    @abc.abstractmethod
    def absorb(self, state: State, values: Array, sampled: Array) -> State:
        """Return the state after one round. values[i] is new wherever sampled[i], and else zero."""

    @abc.abstractmethod
    def review(self, state: State) -> tuple[State, Array | bool]:
        """Return the state after any screening, and whether the procedure has finished."""

    @abc.abstractmethod
    def choose(self, state: State) -> Choice:
        """Return the alternative to select if the run ended now."""

    # The rest is optional.

    def bind(self, setting: Setting) -> "Procedure":
        return self

    def guarantee(self, outcome: Outcome) -> str:
        """Return what a finished run has shown, and what it assumes, in a few short sentences."""
        return f"{type(self).__name__} selected {outcome.name} and states no guarantee."

    def first_stage(self, k: int) -> int:
        """Return the fewest replications in all after which `choose` makes sense."""
        return 2 * k

    def first_counts(self, k: int) -> Integers | float:
        """Return the replications of each alternative in that first stage."""
        return self.first_stage(k) / k

    def limit(self, k: int, budget: float | None) -> float | None:
        """Return the most to spend, given the user's budget."""
        return budget

    def objection(self, output: float) -> str | None:
        """Return why an output, with the user's sign, would void the guarantee, if it would."""
        return None

    def stalled(self) -> str:
        """Return why the procedure would ask for nothing though it is not finished."""
        return (
            "the procedure is not finished, yet asks for no valid replications. An allocation rule "
            "must return whole, non-negative counts, at least one of them positive"
        )

    def absorb_each(self, state: State, entries: Entries) -> State:
        """Return what `absorb` gives round by round, without a cost of O(k) for each round."""
        raise NotImplementedError

    def cut_short(self, state: State, is_cut: Array) -> State:
        """Return the state for `choose` at the end, given whether the run has ended unfinished."""
        return state

    def model(self, setting: Setting) -> BoundModel:
        """Return the model under which a result's posterior is reported."""
        return bound_model(None, setting)

    def last_belief(self, state: State) -> Belief | None:
        """Return that model's belief at the last look, if the state keeps one."""
        return None

    def posterior_pgs(self, state: State, choice: Choice) -> ArrayLike | None:
        """Return the choice's posterior PGS, if the state holds a posterior."""
        return None

    def proof(self, state: State, setting: Setting, choice: Choice) -> Simultaneous:
        """Return what a state, given in NumPy, proves of each alternative."""
        raise NotImplementedError


class HostProcedure(Procedure[State]):
    """A procedure whose steps are in NumPy, so that its state may be of any kind and may grow.

    Its key is the two words of a JAX key. Its steps must still leave their arguments unchanged.
    """

    @abc.abstractmethod
    def absorb_batch(
        self, state: State, owners: Integers, values: Floats, failed: Sequence[int]
    ) -> State:
        """Return the state after values[j] of each alternative owners[j].

        The `failed` alternatives were asked for too, but are set aside since they always fail.
        """

    @abc.abstractmethod
    def has_looked(self, state: State) -> bool:
        """Return whether its last review was a look, and not a part of the first stage."""

    def absorb(self, state: State, values: Array, sampled: Array) -> State:
        return self.absorb_batch(state, np.flatnonzero(sampled), np.asarray(values[sampled]), [])


# A procedure need not have these settings, and a default in the base class would become the
# default of a subclass's field.


@runtime_checkable
class _HasConfidence(Protocol):
    confidence: float


@runtime_checkable
class _HasTop(Protocol):
    top: int


@runtime_checkable
class _HasPrior(Protocol):
    prior: PriorArgument


def confidence_of(procedure: ProcedureSettings) -> float | None:
    """Return the confidence that the procedure aims at. A heuristic has none."""
    return procedure.confidence if isinstance(procedure, _HasConfidence) else None


def prior_of(procedure: ProcedureSettings) -> PriorArgument:
    return procedure.prior if isinstance(procedure, _HasPrior) else None


def criterion_of(procedure: ProcedureSettings, setting: Setting) -> BoundCriterion:
    """Return the setting's criterion with the procedure's δ and `top`."""
    top = procedure.top if isinstance(procedure, _HasTop) else None
    return setting.criterion_with(procedure.delta, top)


def checked_procedure(procedure: object) -> ProcedureSettings:
    if not isinstance(procedure, ProcedureSettings):
        raise TypeError(f"procedure must be one such as Bayesian(delta=...), got {procedure!r}")
    return procedure


def bound_to(procedure: object, setting: Setting) -> Procedure:
    """Bind the procedure, or refuse by name what the setting asks and it cannot do."""
    settings = checked_procedure(procedure)
    name = type(settings).__name__
    if setting.further_aim and not settings.takes_criteria:
        raise ValueError(f"{name} does not take {setting.further_aim}; use Bayesian or Guaranteed")
    if setting.constraints is not None and not settings.takes_constraints:
        raise ValueError(
            f"{name} does not take constraints; use Bayesian, Guaranteed or "
            "classical.AndradottirKim"
        )
    return settings.bind(setting)


def chosen_of(alternative: ArrayLike, setting: Setting) -> list[int]:
    """Return a `Choice.alternative` as a checked list, without its empty places."""
    chosen = np.ravel(alternative).astype(int).tolist()
    if not setting.criterion.is_plain:
        chosen = [index for index in chosen if index != NOTHING]
    for index in chosen:
        if not 0 <= index < setting.k:
            raise ValueError(f"the procedure chose index {index}, which no alternative has")
    return chosen


def choice_of(chosen: AnyArray, value: ArrayLike) -> Choice:
    """Return the `Choice` of these indices, which has a single index as a scalar."""
    return Choice(chosen[0] if chosen.size == 1 else chosen, value)
