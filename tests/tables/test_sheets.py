"""A study's own sheet gets the checks of any other table."""

import pytest
from reading import read

import bayesrs as brs

RESULTS = ["31.5", "34.25", "32", "27.75", "29.5", "26.25"]


@pytest.fixture
def told(tmp_path):
    """Fill in a sheet with this text after each seed, tell it, and return the values held."""

    def tell(cells, headers="", change=lambda text: text, designs=("A", "B"), **options):
        study = brs.Study(designs, brs.Bayesian(1, n0=len(cells) // 2), **options)
        header, *rows = study.sheet().to_csv(index=False).splitlines()
        rows = [row.rstrip(",") + f",{cell}" for row, cell in zip(rows, cells, strict=True)]
        (path := tmp_path / "sheet.csv").write_text(change("\n".join([header + headers, *rows])))
        study.tell(path)
        return study.data["value"].tolist()

    return tell


@pytest.mark.parametrize(
    "cells", [["31,1", *RESULTS[1:]], ["31,1"] * 6, ["31,1"] + ["2,ok"] * 5, ["1,204.5"] + [""] * 5]
)
def test_a_number_that_is_split_at_its_comma_is_refused(told, cells):
    with pytest.raises(ValueError, match=r"row 2, column 5 has a value but .* no header"):
        told(cells)


def test_a_split_that_shifts_the_next_response_is_refused(told):
    with pytest.raises(ValueError, match=r"row 3, column 6 has a value but .* no header"):
        told(["1.5,2", "31,1,2"] * 2, objective="cost", constraints={"wait": brs.AtMost(3, 1)})


def test_a_split_is_refused_even_where_the_columns_are_named():
    with pytest.raises(ValueError, match="row 2, column 3 has a value"):
        read("plan,y\na,31,1\na,32\nb,28\nb,27,5\n", by="plan", value="y")


def test_quoted_decimal_commas_and_stray_words_do_no_harm(told):
    cells = [f'"{result}",checked'.replace(".", ",") for result in RESULTS]
    assert told(cells) == list(map(float, RESULTS))


@pytest.mark.parametrize(
    ("cells", "headers", "message"),
    [
        (["1.5,s", "2.5,s", "900,ms", "3.5,s"], ",unit", "to one unit"),
        (["1.234", "987", "1.305", "1.112"], "", "thousands separator"),
    ],
)
def test_what_a_table_is_refused_for(told, cells, headers, message):
    with pytest.raises(ValueError, match=message):
        told(cells, headers)


@pytest.mark.parametrize(
    ("cells", "headers", "message"),
    [
        (["1.5,ok", "0,killed", "2.5,ok", "3.5,ok"], ",status", "whether its 'status'"),
        (["1.5", "NaN", "2.5", "3.5"], "", "row 3.*'NaN'.*write crashed"),
        (["31,1", "32", "28,5", "27"], ",note", "row 2.* split at its comma"),
        ([f"{row // 4}.5" for row in range(16)], "", "stands 4 times"),
        ([f"{row}.5,{'xxyy'[row % 4]}" for row in range(8)], ",rig", "pooled .* 'rig'"),
    ],
)
def test_what_a_table_is_warned_of(told, cells, headers, message):
    with pytest.warns(UserWarning, match=message):
        told(cells, headers)


def test_a_changed_word_among_the_factors_is_refused(told):
    designs = brs.grid(rule=["fifo", "lifo"])
    with pytest.raises(ValueError, match=r"row 3.* is 'lifo', where the design has 'fifo'"):
        told(RESULTS, change=lambda text: text.replace(",fifo,1,", ",lifo,1,"), designs=designs)


@pytest.mark.parametrize("factor", ["unit", "status", "step", "note", "value"])
def test_a_factor_may_have_any_name(told, factor):
    for levels in ["kg", "g"], [1, 2]:
        designs = brs.grid(size=[5], **{factor: levels})
        assert told(RESULTS, designs=designs) == list(map(float, RESULTS))


def test_a_total_and_a_pasted_space_do_no_harm(told):
    def change(text):
        return text.replace("plan b", "plan\N{NO-BREAK SPACE}b", 1) + "\nTotal,,,181.25"

    assert told(RESULTS, change=change, designs=["total", "plan b"]) == list(map(float, RESULTS))
