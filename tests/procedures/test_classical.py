"""Every classical procedure: its confidence, its wording, its binding and its refusals."""

import dataclasses
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
from drivers import assert_drivers_agree
from marks import slow_except
from scipy import stats

import bayesrs as brs
from bayesrs import classical as c
from bayesrs import frequentist as fq
from bayesrs.data.alternatives import Alternatives
from bayesrs.procedures.classical.bound import BoundFrequentist
from bayesrs.procedures.classical.settings import Frequentist
from bayesrs.procedures.outcome import Outcome
from bayesrs.procedures.setting import Question, Setting


class Case(NamedTuple):
    """A procedure, an instance to run it on, and words that its guarantee must hold."""

    procedure: Frequentist
    instances: fq.Fixed
    words: str


SDS = np.array([1.5, 1, 2, 1])
UNEQUAL = fq.Slippage(4, 0.5, SDS)
EQUAL = fq.Slippage(4, 0.5, 1.5)
CORRELATED = fq.Slippage(4, 0.5, 2, correlation=0.6)
COINS = fq.Fixed([0.4, 0.6, 0.6, 0.6], noise="bernoulli")
# With the goal "min", each of these is in its least favourable configuration.
CASES = {
    "Bechhofer": Case(c.Bechhofer(0.5, 0.9, variance=SDS**2), UNEQUAL, "whatever the means"),
    "DudewiczDalal": Case(c.DudewiczDalal(0.5, 0.9), UNEQUAL, "whatever the means"),
    "Rinott": Case(c.Rinott(0.5, 0.9), UNEQUAL, "whatever the means"),
    "GuptaKim": Case(c.GuptaKim(0.5, 0.9), EQUAL, "Nothing is proved for a smaller lead"),
    "NSGS": Case(c.NSGS(0.5, 0.9), UNEQUAL, "Nothing is proved for a smaller lead"),
    "Paulson": Case(c.Paulson(0.5, 0.9, variance=2.25), EQUAL, "leads all others by at least 0.5"),
    "KN": Case(c.KN(0.5, 0.9), UNEQUAL, "Nothing is proved for a smaller lead"),
    "KN with CRN": Case(c.KN(0.5, 0.9), CORRELATED, "jointly normal"),
    "KN known": Case(c.KN(0.5, 0.9, variance=SDS**2), UNEQUAL, "the given variances"),
    "BIZ known": Case(c.BIZ(0.5, 0.9, variance=2.25), EQUAL, "best with probability at least 0.9"),
    "BIZ": Case(c.BIZ(0.5, 0.9, n0=30), UNEQUAL, "conjectured, not proved"),
    "Envelope known": Case(c.Envelope(0.5, 0.9, variance=SDS**2), UNEQUAL, "the given variances"),
    "Envelope": Case(c.Envelope(0.5, 0.9, n0=20), UNEQUAL, "whatever the means"),
    "ClarkYang": Case(c.ClarkYang(0.5, 0.9), CORRELATED, "whatever the means"),
    "NelsonMatejcik": Case(c.NelsonMatejcik(0.5, 0.9), CORRELATED, "sphericity"),
    "Naive": Case(c.Naive(0.2, 0.9), COINS, "outputs between 0 and 1"),
    "SobelHuyett": Case(c.SobelHuyett(0.2, 0.9), COINS, "Bernoulli"),
    "GSP": Case(c.GSP(0.5, 0.9, n0=10, batch=10, rounds=5), UNEQUAL, "whatever the means"),
    "Knockout": Case(c.Knockout(0.5, 0.9, 10, 2), UNEQUAL, "Nothing is proved for a smaller lead"),
    "Knockout with CRN": Case(c.Knockout(0.5, 0.9, 10, 3), CORRELATED, "jointly normal"),
    "KNPlusPlus": Case(c.KNPlusPlus(0.5, 0.9), UNEQUAL, "only in the limit"),
    "KNPlusPlus with CRN": Case(c.KNPlusPlus(0.5, 0.9), CORRELATED, "finite variance"),
    "IndifferenceZoneFree": Case(
        c.IndifferenceZoneFree(0, 0.9, 20), UNEQUAL, "select the best with"
    ),
    "IndifferenceZoneFree with δ": Case(c.IndifferenceZoneFree(0.5, 0.9), CORRELATED, "within 0.5"),
    "SuccessiveElimination": Case(
        c.SuccessiveElimination(0.2, 0.9), COINS, "within 0.2 of the best"
    ),
    "SuccessiveElimination, δ = 0": Case(c.SuccessiveElimination(0, 0.9), COINS, "select the best"),
    "MedianElimination": Case(
        c.MedianElimination(0.8, 0.9),
        fq.Fixed([0.1, 0.9, 0.9], noise="bernoulli"),
        "outputs between 0 and 1",
    ),
    "BechhoferDunnettSobel": Case(c.BechhoferDunnettSobel(0.5, 0.9), EQUAL, "a common variance"),
    "TamhaneBechhofer": Case(c.TamhaneBechhofer(0.5, 0.9, variance=2.25), EQUAL, "smaller lead"),
    "BechhoferKulkarni": Case(c.BechhoferKulkarni(0.2, 0.9), COINS, "whatever the means"),
    "EBTC": Case(c.EBTC(0.5, 0.9, variance=SDS**2), UNEQUAL, "whatever the means"),
    "Envelope at its best": Case(
        c.Envelope(0.5, 0.9, sampling="gap", updated=True), UNEQUAL, "independent normal"
    ),
    "Bootstrap": Case(
        c.Bootstrap(0.5, 0.9, resamples=200),
        fq.Slippage(4, 0.5, 2.5, noise="exponential"),
        "only in the limit",
    ),
}
TIED = [
    "DudewiczDalal",
    "NSGS",
    "KN",
    "BIZ",
    "Envelope",
    "Envelope at its best",
    "GSP",
    "Knockout",
    "KNPlusPlus",
    "IndifferenceZoneFree",
    "BechhoferKulkarni",
    "MedianElimination",
]
# These have about their stated confidence, and no more, when least favoured.
TIGHT = {
    "BechhoferDunnettSobel",
    "BechhoferKulkarni",
    "Bechhofer",
    "DudewiczDalal",
    "BIZ known",
    "NelsonMatejcik",
    "SobelHuyett",
}
DRIVEN = [
    "DudewiczDalal",
    "KN",
    "BIZ",
    "Envelope",
    "Envelope at its best",
    "EBTC",
    "GSP",
    "Knockout",
]
# These are not among the cases, since they have another aim or no confidence.
OTHERS = [
    c.AndradottirKim(0.5),
    c.BechhoferKieferSobel(2),
    c.BechhoferSobel(2),
    c.ETSS(0.5),
    c.ExploreFirstGreedy(100),
    c.FixedBudgetKnockout(100),
    c.KoenigLaw(0.5, top=2),
    c.Multinomial(2),
    c.RameyAlam(2, stop="count"),
]
ONE_OF_EACH = {
    type(procedure).__name__: procedure
    for procedure in [*(case.procedure for case in CASES.values()), *OTHERS]
}


