"""The disk cache and the limit on loaded code never change a result."""

import concurrent.futures
import gc
import os
import pickle
import subprocess
import sys

import jax
import numpy as np
import pytest

from bayesrs.numerics import compilation, compiler_options, disk_cache, executables, fingerprint
from bayesrs.numerics.elementary import log1p

X = np.linspace(0, 9, 13)


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("BAYESRS_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr(disk_cache, "key_path", lambda: tmp_path / "state" / "key")
    return tmp_path / "cache"


@pytest.fixture
def compiles(monkeypatch):
    """Calls a function as a new process would, and says whether that compiled."""

    def call(x=X):
        monkeypatch.setattr(compilation, "_known", {})
        waits = []
        token = compilation.on_compiling.set(lambda: waits.append(1))
        np.testing.assert_allclose(compilation.compiled(log1p)(x), np.log1p(x), rtol=1e-15)
        compilation.on_compiling.reset(token)
        return bool(waits)

    return call


@pytest.mark.smoke
def test_code_is_compiled_once_for_each_shape_and_version(cache, compiles, monkeypatch):
    assert [compiles(), compiles(), compiles(X[1:])] == [True, False, True]
    assert cache.stat().st_mode & 0o077 == 0
    monkeypatch.setattr(jax, "__version__", "0.0.1")
    assert [compiles(), compiles()] == [True, False]
    monkeypatch.setattr(fingerprint, "_SOURCE_DIGEST", "another release")
    assert [compiles(), compiles()] == [True, False]


@pytest.mark.parametrize("damage", ["empty", "cut", "flipped", "swapped", "unloadable"])
def test_a_damaged_file_is_compiled_again(damage, cache, compiles):
    compiles()
    (path,) = cache.iterdir()
    compiles(X[1:])
    (other,), whole = set(cache.iterdir()) - {path}, path.read_bytes()
    if damage == "unloadable":
        disk_cache.write(path.stem, b"no executable")
    else:
        flipped = whole[:-99] + bytes([whole[-99] ^ 1]) + whole[-98:]
        contents = {"empty": b"", "cut": whole[:500], "swapped": other.read_bytes()}
        path.write_bytes(contents.get(damage, flipped))
    assert [compiles(), compiles()] == [True, False]


class MakesAFolder:
    """Unpickling this runs code, whose only effect is a new folder."""

    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return os.mkdir, (str(self.path),)


@pytest.mark.parametrize("system", ["posix", "windows"])
def test_an_entry_that_another_user_wrote_runs_no_code(
    system, cache, compiles, tmp_path, monkeypatch
):
    if system == "windows":
        monkeypatch.delattr(os, "getuid")
    assert [compiles(), compiles()] == [True, False]
    (entry,) = cache.iterdir()
    sign_of_running = tmp_path / "ran"
    content = pickle.dumps(MakesAFolder(sign_of_running))

    # The other user has the library and can write to the cache, but has a key of their own.
    with monkeypatch.context() as other_user:
        other_user.setattr(disk_cache, "key_path", lambda: tmp_path / "their-key")
        disk_cache.write(entry.stem, content)
        assert disk_cache.read(entry.stem) == content
    assert [compiles(), compiles()] == [True, False]
    assert not sign_of_running.exists()

    # Under our own key the same entry does run, so it was the signature that kept it out.
    disk_cache.write(entry.stem, content)
    compiles()
    assert sign_of_running.exists()


@pytest.mark.parametrize("fault", ["readable by others", "another user's", "empty", "missing"])
def test_a_key_that_another_user_could_know_is_replaced(fault, cache, compiles, monkeypatch):
    compiles()
    key = disk_cache.key_path()
    assert key.stat().st_mode & 0o077 == 0
    first_key = key.read_bytes()
    if fault == "readable by others":
        key.chmod(0o644)
    elif fault == "another user's":
        other_user = key.stat().st_uid + 1
        monkeypatch.setattr(os, "getuid", lambda: other_user)
    elif fault == "empty":
        key.write_bytes(b"")
    else:
        key.unlink()
    assert compiles()
    assert key.read_bytes() not in (first_key, b"")


def test_the_key_is_not_kept_in_the_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("BAYESRS_CACHE", str(tmp_path))
    assert tmp_path not in disk_cache.key_path().parents


def test_without_a_place_for_the_key_nothing_is_stored(cache, compiles, tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setattr(disk_cache, "key_path", lambda: tmp_path / "file" / "key")
    assert [compiles(), compiles()] == [True, True]
    assert not cache.exists()


@pytest.mark.smoke
@pytest.mark.parametrize("elements", [1, 10**4, 10**6])
def test_this_release_of_xla_takes_our_options(elements):
    options = compiler_options.options_for(elements, one_thread=True)
    executable = jax.jit(lambda x: x + 1).lower(1).compile(options)
    assert executable(1) == 2


@pytest.mark.parametrize("place", ["off", "file/cache"])
def test_it_can_be_off_or_unwritable(place, compiles, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("BAYESRS_CACHE", place)
    (tmp_path / "file").touch()
    assert [compiles(), compiles()] == [True, True]
    assert os.listdir(tmp_path) == ["file"]


def test_the_least_recently_used_files_go_and_no_others(cache, monkeypatch):
    monkeypatch.setattr(disk_cache, "MOST_BYTES", 3500)
    for age, name in enumerate("abc"):
        disk_cache.write(name, bytes(1000))
        os.utime(cache / f"{name}.bayesrs", (age, age))
    (cache / "notes.txt").write_bytes(bytes(9000))
    disk_cache.read("a")
    disk_cache.write("d", bytes(1000))
    assert sorted(path.stem for path in cache.iterdir()) == ["a", "c", "d", "notes"]


@pytest.mark.smoke
@pytest.mark.slow
def test_unloaded_code_frees_its_memory_maps_and_comes_back(cache, monkeypatch):
    monkeypatch.setattr(executables, "_MOST_LOADED_BYTES", 1)
    programs, maps = [], []
    for size in range(1, 25):
        programs.append(compilation.program(log1p, np.ones(size)))
        programs[-1](np.ones(size))
        if size % 12 == 0 and sys.platform == "linux":
            gc.collect()
            with open("/proc/self/maps") as file:
                maps.append(sum(" r-xp 00000000 00:00 0" in line for line in file))
    assert maps[1:] <= maps[:1]
    assert programs[0](np.ones(1)).item() == pytest.approx(np.log(2))


@pytest.mark.slow
def test_processes_share_a_cache_beside_jaxs_own(cache, tmp_path):
    program = f"""
import jax, sys
sys.stderr.isatty = lambda: True
jax.config.update("jax_compilation_cache_dir", {str(tmp_path / "theirs")!r})
jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
before = dict(jax.config.values)
import bayesrs as brs
result = brs.select(lambda mean, rng: rng.normal(mean), [0, 0.3, 0.4], brs.Bayesian(0.2))
assert dict(jax.config.values) == before
print(result.total, result.pgs)
"""

    def run(_=None):
        command = [sys.executable, "-W", "error::UserWarning", "-c", program]
        return subprocess.run(command, check=True, capture_output=True, text=True)

    with concurrent.futures.ThreadPoolExecutor(2) as pool:
        first, second = pool.map(run, range(2))
    warm = run()
    for path in cache.iterdir():
        path.unlink()
    assert len({each.stdout for each in (first, second, warm, run(), run())}) == 1
    assert "compiling" in first.stderr + second.stderr
    assert "compiling" not in warm.stderr


@pytest.mark.smoke
@pytest.mark.slow
def test_a_new_process_can_run_stored_code_that_calls_lapack(cache):
    program = """
import numpy as np
from bayesrs.numerics import compilation, linalg
compilation.on_compiling.set(lambda: print("compiled"))
root = compilation.compiled(linalg.root)(np.array([[4.0, 2], [2, 5]]))
print(np.round(np.asarray(root) @ np.asarray(root).T, 9).tolist())
"""
    first, second = (subprocess.check_output([sys.executable, "-c", program]) for _ in range(2))
    assert first.split(b"\n")[:2] == [b"compiled", b"[[4.0, 2.0], [2.0, 5.0]]"]
    assert second == first.removeprefix(b"compiled\n")
