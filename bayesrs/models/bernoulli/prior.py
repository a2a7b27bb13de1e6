"""The prior for outputs of 0 or 1, independent or paired."""

import dataclasses

from bayesrs import _checks
from bayesrs.data.problem import SelectionProblem
from bayesrs.models.bernoulli.models import BetaModel, PairedBetaModel
from bayesrs.models.prior import PerAlternative, Prior

# Beyond these the law's accuracy has not been tested.
_LEAST, _MOST = 1e-3, 1e10


@dataclasses.dataclass(frozen=True)
class Beta(Prior):
    """Outputs of 0 or 1, or False and True, whose rate of ones is Beta(a, b).

    After s ones and f zeros the rate is Beta(a + s, b + f). If you give no prior and every output
    is 0 or 1, `Beta()` is used, the uniform prior. Each argument is a scalar, a sequence with one
    value per alternative, or a dict by name.

    With `crn=True`, for the same test cases under each alternative, the rates are multivariate t
    with the exact posterior's means and covariances, which is an approximation.

    Args:
        a: How many ones the prior is worth.
        b: How many zeros it is worth.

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
        for name in "a", "b":
            values, wanted = self._store(name), f"positive, from {_LEAST:g} to {_MOST:g}"
            _checks.require(name, values, (values >= _LEAST) & (values <= _MOST), wanted)
        self._check_lengths()

    def bind(self, problem: SelectionProblem) -> BetaModel | PairedBetaModel:
        ones, zeros = self._lined_up(problem.names).values()
        # When minimising, the outputs are −1 and 0, and a zero is the higher.
        model = BetaModel(ones, zeros, 0.0) if problem.sign > 0 else BetaModel(zeros, ones, -1.0)
        return model.in_rounds() if problem.crn else model
