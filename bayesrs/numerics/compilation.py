"""Compiling with JAX: in float64, once for each machine, and in bounded memory.

`jax.jit` would keep every executable for ever, keep the first value of whatever a user's rule
captures, and cache on disk only through settings that belong to the user.
"""

import concurrent.futures
import contextlib
import contextvars
import functools
import itertools
import pickle
import re
import threading
import uuid
import weakref
from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np
from jax.experimental import serialize_executable

from bayesrs.numerics import disk_cache, fingerprint

# Each of an executable's kernels takes three memory maps, and Linux allows a process 65,530.
_MOST_LOADED_BYTES = 24 * 2**20
_SMALL_ARGUMENTS, _LARGE_ARGUMENTS = 2048, 2**18

on_compiling = contextvars.ContextVar[Callable[[], object]]("called before a wait", default=tuple)

_reused = contextvars.ContextVar[dict[Any, "Program"] | None]("by signature", default=None)
_lock, _clock = threading.RLock(), itertools.count()
_loaded: set["Program"] = set()
_known: weakref.WeakValueDictionary[Any, "Program"] = weakref.WeakValueDictionary()


@contextlib.contextmanager
def our_settings() -> Iterator[None]:
    """The settings that our JAX code is traced under, for this thread and this block only."""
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
    """For a block that makes many calls, in which what the user's code captures cannot change."""
    outer = _reused.set({})
    try:
        yield
    finally:
        _reused.reset(outer)


@functools.cache
def _compiler_options(small: bool, large: bool) -> dict[str, Any]:
    """Options that about halve our times on a CPU, as far as this version of XLA knows them."""
    tuned = {
        "xla_cpu_prefer_vector_width": 512,
        # Handing our small reductions to a library costs more than it saves.
        "xla_cpu_experimental_ynn_fusion_type": "",
        # The first pass drops our optimization barriers before fusion, which is what they are for.
        # Splitting each sum in two kernels, as the second does, doubles a small step's kernels.
        "xla_disable_hlo_passes": "cse_barrier_expander,tree_reduction_rewriter",
    }
    # The older emitters compile in half the time, and their code is slower only on long arrays.
    sooner = {"xla_cpu_use_fusion_emitters": False}
    # The library does multiply large matrices in a third of the time.
    products = {"xla_cpu_experimental_ynn_fusion_type": "LIBRARY_FUSION_TYPE_INDIVIDUAL_DOT"}
    for options in [tuned | sooner] * small + [tuned | products] * large + [tuned]:
        with contextlib.suppress(jax.errors.JaxRuntimeError):
            jax.jit(lambda x: x, compiler_options=options).lower(0).compile()
            return options
    return {}


@functools.cache
def _bind_lapack() -> None:
    """JAX binds LAPACK only as it lowers a call to it. Restored code would call a null pointer."""
    jax.jit(jax.numpy.linalg.cholesky).lower(jax.ShapeDtypeStruct((2, 2), "float32"))


class Program:
    """An executable of the leaves of a function's arguments.

    The least recently used are unloaded, and come back from their serialised form when called.
    """

    def __init__(self, name: str | None, device: Any) -> None:
        self._name, self._device, self._used = name, device, next(_clock)
        self._serialised = b""
        self._executable: Any = None
        self._compiling: concurrent.futures.Future | None = None

    def __call__(self, *leaves: Any) -> Any:
        self._used, executable = next(_clock), self._executable or self._load()
        # The arguments are NumPy's, and a user's guard on transfers is meant for their own code.
        with jax.enable_x64(True), jax.transfer_guard_host_to_device("allow"):
            return executable(*leaves)

    def _restore(self) -> bool:
        self._serialised = (self._name and disk_cache.read(self._name)) or b""
        try:
            return bool(self._serialised and self._load())
        except Exception:
            return False

    def _compile(self, lowered: jax.stages.Lowered, size: int, one_thread: bool) -> None:
        """On another thread, while the caller traces its next function."""

        def work() -> Any:
            # What JAX's own cache gives back serialises without its kernels. Naming a pass that
            # does not exist keeps this compilation from being found there.
            options = _compiler_options(size <= _SMALL_ARGUMENTS, size >= _LARGE_ARGUMENTS)
            passes = "xla_disable_hlo_passes"
            off = [
                options.get(passes, ""),
                "cpu-parallel-task-assigner" * one_thread,
                uuid.uuid4().hex,
            ]
            options = options | {passes: ",".join(filter(None, off))}
            with our_settings():
                executable = lowered.compile(options)
            if self._name:
                # What cannot be serialised stays loaded for as long as it is in use.
                with contextlib.suppress(ValueError, NotImplementedError, RuntimeError):
                    self._serialised = pickle.dumps(serialize_executable.serialize(executable))
                    disk_cache.write(self._name, self._serialised)
            return executable

        self._serialised, pool = b"", concurrent.futures.ThreadPoolExecutor(1)
        self._compiling = pool.submit(work)
        pool.shutdown(wait=False)

    def _load(self) -> Any:
        with _lock:
            if self._compiling is not None:
                self._executable, self._compiling = self._compiling.result(), None
            elif self._executable is None:
                code, takes, gives = pickle.loads(self._serialised)
                if b"lapack" in code:
                    _bind_lapack()
                self._executable = serialize_executable.deserialize_and_load(
                    code, takes, gives, self._device.client, [self._device]
                )
            room = _MOST_LOADED_BYTES - len(self._serialised)
            for other in sorted(_loaded - {self}, key=lambda other: -other._used):
                if (room := room - len(other._serialised)) < 0:
                    other._executable = None
                    _loaded.remove(other)
            if self._serialised:
                _loaded.add(self)
            return self._executable


