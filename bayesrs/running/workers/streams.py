"""A replication's random numbers: the same whatever is run before, after or beside it."""

import hashlib
import random

import numpy as np

LARGEST_SEED = 2**31 - 2
"""A program's seed runs from 1 to this, since many generators refuse 0 and 2³¹ − 1."""
_LOW_31_BITS = 2**31 - 1


def replication_stream(seed: int, alternative: int, replication: int) -> np.random.Generator:
    """Return a new generator at the start of a replication's stream."""
    sequence = np.random.SeedSequence(seed, spawn_key=(alternative, replication))
    return np.random.Generator(np.random.PCG64(sequence))


def program_seed(seed: int, number: int) -> int:
    """Return the seed at a position in a run's shuffle of 1 to 2³¹ − 2.

    Seeds that were drawn at random would repeat after some 50,000. Once a shuffle is used up, the
    positions go on in another.
    """
    shuffle, position = divmod(number, LARGEST_SEED)
    key = hashlib.sha256(f"{seed} {shuffle}".encode()).digest()
    value = _permuted(position + 1, key)
    # Permuting again until the value is in range keeps the map one-to-one on that range.
    while not 1 <= value <= LARGEST_SEED:
        value = _permuted(value, key)
    return value


def _permuted(value: int, key: bytes) -> int:
    """Return the image of a 31-bit value under the permutation that a 32-byte key chooses."""
    for start in range(0, 32, 8):
        offset = int.from_bytes(key[start : start + 4])
        odd_factor = int.from_bytes(key[start + 4 : start + 8]) | 1
        # Each of these two steps is one-to-one on 31 bits.
        value = ((value + offset) * odd_factor) & _LOW_31_BITS
        value ^= value >> 15
    return value


def seed_global_generators(rng: np.random.Generator) -> None:
    """Seed NumPy's and Python's global generators from a stream.

    Otherwise workers that seed these on importing the model would all draw the same numbers.
    """
    words = rng.bit_generator.random_raw(4).view(np.uint32)
    np.random.seed(words[:4])  # noqa: NPY002
    random.seed(words[4:].tobytes())
