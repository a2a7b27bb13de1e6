"""Rules that use the covariance of the means, so that a replication serves several designs."""

import abc
import dataclasses
from typing import ClassVar, NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import log_ndtr, ndtr
from jax.scipy.stats import norm

from bayesrs.criteria.best import Best
from bayesrs.criteria.bound import BoundCriterion
from bayesrs.criteria.comparisons import NOTHING, Comparisons
from bayesrs.criteria.delta import FixedDelta
from bayesrs.data.scenarios import Across
from bayesrs.models.belief import Belief
from bayesrs.models.surface.belief import SurfaceBelief, highest, places_among
from bayesrs.models.surface.luck import FIRST_STREAMS
from bayesrs.numerics.arrays import AnyArray, Integers
from bayesrs.numerics.compilation import compiled
from bayesrs.numerics.random_numbers import as_key, key_words
from bayesrs.numerics.student_t import StudentT
from bayesrs.procedures.allocation.bases import ForTheBest
from bayesrs.procedures.allocation.comparisons import OpenComparisons
from bayesrs.procedures.allocation.rule import AllocationRule
from bayesrs.procedures.setting import Setting
from bayesrs.procedures.situation import Situation

# A batch goes in few pieces, since each may add a design.
_PIECES = 8
# A piece is large enough to show a variance.
_LEAST_PIECE = 3
# Where pieces are cut short, the rest of the batch goes in further ones.
_MOST_PIECES = 24
_LARGEST_Z = 1e6
_LEAST_BATCH_BY_HAND = 24


class Candidates(NamedTuple):
    """The designs that a rule considers, as if the earlier pieces had changed no estimate.

    Attributes:
        means: The posterior means. Like the next two fields, it has a first axis of responses.
        covariances: The posterior covariances of the means.
        noise: The variance that the sample mean of the next piece would have at each design.
        claims: The comparisons that make the selection good.
        leader: The position of the selected design among the candidates.
        turn: A number that rises by one with each look and with each piece.
    """

    means: Array
    covariances: Array
    noise: Array
    claims: Comparisons
    leader: Array
    turn: Array

    @property
    def predictive_variances(self) -> Array:
        """The variance of the next piece's sample mean, given what is known now."""
        return self.covariances.diagonal(axis1=1, axis2=2) + self.noise


class _Handout(NamedTuple):
    """How many pieces are handed out, the counts that they make, and the covariances after them."""

    pieces: Array
    counts: Array
    covariances: Array


