"""Searches over a Pareto front, in NumPy or JAX. Larger is better in every objective.

Every loop is over the members or the front, so nothing takes k² steps. Draws have a row for each
alternative, a column for each draw, and a last axis that begins with the objectives.
"""

import functools
import operator
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from jax import lax

from bayesrs.criteria.comparisons import NOTHING
from bayesrs.criteria.delta import is_good, margin
from bayesrs.numerics import ties
from bayesrs.numerics.arrays import AnyArray, namespace
from bayesrs.numerics.control import fori_loop, while_loop, with_entry

# A claim that holds by this many standard errors of both sides needs no further margin.
_PLAINLY = 5.0
_FAR = 1e150
_FEW_VALUES = 256


class Estimates(NamedTuple):
    """Posterior centres and scales, with a row for each alternative and a column for each aim."""

    centres: AnyArray
    scales: AnyArray


class _Verdicts(NamedTuple):
    """The verdicts on the members that have been examined so far, in each draw.

    `members_stand` says whether all are selectable, and better than any control that they must
    beat. The other two have a row for each alternative. To beat a member is to be δ ahead of it in
    every objective, and to be covered is to have a member that is within δ in every objective.
    """

    members_stand: AnyArray
    beats_no_member: AnyArray
    is_covered: AnyArray


def is_good_set(
    chosen: AnyArray,
    draws: AnyArray,
    deltas: AnyArray,
    is_rival: AnyArray,
    is_selectable: AnyArray,
    control: int | None,
) -> AnyArray:
    """Return whether the chosen are a good Pareto set in each draw."""
    xp = namespace(draws)
    objectives = _materialised([draws[..., column] for column in range(deltas.size)])

    # Nothing is reduced over the alternatives within the loop, as XLA is slow at that.
    def add_member(place: AnyArray, verdicts: _Verdicts) -> _Verdicts:
        member = chosen[place]
        reaches = _materialised(_reaches([values[member] for values in objectives], deltas))
        is_near = list(map(xp.greater_equal, reaches, objectives))
        stands = verdicts.members_stand & is_selectable[member]
        if control is not None:
            is_better = _in_any(values[member] > values[control] for values in objectives)
            stands &= is_better | (member == control) | ~is_rival[control]
        return _Verdicts(
            members_stand=stands,
            beats_no_member=verdicts.beats_no_member & _in_any(is_near),
            is_covered=verdicts.is_covered | _in_all(is_near),
        )

    start = _Verdicts(
        members_stand=xp.ones(draws.shape[1], bool),
        beats_no_member=xp.ones_like(is_rival),
        is_covered=xp.zeros_like(is_rival),
    )
    verdicts = fori_loop((chosen != NOTHING).sum(), add_member, start)
    is_harmless = (verdicts.beats_no_member & verdicts.is_covered) | ~is_rival
    return verdicts.members_stand & is_harmless.all(axis=0)


def clearly_beaten(draws: AnyArray, deltas: AnyArray, is_rival: AnyArray) -> AnyArray:
    """Return whether some rival is δ ahead of each alternative in every objective, in each draw.

    Whatever a rival beats, one on the front beats too. The last of the rivals in lexicographic
    order is on the front, so each step takes that one, and drops those that it dominates.
    """
    xp = namespace(draws)
    objectives = _materialised([draws[..., column].T for column in range(deltas.size)])
    reaches = _reaches(objectives, deltas)

    def take_next(carry: tuple[AnyArray, AnyArray]) -> tuple[AnyArray, AnyArray]:
        is_left, is_beaten = carry
        is_next = is_left
        peaks = []
        for values in objectives:
            peaks.append(xp.where(is_next, values, -xp.inf).max(axis=1, keepdims=True))
            is_next = is_next & (values == peaks[-1])
        is_left = is_left & _in_any(map(xp.greater, objectives, peaks))
        return is_left, is_beaten | _in_all(map(xp.greater, peaks, reaches))

    start = is_rival.T, xp.zeros_like(is_rival.T)
    _, is_beaten = while_loop(lambda carry: carry[0].any(), take_next, start)
    return is_beaten.T


