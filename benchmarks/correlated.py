"""Correlated PGS beside SciPy at equal error, what CRN saves, and the time of large subsets."""

import functools
import time
import warnings

import numpy as np
from common import seconds, show, with_error
from scipy import stats

import bayesrs as brs
from bayesrs import frequentist as fq

K, POINTS, REPEATS = 50, 2**18, 20


def factor_model(k: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    loadings = 0.6 * rng.normal(size=(k, 3))
    return rng.normal(size=k), loadings @ loadings.T + np.diag(rng.uniform(0.3, 1.5, k))


def scipy_result(loc, matrix, df, delta) -> tuple[float, float, float]:
    """SciPy's value, its error (3.5 standard deviations over seeds), and its seconds."""
    to_differences = np.delete(np.eye(K) - np.eye(K)[loc.argmax()], loc.argmax(), axis=0)
    limits, shape = delta - to_differences @ loc, to_differences @ matrix @ to_differences.T

    def cdf(rng: np.random.Generator) -> float:
        if df == np.inf:
            law = stats.multivariate_normal
            return law.cdf(limits, cov=shape, maxpts=POINTS, abseps=0, releps=0, rng=rng)
        return stats.multivariate_t.cdf(limits, shape=shape, df=df, maxpts=POINTS, random_state=rng)

    started = time.perf_counter()
    values = [cdf(np.random.default_rng(seed)) for seed in range(REPEATS)]
    return np.mean(values), 3.5 * np.std(values, ddof=1), (time.perf_counter() - started) / REPEATS


rng = np.random.default_rng(0)
loc, matrix = factor_model(K, rng)
sample = np.cov(rng.multivariate_normal(loc, matrix, 100).T)
rows = []
for name, shape, df, delta in [
    ("three factors, t on 20 df", matrix, 20, 2.5),
    ("three factors, normal", matrix, np.inf, 2.5),
    ("sample covariance, t on 99 df", sample, 99, 3.0),
]:
    post = brs.CorrelatedPosterior(loc, shape, df)
    their_value, their_error, theirs = scipy_result(loc, shape, df, delta)
    call = functools.partial(post.pgs_with_error, delta, of=loc.argmax(), tolerance=their_error)
    value, error = call().iloc[0]
    ours = seconds(call)
    rows.append(
        {
            "posterior": name,
            "PGS": f"{value:.5f}",
            "SciPy's": f"{their_value:.5f}",
            "error": f"{error:.1e}",
            "SciPy's error": f"{their_error:.1e}",
            "ms": f"{1e3 * ours:.0f}",
            "SciPy ms": f"{1e3 * theirs:.0f}",
            "ratio": f"{theirs / ours:.1f}",
        }
    )
show("PGS of the leader, k = 50", rows)

rows = []
for delta in 1.0, 0.25:
    for crn, allocation in (False, "equal"), (False, "ocba"), (True, "equal"), (True, "vip"):
        procedure = brs.Bayesian(delta, allocation=allocation, stopping="exact", n0=7)
        runs = fq.evaluate(procedure, brs.problems.inventory(), 300, crn=crn, progress=False).runs
        rows.append(
            {
                "δ": delta,
                "CRN": "yes" if crn else "no",
                "allocation": allocation,
                "replications": with_error(runs["total"], 1),
                "empirical PGS": with_error(runs["good"], 3),
            }
        )
show("The five inventory policies, n0 = 7", rows)

loc, matrix = factor_model(1000, rng)
rows = []
for make in (
    functools.partial(brs.IndependentPosterior, loc, matrix.diagonal() ** 0.5, 9),
    functools.partial(brs.CorrelatedPosterior, loc, matrix, 20),
):
    post = make()
    started = time.perf_counter()
    with warnings.catch_warnings(action="error"):
        size = len(post.good_subset(0.5))
    first = time.perf_counter() - started
    # A posterior keeps its draws, so each call is on a new one.
    again = np.median([seconds(functools.partial(make().good_subset, 0.5), 1) for _ in range(5)])
    rows.append(
        {
            "posterior": type(post).__name__,
            "size": size,
            "first call, s": f"{first:.1f}",
            "again, s": f"{again:.2f}",
        }
    )
show("good_subset, k = 1,000", rows)
