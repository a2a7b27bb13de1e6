"""What allocation and stopping rules are shown."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from bayesrs.criteria.best import Best
from bayesrs.criteria.bound import BoundCriterion
from bayesrs.criteria.delta import Delta, Relative
from bayesrs.criteria.ranking_events import EachGood
from bayesrs.data.scenarios import Across
from bayesrs.models.belief import Belief
from bayesrs.models.capabilities import CanNarrow
from bayesrs.models.probability import certified
from bayesrs.models.responses.belief import uncorrelated
from bayesrs.models.scenarios import OfDesigns
from bayesrs.models.watch import Watch
from bayesrs.numerics import ties
from bayesrs.numerics.pytree import replaced


class Situation(NamedTuple):
    """A run at one look, as JAX arrays with an entry per alternative. Larger is better.

    Under scenarios, an allocation rule has an entry for each design in each, design by design.

    Attributes:
        posterior: The beliefs about the means; `loc`, `scale` and `df` are short cuts into it.
        n: Replications so far.
        weight: n plus the prior's count, so that scale² = variance / weight.
        delta: The procedure's δ; if that is relative, its size at the posterior means.
        confidence: The procedure's confidence.
        batch: How many replications an allocation rule is to hand out.
        look: 1 at the first look, then 2, and so on.
        key: A JAX random key, new at every look.
        priority: The run's random order of preference among ties.
        covariance: Under common random numbers, the estimated covariance of one replication.
        depth: Under common random numbers, how many of the nested subsets hold each alternative.
        cost: Each alternative's cost of a replication, over their mean.
        places: 0 to m − 1, if the best m are to be selected; `top` is their number.
        relative: The procedure's δ, if it is relative. `pgs` takes it exactly.
        criterion: What a good selection is.
        careful: Whether the run has ended unfinished, so that a choice should be a safe one.
        watch: For `Cautious`, what the outputs have shown of rare events.
    """

    posterior: Belief
    n: Array
    weight: Array
    delta: ArrayLike
    confidence: ArrayLike
    batch: Array
    look: Array
    key: Array
    priority: Array
    covariance: Array | None = None
    depth: Array | None = None
    cost: ArrayLike = 1.0
    places: Array | None = None
    relative: Relative | None = None
    criterion: BoundCriterion | None = None
    careful: Any = False
    watch: Watch | None = None

    @property
    def top(self) -> int:
        return 1 if self.places is None else self.places.size

    @property
    def judged(self) -> tuple[Belief, Delta]:
        """The belief to ask for a PGS, and the δ to give it."""
        return self.posterior, self.relative or self.delta

    @property
    def current_criterion(self) -> BoundCriterion:
        """The criterion with this situation's δ, which a rule may have replaced."""
        return replaced(self.criterion or Best(), delta=self.judged[1])

    @property
    def loc(self) -> Array:
        return self.posterior.loc

    @property
    def scale(self) -> Array:
        return self.posterior.scale

    @property
    def df(self) -> Array:
        return jnp.broadcast_to(self.posterior.df, self.n.shape)

    @property
    def variance(self) -> Array:
        """The estimated variance of one replication."""
        return self.scale**2 * self.weight

    @property
    def leader(self) -> Array:
        """The index of the largest posterior mean, among those that seem to meet any limits."""
        return ties.argmax(self.current_criterion.merit(self.posterior), self.priority)

    @property
    def ranking(self) -> Array:
        """All indices, in the order that `leader` is the first of."""
        return ties.ranking(self.current_criterion.merit(self.posterior), self.priority)

    @property
    def leaders(self) -> Array:
        """The first `top` of them."""
        return self.leader[None] if self.top == 1 else self.ranking[: self.top]

    @property
    def gap(self) -> Array:
        """How far each posterior mean is below the largest."""
        return self.loc.max() - self.loc

    def pgs(self, of: ArrayLike | None = None) -> Array:
        """The posterior PGS of the alternative at an index or, at k times the cost, of all."""
        if of is None:
            return lax.map(self.pgs, jnp.arange(self.n.size))
        event = EachGood(self.current_criterion, jnp.array([of]))
        return certified(self.posterior, event, self.confidence)

    def argmax(self, scores: Array) -> Array:
        """The index of the highest score; ties go to the least sampled, then at random."""
        return ties.argmax(scores, self.priority - self.n)

    def is_index(self, index: ArrayLike) -> Array:
        """A mask that is true at one alternative."""
        return jnp.arange(self.n.size) == index

    def of_designs(self, across: Across) -> "Situation":
        n, weight = (across.split(own).sum(axis=1) for own in (self.n, self.weight))
        posterior, priority = OfDesigns(self.posterior, across), self.priority[:: across.count]
        own: Any = {"covariance": None, "depth": None, "cost": 1.0}
        return self._replace(posterior=posterior, n=n, weight=weight, priority=priority, **own)

    def pretend(self, counts: Array) -> "Situation":
        """The situation if these replications were run and changed no estimate."""
        weight, belief = self.weight + counts, self.posterior
        factors = jnp.sqrt(self.weight / weight)
        if isinstance(belief, CanNarrow):
            posterior = belief.narrowed(factors)
        else:
            posterior = uncorrelated(belief.centres, belief.scales * factors[:, None], self.df)
        return self._replace(posterior=posterior, n=self.n + counts, weight=weight)


def call_rule(function: Callable[[Situation], Any], situation: Situation) -> Array:
    try:
        return jnp.asarray(function(situation))
    except (jax.errors.JAXTypeError, jax.errors.JAXIndexError) as error:
        raise TypeError(
            f"the rule {getattr(function, '__qualname__', function)} is compiled by JAX, so it "
            "must use jax.numpy rather than numpy, and jnp.where rather than `if` on values"
        ) from error
