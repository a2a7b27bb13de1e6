"""The examples in the README, the manual, the docstrings and the notebooks all run."""

import doctest
import importlib
import pkgutil
import re
import shlex
from pathlib import Path

import matplotlib.pyplot as plt
import nbclient
import nbformat
import pytest
from manual import ROOT, SOURCES, blocks

import bayesrs as brs
from bayesrs.cli import main

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
NOTEBOOKS = sorted(ROOT.glob("notebooks/*.ipynb"))


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.name, marks=pytest.mark.slow)
        for page in PAGES
        if any(language == "python" for _, language, _ in blocks(page))
    ],
)
def test_a_pages_examples_print_what_it_shows(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    names = {"__name__": "__main__"}
    for file, language, content in blocks(page):
        printed = capsys.readouterr().out
        if file:
            Path(file).write_text(content, encoding="utf-8")
            importlib.invalidate_caches()
        elif language == "text":
            assert printed.split() == content.split()
        elif language == "python":
            exec(content, names)
        else:
            for arguments in re.findall(r"(?m)^bayesrs (.*)", content):
                assert main(shlex.split(arguments)) == 0
    plt.close("all")


@pytest.mark.parametrize("file", ["good_enough.py", "counts.py"])
def test_the_manuals_criterion_and_model_are_short_and_use_only_public_names(file):
    source = SOURCES[file]
    assert len(source.splitlines()) < 60
    assert re.findall(r".*bayesrs.*", source) == ["import bayesrs as brs"]
    assert set(re.findall(r"brs\.(\w+)", source)) <= set(brs.__all__)
    assert not re.search(r"\b_\w", source)


@pytest.mark.slow
def test_the_docstrings_examples():
    modules = [m.name for m in pkgutil.walk_packages(brs.__path__, "bayesrs.")]
    modules.remove("bayesrs.__main__")
    results = [doctest.testmod(importlib.import_module(name)) for name in modules]
    assert sum(result.failed for result in results) == 0
    assert sum(result.attempted for result in results) > 20


def test_the_api_page_lists_every_public_name_and_no_other():
    sections = re.findall(
        r"(?ms)^## (\S+)\n(.*?)(?=^## |\Z)", (ROOT / "docs/api.md").read_text("utf-8")
    )
    in_reference = re.findall(
        r"automodule:: (\S+)", (ROOT / "docs/reference.rst").read_text("utf-8")
    )
    assert [name for name, _ in sections] == in_reference
    for name, text in sections:
        public = set(importlib.import_module(name).__all__)
        modules = {own for own in public if f"{name}.{own}" in in_reference}
        assert set(re.findall(r"`(\w+)`", text)) == public - modules


def test_the_table_of_procedures_has_them_all():
    listed = set(re.findall(r"`(\w+)", (ROOT / "docs/procedures.md").read_text("utf-8")))
    assert {n for n in brs.classical.__all__ if n[0].isupper() or n.endswith("subset")} <= listed


def test_links_lead_somewhere():
    for page in PAGES:
        for file, anchor in re.findall(r"\]\(([\w./-]*)#?([\w-]*)\)", page.read_text("utf-8")):
            target = page.parent / file if file else page
            assert target.exists(), (page.name, file)
            if anchor:
                titles = re.findall(r"(?m)^#+ (.*)", target.read_text("utf-8").lower())
                assert anchor in [re.sub(r"[^\w -]", "", t).replace(" ", "-") for t in titles]


@pytest.mark.slow
@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_is_stored_with_its_plots_and_runs(path, tmp_path, monkeypatch):
    def plots(notebook):
        outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
        return sum("image/png" in output.get("data", {}) for output in outputs)

    monkeypatch.setenv("BAYESRS_QUICK", "1")
    monkeypatch.delenv("MPLBACKEND")
    stored = plots(notebook := nbformat.read(path, 4))
    assert plots(nbclient.execute(notebook, cwd=str(tmp_path), timeout=600)) == stored > 0
