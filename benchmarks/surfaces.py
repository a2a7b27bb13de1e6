"""`GaussianProcess` on surfaces that are built to mislead it.

Name surfaces to run only those. "prior" and "luck" are the experiments on surfaces that are drawn
from the prior itself. `--runs` sets the runs of each, and `--first-seed` where their seeds begin.
"""

import argparse
import functools
import itertools
import time
import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from common import show, with_error
from scipy import stats

import bayesrs as brs
from bayesrs import frequentist as fq
from bayesrs.data.problem import SelectionProblem

DELTA = 0.5
SIDE = np.linspace(0, 1, 20)
SQUARE = brs.grid(x=SIDE, y=SIDE)
FINE_SQUARE = brs.grid(x=np.linspace(0, 1, 40), y=np.linspace(0, 1, 40))
CUBE = brs.grid(x=SIDE[::2], y=SIDE[::2], z=range(5))
QUEUE = brs.grid(servers=range(4, 20), speed=range(10), buffer=range(6))
FOUR = brs.grid(**dict.fromkeys("abcd", np.linspace(0, 1, 7)))
FIVE = brs.grid(**dict.fromkeys("abcde", np.linspace(0, 1, 5)))
WITH_WORDS = brs.grid(x=SIDE, y=SIDE[::2], rule=["fifo", "lifo", "shortest", "random"])


class Surface(NamedTuple):
    """Larger is better. `means` are −∞ for a design that breaks a limit."""

    designs: list[dict]
    means: np.ndarray
    output: Callable[[int, np.random.Generator], float | dict]
    """One replication of the design at an index."""
    delta: float = DELTA
    question: dict | None = None


def with_normal_noise(designs, means, sds=1.0, delta=DELTA):
    sds = np.broadcast_to(sds, means.shape)
    return Surface(designs, means, lambda i, rng: rng.normal(means[i], sds[i]), delta)


def places(designs, factors=None):
    return np.array([list(design.values())[:factors] for design in designs]).T


def squares_from(designs, centre):
    return ((places(designs, len(centre)) - np.reshape(centre, (-1, 1))) ** 2).sum(axis=0)


# Surfaces with normal noise.


def hills(rng, count=6, width=0.08, designs=SQUARE, factors=2):
    heights = np.linspace(4, 2.5, count)[:, None]
    squares = np.array([squares_from(designs, centre) for centre in rng.random((count, factors))])
    return with_normal_noise(designs, (heights * np.exp(-squares / (2 * width**2))).max(axis=0))


def terraces(rng, designs=SQUARE):
    """Flat terraces, of which the highest may be small."""
    x, y = (np.searchsorted(np.sort(rng.random(3)), own) for own in places(designs))
    return with_normal_noise(designs, 0.6 * rng.permutation(16).reshape(4, 4)[x, y])


def cliff(rng):
    """A queue's cost, which explodes near saturation. The noise grows with it."""
    servers, speed, buffer = places(QUEUE)
    load = np.minimum(9 / (servers * (0.8 + 0.06 * speed)), 0.985)
    wait = 6 * load**3 / (1 - load) / (1 + 0.25 * buffer)
    costs = 3 * servers * (1 + 0.008 * speed**2) + 1.2 * buffer + wait
    return with_normal_noise(QUEUE, -costs, 1 + 0.3 * wait)


def rough(rng):
    return with_normal_noise(SQUARE, 2 * rng.standard_normal(len(SQUARE)))


def needle(rng):
    """One design on a bowl is raised to one sd above all the rest."""
    means = -4 * squares_from(SQUARE, (0.4, 0.4))
    means[rng.integers(means.size)] = 1.0
    return with_normal_noise(SQUARE, means)


