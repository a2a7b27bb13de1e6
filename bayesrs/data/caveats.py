"""What can be wrong with the data behind a posterior: errors, warnings and their words."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesrs import _checks
from bayesrs.numerics.arrays import AnyArray


class TooFewReplicationsError(ValueError):
    """The data and the prior together give no proper posterior."""


class AssumptionWarning(UserWarning):
    """The data break the model in a way that could change the decision; see `Posterior.check`."""


class ConstantOutputWarning(AssumptionWarning):
    """Outputs, or their differences, never varied, so they are taken as known."""


class FewReplicationsWarning(UserWarning):
    """There are no more replications than alternatives, so the covariance estimate is singular."""


class BoundFallbackWarning(UserWarning):
    """Slepian's conditions fail, so Bonferroni's bound was used."""


class ConvergenceWarning(UserWarning):
    """MCMC chains disagree, so neither the estimates nor their errors can be trusted."""


class Caveat(NamedTuple):
    """A Caveat is something that a claim about these data must mention.

    Attributes:
        category: The kind of warning to give, or None if it need only be said.
        message: The text of that warning.
        clause: The same in a few words, for a guarantee's sentence.
    """

    category: type[Warning] | None
    message: str
    clause: str

    @property
    def is_doubt(self) -> bool:
        """Whether it casts doubt on the model's assumptions."""
        return self.category is not None and issubclass(self.category, AssumptionWarning)


def warn_of(caveats: list[Caveat]) -> None:
    """Warn of these caveats.

    Those that cast doubt on the model are joined into one warning, of the first one's category.
    """
    for caveat in caveats:
        if caveat.category is not None and not caveat.is_doubt:
            _checks.warn(caveat.message, caveat.category)
    doubts = [caveat for caveat in caveats if caveat.is_doubt]
    if doubts and doubts[0].category is not None:
        message = ". Also, ".join(doubt.message for doubt in doubts)
        _checks.warn(message, doubts[0].category)


def require_replications(n: AnyArray, fewest: AnyArray, names: pd.Index) -> None:
    """Raise `TooFewReplicationsError` if any sample size is below the fewest that it may be."""
    too_small = np.flatnonzero(n < fewest)
    if too_small.size == 0:
        return
    first = too_small[0]
    raise TooFewReplicationsError(
        f"too few observations of {_checks.listed(names[too_small])}: "
        f"{_checks.plain(names[first])!r} has {n[first]} and this prior needs at least "
        f"{fewest[first]}. Run more replications, or give a proper prior or known variances"
    )
