"""Posterior quantities on arrays, and the labelled posterior classes built on them."""
