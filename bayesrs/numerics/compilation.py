"""This module compiles with JAX: in float64, once for each machine, and in bounded memory.

`jax.jit` would keep every executable for ever, and keep the first value of whatever a user's rule
captures. JAX's own disk cache does not serve either. A process has only one, which belongs to the
user; it runs whatever file it finds; and it is looked up only after tracing, which alone takes
several times as long as loading the code.
"""

import contextlib
import contextvars
import functools
import re
import uuid
import weakref
from collections.abc import Callable, Hashable, Iterator
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np
from jax.stages import Compiled, Lowered
from jax.tree_util import PyTreeDef

from bayesrs.numerics import compiler_options, fingerprint
from bayesrs.numerics.executables import Program

Result = TypeVar("Result")


class _Signature(NamedTuple):
    """A signature is the key of a call's compiled code.

    It does not identify a call that includes a user's code, whose captured values can change.
    """

    function: Callable[..., object]
    layout: PyTreeDef
    """The structure of the arguments, which includes whatever in them is not traced."""
    constants: tuple[tuple[str, Hashable], ...]
    leaf_types: tuple[Hashable, ...]
    device: jax.Device | str | None
    """JAX's default device, as the user has set it."""


def _do_nothing() -> None:
    pass


on_compiling = contextvars.ContextVar[Callable[[], object]]("on_compiling", default=_do_nothing)
"""The function in this variable is called before each compilation, as to show a progress bar."""

# The package's own programs are keyed by signature. Those that include a user's code are keyed by
# their name, which is a digest of what was traced.
_known: weakref.WeakValueDictionary[_Signature | str, Program] = weakref.WeakValueDictionary()
# Within `tracing_once`, this holds the programs that the block has asked for.
_traced = contextvars.ContextVar[dict[_Signature, Program] | None]("traced", default=None)

_UNIQUE_NAME = re.compile(r"bayesrs_[0-9a-f]{32}")


@contextlib.contextmanager
def our_settings() -> Iterator[None]:
    """Apply the settings that our JAX code is traced under, to this thread and this block only."""
    with (
        jax.enable_x64(True),
        jax.numpy_rank_promotion("allow"),
        jax.numpy_dtype_promotion("standard"),
        jax.threefry_partitionable(True),
        jax.disable_jit(False),
        jax.transfer_guard("allow"),
    ):
        yield


@contextlib.contextmanager
def tracing_once() -> Iterator[None]:
    """Trace a user's code only once in this block, and not at every call.

    Use it around many calls, between which nothing that the user's code captures can change.
    """
    token = _traced.set({})
    try:
        yield
    finally:
        _traced.reset(token)


def compiled(function: Callable[..., Result]) -> Callable[..., Result]:
    """Return a compiled form of the function, as `jax.jit` does.

    Its positional arguments are traced, and its keyword arguments are compile-time constants. It
    takes NumPy's arrays where the function takes JAX's, and also `program`'s `one_thread`.
    """

    @functools.wraps(function)
    def run(*arguments: object, **constants: Hashable) -> Result:
        leaves, layout = jax.tree.flatten(arguments)
        return _program(function, leaves, layout, constants)(*leaves)

    return run


def anywhere(function: Callable[..., Result]) -> Callable[..., Result]:
    """Let a function that uses JAX's loops be called both in compiled code and from Python.

    If any argument is a JAX array, the function is traced in place. Otherwise it is compiled, and
    returns NumPy's arrays.
    """
    compiled_function = compiled(function)

    @functools.wraps(function)
    def run(*arguments: object, **constants: Hashable) -> Result:
        leaves = jax.tree.leaves(arguments)
        if any(isinstance(leaf, jax.Array) for leaf in leaves):
            jax_arguments = jax.tree.map(jax.numpy.asarray, arguments)
            return function(*jax_arguments, **constants)
        return jax.device_get(compiled_function(*arguments, **constants))

    return run


def program(function: Callable[..., object], *arguments: object, **constants: Hashable) -> Program:
    """Return the function's program for arguments of these shapes and types.

    Any code of the user's in the arguments is traced anew, now. The constant `one_thread=True`
    goes to the compiler and not to the function; see `compiler_options.options_for`.
    """
    leaves, layout = jax.tree.flatten(arguments)
    return _program(function, leaves, layout, constants)


