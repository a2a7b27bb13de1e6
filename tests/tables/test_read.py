import numpy as np
import pandas as pd
import pytest
from reading import read, workbook

import bayesrs as brs

# The made-up columns below rise and fall together.
pytestmark = [pytest.mark.smoke, pytest.mark.filterwarnings("ignore:.*the pairing is unused")]
COSTS = {
    "NA": [1204.5, 1198.25, 1210.75, 1201.5],
    "Süd": [1190.25, 1195.5, 1188.0, 1193.75],
    "west 2": [1215.0, 1209.5, 1221.25, 1212.5],
}
WIDE = [["Replication", *COSTS], *zip(range(1, 5), *COSTS.values(), strict=True)]
LONG = [
    ["Scenario", "Replication", "Cost"],
    *([name, r + 1, costs[r]] for r in range(4) for name, costs in COSTS.items()),
]
SUMMARY = [
    ["Name", "N", "Mean", "StDev"],
    *([name, 4, np.mean(costs), np.std(costs, ddof=1)] for name, costs in COSTS.items()),
]


def text(rows, delimiter=",", number=str, end="\n"):
    cells = ([number(c) if isinstance(c, float) else str(c) for c in row] for row in rows)
    return end.join(map(delimiter.join, cells)) + end


def assert_costs(reading, names=COSTS):
    post = brs.fit(reading)
    assert post.names.tolist() == list(names)
    assert post.n.tolist() == [4] * 3
    costs = np.array(list(COSTS.values()))
    np.testing.assert_allclose(post.loc, costs.mean(axis=1), rtol=1e-14)
    np.testing.assert_allclose(post.scale, costs.std(axis=1, ddof=1) / 2, rtol=1e-12)


def german(value):
    return f"{value:,}".translate(str.maketrans(".,", ",."))


SAVED_AS = {
    "plain": text,
    "byte-order mark": lambda rows: text(rows, end="\r\n").encode("utf-8-sig"),
    "UTF-16 and tabs": lambda rows: text(rows, "\t").encode("utf-16"),
    "UTF-16 without a mark": lambda rows: text(rows).encode("utf-16-be"),
    "old Mac": lambda rows: text(rows, end="\r"),
    "German": lambda rows: text(rows, ";", german).encode("cp1252"),
    "French": lambda rows: text(rows, ";", lambda v: german(v).replace(".", "\u202f")),
    "quoted thousands": lambda rows: text(rows, number=lambda v: f'"{v:,}"'),
    "quoted decimal commas": lambda rows: text(rows, number=lambda v: f'"{german(v)}"'),
    "sep line": lambda rows: "sep=|\n" + text(rows, "|"),
    "titles": lambda rows: "Depot study, 2026,,\n,,,\n" + text(rows),
    "blank rows": lambda rows: text(rows, end="\n\n") + ",,,\n",
    "spaces": lambda rows: text(rows, " , "),
    "trailing delimiters": lambda rows: text(rows, end=",,\n"),
    "pandas index": lambda rows: pd.DataFrame(rows[1:], columns=rows[0]).to_csv(),
    "R row names": lambda rows: text([rows[0], *([n + 1, *r] for n, r in enumerate(rows[1:]))]),
    "remarks": lambda rows: text([[*rows[0], "Checked"], *([*row, "yes"] for row in rows[1:])]),
    "a total": lambda rows: text([*rows, ["Total", *[12] * (len(rows[0]) - 1)]]),
    "one accent decomposed": lambda rows: text(rows).replace("ü", "u\u0308", 1),
    "workbook": lambda rows: workbook(Results=[["Depot study"], [], *rows]),
}


@pytest.mark.parametrize("saved", SAVED_AS)
@pytest.mark.parametrize("rows", [WIDE, LONG, SUMMARY], ids=["wide", "long", "summary"])
def test_files_as_people_save_them_give_the_clean_result(rows, saved):
    assert_costs(read(SAVED_AS[saved](rows)))


def test_the_reading_says_how_it_read_and_what_it_left_out():
    rows = [["Kosten"], [], *WIDE[:3], [], *WIDE[3:], ["Mean", 1.0, 2.0, 3.0]]
    notes = repr(read(text(rows, ";", german).encode("cp1252")))
    for part in "cp1252", "semicolons", "row 3", "1 empty row", "decimal commas", "(Mean): row 9":
        assert part in notes


def test_headers_match_whatever_their_case_and_spacing():
    rows = [
        [" SCENARIO ", "replication", "Total  Cost", "Wait"],
        *([*r, r[2] / 9] for r in LONG[1:]),
    ]
    with pytest.raises(ValueError, match=r"'Total  Cost', 'Wait'.*\n.*--value"):
        read(text(rows))
    assert_costs(read(text(rows), by="scenario", value="total cost"))


