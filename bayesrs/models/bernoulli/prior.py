"""The prior for outputs of 0 or 1, independent or paired."""

import dataclasses

from bayesrs import _checks
from bayesrs.data.problem import SelectionProblem
from bayesrs.models.bernoulli.models import BetaModel, PairedBetaModel
from bayesrs.models.prior import PerAlternative, Prior

# Beyond these values of a and b, the law's accuracy has not been tested.
_LEAST = 1e-3
_MOST = 1e10


@dataclasses.dataclass(frozen=True)
class Beta(Prior):
    """The outputs are 0 or 1, or False and True, and their rate of ones is Beta(a, b).

    After s ones and f zeros the rate is Beta(a + s, b + f). If you give no prior and every output
    is 0 or 1, `Beta()` is used, the uniform prior. Each argument is a scalar, a sequence with one
    value per alternative, or a dict by name.

    With `crn=True`, for the same test cases under each alternative, the rates are multivariate t
    with the exact posterior's means and covariances, which is an approximation.

    Args:
        a: How many ones the prior counts as.
        b: How many zeros it counts as.

    Example:
        >>> import bayesrs as brs
        >>> post = brs.fit({"old": [1, 0, 1, 0], "new": [1, 1, 1, 1]}, brs.Beta())
        >>> round(post.pcs(of="new"), 4)
        0.9167
    """

    a: PerAlternative = 1
    b: PerAlternative = 1

    binary = True

    def __post_init__(self) -> None:
        wanted = f"positive, from {_LEAST:g} to {_MOST:g}"
        for name in ("a", "b"):
            values = self._store(name)
            _checks.require(name, values, (values >= _LEAST) & (values <= _MOST), wanted)
        self._check_lengths()

    def bind(self, problem: SelectionProblem) -> BetaModel | PairedBetaModel:
        arguments = self._lined_up(problem)
        ones = arguments["a"]
        zeros = arguments["b"]
        if problem.sign > 0:
            model = BetaModel(a=ones, b=zeros, low=0.0)
        else:
            # When minimising, the signed outputs are −1 and 0, so a zero is the higher.
            model = BetaModel(a=zeros, b=ones, low=-1.0)
        return model.for_rounds() if problem.crn else model
