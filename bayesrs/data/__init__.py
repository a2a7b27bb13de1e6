"""The selection problem and its replications, on which everything else is built."""
