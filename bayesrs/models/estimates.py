"""Sample estimates and their errors as a belief, for what needs no posterior."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bayesrs.data.moments import Moments
from bayesrs.data.problem import SelectionProblem
from bayesrs.data.replications import Replications
from bayesrs.models.responses.belief import uncorrelated
from bayesrs.models.tails.belief import belief_of
from bayesrs.models.tails.window import LowerTail, Window
from bayesrs.numerics.arrays import namespace
from bayesrs.numerics.compilation import anywhere


def tails_of(problem: SelectionProblem) -> dict[int, LowerTail]:
    signs = np.ravel(problem.signs)
    return {column: LowerTail.of(tail, signs[column]) for column, tail in problem.tails.items()}


def windows_of(data: Replications, problem: SelectionProblem) -> dict[int, Window]:
    if problem.tails:
        data.require_values("a quantile or a tail mean")
    columns, signs = data.columns(problem), np.ravel(problem.signs)
    return {
        c: Window.of_samples([signs[c] * own for own in columns[c].values], tail.share)
        for c, tail in tails_of(problem).items()
    }


@anywhere
def _of_tail(window: Window, tail: LowerTail) -> Any:
    return belief_of(window, tail)[:2]


def estimated(
    moments: Moments, windows: Mapping[int, Window] | None = None, tails: Any = None
) -> Any:
    xp, centres, scales = namespace(moments.n), moments.mean, moments.stderr
    for column, window in (windows or {}).items():
        (loc, scale), is_own = _of_tail(window, tails[column]), xp.arange(scales.shape[1]) == column
        centres = xp.where(is_own, loc[:, None], centres)
        scales = xp.where(is_own, scale[:, None], scales)
    centres = xp.where(moments.n > 0, centres, -1e150)
    return uncorrelated(centres, scales, xp.maximum(moments.n[:, 0] - 1.0, 1))


def estimated_from(data: Replications, problem: SelectionProblem) -> Any:
    return estimated(data.signed_moments(problem), windows_of(data, problem), tails_of(problem))
