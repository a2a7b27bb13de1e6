"""Procedures that count the rounds which each alternative wins; see `Multinomial`."""

import abc
import dataclasses
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from bayesrs import _checks, _fields
from bayesrs.numerics import ties
from bayesrs.procedures.classical import ramey_alam, sample_sizes
from bayesrs.procedures.classical.bound import BoundFrequentist, budget_for_ties
from bayesrs.procedures.classical.guarantees import CONJECTURED_PCS, PCS_FOR_RATIO
from bayesrs.procedures.classical.settings import ByRatio
from bayesrs.procedures.classical.state import State
from bayesrs.procedures.outcome import Outcome
from bayesrs.procedures.setting import Setting


class _Counting(ByRatio):
    """These procedures seek the alternative that is likeliest to give a round's best output."""

    any_law = True

    @property
    def allows_crn(self) -> bool:
        return True

    @property
    def other_aim(self) -> str | None:
        return "the likeliest to give a round's {best} output"

    def _claim(self, outcome: Outcome) -> str:
        is_conjecture = self.proved == CONJECTURED_PCS
        selects = "is conjectured, not proved, to select" if is_conjecture else "selects"
        return (
            f"if one alternative is at least {self.theta:g} times as likely as any other to give a "
            f"round's best output, it {selects} that one with probability at least "
            f"{self.confidence:g}; nothing is proved about the means"
        )


class _Tally(NamedTuple):
    """The rounds that each alternative has won, and the random key that breaks ties in a round."""

    wins: Array
    key: Array


class BoundCounting(BoundFrequentist[_Tally]):
    """A counting procedure runs whole rounds, and selects the alternative with the most wins."""

    separable = False

    @abc.abstractmethod
    def _is_decided(self, wins: Array) -> Array:
        """Return whether the run can stop."""

    def _winners(self, values: Array, key: Array) -> Array:
        """Return flags that mark the round's best output. A tie is won at random."""
        winner = ties.argmax(values, jax.random.uniform(key, values.shape))
        return jnp.arange(values.size) == winner

    def _start_extra(self, k: int, key: Array) -> _Tally:
        return _Tally(wins=jnp.zeros(k), key=key)

    def absorb(self, state: State[_Tally], values: Array, sampled: Array) -> State[_Tally]:
        tally = state.extra
        key = jax.random.fold_in(tally.key, 1 + state.n[0])
        # A round that the budget cut short has no winner.
        winners = self._winners(values, key) & sampled.all()
        tally = tally._replace(wins=tally.wins + winners)
        return super().absorb(state, values, sampled)._replace(extra=tally)

    def _scores(self, state: State[_Tally]) -> Array:
        return state.extra.wins

    def request(self, state: State[_Tally], room: Array) -> Array:
        return jnp.ones_like(state.n)

    def review(self, state: State[_Tally]) -> tuple[State[_Tally], Array]:
        return state, self._is_decided(state.extra.wins)


def _lead(wins: Array) -> Array:
    """Return how many more wins the leader has than the runner-up."""
    (most, next_most), _ = lax.top_k(wins, 2)
    return most - next_most


@dataclasses.dataclass(frozen=True)
class Multinomial(_Counting):
    """Bechhofer, Elmaghraby and Morse's (1959) procedure selects the winner of most rounds.

    It runs `multinomial_n` rounds. It seeks the alternative most likely to give the best single
    output, which need not have the best mean, and assumes nothing of the outputs' law.

    Args:
        theta: The smallest ratio worth detecting between the two largest chances of winning.
        confidence: The probability of selecting the likeliest winner at that ratio or more.
        delta: Used only in reporting whether the selection's mean is good.
        curtailed: Whether to stop once the rounds that are left could at most bring a tie, as
            Bechhofer and Kulkarni (1984) do. It selects just as well, in fewer rounds.
    """

    curtailed: bool = _fields.checked(_checks.flag, False)

    proved = PCS_FOR_RATIO

    def _bound_to(self, setting: Setting) -> "BoundMultinomial":
        size = sample_sizes.multinomial_n(setting.k, self.theta, self.confidence)
        return BoundMultinomial(
            settings=self, delta=self.delta, size=size, is_curtailed=self.curtailed
        )


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class BoundMultinomial(BoundCounting):
    """`Multinomial` runs `size` rounds at once, or if curtailed up to `size`, one at a time."""

    size: int
    is_curtailed: bool

    traced = ("n0", "size")

    def _is_decided(self, wins: Array) -> Array:
        rounds_left = self.size - wins.sum()
        return rounds_left <= (_lead(wins) if self.is_curtailed else 0)

    def request(self, state: State[_Tally], room: Array) -> Array:
        most_at_once = 1 if self.is_curtailed else None
        return jnp.clip(self.size - state.n, 0, most_at_once)


