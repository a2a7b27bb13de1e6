"""What each release stored opens whole, and the call that made it goes on from it."""

import json
import shutil
import warnings
from pathlib import Path

import numpy as np
import pytest
import recording

import bayesrs as brs
from bayesrs.storage import files
from bayesrs.storage.description import describe, rebuild

FOLDER = Path(__file__).parent
STORED = sorted(FOLDER.glob("*/*.jsonl"))
QUICK = "7d78c59/default", "e2e9db8/guaranteed", "fb5ba33/corrections"
# Each other procedure compiles anew, so CI runs one of each kind of file, and `make test-long` all.
IN_CI = (
    "7d78c59/kn",
    "7d78c59/minimising",
    "e2e9db8/failures",
    "e2e9db8/limit",
    "fb5ba33/corrections-guaranteed",
    "fb5ba33/earlier",
    "fb5ba33/earlier-guaranteed",
    "fb5ba33/failures-paired",
    "fb5ba33/grid",
    "fb5ba33/guaranteed-many",
)


def run_of(path):
    return path.stem.rpartition("-")[0]


def cases(kind):
    for path in STORED:
        case = f"{path.parent.name}/{run_of(path)}"
        marks = [] if case in QUICK else [pytest.mark.slow if case in IN_CI else pytest.mark.long]
        if path.stem.endswith(kind):
            yield pytest.param(path, id=case, marks=marks)


def records_in(path):
    """The objective's values and the failures, read without the library."""
    lines = map(json.loads, path.read_text(encoding="utf-8").splitlines()[1:])
    outputs = [line[2] for line in lines if isinstance(line, list)]
    values = [np.ravel(own)[0] for own in outputs if not isinstance(own, dict)]
    return values, len(outputs) - len(values)


@pytest.mark.parametrize("path", STORED, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_every_file_migrates_to_the_call_that_made_it(path):
    with open(path, "rb") as file:
        stored = files.parse(file, path)
    values, failures = records_in(path)
    assert [np.ravel(own)[0] for own in stored.results.values()] == values
    assert len(stored.failures) == failures
    assert stored.header["version"] == 4
    procedure, _ = recording.RUNS[run_of(path)]
    assert describe(rebuild(stored.header["procedure"])) == describe(procedure)


@pytest.mark.parametrize("path", list(cases("checkpoint")))
def test_the_same_call_resumes_and_every_stored_result_counts(path, tmp_path):
    name, (values, _) = run_of(path), records_in(path)
    checkpoint = shutil.copy(path, tmp_path)
    result = recording.run(name, checkpoint=checkpoint)
    assert result.status != "timeout"
    assert set(values) <= set(result.data["value"])
    assert len(records_in(Path(checkpoint))[0]) == result.total

    def never(*arguments, **keywords):
        pytest.fail("a finished checkpoint needs no replication")

    assert recording.run(name, never, checkpoint=checkpoint).data.equals(result.data)


@pytest.mark.parametrize("path", list(cases("study")))
def test_a_study_opens_whole_and_goes_on(path, tmp_path):
    name, (values, _) = run_of(path), records_in(path)
    study = brs.Study.load(path)
    assert sorted(study.data["value"]) == sorted(values)
    assert len(study.corrections) == (2 if name.startswith("corrections") else 0)
    study.save(tmp_path / "again.jsonl")
    again = recording.finish(brs.Study.load(tmp_path / "again.jsonl"), name)
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        assert set(values) <= set(again.result().data["value"])


def test_results_that_the_new_rule_would_not_ask_for_count(tmp_path):
    """Work that was run ahead, with a gap where a slow replication was still running."""
    header, *records = (FOLDER / "fb5ba33/default-checkpoint.jsonl").read_text().splitlines()
    first_unrun = sum(line.startswith("[0,") for line in records)
    extra = [f"[0, {first_unrun + 2 + more}, {more - 9.5}]" for more in range(3)]
    path = tmp_path / "old.jsonl"
    path.write_text("\n".join([header[:-1] + ', "ahead": true}', *records, *extra, ""]))
    result = recording.run("default", checkpoint=path)
    own = result.data[result.data["alternative"] == "a"]
    assert {-9.5, -8.5, -7.5} <= set(own["value"])
    assert sorted(own["replication"]) == list(range(len(own)))


def test_a_call_that_named_the_old_default_resumes_too(tmp_path):
    checkpoint = shutil.copy(FOLDER / "fb5ba33/default-checkpoint.jsonl", tmp_path)
    procedure = brs.Bayesian(0.2, stopping="exact")
    options = {"seed": 1, "checkpoint": checkpoint, "progress": False}
    assert brs.select(recording.simulate, recording.MEANS, procedure, **options).pgs >= 0.95
    with pytest.raises(brs.CheckpointError, match="other procedure"):
        brs.select(recording.simulate, recording.MEANS, brs.Bayesian(0.2, n0=9), **options)
