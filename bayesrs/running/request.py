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
    """A Stream is the seed and the index from which a replication's random numbers follow."""

    seed: int
    position: int


@dataclasses.dataclass(frozen=True)
class Request:
    """A Request is one replication to run.

    The alternative's factors are attributes too, as in `request.staff`.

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
    # The stream is no field, so that a DataFrame of requests has no column for it.
    _stream: dataclasses.InitVar[tuple[int, int]] = (0, 0)
    scenario: Any = None
    scenario_name: Hashable = None

    def __post_init__(self, stream: tuple[int, int]) -> None:
        object.__setattr__(self, "_stream", stream)

    def __getattr__(self, name: str) -> Any:
        """Return the seed, or a factor's level.

        The seed is worked out only when it is asked for, since it takes longer than all the rest.
        """
        if name == "seed":
            return int(self.rng.integers(1, 2**31 - 1))
        # A request that is not yet initialised has no alternative to look in.
        factors = {} if name == "alternative" else factors_in(self.alternative)
        if name not in factors:
            raise AttributeError(f"a request has no attribute {name!r}")
        return factors[name]

    def __repr__(self) -> str:
        fields = (
            f"alternative={self.alternative!r}, name={self.name!r}, index={self.index!r}, "
            f"replication={self.replication!r}"
        )
        if self.scenario_name is not None:
            fields += f", scenario={self.scenario!r}, scenario_name={self.scenario_name!r}"
        return f"Request({fields})"

    def __hash__(self) -> int:
        return hash((self.index, self.replication, self.scenario_name))

    def __reduce__(self) -> tuple:
        """Pickle it as a call of `request_for`, since its class may have been made at run time."""
        arguments = (
            self.alternative,
            self.name,
            self.index,
            self.replication,
            self._stream,
            self.scenario,
            self.scenario_name,
        )
        return request_for, arguments

    @property
    def rng(self) -> np.random.Generator:
        """A new generator at the start of the stream that `select` would use."""
        seed, position = self._stream
        return replication_stream(seed, position, self.replication)


@functools.lru_cache(maxsize=256)
def _class_with_fields(factors: tuple[str, ...]) -> type[Request]:
    """Return a `Request` class with a field for each factor, of which pandas makes a column."""
    taken = {*dir(Request), *Request.__annotations__}
    fields = [
        (name, Any, dataclasses.field(init=False))
        for name in factors
        if name.isidentifier() and not keyword.iskeyword(name) and name not in taken
    ]
    if not fields:
        return Request
    return dataclasses.make_dataclass(
        "Request", fields, bases=(Request,), frozen=True, repr=False, eq=False
    )


def request_for(
    alternative: object,
    name: Hashable,
    index: int,
    replication: int,
    stream: tuple[int, int],
    scenario: object = None,
    scenario_name: Hashable = None,
) -> Request:
    """Return a `Request` that has the alternative's factors among its fields."""
    request_class = _class_with_fields(tuple(factors_in(alternative)))
    return request_class(
        alternative=alternative,
        name=name,
        index=index,
        replication=replication,
        _stream=stream,
        scenario=scenario,
        scenario_name=scenario_name,
    )
