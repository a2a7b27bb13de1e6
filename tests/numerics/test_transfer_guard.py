"""A user's guard on JAX's transfers holds for their code, and does not stop ours."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import bayesrs as brs
from bayesrs import frequentist as fq


@pytest.fixture(autouse=True)
def _guarded_on_every_thread():
    before = jax.config.jax_transfer_guard
    jax.config.update("jax_transfer_guard", "disallow")
    yield
    jax.config.update("jax_transfer_guard", before)


def test_select_and_fit():
    def simulate(mean, rng):
        with pytest.raises(jax.errors.JaxRuntimeError, match="Disallowed"):
            jnp.sin(np.ones(1))
        return rng.normal(mean)

    result = brs.select(simulate, [0, 1, 9], brs.Bayesian(0.5), progress=False)
    assert str(result).startswith("Take alternative 9")
    assert brs.fit(result.data).pgs(0.5, of=9) > 0.95


@pytest.mark.slow
def test_evaluate():
    instance = fq.Fixed([0, 1, 9], 1)
    assert len(fq.evaluate(brs.Bayesian(0.5), instance, 4, progress=False).runs) == 4
