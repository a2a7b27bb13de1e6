"""A finished run, and the clauses in which its guarantee is worded."""

import dataclasses
import math

from bayesrs.criteria.best import Best
from bayesrs.criteria.bound import BoundCriterion
from bayesrs.criteria.delta import BoundDelta
from bayesrs.criteria.limits import Constraints
from bayesrs.evidence.simultaneous import Simultaneous
from bayesrs.evidence.wording import shown
from bayesrs.numerics.pytree import replaced


@dataclasses.dataclass(frozen=True)
class Outcome:
    """A finished run, for wording its guarantee.

    Attributes:
        name: The selection, as a sentence shows it.
        pgs: The exact posterior PGS of the selection.
        value: The `Choice.value` at the end.
        proof: What the run has proved, if its procedure keeps a proof. That procedure words
            unfinished runs too, and `pgs` is then NaN.
        finished: Whether the procedure ended the run, and not the budget or the time.
        top: How many alternatives `name` lists; none if nothing is feasible.
        criterion: What a good selection is.
        is_doubted: Whether the data break the assumptions where that matters, so that nothing is
            proved.
    """

    name: str
    pgs: float
    value: float
    proof: Simultaneous | None = None
    finished: bool = True
    top: int = 1
    criterion: BoundCriterion = dataclasses.field(default_factory=Best)
    is_doubted: bool = False

    @property
    def found(self) -> bool:
        """Whether anything was selected."""
        return self.top > 0

    @property
    def constraints(self) -> Constraints | None:
        """The limits that the selection had to meet, if any."""
        return self.criterion.constraints

    @property
    def meaning(self) -> list[str]:
        """Clauses on what else the criterion claims of the selection."""
        return self.criterion.further_claims(self.name, self.top)

    def claim(self, delta: BoundDelta, proved: bool = False) -> str:
        """Return the clause that the selection is good to within this δ."""
        criterion = self.criterion
        if isinstance(criterion, Best):
            criterion = replaced(criterion, delta=delta)
        return criterion.claim_in_words(self.name, self.top, proved)


def pgs_claim(outcome: Outcome, delta: BoundDelta) -> str:
    """Return the outcome's claim with its posterior probability."""
    if isinstance(delta, float):
        delta = float(f"{delta:g}")
    return f"{outcome.claim(delta)} with posterior probability {shown(outcome.pgs)}"


def proved_claim(outcome: Outcome, gap: BoundDelta, confidence: float, assumed: str) -> list[str]:
    """Return clauses for what is proved, what that means, and what it assumes."""
    level = f"with confidence {confidence:.12g}"
    if gap == math.inf:
        return [f"there are too few replications to prove {_unproved(outcome)} {level}"]
    if outcome.is_doubted:
        return [f"nothing can be called proved of {outcome.name}", f"a proof assumes {assumed}"]
    return [
        f"{outcome.claim(gap, proved=True)} {level}",
        *outcome.meaning,
        f"whatever the true means, at most {100 * (1 - confidence):.6g}% of runs make such a "
        "claim wrongly",
        f"this assumes {assumed}",
    ]


def _unproved(outcome: Outcome) -> str:
    criterion = outcome.criterion
    has_gap = isinstance(criterion, Best) and outcome.found and criterion.control is None
    if not has_gap:
        return f"that {outcome.claim(criterion.delta)}"
    return f"the limits and any gap for {outcome.name}" if outcome.constraints else "any gap"
