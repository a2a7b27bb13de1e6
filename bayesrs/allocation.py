"""Allocation rules for `Bayesian(allocation=...)`, and what is needed to write one."""

from bayesrs.procedures.allocation.balancing import AOAP, BOLD, GCEI, MCEI
from bayesrs.procedures.allocation.correlated import (
    CompleteExpectedImprovement,
    Contenders,
    CorrelatedKnowledgeGradient,
)
from bayesrs.procedures.allocation.equal import Equal
from bayesrs.procedures.allocation.ocba import OCBA, ExactOCBA, OCBAm, OCBARatio
from bayesrs.procedures.allocation.paired import CompleteVectors, SubsetVIP
from bayesrs.procedures.allocation.rule import AllocationRule
from bayesrs.procedures.allocation.top_two import (
    Thompson,
    TopTwoEmpiricalBest,
    TopTwoExpectedImprovement,
    TopTwoThompson,
)
from bayesrs.procedures.allocation.vip import VIP, KnowledgeGradient
from bayesrs.procedures.situation import Situation

__all__ = [
    "AOAP",
    "BOLD",
    "GCEI",
    "MCEI",
    "OCBA",
    "VIP",
    "AllocationRule",
    "CompleteExpectedImprovement",
    "CompleteVectors",
    "Contenders",
    "CorrelatedKnowledgeGradient",
    "Equal",
    "ExactOCBA",
    "KnowledgeGradient",
    "OCBARatio",
    "OCBAm",
    "Situation",
    "SubsetVIP",
    "Thompson",
    "TopTwoEmpiricalBest",
    "TopTwoExpectedImprovement",
    "TopTwoThompson",
]
