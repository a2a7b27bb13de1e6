"""Problem instances with known means, for experiments."""

import abc
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from bayesrs import _checks
from bayesrs.data.alternatives import Alternatives
from bayesrs.frequentist.noise import Bernoulli, Noise, Normal, checked_noise
from bayesrs.models.correlated.priors import checked_matrix
from bayesrs.numerics.arrays import Floats
from bayesrs.numerics.linalg import root, standardise


class Instance(NamedTuple):
    """An Instance holds one run's true means and standard deviations, with the user's sign.

    With several responses, `means` and `sds` have a column for each.

    Attributes:
        correlation_root: A root of the correlation matrix, if the outputs are correlated. With
            several responses there is one for each alternative.
    """

    means: Floats
    sds: Floats
    correlation_root: Floats | None = None


def sds_and_roots(covariances: Iterable[Floats]) -> tuple[Floats, Floats]:
    """Return the standard deviations, and a root of the correlations, of each of these matrices."""
    all_sds = []
    roots = []
    for covariance in covariances:
        sds, correlation = standardise(covariance)
        all_sds.append(sds)
        roots.append(root(correlation))
    return np.array(all_sds), np.array(roots)


class Instances(abc.ABC):
    """Instances give one instance for each run of an experiment."""

    runs: int | None = None
    """How many instances there are, if they are listed."""
    correlated = False
    """Whether the alternatives' outputs are correlated under common random numbers."""
    responses: Sequence[str] = ()
    """The names of the responses, if there are several."""

    def __init__(self, k: int, noise: str | Noise, names: Sequence[Hashable] | None = None) -> None:
        self.k = _checks.whole("k", k, 0)
        _checks.several(self.k)
        self.designs: Alternatives | None = None
        """The designs, if they were given as dicts in place of names."""
        if names is not None and any(isinstance(name, Mapping) for name in names):
            self.designs = Alternatives.of(names)
            names = self.designs.names
        self.names = _checks.labels(names, self.k)
        self.noise = checked_noise(noise)

    @abc.abstractmethod
    def draw(self, run: int, rng: np.random.Generator, sign: float) -> Instance:
        """Return the instance of one run. `sign` is −1 when minimising."""

    def __repr__(self) -> str:
        return f"{type(self).__name__}(k={self.k}, noise={self.noise})"

    # In these checks, `owner` goes before an argument's name in an error, as in "the sampler's ".

    def _from_sds(self, means: ArrayLike, sds: ArrayLike | None, owner: str = "") -> Instance:
        """Check means and sds, which have the shape (k,) or (runs, k)."""
        means_name = f"{owner}means"
        sds_name = f"{owner}sds"
        is_bernoulli = isinstance(self.noise, Bernoulli)
        if sds is None and not is_bernoulli:
            raise ValueError(f"{sds_name} are needed: one for all, or one for each alternative")
        means = _checks.floats(means_name, means)
        sds = _checks.floats(sds_name, 0.0 if sds is None else sds)
        if means.shape[-1:] != (self.k,) or sds.shape[-1:] not in ((), (self.k,)):
            raise ValueError(
                f"{means_name} have shape {means.shape} and sds shape {sds.shape}, but there are "
                f"{self.k} alternatives"
            )
        sds = sds * np.ones(self.k)
        _checks.require_finite(means_name, means, self.names)
        _checks.require_finite(sds_name, sds, self.names)
        _checks.require(sds_name, sds, sds >= 0, "zero or positive", self.names)
        if is_bernoulli:
            is_probability = (means >= 0) & (means <= 1)
            wanted = "probabilities, for Bernoulli noise"
            _checks.require(means_name, means, is_probability, wanted, self.names)
        return Instance(means, sds)

    def _from_covariance(
        self, means: ArrayLike, covariance: ArrayLike, owner: str = ""
    ) -> Instance:
        """Check means of shape (k,) or (runs, k), and a covariance of (k, k) or (runs, k, k)."""
        if not isinstance(self.noise, Normal):
            raise ValueError("correlated instances have normal noise; give sds for other laws")
        is_by_run = np.ndim(covariance) == 3
        matrices = covariance if is_by_run and isinstance(covariance, Iterable) else [covariance]
        checked = [checked_matrix(f"{owner}cov", matrix, self.names) for matrix in matrices]
        sds, correlation_root = sds_and_roots(checked)
        if not is_by_run:
            sds = sds[0]
            correlation_root = correlation_root[0]
        return self._from_sds(means, sds, owner)._replace(correlation_root=correlation_root)


