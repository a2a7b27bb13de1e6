"""The options that we give to XLA, which about halve our running times on a CPU.

They are passed with each compilation, so the user's own JAX code never sees them. None lowers the
level of optimisation: that would halve the time to compile, but make a PGS seven times as slow.
"""

import os
from typing import Any

import jaxlib.version

# XLA refuses an option that it does not know, and its options come and go between releases.
_RELEASE = jaxlib.version.__version_info__[:2]
_LAST_RELEASE_TRIED = (0, 12)
_LAST_RELEASE_WITH_OLD_EMITTERS = (0, 10)

# A program's size is the number of elements in all its arguments. The limit for a small one admits
# the table of `Guaranteed` for seven alternatives, but not the PGS of a thousand.
_SMALL_PROGRAM = 3072
_LARGE_PROGRAM = 2**18
# By default, XLA splits a program into this many parts to compile them in parallel.
_DEFAULT_CODE_PARTS = 32


def options_for(elements: int, one_thread: bool) -> dict[str, Any]:
    """Return the options for a program whose arguments have so many elements in all.

    With `one_thread`, no kernel is split among the cores, since that slows short kernels down.
    """
    disabled_passes = [
        # This drops our optimization barriers before fusion, which is what they are there for.
        "cse_barrier_expander",
        # This splits each sum into two kernels, which doubles the kernels of a small step.
        "tree_reduction_rewriter",
    ]
    if one_thread:
        disabled_passes.append("cpu-parallel-task-assigner")
    options: dict[str, Any] = {"xla_disable_hlo_passes": ",".join(disabled_passes)}
    if _RELEASE > _LAST_RELEASE_TRIED:
        return options

    options["xla_cpu_prefer_vector_width"] = 512

    # XLA compiles a program in parts, side by side. Parts beyond one a core only add overhead.
    parts_option = "xla_cpu_parallel_codegen_split_count"
    if parts_option not in os.environ.get("XLA_FLAGS", ""):
        cores = os.cpu_count() or 1
        options[parts_option] = min(cores, _DEFAULT_CODE_PARTS)

    # XLA's library of kernels multiplies large matrices in a third of the time. Handing it our
    # small reductions costs more than it saves.
    is_large = elements >= _LARGE_PROGRAM
    library_kernels = "LIBRARY_FUSION_TYPE_INDIVIDUAL_DOT" if is_large else ""
    options["xla_cpu_experimental_ynn_fusion_type"] = library_kernels

    # The old emitters compile in half the time or less. Their code is slower only on long arrays.
    if elements <= _SMALL_PROGRAM and _RELEASE <= _LAST_RELEASE_WITH_OLD_EMITTERS:
        options["xla_cpu_use_fusion_emitters"] = False
    return options
