"""Every model with every criterion and procedure: each runs and is right, or is refused."""

import itertools
import warnings
from typing import NamedTuple

import numpy as np
import pytest
from manual import GoodEnough, Poisson
from pairwise import assert_covers, covering
from scipy import stats

import bayesrs as brs

MEANS, WAITS = np.array([5.0, 4.6, 3.8, 6.0]), np.array([0.0, 0.3, 0.0, 2.0])
LIMIT, TOLERANCE, TARGET, DELTA, SHARE = 1.0, 0.2, 5.5, 0.6, 0.12
K, DRAWS, COVARIANCE = 4, 100_000, 1.0 + 3.0 * np.eye(4)


def student(rows, rng, count=0.0, df=-1.0, mean=0.0, scatter=0.0):
    """Draws of the columns' means under a normal-Wishart prior; by default the reference."""
    n, average = len(rows), rows.mean(axis=0)
    pull = count * n / (count + n) * np.outer(average - mean, average - mean)
    shape = (scatter + (rows - average).T @ (rows - average) + pull) / ((df + n) * (count + n))
    loc = (count * mean + n * average) / (count + n)
    return stats.multivariate_t(loc, shape, df + n).rvs(DRAWS, rng).reshape(DRAWS, -1)


def each(draw):
    return lambda samples, rng: np.column_stack([draw(own, rng) for own in samples])


def together(draw):
    return lambda samples, rng: draw(np.column_stack(samples), rng)


class Outputs(NamedTuple):
    prior: object
    law: str
    crn: bool
    posterior: object
    """From the samples to draws of their means, written without the library."""


MODELS = {
    "reference": Outputs(None, "normal", False, each(lambda x, rng: student(x[:, None], rng))),
    "normal-gamma": Outputs(
        brs.NormalGamma(4.0, 2.0, 3.0, 12.0),
        "normal",
        False,
        each(lambda x, rng: student(x[:, None], rng, 2.0, 6.0, 4.0, 24.0)),
    ),
    "known variance": Outputs(
        brs.KnownVariance(4.0),
        "normal",
        False,
        each(lambda x, rng: rng.normal(x.mean(), 2 / x.size**0.5, DRAWS)),
    ),
    # It has no closed form; test_learned.py checks its draws.
    "learned": Outputs(brs.LearnedPrior(), "normal", False, None),
    "beta": Outputs(
        brs.Beta(),
        "binary",
        False,
        each(lambda x, rng: rng.beta(1 + x.sum(), 1 + x.size - x.sum(), DRAWS)),
    ),
    "poisson": Outputs(
        Poisson(),
        "counts",
        False,
        each(lambda x, rng: rng.gamma(1 + x.sum(), 1 / (0.05 + x.size), DRAWS)),
    ),
    "paired reference": Outputs(None, "normal", True, together(student)),
    "known covariance": Outputs(
        brs.KnownCovariance(COVARIANCE),
        "normal",
        True,
        together(lambda x, rng: rng.multivariate_normal(x.mean(0), COVARIANCE / len(x), DRAWS)),
    ),
    "paired beta": Outputs(
        brs.Beta(),
        "binary",
        True,
        together(lambda x, rng: student(x, rng, 2.0, 3.0, 0.5, 0.5 * np.eye(K))),
    ),
    # test_surface.py checks their draws.
    "surface": Outputs(brs.GaussianProcess(), "normal", False, None),
    "paired surface": Outputs(brs.GaussianProcess(), "normal", True, None),
}
WISHES = "top", "relative", "limit"
CRITERIA = [
    *("+".join(own) or "best" for n in range(4) for own in itertools.combinations(WISHES, n)),
    "own",
]
PROCEDURES = "bayesian", "eoc", "bound", "guaranteed", "classical"


def is_distinct(model, criterion, procedure):
    """δ plays no part in an EOC, and without a prior only the law of the outputs does."""
    if procedure == "eoc":
        return "relative" not in criterion
    if procedure == "classical":
        return MODELS[model].prior is None
    return procedure != "guaranteed" or "reference" in model or "beta" in model


def refusal(model, criterion, procedure):
    """The whole list of what is refused, each with words that its error must have."""
    if procedure == "classical" and criterion != "best":
        return "relative delta|keyword argument 'top'|does not take (constraints|a criterion)"
    if procedure == "bound" and criterion not in ("best", "relative"):
        return "'slepian' is for the one best mean"
    if procedure == "bound" and model == "learned":
        return "with LearnedPrior use"
    if procedure == "bound" and "surface" in model:
        return "with GaussianProcess use"
    if procedure == "eoc" and criterion == "own":
        return "GoodEnough has no opportunity cost"
    return None


