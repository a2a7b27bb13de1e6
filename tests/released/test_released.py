"""Programs written against a release, and the files that it stored, keep working."""

import dataclasses
import json
import shutil
import warnings
from pathlib import Path

import interface
import numpy as np
import pytest
import recording
from marks import slow_except

import bayesrs as brs

FOLDER, RELEASES = Path(__file__).parent, ("7d78c59", "e2e9db8")


def recorded(release, name):
    return json.loads((FOLDER / release / f"{name}.json").read_text(encoding="utf-8"))


RESULTS = {release: recorded(release, "results") for release in RELEASES}


def as_released(case):
    """A new run of `Guaranteed` may stop elsewhere than a release's did. A stored one must not."""
    procedure, *rest = case
    if isinstance(procedure, brs.Guaranteed):
        procedure = dataclasses.replace(procedure, guarded=False, tuned_to=None)
    return procedure, *rest


def released(name):
    """What each release that had this case gave for it."""
    found = {release: own[name] for release, own in RESULTS.items() if name in own}
    assert found
    return found


@pytest.mark.parametrize("release", RELEASES)
def test_every_name_method_and_parameter_is_kept(release):
    now, then = interface.names(), recorded(release, "interface")
    assert not then.keys() - now.keys()
    for name, old in then.items():
        # A parameter that had no default may gain one.
        now[name] = [bare if (bare := p.split("=")[0]) in old else p for p in now[name]]
        positional = [parameter for parameter in old if ":POSITIONAL" in parameter]
        assert now[name][: len(positional)] == positional, name
        assert set(old) <= set(now[name]), name
        added = set(now[name]) - set(old)
        assert all("=" in parameter or ":VAR_" in parameter for parameter in added), name


@pytest.mark.parametrize("release", RELEASES)
def test_every_flag_and_choice_is_kept(release):
    now = interface.flags()
    for flag, choices in recorded(release, "flags").items():
        assert set(choices) <= set(now[flag]), flag


@pytest.mark.parametrize("name", slow_except(recording.RUNS, "default", "rinott", "guaranteed"))
def test_a_seeded_run_and_its_stored_files_end_as_they_did(name, tmp_path, monkeypatch):
    with monkeypatch.context() as patch, warnings.catch_warnings(action="ignore"):
        patch.setitem(recording.RUNS, name, as_released(recording.RUNS[name]))
        afresh = recording.outcome(recording.run(name))
    for release, result in released(name).items():
        expected = {key: pytest.approx(value, abs=1e-6) for key, value in result.items()}
        if name == "guaranteed-limit-paired":
            # Corrected: e2e9db8 took the means of designs that missed some rounds at face value.
            expected["pgs"] = pytest.approx(result["pgs"], abs=1e-3)
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            assert afresh == expected
            checkpoint = shutil.copy(FOLDER / release / f"{name}-checkpoint.jsonl", tmp_path)
            assert recording.outcome(recording.run(name, checkpoint=checkpoint)) == expected
            study = brs.Study.load(path := FOLDER / release / f"{name}-study.jsonl")
            text = path.read_text()
            assert len(study.data) == text.count("\n[") - text.count('{"error"')
            assert recording.outcome(recording.finish(study, name).result()) == expected


@pytest.mark.parametrize("name", slow_except(recording.POSTERIORS, "independent"))
def test_a_posterior_gives_the_figures_that_it_did(name):
    # The learned prior works in float32, whose rounding differs between processors.
    tolerance, figures = 1e-3 if name == "learned" else 1e-6, recording.figures(name)
    for tables in released(f"fit {name}").values():
        for now, then in zip(figures, tables, strict=True):
            np.testing.assert_allclose(now, then, atol=tolerance, rtol=tolerance)


@pytest.mark.parametrize("name", slow_except(recording.GOALS, "independent"))
def test_a_posterior_answers_other_goals_as_it_did(name):
    for tables in released(f"goals {name}").values():
        for now, then in zip(recording.goal_figures(name), tables, strict=True):
            np.testing.assert_allclose(now, then, atol=1e-6, rtol=1e-6)


@pytest.mark.parametrize("name", slow_except(recording.EXPERIMENTS, "default"))
def test_a_seeded_experiment_is_what_it_was(name, monkeypatch):
    monkeypatch.setitem(recording.EXPERIMENTS, name, as_released(recording.EXPERIMENTS[name]))
    for runs in released(f"experiment {name}").values():
        assert recording.experiment(name) == runs
