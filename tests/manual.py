"""The manual's own criterion and model, so that tests run the very code that it shows."""

import re
import sys
import types
from pathlib import Path

ROOT = Path(__file__).parents[1]


def blocks(page):
    """Each block's file, if the page says to save it; its language; and its content."""
    pattern = r"(?ms)^(?:Save as `(\S+)`:\n\n)?```(\w+)\n(.*?)^```"
    return re.findall(pattern, page.read_text(encoding="utf-8"))


SOURCES = {file: content for file, _, content in blocks(ROOT / "docs/extending.md") if file}


def _module(file):
    name = f"manual_{file.removesuffix('.py')}"
    module = sys.modules[name] = types.ModuleType(name)
    exec(SOURCES[file], vars(module))
    return module


GoodEnough, Poisson = _module("good_enough.py").GoodEnough, _module("counts.py").Poisson
