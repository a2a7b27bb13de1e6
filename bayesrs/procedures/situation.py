"""What allocation and stopping rules are shown."""

from collections.abc import Callable
from typing import Any, NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from bayesrs.criteria.best import Best
from bayesrs.criteria.bound import BoundCriterion
from bayesrs.criteria.comparisons import Comparisons
from bayesrs.criteria.delta import BoundDelta, Relative
from bayesrs.criteria.ranking_events import EachGood
from bayesrs.data.scenarios import Across
from bayesrs.models.belief import Belief
from bayesrs.models.capabilities import CanFocus, CanNarrow
from bayesrs.models.probability import certified, probability
from bayesrs.models.responses.belief import uncorrelated
from bayesrs.models.scenarios import of_designs
from bayesrs.models.watch import Watch
from bayesrs.numerics import ties
from bayesrs.numerics.arrays import AnyArray
from bayesrs.numerics.pytree import replaced
from bayesrs.numerics.random_numbers import as_key


class Situation(NamedTuple):
    """A Situation holds a run at one look, as JAX arrays with an entry for each alternative.

    Larger is better. Under scenarios, an allocation rule has an entry for each design in each
    scenario, design by design.

    Attributes:
        posterior: The belief about the means; `loc`, `scale` and `df` are short cuts into it.
        n: The replications so far.
        weight: The effective sample size: n plus the prior's count, so that
            scale² = variance / weight.
        delta: The procedure's δ; if that is relative, its size at the posterior means.
        confidence: The procedure's confidence.
        batch: How many replications an allocation rule is to hand out.
        look: 1 at the first look, then 2, and so on.
        key: A JAX random key, new at every look.
        priority: The run's random order of preference among ties.
        covariance: Under common random numbers, the estimated covariance of one replication.
        depth: Under common random numbers, how many of the nested subsets hold each alternative.
        cost: Each alternative's cost of a replication, divided by the mean of those costs.
        places: 0 to m − 1, if the best m are to be selected; `top` is their number.
        relative: The procedure's δ, if it is relative. `pgs` takes it exactly.
        criterion: What a good selection is.
        careful: Whether the run has ended unfinished, so that a choice should be a safe one.
        watch: For `Cautious`, what the outputs have shown of rare events.
    """

    posterior: Belief
    n: Array
    weight: Array
    delta: AnyArray | float
    confidence: AnyArray | float
    batch: Array
    look: Array
    key: Array
    priority: Array
    covariance: Array | None = None
    depth: Array | None = None
    cost: AnyArray | float = 1.0
    places: Array | None = None
    relative: Relative | None = None
    criterion: BoundCriterion | None = None
    careful: Array | bool = False
    watch: Watch | None = None

    @classmethod
    def in_numpy(cls, **fields: Any) -> "Situation":
        """Return a situation that holds NumPy's arrays, as one under `GaussianProcess` does."""
        return cls(**fields)

    def in_jax(self) -> "Situation":
        """Return such a situation with JAX's arrays, though its posterior stays as it is."""
        return self._replace(
            n=jnp.asarray(self.n),
            weight=jnp.asarray(self.weight),
            key=as_key(self.key),
            priority=jnp.asarray(self.priority),
        )

    @property
    def top(self) -> int:
        """How many alternatives are to be selected."""
        return 1 if self.places is None else self.places.size

    @property
    def judged(self) -> tuple[Belief, BoundDelta]:
        """The belief to ask for a PGS, and the δ to give it."""
        return self.posterior, self.relative or self.delta

    @property
    def current_criterion(self) -> BoundCriterion:
        """The criterion with this situation's δ, which a rule may have replaced."""
        _, delta = self.judged
        return replaced(self.criterion or Best(), delta=delta)

    @property
    def loc(self) -> Array:
        """The centre of each mean's posterior."""
        return jnp.asarray(self.posterior.loc)

    @property
    def scale(self) -> Array:
        """The scale of each mean's posterior."""
        return jnp.asarray(self.posterior.scale)

    @property
    def df(self) -> Array:
        """The degrees of freedom of each mean's posterior."""
        return jnp.broadcast_to(self.posterior.df, self.n.shape)

    @property
    def variance(self) -> Array:
        """The estimated variance of one replication."""
        return self.scale**2 * self.weight

    @property
    def leader(self) -> Array:
        """The index of the largest posterior mean, among those that seem to meet any limits."""
        merit = self.current_criterion.merit(self.posterior)
        return cast(Array, ties.argmax(merit, self.priority))

    @property
    def ranking(self) -> Array:
        """All indices from the best to the worst, so that `leader` is the first."""
        merit = self.current_criterion.merit(self.posterior)
        return cast(Array, ties.ranking(merit, self.priority))

    @property
    def leaders(self) -> Array:
        """The first `top` indices of `ranking`."""
        return self.leader[None] if self.top == 1 else self.ranking[: self.top]

    @property
    def gap(self) -> Array:
        """How far each posterior mean is below the largest."""
        return self.loc.max() - self.loc

    def pgs(self, of: ArrayLike | None = None) -> Array:
        """Return the posterior PGS of the alternative at an index or, at k times the cost, all."""
        if of is None and isinstance(self.posterior, CanFocus):
            everyone = EachGood(self.current_criterion, np.arange(self.n.size))
            return jnp.asarray(probability(self.posterior, everyone).value)
        if of is None:
            return lax.map(self.pgs, jnp.arange(self.n.size))
        event = EachGood(self.current_criterion, jnp.array([of]))
        return certified(self.posterior, event, self.confidence)

    def argmax(self, scores: Array) -> Array:
        """Return the index of the highest score. Ties go to the least sampled, then at random."""
        return jnp.asarray(ties.argmax(scores, self.priority - self.n))

    def errors_from(self, index: ArrayLike) -> Array:
        """Return the scale of each mean's difference from mean `index`, with any correlation."""
        differences = Comparisons(jnp.asarray(index), jnp.arange(self.n.size)).in_rows(jnp)
        return jnp.where(self.is_index(index), 0.0, self.posterior.errors_of(differences)[:, 0])

    def is_index(self, index: ArrayLike) -> Array:
        """Return a mask that is true at one alternative."""
        return jnp.arange(self.n.size) == index

    def of_designs(self, across: Across) -> "Situation":
        """Return the situation with one entry for each design, taken over all its scenarios."""
        return self._replace(
            posterior=of_designs(self.posterior, across),
            n=across.split(self.n).sum(axis=1),
            weight=across.split(self.weight).sum(axis=1),
            priority=self.priority[:: across.count],
            covariance=None,
            depth=None,
            cost=1.0,
        )

    def pretend(self, counts: Array) -> "Situation":
        """Return the situation if these replications were run and changed no estimate."""
        belief = self.posterior
        weight = self.weight + counts
        shrinkage = jnp.sqrt(self.weight / weight)
        posterior: Belief
        if isinstance(belief, CanNarrow):
            posterior = belief.narrowed(shrinkage)
        else:
            posterior = uncorrelated(belief.centres, belief.scales * shrinkage[:, None], self.df)
        return self._replace(posterior=posterior, n=self.n + counts, weight=weight)


RuleFunction = Callable[[Situation], ArrayLike]
"""A plain function that serves as an allocation rule or as a stopping rule."""


def call_rule(function: RuleFunction, situation: Situation) -> Array:
    """Return a rule's answer, and explain the error if JAX cannot trace the rule."""
    try:
        return jnp.asarray(function(situation))
    except (jax.errors.JAXTypeError, jax.errors.JAXIndexError) as error:
        # A partial or a callable object has no name.
        name = getattr(function, "__qualname__", function)
        raise TypeError(
            f"the rule {name} is compiled by JAX, so it must use jax.numpy rather than numpy, and "
            "jnp.where rather than `if` on values"
        ) from error
