"""The interface of an allocation rule."""

import abc
import dataclasses
from typing import ClassVar

import jax.numpy as jnp
from jax import Array

from bayesrs._fields import Checked
from bayesrs.numerics.arrays import AnyArray
from bayesrs.numerics.compilation import compiled
from bayesrs.procedures.setting import Setting
from bayesrs.procedures.situation import RuleFunction, Situation, call_rule

# Linear loss is infinite at df = 1; just above it, such an alternative still comes first.
LEAST_DF_FOR_LOSS = 1.01


class AllocationRule(Checked, abc.ABC):
    """An allocation rule says which alternatives get the next batch of replications.

    Subclass it as a frozen dataclass, and write `allocate`. A plain function like `allocate`
    serves as a rule too.
    """

    needs_budget: ClassVar[bool] = False
    """Whether the rule can starve an alternative for ever, so that a run must have a budget."""
    needs_covariance: ClassVar[bool] = False
    """Whether it is only for `GaussianProcess`, and runs in NumPy on a working set of designs."""
    for_top: ClassVar[bool] = True
    """Whether it can serve a run that selects the best m."""
    for_constraints: ClassVar[bool] = True
    """Whether it can serve constraints, a control, scenarios or any other criterion."""

    @abc.abstractmethod
    def allocate(self, situation: Situation) -> AnyArray:
        """Return a count for each alternative, `situation.batch` in all.

        It may instead return one index, and that alternative then gets the whole batch.
        """

    def bind(self, setting: Setting) -> "AllocationRule":
        """Return the rule that is ready for this problem."""
        return self

    def at_once(self) -> "AllocationRule":
        """Return the form of this rule that hands out a large batch, as for `batch="auto"`.

        That form should cost one pass over the alternatives.
        """
        return self

    def most_subsets(self, k: int) -> int:
        """Return how many nested subsets it may use under common random numbers.

        The set of all alternatives counts as one.
        """
        return 1


@dataclasses.dataclass(frozen=True)
class FunctionRule(AllocationRule):
    """A FunctionRule makes an allocation rule of a user's plain function."""

    function: RuleFunction

    def allocate(self, situation: Situation) -> Array:
        return jnp.asarray(self.function(situation))


def counts_from(rule: AllocationRule, situation: Situation) -> Array:
    """Ask a rule, and return its answer as a count for each alternative."""
    # An error should name the user's own function, and not its wrapper.
    function = rule.function if isinstance(rule, FunctionRule) else rule.allocate
    answer = call_rule(function, situation)
    if answer.ndim == 0:
        return situation.is_index(answer) * situation.batch
    if answer.shape != situation.n.shape:
        raise ValueError(
            f"an allocation rule must return {situation.n.size} counts or one index, "
            f"got shape {answer.shape}"
        )
    return answer


@compiled
def compiled_counts(rule: AllocationRule, situation: Situation) -> Array:
    """Return `counts_from` for a situation in NumPy, whose key is the two words of a JAX key."""
    return counts_from(rule, situation.in_jax())
