import gc
import importlib.metadata
import os
import signal

os.environ["MPLBACKEND"] = "Agg"


def flags_that_compile_soonest():
    """Most tests run a program for far less time than XLA would take to optimise it."""
    flags = ["--xla_llvm_disable_expensive_passes=true"]
    # XLA aborts at a flag that it does not know, and 0.12 gets a scan's sums wrong at level 0.
    if importlib.metadata.version("jaxlib").startswith("0.10."):
        flags.append("--xla_backend_optimization_level=0")
        flags.append("--xla_cpu_use_fusion_emitters=false")
        flags.append("--xla_cpu_parallel_codegen_split_count=1")
    return " ".join(flags)


def pytest_configure(config):
    """One cache for all workers and test runs, apart from the user's own unless they name one."""
    os.environ.setdefault("BAYESRS_CACHE", str(config.rootpath / ".pytest_cache" / "compiled"))
    # The Makefile sets this to nothing for the tests that must run the code that users get.
    os.environ.setdefault("XLA_FLAGS", flags_that_compile_soonest())
    # A shell's background job ignores Ctrl-C, and so would the programs that tests interrupt.
    signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_collection_finish():
    """Tracing makes so many objects that Python would spend a fifth of its time collecting."""
    gc.freeze()
    gc.set_threshold(10_000)
