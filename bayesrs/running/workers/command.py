"""A simulator that is another program."""

import dataclasses
import json
import math
import re
import reprlib
import shlex
import signal
import string
import sys
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from bayesrs import _checks
from bayesrs.data.alternatives import described
from bayesrs.data.problem import SelectionProblem
from bayesrs.data.scenarios import Cell
from bayesrs.running.workers.failures import Failure, InvalidOutputError
from bayesrs.running.workers.programs import Ended, Programs
from bayesrs.storage.description import attributes_of

_SHELL_SIGN = re.compile(r"\|\|?|&&?|;|<|[12&]?>>?\S*")
_ERROR_LINES, _ERROR_CHARACTERS = 10, 2000


def _split(template: str) -> list[str]:
    words = shlex.shlex(template, posix=True)
    words.whitespace_split, words.commenters = True, ""
    # On Windows a backslash is part of a path.
    words.escape = "" if sys.platform == "win32" else words.escape
    arguments = list(words)
    unquoted = re.sub(r"""\\.|'[^']*'|"(?:\\.|[^"\\])*\"""", "_", template).split()
    if signs := list(filter(_SHELL_SIGN.fullmatch, unquoted)):
        raise ValueError(f"it is run without a shell, so {signs[0]} would do nothing; use a script")
    return arguments


def _values_of(alternative: Any) -> dict[str, Any]:
    if isinstance(alternative, Cell):
        inputs = alternative.scenario if isinstance(alternative.scenario, Mapping) else {}
        own = {str(name): value for name, value in inputs.items()}
        return own | _values_of(alternative.design) | {"scenario": alternative.scenario}
    if isinstance(alternative, Mapping):
        values = {str(name): value for name, value in alternative.items()}
    elif isinstance(alternative, tuple | list):
        values = {str(place): value for place, value in enumerate(alternative)}
        values |= dict(zip(getattr(alternative, "_fields", ()), alternative, strict=False))
    else:
        values = attributes_of(alternative)
    return {"alternative": alternative} | values


def _output_of(line: str) -> Any:
    if line.startswith("{") or line in ("true", "false"):
        return json.loads(line)
    # Fortran writes 1.5D+03.
    if not math.isfinite(value := float(re.sub(r"(?<=[\d.])[dD](?=[-+\d])", "e", line))):
        raise ValueError
    return value


def _exit_of(status: int) -> str:
    names = {-number: number.name for number in signal.Signals}
    return f"exit status {status}" + (f" ({names[status]})" if status in names else "")


@dataclasses.dataclass(frozen=True)
class Command:
    """A `simulate` function that runs a program for each replication.

    The last line that it prints must be a number, or a JSON object of responses. Under `select`
    each replication has a seed of its own, from 1 to 2³¹ − 2, which alternatives share only with
    `crn=True`. Called as `command(alternative, rng)`, it draws the seed from `rng`.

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

    template: str | Sequence[Any]
    timeout: Any = None

    def __post_init__(self) -> None:
        template = self.template
        if not isinstance(template, Sequence) or isinstance(template, bytes):
            raise TypeError(f"template must be a command line or a list, got {template!r}")
        try:
            words = _split(template) if isinstance(template, str) else list(map(str, template))
            parsed = [list(string.Formatter().parse(word)) for word in words]
            if not words:
                raise ValueError("it is empty")
        except ValueError as error:
            raise ValueError(f"cannot use the command {template!r}: {error}") from None
        timeout = None if self.timeout is None else _checks.seconds("timeout", self.timeout)
        vars(self).update(timeout=timeout, _parsed=parsed)

    @property
    def _line(self) -> str:
        own = self.template
        return own if isinstance(own, str) else _checks.typed(map(str, own))

    def arguments(self, alternative: Any, seed: int) -> list[str]:
        """What is run for one replication."""
        values = _values_of(alternative) | {"seed": seed}

        def filled(text: str, name: str | None, form: str | None, _: Any) -> str:
            if name is not None and name not in values:
                known = ", ".join(f"{{{name}}}" for name in values)
                raise ValueError(
                    f"the command has {{{name}}}, but there is only {known}; write {{{{ and }}}} "
                    "for braces of its own"
                )
            return text if name is None else text + format(values[name], form or "")

        return ["".join(filled(*piece) for piece in word) for word in vars(self)["_parsed"]]

    def _check(self, problem: SelectionProblem) -> None:
        """Before anything is run."""
        first, lines = problem.alternatives[0], dict[tuple[str, ...], int]()
        if "seed" in _values_of(first):
            raise ValueError("{seed} is the replication's seed; rename the factor of that name")
        for index, alternative in enumerate(problem.alternatives):
            if (twin := lines.setdefault(tuple(self.arguments(alternative, 1)), index)) != index:
                raise ValueError(
                    f"{described(problem.names[[twin, index]])} would run the same command; "
                    "put what tells them apart in it, as {alternative} or a factor's {name}"
                    + ", and {scenario}"
                    * bool(problem.scenarios)
                )
        if self.arguments(first, 1) == self.arguments(first, 2):
            if problem.crn:
                raise ValueError("crn=True needs {seed} in the command")
            _checks.warn("the command has no {seed}, so the program must vary its own")

    def _run(self, alternative: Any, seed: int, programs: Programs) -> Any:
        """The output, or a `Failure`."""
        arguments = self.arguments(alternative, seed)
        shown = f"`{_checks.printable(_checks.typed(arguments))}`"
        try:
            ended = programs.run(arguments, self.timeout)
        except (OSError, ValueError) as error:
            reason = getattr(error, "strerror", None) or error
            return Failure(f"could not start {shown}: {reason}", final=True)
        if ended.status is None:
            return _failure(shown, f"was ended after its timeout of {self.timeout:g} s", ended)
        if ended.status:
            return _failure(shown, f"ended with {_exit_of(ended.status)}", ended)
        line = re.split("[\r\n]", ended.output)[-1].strip()
        try:
            return _output_of(line)
        except ValueError:
            said = f"printed {reprlib.repr(line)} last" if line else "printed nothing"
            what = f"{said}, where a finite number or a JSON object is needed (exit status 0)"
            return _failure(shown, what, ended)._replace(kind=InvalidOutputError)

    def __call__(self, alternative: Any, rng: np.random.Generator) -> Any:
        output = self._run(alternative, int(rng.integers(1, 2**31 - 1)), Programs())
        if isinstance(output, Failure):
            raise output.kind(output.what)
        return output


def _failure(command: str, what: str, ended: Ended) -> Failure:
    lines = ended.errors[-_ERROR_CHARACTERS:].splitlines()[-_ERROR_LINES:]
    end = "".join(f"\n  {_checks.printable(line)}" for line in lines)
    return Failure(f"ran {command}, which {what}" + f". Its standard error ends:{end}" * bool(end))
