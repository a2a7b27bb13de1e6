"""Batches that grow with the problem."""

import numpy as np
import pytest
from drivers import assert_drivers_agree
from marks import slow_except

import bayesrs as brs
from bayesrs import frequentist as fq


def run(procedure, k, **options):
    means = -1.5 * np.random.default_rng(0).weibull(2, k)
    result = brs.select(lambda i, rng: rng.normal(means[i], 2), range(k), procedure, **options)
    return (
        result,
        np.array(result.conclusion.run.ledger.batch_ends),
        means.max() - means[result.index],
    )


@pytest.mark.parametrize("rule", slow_except(["ocba", "ocba-exact", "kg", "vip", "ttts"], "ocba"))
def test_an_automatic_batch_follows_from_k_and_the_count(rule):
    result, ends, gap = run(brs.Bayesian(1.0, 0.9, rule, n0=5, batch="auto"), 100, progress=False)
    assert np.diff(ends)[1:].tolist() == (np.sqrt(100 * ends[1:-1]) // 32).tolist()
    assert (result.status, result.pgs >= 0.9, gap < 1) == ("confident", True, True)


@pytest.mark.long
def test_it_takes_about_as_few_replications_as_a_batch_of_one():
    procedures = (brs.Bayesian(1.0, 0.9, n0=5, batch=batch) for batch in (1, "auto"))
    one, auto = (fq.evaluate(p, fq.MonotoneMeans(30, 0.5, 6), 1000).runs for p in procedures)
    extra = auto["total"] - 1.05 * one["total"]
    assert extra.mean() + 3 * extra.sem() < 0


@pytest.mark.slow
def test_both_drivers_choose_the_same_automatic_batches():
    assert_drivers_agree(brs.Bayesian(1.0, batch="auto"), fq.MonotoneMeans(40, 0.5, 6))


@pytest.mark.slow
@pytest.mark.parametrize("kind", [brs.Bayesian, brs.Guaranteed])
def test_thousands_of_alternatives_take_hundreds_of_looks(kind):
    result, ends, gap = run(kind(1.0, 0.9, n0=5, batch="auto"), 5000, progress=False)
    assert (result.status, ends.size < 1000, gap < 1) == ("confident", True, True)


def test_it_is_stored_and_a_bad_batch_is_refused(tmp_path):
    brs.Study([0, 1, 2], brs.Bayesian(0.5, batch="auto")).save(tmp_path / "study")
    assert brs.Study.load(tmp_path / "study").run.procedure.batch == "auto"
    with pytest.raises(ValueError, match="if it is not a number, must be one of 'auto'"):
        brs.Bayesian(0.5, batch="big")


@pytest.mark.slow
def test_a_rule_that_draws_shares_a_large_batch_among_a_few_draws():
    procedure = brs.Bayesian(1.0, 0.9, "thompson", n0=5, batch="auto")
    result, ends, _ = run(procedure, 4000, budget=21_000, progress=False)
    batch = result.data[ends[1] : ends[2]]
    assert len(batch) == np.sqrt(4000 * 20_000) // 32 > 2 * 128
    assert 20 < batch["alternative"].nunique() <= 128
