"""A simulator that is another program."""

import dataclasses
import datetime
import functools
import re
import reprlib
import shlex
import signal
import string
import sys
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple, cast

import numpy as np

from bayesrs import _checks
from bayesrs.data.alternatives import described
from bayesrs.data.problem import SelectionProblem
from bayesrs.data.scenarios import Cell
from bayesrs.running.workers.failures import Failure, InvalidOutputError
from bayesrs.running.workers.printed import last_line_of, output_in, series_in
from bayesrs.running.workers.programs import Ended, Programs
from bayesrs.running.workers.streams import LARGEST_SEED
from bayesrs.storage.description import attributes_of

# These are a shell's pipes, separators and redirections, such as |, && and 2>log.
_SHELL_OPERATOR = re.compile(r"\|\|?|&&?|;|<|[12&]?>>?\S*")
_ESCAPED_OR_QUOTED = re.compile(r"""\\.|'[^']*'|"(?:\\.|[^"\\])*\"""")
_MOST_ERROR_LINES = 10
_MOST_ERROR_CHARACTERS = 2000


class _Piece(NamedTuple):
    """A _Piece of an argument is some fixed text, and the placeholder after it if there is one."""

    text: str
    placeholder: str | None
    format_spec: str

    def filled(self, values: Mapping[str, object]) -> str:
        if self.placeholder is None:
            return self.text
        if self.placeholder == "length" and "length" not in values:
            raise ValueError("the command has {length}, which it gets only with steady_state=True")
        if self.placeholder not in values:
            known = ", ".join(f"{{{name}}}" for name in values)
            raise ValueError(
                f"the command has {{{self.placeholder}}}, but there is only {known}; "
                "write {{ and }} for braces of its own"
            )
        return self.text + format(values[self.placeholder], self.format_spec)


@dataclasses.dataclass(frozen=True)
class Command:
    """A `simulate` function that runs a program for each replication.

    The last line that it prints must be a number, or a JSON object of responses. Under `select`
    each replication has a seed of its own, from 1 to 2³¹ − 2, which alternatives share only with
    `crn=True`. Called as `command(alternative, rng)`, it draws the seed from `rng`.

    With `steady_state` the program is given `{length}`, and prints its whole series: numbers, a
    table under a line of names, or JSON.

    Args:
        template: The command line, or a list of its arguments. `{seed}` stands for the seed and
            `{alternative}` for the alternative; `{staff}` for a dict's entry or an attribute, and
            `{0}` for a tuple's item; `{scenario}` for a scenario's value, or its entries by their
            names if it is a dict. Write `{{` for a brace. The line is split before it is filled
            in, and run without a shell, so a value stays one argument whatever it holds.
        timeout: The most time for one replication: seconds, or text such as "10m". After it the
            program and its children are ended, and the replication has failed.

    Example:
        >>> import bayesrs as brs
        >>> brs.Command("./sim --name {name} --seed {seed}").arguments({"name": "a b; c"}, 7)
        ['./sim', '--name', 'a b; c', '--seed', '7']
    """

    template: str | Sequence[object]
    timeout: float | str | datetime.timedelta | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.template, Sequence) or isinstance(self.template, bytes):
            raise TypeError(f"template must be a command line or a list, got {self.template!r}")
        try:
            if not self._pieces_by_argument:
                raise ValueError("it is empty")
        except ValueError as error:
            raise ValueError(f"cannot use the command {self.template!r}: {error}") from None
        if self.timeout is not None:
            object.__setattr__(self, "timeout", _checks.seconds("timeout", self.timeout))

    @functools.cached_property
    def _pieces_by_argument(self) -> list[list[_Piece]]:
        if isinstance(self.template, str):
            arguments = _split(self.template)
        else:
            arguments = [str(argument) for argument in self.template]
        return [_pieces_of(argument) for argument in arguments]

    @property
    def line(self) -> str:
        """The template as one line, which a checkpoint records."""
        if isinstance(self.template, str):
            return self.template
        return _checks.typed(map(str, self.template))

    def arguments(self, alternative: object, seed: int, length: float | None = None) -> list[str]:
        """Return the program and the arguments that are run for one replication."""
        values = _placeholder_values(alternative) | {"seed": seed}
        if length is not None:
            values["length"] = length
        return [
            "".join(piece.filled(values) for piece in pieces) for pieces in self._pieces_by_argument
        ]

    def check(self, problem: SelectionProblem) -> None:
        """Refuse, before anything is run, a template that cannot serve this problem."""
        first = problem.alternatives[0]
        if "seed" in _placeholder_values(first):
            raise ValueError("{seed} is the replication's seed; rename the factor of that name")
        length = None if problem.steady_state is None else 1
        if length:
            self._require_length(first)
        self._require_distinct_arguments(problem, length)
        ignores_seed = self.arguments(first, 1, length) == self.arguments(first, 2, length)
        if ignores_seed and problem.crn:
            raise ValueError("crn=True needs {seed} in the command")
        if ignores_seed:
            _checks.warn("the command has no {seed}, so the program must vary its own")

    def _require_length(self, alternative: object) -> None:
        if "length" in _placeholder_values(alternative):
            raise ValueError("{length} is the run's length; rename the factor of that name")
        if self.arguments(alternative, seed=1, length=1) == self.arguments(alternative, 1, 2):
            raise ValueError("steady_state=True needs {length} in the command")

    def _require_distinct_arguments(self, problem: SelectionProblem, length: float | None) -> None:
        named = zip(problem.names, problem.alternatives, strict=True)
        if problem.listing is not None:
            # Designs that differ in one factor alone show whether the command has that factor.
            first = problem.alternatives[0]
            varied = [
                first | {way.name: level}
                for way in problem.listing.space.ways
                for level in way.line_through(first).levels
            ]
            named = zip(map(_checks.settings, varied), varied, strict=True)
        name_by_arguments: dict[tuple[str, ...], Hashable] = {}
        for name, alternative in named:
            arguments = tuple(self.arguments(alternative, seed=1, length=length))
            twin = name_by_arguments.setdefault(arguments, name)
            if twin != name:
                advice = "put what tells them apart in it, as {alternative} or a factor's {name}"
                if problem.scenarios:
                    advice += ", and {scenario}"
                raise ValueError(f"{described([twin, name])} would run the same command; {advice}")

    def __call__(
        self, alternative: object, rng: np.random.Generator, length: float | None = None
    ) -> Any:
        seed = int(rng.integers(1, LARGEST_SEED + 1))
        result = run_command(self, alternative, seed, Programs(), length)
        if isinstance(result, Failure):
            raise result.kind(result.what)
        return result


