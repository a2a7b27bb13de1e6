"""Sample estimates and their errors in the form of a belief, for what needs no posterior."""

from collections.abc import Mapping

import numpy as np

from bayesrs.data.moments import Moments
from bayesrs.data.problem import SelectionProblem
from bayesrs.data.replications import Replications
from bayesrs.models.belief import Belief
from bayesrs.models.responses.belief import uncorrelated
from bayesrs.models.tails.belief import tail_belief
from bayesrs.models.tails.window import LowerTail, Window
from bayesrs.numerics.arrays import AnyArray, namespace
from bayesrs.numerics.compilation import anywhere

# An alternative that has not been run gets this estimate, which is below every real one.
_NEVER_RUN = -1e150


def tails_of(problem: SelectionProblem) -> dict[int, LowerTail]:
    """Return the tail of each column that is judged by one, signed so that larger is better."""
    signs = np.ravel(problem.signs)
    return {column: LowerTail.of(tail, signs[column]) for column, tail in problem.tails.items()}


def windows_of(data: Replications, problem: SelectionProblem) -> dict[int, Window]:
    """Return the ordered outputs near the quantile, for each column that is judged by a tail."""
    if problem.tails:
        data.require_values("a quantile or a tail mean")
    columns = data.columns(problem)
    signs = np.ravel(problem.signs)
    windows = {}
    for column, tail in tails_of(problem).items():
        signed_samples = [signs[column] * sample for sample in columns[column].values]
        windows[column] = Window.of_samples(signed_samples, tail.share)
    return windows


@anywhere
def _centre_and_scale(window: Window, tail: LowerTail) -> tuple[AnyArray, AnyArray]:
    belief = tail_belief(window, tail)
    return belief.loc, belief.scale


def estimated(
    moments: Moments,
    windows: Mapping[int, Window] | None = None,
    tails: Mapping[int, LowerTail] | None = None,
) -> Belief:
    """Return uncorrelated t laws about the sample estimates, on n − 1 degrees of freedom.

    `moments` has a column for each response. In a column that has a window and a tail, the
    estimate of that tail takes the place of the sample mean.
    """
    xp = namespace(moments.n)
    centres = moments.mean
    scales = moments.stderr
    tails = tails or {}
    for column, window in (windows or {}).items():
        centre, scale = _centre_and_scale(window, tails[column])
        is_this_column = xp.arange(scales.shape[1]) == column
        centres = xp.where(is_this_column, centre[:, None], centres)
        scales = xp.where(is_this_column, scale[:, None], scales)
    centres = xp.where(moments.n > 0, centres, _NEVER_RUN)
    df = xp.maximum(moments.n[:, 0] - 1.0, 1)
    return uncorrelated(centres, scales, df)


def estimated_from(data: Replications, problem: SelectionProblem) -> Belief:
    """Return `estimated` for data in hand."""
    return estimated(data.signed_moments(problem), windows_of(data, problem), tails_of(problem))
