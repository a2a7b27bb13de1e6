"""Problem instances with known means, for experiments."""

import abc
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesrs import _checks
from bayesrs.data.alternatives import Alternatives
from bayesrs.data.problem import SelectionProblem
from bayesrs.frequentist.noise import Bernoulli, Noise, Normal, checked_noise
from bayesrs.models.binding import checked_prior
from bayesrs.models.correlated.priors import checked_matrix
from bayesrs.models.model import Model
from bayesrs.models.prior import Prior
from bayesrs.numerics.arrays import AnyArray, Floats
from bayesrs.numerics.linalg import root, standardise
from bayesrs.running.workers.simulator import Simulator


class Instance(NamedTuple):
    """One run's truth, with the user's sign."""

    means: AnyArray
    sds: AnyArray
    mixing: AnyArray = None
    """A root of the correlation matrix, if the outputs are correlated.

    With several responses, `means` and `sds` have a column for each, and this is a root for each
    alternative.
    """


def with_covariances(means: Floats, covariances: Any) -> Instance:
    """From a matrix for each run, or for each alternative's responses."""
    sds, correlations = zip(*map(standardise, covariances), strict=True)
    return Instance(means, np.array(sds), np.array(list(map(root, correlations))))


class Instances(abc.ABC):
    """A source of one instance for each run of an experiment."""

    runs: int | None = None
    """How many instances there are, if they are listed."""
    correlated = False
    responses: Sequence[str] = ()
    """Their names, if there are several."""

    def __init__(self, k: int, noise: str | Noise, names: Sequence[Hashable] | None = None) -> None:
        self.k = _checks.whole("k", k, 0)
        _checks.several(self.k)
        if names is not None and any(isinstance(name, Mapping) for name in names):
            names = Alternatives.of(names).names
        self.names = _checks.labels(names, self.k)
        self.noise = checked_noise(noise)

    @abc.abstractmethod
    def draw(self, run: int, rng: np.random.Generator, sign: float) -> Instance:
        """The instance of one run; `sign` is −1 when minimising."""

    def _checked(self, means: Any, sds: Any, what: str = "") -> Instance:
        """Means and sds of shape (k,) or (runs, k)."""
        bernoulli = isinstance(self.noise, Bernoulli)
        if sds is None and not bernoulli:
            raise ValueError(f"{what}sds are needed: one for all, or one for each alternative")
        means = _checks.floats(f"{what}means", means)
        sds = _checks.floats(f"{what}sds", 0.0 if sds is None else sds)
        if means.shape[-1:] != (self.k,) or sds.shape[-1:] not in ((), (self.k,)):
            raise ValueError(
                f"{what}means have shape {means.shape} and sds shape {sds.shape}, but there are "
                f"{self.k} alternatives"
            )
        sds = sds * np.ones(self.k)
        _checks.require_finite(f"{what}means", means, self.names)
        _checks.require_finite(f"{what}sds", sds, self.names)
        _checks.require(f"{what}sds", sds, sds >= 0, "zero or positive", self.names)
        if bernoulli:
            wanted = "probabilities, for Bernoulli noise"
            _checks.require(f"{what}means", means, (means >= 0) & (means <= 1), wanted, self.names)
        return Instance(means, sds)

    def _with_covariance(self, means: Any, covariance: Any, what: str = "") -> Instance:
        """Means of shape (k,) or (runs, k), and a covariance of shape (k, k) or (runs, k, k)."""
        if not isinstance(self.noise, Normal):
            raise ValueError("correlated instances have normal noise; give sds for other laws")
        self.correlated = True
        matrices = covariance if np.ndim(covariance) == 3 else [covariance]
        checked = [checked_matrix(f"{what}cov", matrix, self.names) for matrix in matrices]
        _, sds, mixing = with_covariances(means, checked)
        if np.ndim(covariance) != 3:
            sds, mixing = sds[0], mixing[0]
        return self._checked(means, sds, what)._replace(mixing=mixing)

    def _one(self, means: Any, spread: Any, what: str) -> Instance:
        """One instance, from sds or a covariance matrix, whichever this source first gave."""
        if (np.ndim(spread) == 2) != self.correlated:
            raise ValueError(
                f"{what}second value must always be sds, or always a covariance matrix"
            )
        return (self._with_covariance if self.correlated else self._checked)(means, spread, what)

    def __repr__(self) -> str:
        return f"{type(self).__name__}(k={self.k}, noise={self.noise})"


