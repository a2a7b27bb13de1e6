"""`bayesrs select`: run a selection on a simulation model."""

import argparse
import contextlib
import math
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TextIO

import numpy as np
import pandas as pd

from bayesrs import _checks, plots
from bayesrs.cli.figures import add_output_options, figure, write_report
from bayesrs.cli.models import add_model_options, level_of, model_of
from bayesrs.cli.options import (
    add_command,
    add_goal_options,
    add_prior_option,
    add_run_options,
    constraints_of,
    delta_or_share,
    objective_of,
    pairs_in,
    scenarios_of,
)
from bayesrs.cli.output import (
    choice_in,
    print_paragraph,
    print_table,
    reworded,
    stdout_to_ourselves,
    to_csv,
    to_json,
)
from bayesrs.cli.procedures import PROCEDURES, arguments_of, procedure_named, require_taken
from bayesrs.cli.reading import add_reading_options, reading_options
from bayesrs.criteria.limits import Constraint
from bayesrs.data.caveats import TooFewReplicationsError
from bayesrs.data.scenarios import Scenarios
from bayesrs.data.tails import Tail
from bayesrs.evidence.wording import rounded_up
from bayesrs.procedures.named_rules import ALLOCATION_RULES, STOPPING_RULES, SURFACE_RULES
from bayesrs.procedures.stopping.economic import Economic
from bayesrs.report.case import of_selection
from bayesrs.running.select import select
from bayesrs.running.selection import Selection
from bayesrs.storage import files
from bayesrs.tables.reader import opened

# In smaller batches a vectorised simulator is the slower one.
_LEAST_VECTORIZED_BATCH, _LEAST_K_FOR_IT = 32, 1000


def register(commands: Any) -> None:
    summary = "simulate a model until one alternative is within delta of the best"
    example = "model.py --delta 1 --checkpoint run.jsonl"
    parser = add_command(commands, "select", run, summary, example)
    add = parser.add_argument
    add_model_options(parser)
    add_question_options(parser)
    add("--no-progress", action="store_true", help="show no progress bar")
    add("--workers", type=int, help="replications to run at once")
    add("--no-run-ahead", action="store_true", help="let workers run only what is sure to be used")
    add("--retries", metavar="N", type=int, default=0, help="failures in a row to replace")
    add("--timeout", metavar="TIME", help="most time for the run, as in 90s, 10m or 1h30m")
    add("--checkpoint", metavar="FILE", help="keep every replication here, and resume from it")
    add("--tighten", action="store_true", help="resume with a smaller delta or higher confidence")
    add_output_options(parser, "the intervals, the PGS and the allocation")


def add_question_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--minimize", action="store_true", help="smaller is better, for a file without a goal")
    add(
        "--delta",
        type=delta_or_share,
        help="largest acceptable shortfall, or a share such as 2%% (default: the model's own)",
    )
    add_goal_options(parser, "inputs to simulate every design under, as in quiet=0.8,busy=1.3")
    add(
        "--costs",
        metavar="NAME",
        help="the model's list, dict or function of each replication's cost",
    )
    add(
        "--procedure",
        choices=PROCEDURES,
        default="bayesian",
        metavar="NAME",
        help=f"{', '.join(PROCEDURES)}; guaranteed proves its confidence (default: bayesian)",
    )
    add(
        "--allocation",
        choices=ALLOCATION_RULES | SURFACE_RULES,
        help="allocation rule (default: ocba; equal with --crn; contenders with --prior gp)",
    )
    add(
        "--stopping",
        choices=STOPPING_RULES,
        help="stopping rule (default: cautious, or exact with --prior)",
    )
    economic = "stop when more replications are not worth this each, in the objective's units"
    add("--economic", metavar="COST", type=float, help=economic)
    add_prior_option(parser)
    add_run_options(parser)
    earlier = "replications in hand, to go on from: a checkpoint, a study, or any table"
    add("--data", metavar="FILE", nargs="+", action="extend", help=earlier)
    add_reading_options(parser, "the data")