def ridge(rng, designs=SQUARE):
    """Narrow and at a slant, with its summit somewhere along it."""
    angle = np.pi * rng.random()
    x, y = places(designs) - rng.uniform(0.2, 0.8, (2, 1))
    along = x * np.cos(angle) + y * np.sin(angle)
    across = y * np.cos(angle) - x * np.sin(angle)
    return with_normal_noise(designs, (5 - 6 * along**2) * np.exp(-(across**2) / (2 * 0.06**2)))


def idle_factor(rng):
    return hills(rng, 3, 0.15, CUBE)


def magnitudes(rng):
    """Costs from 10 to as much as 100,000, with noise of a tenth of the mean."""
    costs = 10 * np.exp(6 * squares_from(SQUARE, rng.uniform(0.1, 0.9, 2)))
    return with_normal_noise(SQUARE, -costs, costs / 10)


def slanted_bowl(rng):
    """In five factors, none of which acts alone."""
    turn, _ = np.linalg.qr(rng.standard_normal((5, 5)))
    offsets = places(FIVE).T - rng.uniform(0.2, 0.8, 5)
    return with_normal_noise(FIVE, -((offsets @ turn * np.geomspace(2, 8, 5)) ** 2).sum(axis=1))


def hills_in_four(rng):
    return hills(rng, 3, 0.25, FOUR, factors=4)


def crease(rng):
    """A throughput in four factors, which is that of the slowest of three stations."""
    a, b, c, d = places(FOUR)
    speeds = rng.uniform(8, 14, (3, 1)) * np.array([0.3 + a, 0.3 + b, 2.3 - a - b])
    return with_normal_noise(
        FOUR, speeds.min(axis=0) - 6 * (c - d) ** 2 - 4 * abs(d - rng.random())
    )


def words(rng):
    """Each of four rules has a bowl of its own, in another place and of another height."""
    rules = np.arange(len(WITH_WORDS)) % 4
    bowls = [
        height - 12 * squares_from(WITH_WORDS, rng.random(2)) for height in rng.normal(0, 1, 4)
    ]
    return with_normal_noise(WITH_WORDS, np.choose(rules, bowls))


# A bowl of costs with something wrong with it. The distances are in steps of a 20 × 20 grid.


def far(designs, a, b):
    return 19**2 * squares_from(designs, (a / 19, b / 19))


def bowl(designs):
    return -10 - far(designs, 12, 7) / 10


def loud(rng, designs=SQUARE):
    """It has a dent, around which the noise is sixty times as large as elsewhere."""
    means = bowl(designs) + 2 * np.exp(-far(designs, 14, 9) / 8)
    return with_normal_noise(designs, means, 0.05 + 3 * np.exp(-far(designs, 14, 9) / 18), 0.3)


def blows_up(rng, designs=SQUARE):
    """The designs that usually do best sometimes give a cost of 100."""
    a, b = 19 * places(designs)
    usual = -10 + a / 4 - (b - 7) ** 2 / 10
    chances = 0.15 * np.maximum(a - 11, 0) / 8

    def output(i, rng):
        return -100.0 if rng.random() < chances[i] else rng.normal(usual[i], 0.5)

    return Surface(designs, usual + chances * (-100 - usual), output, 0.3)


def island(rng, designs=SQUARE, area=4):
    """Only a small patch meets the limit, and the load is flat everywhere else."""
    means = bowl(designs)
    loads = 1 - np.exp(-far(designs, 3, 16) / area)

    def output(i, rng):
        return {"y": rng.normal(means[i], 0.5), "load": rng.normal(loads[i], 0.02)}

    # A design within the tolerance may be selected, and need not be matched.
    best = means[loads <= 0.43].max()
    judged = np.where(loads <= 0.47, np.minimum(means, best), -np.inf)
    question = {"objective": "y", "constraints": {"load": brs.AtMost(0.45, 0.02)}}
    return Surface(designs, judged, output, 0.3, question)


