"""`Bayesian` under `GaussianProcess`, which runs in NumPy on a working set of designs."""