def _attribute(model: Any, name: str, kind: Any, entries: type = str) -> Any:
    """A model may use the name for something else, such as a function of its own."""
    value = getattr(model, name, None)
    is_ours = isinstance(value, kind) and (
        not isinstance(value, Mapping)
        or all(isinstance(np.ravel(own)[0], entries) for own in value.values())
    )
    return value if is_ours else None


def _costs(model: Any, name: str | None) -> Any:
    if name is not None and not hasattr(model, name):
        raise ValueError(f"--costs must name a list, dict or function of the model, got {name!r}")
    return name and getattr(model, name)


def _data(options: argparse.Namespace) -> Any:
    reading = reading_options(options, "value")
    if reading and not options.data:
        raise ValueError(f"--{next(iter(reading)).replace('_', '-')} is for reading --data")
    if not options.data or (len(options.data) == 1 and files.header_in(Path(options.data[0]))):
        return options.data and options.data[0]
    return opened(options.data, **reading)


def question_of(options: argparse.Namespace, model: Any) -> dict[str, Any]:
    """The arguments that `select` and `Study` share."""
    delta = getattr(model, "delta", None) if options.delta is None else options.delta
    if options.economic is not None:
        if options.stopping or options.procedure != "bayesian":
            raise ValueError(
                "--economic is a stopping rule of the procedure bayesian; give one rule"
            )
        delta, options.stopping = delta or 0.0, Economic(options.economic)
    if delta is None:
        raise ValueError("give --delta, the largest acceptable shortfall from the best")
    goal = getattr(model, "goal", "min" if options.minimize else "max")
    if options.minimize and goal != "min":
        raise ValueError(f"--minimize contradicts the model's goal, {goal!r}")
    for flag in "allocation", "stopping", "n0", "batch", "bounds", "top", "prior":
        if getattr(options, flag) is not None and flag not in arguments_of(options.procedure):
            raise ValueError(f"--{flag} cannot be used with --procedure {options.procedure}")
    require_taken([options.procedure], options)
    scenarios = _attribute(model, "scenarios", Scenarios)
    if options.scenario is not None:
        if "=" not in options.scenario:
            raise ValueError("--scenario takes NAME=VALUE,..., as in quiet=0.8,busy=1.3")
        scenarios = {name: level_of(own) for name, own in pairs_in(options.scenario).items()}
    limits = _attribute(model, "constraints", Mapping, Constraint)
    return {
        "alternatives": model.alternatives,
        "procedure": procedure_named(options.procedure, delta, options),
        "goal": goal,
        **{name: getattr(options, name) for name in ("seed", "budget", "crn", "control")},
        "objective": objective_of(options, _attribute(model, "objective", str | Mapping | Tail)),
        "constraints": constraints_of(options, limits),
        "scenarios": scenarios_of(options, scenarios),
        "costs": _costs(model, options.costs),
        "data": _data(options),
    }


def _selection(options: argparse.Namespace) -> Selection:
    question = question_of(options, model := model_of(options))
    batch, in_batches = (
        getattr(question["procedure"], "batch", 1),
        getattr(model, "simulate_batch", None),
    )
    if in_batches is not None and not (
        len(model.alternatives) >= _LEAST_K_FOR_IT
        if batch == "auto"
        else batch >= _LEAST_VECTORIZED_BATCH
    ):
        in_batches = None
    return select(
        in_batches or model.simulate,
        **question,
        checkpoint=options.checkpoint,
        progress=not options.no_progress,
        workers=options.workers,
        vectorized=in_batches is not None,
        retries=options.retries,
        timeout=options.timeout,
        run_ahead=not options.no_run_ahead,
        tighten=options.tighten,
    )