def penalty(rng, designs=SQUARE):
    """A quarter of the designs give one huge cost, which lies anywhere from 1e3 to 1e50."""
    size = 10 ** rng.choice([3, 4, 6, 9, 20, 50]).item()
    is_penalised = 19 * places(designs).sum(axis=0) > 24.01
    means = np.where(is_penalised, -float(size), bowl(designs))
    return with_normal_noise(designs, means, 0.5 * ~is_penalised, 0.3)


def at_the_penalty(rng):
    """Most designs are penalised, and the best lies at the border of those that are not."""
    x, y = places(FINE_SQUARE)
    is_penalised = x + rng.uniform(0.6, 1.4) * y > 0.7
    means = np.where(is_penalised, -1e9, -10 - 15 * squares_from(FINE_SQUARE, (0.6, 0.5)))
    return with_normal_noise(FINE_SQUARE, means, ~is_penalised)


# Skewed outputs.


def waits(rng):
    """The cost of servers and their speed, and of the mean wait of a hundred customers."""
    designs = brs.grid(servers=range(1, 25), speed=np.linspace(0.6, 2, 30))
    servers, speed = places(designs)
    rates = 0.6 + servers * speed / 12
    prices = 0.1 * servers + 1.5 * speed**2

    def mean_waits(rate, rng, runs):
        steps = rng.exponential(1 / rate, (runs, 100)) - rng.exponential(1, (runs, 100))
        walks = steps.cumsum(axis=1)
        return (walks - np.minimum.accumulate(np.minimum(walks, 0), axis=1)).mean(axis=1)

    # By Spitzer's identity, the wait after j steps has the mean Σ E(walk_i)⁺/i over i ≤ j. A walk
    # is the difference of two gamma variables, which makes E(walk_i)⁺ a sum of beta tails.
    i = np.arange(1, 101)
    share = (rates / (1 + rates))[:, None]
    positive_parts = stats.beta.sf(share, i + 1, i) / rates[:, None] - stats.beta.sf(
        share, i, i + 1
    )
    means = -prices - 3 * positive_parts.cumsum(axis=1).mean(axis=1)
    return Surface(
        designs, means, lambda i, rng: -prices[i] - 3 * mean_waits(rates[i], rng, 1)[0], 0.15
    )


def lognormal(rng, tail=-1):
    """A bowl whose noise has a skew of 6, with its long tail on the side of this sign."""
    means = -10 - 15 * squares_from(FINE_SQUARE, rng.uniform(0.1, 0.9, 2))

    def output(i, rng):
        return means[i] + tail * (rng.lognormal() - np.exp(0.5))

    return Surface(FINE_SQUARE, means, output)


def fine(surface, **more):
    return functools.partial(surface, designs=FINE_SQUARE, **more)


TUNED_ON = {
    "loud": loud,
    "blows_up": blows_up,
    "island": island,
    "penalty": penalty,
    "hills": hills,
    "terraces": terraces,
    "cliff": cliff,
    "rough": rough,
    "needle": needle,
    "fine_loud": fine(loud),
    "fine_hills": fine(hills),
    "fine_terraces": fine(terraces),
    "fine_penalty": fine(penalty),
    "slanted_bowl": slanted_bowl,
    "waits": waits,
    "lognormal": lognormal,
    "lognormal_gains": functools.partial(lognormal, tail=1),
}
SET_ASIDE = {
    "ridge": ridge,
    "idle_factor": idle_factor,
    "magnitudes": magnitudes,
    "fine_ridge": fine(ridge),
    "fine_island": fine(island, area=2.5),
    "fine_blows_up": fine(blows_up),
    "at_the_penalty": at_the_penalty,
    "hills_in_four": hills_in_four,
    "crease": crease,
    "words": words,
}
SURFACES = TUNED_ON | SET_ASIDE


