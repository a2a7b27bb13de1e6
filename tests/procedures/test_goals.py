"""Procedures under constraints, for the best m, with a relative δ and with costs."""

import warnings

import numpy as np
import pytest
from manual import GoodEnough
from marks import long_except, slow_except
from scipy import stats

import bayesrs as brs
from bayesrs import classical
from bayesrs import frequentist as fq
from bayesrs.cli import main

AIMS = {"objective": "y", "constraints": {"z": brs.AtMost(0.0, 0.5)}}
QUIET = {"progress": False, "seed": 1}


def keeps(evaluation, confidence):
    """Not significantly below the confidence, and never at the budget."""
    good = evaluation.runs["good"]
    p = stats.binomtest(good.sum(), len(good), confidence, "less").pvalue
    return p > 1e-3 and "budget" not in set(evaluation.runs["status"])


def hardest(k, correlation=0.0):
    """The best only just counts; half of the rest are better but only just unacceptable."""
    better = np.arange(k) % 2 == 1
    y = np.where(better, 1.0, -0.5) * (np.arange(k) > 0)
    z = np.where(better, 0.501, -0.5)
    return fq.FixedResponses({"y": y, "z": z}, 2.0, correlation)


def test_the_constants_are_the_published_ones():
    published = {(1, 1): 2.7471, (3, 1): 1.2434, (3, 3): 3.0162}
    for (top, best), h in published.items():
        assert classical.koenig_law_h(5, 20, 0.9, top, best) == pytest.approx(h, abs=1e-4)
    for k, n0 in (4, 2), (1000, 50):
        h, law = classical.koenig_law_h(k, n0, 0.95, 1), stats.t(n0 - 1)
        below = law.cdf(law.ppf((np.arange(200_000) + 0.5) / 200_000) + h)
        assert (below ** (k - 1)).mean() == pytest.approx(0.95, abs=1e-5)
    assert classical.andradottir_kim_h_squared(10, 20, 0.95) == pytest.approx(11.826, abs=1e-3)


PROVED = {
    "paired": (brs.Guaranteed(0.5, 0.8), 4, False),
    "independent": (brs.Guaranteed(0.5, 0.8), 10, False),
    "common random numbers": (brs.Guaranteed(0.5, 0.8), 4, True),
    "Andradóttir and Kim": (classical.AndradottirKim(0.5, 0.8), 4, False),
}


@pytest.mark.parametrize("name", long_except(PROVED, "paired", "Andradóttir and Kim"))
def test_a_proof_under_constraints_holds_where_it_is_hardest(name):
    procedure, k, crn = PROVED[name]
    for correlation in -0.8, 0.8:
        found = fq.evaluate(procedure, hardest(k, correlation), 600, crn=crn, **AIMS, **QUIET)
        assert keeps(found, 0.8)
        assert found.runs["good"].equals(found.runs["selected"] == 0)
    none = fq.FixedResponses({"y": np.arange(k), "z": np.full(k, 0.501)}, 2.0)
    found = fq.evaluate(procedure, none, 300, crn=crn, **AIMS, **QUIET)
    assert keeps(found, 0.8)
    assert found.runs["good"].equals(found.runs["status"] == "infeasible")


@pytest.mark.parametrize("procedure", [brs.Bayesian(0.5, 0.8), brs.Guaranteed(0.5, 0.8)], ids=str)
@pytest.mark.slow
@pytest.mark.parametrize("place", [-0.5, 0.0, 0.5])
def test_a_mean_on_a_limit_or_at_its_tolerance_ends_a_run(procedure, place):
    edge = fq.FixedResponses({"y": [3, 2, 1, 0], "z": [place, place, 3, 3]}, 2.0)
    runs = fq.evaluate(procedure, edge, 100, budget=10**5, **AIMS, **QUIET).runs
    assert runs["total"].max() < 10**4


PRIOR = brs.NormalWishart([0.0, 0.4], 3.0, 8.0, 5 * np.array([[1, 0.8], [0.8, 1]]))
CALIBRATED = {
    "constraints": (brs.Bayesian(0.1, 0.8, prior=PRIOR, n0=2), {
        "objective": "y", "constraints": {"z": brs.AtMost(0.0, 0.05)}}),
    "top": (brs.Bayesian(0.1, 0.8, prior=brs.NormalGamma(0, 2, 4, 4), n0=2, top=2), {}),
    "relative": (brs.Bayesian("10%", 0.8, prior=brs.NormalGamma(1, 2, 4, 4), n0=2), {}),
    "rates": (brs.Bayesian("5%", 0.8, prior=brs.Beta(2, 2), n0=2, top=2), {}),
    "paired": (brs.Bayesian("10%", 0.8, prior=brs.NormalWishart(1, 2, 9, 5), n0=2, top=2), {}),
}  # fmt: skip


