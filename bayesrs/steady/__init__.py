"""Steady-state simulation: the series that a run returns, and how long its start matters."""
