"""A table that can be read in several ways raises a question, which offers answers that work."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from bayesrs.tables.options import AmbiguousTableError, Keywords, as_argument, as_typed
from bayesrs.tables.table import Table

_MOST_OFFERED = 5
_MOST_TRIED = 100
_MOST_CELLS_TRIED = 4_000_000


class Answer(NamedTuple):
    """An Answer is one way to read a table."""

    meaning: str
    options: Keywords
    """The arguments of `read` that select this way. A Column may stand for its name."""


def question(
    table: Table, problem: str, answers: Sequence[Answer], has_more: bool = False
) -> AmbiguousTableError:
    """Return the error that offers these answers, of which the likeliest should come first."""
    lines = [f"{problem}. Give one of:"]
    for answer in answers:
        lines.append(f"{answer.meaning}: {as_typed(table, **answer.options)}")
    if has_more:
        lines.append("or the same options with other names")

    error = AmbiguousTableError("\n  ".join(lines))
    error.problem = problem
    error.meanings = [answer.meaning for answer in answers]
    error.choices = [
        {name: as_argument(table, setting) for name, setting in answer.options.items()}
        for answer in answers
    ]
    return error


def with_working_answers(
    table: Table, asked: AmbiguousTableError, read_with: Callable[[Keywords], object]
) -> ValueError:
    """Return the question with a few answers that work, so that it need be asked only once.

    Each answer is tried by `read_with`. One that raises a further question is combined with that
    question's answers. If none works, the error says why.
    """
    cells = max(len(table) * len(table.columns), 1)
    trials_left = min(_MOST_CELLS_TRIED // cells, _MOST_TRIED)
    untried = _answers_to(asked)
    working: list[Answer] = []
    failed: list[tuple[Answer, ValueError]] = []
    has_more = False
    while untried:
        answer = untried.pop(0)
        if not _has_room(working, answer):
            has_more = True
            continue
        outcome = _try_answer(answer, read_with) if trials_left > 0 else answer
        trials_left -= 1
        if isinstance(outcome, ValueError):
            failed.append((answer, outcome))
        elif not isinstance(outcome, Answer):
            untried = outcome + untried
        elif all(outcome.options != other.options for other in working):
            working.append(outcome)

    # A faulty cell is no reason to keep quiet about a response.
    faulty_responses = [(answer, fault) for answer, fault in failed if "value" in answer.options]
    if not working:
        _, fault = faulty_responses[0] if faulty_responses else failed[-1]
        return ValueError(f"{asked.problem}; and {fault}")
    problem = asked.problem
    if faulty_responses:
        answer, fault = faulty_responses[0]
        problem += f" ({answer.meaning}, first mend this: {fault})"
    working.sort(key=lambda answer: "skip_missing" in answer.options)
    return question(table, problem, working, has_more)


def _answers_to(asked: AmbiguousTableError) -> list[Answer]:
    return list(map(Answer, asked.meanings, asked.choices))


def _try_answer(
    answer: Answer, read_with: Callable[[Keywords], object]
) -> Answer | list[Answer] | ValueError:
    """Return the answer in a form that works, or the fuller ones that it needs, or its fault."""
    skipping = answer.options | {"skip_missing": True}
    for options in answer.options, skipping:
        try:
            read_with(options)
        except AmbiguousTableError as further:
            return [
                Answer(f"{answer.meaning}, {more.meaning}", options | more.options)
                for more in _answers_to(further)
            ]
        except ValueError as error:
            fault = error
        else:
            return Answer(answer.meaning, options)
    return fault


def _has_room(offered: list[Answer], answer: Answer) -> bool:
    """Return whether to offer this answer. After the first few, it must have a new layout."""
    layouts = {other.options.get("layout") for other in offered}
    return len(offered) < _MOST_OFFERED or answer.options.get("layout") not in layouts
