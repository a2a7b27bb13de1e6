import warnings

import followed_advice
import numpy as np
import pytest
from scipy import stats

import bayesrs as brs


@pytest.mark.slow
@pytest.mark.parametrize("crn", [False, True])
def test_the_chance_matches_its_closed_form_for_known_variances(crn):
    prior = brs.KnownCovariance(4.0) if crn else brs.KnownVariance(4.0)
    table = np.random.default_rng(0).normal(0, 2, (10, 2))
    post, gap = brs.fit(table, prior, crn=crn), np.ptp(table.mean(axis=0))

    def exact(more):
        before, after = 8 / 10, 8 / (10 + more)
        needed = stats.norm.ppf(0.95) * after**0.5 - 0.1
        return stats.norm.cdf((np.array([gap, -gap]) - needed) / (before - after) ** 0.5).sum()

    assert abs(post.chance_of_confidence(30, 0.1) - exact(30)) < 3 * 0.025
    more = post.more_replications(0.1)
    assert abs(more.attrs["chance"] - exact(more.mean())) < 3 * 0.02
    assert abs(exact(more.mean()) - 0.9) < 0.1
    assert post.more_replications(0.1, chance=0.3).sum() < more.sum()
    assert post.more_replications(9).tolist() == [0, 0]


@pytest.mark.long
def test_the_advice_is_enough_as_often_as_it_says():
    stated, enough = followed_advice.follow("normal, k = 2", 100).mean(axis=0)
    assert abs(stated - enough) < 0.1


@pytest.mark.long
def test_a_learned_posteriors_advice_is_enough_as_often_as_it_says():
    rng, trials = np.random.default_rng(0), 150
    post = brs.fit(rng.normal(size=(6, 4)), brs.LearnedPrior())
    more, truths = post.more_replications(0.1, chance=0.6), post.to_arviz(trials, 1).posterior
    enough = []
    with warnings.catch_warnings(action="ignore", category=brs.AssumptionWarning):
        for mean, variance in zip(
            truths["mean"][0].values, truths["variance"][0].values, strict=True
        ):
            further = {i: rng.normal(mean[i], variance[i] ** 0.5, more[i]) for i in range(4)}
            enough.append(post.update(further).pgs(0.1).max() >= 0.95)
    assert abs(np.mean(enough) - more.attrs["chance"]) < 3 * np.hypot(0.5 / trials**0.5, 0.025)
