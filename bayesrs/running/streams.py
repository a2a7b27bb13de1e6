"""Where a run's randomness comes from."""

import numpy as np


def replication_stream(seed: int, alternative: int, replication: int) -> np.random.Generator:
    """The generator of one replication: the same whatever is run before, after or beside it."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(alternative, replication)))
