import dataclasses
import pickle
import sys
import time

import jax
import jax.numpy as jnp
import numpy as np
import oracles
import pandas as pd
import pytest
from marks import slow_except
from scipy import stats

import bayesrs as brs
from bayesrs.procedures.named_rules import ALLOCATION_RULES
from bayesrs.running import history, progress

MEANS = {"a": 0.0, "b": 0.9, "c": 1.0, "d": -1.0}


def normal(mean, rng):
    return rng.normal(mean, 2.0)


def run(simulate=normal, alternatives=MEANS, goal="max", seed=0, budget=None, **arguments):
    procedure = brs.Bayesian(**{"delta": 0.4, "n0": 4} | arguments)
    return brs.select(simulate, alternatives, procedure, goal, seed, budget, progress=False)


def posteriors(result):
    """The posterior at each look, refitted from the raw observations."""
    for total in result.history["total"]:
        yield brs.fit(result.data[:total], by="alternative", value="value")


@pytest.mark.parametrize("allocation", slow_except(ALLOCATION_RULES, "ocba", "equal", "thompson"))
def test_every_allocation_rule_ends_confident_even_on_ties(allocation):
    for alternatives, batch, n0 in (MEANS, 1, 4), (MEANS, 7, 2), (dict.fromkeys("abcd", 1.0), 3, 4):
        result = run(
            alternatives=alternatives, allocation=allocation, batch=batch, n0=n0, budget=20_000
        )
        assert result.status == "confident"
        assert result.pgs >= 0.95
        assert (result.total - 4 * n0) % batch == 0
        assert result.total == result.replications.sum() == len(result.data)


@pytest.mark.parametrize(
    "method", slow_except(["exact", "slepian", "bonferroni", "welch"], "exact", "welch")
)
def test_a_run_stops_at_the_first_look_at_which_any_alternative_passes(method):
    for seed in range(3):
        result = run(stopping=method, seed=seed, confidence=0.9, batch=2)
        values = [post.pgs(0.4, method=method) for post in posteriors(result)]
        path = np.max(values, axis=1)
        assert (path[:-1] < 0.9).all()
        assert path[-1] >= 0.9
        assert result.selected == values[-1].idxmax()
        column = "pgs" if method == "exact" else method
        np.testing.assert_allclose(result.history[column], path, atol=1e-8)
        assert result.history["pgs"].iloc[-1] == pytest.approx(result.pgs, abs=1e-8)


def scripted(values):
    remaining = {name: iter(sample) for name, sample in values.items()}
    return lambda name, rng: next(remaining[name])


def test_the_selection_need_not_have_the_best_mean():
    data = {"wild": [1.0] * 4, "steady": [0.95] * 4, "noisy": [0.99] * 4, "far": [-9.0] * 4}
    prior = brs.KnownVariance([4, 1e-4, 4, 1])
    result = run(scripted(data), list(data), delta=2.2, prior=prior)
    post = result.posterior
    assert (result.selected, result.total) == ("steady", 16)
    assert post.pgs(2.2, of="wild") < 0.95 < result.pgs
    assert result.pgs == pytest.approx(oracles.pgs(1, post.loc, post.scale, post.df, 2.2), abs=1e-8)


def test_with_a_huge_delta_the_best_mean_is_selected():
    assert all(
        run(alternatives=[0, 50, 20, 10], delta=1e9, seed=s).selected == 50 for s in range(8)
    )


def test_the_welch_rule_says_when_it_fell_short():
    results = [run(stopping="welch", n0=2, delta=4.0, seed=seed) for seed in range(20)]
    assert any(result.pgs < 0.95 for result in results)
    for result in results:
        assert "not a bound" in result.guarantee
        assert ("SHORT OF" in result.guarantee) == (result.pgs < 0.95)


@pytest.mark.slow
def test_the_monte_carlo_rule_allows_for_its_own_error():
    for seed in range(5):
        result = run(stopping=brs.stopping.MonteCarlo(draws=50), seed=seed, batch=4)
        assert result.status == "confident"
        assert result.pgs > 0.955
    assert (result.history["mc_lower"] <= result.history["pgs"]).all()
    assert result.history["mc_lower"].iloc[-1] >= 0.95


def test_the_eoc_rule_stops_at_its_threshold():
    result = run(stopping=brs.stopping.EOC(0.05), batch=2)
    path = np.array([post.eoc().min() for post in posteriors(result)])
    assert path[-1] <= 0.05 < path[:-1].min()
    np.testing.assert_allclose(result.history["eoc"], path, rtol=1e-8)
    assert "opportunity cost" in result.guarantee


def test_a_budget_is_spent_exactly_and_claims_nothing():
    for result in (
        run(confidence=0.99999, budget=37, batch=5),
        run(stopping=brs.stopping.Budget(37), batch=5, delta=9),
    ):
        assert (result.status, result.total) == ("budget", 37)
        assert result.guarantee.startswith("No guarantee")
        assert result.pgs == pytest.approx(result.posterior.pgs(result.procedure.delta).max())


