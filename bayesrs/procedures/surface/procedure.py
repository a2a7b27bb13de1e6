"""The Bayesian procedure under `GaussianProcess`: fit, look at a working set, check, allocate."""

import abc
import dataclasses
from collections.abc import Sequence
from typing import ClassVar, cast

import numpy as np
from jax import Array

from bayesrs.criteria.bound import BoundCriterion
from bayesrs.criteria.comparisons import NOTHING
from bayesrs.criteria.constrained import ConstrainedCriterion
from bayesrs.criteria.delta import FixedDelta
from bayesrs.models.belief import Belief
from bayesrs.models.choosing import chance_of
from bayesrs.models.responses.belief import uncorrelated
from bayesrs.models.surface.belief import SurfaceBelief
from bayesrs.models.surface.model import SurfaceModel
from bayesrs.models.surface.sample import Sample
from bayesrs.models.surface.surface import Surface
from bayesrs.numerics.arrays import Floats, Integers
from bayesrs.procedures.allocation.correlated import WithCovariance, paired_counts
from bayesrs.procedures.allocation.rule import compiled_counts
from bayesrs.procedures.bayesian_base import BayesianProcedure
from bayesrs.procedures.protocol import Choice, HostProcedure
from bayesrs.procedures.situation import Situation
from bayesrs.procedures.stopping.rule import verdict_of
from bayesrs.procedures.stopping.thresholds import Budget
from bayesrs.procedures.surface.state import KernelFit, Purpose, SurfaceState
from bayesrs.procedures.surface.view import Reach, View

# A look is costly, so each adds this share to the replications, or at least so many.
_GROWTH = 0.1
_LEAST_BATCH = 16
# Where many designs fail, the first stage goes on until so many have results.
_ENOUGH_TO_START = 15
# Under `Budget`, the allocation aims at a smaller δ once the PGS has reached this.
_LIKELY = 0.8
_MOST_HALVINGS = 6
# The kernels are fitted anew once the replications, or the designs run, have grown by this factor.
_GROWTH_BETWEEN_FITS = 1.3


