"""Procedures that count the rounds which each alternative wins; see `Multinomial`."""

import abc
import dataclasses
import math
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from bayesrs import _checks, _fields
from bayesrs.numerics import ties
from bayesrs.procedures.classical import ramey_alam, sample_sizes
from bayesrs.procedures.classical.base import CONJECTURED_PCS, PCS_FOR_RATIO, ByRatio, State
from bayesrs.procedures.outcome import Outcome
from bayesrs.procedures.setting import Setting


class _Counting(ByRatio):
    allows_crn = any_law = True

    @abc.abstractmethod
    def _decided(self, wins: Array) -> Array: ...

    other_aim: Any = "the likeliest to give a round's {best} output"

    @property
    def _zone(self) -> str:
        return (
            f"one alternative is at least {self.theta:g} times as likely as any other to give a "
            "round's best output"
        )

    def _claim(self, outcome: Outcome) -> str:
        doubt = "is conjectured, not proved, to select"
        return (
            f"if {self._zone}, it {doubt if self.proved == CONJECTURED_PCS else 'selects'} that "
            f"one with probability at least {self.confidence:g}; nothing is proved about the means"
        )

    def _own_start(self, k: int, key: Array) -> tuple[Array, Array]:
        return jnp.zeros(k), key

    def _winners(self, values: Array, key: Array) -> Array:
        return jnp.arange(values.size) == ties.argmax(values, jax.random.uniform(key, values.shape))

    def absorb(self, state: State, values: Array, sampled: Array) -> State:
        wins, key = state.own
        winners = self._winners(values, jax.random.fold_in(key, 1 + state.moments.n[0]))
        wins += winners & sampled.all()
        return super().absorb(state, values, sampled)._replace(own=(wins, key))

    def _scores(self, state: State) -> Array:
        return state.own[0]

    def request(self, state: State, room: Array) -> Array:
        return jnp.ones_like(state.moments.n)

    def review(self, state: State) -> tuple[State, Array]:
        return state, self._decided(state.own[0])


def _lead(wins: Array) -> Array:
    first, second = lax.top_k(wins, 2)[0]
    return first - second


@dataclasses.dataclass(frozen=True)
class Multinomial(_Counting):
    """Bechhofer, Elmaghraby and Morse (1959): select the alternative that wins most rounds.

    It seeks the alternative most likely to give the best single output, which need not have the
    best mean, and assumes nothing of the outputs' law.

    Args:
        theta: The smallest ratio worth detecting between the two largest chances of winning.
        confidence: The probability of selecting the likeliest winner at that ratio or more.
        delta: Used only in reporting whether the selection's mean is good.
        curtailed: Whether to stop once the rounds that are left could at most bring a tie, as
            Bechhofer and Kulkarni (1984) do. It selects just as well, in fewer rounds.
    """

    curtailed: bool = _fields.checked(_checks.flag, False)

    def _constants(self, setting: Setting) -> dict[str, Any]:
        return {"size": sample_sizes.multinomial_n(setting.k, self.theta, self.confidence)}

    def _decided(self, wins: Array) -> Array:
        return self.size - wins.sum() <= (_lead(wins) if self.curtailed else 0)

    def request(self, state: State, room: Array) -> Array:
        return jnp.clip(self.size - state.moments.n, 0, 1 if self.curtailed else None)


@dataclasses.dataclass(frozen=True)
class RameyAlam(_Counting):
    """Ramey and Alam (1979): stop when one alternative has won N rounds, or r more than any other.

    It has the confidence when all others are equally likely to win. That this is the hardest case
    is a conjecture, except with `stop="count"`.

    Args:
        theta: As for `Multinomial`, and likewise `confidence` and `delta`.
        stop: "either"; "count" for N alone, as Cacoullos and Sobel (1966) have it; or "lead" for r
            alone, as Alam (1971) has it.
    """

    stop: str = _fields.one_of(*ramey_alam.STOPS)

    @property
    def proved(self) -> str:  # type: ignore[override]
        return PCS_FOR_RATIO if self.stop == "count" else CONJECTURED_PCS

    def _constants(self, setting: Setting) -> dict[str, Any]:
        found = ramey_alam.ramey_alam_constants(setting.k, self.theta, self.confidence, self.stop)
        return {"lead": float(found[0]), "count": float(found[1])}

    def _decided(self, wins: Array) -> Array:
        return (wins.max() >= self.count) | (_lead(wins) >= self.lead)


@dataclasses.dataclass(frozen=True)
class BechhoferKieferSobel(_Counting):
    """Bechhofer, Kiefer and Sobel (1968): stop when Σ θ^(wins − most wins) ≤ 1/confidence.

    Args:
        theta: As for `Multinomial`, and likewise `confidence` and `delta`.
        bernoulli: Whether to count each alternative's own successes, for independent outputs of 0
            or 1. θ is then the smallest ratio worth detecting between the two highest odds.
    """

    bernoulli: bool = _fields.checked(_checks.flag, False)

    @property
    def allows_crn(self) -> bool:  # type: ignore[override]
        return not self.bernoulli

    @property
    def other_aim(self) -> Any:  # type: ignore[override]
        return None if self.bernoulli else _Counting.other_aim

    @property
    def _zone(self) -> str:
        odds = f"one alternative's odds of success are at least {self.theta:g} times any other's"
        return odds if self.bernoulli else super()._zone

    def _claim(self, outcome: Outcome) -> str:
        claim = super()._claim(outcome)
        return claim.replace("about the means", "for a smaller ratio") if self.bernoulli else claim

    def objection(self, output: float) -> str | None:
        fits = not self.bernoulli or output in (0, 1)
        return None if fits else "BechhoferKieferSobel(bernoulli=True) needs outputs of 0 or 1"

    def _constants(self, setting: Setting) -> dict[str, Any]:
        return {"success": max(setting.sign, 0.0), "log_theta": math.log(self.theta)}

    def limit(self, k: int, budget: float | None) -> float | None:
        # Rates that are all 0 or all 1 never part.
        return self._limit_for_ties(k, budget) if self.bernoulli else budget

    def _winners(self, values: Array, key: Array) -> Array:
        return values == self.success if self.bernoulli else super()._winners(values, key)

    def _decided(self, wins: Array) -> Array:
        return self.confidence * jnp.exp(self.log_theta * (wins - wins.max())).sum() <= 1 + 1e-13
