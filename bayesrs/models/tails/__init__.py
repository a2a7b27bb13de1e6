"""Quantiles and tail means under the Bayesian bootstrap, which assumes no law."""
