"""What a selection procedure is."""

import abc
import dataclasses
import math
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from jax import Array
from jax.typing import ArrayLike

from bayesrs._fields import Checked
from bayesrs.criteria.best import Best
from bayesrs.criteria.comparisons import NOTHING
from bayesrs.criteria.criterion import Criterion
from bayesrs.criteria.delta import Delta
from bayesrs.criteria.limits import Constraints
from bayesrs.evidence.simultaneous import Simultaneous
from bayesrs.evidence.wording import shown
from bayesrs.models.binding import bound_model
from bayesrs.models.model import FullModel
from bayesrs.procedures.entries import Entries
from bayesrs.procedures.setting import Setting

_LIMIT_PER_ALTERNATIVE_AT_ZERO_DELTA = 10_000


class Choice(NamedTuple):
    """The alternative that would be selected now, and the quantity that decides stopping."""

    alternative: ArrayLike
    """An index; or for the best m an array of them, best first. An empty place has −1."""
    value: ArrayLike = math.nan


@dataclasses.dataclass(frozen=True)
class Outcome:
    """A finished run, for wording its guarantee."""

    name: str
    pgs: float
    """The exact posterior PGS of the selected alternative."""
    value: float
    """The `Choice.value` at the end."""
    proof: Simultaneous | None = None
    """If the procedure keeps one. It then words unfinished runs too, and `pgs` is NaN."""
    finished: bool = True
    top: int = 1
    """How many alternatives `name` lists; none if nothing is feasible."""
    criterion: Criterion = dataclasses.field(default_factory=Best)
    is_doubted: bool = False
    """Whether the data break the assumptions where that matters, so that nothing is proved."""

    @property
    def found(self) -> bool:
        return self.top > 0

    @property
    def constraints(self) -> Constraints | None:
        return self.criterion._constraints

    @property
    def meaning(self) -> list[str]:
        """Clauses on what else its claim includes."""
        return self.criterion._meaning(self.name, self.top)

    def claim(self, delta: Any, proved: bool = False) -> str:
        criterion = self.criterion._with(delta=delta) if self.criterion._ranking else self.criterion
        return criterion._claim(self.name, self.top, proved)


def pgs_claim(outcome: Outcome, delta: Delta) -> str:
    delta = float(f"{delta:g}") if isinstance(delta, float) else delta
    return f"{outcome.claim(delta)} with posterior probability {shown(outcome.pgs)}"


def proved_claim(outcome: Outcome, gap: Any, confidence: float, assumed: str) -> list[str]:
    """What is proved, what that means and what it assumes, as clauses."""
    level, is_ranking = f"with confidence {confidence:.12g}", outcome.criterion._ranking
    if gap == math.inf:
        what = f"the limits and any gap for {outcome.name}" if outcome.constraints else "any gap"
        if not (is_ranking and outcome.found and outcome.criterion._control is None):
            what = f"that {outcome.claim(outcome.criterion.delta)}"
        return [f"there are too few replications to prove {what} {level}"]
    if outcome.is_doubted:
        return [f"nothing can be called proved of {outcome.name}", f"a proof assumes {assumed}"]
    return [
        f"{outcome.claim(gap, proved=True)} {level}",
        *outcome.meaning,
        f"whatever the true means, at most {100 * (1 - confidence):.6g}% of runs make such a "
        "claim wrongly",
        f"this assumes {assumed}",
    ]


