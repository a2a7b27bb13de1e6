"""Whatever the table: the clean answer or a question, and from a damaged one a clear error."""

import io
import traceback
import warnings

import numpy as np
import pandas as pd
import pytest
from random_tables import LAYOUTS, pick, random_study, random_table

import bayesrs as brs


def read(table, **options):
    return brs.read(io.BytesIO(table) if isinstance(table, bytes) else table, **options)


def holds(reading, study):
    found = reading.to_frame()
    if "value" in found:
        found = found.groupby("alternative")["value"].agg(["count", "mean", "var"])
    expected = [(own.size, own.mean(), own.var(ddof=1)) for own in study.samples]
    found, expected = (sorted(np.round(rows, 7).tolist()) for rows in (found.to_numpy(), expected))
    return len(found) == len(expected) and np.allclose(found, expected, 1e-6, 1e-6)


def readings(table, depth=1, **options):
    """Those that answering the questions in every way leads to."""
    try:
        yield read(table, **options)
        return
    except brs.AmbiguousTableError as question:
        choices = question.choices
    assert depth, "it asks twice"
    for choice in choices:
        yield from readings(table, depth - 1, **options | choice)


def outcome(seed):
    study, layout, table = random_table(seed)
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        try:
            return layout, "right" if holds(read(table), study) else "wrong"
        except brs.AmbiguousTableError:
            offered = [holds(reading, study) for reading in readings(table)]
            return layout, "asked" if any(offered) else "not offered"


@pytest.mark.slow
def test_a_random_study_gives_its_answer_or_a_question_that_leads_to_it():
    outcomes = {seed: outcome(seed) for seed in [*range(600), 5493, 12524]}
    assert not {seed: it for seed, it in outcomes.items() if it[1] not in ("right", "asked")}
    plain = ("wide", "netlogo", "summary", "row_per_alternative")
    assert not {seed: it for seed, it in outcomes.items() if it[0] in plain and it[1] != "right"}


def damaged(rng, content):
    content = bytearray(content)
    for _ in range(rng.integers(1, 4)):
        at, size = rng.integers(len(content) + 1), rng.integers(1, 12)
        debris = b'\n|,|;|"|\t| |#|-|.|{|[|]|\x00|\xff|1e999|NaN|9999999999999999999999'.split(b"|")
        content[at : at + size * rng.integers(2)] = [
            b"",
            rng.bytes(size),
            debris[rng.integers(len(debris))],
            content[rng.integers(len(content) + 1) :][: 9 * size],
        ][rng.integers(4)]
    return bytes(content[: rng.integers(len(content) + 1)] if rng.random() < 0.1 else content)


def fault_in_reading(content, **options):
    """Anything but a finite result with its own warnings, or a ValueError that we raise."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            reading = read(content, **options)
            assert np.isfinite(reading.to_frame().iloc[:, -1]).all()
            assert [str(warning.message) for warning in caught] == reading.warnings
        except Exception as error:
            ours = [f for f in traceback.extract_tb(error.__traceback__) if "bayesrs" in f.filename]
            raised = ours and ours[-1].line.startswith(("raise", "error.args"))
            if not (isinstance(error, ValueError) and raised and not caught):
                return "".join(traceback.format_exception(error, limit=-3))
    return None


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"skip_missing": True}], ids=["plain", "skipping"])
def test_a_damaged_file_gives_only_a_clear_error(options):
    rng = np.random.default_rng(len(options))
    files = [table for seed in range(150) if isinstance(table := random_table(seed)[2], bytes)]
    for content in files * 5:
        assert fault_in_reading(damaged(rng, content), **options) is None


def redrawn(rng, study):
    """Other means, spreads and units, and no effect of the factor or an overwhelming one."""
    size, effect = 10.0 ** rng.integers(-1, 7), rng.choice([0, 1, 50])
    centre = rng.choice([0, 3, 100])
    samples = [
        size * rng.normal(centre + effect * i, 1, own.size) for i, own in enumerate(study.samples)
    ]
    return study._replace(samples=samples, kind="fine")


def meaning(rows):
    """The names and counts that a table is read as, or the answers that it offers."""
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        try:
            table = read(
                pd.DataFrame(rows[1:], columns=rows[0]).to_csv(index=False).encode()
            ).to_frame()
        except brs.AmbiguousTableError as question:
            return question.choices
    return (table["n"] if "n" in table else table["alternative"].value_counts()).to_dict()


@pytest.mark.parametrize("seeds", [range(60), pytest.param(range(60, 700), marks=pytest.mark.slow)])
def test_redrawing_the_outputs_never_changes_the_reading(seeds):
    for seed in seeds:
        rng = np.random.default_rng(seed)
        study, layout = random_study(rng), pick(rng, LAYOUTS)
        first, *others = (
            meaning(layout(np.random.default_rng(seed), redrawn(rng, study))) for _ in range(4)
        )
        assert others == [first] * 3, (seed, layout.__name__)


@pytest.mark.parametrize("counter", [[], ["rep"]])
@pytest.mark.parametrize("order", ["planned", "shuffled", "ragged"])
def test_a_second_factor_is_known_by_its_layout_and_not_by_its_effect(order, counter):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(brs.grid(feed=["hay", "oats"], bait=[1, 2, 3], rep=range(12)))
    table = {"planned": table, "shuffled": table.sample(frac=1, random_state=0)}.get(
        order, table[3:]
    )
    readings = set()
    for effect in 0, 0.5, 100:
        own = table[["feed", "bait", *counter]].assign(catch=rng.normal(effect * table["bait"]))
        readings.add(read(own, value="catch").to_frame()["alternative"].nunique())
    assert readings == {6}


def test_two_doubts_make_one_question():
    content = b"plan;cost;wait\na;1,250;3,500\na;1,375;4,125\nb;2,125;5,250\nb;2,500;6,750\n"
    with pytest.raises(brs.AmbiguousTableError, match="--value cost --decimal ,") as asked:
        read(content)
    firsts = [read(content, **choice).to_frame()["value"][0] for choice in asked.value.choices]
    assert sorted(firsts) == [1.25, 3.5, 1250, 3500]
