import warnings

import broken_data
import numpy as np
import pandas as pd
import pytest

import bayesrs as brs


def warnings_of(call, *arguments, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = call(*arguments, **options)
    return result, [w for w in caught if issubclass(w.category, brs.AssumptionWarning)]


@pytest.mark.smoke
@pytest.mark.parametrize("name", broken_data.BROKEN)
def test_a_fault_is_named_in_one_warning_and_in_the_printed_posterior(name):
    make, kinds = broken_data.BROKEN[name]
    post, (warning,) = warnings_of(brs.fit, make(np.random.default_rng(0), 60, 3))
    found = post.check()
    assert list(found) == ["alternative", "kind", "finding", "remedy"]
    first = found[found["kind"].isin(kinds)].sort_values("kind", kind="stable").iloc[0]
    assert first["finding"].startswith(f"alternative {first['alternative']} ")
    assert first["finding"] in str(warning.message)
    assert first["remedy"] in str(warning.message)
    assert first["finding"] in " ".join(repr(post).split())


@pytest.mark.long
@pytest.mark.parametrize(
    ("make", "n", "k", "crn"),
    [(broken_data.normal, n, k, False) for n, k in [(3, 2), (5, 200), (10, 5), (300, 3)]]
    + [(broken_data.rounded, 40, 4, False), (broken_data.shared_seeds, 20, 2, True)],
)
def test_clean_data_seldom_have_a_finding(make, n, k, crn):
    rng = np.random.default_rng(0)
    alarms = sum(bool(warnings_of(brs.fit, make(rng, n, k), crn=crn)[1]) for _ in range(400))
    assert alarms <= 0.02 * 400


@pytest.mark.parametrize("rate", [0.03, 0.5])
def test_counts_and_passes_are_no_repeats(rate):
    rng = np.random.default_rng(0)
    for make in lambda: rng.random((150, 3)) < rate, lambda: rng.binomial(150, 0.7, (20, 3)) / 150:
        assert sum(bool(warnings_of(brs.fit, make())[1]) for _ in range(150)) <= 3


def test_a_finding_that_cannot_change_the_decision_is_listed_without_a_warning():
    table = broken_data.one_outlier(np.random.default_rng(0), 30, 3) + np.array([0, 50, 50])
    assert set(brs.fit(table).check()["alternative"]) == {0}


def test_passes_written_out_from_counts_have_no_order_to_doubt():
    assert brs.fit({"a": [1] * 70 + [0] * 30, "b": [1] * 60 + [0] * 40}).check().empty


def test_what_pairing_cancels_is_no_finding_and_what_it_does_not_is():
    rng = np.random.default_rng(0)
    table = broken_data.normal(rng, 30, 2) + 50 * broken_data.lognormal(rng, 30, 1)
    assert "pairing" in set(warnings_of(brs.fit, table)[0].check()["kind"])
    assert brs.fit(table, crn=True).check().empty
    table[7, 1] -= 20
    with pytest.warns(brs.AssumptionWarning, match="1 less 0 has an outlier"):
        brs.fit(table, crn=True)


def test_batch_means_mend_autocorrelation():
    rng, sure = np.random.default_rng(0), []
    for _ in range(100):
        runs = broken_data.autocorrelated(rng, 2000, 2)
        raw, warned = warnings_of(brs.fit, runs)
        mended, still = warnings_of(lambda runs: brs.fit(brs.batch_means(runs, "auto")), runs)
        sure.append([raw.pcs().max() > 0.975, mended.pcs().max() > 0.975, len(warned), len(still)])
    raw, mended, warned, still = np.mean(sure, axis=0)
    assert raw > 0.25 > 0.05 + 3 * 0.022 > mended
    assert (warned, still < 0.05) == (1, True)


def test_rows_are_examined_in_the_order_of_their_numbers():
    wide = pd.DataFrame(broken_data.normal(np.random.default_rng(0), 40, 2))
    long = wide.reset_index().melt("index").sort_values("value")
    assert brs.fit(long, by="variable", value="value", replication="index").check().empty


def test_mostly_equal_values_say_how_rare_an_event_could_have_been_missed():
    data = {"a": [0] * 19 + [7.5], "b": np.random.default_rng(0).normal(size=20)}
    assert pytest.approx((1 - 1 / 7.19) ** 20, abs=1e-4) == 0.05
    with pytest.warns(brs.AssumptionWarning, match="19 of its 20 .* as common as 1 in 7.19"):
        brs.fit(data)


def test_a_run_states_its_doubts_unless_its_proof_allows_for_them():
    def simulate(mean, rng):
        return min(mean + rng.lognormal(0, 1.5), 60)

    options = {"budget": 100, "progress": False}
    result, (_,) = warnings_of(brs.select, simulate, [0, 0.1], brs.Bayesian(0, n0=40), **options)
    assert "It is in doubt because" in result.guarantee
    assert "Guaranteed(delta, bounds=" in result.posterior.check()["remedy"][0]
    proved = brs.select(simulate, [0, 0.1], brs.Guaranteed(0.1, bounds=(0, 60)), **options)
    assert "doubt" not in proved.guarantee


@pytest.mark.filterwarnings("ignore::bayesrs.FewReplicationsWarning")
def test_one_missing_cell_does_not_stop_a_paired_fit():
    frame = pd.DataFrame(broken_data.shared_seeds(np.random.default_rng(0), 5, 8))
    with pytest.warns(brs.FewReplicationsWarning, match="Run 4 more shared replications"):
        brs.fit(frame, crn=True)
    holed = {name: column.drop([2] * (name == 6)) for name, column in frame.items()}
    with pytest.warns(UserWarning, match="replications 2 lack a value of 6.* the 4 complete"):
        post = brs.fit(holed, crn=True)
    np.testing.assert_allclose(post.loc, frame.drop(2).mean())
    np.testing.assert_allclose(post.update({6: [frame[6][2]]}).loc, frame.mean())


def test_two_rare_events_side_by_side_are_not_autocorrelation():
    rng = np.random.default_rng(0)
    data = {name: rng.normal(size=200) for name in "ab"}
    data["a"][100:102] = -90
    with warnings.catch_warnings(action="ignore", category=brs.AssumptionWarning):
        kinds = set(brs.fit(data).check()["kind"])
    assert "outlier" in kinds
    assert "autocorrelation" not in kinds