def evaluate(procedure, instances, runs, **options):
    return fq.evaluate(procedure, instances, runs, progress=False, **options).runs


@pytest.mark.parametrize("name", slow_except(CASES, "Rinott", "KN"))
def test_each_procedure_keeps_its_confidence_when_least_favoured(name):
    procedure, instances, _ = CASES[name]
    runs = 600 if name.startswith(("Envelope", "Bootstrap", "Median", "EBTC")) else 3000
    table = evaluate(procedure, instances, runs, goal="min")
    assert (table["status"] == "confident").all()
    shortfall = (0.9 - table["good"].mean()) / np.sqrt(0.09 / runs)
    assert shortfall < 3.5
    if name in TIGHT:
        assert shortfall > -4.5


@pytest.mark.parametrize("name", [name for name in c.__all__ if name[0].isupper()])
def test_binding_gives_another_type_with_only_declared_fields(name):
    settings = ONE_OF_EACH[name]
    question = Question()
    if settings.takes_constraints:
        question = Question(objective="cost", constraints={"wait": brs.AtMost(1, 0.1)})
    before = repr(vars(settings))
    bound = settings.bind(Setting.of(Alternatives.of(range(4)), "min", False, question))
    assert repr(vars(settings)) == before
    assert not isinstance(bound, Frequentist)
    assert vars(bound).keys() == {field.name for field in dataclasses.fields(bound)}
    # A separable procedure is fed through `absorb_each`, which would skip its own `absorb`.
    if type(bound).absorb is not BoundFrequentist.absorb:
        assert not bound.separable


