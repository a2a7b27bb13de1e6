"""Stopping rules: when a Bayesian run ends, and what it then selects.

To add a rule:

1. Subclass `StoppingRule` from `rule.py` as a frozen dataclass, in this folder. It needs `finished`
   and its own `claim`. The rules in `thresholds.py` are short examples. If tied means could keep
   it from ever stopping, also override `limit` to return `budget_or_default`.
2. Export it from `bayesrs/stopping.py`, and list it in `docs/api.md`.
3. If it needs no arguments, name it in `STOPPING_RULES` in `procedures/named_rules.py`, and
   list that name in the docstring of `Bayesian`.
"""
