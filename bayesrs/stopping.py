"""Stopping rules for `Bayesian(stopping=...)`, and what is needed to write one."""

from bayesrs.procedures.situation import Situation
from bayesrs.procedures.stopping.budget import Budget
from bayesrs.procedures.stopping.confidence import Bonferroni, Exact, MonteCarlo, Slepian, Welch
from bayesrs.procedures.stopping.opportunity_cost import EOC
from bayesrs.procedures.stopping.rule import StoppingRule

__all__ = [
    "EOC",
    "Bonferroni",
    "Budget",
    "Exact",
    "MonteCarlo",
    "Situation",
    "Slepian",
    "StoppingRule",
    "Welch",
]
