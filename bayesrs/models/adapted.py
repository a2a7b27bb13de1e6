"""A model of the user's own, given what the library asks of every model."""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array, lax

from bayesrs import _checks
from bayesrs.data.problem import SelectionProblem
from bayesrs.data.replications import Replications
from bayesrs.models.belief import Belief
from bayesrs.models.model import FullModel, Look, Model
from bayesrs.numerics.arrays import AnyArray, Integers, padded_size
from bayesrs.numerics.compilation import compiled, our_settings


class _Counted(NamedTuple):
    n: AnyArray
    own: Any


@dataclasses.dataclass(frozen=True, eq=False)
class _Signed(Belief):
    """Its belief, with larger better."""

    inner: Belief
    sign: float
    loc: AnyArray
    scale: AnyArray
    df: AnyArray

    def draw(self, key: Array, count: int) -> Array:
        draws = jnp.asarray(self.inner.draw(key, count), float)
        if draws.shape != (count, self.loc.size):
            raise ValueError(
                f"{type(self.inner).__name__}.draw must give a row for each of {count} draws and a "
                f"column for each of {self.loc.size} alternatives, got shape {draws.shape}"
            )
        return self.sign * draws


@dataclasses.dataclass(frozen=True, eq=False)
class Adapted(FullModel):
    model: Model
    sign: float
    k: int

    knows_spread, is_normal = True, False
    paired = property(lambda self: self.model.paired)  # type: ignore[assignment]

    def empty(self, k: int, subsets: int = 1) -> _Counted:
        with our_settings():
            # Whole numbers would otherwise have to become floats at the first output.
            own = jax.tree.map(lambda leaf: jnp.asarray(leaf, float), self.model.empty(k))
        return _Counted(np.zeros(k, np.int64), own)

    def absorb(self, statistics: _Counted, values: AnyArray, sampled: AnyArray) -> _Counted:
        own = self.model.absorb(statistics.own, self.sign * values + 0.0, sampled)
        return _Counted(statistics.n + sampled, jax.tree.map(lambda leaf: 1.0 * leaf, own))

    def look(self, statistics: _Counted) -> Look:
        inner = self.model.belief(statistics.own)
        if not isinstance(inner, Belief):
            raise TypeError(f"{type(self.model).__name__}.belief must give a Belief, got {inner!r}")
        given = inner.loc, inner.scale, getattr(inner, "df", jnp.inf)
        loc, scale, df = (jnp.broadcast_to(jnp.asarray(own, float), self.k) for own in given)
        belief = _Signed(inner, self.sign, self.sign * loc, scale, df)
        return Look(belief, jnp.maximum(statistics.n, 1.0))

    def assumptions(self) -> str:
        return self.model.assumptions()

    def objection(self, output: float) -> str | None:
        return self.model.objection(output)

    def fewest_replications(self) -> Integers:
        return np.zeros(self.k, np.int64)

    def _summed(self, data: Replications, problem: SelectionProblem) -> _Counted:
        data.require_values(f"the model {type(self.model).__name__}")
        for name, values in zip(data.names, data.values, strict=True):
            for value in np.unique(values).tolist():
                if reason := self.objection(value):
                    raise ValueError(f"alternative {name!r} has the output {value:g}, but {reason}")
        table = (data if self.paired else data._replace(labels=None, pairable=True)).rounds[1]
        # Nearby lengths share a compilation.
        rows = np.full((padded_size(len(table)), self.k), np.nan)
        rows[: len(table)] = self.sign * table
        return jax.device_get(_absorbed(self, rows, len(table)))

    def _fit(self, statistics: _Counted, names: pd.Index) -> Any:
        belief = super()._fit(statistics, names)
        for name in "loc", "scale":
            _checks.require_finite(f"the belief's {name}", getattr(belief, name), names)
        return belief


@compiled
def _absorbed(model: Adapted, rows: Array, count: int) -> _Counted:
    def absorb(number: Array, statistics: _Counted) -> _Counted:
        return model.absorb(statistics, jnp.nan_to_num(rows[number]), ~jnp.isnan(rows[number]))

    return lax.fori_loop(0, count, absorb, model.empty(model.k))
