"""`bayesrs ask` and `bayesrs tell`: a study whose runs are made by a person or a scheduler."""

import argparse
import contextlib
import io
import math
import sys
import types
from pathlib import Path
from typing import Any

from bayesrs import _checks
from bayesrs.cli.extending import extended
from bayesrs.cli.figures import add_output_options
from bayesrs.cli.models import add_grid_option, grid_of, model_named
from bayesrs.cli.options import add_command
from bayesrs.cli.output import print_paragraph, to_csv, to_json
from bayesrs.cli.procedures import arguments_of
from bayesrs.cli.reading import add_reading_options, reading_options
from bayesrs.cli.select import add_question_options, question_of, show
from bayesrs.cli.study_file import StudyFile
from bayesrs.data.alternatives import Alternatives
from bayesrs.running.study import IncompleteStageError, Study
from bayesrs.storage.description import agree, describe
from bayesrs.storage.locked import LockedFile
from bayesrs.tables.reader import opened

# Every other option of `ask` is a part of the question, which a study keeps for good.
_BESIDE_THE_QUESTION = {"study", "output", "runs", "budget", "grid", "designs"}
# A sheet of one row would be a day's work wasted.
_FEWEST_ROWS = 10


def register(commands: Any) -> None:
    summary = "write a sheet of the runs that a study wants next; the first call begins the study"
    example = "study.jsonl --grid staff=2..5 beds=5,6 --delta 1 --minimize --output runs.csv"
    parser = add_command(commands, "ask", ask, summary, example)
    add = parser.add_argument
    add("study", metavar="STUDY", type=Path, help="the file that keeps the study")
    add("--output", metavar="FILE", type=Path, help="a new .csv file (default: standard output)")
    add(
        "--runs", metavar="N", type=int, help="so many, with any that are likely to be wanted later"
    )
    add_grid_option(
        parser, "the designs' factors and their levels; a larger grid extends the study"
    )
    add("--designs", metavar="NAME", nargs="+", help="in place of --grid, the designs' names")
    add("--model", help="in place of --grid, the designs and goals of a MODEL of bayesrs select")
    add_question_options(parser)
    parser.set_defaults(parser=parser)

    summary = "take back a sheet, whole or partly filled, and print the decision"
    parser = add_command(commands, "tell", tell, summary, "study.jsonl runs.csv")
    add = parser.add_argument
    add("study", metavar="STUDY", type=Path, help="the file that keeps the study")
    add("sheets", metavar="SHEET", nargs="*", help="one from bayesrs ask, or any table of results")
    add("--correct", action="store_true", help="let its values replace those that were told before")
    withdrawn: Any = {"metavar": ("DESIGN", "REPLICATION"), "nargs": 2, "action": "append"}
    add("--withdraw", help="take back a result; with scenarios, DESIGN/SCENARIO", **withdrawn)
    add_output_options(parser, "the intervals, the PGS and the allocation")
    add_reading_options(parser, "the sheet")


def _model(options: argparse.Namespace) -> Any:
    """What has the designs, and perhaps a question about them."""
    if sum(map(bool, (options.grid, options.designs, options.model))) != 1:
        raise ValueError(
            f"give the designs of {options.study} with one of --grid, --designs and --model"
        )
    if options.model:
        return model_named(options.model)
    return types.SimpleNamespace(alternatives=grid_of(options) if options.grid else options.designs)


def _begun(options: argparse.Namespace, model: Any, designs: Alternatives, rows: int) -> Study:
    """`rows` is the size of a later sheet, unless the options say otherwise."""
    options = argparse.Namespace(**vars(options))
    if options.batch is options.prior is None and "batch" in arguments_of(options.procedure):
        options.batch = rows
    question = question_of(options, model)
    question["alternatives"] = designs.given
    return Study(**question)


def _states_a_question(options: argparse.Namespace) -> bool:
    """Whether a part of one was typed, even if with its default value."""
    # The parser fills in no default where the namespace already has an entry.
    blank = argparse.Namespace(**dict.fromkeys(vars(options)))
    typed = vars(options.parser.parse_args(options.typed[1:], blank))
    return any(typed[name] is not None for name in typed.keys() - _BESIDE_THE_QUESTION)


def _other_question(options: argparse.Namespace, detail: str) -> ValueError:
    return ValueError(
        f"{options.study} has its question already{detail}. To keep it, give only the designs or "
        f"--budget; to ask another, begin a new study with --data "
        f"{_checks.typed([str(options.study)])}"
    )


def _require_same_question(options: argparse.Namespace, model: Any, study: Study) -> None:
    """So that a script can repeat the command that began the study."""
    run = study.run
    if options.delta is options.economic is getattr(model, "delta", None) is None:
        raise _other_question(options, "")
    rows = getattr(run.procedure, "batch", _FEWEST_ROWS)
    stated = _begun(options, model, run.alternatives, rows).run.identity
    if not options.data:
        del stated["data"]
    others = [
        name for name in stated if not agree(study.description.get(name), describe(stated[name]))
    ]
    if others:
        raise _other_question(options, f", and these options give another {' and '.join(others)}")


