"""Alternatives with several responses: the objective in column 0, and then the others."""
