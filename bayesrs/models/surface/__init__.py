"""A Gaussian process over the factors, under which neighbouring designs have similar means."""
