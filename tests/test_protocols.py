"""A user's own criterion, model and belief, through every way in."""

import dataclasses

import jax.numpy as jnp
import numpy as np
import pytest
from manual import GoodEnough, Poisson
from scipy import stats

import bayesrs as brs
from bayesrs import frequentist as fq

COUNTS = {"a": [3, 5, 4], "b": [6, 4, 7, 5]}


def count(mean, rng):
    return rng.poisson(mean)


def test_an_incomplete_subclass_cannot_be_made():
    class Undrawn(brs.Belief):
        loc = scale = jnp.ones(2)

    class Placeless(brs.Belief):
        def draw(self, key, count): ...

    for kind, lacks in (Undrawn, "draw"), (Placeless, "loc, scale"):
        with pytest.raises(TypeError, match=lacks):
            kind()
    for base, lacks in (brs.Model, "absorb"), (brs.Criterion, "is_good"):
        with pytest.raises(TypeError, match=lacks):
            type("Empty", (base,), {})()


@pytest.mark.parametrize("goal", ["max", "min"])
def test_a_model_with_statistics_of_its_own_is_fitted_and_updated(goal):
    post = brs.fit({"a": [3], "b": [6, 4]}, Poisson(), goal).update({"a": [5, 4], "b": [7, 5]})
    assert post.loc.tolist() == pytest.approx([13 / 3.05, 23 / 4.05])
    # A gamma's share of its sum with another is Beta.
    b_is_larger = stats.beta.sf(4.05 / (3.05 + 4.05), 23, 13)
    assert post.pcs(of="b" if goal == "max" else "a") == pytest.approx(b_is_larger, abs=5e-3)
    limits = stats.gamma(23, scale=1 / 4.05).interval(0.95)
    assert post.interval().loc["b"].tolist() == pytest.approx(limits, rel=0.015)


def test_what_a_model_rules_out_is_refused_by_name():
    with pytest.raises(ValueError, match=r"'b' has the output 2\.5, but a count is a whole"):
        brs.fit({"a": [1, 2], "b": [2.5, 1]}, Poisson())
    with pytest.raises(ValueError, match="Poisson needs the replications themselves"):
        brs.fit(brs.Summary([3, 3], [1, 2], [1, 1]), Poisson())
    with pytest.raises(ValueError, match="Poisson is a prior for independent replications"):
        brs.fit(COUNTS, Poisson(), crn=True)


def test_a_criterions_probability_is_its_closed_form():
    post = brs.fit({"a": [1.0], "b": [0.0]}, brs.KnownVariance(1.0), criterion=GoodEnough(1.2))
    # It is bad if it is δ below both the target and its rival.
    bad = stats.multivariate_normal([1, 1], [[1, 1], [1, 2]]).cdf([1.2 - 0.3, -0.3])
    assert post.pgs(0.3, of="a", tolerance=1e-3) == pytest.approx(1 - bad, abs=1e-3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"criterion": GoodEnough}, "an instance of a Criterion's subclass"),
        ({"criterion": GoodEnough(1), "constraints": {"x": brs.AtMost(1)}}, "cannot be mixed"),
        ({"criterion": GoodEnough(1), "procedure": brs.Guaranteed("2%")}, "no relative delta"),
        ({"criterion": GoodEnough(1), "procedure": brs.Bayesian(1, top=2)}, "top cannot be 2"),
        ({"criterion": GoodEnough(1), "procedure": brs.Bayesian(1, allocation="kg")}, "ignores"),
    ],
)
def test_what_has_no_meaning_with_a_criterion_is_refused(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        brs.Study([1, 2, 3], **{"procedure": brs.Bayesian(1)} | options)


@pytest.mark.slow
def test_both_serve_in_a_study_an_experiment_and_a_report(tmp_path):
    procedure, aims = brs.Bayesian(0.5, prior=Poisson(), n0=2), {"criterion": GoodEnough(6.0)}
    result = brs.select(count, [4, 5, 8], procedure, progress=False, **aims)
    study = brs.Study([4, 5, 8], procedure, **aims)
    while not study.done:
        study.tell(asked := study.ask(), [count(own.alternative, own.rng) for own in asked])
        study.save(tmp_path / "study.jsonl")
    study = brs.Study.load(tmp_path / "study.jsonl", procedure=procedure, **aims)
    assert study.result().guarantee == result.guarantee
    with pytest.raises(brs.CheckpointError, match="other criterion"):
        brs.Study.load(tmp_path / "study.jsonl", procedure=procedure, criterion=GoodEnough(7.0))
    page = result.report(tmp_path / "report.html").read_text(encoding="utf-8")
    assert "the choice is within 0.5 of the best, or of 6" in page
    assert "Poisson counts and a gamma prior" in page
    shops = fq.Simulated(count, [4, 7, 8], [4, 7, 8])
    runs = fq.evaluate(procedure, shops, 30, progress=False, **aims).runs
    assert runs["good"].equals(runs["selected"] > 0)
    assert set(runs["selected"]) >= {1, 2}


@dataclasses.dataclass(frozen=True)
class TwoThatAreQuick(brs.Criterion):
    """Any two whose waits are below 5, to within δ."""

    top, responses = 2, {"wait": "min"}

    def candidate(self, belief):
        return jnp.argsort(-belief.centres[:, 1])[:2]

    def is_good(self, chosen, means):
        return (means[chosen, 1] + self.delta > -5).all()

    def comparisons(self, chosen, belief):
        return brs.Comparisons(chosen, -1, self.delta + 5, response=1)

    def claim(self, name):
        return f"{name} are quick"


@pytest.mark.slow
@pytest.mark.parametrize("kind", [brs.Bayesian, brs.Guaranteed])
def test_a_criterion_may_select_several_by_another_response(kind):
    def day(wait, rng):
        return {"cost": rng.normal(-wait), "wait": rng.normal(wait, 2)}

    aims = {"objective": "cost", "criterion": TwoThatAreQuick(), "progress": False}
    result = brs.select(day, [9, 4.5, 7, 3], kind(0.1), **aims)
    assert (set(result.top), result.status) == ({3, 4.5}, "confident")
    waits = result.data[result.data["alternative"].isin([3, 4.5])].groupby("alternative")["wait"]
    each = stats.t.cdf((5.1 - waits.mean()) / waits.sem(), waits.size() - 1)
    assert result.pgs == pytest.approx(np.prod(each), abs=0.002)
    closely = result.posterior.top_pgs(result.top, 0.1, tolerance=5e-4)
    assert closely == pytest.approx(np.prod(each), abs=5e-4)
