"""`bayesrs ask` and `bayesrs tell`: a study whose runs are made by a person or a scheduler."""

import argparse
import copy
import io
import math
import sys
import types
from pathlib import Path
from typing import Any

from bayesrs import _checks
from bayesrs.cli.figures import add_output_options
from bayesrs.cli.models import add_grid_option, grid_of, model_named
from bayesrs.cli.options import add_command
from bayesrs.cli.output import print_paragraph, to_csv, to_json
from bayesrs.cli.procedures import arguments_of
from bayesrs.cli.reading import add_reading_options, reading_options
from bayesrs.cli.select import add_question_options, question_of, show
from bayesrs.running.study import IncompleteStageError, Study
from bayesrs.storage import files
from bayesrs.storage.identity import require_match
from bayesrs.tables.reader import opened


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
    add_grid_option(parser, "the designs' factors and their levels")
    add("--designs", metavar="NAME", nargs="+", help="in place of --grid, the designs' names")
    add("--model", help="in place of --grid, the designs and goals of a MODEL of bayesrs select")
    add_question_options(parser)
    parser.set_defaults(usual=parser.get_default)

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


def _begun(options: argparse.Namespace) -> Study:
    if sum(map(bool, (options.grid, options.designs, options.model))) != 1:
        raise ValueError(
            f"to begin {options.study}, give its designs with one of --grid, --designs and --model"
        )
    designs = grid_of(options) if options.grid else options.designs
    model = (
        model_named(options.model) if options.model else types.SimpleNamespace(alternatives=designs)
    )
    if options.batch is options.prior is None and "batch" in arguments_of(options.procedure):
        # A sheet of one row would be a day's work wasted.
        options.batch = max(len(model.alternatives), 10)
    question = question_of(options, model)
    return Study(**question)


def _study_for(options: argparse.Namespace) -> Study:
    others = "study", "output", "runs", "typed", "usual", "budget"
    is_given = any(own != options.usual(n) for n, own in vars(options).items() if n not in others)
    if not options.study.exists():
        return _begun(options)
    if not is_given:
        return Study.load(options.study, budget=options.budget)
    if not (options.grid or options.designs or options.model):
        raise ValueError(
            f"{options.study} has its question already, and only --budget can change; to ask "
            f"another, begin a new study with --data {_checks.typed([str(options.study)])}"
        )
    again = _begun(copy.copy(options))
    study = Study.load(options.study, budget=options.budget)
    require_match(
        files.header_in(options.study), again._run.identity, again._described, options.study
    )
    return study


def ask(options: argparse.Namespace) -> None:
    if options.output and options.output.suffix.lower() != ".csv":
        raise ValueError(f"--output must end in .csv, got {str(options.output)!r}")
    study = _study_for(options)
    sheet = study.sheet(options.runs)
    # Excel takes a file for UTF-8 only if it begins with the mark.
    text = to_csv(sheet.set_index("design"))
    content = text.encode("utf-8" if text.isascii() else "utf-8-sig")
    if options.output and options.output.exists() and options.output.read_bytes() != content:
        raise ValueError(f"{options.output} may hold results, so it is left; name a new file")
    study.save(options.study)
    if options.output and len(sheet):
        options.output.write_bytes(content)
    elif not options.output:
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
        count, then = len(study._run.outstanding()), "; bayesrs ask writes the sheet."
    still = "still " * (study._run.asked and not is_sheet)
    return f"{count:,} run{' is' if count == 1 else 's are'} {still}wanted{then}"


def _withdraw(study: Study, name: str, number: str) -> None:
    setting = study._run.setting
    names = {"/".join(map(str, n)) if setting.scenarios else str(n): n for n in setting.names}
    if not number.isdecimal():
        raise ValueError(f"--withdraw takes a design and a replication's number, not {number!r}")
    study.withdraw(names.get(name, name), int(number))


def tell(options: argparse.Namespace) -> None:
    study = Study.load(options.study)
    held, changed = len(study.data) + len(study._run.failures), len(study.corrections)
    if options.sheets:
        sheets = opened(options.sheets, **reading_options(options, "value"))
        study.correct(sheets) if options.correct else study.tell(sheets)
    added = len(study.data) + len(study._run.failures) - held
    for name, number in options.withdraw or ():
        _withdraw(study, name, number)
    wanted = "" if study.done else _wanted(study)
    if options.sheets or options.withdraw:
        study.save(options.study)
        print_paragraph(f"New results: {added:,}.", sys.stderr)
    for name, number, response, *values in study.corrections.to_numpy()[changed:]:
        old, new = ("nothing" if math.isnan(own) else f"{own:.12g}" for own in values)
        change = f"Replication {number} of {name!r}: {response} was {old}, and is now {new}."
        print_paragraph(change, sys.stderr)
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
