import csv
import io
import json
import re
import shlex
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import bayesrs as brs
from bayesrs.cli import main

DATA = {"old": [41.2, 43.0, 40.1, 42.4], "new": [39.9, 42.2, 39.5, 41.1]}


@pytest.fixture
def analyze(tmp_path, capsys):
    def run(data, *flags):
        with open(path := tmp_path / "costs.csv", "w", newline="") as file:
            csv.writer(file).writerows([list(data), *zip(*data.values(), strict=True)])
        assert main(["analyze", str(path), "--minimize", *flags]) == 0
        return capsys.readouterr().out

    return run


@pytest.mark.smoke
def test_the_verdict_comes_first_in_plain_words(analyze):
    sure = " ".join(analyze(DATA, "--delta", "3").split())
    assert re.match(r"Take 'new': it is within 3 of the best .* asked for\. Minimising", sure)
    assert "Read as: utf-8 text, separated by commas" in sure
    unsure = " ".join(analyze(DATA, "--delta", "0.1").split())
    assert re.search(r"Not sure enough yet: .* Next run \d+ more replications: \d+ of", unsure)


def test_the_advice_comes_with_its_chance(analyze):
    document = json.loads(analyze(DATA, "--delta", "0.1", "--format", "json"))
    more = {row["name"]: row["replications"] for row in document["next"]}
    assert document["chance"] == brs.fit(DATA, goal="min").chance_of_confidence(more, 0.1)
    assert (
        f"The chance that this is enough is about {document['chance']:.0%}" in document["verdict"]
    )


@pytest.mark.filterwarnings("default::bayesrs.AssumptionWarning")
def test_doubts_reach_the_verdict_and_equal_values_are_not_confident(analyze):
    noisy = np.random.default_rng(0).exponential(0.3, 12).round(3)
    data = {"rare": [0] * 12, "steady": noisy}
    document = json.loads(analyze(data, "--delta", "0.1", "--format", "json"))
    assert (document["pgs"] > 0.95, document["confident"]) == (True, False)
    assert document["next"] == [{"name": "rare", "replications": 88}]
    assert re.match(r"Not sure enough yet.* 1 in 4\.53 could have been missed", document["verdict"])
    data["rare"] = [*noisy[:0:-1] + 0.2, 200]
    doubts = json.loads(analyze(data, "--delta", "0.1", "--format", "json"))["doubts"]
    (doubt,) = [doubt for doubt in doubts if doubt["kind"] == "outlier"]
    assert doubt["alternative"] == "rare"
    assert "--bounds LOW HIGH" in doubt["remedy"]
    assert doubt["finding"] in " ".join(analyze(data, "--delta", "0.1").split())


@pytest.mark.slow
def test_counts_of_successes_get_the_beta_model(analyze):
    counts = {"model": ["a", "b"], "n": [200, 150], "passes": [170, 146]}
    document = json.loads(analyze(counts, "--delta", "0.02", "--format", "json"))
    assert document["assumes"] == "independent outputs of 0 or 1 and a uniform Beta prior"
    assert [row["mean"] for row in document["alternatives"]] == pytest.approx(
        [171 / 202, 147 / 152]
    )


def test_the_proved_gap_stands_beside_the_verdict(analyze):
    data = dict(zip(DATA, np.random.default_rng(0).normal([[41], [40]], 1, (2, 30)), strict=True))
    post = brs.fit(data, goal="min")
    for flags, bounds in ([], None), (["--bounds", "30", "50"], (30, 50)):
        document = json.loads(analyze(data, "--delta", "0.5", "--format", "json", *flags))
        assert document["guaranteed_gap"] == post.guaranteed_gap(of="new", bounds=bounds)
        assert document["guaranteed_confidence"] == post.guaranteed_confidence(
            0.5, "new", bounds=bounds
        )
        assert "'new' is proved within" in document["proved"]
        assert document["proved"] in " ".join(analyze(data, "--delta", "0.5", *flags).split())
    assert json.loads(analyze(DATA, "--delta", "1", "--format", "json"))["guaranteed_gap"] is None


def test_crn_gives_the_paired_t(analyze):
    document = json.loads(analyze(DATA, "--delta", "0.1", "--crn", "--format", "json"))
    paired = stats.ttest_1samp(np.subtract(DATA["old"], DATA["new"]), -0.1, alternative="less")
    assert document["pgs"] == pytest.approx(paired.pvalue, abs=1e-9)


def test_json_is_strict_where_a_figure_is_infinite(analyze):
    text = analyze({"a": [1.5, 2.5], "b": [2.5, 4.5]}, "--delta", "1", "--format", "json")
    document = json.loads(text, parse_constant=pytest.fail)
    assert document["selected"] == "a"
    first = document["alternatives"][0]
    assert list(first) == ["name", "n", "mean", "lower", "upper", "pgs", "pcs", "eoc"]
    # Two Cauchy posteriors differ by a Cauchy whose scale is the sum of theirs.
    assert first["pgs"] == pytest.approx(stats.cauchy.cdf(2.5 / 1.5), abs=1e-8)
    assert first["eoc"] is None


