"""Each question in every way in and out, alone and mixed; and what is refused."""

import html
import json
import re

import numpy as np
import pandas as pd
import pytest
from pairwise import assert_covers, covering

import bayesrs as brs
from bayesrs.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
DESIGNS, TODAY = brs.grid(staff=[1, 2, 3], beds=[1, 2]), "staff=3, beds=1"
BOTH, DELTAS = {"cost": "min", "wait": "min"}, {"cost": 1.0, "wait": 1.0}
LIMIT = {"lost": brs.AtMost(2.5, 0.2)}
DEMANDS = {"quiet": 0.8, "busy": 1.3}


def means_of(design, demand=1.0):
    staff, beds = design["staff"], design["beds"]
    return {"cost": 3 * staff + beds / 10, "wait": 12 * demand / staff, "lost": 4 - beds}


def simulate(design, rng, scenario=1.0):
    shared, *own = rng.standard_normal(4 + 3 * design["staff"])[-4:]
    each = zip(means_of(design, scenario).items(), own, strict=True)
    return {name: mean + 0.3 * (shared + noise) for (name, mean), noise in each}


COST, WAIT = "--objective cost --minimize --delta 1", "--objective wait --minimize --delta 1"
# The keywords, the flags, the staff of the right answer, and how the headline begins.
QUESTIONS = {
    "pareto": (
        {"objective": BOTH},
        "--objective cost:min --objective wait:min --delta cost=1,wait=1",
        [1, 2, 3],
        "There are 3 options",
    ),
    "control": (
        {"objective": "cost", "control": TODAY},
        f"{COST} --control staff=3,beds=1",
        [1],
        f"Change from '{TODAY}' to",
    ),
    "quantile": (
        {"objective": brs.Quantile(0.8, of="wait")},
        f"{WAIT} --quantile 0.8",
        [3],
        r"Take .* by the 0\.8 quantile of wait",
    ),
    "worst": (
        {"objective": "wait", "scenarios": brs.Scenarios(DEMANDS)},
        f"{WAIT} --scenario scenario",
        [3],
        "Take .* by the worst case over 2 scenarios",
    ),
    "all at once": (
        {
            "objective": {"cost": "min", brs.Quantile(0.8, of="wait"): "min"},
            "scenarios": brs.Scenarios(DEMANDS, [3, 1]),
            "control": TODAY,
        },
        None,
        [1, 2, 3],
        "There are 3 options",
    ),
}


def delta_for(aims):
    return DELTAS if isinstance(aims["objective"], dict) else 1.0


def heading_of(path):
    return html.unescape(re.search("<h1>(.*)</h1>", path.read_text("utf-8"))[1])


@pytest.mark.slow
@pytest.mark.parametrize("kind", [brs.Bayesian, brs.Guaranteed])
@pytest.mark.parametrize("question", QUESTIONS)
def test_a_question_goes_through_a_study_its_files_and_the_shell(question, kind, tmp_path, capsys):
    (aims, flags, staff, heading), path = QUESTIONS[question], tmp_path / "run.jsonl"
    arguments, aims = (DESIGNS, kind(delta_for(aims)), "min"), aims | {"constraints": LIMIT}
    if "control" in aims:
        aims["control"] = DESIGNS[-1]
        heading = heading.replace("beds=1", "beds=2")
    result = brs.select(simulate, *arguments, checkpoint=path, progress=False, **aims)
    assert result.status == "confident"
    assert result.top == [{"staff": own, "beds": 2} for own in staff]
    assert re.match(heading, heading_of(result.report(tmp_path / "run.html")))

    again = brs.select(lambda *_, **__: 1 / 0, *arguments, checkpoint=path, progress=False, **aims)
    assert again.guarantee == brs.Study.load(path).result().guarantee == result.guarantee
    study = brs.Study(*arguments, **aims)
    while requests := study.ask():
        scenarios = [{"scenario": r.scenario} if r.scenario else {} for r in requests]
        outputs = [
            simulate(r.alternative, r.rng, **s) for r, s in zip(requests, scenarios, strict=True)
        ]
        study.tell(requests, outputs)
        study.save(tmp_path / "study.jsonl")
        study = brs.Study.load(tmp_path / "study.jsonl") if len(study.data) < 150 else study
    pd.testing.assert_frame_equal(study.result().data, result.data)
    told = brs.Study(*arguments, **aims)
    told.tell(result.data)
    assert len(told.data) == result.total

    post = brs.fit(result.data, goal="min", alternatives=DESIGNS, **aims)
    fitted, of_run = post.responses, result.posterior.responses
    # The two beliefs differ by rounding, which can give other draws. Each is counted to 0.002.
    np.testing.assert_allclose(fitted.pop("p_feasible"), of_run.pop("p_feasible"), atol=0.004)
    np.testing.assert_allclose(fitted, of_run, atol=1e-9)
    result.data.drop(columns="value").to_csv(table := tmp_path / "table.csv", index=False)
    asked = [[str(path), "--delta", "cost=1,wait=1" if result.pareto else "1"]]
    if flags:
        flags = flags.replace("beds=1", "beds=2")
        asked.append([str(table), *flags.split(), "--require", "lost<=2.5+-0.2"])
    for own in asked:
        assert main(["analyze", *own, "--format", "json", "--report", f"{table}.html"]) == 0
        document = json.loads(capsys.readouterr().out)
        assert document["top"] == [f"staff={own}, beds=2" for own in staff]
        assert re.match(heading, heading_of(tmp_path / "table.csv.html"))


