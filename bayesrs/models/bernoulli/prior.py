"""The prior for outputs of 0 or 1, independent or paired."""

import dataclasses
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from bayesrs import _checks
from bayesrs.data.moments import Moments
from bayesrs.models.bernoulli.belief import BetaBelief
from bayesrs.models.correlated.priors import NormalWishart
from bayesrs.models.model import Look
from bayesrs.models.prior import PerAlternative, Prior
from bayesrs.numerics.arrays import Floats, Integers, namespace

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

    binary = knows_spread = separable = True

    if TYPE_CHECKING:
        low: float = dataclasses.field(init=False)

    def __post_init__(self) -> None:
        for name in "a", "b":
            values, wanted = self._store(name), f"positive, from {_LEAST:g} to {_MOST:g}"
            _checks.require(name, values, (values >= _LEAST) & (values <= _MOST), wanted)
        self._check_lengths()

    def bind(self, names: pd.Index, sign: float) -> Self:
        a, b = self._lined_up(names).values()
        return self._with(a=a, b=b, low=0.0) if sign > 0 else self._with(a=b, b=a, low=-1.0)

    def for_rounds(self) -> Prior:
        """A Dirichlet prior on a round's 2^k outcomes gives each rate this Beta prior."""
        count = self.a + self.b
        if np.ptp(count) > 1e-9 * count[0]:
            raise ValueError("with crn=True, a + b must be the same for every alternative")
        mean, scatter = self.low + self.a / count, np.diag(self.a * self.b / count)
        paired = PairedBeta(0.0, count[0], count.size + count[0], 0.0)
        return paired._with(mean=mean, scatter=scatter, wording=self._wording)

    def fewest_replications(self) -> Integers:
        return np.zeros(self.a.size, np.int64)

    def is_proper(self) -> bool:
        return True

    def draw(self, rng: np.random.Generator) -> tuple[Floats, Floats]:
        rates = np.asarray(rng.beta(self.a, self.b))
        return self.low + rates, np.sqrt(rates * (1 - rates))

    def prior_draws(self, count: int, rng: np.random.Generator) -> dict[str, Floats]:
        return self.posterior_draws(BetaBelief(self.a, self.b, self.low), None, count, rng)

    def posterior_draws(
        self, belief: BetaBelief, moments: Any, count: int, rng: np.random.Generator
    ) -> dict[str, Floats]:
        rates = rng.beta(belief.a, belief.b, (count, self.a.size))
        outputs: Any = self.low + (rng.random(rates.shape) < rates)
        return {"mean": self.low + rates, "variance": rates * (1 - rates), "output": outputs}

    @property
    def _wording(self) -> str:
        return "a uniform Beta prior" if np.all([self.a == 1, self.b == 1]) else "your Beta prior"

    def assumptions(self) -> str:
        return f"independent outputs of 0 or 1 and {self._wording}"

    def belief_kind(self, subsets: int) -> type[BetaBelief]:
        return BetaBelief

    def look(self, moments: Moments) -> Look:
        higher = namespace(*moments).round(moments.n * (moments.mean - self.low))
        belief = BetaBelief(self.a + higher, self.b + (moments.n - higher), self.low)
        return Look(belief, belief.a + belief.b + 1)

    def futures(self, belief: BetaBelief, moments: Moments) -> Any:
        def future(more: Integers, rng: np.random.Generator) -> BetaBelief:
            higher = rng.binomial(more, rng.beta(belief.a, belief.b))
            return belief._replace(a=belief.a + higher, b=belief.b + (more - higher))

        return future


class PairedBeta(NormalWishart):
    """The normal-Wishart prior whose posterior has the Dirichlet's means and covariances."""

    binary = knows_spread = True
    wording: str

    def assumptions(self) -> str:
        return f"paired outputs of 0 or 1, {self.wording} and a t approximation to the posterior"

    def prior_draws(self, count: int, rng: np.random.Generator) -> None:
        """None: the approximation is too rough without data."""

    def posterior_draws(
        self, belief: Any, moments: Any, count: int, rng: np.random.Generator
    ) -> dict[str, Floats]:
        low = np.floor(self.mean)
        return {"mean": np.clip(belief.sample(count, rng), low, low + 1)}
