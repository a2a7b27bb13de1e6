"""Limits that are tuned to δ keep their chance of failing, and a stored run keeps its tuning."""

import json

import jax
import numpy as np
import pytest
from marks import slow_except
from scipy import integrate, stats

import bayesrs as brs
from bayesrs import frequentist as fq
from bayesrs.data.moments import Moments
from bayesrs.data.stream import Stream
from bayesrs.evidence import tuned

SCALES = range(len(tuned.REFUNDS))


@pytest.mark.parametrize("scale", slow_except(SCALES, 0, 4))
@pytest.mark.parametrize("spent", [0, 1])
def test_a_true_mean_reaches_a_level_no_more_often_than_it_says(scale, spent):
    """By brute force for 1,000 outputs, and from there by Ville's inequality."""
    rng, n = np.random.default_rng(scale), np.arange(1, 1001)
    levels = np.array([0.1, 0.3, 0.5, 1, 2, 3])
    lowered, chances = tuned.refunded(scale, levels), []
    needed = tuned.least_r_squared(n, spent, scale, lowered[:, None])
    for _ in range(10):
        outputs = rng.normal(size=(2000, n.size))
        aside = spent * np.diff(outputs[:, :2]) ** 2 / 2
        sums, squares = (own.cumsum(axis=1)[:, 4:] for own in (outputs, outputs**2))
        r = sums / np.sqrt(n[4:] * (squares - aside))
        factor, df = 0, n.size - spent
        for g, share in tuned.priors(scale):
            u = r[:, -1] / np.sqrt(1 + 1 / (n.size * g))
            tail = stats.t.cdf(u * np.sqrt(df / (1 - u**2)), df)
            factor += 2 * share * tail * (1 - u**2) ** (-df / 2) / np.sqrt(1 + n.size * g)
        reached = np.array([(r >= np.sqrt(row[4:])).any(axis=1) for row in needed])
        chances.append(np.where(reached, 1, factor * np.exp(-lowered[:, None])))
    every = np.hstack(chances)
    assert (every.mean(axis=1) < np.exp(-levels) + 3 * stats.sem(every, axis=1)).all()
    assert (every.mean(axis=1) > 0.8 * np.exp(-np.maximum(levels, tuned.LOWEST))).all()


def test_a_limit_is_where_the_evidence_is_reached():
    rng, levels = np.random.default_rng(0), np.array([1.0, 4.0])
    moments = Moments.of_samples([rng.normal(size=n) for n in range(20, 40)])
    aside, scale = moments.squares * rng.random(20) * (np.arange(20) % 2), np.arange(20) % 11
    limits = tuned.TunedEvidence(moments, aside, scale).lower_limits(levels)
    leads, left = moments.mean - limits.T, (moments.squares - aside) / moments.n
    needed = tuned.least_r_squared(
        moments.n, aside > 0, scale, tuned.refunded(scale, np.c_[levels])
    )
    np.testing.assert_allclose(leads**2 / (leads**2 + left), needed, rtol=1e-8)


@pytest.mark.parametrize(("n", "spent", "scale"), [(5, 1, 0), (9, 0, 3), (40, 1, 6), (300, 1, 10)])
def test_at_a_limit_the_ratio_of_scipys_densities_has_reached_the_level(n, spent, scale):
    r2 = tuned.least_r_squared(np.array(n), spent, np.array(scale), np.array(3.0))
    df = n - 1 - spent
    t = np.sqrt(df * r2 / (1 - r2))

    def factor(g):
        def weighed(effect):
            return stats.nct.pdf(t, df, effect * n**0.5) * stats.halfnorm.pdf(effect, 0, g**0.5)

        end = min(9 * g**0.5, 4 * (t + 4) / n**0.5)
        return integrate.quad(weighed, 0, end)[0] / stats.t.pdf(t, df)

    best = max(share * factor(g) for g, share in tuned.priors(scale))
    assert 3 <= np.log(best) < 3.02


def test_more_evidence_never_asks_for_less():
    levels = np.linspace(0, 30, 3001)
    assert (np.diff(tuned.refunded(np.c_[SCALES], levels)) >= 0).all()
    assert all(sum(share for _, share in tuned.priors(s)) == pytest.approx(1) for s in SCALES)


@pytest.mark.parametrize("unit", [1e-30, 1, 1e30])
def test_the_tuning_rests_only_on_what_is_left_out(unit):
    rng, chosen = np.random.default_rng(0), np.arange(6) < 4
    rows = unit * rng.normal(0, 8, (20, 6))
    others = unit * rng.normal(0, 50, (20, 6))
    others[1, :4] = others[0, :4] + rows[1, :4] - rows[0, :4]
    variance = (np.diff(rows[:2, :4], axis=0) ** 2).mean() / 2
    for outputs in rows, others:
        stream = Stream.empty((6,))
        with jax.enable_x64(True):
            for row in outputs:
                stream = stream.add(row, np.ones(6, bool))
        evidence = tuned.TunedEvidence.of(jax.device_get(stream), chosen, unit)
        assert (evidence.scale == round(np.log2(variance / unit**2))).all()
        later = np.vstack([np.tile(outputs[:2].mean(axis=0), (2, 1)), outputs[2:]])
        left = 20 * np.where(chosen, later.var(axis=0), outputs.var(axis=0))
        np.testing.assert_allclose(evidence.moments.squares - evidence.left_out, left)


@pytest.mark.long
@pytest.mark.parametrize("k", [2, 10])
def test_it_takes_fewer_replications_and_keeps_its_confidence(k):
    both = [brs.Guaranteed(1, 0.8, guarded=False, tuned_to=aim) for aim in ("delta", None)]
    instances = fq.Slippage(k, 1.001, [6] + [2] * (k - 1))
    sharp, plain = (fq.evaluate(own, instances, 1000, progress=False).runs for own in both)
    assert sharp["total"].mean() < 0.97 * plain["total"].mean()
    assert sharp["good"].mean() > 0.8 - 2 * np.sqrt(0.16 / 1000)


@pytest.mark.parametrize("k", slow_except([3, 9], 3))
def test_a_tightened_run_keeps_its_tuning_and_what_it_had_proved(k, tmp_path):
    def run(delta, **options):
        procedure = brs.Guaranteed(delta, tuned_to=options.pop("tuned_to", "delta"))
        means = list(np.arange(k) / 2)
        return brs.select(lambda a, rng: rng.normal(a), means, procedure, **options)

    first = run(1.0, checkpoint=(path := tmp_path / "run"))
    second = run(0.25, checkpoint=path, tighten=True)
    assert json.loads(path.read_text().splitlines()[0])["first_delta"] == 1
    assert second.total == run(0.25, checkpoint=path).total
    assert brs.Study.load(path, None, brs.Guaranteed(0.25)).result().total == second.total
    for result, delta in (first, 1), (second, 0.25):
        assert (
            result.posterior.guaranteed_gap(0.95, result.selected) <= result.guaranteed_gap < delta
        )
        assert result.posterior.guaranteed_confidence(delta, result.selected) >= 0.95 - 1e-12
    with pytest.raises(brs.CheckpointError, match="other procedure"):
        run(0.25, tuned_to=0.25, checkpoint=path)


@pytest.mark.parametrize("given", [-1, "auto", float("nan")])
def test_a_tuning_that_is_no_delta_is_refused(given):
    with pytest.raises(ValueError, match="tuned_to must be"):
        brs.Guaranteed(1, tuned_to=given)