@pytest.mark.parametrize("name", long_except(CALIBRATED, "constraints"))
def test_the_posterior_is_calibrated_under_its_own_prior(name):
    procedure, aims = CALIBRATED[name]
    found = fq.calibrate(procedure, 4, 1500, budget=2000, **aims, **QUIET)
    assert abs(found.z) < 3.3
    settled = found.runs[found.runs["status"] != "budget"]
    assert len(settled) > 1400
    assert settled["posterior_pgs"].min() > 0.8 - 0.01
    assert ("infeasible" in set(settled["status"])) == bool(aims)


TOP = {
    "paired": (brs.Guaranteed(0.5, 0.8, top=2), 5, None),
    "independent": (brs.Guaranteed(0.5, 0.8, top=7), 10, None),
    "common random numbers": (brs.Guaranteed(0.5, 0.8, top=2), 5, 0.5),
    "Koenig and Law": (classical.KoenigLaw(0.5, 0.8, top=2), 5, None),
}


@pytest.mark.parametrize("name", long_except(TOP, "paired", "Koenig and Law"))
def test_a_proof_of_the_best_m_holds_where_it_is_hardest(name):
    procedure, k, correlation = TOP[name]
    means, spread = 0.5 * (np.arange(k) < procedure.top), {"sds": 1.5}
    if correlation:
        spread = {"cov": np.where(np.eye(k), 1, correlation)}
    found = fq.evaluate(procedure, fq.Fixed(means, **spread), 1000, **QUIET)
    assert keeps(found, 0.8)
    assert found.runs["good"].equals(found.runs["top"].map(max) < procedure.top)
    if name == "Koenig and Law":
        assert found.runs["good"].mean() == pytest.approx(0.8, abs=3.3 * 0.4 / 1000**0.5)


@pytest.mark.slow
@pytest.mark.parametrize("kind", [brs.Bayesian, brs.Guaranteed])
def test_the_best_m_come_best_first_and_their_boundary_gets_the_effort(kind):
    means = [0.0, 9.0, 4.3, 4.0, -3.0]
    result = brs.select(lambda mean, rng: rng.normal(mean), means, kind(0.05, top=2), **QUIET)
    assert (result.top, result.selected) == ([9.0, 4.3], 9.0)
    assert result.summary().index[:2].tolist() == result.top
    assert result.pgs == result.posterior.top_pgs(result.top, 0.05) >= 0.95
    assert "Alternatives 9.0 and 4.3 are each" in result.guarantee
    assert "0.05 of the 2nd best" in result.guarantee
    assert result.replications[[4.3, 4.0]].min() > 2 * result.replications[[0.0, 9.0, -3.0]].max()


@pytest.mark.slow
def test_nothing_feasible_is_said_with_its_confidence():
    def simulate(mean, rng):
        return {"y": rng.normal(), "z": rng.normal(mean)}

    for procedure, words in (
        (brs.Bayesian(0.5), "probability 0.9"),
        (brs.Guaranteed(0.5), "ce 0.95"),
    ):
        result = brs.select(simulate, [0.7, 1, 2, 3], procedure, **AIMS, **QUIET)
        assert (result.status, result.selected, result.top) == ("infeasible", None, [])
        assert "no alternative meets z ≤ 0 with" in result.guarantee.lower()
        assert words in result.guarantee
        law = result.data.groupby("alternative")["z"].agg(["count", "mean", "sem"]).to_numpy().T
        assert result.pgs == pytest.approx(stats.t.sf(0, law[0] - 1, *law[1:]).prod(), abs=1e-6)
        assert result.pgs >= 0.95
        assert len(result.summary()) == 4
        assert result.history["leader"].iloc[-1] is None


@pytest.mark.slow
def test_opening_zeros_prove_nothing_of_an_alternative_that_leads_later():
    def simulate(place, rng):
        z = [rng.normal(0.8, 2), 40.0 * (rng.random() < 0.25) - 5, *rng.normal(-2, 1, 2)][place]
        return {"y": -place - 1.0, "z": z}

    with warnings.catch_warnings(action="ignore"):
        options = AIMS | {"progress": False}
        runs = [
            brs.select(simulate, range(4), brs.Guaranteed(0.5), seed=s, **options)
            for s in range(60)
        ]
    assert 1 not in {run.selected for run in runs}


@pytest.mark.slow
def test_a_run_cut_short_takes_what_is_nearest_to_feasible():
    def simulate(mean, rng):
        return {"y": rng.normal(mean), "z": rng.normal(mean)}

    result = brs.select(simulate, [20, 0.6, 9, 50], brs.Guaranteed(0.5), budget=24, **AIMS, **QUIET)
    assert (result.status, result.selected) == ("budget", 0.6)


def test_a_relative_delta_in_a_run():
    def simulate(mean, rng):
        return rng.normal(mean, 3)

    result = brs.select(simulate, [100, 99, 97, 104], brs.Bayesian("2%"), "min", **QUIET)
    assert result.pgs == result.posterior.pgs("2%", of=result.selected) >= 0.95
    assert "within 2% of the best" in result.guarantee
    with pytest.warns(UserWarning, match="near zero"):
        brs.select(simulate, [0, 0.1, 0.2, 3], brs.Bayesian("2%"), "min", budget=200, **QUIET)
    with pytest.raises(ValueError, match="no relative delta"):
        classical.KN("2%")


