"""The keys that a belief's `draw` is given in a run."""

import jax
import numpy as np
from scipy import stats

from bayesrs.numerics.compilation import compiled
from bayesrs.numerics.random_numbers import light_key

COUNT = 20_000


def test_a_light_key_gives_independent_draws_of_the_right_laws():
    def drawn(uniforms):
        keys = jax.random.split(light_key(uniforms), 4)
        folded = (jax.random.fold_in(keys[3], data) for data in (0, 1))
        return [
            jax.random.normal(keys[0], (COUNT,)),
            jax.random.gamma(keys[1], 0.7, (COUNT,)),
            jax.random.beta(keys[2], 2.0, 5.0, (COUNT,)),
            *(jax.random.uniform(key, (COUNT,), "float32") for key in folded),
        ]

    laws = [stats.norm, stats.gamma(0.7), stats.beta(2, 5), stats.uniform, stats.uniform] * 2
    seeds = np.float32([[0.25, 0.5], [0.25, 0.5 + 2**-24]])
    draws = [np.asarray(own) for seed in seeds for own in compiled(drawn)(seed)]
    levels = np.array([law.cdf(own) for law, own in zip(laws, draws, strict=True)])
    assert min(stats.kstest(own, "uniform").pvalue for own in levels) > 1e-4
    lagged = np.vstack([levels[:, 1:], levels[:, :-1]])
    assert np.abs(np.corrcoef(lagged) - np.eye(20)).max() < 4.5 / COUNT**0.5