@pytest.mark.parametrize("name", CASES)
def test_each_procedure_says_what_its_guarantee_rests_on(name):
    procedure, _, words = CASES[name]
    assert words in procedure.guarantee(Outcome("'a'", 0.5, 0.5))


@pytest.mark.parametrize("name", slow_except(DRIVEN, "KN"))
def test_both_drivers_decide_alike(name):
    procedure, instances, _ = CASES[name]
    assert_drivers_agree(procedure, instances, runs=2, goal="min")
    assert_drivers_agree(procedure, instances, runs=1, goal="min", budget=123)


@pytest.mark.slow
def test_the_multinomial_procedure_finds_the_likeliest_winner_despite_ties():
    # The first wins with probability p + (1 − p)/4 if it alone can score: twice the others'.
    table = evaluate(c.Multinomial(2, 0.9), fq.Fixed([0.2, 0, 0, 0], noise="bernoulli"), 3000)
    assert (table["total"] == 4 * 43).all()
    assert table["correct"].mean() == pytest.approx(0.9, abs=4 * np.sqrt(0.09 / 3000))


@pytest.mark.long
@pytest.mark.parametrize(
    ("kind", "instances", "expected"),
    [
        (c.BIZ, fq.Slippage(8, 1, 10), 367.6),
        (c.BIZ, fq.MonotoneMeans(8, 1, 10), 167.0),
        (c.KN, fq.Slippage(8, 1, 10), 477.3),
        (c.KN, fq.MonotoneMeans(8, 1, 10), 240.3),
    ],
)
def test_fraziers_table(kind, instances, expected):
    totals = evaluate(kind(1, 0.9, variance=100), instances, 2000)["total"] / 8
    assert totals.mean() == pytest.approx(expected, rel=0.03)


@pytest.mark.long
def test_biz_underdelivers_when_the_best_is_the_noisiest():
    sds = np.array([10.0] + [1] * 99)
    table = evaluate(c.BIZ(5, 0.9, variance=sds**2, z="largest"), fq.Slippage(100, 5, sds), 500)
    assert table["good"].mean() < 0.9 - 4 * np.sqrt(0.09 / 500)


def test_two_stage_sizes_and_weights_follow_their_formulas():
    def simulate(i, rng):
        return rng.normal(0, SDS[i])

    for seed in range(12):
        result = brs.select(
            simulate, range(4), c.DudewiczDalal(0.5, 0.9), seed=seed, progress=False
        )
        is_first = result.data["replication"] < 10
        first = result.data[is_first].groupby("alternative")["value"]
        second = result.data[~is_first].groupby("alternative")["value"]
        wanted = first.var() * (c.dudewicz_dalal_h(4, 10, 0.9) / 0.5) ** 2
        n = np.maximum(11, np.ceil(wanted))
        weight = 10 / n * (1 + np.sqrt(1 - n / 10 * (1 - (n - 10) / wanted)))
        assert list(result.replications) == list(n)
        assert result.index == (weight * first.mean() + (1 - weight) * second.mean()).idxmax()


@pytest.mark.parametrize("name", slow_except(TIED, "NSGS", "KN"))
def test_constant_ties_end_and_favour_no_index(name):
    table = evaluate(CASES[name].procedure, fq.Fixed(np.ones(4), 0), 400)
    assert (table["status"] == "confident").all()
    assert stats.chisquare(np.bincount(table["selected"], minlength=4)).pvalue > 1e-3


