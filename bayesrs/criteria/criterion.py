"""The protocol through which a user says what a good selection is."""

import abc
from collections.abc import Mapping
from typing import TYPE_CHECKING, ClassVar

from bayesrs.criteria.comparisons import Comparisons
from bayesrs.criteria.delta import FixedDelta
from bayesrs.numerics.arrays import AnyArray
from bayesrs.numerics.pytree import Pytree


class Margins:
    """The part of a `Belief` that a criterion reads. `Belief` explains each member."""

    if TYPE_CHECKING:
        # A belief may have these as fields or as properties, so they are only declared.

        @property
        def loc(self) -> AnyArray: ...

        @property
        def scale(self) -> AnyArray: ...

        @property
        def df(self) -> AnyArray: ...

        @property
        def centres(self) -> AnyArray: ...

        @property
        def scales(self) -> AnyArray: ...

        @property
        def eligible(self) -> AnyArray | None: ...

        def thresholds(self, floors: AnyArray) -> AnyArray: ...


class BaseCriterion(Pytree, abc.ABC):
    """What a user's `Criterion` and a `BoundCriterion` share.

    Each declares its own `delta`, since a user's code may rely on that being one number.
    """

    top = 1
    responses: ClassVar[Mapping[str, str]] = {}

    @abc.abstractmethod
    def candidate(self, belief: Margins) -> AnyArray:
        """Return the index, or the `top` indices, to select if a run ended with this belief."""

    @abc.abstractmethod
    def is_good(self, chosen: AnyArray, means: AnyArray) -> AnyArray:
        """Return one boolean: whether the selection is good, if these are the true means."""

    @abc.abstractmethod
    def comparisons(self, chosen: AnyArray, belief: Margins) -> Comparisons:
        """Return claims that together make the selection good.

        A run samples those that are in doubt, and `Guaranteed` proves them all.
        """

    @abc.abstractmethod
    def claim(self, name: str) -> str:
        """Return a clause which says that the selection with this name is good."""


class Criterion(BaseCriterion):
    """What a good selection is. Subclass it as a frozen dataclass, and pass it as `criterion=`.

    All but `claim` are compiled, so use `jax.numpy`. Larger is better: when minimising, means are
    negated. A selection, `chosen`, is an array of `top` indices, with −1 for an empty place.

    Attributes:
        delta: The δ of the procedure or of the question. The library sets it.
        top: How many places a selection has.
        responses: Any that it needs besides the objective, as {name: "max" or "min"}. The means
            then have a column for the objective and one for each, which "min" negates.
    """

    delta: FixedDelta = 0.0