@dataclasses.dataclass(frozen=True, eq=False)
class SurfaceBayesian(BayesianProcedure[SurfaceState], HostProcedure[SurfaceState]):
    """`Bayesian` bound to a problem with a surface.

    Most looks take a rough PGS from a working set. Once that is enough for the stopping rule, and
    the safeguards want nothing more, the rule is asked again about designs that stand for all.
    `OnList` and `OnSpace` say where those designs come from.
    """

    prior: SurfaceModel

    _checks: ClassVar[tuple[Reach, ...]] = (Reach.COVER,)
    """The looks that must agree, in turn, with a rough one that would stop."""

    @property
    def _cells_per_design(self) -> int:
        return self.prior.layout.scenario_count

    @property
    def _has_our_rules(self) -> bool:
        """Whether both rules can do with a working set."""
        return self.stopping.suits_working_sets and self.allocation.needs_covariance

    # Where the designs come from.

    @abc.abstractmethod
    def _view_within(self, reach: Reach, state: SurfaceState, surfaces: list[Surface]) -> View:
        """Return the `view_of` the designs that a look of this reach considers."""

    @abc.abstractmethod
    def _rivals_in(self, view: View, chosen: Integers, state: SurfaceState) -> np.ndarray | None:
        """Return what the next look is to know of the designs that threaten this selection."""

    @abc.abstractmethod
    def _is_whole(self, view: View) -> bool:
        """Return whether the view has every design that a result needs."""

    # The steps.

    def start(self, k: int, key: Array) -> SurfaceState:
        return SurfaceState(self.prior.empty(k), seed=key)

    def absorb_batch(
        self, state: SurfaceState, owners: Integers, values: Floats, failed: Sequence[int]
    ) -> SurfaceState:
        sample = state.sample.added(owners, values)
        without_results = [index for index in {*sample.failed, *failed} if not sample.n[index]]
        sample = dataclasses.replace(sample, failed=tuple(sorted(without_results)))
        return state._replace(sample=sample, view=None, wanted=None, is_finished=False)

    def review(self, state: SurfaceState) -> tuple[SurfaceState, bool]:
        if self._first_stage_due(state.sample).any():
            return state, False
        state = state._replace(look=state.look + 1)
        state, is_finished = self._look(state, Reach.WORKING_SET)
        for reach in self._checks:
            if is_finished:
                state, is_finished = self._look(state, reach)
        return state._replace(is_finished=is_finished), is_finished

    def request(self, state: SurfaceState, room: Array) -> Integers:
        sample = state.sample
        if state.view is None:
            return self._first_stage_due(sample)
        view = state.view
        k = sample.k if view.setting is None else view.setting.k
        if state.wanted is not None:
            wanted = state.wanted
            if self.prior.problem.crn:
                wanted = paired_counts(sample.n, wanted)
            return np.pad(wanted, (0, k - sample.k))
        batch = self.batch or max(int(self._growth(view) * view.belief.n.sum()), _LEAST_BATCH)
        situation = view.of_cells._replace(batch=cast(Array, np.minimum(batch, room)))
        if isinstance(self.stopping, Budget):
            situation = situation._replace(delta=self._delta_in_doubt(view))
        allocated = self._allocated(situation)
        counts = np.zeros(k, allocated.dtype)
        counts[view.cells] = np.where(view.belief.fails, 0, allocated)
        if allocated.any() and not counts.any():
            # The rule has asked only for designs that fail.
            counts[view.cells[view.belief.n.argmax()]] = situation.batch
        return counts

    def cut_short(self, state: SurfaceState, is_cut: Array) -> SurfaceState:
        if state.is_finished and state.view and self._is_whole(state.view):
            return state
        self.prior.require_enough(state.sample)
        state, view = self._viewed(state, Reach.WHOLE)
        if state.is_finished:
            return state._replace(view=view)
        situation = view.of_designs._replace(careful=is_cut)
        choice = self.stopping.choose(situation)
        is_empty = np.all(choice.alternative == NOTHING)
        if is_empty and self.prior.safeguards(state.sample).wanted(view.selection(choice)).any():
            # The search was too short to say that nothing is feasible, however sure the surface is.
            choice = self.stopping.choose(situation._replace(confidence=np.inf))
        return state._replace(view=view, choice=view.in_whole_list(choice))

    def choose(self, state: SurfaceState) -> Choice:
        return state.choice

    def has_looked(self, state: SurfaceState) -> bool:
        return state.view is not None

    def last_belief(self, state: SurfaceState) -> Belief | None:
        return None if state.view is None else state.view.belief

    # The parts of a look.

    def _growth(self, view: View) -> float:
        """Return the share by which the next batch adds to the replications."""
        return _GROWTH

    def _first_stage_due(self, sample: Sample) -> Integers:
        """Return what is left of the first stage. If over half of it fails, others stand in."""
        due = np.maximum(self.n0 - sample.n, 0)
        if not sample.failed:
            return due
        due[list(sample.failed)] = 0
        planned = int(np.count_nonzero(np.broadcast_to(self.n0, sample.k)))
        under_way = int(np.count_nonzero(due + sample.n))
        lacking = max(min(planned // 2, _ENOUGH_TO_START) - under_way, 0)
        spread_out = self.prior.spread_out
        is_untried = (due + sample.n == 0)[spread_out] & ~np.isin(spread_out, sample.failed)
        due[spread_out[is_untried][:lacking]] = np.max(self.n0)
        if not (due.any() or sample.run.size):
            or_unstable = "" if self.prior.problem.steady_state is None else ", or were unstable"
            tried = f"all {len(sample.failed):,} designs that were tried"
            raise ValueError(f"{tried} always failed{or_unstable}")
        return due

    def _look(self, state: SurfaceState, reach: Reach) -> tuple[SurfaceState, bool]:
        """Return the state after a look, and whether the stopping rule and the safeguards agree."""
        state, view = self._viewed(state, reach)
        self._require_working_designs(view)
        choice = self.stopping.choose(view.of_designs)
        rivals = self._rivals_in(view, np.ravel(choice.alternative), state)
        state = state._replace(view=view, choice=view.in_whole_list(choice), rivals=rivals)
        if not self.stopping.suits_working_sets:
            # A user's rule may count on JAX's arrays, and has the last word.
            return state, bool(verdict_of(self.stopping, view.of_designs.in_jax()))
        if not self.stopping.is_met_by(choice, view.of_designs):
            return state, False
        wanted = self.prior.safeguards(state.sample).wanted(view.selection(choice))
        return (state._replace(wanted=wanted), False) if wanted.any() else (state, True)

    def _require_working_designs(self, view: View) -> None:
        """Refuse to go on if so many designs fail that no selection could be made."""
        working = np.count_nonzero(~view.belief.fails) // self._cells_per_design
        may_have_empty_places = self.criterion.constraints or self.criterion.objective_count > 1
        needed = 1 if may_have_empty_places else self.criterion.top
        if working < needed:
            where = "" if self.across is None else " in some scenario"
            raise ValueError(
                f"all but {working} of the designs seem always to fail{where}, which leaves too "
                f"few to select {needed}; mend the simulator, or leave out what it cannot run"
            )

    def _viewed(self, state: SurfaceState, reach: Reach) -> tuple[SurfaceState, View]:
        """Return a view, and the state with its fit. Only a rough view may have older kernels."""
        sample = state.sample
        total = sample.n.sum()
        deltas = self._deltas(sample)
        fit = state.fit
        growth = _GROWTH_BETWEEN_FITS if reach is Reach.WORKING_SET else 1.0
        if fit and total <= growth * fit.total and sample.run.size <= growth * fit.designs_run:
            surfaces = self.prior.surfaces(sample, deltas, fit.kernels)
        else:
            surfaces = self.prior.surfaces(sample, deltas)
            fit = KernelFit(self.prior.kernels_of(surfaces), total, sample.run.size)
        return state._replace(fit=fit), self._view_within(reach, state, surfaces)

    def _deltas(self, sample: Sample) -> Floats:
        """Return the δ of each column. A relative δ goes by the best sample mean."""
        columns = range(self.prior.layout.responses.size)
        means = np.column_stack([sample.summaries(column).means for column in columns])
        estimates = uncorrelated(means, np.zeros_like(means), np.ones(len(means)))
        leader = np.array([self.criterion.merit(estimates).argmax()])
        return np.asarray(self.criterion.indifference(estimates, leader))

    def _required(self, state: SurfaceState) -> Integers:
        """Return the designs that every view has: those that were run, and any control."""
        run = state.sample.run // self._cells_per_design
        control = self.criterion.control
        return run if control is None else np.append(run, control)

    def view_of(
        self,
        designs: Integers,
        state: SurfaceState,
        surfaces: list[Surface],
        reach: Reach,
        stands_for: Floats | None = None,
    ) -> View:
        """Return the view of these designs, which are in order."""
        count = self._cells_per_design
        cells = (count * designs[:, None] + np.arange(count)).ravel()
        belief = self.prior.belief(state.sample, surfaces, cells)
        criterion: BoundCriterion = self.criterion
        if isinstance(criterion, ConstrainedCriterion):
            criterion = criterion.restricted_to(designs)
        belief = dataclasses.replace(belief, is_rough=reach is Reach.WORKING_SET)
        if stands_for is not None:
            belief = dataclasses.replace(belief, stands_for=stands_for.repeat(count))
        situation = Situation.in_numpy(
            posterior=belief,
            n=belief.n,
            # The effective sample sizes take a pass over the list, and our rules do without them.
            weight=belief.n if self._has_our_rules else belief.effective_sample_sizes(),
            delta=self.delta,
            confidence=self.confidence,
            batch=np.int64(_LEAST_BATCH),
            look=np.int64(state.look),
            key=state.random_numbers(Purpose.RULES).integers(2**32, size=2, dtype=np.uint32),
            priority=np.random.default_rng(state.seed).random(state.sample.k)[cells],
            cost=1.0 if self.costs is None else np.asarray(self.costs)[cells],
            places=np.arange(criterion.top),
            criterion=criterion,
        )
        return View(designs, cells, *self._for_the_rules(situation))

    def _delta_in_doubt(self, view: View) -> FixedDelta:
        """Return δ, halved for as long as the selection is likely to be within it.

        A run that must spend its budget then goes on to tell the good designs apart.
        """
        situation = view.of_designs
        criterion = situation.current_criterion
        if not isinstance(criterion.delta, float):
            return situation.delta
        chosen = criterion.selection(situation.posterior, situation.priority)
        for _ in range(_MOST_HALVINGS):
            if chance_of(situation.posterior, criterion.good_event(chosen)) < _LIKELY:
                break
            criterion = criterion.with_delta(criterion.fixed_delta / 2)
        return criterion.fixed_delta

    def _allocated(self, situation: Situation) -> np.ndarray:
        rule = self.allocation.at_once() if self.batch is None else self.allocation
        if isinstance(rule, WithCovariance):
            return rule.allocate(situation)
        # Any other rule is written in JAX, and is shown each design's marginal law alone.
        belief = cast(SurfaceBelief, situation.posterior).normal
        scales = np.maximum(belief.scales, 1e-9 * belief.units)
        marginals = uncorrelated(belief.centres, scales, belief.df)
        return np.asarray(compiled_counts(rule, situation._replace(posterior=marginals)))
