"""Stored runs against the wrong objects, other processes and failing disks."""

import collections
import errno
import functools
import os
import threading
import time

import pandas as pd
import pytest
from drivers import assert_same_run

import bayesrs as brs
from bayesrs.storage import locked, system

fcntl = pytest.importorskip("fcntl")
MEANS = [0.0, 0.6, 1.0]
PROCEDURE = brs.Bayesian(0.3, n0=4)


def normal(mean, rng):
    return rng.normal(mean)


def run(path, simulate=normal, alternatives=MEANS, procedure=PROCEDURE, **options):
    return brs.select(simulate, alternatives, procedure, checkpoint=path, progress=False, **options)


def finish(study):
    while not study.done:
        for request in study.ask():
            study.tell(request, normal(request.alternative, request.rng))
    return study


def closure(mean):
    return lambda: mean


def least(values):
    return lambda: min(values)


COLLECTIONS = pd.Series, set, collections.deque, dict.fromkeys


class Private:
    def __init__(self, mean):
        self._mean = mean

    def __call__(self):
        return self._mean


class Public(Private):
    def __init__(self, mean):
        self._mean, self.kind = mean, "queue"


@pytest.mark.parametrize(
    "make",
    [
        lambda: [lambda: 0, lambda: 1, lambda: 5],
        lambda: [lambda mean=mean: mean for mean in (0, 1, 5)],
        lambda: list(map(closure, (0, 1, 5))),
        *(lambda kind=kind: [least(kind([mean])) for mean in (0, 1, 5)] for kind in COLLECTIONS),
        lambda: [Private(mean).__call__ for mean in (0, 1, 5)],
        lambda: list(map(Private, (0, 1, 5))),
        lambda: list(map(Public, (0, 1, 5))),
        lambda: [functools.partial(closure(mean)) for mean in (0, 1, 5)],
    ],
)
def test_swapped_objects_are_refused_and_fresh_ones_resume(make, tmp_path):
    def simulate(alternative, rng):
        return rng.normal(alternative())

    first = run(tmp_path / "run", simulate, dict(zip("abc", make(), strict=True)))
    assert_same_run(run(tmp_path / "run", simulate, dict(zip("abc", make(), strict=True))), first)
    with pytest.raises(brs.CheckpointError, match="other alternatives"):
        run(tmp_path / "run", simulate, dict(zip("abc", make()[::-1], strict=True)))


def test_what_a_simulator_sets_on_an_alternative_does_not_stop_it_resuming(tmp_path):
    class Model:
        def __init__(self, mean):
            self.mean, self.calls = mean, 0

    def simulate(model, rng):
        model.calls += 1
        model.last = rng.normal(model.mean)
        return model.last

    models = dict(zip("abc", map(Model, MEANS), strict=True))
    run(tmp_path / "run", simulate, models, budget=13)
    resumed = run(tmp_path / "run", simulate, models)
    fresh = dict(zip("abc", map(Model, MEANS), strict=True))
    assert_same_run(run(tmp_path / "run", simulate, fresh), resumed)
    study = brs.Study(fresh, PROCEDURE)
    for request in study.ask():
        study.tell(request, simulate(request.alternative, request.rng))
    study.save(tmp_path / "study")
    for own in fresh, dict(zip("abc", map(Model, MEANS), strict=True)):
        assert brs.Study.load(tmp_path / "study", own).data.equals(study.data)
    models["a"].mean = 7
    with pytest.raises(brs.CheckpointError, match="other alternatives"):
        run(tmp_path / "run", simulate, models)


@pytest.mark.parametrize("kind", [functools.partial(brs.Bayesian, n0=4), brs.Guaranteed])
def test_a_stored_run_goes_on_to_a_tighter_aim_when_asked(kind, tmp_path):
    path, calls, tight = tmp_path / "run", [], kind(0.2, 0.99)
    first = run(path, procedure=kind(0.5))
    with pytest.raises(brs.CheckpointError, match="give tighten=True"):
        run(path, procedure=tight)
    for loose, message in (kind(0.6), "smaller delta"), (kind(0.5, 0.9), "higher confidence"):
        with pytest.raises(brs.CheckpointError, match=message):
            run(path, procedure=loose, tighten=True)
    result = run(path, lambda *own: calls.append(1) or normal(*own), procedure=tight, tighten=True)
    if kind is brs.Guaranteed:
        # A proof keeps the rounds that it had, so it need not end where a new run would.
        assert result.data[: first.total].equals(first.data)
        assert result.guaranteed_gap < 0.2
    else:
        assert_same_run(result, run(None, procedure=tight))
    assert len(calls) == result.total + result.unused - first.total
    assert_same_run(run(path, procedure=tight), result)

    finish(brs.Study(MEANS, kind(0.5))).save(path := tmp_path / "study")
    study = brs.Study.load(path, procedure=tight, tighten=True)
    assert len(study.data) == first.total
    assert "within 0.2" in finish(study).result().guarantee


def test_a_classical_run_cannot_be_tightened(tmp_path):
    run(tmp_path / "run", procedure=brs.classical.KN(0.5))
    with pytest.raises(brs.CheckpointError, match="fixed beforehand"):
        run(tmp_path / "run", procedure=brs.classical.KN(0.4), tighten=True)


