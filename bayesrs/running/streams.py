"""Where a run's randomness comes from."""

import jax
import numpy as np

from bayesrs.numerics.runtime import random_key


def replication_stream(seed: int, alternative: int, replication: int) -> np.random.Generator:
    """The generator of one replication: the same whatever is run before, after or beside it."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(alternative, replication)))


def procedure_key(seed: int) -> jax.Array:
    """The key for a procedure's own draws and tie-breaking."""
    return random_key(seed)
