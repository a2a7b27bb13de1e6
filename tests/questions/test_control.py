"""Today's design as the control, the gain over it, and limits that survive the selection."""

import numpy as np
import pytest
from marks import long_except, slow_except
from scipy import stats

import bayesrs as brs
from bayesrs import frequentist as fq

pytestmark = pytest.mark.filterwarnings("ignore::bayesrs.AssumptionWarning")
BOTH = slow_except([brs.Bayesian, brs.Guaranteed], brs.Guaranteed)


def run(kind, means, sd, **options):
    def simulate(mean, rng):
        return rng.normal(mean, sd)

    designs = dict(zip(["today", "a", "b"], means, strict=True))
    return brs.select(
        simulate, designs, kind(1.0), "min", control="today", progress=False, **options
    )


@pytest.mark.smoke
@pytest.mark.parametrize("crn", slow_except([False, True], False))
def test_the_pgs_is_that_of_brute_force(crn):
    rng, count = np.random.default_rng(1), 400_000
    rows = rng.normal([5.0, 5.3, 5.5, 4.2], 1, (12, 4)) + rng.normal(0, 1, (12, 1)) * crn
    cov = np.cov(rows.T) / 12
    if crn:
        draws = stats.multivariate_t(rows.mean(axis=0), cov, 11).rvs(count, rng)
    else:
        draws = rows.mean(axis=0) + cov.diagonal() ** 0.5 * rng.standard_t(11, (count, 4))
    near = draws > draws.max(axis=1, keepdims=True) - 0.6
    expected = (near & ((draws > draws[:, 1:2]) | (np.arange(4) == 1))).mean(axis=0)
    assert (near.mean(axis=0) - expected).max() > 0.05
    post = brs.fit(rows, crn=crn, control=1)
    np.testing.assert_allclose(post.pgs(0.6), expected, atol=3.2e-3 + 5e-3 * crn)


@pytest.mark.parametrize("kind", BOTH)
def test_the_control_is_kept_where_both_are_shown_and_given_up_for_a_clear_gain(kind):
    kept = run(kind, [10, 9.2, 12], 0.001)
    assert (kept.selected, kept.status, kept.gain) == ("today", "confident", (0, 0, 0))
    assert repr(kept).startswith("Keep 'today': no other is better by 1 or more.")
    changed = run(kind, [10, 7, 12], 1.0)
    assert changed.selected == "a"
    assert 0 < changed.gain.lower < 3 < changed.gain.upper
    assert changed.gain.estimate == pytest.approx(-changed.posterior.loc.diff()["a"])
    assert repr(changed).startswith("Change from 'today' to 'a': it is better by about")
    assert ("posterior interval" in repr(changed).replace("\n", " ")) == (kind is brs.Bayesian)


@pytest.mark.parametrize("kind", BOTH)
def test_it_ends_on_ties_and_stays_when_the_budget_shows_nothing(kind):
    assert run(kind, [10, 10, 10], 1.0).status == "confident"
    with pytest.warns(brs.ConstantOutputWarning):
        assert run(kind, [10, 10, 10], 0.0).selected == "today"
    short = run(kind, [10, 9, 9], 30.0, budget=60)
    assert (short.status, short.selected) == ("budget", "today")


@pytest.mark.slow
def test_the_posterior_gain_has_the_t_interval_of_paired_differences():
    def simulate(mean, rng):
        shared, *own = rng.standard_normal(3)
        return mean + 5 * shared + own[mean // 4]

    result = brs.select(simulate, [0, 4], brs.Bayesian(1.0), crn=True, control=0, progress=False)
    table = result.data.pivot(index="replication", columns="alternative", values="value")
    low, high = stats.ttest_rel(table[4], table[0]).confidence_interval()
    # The standard error of a 2.5% point of 100,000 draws is 0.003 of the interval's length.
    np.testing.assert_allclose(
        result.gain, [(low + high) / 2, low, high], atol=0.012 * (high - low)
    )


@pytest.mark.parametrize(
    "form", long_except([(4, False), (12, False), (4, True)], (4, False)), ids=str
)
def test_guaranteed_keeps_its_confidence_on_both_sides(form):
    k, crn = form
    spread = {"cov": 9 * (np.eye(k) + 1)} if crn else {"sds": 3.0}
    worse, one_better = -0.01 * (np.arange(k) > 0), 1.01 * (np.arange(k) == 1)
    for means, best in (worse, 0), (one_better, 1):
        runs = fq.evaluate(brs.Guaranteed(1, 0.8), fq.Fixed(means, **spread), 1000, control=0).runs
        assert (runs["good"] == (runs["selected"] == best)).all()
        assert runs["good"].mean() >= 0.8


@pytest.mark.long
def test_guaranteed_limits_cover_the_winner_where_its_own_interval_does_not():
    rng, covered = np.random.default_rng(0), []
    for _ in range(200):
        post = brs.fit(rng.standard_normal((30, 40)), goal="min")
        limits = post.guaranteed_interval(0.8), post.interval(0.8)
        covered.append([own.loc[post.loc.idxmin()].prod() < 0 for own in limits])
    proved, naive = np.mean(covered, axis=0)
    assert proved >= 0.8 > 0.2 > naive


@pytest.mark.parametrize("k", long_except([3, 10], 3))
def test_the_proved_gain_covers_the_truth_and_agrees_with_the_verdict(k):
    means, covered = [0.0] + [0.7] * (k - 1), []
    for seed in range(60):
        procedure = brs.Guaranteed(1.0, 0.8)
        options = {"seed": seed, "control": 0, "progress": False}
        result = brs.select(lambda i, rng: rng.normal(means[i]), range(k), procedure, **options)
        assert result.gain.lower >= 0
        covered += [result.gain.lower <= 0.7 <= result.gain.upper] * (result.index != 0)
    assert len(covered) > 10
    assert 1 - (len(covered) - sum(covered)) / 60 >= 0.8


@pytest.mark.parametrize("control", [{"beds": 5, "staff": 3}, "beds=5,staff=3", "staff=3, beds=5"])
def test_a_control_is_found_as_an_alternative_or_by_its_name(control):
    data = {name: [1.0, 2.0 + i] for i, name in enumerate(["staff=2, beds=5", "staff=3, beds=5"])}
    post = brs.fit(data, alternatives=brs.grid(staff=[2, 3], beds=[5]), control=control)
    assert post.analysis.setting.criterion.control == 1
