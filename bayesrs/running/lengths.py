"""The warm-up and the run length of each design of a steady-state run, and what they cost."""

import dataclasses
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import cast

import numpy as np

from bayesrs import _checks
from bayesrs.criteria.best import Best
from bayesrs.models.binding import is_over_factors
from bayesrs.numerics.arrays import Floats
from bayesrs.procedures.bayesian import Bayesian
from bayesrs.procedures.protocol import ProcedureSettings, bound_to, criterion_of, prior_of
from bayesrs.procedures.setting import Setting
from bayesrs.procedures.stopping.thresholds import Budget
from bayesrs.running.steady_question import aims_by_response, require_suited
from bayesrs.steady.aims import Aim
from bayesrs.steady.pilot import RUNNING, SETTLED, Pilot, least_length
from bayesrs.steady.series import UNNAMED, Cut, given_cut
from bayesrs.steady.settings import SteadyState
from bayesrs.steady.stages import Peers

# The pilot aims at a quarter of this, and its estimate of a bias is on the high side.
_DOUBTFUL_BIAS = 0.2
_NOT_BEGUN = Pilot()


class Lengths:
    """Lengths hold each design's pilot, and turn replications into simulated length.

    Most procedures run every design, so all pilots come first, and the procedure is then told each
    design's length as its cost. `GaussianProcess` runs only some designs, so each has its pilot
    when it is first asked for, and the procedure counts replications.

    Attributes:
        pilots: The pilot of each alternative that has begun one, by position in the user's list.
        pilots_on_demand: Whether a design has its pilot when it is first asked for.
        is_priced: Whether the procedure's costs and budget count length.
        top: The fewest designs that are selected.
        budget: The most length to simulate, times any `costs`; or None.
    """

    def __init__(
        self,
        setting: Setting,
        procedure: ProcedureSettings,
        budget: float | None,
        pilots: Mapping[int, Pilot],
    ) -> None:
        self.settings = cast(SteadyState, setting.steady_state)
        self.pilots = dict(pilots)
        runs_only_some = is_over_factors(prior_of(procedure))
        self.pilots_on_demand = runs_only_some and self.settings.needs_pilot
        self.is_priced = procedure.takes_costs and not runs_only_some
        self._procedure = procedure
        self._given_cut = given_cut(self.settings)
        require_suited(setting, procedure, self.is_priced)
        criterion = criterion_of(procedure, setting)
        self._aims = aims_by_response(setting, criterion.delta)
        self._simulated = setting.simulated
        self.top = criterion.top if criterion.objective_count == 1 else 1
        # On a front, across scenarios or by a user's criterion, a bad objective may still win.
        self._is_ranked = isinstance(criterion, Best) and setting.scenarios is None

        budgets = [] if budget is None else [_checks.positive("budget", budget)]
        if isinstance(procedure, Bayesian) and isinstance(procedure.stopping, Budget):
            budgets.append(procedure.stopping.n)
        self.budget = min(budgets, default=None)

    def aims(self, response: str) -> Sequence[Aim]:
        """Return what the decision asks of one of the simulator's responses."""
        if UNNAMED in self._aims:
            # No response is named, so the simulator has only one.
            return self._aims[UNNAMED]
        return self._aims.get(self.name_in_run(response), ())

    def name_in_run(self, response: str) -> str:
        """Return a response's name. A plain array is the one response that no formula gives."""
        return self._simulated[0] if response == UNNAMED else response

    def first_aimed_at(self, responses: Sequence[str]) -> str:
        """Return the one of the simulator's responses that comes first in the question."""
        return next((name for name in self._simulated if name in responses), responses[0])

    # What the pilots have found.

    def peers(self, settled: Sequence[Pilot]) -> Peers:
        return Peers.of(settled, self.aims, self.top if self._is_ranked else None)

    @property
    def cuts(self) -> dict[int, Cut]:
        """The cut of each alternative whose pilot has chosen one, by position."""
        return {position: pilot.cut for position, pilot in self.pilots.items() if pilot.cut}

    @property
    def chosen_cuts(self) -> list[Cut]:
        """The cuts that replications have, whether the pilot or the user chose them."""
        return list(self.cuts.values()) if self._given_cut is None else [self._given_cut]

    def cut_of(self, position: int) -> Cut | None:
        return self._given_cut or self.pilots.get(position, _NOT_BEGUN).cut

    def is_set_aside(self, position: int) -> bool:
        return self.pilots.get(position, _NOT_BEGUN).is_set_aside

    def awaits_pilot(self, position: int) -> bool:
        return self.cut_of(position) is None and not self.is_set_aside(position)

    @property
    def is_piloting(self) -> bool:
        """Whether some design's pilot has begun and not ended."""
        return any(pilot.status == RUNNING for pilot in self.pilots.values())

    def doubtful(self) -> list[int]:
        """Return the positions of the alternatives whose warm-up seems too short for δ."""
        return [
            position
            for position, pilot in sorted(self.pilots.items())
            if pilot.status == SETTLED
            and pilot.cut
            and pilot.bias_in_margins(pilot.cut, self.aims) > _DOUBTFUL_BIAS
        ]

    def require_suited_to_delta(self) -> None:
        """Refuse stored replications whose warm-up was chosen for a much larger δ."""
        if self.settings.leaves_both and self.doubtful():
            raise ValueError(
                "the stored replications have a warm-up that was chosen for a larger delta, and is "
                "too short for this one; begin a new run without them"
            )

    # Costs. Those that a setting has are the user's, for a unit of length, until it is `priced`.

    def _run_lengths(self, positions: Iterable[int]) -> Floats:
        """A design that has had no pilot yet is taken at the least that it can cost."""
        least = Cut(0, least_length(self.settings))
        return np.array([(self.cut_of(position) or least).length for position in positions], float)

    def priced(self, setting: Setting) -> Setting:
        """Return the setting that the procedure is bound to."""
        if not self.is_priced:
            return setting
        lengths = self._run_lengths(setting.positions.tolist())
        costs = lengths if setting.costs is None else lengths * setting.costs
        return dataclasses.replace(setting, costs=costs)

    def cost_of(self, setting: Setting, indices: Sequence[int]) -> Floats:
        """Return the cost of a replication of each of these alternatives of the priced setting."""
        costs = np.ones(len(indices)) if setting.costs is None else setting.costs[indices]
        if self.is_priced:
            return costs
        return costs * self._run_lengths(map(setting.position_of, indices))

    def cost_of_length(self, setting: Setting, lengths: Mapping[int, float]) -> float:
        """Return the cost of simulating the alternative at each position for so long."""
        costs = setting.costs if setting.listing else setting.question.costs
        if costs is None:
            return sum(lengths.values())
        per_design = np.asarray(costs)
        cells = setting.cells_per_design
        return sum(length * per_design[position // cells] for position, length in lengths.items())

    def pilot_cost(self, setting: Setting) -> float:
        spent = {position: pilot.spent for position, pilot in self.pilots.items()}
        return self.cost_of_length(setting, spent)

    def procedure_budget(self, setting: Setting, has_data: bool) -> float | None:
        """Return the budget in the units that the procedure counts, given the priced setting.

        It may allow too much, since `spending.affordable` has the last word.
        """
        if self.budget is None:
            return None
        first_stage = bound_to(self._procedure, setting).first_stage(setting.k)
        first_cost = first_stage * setting.round_cost / setting.k
        # A procedure that counts replications is allowed as many as the shortest runs would.
        unit = 1 if self.is_priced else least_length(self.settings)
        if self.budget < unit * first_cost and not (self.pilots or has_data):
            raise ValueError(
                f"with steady_state the budget is a simulated length, and {self.budget:,.0f} does "
                f"not cover the first stage, which takes at least {unit * first_cost:,.0f}"
            )
        left = self.budget - self.pilot_cost(setting) if self.is_priced else self.budget
        allowed = max(left / unit, first_cost)
        return math.floor(allowed) if setting.costs is None else allowed