def test_reaching_the_confidence_on_the_last_replication_counts():
    total = run().total
    assert (run(budget=total).status, run(budget=total - 1).status) == ("confident", "budget")


def test_each_replication_has_its_own_documented_stream():
    for result in run(seed=2**70), run(seed=2**70, allocation="equal", batch=9):
        for name, replication, value in result.data.head(60).itertuples(index=False):
            stream = np.random.SeedSequence(2**70, spawn_key=("abcd".index(name), replication))
            assert value == normal(MEANS[name], np.random.default_rng(stream))


def test_shifts_signs_and_units_change_no_decision():
    def coarse(mean, rng):
        return round(normal(mean, rng) * 4096) / 4096

    expected = run(coarse)
    for other in (
        run(lambda mean, rng: coarse(mean, rng) + 1e9),
        run(lambda mean, rng: coarse(mean, rng) - 100),
        run(lambda mean, rng: -coarse(mean, rng), goal="min"),
        run(lambda mean, rng: coarse(mean, rng) * 1e-12, delta=0.4e-12),
    ):
        assert other.selected == expected.selected
        assert other.replications.equals(expected.replications)
        assert other.pgs == pytest.approx(expected.pgs, abs=1e-6)


def test_two_alternatives_stop_on_the_closed_form_boundary():
    for seed in range(5):
        prior = brs.KnownVariance(4.0)
        result = run(
            alternatives=[0, 0.2], allocation="equal", batch=2, n0=1, prior=prior, seed=seed
        )
        sums = result.data.pivot(
            index="replication", columns="alternative", values="value"
        ).cumsum()
        n = np.arange(1, len(sums) + 1)
        beyond = np.abs(sums[0] - sums[0.2]) >= 2 * np.sqrt(2 * n) * stats.norm.ppf(0.95) - 0.4 * n
        assert list(beyond) == [False] * (len(n) - 1) + [True]


def test_a_proper_prior_needs_no_first_stage_and_keeps_its_sign():
    prior = brs.NormalGamma([0, -50, 0, 0], 100, 50, 50)
    result = run(prior=prior, n0=0, goal="min")
    assert (result.selected, result.total, len(result.history)) == ("b", 0, 1)
    assert run(prior=brs.NormalGamma(0, 0.1, 2, 8), n0=0).pgs >= 0.95


@pytest.mark.filterwarnings("ignore::bayesrs.AssumptionWarning")
@pytest.mark.slow
def test_exact_ties_end_and_favour_no_index():
    picks = [run(lambda _, rng: 2.0, seed=seed).index for seed in range(100)]
    assert stats.chisquare(np.bincount(picks, minlength=4)).pvalue > 1e-3
    noisy_ties = {name: [0.0, 2, 1, 3] for name in "abcd"}
    picks = [
        run(scripted(noisy_ties), list("abcd"), delta=5, seed=seed).index for seed in range(200)
    ]
    assert stats.chisquare(np.bincount(picks, minlength=4)).pvalue > 1e-3
    endless = run(lambda _, rng: 2.0, delta=0, batch=4000)
    assert (endless.status, endless.total) == ("budget", 40_000)


@pytest.mark.parametrize("allocation", slow_except(ALLOCATION_RULES, "ocba", "equal", "thompson"))
def test_a_constant_alternative_is_flagged_and_stalls_no_rule(allocation):
    for constant in "b", "c":
        with pytest.warns(brs.ConstantOutputWarning, match=f"'{constant}'"):
            result = run(
                lambda name, rng, flat=constant: MEANS[name] + (name != flat) * normal(0, rng),
                list(MEANS),
                allocation=allocation,
                budget=20_000,
            )
        assert result.status == "confident"
        assert f"takes '{constant}' to be constant" in result.guarantee


def test_alternatives_can_be_any_objects():
    designs = [{"mean": mean} for mean in (0, 9, 1, 2)]
    result = run(lambda design, rng: normal(design["mean"], rng), designs)
    assert result.selected is designs[1]
    pairs = run(lambda pair, rng: normal(sum(pair), rng), [(0, 1), (9, 2), (1, 1), (0, 0)])
    assert pairs.replications[9, 2] >= 4
    assert pairs.summary().index[0] == pairs.history["leader"].iloc[-1] == (9, 2)
    assert pickle.loads(pickle.dumps(pairs)).guarantee == pairs.guarantee


def test_users_can_write_their_own_rules():
    @dataclasses.dataclass(frozen=True)
    class UpperBound(brs.allocation.AllocationRule):
        width: float

        def allocate(self, situation):
            return situation.argmax(situation.loc + self.width * situation.scale)

    result = run(allocation=UpperBound(1e6), stopping=lambda situation: situation.n.sum() >= 50)
    assert result.total == 50
    assert "own rule" in result.guarantee
    before = brs.fit(result.data[:-1], by="alternative", value="value")
    assert result.data["alternative"].iloc[-1] == before.scale.idxmax()


def test_a_request_beyond_the_budget_is_cut_round_by_round():
    result = run(
        allocation=lambda situation: jnp.array([9, 1, 0, 9]), stopping=brs.stopping.Budget(22)
    )
    assert list(result.replications) == [7, 5, 4, 6]


