"""Compiled code does what the user's code says now, under any of the user's JAX settings."""

import dataclasses
import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from drivers import assert_same_run
from scipy import stats

import bayesrs as brs
from bayesrs import frequentist as fq

N, LIMITS = 0, np.zeros(3)


def run(procedure):
    return brs.select(lambda m, rng: rng.normal(m), [0, 0.2, 0.3], procedure, progress=False)


def cheap(stopping, allocation="equal"):
    """With a `choose` that takes no time to compile."""

    @dataclasses.dataclass(frozen=True)
    class Rule(brs.stopping.StoppingRule):
        def finished(self, situation):
            return stopping(situation)

        def choose(self, situation):
            return brs.Choice(situation.leader, 0.0)

    return brs.Bayesian(0.1, allocation=allocation, stopping=Rule())


def in_python(total):
    return jax.pure_callback(lambda n: np.asarray(n >= N), np.False_, total)


@pytest.mark.parametrize(
    "procedure",
    [
        brs.Bayesian(0.1, stopping=lambda s: s.n.sum() >= N),
        cheap(lambda s: (s.n >= LIMITS).all()),
        cheap(lambda s: in_python(s.n.sum())),
    ],
)
@pytest.mark.slow
def test_a_rule_sees_the_current_value_of_what_it_captures(procedure, monkeypatch):
    for total in 60, 120, 240:
        monkeypatch.setitem(globals(), "N", total)
        LIMITS[:] = total / 3
        assert run(procedure).total == total
        runs = fq.evaluate(procedure, fq.Slippage(3, 1), 2, progress=False).runs
        assert (runs["total"] == total).all()


def test_rules_that_differ_only_in_what_they_read_are_kept_apart():
    by_delta, by_confidence = (
        cheap(lambda s, name=name: s.look >= 100 * getattr(s, name))
        for name in ("delta", "confidence")
    )
    assert (run(by_delta).total, run(by_confidence).total) == (29 + 10, 29 + 95)


def test_a_result_keeps_the_rule_that_it_ran_with(monkeypatch):
    monkeypatch.setitem(globals(), "N", 1)
    result = run(cheap(lambda s: s.look > 5, allocation=lambda s: jnp.int64(N)))
    monkeypatch.setitem(globals(), "N", 2)
    assert result.replications.tolist() == [10, 15, 10]
    assert result.history["total"].tolist() == list(range(30, 36))


def test_a_rule_can_read_the_pgs():
    own = run(brs.Bayesian(0.1, stopping=lambda s: s.pgs().max() >= s.confidence))
    assert own.data.equals(run(brs.Bayesian(0.1, stopping="exact")).data)


@pytest.mark.slow
def test_the_users_random_number_settings_change_no_run():
    procedure = brs.Bayesian(0.1, allocation="thompson")
    with jax.threefry_partitionable(False), jax.default_prng_impl("rbg"):
        other = run(procedure)
    assert_same_run(other, run(procedure))


def test_a_posterior_of_constant_data_works_inside_the_users_jit():
    def pgs():
        return brs.fit({"a": [1, 2, 4], "b": [2, 3, 5]}).pgs(0.5, of="b")

    assert jax.jit(lambda x: x * pgs())(2.0) == pytest.approx(2 * pgs())


def test_results_and_studies_can_be_pickled():
    result = run(procedure := brs.Bayesian(0.1))
    assert pickle.loads(pickle.dumps(result)).history.equals(result.history)
    study = brs.Study([0, 0.2, 0.3], procedure)
    study.tell(result.data[:40])
    assert pickle.loads(pickle.dumps(study)).ask() == study.ask()


@pytest.mark.parametrize("crn", [False, True])
def test_a_rule_can_read_the_error_of_a_difference(crn):
    def simulate(mean, rng):
        shared, *own = rng.normal(size=3)
        return mean + 2 * shared + own[mean]

    def is_precise(situation):
        return situation.errors_from(0)[1] < 0.5

    procedure = brs.Bayesian(0.1, allocation="equal", stopping=is_precise)
    result = brs.select(simulate, [0, 1], procedure, crn=crn, progress=False)
    first, second = (rows["value"].to_numpy() for _, rows in result.data.groupby("alternative"))
    error = stats.sem(first - second) if crn else np.hypot(stats.sem(first), stats.sem(second))
    assert error < 0.5
    assert error > 0.45 or result.total == 20
