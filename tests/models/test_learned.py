import numpy as np
import pytest
from drivers import assert_drivers_agree
from oracles import hierarchical_gibbs

import bayesrs as brs
from bayesrs import frequentist as fq

K, PRIOR = 6, brs.LearnedPrior()
PROCEDURE = brs.Bayesian(0.5, 0.9, prior=PRIOR, n0=3)


def data(means=(0, 0.2, 0.4, 0.6, 0.8, 1), sds=(1, 1, 2, 1, 0.5, 1), n=(5, 3, 4, 2, 30, 5)):
    rng = np.random.default_rng(0)
    return dict(enumerate(map(rng.normal, means, sds, n)))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("samples", "outliers"),
    [
        (data(), 0.1),
        (data(), 0),
        (data([0, 0, 0, 0, 0, 2], [1] * 6, [20, 20, 20, 200, 200, 3]), 0.1),
        (data([0, 0.2, 0.4, 0.6, 0.8, -2500], [1] * 5 + [250], [8] * 6), 0.1),
    ],
    ids=["mixed", "no outliers", "one outstanding", "one far and noisy"],
)
def test_the_posterior_matches_a_gibbs_sampler(samples, outliers):
    post = brs.fit(samples, brs.LearnedPrior(outliers))
    draws = hierarchical_gibbs(samples.values(), outliers, 600, 300, np.random.default_rng(1))
    best = draws.max(axis=2, keepdims=True)

    def assert_near(ours, our_error, values):
        by_chain = values.mean(axis=0)
        stderr = np.hypot(by_chain.std(axis=0) / len(by_chain) ** 0.5, our_error)
        np.testing.assert_array_less(np.abs(ours - by_chain.mean(axis=0)), 4 * stderr)

    good, error = draws > best - 0.3, 0.002 / 3.5
    assert_near(post.pgs(0.3), error, good)
    assert_near([post.pgs(0.3, of=i) for i in range(K)], error, good)
    assert_near(post.pcs(), error, draws == best)
    assert_near(*post.pgs_mc(0.3, 20_000).to_numpy().T, good)
    # Our moments rest on 4,096 weighted points, and the rest on 32,768 draws worth half as many.
    assert_near(post.loc, draws.std(axis=(0, 1)) / 64, draws)
    assert_near(post.eoc(), (best - draws).std(axis=(0, 1)) / 64, best - draws)
    assert_near(post.subset_pgs([2, 4], 0.3), 0.5 / 128, good[..., [2, 4]].any(axis=2))
    assert_near(0.975, 0.16 / 128, draws < post.interval()["upper"].to_numpy())
    assert good[..., post.good_subset(0.3, 0.9)].any(axis=2).mean() > 0.9
    assert (post.pgs(0.3, method="bonferroni") <= post.pgs(0.3) + 0.015).all()


@pytest.mark.slow
def test_shift_scale_sign_order_and_batching_change_nothing():
    pgs = brs.fit(data(), PRIOR).pgs(0.3)
    moved = {name: 1e9 - 1e3 * values for name, values in reversed(data().items())}
    np.testing.assert_allclose(brs.fit(moved, PRIOR, "min").pgs(300)[::-1], pgs, atol=0.004)
    first = brs.fit({name: values[:2] for name, values in data().items()}, PRIOR)
    updated = first.update({name: values[2:] for name, values in data().items()})
    np.testing.assert_allclose(updated.pgs(0.3), pgs, atol=1e-5)


@pytest.mark.slow
def test_far_apart_or_constant_alternatives():
    far = brs.fit(data(np.arange(K) * 1e7), PRIOR)
    assert far.pgs(1).tolist() == pytest.approx([0, 0, 0, 0, 0, 1], abs=1e-5)
    for sd in 1, 250:
        unstable = data([0] * 5 + [2500], [1] * 5 + [sd], [8] * K)
        assert brs.fit(unstable, PRIOR).loc[5] == pytest.approx(unstable[5].mean(), rel=0.02)
    # One constant among the noisy borrows their variance.
    with pytest.warns(brs.AssumptionWarning, match="all 4 values equal"):
        assert brs.fit(data() | {0: [0.0] * 4}, PRIOR).scale[0] > 0.1
    with pytest.warns(brs.ConstantOutputWarning):
        constant = brs.fit({i: [min(i, 4.0)] * 3 for i in range(K)}, PRIOR)
    assert constant.pcs().tolist() == pytest.approx([0, 0, 0, 0, 0.5, 0.5], abs=0.002)


@pytest.mark.long
def test_it_is_calibrated_on_its_own_hierarchy():
    calibration = fq.calibrate(PROCEDURE, K, 400, budget=30, progress=False)
    assert abs(calibration.z) < 3
    assert calibration.posterior_pgs < 0.97


@pytest.mark.slow
def test_both_drivers_decide_alike_and_a_run_keeps_its_confidence():
    instances = fq.Fixed(np.linspace(0, 1.5, K), 1)
    assert_drivers_agree(PROCEDURE, instances, runs=2, accuracy=0.012)
    result = brs.select(lambda m, rng: rng.normal(m), instances.means, PROCEDURE, progress=False)
    assert result.pgs >= 0.9
    assert "learned from the alternatives" in result.guarantee


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: brs.LearnedPrior(-1), "outliers is a share"),
        (lambda: brs.fit({"a": [1], "b": [1, 2]}, PRIOR), "too few observations of 'a'"),
        (lambda: brs.fit(data(), PRIOR, crn=True), "independent replications"),
        (lambda: brs.Study([1, 2], brs.Bayesian(1, 0.9, None, "welch", PRIOR)), '"exact", EOC'),
    ],
)
def test_what_it_cannot_do_is_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()