def _print_json(result: Selection, table: pd.DataFrame, pgs: float, out: TextIO) -> None:
    chosen = list(table.index[: len(result.top)])
    names = "guaranteed_gap", "total", "reused", "unused", "cost", "status"
    responses = [] if math.isnan(pgs) else result.responses.reset_index(names="alternative")
    document = {
        **choice_in(result.conclusion.decision, chosen),
        "index": result.index,
        "pgs": pgs,
        **{name: getattr(result, name) for name in names},
        "guarantee": result.conclusion.guarantee,
        "alternatives": table.reset_index().to_dict("records"),
        "responses": pd.DataFrame(responses).to_dict("records"),
        "failures": result.failures.to_dict("records"),
    }
    print(to_json(document), file=out)


def _print_text(result: Selection, table: pd.DataFrame, pgs: float, title: str) -> None:
    run, chosen, gap = result.conclusion.run, table.index[: len(result.top)], result.guaranteed_gap
    delta = result.conclusion.decision.criterion.delta
    print_paragraph(f"{result.conclusion.decision.headline()} {run.direction()}.")
    print_paragraph(f"{title}: {len(table):,} alternatives, delta = {delta:g}")
    first = next(iter(result.failures["error"]), "").partition("\n")[0]
    # A classical procedure has a guarantee of its own, which this other proof would only blur.
    has_gap = result.index is not None and (
        run.bound.keeps_proof or result.conclusion.decision.rests_on_posterior
    )
    shown = "none yet" if math.isinf(gap) else f"{rounded_up(gap):g}"
    lines = {
        "Selected": "; ".join(map(str, chosen)) or "none",
        "PGS": "none yet" if math.isnan(pgs) else f"{pgs:.4f}",
        "Proved gap": has_gap
        and ("none, for the doubts below" if result.conclusion.decision.voids_proof else shown),
        "Replications": f"{result.total:,}",
        "From the data": result.reused and f"{result.reused:,}",
        "Not used": result.unused and f"{result.unused:,}",
        "Failed": first and f"{len(result.failures):,}; the first {first}",
        "Cost": run.setting.costs is not None and f"{result.cost:,.6g}",
        "Status": result.status,
    }
    print()
    for name, text in lines.items():
        if text:
            print(f"{name + ':':<15}{_checks.printable(text)}")
    print_table(table.rename_axis("alternative"))
    if len(result.top) > 1 and result.pareto is None:
        print_paragraph("In the table, pgs and pcs compare each alternative with the very best.")
    gain = "" if result.conclusion.is_early else result.conclusion.decision.gain_in_words()
    for paragraph in filter(
        None, [result.guarantee, gain, *map(reworded, result.conclusion.tips())]
    ):
        print_paragraph(paragraph)


def run(options: argparse.Namespace) -> None:
    as_text = options.format == "table"
    with contextlib.nullcontext(sys.stdout) if as_text else stdout_to_ourselves() as out:
        result = _selection(options)
        title = options.model or " and then ".join(result.conclusion.run.origin.get("commands", ()))
        show(result, options, title, out)


def show(result: Selection, options: argparse.Namespace, title: str, out: TextIO) -> None:
    try:
        table, pgs = result.summary(), result.pgs
    except TooFewReplicationsError:
        table, pgs = result.conclusion.brief_table(), math.nan
    table = table.rename_axis("name")
    if options.format == "csv":
        print(to_csv(table), end="", file=out)
        print_paragraph(result.guarantee, sys.stderr)
    elif options.format == "json":
        _print_json(result, table, pgs, out)
    else:
        _print_text(result, table, pgs, title)
    if options.report:
        write_report(of_selection(result), options)
    if options.plot and result.conclusion.is_early:
        _checks.warn("time ran out within the first stage, so there is nothing to plot")
    elif options.plot:
        with figure(options.plot, 3) as (top, middle, bottom):
            (plots.intervals if result.pareto is None else plots.pareto)(result, ax=top)
            plots.history(result, ax=middle)
            plots.allocation(result, ax=bottom)
