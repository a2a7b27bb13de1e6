"""Stopping rules: when a Bayesian run ends, and what it then selects."""
