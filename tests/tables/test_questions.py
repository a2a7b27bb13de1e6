"""When the reader asks, and what it offers."""

import numpy as np
import pandas as pd
import pytest
from reading import long, read

import bayesrs as brs


def asked(content, **options):
    with pytest.raises(brs.AmbiguousTableError) as caught:
        read(content, **options)
    return caught.value


@pytest.mark.parametrize("delimiter", ",\t")
@pytest.mark.parametrize(
    ("rows", "values"),
    [
        ("1.234,1.305\n987,1.112\n", [1234, 987, 1305, 1112]),
        ("1.234,985\n1.017,992\n", [1234, 1017, 985, 992]),
        ("45.230,41.305\n12,39.112\n", [45230, 12, 41305, 39112]),
        ("1.234 €,1.305 €\n1.187 €,1.112 €\n", [1234, 1187, 1305, 1112]),
    ],
)
def test_points_that_may_part_thousands_are_asked_about(rows, values, delimiter):
    content = f"a,b\n{rows}".replace(",", delimiter)
    assert asked(content).choices == [{"decimal": "."}, {"decimal": ","}]
    assert read(content, decimal=",").to_frame()["value"].tolist() == values


def test_a_count_with_a_point_is_asked_about():
    content = "variant,views,conversions\nA,3.000,2\nB,2.000,1\n"
    assert {"decimal": ","} in asked(content).choices
    assert read(content, decimal=",").to_frame()["n"].tolist() == [3000, 2000]


@pytest.mark.parametrize(
    "content",
    [
        "a,b\n1.234,1.305\n1.180,1.112\n",
        "a,b\n1.234,2\n1.187,1.112\n",
        "a,b\n1.234,0\n1.180,1.112\n",
        "a,b\n1.234,987\n1.18,1.112\n",
        "plan,n,mean,sd\nx,500,1.234,1.110\ny,500,2.345,1.222\n",
    ],
)
def test_ordinary_three_decimals_raise_no_question(content):
    assert 1.234 in read(content).to_frame().to_numpy()


def test_a_large_table_gets_a_few_short_answers_with_the_likeliest_first():
    rng = np.random.default_rng(0)
    settings = {f"{word} {'and so on ' * 20}": [1, 2] for word in ("bait", "line", "hook")}
    table = pd.DataFrame(brs.grid(**settings) * 6)
    table[[f"thing {letter}z" for letter in "abcdefghijklmnop"]] = rng.normal(size=(48, 16))
    table["cost"] = rng.normal(size=48)
    question = asked(content := table.to_csv(index=False))
    assert len(question.choices) == 6
    assert max(map(len, str(question).splitlines()[1:])) < 300
    assert question.choices[-1] == {"layout": "wide"}
    assert question.choices[0]["value"] == "cost"
    assert read(content, **question.choices[0]).to_frame()["alternative"].nunique() == 8


def test_no_answer_averages_unlike_columns():
    assert {"layout": "rows"} not in asked("shop,looks,buys\nA,300,84\nB,280,63\n").choices
    with pytest.raises(ValueError, match="run once"):
        read("shop,visitors,sessions,conversions\nA,300,310,184\nB,280,295,163\n")


def test_no_answer_averages_unlike_rows():
    content = long("plan,what,site,y", "{name},cost,x{r},{y}", "{name},wait,x{r},{other}")
    assert all("what" in choice["by"] for choice in asked(content).choices)
