"""The models of outputs of 0 or 1, independent or paired."""

import dataclasses

import numpy as np

from bayesrs.data.moments import Moments
from bayesrs.data.problem import SelectionProblem
from bayesrs.data.replications import Replications
from bayesrs.models.belief import Belief
from bayesrs.models.bernoulli.belief import BetaBelief
from bayesrs.models.bound import BoundModel, Inference, Predictive
from bayesrs.models.correlated.models import NormalWishartModel
from bayesrs.models.correlated.moments import PairedMoments
from bayesrs.models.prior import MomentsModel
from bayesrs.numerics.arrays import AnyArray, Floats, Integers, namespace


class _OfZerosAndOnes(BoundModel):
    """This is what the two models of outputs of 0 or 1 share.

    If the user gave the model, any other output is an error. If the library chose it, such an
    output overturns that choice.
    """

    binary = True

    @property
    def knows_spread(self) -> bool:
        return not self.is_default

    def objection(self, output: float) -> str | None:
        if self.is_default or output in (0, 1):
            return None
        return "a Beta prior is for outputs of 0 or 1"

    def _require_binary(self, data: Replications) -> None:
        if not self.is_default:
            data.require_binary()


@dataclasses.dataclass(frozen=True, eq=False)
class BetaModel(_OfZerosAndOnes, MomentsModel[BetaBelief]):
    """This is the bound form of `Beta`. Before any data, mean i is low + Beta(a[i], b[i])."""

    a: AnyArray
    b: AnyArray
    low: float

    def for_rounds(self) -> "PairedBetaModel":
        """Return the model for common random numbers.

        It has a Dirichlet prior on a round's 2^k outcomes, which gives each rate this Beta prior.
        """
        totals = self.a + self.b
        if np.ptp(totals) > 1e-9 * totals[0]:
            raise ValueError("with crn=True, a + b must be the same for every alternative")
        return PairedBetaModel(
            mean=self.low + self.a / totals,
            count=float(totals[0]),
            df=float(totals.size + totals[0]),
            scatter=np.diag(self.a * self.b / totals),
            wording=self._prior_in_words(),
        )

    def assumptions(self) -> str:
        return f"independent outputs of 0 or 1 and {self._prior_in_words()}"

    def _prior_in_words(self) -> str:
        is_uniform = np.all(self.a == 1) and np.all(self.b == 1)
        return "a uniform Beta prior" if is_uniform else "your Beta prior"

    def fewest_replications(self) -> Integers:
        return np.zeros(self.a.size, np.int64)

    def statistics_of(self, data: Replications, problem: SelectionProblem) -> Moments:
        self._require_binary(data)
        return super().statistics_of(data, problem)

    def infer(self, statistics: Moments) -> Inference:
        """A success is the higher of the two signed outputs. Each adds 1 to a, a failure 1 to b."""
        successes = namespace(*statistics).round(statistics.n * (statistics.mean - self.low))
        failures = statistics.n - successes
        belief = BetaBelief(self.a + successes, self.b + failures, self.low)
        # A Beta law of mean p has the variance p (1 − p)/(a + b + 1).
        return Inference(belief, weight=belief.a + belief.b + 1)

    def predictive(self, belief: BetaBelief, statistics: Moments) -> Predictive:
        def after(more: Integers, rng: np.random.Generator) -> BetaBelief:
            rates = rng.beta(belief.a, belief.b)
            successes = rng.binomial(more, rates)
            failures = more - successes
            return belief._replace(a=belief.a + successes, b=belief.b + failures)

        return after

    def is_proper(self) -> bool:
        return True

    def draw_instance(self, rng: np.random.Generator) -> tuple[Floats, Floats]:
        rates = np.asarray(rng.beta(self.a, self.b))
        return self.low + rates, np.sqrt(rates * (1 - rates))

    def prior_draws(self, count: int, rng: np.random.Generator) -> dict[str, Floats]:
        return self._draws(self.a, self.b, count, rng)

    def posterior_draws(
        self, belief: BetaBelief, statistics: Moments, count: int, rng: np.random.Generator
    ) -> dict[str, Floats]:
        return self._draws(belief.a, belief.b, count, rng)

    def _draws(
        self, a: AnyArray, b: AnyArray, count: int, rng: np.random.Generator
    ) -> dict[str, Floats]:
        """Draw the mean, the variance and one output of alternatives whose rates are Beta(a, b)."""
        rates = rng.beta(a, b, (count, self.a.size))
        is_success = rng.random(rates.shape) < rates
        return {
            "mean": self.low + rates,
            "variance": rates * (1 - rates),
            "output": self.low + is_success.astype(float),
        }


@dataclasses.dataclass(frozen=True, eq=False)
class PairedBetaModel(_OfZerosAndOnes, NormalWishartModel):
    """This is the normal-Wishart model whose posterior has the Dirichlet's means and covariances.

    Attributes:
        wording: The Beta prior that it stands for, in words.
    """

    wording: str

    def assumptions(self) -> str:
        return f"paired outputs of 0 or 1, {self.wording} and a t approximation to the posterior"

    def statistics_of(self, data: Replications, problem: SelectionProblem) -> PairedMoments:
        self._require_binary(data)
        return super().statistics_of(data, problem)

    def prior_draws(self, count: int, rng: np.random.Generator) -> None:
        """Return None, since the approximation is too rough without data."""

    def posterior_draws(
        self, belief: Belief, statistics: PairedMoments, count: int, rng: np.random.Generator
    ) -> dict[str, Floats]:
        # A t can leave the range of a rate, which is 0 to 1, or −1 to 0 when minimising.
        low = np.floor(self.mean)
        return {"mean": np.clip(belief.sample(count, rng), low, low + 1)}