@pytest.mark.slow
def test_a_checkpoint_goes_on_to_smaller_deltas_and_not_to_larger(tmp_path):
    def run(**deltas):
        aims = {"objective": BOTH, "checkpoint": tmp_path / "run.jsonl", "progress": False}
        return brs.select(simulate, DESIGNS, brs.Bayesian(deltas), tighten=True, **aims)

    first, then = run(cost=1, wait=1), run(cost=1, wait=0.1)
    assert then.total > first.total
    assert "0.1 in wait" in then.guarantee
    pd.testing.assert_frame_equal(then.data.head(first.total), first.data)
    with pytest.raises(brs.CheckpointError, match="delta"):
        run(cost=2, wait=0.05)


@pytest.mark.slow
def test_the_pareto_plot_marks_the_members_at_their_means():
    aims = {"objective": BOTH, "control": TODAY, "progress": False}
    result = brs.select(simulate, DESIGNS, brs.Bayesian(DELTAS), **aims)
    ax, names = (
        brs.plots.pareto(result),
        [f"staff={d['staff']}, beds={d['beds']}" for d in result.top],
    )
    (marked,) = (own for own in ax.containers if own.get_label() == "selected")
    means = result.responses.loc[sorted(names), ["cost", "wait"]]
    np.testing.assert_allclose(marked.lines[0].get_xydata(), means)
    assert {text.get_text() for text in ax.texts} == set(names)


MIXTURES = [
    (question, way)
    for question in QUESTIONS
    for way in ("bayesian", "guaranteed", "surface")
    if way != "surface" or question in ("pareto", "control", "worst")
]
# The first test of this file runs these two ways on every question, with independent streams.
APART = [(question, way, "apart") for question, way in MIXTURES if way != "surface"]
SHARED = [(question, way, "shared") for question, way in MIXTURES]
IN_CI = covering(APART + SHARED, first=APART)


def test_ci_runs_every_pair_of_question_way_and_streams():
    assert_covers(IN_CI, APART + SHARED)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("question", "way"),
    [
        pytest.param(*cell[:2], marks=[pytest.mark.exhaustive] * (cell not in IN_CI))
        for cell in SHARED
    ],
)
def test_a_question_takes_limits_shared_streams_and_costs(question, way):
    aims, _, staff, _ = QUESTIONS[question]
    prior = {"prior": brs.GaussianProcess()} if way == "surface" else {}
    procedure = (brs.Guaranteed if way == "guaranteed" else brs.Bayesian)(delta_for(aims), **prior)
    more = {"constraints": LIMIT, "crn": True, "costs": lambda design: design["staff"]}
    result = brs.select(simulate, DESIGNS, procedure, "min", progress=False, **aims, **more)
    assert result.status == "confident"
    assert result.top == [{"staff": own, "beds": 2} for own in staff]
    assert result.cost == result.replications @ np.repeat([1, 2, 3], 2)
    assert result.pgs > 0.9


@pytest.mark.slow
@pytest.mark.parametrize("kind", [brs.Bayesian, brs.Guaranteed])
@pytest.mark.parametrize("question", list(QUESTIONS)[:4])
def test_a_budget_or_an_impossible_limit_gives_a_true_answer(question, kind, tmp_path):
    aims = QUESTIONS[question][0]

    def noisy(design, rng, scenario=None):
        return dict(zip(("cost", "wait", "lost"), rng.normal(0, 100, 3), strict=True))

    arguments = DESIGNS, kind(delta_for(aims)), "min"
    short = brs.select(noisy, *arguments, budget=330, constraints=LIMIT, progress=False, **aims)
    assert (short.status, short.total) == ("budget", 330)
    assert re.match("(No guarantee: the|The) run ended at its budget", short.guarantee)
    assert heading_of(short.report(tmp_path / "short.html")).startswith("Not sure yet")
    limit = {"lost": brs.AtMost(-1, 0.2)}
    none = brs.select(simulate, *arguments, constraints=limit, progress=False, **aims)
    assert (none.status, none.top, none.gain) == ("infeasible", [], None)
    assert heading_of(none.report(tmp_path / "none.html")).startswith("Take none")


@pytest.mark.slow
def test_the_clinics_costs_and_waits_against_today_from_the_shell(tmp_path, capsys):
    flags = (
        "--objective cost:min --objective wait:min --delta cost=50,wait=1 --control staff=6,beds=10"
    )
    assert main(["select", "clinic", *flags.split(), "--report", str(tmp_path / "c.html")]) == 0
    assert capsys.readouterr().out.startswith("There are ")
    assert "Against today" in (tmp_path / "c.html").read_text("utf-8")


