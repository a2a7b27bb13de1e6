"""Finds `tuned.REFUNDS`: by how much Ville's inequality overstates the chance of passing a level.

Paths are drawn under the prior, where nearly all pass, and each counts 1/M at its first passing:
their mean is the chance under the true mean. One that has not passed after STEPS outputs counts
exp(−level), which is what Ville's inequality allows it.
"""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
from common import show
from scipy.optimize import linprog
from scipy.special import stdtr

from bayesrs.evidence import tuned

STEPS, PATHS, CHUNK = 1000, 100_000, 2000
LEVELS = np.concatenate([np.arange(-2, 4, 0.25), np.arange(4, tuned.REFUNDED + 1)])
# In the log chance; or five standard errors, if that is more.
MARGIN = 0.01


def log_chances(scale: int, spent: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Of ever passing each level, with their standard errors."""
    n, (variances, shares) = np.arange(1, STEPS + 1), np.array(tuned.priors(scale)).T
    needed, weights = tuned.least_r_squared(n, spent, scale, LEVELS[:, None]), []
    for _ in range(PATHS // CHUNK):
        effects = np.abs(rng.normal(size=CHUNK)) * np.sqrt(rng.choice(variances, CHUNK, p=shares))
        outputs = rng.normal(effects[:, None], size=(CHUNK, STEPS))
        early = outputs[:, : spent + 1].var(axis=1, keepdims=True) * (spent + 1)
        sums, squares = outputs.cumsum(axis=1), (outputs**2).cumsum(axis=1) - early
        signed = sums * np.abs(sums) / (n * squares)
        passing = np.stack([(signed >= row) & (n >= tuned.FEWEST) for row in needed], axis=1)
        first = np.maximum(passing.argmax(axis=2), tuned.FEWEST - 1)
        ng, df = n[first][..., None] * variances, n[first][..., None] - spent
        u2 = np.abs(np.take_along_axis(signed, first, 1))[..., None] * ng / (1 + ng)
        factors = 2 * (1 - u2) ** (-df / 2) * stdtr(df, np.sqrt(df * u2 / (1 - u2)))
        weights.append(
            np.where(passing.any(axis=2), 1 / (factors / np.sqrt(1 + ng) @ shares), np.exp(-LEVELS))
        )
    every = np.concatenate(weights)
    return np.log(every.mean(axis=0)), every.std(axis=0) / every.mean(axis=0) / np.sqrt(PATHS)


def refunds(scale: int) -> dict:
    """The weights that refund most and keep the margin at every level, with or without an aside."""
    rng = np.random.default_rng(scale)
    logs, errors = np.max([log_chances(scale, spent, rng) for spent in (0, 1)], axis=0)
    earned = -logs - np.maximum(MARGIN, 5 * errors)
    x = np.linspace(max(earned[0], 0), tuned.REFUNDED, 400)
    room, usual = x - np.interp(x, earned, LEVELS), np.array([0.5, 1, 2, 2.5, 3, 4, 6, 9])
    weights = linprog(-tuned.shapes(usual).sum(axis=0), tuned.shapes(x), room).x
    return {"scale": scale, "weights": (np.floor(1000 * weights) / 1000).tolist()}


if __name__ == "__main__":
    with ThreadPoolExecutor(2) as pool:
        show("Refunds", list(pool.map(refunds, range(len(tuned.REFUNDS)))))
