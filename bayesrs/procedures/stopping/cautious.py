"""The default stopping rule, whose PGS on randomly scattered means is about the confidence."""

import dataclasses

import jax.numpy as jnp
from jax import Array

from bayesrs.models.caution import Contest, cautious_confidence
from bayesrs.numerics.arrays import namespace
from bayesrs.procedures.protocol import Choice
from bayesrs.procedures.situation import Situation
from bayesrs.procedures.stopping.confidence import Exact

# If a design could still hide a rare event, its count grows by at most this share between looks.
_GROWTH = 0.25


@dataclasses.dataclass(frozen=True)
class Cautious(Exact):
    """Stop on the exact PGS, but ask for more of it while the noise is large beside δ.

    The default priors expect the means to lie far apart, so `Exact` stops too soon where they are
    close. This rule counts the risk of each comparison (standard error/δ)^1.5 times, but at least
    once and at most 100 times. For a constraint, its tolerance takes the place of δ.

    It also allows for rare events. If one design has shown a rare output far from its others, each
    design is run until such an event could not change the decision. Under common random numbers,
    a difference that is mostly one value is treated like an output that is.
    """

    watches_outputs = True

    def finished(self, situation: Situation) -> Array:
        return super().finished(_with_cautious_confidence(situation))

    def choose(self, situation: Situation) -> Choice:
        return super().choose(_with_cautious_confidence(situation))

    def is_met_by(self, choice: Choice, situation: Situation) -> bool:
        return super().is_met_by(choice, _with_cautious_confidence(situation))

    def still_wanted(self, situation: Situation) -> Array:
        watch = situation.watch
        assert watch is not None
        belief = situation.posterior
        criterion = situation.current_criterion
        chosen = criterion.selection(belief, situation.priority)
        contest = Contest.of(belief, criterion, chosen)
        # A rare event may take this much of each lead without changing the decision.
        spare_leads = contest.leads - contest.errors
        wanted = watch.wanted(contest, spare_leads)
        most = jnp.ceil(_GROWTH * watch.n).astype(jnp.int64)
        return jnp.minimum(wanted, most)


def _with_cautious_confidence(situation: Situation) -> Situation:
    confidence = cautious_confidence(
        situation.posterior,
        situation.current_criterion,
        namespace(situation.n).asarray(situation.confidence),
        situation.priority,
    )
    return situation._replace(confidence=confidence)
