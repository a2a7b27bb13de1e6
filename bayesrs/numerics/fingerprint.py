"""This module names compiled code, so that two names are equal only if the code would be.

The package's own code is named without tracing it, from its source and from which of its functions
is called. That is what lets a second process start quickly.
"""

import functools
import hashlib
import os
import platform
import sys
import types
from collections.abc import Sequence
from pathlib import Path

import jax
import jaxlib.version
import numpy as np
import scipy

_PLAIN_TYPES = (type(None), bool, int, float, str)


def _source_digest() -> str | None:
    """Return a digest of the package's source, or None if it is installed without its source."""
    package = Path(__file__).parents[1]
    sources = [path.read_bytes() for path in sorted(package.rglob("*.py"))]
    if not sources:
        return None
    return hashlib.sha256(b"\0".join(sources)).hexdigest()


# It is read on import, so that a later edit or upgrade is not taken for the code that is running.
_SOURCE_DIGEST = _source_digest()


def digest(description: str, leaves: Sequence[object], device: jax.Device) -> str:
    """Return the name of a computation's machine code, for arguments with these leaves.

    The name covers all else that bears on that code: versions, settings and the processor.
    """
    versions = [
        sys.version,
        jax.__version__,
        jaxlib.version.__version__,
        np.__version__,
        scipy.__version__,
    ]
    settings = {name: value for name, value in jax.config.values.items() if "cache" not in name}
    parts = [
        _SOURCE_DIGEST,
        versions,
        sorted(settings.items()),
        os.environ.get("XLA_FLAGS"),
        platform.machine(),
        _processor(),
        device,
        device.device_kind,
        [jax.typeof(leaf) for leaf in leaves],
    ]
    return hashlib.sha256(f"{parts}{description}".encode()).hexdigest()


@functools.cache
def _processor() -> str:
    """Describe the processor, since a cluster's machines can share a home folder and differ."""
    try:
        with open("/proc/cpuinfo", encoding="utf-8") as file:
            first_core = file.read(8192).split("\n\n")[0]
    except OSError:
        return platform.node()
    wanted = ("model", "flags", "Features", "CPU")
    return "\n".join(line for line in first_core.splitlines() if line.startswith(wanted))


def describe(item: object) -> str | None:
    """Return text that identifies the item, or None if it includes code of the user's.

    Plain data, pytree layouts, and this package's functions and classes can be described. A user's
    code may read globals or closures, so only tracing it tells what it computes.
    """
    if isinstance(item, np.generic) or type(item) in _PLAIN_TYPES:
        return repr(item)
    if type(item) is tuple or type(item) is list:
        return _describe_all(item)
    if isinstance(item, jax.tree_util.PyTreeDef):
        return _describe_all([item.node_data(), item.children()])
    if isinstance(item, type) and _is_our_module(item.__module__):
        return f"<class {item.__module__}.{item.__qualname__}>"
    if isinstance(item, types.FunctionType) and _is_our_function(item):
        # The line tells apart the lambdas of one module.
        return f"<function {item.__module__}.{item.__qualname__}:{item.__code__.co_firstlineno}>"
    return None


def _describe_all(items: Sequence[object]) -> str | None:
    descriptions = []
    for item in items:
        description = describe(item)
        if description is None:
            return None
        descriptions.append(description)
    return f"[{', '.join(descriptions)}]"


def _is_our_module(name: str | None) -> bool:
    """Return whether the digest of our source, or Python's version, settles the module's code."""
    if name is None or _SOURCE_DIGEST is None:
        return False
    return name.partition(".")[0] in ("bayesrs", "builtins")


def _is_our_function(function: types.FunctionType) -> bool:
    # A wrapper of the user's can bear our function's name, but not our module's globals.
    has_our_globals = function.__globals__.get("__name__") == function.__module__
    return _is_our_module(function.__module__) and has_our_globals and not function.__closure__