def test_names_stay_text(analyze):
    data = dict(zip(["=1+1", "\x1b[31m<b>red"], DATA.values(), strict=True))
    assert "\x1b" not in analyze(data, "--delta", "1")
    rows = list(csv.reader(io.StringIO(analyze(data, "--delta", "1", "--format", "csv"))))
    assert rows[1][0] == "'=1+1"
    assert rows[2][0] == "\\x1b[31m<b>red"
    assert "&lt;b&gt;red" in brs.fit(data)._repr_html_()
    assert "<b>" not in brs.Study(list(data), brs.Bayesian(1))._repr_html_()


def test_standard_input(monkeypatch, capsys):
    content = io.BytesIO("a\tb\n1,5\t9,5\n2,5\t8,0\n2\t9\n".encode("utf-16"))
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(content))
    assert main(["analyze", "-", "--delta", "1", "--format", "json"]) == 0
    assert json.loads(capsys.readouterr().out)["alternatives"][0]["mean"] == 2


def test_it_always_says_which_way_is_better(tmp_path, capsys):
    (path := tmp_path / "costs.csv").write_text("a,b\n1.5,2.5\n2.5,2\n2,3.5\n")
    stored = Path(__file__).parents[1] / "released/7d78c59/minimising-study.jsonl"
    for arguments, words in [
        ([path], "Maximising: larger is better. If it is not, give --minimize."),
        ([path, "--format", "csv", "--minimize"], "Minimising: smaller is better."),
        ([stored], "Minimising: smaller is better, as the file implies."),
    ]:
        assert main(["analyze", *map(str, arguments), "--delta", "9"]) == 0
        assert words in " ".join("".join(capsys.readouterr()).split())


@pytest.mark.filterwarnings("default::UserWarning")
@pytest.mark.parametrize(
    "content",
    [
        "crew size,-it's\n2,5.5\n2,6.5\n2,6\n3,4.5\n3,4\n3,3.25\n",
        "plan,y,y,\x1bz\na,1.5,2,3\na,2.5,NaN,5\na,3,4,1\nb,2,1,7\nb,4,3,2\nb,3,2,4\n",
        "1;2\n1.234;2.345\n1.111;2.222\n1.321;2.001\n",
        "net,seed,iteration,y\n"
        + "".join(f"{n},{s},{i},{s * i + i / 7}\n" for n in "ab" for s in range(3) for i in (1, 2)),
    ],
    ids=["quoting", "odd headers", "header and decimals", "steps"],
)
def test_every_option_that_a_question_prints_works_as_typed(content, tmp_path, capsys):
    (path := tmp_path / "table.csv").write_text(content)

    def verdicts(flags, depth):
        if main(["analyze", str(path), "--delta", "99", *flags]) == 0:
            return 1
        problem, *lines = capsys.readouterr().err.split("bayesrs: error: ")[1].splitlines()
        assert problem.endswith("Give one of:")
        assert depth
        answers = [shlex.split(line[line.index(": --") + 2 :]) for line in lines]
        return sum(verdicts([*flags, *answer], depth - 1) for answer in answers)

    assert verdicts([], 3) > 1


def days(limit):
    rng, staff = np.random.default_rng(0), np.repeat([2, 3, 4], 15)
    waits = rng.normal(limit / staff, 1).round(2)
    return {"staff": staff, "run": np.tile(range(15), 3), "cost": 90 * staff + 5, "wait": waits}


@pytest.mark.slow
def test_the_cheapest_that_meets_a_requirement(analyze):
    flags = shlex.split(
        "--delta 1 --by staff --objective cost --require 'wait<=5+-0.1' --format json"
    )
    document = json.loads(analyze(days(12), *flags))
    assert (document["selected"], document["confident"]) == ("3", True)
    assert document["verdict"].startswith("Take '3': it meets wait ≤ 5 (±0.1)")
    waits = days(12)["wait"].reshape(3, 15)
    law = stats.t(14, waits.mean(axis=1), stats.sem(waits, axis=1))
    assert document["pgs"] == pytest.approx(law.sf(4.9)[0] * law.cdf(5.1)[1], abs=1e-5)
    none = json.loads(analyze(days(30), *flags))
    assert (none["selected"], none["confident"]) == (None, True)
    assert "it is proved that no alternative meets wait ≤ 5 " in none["proved"]
    close = json.loads(analyze(days(14.5), *flags))
    assert [row["name"] for row in close["next"]] == ["3"]
    assert close["chance"] > 0.8


def test_the_best_two_within_a_share(analyze):
    data = DATA | {"far": [60.5, 58.25, 61.0, 59.5]}
    document = json.loads(analyze(data, "--delta=1%", "--top=2", "--format=json"))
    assert (document["top"], document["delta"]) == (["new", "old"], "1%")
    assert document["pgs"] == brs.fit(data, goal="min").top_pgs(["new", "old"], "1%")
    assert document["verdict"].startswith(
        "Take 'new' and 'old': they are each within 1% of the 2nd"
    )
