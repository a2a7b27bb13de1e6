"""`bayesrs compare`: procedures side by side over repeated runs."""

import argparse
from typing import Any

from bayesrs import frequentist as fq
from bayesrs import plots
from bayesrs.cli.figures import add_output_options, figure
from bayesrs.cli.options import PROBLEMS, add_command, add_run_options, delta_or_share
from bayesrs.cli.output import to_csv, to_json
from bayesrs.cli.procedures import PROCEDURES, arguments_of, procedure_named, require_taken
from bayesrs.frequentist.noise import NAMED
from bayesrs.procedures.named_rules import ALLOCATION_RULES, STOPPING_RULES
from bayesrs.procedures.protocol import Procedure

_CONFIGURATIONS = {"slippage": fq.Slippage, "monotone": fq.MonotoneMeans}


def register(commands: Any) -> None:
    summary = "measure procedures over repeated runs on the same instances and random numbers"
    example = "ocba equal:welch guaranteed kn --delta 1 --k 10 --sd 2"
    parser = add_command(commands, "compare", run, summary, example)
    add = parser.add_argument
    add(
        "procedures",
        metavar="PROCEDURE",
        nargs="*",
        help=f"an allocation rule ({', '.join(ALLOCATION_RULES)}), optionally followed by a colon "
        f"and a stopping rule ({', '.join(STOPPING_RULES)}); or a procedure "
        f"({', '.join(PROCEDURES)}) (default: equal ocba; with --crn, equal vip)",
    )
    add(
        "--delta",
        type=delta_or_share,
        default=1.0,
        help="largest acceptable shortfall (default: 1)",
    )
    add("--top", metavar="M", type=int, help="select the best M")
    source = parser.add_mutually_exclusive_group().add_argument
    source("--instances", choices=[*_CONFIGURATIONS, *PROBLEMS], help="(default: slippage)")
    source("--means", type=float, nargs="+", help="true means, in place of --instances")
    add("--k", type=int, help="alternatives in a slippage or monotone instance (default: 10)")
    add("--gap", type=float, help="gap between their means (default: delta)")
    add("--sd", type=float, nargs="+", help="one sd for all, or one each (default: 1)")
    add("--correlation", type=float, help="of their outputs under common random numbers")
    add("--noise", choices=NAMED, help="law of the outputs (default: normal)")
    add("--minimize", action="store_true", help="smaller is better")
    add("--runs", type=int, default=1000, help="runs of each procedure (default: 1000)")
    add("--workers", type=int, help="threads (default: one for each core)")
    add_run_options(parser)
    add("--no-progress", action="store_true", help="show no progress bar")
    add_output_options(parser, "PGS against replications", report=False)


def _procedure(text: str, options: argparse.Namespace) -> Procedure:
    if text in PROCEDURES:
        return procedure_named(text, options.delta, options, allocation=None, stopping=None)
    allocation, _, stopping = text.partition(":")
    return procedure_named(
        "bayesian", options.delta, options, allocation=allocation, stopping=stopping or None
    )


def _instances(options: argparse.Namespace) -> Any:
    def refuse(*flags: str) -> None:
        if given := [f"--{flag}" for flag in flags if getattr(options, flag) is not None]:
            source = "--means" if options.means else f"--instances {options.instances}"
            raise ValueError(f"{' and '.join(given)} cannot be used with {source}")

    if options.instances in PROBLEMS:
        refuse("k", "gap", "sd", "noise", "correlation")
        return PROBLEMS[options.instances]()
    sds, noise = options.sd or [1.0], options.noise or "normal"
    sds = sds[0] if len(sds) == 1 else sds
    if options.means:
        refuse("k", "gap", "correlation")
        return fq.Fixed(options.means, sds, noise=noise)
    gap = options.delta if options.gap is None else options.gap
    if isinstance(gap, dict):
        raise ValueError("compare has one objective, so --delta is one number")
    if isinstance(gap, str):
        raise ValueError("with a relative --delta, give --means")
    k = 10 if options.k is None else options.k
    return _CONFIGURATIONS[options.instances or "slippage"](
        k, gap, sds, correlation=options.correlation, noise=noise
    )


def run(options: argparse.Namespace) -> None:
    paired = options.crn or options.correlation is not None
    names = list(dict.fromkeys(options.procedures or ["equal", "vip" if paired else "ocba"]))
    require_taken([name if name in PROCEDURES else "bayesian" for name in names], options)
    if unable := [
        n for n in names if options.top and n in PROCEDURES and "top" not in arguments_of(n)
    ]:
        raise ValueError(f"--top cannot be used with {unable[0]}")
    comparison = fq.compare(
        {name: _procedure(name, options) for name in names},
        _instances(options),
        options.runs,
        options.seed,
        options.budget,
        goal="min" if options.minimize else None,
        crn=options.crn or None,
        workers=options.workers,
        progress=not options.no_progress,
    )
    if options.format == "table":
        print(comparison)
    elif options.format == "csv":
        print(to_csv(comparison.summary()), end="")
    else:
        tables = {"procedures": comparison.summary(), "differences": comparison.differences()}
        records = {key: table.reset_index().to_dict("records") for key, table in tables.items()}
        print(to_json({"runs": options.runs, "baseline": names[0], **records}))
    if options.plot:
        with figure(options.plot) as ax:
            plots.tradeoff(comparison, confidence=options.confidence, ax=ax)
