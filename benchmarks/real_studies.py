"""Constraints, the best m, costs and mixtures. Name sections as arguments to run only those."""

import dataclasses
import sys

import numpy as np
from common import show, with_error

import bayesrs as brs
from bayesrs import classical
from bayesrs import frequentist as fq

QUIET = {"progress": False}
AIMS = {"objective": "y", "constraints": {"z": brs.AtMost(0.0, 0.5)}}


def cell(evaluation: fq.Evaluation, spent: str = "total") -> str:
    runs = evaluation.runs
    assert "budget" not in set(runs["status"])
    return f"{with_error(runs[spent])}, {runs['good'].mean():.3f}"


def constraints() -> None:
    ten, better = np.arange(10), np.arange(10) % 2 == 1
    steps = np.arange(25) - 12.0
    instances = {
        "hardest, k = 10": (np.where(better, 1, -0.5) * (ten > 0), np.where(better, 0.501, -0.5)),
        "trade-off, k = 25": (0.5 * steps, 0.5 * steps - 0.6),
        "best on the limit, k = 10": (-0.5 * ten, -0.5 * ten),
        "nothing feasible, k = 10": (0.5 * ten, 0.501 + 0.25 * ten),
    }

    def procedures(delta: float) -> dict[str, brs.Procedure]:
        return {
            "`Bayesian`": brs.Bayesian(delta),
            "equal allocation": brs.Bayesian(delta, allocation="equal", batch=5),
            "`Guaranteed`": brs.Guaranteed(delta),
            "`AndradottirKim`": classical.AndradottirKim(delta, n0=20),
        }

    rows = []
    for name, (y, z) in instances.items():
        made, row = fq.FixedResponses({"y": y, "z": z}, 2.0, 0.5), {"instance": name}
        for label, procedure in procedures(0.5).items():
            row[label] = cell(fq.evaluate(procedure, made, 500, **AIMS, **QUIET))
        rows.append(row)
    clinic, row = brs.problems.clinic(), {"instance": "the clinic, k = 16"}
    for label, procedure in procedures(clinic.delta).items():
        row[label] = cell(fq.evaluate(procedure, clinic, 60, **QUIET))
    show("Replications and empirical PGS under constraints", [*rows, row])


def calibration() -> None:
    rows = []
    for count, correlation, runs in (1, 0.8, 4000), (1, -0.8, 4000), (2, 0.6, 2000), (3, 0.6, 1000):
        scatter = 6 * np.where(np.eye(count + 1), 1, correlation)
        prior = brs.NormalWishart([0.0] + [0.3 / count**2] * count, 3.0, count + 8.0, scatter)
        limits = {f"z{c}": brs.AtMost(0.0, 0.05) for c in range(count)}
        procedure = brs.Bayesian(0.1, 0.8, prior=prior, n0=2, batch=count**2)
        found = fq.calibrate(procedure, 5, runs, objective="y", constraints=limits, **QUIET)
        rows.append(
            {
                "constraints": count,
                "correlation": correlation,
                "runs": f"{runs:,}",
                "infeasible": f"{(found.runs['status'] == 'infeasible').mean():.0%}",
                "posterior PGS": f"{found.posterior_pgs:.3f}",
                "realised": f"{found.realised_pgs:.3f}",
                "z": f"{found.z:.1f}",
            }
        )
    show("Calibration under constraints", rows)


def top() -> None:
    instances = {
        "3 of 10, ahead by δ": (3, fq.Fixed(1.0 * (np.arange(10) < 3), 3.0)),
        "3 of 10, δ apart": (3, fq.MonotoneMeans(10, 1.0, 3.0)),
        "5 of 50, δ/2 apart": (5, fq.MonotoneMeans(50, 0.5, 3.0)),
    }
    rows = []
    for name, (m, made) in instances.items():
        procedures = {
            "`Bayesian`": brs.Bayesian(1.0, top=m),
            "OCBA-m": brs.Bayesian(1.0, allocation="ocba-m", top=m),
            "equal allocation": brs.Bayesian(1.0, allocation="equal", batch=10, top=m),
            "`Guaranteed`": brs.Guaranteed(1.0, top=m),
            "`KoenigLaw`": classical.KoenigLaw(1.0, n0=20, top=m),
        }
        found = {label: cell(fq.evaluate(p, made, 500, **QUIET)) for label, p in procedures.items()}
        rows.append({"instance": name} | found)
    show("Replications and empirical PGS for the best m", rows)