class WithCovariance(AllocationRule):
    """This rule considers a sample of the designs, drawn by their chance to beat the choice."""

    needs_covariance = True
    _candidate_count: ClassVar[int] = 256

    @abc.abstractmethod
    def gains(self, candidates: Candidates) -> Array:
        """Return the gain from giving the next piece to each candidate."""

    def at_once(self) -> AllocationRule:
        return _Gradual(self)

    def allocate(self, situation: Situation) -> Array:
        zeros = 0 * situation.n
        return self.allocate_within(situation, least=zeros, most=zeros + situation.batch)

    def allocate_within(self, situation: Situation, least: Array, most: Array) -> Array:
        """Return counts that give each design nothing, or between its `least` and its `most`."""
        belief = cast(SurfaceBelief, situation.posterior)
        criterion = situation.current_criterion
        assert isinstance(criterion, Best)
        leader = situation.leader
        chosen = jnp.asarray(criterion.selection(belief, situation.priority))

        # With Gumbel noise added, the highest log risks are a weighted sample without replacement.
        gumbel = jax.random.gumbel(situation.key, belief.loc.shape)
        scores = belief.log_risks(criterion, chosen) + gumbel
        required = jnp.hstack([chosen, *criterion.required_indices, leader])
        positions = highest(scores, max(self._candidate_count, 2 * required.size), required)

        # From here on, arrays and indices are those of the candidates alone.
        narrowed = belief.among(positions)
        required_places = places_among(positions, required)
        chosen_places = required_places[: chosen.size]
        claims = criterion.restricted_to(positions).comparison_rows(chosen_places, narrowed)
        cost = jnp.broadcast_to(situation.cost, situation.n.shape)[positions]
        least = least[positions]
        most = most[positions]
        batch = situation.batch
        planned_pieces = jnp.clip(batch // _LEAST_PIECE, 1, _PIECES)

        def hand_out(handout: _Handout) -> _Handout:
            piece, counts, covariances = handout
            planned_size = (batch + piece % planned_pieces) // planned_pieces
            size = jnp.minimum(planned_size, batch - counts.sum())
            candidates = Candidates(
                means=jnp.transpose(narrowed.centres),
                covariances=covariances,
                noise=narrowed.noise.T / size,
                claims=claims,
                leader=required_places[0],
                turn=situation.look + piece,
            )
            gains = jnp.nan_to_num(self.gains(candidates)) / cost
            place = jnp.where(counts < most, gains, -1).argmax()
            # Only a design that has been run can be selected.
            must_run_leader = (piece == 0) & (situation.n[leader] == 0)
            place = jnp.where(must_run_leader, required_places[-1], place)
            size = jnp.clip(size, least[place], most[place] - counts[place])
            candidates = candidates._replace(noise=narrowed.noise.T / size)
            return _Handout(
                pieces=piece + 1,
                counts=counts.at[place].add(size),
                covariances=_covariances_after(candidates, place),
            )

        def goes_on(handout: _Handout) -> Array:
            left = batch - handout.counts.sum()
            has_room = (handout.pieces < _MOST_PIECES) & (left >= _LEAST_PIECE)
            return (handout.pieces == 0) | has_room

        start = _Handout(
            pieces=jnp.int64(0),
            counts=0 * most,
            covariances=narrowed.covariances(jnp.arange(positions.size)),
        )
        end = lax.while_loop(goes_on, hand_out, start)
        return jnp.zeros_like(situation.n).at[positions].set(end.counts)


def _covariances_after(candidates: Candidates, place: Array) -> Array:
    """Return the posterior covariances after the next piece is run at one candidate."""
    predictive_sd = jnp.sqrt(candidates.predictive_variances[:, place, None])
    shifts = candidates.covariances[:, place] / predictive_sd
    return candidates.covariances - shifts[..., None] * shifts[:, None]


@dataclasses.dataclass(frozen=True)
class _Gradual(AllocationRule):
    """Let a design's count at most triple, since a few replications rule out most new designs.

    Under common random numbers it doubles exactly, since the noise that designs share cancels only
    between equal counts.
    """

    rule: WithCovariance

    def allocate(self, situation: Situation) -> Array:
        belief = cast(SurfaceBelief, situation.posterior)
        n = situation.n
        if belief.surfaces.luck is None:
            most = jnp.maximum(2 * n, _LEAST_PIECE)
            return self.rule.allocate_within(situation, least=0 * n, most=most)
        step = jnp.maximum(n, FIRST_STREAMS - n)
        return self.rule.allocate_within(situation, least=step, most=step)


@dataclasses.dataclass(frozen=True)
class Contenders(WithCovariance):
    """Sample where the comparisons that are in doubt would lose most of their variance.

    It is the default under `GaussianProcess`. The gain at design x is Σ r (1 + z⁺²) ρ² over the
    comparisons, where r is a comparison's risk, z its standardised lead, and ρ the correlation of
    that lead with the new sample mean at x. A replication counts by what it tells of both sides,
    so the design sampled may be neither of them.
    """

    def bind(self, setting: Setting) -> AllocationRule:
        if _can_narrow(setting.criterion, setting.across):
            return self
        return OpenComparisons(across=setting.across)

    def gains(self, candidates: Candidates) -> Array:
        claims = candidates.claims
        covariances = candidates.covariances

        def with_every_design(side: AnyArray) -> Array:
            return jnp.multiply((side != NOTHING)[..., None], covariances[claims.response, side])

        def between(side: AnyArray, other_side: AnyArray) -> Array:
            return jnp.multiply(side != NOTHING, covariances[claims.response, side, other_side])

        def lead_with(side: AnyArray) -> Array:
            difference = between(claims.first, side) - between(claims.second, side)
            return jnp.multiply(side != NOTHING, difference)

        # These are the covariances of each claim's lead with every design, and with itself.
        lead_covariances = with_every_design(claims.first) - with_every_design(claims.second)
        lead_variances = jnp.maximum(lead_with(claims.first) - lead_with(claims.second), 1e-300)
        stderr = jnp.sqrt(lead_variances)
        z = jnp.clip(claims.leads(candidates.means.T) / stderr, -_LARGEST_Z, _LARGEST_Z)

        # A row's risk is that all of its claims fail, and it is settled by the likeliest to hold.
        log_risks = log_ndtr(-z).sum(axis=1)
        risks = jnp.exp(log_risks - log_risks.max())
        is_likeliest = z == z.max(axis=1, keepdims=True)
        weights = (is_likeliest * risks[:, None] * (1 + jnp.maximum(z, 0) ** 2))[..., None]
        predictive_variances = candidates.predictive_variances[claims.response]
        squared_correlations = (lead_covariances / stderr[..., None]) ** 2 / predictive_variances
        return jnp.where(weights > 0, weights * squared_correlations, 0.0).sum(axis=(0, 1))


def _can_narrow(criterion: BoundCriterion, across: Across | None) -> bool:
    """Return whether the question may be asked about some of the designs alone.

    That holds only for a ranking of the designs' own means.
    """
    return isinstance(criterion, Best) and across is None


def next_batch(
    belief: Belief, criterion: BoundCriterion, weight: AnyArray, n: AnyArray, across: Across | None
) -> Integers:
    """Return the default rule's next replications for a study by hand.

    Such a study has fewer looks than a run, so each batch adds a quarter to the replications.
    """
    rule: AllocationRule
    if _can_narrow(criterion, across):
        rule = Contenders()
    else:
        rule = OpenComparisons(across=across).at_once()
    batch = max(int(n.sum()) // 4, _LEAST_BATCH_BY_HAND)
    return np.asarray(_allocated(rule, belief, criterion, weight, n, batch))


@compiled
def _allocated(
    rule: AllocationRule,
    belief: Belief,
    criterion: BoundCriterion,
    weight: Array,
    n: Array,
    batch: int,
) -> Array:
    situation = Situation(
        posterior=belief,
        n=n,
        weight=weight,
        # These rules read a δ that is not one number only through the criterion.
        delta=cast(FixedDelta, criterion.delta),
        confidence=jnp.nan,
        batch=jnp.asarray(batch),
        look=jnp.int64(1),
        key=as_key(key_words(0)),
        priority=0.0 * n,
        places=jnp.arange(criterion.top),
        criterion=criterion,
    )
    return rule.allocate(situation)


def expected_rise(means: Array, slopes: Array) -> Array:
    """Return E max(means + slopes Z) − max(means) for a standard normal Z.

    Each line contributes over the range of Z in which it is the highest.
    """
    slopes = slopes - slopes[means.argmax()]
    means = means - means.max()
    # Entry [i, j] compares line i with line j.
    steeper_by = slopes[:, None] - slopes
    higher_by = means[:, None] - means
    crossings = -higher_by / steeper_by
    low = jnp.where(steeper_by > 0, crossings, -jnp.inf).max(axis=1)
    high = jnp.where(steeper_by < 0, crossings, jnp.inf).min(axis=1)
    # Of parallel lines only the highest counts, and of equal lines only the first.
    is_below = (higher_by < 0) | jnp.tril(higher_by == 0, -1)
    is_hidden = ((steeper_by == 0) & is_below).any(axis=1)
    mass = jnp.where(low > 0, ndtr(-low) - ndtr(-high), ndtr(high) - ndtr(low))
    rises = means * mass + slopes * (norm.pdf(low) - norm.pdf(high))
    return jnp.where((low < high) & ~is_hidden, rises, 0.0).sum()


@dataclasses.dataclass(frozen=True)
class CorrelatedKnowledgeGradient(WithCovariance, ForTheBest):
    """Sample where the largest posterior mean is expected to rise most, given the correlations.

    The rule follows Frazier, Powell and Dayanik (2009). The gain at design x is
    E max(m + σ̃ Z) − max(m), where m are the posterior means, and σ̃ are their covariances with the
    new sample mean at x, divided by its sd. It looks one step ahead, among 96 designs, and does
    not use δ.
    """

    _candidate_count = 96

    def gains(self, candidates: Candidates) -> Array:
        predictive_sds = jnp.sqrt(candidates.predictive_variances[0, :, None])
        slopes_by_design = candidates.covariances[0] / predictive_sds
        return lax.map(lambda slopes: expected_rise(candidates.means[0], slopes), slopes_by_design)


@dataclasses.dataclass(frozen=True)
class CompleteExpectedImprovement(WithCovariance, ForTheBest):
    """Sample by turns the leader b, and the rival with the largest E(μ_i − μ_b)⁺.

    The rule follows Salemi, Song, Nelson and Staum (2019). Both means are uncertain, and they are
    correlated.
    """

    def gains(self, candidates: Candidates) -> Array:
        (means,) = candidates.means
        (covariance,) = candidates.covariances
        leader = candidates.leader
        is_leader = jnp.arange(means.size) == leader
        variances = covariance.diagonal() + covariance[leader, leader] - 2 * covariance[leader]
        sds = jnp.sqrt(jnp.maximum(variances, 1e-300))
        leads = means - means[leader]
        # The expected improvement is lead⁺ + sd Ψ(|lead|/sd).
        normal = StudentT.with_df(jnp.float64(jnp.inf))
        log_tail_terms = jnp.log(sds) + normal.log_loss(jnp.abs(leads) / sds)
        log_improvements = jnp.logaddexp(log_tail_terms, jnp.log(jnp.maximum(leads, 0)))
        log_improvements = jnp.where(is_leader, -jnp.inf, log_improvements)
        improvements = jnp.exp(log_improvements - log_improvements.max())
        return jnp.where(candidates.turn % 2 == 0, is_leader, improvements)
