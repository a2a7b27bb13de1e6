"""How long a new process waits for each feature, as a multiple of the time to import bayesrs.

Each cell is a process of its own. It times `import bayesrs`, and then the feature up to its printed
result, so that a change in the machine's load falls on both. The wait leaves the import out. A case
is run with an empty cache, and then again with the cache that this left.

    python waiting.py                                # the usual cases, at both sizes
    python waiting.py pareto learned --size small    # some of them
    python waiting.py classical                      # every classical procedure
    python waiting.py --size small --through python --cache empty --clock cpu

Only documented names are used, so `PYTHONPATH=path/to/checkout` measures another version.
"""

import argparse
import dataclasses
import functools
import inspect
import json
import os
import re
import runpy
import shlex
import shutil
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
from common import FOLDER, show

import bayesrs as brs

DELTA = 0.5
# No run is allowed more replications than this, so that the slowest procedures end.
BUDGET = 1_000_000

TIMED_PROCESS = """
import atexit, json, sys, time
name, size, interface, clock_name = sys.argv[1:]
clock = time.process_time if clock_name == "cpu" else time.perf_counter
started = clock()
import bayesrs
import_seconds = clock() - started

import waiting
feature = waiting.CASES[name].prepare(size, interface)
started = clock()

# A process cannot end before its compiler's threads do, and this runs after them.
@atexit.register
def save_times():
    with open("times.json", "w") as file:
        json.dump([import_seconds, clock() - started], file)

feature()
"""
MODEL_FILE = """
import waiting
simulate = waiting.{simulator}
alternatives = waiting.designs({side})
"""


def designs(side: int) -> list[dict]:
    """Return a square grid, whose two factors run from 0 to 1."""
    levels = np.linspace(0, 1, side).round(4).tolist()
    return brs.grid(x=levels, y=levels)


def normal(design: dict, rng: np.random.Generator, scenario: float = 1.0) -> float:
    return rng.normal(5 + 2 * scenario * design["x"] + design["y"], 1)


def pass_or_fail(design: dict, rng: np.random.Generator) -> int:
    return int(rng.random() < 0.2 + 0.4 * design["x"] + 0.2 * design["y"])


def profit_and_wait(design: dict, rng: np.random.Generator) -> dict[str, float]:
    return {"profit": normal(design, rng), "wait": rng.normal(4 * design["x"], 1)}


def tied(design: dict, rng: np.random.Generator) -> float:
    return rng.normal()


def run_command(command: str) -> None:
    """Do in this process what `python -m bayesrs` does after its import."""
    sys.argv = ["bayesrs", *shlex.split(command)]
    runpy.run_module("bayesrs", run_name="__main__")


def write_model(simulator: Callable, side: int, folder: Path = Path()) -> None:
    (folder / "model.py").write_text(MODEL_FILE.format(simulator=simulator.__name__, side=side))


@dataclasses.dataclass(frozen=True)
class SelectCase:
    """This case is one call of `select`, on nine designs or on a large grid.

    Attributes:
        shell: The options of `bayesrs select` that ask the same, or None if there are none.
        procedure: The procedure's class.
        settings: Its arguments, beside δ.
        question: Further arguments of `select`.
        sides: The grid's side at each size.
    """

    shell: str | None
    procedure: type = brs.Bayesian
    settings: dict = dataclasses.field(default_factory=dict)
    question: dict = dataclasses.field(default_factory=dict)
    simulator: Callable = normal
    delta: float | str | dict = DELTA
    sides: tuple[int, int] = (3, 32)

    def prepare(self, size: str, interface: str) -> Callable[[], None]:
        side = self.sides[size == "large"]
        in_batches = size == "large" and self.procedure is brs.Bayesian
        if interface == "shell":
            write_model(self.simulator, side)
            command = f"select model.py --delta {self.delta_option()} {self.shell}"
            command += f" --budget {BUDGET} --no-progress"
            if in_batches:
                command += " --batch auto"
            return functools.partial(run_command, command)

        def select() -> None:
            settings = self.settings | {"delta": self.delta}
            if in_batches:
                settings["batch"] = "auto"
            procedure = self.procedure(**settings)
            options = self.question | {"budget": BUDGET, "progress": False}
            print(brs.select(self.simulator, designs(side), procedure, **options))

        return select

    def delta_option(self) -> str:
        if isinstance(self.delta, dict):
            return ",".join(f"{name}={size}" for name, size in self.delta.items())
        return str(self.delta)


@dataclasses.dataclass(frozen=True)
class TableCase:
    """This case reads a table with a column for each alternative, and gives every PGS."""

    shell: str = f"analyze table.csv --delta {DELTA}"

    def prepare(self, size: str, interface: str) -> Callable[[], None]:
        k = 9 if size == "small" else 1000
        table = np.random.default_rng(0).normal(np.linspace(5, 8, k), 1, (20, k))
        header = ",".join(f"design {number}" for number in range(k))
        np.savetxt("table.csv", table, fmt="%.3f", delimiter=",", header=header, comments="")
        if interface == "shell":
            return functools.partial(run_command, self.shell)
        return lambda: print(brs.fit(brs.read("table.csv")).pgs(DELTA))