class Procedure(Checked, abc.ABC):
    """A frozen dataclass of pure JAX functions over a small state. Larger is better.

    A driver calls `start`, then repeats: `review`, and unless that says finished, `request` and
    one `absorb` per round of the results. A round holds at most one value of each alternative;
    round r of a batch holds the alternatives of which more than r were requested. The last batch
    may be cut short by the budget. `choose` must work at any point after the first batch.
    """

    delta: float
    quantity: ClassVar[str | None] = None
    """The name of `Choice.value` in a run's history, if there is one."""

    takes_any_data: ClassVar[bool] = False
    """Whether the guarantee survives replications that the procedure did not ask for."""

    pairs_rounds = False
    """Whether it compares the values within a round, so that extra ones must wait for partners."""

    ending = "confident"
    """The status of a run that it finishes."""

    keeps_proof: ClassVar[bool] = False
    """Whether it has a `proof`."""

    takes_constraints: ClassVar[bool] = False
    takes_criteria: ClassVar[bool] = False
    """Whether it serves any `Criterion`, and tails and scenarios."""

    separable = False
    """Whether a value touches only its own alternative's state, so that it has `absorb_each`."""

    any_law = False
    """Whether its guarantee holds whatever the law of one output."""

    forgets_looks = False
    """Whether its state depends on the values alone, so that a stored run is taken in at once."""

    allows_for_rare_events = False
    """Whether it runs on until a rare event that one design has shown cannot mislead it."""

    other_aim: Any = None
    """What it seeks, if that is not the best mean. `{best}` stands for largest or smallest."""

    @abc.abstractmethod
    def start(self, k: int, key: Array) -> Any:
        """The state before any replication: a pytree of arrays whose shapes never change."""

    @abc.abstractmethod
    def request(self, state: Any, room: Array) -> Array:
        """How many replications of each alternative to run next; `room` are left in the budget."""

    @abc.abstractmethod
    def absorb(self, state: Any, values: Array, sampled: Array) -> Any:
        """The state after one round: values[i] is new wherever sampled[i], and else zero."""

    def absorb_each(self, state: Any, entries: Entries) -> Any:
        """What `absorb` gives round by round, without a cost of O(k) for each round."""
        raise NotImplementedError

    @abc.abstractmethod
    def review(self, state: Any) -> tuple[Any, Array]:
        """The state after any screening, and whether the procedure has finished."""

    @abc.abstractmethod
    def choose(self, state: Any) -> Choice:
        """The alternative to select if the run ended now."""

    def guarantee(self, outcome: Outcome) -> str:
        """What a finished run has shown, and under what assumptions, in a few short sentences."""
        return f"{type(self).__name__} selected {outcome.name} and states no guarantee."

    def bind(self, setting: Setting) -> Self:
        """A copy ready for this problem: arguments checked against it and signs flipped."""
        return self

    def cut_short(self, state: Any, is_cut: Array) -> Any:
        """The state for `choose` at the end, given whether the run has ended unfinished."""
        return state

    def model(self, setting: Setting) -> FullModel:
        """The bound prior under which a result's posterior is reported."""
        return bound_model(None, setting)

    def posterior_pgs(self, state: Any, choice: Choice) -> ArrayLike | None:
        """The choice's posterior PGS, if the state holds a posterior."""
        return None

    def proof(self, state: Any, setting: Setting, choice: Choice) -> Simultaneous:
        """What a state, given in NumPy, proves of each alternative."""
        raise NotImplementedError

    def stalled(self) -> str:
        """Why the procedure would ask for nothing though it is not finished."""
        return (
            "the procedure is not finished, yet asks for no valid replications. An allocation rule "
            "must return whole, non-negative counts, at least one of them positive"
        )

    def objection(self, output: float) -> str | None:
        """Why a simulator's output, with the user's sign, would void the guarantee, if it would."""
        return None

    def first_stage(self, k: int) -> int:
        """The fewest replications in all after which `choose` makes sense."""
        return 2 * k

    def first_counts(self, k: int) -> Any:
        """Those of each alternative."""
        return self.first_stage(k) / k

    def limit(self, k: int, budget: int | None) -> int | None:
        """The most replications to spend, given the user's budget."""
        return budget


def checked_procedure(procedure: Any) -> Procedure:
    if not isinstance(procedure, Procedure):
        raise TypeError(f"procedure must be one such as Bayesian(delta=...), got {procedure!r}")
    return procedure


def bound_to(procedure: Any, setting: Setting) -> Procedure:
    name = type(checked_procedure(procedure)).__name__
    if setting.further_aim and not procedure.takes_criteria:
        raise ValueError(f"{name} does not take {setting.further_aim}; use Bayesian or Guaranteed")
    if setting.constraints is not None and not procedure.takes_constraints:
        raise ValueError(
            f"{name} does not take constraints; use Bayesian, Guaranteed or "
            "classical.AndradottirKim"
        )
    return procedure.bind(setting)


def chosen_of(alternative: Any, setting: Setting) -> list[int]:
    """A `Choice.alternative` as a checked list, without its empty places."""
    chosen = np.ravel(alternative).astype(int).tolist()
    if not setting.criterion._is_plain:
        chosen = [index for index in chosen if index != NOTHING]
    if wrong := [index for index in chosen if not 0 <= index < setting.k]:
        raise ValueError(f"the procedure chose index {wrong[0]}, which no alternative has")
    return chosen


def choice_of(chosen: Array, value: ArrayLike) -> Choice:
    return Choice(chosen[0] if chosen.size == 1 else chosen, value)


class Patience(NamedTuple):
    """What a run's default budget follows from; see `limit_for_ties`."""

    margin: float
    """Zero if ties could keep it going."""
    round_cost: float

    @classmethod
    def of(cls, criterion: Criterion, setting: Setting) -> "Patience":
        """Whole-number outputs can leave a quantile in doubt for ever, but any needs many."""
        if not all(tail.averages for tail in setting.tails.values()):
            return cls(0.0, 10 * setting.round_cost)
        sizes: Any = getattr(criterion.delta, "sizes", criterion.delta)
        return cls(float(np.min(sizes)) if criterion._has_margin else 0.0, setting.round_cost)


def limit_for_ties(k: int, first_stage: int, delta: float, budget: int | None) -> int | None:
    """The budget, or a default if δ = 0, where tied means can keep a run going for ever.

    Where a budget counts cost, `k` and `first_stage` are the costs of so many replications.
    """
    if budget is None and delta == 0:
        return max(_LIMIT_PER_ALTERNATIVE_AT_ZERO_DELTA * k, 2 * first_stage)
    return budget
