import base64
import html.parser
import re
import time
from xml.etree import ElementTree

import numpy as np
import pytest
from scipy import stats

import bayesrs as brs
from bayesrs.cli import main
from bayesrs.report.formats import percent

HOSTILE = '<script>alert("$x$")</script> {{ 7*7 }} & 日本\x1b[0m'


class Page(html.parser.HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.pieces = [], []
        self.feed(path.read_text(encoding="utf-8"))
        self.text = " ".join(" ".join(self.pieces).split()).partition("@media print")[2]
        sources = [given["src"] for tag, given in self.tags if tag == "img"]
        self.pictures = [ElementTree.fromstring(base64.b64decode(s.split(",")[1])) for s in sources]

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))

    def handle_data(self, data):
        self.pieces.append(data)

    def number(self, pattern):
        return float(re.search(pattern.replace("#", r"([\d.]*\d)"), self.text)[1])


def select(simulate, alternatives, procedure, **options):
    return brs.select(simulate, alternatives, procedure, progress=False, **options)


@pytest.mark.smoke
def test_the_figures_are_the_closed_forms_and_names_stay_text(tmp_path):
    data = {HOSTILE: [1.0, 2.5, 1.9, 2.6], "plain": [2.4, 3.9, 3.0, 2.7]}
    post = brs.fit(data, brs.KnownVariance(1.0), goal="min")
    page = Page(post.report(tmp_path / "r.html", 0.5, title=HOSTILE, units="<€>"))
    lead = stats.norm(1, 0.5**0.5)
    assert 0 <= 100 * lead.sf(-0.5) - page.number("the chance is #%") < 0.1
    assert 0 <= 100 * lead.cdf(0.5) - page.number("that it is good is #%") < 0.1
    loss = -lead.expect(lambda gap: gap, ub=0)
    assert page.number("short of the best by #") == pytest.approx(loss, rel=0.05)
    assert 1 <= page.number("99% that it is within #") / -lead.ppf(0.01) < 1.01
    assert "Take '<script>alert(\"$x$\")</script> {{ 7*7 }} & 日本\\x1b[0m'." in page.text
    assert "Smaller is better" in page.text
    assert "\x1b" not in page.text
    assert not {"script", "link", "€"} & {tag for tag, _ in page.tags}
    addresses = [given.get("src") or given.get("href", "#") for _, given in page.tags]
    assert all(address.startswith(("data:image/svg+xml", "#")) for address in addresses)
    assert len(page.pictures) == 3
    for picture in page.pictures:
        assert "<script>" in "".join(picture.itertext())
        assert not [part for part in picture.iter() if part.tag.endswith("script")]


def test_a_chance_is_never_rounded_up_or_called_certain():
    chances = 0.94999, 0.95, 0.9991, 1, 0.0009
    assert list(map(percent, chances)) == ["94.9%", "95%", *["over 99.9%"] * 2, "under 0.1%"]


