"""What Windows and macOS lack, taken away here."""

import errno
import os
import subprocess
import sys
import tempfile
import textwrap
import time
import types
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import psutil
import pytest
from drivers import assert_same_run

import bayesrs as brs
from bayesrs import _checks
from bayesrs.running.workers import programs
from bayesrs.storage import locked, system

WINDOWS = types.SimpleNamespace(platform="win32")


def normal(mean, rng):
    return rng.normal(mean)


def run(simulate=normal, **options):
    return brs.select(simulate, [0, 0.5, 0.7], brs.Bayesian(0.3, n0=4), progress=False, **options)


@pytest.mark.slow
def test_a_study_without_posix_and_on_a_cp1252_console(tmp_path):
    program = """
        import os, signal, sys, types
        import psutil  # Its own code for Linux needs them.
        for name in "fcntl", "resource", "pwd", "grp", "termios", "pty", "tty":
            sys.modules[name] = None
        import concurrent.futures.thread, jax, pandas
        for name in "fork register_at_fork killpg setsid getuid sched_getaffinity".split():
            delattr(os, name)
        del signal.SIGHUP, signal.pthread_kill
        import bayesrs as brs
        from bayesrs.cli import main
        from bayesrs.running.workers import programs
        from bayesrs.storage import system

        programs.sys = system.sys = types.SimpleNamespace(platform="win32")
        sys.modules["msvcrt"] = types.SimpleNamespace(locking=lambda *_: None, LK_NBLCK=2)

        def simulate(mean, rng):
            return {"y": rng.normal(mean), "z": rng.normal()}

        limits = {"objective": "y", "constraints": {"z": brs.AtMost(5, 0.1)}}
        designs, procedure = {"Süd": 0, "東": 3}, brs.Bayesian(1, n0=5)
        result = brs.select(simulate, designs, procedure, checkpoint="é 東", **limits)
        print(result, result.guarantee, result.posterior, sep="\\n")
        result.report("page.html")
        command = [sys.executable, "-c", "import random; print(random.Random({seed}).gauss({0}))"]
        print(brs.select(brs.Command(command), [(0,), (9,)], procedure, workers=2).selected)
        assert main(["analyze", "é 東", "--delta", "1"]) == 0
        assert main(["ask", "study", "--designs", "Süd", "東", "--delta", "1", "--n0", "2"]) == 0
    """
    (tmp_path / "program.py").write_text(textwrap.dedent(program), "utf-8")
    ended = subprocess.run(
        [sys.executable, "-X", "warn_default_encoding", "program.py"],
        cwd=tmp_path,
        env=os.environ | {"PYTHONIOENCODING": "cp1252"},
        capture_output=True,
    )
    assert ended.returncode == 0, ended.stderr.decode("cp1252")
    assert b"z <= 5 (\xb10.1)" in ended.stdout
    assert b"(9,)" in ended.stdout
    assert "\n東,1,".encode() in ended.stdout
    assert not [
        line for line in ended.stderr.splitlines() if b"bayesrs/" in line and b"Encoding" in line
    ]
    assert "東" in (tmp_path / "page.html").read_text("utf-8")


def test_a_checkpoint_under_windows_rules_for_locks_and_renames(tmp_path, monkeypatch):
    places, refusals, replace = [], [PermissionError(errno.EACCES, "in use")], os.replace
    path = tmp_path / "run"

    def locking(descriptor, mode, count):
        places.append(os.lseek(descriptor, 0, os.SEEK_CUR))

    def move(draft, target):
        if target == path:
            assert not {str(draft), str(path)} & {own.path for own in psutil.Process().open_files()}
            if refusals:
                raise refusals.pop()
        replace(draft, target)

    monkeypatch.setitem(sys.modules, "fcntl", None)
    monkeypatch.setitem(sys.modules, "msvcrt", types.SimpleNamespace(locking=locking, LK_NBLCK=2))
    monkeypatch.setattr(locked, "sys", WINDOWS)
    monkeypatch.setattr(system, "sys", WINDOWS)
    monkeypatch.setattr(os, "replace", move)
    result = run(lambda *own: {"y": normal(*own), "z": 1.5}, objective="y", checkpoint=path)
    assert not refusals
    assert min(places) > path.stat().st_size
    assert_same_run(run(lambda *_: 1 / 0, objective="y", checkpoint=path), result)


def test_programs_under_windows_rules(tmp_path, monkeypatch):
    monkeypatch.setattr(programs, "sys", WINDOWS)
    monkeypatch.setattr(_checks.wording, "sys", WINDOWS)
    assert _checks.typed(["--by", "my col", "a<=5", r"C:\x"]) == r'--by "my col" "a<=5" C:\x'
    with pytest.raises(ValueError, match="batch file would take 'a&b'"):
        programs.Programs().run(["sim.BAT", "a&b"], None)
    ended = programs.Programs().run(["sh", "-c", "sleep 60 & echo $!; wait"], 0.5)
    assert ended.status is None
    assert eventually(lambda: not is_running(int(ended.output)))


def is_running(pid):
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def eventually(holds):
    last = time.monotonic() + 20
    while not holds() and time.monotonic() < last:
        time.sleep(0.05)
    return holds()


class HangsUnlessWanted:
    def __init__(self, wanted, sign):
        self.wanted = set(wanted.data["value"])
        self.sign = sign

    def __call__(self, mean, rng):
        value = normal(mean, rng)
        if value not in self.wanted:
            self.sign.touch()
            time.sleep(100)
        time.sleep(0.05)
        return value


@pytest.mark.slow
def test_a_hang_in_work_ahead_does_not_keep_spawned_processes_from_closing(tmp_path, monkeypatch):
    temporary = tmp_path / "temporary"
    temporary.mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(temporary))
    serial = run()
    with ProcessPoolExecutor(3, get_context("spawn")) as executor:
        result = run(HangsUnlessWanted(serial, tmp_path / "hung"), executor=executor)
        ended = time.monotonic()
        assert executor.submit(abs, -1).result() == 1
    assert time.monotonic() - ended < 50
    assert (tmp_path / "hung").exists()
    assert not list(temporary.glob("bayesrs*"))
    assert_same_run(result, serial)