@dataclasses.dataclass(frozen=True)
class RameyAlam(_Counting):
    """Ramey and Alam's (1979) procedure stops when one has won N rounds, or r more than any other.

    r and N are the `ramey_alam_constants`. It has the confidence when all others are equally likely
    to win. That this is the hardest case is a conjecture, except with `stop="count"`.

    Args:
        theta: As for `Multinomial`, and likewise `confidence` and `delta`.
        stop: "either"; "count" for N alone, as Cacoullos and Sobel (1966) have it; or "lead" for r
            alone, as Alam (1971) has it.
    """

    stop: str = _fields.one_of(*ramey_alam.STOPS)

    @property
    def proved(self) -> str:
        return PCS_FOR_RATIO if self.stop == "count" else CONJECTURED_PCS

    def _bound_to(self, setting: Setting) -> "BoundRameyAlam":
        lead, count = ramey_alam.ramey_alam_constants(
            setting.k, self.theta, self.confidence, self.stop
        )
        return BoundRameyAlam(settings=self, delta=self.delta, lead=float(lead), count=float(count))


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class BoundRameyAlam(BoundCounting):
    """`lead` is r and `count` is N. Either may be infinite."""

    lead: float
    count: float

    def _is_decided(self, wins: Array) -> Array:
        return (wins.max() >= self.count) | (_lead(wins) >= self.lead)


@dataclasses.dataclass(frozen=True)
class BechhoferKieferSobel(_Counting):
    """Bechhofer, Kiefer and Sobel's (1968) procedure counts wins until the leader is likely enough.

    It stops when Σ θ^(wins − most wins) ≤ 1/confidence.

    Args:
        theta: As for `Multinomial`, and likewise `confidence` and `delta`.
        bernoulli: Whether to count each alternative's own successes, for independent outputs of 0
            or 1. θ is then the smallest ratio worth detecting between the two highest odds.
    """

    bernoulli: bool = _fields.checked(_checks.flag, False)

    proved = PCS_FOR_RATIO

    @property
    def allows_crn(self) -> bool:
        return not self.bernoulli

    @property
    def other_aim(self) -> str | None:
        return None if self.bernoulli else super().other_aim

    def _claim(self, outcome: Outcome) -> str:
        if not self.bernoulli:
            return super()._claim(outcome)
        return (
            f"if one alternative's odds of success are at least {self.theta:g} times any other's, "
            f"it selects that one with probability at least {self.confidence:g}; nothing is proved "
            "for a smaller ratio"
        )

    def objection(self, output: float) -> str | None:
        if self.bernoulli and output not in (0, 1):
            return "BechhoferKieferSobel(bernoulli=True) needs outputs of 0 or 1"
        return None

    def _bound_to(self, setting: Setting) -> "BoundBechhoferKieferSobel":
        return BoundBechhoferKieferSobel(
            settings=self,
            delta=self.delta,
            # If the success rates are all 0 or all 1, the counts stay tied for ever.
            default_budget=budget_for_ties(setting) if self.bernoulli else None,
            confidence=self.confidence,
            log_theta=math.log(self.theta),
            success=max(setting.sign, 0.0) if self.bernoulli else None,
        )


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class BoundBechhoferKieferSobel(BoundCounting):
    """This procedure counts either the rounds that each alternative wins, or its successes.

    Attributes:
        success: If it counts successes, the better of the two signed outputs: 1 when maximising,
            and 0 when minimising.
    """

    confidence: float
    log_theta: float
    success: float | None

    def _winners(self, values: Array, key: Array) -> Array:
        if self.success is None:
            return super()._winners(values, key)
        return values == self.success

    def _is_decided(self, wins: Array) -> Array:
        odds_against_leader = jnp.exp(self.log_theta * (wins - wins.max()))
        return self.confidence * odds_against_leader.sum() <= 1 + 1e-13
