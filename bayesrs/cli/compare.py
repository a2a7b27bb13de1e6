"""`bayesrs compare`: procedures side by side over repeated runs."""

import argparse

from bayesrs import frequentist as fq
from bayesrs import plots
from bayesrs.cli.figures import add_output_options, figure
from bayesrs.cli.models import PROBLEMS
from bayesrs.cli.options import Commands, add_command, add_run_options, delta_or_share
from bayesrs.cli.output import to_csv, to_json
from bayesrs.cli.procedures import PROCEDURES, arguments_of, procedure_named, require_taken
from bayesrs.frequentist.instances import Instances
from bayesrs.frequentist.noise import NAMED
from bayesrs.problems import Problem
from bayesrs.procedures.named_rules import ALLOCATION_RULES, STOPPING_RULES
from bayesrs.procedures.protocol import ProcedureSettings

_CONFIGURATIONS = {"slippage": fq.Slippage, "monotone": fq.MonotoneMeans}


def register(commands: Commands) -> None:
    parser = add_command(
        commands,
        "compare",
        run,
        summary="measure procedures over repeated runs on the same instances and random numbers",
        example="ocba equal:welch guaranteed kn --delta 1 --k 10 --sd 2",
    )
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
    sources = parser.add_mutually_exclusive_group()
    sources.add_argument(
        "--instances", choices=[*_CONFIGURATIONS, *PROBLEMS], help="(default: slippage)"
    )
    sources.add_argument(
        "--means", type=float, nargs="+", help="true means, in place of --instances"
    )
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
    add_output_options(parser, plotted="PGS against replications", report=False)


def run(options: argparse.Namespace) -> None:
    names = _procedure_names(options)
    _require_options_taken(names, options)
    comparison = fq.compare(
        procedures={name: _procedure(name, options) for name in names},
        instances=_instances(options),
        runs=options.runs,
        seed=options.seed,
        budget=options.budget,
        # None leaves these two to the instances.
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
        document = {
            "runs": options.runs,
            "baseline": names[0],
            "procedures": comparison.summary().reset_index().to_dict("records"),
            "differences": comparison.differences().reset_index().to_dict("records"),
        }
        print(to_json(document))
    if options.plot:
        with figure(options.plot, panels=1) as (ax,):
            plots.tradeoff(comparison, confidence=options.confidence, ax=ax)


def _procedure_names(options: argparse.Namespace) -> list[str]:
    """Return the names that were typed, each once, or else the default pair."""
    if options.procedures:
        return list(dict.fromkeys(options.procedures))
    is_paired = options.crn or options.correlation is not None
    return ["equal", "vip"] if is_paired else ["equal", "ocba"]


def _require_options_taken(names: list[str], options: argparse.Namespace) -> None:
    procedures = [name if name in PROCEDURES else "bayesian" for name in names]
    require_taken(procedures, options)
    for procedure in procedures:
        if options.top and "top" not in arguments_of(procedure):
            raise ValueError(f"--top cannot be used with {procedure}")


def _procedure(name: str, options: argparse.Namespace) -> ProcedureSettings:
    """Return the procedure of this name, or `Bayesian` with the rules ALLOCATION[:STOPPING]."""
    if name in PROCEDURES:
        return procedure_named(name, options.delta, options, allocation=None, stopping=None)
    allocation, _, stopping = name.partition(":")
    return procedure_named(
        "bayesian", options.delta, options, allocation=allocation, stopping=stopping or None
    )


def _instances(options: argparse.Namespace) -> Instances | Problem:
    if options.instances in PROBLEMS:
        flags = ["k", "gap", "sd", "noise", "correlation"]
        _refuse(options, flags, beside=f"--instances {options.instances}")
        return PROBLEMS[options.instances]()
    sds = options.sd or [1.0]
    sd = sds[0] if len(sds) == 1 else sds
    noise = options.noise or "normal"
    if options.means:
        _refuse(options, ["k", "gap", "correlation"], beside="--means")
        return fq.Fixed(options.means, sd, noise=noise)
    gap = options.delta if options.gap is None else options.gap
    if isinstance(gap, dict):
        raise ValueError("compare has one objective, so --delta is one number")
    if isinstance(gap, str):
        raise ValueError("with a relative --delta, give --means")
    k = 10 if options.k is None else options.k
    configuration = _CONFIGURATIONS[options.instances or "slippage"]
    return configuration(k, gap, sd, correlation=options.correlation, noise=noise)


def _refuse(options: argparse.Namespace, flags: list[str], beside: str) -> None:
    """Refuse any of these flags, which have no meaning beside that other option."""
    typed = [f"--{flag}" for flag in flags if vars(options)[flag] is not None]
    if typed:
        raise ValueError(f"{' and '.join(typed)} cannot be used with {beside}")
