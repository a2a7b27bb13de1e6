"""Rules that use the covariance of the means, so that a replication serves several designs."""

import abc
import dataclasses
from typing import Any, ClassVar, NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import log_ndtr, ndtr
from jax.scipy.stats import norm

from bayesrs.criteria.best import Best
from bayesrs.criteria.bound import BoundCriterion
from bayesrs.criteria.comparisons import NOTHING, Comparisons
from bayesrs.models.surface.belief import SurfaceBelief, highest, places_among
from bayesrs.models.surface.luck import FIRST_STREAMS
from bayesrs.numerics.arrays import Integers
from bayesrs.numerics.compilation import compiled
from bayesrs.numerics.random_numbers import as_key, key_words
from bayesrs.numerics.student_t import StudentT
from bayesrs.procedures.allocation.comparisons import OpenComparisons
from bayesrs.procedures.allocation.rule import AllocationRule, ForTheBest
from bayesrs.procedures.setting import Setting
from bayesrs.procedures.situation import Situation

# A batch goes in few pieces, each of which may add a design, and of enough to show a variance.
_PIECES, _LEAST_PIECE = 8, 3
# Where pieces are cut short, the rest of the batch goes in further ones.
_MOST_PIECES = 24
_FAR = 1e6


class Near(NamedTuple):
    """The designs that a rule considers, as if the earlier pieces had changed no estimate."""

    means: Array
    covariances: Array
    noise: Array
    """Of the mean of the next piece. All three have a first axis for the responses."""
    claims: Comparisons
    leader: Array
    turn: Array

    @property
    def totals(self) -> Array:
        """The variance of that mean, as far as it is unknown now."""
        return self.covariances.diagonal(axis1=1, axis2=2) + self.noise


