"""What the two bound forms of `Bayesian` share: its terms, its budget and its guarantee."""

import dataclasses

import numpy as np

from bayesrs.criteria.bound import BoundCriterion
from bayesrs.criteria.delta import BoundDelta, Relative, allowance
from bayesrs.data.scenarios import Across
from bayesrs.evidence.wording import in_sentences
from bayesrs.models.bound import BoundModel
from bayesrs.numerics.arrays import Floats, Integers
from bayesrs.procedures.allocation.rule import AllocationRule
from bayesrs.procedures.budget import BudgetTerms
from bayesrs.procedures.outcome import Outcome
from bayesrs.procedures.protocol import Procedure, State
from bayesrs.procedures.setting import Setting
from bayesrs.procedures.situation import Situation
from bayesrs.procedures.stopping.rule import StoppingRule


@dataclasses.dataclass(frozen=True, eq=False)
class BayesianProcedure(Procedure[State]):
    """`Bayesian` bound to one problem. `BoundBayesian` and `SurfaceBayesian` have the steps.

    Attributes:
        n0: The first stage: one count for all alternatives, or one for each.
        batch: The replications between looks, or None if that grows with the run.
        costs: Each alternative's cost of a replication over their mean, if they differ.
        across: How a design's value follows from its scenarios, if there are any.
    """

    criterion: BoundCriterion
    confidence: float
    prior: BoundModel
    allocation: AllocationRule
    stopping: StoppingRule
    n0: Integers | int
    batch: int | None
    costs: Floats | float | None
    round_cost: float
    budget_terms: BudgetTerms
    across: Across | None

    takes_any_data = True

    @property
    def delta(self) -> BoundDelta:  # type: ignore[override]
        return self.criterion.delta

    @property
    def quantity(self) -> str:  # type: ignore[override]
        return self.stopping.quantity

    @property
    def allows_for_rare_events(self) -> bool:  # type: ignore[override]
        return self.stopping.watches_outputs

    def model(self, setting: Setting) -> BoundModel:
        return self.prior

    def objection(self, output: float) -> str | None:
        return self.prior.objection(output)

    def first_stage(self, k: int) -> int:
        return int(np.broadcast_to(self.n0, k).sum())

    def first_counts(self, k: int) -> Integers | int:
        return self.n0

    def limit(self, k: int, budget: float | None) -> float | None:
        first_rounds = -(-self.first_stage(k) // k)
        terms = self.budget_terms
        limit = self.stopping.limit(
            terms.round_cost, first_rounds * self.round_cost, terms.margin, budget
        )
        if limit is None and self.allocation.needs_budget:
            raise ValueError(
                f"{type(self.allocation).__name__} can starve an alternative, so the run might "
                'never end; use stopping=Budget(n, select="mean"), or give a budget'
            )
        return limit

    def guarantee(self, outcome: Outcome) -> str:
        return in_sentences(
            [
                self.stopping.claim(outcome, self.delta, self.confidence),
                *outcome.meaning,
                f"this assumes {self.prior.assumptions()}",
                "it is not a frequentist guarantee for every instance",
            ]
        )

    def _for_the_rules(self, of_cells: Situation) -> tuple[Situation, Situation]:
        """Return what the allocation rule is shown, and what the stopping rule is shown.

        The first has each design in each scenario, and the second has the designs.
        """
        of_designs = of_cells if self.across is None else of_cells.of_designs(self.across)
        if not isinstance(self.delta, Relative):
            return of_cells, of_designs
        size = allowance(self.delta, of_designs.posterior.loc[of_designs.leaders[-1]])
        return (
            of_cells._replace(delta=size, relative=self.delta),
            of_designs._replace(delta=size, relative=self.delta),
        )
