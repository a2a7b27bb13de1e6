"""Sufficient statistics, priors and conjugate updates."""
