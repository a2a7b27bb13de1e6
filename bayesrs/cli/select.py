"""`bayesrs select`: run a selection on a simulation model."""

import argparse
import textwrap
from typing import Any

from bayesrs.cli.options import PROBLEMS, add_run_options
from bayesrs.procedures.bayesian import ALLOCATION_RULES, STOPPING_RULES, Bayesian
from bayesrs.running.select import select

_ROWS = 10


def register(commands: Any) -> None:
    summary = "simulate a model until one alternative is within delta of the best"
    parser = commands.add_parser("select", help=summary, description=summary.capitalize() + ".")
    parser.set_defaults(run=run)
    add = parser.add_argument
    add("model", metavar="MODEL", choices=PROBLEMS, help=f"one of: {', '.join(PROBLEMS)}")
    add("--delta", type=float, help="largest acceptable shortfall (default: the model's own)")
    add(
        "--allocation",
        choices=ALLOCATION_RULES,
        help="allocation rule (default: ocba; equal with --crn)",
    )
    add(
        "--stopping", choices=STOPPING_RULES, default="exact", help="stopping rule (default: exact)"
    )
    add_run_options(parser)


def run(options: argparse.Namespace) -> None:
    problem = PROBLEMS[options.model]()
    procedure = Bayesian(
        problem.delta if options.delta is None else options.delta,
        options.confidence,
        options.allocation,
        options.stopping,
        n0=options.n0,
        batch=options.batch,
    )
    result = select(
        problem.simulate,
        problem.alternatives,
        procedure,
        problem.goal,
        options.seed,
        options.budget,
        options.crn,
        progress=not options.no_progress,
    )
    table = result.summary()
    verb = "minimising" if problem.goal == "min" else "maximising"
    print(f"{problem.name}: {len(table):,} alternatives, {verb}, delta = {procedure.delta:g}\n")
    print(f"Selected:      {result.selected}")
    print(f"PGS:           {result.pgs:.4f}")
    print(f"Replications:  {result.total:,}")
    print(f"Status:        {result.status}\n")
    print(table.head(_ROWS).reset_index().to_string(index=False, float_format="{:.4f}".format))
    if len(table) > _ROWS:
        print(f"... and {len(table) - _ROWS:,} more")
    print("\n" + textwrap.fill(result.guarantee, 90))