def one_run(make, seed, crn=False):
    surface = make(np.random.default_rng(seed))
    indices = {id(design): index for index, design in enumerate(surface.designs)}
    procedure = brs.Bayesian(surface.delta, prior=brs.GaussianProcess())
    started = time.process_time()
    with warnings.catch_warnings(record=True, action="always") as doubts:
        found = brs.select(
            lambda design, rng: surface.output(indices[id(design)], rng),
            surface.designs,
            procedure,
            seed=seed,
            budget=300_000,
            crn=crn,
            progress=False,
            **surface.question or {},
        )
    mean = -np.inf if found.index is None else surface.means[found.index]
    return {
        "k": len(surface.designs),
        "good": mean > surface.means.max() - surface.delta,
        "stated": found.pgs,
        "total": found.total,
        "ended": found.status != "budget",
        "doubted": any(issubclass(doubt.category, brs.AssumptionWarning) for doubt in doubts),
        "seconds": time.process_time() - started,
    }


def misleading(name, seeds, crn):
    runs = pd.DataFrame([one_run(SURFACES[name], seed, crn) for seed in seeds])
    return {
        "surface": name,
        "k": f"{runs['k'][0]:,}",
        "runs": len(runs),
        "stated": f"{runs['stated'].mean():.2f}",
        "right": f"{runs['good'].mean():.2f}",
        "replications": with_error(runs["total"]),
        "ended": runs["ended"].sum(),
        "doubted": runs["doubted"].sum(),
        "seconds": f"{runs['seconds'].median():.1f}",
    }


# Surfaces that are drawn from the prior.


def calibration(confidence, runs, seed=0, side=8):
    prior = brs.GaussianProcess()
    instances = fq.FromPrior(prior, side**2, names=brs.grid(x=range(side), y=range(side)))
    procedure = brs.Bayesian(0.3, confidence, prior=prior)
    return fq.calibrate(procedure, side**2, runs, prior=instances, seed=seed, progress=False)


def from_the_prior(runs):
    rows = []
    for side, confidence, count in (8, 0.8, 4 * runs), (8, 0.95, 4 * runs), (25, 0.8, runs):
        found = calibration(confidence, count, seed=1, side=side)
        row = {"k": side**2, "confidence": confidence, "stated": f"{found.posterior_pgs:.3f}"}
        rows.append(row | {"runs": count, "right": with_error(found.runs["good"], 3)})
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
    names = pd.Index(itertools.product(range(8), repeat=2))
    prior = brs.GaussianProcess().bind(SelectionProblem(names, 1.0))
    covariance = luck(*places(designs) / 7)
    instances = fq.FromSampler(lambda rng: (prior.draw_instance(rng)[0], covariance), names=designs)
    procedure = brs.Bayesian(0.15, prior=brs.GaussianProcess())
    return fq.evaluate(procedure, instances, runs, seed=seed, crn=crn, progress=False).runs


def common_random_numbers(runs):
    rows = []
    for luck, crn in (smooth_luck, True), (patchy_luck, True), (no_luck, True), (no_luck, False):
        found = with_luck(luck, crn, 2 * runs)
        row = {"luck": luck.__name__, "crn": crn, "stated": f"{found['posterior_pgs'].mean():.3f}"}
        right = with_error(found["good"], 3)
        rows.append(row | {"right": right, "replications": with_error(found["total"])})
    show("Surfaces drawn from the prior, with shared luck", rows)


if __name__ == "__main__":
    from_prior = {"prior": from_the_prior, "luck": common_random_numbers}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=[*SURFACES, *from_prior])
    parser.add_argument("--runs", type=int, default=100)
    parser.add_argument("--first-seed", type=int, default=1000)
    parser.add_argument("--crn", action="store_true", help="share the surfaces' random numbers")
    asked = parser.parse_args()
    seeds = range(asked.first_seed, asked.first_seed + asked.runs)
    if names := [name for name in asked.names if name not in from_prior]:
        show("Stopping at 0.95", [misleading(name, seeds, asked.crn) for name in names])
    for name in from_prior.keys() & asked.names:
        from_prior[name](asked.runs)
