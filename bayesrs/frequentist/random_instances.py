"""Instances that are drawn anew for each run."""

from collections.abc import Callable, Hashable, Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayesrs.data.problem import SelectionProblem
from bayesrs.frequentist.instances import Instance, Instances, sds_and_roots
from bayesrs.frequentist.noise import Bernoulli, Noise, Normal
from bayesrs.models.binding import PriorArgument, checked_prior
from bayesrs.models.prior import Prior


class _RandomInstances(Instances):
    def _checked_draw(self, means: ArrayLike, spread: ArrayLike, owner: str) -> Instance:
        """Check one draw, whose `spread` is a covariance matrix if `correlated`, and else sds."""
        is_matrix = np.ndim(spread) == 2
        if is_matrix != self.correlated:
            raise ValueError(
                f"{owner}second value must always be sds, or always a covariance matrix"
            )
        if is_matrix:
            return self._from_covariance(means, spread, owner)
        return self._from_sds(means, spread, owner)


class FromPrior(_RandomInstances):
    """Each run has a new instance, drawn from a proper prior. `Beta` gives outputs of 0 or 1.

    With `responses`, a list of names, the prior is a `NormalWishart` or `KnownCovariance` over
    those, and each alternative is drawn from it on its own.
    """

    def __init__(
        self,
        prior: PriorArgument,
        k: int,
        *,
        noise: str | Noise = "normal",
        names: Sequence[Hashable] | None = None,
        responses: Sequence[str] = (),
    ) -> None:
        checked = checked_prior(prior)
        if not isinstance(checked, Prior):
            name = type(prior).__name__
            raise TypeError(f"instances cannot be drawn from {name}; use FromSampler or Simulated")
        self.prior = checked
        super().__init__(k, Bernoulli() if self.prior.binary else noise, names)
        self.responses = list(responses)
        if responses and not (self.prior.paired and isinstance(self.noise, Normal)):
            raise ValueError(
                "responses are normal, and drawn from NormalWishart or KnownCovariance"
            )
        drawn_together = pd.Index(responses) if responses else self.names
        self._model = self.prior.bind(SelectionProblem(names=drawn_together, sign=1.0))
        if not self._model.is_proper():
            raise ValueError(
                "instances cannot be drawn from an improper prior, such as the reference prior "
                "(None) or a flat one. Give a proper prior: NormalGamma or NormalWishart with a "
                "positive count, or known variances with a finite prior variance"
            )
        self.correlated = self.prior.paired and not responses

    def draw(self, run: int, rng: np.random.Generator, sign: float) -> Instance:
        if not self.responses:
            means, spread = self._model.draw_instance(rng)
            owner = "the prior is too vague to draw from: its "
            return self._checked_draw(means, spread, owner)
        draws = [self._model.draw_instance(rng) for _ in range(self.k)]
        each_means, covariances = zip(*draws, strict=True)
        sds, correlation_roots = sds_and_roots(covariances)
        return Instance(np.array(each_means), sds, correlation_roots)


class FromSampler(_RandomInstances):
    """Each run has a new instance from your own `sampler(rng)`, which returns (means, sds).

    For correlated outputs it returns (means, covariance matrix).
    """

    def __init__(
        self,
        sampler: Callable[[np.random.Generator], tuple[ArrayLike, ArrayLike]],
        *,
        noise: str | Noise = "normal",
        names: Sequence[Hashable] | None = None,
    ) -> None:
        self.sampler = sampler
        # A trial draw shows how many alternatives there are, and whether they are correlated.
        means, spread = self._sample(np.random.default_rng(0))
        super().__init__(np.size(means), noise, names)
        self.correlated = np.ndim(spread) == 2

    def _sample(self, rng: np.random.Generator) -> tuple[ArrayLike, ArrayLike]:
        pair = self.sampler(rng)
        is_pair = isinstance(pair, tuple | list) and len(pair) == 2
        if not is_pair or np.ndim(pair[0]) != 1:
            raise ValueError("the sampler must return (means, sds), with one mean per alternative")
        return pair

    def draw(self, run: int, rng: np.random.Generator, sign: float) -> Instance:
        means, spread = self._sample(rng)
        return self._checked_draw(means, spread, owner="the sampler's ")
