"""What can be done with paired replications of which some alternatives lack some rounds."""

from typing import Any

import numpy as np

from bayesrs import _checks
from bayesrs.data.replications import Replications
from bayesrs.numerics.arrays import Floats

_FEWEST_IN_COMMON = 4


def complete_rounds(data: Replications, fewest: int) -> Replications | None:
    """The rounds that every alternative has, with a warning, if they hold most of the values."""
    labels, missing = data.rounds[0], np.isnan(data.rounds[1])
    whole: Any = ~missing.any(axis=1)
    if not 0.5 < missing[whole].size / max((~missing).sum(), 1) < 1 or whole.sum() < fewest:
        return None
    _checks.warn(
        f"replications {_checks.listed(labels[~whole])} lack a value of "
        f"{_checks.listed(data.names[missing.any(axis=0)])}, and the rest are too few or "
        f"too ragged to make up for it, so the posterior uses only the {whole.sum():,} complete "
        "ones. Run the missing ones to use them all"
    )
    rows = [whole[labels.get_indexer(own)] for own in data.numbers]
    return data._replace(labels=data.numbers).kept(rows)


def _levelled(data: Replications) -> list[Floats]:
    labels, table = data.rounds
    anchor = data.moments.n.argmax()
    luck = np.nan_to_num(table[:, anchor] - data.moments.mean[anchor])
    has_anchor, anchor_error = ~np.isnan(table[:, anchor]), data.moments.stderr[anchor]

    def level(values: Floats, numbers: Any) -> Floats:
        rows = labels.get_indexer(numbers)
        common, own_luck = has_anchor[rows], luck[rows]
        if not _FEWEST_IN_COMMON <= common.sum() < has_anchor.sum():
            return values
        centred, deviations = own_luck[common] - own_luck[common].mean(), values - values.mean()
        if not (np.ptp(own_luck[common]) and np.ptp(values)):
            return values
        slope = centred @ deviations[common] / (centred @ centred)
        residual = (values - slope * own_luck).var(ddof=2)
        # The regression's own error at the anchor's mean, and the error of that mean.
        leverage = 1 / values.size + own_luck.mean() ** 2 / (centred @ centred)
        error = np.sqrt(residual * leverage + (slope * anchor_error) ** 2)
        stretch = error / (values.std(ddof=1) / np.sqrt(values.size))
        return values.mean() - slope * own_luck.mean() + stretch * deviations

    return data.values if data.binary else list(map(level, data.values, data.numbers))


def levelled(data: Replications) -> Replications:
    """On a like footing: as if each had met the same luck as the alternative that was run most.

    An alternative that was dropped after a few easy rounds would otherwise look better than those
    that went on. Each is regressed on the most run over the rounds that they share, and its
    values are moved and stretched to have that estimate's mean and standard error. Outputs of 0 or
    1 are left as they are, since their model needs the counts.
    """
    return data.each_changed(lambda values, _: _levelled(data._replace(values=values)))
