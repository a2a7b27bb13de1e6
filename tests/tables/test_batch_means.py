import contextlib
import re
import warnings

import numpy as np
import pandas as pd
import pytest
from queues import waits
from scipy import signal, stats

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


def test_given_batches_that_are_too_short_are_reported():
    with pytest.warns(brs.CorrelatedBatchesWarning, match="still correlated"):
        brs.batch_means(autoregressive(0.99, 8000, 0), batch_size=10)


def test_a_run_that_is_too_short_is_refused_with_a_length_that_serves():
    with pytest.raises(brs.RunTooShortError, match=r"too short.* times as long") as caught:
        brs.batch_means(autoregressive(0.99, 400, 0))
    length = int(re.search(r"some ([\d,]+)", str(caught.value))[1].replace(",", ""))
    assert max(brs.batch_means(autoregressive(0.99, length, 0)).widening.values()) < 3


def test_a_few_observations_cannot_show_their_correlation():
    with pytest.raises(brs.RunTooShortError, match="10 times as long"):
        brs.batch_means(autoregressive(0, 30, 0))


@pytest.mark.parametrize("length", [2000, 8000, 32_000])
def test_intervals_for_a_busy_queue_cover_wherever_they_are_given(length):
    rate = 1.15
    covered = []
    for seed in range(400):
        run = waits(rate, np.random.default_rng(seed), length)
        with contextlib.suppress(brs.RunTooShortError):
            means = brs.batch_means({"a": run})["a"]
            low, high = stats.t.interval(0.95, means.size - 1, means.mean(), stats.sem(means))
            covered.append(low < 1 / (rate * (rate - 1)) < high)
    assert len(covered) > 100
    assert np.mean(covered) > 0.95 - 3 * np.sqrt(0.95 * 0.05 / len(covered))


def test_widening_keeps_the_mean_and_no_study_counts_it_twice():
    runs = {name: waits(1.15, np.random.default_rng(ord(name)), 16_000) for name in "ab"}
    batches = brs.batch_means({name: run[:8000] for name, run in runs.items()})
    kept = runs["a"][batches.warm_up : 8000 - batches.left_over["a"]]
    plain = kept.reshape(-1, batches.batch_size).mean(axis=1)
    assert batches.widening["a"] > 1
    assert batches["a"].mean() == pytest.approx(plain.mean())
    assert batches["a"].std() == pytest.approx(batches.widening["a"] * plain.std())
    assert "times as far apart" in repr(batches)

    study = brs.Study(["a", "b"], brs.Bayesian(0.1), data=batches)
    with pytest.raises(ValueError, match="were widened"):
        study.tell(brs.batch_means(runs, batches.warm_up, batches.batch_size))


def test_the_warm_up_does_not_bias_a_busy_queues_mean():
    # A fixed warm-up leaves no bias, and has most of its noise in common with the chosen one.
    effects = []
    for seed in range(400):
        run = waits(1.05, np.random.default_rng(seed), 20_000)
        with warnings.catch_warnings(action="ignore"):
            warm_up = brs.batch_means({"a": run}, batch_size=2000).warm_up
        effects.append(run[warm_up:].mean() - run[3000:].mean())
    assert abs(np.mean(effects)) < 0.01 * 19 + 3 * stats.sem(effects)


@pytest.mark.parametrize("unit", [1e-150, 1e100])
def test_no_choice_depends_on_the_unit(unit):
    runs = autoregressive(0.95, 3000, 0, start=100)
    plain, scaled = brs.batch_means(runs), brs.batch_means(unit * runs)
    assert (plain.warm_up, plain.batch_size) == (scaled.warm_up, scaled.batch_size)
    assert plain.widening == pytest.approx(scaled.widening)


def test_an_automatic_warm_up_removes_the_transient():
    # 1000 × 0.9ⁿ falls to the stationary sd of 2.3 at n = 58.
    assert 45 <= brs.batch_means(autoregressive(0.9, 20_000, 0, start=1000)).warm_up <= 500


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