def test_a_report_cannot_replace_a_data_file(tmp_path):
    post = brs.fit({"a": [1.0, 2.5, 1.9], "b": [7.4, 8.9, 8.0]})
    with pytest.raises(ValueError, match=r"must end in \.html"):
        post.report(tmp_path / "results.csv", 0.5)
    with pytest.raises(ValueError, match="not fitted to data"):
        brs.IndependentPosterior([0, 1], 1).report(tmp_path / "r.html", 0.5)
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_a_run_with_constraints_and_failures(tmp_path):
    def day(design, rng):
        if rng.random() < 0.03:
            raise RuntimeError("<b>crashed</b>")
        cost, wait = design["a"] + 3 * design["b"], 12 / design["a"] / design["b"]
        return {"cost": rng.normal(cost), "wait": rng.normal(wait), "n": rng.normal(77, 0.01)}

    asked = {"goal": "min", "objective": "cost", "retries": 3, "seed": 12}
    for limit, headline in (4.5, "Take 'a=3, b=1'."), (-5, "Take none: no alternative meets"):
        limits = {"wait": brs.AtMost(limit, 0.2)}
        designs = brs.grid(a=[1, 2, 3], b=[1, 2])
        result = select(day, designs, brs.Guaranteed(0.5), constraints=limits, **asked)
        page = Page(result.report(tmp_path / "r.html"))
        for words in headline, f"Mean wait (≤ {limit:g})", "Mean n", "Seed 12", result.guarantee:
            assert words in page.text
        assert page.text.count("<b>crashed</b>") == len(result.failures) > 0
        assert "doubts about the data" in page.text
        assert len(page.pictures) == 4


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayesrs.FewReplicationsWarning")
@pytest.mark.parametrize(
    ("procedure", "options", "words"),
    [
        (
            brs.Bayesian(0.01, 0.9999),
            {"budget": 60},
            ["Not sure yet", "Raise the budget", "Next run"],
        ),
        (brs.Guaranteed(0.01), {"budget": 200}, ["Not sure yet", "Even in the closest race"]),
        (brs.Bayesian(0.5, top=2), {}, ["Take alternatives", "each is within 0.5 of the 2nd best"]),
        (brs.Bayesian("20%"), {}, ["within 20% of the best"]),
        (brs.classical.KN(0.5), {"crn": True}, ["Nothing is proved for a smaller lead"]),
        (brs.classical.ExploreFirstGreedy(100), {}, ["with no stated confidence"]),
        (brs.classical.FixedBudgetKnockout(400), {}, ["with no stated confidence"]),
    ],
)
def test_every_kind_of_run_has_a_report(procedure, options, words, tmp_path):
    def simulate(mean, rng):
        return mean + rng.normal(size=60)[round(10 * mean)]

    result = select(simulate, [3.0, 4.0, 5.0, 5.1], procedure, **options)
    page = Page(result.report(tmp_path / "r.html"))
    assert all(each in page.text for each in [*words, result.guarantee, "Runner-up"])
    assert not re.search(r"\b(nan|inf|Relative)\b", page.text)
    drawn = "".join(page.pictures[0].itertext())
    assert ("PGS" in drawn) == (len(result.top) == 1)


@pytest.mark.slow
def test_a_procedure_with_another_aim_is_not_judged_by_its_mean(tmp_path):
    procedure = brs.classical.BechhoferSobel(2)
    result = select(lambda law, rng: rng.normal(*law), [(0, 1), (9, 3)], procedure)
    text = Page(result.report(tmp_path / "r.html")).text
    assert "Take (0, 1)." in text
    assert all("The aim is the smallest variance" in words for words in (text, repr(result)))
    assert "chance" not in text.lower()
    assert "Each true mean" not in text


def test_the_pictures_mark_the_choice_though_another_has_the_best_mean(tmp_path):
    z = stats.zscore(np.random.default_rng(0).normal(size=(30, 3)), ddof=1)
    data = dict(
        zip(["steady", "b", "c"], ([1e4, 10050, 10040] + [10, 2500, 2500] * z).T, strict=True)
    )
    page = Page(brs.fit(data).report(tmp_path / "r.html", 1005))
    assert "Take 'steady'" in page.text
    assert "within 1,005 of the best" in page.text
    assert re.search(r"steady\s+\(selected\)", "".join(page.pictures[0].itertext()))


def test_a_run_that_time_cut_short_claims_nothing(tmp_path):
    result = select(lambda m, rng: time.sleep(2) or m, [0.5, 2], brs.Bayesian(1), timeout=0.1)
    page = Page(result.report(tmp_path / "r.html"))
    assert "Not sure yet: the run ran out of time." in page.text
    assert "too few replications to give a chance" in page.text
    assert not page.pictures


@pytest.mark.slow
@pytest.mark.filterwarnings("default::bayesrs.AssumptionWarning")
def test_the_command_line_writes_reports_with_its_doubts(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    values = np.random.default_rng(0).normal([20, 21], 1, (30, 2))
    values[7, 0] = 2000
    np.savetxt("t.csv", values, "%.3f", ",", header="a,b", comments="")
    assert main(["analyze", "t.csv", "--delta", "0.5", "--report", "a.html"]) == 0
    text = Page(tmp_path / "a.html").text
    assert "doubts about the data" in text
    assert "bayesrs analyze t.csv --delta 0.5 --report a.html" in text
    assert main(["select", "inventory", "--no-progress", "--report", "s.html"]) == 0
    assert "Smaller is better" in Page(tmp_path / "s.html").text
    with pytest.raises(SystemExit, match="2"):
        main(["analyze", "t.csv", "--delta", "1", "--report", "t.csv"])
    assert ".html" in capsys.readouterr().err
