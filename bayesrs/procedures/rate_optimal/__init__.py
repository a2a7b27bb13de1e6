"""Allocations that maximise the large-deviations rate of the PGS (Kim and Eckman)."""
