"""Laws of a replication about its mean. All but Bernoulli have the instance's mean and sd."""

import abc
import dataclasses
from typing import Any

import jax.numpy as jnp
import numpy as np
import scipy
from jax import Array

from bayesrs import _checks
from bayesrs.data.tails import Tail
from bayesrs.numerics.arrays import Floats
from bayesrs.numerics.elementary import log1p
from bayesrs.numerics.pytree import Pytree
from bayesrs.numerics.student_t import from_uniforms

__all__ = ["Bernoulli", "Exponential", "Lognormal", "Normal", "StudentT"]


class Noise(Pytree, abc.ABC):
    """Base of noise laws."""

    @abc.abstractmethod
    def outputs(self, means: Array, sds: Array, u: Array, v: Array) -> Array:
        """Replications from two independent uniforms on [0, 1) each."""

    def tail(self, means: Floats, sds: Floats, tail: Tail, sign: float) -> Floats:
        """The true values, for a response with this sign."""
        raise NotImplementedError(f"the tails of {type(self).__name__} are not known")


class _LocationScale(Noise):
    @abc.abstractmethod
    def standardised(self, u: Array, v: Array) -> Array:
        """Variates of mean 0 and variance 1."""

    def outputs(self, means: Array, sds: Array, u: Array, v: Array) -> Array:
        return means + sds * self.standardised(u, v)

    @abc.abstractmethod
    def _law(self) -> Any:
        """SciPy's, in any units."""

    def tail(self, means: Floats, sds: Floats, tail: Tail, sign: float) -> Floats:
        law, share = self._law(), 1 - tail.level
        value = law.ppf(tail.level)
        if tail.averages:
            value = scipy.integrate.quad(law.ppf if sign > 0 else law.isf, 0, share)[0] / share
        return means + sds * (value - law.mean()) / law.std()


@dataclasses.dataclass(frozen=True)
class Normal(_LocationScale):
    """The law that the models assume."""

    def standardised(self, u: Array, v: Array) -> Array:
        return jnp.sqrt(2 * log1p(u / (1 - u))) * jnp.cos(2 * jnp.pi * v)

    def _law(self) -> Any:
        return scipy.stats.norm()


@dataclasses.dataclass(frozen=True)
class Exponential(_LocationScale):
    """A shifted exponential, skewed to the right."""

    def standardised(self, u: Array, v: Array) -> Array:
        return log1p(u / (1 - u)) - 1

    def _law(self) -> Any:
        return scipy.stats.expon()


@dataclasses.dataclass(frozen=True)
class Lognormal(_LocationScale):
    """A shifted lognormal. `sigma`, the sd of its logarithm, sets the skew."""

    sigma: float = 1.0

    def __post_init__(self) -> None:
        self._set(sigma=_checks.positive("sigma", self.sigma))
        if self.sigma > 10:
            raise ValueError(f"sigma must be at most 10, got {self.sigma:g}")

    def standardised(self, u: Array, v: Array) -> Array:
        exponent = self.sigma * Normal().standardised(u, v) - self.sigma**2 / 2
        return jnp.expm1(exponent) / jnp.sqrt(jnp.expm1(self.sigma**2))

    def _law(self) -> Any:
        return scipy.stats.lognorm(self.sigma)


@dataclasses.dataclass(frozen=True)
class StudentT(_LocationScale):
    """Heavy tails. `df` must exceed 2, so that there is a variance."""

    df: float = 3.0

    def __post_init__(self) -> None:
        self._set(df=_checks.number("df", self.df))
        if self.df <= 2:
            raise ValueError(f"df must exceed 2 for the noise to have a variance, got {self.df:g}")

    def standardised(self, u: Array, v: Array) -> Array:
        return from_uniforms(u, v, self.df) * jnp.sqrt(1 - 2 / self.df)

    def _law(self) -> Any:
        return scipy.stats.t(self.df)


@dataclasses.dataclass(frozen=True)
class Bernoulli(Noise):
    """Outputs of 0 or 1. The means are the probabilities of 1, and the sds play no part."""

    def outputs(self, means: Array, sds: Array, u: Array, v: Array) -> Array:
        return (u < means).astype(float)

    def tail(self, means: Floats, sds: Floats, tail: Tail, sign: float) -> Floats:
        if not tail.averages:
            return (1 - means < tail.level).astype(float)
        bad = np.minimum((1 - means if sign > 0 else means) / (1 - tail.level), 1)
        return 1 - bad if sign > 0 else bad


NAMED: dict[str, Noise] = {
    "normal": Normal(),
    "exponential": Exponential(),
    "lognormal": Lognormal(),
    "bernoulli": Bernoulli(),
    "t": StudentT(),
}


def checked_noise(noise: Any) -> Noise:
    return noise if isinstance(noise, Noise) else NAMED[_checks.one_of("noise", noise, NAMED)]
