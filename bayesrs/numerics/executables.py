"""A `Program` holds compiled code, and keeps it in memory only while it is in use."""

import concurrent.futures
import contextlib
import functools
import itertools
import pickle
import threading
from collections.abc import Callable
from typing import Any

import jax
from jax.experimental import serialize_executable
from jax.stages import Compiled

from bayesrs.numerics import disk_cache

# Each of an executable's kernels takes three memory maps, and Linux allows a process 65,530. The
# size of its serialised form is the measure that we have of their number.
_MOST_LOADED_BYTES = 24 * 2**20

_lock = threading.RLock()
_clock = itertools.count()
_loaded: set["Program"] = set()


class Program:
    """A Program is a compiled function, which is called with the leaves of its arguments.

    The least recently used programs are unloaded. Such a one comes back from its serialised form
    when it is next called.

    Attributes:
        name: Its name in the disk cache, or None if it must not be kept there.
        device: The device that it runs on.
        last_used: A count that is higher for a program that was called later.
        serialised: The executable as bytes. It is empty if the program cannot be unloaded.
    """

    def __init__(self, name: str | None, device: jax.Device) -> None:
        self.name = name
        self.device = device
        self.last_used = next(_clock)
        self.serialised = b""
        self._executable: Compiled | None = None
        self._compilation: concurrent.futures.Future[Compiled] | None = None

    def __call__(self, *leaves: object) -> Any:
        self.last_used = next(_clock)
        executable = self._executable or self._load()
        # The arguments are NumPy's, and a user's guard on transfers is meant for their own code.
        with jax.enable_x64(True), jax.transfer_guard_host_to_device("allow"):
            return executable(*leaves)

    def restore(self) -> bool:
        """Load the executable from the disk cache, and return whether that succeeded."""
        stored = None if self.name is None else disk_cache.read(self.name)
        if stored is None:
            return False
        self.serialised = stored
        try:
            self._load()
        except Exception:
            # Whatever keeps stored code from loading, compiling it again is the remedy.
            self.serialised = b""
            return False
        return True

    def compile_in_background(self, compile_it: Callable[[], Compiled]) -> None:
        """Compile on another thread, so that the caller can trace its next function meanwhile."""
        pool = concurrent.futures.ThreadPoolExecutor(1)
        self._compilation = pool.submit(self._compile_and_store, compile_it)
        pool.shutdown(wait=False)

    def unload(self) -> None:
        """Free the executable's memory, and keep only its serialised form."""
        self._executable = None

    def _compile_and_store(self, compile_it: Callable[[], Compiled]) -> Compiled:
        executable = compile_it()
        if self.name is not None:
            # What cannot be serialised stays loaded for as long as it is in use.
            with contextlib.suppress(ValueError, NotImplementedError, RuntimeError):
                self.serialised = pickle.dumps(serialize_executable.serialize(executable))
                disk_cache.write(self.name, self.serialised)
        return executable

    def _load(self) -> Compiled:
        with _lock:
            if self._compilation is not None:
                self._executable = self._compilation.result()
                self._compilation = None
            elif self._executable is None:
                self._executable = _deserialise(self.serialised, self.device)
            _make_room_for(self)
            if self.serialised:
                _loaded.add(self)
            return self._executable


def _make_room_for(program: Program) -> None:
    """Unload the least recently used of the other programs, until all fit within the limit."""
    total_bytes = len(program.serialised)
    latest_first = sorted(_loaded - {program}, key=lambda other: other.last_used, reverse=True)
    for other in latest_first:
        total_bytes += len(other.serialised)
        if total_bytes > _MOST_LOADED_BYTES:
            other.unload()
            _loaded.remove(other)


def _deserialise(serialised: bytes, device: jax.Device) -> Compiled:
    """Return the executable. This runs code, so the bytes must be ours or have our signature."""
    code, argument_layout, result_layout = pickle.loads(serialised)
    if b"lapack" in code:
        _bind_lapack()
    return serialize_executable.deserialize_and_load(
        code, argument_layout, result_layout, backend=device.client, execution_devices=[device]
    )


@functools.cache
def _bind_lapack() -> None:
    """Make JAX bind LAPACK, which it does only as it lowers a call to it.

    Without this, restored code would call a null pointer.
    """
    jax.jit(jax.numpy.linalg.cholesky).lower(jax.ShapeDtypeStruct((2, 2), "float32"))
