"""Objects that pass into compiled code with their numbers as arguments."""

from collections.abc import Iterable
from typing import ClassVar, Self, TypeVar

import jax
import numpy as np

_Layout = tuple[tuple[str, ...], tuple[tuple[str, object], ...]]
"""The names of the traced attributes, and the names and values of the constant ones."""
_TRACED_NAMES = "_traced_names"


class Pytree:
    """The base of the library's protocols and rules. Every subclass is registered with JAX.

    Floats, arrays, containers and other `Pytree`s are traced, so that a new value does not
    recompile. Integers, strings and functions are constants, unless they are named in `traced`.
    """

    traced: ClassVar[tuple[str, ...]] = ()
    _host_only: ClassVar[tuple[str, ...]] = ()
    """Attributes that compiled code does not see, so that other names compile nothing new."""

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        # JAX knows named tuples already.
        if not issubclass(cls, tuple):
            jax.tree_util.register_pytree_node(cls, cls._flatten, cls._unflatten)

    def _flatten(self) -> tuple[list[object], _Layout]:
        values = {name: value for name, value in vars(self).items() if name not in self._host_only}
        # JAX may fill a copy with placeholders, so a copy remembers what was traced.
        names = values.pop(_TRACED_NAMES, None)
        if not names:
            names = tuple(name for name, value in values.items() if self._is_traced(name, value))
        children = [values.pop(name) for name in names]
        return children, (names, tuple(values.items()))

    def _is_traced(self, name: str, value: object) -> bool:
        is_data = isinstance(value, float | np.ndarray | jax.Array | Pytree | list | dict)
        return is_data or name in self.traced

    @classmethod
    def _unflatten(cls, layout: _Layout, children: Iterable[object]) -> Self:
        names, constants = layout
        copy = object.__new__(cls)
        vars(copy).update(constants)
        vars(copy).update(zip(names, children, strict=True))
        vars(copy)[_TRACED_NAMES] = names
        return copy

    def _set(self, **values: object) -> None:
        """Store checked arguments on a frozen dataclass."""
        vars(self).update(values)


Tree = TypeVar("Tree", bound=Pytree)


def replaced(tree: Tree, **values: object) -> Tree:
    """Return a copy with other attributes. Unlike `dataclasses.replace`, it checks nothing again,
    so it serves in compiled code."""
    copy = object.__new__(type(tree))
    vars(copy).update(vars(tree), **values)
    vars(copy).pop(_TRACED_NAMES, None)
    return copy
