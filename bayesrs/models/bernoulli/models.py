"""The models of outputs of 0 or 1, independent or paired."""

import dataclasses
from typing import Any

import numpy as np

from bayesrs.data.moments import Moments
from bayesrs.data.problem import SelectionProblem
from bayesrs.data.replications import Replications
from bayesrs.models.bernoulli.belief import BetaBelief
from bayesrs.models.bound import BoundModel, Inference
from bayesrs.models.correlated.models import NormalWishartModel
from bayesrs.models.correlated.moments import PairedMoments
from bayesrs.models.prior import MomentsModel
from bayesrs.numerics.arrays import AnyArray, Floats, Integers, namespace


class _OfZerosAndOnes(BoundModel):
    """If the user gave this model, other outputs are an error. If we chose it, they overturn it."""

    binary = True

    @property
    def knows_spread(self) -> bool:
        return not self.is_default

    def objection(self, output: float) -> str | None:
        is_refused = not self.is_default and output not in (0, 1)
        return "a Beta prior is for outputs of 0 or 1" if is_refused else None

    def _require_binary(self, data: Replications) -> None:
        if not self.is_default:
            data.require_binary()


@dataclasses.dataclass(frozen=True, eq=False)
class BetaModel(_OfZerosAndOnes, MomentsModel[BetaBelief]):
    """The bound form of `Beta`. Mean i is low + Beta(a[i], b[i]) before any data."""

    a: AnyArray
    b: AnyArray
    low: float

    def in_rounds(self) -> "PairedBetaModel":
        """A Dirichlet prior on a round's 2^k outcomes gives each rate this Beta prior."""
        count = self.a + self.b
        if np.ptp(count) > 1e-9 * count[0]:
            raise ValueError("with crn=True, a + b must be the same for every alternative")
        return PairedBetaModel(
            mean=self.low + self.a / count,
            count=float(count[0]),
            df=float(count.size + count[0]),
            scatter=np.diag(self.a * self.b / count),
            wording=self._wording,
        )

    def statistics_of(self, data: Replications, problem: SelectionProblem) -> Moments:
        self._require_binary(data)
        return super().statistics_of(data, problem)

    def fewest_replications(self) -> Integers:
        return np.zeros(self.a.size, np.int64)

    def is_proper(self) -> bool:
        return True

    def draw_instance(self, rng: np.random.Generator) -> tuple[Floats, Floats]:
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

    def infer(self, moments: Moments) -> Inference:
        higher = namespace(*moments).round(moments.n * (moments.mean - self.low))
        belief = BetaBelief(self.a + higher, self.b + (moments.n - higher), self.low)
        return Inference(belief, belief.a + belief.b + 1)

    def predictive(self, belief: BetaBelief, moments: Moments) -> Any:
        def future(more: Integers, rng: np.random.Generator) -> BetaBelief:
            higher = rng.binomial(more, rng.beta(belief.a, belief.b))
            return belief._replace(a=belief.a + higher, b=belief.b + (more - higher))

        return future


@dataclasses.dataclass(frozen=True, eq=False)
class PairedBetaModel(_OfZerosAndOnes, NormalWishartModel):
    """The normal-Wishart model whose posterior has the Dirichlet's means and covariances."""

    wording: str

    def statistics_of(self, data: Replications, problem: SelectionProblem) -> PairedMoments:
        self._require_binary(data)
        return super().statistics_of(data, problem)

    def assumptions(self) -> str:
        return f"paired outputs of 0 or 1, {self.wording} and a t approximation to the posterior"

    def prior_draws(self, count: int, rng: np.random.Generator) -> None:
        """None: the approximation is too rough without data."""

    def posterior_draws(
        self, belief: Any, moments: Any, count: int, rng: np.random.Generator
    ) -> dict[str, Floats]:
        low = np.floor(self.mean)
        return {"mean": np.clip(belief.sample(count, rng), low, low + 1)}