def program(function: Callable[..., Any], *arguments: Any, **constants: Any) -> Program:
    """For arguments of these shapes. Any code of the user's in them is traced anew, now.

    The constant `one_thread=True` is for the compiler: short kernels lose by being shared out.
    """
    return _program(function, *jax.tree.flatten(arguments), tuple(constants.items()))


def _kind(leaf: Any) -> Any:
    """What settles a leaf's JAX type, which is slow to ask for."""
    if type(leaf) is np.ndarray:
        return leaf.shape, leaf.dtype
    if type(leaf) in (bool, int, float):
        return type(leaf)
    with jax.enable_x64(True):
        return jax.typeof(leaf)


def _program(function: Callable[..., Any], leaves: list, layout: Any, constants: tuple) -> Program:
    device = jax.config.jax_default_device  # type: ignore[attr-defined]
    signature = function, layout, constants, tuple(map(_kind, leaves)), device
    reused = _reused.get()
    if found := _known.get(signature) or (reused and reused.get(signature)):
        return found
    with jax.enable_x64(True):
        types = tuple(map(jax.typeof, leaves))
    if not isinstance(device, jax.Device):
        device = jax.local_devices(backend=device)[0]

    keywords = dict(constants)
    one_thread = keywords.pop("one_thread", False)

    def of_leaves(*leaves: Any) -> Any:
        return function(*layout.unflatten(leaves), **keywords)

    lowered = functools.cache(lambda: jax.jit(of_leaves).lower(*leaves))
    key: Any = signature
    with our_settings():
        try:
            description = str((fingerprint.spelled(signature[:3]), types))
        except fingerprint.UsersCodeError:
            key, description = None, _text_of(lowered()) + str(types)
        # A callback's text is the same whatever function it calls.
        name = None if "callback" in description else fingerprint.digest(description, device)
        key = key or name or object()
        if (found := _known.get(key)) is None:
            found = Program(name, device)
            if not found._restore():
                on_compiling.get()()
                found._compile(lowered(), sum(kind.size for kind in types), one_thread)
            _known[key] = found
    if reused is not None:
        reused[signature] = found
    return found


def _text_of(lowered: jax.stages.Lowered) -> str:
    """With the names of the arguments that are read, since the plain text drops the others.

    `keep_unused` would keep them, but JAX 0.12 then never frees the executable.
    """
    located = lowered.as_text(debug_info=True)
    read = re.findall(r"leaves\[\d+\]", located) or located
    return f"{lowered.as_text()}{read}{lowered.out_tree}"


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """Like `jax.jit`. Keyword arguments are compile-time constants."""

    @functools.wraps(function)
    def run(*arguments: Any, **constants: Any) -> Any:
        leaves, layout = jax.tree.flatten(arguments)
        return _program(function, leaves, layout, tuple(constants.items()))(*leaves)

    return run


def anywhere(function: Callable[..., Any]) -> Callable[..., Any]:
    """For a function with JAX's loops: traced where it is given JAX's arrays, or else compiled."""

    @functools.wraps(function)
    def run(*arguments: Any, **constants: Any) -> Any:
        if any(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves(arguments)):
            return function(*jax.tree.map(jax.numpy.asarray, arguments), **constants)
        return jax.device_get(compiled(function)(*arguments, **constants))

    return run
