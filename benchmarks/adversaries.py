"""Ways of sampling and stopping that try to get a bad alternative proved good.

In each, alternative 0 is the true best and all others are bad.
"""

import dataclasses

import jax.numpy as jnp
import numpy as np

import bayesrs as brs
from bayesrs.data.moments import Moments
from bayesrs.evidence.law import NORMAL
from bayesrs.evidence.proof import within
from bayesrs.procedures.guaranteed.procedure import BoundGuaranteed


@dataclasses.dataclass(frozen=True)
class Flatterer(brs.Guaranteed):
    def bind(self, setting):
        return BoundFlatterer(**vars(super().bind(setting)))


class BoundFlatterer(BoundGuaranteed):
    """Backs the luckiest bad alternative, looks after every round, and stops only if it is proved.

    A run keeps the best limits of any look, so no allocation can do more than sampling all.
    """

    def review(self, state):
        state = state._replace(leaders=1 + state.moments.mean[1:].argmax(keepdims=True))
        form, _ = self.prover.form.review(state.form, self.prover.standings(state))
        return state._replace(form=form), within(self.prover.form.gaps(form)[1:], self.delta).any()

    def request(self, state, room):
        return jnp.ones_like(state.moments.n) * self.prover.form.eligible(state.form)

    def choose(self, state):
        gaps = self.prover.form.gaps(state.form)[1:]
        return brs.Choice(jnp.where(within(gaps, self.delta).any(), 1 + gaps.argmin(), 0))


def flattering_data(streams: np.ndarray, means: np.ndarray, law=NORMAL) -> tuple[dict, int]:
    """Cut each column short with foresight; returns the data, and the alternative that they favour.

    The best ends where it looks worst, and the luckiest of the others where it looks best.
    """
    n = np.arange(1, len(streams) + 1)[:, None]
    mean = streams.cumsum(axis=0) / n
    squares = np.maximum((streams**2).cumsum(axis=0) - n * mean**2, 0)
    so_far = Moments(n + np.zeros_like(mean, int), mean, 0.0, squares)
    luck = law.log_factor(so_far, means)
    luck[:, 0] = law.times(-1).log_factor(so_far.times(-1), -means)[:, 0]
    luck[:4] = -np.inf
    favoured, ends = 1 + int(luck[:, 1:].max(axis=0).argmax()), np.full(len(means), len(streams))
    for index in 0, favoured:
        if np.isfinite(luck[:, index].max()):
            ends[index] = 1 + luck[:, index].argmax()
    return {index: streams[:end, index] for index, end in enumerate(ends)}, favoured
