"""A user's model, with what the library needs derived from its four methods."""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array, lax

from bayesrs import _checks
from bayesrs.data.problem import SelectionProblem
from bayesrs.data.replications import Replications
from bayesrs.models.belief import Belief
from bayesrs.models.bound import BoundModel, Inference
from bayesrs.models.model import Model
from bayesrs.numerics.arrays import AnyArray, Integers, padded_size
from bayesrs.numerics.compilation import compiled, our_settings
from bayesrs.numerics.host import call_on_host


class UserStatistics(NamedTuple):
    """The sample sizes, beside whatever the user's model keeps."""

    n: AnyArray
    kept: object


@dataclasses.dataclass(frozen=True, eq=False)
class UserBelief(Belief):
    """The user's belief, with its sign turned so that larger is better."""

    belief: Belief
    sign: float
    loc: AnyArray
    scale: AnyArray
    df: AnyArray

    def draw(self, key: Array, count: int) -> Array:
        draws = jnp.asarray(self.belief.draw(key, count), float)
        if draws.shape != (count, self.loc.size):
            raise ValueError(
                f"{type(self.belief).__name__}.draw must give a row for each of {count} draws and "
                f"a column for each of {self.loc.size} alternatives, got shape {draws.shape}"
            )
        return self.sign * draws


@dataclasses.dataclass(frozen=True, eq=False)
class UserModel(BoundModel[UserStatistics, UserBelief]):
    """It wraps the user's object, which sees outputs and means with the simulator's own sign."""

    model: Model
    sign: float
    k: int

    is_normal = False

    @property
    def paired(self) -> bool:
        return self.model.paired

    @property
    def knows_spread(self) -> bool:
        return True

    def assumptions(self) -> str:
        return self.model.assumptions()

    def fewest_replications(self) -> Integers:
        return np.zeros(self.k, np.int64)

    def objection(self, output: float) -> str | None:
        return self.model.objection(output)

    def empty(self, k: int, subsets: int = 1) -> UserStatistics:
        with our_settings():
            # Whole numbers would otherwise have to become floats at the first output.
            kept = jax.tree.map(lambda leaf: jnp.asarray(leaf, float), self.model.empty(k))
        return UserStatistics(np.zeros(k, np.int64), kept)

    def absorb(
        self, statistics: UserStatistics, values: AnyArray, sampled: AnyArray
    ) -> UserStatistics:
        # Adding zero turns −0.0 into 0.0.
        kept = self._absorbed(statistics.kept, self.sign * values + 0.0, sampled)
        return UserStatistics(statistics.n + sampled, jax.tree.map(lambda leaf: 1.0 * leaf, kept))

    def infer(self, statistics: UserStatistics) -> Inference:
        belief = self._belief(statistics.kept)

        def for_each(value: AnyArray | float) -> Array:
            return jnp.broadcast_to(jnp.asarray(value, float), self.k)

        signed = UserBelief(
            belief,
            self.sign,
            loc=self.sign * for_each(belief.loc),
            scale=for_each(belief.scale),
            # The protocol lets a belief leave out its df.
            df=for_each(getattr(belief, "df", jnp.inf)),
        )
        return Inference(signed, weight=jnp.maximum(statistics.n, 1.0))

    def _absorbed(self, kept: object, values: AnyArray, sampled: AnyArray) -> object:
        return self.model.absorb(kept, values, sampled)

    def _belief(self, kept: object) -> Belief:
        return checked_belief(self.model, kept)

    def statistics_of(self, data: Replications, problem: SelectionProblem) -> UserStatistics:
        data.require_values(f"the model {type(self.model).__name__}")
        for name, values in zip(data.names, data.values, strict=True):
            for value in np.unique(values).tolist():
                if reason := self.objection(value):
                    raise ValueError(f"alternative {name!r} has the output {value:g}, but {reason}")
        in_rounds = data if self.paired else data._replace(labels=None, pairable=True)
        table = in_rounds.rounds[1]
        # Nearby lengths share a compilation.
        rows = np.full((padded_size(len(table)), self.k), np.nan)
        rows[: len(table)] = self.sign * table
        return jax.device_get(_of_rows(self, rows, len(table)))

    def _fit(self, statistics: UserStatistics, names: pd.Index) -> UserBelief:
        belief = super()._fit(statistics, names)
        _checks.require_finite("the belief's loc", belief.loc, names)
        _checks.require_finite("the belief's scale", belief.scale, names)
        return belief


@dataclasses.dataclass(frozen=True, eq=False)
class HostModel(UserModel):
    """A user's model that is `on_host`. Compiled code calls back to it, once for each look.

    Attributes:
        no_data: Its statistics of no data, which show their shapes.
        no_belief: Its belief given no data, which shows the shapes of a belief.
    """

    no_data: list[object]
    no_belief: Belief

    is_costly = True

    @classmethod
    def of(cls, model: Model, sign: float, k: int) -> "HostModel":
        no_data = jax.tree.map(lambda leaf: np.asarray(leaf, float), model.empty(k))
        with np.errstate(all="ignore"):
            no_belief = checked_belief(model, no_data)
        # A list is traced whatever it holds.
        return cls(model, sign, k, [no_data], no_belief)

    def empty(self, k: int, subsets: int = 1) -> UserStatistics:
        return UserStatistics(np.zeros(k, np.int64), self.no_data[0])

    def _absorbed(self, kept: object, values: AnyArray, sampled: AnyArray) -> object:
        return call_on_host(type(self.model).absorb, kept, self.model, kept, values, sampled)

    def _belief(self, kept: object) -> Belief:
        return call_on_host(
            np.errstate(all="ignore")(checked_belief), self.no_belief, self.model, kept
        )


def checked_belief(model: Model, statistics: object) -> Belief:
    belief = model.belief(statistics)
    if not isinstance(belief, Belief):
        raise TypeError(f"{type(model).__name__}.belief must give a Belief, got {belief!r}")
    return belief


@compiled
def _of_rows(model: UserModel, rows: Array, count: int) -> UserStatistics:
    def absorb(number: Array, statistics: UserStatistics) -> UserStatistics:
        return model.absorb(statistics, jnp.nan_to_num(rows[number]), ~jnp.isnan(rows[number]))

    return lax.fori_loop(0, count, absorb, model.empty(model.k))
