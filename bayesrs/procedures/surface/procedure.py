"""The Bayesian procedure under `GaussianProcess`: fit, look at a working set, check, allocate."""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple, cast

import numpy as np
from jax import Array

from bayesrs.criteria.bound import BoundCriterion
from bayesrs.criteria.comparisons import NOTHING
from bayesrs.criteria.constrained import ConstrainedCriterion
from bayesrs.criteria.delta import FixedDelta
from bayesrs.models.belief import Belief
from bayesrs.models.capabilities import CanFocus
from bayesrs.models.focus import Risks
from bayesrs.models.responses.belief import uncorrelated
from bayesrs.models.surface.belief import SurfaceBelief
from bayesrs.models.surface.model import SurfaceModel
from bayesrs.models.surface.safeguards import Selection
from bayesrs.models.surface.sample import Sample
from bayesrs.models.surface.surface import Kernels, Surface
from bayesrs.numerics.arrays import AnyArray, Floats, Integers
from bayesrs.procedures.allocation.correlated import WithCovariance, paired_counts
from bayesrs.procedures.allocation.rule import compiled_counts
from bayesrs.procedures.bayesian_base import BayesianProcedure
from bayesrs.procedures.protocol import Choice, HostProcedure, choice_of
from bayesrs.procedures.situation import Situation
from bayesrs.procedures.stopping.rule import verdict_of
from bayesrs.procedures.surface.working_set import WorkingSets

# A look is costly, so each adds this share to the replications, or at least so many.
_GROWTH = 0.1
_LEAST_BATCH = 16
# The kernels are fitted anew once the replications, or the designs run, have grown by this factor.
_GROWTH_BETWEEN_FITS = 1.3


class _Fit(NamedTuple):
    """The kernels of each response, and how many replications and designs they were fitted to."""

    kernels: list[Kernels]
    total: int
    designs_run: int


class _View(NamedTuple):
    """What a look considers. The situations' entries are those of these designs, in order.

    Attributes:
        designs: The designs' indices.
        cells: The alternatives' indices. Under scenarios those are each design in each scenario.
        of_cells: The situation that an allocation rule is shown.
        of_designs: The situation that a stopping rule is shown.
    """

    designs: Integers
    cells: Integers
    of_cells: Situation
    of_designs: Situation

    @property
    def belief(self) -> SurfaceBelief:
        return cast(SurfaceBelief, self.of_cells.posterior)

    def in_whole_list(self, choice: Choice) -> Choice:
        """Return a choice among these designs in terms of the alternatives' own indices."""
        places = np.ravel(choice.alternative)
        chosen = np.where(places == NOTHING, NOTHING, self.designs[places])
        return choice_of(chosen, float(np.asarray(choice.value)))


class SurfaceState(NamedTuple):
    """What a run keeps between its steps.

    Attributes:
        seed: The words that its random numbers follow from.
        look: How many looks have been taken.
        rivals: The designs that were the likeliest to make the selection bad, at the last look.
        view: What the last look considered.
        choice: What it would select. Unless the run is finished, the value is a rough one.
        wanted: The replications that the safeguards want before the run may stop.
        is_final: Whether `view` is of the whole list, and `choice` as exact as it can be.
    """

    sample: Sample
    seed: AnyArray
    look: int = 0
    fit: _Fit | None = None
    rivals: Integers = np.zeros(0, np.int64)
    view: _View | None = None
    choice: Choice = Choice(NOTHING)
    wanted: Integers | None = None
    is_final: bool = False


