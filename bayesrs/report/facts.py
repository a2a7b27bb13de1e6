"""The decision in plain words, for a reader who is no statistician."""

import math
from typing import Any

import numpy as np
import pandas as pd

from bayesrs._display import decimals_for
from bayesrs.criteria.best import Best, mth_best
from bayesrs.criteria.delta import allowance
from bayesrs.data.alternatives import described
from bayesrs.evidence.wording import aim_of, rounded_up
from bayesrs.numerics.pytree import replaced
from bayesrs.report.case import Case

_LEVEL, _MOST_DOUBLINGS, _HALVINGS = 0.99, 40, 8
_MOST_RELAXATIONS = 8


def percent(probability: float) -> str:
    """Rounded down, and never certain."""
    if not 0.001 <= probability <= 0.999:
        return "over 99.9%" if probability > 0.5 else "under 0.1%"
    return f"{math.floor(1000 * probability + 1e-6) / 10:g}%"


def format_for(among: pd.Series) -> str:
    decimals = decimals_for(among, digits=3)
    return ".4g" if decimals is None else f"z,.{decimals}f"


def gauge(case: Case) -> pd.Series:
    """The figures that the means' digits must tell apart."""
    return pd.Series(case.table.head(3).filter(["mean", "lower", "upper"]).to_numpy().ravel())


def _amount(size: Any, units: str | None) -> str:
    if not isinstance(size, float):
        return f"{size:g}"
    return f"{size:,.12g}{f' {units}' if units else ''}"


def _near(case: Case, size: Any, units: str | None) -> str:
    best = mth_best(case.decision.criterion.top)
    return f"within {_amount(size, units)} of {best}" if size else f"no worse than {best}"


def _claim(case: Case, size: Any, units: str | None, with_control: bool = True) -> str:
    """In short, for the question has said what the limits' tolerances mean."""
    criterion, count = case.decision.criterion, len(case.chosen)
    if case.is_pareto and count:
        return "no option is clearly beaten, and none is missing"
    if not isinstance(criterion, Best) and not case.is_pareto:
        return criterion.claim("the choice")
    if count < criterion.top and case.constraints:
        return f"no {'other' if count else 'alternative'} meets the limits"
    allowed = "allowed, and " * bool(case.constraints)
    is_changed = with_control and criterion.control not in (None, *case.chosen)
    allowed += "better than today's design, and " * (is_changed and case.decision.beats_control)
    return f"{'it' if count == 1 else 'each'} is {allowed}{_near(case, size, units)}"


def question(case: Case, units: str | None) -> str:
    count, total, criterion = len(case.table), case.table["n"].sum(), case.decision.criterion
    limits = case.constraints
    leeway = bool(limits and limits.limits.tolerance.any())
    keeps = "its means keep" if case.decision.setting.is_of_means else "it keeps"
    allowed = (
        f"An alternative is allowed if {keeps} to {limits}"
        f"{', which they may miss by the ±' * leeway}. "
    ) * bool(limits)
    if case.is_pareto:
        good = (
            f"{allowed}A difference counts from {case.delta:,.12g}. An option is clearly beaten if "
            f"another{' that is allowed' * bool(limits)} is that much better in every objective, "
            "and an alternative is missing if it is that much better than each option in some."
        )
    elif not isinstance(criterion, Best):
        good = f"A choice counts as good if {criterion.claim('it')}."
    elif limits:
        good = (
            f"{allowed}It counts as good if it is also {_near(case, case.delta, units)} of those "
            f"that {'clearly ' * leeway}keep to them."
        )
    else:
        good = f"An alternative counts as good if it is {_near(case, case.delta, units)}."
    if criterion.control is not None:
        today = described(case.decision.setting.designs[[criterion.control]])
        good += f" Today's design, {today}, is given up only for one that is truly better."
    aim = aim_of(case.decision.setting, case.other_aim, case.objective)
    trials = case.batching or "trials (replications)"
    compared = f"{count:,} alternatives were compared, in {total:,} {trials}."
    return f"{compared} {aim}.{'' if case.other_aim else f' {good}'}"


