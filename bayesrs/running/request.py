"""What a study hands out."""

import dataclasses
import functools
import keyword
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np

from bayesrs.data.factors import factors_in
from bayesrs.running.workers.streams import replication_stream


class Stream(NamedTuple):
    """The seed and the index from which a replication's random numbers follow."""

    seed: int
    position: int


@dataclasses.dataclass(frozen=True)
class Request:
    """One replication to run. The alternative's factors are attributes too, as in `request.staff`.

    Attributes:
        alternative: The alternative to simulate.
        name: Its name.
        index: Its position.
        replication: The replication's number, from 0.
        seed: A positive 31-bit seed from its stream, for a simulator in another program.
        scenario: With `scenarios`, the value to give the simulator; `scenario_name` is its name.
    """

    alternative: Any
    name: Hashable
    index: int
    replication: int
    seed: int = dataclasses.field(init=False)
    _stream: dataclasses.InitVar[tuple[int, int]] = (0, 0)
    scenario: Any = None
    scenario_name: Hashable = None

    def __post_init__(self, stream: tuple[int, int]) -> None:
        vars(self)["_stream"] = stream

    def __getattr__(self, name: str) -> Any:
        """Worked out when it is asked for, since a seed takes longer than all the rest."""
        if name == "seed":
            return int(self.rng.integers(1, 2**31 - 1))
        if name not in (factors := factors_in(vars(self).get("alternative"))):
            raise AttributeError(f"a request has no attribute {name!r}")
        return factors[name]

    def __repr__(self) -> str:
        names = ["alternative", "name", "index", "replication"]
        names += ["scenario", "scenario_name"] * (self.scenario_name is not None)
        return f"Request({', '.join(f'{name}={getattr(self, name)!r}' for name in names)})"

    def __hash__(self) -> int:
        return hash((self.index, self.replication, self.scenario_name))

    def __reduce__(self) -> tuple:
        own = self.alternative, self.name, self.index, self.replication, vars(self)["_stream"]
        return request_for, (*own, self.scenario, self.scenario_name)

    @property
    def rng(self) -> np.random.Generator:
        """A new generator at the start of the stream that `select` would use."""
        seed, index = vars(self)["_stream"]
        return replication_stream(seed, index, self.replication)


@functools.lru_cache(maxsize=256)
def _with_factors(names: tuple[str, ...]) -> Any:
    """pandas makes a column of each field of a dataclass."""
    taken = {*dir(Request), *Request.__annotations__}
    free = [n for n in names if n.isidentifier() and not keyword.iskeyword(n) and n not in taken]
    fields: Any = [(name, Any, dataclasses.field(init=False)) for name in free]
    options: Any = {"bases": (Request,), "frozen": True, "repr": False, "eq": False}
    return dataclasses.make_dataclass("Request", fields, **options) if free else Request


def request_for(alternative: Any, *others: Any) -> Request:
    return _with_factors(tuple(factors_in(alternative)))(alternative, *others)