def _program(
    function: Callable[..., object],
    leaves: list[Any],
    layout: PyTreeDef,
    constants: dict[str, Hashable],
) -> Program:
    signature = _Signature(
        function=function,
        layout=layout,
        constants=tuple(constants.items()),
        leaf_types=tuple(map(_leaf_type, leaves)),
        device=jax.config.jax_default_device,  # type: ignore[attr-defined]
    )
    found = _known.get(signature)
    if found is not None:
        return found
    traced = _traced.get()
    if traced is not None and signature in traced:
        return traced[signature]

    description = fingerprint.describe((function, layout, signature.constants))
    with our_settings():
        if description is None:
            found = _program_with_users_code(signature, leaves)
        else:
            found = _program_of_ours(signature, leaves, description)
    if traced is not None:
        traced[signature] = found
    return found


def _leaf_type(leaf: object) -> Hashable:
    """Return something that settles the leaf's JAX type, which itself is slow to ask for."""
    if type(leaf) is np.ndarray:
        return leaf.shape, leaf.dtype
    if type(leaf) in (bool, int, float):
        return type(leaf).__name__
    with jax.enable_x64(True):
        return jax.typeof(leaf)


def _program_of_ours(signature: _Signature, leaves: list[Any], description: str) -> Program:
    """Return a program of this package's code, which is traced only if the disk cache lacks it."""
    device = _device_of(signature)
    name = fingerprint.digest(description, leaves, device)
    found = Program(name, device)
    if not found.restore():
        on_compiling.get()()
        _compile(found, _lower(signature, leaves), signature, leaves)
    _known[signature] = found
    return found


def _program_with_users_code(signature: _Signature, leaves: list[Any]) -> Program:
    """Return a program that includes a user's code. Only tracing it tells what it computes."""
    device = _device_of(signature)
    lowered = _lower(signature, leaves)
    text = _text_of(lowered)
    # A callback's text is the same whatever function it calls, so such a program is never reused.
    name = None if "callback" in text else fingerprint.digest(text, leaves, device)
    found = None if name is None else _known.get(name)
    if found is not None:
        return found

    found = Program(name, device)
    if not found.restore():
        on_compiling.get()()
        _compile(found, lowered, signature, leaves)
    if name is not None:
        _known[name] = found
    return found


def _device_of(signature: _Signature) -> jax.Device:
    if isinstance(signature.device, jax.Device):
        return signature.device
    return jax.local_devices(backend=signature.device)[0]


def _lower(signature: _Signature, leaves: list[Any]) -> Lowered:
    """Trace and lower the function, wrapped so that it takes the flat leaves of its arguments."""
    constants = dict(signature.constants)
    constants.pop("one_thread", None)

    def of_leaves(*leaves: object) -> object:
        arguments = signature.layout.unflatten(leaves)
        return signature.function(*arguments, **constants)

    # If the user has turned on JAX's own cache, what comes out of it serialises without its
    # kernels, and fails when it is next loaded. Under a new name, nothing is found there.
    of_leaves.__name__ = f"bayesrs_{uuid.uuid4().hex}"
    return jax.jit(of_leaves).lower(*leaves)


def _compile(target: Program, lowered: Lowered, signature: _Signature, leaves: list[Any]) -> None:
    elements = sum(jax.typeof(leaf).size for leaf in leaves)
    one_thread = bool(dict(signature.constants).get("one_thread"))
    options = compiler_options.options_for(elements, one_thread)

    def compile_it() -> Compiled:
        with our_settings():
            return lowered.compile(options)

    target.compile_in_background(compile_it)


def _text_of(lowered: Lowered) -> str:
    """Return text that is the same for two traced functions only if they compute the same.

    JAX's plain text drops the arguments that are not read, so the names of those that are read
    are added. `keep_unused` would keep them all, but JAX 0.12 then never frees the executable.
    """
    annotated = lowered.as_text(debug_info=True)
    arguments_read = re.findall(r"leaves\[\d+\]", annotated) or annotated
    text = f"{lowered.as_text()}{arguments_read}{lowered.out_tree}"
    return _UNIQUE_NAME.sub("", text)
