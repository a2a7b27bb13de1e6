"""What can be wrong with the data behind a posterior: errors, warnings and their words."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesrs import _checks
from bayesrs.numerics.arrays import Integers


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
    category: type[Warning] | None
    """None for what need only be said."""
    message: str
    clause: str
    """The same in a few words, for a guarantee's sentence."""

    @property
    def is_doubt(self) -> bool:
        return self.category is not None and issubclass(self.category, AssumptionWarning)


def warn_of(caveats: list[Caveat]) -> None:
    """All that concern the assumptions make one warning, of the first one's category."""
    doubts = [caveat for caveat in caveats if caveat.is_doubt]
    for caveat in caveats:
        if caveat.category and not caveat.is_doubt:
            _checks.warn(caveat.message, caveat.category)
    if doubts and doubts[0].category:
        _checks.warn(". Also, ".join(caveat.message for caveat in doubts), doubts[0].category)


def require_replications(n: Integers, fewest: Integers, names: pd.Index) -> None:
    if (short := np.flatnonzero(n < fewest)).size:
        raise TooFewReplicationsError(
            f"too few observations of {_checks.listed(names[short])}: "
            f"{_checks.plain(names[short[0]])!r} has {n[short[0]]} and this prior needs at least "
            f"{fewest[short[0]]}. Run more replications, or give a proper prior or known variances"
        )
