"""One procedure over a range of difficulties or budgets."""

import dataclasses
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from bayesrs import _checks
from bayesrs.criteria.delta import checked_delta, is_good
from bayesrs.frequentist.comparison import table_of
from bayesrs.frequentist.evaluation import evaluate
from bayesrs.frequentist.instances import Instances
from bayesrs.procedures.bayesian import Bayesian
from bayesrs.procedures.protocol import Procedure
from bayesrs.procedures.stopping.budget import Budget


def sweep(
    procedure: Procedure,
    instances: Callable[[Any], Any],
    values: Iterable[Any],
    runs: int | None = None,
    seed: int = 0,
    **options: Any,
) -> pd.DataFrame:
    """Frequentist and posterior PGS as the instances change: a row per value.

    Args:
        procedure: The procedure to run.
        instances: A function from a value to instances, such as
            `lambda gap: Slippage(10, gap, sd=2)`.
        values: The values to try, each on the same random numbers.
        runs: As for `evaluate`, and likewise `seed` and `options`.
    """
    if not callable(instances):
        raise TypeError("instances must be a function, such as lambda gap: Slippage(10, gap, 2)")
    made = {value: instances(value) for value in values}
    results = {value: evaluate(procedure, made[value], runs, seed, **options) for value in made}
    table, sign = table_of(results, "value", 0.95), _checks.sign_of(options.get("goal") or "max")
    counts = {value: _count_of_good(made[value], procedure.delta, sign) for value in made}
    table.attrs["good_alternatives"] = counts
    return table


def _count_of_good(instances: Any, delta: Any, sign: float) -> int:
    """Zero unless every run has the same means. Where it changes, the PGS jumps."""
    if not isinstance(instances, Instances) or np.ndim(getattr(instances, "means", 0)) != 1:
        return 0
    means = sign * instances.draw(0, np.random.default_rng(0), sign).means
    return int(is_good(means, means.max(), checked_delta(delta)).sum())


def pgs_by_budget(
    procedure: Bayesian,
    instances: Any,
    budgets: Iterable[int],
    runs: int | None = None,
    seed: int = 0,
    **options: Any,
) -> pd.DataFrame:
    """The PGS of an allocation rule against the replications it is given: a row per budget.

    The procedure's stopping rule is replaced by `Budget(n)` for each n, keeping `select` if it
    is a `Budget` already. The other arguments are those of `evaluate`.
    """
    if not isinstance(procedure, Bayesian):
        raise TypeError(f"only a Bayesian procedure can be given a fixed budget, got {procedure!r}")
    select = procedure.stopping.select if isinstance(procedure.stopping, Budget) else "pgs"
    fixed = {n: dataclasses.replace(procedure, stopping=Budget(n, select)) for n in sorted(budgets)}
    results = {n: evaluate(fixed[n], instances, runs, seed, **options) for n in fixed}
    return table_of(results, "budget", 0.95)
