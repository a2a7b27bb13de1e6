"""What can be done with paired replications when some alternatives lack some rounds."""

from typing import NamedTuple

import numpy as np

from bayesrs import _checks
from bayesrs.data.replications import Replications
from bayesrs.numerics.arrays import Floats

_FEWEST_SHARED_ROUNDS = 4


def complete_rounds(data: Replications, fewest: int) -> Replications | None:
    """Return the rounds that every alternative has, and warn that the others are left out.

    The result is None if no round is incomplete, if fewer than `fewest` are complete, or if the
    complete ones hold no more than half of the values.
    """
    labels, table = data.rounds
    is_missing = np.isnan(table)
    is_complete = ~np.any(is_missing, axis=1)
    share_kept = table[is_complete].size / max((~is_missing).sum(), 1)
    if not 0.5 < share_kept < 1 or is_complete.sum() < fewest:
        return None
    lacking = data.names[is_missing.any(axis=0)]
    _checks.warn(
        f"replications {_checks.listed(labels[~is_complete])} lack a value of "
        f"{_checks.listed(lacking)}, and the rest are too few or too ragged to make up for it, "
        f"so the posterior uses only the {is_complete.sum():,} complete ones. Run the missing "
        "ones to use them all"
    )
    masks = [is_complete[labels.get_indexer(numbers)] for numbers in data.numbers]
    return data._replace(labels=data.numbers).kept(masks)


def levelled(data: Replications) -> Replications:
    """Return the data adjusted by a control variate, which is the alternative that was run most.

    An alternative that was dropped after a few easy rounds would otherwise look better than those
    that went on. Each is regressed on the most run over the rounds that they share, and its
    values are moved and stretched to have that estimate's mean and standard error. Outputs of 0 or
    1 are left as they are, since their model needs the counts.
    """

    def level(values: list[Floats]) -> list[Floats]:
        return _levelled_values(data._replace(values=values))

    return data.with_each_response(level)


class _Anchor(NamedTuple):
    """The anchor is the alternative that was run most, on which the others are regressed.

    Attributes:
        was_run: Whether it has a value in each round.
        luck: How far that value lies above its mean, or zero if it has none.
        stderr: The standard error of its mean.
    """

    was_run: np.ndarray
    luck: Floats
    stderr: float


def _levelled_values(data: Replications) -> list[Floats]:
    """Return the levelled values of one response."""
    labels, table = data.rounds
    most_run = int(data.moments.n.argmax())
    anchor = _Anchor(
        was_run=~np.isnan(table[:, most_run]),
        luck=np.nan_to_num(table[:, most_run] - float(data.moments.mean[most_run])),
        stderr=float(data.moments.stderr[most_run]),
    )
    if data.binary:
        return data.values
    return [
        _regressed_on(anchor, values, rounds=labels.get_indexer(numbers))
        for values, numbers in zip(data.values, data.numbers, strict=False)
    ]


def _regressed_on(anchor: _Anchor, values: Floats, rounds: np.ndarray) -> Floats:
    """Return one alternative's values with the mean and standard error of the regression."""
    is_shared = anchor.was_run[rounds]
    luck = anchor.luck[rounds]
    if not _FEWEST_SHARED_ROUNDS <= is_shared.sum() < anchor.was_run.sum():
        return values
    if np.ptp(luck[is_shared]) == 0 or np.ptp(values) == 0:
        return values

    centred_luck = luck[is_shared] - luck[is_shared].mean()
    luck_squares = centred_luck @ centred_luck
    deviations = values - values.mean()
    slope = centred_luck @ deviations[is_shared] / luck_squares
    mean = values.mean() - slope * luck.mean()

    # The variance has two parts: the regression's at the anchor's mean, and the sampling variance
    # of the anchor's mean itself.
    residual_variance = (values - slope * luck).var(ddof=2)
    leverage = 1 / values.size + luck.mean() ** 2 / luck_squares
    stderr = np.sqrt(residual_variance * leverage + (slope * anchor.stderr) ** 2)
    plain_stderr = values.std(ddof=1) / np.sqrt(values.size)
    return mean + stderr / plain_stderr * deviations
