"""A model that now and then blows up, the more often the better it otherwise does."""

import dataclasses
import sys

import jax.numpy as jnp
import numpy as np
from common import show, with_error
from jax.scipy.special import ndtri

import bayesrs as brs
from bayesrs import frequentist as fq
from bayesrs.frequentist.noise import Noise

BLOW_UP, SD, DELTA = 100.0, 0.5, 0.3


@dataclasses.dataclass(frozen=True, eq=False)
class BlowsUp(Noise):
    """Normal outputs, each replaced by BLOW_UP with a chance that is passed in place of the sd."""

    def outputs(self, means, sds, u, v):
        usual = (means - sds * BLOW_UP) / (1 - sds)
        return jnp.where(u < sds, BLOW_UP, usual + SD * ndtri(jnp.maximum(v, 1e-16)))


def blows_up(a_levels=range(20), b_levels=range(20)) -> fq.Fixed:
    """To be minimised. The best is a = 11, b = 7; a larger a does better until it blows up."""
    a, b = (levels.ravel() for levels in np.meshgrid(a_levels, b_levels, indexing="ij"))
    chance = 0.15 * np.maximum(a - 11, 0) / 8
    usual = 10 - a / 4 + (b - 7) ** 2 / 10
    return fq.Fixed(usual + chance * (BLOW_UP - usual), chance, noise=BlowsUp())


if __name__ == "__main__":
    procedures = {
        "Bayesian": brs.Bayesian(DELTA, batch="auto"),
        "Guaranteed": brs.Guaranteed(DELTA),
        'stopping="exact"': brs.Bayesian(DELTA, stopping="exact", batch="auto"),
        "guarded=False": brs.Guaranteed(DELTA, guarded=False),
    }
    count, rows = int(sys.argv[1]) if sys.argv[1:] else 100, []
    for name, procedure in procedures.items():
        runs = fq.evaluate(procedure, blows_up(), count, goal="min", progress=False).runs
        right, total = with_error(runs["good"], 2), with_error(runs["total"])
        rows.append({"procedure": name, "right": right, "replications": total})
    show("A model that blows up, on 400 designs", rows)
