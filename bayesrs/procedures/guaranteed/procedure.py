"""`Guaranteed`: its arguments, and what it claims."""

import dataclasses
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from jax import Array

from bayesrs import _checks, _fields
from bayesrs.criteria.delta import stored_delta
from bayesrs.evidence.law import NORMAL
from bayesrs.evidence.proof import Proof, bounds_of
from bayesrs.evidence.wording import assumed_of, rounded_up
from bayesrs.procedures.entries import Entries
from bayesrs.procedures.guaranteed.comparisons import ByComparisons
from bayesrs.procedures.guaranteed.ranking import ByRanking
from bayesrs.procedures.protocol import (
    Choice,
    Outcome,
    Procedure,
    Setting,
    limit_for_ties,
    proved_claim,
)


@dataclasses.dataclass(frozen=True)
class Guaranteed(Procedure):
    """Sample until Bayes factors prove that one alternative is within δ of the best.

    Whatever the means and variances, the selection is good with probability at least `confidence`.
    That survives replications that it did not ask for, and resuming. A run that ends at its budget
    reports the gap that it has proved. The outputs must be normal, or all 0 or 1, or within
    `bounds`.

    Args:
        delta: As for `Bayesian`, and likewise `top`.
        confidence: The probability of good selection to prove.
        n0: Replications of every alternative before the first look. Without `bounds`, one whose
            outputs are mostly one value goes on to 100, or to ten other values.
        batch: Replications in all between later looks, rounded up to whole rounds with common
            random numbers or up to 8 alternatives. "auto" adds up to 0.4% a look.
        bounds: (low, high), which no output can lie outside. The proof then holds for outputs of
            any law, at more replications; an output outside them is an error.

    Example:
        >>> import bayesrs as brs
        >>> result = brs.select(lambda mean, rng: rng.normal(mean), [0, 1, 3], brs.Guaranteed(0.5))
        >>> result.selected, result.guaranteed_gap < 0.5
        (3, True)
    """

    delta: Any = _fields.by(stored_delta)
    confidence: float = _fields.probability(0.95)
    n0: int = _fields.whole(5, least=2)
    batch: int | str = _fields.by(_checks.batch, "auto")
    _: dataclasses.KW_ONLY
    bounds: tuple[float, float] | None = _fields.by(_checks.bounds, None)
    top: int = _fields.whole(1, least=1, new=True)

    traced = ("n0",)
    quantity = "gap"
    takes_any_data = keeps_proof = takes_constraints = takes_criteria = True

    if TYPE_CHECKING:
        # What `bind` adds.
        _prover: Any = dataclasses.field(init=False)
        _round_cost: float = dataclasses.field(init=False)
        _least_margin: float = dataclasses.field(init=False)

    def bind(self, setting: Setting) -> Self:
        criterion, batch = setting.asked_of(self), 0 if self.batch == "auto" else self.batch
        kind: Any = ByRanking if criterion._ranking else ByComparisons
        bounds = bounds_of(criterion, self.bounds)
        prover = kind.of(criterion, setting, 1 - self.confidence, bounds, self.n0, batch)
        return self._with(
            delta=criterion.delta,
            _prover=prover,
            _round_cost=setting.round_cost,
            _least_margin=criterion.delta if criterion._has_margin else 0.0,
            any_law=self.bounds is not None,
            # As an array this is traced, so that other values compile nothing new.
            bounds=np.array(self.bounds or NORMAL),
            batch=None,
            pairs_rounds=prover.pairs_rounds,
            separable=prover.separable,
        )

    def first_stage(self, k: int) -> int:
        return self.n0 * k

    def limit(self, k: int, budget: int | None) -> int | None:
        each: Any = self._round_cost
        return limit_for_ties(each, self.n0 * each, self._least_margin, budget)

    def objection(self, output: float) -> str | None:
        low, high = NORMAL if self.bounds is None else self.bounds
        return None if low <= output <= high else f"the bounds are {low:g} and {high:g}"

    def stalled(self) -> str:
        if not self.any_law:
            return "an output lies outside its bounds"
        return "an output lies outside the bounds, {:g} and {:g}".format(*np.array(self.bounds))

    def start(self, k: int, key: Array) -> Any:
        return self._prover.start(k, key)

    def absorb(self, state: Any, values: Array, sampled: Array) -> Any:
        return self._prover.absorb(state, values, sampled)

    def absorb_each(self, state: Any, entries: Entries) -> Any:
        return self._prover.absorb_each(state, entries)

    def review(self, state: Any) -> tuple[Any, Array]:
        return self._prover.review(state)

    def request(self, state: Any, room: Array) -> Array:
        return self._prover.request(state)

    def choose(self, state: Any) -> Choice:
        return self._prover.choose(state)

    def proof(self, state: Any, setting: Setting, choice: Choice) -> Proof:
        laws = self._prover.bands.laws(state.bands)
        form, known = self._prover.evidence(state, choice, 1 - self.confidence, laws[0])
        bounds = bounds_of(setting.criterion, self.bounds if self.any_law else None)
        return Proof(form, state.bands.moments, laws, assumed_of(laws, bounds, setting), known)

    def guarantee(self, outcome: Outcome) -> str:
        assert outcome.proof is not None
        gap = self.delta if outcome.finished else rounded_up(outcome.value)
        return f"{proved_claim(outcome, gap, self.confidence, outcome.proof.assumptions)}."
