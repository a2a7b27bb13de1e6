import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import signal

import bayesrs as brs
from bayesrs.cli import main


def autoregressive(phi, n, seed, start=0.0):
    noise = np.random.default_rng(seed).normal(size=(n, 2))
    noise[0] += start
    return signal.lfilter([1], [1, -phi], noise, axis=0)


def test_given_sizes_account_for_every_observation():
    batches = brs.batch_means(
        {"a": [50, 1, 3, 8, 2, 7], "b": [50, 4, 2, 5, 3]}, warm_up=1, batch_size=2
    )
    assert {name: list(values) for name, values in batches.items()} == {"a": [2, 5], "b": [3, 4]}
    assert (batches.warm_up, batches.batch_size, batches.left_over) == (1, 2, {"a": 1, "b": 0})
    with pytest.raises(ValueError, match=r"'b' has 5 observations.* need 7"):
        brs.batch_means({"a": range(9), "b": range(5)}, 1, 3)


def test_chosen_batches_give_honest_intervals_and_few_alarms():
    covered = []
    with warnings.catch_warnings(record=True, action="always") as alarms:
        for seed in range(300):
            limits = brs.fit(brs.batch_means(autoregressive(0.9, 8000, seed))).interval(0.9)
            covered += list((limits["lower"] < 0) & (limits["upper"] > 0))
    assert np.mean(covered) == pytest.approx(0.9, abs=4 * np.sqrt(0.09 / 600))
    assert len(alarms) < 300 * 0.04 + 4 * np.sqrt(300 * 0.04)


@pytest.mark.parametrize(("n", "batch_size"), [(8000, 10), (400, None)])
def test_batches_that_are_too_short_are_reported(n, batch_size):
    with pytest.warns(brs.CorrelatedBatchesWarning, match="still correlated"):
        brs.batch_means(autoregressive(0.99, n, 0), batch_size=batch_size)


def test_an_automatic_warm_up_removes_the_transient():
    # 1000 × 0.9ⁿ falls to the stationary sd of 2.3 at n = 58.
    assert 45 <= brs.batch_means(autoregressive(0.9, 20_000, 0, start=1000), "auto").warm_up <= 500


def long_runs(length):
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(2, 4000, 2))[:, :length] + [[[0, 5]], [[0, 5]]]
    tables = [
        pd.DataFrame(own, columns=["cost", "late"]).assign(plan=n)
        for n, own in zip("ab", rows, strict=True)
    ]
    return pd.concat(tables, ignore_index=True)


def test_several_responses_are_cut_alike():
    table = long_runs(1000)
    batches = brs.batch_means(table, 100, 30, by="plan", value=["cost", "late"])
    expected = table.query("plan == 'b'")["late"].to_numpy()[100:].reshape(30, 30).mean(axis=1)
    np.testing.assert_allclose(batches["b"]["late"], expected)
    post = brs.fit(batches, objective="cost", constraints={"late": brs.AtMost(6, 0.1)})
    assert post.responses.loc["b", "late"] == pytest.approx(expected.mean())
    assert "batches of 30, from runs of 1,000 observations with a warm-up of 100" in repr(batches)


@pytest.mark.parametrize("crn", [False, True])
@pytest.mark.parametrize("value", ["cost", ["cost", "late"]])
def test_a_longer_run_replaces_its_own_batches(value, crn):
    short, long = (brs.batch_means(long_runs(n), by="plan", value=value) for n in (2000, 4000))
    aims = (
        {"objective": "cost", "constraints": {"late": brs.AtMost(6, 0.1)}}
        if value != "cost"
        else {}
    )
    whole = brs.fit(long, crn=crn, **aims)
    for post in brs.fit(short, crn=crn, **aims).update(long), whole.update(short):
        pd.testing.assert_series_equal(post.n, whole.n)
        pd.testing.assert_series_equal(post.loc, whole.loc)


def test_a_study_counts_no_part_of_a_run_twice(tmp_path):
    def cut(length, size):
        return brs.batch_means(long_runs(length), 0, size, by="plan", value="cost")

    study = brs.Study(["a", "b"], brs.Bayesian(0.1))
    study.tell(cut(2000, 100)), study.save(tmp_path / "study")
    study = brs.Study.load(tmp_path / "study")
    with pytest.raises(ValueError, match="warm_up=0 and batch_size=100"):
        study.tell(cut(4000, 200))
    with pytest.warns(UserWarning, match="not counted again"):
        study.tell(cut(4000, 100))
    assert len(study.data) == 80


def test_the_shell_and_the_report_speak_of_batches(tmp_path, capsys):
    long_runs(1000).to_csv(path := tmp_path / "runs.csv", index=False)
    options = "--batch-means --warm-up 100 --batch-size 30 --objective cost --require late<=6"
    options += " --confidence 0.999"
    page = tmp_path / "page.html"
    assert (
        main(["analyze", str(path), "--delta", "0.001", *options.split(), "--report", str(page)])
        == 0
    )
    for text in " ".join(capsys.readouterr().out.split()), page.read_text("utf-8"):
        assert "Next lengthen the runs" in text
        assert "runs of 1,000 observations with a warm-up of 100" in text
        assert "more replications" not in text


def test_a_run_is_known_again_however_it_comes():
    def cut(table, value=("cost", "late"), size=100):
        return brs.batch_means(table, 0, size, by="plan", value=list(value))

    post, whole = brs.fit(short := cut(long_runs(2000)), objective="cost"), long_runs(4000)
    for longer in cut(whole, ["late", "cost"]), cut(whole.round(4)):
        assert post.update(longer).n.tolist() == [40, 40]
    assert post.update(cut(whole.groupby("plan").tail(2000))).n.tolist() == [40, 40]
    with pytest.raises(ValueError, match="give it whole"):
        post.update(cut(whole.groupby("plan").tail(3000)))
    study = brs.Study(["a", "b"], brs.Bayesian(0.1), objective="cost", data=short)
    with pytest.raises(ValueError, match="batch_size=100"):
        brs.Study(["b", "a"], brs.Bayesian(0.1), objective="cost", data=study).tell(
            cut(whole, size=200)
        )