PARETO, QUANTILE, WORST = (QUESTIONS[name][0] for name in ("pareto", "quantile", "worst"))
CONTROL, ECONOMIC = QUESTIONS["control"][0], brs.stopping.Economic(0.1)
REFUSED = [
    (brs.Bayesian({"cost": 1}), PARETO, "the objective 'wait' has no delta"),
    (brs.Guaranteed(1), PARETO, "the objective 'cost' has no delta"),
    (brs.Bayesian("2%"), PARETO, "the objective 'cost' has no delta"),
    (
        brs.Bayesian(DELTAS | {"lost": 1}),
        PARETO,
        "delta is given for 'lost', which is no objective",
    ),
    (brs.Bayesian(DELTAS), {"objective": "cost"}, "needs several objectives"),
    (brs.Bayesian(1), {"objective": dict.fromkeys("abcdef", "min")}, "1 to 5 entries"),
    (brs.Bayesian(DELTAS), {"objective": BOTH | {"wait": "low"}}, "the goal of 'wait'"),
    (brs.Bayesian(DELTAS, top=2), PARETO, "rules out top"),
    (brs.Guaranteed(DELTAS, bounds=(0, 99)), PARETO, "give bounds as"),
    (brs.Bayesian(DELTAS, allocation="kg"), PARETO, "ignores several objectives"),
    (brs.Bayesian(DELTAS, stopping="slepian"), PARETO, "with several objectives use"),
    (brs.Bayesian(DELTAS, stopping=brs.stopping.EOC(1)), PARETO, "objectives have no opportunity"),
    (brs.Bayesian(1), CONTROL | {"control": "staff=9"}, "the control, 'staff=9', is not among"),
    (brs.Guaranteed(1, top=2), CONTROL, "rules out top"),
    (brs.Bayesian(1, allocation="kg"), CONTROL, "ignores a control"),
    (brs.Bayesian(1, stopping="slepian"), CONTROL, "with a control use"),
    (brs.Bayesian(1, stopping=brs.stopping.EOC(1)), CONTROL, "a control has no opportunity cost"),
    (brs.Bayesian(1, prior=brs.GaussianProcess()), QUANTILE, "cannot have GaussianProcess"),
    (brs.Bayesian(1, prior=brs.KnownVariance(1)), QUANTILE, "cannot have KnownVariance"),
    (brs.Bayesian(1), QUANTILE | {"budget": 200}, "first stage, which takes 300"),
    (brs.Guaranteed(1), {"objective": brs.TailMean(0.9, "wait")}, "needs bounds"),
    (brs.Bayesian(1), {"objective": brs.Quantile(0.9), "constraints": LIMIT}, "give of="),
    (brs.Bayesian(1, allocation="kg"), WORST, "ignores scenarios"),
    (brs.Bayesian(1), {"scenarios": DEMANDS}, "scenarios must be Scenarios"),
    *((brs.classical.KN(1), own, "KN does not take") for own in (PARETO, CONTROL, QUANTILE, WORST)),
    (brs.Bayesian(0, stopping=ECONOMIC), PARETO, "does not take several objectives"),
    (brs.Bayesian(0, stopping=ECONOMIC), CONTROL, "does not take a control"),
    (brs.Bayesian(0, stopping=ECONOMIC), WORST, "does not take scenarios"),
    (brs.Bayesian(0, stopping=ECONOMIC, top=2), {}, "does not take top"),
    (brs.Bayesian(0, stopping=ECONOMIC, prior=brs.GaussianProcess()), {}, "take GaussianProcess"),
]


@pytest.mark.parametrize(("procedure", "aims", "reason"), REFUSED, ids=[own[2] for own in REFUSED])
def test_bad_input_is_refused_by_name_before_any_replication(procedure, aims, reason):
    calls = []
    with pytest.raises((ValueError, TypeError), match=reason):
        brs.select(lambda *own, **_: calls.append(own), DESIGNS, procedure, **aims)
    assert not calls


@pytest.mark.parametrize(
    ("make", "reason"),
    [
        (lambda: brs.Quantile(1), "strictly between 0 and 1, got 1: no number"),
        (lambda: brs.TailMean(95), "for 95% write 0.95"),
        (lambda: brs.AtMost(1, quantile=0), "quantile must lie strictly between"),
        (lambda: brs.Scenarios({}), "there are no scenarios"),
        (lambda: brs.Scenarios(DEMANDS, [1]), "weights has length 1 but there are 2 scenarios"),
        (lambda: brs.Scenarios(DEMANDS, [1, -1]), "weights must be positive"),
        (lambda: brs.Scenarios([1, 1]), "duplicate scenario names"),
        (lambda: brs.Bayesian({"cost": -1}), "delta must be zero or positive"),
        (lambda: brs.stopping.Economic(0), "cost must be positive"),
        (
            lambda: brs.select(lambda d, rng: 1, DESIGNS, brs.Bayesian(1), **WORST),
            r"called as simulate\(alternative, rng, scenario=value\)",
        ),
    ],
)
def test_a_bad_argument_names_its_fault(make, reason):
    with pytest.raises((ValueError, TypeError), match=reason):
        make()