def ocba_blind_to_cost(situation):
    return brs.allocation.OCBA().allocate(situation._replace(cost=1.0))


@dataclasses.dataclass(frozen=True)
class GuaranteedBlindToCost(brs.Guaranteed):
    def bind(self, setting):
        return super().bind(dataclasses.replace(setting, costs=None))


def costs() -> None:
    instances = {
        "k = 10, the best is dear": (fq.Slippage(10, 1.0, 6.0), [10] + [1] * 9),
        "k = 10, the best is cheap": (fq.Slippage(10, 1.0, 6.0), [1] + [10] * 9),
        "k = 10, δ/2 apart, every other dear": (fq.MonotoneMeans(10, 0.5, 6.0), [10, 1] * 5),
        "k = 5, the best is dear": (fq.Slippage(5, 1.0, 6.0), [10] + [1] * 4),
        "k = 2": (fq.Slippage(2, 1.0, 6.0), [10, 1]),
    }
    pairs = {
        "`Bayesian`": (brs.Bayesian(1.0, allocation=ocba_blind_to_cost), brs.Bayesian(1.0)),
        "`Guaranteed`": (GuaranteedBlindToCost(1.0), brs.Guaranteed(1.0)),
    }
    rows = []
    for name, (made, each) in instances.items():
        rows.append(row := {"instance": name})
        for label, pair in pairs.items():
            blind, aware = (fq.evaluate(p, made, 1000, costs=each, **QUIET) for p in pair)
            saving = 1 - aware.runs["cost"].mean() / blind.runs["cost"].mean()
            row |= {f"{label}, blind": cell(blind, "cost"), label: cell(aware, "cost")}
            row[f"{label} saves"] = f"{saving:.0%}"
    show("Cost and empirical PGS where replications cost 1 or 10", rows)


@dataclasses.dataclass(frozen=True)
class NearTheBest(brs.Criterion):
    """The usual goal, written as a user would, to show what the general proof costs."""

    def candidate(self, belief):
        return belief.loc.argmax()

    def is_good(self, chosen, means):
        return means[chosen[0]] + self.delta > means.max()

    def comparisons(self, chosen, belief):
        return brs.Comparisons(chosen[0], np.arange(belief.loc.size), self.delta)

    def claim(self, name):
        return f"{name} is near the best"


def mixtures() -> None:
    y, z = 25 - 0.501 * np.arange(10), np.where(np.arange(10) % 2, 0.501, -0.5)
    plain, limited = fq.Fixed(y, 2.0), fq.FixedResponses({"y": y, "z": z}, 2.0, 0.5)
    goals = {
        "δ = 0.5": (0.5, 1, plain, {}),
        "the same, as your own criterion": (0.5, 1, plain, {"criterion": NearTheBest()}),
        '`"2%"`': ("2%", 1, plain, {}),
        'the best 3 that meet a limit, `"2%"`': ("2%", 3, limited, AIMS),
    }
    rows = []
    for name, (delta, m, made, aims) in goals.items():
        rows.append(row := {"goal": name})
        for kind in brs.Bayesian, brs.Guaranteed:
            row[f"`{kind.__name__}`"] = cell(
                fq.evaluate(kind(delta, top=m), made, 500, **aims, **QUIET)
            )
    show("Replications and empirical PGS for ten means that are just over δ apart", rows)


if __name__ == "__main__":
    sections = {f.__name__: f for f in (constraints, calibration, top, costs, mixtures)}
    for section in sys.argv[1:] or sections:
        sections[section]()
