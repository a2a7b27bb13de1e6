"""The default stopping rule, which is right about as often as it says on scattered means."""

import dataclasses

import jax.numpy as jnp
from jax import Array

from bayesrs.models.caution import Contest, cautious_confidence
from bayesrs.procedures.protocol import Choice
from bayesrs.procedures.situation import Situation
from bayesrs.procedures.stopping.confidence import Exact

# A design that could still hide a rare event gets at most this share more before the next look.
_GROWTH = 0.25


@dataclasses.dataclass(frozen=True)
class Cautious(Exact):
    """Stop on the exact PGS, but ask for more of it while the noise is large beside δ.

    The default priors expect the means to lie far apart, so `Exact` stops too soon where they are
    close. This rule counts the risk of each comparison several times over if its standard error
    is large beside δ, or beside a constraint's tolerance.

    It also allows for rare events. If one design has shown a rare output far from its others, each
    design is run until such an event could not change the decision. Under common random numbers,
    a difference that is mostly one value is treated like an output that is.
    """

    watches_outputs = True

    def _demanding(self, situation: Situation) -> Situation:
        confidence = cautious_confidence(
            situation.posterior,
            situation.current_criterion,
            situation.confidence,
            situation.priority,
        )
        return situation._replace(confidence=confidence)

    def finished(self, situation: Situation) -> Array:
        return super().finished(self._demanding(situation))

    def choose(self, situation: Situation) -> Choice:
        return super().choose(self._demanding(situation))

    def still_wanted(self, situation: Situation) -> Array:
        assert situation.watch is not None
        belief, criterion = situation.posterior, situation.current_criterion
        chosen = criterion.selection(belief, situation.priority)
        contest = Contest.of(belief, criterion, chosen)
        wanted = situation.watch.wanted(contest, contest.leads - contest.errors)
        most = jnp.ceil(_GROWTH * situation.watch.n).astype(jnp.int64)
        return jnp.minimum(wanted, most)