def _how_sure(case: Case, units: str | None) -> str:
    if math.isnan(case.decision.pgs):
        return "There are too few replications to give a chance."
    chance, claim = percent(case.decision.pgs), _claim(case, case.delta, units)
    text = f"Given the data, the chance is {chance} that {claim}."
    if not case.decision.rests_on_posterior:
        return text
    post = case.decision.posterior
    never = (post.n == 0).sum() if post and post.analysis.model.over_factors else 0
    unseen = f" It judges {never:,} that were never tried by their neighbours." * bool(never)
    if not case.decision.aims_at_confidence:
        return f"{text} Such a chance is no proof, and can be too hopeful in a close race.{unseen}"
    aim = f"The aim was {100 * (case.decision.confidence or 0):.12g}%"
    if case.decision.why_not_enough():
        needed = percent(case.decision.needed or 0)
        aim += f", but with this much noise it takes {needed} to be so sure"
    return (
        f"{text} {aim}. Such a chance is no proof, and can be too hopeful in a close race.{unseen}"
    )


def _what_is_proved(case: Case, units: str | None) -> str:
    decision = case.decision
    if decision.run_gap is None and not (decision.rests_on_posterior and decision.posterior):
        return case.statements[0]
    if decision.voids_proof:
        return "Nothing can be called proved while the doubts below stand."
    if math.isinf(decision.gap):
        more = "longer runs" if case.batching else "more replications"
        return f"Nothing yet. A claim that holds even in the closest race needs {more}."
    claim = _claim(case, rounded_up(decision.gap), units)
    return f"Even in the closest race, {claim}, with {100 * decision.confidence:.12g}% confidence."


def _shortfall_limit(case: Case) -> float:
    """About the least δ at which the choice is good with probability `_LEVEL`, and not below it."""
    post, criterion = case.decision.posterior, case.decision.criterion

    criterion = replaced(criterion, control=None)

    def is_enough(delta: float) -> bool:
        return (
            post.analysis.selection_pgs(criterion.with_delta(delta), case.chosen, rough=True)
            >= _LEVEL
        )

    low, high = 0.0, float(post.scale.iloc[case.chosen].max() or post.scale.max() or 1) / 4
    # Not at zero itself, where known means that tie would share the probability.
    if is_enough(1e-9 * high):
        return 0.0
    for _ in range(_MOST_DOUBLINGS):
        if is_enough(high):
            for _ in range(_HALVINGS):
                middle = (low + high) / 2
                low, high = (low, middle) if is_enough(middle) else (middle, high)
            return rounded_up(high)
        low, high = high, 2 * high
    return math.inf


def _what_could_be_lost(case: Case, units: str | None) -> str:
    first, sentences = case.table.iloc[0], []
    is_full = (
        isinstance(case.decision.criterion, Best)
        and len(case.chosen) == case.decision.criterion.top
    )
    if len(case.chosen) == case.decision.criterion.top == 1 and math.isfinite(loss := first["eoc"]):
        is_slight = loss < allowance(case.delta, first["mean"]) / 1000 or not loss
        size = "next to nothing" if is_slight else _amount(float(f"{loss:.2g}"), units)
        sentences.append(
            f"It is expected to fall short of the best{' mean' * (not is_full)} by {size}."
        )
    if case.constraints is not None:
        least = case.table["p_feasible"].iloc[: len(case.chosen)].min()
        whose = "it" if len(case.chosen) == 1 else "the least sure of them"
        sentences.append(f"The chance that {whose} strictly meets the limits is {percent(least)}.")
    if is_full and math.isfinite(limit := _shortfall_limit(case)):
        sentences.append(
            f"The chance is at least {_LEVEL:.0%} that {_claim(case, limit, units, False)}."
        )
    return " ".join(sentences)


def breaches(case: Case) -> list[dict[str, tuple[float, float]]]:
    """For each row of the table, the limits that its means break: {response: (mean, limit)}."""
    found: list[dict[str, tuple[float, float]]] = [{} for _ in range(len(case.table))]
    limits = case.constraints.by_label if case.constraints else {}
    for name, own in ((name, own) for name, each in limits.items() for own in each):
        means = (case.responses[name] if name in case.responses else case.table["mean"]).to_numpy()
        for row in np.flatnonzero(own.sign * (means - own.limit) < 0):
            found[row][name] = means[row], own.limit
    return found


