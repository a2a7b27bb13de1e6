"""`GaussianProcess` on misleading surfaces. Name surfaces, "prior" or "luck" to run those."""

import itertools
import sys

import numpy as np
import pandas as pd
from common import show, with_error

import bayesrs as brs
from bayesrs import frequentist as fq
from bayesrs.data.problem import SelectionProblem

DELTA, SIDE = 0.5, np.linspace(0, 1, 20)
SQUARE = brs.grid(x=SIDE, y=SIDE)
CUBE = brs.grid(x=SIDE[::2], y=SIDE[::2], z=range(5))
QUEUE = brs.grid(servers=range(4, 20), speed=range(10), buffer=range(6))


def places(designs):
    return np.array([list(design.values()) for design in designs]).T


def hills(rng, count=6, width=0.08, designs=SQUARE):
    centres = rng.random((count, 2, 1))
    squares = ((places(designs)[:2] - centres) ** 2).sum(axis=1)
    return (np.linspace(4, 2.5, count)[:, None] * np.exp(-squares / (2 * width**2))).max(axis=0), 1


def cliff(rng):
    """A queue's cost, which explodes near saturation; the noise grows with it."""
    servers, speed, buffer = places(QUEUE)
    load = np.minimum(9 / (servers * (0.8 + 0.06 * speed)), 0.985)
    wait = 6 * load**3 / (1 - load) / (1 + 0.25 * buffer)
    return -(3 * servers * (1 + 0.008 * speed**2) + 1.2 * buffer + wait), 1 + 0.3 * wait


def rough(rng):
    return 2 * rng.standard_normal(len(SQUARE)), 1


def needle(rng):
    means = -4 * ((places(SQUARE) - 0.4) ** 2).sum(axis=0)
    means[rng.integers(means.size)] = 1.0
    return means, 1


def steps(rng):
    """Flat terraces, of which the highest may be small."""
    x, y = (np.searchsorted(np.sort(rng.random(3)), own) for own in places(SQUARE))
    return 0.6 * rng.permutation(16).reshape(4, 4)[x, y], 1


def ridge(rng):
    """Narrow and at a slant, with its summit somewhere along it."""
    angle, (x, y) = np.pi * rng.random(), places(SQUARE) - rng.uniform(0.2, 0.8, (2, 1))
    along, across = x * np.cos(angle) + y * np.sin(angle), y * np.cos(angle) - x * np.sin(angle)
    return (5 - 6 * along**2) * np.exp(-(across**2) / (2 * 0.06**2)), 1


def idle_factor(rng):
    return hills(rng, 3, 0.15, CUBE)


def magnitudes(rng):
    """Costs from 10 to as much as 100,000, with noise of a tenth of the mean."""
    squares = ((places(SQUARE) - rng.uniform(0.1, 0.9, (2, 1))) ** 2).sum(axis=0)
    costs = 10 * np.exp(6 * squares)
    return -costs, costs / 10


TUNED_ON = {hills: SQUARE, cliff: QUEUE, rough: SQUARE}
SET_ASIDE = {steps: SQUARE, ridge: SQUARE, idle_factor: CUBE, magnitudes: SQUARE, needle: SQUARE}


def measured(surface, designs, runs, guarded=True):
    procedure = brs.Bayesian(DELTA, prior=brs.GaussianProcess(guarded))
    instances = fq.FromSampler(surface, names=designs)
    found = fq.evaluate(procedure, instances, runs, budget=200_000, progress=False).runs
    return {
        "stated": f"{found['posterior_pgs'].mean():.2f}",
        "right": with_error(found["good"], 2),
        "replications": with_error(found["total"]),
        "at the budget": (found["status"] == "budget").sum(),
    }


def calibration(guarded, confidence, runs, seed=0):
    prior = brs.GaussianProcess(guarded)
    instances = fq.FromPrior(prior, 64, names=brs.grid(x=range(8), y=range(8)))
    procedure = brs.Bayesian(0.3, confidence, prior=prior)
    return fq.calibrate(procedure, 64, runs, prior=instances, seed=seed, progress=False)


def from_the_prior():
    rows = []
    for guarded, confidence in itertools.product((True, False), (0.8, 0.95)):
        found = calibration(guarded, confidence, 1000, seed=1)
        row = {"guarded": guarded, "confidence": confidence, "stated": f"{found.posterior_pgs:.3f}"}
        rows.append(row | {"right": with_error(found.runs["good"], 3), "z": f"{found.z:.1f}"})
    show("Surfaces drawn from the prior", rows)


def smooth_luck(x, y):
    squares = (x[:, None] - x) ** 2 + (y[:, None] - y) ** 2
    return 0.5 + 0.45 * np.exp(-squares / 0.18) + 0.05 * np.eye(x.size)


def patchy_luck(x, y):
    """Half of the grid shares its luck, and half does not, which no one kernel describes."""
    shared = 0.97 * (x < 0.5)
    return np.outer(shared, shared) + np.diag(1 - shared**2)


def no_luck(x, y):
    return np.eye(x.size)


def with_luck(luck, crn, runs, seed=1):
    designs = brs.grid(x=range(8), y=range(8))
    prior = brs.GaussianProcess().bind(
        SelectionProblem(pd.Index(itertools.product(range(8), repeat=2)), 1.0)
    )
    covariance = luck(*places(designs) / 7)
    instances = fq.FromSampler(lambda rng: (prior.draw_instance(rng)[0], covariance), names=designs)
    procedure = brs.Bayesian(0.15, prior=brs.GaussianProcess())
    return fq.evaluate(procedure, instances, runs, seed=seed, crn=crn, progress=False).runs


def common_random_numbers():
    rows = []
    for luck, crn in (smooth_luck, True), (patchy_luck, True), (no_luck, True), (no_luck, False):
        found = with_luck(luck, crn, 500)
        row = {"luck": luck.__name__, "crn": crn, "stated": f"{found['posterior_pgs'].mean():.3f}"}
        right, total = with_error(found["good"], 3), with_error(found["total"])
        rows.append(row | {"right": right, "replications": total})
    show("Surfaces drawn from the prior, with shared luck", rows)


def misleading(names):
    rows = []
    for surface, designs in (TUNED_ON | SET_ASIDE).items():
        if surface.__name__ in (names or [surface.__name__]):
            runs = 200 if surface is hills else 20
            name = {"surface": surface.__name__, "k": len(designs), "runs": runs}
            rows.append(name | measured(surface, designs, runs))
            if surface is hills:
                rows.append(name | {"surface": "unguarded"} | measured(hills, designs, runs, False))
    show(f"Stopping at 0.95 with δ = {DELTA}", rows)


if __name__ == "__main__":
    asked, others = set(sys.argv[1:]), {"prior": from_the_prior, "luck": common_random_numbers}
    if not asked or asked - others.keys():
        misleading(asked)
    for name, run in others.items():
        if not asked or name in asked:
            run()
