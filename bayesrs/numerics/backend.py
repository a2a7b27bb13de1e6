"""`jnp` and `lax` for code that can also run in plain NumPy.

Compiling takes about a second, which is a bad bargain for one small table at the command line.
Inside `interpreted()`, functions marked portable run the same source on NumPy instead.
"""

import contextlib
import contextvars
import functools
import types
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

_wanted = contextvars.ContextVar("interpret portable functions", default=False)
_active = contextvars.ContextVar("inside an interpreted function", default=False)


@contextlib.contextmanager
def _setting(variable: contextvars.ContextVar[bool], value: bool) -> Iterator[None]:
    token = variable.set(value)
    try:
        yield
    finally:
        variable.reset(token)


def interpreted(wanted: bool = True) -> contextlib.AbstractContextManager[None]:
    return _setting(_wanted, wanted)


def portable(jitted: Callable[..., Any]) -> Callable[..., Any]:
    """Mark a `compiled` function that takes `jnp` and `lax` from here, in all that it calls."""

    def run(*arguments: Any) -> Any:
        if not _wanted.get():
            return jitted(*arguments)
        # As in JAX, the branch that `where` does not take may hold anything.
        with _setting(_active, True), np.errstate(all="ignore"):
            return jitted.__wrapped__(*arguments)  # type: ignore[attr-defined]

    return run


def _while_loop(condition: Callable[[Any], Any], body: Callable[[Any], Any], carry: Any) -> Any:
    while condition(carry):
        carry = body(carry)
    return carry


_NUMPY_LAX = types.SimpleNamespace(
    while_loop=_while_loop,
    map=lambda function, values: np.array([function(value) for value in values]),
    reduce=lambda values, first, combine, axes: functools.reduce(
        combine, np.moveaxis(values, axes[0], 0), first
    ),
    optimization_barrier=lambda values: values,
    bitcast_convert_type=lambda values, kind: np.asarray(values).view(kind),
    rsqrt=lambda values: 1 / np.sqrt(values),
    mul=np.multiply,
)


class _Either:
    def __init__(self, compiling: Any, interpreting: Any) -> None:
        self._modules = compiling, interpreting

    def __getattr__(self, name: str) -> Any:
        return getattr(self._modules[_active.get()], name)


if TYPE_CHECKING:
    import jax.numpy as jnp
    from jax import lax
else:
    jnp, lax = _Either(jax.numpy, np), _Either(jax.lax, _NUMPY_LAX)

__all__ = ["interpreted", "jnp", "lax", "portable"]