def test_new_numbers_do_not_recompile(caplog):
    run()
    brs.fit({"a": [1, 2, 4], "b": [2, 3, 5]}).summary(1.0)
    with jax.log_compiles():
        run(delta=1, confidence=0.8, n0=6, batch=3, seed=5, budget=500, goal="min")
        brs.fit(np.random.default_rng(0).normal(size=(9, 7))).summary(2)
    assert "Compiling" not in caplog.text


def test_long_runs_show_the_current_pgs(monkeypatch, capsys):
    monkeypatch.setattr(progress, "DELAY", 0.0)
    brs.select(normal, MEANS, brs.Bayesian(0.4))
    assert capsys.readouterr().err == "", "a log gets no bar"
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    result = brs.select(normal, MEANS, brs.Bayesian(0.4))
    assert f"PGS {result.pgs:.3f} for {result.selected!r}" in capsys.readouterr().err
    run(lambda mean, rng: time.sleep(0.001) or normal(mean, rng))
    assert capsys.readouterr().err == ""


@pytest.mark.parametrize(
    ("output", "message"),
    [
        (np.nan, "a NaN"),
        (-np.inf, "an infinite"),
        (None, "None"),
        ("3", "'3'"),
        ([1, 2], r"\[1, 2\]"),
    ],
)
def test_a_bad_output_names_its_replication_and_loses_nothing(output, message):
    data = {"a": range(4), "b": [1, 2, output], "c": [], "d": []}
    with pytest.raises(
        ValueError, match=f"replication 2 of alternative 'b' returned {message}"
    ) as error:
        run(scripted(data), list(data))
    assert list(error.value.data["value"]) == [0, 1, 2, 3, 1, 2]


def test_an_exception_in_the_simulator_is_chained():
    with pytest.raises(brs.SimulationError, match="alternative 'a' raised ZeroDivision") as error:
        run(lambda mean, rng: 1 / mean)
    assert isinstance(error.value.__cause__, ZeroDivisionError)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"delta": -1}, "delta must be zero or positive"),
        ({"confidence": 95}, "confidence must lie strictly between 0 and 1.*write 0.95"),
        ({"confidence": 0}, "confidence must lie"),
        ({"confidence": 1}, "confidence must lie"),
        ({"confidence": 1 - 1e-12}, "confidence must be at most"),
        ({"n0": 1}, "n0 must be at least 2"),
        ({"n0": 0, "prior": brs.KnownVariance(1)}, "n0 must be at least 1"),
        ({"batch": 0}, "batch must be at least 1"),
        ({"batch": 1.5}, "batch must be a whole number"),
        ({"allocation": "best"}, "allocation must be one of 'equal'"),
        ({"stopping": brs.stopping.Exact}, r"write Exact\(...\)"),
        ({"stopping": brs.allocation.Equal()}, "stopping must be one of"),
        ({"prior": brs.KnownVariance([1, 2])}, "length 2 but there are 4"),
        ({"budget": 15}, "budget of 15 does not cover the first stage, which takes 16"),
        ({"seed": -1}, "seed must be at least 0"),
        ({"goal": "best"}, "goal must be"),
        ({"alternatives": [1]}, "at least two alternatives"),
        ({"alternatives": [1, 2, 1]}, "duplicate alternative names: 1"),
        ({"alternatives": {1, 2}}, "order is fixed"),
        ({"simulate": 3}, "simulate must be a function"),
        ({"allocation": lambda s: 0 * s.n, "stopping": lambda s: False}, "no valid replications"),
        ({"allocation": lambda s: s.n[:2], "stopping": lambda s: False}, "must return 4 counts"),
        ({"allocation": lambda s: 0 if s.n[0] > 3 else 1}, "must use jax.numpy"),
        ({"stopping": lambda s: s.loc > 0}, "must return one boolean"),
    ],
)
def test_bad_arguments_name_their_cause(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        run(**arguments)


@pytest.mark.slow
@pytest.mark.parametrize("top", [1, 2])
def test_a_long_history_from_its_compiled_loop_is_the_one_taken_look_by_look(top, monkeypatch):
    def run():
        procedure = brs.Bayesian(0.01, top=top, batch=3)
        return brs.select(
            lambda mean, rng: rng.normal(mean),
            [0, 0.02, 0.04],
            procedure,
            "min",
            budget=3300,
            progress=False,
        )

    look_by_look = run().history
    monkeypatch.setattr(history, "_MANY_LOOKS", 10)
    assert len(look_by_look) > 400
    pd.testing.assert_frame_equal(run().history, look_by_look, atol=1e-9)


def test_an_opened_checkpoint_has_the_history_of_the_run_that_wrote_it(tmp_path):
    def simulate(mean, rng):
        return rng.normal(mean)

    path = tmp_path / "run.jsonl"
    result = brs.select(simulate, [0, 0.2, 0.4], brs.Bayesian(0.2), checkpoint=path, progress=False)
    assert len(result.history) > 10
    pd.testing.assert_frame_equal(brs.Study.load(path).result().history, result.history)
