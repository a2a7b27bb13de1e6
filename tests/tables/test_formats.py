"""Formats, code pages, the spelling of cells, several files, and the limits."""

import bz2
import gzip
import io
import json
import re
import sys
import tracemalloc
import zipfile
from pathlib import Path

import openpyxl
import pandas as pd
import pytest
from reading import LARCH, PAIR, PINE, found, long, names, read, wide, workbook

import bayesrs as brs
from bayesrs.tables import exports
from bayesrs.tables.exports.long_table import from_records
from bayesrs.tables.formats import sources
from bayesrs.tables.table import Role

FRAME = pd.DataFrame({"plan": ["pine"] * 3 + ["larch"] * 3, "cost": PINE + LARCH})
CSV = wide("pine,larch", "{a},{b}")
SHEET = [["pine", "larch"], *zip(PINE, LARCH, strict=True)]


def zipped(parts):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        for name, part in parts.items():
            archive.writestr(name, part)
    return file.getvalue()


def rewritten(book, change):
    archive = zipfile.ZipFile(io.BytesIO(book))
    return zipped({name: change(archive.read(name)) for name in archive.namelist()})


def strict(part):
    for area in b"spreadsheetml", b"officeDocument":
        usual = b"http://schemas.openxmlformats.org/%s/2006/" % area
        part = part.replace(usual, b"http://purl.oclc.org/ooxml/%s/" % area)
    return part


def opendocument(rows):
    def cell(value):
        if isinstance(value, str):
            return f'<table:table-cell office:value-type="string"><text:p>{value}</text:p>'
        return f'<table:table-cell office:value-type="float" office:value="{value}">'

    lines = ("".join(f"{cell(value)}</table:table-cell>" for value in row) for row in rows)
    body = "".join(f"<table:table-row>{line}</table:table-row>" for line in lines)
    sheet = f'<table:table table:name="Data">{body}</table:table>'
    return zipped(
        {
            "mimetype": "application/vnd.oasis.opendocument.spreadsheet",
            "META-INF/manifest.xml": "<manifest:manifest/>",
            "content.xml": f"<office:spreadsheet>{sheet}</office:spreadsheet>",
        }
    )


TIMED = [
    {"command": name, "mean": 30, "user": 1.5, "times": own, "exit_codes": [0, 0, 0]}
    for name, own in (("pine", PINE), ("larch", LARCH))
]
FORMATS = {
    **{
        f"JSON by {orient}": FRAME.to_json(orient=orient)
        for orient in ("records", "columns", "index", "split", "values", "table")
    },
    "JSON Lines": FRAME.to_json(orient="records", lines=True),
    "JSON lists": json.dumps({"pine": PINE, "larch": LARCH}),
    "JSON in a fence": "```json\n// Costs\n" + FRAME.to_json(indent=1) + "\n```\n",
    "hyperfine": json.dumps({"results": TIMED}),
    "gzip": gzip.compress(CSV.encode()),
    **{f"bzip2 -{level}": bz2.compress(FRAME.to_json().encode(), level) for level in (1, 5, 9)},
    "Parquet": FRAME.to_parquet(),
    "printed": FRAME.to_string(),
    "Markdown": "```\n" + wide("| pine | larch |\n|---|--:|", "| {a} | {b} |") + "```\n",
    "units": wide("Run,pine,larch\n,(min),(min)", "{r},{a},{b}"),
    "currency": wide("pine;larch", "${a};$ {b}"),
    "currency in a code page": wide("pine|larch", "{a} €|{b} €").encode("cp1252"),
    "per cent": wide("pine,larch", "{a}%,{b} %"),
    "seconds": wide("pine,larch", "0:00:{a},{b}s"),
    "full width": CSV.translate({ord(digit): 0xFF10 + int(digit) for digit in "0123456789"}),
    "Strict OOXML": rewritten(workbook(Data=SHEET), strict),
    "Excel 97": (Path(__file__).parent / "pine_and_larch.xls").read_bytes(),
    "OpenDocument": opendocument(SHEET),
    "euros after no-break spaces": wide("pine;larch", "{a}\xa0€;{b}\xa0€").encode("cp1252"),
    "pounds": wide("pine,larch", "£{a},£{b}").encode("cp1252"),
    "lined up, with decimal commas": wide("pine   larch", "{a:<6} {b}").replace(".", ","),
}