@pytest.mark.parametrize("rule", ["ocba", *slow_except(["vip", "ocba-exact", "ocba-ratio"])])
def test_dear_replications_are_run_less_as_the_square_root_of_their_cost(rule):
    """For two alternatives with one variance, that is the least cost for a given precision."""
    procedure = brs.Bayesian(0.1, allocation=rule, stopping=brs.stopping.Budget(12_000), batch=10)
    options = {"costs": [1, 9], **QUIET}
    result = brs.select(lambda mean, rng: rng.normal(mean), [0.0, 0.02], procedure, **options)
    sds = result.data.groupby("alternative")["value"].std()
    ratio = result.replications[0.0] / result.replications[0.02]
    assert ratio == pytest.approx(3 * sds[0.0] / sds[0.02], rel=0.03)


@pytest.mark.slow
def test_the_clinics_means_are_those_of_its_simulator():
    problem, rng = brs.problems.clinic(), np.random.default_rng(0)
    for design in problem.alternatives[::3]:
        outputs = np.array([list(problem.simulate(design, rng).values()) for _ in range(300)])
        exact = list(problem.exact_mean(design).values())
        assert (np.abs(outputs.mean(axis=0) - exact) < 4 * stats.sem(outputs)).all()


@pytest.mark.parametrize("procedure", ["bayesian", "guaranteed"])
@pytest.mark.slow
def test_the_command_finds_the_clinics_cheapest_feasible_design(procedure, capsys):
    means = brs.problems.clinic().means
    cheapest = means.query("wait <= 15 and lost <= 0.05")["cost"].idxmin()
    assert main(["select", "clinic", "--procedure", procedure, "--no-progress"]) == 0
    assert f"Selected:      {cheapest}\n" in capsys.readouterr().out


def shortlist(k, feasible):
    """The best only just count, two better only just do not, and the rest are δ behind."""
    y = np.r_[[0.0] * feasible, [1.0] * 2, [-0.5] * (k - feasible - 2)]
    z = np.r_[
        [-0.5] * feasible, [0.501] * 2, [-0.5 if feasible > 1 else 0.501] * (k - feasible - 2)
    ]
    return fq.FixedResponses({"y": y, "z": z}, 2.0, 0.5)


MIXED = {
    "top and a limit, paired": (brs.Guaranteed(0.5, 0.8, top=2), shortlist(6, 2), AIMS),
    "top and a limit, independent": (brs.Guaranteed(0.5, 0.8, top=2), shortlist(10, 2), AIMS),
    "too few feasible": (brs.Guaranteed(0.5, 0.8, top=3), shortlist(5, 1), AIMS),
    "relative, paired": (brs.Guaranteed("10%", 0.8), fq.Fixed([5, 4.5, 4.5], 2.0), {}),
    "relative, independent": (brs.Guaranteed("10%", 0.8), fq.Fixed([5] + [4.5] * 9, 2.0), {}),
    "relative, minimised": (
        brs.Guaranteed("10%", 0.8),
        fq.Fixed([5, 5.5, 5.5], 2),
        {"goal": "min"},
    ),
    "relative, top": (brs.Guaranteed("10%", 0.8, top=2), fq.Fixed([9, 5, 4.5, 4.5], 2.0), {}),
    "own": (brs.Guaranteed(0.5, 0.8), fq.Fixed([5, 4.5, 4.5], 2.0), {"criterion": GoodEnough(5.0)}),
}


@pytest.mark.parametrize("name", long_except(MIXED, "too few feasible", "relative, top", "own"))
def test_a_proof_of_a_mixture_holds_where_it_is_hardest(name):
    procedure, instances, aims = MIXED[name]
    found = fq.evaluate(procedure, instances, 400, **aims, **QUIET)
    assert keeps(found, 0.8)
    # Only one selection is good in each, so the judge can be checked too.
    chosen = (
        found.runs["top"].map(set)
        if procedure.top > 1
        else found.runs["selected"].map(lambda i: {i})
    )
    right = {0, 1} if procedure.top == 2 else {0}
    assert found.runs["good"].equals(chosen.map(lambda own: own == right))


@pytest.mark.long
def test_the_posterior_of_a_shortlist_under_a_limit_is_calibrated():
    prior = brs.NormalWishart([5.0, 0.0], 1.0, 6.0, [[3.0, 1.0], [1.0, 3.0]])
    procedure = brs.Bayesian("5%", 0.8, prior=prior, n0=2, top=2)
    found = fq.calibrate(procedure, 5, 1500, budget=40, **AIMS, **QUIET)
    assert abs(found.z) < 3.5
    assert set(found.runs["top"].map(len)) >= {1, 2}


@pytest.mark.parametrize("percent", ["1.23456789", "0.00001"])
def test_a_relative_delta_keeps_its_digits(percent):
    again = brs.Bayesian(brs.Bayesian(f"{percent}%").delta)
    assert float(again.delta.removesuffix("%")) == float(percent)