def test_a_budget_voids_the_guarantee_and_wrong_outputs_are_refused():
    result = brs.select(
        lambda i, rng: rng.normal(), range(4), c.DudewiczDalal(0.1), budget=99, progress=False
    )
    assert (result.status, result.total) == ("budget", 99)
    assert result.guarantee.startswith("No guarantee")
    with pytest.raises(ValueError, match=r"returned 0\.5, but SobelHuyett needs outputs of 0 or 1"):
        brs.select(lambda i, rng: 0.5, range(4), c.SobelHuyett(0.2, 0.9))


def test_multiple_comparisons_match_scipys_dunnett():
    rng = np.random.default_rng(0)
    data = {"a": rng.normal(0, 1, 6), "b": rng.normal(1, 1, 12), "c": rng.normal(0.8, 1, 9)}
    table = c.multiple_comparisons(data, 0.9)
    against_c = stats.dunnett(data["a"], data["b"], control=data["c"], alternative="greater", rng=0)
    upper = -against_c.confidence_interval(0.9).low.max()
    assert table.loc["c", "upper"] == pytest.approx(upper, abs=2e-3)

    negated = {name: -values for name, values in data.items()}
    flipped = c.multiple_comparisons(negated, 0.9, goal="min")
    np.testing.assert_allclose(flipped[["lower", "upper"]], -table[["upper", "lower"]])


def test_multiple_comparisons_with_a_known_variance_follow_guptas_rule():
    data = brs.Summary(25, pd.Series({"a": 0.0, "b": 1.0, "c": 0.3}), 9)
    cut = 1 - c.bechhofer_c(3, 0.9) * 2 / np.sqrt(25)
    assert 0 < cut < 0.3
    assert c.gupta_subset(data, 0.9, variance=4) == ["b", "c"]
    limits = c.multiple_comparisons(data, 0.9, variance=4).loc["c", ["lower", "upper"]]
    np.testing.assert_allclose(limits.astype(float), [-0.7 - (1 - cut), 0.3 - cut])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: c.KN(0), "delta must be positive"),
        (lambda: c.Rinott(1, n0=1), "n0 must be at least 2"),
        (lambda: c.Paulson(1), "Paulson needs the variance"),
        (lambda: c.BIZ(1, z="first"), "z must be one of"),
        (lambda: c.Multinomial(1), "theta must exceed 1"),
        (lambda: evaluate(c.KN(1, 0.2), EQUAL, 1), "must exceed 1/k"),
        (lambda: evaluate(c.Rinott(1), CORRELATED, 1), "independent replications"),
        (lambda: evaluate(c.BIZ(1, variance=[1, 2]), EQUAL, 1), "length 2"),
        (lambda: c.Knockout(1, group=1), "group must be at least 2"),
        (lambda: c.GSP("2%"), "takes no relative delta"),
        (lambda: c.RameyAlam(2, stop="never"), "stop must be one of"),
        (lambda: c.FixedBudgetKnockout(100, phi=1), "phi must be at least 2"),
        (lambda: c.ExploreFirstGreedy(100, seeding=2), "go together"),
        (lambda: c.Envelope(1, n0=3, updated=True), "n0 of at least 4"),
        (lambda: evaluate(c.FixedBudgetKnockout(35), EQUAL, 1), "must be at least 36"),
        (lambda: evaluate(c.ExploreFirstGreedy(35, n0=9), EQUAL, 1), "which takes 36"),
        (lambda: evaluate(c.ExploreFirstGreedy(99), EQUAL, 1, costs=SDS), "takes no costs"),
        (lambda: evaluate(c.TamhaneBechhofer(1, variance=SDS), EQUAL, 1), "one variance for all"),
        (lambda: evaluate(c.GSP(1), CORRELATED, 1), "independent replications"),
        (lambda: c.gupta_subset({"a": [1], "b": [2]}), "pass variance="),
    ],
)
def test_bad_input_names_its_cause(call, message):
    with pytest.raises(ValueError, match=message):
        call()
