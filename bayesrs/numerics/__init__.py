"""Student t, quadrature and JAX plumbing. Nothing here knows of selection."""