def test_several_columns_name_an_alternative():
    designs = dict(zip(COSTS, [(1, 10), (1, 20), (2, 10)], strict=True))
    rows = [["s", "S", "run", "cost"], *([*designs[name], *rest] for name, *rest in LONG[1:])]
    names = ["s=1, S=10", "s=1, S=20", "s=2, S=10"]
    assert_costs(read(text(rows), by=["s", "S"]), names)


def test_only_the_last_step_of_a_netlogo_run_counts():
    runs = [
        [run, name, 5, step, cost if step == 10 else 0.5]
        for run, (name, _, cost) in enumerate(LONG[1:], 1)
        for step in (10, 0, 9)
    ]
    preamble = [["BehaviorSpace results"], ["depot.nlogo"], ["min-pxcor", "max-pxcor"], [-16, 16]]
    header = ["[run number]", "site", "trucks", "[step]", "cost"]
    assert_costs(read(text([*preamble, header, *runs[::-1]])))


def test_a_row_without_a_replication_number_must_be_its_alternatives_mean():
    means = [[name, "", np.mean(costs)] for name, costs in COSTS.items()]
    reading = read(text([*LONG, *means], "\t"))
    assert_costs(reading)
    assert "rows 14, 15, 16" in repr(reading)
    with pytest.raises(ValueError, match=r"row 14, column 2 .* not its alternative's mean"):
        read(text([*LONG, ["NA", "", 1300.5]], "\t"))


def test_a_column_of_averages_is_no_alternative():
    reading = read(text([[*WIDE[0], "Average"], *([*row, np.mean(row[1:])] for row in WIDE[1:])]))
    assert_costs(reading)
    assert "ignored 'Average'" in repr(reading)


def test_ragged_columns_keep_every_value_and_holes_are_reported():
    frame = read("a,b\n1.5,2.5\n2.5,3.5\n4.5,\n5.5\n").to_frame()
    assert frame["value"].tolist() == [1.5, 2.5, 4.5, 5.5, 2.5, 3.5]
    with pytest.warns(UserWarning, match=r"row 3, column 2 \('b'\)"):
        assert len(read("a,b\n1.5,2.5\n2.5,\n4.5,1.5\n").to_frame()) == 5


@pytest.mark.parametrize(
    ("content", "message", "settled", "first"),
    [
        ("a;b\n1.234;2.345\n1.111;2.222\n", "--decimal", {"decimal": ","}, 1234),
        ("1.5,2.5\n2.5,3.5\n3.5,1.5\n", "--header-row 0", {"header_row": 0}, 1.5),
        ("staff,wait\n1,2.5\n1,3.5\n2,1.5\n2,0.5\n", "--by staff", {"by": "staff"}, 2.5),
        ("Day,a,b\n1,41,40\n2,43,42\n3,40,39\n", "--replication Day", {"replication": "day"}, 41),
        (workbook(One=WIDE, Two=LONG), "--sheet: 'One', 'Two'", {"sheet": "two"}, 1204.5),
    ],
    ids=["decimal", "header", "layout", "counter", "sheet"],
)
def test_what_is_ambiguous_names_the_flag_that_settles_it(content, message, settled, first):
    with pytest.raises(ValueError, match=message):
        read(content)
    assert read(content, **settled).to_frame()["value"][0] == first


@pytest.mark.parametrize(
    ("content", "message"),
    [
        *(
            (f"a,b\n1.5,2.5\n2.5,{cell}\n3.5,4.5\n", rf"row 3, column 2 \('b'\): '{cell}'")
            for cell in ("oops", "NaN", "inf", "#DIV/0!", "1e999", "1_000", "12 kg")
        ),
        ("a,b\n1.5,2.5\n2.5,3.5,4.5\n1.5,1.5\n", "row 3, column 3 has a value but .* no header"),
        ("a,a\n1.5,2.5\n2.5,3.5\n", "duplicate alternative names: 'a'"),
        ('a,b\n1.5,"2.5\n2.5,3.5\n', "quotation mark .* never closed"),
        (text([*LONG, LONG[1]]), "row 14, .* repeats replication 1"),
        (text([*LONG, ["NA", 5, ""]]), r"row 14, column 3 \('Cost'\) is empty"),
        (text([*WIDE, ["95% CI", 1.5, 2.5, 3.5]]), "row 6, .* '95% CI' is no replication's number"),
        ("", "empty"),
        ("a,b\n", "no numbers"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(1, 200)), "not a text table"),
        (b"PK\x03\x04 broken", "not a readable .xlsx"),
    ],
)
def test_a_fault_is_reported_with_its_place(content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


def test_a_long_file_keeps_every_row():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(
        {"design": rng.choice(list("abcde"), 50_000), "y": rng.normal(size=50_000)}
    )
    post, groups = brs.fit(read(frame.to_csv())), frame.groupby("design", sort=False)["y"]
    assert post.n.tolist() == groups.size().tolist()
    np.testing.assert_allclose(post.loc, groups.mean(), rtol=1e-10)
