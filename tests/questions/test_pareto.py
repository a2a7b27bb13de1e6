"""Several objectives, against definitions that are written out here without the library."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesrs as brs
from bayesrs import frequentist as fq
from bayesrs.criteria.fronts import Estimates, covering_set
from bayesrs.data.alternatives import Alternatives
from bayesrs.models.responses.belief import uncorrelated
from bayesrs.procedures.setting import Question, Setting

pytestmark = pytest.mark.filterwarnings("ignore::bayesrs.AssumptionWarning")
GOALS, DELTAS = {"cost": "min", "speed": "max"}, {"cost": 0.5, "speed": 0.3}
# Cost, speed and loss. The second and third are twins, and the last is beaten.
MEANS = np.array([[1, 1, 0], [2, 2.5, 0], [2.02, 2.51, 0], [3.5, 4, 2], [3, 1.5, 0]], float)
NAMES = ["cost", "speed", "loss"]


def is_good(members, means, deltas, rivals=None, control=None):
    """For means with larger better, of shape (draws, k, objectives)."""
    rivals = np.ones(means.shape[:2], bool) if rivals is None else rivals
    ahead = means[:, None] - means[:, members, None]
    beaten = ((ahead >= deltas).all(axis=3) & rivals[:, None]).any(axis=(1, 2))
    missing = (~(ahead < deltas).all(axis=3).any(axis=1) & rivals).any(axis=1)
    good = ~beaten & ~missing
    for member in set(members) - {control} if control is not None else ():
        good &= (means[:, member] > means[:, control]).any(axis=1) | ~rivals[:, control]
    return good


def simulate(index, rng):
    z = rng.standard_normal(3)
    return dict(zip(NAMES, MEANS[index] + z + 0.7 * z[0], strict=True))


@pytest.mark.slow
@pytest.mark.parametrize("mixture", ["plain", "limit and control"])
def test_the_probabilities_are_those_of_brute_force(mixture):
    rng, count = np.random.default_rng(0), 200_000
    data = {i: pd.DataFrame([simulate(i, rng) for _ in range(25)]) for i in range(5)}
    each = (stats.multivariate_t(own.mean(), own.cov() / 25, 24) for own in data.values())
    draws = np.stack([law.rvs(count, rng) for law in each], axis=1)
    values, deltas = draws[..., :2] * [-1, 1], list(DELTAS.values())
    aims, rivals, allowed, control = {}, np.ones((count, 5), bool), np.ones((count, 5), bool), None
    if mixture != "plain":
        aims = {"constraints": {"loss": brs.AtMost(1.5, 0.3)}, "control": (control := 4)}
        rivals, allowed = draws[..., 2] <= 1.2, draws[..., 2] <= 1.8
    post, seen = brs.fit(data, objective=GOALS, **aims), []
    for members in [0, 1, 3], [0, 1], [0, 1, 2, 3], [0, 2, 3, 4], [0, 2], []:
        truth = is_good(members, values, deltas, rivals, control) & allowed[:, members].all(axis=1)
        seen.append(truth.mean())
        assert post.pareto_pgs(members, DELTAS) == pytest.approx(truth.mean(), abs=0.002 + 4.5e-3)
    assert any(0.2 < value < 0.95 for value in seen)
    beaten = ((values[:, None] - values[:, :, None] >= deltas).all(axis=3) & rivals[:, None]).any(2)
    expected = (allowed & ~beaten).mean(axis=0)
    np.testing.assert_allclose(post.p_pareto(DELTAS), expected, atol=0.002 + 4.5e-3)


def criterion_for(k, objectives, **aims):
    names = list("abc"[:objectives])
    made = Setting.of(
        Alternatives.of(range(k)), "max", False, Question(dict.fromkeys(names, "max"), **aims)
    )
    return made.criterion_with(dict.fromkeys(names, 1.0))


@pytest.mark.parametrize("objectives", [2, 3])
def test_the_candidate_is_good_with_a_margin_and_its_claims_are_all_that_matter(objectives):
    """On a lattice, where ties and gaps of exactly δ are common."""
    rng, k = np.random.default_rng(objectives), 7
    for control in None, 0:
        criterion = criterion_for(k, objectives, control=control)
        for _ in range(60):
            means = rng.integers(0, 9, (k, objectives)) / 4
            belief = uncorrelated(means, np.ones_like(means), np.full(k, 9.0))
            chosen = criterion.selection(belief)
            members = chosen[chosen >= 0].tolist()
            assert is_good(members, means[None], 0.5 + 1e-9, None, control)[0]
            assert control in members or all(
                not is_good([m for m in members if m != out], means[None], 0.5)[0]
                for out in members
                if members[1:]
            )
            # Any set: its claims hold between limits just if it is good at their worst corners.
            some = rng.permutation(k)[: rng.integers(1, 4)].tolist()
            lower, upper = means - rng.integers(0, 2, means.shape) / 8, means
            claims = criterion.comparisons_to_prove(criterion.padded(some), belief, lower, upper)
            near = (upper - lower[some][:, None] < 1) | np.eye(k, dtype=bool)[some][..., None]
            proved = near.any(axis=2).all() and near.all(axis=2).any(axis=0).all()
            if control is not None:
                proved &= all((lower[m] > upper[0]).any() for m in some if m != 0)
            assert claims.hold_between(lower, upper).any(axis=1).all() == proved
            truth = is_good(some, means[None], 1.0, None, control)[0]
            assert criterion.is_good(criterion.padded(some), means) == truth


def test_with_two_objectives_no_smaller_set_covers():
    rng, criterion = np.random.default_rng(0), criterion_for(7, 2)
    for _ in range(40):
        means = rng.uniform(0, 3, (7, 2))
        everyone = np.ones(7, bool)
        estimates = Estimates(means, np.ones((7, 2)))
        chosen = covering_set(estimates, criterion.delta.sizes, everyone, everyone, None, 0.0)
        size = (chosen >= 0).sum()
        fewer = itertools.combinations(range(7), size - 1) if size > 1 else ()
        assert not any((means - means[list(s)][:, None] < 0.5).all(2).any(0).all() for s in fewer)


@pytest.mark.slow
@pytest.mark.parametrize("kind", [brs.Bayesian, brs.Guaranteed])
def test_a_run_lists_one_of_two_twins_and_nothing_that_is_beaten(kind):
    def quiet(index, rng):
        return dict(zip(NAMES, MEANS[index] + 0.2 * rng.standard_normal(3), strict=True))

    result = brs.select(quiet, range(5), kind(DELTAS), objective=GOALS, progress=False)
    assert (result.status, result.selected, result.index) == ("confident", None, None)
    assert result.pareto in ([0, 1, 3], [0, 2, 3])
    assert repr(result).startswith("There are 3 options, each a trade-off of cost against speed")
    with pytest.raises(ValueError, match="see p_pareto"):
        result.posterior.pgs(DELTAS)


@pytest.mark.slow
def test_guaranteed_keeps_its_confidence_where_every_margin_is_just_past_delta():
    x, y = np.repeat([0, 2.02], 3), np.repeat([2.02, 0], 3)
    x, y = (own - 1.01 * (np.arange(6) % 3 > 0) for own in (x, y))
    instances, goals = fq.FixedResponses({"x": x, "y": y}, 3.0, 0.5), {"x": "max", "y": "max"}
    runs = fq.evaluate(brs.Guaranteed({"x": 1, "y": 1}, 0.8), instances, 300, objective=goals).runs
    assert runs["good"].tolist() == [set(own) == {0, 3} for own in runs["top"]]
    assert runs["good"].mean() >= 0.8
    assert (runs["status"] == "confident").all()


@pytest.mark.long
def test_on_instances_from_the_prior_bayesian_delivers_what_it_states():
    prior = brs.NormalWishart(0.0, 0.5, 8.0, [[10.0, 4.0], [4.0, 10.0]])
    procedure = brs.Bayesian({"x": 0.5, "y": 0.5}, 0.8, prior=prior, n0=2)
    found = fq.calibrate(procedure, 6, 600, objective={"x": "min", "y": "max"}, progress=False)
    # A run stops only once the error of its draws is allowed for, and reports their mean.
    assert abs(found.z) < 3.5
    assert found.posterior_pgs >= 0.8