class WithCovariance(AllocationRule):
    """It considers a sample of the designs, weighted by the chance that each beats the choice."""

    needs_covariance = True
    _considered: ClassVar[int] = 256

    @abc.abstractmethod
    def gains(self, near: Near) -> Array:
        """Of giving the next piece to each design."""

    def at_once(self) -> AllocationRule:
        return _Gradual(self)

    def allocate(self, situation: Situation) -> Array:
        return self._within(0 * situation.n, 0 * situation.n + situation.batch, situation)

    def _within(self, least: Array, most: Array, situation: Situation) -> Array:
        """Each design is given nothing, or between its `least` and its `most`."""
        belief: Any = situation.posterior
        best, leader = cast(Best, situation.current_criterion), situation.leader
        chosen = best.selection(belief, situation.priority)
        scores = belief.log_risks(best, chosen) + jax.random.gumbel(situation.key, belief.loc.shape)
        first = jnp.hstack([chosen, *best.required_indices, leader])
        positions = highest(scores, max(self._considered, 2 * first.size), first)
        few: SurfaceBelief = belief.among(positions)
        local = places_among(positions, first)
        claims = best.restricted_to(positions).comparison_rows(local[: chosen.size], few)
        cost = jnp.broadcast_to(situation.cost, situation.n.shape)[positions]
        batch, least, most = situation.batch, least[positions], most[positions]
        pieces = jnp.clip(batch // _LEAST_PIECE, 1, _PIECES)

        def hand_out(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            piece, counts, covariances = carry
            size = jnp.minimum((batch + piece % pieces) // pieces, batch - counts.sum())
            turn = situation.look + piece
            near = Near(few.centres.T, covariances, few.noise.T / size, claims, local[0], turn)
            at = jnp.where(counts < most, jnp.nan_to_num(self.gains(near)) / cost, -1).argmax()
            # Only a design that has been run can be selected.
            at = jnp.where((piece == 0) & (situation.n[leader] == 0), local[-1], at)
            size = jnp.clip(size, least[at], most[at] - counts[at])
            totals = near._replace(noise=few.noise.T / size).totals
            shared = covariances[:, at] / jnp.sqrt(totals[:, at, None])
            return (
                piece + 1,
                counts.at[at].add(size),
                covariances - shared[..., None] * shared[:, None],
            )

        def goes_on(carry: tuple[Array, Array, Array]) -> Array:
            left = batch - carry[1].sum()
            return (carry[0] == 0) | ((carry[0] < _MOST_PIECES) & (left >= _LEAST_PIECE))

        start = jnp.int64(0), 0 * most, few.covariances(jnp.arange(positions.size))
        counts = lax.while_loop(goes_on, hand_out, start)[1]
        return jnp.zeros_like(situation.n).at[positions].set(counts)


@dataclasses.dataclass(frozen=True)
class _Gradual(AllocationRule):
    """A design's count at most triples, since a few replications rule out most new designs.

    Under common random numbers it doubles exactly, since luck cancels only between equal counts.
    """

    rule: WithCovariance

    def allocate(self, situation: Situation) -> Array:
        belief, n = cast(SurfaceBelief, situation.posterior), situation.n
        if belief.surfaces.luck is None:
            return self.rule._within(0 * n, jnp.maximum(2 * n, _LEAST_PIECE), situation)
        step = jnp.maximum(n, FIRST_STREAMS - n)
        return self.rule._within(step, step, situation)


@dataclasses.dataclass(frozen=True)
class Contenders(WithCovariance):
    """Sample where the comparisons that are in doubt would lose most of their variance.

    It is the default under `GaussianProcess`. A comparison counts by its risk, and a replication
    by what it tells of both sides, so the design sampled may be neither of them.
    """

    def bind(self, setting: Setting) -> AllocationRule:
        return self._serving(setting.criterion, setting.across)

    def _serving(self, criterion: BoundCriterion, across: Any) -> AllocationRule:
        """Only a ranking of the designs' own means may be asked about some of them alone."""
        return (
            self
            if isinstance(criterion, Best) and across is None
            else OpenComparisons(across=across)
        )

    def gains(self, near: Near) -> Array:
        claims = near.claims

        def of_ends(table: Array, *columns: Array) -> Array:
            """At each claim's first design, less at its second."""
            ends = (
                (at != NOTHING).reshape(at.shape + (1,) * (not columns))
                * table[claims.response, at, *columns]
                for at in claims[:2]
            )
            return jnp.subtract(*ends)

        with_each = of_ends(near.covariances)
        one, other = ((at != NOTHING) * of_ends(near.covariances, at) for at in claims[:2])
        variances = jnp.maximum(one - other, 1e-300)
        z = jnp.clip(claims.leads(near.means.T) / jnp.sqrt(variances), -_FAR, _FAR)
        # A row's risk is that all of its claims fail, and it is settled by the likeliest to hold.
        risks, is_easiest = log_ndtr(-z).sum(axis=1), z == z.max(axis=1, keepdims=True)
        weights = is_easiest * jnp.exp(risks - risks.max())[:, None] * (1 + jnp.maximum(z, 0) ** 2)
        shares = (with_each / jnp.sqrt(variances)[..., None]) ** 2 / near.totals[claims.response]
        return jnp.where(weights[..., None] > 0, weights[..., None] * shares, 0.0).sum(axis=(0, 1))


def next_batch(
    belief: Any, criterion: BoundCriterion, weight: Any, n: Any, across: Any
) -> Integers:
    """For a study by hand, whose looks are fewer than a run's: a quarter as many again."""
    rule = Contenders()._serving(criterion, across)
    rule = rule if rule.needs_covariance else rule.at_once()
    return np.asarray(_allocated(rule, belief, criterion, weight, n, max(int(n.sum()) // 4, 24)))


@compiled
def _allocated(rule: Any, belief: Any, criterion: Any, weight: Any, n: Array, batch: int) -> Array:
    look = belief, n, weight, criterion.delta, jnp.nan, jnp.asarray(batch), jnp.int64(1)
    own: Any = {"places": jnp.arange(criterion.top), "criterion": criterion}
    return rule.allocate(Situation(*look, as_key(key_words(0)), 0.0 * n, **own))


def expected_rise(means: Array, slopes: Array) -> Array:
    """E max(means + slopes Z) − max(means), from the range of Z over which each line is highest."""
    means, slopes = means - means.max(), slopes - slopes[means.argmax()]
    steeper, higher = slopes[:, None] - slopes, means[:, None] - means
    low = jnp.where(steeper > 0, -higher / steeper, -jnp.inf).max(axis=1)
    high = jnp.where(steeper < 0, -higher / steeper, jnp.inf).min(axis=1)
    hidden = ((steeper == 0) & ((higher < 0) | jnp.tril(higher == 0, -1))).any(axis=1)
    mass = jnp.where(low > 0, ndtr(-low) - ndtr(-high), ndtr(high) - ndtr(low))
    rises = means * mass + slopes * (norm.pdf(low) - norm.pdf(high))
    return jnp.where((low < high) & ~hidden, rises, 0.0).sum()


@dataclasses.dataclass(frozen=True)
class CorrelatedKnowledgeGradient(WithCovariance, ForTheBest):
    """Frazier, Powell and Dayanik (2009): where the largest posterior mean should rise most.

    It looks one step ahead, among 96 designs, and does not use δ.
    """

    _considered = 96

    def gains(self, near: Near) -> Array:
        slopes = near.covariances[0] / jnp.sqrt(near.totals[0, :, None])
        return lax.map(lambda own: expected_rise(near.means[0], own), slopes)


@dataclasses.dataclass(frozen=True)
class CompleteExpectedImprovement(WithCovariance, ForTheBest):
    """Salemi, Song, Nelson and Staum (2019): by turns the leader, and its most promising rival.

    That has the largest E(its mean − the leader's)⁺, with both uncertain and correlated.
    """

    def gains(self, near: Near) -> Array:
        (means,), (matrix,), leader = near.means, near.covariances, near.leader
        is_leader = jnp.arange(means.size) == leader
        variances = matrix.diagonal() + matrix[leader, leader] - 2 * matrix[leader]
        sds, leads = jnp.sqrt(jnp.maximum(variances, 1e-300)), means - means[leader]
        below = jnp.log(sds) + StudentT.with_df(jnp.float64(jnp.inf)).log_loss(jnp.abs(leads) / sds)
        logs = jnp.where(is_leader, -jnp.inf, jnp.logaddexp(below, jnp.log(jnp.maximum(leads, 0))))
        return jnp.where(near.turn % 2 == 0, is_leader, jnp.exp(logs - logs.max()))
