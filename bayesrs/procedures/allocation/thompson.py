import dataclasses

from jax import Array

from bayesrs.procedures.allocation.rule import ForTheBest, one_by_one
from bayesrs.procedures.situation import Situation


def winner_of_a_draw(situation: Situation, key: Array) -> Array:
    """A belief whose exact draws are dear offers rough ones."""
    draw = getattr(situation.posterior, "rough_draw", situation.posterior.draw)
    return situation.argmax(draw(key, 1)[0])


@dataclasses.dataclass(frozen=True)
class Thompson(ForTheBest):
    """Sample each alternative with its posterior probability of being the best."""

    def allocate(self, situation: Situation) -> Array:
        return one_by_one(lambda key: winner_of_a_draw(situation, key), situation)