class Cell:
    def __init__(self, model, criterion, procedure):
        self.outputs, self.criterion, self.kind = MODELS[model], criterion, procedure
        self.unit = 1 / 8 if self.outputs.law == "binary" else 1.0
        self.top, self.limited, self.calls = 1 + ("top" in criterion), "limit" in criterion, 0
        self.over_factors = "surface" in model
        # Half of the table has costs, like the squares of a chessboard.
        place = list(MODELS).index(model) + CRITERIA.index(criterion) + PROCEDURES.index(procedure)
        self.costs = [1.0, 2.0, 1.0, 3.0] if place % 2 else None

    def simulate(self, index, rng):
        self.calls += 1
        (shared, *own), mean = rng.standard_normal(1 + 2 * K), self.unit * MEANS[index]
        noise = shared + 3**0.5 * own[index]
        laws = {"normal": mean + noise, "binary": stats.norm.cdf(noise / 2) < mean}
        value = laws[self.outputs.law] if self.outputs.law in laws else rng.poisson(mean)
        return {"x": float(value), "wait": WAITS[index] + own[K + index] + 0.3 * noise}

    def procedure(self):
        delta = f"{100 * SHARE:g}%" if "relative" in self.criterion else self.unit * DELTA
        top, prior = {"top": 2} if self.top > 1 else {}, self.outputs.prior
        if self.kind == "classical":
            return brs.classical.KN(delta, 0.9, **top)
        if self.kind == "guaranteed":
            return brs.Guaranteed(delta, 0.9, **top)
        rules = {"bayesian": "exact", "bound": "slepian", "eoc": brs.stopping.EOC(self.unit / 12)}
        prior = prior and ({"x": prior} if self.limited and not self.over_factors else prior)
        return brs.Bayesian(delta, 0.9, None, rules[self.kind], prior, batch=4, **top)

    def run(self):
        aims = {"objective": "x", "costs": self.costs, "crn": self.outputs.crn}
        if self.limited:
            aims["constraints"] = {"wait": brs.AtMost(LIMIT, TOLERANCE)}
        if self.criterion == "own":
            aims["criterion"] = GoodEnough(self.unit * TARGET)
        return brs.select(self.simulate, range(K), self.procedure(), progress=False, **aims)

    def posterior_draws(self, result):
        """Of the objective's means and of the waits'."""
        rng, by_design = np.random.default_rng(1), result.data.groupby("alternative")
        xs, waits = ([own[name].to_numpy() for _, own in by_design] for name in ("x", "wait"))
        of_waits = MODELS["paired reference" if self.outputs.crn else "reference"].posterior
        if self.limited and self.outputs.prior is None:
            pairs = list(map(np.column_stack, zip(xs, waits, strict=True)))
            draws = (together if self.outputs.crn else each)(student)(pairs, rng)
            return draws[:, ::2], draws[:, 1::2]
        own = self.outputs.posterior
        means = own(xs, rng) if own else result.posterior.sample(DRAWS).to_numpy()
        if self.limited and self.over_factors:
            return means, -result.posterior.analysis.belief.marginal(1).sample(DRAWS, rng)
        return means, of_waits(waits, rng) if self.limited else 0 * means

    def judged(self, chosen, means, waits):
        """Whether the choice is good, and its opportunity cost, for each row of true values."""
        if self.criterion == "own":
            wanted = np.minimum(self.unit * TARGET, means.max(axis=1))
            return means[:, chosen[0]] + self.unit * DELTA > wanted, None
        allowed = (waits[:, chosen] <= LIMIT + TOLERANCE).all(axis=1) | (not self.limited)
        rivals = np.where((waits <= LIMIT - TOLERANCE) | (not self.limited), means, -1e9)
        best = np.sort(rivals, axis=1)[:, -self.top]
        behind = best - means[:, chosen].min(axis=1)
        delta = SHARE * abs(best) if "relative" in self.criterion else self.unit * DELTA
        loss = np.where(allowed, behind.clip(0), np.ptp(means, axis=1))
        return allowed & (behind < delta), loss


TABLE = [cell for cell in itertools.product(MODELS, CRITERIA, PROCEDURES) if is_distinct(*cell)]
QUICK = ("paired reference", "top+relative+limit", "bayesian"), ("poisson", "own", "bayesian")


def choices_of(cell):
    """What a user chooses one by one: the model, the procedure, each wish, and costs or none."""
    model, criterion, procedure = cell
    wishes = [wish in criterion for wish in (*WISHES, "own")]
    return model, procedure, *wishes, Cell(*cell).costs is None


RUNNING = [cell for cell in TABLE if not refusal(*cell)]
IN_CI = covering(RUNNING, choices_of, first=QUICK)


def marks_of(cell):
    """Each cell that runs compiles for seconds, so CI takes only enough to have every pair."""
    if cell in QUICK or refusal(*cell):
        return []
    return [pytest.mark.slow] + [pytest.mark.exhaustive] * (cell not in IN_CI)


def test_ci_runs_every_pair_of_choices_that_is_allowed():
    in_ci = [cell for cell in RUNNING if pytest.mark.exhaustive not in marks_of(cell)]
    assert_covers(list(map(choices_of, in_ci)), list(map(choices_of, RUNNING)))


@pytest.mark.parametrize(
    "cell", [pytest.param(cell, id=", ".join(cell), marks=marks_of(cell)) for cell in TABLE]
)
def test_a_mixture_is_right_or_is_refused_before_any_replication(cell):
    case = Cell(*cell)
    if reason := refusal(*cell):
        with pytest.raises((ValueError, TypeError), match=reason):
            case.run()
        assert case.calls == 0
        return
    with warnings.catch_warnings(action="ignore", category=brs.AssumptionWarning):
        result = case.run()
    assert (result.status, len(result.top)) == ("confident", case.top)
    assert result.cost == pytest.approx(result.replications @ np.array(case.costs or [1] * K))
    if case.kind in ("guaranteed", "classical"):
        # What is proved holds of the true means. test_goals.py measures how often.
        assert case.judged(result.top, case.unit * MEANS[None], WAITS[None])[0].all()
        assert "proved" in result.guarantee
        return
    means, waits = case.posterior_draws(result)
    # Some priors have no draws but the library's own, so the true means must bear those out.
    assert (abs(means.mean(axis=0) - case.unit * MEANS) < 5 * means.std(axis=0)).all()
    good, loss = case.judged(result.top, means, waits)
    # Four standard errors of the brute force, and the loosest tolerance of the library's own.
    error = 4 * good.std() / DRAWS**0.5 + 5e-3
    assert result.pgs == pytest.approx(good.mean(), abs=error)
    if case.kind == "eoc":
        assert loss.mean() <= case.unit / 12 + 4 * loss.std() / DRAWS**0.5
    else:
        assert good.mean() >= 0.9 - error
