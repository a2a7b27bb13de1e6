"""What a run is given counts, and its order, presence or choice does not mislead a proof."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest
import workflows
from scipy import stats

import bayesrs as brs
from bayesrs.data.replications import before_gaps

QUIET = {"progress": False}
MEANS = {"a": 1.0, "b": 0.6, "c": 0.0}
KINDS = [brs.Bayesian, brs.Guaranteed]


def simulate(mean, rng):
    shared, *own = rng.normal(size=12)
    return mean + shared + own[round(10 * mean)]


def tell(study, requests):
    study.tell(requests, [simulate(request.alternative, request.rng) for request in requests])


def quietly(call, *arguments, **keywords):
    with warnings.catch_warnings(action="ignore", category=brs.AssumptionWarning):
        return call(*arguments, **keywords)


def assert_seldom_wrong(outcomes):
    """A count as high as this would come once in a thousand, if 5% of runs were wrong."""
    assert outcomes["wrong"].sum() <= stats.binom.isf(1e-3, len(outcomes), 0.05)


@pytest.mark.parametrize(
    "runs", [pytest.param(30, marks=pytest.mark.slow), pytest.param(200, marks=pytest.mark.long)]
)
@pytest.mark.parametrize("workflow", workflows.WORKFLOWS)
def test_a_workflow_proves_nothing_wrongly_and_goes_on_to_be_right(workflow, runs):
    outcomes = workflows.outcomes(workflow, brs.Guaranteed, runs)
    assert_seldom_wrong(outcomes)
    assert workflow is workflows.quick_first or (outcomes["right"] | outcomes["wrong"]).all()


@pytest.mark.slow
def test_bayesian_is_not_misled_by_a_rare_difference_or_by_anothers_failures():
    assert_seldom_wrong(workflows.outcomes(workflows.rare_difference, brs.Bayesian, 30))
    # The best leads by just δ, where a posterior is too hopeful, but far from always wrong.
    assert workflows.outcomes(workflows.third_fails, brs.Bayesian, 30)["right"].mean() > 0.6


@pytest.mark.parametrize("crn", [False, pytest.param(True, marks=pytest.mark.slow)])
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(4))
def test_every_result_counts_in_whatever_order_and_parts_it_is_told(kind, crn, seed, tmp_path):
    rng, study = np.random.default_rng(seed), brs.Study(MEANS, kind(0.5), seed=seed, crn=crn)
    while not study.done:
        requests = list(rng.permutation(study.ask(60)))
        tell(study, requests[: rng.integers(1, len(requests) + 1)])
        if rng.random() < 0.3:
            study.save(tmp_path / "study.jsonl")
            study = brs.Study.load(tmp_path / "study.jsonl")
    result = quietly(study.result)
    assert (result.status, result.total, result.unused) == ("confident", len(study.data), 0)


@pytest.mark.parametrize("kind", KINDS)
def test_a_study_waits_for_a_slow_run_before_one_that_was_told(kind):
    study = brs.Study({"a": 9.0, "b": 0.0, "c": 0.0}, kind(0.5))
    requests = study.ask(90)
    slow = next(own for own in requests if (own.name, own.replication) == ("b", 12))
    others = [own for own in requests if own != slow]
    study.tell(others, [own.rng.normal(own.alternative) for own in others])
    assert study.ask() == [slow]
    assert study.result().status == "unfinished"
    study.fail(slow)
    assert study.done
    assert study.result().total == len(others)


@pytest.mark.parametrize("kind", KINDS)
def test_a_sorted_table_is_used_whole_and_raises_no_doubt(kind):
    rng = np.random.default_rng(0)
    data = {name: np.sort(rng.normal(mean, 1.4, 200)) for name, mean in MEANS.items()}
    result = brs.select(simulate, MEANS, kind(0.5), data=data, **QUIET)
    assert (result.selected, result.total, result.reused) == ("a", 600, 600)


@pytest.mark.parametrize(
    ("labels", "kept"),
    [
        ([[0, 1, 2], [0, 1, 3, 4]], [3, 2]),
        ([[1, 2, 4], [1, 2, 4]], [2, 2]),
        ([[2, 0, 1], [1, 2]], [3, 0]),
        ([[42, 123, 999], [42, 999]], [3, 1]),
        ([[1, 3, 5], [2, 4, 6]], [3, 3]),
        ([["x", "y"], ["y"]], [2, 1]),
    ],
)
def test_a_gap_is_a_number_missing_from_a_count_that_designs_share(labels, kept):
    assert [mask.sum() for mask in before_gaps(list(map(np.array, labels)))] == kept


def test_data_in_hand_prove_from_each_designs_unbroken_start():
    wide = pd.DataFrame(np.random.default_rng(0).normal([1, 0], 1, (60, 2)), columns=["a", "b"])
    table = wide.rename_axis("replication").reset_index().melt("replication", var_name="design")
    lacking = table[(table["design"] == "b") | (table["replication"] != 20)]
    start = {"a": wide["a"][:20], "b": wide["b"]}
    assert brs.fit(lacking).guaranteed_gap(of="b") == brs.fit(start).guaranteed_gap(of="b")


@pytest.mark.slow
def test_under_crn_a_failure_leaves_the_others_results_and_the_pairing():
    def fragile(mean, rng):
        value = simulate(mean, rng)
        return value if mean or value < 1 else 1 / 0

    procedure = brs.Bayesian(0.5, stopping=brs.stopping.Budget(90), n0=30)
    sound = brs.select(simulate, MEANS, procedure, crn=True, **QUIET)
    result = quietly(brs.select, fragile, MEANS, procedure, crn=True, retries=9, **QUIET)
    sound, own = (
        r.data.set_index(["alternative", "replication"])["value"] for r in (sound, result)
    )
    failed = sound["c"].index[sound["c"] >= 1]
    assert len(failed) > 3
    assert own.drop([("c", r) for r in failed]).equals(sound.drop([("c", r) for r in failed]))
    assert (own["c"][failed] < 1).all()


@pytest.mark.parametrize("stored_as", ["checkpoint", "study"])
def test_a_tightened_proof_keeps_its_rounds_and_its_tuning(stored_as, tmp_path):
    path = tmp_path / "run.jsonl"

    def run(delta, **options):
        procedure = brs.Guaranteed(delta)
        means = MEANS | {"c": -1.0}
        return quietly(brs.select, simulate, means, procedure, checkpoint=path, **options, **QUIET)

    def batches(result):
        return list(result.conclusion.run.ledger.batches())

    first = run(0.6)
    assert first.replications.nunique() > 1
    if stored_as == "study":
        study = brs.Study.load(path, procedure=brs.Guaranteed(0.1), tighten=True)
        while not study.done:
            tell(study, study.ask())
        study.save(path := tmp_path / "study.jsonl")
        second = quietly(study.result)
    else:
        second = run(0.1, tighten=True)
        assert batches(run(0.1)) == batches(second)
    assert second.total > first.total
    assert batches(second)[: len(batches(first))] == batches(first)
    assert json.loads(path.read_text().splitlines()[0])["first_delta"] == 0.6


def test_a_request_past_the_limit_on_records_is_refused_at_once():
    with pytest.raises(
        ValueError, match="at most 50,000,000; take a larger delta, or a smaller n0"
    ):
        brs.Study(MEANS, brs.Bayesian(0.5, n0=10**9))


DEEP = "[" * 200_000 + "]" * 200_000


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('"goal": "max", ', "", "it has no 'goal'"),
        ('"seed": 0', '"seed": "0"', "its 'seed' is not as the format has it"),
        ('"seed": 0', f'"seed": 0, "notes": {DEEP}', "line 1 .* nested more than 100 deep"),
        ('"seed": 0', f'"seed": 0, "notes": {"[" * 200}{"]" * 200}', "nested more than 100 deep"),
        ("[0, 0, 1.5]", DEEP, "line 2 .* nested more than 100 deep"),
        ('"records": 1', f'"records": {10**15}', "more than the 50,000,000 records"),
        ('"seed": 0', '"seed": 0, "earlier": {"reused": [[0, 1]]}', "its 'earlier' is not"),
    ],
    ids=lambda text: text[:20],
)
def test_a_damaged_or_vast_study_gets_a_clear_error(old, new, words, tmp_path):
    study, path = brs.Study(MEANS, brs.Bayesian(0.5)), tmp_path / "study.jsonl"
    study.tell("a", 1.5)
    study.save(path)
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(brs.CheckpointError, match=words):
        brs.Study.load(path)


def test_more_scenarios_than_fit_are_refused_at_once():
    with pytest.raises(ValueError, match="more than 2,000,000 scenarios"):
        brs.Scenarios(range(10**12))
    with pytest.raises(ValueError, match="more than 2,000,000 pairs"):
        brs.Study(range(2000), brs.Bayesian(0.5), scenarios=brs.Scenarios(range(2000)))


def test_a_classical_procedure_takes_a_sorted_table_in_a_random_order():
    study = brs.Study(MEANS, brs.classical.Rinott(2.0, n0=20))
    study.ask()
    study.tell({name: np.sort(np.random.default_rng(0).normal(size=400)) for name in MEANS})
    used = quietly(study.result).data["value"]
    assert abs(used.mean()) < 4 / len(used) ** 0.5


def test_a_study_that_is_taken_in_at_once_keeps_its_looks_and_goes_on_alike(tmp_path):
    study = brs.Study(MEANS, brs.Bayesian(0.01))
    for _ in range(40):
        tell(study, study.ask())
    assert not study.done
    study.save(tmp_path / "study.jsonl")
    again = brs.Study.load(tmp_path / "study.jsonl")
    assert again.ask() == study.ask()
    assert again.result().history.equals(study.result().history)


def pairs(requests):
    return [(request.name, request.replication) for request in requests]


@pytest.mark.parametrize("crn", [False, pytest.param(True, marks=pytest.mark.slow)])
@pytest.mark.parametrize("kind", KINDS)
def test_what_is_out_is_still_wanted_after_saving_and_as_data(kind, crn, tmp_path):
    study = brs.Study(MEANS, kind(0.5), crn=crn)
    tell(study, [request for request in study.ask() if request.replication != 1])
    study.save(tmp_path / "study.jsonl")
    assert pairs(brs.Study.load(tmp_path / "study.jsonl").ask()) == [(name, 1) for name in MEANS]
    if crn:
        result = quietly(brs.select, simulate, MEANS, kind(0.5), crn=True, data=study, **QUIET)
        assert (result.data["replication"] == 1).sum() == len(MEANS)


@pytest.mark.parametrize("crn", [False, pytest.param(True, marks=pytest.mark.slow)])
@pytest.mark.parametrize("kind", KINDS)
def test_a_result_that_comes_after_the_end_counts_too(kind, crn):
    study = brs.Study(MEANS, kind(0.5), crn=crn)
    while not study.done:
        batch = study.ask()
        late = study.ask(len(batch) + 20)[-1]
        tell(study, batch)
    tell(study, [late])
    while not study.done:
        tell(study, study.ask())
    assert quietly(study.result).total == len(study.data)


@pytest.mark.parametrize("kind", KINDS)
def test_work_ahead_keeps_to_the_budget(kind):
    study, out = brs.Study(MEANS, kind(0.01), budget=60), []
    while not study.done:
        out += study.ask(8, running=out)
        assert len(study.data) + len(out) <= 60
        tell(study, out[:4])
        del out[:4]
    assert len(study.data) == 60


@pytest.mark.parametrize(("missing", "kept"), [(40, 40), (20, 0)])
def test_rows_around_a_missing_one_wait_for_it_under_a_proof(missing, kept, tmp_path):
    wide = pd.DataFrame(np.random.default_rng(0).normal([3, 0, 0], 1, (50, 3)), columns=[*MEANS])
    table = wide.rename_axis("replication").reset_index().melt("replication", var_name="design")
    study = brs.Study(MEANS, brs.Guaranteed(0.5))
    study.tell(table.drop(index=missing))
    study.save(tmp_path / "study.jsonl")
    study = brs.Study.load(tmp_path / "study.jsonl")
    if kept:
        assert study.result().replications.tolist() == [kept, 50, 50]
        assert "the results that a missing one puts in doubt: 9 of" in study.result().guarantee
    else:
        assert {(own.name, own.replication >= 50) for own in study.ask()} == {("a", True)}
    study.tell(table)
    assert study.result().replications.tolist() == [50, 50, 50]


@pytest.mark.parametrize("crn", [False, True])
def test_a_proof_does_not_go_on_from_a_short_start_before_a_missing_row(crn):
    wide = pd.DataFrame(np.random.default_rng(0).normal([3, 0, 0], 1, (20, 3)), columns=[*MEANS])
    table = wide.rename_axis("replication").reset_index().melt("replication", var_name="design")
    study = brs.Study(MEANS, brs.Guaranteed(0.5), crn=crn, data=table.drop(index=10))
    assert set(study.data["alternative"]) == (set() if crn else {"b", "c"})
    assert study.ask()


@pytest.mark.slow
def test_under_crn_a_study_takes_its_own_data_back_after_a_failure():
    study = brs.Study(MEANS, brs.Bayesian(0.5), crn=True)
    first, *others = study.ask()
    study.fail(first)
    tell(study, others)
    tell(study, study.ask())
    assert sorted(study.data["replication"]) == sorted([*range(10)] * 3)
    study.tell(study.data)
    assert len(study.data) == 30
