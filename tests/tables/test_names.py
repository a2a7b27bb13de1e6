"""Which rows are one design, and what it is called."""

import io

import numpy as np
import pandas as pd
import pytest
from reading import LARCH, PAIR, PINE, found, long, names, read

import bayesrs as brs

KERNELS = {
    "kernel=poly, degree=2": ({"kernel": "poly", "degree": 2}, 0.8),
    "kernel=poly, degree=3": ({"kernel": "poly", "degree": 3}, 0.84),
    "kernel=rbf, gamma=0.1": ({"kernel": "rbf", "gamma": 0.1}, 0.95),
    "kernel=rbf, gamma=1.5": ({"kernel": "rbf", "gamma": 1.5}, 0.7),
    "kernel=linear": ({"kernel": "linear"}, 0.88),
}
NOISY = 9.999999999999999e-06


def searched():
    """Six runs of each kernel's settings, in no order."""
    rows = [
        levels | {"seed": seed, "accuracy": mean + (seed - 2.5) / 512}
        for levels, mean in KERNELS.values()
        for seed in range(6)
    ]
    table = pd.DataFrame(rows, columns=["kernel", "gamma", "degree", "seed", "accuracy"])
    return table.sample(frac=1, random_state=0)


def as_csv(table, **options):
    return table.to_csv(index=False, float_format="%.10g", **options)


@pytest.mark.parametrize("options", [{}, {"by": ["kernel", "gamma", "degree"]}])
@pytest.mark.parametrize("dropped", [[], ["seed"]])
@pytest.mark.parametrize("empty", ["", "NA", None])
def test_an_empty_cell_is_a_factor_that_does_not_apply(empty, dropped, options):
    table = searched().drop(columns=dropped)
    reading = read(table if empty is None else as_csv(table, na_rep=empty), **options)
    assert dict(zip(names(reading), found(reading), strict=True)) == {
        name: (6, pytest.approx(mean)) for name, (_, mean) in KERNELS.items()
    }


def test_a_factor_that_applies_to_some_is_found_in_a_ragged_table_and_in_words():
    assert sorted(names(read(as_csv(searched()[1:])))) == sorted(KERNELS)
    worded = searched().replace({"gamma": {0.1: "scale", 1.5: "auto"}})
    assert "kernel=rbf, gamma=auto" in names(read(as_csv(worded)))


def test_a_factor_that_applies_to_some_is_not_pooled_in_silence():
    with pytest.warns(UserWarning, match="pooled the 2 levels") as caught:
        read(as_csv(searched().drop(columns="seed")), by="kernel", value="accuracy")
    assert len(caught) == 2


def test_events_that_only_some_alternatives_have_are_no_factor():
    rows = [f"pine,{jams},{y}.5" for y, jams in enumerate([0, 1, 1, 0, 1, 0])]
    content = "\n".join(["plan,jams,y", *rows, "larch,,3.25", "larch,,4.25"])
    with pytest.warns(UserWarning, match="pooled"):
        assert names(read(content, value="y")) == ["pine", "larch"]


def test_a_forgotten_level_is_still_an_error():
    content = long("plan,size,y", "{name},1,{y}", "{name},2,{other}") + "pine,,30\n"
    with pytest.raises(ValueError, match=r"row 14, column 2 \('size'\) is empty"):
        read(content, by=["plan", "size"])


@pytest.mark.parametrize("unused", [{}, {"gamma": None, "degree": None}])
def test_a_study_is_told_designs_that_lack_some_factors(unused):
    designs = [unused | levels for levels, _ in KERNELS.values()]
    study = brs.Study(designs, brs.Bayesian(1))
    study.tell(searched())
    means = study.data.groupby("alternative")["value"].mean()
    assert means.tolist() == pytest.approx([mean for _, mean in KERNELS.values()])


@pytest.mark.parametrize("header", ["scenario", "size"])
def test_levels_that_differ_only_by_rounding_are_one_design(header):
    levels = [0.1 * 3, 0.3, 0.1 * 3, NOISY, 1e-5, NOISY]
    table = pd.DataFrame({header: levels, "y": PINE + LARCH})
    for given, expected in (table, [0.3, 1e-5]), (table.to_csv(index=False), ["0.3", "1e-05"]):
        reading = read(given, value="y")
        assert (found(reading), names(reading)) == (PAIR, expected)
        assert "as one level" in repr(reading)


def test_names_are_rounded_but_distinct_levels_and_outputs_are_kept():
    rows = f"g={NOISY},1.5\ng=1e-05,2.5\ng={0.1 * 3},3.5\ng={0.1 * 3},4.5\n"
    assert names(read("plan,y\n" + rows)) == ["g=1e-05", "g=0.3"]
    stamps = names(read(long("scenario,y", "1700000000.12{i},{y}")))
    assert stamps == ["1700000000.120", "1700000000.121"]
    outputs = 1e12 + np.random.default_rng(0).normal(size=(500, 2))
    table = read(pd.DataFrame(outputs, columns=["a", "b"])).to_frame()
    assert table["value"].tolist() == outputs.T.ravel().tolist()


def test_a_grid_has_short_names_and_exact_levels_and_knows_its_long_names(tmp_path):
    study = brs.Study(brs.grid(gamma=[NOISY, 0.1 * 3]), brs.Bayesian(1))
    study.tell(f"gamma={NOISY}", 1.5)
    study.tell(pd.DataFrame({"gamma": [1e-5, 0.3], "y": [2.5, 3.5]}))
    study.save(tmp_path / "study")
    study = brs.Study.load(tmp_path / "study")
    assert study.data["alternative"].tolist() == ["gamma=1e-05", "gamma=1e-05", "gamma=0.3"]
    sheet = study.sheet()[:1].assign(design=f"gamma={NOISY}", value=4.5)
    assert sheet["gamma"][0] == NOISY
    study.tell(sheet)
    assert sorted(study.data["value"]) == [1.5, 2.5, 3.5, 4.5]


def test_a_study_of_plain_numbers_is_told_a_file_of_their_rounded_names():
    study = brs.Study([0.1 * 3, NOISY], brs.Bayesian(1))
    table = pd.DataFrame({"scenario": [0.1 * 3] * 3 + [1e-5] * 3, "y": PINE + LARCH})
    study.tell(brs.read(io.StringIO(table.to_csv(index=False))))
    assert study.data["alternative"].tolist() == [0.1 * 3] * 3 + [NOISY] * 3