class Fixed(Instances):
    """Given means and standard deviations.

    Args:
        means: Shape (k,) for the same instance in every run, or (runs, k) for one per run.
        sds: A scalar, or shape (k,) or (runs, k).
        cov: In place of `sds`, the covariance of one replication under common random numbers:
            shape (k, k) or (runs, k, k).
        noise: "normal", "exponential", "lognormal", "bernoulli", "t", or a law of
            `frequentist.noise` with other parameters.
        names: The alternatives' names, for priors given by name; or a grid, for its factors.
    """

    def __init__(
        self,
        means: Any,
        sds: Any = None,
        cov: Any = None,
        *,
        noise: str | Noise = "normal",
        names: Sequence[Hashable] | None = None,
    ) -> None:
        means = _checks.floats("means", means)
        if means.ndim not in (1, 2) or np.ndim(sds) > 2:
            raise ValueError(f"means and sds must have shape (k,) or (runs, k), got {means.shape}")
        super().__init__(means.shape[-1], noise, names)
        if sds is not None and cov is not None:
            raise ValueError("give sds or cov, not both")
        made = self._checked(means, sds) if cov is None else self._with_covariance(means, cov)
        self.means, self.sds, self._mixing = made
        rows = {len(array) for array in (self.means, self.sds) if array.ndim == 2}
        if len(rows) > 1:
            raise ValueError(f"means have {len(self.means)} rows but sds have {len(self.sds)}")
        self.runs = rows.pop() if rows else None

    def draw(self, run: int, rng: np.random.Generator, sign: float) -> Instance:
        means, sds = (a[run] if a.ndim == 2 else a for a in (self.means, self.sds))
        return Instance(
            means, sds, self._mixing[run] if np.ndim(self._mixing) == 3 else self._mixing
        )


class _Configuration(Instances):
    """Alternative 0 is the best, whether the goal is to maximise or to minimise.

    `correlation` is that of every pair of outputs under common random numbers.
    """

    def __init__(
        self,
        k: int,
        gap: float,
        sd: Any = 1.0,
        *,
        correlation: float | None = None,
        noise: str | Noise = "normal",
    ) -> None:
        super().__init__(k, noise)
        self.gap = _checks.not_negative("gap", gap)
        if isinstance(self.noise, Bernoulli):
            raise ValueError(
                "Bernoulli means are probabilities: use Fixed([...], noise='bernoulli')"
            )
        made = self._checked(self._means(), _checks.per_alternative("sd", sd, self.names))
        if correlation is not None:
            if not -1 / (self.k - 1) <= _checks.number("correlation", correlation) <= 1:
                raise ValueError(
                    f"correlation must lie between −1/(k − 1) and 1, got {correlation:g}"
                )
            matrix = np.where(np.eye(self.k), 1.0, correlation) * np.outer(made.sds, made.sds)
            made = self._with_covariance(made.means, matrix)
        self.means, self.sds, self._mixing = made

    @abc.abstractmethod
    def _means(self) -> Floats: ...

    def draw(self, run: int, rng: np.random.Generator, sign: float) -> Instance:
        return Instance(sign * self.means, self.sds, self._mixing)


class Slippage(_Configuration):
    """Means (gap, 0, …, 0), negated when minimising. At gap = δ only the first is good."""

    def _means(self) -> Floats:
        return np.where(np.arange(self.k) == 0, self.gap, 0.0)


class MonotoneMeans(_Configuration):
    """Means (0, −gap, −2 gap, …), negated when minimising."""

    def _means(self) -> Floats:
        return -self.gap * np.arange(self.k, dtype=np.float64)


