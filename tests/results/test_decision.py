"""What is decided and said: one decision, whatever the way in and whatever the unit."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest
from marks import slow_except
from scipy import signal, stats

import bayesrs as brs
from bayesrs.cli import main
from bayesrs.data.problem import SelectionProblem

UNITS = 1e-30, 1e-12, 1e-3, 1e12, 1e30
LIMIT = {"objective": "x", "constraints": {"wait": brs.AtMost(1.0, 0.1)}}


def select(*arguments, **options):
    return brs.select(*arguments, progress=False, **options)


def design(means, rng):
    return {"x": rng.normal(means[0]), "wait": rng.normal(means[1])}


def text_of(path):
    return " ".join(path.read_text(encoding="utf-8").replace("&#39;", "'").split())


def test_a_summary_in_any_unit_is_not_taken_for_zeros_and_ones():
    def pgs(unit):
        summary = brs.Summary([20, 20], [5 * unit, 5.4 * unit], [unit**2] * 2)
        return brs.fit(summary).pgs(0.1 * unit).to_numpy()

    for unit in UNITS:
        np.testing.assert_allclose(pgs(unit), pgs(1.0), atol=1e-8)


SCALED = {
    "limit": (lambda unit: brs.Bayesian(0.3 * unit), True, False),
    "everything": (lambda unit: brs.Bayesian("5%", top=2), True, True),
    "eoc": (lambda unit: brs.Bayesian(0, stopping=brs.stopping.EOC(0.05 * unit)), True, False),
    "proved": (lambda unit: brs.Guaranteed(0.3 * unit), True, False),
    "proved share": (lambda unit: brs.Guaranteed("5%", top=2), False, False),
    "learned": (lambda unit: brs.Bayesian(0.3 * unit, prior=brs.LearnedPrior()), False, False),
    "paired": (lambda unit: brs.Bayesian(0.3 * unit), False, True),
}


@pytest.mark.parametrize("name", slow_except(SCALED, "limit"))
def test_no_run_depends_on_the_unit(name):
    procedure, is_limited, crn = SCALED[name]

    def run(unit):
        def day(index, rng):
            x, wait = rng.normal([[5, 6, 7, 6.4], [4, 4, 7, 5.6]])[:, index]
            return {"x": unit * x, "wait": unit * wait}

        limits = {"wait": brs.AtMost(6 * unit, 0.1 * unit)} if is_limited else None
        found = select(day, range(4), procedure(unit), crn=crn, objective="x", constraints=limits)
        return found.top, found.status, found.replications.tolist(), round(found.pgs, 3)

    assert [run(unit) for unit in UNITS] == [run(1.0)] * len(UNITS)


@pytest.mark.slow
def test_a_pretended_situation_keeps_the_limits():
    def pretended_leader(situation):
        return situation.pretend(situation.batch).leader

    procedure = brs.Bayesian(0.1, allocation=pretended_leader, stopping=brs.stopping.Budget(40))
    result = select(design, [(0, -5), (9, 9)], procedure, **LIMIT)
    assert result.replications.tolist() == [30, 10]


@pytest.mark.slow
def test_a_budget_that_finds_nothing_feasible_is_called_a_budget():
    procedure = brs.Bayesian(0.1, stopping=brs.stopping.Budget(30))
    result = select(design, [(0, 9), (1, 9)], procedure, **LIMIT)
    assert (result.status, result.selected) == ("infeasible", None)
    assert result.guarantee.startswith("The run ended at its budget after 30 replications")
    assert "no alternative meets wait ≤ 1" in result.guarantee


def test_the_confidence_proved_of_a_share_lies_between_those_of_its_sizes():
    post = brs.fit(np.random.default_rng(0).normal([100, 99.5, 96], 3, (60, 3)))
    share = post.guaranteed_confidence("2%", of=0)
    assert 0 < post.guaranteed_confidence(1.8, of=0) < share <= post.guaranteed_confidence(2.1, 0)


def test_when_nothing_is_confident_a_barely_known_design_is_passed_over(tmp_path, capsys):
    rng = np.random.default_rng(0)
    known = {f"d{i}": 3386 + i + 40 * stats.zscore(rng.normal(size=200)) for i in range(12)}
    data = known | {"stranger": np.array([2500.0, 3700, 4831])}
    assert brs.fit(data, goal="min").pgs(0.01).idxmax() == "stranger"
    pd.concat(map(pd.Series, data.values()), axis=1, keys=data).to_csv(
        tmp_path / "d.csv", index=False
    )
    main(["analyze", str(tmp_path / "d.csv"), "--minimize", "--delta", "0.01", "--format", "json"])
    found = json.loads(capsys.readouterr().out)
    assert (found["selected"], found["confident"]) == ("d0", False)
    assert "over 'stranger'" in found["verdict"]
    assert "3677 from 3 replications" in found["verdict"]


@pytest.mark.slow
def test_a_run_at_its_budget_passes_it_over_too():
    def simulate(index, rng):
        return next(stranger) if index == 12 else rng.normal(3386, 40)

    stranger, twelve = iter([2500.0, 3700, 4831]), np.append(np.full(12, 100), 0)
    procedure = brs.Bayesian(0.01, allocation=lambda situation: twelve, n0=3, batch=1200)
    with warnings.catch_warnings(action="ignore", category=brs.AssumptionWarning):
        result = select(simulate, range(13), procedure, "min", budget=1239)
        assert result.posterior.pgs(0.01).idxmax() == 12
    assert (result.status, result.selected) == ("budget", result.posterior.loc.idxmin())
    assert "known well enough, over alternative 12" in result.guarantee


@pytest.mark.slow
@pytest.mark.filterwarnings("default::bayesrs.AssumptionWarning")
def test_nothing_is_called_proved_while_a_doubt_stands(tmp_path, capsys):
    noise = signal.lfilter([1], [1, -0.99], np.random.default_rng(1).normal(size=(2, 400)))
    table = pd.DataFrame(noise.T - noise.mean(axis=1) + [0, 2], columns=["old", "new"])
    table.to_csv(tmp_path / "d.csv", index=False)
    command = ["analyze", str(tmp_path / "d.csv"), "--delta", "1"]
    main([*command, "--report", str(tmp_path / "r.html")])
    for text in " ".join(capsys.readouterr().out.split()), text_of(tmp_path / "r.html"):
        assert "autocorrelated" in text
        assert "othing can be called proved" in text
        assert "is proved to" not in text
        assert "proved within" not in text
    main([*command, "--format", "json"])
    assert json.loads(capsys.readouterr().out)["guaranteed_gap"] is None


def test_a_design_dropped_after_lucky_days_is_shown_on_a_like_footing():
    rng = np.random.default_rng(0)
    luck = np.append(rng.normal(-2.5, 1, 8), rng.normal(0, 2, 745))
    rows = [
        (name, day, rng.normal(10), truth + luck[day] + rng.normal(0, 0.2))
        for name, truth, days in [("kept", 4.0, 753), ("dropped", 5.76, 8)]
        for day in range(days)
    ]
    table = pd.DataFrame(rows, columns=["design", "day", "cost", "wait"])
    assert table.groupby("design")["wait"].mean()["dropped"] < 4
    aims = {"objective": "cost", "constraints": {"wait": brs.AtMost(5)}}
    with pytest.warns(brs.FewReplicationsWarning, match="like footing"):
        post = brs.fit(table, crn=True, by="design", replication="day", **aims)
    dropped = post.responses.loc["dropped"]
    waits = table.pivot(index="day", columns="design", values="wait")
    line = stats.linregress(waits["kept"][:8] - waits["kept"].mean(), waits["dropped"][:8])
    assert dropped["wait"] == pytest.approx(line.intercept)
    assert dropped["wait_lower"] < 5.76 < dropped["wait_upper"]
    meets = stats.t.cdf((5 - line.intercept) / line.intercept_stderr, 7)
    assert dropped["p_feasible"] == pytest.approx(meets, abs=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("kind", [brs.Bayesian, brs.Guaranteed])
def test_if_fewer_than_asked_for_are_feasible_those_are_returned(kind, tmp_path):
    designs = {"a": (0, 0), "b": (5, 3), "c": (1, -1), "d": (2, 4)}
    result = select(design, designs, kind(0.5, top=3), **LIMIT)
    assert (result.top, result.status) == (["c", "a"], "confident")
    assert "only 2 of the 3 asked for" in result.guarantee
    assert "only 2 of the 3 asked for meet the limits" in text_of(
        result.report(tmp_path / "r.html")
    )


@pytest.mark.slow
def test_a_mixture_is_decided_alike_by_every_way_in(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "model.py").write_text(
        "alternatives, minutes = [0, 1, 2, 3], [1, 2, 1, 3]\n"
        "def simulate(i, rng):\n"
        "    day, own = rng.normal(), rng.normal(size=(2, 4))[:, i]\n"
        "    return {'x': [9, 8, 7, 10][i] + day + own[0], 'wait': [0, 0, 0, 3][i] + own[1]}\n"
    )
    model = {}
    exec((tmp_path / "model.py").read_text(), model)
    procedure, aims = brs.Bayesian("2%", top=2), LIMIT | {"crn": True, "costs": model["minutes"]}
    result = select(model["simulate"], range(4), procedure, **aims)
    assert result.top == [0, 1]

    study = brs.Study(range(4), procedure, **aims)
    while not study.done:
        study.tell(asked := study.ask(), [model["simulate"](r.alternative, r.rng) for r in asked])
    assert study.result().guarantee == result.guarantee
    post = brs.fit(result.data, crn=True, **LIMIT)
    assert post.top_pgs([0, 1], "2%") == pytest.approx(result.pgs, abs=2e-3)

    flags = ["--delta=2%", "--top=2", "--crn", "--objective=x", "--require=wait<=1+-0.1"]
    result.data.to_csv("days.csv", index=False)
    for command in ["select", "model.py", "--costs", "minutes"], ["analyze", "days.csv"]:
        assert main([*command, *flags, "--format=json", "--report=r.html"]) == 0
        found = json.loads(capsys.readouterr().out)
        assert list(map(int, found["top"])) == [0, 1]
        assert found["pgs"] == pytest.approx(result.pgs, abs=2e-3)
        assert "each is allowed, and within 2% of the 2nd best" in text_of(tmp_path / "r.html")


@pytest.mark.slow
def test_a_report_says_which_limit_a_cheaper_design_breaks_and_what_it_costs(tmp_path):
    noise = stats.zscore(np.random.default_rng(0).normal(size=(40, 3)))
    truths = {"safe": (900, 4, 1), "slow": (700, 6, 1), "lossy": (820, 4, 3), "dear": (990, 3, 0)}
    data = {
        n: pd.DataFrame(own + noise, columns=["cost", "wait", "lost"]) for n, own in truths.items()
    }
    limits = {"wait": brs.AtMost(5, 0.1), "lost": brs.AtMost(2, 0.1)}
    with warnings.catch_warnings(action="ignore", category=brs.AssumptionWarning):
        post = brs.fit(data, goal="min", objective="cost", constraints=limits)
    text = text_of(post.report(tmp_path / "r.html", 10, units="€"))
    assert "Relaxing wait from 5 to 6 would allow 'slow', which is better by 200 €." in text
    assert "Relaxing lost from 2 to 3 would allow 'lossy', which is better by 80 €." in text
    assert text.count("with the tolerance to spare") <= 2
    assert {"wait_lower", "lost_upper"} <= set(post.summary(10)) & set(repr(post).split())
    assert {own.get_text() for own in brs.plots.constraint(post).texts} >= {"safe", "slow"}


@pytest.mark.parametrize(
    "prior",
    [
        brs.NormalGamma(3.0, 2.0, 4.0, 3.0),
        brs.KnownVariance(1.0, 3.0, 0.5),
        brs.NormalWishart(3.0, 2.0, 8.0, 5.0),
        brs.KnownCovariance(1.0, 3.0, 0.5),
    ],
    ids=lambda prior: type(prior).__name__,
)
def test_a_prior_gives_draws_of_means_and_outputs(prior):
    draws = prior.bind(SelectionProblem(pd.Index(["a", "b"]), 1.0)).prior_draws(
        4000, np.random.default_rng(0)
    )
    for name, variance in ("mean", 0.5), ("output", 1.5):
        squares = (draws[name][:, 0] - 3) ** 2
        assert abs(squares.mean() - variance) < 4 * stats.sem(squares)
