"""The protocol for a meaning of "good"."""

import abc
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np

from bayesrs import _checks
from bayesrs.criteria.comparisons import NOTHING, Comparisons
from bayesrs.criteria.delta import Delta, Deltas, Relative
from bayesrs.criteria.events import Event
from bayesrs.numerics.arrays import AnyArray, Floats, Integers, namespace
from bayesrs.numerics.compilation import our_settings
from bayesrs.numerics.pytree import Pytree

AnyBelief = Any
"""A `Belief`. A criterion reads its `loc`, `scale`, `df`, `centres`, `scales` and `eligible`."""


class Criterion(Pytree, abc.ABC):
    """What a good selection is. Subclass it as a frozen dataclass, and pass it as `criterion=`.

    All but `claim` are compiled, so use `jax.numpy`. Larger is better: when minimising, means are
    negated. A selection, `chosen`, is an array of `top` indices, with −1 for an empty place.

    Attributes:
        delta: The δ of the procedure or of the question. The library sets it.
        top: How many places a selection has.
        responses: Any that it needs besides the objective, as {name: "max" or "min"}. The means
            then have a column for the objective and one for each, which "min" negates.
    """

    delta: Delta = 0.0
    top = 1
    responses: ClassVar[Mapping[str, str]] = {}

    @abc.abstractmethod
    def candidate(self, belief: AnyBelief) -> AnyArray:
        """The index, or the `top` indices, to select if a run ended with this belief."""

    @abc.abstractmethod
    def is_good(self, chosen: AnyArray, means: AnyArray) -> AnyArray:
        """One boolean: whether the selection is good, if these are the true means."""

    @abc.abstractmethod
    def comparisons(self, chosen: AnyArray, belief: AnyBelief) -> Comparisons:
        """Claims that together make it good. Runs sample the doubtful; `Guaranteed` proves all."""

    @abc.abstractmethod
    def claim(self, name: str) -> str:
        """That the selection with this name is good, as a clause."""

    # The library works through what follows. `Best` has quicker and sharper forms of it.

    @property
    def _ranking(self) -> Any:
        """Itself if it ranks means, for which there is quadrature and a cheaper proof."""
        return None

    _constraints: ClassVar[Any] = None
    _control: ClassVar[Any] = None
    """The index of today's design, if it is to be kept unless another is better."""
    _objectives: ClassVar[int] = 1
    """How many of the columns are. With several, a selection has as many members as it needs."""
    _called: ClassVar[Any] = "a criterion"
    """What a refusal calls it."""

    @property
    def _is_plain(self) -> bool:
        """Whether it is about a gap of a fixed δ and no more, for which beliefs have kernels."""
        return False

    @property
    def _others(self) -> tuple[tuple[str, float], ...]:
        return tuple((name, _checks.sign_of(goal)) for name, goal in self.responses.items())

    @property
    def _has_margin(self) -> bool:
        """Whether a run is sure to end without a budget."""
        return False

    def _asking(self, delta: Delta, top: int | None = None) -> Self:
        """With the δ, and any `top`, of a procedure or a question."""
        name = type(self).__name__
        require_one(delta)
        if isinstance(delta, Relative):
            raise ValueError(f"the criterion {name} takes no relative delta; give a number")
        if top not in (None, 1, self.top):
            raise ValueError(f"the criterion {name} selects {self.top}, so top cannot be {top}")
        return self._with(delta=delta)

    def _given(self, belief: AnyBelief) -> Self:
        """Ready to be applied to this belief's draws."""
        return self

    def _standing(self, belief: AnyBelief) -> AnyArray:
        """Scores that put the alternatives in their likeliest order of merit."""
        return belief.loc

    def _candidate(self, belief: AnyBelief, priority: Any = 0.0, **_: Any) -> AnyArray:
        with our_settings():
            chosen = namespace(belief.loc).asarray(self.candidate(belief)).ravel()
        if chosen.size != self.top or chosen.dtype.kind not in "iu":
            raise ValueError(
                f"{type(self).__name__}.candidate must give top = {self.top} whole indices, got "
                f"{chosen.size} of type {chosen.dtype}"
            )
        return chosen.astype(np.int64)

    def _padded(self, chosen: Sequence[int]) -> Integers:
        return np.array([*chosen, *[NOTHING] * (self.top - len(chosen))], np.int64)

    def _claims(self, chosen: AnyArray, belief: AnyBelief) -> Comparisons:
        with our_settings():
            return self.comparisons(chosen, belief)._in_rows(namespace(belief.loc))

    def _to_prove(
        self, chosen: AnyArray, belief: AnyBelief, lower: AnyArray, upper: AnyArray
    ) -> Comparisons:
        """Claims that make it good if they hold between these limits on the means."""
        return self._claims(chosen, belief)

    def _gap(self, claims: Comparisons, lower: AnyArray, upper: AnyArray) -> AnyArray:
        """What the limits prove. Only a ranking has other gaps than δ, for good, and ∞."""
        proved = claims._hold(lower, upper).any(axis=1).all()
        return namespace(lower).where(proved, self.delta if self._objectives == 1 else 0.0, np.inf)

    def _limits_at_stake(self, k: int, columns: int, above: int, below: int) -> int:
        """How many one-sided limits a wrong claim could rest on.

        A design's limit above its value rests on `above` of them, and that below on `below`.
        """
        return k * columns * (above + below)

    def _event(self, chosen: AnyArray, strictly: bool = False) -> Event:
        """That it is good; `strictly`, that what `claim` says of it is true as well."""
        return Event(self, chosen)

    def _each_good(self, draws: AnyArray) -> AnyArray:
        """Whether each alternative on its own is good, with a column for each draw."""
        with our_settings():
            each = jax.vmap(lambda index: Event(self, index[None]).holds(draws))
            return namespace(draws).asarray(each(jnp.arange(len(draws))))

    def _indifference(self, belief: AnyBelief, chosen: AnyArray) -> AnyArray:
        """For each column of the means, the largest error that does not matter; zero if unknown."""
        columns = np.arange(belief.centres.shape[1])
        return namespace(belief.loc).where(columns == 0, self.delta, 0.0)

    def _idle(self, means: AnyArray) -> AnyArray:
        """The means on which no decision rests, so that a rare event in them does no harm."""
        return np.zeros(means.shape, bool)

    def _judged(self, chosen: Integers, means: Floats) -> dict[str, Any]:
        """For runs along the first axis: good, good at δ = 0, and the loss in the objective."""
        with our_settings():
            good, correct = (jax.vmap(c.is_good)(chosen, means) for c in (self, self._asking(0.0)))
        objective = means.reshape(*means.shape[:2], -1)[..., 0]
        loss = shortfall(objective, objective, chosen)
        return {"good": np.asarray(good), "correct": np.asarray(correct), "loss": loss}

    def _claim(self, name: str, count: int, proved: bool = False) -> str:
        """Of a selection that fills so many places."""
        return f"{'it is proved that ' * proved}{self.claim(name if count else 'nothing')}"

    def _meaning(self, name: str, count: int) -> list[str]:
        """What that claim includes and is too long to say in it, as clauses."""
        return []


def require_one(delta: Delta) -> None:
    if isinstance(delta, Deltas):
        raise ValueError(
            'a delta for each response needs several objectives, as in objective={"cost": "min", '
            '"wait": "min"}; for one, give a number'
        )


def shortfall(own: AnyArray, rivals: AnyArray, chosen: AnyArray) -> AnyArray:
    """How far the worst of m is below the m-th best rival, for alternatives along the last axis."""
    xp, top = namespace(own), chosen.shape[-1]
    best = rivals.max(axis=-1) if top == 1 else xp.sort(rivals, axis=-1)[..., -top]
    worst = xp.take_along_axis(own, xp.maximum(chosen, 0), -1).min(axis=-1)
    return xp.where((chosen == NOTHING).any(axis=-1), 0.0, xp.maximum(best - worst, 0))
