"""What a result shows and assumes, in words."""

import decimal
from collections.abc import Iterable
from typing import Any

from bayesrs._display import label
from bayesrs.criteria.pareto import Pareto
from bayesrs.data.problem import SelectionProblem
from bayesrs.evidence.law import Law


def in_sentences(clauses: Iterable[str]) -> str:
    """Each clause that is not empty as a sentence of its own."""
    return " ".join(f"{own[0].upper()}{own[1:].rstrip('.,')}." for own in clauses if own)


def _outputs(law: Law, bounds: Any, crn: bool, is_tail: bool) -> str:
    if bounds is not None:
        return "outputs between {:g} and {:g}".format(*bounds)
    if is_tail:
        return "outputs of any law"
    return f"{'jointly ' * crn}normal outputs" if law.is_normal else "outputs of 0 or 1"


def assumed_of(
    laws: list[Law], bounds: list[Any], problem: SelectionProblem, guarded: bool = False
) -> str:
    """From each column's law, and any bounds that the user gave it. A run is `guarded` for skew."""
    crn, columns = problem.crn, enumerate(zip(problem.labels, laws, bounds, strict=True))
    each = {name: _outputs(law, own, crn, c in problem.tails) for c, (name, law, own) in columns}
    outputs, *others = set(each.values())
    if others:
        outputs = ", ".join(f"{words} for {name!r}" for name, words in each.items())
    units = "rounds of common random numbers" if crn else "replications"
    measured = ". For skewed outputs it waits longer, and the confidence is measured, not proved"
    guarded &= any("normal" in words for words in each.values())
    return f"{outputs} and independent {units}{measured * guarded}"


def direction(goal: str, objective: str | None = None, other_aim: str | None = None) -> str:
    if other_aim is not None:
        best = "largest" if goal == "max" else "smallest"
        return f"The aim is {other_aim.format(best=best)}, not the best mean"
    size = "Larger" if goal == "max" else "Smaller"
    return f"{size} {label(objective)} is better" if objective else f"{size} is better"


def aim_of(setting: Any, other_aim: str | None = None, objective: str | None = None) -> str:
    """`direction`, for any objectives."""
    if other_aim is not None:
        return direction(setting.goal, None, other_aim)
    aims = (
        setting.criterion.objectives
        if isinstance(setting.criterion, Pareto)
        else [(setting.tails.get(0), None, setting.sign)]
    )
    each = [f"{'larger' if sign > 0 else 'smaller'} {_word(aim)}".strip() for aim, _, sign in aims]
    text = direction(setting.goal, setting.objective or objective)
    if aims[0][0] is not None:
        text = f"{' and '.join(each)} {'are' if each[1:] else 'is'} better"
        text = text[0].upper() + text[1:]
    text += f", in {setting.scenarios}" * bool(setting.scenarios)
    if setting.tails:
        text += ". A tail is taken over the replications, not over the customers within one"
    return text


def _word(aim: Any) -> str:
    return label(aim) if isinstance(aim, str) else str(aim)


def rounded_up(gap: float) -> float:
    """To three digits, so that what is shown is still proved."""
    return float(decimal.Context(3, decimal.ROUND_CEILING).create_decimal(repr(float(gap))))


def shown(probability: float) -> str:
    """Four decimals, never rounded up to certainty."""
    return f"{min(probability, 0.9999):.4f}"
