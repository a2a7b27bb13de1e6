"""What a result shows and assumes, in words."""

import decimal
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Protocol

from bayesrs._display import label
from bayesrs.criteria.bound import BoundCriterion
from bayesrs.criteria.pareto import Pareto
from bayesrs.data.problem import SelectionProblem
from bayesrs.data.scenarios import Scenarios
from bayesrs.data.tails import Tail
from bayesrs.evidence.law import Bounds, Law

_NORMAL_OUTPUTS = "normal outputs"


class HasAim(Protocol):
    """The part of a `Setting` that says what is better."""

    @property
    def goal(self) -> str: ...

    @property
    def sign(self) -> float: ...

    @property
    def objective(self) -> str | None: ...

    @property
    def criterion(self) -> BoundCriterion: ...

    @property
    def tails(self) -> Mapping[int, Tail]: ...

    @property
    def scenarios(self) -> Scenarios | None: ...


def in_sentences(clauses: Iterable[str]) -> str:
    """Return each clause that is not empty as a sentence of its own."""
    sentences = [f"{clause[0].upper()}{clause[1:].rstrip('.,')}." for clause in clauses if clause]
    return " ".join(sentences)


def assumptions_in_words(
    laws: Sequence[Law],
    bounds: Sequence[Bounds | None],
    problem: SelectionProblem,
    guarded: bool = False,
) -> str:
    """Return what a proof assumes.

    Args:
        laws: The law of each column.
        bounds: The bounds that the user gave each column, if any.
        problem: The problem that the columns belong to.
        guarded: Whether the proof is a run's that waits longer for skewed outputs.
    """
    by_response = {
        name: _law_in_words(laws[column], bounds[column], problem, column)
        for column, name in enumerate(problem.labels)
        if name not in problem.known
    }
    distinct = set(by_response.values())
    if len(distinct) == 1:
        (outputs,) = distinct
    else:
        outputs = ", ".join(f"{words} for {name!r}" for name, words in by_response.items())
    units = "rounds of common random numbers" if problem.crn else "replications"
    text = f"{outputs} and independent {units}"
    if guarded and any(words.endswith(_NORMAL_OUTPUTS) for words in distinct):
        text += ". For skewed outputs it waits longer, and the confidence is measured, not proved"
    return text


def _law_in_words(law: Law, bounds: Bounds | None, problem: SelectionProblem, column: int) -> str:
    if bounds is not None:
        low, high = bounds
        return f"outputs between {low:g} and {high:g}"
    if column in problem.tails:
        return "outputs of any law"
    if not law.is_normal:
        return "outputs of 0 or 1"
    return f"jointly {_NORMAL_OUTPUTS}" if problem.crn else _NORMAL_OUTPUTS


def direction(goal: str, objective: str | None = None) -> str:
    """Return a clause such as "Smaller cost is better"."""
    size = "Larger" if goal == "max" else "Smaller"
    return f"{size} {label(objective)} is better" if objective else f"{size} is better"


def aim_of(setting: HasAim, other_aim: str | None = None, objective: str | None = None) -> str:
    """Return what `direction` does, for any objectives, tails and scenarios.

    Args:
        setting: The problem and its criterion.
        other_aim: What a procedure seeks, if that is not the best mean.
        objective: The objective's name, if the setting has none.
    """
    if other_aim is not None:
        best = "largest" if setting.goal == "max" else "smallest"
        return f"The aim is {other_aim.format(best=best)}, not the best mean"
    criterion = setting.criterion
    if isinstance(criterion, Pareto) and criterion.objectives[0].measure is not None:
        text = _directions([(aim.measure, aim.sign) for aim in criterion.objectives])
    elif 0 in setting.tails:
        text = _directions([(setting.tails[0], setting.sign)])
    else:
        text = direction(setting.goal, setting.objective or objective)
    if setting.scenarios:
        text += f", in {setting.scenarios}"
    if setting.tails:
        text += ". A tail is taken over the replications, not over the customers within one"
    return text


def _directions(objectives: Sequence[tuple[Hashable, float]]) -> str:
    """Return a clause such as "Smaller cost and larger profit are better"."""
    phrases = []
    for measure, sign in objectives:
        size = "larger" if sign > 0 else "smaller"
        name = label(measure) if isinstance(measure, str) else str(measure)
        phrases.append(f"{size} {name}".strip())
    verb = "is" if len(phrases) == 1 else "are"
    text = f"{' and '.join(phrases)} {verb} better"
    return text[0].upper() + text[1:]


def rounded_up(gap: float) -> float:
    """Return a gap rounded up to three digits, so that what is shown is still proved."""
    three_digits_up = decimal.Context(prec=3, rounding=decimal.ROUND_CEILING)
    return float(three_digits_up.create_decimal(repr(float(gap))))


def shown(probability: float) -> str:
    """Return a probability to four decimals, never rounded up to certainty."""
    return f"{min(probability, 0.9999):.4f}"