def relaxations(case: Case, units: str | None) -> list[str]:
    """What relaxing the limits would gain, least change first, where no lesser does as well."""
    if case.is_pareto or not (case.constraints and case.decision.posterior):
        return []
    means, broken = case.decision.setting.sign * case.table["mean"].to_numpy(), breaches(case)
    is_full = len(case.chosen) == case.decision.criterion.top
    gains = means - means[: len(case.chosen)].min() if is_full else np.full(means.size, np.inf)
    rows = [row for row in range(len(case.chosen), means.size) if broken[row] and gains[row] > 0]

    def change(row: int) -> float:
        return max(
            abs(mean - limit) / (abs(limit) or abs(mean)) for mean, limit in broken[row].values()
        )

    lines, kept = [], list[int]()
    for row in sorted(rows, key=change):
        if all(gains[row] > gains[r] for r in kept if broken[r].keys() <= broken[row].keys()):
            kept.append(row)
            moves = (
                f"{n} from {limit:g} to {mean:.3g}" for n, (mean, limit) in broken[row].items()
            )
            gain = f", which is better by {_amount(float(f'{gains[row]:.3g}'), units)}" * is_full
            name = described(case.table.index[[row]])
            lines.append(f"Relaxing {' and '.join(moves)} would allow {name}{gain}.")
    return lines[:_MOST_RELAXATIONS]


def against_today(case: Case) -> list[str]:
    """For each option of several objectives."""
    if not case.is_pareto or (gain := case.decision.gain) is None:
        return []

    def change(row: int, column: int) -> str:
        size, *limits = (own.iloc[row, column] for own in gain)
        low, high = limits if size >= 0 else (-limits[1], -limits[0])
        how = f"{'better' if size >= 0 else 'worse'} by {abs(size):,.3g}"
        return f"{gain.estimate.columns[column]} is {how} ({low:,.3g} to {high:,.3g})"

    objectives = range(case.decision.criterion.objective_count)
    return [
        f"With {described([name])}, {', and '.join(change(row, c) for c in objectives)}."
        for row, name in enumerate(gain.estimate.index)
        if case.chosen[row] != case.decision.criterion.control
    ]


def _runner_up(case: Case) -> str:
    first, second = case.table.iloc[len(case.chosen) - 1], case.table.iloc[len(case.chosen)]
    name, form = described(case.table.index[[len(case.chosen)]]), format_for(gauge(case))
    a_mean = "a mean of " * case.decision.setting.is_of_means
    whose = "the choice" if len(case.chosen) == 1 else "the last of those chosen"
    text = (
        f"{name[0].upper()}{name[1:]}, with {a_mean}{second['mean']:{form}} against "
        f"{first['mean']:{form}} for {whose}."
    )
    if case.decision.criterion.top == 1:
        text += f" The chance that it is good is {percent(second['pgs'])}."
    broken = breaches(case)[len(case.chosen)]
    return text + f" It seems to break the limit on {' and '.join(broken)}." * bool(broken)


def facts(case: Case, units: str | None) -> dict[str, str]:
    if case.other_aim:
        return {"What is proved": case.statements[0]}
    found = {"How sure": _how_sure(case, units), "What is proved": _what_is_proved(case, units)}
    if case.chosen and case.decision.posterior is not None:
        found["Against today"] = case.decision.gain_in_words()
    if case.chosen and case.decision.posterior is not None and not case.is_pareto:
        found["What could be lost"] = _what_could_be_lost(case, units)
        found["Runner-up"] = _runner_up(case)
    return {heading: text for heading, text in found.items() if text}


def next_steps(case: Case) -> list[str]:
    steps = ["Look into the doubts above before relying on this."] * case.decision.is_doubted
    if not case.decision.is_settled:
        return steps + case.next_steps
    steps = steps or ["Nothing more is needed for this question."]
    margin = 0 if case.is_pareto else allowance(case.delta, case.table["mean"].iloc[0])
    if case.decision.rests_on_posterior and case.chosen and case.decision.gap > margin:
        steps.append(
            "If a wrong choice would be dear, have it proved: run the procedure Guaranteed."
        )
    return steps
