"""A model whose update is not compiled."""

import dataclasses

import jax
import numpy as np
import pytest
from scipy import optimize, stats

import bayesrs as brs
from bayesrs import frequentist as fq


@dataclasses.dataclass(frozen=True)
class NormalMeans(brs.Belief):
    loc: np.ndarray
    scale: np.ndarray

    def draw(self, key, count):
        return self.loc + self.scale * jax.random.normal(key, (count, self.loc.size))


@dataclasses.dataclass(frozen=True)
class BySciPy(brs.Model):
    """Outputs of variance 1 and a standard normal prior, solved in a way that JAX cannot trace."""

    prior_mean: float = 0.0

    on_host = True

    def empty(self, k):
        return {"n": np.zeros(k), "sum": np.zeros(k)}

    def absorb(self, seen, values, sampled):
        assert isinstance(values, np.ndarray)
        return {"n": seen["n"] + sampled, "sum": seen["sum"] + values}

    def belief(self, seen):
        def mode(n, total):
            return optimize.brentq(lambda m: total - n * m - (m - self.prior_mean), -1e6, 1e6)

        return NormalMeans(
            np.array(list(map(mode, seen["n"], seen["sum"]))), (1 + seen["n"]) ** -0.5
        )

    def assumptions(self):
        return "normal outputs"


def test_a_run_has_the_closed_forms_posterior_in_full_precision():
    procedure = brs.Bayesian(0.3, prior=BySciPy(0.25), n0=2)
    result = brs.select(
        lambda mean, rng: rng.normal(mean), [0, 1], procedure, "min", progress=False
    )
    totals = result.data.groupby("alternative")["value"].sum()
    weights = 1 + result.replications
    means = (totals + 0.25) / weights
    np.testing.assert_allclose(result.posterior.loc, means, atol=1e-11)
    lead = means[1 - result.index] - means[result.index]
    pgs = stats.norm.cdf((lead + 0.3) / np.sqrt((1 / weights).sum()))
    assert result.pgs == pytest.approx(pgs, abs=0.01)
    assert result.pgs >= 0.95
    refitted = brs.fit(result.data, BySciPy(0.25), "min")
    np.testing.assert_allclose(refitted.loc, means, atol=1e-11)


@pytest.mark.slow
def test_it_is_calibrated_on_instances_from_its_prior():
    procedure = brs.Bayesian(0.1, 0.8, prior=BySciPy(), n0=1)
    instances = brs.KnownVariance(1.0, 0.0, 1.0)
    found = fq.calibrate(procedure, 3, 200, prior=instances, progress=False)
    assert abs(found.z) < 3.5
    assert (found.runs["status"] == "confident").all()
