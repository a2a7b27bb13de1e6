"""Conjugate priors for independently simulated alternatives."""

import abc
import dataclasses
import math
from collections.abc import Iterable, Mapping
from typing import Any, Self

import numpy as np
import pandas as pd

from bayesrs import _checks
from bayesrs.models.marginals import Marginals
from bayesrs.models.moments import Moments
from bayesrs.numerics.linalg import root
from bayesrs.numerics.pytree import Pytree
from bayesrs.numerics.runtime import AnyArray, Floats, Integers, namespace

# A scalar, a sequence with one value per alternative, or a dict by name; an array once bound.
PerAlternative = Any


class Prior(Pytree, abc.ABC):
    """A prior as the user wrote it. `bind` gives the form that the update formulas take."""

    def bind(self, names: pd.Index, sign: float) -> Self:
        """A copy with one value per alternative, in their order, and larger means better."""
        arrays = {
            name: _checks.per_alternative(f"the prior's {name}", value, names)
            for name, value in self._arguments().items()
        }
        bound = self._with(**arrays | {"mean": sign * arrays["mean"]})
        bound._check_together(names)
        return bound

    def _arguments(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}  # type: ignore[arg-type]

    def _store(self, name: str) -> Floats:
        """Keep an immutable copy of an argument, and return its numbers for checking."""
        given = getattr(self, name)
        if isinstance(given, pd.Series) and not isinstance(given.index, pd.RangeIndex):
            given = given.to_dict()
        labelled = isinstance(given, Mapping)
        values = _checks.floats(name, _numbers(given))
        if values.ndim > 1:
            raise ValueError(f"{name} must be a scalar or one value per alternative")
        stored = tuple(values.tolist()) if values.ndim else float(values)
        self._set(**{name: dict(zip(given, values.tolist(), strict=True)) if labelled else stored})
        return values

    def _check_lengths(self) -> None:
        lengths = {k: len(v) for k, v in self._arguments().items() if not isinstance(v, float)}
        if len(set(lengths.values())) > 1:
            raise ValueError(f"the prior's arguments have different lengths: {lengths}")

    def _check_together(self, names: pd.Index) -> None:
        """Checks that need the arguments lined up by alternative."""

    @abc.abstractmethod
    def fewest_replications(self) -> Integers:
        """How many values each alternative needs for a proper posterior with df ≥ 1."""

    @abc.abstractmethod
    def is_proper(self) -> bool:
        """Whether instances can be drawn from it."""

    @abc.abstractmethod
    def draw(self, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """The means, and sds or covariance, of one instance from a proper, bound prior."""

    def joint_draws(self, count: int, rng: np.random.Generator) -> dict[str, Floats] | None:
        """`predictive_draws` from a bound prior, if it is proper."""
        if not self.is_proper():
            return None
        instances = (self.draw(rng) for _ in range(count))
        return predictive_draws(((m, s if s.ndim == 1 else root(s)) for m, s in instances), rng)

    @abc.abstractmethod
    def assumptions(self) -> str:
        """What a posterior statement under this prior rests on, for a guarantee's sentence."""

    @abc.abstractmethod
    def update(self, moments: Any) -> Any:
        """The posterior of the means."""

    @abc.abstractmethod
    def weight(self, moments: Any) -> AnyArray:
        """The posterior's worth in replications: the count plus the prior's."""


def _numbers(argument: PerAlternative) -> Any:
    return list(argument.values()) if isinstance(argument, Mapping) else argument


def _shrunk_mean(moments: Moments, mean: AnyArray, count: AnyArray) -> tuple[AnyArray, AnyArray]:
    """The posterior mean, and the prior's share in it."""
    xp = namespace(*moments, mean)
    share = xp.where(moments.n > 0, count / xp.maximum(count + moments.n, 1), 1.0)
    return xp.where(moments.n > 0, moments.mean + share * (mean - moments.mean), mean), share


@dataclasses.dataclass(frozen=True)
class NormalGamma(Prior):
    """Unknown mean W and precision τ: τ ~ Gamma(shape, rate), W | τ ~ N(mean, 1/(count τ)).

    After n values the posterior of W is Student t with 2 shape + n degrees of freedom. Each
    argument is a scalar, a sequence with one value per alternative, or a dict by name.

    Args:
        mean: The prior guess of the mean, with the output's own sign and units.
        count: How many replications that guess is worth. Zero makes the mean's prior flat.
        shape: Half the number of replications that the guess of the variance is worth.
        rate: `shape` times the guess of the variance.

    `count=0, shape=-0.5, rate=0` is the reference prior, so some alternatives can have it while
    others have a proper one.
    """

    mean: PerAlternative
    count: PerAlternative
    shape: PerAlternative
    rate: PerAlternative

    def __post_init__(self) -> None:
        mean, count, shape, rate = map(self._store, ("mean", "count", "shape", "rate"))
        for name, values in ("mean", mean), ("count", count), ("shape", shape), ("rate", rate):
            _checks.require_finite(name, values)
        _checks.require("count", count, count >= 0, "zero or positive")
        _checks.require("shape", shape, (shape > 0) | (shape == -0.5), "positive")
        _checks.require("rate", rate, (rate > 0) | ((rate == 0) & (shape < 0).any()), "positive")
        self._check_lengths()

    def _check_together(self, names: pd.Index) -> None:
        count, shape, rate = map(np.asarray, (self.count, self.shape, self.rate))
        reference = (count == 0) & (shape == -0.5) & (rate == 0)
        wanted = "positive, except in the reference prior (count=0, shape=-0.5, rate=0)"
        _checks.require("shape", shape, reference | (shape > 0), wanted, names)
        _checks.require("rate", rate, reference | (rate > 0), wanted, names)

    def fewest_replications(self) -> Integers:
        xp = namespace(self.shape)
        return xp.maximum(xp.ceil(1 - 2 * self.shape), self.count == 0).astype(np.int64)

    def is_proper(self) -> bool:
        return bool(np.all(np.greater(_numbers(self.count), 0)))

    def draw(self, rng: np.random.Generator) -> tuple[Floats, Floats]:
        with np.errstate(divide="ignore"):
            sds = np.sqrt(self.rate / rng.standard_gamma(self.shape))
        return rng.normal(self.mean, sds / np.sqrt(self.count)), sds

    def assumptions(self) -> str:
        prior = "the reference" if np.all(np.less(self.shape, 0)) else "your normal-gamma"
        return f"independent normal replications and {prior} prior"

    def weight(self, moments: Moments) -> AnyArray:
        return self.count + moments.n

    def update(self, moments: Moments) -> Marginals:
        loc, share = _shrunk_mean(moments, self.mean, self.count)
        df = 2 * self.shape + moments.n
        squares = (
            2 * self.rate + moments.squares + share * moments.n * (moments.mean - self.mean) ** 2
        )
        return Marginals(loc, namespace(loc).sqrt(squares / (df * self.weight(moments))), df)


@dataclasses.dataclass(frozen=True)
class KnownVariance(Prior):
    """Outputs of known variance, and a normal prior on each mean; the posterior is normal.

    Each argument is a scalar, a sequence with one value per alternative, or a dict by name.

    Args:
        variance: The variance of one replication. Zero is a deterministic alternative.
        mean: The prior guess of the mean, with the output's own sign and units.
        prior_variance: The variance of that guess. The default, infinity, is the flat prior.
    """

    variance: PerAlternative
    mean: PerAlternative = 0.0
    prior_variance: PerAlternative = math.inf

    def __post_init__(self) -> None:
        variance, mean, spread = map(self._store, ("variance", "mean", "prior_variance"))
        _checks.require_finite("variance", variance)
        _checks.require("variance", variance, variance >= 0, "zero or positive")
        _checks.require_finite("mean", mean)
        _checks.require("prior_variance", spread, spread > 0, "positive")
        self._check_lengths()

    @property
    def _count(self) -> AnyArray:
        return self.variance / self.prior_variance

    def fewest_replications(self) -> Integers:
        return (self._count == 0).astype(np.int64)

    def is_proper(self) -> bool:
        return bool(np.all(np.isfinite(_numbers(self.prior_variance))))

    def draw(self, rng: np.random.Generator) -> tuple[Floats, Floats]:
        return np.asarray(rng.normal(self.mean, np.sqrt(self.prior_variance))), np.sqrt(
            self.variance
        )

    def assumptions(self) -> str:
        prior = "a flat" if np.all(np.isinf(self.prior_variance)) else "your normal"
        return f"independent normal replications with the given variances and {prior} prior"

    def weight(self, moments: Moments) -> AnyArray:
        return self._count + moments.n

    def update(self, moments: Moments) -> Marginals:
        loc, _ = _shrunk_mean(moments, self.mean, self._count)
        scale = (self.variance / self.weight(moments)) ** 0.5
        return Marginals(loc, scale, namespace(loc).full_like(loc, math.inf))


REFERENCE = NormalGamma(mean=0.0, count=0.0, shape=-0.5, rate=0.0)


def checked_prior(prior: Any) -> Prior:
    if prior is None:
        return REFERENCE
    if isinstance(prior, type):
        raise TypeError(f"prior must be a prior, not its class; write {prior.__name__}(...)")
    if not isinstance(prior, Prior):
        raise TypeError(
            "prior must be None (the reference prior) or one of bayesrs's priors, such as "
            f"NormalGamma(...) or KnownVariance(...); got {prior!r}"
        )
    return prior


def predictive_draws(
    instances: Iterable[tuple[Floats, Floats]], rng: np.random.Generator
) -> dict[str, Floats]:
    """Mean, variance and one output for each pair of means and sds, or root of the covariance."""
    rows = []
    for means, spread in instances:
        z = rng.standard_normal(means.size)
        paired = spread.ndim == 2
        variances = (spread**2).sum(axis=1) if paired else spread**2
        rows.append((means, variances, means + (spread @ z if paired else spread * z)))
    return dict(zip(("mean", "variance", "output"), np.swapaxes(rows, 0, 1), strict=True))
