"""Objects that pass into compiled code with their numbers as arguments."""

from typing import Any, ClassVar, Self

import jax
import numpy as np

_Layout = tuple[tuple[str, ...], tuple[tuple[str, Any], ...]]


class Pytree:
    """Base of the protocols and their rules. Subclasses are registered with JAX.

    Floats, arrays, containers and other `Pytree`s are traced, so that a new value does not
    recompile. Integers, strings and functions are constants, unless named in `traced`.
    """

    traced: ClassVar[tuple[str, ...]] = ()
    _words: ClassVar[tuple[str, ...]] = ()
    """Attributes that compiled code does not see, so that other names compile nothing new."""

    def __init_subclass__(cls) -> None:
        # JAX knows named tuples already.
        if not issubclass(cls, tuple):
            jax.tree_util.register_pytree_node(cls, cls._flatten, cls._unflatten)

    def _flatten(self) -> tuple[list[Any], _Layout]:
        values = {name: value for name, value in vars(self).items() if name not in self._words}
        # JAX may fill a copy with placeholders, so a copy remembers what was traced.
        names = values.pop("_traced_names", None) or tuple(
            name
            for name, value in values.items()
            if name in self.traced
            or isinstance(value, float | np.ndarray | jax.Array | Pytree | list | dict)
        )
        children = [values.pop(name) for name in names]
        return children, (names, tuple(values.items()))

    @classmethod
    def _unflatten(cls, layout: _Layout, children: Any) -> Self:
        names, constants = layout
        copy = object.__new__(cls)
        vars(copy).update(constants, _traced_names=names, **dict(zip(names, children, strict=True)))
        return copy

    def _set(self, **values: Any) -> None:
        """Store checked arguments on a frozen dataclass."""
        vars(self).update(values)

    def _with(self, **values: Any) -> Self:
        """A copy with other attributes, which are not checked again."""
        copy = object.__new__(type(self))
        vars(copy).update(vars(self), **values)
        vars(copy).pop("_traced_names", None)
        return copy