def _study_for(options: argparse.Namespace, stored: StudyFile) -> Study:
    if stored.is_empty:
        model = _model(options)
        designs = Alternatives.of(model.alternatives)
        return _begun(options, model, designs, max(len(designs.names), _FEWEST_ROWS))
    has_designs = options.grid or options.designs or options.model
    has_question = _states_a_question(options)
    if has_question and not has_designs:
        raise _other_question(options, "")
    study = Study.load(options.study, budget=options.budget)
    if not has_designs:
        return study
    model = _model(options)
    designs = Alternatives.of(model.alternatives)
    if has_question:
        _require_same_question(options, model, study)
    return extended(study, designs, options.budget)


def _holds_already(path: Path, sheet: bytes) -> bool:
    """Whether the file is this very sheet. One that holds anything else is refused."""
    held = path.read_bytes() if path.exists() else b""
    if held and held != sheet:
        raise ValueError(f"{path} may hold results, so it is left; name a new file")
    return bool(held)


def ask(options: argparse.Namespace) -> None:
    if options.output and options.output.suffix.lower() != ".csv":
        raise ValueError(f"--output must end in .csv, got {str(options.output)!r}")
    with StudyFile(options.study) as stored, contextlib.ExitStack() as stack:
        study = _study_for(options, stored)
        sheet = study.sheet(options.runs)
        text = to_csv(sheet.set_index("design"))
        # Excel takes a file for UTF-8 only if it begins with the mark.
        content = text.encode("utf-8" if text.isascii() else "utf-8-sig")
        target = None
        if options.output and not _holds_already(options.output, content):
            target = stack.enter_context(LockedFile(options.output))
        # The study goes first, so that no sheet is ever out that the study does not know of.
        stored.save(study)
        if target and len(sheet):
            target.replace([content])
    if not options.output:
        if isinstance(sys.stdout, io.TextIOWrapper) and not sys.stdout.isatty():
            # The names must come back as they went, whatever the system's code page.
            sys.stdout.reconfigure(encoding="utf-8")
        print(text, end="")
    print_paragraph(_wanted(study, len(sheet)), sys.stderr)


def _wanted(study: Study, count: int | None = None) -> str:
    if study.done:
        return "The study is done, and wants no more runs; bayesrs tell prints its decision."
    if is_sheet := count is not None:
        then = ". Fill in the results, and give them to bayesrs tell." if count else "."
    else:
        count, then = len(study.run.outstanding()), "; bayesrs ask writes the sheet."
    still = "still " * (study.run.asked and not is_sheet)
    return f"{count:,} run{' is' if count == 1 else 's are'} {still}wanted{then}"


def _withdraw(study: Study, name: str, number: str) -> None:
    setting = study.run.setting
    names = {"/".join(map(str, n)) if setting.scenarios else str(n): n for n in setting.names}
    if not number.isdecimal():
        raise ValueError(f"--withdraw takes a design and a replication's number, not {number!r}")
    study.withdraw(names.get(name, name), int(number))


def _told(options: argparse.Namespace) -> Study:
    """The study with the sheets and withdrawals, which are saved, and reported."""
    # Holding a file makes it, so one that is missing must be reported first.
    options.study.stat()
    sheets = options.sheets and opened(options.sheets, **reading_options(options, "value"))
    with StudyFile(options.study) as stored:
        study = Study.load(options.study)
        held, changed = len(study.data) + len(study.run.failures), len(study.corrections)
        if options.sheets:
            study.correct(sheets) if options.correct else study.tell(sheets)
        added = len(study.data) + len(study.run.failures) - held
        for name, number in options.withdraw or ():
            _withdraw(study, name, number)
        # The file then has the look that these results allow.
        study.run.catch_up()
        stored.save(study)
    print_paragraph(f"New results: {added:,}.", sys.stderr)
    for name, number, response, *values in study.corrections.to_numpy()[changed:]:
        old, new = ("nothing" if math.isnan(own) else f"{own:.12g}" for own in values)
        change = f"Replication {number} of {name!r}: {response} was {old}, and is now {new}."
        print_paragraph(change, sys.stderr)
    return study


def tell(options: argparse.Namespace) -> None:
    study = _told(options) if options.sheets or options.withdraw else Study.load(options.study)
    wanted = "" if study.done else _wanted(study)
    try:
        result = study.result()
    except IncompleteStageError:
        sentence = f"No decision yet: the first stage is incomplete. {wanted}"
        if options.format == "json":
            print(to_json({"selected": None, "status": "unfinished", "guarantee": sentence}))
        print_paragraph(sentence, sys.stdout if options.format == "table" else sys.stderr)
        return
    show(result, options, str(options.study), sys.stdout)
    if wanted:
        print_paragraph(wanted, sys.stdout if options.format == "table" else sys.stderr)
