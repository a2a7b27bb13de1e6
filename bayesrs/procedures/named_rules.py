"""The rules by the names that users give them, and which rule suits which goal."""

from collections.abc import Mapping
from typing import Any

from bayesrs import _checks
from bayesrs.criteria.best import Best
from bayesrs.criteria.bound import BoundCriterion
from bayesrs.procedures.allocation.balancing import AOAP, BOLD, GCEI, MCEI
from bayesrs.procedures.allocation.correlated import (
    CompleteExpectedImprovement,
    Contenders,
    CorrelatedKnowledgeGradient,
)
from bayesrs.procedures.allocation.ocba import OCBA, ExactOCBA, OCBAm, OCBARatio
from bayesrs.procedures.allocation.rule import AllocationRule, Equal
from bayesrs.procedures.allocation.top_two import (
    Thompson,
    TopTwoEmpiricalBest,
    TopTwoExpectedImprovement,
    TopTwoThompson,
)
from bayesrs.procedures.allocation.vip import VIP, KnowledgeGradient
from bayesrs.procedures.setting import Setting
from bayesrs.procedures.stopping.cautious import Cautious
from bayesrs.procedures.stopping.confidence import Bonferroni, Exact, MonteCarlo, Slepian, Welch
from bayesrs.procedures.stopping.rule import StoppingRule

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


def rule_of(argument: str, given: Any, named: Mapping[str, Any], base: type, wrap: type) -> Any:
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
    is_bare = isinstance(criterion, Best) and criterion.is_unconstrained
    if not ((is_bare and setting.scenarios is None) or allocation.for_constraints):
        ignored = "scenarios" if is_bare else criterion.name_in_errors.replace("a cri", "your cri")
        able = '"equal"' if is_paired else '"ocba" or "equal"'
        raise ValueError(f"{name} ignores {ignored}; use allocation={able}")
    if criterion.top > 1 and not allocation.for_top:
        able = '"equal"' if is_paired else '"ocba", "ocba-m" or "equal"'
        raise ValueError(f"{name} aims at the one best; with top use allocation={able}")