@dataclasses.dataclass(frozen=True, eq=False)
class SurfaceBayesian(BayesianProcedure[SurfaceState], HostProcedure[SurfaceState]):
    """`Bayesian` bound to a problem with a surface.

    Most looks take a rough PGS from a working set. Once that is enough for the stopping rule, and
    the safeguards want nothing more, the rule is asked again about the whole list.
    """

    prior: SurfaceModel
    working_sets: WorkingSets

    @property
    def _cells_per_design(self) -> int:
        return self.prior.layout.scenario_count

    @property
    def _everyone(self) -> Integers:
        return np.arange(self.prior.problem.k // self._cells_per_design)

    # The steps.

    def start(self, k: int, key: Array) -> SurfaceState:
        return SurfaceState(self.prior.empty(k), seed=key)

    def absorb_batch(
        self, state: SurfaceState, owners: Integers, values: Floats, failed: Sequence[int]
    ) -> SurfaceState:
        sample = state.sample.added(owners, values)
        still_failed = [index for index in sample.failed if not sample.n[index]]
        sample = dataclasses.replace(sample, failed=(*still_failed, *failed))
        return state._replace(sample=sample, view=None, wanted=None, is_final=False)

    def review(self, state: SurfaceState) -> tuple[SurfaceState, bool]:
        if self._first_stage_due(state.sample).any():
            return state, False
        state = state._replace(look=state.look + 1)
        rng = np.random.default_rng([*state.seed, state.look])
        state, surfaces = self._fitted(state, growth=_GROWTH_BETWEEN_FITS)
        view = self._view(state, surfaces, self._working_set(state, rng), is_rough=True)
        choice = self.stopping.choose(view.of_designs)
        state = self._after_looking(state, view, choice, rng)
        if not verdict_of(self.stopping, view.of_designs):
            return state, False
        if wanted := self._wanted_by_safeguards(state, view, choice):
            return wanted, False

        state, surfaces = self._fitted(state, growth=1.0)
        view = self._view(state, surfaces, self._everyone, is_rough=False)
        if not verdict_of(self.stopping, view.of_designs):
            chosen = self.criterion.selection(view.of_designs.posterior, view.of_designs.priority)
            # The rough value has turned out too high, and must not pass for the confidence.
            value = (
                choice.value
                if self.quantity != "pgs"
                else min(choice.value, self.confidence - 1e-3)
            )
            return self._after_looking(state, view, choice_of(chosen, value), rng), False
        choice = self.stopping.choose(view.of_designs)
        state = self._after_looking(state, view, choice, rng)
        if wanted := self._wanted_by_safeguards(state, view, choice):
            return wanted, False
        return state._replace(is_final=True), True

    def request(self, state: SurfaceState, room: Array) -> Integers:
        sample = state.sample
        if state.view is None:
            return self._first_stage_due(sample)
        if state.wanted is not None:
            return paired_counts(sample.n, state.wanted) if self.prior.problem.crn else state.wanted
        view = state.view
        batch = self.batch or max(int(_GROWTH * sample.n.sum()), _LEAST_BATCH)
        situation = view.of_cells._replace(batch=np.minimum(batch, room))
        allocated = self._allocated(situation)
        counts = np.zeros(sample.k, allocated.dtype)
        counts[view.cells] = np.where(view.belief.fails, 0, allocated)
        if allocated.any() and not counts.any():
            # The rule has asked only for designs that fail.
            counts[sample.n.argmax()] = situation.batch
        return counts

    def cut_short(self, state: SurfaceState, is_cut: Array) -> SurfaceState:
        if state.is_final:
            return state
        state, surfaces = self._fitted(state, growth=1.0)
        view = self._view(state, surfaces, self._everyone, is_rough=False)
        choice = self.stopping.choose(view.of_designs._replace(careful=is_cut))
        return state._replace(view=view, choice=view.in_whole_list(choice), is_final=True)

    def choose(self, state: SurfaceState) -> Choice:
        return state.choice

    def has_looked(self, state: SurfaceState) -> bool:
        return state.view is not None

    def last_belief(self, state: SurfaceState) -> Belief | None:
        return state.view.belief if state.view is not None and state.is_final else None

    # The parts of a look.

    def _first_stage_due(self, sample: Sample) -> Integers:
        """Return what is left of the first stage. Another design replaces one that fails."""
        due = np.maximum(self.n0 - sample.n, 0)
        if sample.failed:
            due[list(sample.failed)] = 0
            lacking = min(np.count_nonzero(self.n0), sample.k) // 2 - np.count_nonzero(
                due + sample.n
            )
            spread_out = self.prior.spread_out
            is_new = (sample.n[spread_out] == 0) & ~np.isin(spread_out, sample.failed)
            due[spread_out[is_new][: max(lacking, 0)]] = np.max(self.n0)
            if not (due.any() or sample.run.size):
                raise ValueError(f"each of the {len(sample.failed):,} designs tried always failed")
        return due

    def _fitted(self, state: SurfaceState, growth: float) -> tuple[SurfaceState, list[Surface]]:
        """Return the surfaces, with new kernels if the data have grown by more than this factor."""
        sample = state.sample
        total = sample.n.sum()
        fit = state.fit
        deltas = self._deltas(state)
        if fit and total <= growth * fit.total and sample.run.size <= growth * fit.designs_run:
            return state, self.prior.surfaces(sample, deltas, fit.kernels)
        surfaces = self.prior.surfaces(sample, deltas)
        fit = _Fit([surface.kernels for surface in surfaces], total, sample.run.size)
        return state._replace(fit=fit), surfaces

    def _deltas(self, state: SurfaceState) -> Floats:
        """Return the δ of each column. A relative δ goes by the best sample mean."""
        columns = range(self.prior.layout.responses.size)
        means = np.column_stack([state.sample.summaries(column).means for column in columns])
        estimates = uncorrelated(means, np.zeros_like(means), np.ones(len(means)))
        leader = self.criterion.merit(estimates).argmax()[None]
        return np.asarray(self.criterion.indifference(estimates, leader))

    def _working_set(self, state: SurfaceState, rng: np.random.Generator) -> Integers:
        """Return the designs to consider. A user's rule or criterion is shown all of them."""
        criterion = self.criterion
        has_our_rules = self.stopping.suits_working_sets and self.allocation.needs_covariance
        if not (has_our_rules and isinstance(criterion, ConstrainedCriterion)):
            return self._everyone
        required = state.sample.run // self._cells_per_design
        if criterion.control is not None:
            required = np.append(required, criterion.control)
        return self.working_sets.around(state.rivals, required, rng)

    def _view(
        self, state: SurfaceState, surfaces: list[Surface], designs: Integers, is_rough: bool
    ) -> _View:
        count = self._cells_per_design
        cells = (count * designs[:, None] + np.arange(count)).ravel()
        belief = self.prior.belief(state.sample, surfaces, cells)
        criterion: BoundCriterion = self.criterion
        if isinstance(criterion, ConstrainedCriterion):
            criterion = criterion.restricted_to(designs)
        has_our_rules = self.stopping.suits_working_sets and self.allocation.needs_covariance
        situation = Situation(
            posterior=dataclasses.replace(belief, is_rough=is_rough),
            n=belief.n,
            # The effective sample sizes take a pass over the list, and our rules do without them.
            weight=belief.n if has_our_rules else belief.effective_sample_sizes(),
            delta=cast(FixedDelta, self.delta),
            confidence=self.confidence,
            batch=np.int64(_LEAST_BATCH),
            look=np.int64(state.look),
            key=np.random.SeedSequence([*state.seed, state.look]).generate_state(2),
            priority=np.random.default_rng(state.seed).random(state.sample.k)[cells],
            cost=1.0 if self.costs is None else np.asarray(self.costs)[cells],
            places=np.arange(criterion.top),
            criterion=criterion,
        )
        return _View(designs, cells, *self._for_the_rules(situation))

    def _after_looking(
        self, state: SurfaceState, view: _View, choice: Choice, rng: np.random.Generator
    ) -> SurfaceState:
        state = state._replace(view=view, choice=view.in_whole_list(choice))
        if not self.working_sets.are_needed:
            return state
        situation = view.of_designs
        belief = cast(CanFocus, situation.posterior)
        risks = Risks.of(belief, situation.current_criterion, np.ravel(choice.alternative))
        logs = risks.by_design(view.designs.size)
        return state._replace(rivals=self.working_sets.rivals_among(view.designs, logs, rng))

    def _wanted_by_safeguards(
        self, state: SurfaceState, view: _View, choice: Choice
    ) -> SurfaceState | None:
        """Return the state that asks for what they want, if anything. A user's rule has none."""
        if not self.stopping.suits_working_sets:
            return None
        criterion = view.of_designs.current_criterion
        selection = Selection(view.belief, view.cells, criterion, np.ravel(choice.alternative))
        wanted = self.prior.safeguards(state.sample).wanted(selection)
        return state._replace(wanted=wanted) if wanted.any() else None

    def _allocated(self, situation: Situation) -> np.ndarray:
        rule = self.allocation.at_once() if self.batch is None else self.allocation
        if isinstance(rule, WithCovariance):
            return rule.allocate(situation)
        # Any other rule is written in JAX, and is shown each design's marginal law alone.
        belief = cast(SurfaceBelief, situation.posterior).normal
        scales = np.maximum(belief.scales, 1e-9 * belief.units)
        marginals = uncorrelated(belief.centres, scales, belief.df)
        return np.asarray(compiled_counts(rule, situation._replace(posterior=marginals)))
