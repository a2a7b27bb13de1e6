"""Things that are true or false of the means, and so have a probability."""

import abc
from collections.abc import Callable
from typing import TYPE_CHECKING, Protocol

from jax import Array
from jax.typing import ArrayLike

from bayesrs.numerics.arrays import AnyArray
from bayesrs.numerics.pytree import Pytree

if TYPE_CHECKING:
    from bayesrs.criteria.bound import BoundCriterion


class Event(Pytree, abc.ABC):
    """A statement about the means, or one for each of several alternatives.

    Attributes:
        criterion: What "good" means in it.
        chosen: The alternatives that it is about, as indices or as a mask.
    """

    criterion: "BoundCriterion"
    chosen: AnyArray

    # JAX is to treat the indices as data even when they are plain integers.
    traced = ("chosen",)

    @property
    def selected_indices(self) -> AnyArray | None:
        """The selection, if the event is that one selection is good; otherwise None."""
        return None

    @abc.abstractmethod
    def holds(self, draws: AnyArray) -> AnyArray:
        """Return whether it holds in each draw.

        `draws` has a row for each alternative, a column for each draw, and a last axis if there
        are several responses.
        """


class Laws(Protocol):
    """The marginal posteriors of independent means, in the form that quadrature needs.

    A point x is measured from loc[index], to keep its precision. `floors` are the lower limits on
    the constrained responses. With them, an alternative counts only where it reaches them all.
    """

    @property
    def loc(self) -> Array: ...

    @property
    def scale(self) -> Array: ...

    def expected(
        self,
        index: ArrayLike,
        function: Callable[[Array], Array],
        size: int | None,
        floors: AnyArray | None,
    ) -> Array:
        """Return the expectation of function(x), where x is the mean of alternative `index`.

        With a `size`, the function gives that many values for each point.
        """

    def above(self, index: ArrayLike, x: Array, floors: AnyArray | None) -> Array:
        """Return the chance that each mean is above each point, with a row for each point."""


class ResponseLaws(Laws, Protocol):
    """The laws of independent alternatives that have constrained responses."""

    def misses(self, floors: AnyArray) -> Array:
        """Return the chance that each alternative is below each floor, a row for each floor."""