@pytest.mark.parametrize("name", FORMATS)
def test_every_format_gives_the_clean_result(name):
    assert found(read(FORMATS[name])) == PAIR


@pytest.mark.parametrize("pad", [str.ljust, str.rjust])
def test_aligned_columns_of_unequal_length_stay_in_place(pad):
    rows = [["old way", "B", "C"], ["1.5", "12.5", "9"], ["2.5", "3.5", "8"], ["", "2", "7"]]
    content = "Timings\n\n" + "\n".join("".join(pad(c, 9) for c in row).rstrip() for row in rows)
    assert found(reading := read(content)) == [(2, 2), (3, 6), (3, 8)]
    assert names(reading) == rows[0]


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (['"$1,200.50"', "($30.00)", "-$5"], [1200.5, -30, -5]),
        (["1:02:03", "1m5.5s", "2 days 00:00:01"], [3723, 65.5, 172801]),
        (["TRUE", "false", "pass"], [1, 0, 1]),
    ],
)
def test_cells_are_read_as_people_mean_them(cells, values):
    table = read("a,b\n" + "".join(f"{cell},{cell}\n" for cell in cells)).to_frame()
    assert table["value"].tolist() == values * 2


@pytest.mark.parametrize(
    "content",
    [
        "a,b\n1.5 s,2 s\n900 ms,3 s\n",
        "a,b\n$1.5,€2\n$2.5,€3\n",
        "a,b\n15%,20%\n0.25,30%\n",
        "a,b\nms,s\n1.5,2\n2.5,3\n",
        "plan,n,mean,sd,unit\nx,5,1.5,0.1,ms\ny,5,2.5,0.1,s\n",
    ],
)
def test_mixed_units_are_an_error(content):
    with pytest.raises(ValueError, match="to one unit"):
        read(content)


@pytest.mark.parametrize(
    ("encoding", "written"),
    [
        ("cp1251", ["Север", "Юг"]),
        ("gbk", ["方案一", "方案二"]),
        ("cp932", ["東京", "シナリオ"]),
        ("cp949", ["서울", "부산"]),
        ("cp1250", ["Łódź", "Kraków"]),
        ("cp1250", ["Plzeň", "Třebíč"]),
        ("cp1250", ["Győr", "Gödöllő"]),
        ("cp1252", ["Coût", "Été"]),
        ("mac_roman", ["Frühschicht", "Spätschicht"]),
        ("cp850", ["Frühschicht", "Spätschicht"]),
    ],
)
def test_names_in_a_legacy_code_page_are_found(encoding, written):
    assert names(read(wide(",".join(written), "{a},{b}").encode(encoding))) == written


def test_a_code_page_is_found_from_a_name_far_down_the_file():
    content = "plan,y\n" + "Nord,1.5\nNord,2.5\n" * 20_000 + "Süd,3.5\nSüd,4.5\n"
    assert names(read(content.encode("cp1252"))) == ["Nord", "Süd"]


def test_a_file_in_two_encodings_does_not_split_an_alternative_in_silence():
    first = "plan,y\nFrüh,1.5\nFrüh,2.5\nNord,3.5\n".encode()
    second = "Früh,4.5\nNord,5.5\n".encode("cp1252")
    with pytest.raises(ValueError, match=r"spelled almost like|--encoding"):
        read(first + second)
    with pytest.raises(ValueError, match=r"row 5, .* is spelled almost like"):
        read(first + second, encoding="cp1252")


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("Kosten\n31,5\n34,25\n32,0\n", PAIR[:1]),
        ("A;B\n1,5;2,5\n2,5;3,5\n1,25\n2,75\n3,5\n0,5\n", [(6, 2), (2, 3)]),
        (wide("Holz, alt;Holz, neu", "{a};{b}").replace(".", ","), PAIR),
    ],
    ids=["one column", "unequal columns", "commas in the header"],
)
def test_a_decimal_comma_is_not_taken_for_the_delimiter(content, expected):
    assert found(read(content)) == expected


