"""Allocation rules: which alternatives get the next replications."""
