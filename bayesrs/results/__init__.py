"""The labelled `Posterior`, and the ways to make one."""