def test_any_character_can_be_the_delimiter():
    assert found(read(CSV.replace(",", "¦"), delimiter="¦")) == PAIR


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"\xd0\xcf\x11\xe0\xa1\xb1", r"not a readable .*\.xls .* save it"),
        (zipped({"mimetype": "", "content.xml": ""}), r"\.ods.* save it"),
        (zipped({"results.csv": CSV}), "zip archive.* unpack"),
        (b"SQLite format 3\0", "SQLite.* export"),
        (gzip.compress(b"X\n\0\0\0\3"), r"\.rds.* write\.csv"),
        (gzip.compress(CSV.encode())[:-9], "compressed file is damaged"),
        (
            rewritten(workbook(A=SHEET), lambda part: part.replace(b"</row>", b"<")),
            "not a readable",
        ),
        (workbook(A=[*SHEET, ["=A2+1", 3]]), "A5 is a formula with no stored value"),
        ('{"a": [1, 2}', "JSON.* line 1, column 12"),
        ("[" * 10**5, "nested too deeply"),
    ],
    ids=lambda it: it if isinstance(it, str) and len(it) < 40 else "",
)
def test_what_cannot_be_read_is_named_with_the_remedy(content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


def test_parquet_without_pyarrow_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyarrow.parquet", None)
    with pytest.raises(ValueError, match="pip install pyarrow"):
        read(FORMATS["Parquet"])


def test_a_workbooks_formatted_cells_and_numeric_names_do_no_harm():
    book, file = openpyxl.Workbook(), io.BytesIO()
    for row in [["Scenario", "y"], *zip([0.125] * 3 + [2] * 3, PINE + LARCH, strict=True)]:
        book.active.append(row)
    for cell in "Z1", "A1048576":
        book.active[cell].number_format = "0.00"
    book.save(file)
    assert found(reading := read(file.getvalue())) == PAIR
    assert names(reading) == ["0.125", "2"]


def test_a_workbooks_error_is_a_failed_cell_and_not_an_empty_one():
    rows = [[], *(["", *row] for row in [*SHEET, ["#DIV/0!", 3.5]])]
    with pytest.raises(ValueError, match=r"row 6, column 2 \('pine'\): '#DIV/0!'"):
        read(workbook(Data=rows))


def test_only_the_chosen_sheets_formulas_need_their_values():
    book = workbook(Totals=[["sum", "=SUM(Data!A2:A4)"]], Data=SHEET)
    assert found(read(book, sheet="Data")) == PAIR
    with pytest.raises(ValueError, match="B1 is a formula with no stored value"):
        read(book, sheet="Totals")


def test_a_workbook_that_unpacks_to_too_much_is_refused(monkeypatch):
    monkeypatch.setattr(sources, "MOST_BYTES", 10_000)
    with pytest.raises(ValueError, match=r"the workbook unpacks to .* beyond the limit"):
        read(workbook(Data=SHEET))


def test_a_new_export_is_one_function(monkeypatch):
    def sawmill(file):
        runs = re.findall(r"felled (\w+) on day (\d+): ([\d.]+)", file.decoded())
        records = [{"wood": wood, "day": day, "logs": logs} for wood, day, logs in runs]
        roles = {"wood": Role.FACTOR, "day": Role.COUNTER, "logs": Role.RESPONSE}
        return from_records(records, "a sawmill's log", roles=roles) if records else None

    monkeypatch.setattr(exports, "TEXT_EXPORTS", [*exports.TEXT_EXPORTS, sawmill])
    reading = read(long("Sawmill 2.0", "felled {name} on day 1{r}: {y}"))
    assert (found(reading), names(reading)) == (PAIR, ["pine", "larch"])
    assert reading.to_frame()["replication"].tolist() == [10, 11, 12] * 2
    assert "a sawmill's log" in reading.notes
    assert found(read(CSV)) == PAIR


RELEASED = Path(__file__).parents[1] / "released"


@pytest.mark.slow
@pytest.mark.parametrize(
    "path", sorted([*RELEASED.glob("*/minimising-*"), *RELEASED.glob("*/paired-*")])
)
def test_a_stored_run_is_read_whole(path):
    stored, reading = brs.Study.load(path).data, brs.read(path)
    stored = stored.astype({"alternative": str}).itertuples(index=False)
    assert sorted(reading.to_frame().itertuples(index=False)) == sorted(stored)
    assert reading.goal == ("min" if path.name.startswith("minimising") else "max")
    assert reading.crn == path.name.startswith("paired")
    if reading.goal == "min":
        with pytest.warns(UserWarning, match="this run had goal='min'"):
            brs.fit(reading)


def test_a_stored_run_on_a_quantile_is_read_whole():
    path = RELEASED / "fb5ba33" / "quantile-checkpoint.jsonl"
    lines = [json.loads(line) for line in path.read_text().splitlines()[1:]]
    assert sorted(brs.read(path).to_frame()["value"]) == sorted(line[2] for line in lines)


@pytest.fixture
def files(tmp_path):
    def write(**contents):
        for name, content in contents.items():
            (tmp_path / f"{name}.csv").write_text(content)
        return [tmp_path / f"{name}.csv" for name in contents]

    return write


@pytest.mark.parametrize(
    ("header", "row"),
    [("", "{y}"), ("cost", "{y}"), ("run,cost", "{r},{y}"), ("plan,cost", "{name},{y}")],
)
def test_a_file_for_each_alternative(files, header, row):
    lines = long(header, row).splitlines(keepends=True)
    reading = brs.read(files(pine="".join(lines[:4]), larch="".join(lines[:1] + lines[4:])))
    assert (found(reading), names(reading)) == (PAIR, ["pine", "larch"])


def test_files_of_several_responses_ask_which(files):
    paths = files(pine=wide("cost,wait", "{a},{r}.5"), larch=wide("cost,wait", "{b},{r}.25"))
    with pytest.raises(brs.AmbiguousTableError, match="--by file --value cost"):
        brs.read(paths)
    assert found(brs.read(paths, by="file", value="cost")) == PAIR
    assert found(brs.read(paths, value="cost")) == PAIR


def test_files_are_rounds_in_any_layouts_and_nothing_counts_twice(files):
    first = wide("run,pine,larch", "{r},{a},{b}")
    paths = files(one=first, two="larch\n20\n22\n", three="plan,y\npine,1\npine,2\n")
    assert [n for n, _ in found(brs.read(paths))] == [5, 5]
    with pytest.warns(UserWarning, match="6 results stand in more than one file"):
        assert [n for n, _ in found(brs.read(files(one=first, two=first + "3,1,2\n")))] == [4, 4]
    with pytest.warns(UserWarning, match="further round"):
        table = brs.read(files(one=first, two="run,pine,larch\n0,1,2\n1,3,4\n")).to_frame()
    assert table["replication"].tolist() == [*range(5)] * 2
    summary = "plan,n,mean,sd\npine,2,30,0\nlarch,2,20,0\n"
    assert found(brs.read(files(one=first, two=summary)))[0] == (
        5,
        pytest.approx((sum(PINE) + 60) / 5),
    )
    with pytest.raises(ValueError, match=r"two: row 2, column 2 \('pine'\)"):
        brs.read(files(one=first, two="run,pine,larch\n3,x1,2\n"))


@pytest.mark.parametrize(
    "make",
    [
        lambda: b"a,b\n" + b"1,2\n" * 11_000_000,
        lambda: b"a,b\n" + b"1.5,2.5\n" * 30_000 + b"," * 1000,
        lambda: b"[" + b"1," * 21_000_000,
        lambda: gzip.compress(bytes(2**20), 1) * 200,
        lambda: pd.DataFrame(False, range(2_100_000), list("abcdefghij")).to_parquet(),
    ],
    ids=["rows", "one wide row", "JSON", "gzip", "Parquet"],
)
def test_too_much_is_refused_before_it_fills_the_memory(make):
    content = make()
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match="limit of 200 MB and 20,000,000 cells"):
            read(content)
        assert tracemalloc.get_traced_memory()[1] < 1.3 * sources.MOST_BYTES
    finally:
        tracemalloc.stop()


def test_too_large_a_file_is_refused_without_reading_it(tmp_path):
    with open(path := tmp_path / "huge.csv", "wb") as file:
        file.truncate(sources.MOST_BYTES + 1)
    with pytest.raises(ValueError, match="the file has 200 MB"):
        brs.read(path)
