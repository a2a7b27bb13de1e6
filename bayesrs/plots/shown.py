"""A posterior or a selection, as the plots of either see it."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from bayesrs import _checks
from bayesrs._display import label
from bayesrs.criteria.best import Best
from bayesrs.criteria.delta import checked_delta
from bayesrs.numerics.arrays import Integers
from bayesrs.plots import style
from bayesrs.results.decision import Decision
from bayesrs.results.posterior import Posterior
from bayesrs.running.selection import Selection


class Shown(NamedTuple):
    """A selection brings its choice, δ and confidence; a report gives a posterior its own."""

    source: Any
    posterior: Posterior
    constraints: Any
    objective: str | None
    delta: Any = None
    confidence: float | None = None
    chosen: Sequence[int] = ()
    mark: str = ""
    """What the chosen are called; empty if no choice has been made, not even of none."""
    top: int = 1

    @classmethod
    def of(cls, source: Any, delta: Any = None) -> "Shown":
        if isinstance(source, Shown):
            shown = source
        elif isinstance(source, Posterior):
            shown = cls(
                source,
                source,
                source.analysis.setting.constraints,
                source.analysis.setting.labels[0],
            )
        elif isinstance(source, Selection):
            shown = (
                cls.of(source.posterior)
                ._replace(source=source)
                .deciding(source.conclusion.decision)
            )
        else:
            kind = type(source).__name__
            raise TypeError(f"this plot takes a posterior or a Selection, got {kind}")
        return shown if delta is None else shown._replace(delta=checked_delta(delta))

    def deciding(self, decision: Decision) -> "Shown":
        return self._replace(
            delta=decision.criterion.delta,
            confidence=decision.confidence,
            chosen=decision.chosen,
            mark="selected" if decision.is_settled else "favoured",
            top=decision.criterion.top,
        )

    @property
    def seeks_the_best(self) -> bool:
        """Whether "good" means near the leader, as it does not for the best m, or for none."""
        is_ranking = isinstance(self.posterior.analysis.setting.criterion, Best)
        return is_ranking and (self.top == len(self.chosen) == 1 or not self.mark)

    def axis_label(self, quantity: str, units: str | None, column: int = 0) -> str:
        """`quantity` is "mean" for whatever is compared."""
        setting = self.posterior.analysis.setting
        named = (
            setting.measure_of(setting.labels[column] or self.objective)
            if quantity == "mean"
            else f"{quantity} {label(setting.columns[column] or self.objective or '')}"
        )
        better = "higher" if np.ravel(setting.signs)[column] > 0 else "lower"
        return f"{style.in_units(style.escaped(named.strip()), units)}; {better} is better"

    def leaders(self, top: int) -> Integers:
        """The best `top`, in order; those selected are always among them."""
        order = np.argsort(-self.posterior.analysis.merit, kind="stable")
        return first_with(order, self.chosen, top)


def first_with(order: Integers, needed: Sequence[int], top: int) -> Integers:
    """The first `top` of an order, in which the needed ones displace the last of the others."""
    is_needed = np.isin(order, needed)
    kept = np.argsort(~is_needed, kind="stable")[: _checks.whole("top", top, 1)]
    return order[np.sort(kept)]
