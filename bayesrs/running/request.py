"""What a study hands out."""

import dataclasses
from collections.abc import Hashable
from typing import Any

import numpy as np

from bayesrs.running.workers.streams import replication_stream


@dataclasses.dataclass(frozen=True)
class Request:
    """One replication to run.

    Attributes:
        alternative: The alternative to simulate.
        name: Its name.
        index: Its position.
        replication: The replication's number, from 0.
        scenario: With `scenarios`, the value to give the simulator; `scenario_name` is its name.
    """

    alternative: Any
    name: Hashable
    index: int
    replication: int
    _stream: tuple[int, int] = dataclasses.field(repr=False)
    scenario: Any = None
    scenario_name: Hashable = None

    def __repr__(self) -> str:
        names = ["alternative", "name", "index", "replication"]
        names += ["scenario", "scenario_name"] * (self.scenario_name is not None)
        return f"Request({', '.join(f'{name}={getattr(self, name)!r}' for name in names)})"

    def __hash__(self) -> int:
        return hash((self.index, self.replication, self.scenario_name))

    @property
    def rng(self) -> np.random.Generator:
        """A new generator at the start of the stream that `select` would use."""
        return replication_stream(*self._stream, self.replication)

    @property
    def seed(self) -> int:
        """A positive 31-bit seed from that stream, for a simulator in another program."""
        return int(self.rng.integers(1, 2**31 - 1))
