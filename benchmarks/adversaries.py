"""Ways of sampling and stopping that try to get a bad alternative proved good.

In each, alternative 0 is the true best and all others are bad.
"""

import dataclasses

import jax.numpy as jnp
import numpy as np
from jax import Array

import bayesrs as brs
from bayesrs.data.moments import Moments
from bayesrs.evidence.law import NORMAL, Law
from bayesrs.evidence.ranking import within
from bayesrs.evidence.sequences import UntunedEvidence
from bayesrs.procedures.guaranteed.procedure import BoundGuaranteed
from bayesrs.procedures.guaranteed.ranking import ByRanking, RankingState
from bayesrs.procedures.setting import Setting

# No column is cut to fewer values than this.
_FEWEST = 5


@dataclasses.dataclass(frozen=True)
class Flatterer(brs.Guaranteed):
    """It backs the luckiest bad alternative, looks after every round, and stops if that is proved.

    A run keeps the best limits of any look, so no allocation can do more than sampling all.
    """

    def bind(self, setting: Setting) -> "BoundFlatterer":
        honest = super().bind(setting)
        return BoundFlatterer(**vars(honest))


class BoundFlatterer(BoundGuaranteed[RankingState]):
    prover: ByRanking

    def review(self, state: RankingState) -> tuple[RankingState, Array]:
        luckiest_bad = 1 + state.moments.mean[1:].argmax(keepdims=True)
        state = state._replace(leaders=luckiest_bad)
        form, _ = self.prover.form.review(state.form, self.prover.standings(state))
        state = state._replace(form=form)
        return state, within(self._gaps_of_bad(state), self.delta).any()

    def request(self, state: RankingState, room: Array) -> Array:
        return jnp.ones_like(state.moments.n) * self.prover.form.eligible(state.form)

    def choose(self, state: RankingState) -> brs.Choice:
        gaps = self._gaps_of_bad(state)
        is_any_proved = within(gaps, self.delta).any()
        return brs.Choice(jnp.where(is_any_proved, 1 + gaps.argmin(), 0))

    def _gaps_of_bad(self, state: RankingState) -> Array:
        return self.prover.form.gaps(state.form)[1:]


def flattering_data(
    outputs: np.ndarray, means: np.ndarray, law: Law = NORMAL
) -> tuple[dict[int, np.ndarray], int]:
    """Cut each column short with foresight. Return the data, and the alternative that they favour.

    The best ends where it looks worst, and the luckiest of the others where it looks best.
    """
    evidence = UntunedEvidence(_running_moments(outputs), law)
    # Luck is evidence against the truth: that a bad mean is higher, or that the best is lower.
    luck = evidence.log_factor(means)
    luck[:, 0] = evidence.negated().log_factor(-means)[:, 0]
    luck[: _FEWEST - 1] = -np.inf
    favoured = 1 + int(luck[:, 1:].max(axis=0).argmax())
    lengths = np.full(len(means), len(outputs))
    for index in 0, favoured:
        if np.isfinite(luck[:, index].max()):
            lengths[index] = 1 + luck[:, index].argmax()
    data = {index: outputs[:length, index] for index, length in enumerate(lengths)}
    return data, favoured


def _running_moments(outputs: np.ndarray) -> Moments:
    """Return the moments of each column up to each row."""
    n = np.arange(1, len(outputs) + 1)[:, None] + np.zeros(outputs.shape, int)
    mean = outputs.cumsum(axis=0) / n
    squares = np.maximum((outputs**2).cumsum(axis=0) - n * mean**2, 0)
    return Moments(n, mean, np.zeros_like(mean), squares)
