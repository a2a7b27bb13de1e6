"""Checks that two ways of driving a procedure give one run."""

import warnings

import jax
import numpy as np
import pandas as pd

import bayesrs as brs
from bayesrs import frequentist as fq
from bayesrs.frequentist.arguments import checked_experiment
from bayesrs.frequentist.compiled_run import outputs
from bayesrs.numerics.compilation import compiled

_rows = compiled(jax.vmap(outputs, in_axes=(None, None, 0)))


def observations(instances, run, seed=0, count=4096, goal="max"):
    """Row r holds replication r of every alternative."""
    experiment = checked_experiment(brs.Bayesian(1), instances, seed=seed, goal=goal)
    inputs = experiment.inputs(run, experiment.seed_of(run))
    return np.asarray(_rows(instances.noise, inputs, np.arange(count)))


def on_table(values, procedure, **options):
    """A run in which replication r of alternative i gives values[r, i]."""
    taken = np.zeros(values.shape[1], int)

    def simulate(i, rng):
        taken[i] += 1
        return values[taken[i] - 1, i]

    with warnings.catch_warnings(action="ignore", category=brs.AssumptionWarning):
        return brs.select(simulate, range(values.shape[1]), procedure, progress=False, **options)


def assert_drivers_agree(
    procedure, instances, runs=3, goal="max", budget=4000, accuracy=1e-8, posterior=True
):
    table = fq.evaluate(procedure, instances, runs, budget=budget, goal=goal, progress=False).runs
    for run, row in table.iterrows():
        values = observations(instances, run, goal=goal)

        def simulate(i, rng, values=values):
            return values[rng.bit_generator.seed_seq.spawn_key[1], i]

        result = brs.select(
            simulate,
            range(instances.k),
            procedure,
            goal,
            row["seed"],
            budget,
            instances.correlated,
            progress=False,
        )
        assert (result.index, result.total, result.status) == tuple(
            row[["selected", "total", "status"]]
        )
        assert not posterior or abs(result.pgs - row["posterior_pgs"]) < (
            1.5e-3 if instances.correlated else accuracy
        )


def assert_same_run(result, expected):
    pd.testing.assert_frame_equal(result.data, expected.data)
    assert (result.selected, result.guarantee) == (expected.selected, expected.guarantee)
