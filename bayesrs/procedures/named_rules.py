"""The rules by the names that users give them, and which rule suits which goal.

A rule that is named here is also offered by the command line, and run by the tests of every rule.
"""

from collections.abc import Callable, Mapping
from typing import TypeVar

from bayesrs import _checks
from bayesrs.criteria.best import Best
from bayesrs.criteria.bound import BoundCriterion
from bayesrs.procedures.allocation.balancing import AOAP, BOLD, GCEI, MCEI
from bayesrs.procedures.allocation.correlated import (
    CompleteExpectedImprovement,
    Contenders,
    CorrelatedKnowledgeGradient,
)
from bayesrs.procedures.allocation.equal import Equal
from bayesrs.procedures.allocation.ocba import OCBA, ExactOCBA, OCBAm, OCBARatio
from bayesrs.procedures.allocation.rule import AllocationRule
from bayesrs.procedures.allocation.top_two import (
    Thompson,
    TopTwoEmpiricalBest,
    TopTwoExpectedImprovement,
    TopTwoThompson,
)
from bayesrs.procedures.allocation.vip import VIP, KnowledgeGradient
from bayesrs.procedures.setting import Setting
from bayesrs.procedures.situation import RuleFunction
from bayesrs.procedures.stopping.cautious import Cautious
from bayesrs.procedures.stopping.confidence import Bonferroni, Exact, MonteCarlo, Slepian, Welch
from bayesrs.procedures.stopping.rule import StoppingRule

Rule = TypeVar("Rule", AllocationRule, StoppingRule)

ALLOCATION_RULES: dict[str, AllocationRule] = {
    "equal": Equal(),
    "ocba": OCBA(),
    "ocba-exact": ExactOCBA(),
    "ocba-ratio": OCBARatio(),
    "ocba-m": OCBAm(),
    "vip": VIP("linear"),
    "vip-01": VIP("0-1"),
    "kg": KnowledgeGradient(),
    "thompson": Thompson(),
    "ttts": TopTwoThompson(),
    "ttei": TopTwoExpectedImprovement(),
    "eb-tc": TopTwoEmpiricalBest(),
    "bold": BOLD(),
    "mcei": MCEI(),
    "gcei": GCEI(),
    "aoap": AOAP(),
}
# These allocation rules are only for `GaussianProcess`.
SURFACE_RULES: dict[str, AllocationRule] = {
    "contenders": Contenders(),
    "ckg": CorrelatedKnowledgeGradient(),
    "cei": CompleteExpectedImprovement(),
}
STOPPING_RULES: dict[str, StoppingRule] = {
    "cautious": Cautious(),
    "exact": Exact(),
    "slepian": Slepian(),
    "bonferroni": Bonferroni(),
    "welch": Welch(),
    "mc": MonteCarlo(),
}


def rule_of(
    argument: str,
    given: object,
    named: Mapping[str, Rule],
    base: type[Rule] | tuple[type[Rule], ...],
    wrap: Callable[[RuleFunction], Rule],
) -> Rule:
    """Return the rule that a user gave as a name, an object or a plain function.

    Args:
        argument: "allocation" or "stopping", for error messages.
        given: What the user passed as that argument.
        named: The rules of this kind by their names.
        base: The base class of such rules, as `isinstance` takes it.
        wrap: What makes such a rule from a plain function.
    """
    if isinstance(given, str):
        return named[_checks.one_of(argument, given, named)]
    if isinstance(given, base):
        return given
    if isinstance(given, type):
        raise TypeError(f"{argument} must be a rule, not its class; write {given.__name__}(...)")
    if callable(given):
        return wrap(given)
    raise TypeError(
        f"{argument} must be one of {_checks.listed(named, 20)}, a rule from "
        f"bayesrs.{argument}, or a function of a Situation; got {given!r}"
    )


def require_suited(
    allocation: AllocationRule, criterion: BoundCriterion, setting: Setting, is_paired: bool
) -> None:
    """Refuse an allocation rule that would starve what matters to this criterion."""
    name = type(allocation).__name__
    ignored = _beyond_ranking_means(criterion, setting)
    if ignored is not None and not allocation.for_constraints:
        suited = '"equal"' if is_paired else '"ocba" or "equal"'
        raise ValueError(f"{name} ignores {ignored}; use allocation={suited}")
    if criterion.top > 1 and not allocation.for_top:
        suited = '"equal"' if is_paired else '"ocba", "ocba-m" or "equal"'
        raise ValueError(f"{name} aims at the one best; with top use allocation={suited}")


def _beyond_ranking_means(criterion: BoundCriterion, setting: Setting) -> str | None:
    """Return in words what the question asks beyond a ranking of the means, if anything."""
    if not (isinstance(criterion, Best) and criterion.is_unconstrained):
        return criterion.name_in_errors.replace("a criterion", "your criterion")
    return None if setting.scenarios is None else "scenarios"