def _split(template: str) -> list[str]:
    """Return the arguments in a command line, as a shell would split it."""
    lexer = shlex.shlex(template, posix=True)
    lexer.whitespace_split = True
    lexer.commenters = ""
    if sys.platform == "win32":
        # On Windows a backslash is part of a path.
        lexer.escape = ""
    arguments = list(lexer)
    for word in _ESCAPED_OR_QUOTED.sub("_", template).split():
        if _SHELL_OPERATOR.fullmatch(word):
            raise ValueError(f"it is run without a shell, so {word} would do nothing; use a script")
    return arguments


def _pieces_of(argument: str) -> list[_Piece]:
    return [
        _Piece(text, placeholder, format_spec or "")
        for text, placeholder, format_spec, _ in string.Formatter().parse(argument)
    ]


def _placeholder_values(alternative: object) -> dict[str, object]:
    """Return what each placeholder but `{seed}` stands for."""
    if isinstance(alternative, Cell):
        scenario = alternative.scenario
        inputs = _with_text_keys(scenario) if isinstance(scenario, Mapping) else {}
        return inputs | _placeholder_values(alternative.design) | {"scenario": scenario}
    if isinstance(alternative, Mapping):
        values = _with_text_keys(alternative)
    elif isinstance(alternative, tuple | list):
        values = {str(place): value for place, value in enumerate(alternative)}
        # The items of a named tuple go by their names too.
        names = getattr(alternative, "_fields", ())
        values.update(zip(names, alternative, strict=False))
    else:
        values = attributes_of(alternative)
    parts = {
        f"{name}[{place}]": part
        for name, level in values.items()
        if type(level) is tuple
        for place, part in enumerate(level)
    }
    return {"alternative": alternative} | parts | values


def _with_text_keys(mapping: Mapping[object, object]) -> dict[str, object]:
    return {str(name): value for name, value in mapping.items()}


def run_command(
    command: Command, alternative: object, seed: int, programs: Programs, length: float | None
) -> object:
    """Run the program once, and return what it printed or its `Failure`.

    With a `length`, what it prints is a series.
    """
    arguments = command.arguments(alternative, seed, length)
    shown = f"`{_checks.printable(_checks.typed(arguments))}`"
    # A Command turns its timeout into seconds when it is made.
    timeout = cast(float | None, command.timeout)
    try:
        ended = programs.run(arguments, timeout, keeps_all=length is not None)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        return Failure(f"could not start {shown}: {reason}", final=True)

    if ended.status is None:
        return Failure(_account_of(shown, f"was ended after its timeout of {timeout:g} s", ended))
    if ended.status != 0:
        return Failure(_account_of(shown, f"ended with {_status_in_words(ended.status)}", ended))

    last_line = last_line_of(ended.output)
    try:
        return output_in(last_line) if length is None else series_in(ended.output)
    except ValueError as error:
        printed = f"printed {reprlib.repr(last_line)} last" if last_line else "printed nothing"
        fault = f"{printed}, where a finite number or a JSON object is needed (exit status 0)"
        if length is not None:
            fault = f"printed no series (exit status 0): {_checks.printable(str(error).strip())}"
        return Failure(_account_of(shown, fault, ended), kind=InvalidOutputError)


def _status_in_words(status: int) -> str:
    for number in signal.Signals:
        if status == -number:
            return f"exit status {status} ({number.name})"
    return f"exit status {status}"


def _account_of(shown_command: str, fault: str, ended: Ended) -> str:
    """Return the text of a program's failure, with the end of its standard error."""
    account = f"ran {shown_command}, which {fault}"
    error_lines = ended.errors[-_MOST_ERROR_CHARACTERS:].splitlines()[-_MOST_ERROR_LINES:]
    if error_lines:
        account += ". Its standard error ends:"
    for line in error_lines:
        account += f"\n  {_checks.printable(line)}"
    return account
