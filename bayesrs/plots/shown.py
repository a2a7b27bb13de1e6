"""A posterior or a selection, in the one form that the plots draw."""

import dataclasses
import functools
from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayesrs import _checks
from bayesrs._display import label
from bayesrs.criteria.best import Best
from bayesrs.criteria.delta import BoundDelta, DeltaLike, checked_delta
from bayesrs.criteria.limits import Constraints
from bayesrs.numerics.arrays import Integers
from bayesrs.plots import style
from bayesrs.procedures.setting import Setting
from bayesrs.results.decision import Decision
from bayesrs.results.posterior import Posterior
from bayesrs.results.slices import Slice, slices
from bayesrs.results.tabulating import run_first
from bayesrs.running.selection import Selection


@dataclasses.dataclass(frozen=True)
class Shown:
    """A Shown holds a posterior, and any decision that a plot is to mark on it.

    A selection brings its own decision. A report adds a decision to a posterior, and passes the
    resulting Shown to the plots in place of the posterior.

    Attributes:
        source: What the user gave.
        objective: The objective's name, if it has one.
        chosen: The indices of the alternatives to mark.
        mark: The label of the chosen, "selected" or "favoured". It is empty only if there is no
            decision, and not if the decision is to select nothing.
        top: How many alternatives were asked for.
        decision: The decision that those come from, if there is one.
    """

    source: Posterior | Selection
    posterior: Posterior
    objective: str | None
    delta: BoundDelta | None = None
    confidence: float | None = None
    chosen: Sequence[int] = ()
    mark: str = ""
    top: int = 1
    decision: Decision | None = None

    @classmethod
    def of(cls, source: object, delta: DeltaLike | None = None) -> "Shown":
        """Check what a plot was given. A `delta` replaces that of any decision."""
        if isinstance(source, Shown):
            shown = source
        elif isinstance(source, Posterior):
            shown = cls(source, source, objective=source.analysis.setting.labels[0])
        elif isinstance(source, Selection):
            posterior = source.posterior
            shown = cls(source, posterior, objective=posterior.analysis.setting.labels[0])
            shown = shown.with_decision(source.conclusion.decision)
        else:
            kind = type(source).__name__
            raise TypeError(f"this plot takes a posterior or a Selection, got {kind}")
        if delta is None:
            return shown
        return dataclasses.replace(shown, delta=checked_delta(delta))

    def with_decision(self, decision: Decision) -> "Shown":
        return dataclasses.replace(
            self,
            delta=decision.criterion.delta,
            confidence=decision.confidence,
            chosen=decision.chosen,
            mark=mark_of(decision),
            top=decision.criterion.top,
            decision=decision,
        )

    @property
    def setting(self) -> Setting:
        return self.posterior.analysis.setting

    @property
    def constraints(self) -> Constraints | None:
        return self.setting.constraints

    @property
    def responses(self) -> pd.DataFrame:
        """The source's table, with a row of NaN for each design that a space's table lacks."""
        table = self.source.responses
        return table if self.setting.listing is None else table.reindex(self.posterior.names)

    @functools.cached_property
    def slices(self) -> list[Slice]:
        """On a space, the slices through the selection, or else through the leader."""
        if self.decision is not None and self.chosen:
            return self.decision.slices
        analysis = self.posterior.analysis
        return slices(analysis, analysis.criterion(0.0), self.leaders(1).tolist())

    @property
    def seeks_the_best(self) -> bool:
        """Whether "good" means within δ of the leader.

        It does not for the best m, for another criterion, or if the decision is to select nothing.
        """
        if not isinstance(self.setting.criterion, Best):
            return False
        is_one_chosen = self.top == 1 and len(self.chosen) == 1
        return is_one_chosen or not self.mark

    def axis_label(self, quantity: str, units: str | None, column: int = 0) -> str:
        """Return the label of a response's axis. `quantity` is "mean" for whatever is compared."""
        setting = self.setting
        if quantity == "mean":
            name = setting.measure_of(setting.labels[column] or self.objective)
        else:
            response = setting.columns[column] or self.objective or ""
            name = f"{quantity} {label(response)}"
        name = style.escaped(name.strip())
        better = "higher" if np.ravel(setting.signs)[column] > 0 else "lower"
        return f"{style.in_units(name, units)}; {better} is better"

    def leaders(self, top: int) -> Integers:
        """Return the indices of the best `top`, in order. The chosen are always among them."""
        analysis = self.posterior.analysis
        order = run_first(analysis, np.argsort(-analysis.merit, kind="stable"))
        return first_with(order, self.chosen, top)


def selection_in(result: object) -> Selection:
    """Return the selection that a user or a report has given to a plot which needs one."""
    source = result.source if isinstance(result, Shown) else result
    if not isinstance(source, Selection):
        raise TypeError(f"this plot takes the result of select, got {type(source).__name__}")
    return source


def mark_of(decision: Decision) -> str:
    """Return what a plot calls the chosen alternatives."""
    return "selected" if decision.is_settled else "favoured"


def first_with(order: Integers, needed: Sequence[int], top: int) -> Integers:
    """Return the first `top` of an order, in which the needed displace the last of the others."""
    top = _checks.whole("top", top, 1)
    is_needed = np.isin(order, needed)
    kept = np.argsort(~is_needed, kind="stable")[:top]
    return order[np.sort(kept)]
