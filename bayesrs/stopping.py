"""Stopping rules for `Bayesian(stopping=...)`, and what is needed to write one."""

from bayesrs.procedures.situation import Situation
from bayesrs.procedures.stopping.cautious import Cautious
from bayesrs.procedures.stopping.confidence import Bonferroni, Exact, MonteCarlo, Slepian, Welch
from bayesrs.procedures.stopping.economic import Economic
from bayesrs.procedures.stopping.rule import StoppingRule
from bayesrs.procedures.stopping.thresholds import EOC, Budget

__all__ = [
    "EOC",
    "Bonferroni",
    "Budget",
    "Cautious",
    "Economic",
    "Exact",
    "MonteCarlo",
    "Situation",
    "Slepian",
    "StoppingRule",
    "Welch",
]
