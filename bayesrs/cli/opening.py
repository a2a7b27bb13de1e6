"""The study that `bayesrs ask` works on: a new one, the stored one, or that with more designs."""

import argparse
import copy

from bayesrs import _checks
from bayesrs.cli.extending import extended
from bayesrs.cli.grids import grid_of
from bayesrs.cli.models import Designs, default_goal, model_named
from bayesrs.cli.procedures import arguments_of, batch_of
from bayesrs.cli.question import question_of
from bayesrs.cli.study_file import StudyFile
from bayesrs.data.alternatives import Alternatives
from bayesrs.running.study import Study
from bayesrs.storage.description import agree, describe

# Every other option of `ask` is a part of the question, which a study keeps for good.
_BESIDE_THE_QUESTION = {"study", "output", "runs", "budget", "grid", "designs"}
# A sheet of one row would be a day's work wasted.
_FEWEST_ROWS = 10


def study_for(options: argparse.Namespace, stored: StudyFile) -> Study:
    """Begin a study, or load it and extend it to the designs of the options."""
    if stored.is_empty:
        designs = _designs(options)
        alternatives = Alternatives.of(designs.alternatives)
        rows = max(len(alternatives.names), _FEWEST_ROWS)
        return _new_study(options, designs, alternatives, default_batch=rows)
    has_designs = options.grid or options.designs or options.model
    has_question = _states_a_question(options)
    if has_question and not has_designs:
        raise _other_question_error(options)
    study = Study.load(options.study, budget=options.budget)
    if not has_designs:
        return study
    designs = _designs(options)
    alternatives = Alternatives.of(designs.alternatives)
    if has_question:
        _require_same_question(options, designs, study)
    return extended(study, alternatives, options.budget)


def _designs(options: argparse.Namespace) -> Designs:
    sources = [source for source in (options.grid, options.designs, options.model) if source]
    if len(sources) != 1:
        raise ValueError(
            f"give the designs of {options.study} with one of --grid, --designs and --model"
        )
    goal = default_goal(options)
    if options.model:
        return model_named(options.model, goal)
    return Designs(alternatives=grid_of(options) if options.grid else options.designs, goal=goal)


def _new_study(
    options: argparse.Namespace,
    designs: Designs,
    alternatives: Alternatives,
    default_batch: int | str,
) -> Study:
    """Return a study of these alternatives. Its batch is the size of each later sheet."""
    takes_batch = "batch" in arguments_of(options.procedure)
    if takes_batch and options.batch is None and options.prior is None:
        options = copy.copy(options)
        options.batch = default_batch
    question = question_of(options, designs)
    question["alternatives"] = alternatives.given
    return Study(**question)


def _states_a_question(options: argparse.Namespace) -> bool:
    """Return whether a part of a question was typed, even if with its default value."""
    # The parser fills in no default where the namespace already has an entry.
    blank = argparse.Namespace(**dict.fromkeys(vars(options)))
    words_after_ask = options.typed[1:]
    parsed = options.parser.parse_args(words_after_ask, blank)
    typed = {name for name, value in vars(parsed).items() if value is not None}
    return bool(typed - _BESIDE_THE_QUESTION)


def _require_same_question(options: argparse.Namespace, designs: Designs, study: Study) -> None:
    """Refuse another question. The same is allowed, so that a script can repeat its command."""
    if options.delta is None and options.economic is None and designs.delta is None:
        raise _other_question_error(options)
    batch = batch_of(study.run.procedure, default=_FEWEST_ROWS)
    stated = _new_study(options, designs, study.run.alternatives, batch).run.identity
    if not options.data:
        del stated["data"]
    differing = [
        part
        for part, value in stated.items()
        if not agree(study.description.get(part), describe(value))
    ]
    if differing:
        detail = f", and these options give another {' and '.join(differing)}"
        raise _other_question_error(options, detail)


def _other_question_error(options: argparse.Namespace, detail: str = "") -> ValueError:
    return ValueError(
        f"{options.study} has its question already{detail}. To keep it, give only the designs or "
        f"--budget; to ask another, begin a new study with --data "
        f"{_checks.typed([str(options.study)])}"
    )
