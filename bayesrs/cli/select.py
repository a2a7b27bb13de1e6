"""`bayesrs select`: run a selection on a simulation model."""

import argparse
import contextlib
import dataclasses
import sys

from bayesrs.cli.figures import add_output_options
from bayesrs.cli.models import SimulationModel, add_model_options, model_of
from bayesrs.cli.options import Commands, add_command
from bayesrs.cli.output import stdout_to_ourselves
from bayesrs.cli.procedures import batch_of
from bayesrs.cli.question import add_question_options, question_of
from bayesrs.cli.select_output import PLOTTED, show
from bayesrs.data.space.space import Space
from bayesrs.procedures.protocol import ProcedureSettings
from bayesrs.running.select import select
from bayesrs.running.selection import Selection
from bayesrs.running.workers.simulator import BatchSimulator
from bayesrs.steady.settings import SteadyState

# In smaller batches a vectorised simulator is the slower one.
_LEAST_VECTORIZED_BATCH = 32
# With so many alternatives, the batches of batch="auto" are large enough.
_LEAST_K_FOR_AUTO = 1000


def register(commands: Commands) -> None:
    parser = add_command(
        commands,
        "select",
        run,
        summary="simulate a model until one alternative is within delta of the best",
        example="model.py --delta 1 --checkpoint run.jsonl",
    )
    add_model_options(parser)
    add_question_options(parser)
    add = parser.add_argument
    _add_steady_state_options(parser)
    add("--no-progress", action="store_true", help="show no progress bar")
    add("--workers", type=int, help="replications to run at once")
    add("--no-run-ahead", action="store_true", help="let workers run only what is sure to be used")
    add("--retries", metavar="N", type=int, default=0, help="failures in a row to replace")
    add("--timeout", metavar="TIME", help="most time for the run, as in 90s, 10m or 1h30m")
    add("--checkpoint", metavar="FILE", help="keep every replication here, and resume from it")
    add("--tighten", action="store_true", help="resume with a smaller delta or higher confidence")
    add_output_options(parser, plotted=PLOTTED)


def _add_steady_state_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("the long run of a system that starts empty").add_argument
    add(
        "--steady-state",
        action="store_true",
        help="a run gives a series: from simulate(alternative, rng, length), or printed by a "
        "command that takes {length}",
    )
    add("--warm-up", metavar="N", type=float, help="length to delete of each run (default: chosen)")
    add("--length", metavar="N", type=float, help="length of each run (default: chosen)")
    add("--time-column", metavar="NAME", help="the column of a series' times (default: time)")
    add(
        "--tallies",
        metavar="NAME",
        nargs="*",
        help="responses to average over the rows, and not over time (default: waits and the like)",
    )


def _steady_state(options: argparse.Namespace, model: SimulationModel) -> SteadyState | None:
    """Return the model's own settings, with any options in their place."""
    parts = {
        "warm_up": options.warm_up,
        "length": options.length,
        "time": options.time_column,
        "tallies": options.tallies,
    }
    given = {name: value for name, value in parts.items() if value is not None}
    if not (options.steady_state or given):
        return model.steady_state
    return dataclasses.replace(model.steady_state or SteadyState(), **given)


def run(options: argparse.Namespace) -> None:
    # What a model prints would spoil JSON or CSV.
    is_text = options.format == "table"
    output = contextlib.nullcontext(sys.stdout) if is_text else stdout_to_ourselves()
    with output as out:
        result = _selection(options)
        commands = result.conclusion.run.origin.get("commands", ())
        title = options.model or " and then ".join(commands)
        show(result, options, title, out)


def _selection(options: argparse.Namespace) -> Selection:
    model = model_of(options)
    question = question_of(options, model)
    steady_state = _steady_state(options, model)
    simulate_batch = None if steady_state else _batch_simulator(model, question["procedure"])
    return select(
        simulate_batch or model.simulate,
        **question,
        checkpoint=options.checkpoint,
        progress=not options.no_progress,
        workers=options.workers,
        vectorized=simulate_batch is not None,
        retries=options.retries,
        timeout=options.timeout,
        run_ahead=not options.no_run_ahead,
        tighten=options.tighten,
        steady_state=steady_state,
    )


def _batch_simulator(model: SimulationModel, procedure: ProcedureSettings) -> BatchSimulator | None:
    """Return the model's vectorised simulator, if it has one and that would be the faster."""
    if model.simulate_batch is None:
        return None
    if isinstance(model.alternatives, Space):
        return model.simulate_batch
    batch = batch_of(procedure, default=1)
    if isinstance(batch, str):
        is_faster = len(model.alternatives) >= _LEAST_K_FOR_AUTO
    else:
        is_faster = batch >= _LEAST_VECTORIZED_BATCH
    return model.simulate_batch if is_faster else None