def test_of_two_saves_at_once_only_one_succeeds(tmp_path, monkeypatch):
    path, refused, sync = tmp_path / "study", [], os.fsync
    monkeypatch.setattr(os, "fsync", lambda file: time.sleep(0.2) or sync(file))
    studies = [brs.Study(MEANS, PROCEDURE) for _ in range(2)]

    def save(number):
        studies[number].tell(MEANS[number], 1.0)
        try:
            studies[number].save(path)
        except brs.CheckpointError:
            refused.append(number)

    threads = [threading.Thread(target=save, args=(number,)) for number in range(2)]
    for step in threading.Thread.start, threading.Thread.join:
        list(map(step, threads))
    (number,) = refused
    assert brs.Study.load(path).data.equals(studies[1 - number].data)


@pytest.mark.smoke
def test_saving_keeps_the_mode_and_a_link(tmp_path):
    study, path, link = brs.Study(MEANS, PROCEDURE), tmp_path / "study", tmp_path / "link"
    study.save(path)
    path.chmod(0o600)
    link.symlink_to(path)
    study.tell(0.6, 1.0)
    study.save(link)
    assert (link.is_symlink(), path.stat().st_mode & 0o777) == (True, 0o600)
    assert len(brs.Study.load(path).data) == 1
    assert len(list(tmp_path.iterdir())) == 2


@pytest.mark.parametrize("link", [os.link, os.symlink])
def test_a_second_writer_is_refused_under_any_name_and_no_lock_file_is_made(link, tmp_path):
    with locked.LockedFile(tmp_path / "run") as file:
        file.append(b"x")
        link(tmp_path / "run", tmp_path / "link")
        with pytest.raises(brs.CheckpointError, match="in use"):
            run(tmp_path / "link")
        assert sorted(os.listdir(tmp_path)) == ["link", "run"]
        assert (tmp_path / "run").read_bytes() == b"x"


def test_a_checkpoint_goes_on_in_a_read_only_folder(tmp_path):
    run(tmp_path / "run", budget=13)
    tmp_path.chmod(0o555)
    # Root may write there all the same, so the folder's time shows that nothing was made in it.
    os.utime(tmp_path, (0, 0))
    try:
        resumed = run(tmp_path / "run")
    finally:
        tmp_path.chmod(0o755)
    assert tmp_path.stat().st_mtime == 0
    assert len(brs.Study.load(tmp_path / "run").data) == resumed.total > 13


def test_the_advice_for_a_damaged_line_works(tmp_path):
    whole = finish(brs.Study(MEANS, brs.classical.KN(0.5)))
    whole.save(path := tmp_path / "study")
    lines = path.read_text().splitlines(keepends=True)
    path.write_text("".join([*lines[:5], "[0, 4, x\n", *lines[6:]]))
    with pytest.raises(brs.CheckpointError, match=r"line 6 .* write null in its place"):
        brs.Study.load(path)
    path.write_text("".join([*lines[:5], "null\n", *lines[6:]]))
    study = brs.Study.load(path)
    assert len(study.ask()) == 1
    assert_same_run(finish(study).result(), whole.result())


def test_a_file_system_without_locks_is_used_with_a_warning(tmp_path, monkeypatch):
    def missing(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr(fcntl, "flock", missing)
    first = run(tmp_path / "run")
    monkeypatch.setattr(fcntl, "lockf", missing)
    with pytest.warns(UserWarning, match="without locks"):
        assert_same_run(run(tmp_path / "run"), first)


@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_child_of_the_simulator_does_not_keep_the_lock(tmp_path):
    (waits, frees), (hears, tells) = os.pipe(), os.pipe()
    with locked.LockedFile(tmp_path / "run") as file:
        file.append(b"x")
        if not (child := os.fork()):
            os.write(tells, b".")
            os.read(waits, 1)
            os._exit(0)
        os.read(hears, 1)
    try:
        with locked.LockedFile(tmp_path / "run") as file, file.reading() as content:
            assert content.read() == b"x"
    finally:
        os.write(frees, b".")
        os.waitpid(child, 0)
        list(map(os.close, (waits, frees, hears, tells)))


def test_a_full_disk_names_the_file_and_loses_nothing(tmp_path, monkeypatch):
    class Filling(locked.FileIO):
        def write(self, line):
            if (room := 600 - self.tell()) <= 0:
                raise OSError(errno.ENOSPC, "No space left on device")
            return super().write(line[:room])

    with monkeypatch.context() as patch:
        patch.setattr(locked, "FileIO", Filling)
        with pytest.raises(OSError, match=r"No space left.*run") as caught:
            run(tmp_path / "run")
    assert len(caught.value.data) == (tmp_path / "run").read_text().count("\n")
    assert_same_run(run(tmp_path / "run"), run(None))


def test_records_are_synced_during_a_slow_replication(tmp_path, monkeypatch):
    synced = threading.Event()
    monkeypatch.setattr(locked, "_SECONDS_BEFORE_SYNC", 0.02)
    monkeypatch.setattr(system, "sync", lambda _: synced.set())

    def simulate(mean, rng):
        if rng.bit_generator.seed_seq.spawn_key == (0, 0):
            synced.wait(30)
            synced.clear()
        return rng.normal(mean) if mean == 0 or synced.wait(30) else None

    assert run(tmp_path / "run", simulate).status == "confident"