def study_command(size: str) -> str:
    """Return the command for a study of tied designs, which goes on until its budget is spent."""
    replications = 300 if size == "small" else 100_000
    return (
        f"select model.py --delta 0.001 --confidence 0.999999 --budget {replications} "
        "--checkpoint study.jsonl --no-progress"
    )


@dataclasses.dataclass(frozen=True)
class StudyCase:
    """This case opens a finished study, and may then ask something of its result.

    The wait includes the opening, so what is asked takes the excess over the case "load".

    Attributes:
        shell: The options to add to the command that made the study.
        ask: What to do with the result.
    """

    shell: str
    ask: Callable[[brs.Selection], object] | None = None

    def prepare(self, size: str, interface: str) -> Callable[[], None]:
        if interface == "shell":
            return functools.partial(run_command, f"{study_command(size)} {self.shell}")

        def open_and_ask() -> None:
            study = brs.Study.load("study.jsonl")
            if self.ask is not None:
                self.ask(study.result())

        return open_and_ask


def with_prior(prior: brs.Model, shell: str | None = None, **fields: object) -> SelectCase:
    return SelectCase(shell, settings={"prior": prior}, **fields)


LIMITED_WAIT = {"objective": "profit", "constraints": {"wait": brs.AtMost(3, 0.5)}}
LIMITED_WAIT_OPTIONS = "--objective profit --require wait<=3+-0.5"
# These procedures need outputs of 0 or 1, or bounded ones.
FOR_PASS_OR_FAIL = {
    "BechhoferKulkarni",
    "MedianElimination",
    "Naive",
    "SobelHuyett",
    "SuccessiveElimination",
}
REQUIRED_SETTINGS = {"variance": 1, "theta": 2, "budget": BUDGET // 50}


def classical_cases() -> dict[str, SelectCase]:
    """Return a case for each classical procedure, under its name on the command line."""
    cases = {}
    for class_name, procedure in inspect.getmembers(brs.classical, inspect.isclass):
        name = re.sub("(?<=.)(?=[A-Z][a-z])", "-", class_name).lower()
        parameters = inspect.signature(procedure).parameters
        settings = {
            setting: value
            for setting, value in REQUIRED_SETTINGS.items()
            if setting in parameters and parameters[setting].default is inspect.Parameter.empty
        }
        if class_name in ("BIZ", "Paulson"):
            settings["variance"] = 1
        shell = f"--procedure {name}"
        for setting, value in settings.items():
            shell += f" --set {setting}={value}"

        case = SelectCase(shell, procedure, settings, sides=(3, 10))
        if class_name in FOR_PASS_OR_FAIL:
            case = dataclasses.replace(case, simulator=pass_or_fail, delta=0.2)
        if class_name == "AndradottirKim":
            shell += f" {LIMITED_WAIT_OPTIONS}"
            case = dataclasses.replace(
                case, shell=shell, question=LIMITED_WAIT, simulator=profit_and_wait
            )
        cases[name] = case
    return cases


CLASSICAL = classical_cases()
# Common random numbers need more rounds than designs, so their large grid has only 25.
PAIRED = {"question": {"crn": True}, "sides": (3, 5)}
USUAL = {
    # The priors.
    "default": SelectCase(""),
    "normal-gamma": with_prior(brs.NormalGamma(mean=6, count=0.1, shape=2, rate=2)),
    "known-variance": with_prior(brs.KnownVariance(1.0)),
    "beta": with_prior(brs.Beta(1, 1), shell="", simulator=pass_or_fail, delta=0.1),
    "crn": SelectCase("--crn --n0 30", settings={"n0": 30}, **PAIRED),
    "known-covariance": with_prior(brs.KnownCovariance(1.0), **PAIRED),
    "learned": with_prior(brs.LearnedPrior()),
    "gaussian-process": with_prior(brs.GaussianProcess(), shell="--prior gp", sides=(6, 42)),
    # The criteria.
    "constraints": SelectCase(
        LIMITED_WAIT_OPTIONS, question=LIMITED_WAIT, simulator=profit_and_wait
    ),
    "pareto": SelectCase(
        "--objective profit:max --objective wait:min",
        question={"objective": {"profit": "max", "wait": "min"}},
        simulator=profit_and_wait,
        delta={"profit": DELTA, "wait": DELTA},
        sides=(3, 10),
    ),
    "control": SelectCase("--control 'x=0.0, y=0.0'", question={"control": "x=0.0, y=0.0"}),
    "top": SelectCase("--top 3", settings={"top": 3}),
    "relative": SelectCase("", delta="5%"),
    "quantile": SelectCase(
        "--quantile 0.9", question={"objective": brs.Quantile(0.9)}, sides=(3, 10)
    ),
    "tail-mean": SelectCase(
        "--tail-mean 0.9", question={"objective": brs.TailMean(0.9)}, sides=(3, 10)
    ),
    "scenarios": SelectCase(
        "--scenario quiet=0.8,busy=1.3",
        question={"scenarios": brs.Scenarios({"quiet": 0.8, "busy": 1.3})},
        sides=(3, 10),
    ),
    # The procedures. A sequential and a two-stage one stand for the classical ones.
    "guaranteed": SelectCase("--procedure guaranteed", brs.Guaranteed),
    "kn": CLASSICAL["kn"],
    "rinott": CLASSICAL["rinott"],
    # Data in hand, and what is done with a study.
    "table": TableCase(),
    "load": StudyCase(""),
    "history": StudyCase("--plot history.png", lambda result: result.history),
    "report": StudyCase("--report report.html", lambda result: result.report("report.html")),
}
CASES = USUAL | CLASSICAL


def run_python(arguments: list[str], folder: Path, cache: Path) -> None:
    """Run a new process in the folder, with the same bayesrs as this one has."""
    package_parent = Path(brs.__file__).resolve().parents[1]
    environment = os.environ | {
        "BAYESRS_CACHE": str(cache),
        "PYTHONPATH": os.pathsep.join([str(package_parent), str(FOLDER)]),
        # An installed package has its bytecode, so its import should be timed with that.
        "PYTHONDONTWRITEBYTECODE": "",
    }
    command = [sys.executable, *arguments]
    ended = subprocess.run(command, cwd=folder, env=environment, capture_output=True)
    if ended.returncode:
        sys.exit(f"{arguments[2:]} failed:\n{ended.stderr.decode(errors='replace')}")


@functools.cache
def finished_study(size: str, scratch: Path) -> Path:
    """Return a folder with a model and its checkpoint, which are made once for each size."""
    folder = Path(tempfile.mkdtemp(dir=scratch))
    write_model(tied, side=3, folder=folder)
    arguments = ["-m", "bayesrs", *shlex.split(study_command(size))]
    run_python(arguments, folder, cache=scratch / "cache-for-studies")
    return folder


def times_of(
    name: str, size: str, interface: str, clock: str, cache: Path, scratch: Path
) -> tuple[float, float]:
    """Return the seconds that a new process takes for its import, and then for the case."""
    folder = Path(tempfile.mkdtemp(dir=scratch))
    if isinstance(CASES[name], StudyCase):
        shutil.copytree(finished_study(size, scratch), folder, dirs_exist_ok=True)
    run_python(["-c", TIMED_PROCESS, name, size, interface, clock], folder, cache)
    import_seconds, wait_seconds = json.loads((folder / "times.json").read_text())
    return import_seconds, wait_seconds


def measure(names: list[str], size: str, options: argparse.Namespace, scratch: Path) -> None:
    """Print the table for one size."""
    interfaces = [options.through] if options.through else ["python", "shell"]
    cache_states = ["empty"] if options.cache == "empty" else ["empty", "warm"]
    columns = [f"{interface}, {state}" for interface in interfaces for state in cache_states]
    multiples: dict[str, dict[str, float]] = {column: {} for column in columns}
    imports = []
    for name in names:
        for interface in interfaces:
            if interface == "shell" and CASES[name].shell is None:
                continue
            cache = Path(tempfile.mkdtemp(dir=scratch))
            for state in cache_states:
                imported, waited = times_of(name, size, interface, options.clock, cache, scratch)
                imports.append(imported)
                multiples[f"{interface}, {state}"][name] = waited / imported
                print(f"{name}, {size}, {interface}, {state}: {waited:.2f} s", file=sys.stderr)
    if not imports:
        sys.exit("the shell cannot ask for any of these cases")

    for by_case in multiples.values():
        if by_case:
            by_case["geometric mean"] = statistics.geometric_mean(by_case.values())
    rows = []
    for name in [*names, "geometric mean"]:
        row = {"": name}
        for column, by_case in multiples.items():
            row[column] = f"{by_case[name]:.2f}×" if name in by_case else "–"
        rows.append(row)
    usual_import = statistics.median(imports)
    show(f"Waits on {size} inputs; the import takes {usual_import:.2f} s ({options.clock})", rows)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("cases", nargs="*", help=f"classical, or any of {', '.join(CASES)}")
    parser.add_argument("--size", choices=["small", "large"], help="default: both")
    parser.add_argument("--through", choices=["python", "shell"], help="default: both")
    parser.add_argument("--cache", choices=["empty", "both"], default="both")
    parser.add_argument(
        "--clock",
        choices=["wall", "cpu"],
        default="wall",
        help="cpu counts the processor time of all threads, which suits a busy machine",
    )
    options = parser.parse_args()

    names = []
    for name in options.cases or USUAL:
        if name == "classical":
            names.extend(CLASSICAL)
        elif name in CASES:
            names.append(name)
        else:
            parser.error(f"there is no case {name!r}")

    sizes = [options.size] if options.size else ["small", "large"]
    with tempfile.TemporaryDirectory() as scratch:
        for size in sizes:
            measure(names, size, options, Path(scratch))


if __name__ == "__main__":
    main()
