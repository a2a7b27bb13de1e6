"""Laws of a replication about its mean. All but Bernoulli have the instance's mean and sd."""

import abc
import dataclasses
from typing import Protocol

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
    """A noise law says how the outputs of an alternative scatter about its mean."""

    @abc.abstractmethod
    def outputs(self, means: Array, sds: Array, u: Array, v: Array) -> Array:
        """Return outputs, each made from two independent uniforms u and v on [0, 1)."""

    def tail(self, means: Floats, sds: Floats, tail: Tail, sign: float) -> Floats:
        """Return the true quantiles or tail means, for a response with this sign."""
        raise NotImplementedError(f"the tails of {type(self).__name__} are not known")


class _Distribution(Protocol):
    """The methods that are used of a frozen distribution from `scipy.stats`."""

    def ppf(self, share: float, /) -> float: ...

    def isf(self, share: float, /) -> float: ...

    def mean(self) -> float: ...

    def std(self) -> float: ...


class _LocationScale(Noise):
    """An output is mean + sd × a standardised variate."""

    @abc.abstractmethod
    def standardised(self, u: Array, v: Array) -> Array:
        """Return variates of mean 0 and variance 1."""

    def outputs(self, means: Array, sds: Array, u: Array, v: Array) -> Array:
        return means + sds * self.standardised(u, v)

    @abc.abstractmethod
    def _distribution(self) -> _Distribution:
        """Return SciPy's form of the law, with any location and scale."""

    def tail(self, means: Floats, sds: Floats, tail: Tail, sign: float) -> Floats:
        law = self._distribution()
        if tail.averages:
            # The worst outputs are the lowest when maximising, and the highest when minimising.
            worst_share = 1 - tail.level
            from_the_worst = law.ppf if sign > 0 else law.isf
            integral, _ = scipy.integrate.quad(from_the_worst, 0, worst_share)
            value = integral / worst_share
        else:
            value = law.ppf(tail.level)
        return means + sds * (value - law.mean()) / law.std()


def _unit_exponential(u: Array) -> Array:
    """Return −log(1 − u)."""
    return log1p(u / (1 - u))


@dataclasses.dataclass(frozen=True)
class Normal(_LocationScale):
    """The outputs are normal, as the models assume."""

    def standardised(self, u: Array, v: Array) -> Array:
        # This is the Box–Muller transform.
        return jnp.sqrt(2 * _unit_exponential(u)) * jnp.cos(2 * jnp.pi * v)

    def _distribution(self) -> _Distribution:
        return scipy.stats.norm()


@dataclasses.dataclass(frozen=True)
class Exponential(_LocationScale):
    """The outputs are shifted exponentials, which are skewed to the right."""

    def standardised(self, u: Array, v: Array) -> Array:
        return _unit_exponential(u) - 1

    def _distribution(self) -> _Distribution:
        return scipy.stats.expon()


@dataclasses.dataclass(frozen=True)
class Lognormal(_LocationScale):
    """The outputs are shifted lognormals. `sigma`, the sd of the logarithm, sets the skew."""

    sigma: float = 1.0

    def __post_init__(self) -> None:
        self._set(sigma=_checks.positive("sigma", self.sigma))
        if self.sigma > 10:
            raise ValueError(f"sigma must be at most 10, got {self.sigma:g}")

    def standardised(self, u: Array, v: Array) -> Array:
        exponent = self.sigma * Normal().standardised(u, v) - self.sigma**2 / 2
        return jnp.expm1(exponent) / jnp.sqrt(jnp.expm1(self.sigma**2))

    def _distribution(self) -> _Distribution:
        return scipy.stats.lognorm(self.sigma)


@dataclasses.dataclass(frozen=True)
class StudentT(_LocationScale):
    """The outputs have heavy tails. `df` must exceed 2, so that there is a variance."""

    df: float = 3.0

    def __post_init__(self) -> None:
        self._set(df=_checks.number("df", self.df))
        if self.df <= 2:
            raise ValueError(f"df must exceed 2 for the noise to have a variance, got {self.df:g}")

    def standardised(self, u: Array, v: Array) -> Array:
        return from_uniforms(u, v, self.df) * jnp.sqrt(1 - 2 / self.df)

    def _distribution(self) -> _Distribution:
        return scipy.stats.t(self.df)


@dataclasses.dataclass(frozen=True)
class Bernoulli(Noise):
    """The outputs are 0 or 1. The means are the probabilities of 1, and the sds play no part."""

    def outputs(self, means: Array, sds: Array, u: Array, v: Array) -> Array:
        return (u < means).astype(float)

    def tail(self, means: Floats, sds: Floats, tail: Tail, sign: float) -> Floats:
        if not tail.averages:
            return (1 - means < tail.level).astype(float)
        chance_of_bad = 1 - means if sign > 0 else means
        bad_share_of_tail = np.minimum(chance_of_bad / (1 - tail.level), 1)
        return 1 - bad_share_of_tail if sign > 0 else bad_share_of_tail


NAMED: dict[str, Noise] = {
    "normal": Normal(),
    "exponential": Exponential(),
    "lognormal": Lognormal(),
    "bernoulli": Bernoulli(),
    "t": StudentT(),
}


def checked_noise(noise: object) -> Noise:
    """Return the noise law that a user gave as a name or as an object."""
    if isinstance(noise, Noise):
        return noise
    return NAMED[_checks.one_of("noise", noise, NAMED)]