@np.errstate(all="ignore")
def covering_set(
    estimates: Estimates,
    deltas: AnyArray,
    to_cover: AnyArray,
    selectable: AnyArray,
    control: int | None,
    priority: AnyArray | float,
) -> AnyArray:
    """Return few of the `selectable` that leave all those `to_cover` within δ.

    Where the estimates are uncertain, half of δ is kept to spare. The best that is left in the
    first objective gets the cover that is best in the others, which for two objectives gives the
    fewest. Members that later ones make needless then go.
    """
    xp = namespace(*estimates)
    centres, scales = estimates
    k = len(centres)
    everyone = xp.arange(k)
    units = xp.where(deltas > 0, deltas, xp.ptp(centres, axis=0) + 1e-300)
    scores = (centres - centres.max(axis=0)) / units
    other_scores = scores[:, 1:].sum(axis=1) + 1e-6 * scores[:, 0]

    def is_near(member: AnyArray | int, rival: AnyArray | int) -> AnyArray:
        spare = xp.minimum(deltas / 2, _PLAINLY * (scales[member] + scales[rival]))
        return xp.asarray(is_good(centres[member], centres[rival], deltas - spare))

    is_member = xp.zeros(k, bool)
    if control is not None:
        near_control = is_near(control, everyone)
        is_kept = selectable[control] & (near_control.any(axis=1) | ~to_cover).all()
        is_member = with_entry(is_member, control, is_kept)
        to_cover = to_cover & ~(is_kept & near_control.all(axis=1))
        selectable = selectable & to_cover

    def add_member(
        carry: tuple[AnyArray, AnyArray, AnyArray],
    ) -> tuple[AnyArray, AnyArray, AnyArray]:
        is_member, is_left, cover_counts = carry
        first = ties.argmax(xp.where(is_left, centres[:, 0], -xp.inf), priority)
        could_cover = selectable & is_near(everyone, first).all(axis=1)
        member = ties.argmax(xp.where(could_cover, other_scores, -xp.inf), priority)
        # A design that was never run may have no cover. Its claims fail until it has been run.
        covered = could_cover.any() & to_cover & is_near(member, everyone).all(axis=1)
        is_left = is_left & ~covered & (everyone != first)
        is_member = is_member | ((everyone == member) & could_cover.any())
        return is_member, is_left, cover_counts + covered

    start = is_member, to_cover, xp.zeros(k, int)
    is_member, _, cover_counts = while_loop(lambda carry: carry[1].any(), add_member, start)
    members = xp.argsort(~is_member, stable=True)

    def drop_if_needless(
        place: AnyArray, carry: tuple[AnyArray, AnyArray]
    ) -> tuple[AnyArray, AnyArray]:
        is_member, cover_counts = carry
        member = members[place]
        covered = to_cover & is_near(member, everyone).all(axis=1)
        is_needless = ((cover_counts > 1) | ~covered).all()
        if control is not None:
            is_needless &= member != control
        return with_entry(is_member, member, ~is_needless), cover_counts - (is_needless & covered)

    is_member, _ = fori_loop(is_member.sum(), drop_if_needless, (is_member, cover_counts))
    order = xp.argsort(xp.where(is_member, -centres[:, 0], xp.inf))
    return xp.where(is_member[order], order, NOTHING)


@np.errstate(all="ignore")
def nearest_members(
    chosen: AnyArray, lower: AnyArray, upper: AnyArray, deltas: AnyArray
) -> tuple[AnyArray, AnyArray]:
    """Return two members for each rival, judged by the limits `lower` and `upper`.

    The first is the member that the rival comes nearest to beating by δ in every objective. The
    second is the member that is surest to be within δ of the rival in every objective.
    """
    xp = namespace(lower)
    lower = xp.maximum(lower, -_FAR)
    upper = xp.minimum(upper, _FAR)
    widths = xp.abs(upper - lower)
    k = len(lower)

    def try_member(place: AnyArray, carry: tuple[AnyArray, AnyArray]) -> tuple[AnyArray, AnyArray]:
        nearest, best_scores = carry
        member = chosen[place]
        leads = (lower[member] + deltas - upper) / (widths[member] + widths + 1e-300)
        sizes = xp.abs(xp.clip(leads, -1e30, 1e30))
        sureness = xp.where(is_good(lower[member], upper, deltas), sizes + 1, -sizes)
        sureness = xp.where(xp.arange(k)[:, None] == member, 1e300, sureness)
        scores = xp.stack([-sureness.max(axis=1), sureness.min(axis=1)])
        return xp.where(scores > best_scores, member, nearest), xp.maximum(scores, best_scores)

    start = xp.zeros((2, k), int), xp.full((2, k), -xp.inf)
    (threatened, covering), _ = fori_loop((chosen != NOTHING).sum(), try_member, start)
    return threatened, covering


def _reaches(objectives: list[AnyArray], deltas: AnyArray) -> list[AnyArray]:
    """Return how high a rival may lie in each objective without being δ ahead."""
    pairs = zip(objectives, deltas, strict=True)
    return [values + margin(delta, values) for values, delta in pairs]


def _in_any(masks: Iterable[AnyArray]) -> AnyArray:
    return functools.reduce(operator.or_, masks)


def _in_all(masks: Iterable[AnyArray]) -> AnyArray:
    return functools.reduce(operator.and_, masks)


def _materialised(arrays: list[AnyArray]) -> list[AnyArray]:
    """Have XLA make each array once, and not anew, with strides, at every step of a loop.

    Small arrays are left alone: XLA compiles a loop over a few bytes as one kernel, which cannot
    contain a barrier.
    """
    if isinstance(arrays[0], np.ndarray):
        return list(map(np.ascontiguousarray, arrays))
    return arrays if arrays[0].size < _FEW_VALUES else lax.optimization_barrier(arrays)