class Fixed(Instances):
    """The runs have the means and standard deviations that you give.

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
        means: ArrayLike,
        sds: ArrayLike | None = None,
        cov: ArrayLike | None = None,
        *,
        noise: str | Noise = "normal",
        names: Sequence[Hashable] | None = None,
    ) -> None:
        means = _checks.floats("means", means)
        if means.ndim not in (1, 2) or (sds is not None and np.ndim(sds) > 2):
            raise ValueError(f"means and sds must have shape (k,) or (runs, k), got {means.shape}")
        super().__init__(means.shape[-1], noise, names)
        if sds is not None and cov is not None:
            raise ValueError("give sds or cov, not both")
        self.correlated = cov is not None
        checked = self._from_sds(means, sds) if cov is None else self._from_covariance(means, cov)
        self.means = checked.means
        self.sds = checked.sds
        self._correlation_root = checked.correlation_root
        row_counts = {len(array) for array in (self.means, self.sds) if array.ndim == 2}
        if len(row_counts) > 1:
            raise ValueError(f"means have {len(self.means)} rows but sds have {len(self.sds)}")
        self.runs = row_counts.pop() if row_counts else None

    def draw(self, run: int, rng: np.random.Generator, sign: float) -> Instance:
        means = self.means[run] if self.means.ndim == 2 else self.means
        sds = self.sds[run] if self.sds.ndim == 2 else self.sds
        correlation_root = self._correlation_root
        if correlation_root is not None and correlation_root.ndim == 3:
            correlation_root = correlation_root[run]
        return Instance(means, sds, correlation_root)


class Configuration(Instances):
    """Every run has one standard pattern of means, in which alternative 0 is the best.

    It is the best whether the goal is to maximise or to minimise.

    Args:
        k: The number of alternatives.
        gap: The step between the means.
        sd: One for all, or one for each alternative.
        correlation: The correlation of every pair of outputs under common random numbers.
        noise: As for `Fixed`.
    """

    def __init__(
        self,
        k: int,
        gap: float,
        sd: ArrayLike = 1.0,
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
        checked = self._from_sds(self._means(), _checks.per_alternative("sd", sd, self.names))
        self.correlated = correlation is not None
        if correlation is not None:
            if not -1 / (self.k - 1) <= _checks.number("correlation", correlation) <= 1:
                raise ValueError(
                    f"correlation must lie between −1/(k − 1) and 1, got {correlation:g}"
                )
            correlations = np.where(np.eye(self.k), 1.0, correlation)
            covariance = correlations * np.outer(checked.sds, checked.sds)
            checked = self._from_covariance(checked.means, covariance)
        self.means = checked.means
        self.sds = checked.sds
        self._correlation_root = checked.correlation_root

    @abc.abstractmethod
    def _means(self) -> Floats:
        """Return the means for maximising."""

    def draw(self, run: int, rng: np.random.Generator, sign: float) -> Instance:
        return Instance(sign * self.means, self.sds, self._correlation_root)


class Slippage(Configuration):
    """The means are (gap, 0, …, 0), negated when minimising. At gap = δ only the first is good."""

    def _means(self) -> Floats:
        return np.where(np.arange(self.k) == 0, self.gap, 0.0)


class MonotoneMeans(Configuration):
    """The means are (0, −gap, −2 gap, …), negated when minimising."""

    def _means(self) -> Floats:
        return -self.gap * np.arange(self.k, dtype=np.float64)
