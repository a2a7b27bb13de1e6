import json
import random

import numpy as np
import pandas as pd
import pytest
from drivers import assert_same_run

import bayesrs as brs

MEANS = {"a": 0.0, "b": 0.6, "c": 1.0}
PROCEDURE = brs.Bayesian(0.2, n0=4, batch=5)


def simulate(mean, rng):
    return rng.normal(mean)


def finish(study):
    while not study.done:
        for request in study.ask():
            study.tell(request, simulate(request.alternative, request.rng))
    return study.result()


@pytest.mark.parametrize(
    ("procedure", "crn"), [(PROCEDURE, False), (PROCEDURE, True), (brs.classical.KN(0.5), False)]
)
def test_results_told_in_any_order_and_in_part_give_the_run_of_select(procedure, crn):
    def noisy(mean, rng):
        return mean + rng.normal(size=11)[round(10 * mean)]

    study, order = brs.Study(MEANS, procedure, "min", 4, crn=crn), random.Random(0)
    while not study.done:
        request = order.choice(study.ask())
        study.tell(request, noisy(request.alternative, request.rng))
    assert study.ask() == []
    assert_same_run(study.result(), brs.select(noisy, MEANS, procedure, "min", 4, crn=crn))


def test_replications_in_hand_count_and_are_not_asked_for_again():
    rng = np.random.default_rng(0)
    data = {"a": rng.normal(0, 1, 9), "b": rng.normal(0.6, 1, 2)}
    study = brs.Study(MEANS, PROCEDURE)
    study.tell(data)
    wanted = [(request.name, request.replication) for request in study.ask()]
    assert wanted == [("b", 2), ("b", 3), ("c", 0), ("c", 1), ("c", 2), ("c", 3)]
    with pytest.raises(ValueError, match="first stage is incomplete: 6"):
        study.result()
    result = finish(study)
    assert result.data.query("alternative == 'a'")["value"].tolist()[:9] == data["a"].tolist()
    refit = brs.fit(study.data, by="alternative", value="value")
    assert result.pgs == pytest.approx(refit.pgs(0.2, of=result.selected), abs=1e-9)


@pytest.mark.filterwarnings("ignore::bayesrs.AssumptionWarning")
def test_an_unasked_result_is_kept_and_an_unfinished_study_claims_nothing():
    study = brs.Study(MEANS, PROCEDURE)
    study.tell({name: [0.0, 1.0, 2.0, 4.0] for name in MEANS})
    study.ask()
    study.tell("c", 7.0, replication=40)
    result = study.result()
    assert (result.total, result.status) == (13, "unfinished")
    assert result.guarantee.startswith("No guarantee")
    assert result.posterior.loc["c"] == pytest.approx(14 / 5)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("a", [1.0, np.nan]), "replication 2 of alternative 'a' was given a NaN"),
        (("z", 1.0), "no alternative is named 'z'"),
        (("a",), "without a value"),
        (("a", "high"), "not one number"),
        ((pd.DataFrame({"alternative": "a", "replication": [5, 0], "value": 1.0}),), "already"),
        ((brs.Summary(3, MEANS, 1.0),), "not a Summary"),
    ],
)
def test_a_refused_tell_records_nothing(arguments, message):
    study = brs.Study(MEANS, PROCEDURE)
    study.tell("a", 0.5)
    with pytest.raises(ValueError, match=message):
        study.tell(*arguments)
    assert study.data["value"].tolist() == [0.5]


@pytest.mark.parametrize(
    "procedure",
    [
        PROCEDURE,
        brs.Bayesian(0.2, prior=brs.NormalGamma({"a": 0, "b": 1, "c": 2}, 1, 2, [1, 2, 3]), n0=2),
        brs.classical.KN(0.5),
    ],
)
def test_saving_and_loading_at_every_step_changes_nothing(procedure, tmp_path):
    path, study = tmp_path / "study.jsonl", brs.Study(MEANS, procedure, seed=2, budget=45)
    while not study.done:
        requests = study.ask()[:4]
        study.tell(requests, [simulate(r.alternative, r.rng) for r in requests])
        study.save(path)
        study = brs.Study.load(path)
    assert_same_run(study.result(), brs.select(simulate, MEANS, procedure, seed=2, budget=45))
    assert all(json.loads(line) for line in path.read_text().splitlines())


class Machine:
    def __init__(self, speed):
        self.speed = speed


def test_a_users_own_objects_are_asked_for_and_checked_on_loading(tmp_path):
    path = tmp_path / "study.jsonl"
    study = brs.Study({"slow": Machine(1), "fast": Machine(2)}, PROCEDURE)
    study.tell("fast", [1.0, 2.0])
    study.save(path)
    with pytest.raises(brs.CheckpointError, match="pass alternatives="):
        brs.Study.load(path)
    with pytest.raises(brs.CheckpointError, match="other alternatives"):
        brs.Study.load(path, {"slow": Machine(1), "fast": Machine(3)})
    loaded = brs.Study.load(path, {"slow": Machine(1), "fast": Machine(2)})
    assert loaded.data.equals(study.data)


def test_a_truncated_study_is_refused(tmp_path):
    path, study = tmp_path / "study.jsonl", brs.Study(MEANS, PROCEDURE)
    study.tell("a", [1.0, 2.0])
    study.save(path)
    path.write_bytes(path.read_bytes()[:-3])
    with pytest.raises(brs.CheckpointError, match="should hold 2 results"):
        brs.Study.load(path)


@pytest.mark.smoke
def test_a_file_can_be_told_though_its_names_are_text(tmp_path):
    (path := tmp_path / "costs.csv").write_text("scenario,run,cost\n3,1,5.5\n4,1,6.5\n3,2,7.5\n")
    study = brs.Study([3, 4, 5], PROCEDURE)
    study.tell(brs.read(path))
    assert study.data.to_numpy().tolist() == [[3, 1, 5.5], [3, 2, 7.5], [4, 1, 6.5]]


def test_saving_destroys_nothing_unless_asked(tmp_path):
    path, study = tmp_path / "study.jsonl", brs.Study(MEANS, PROCEDURE)
    study.tell("a", 1.0)
    study.save(path)
    (table := tmp_path / "costs.csv").write_text("a,b\n")
    for target in path, table:
        before = target.read_bytes()
        with pytest.raises(brs.CheckpointError, match="overwrite=True"):
            brs.Study(MEANS, PROCEDURE).save(target)
        assert target.read_bytes() == before
    study.save(table, overwrite=True)
    assert table.read_bytes() == path.read_bytes()
    with pytest.raises(TypeError, match="checkpoint must be a file's path"):
        brs.select(simulate, MEANS, PROCEDURE, checkpoint=True)


def test_a_spent_budget_can_be_raised(tmp_path):
    study = brs.Study(MEANS, PROCEDURE, budget=12)
    assert finish(study).status == "budget"
    study.save(tmp_path / "study.jsonl")
    result = finish(brs.Study.load(tmp_path / "study.jsonl", budget=10_000))
    assert_same_run(result, brs.select(simulate, MEANS, PROCEDURE))