class FromPrior(Instances):
    """A new instance for each run, drawn from a proper prior. `Beta` gives outputs of 0 or 1.

    With `responses`, a list of names, the prior is a `NormalWishart` or `KnownCovariance` over
    those, and each alternative is drawn from it on its own.
    """

    def __init__(
        self,
        prior: Model | None,
        k: int,
        *,
        noise: str | Noise = "normal",
        names: Sequence[Hashable] | None = None,
        responses: Sequence[str] = (),
    ) -> None:
        if not isinstance(checked := checked_prior(prior), Prior):
            name = type(prior).__name__
            raise TypeError(f"instances cannot be drawn from {name}; use FromSampler or Simulated")
        self.prior = checked
        super().__init__(k, Bernoulli() if self.prior.binary else noise, names)
        self.responses = list(responses)
        if responses and not (self.prior.paired and isinstance(self.noise, Normal)):
            raise ValueError(
                "responses are normal, and drawn from NormalWishart or KnownCovariance"
            )
        self._bound = self.prior.bind(
            SelectionProblem(pd.Index(responses) if responses else self.names, 1.0)
        )
        if not self._bound.is_proper():
            raise ValueError(
                "instances cannot be drawn from an improper prior, such as the reference prior "
                "(None) or a flat one. Give a proper prior: NormalGamma or NormalWishart with a "
                "positive count, or known variances with a finite prior variance"
            )
        self.correlated = self.prior.paired and not responses

    def draw(self, run: int, rng: np.random.Generator, sign: float) -> Instance:
        if self.responses:
            means, covariances = zip(
                *(self._bound.draw_instance(rng) for _ in self.names), strict=True
            )
            return with_covariances(np.array(means), np.array(covariances))
        return self._one(
            *self._bound.draw_instance(rng), "the prior is too vague to draw from: its "
        )


class FromSampler(Instances):
    """A new instance for each run from your own `sampler(rng)`, which returns (means, sds).

    For correlated outputs it returns (means, covariance matrix).
    """

    def __init__(
        self,
        sampler: Callable[[np.random.Generator], tuple[Any, Any]],
        *,
        noise: str | Noise = "normal",
        names: Sequence[Hashable] | None = None,
    ) -> None:
        self.sampler = sampler
        means, spread = self._sample(np.random.default_rng(0))
        super().__init__(np.size(means), noise, names)
        self.correlated = np.ndim(spread) == 2

    def _sample(self, rng: np.random.Generator) -> tuple[Any, Any]:
        pair = self.sampler(rng)
        if not (isinstance(pair, tuple | list) and len(pair) == 2 and np.ndim(pair[0]) == 1):
            raise ValueError("the sampler must return (means, sds), with one mean per alternative")
        return pair[0], pair[1]

    def draw(self, run: int, rng: np.random.Generator, sign: float) -> Instance:
        return self._one(*self._sample(rng), "the sampler's ")


class Simulated:
    """A real simulator with known means. Each run is a call of `select`, so it is much slower.

    A `bayesrs.problems.Problem` can be passed to `evaluate` as it is.

    Args:
        simulate: `simulate(alternative, rng)`, as for `select`.
        alternatives: As for `select`.
        means: The true mean of each alternative, in their order or by name. With an `objective`,
            a DataFrame or dict with such a column for each response. For a tail, give its true
            values, and among several columns head them as `Posterior.responses` does.
        goal: "max" or "min".
        vectorized: As for `select`, and likewise `objective` and `constraints`.
    """

    runs = None
    correlated = only_means = False

    def __init__(
        self,
        simulate: Simulator,
        alternatives: Any,
        means: Any,
        goal: str = "max",
        *,
        vectorized: bool = False,
        objective: Any = None,
        constraints: Any = None,
    ) -> None:
        self.simulate, self.alternatives, self.goal = simulate, Alternatives.of(alternatives), goal
        self.names, self.k = self.alternatives.names, len(self.alternatives.names)
        self.objective, self.constraints = objective, constraints
        is_named = isinstance(means, Mapping) and all(map(np.ndim, means.values()))
        is_named |= isinstance(objective, str) and isinstance(means, Mapping) and objective in means
        by_response = isinstance(means, pd.DataFrame) or is_named
        self.responses = list(means) if by_response else []
        columns = [means[name] for name in self.responses] or [means]
        each = np.array([_checks.per_alternative("means", own, self.names) for own in columns])
        _checks.require_finite("means", each, self.names)
        self.means = each.T if by_response else each[0]
        _checks.sign_of(goal)
        self.vectorized = _checks.flag("vectorized", vectorized)


def checked_instances(given: Any) -> Instances | Simulated:
    if isinstance(given, Instances | Simulated):
        return given
    if all(hasattr(given, name) for name in ("simulate", "alternatives", "goal", "means")):
        aims: Any = {name: getattr(given, name, None) for name in ("objective", "constraints")}
        real = Simulated(given.simulate, given.alternatives, given.means, given.goal, **aims)
        real.only_means = True
        return real
    raise TypeError(
        "instances must be Fixed, FixedResponses, Slippage, MonotoneMeans, FromPrior, FromSampler, "
        f"Simulated or a Problem; got {given!r}"
    )
