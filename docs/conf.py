"""Sphinx's settings. The source is the repository, so that links work there and on the site."""

import re

from docutils import nodes
from latex2mathml.converter import convert

from bayesrs import __version__, allocation, stopping
from bayesrs.models.model import Model
from bayesrs.models.prior import Prior
from bayesrs.procedures.protocol import ProcedureSettings


def descendants(base):
    return {kind for own in base.__subclasses__() for kind in (own, *descendants(own))}


PROTOCOLS = Model, Prior, ProcedureSettings, allocation.AllocationRule, stopping.StoppingRule
IMPLEMENTATIONS = {kind.__name__ for base in PROTOCOLS for kind in descendants(base)}

project, release, root_doc = "bayesrs", __version__, "README"
include_patterns = ["README.md", "CHANGELOG.md", "docs/*.md", "docs/*/*.md", "docs/*.rst"]
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_enable_extensions, myst_heading_anchors = ["dollarmath"], 3
default_role, napoleon_use_ivar = "code", True
autodoc_default_options = {"members": True, "member-order": "bysource"}
autodoc_typehints, autodoc_inherit_docstrings = "none", False
html_theme, html_title, html_math_renderer = "furo", "bayesrs", "mathml"
html_show_copyright = html_copy_source = False


def add_contents(app, name, source):
    """The site's contents are the pages in the README's table."""
    if name == root_doc:
        pages = re.findall(r"\]\(([\w/-]+)\.md\)", source[0].partition("## Manual")[2])
        listed = "\n".join([*dict.fromkeys(pages), "docs/reference"])
        source[0] += f"\n```{{toctree}}\n:hidden:\n\n{listed}\n```\n"


def write_mathml(writer, node):
    """Browsers draw MathML themselves, so the site needs no network."""
    display = "block" if isinstance(node, nodes.math_block) else "inline"
    formula = convert(node.astext(), display=display)
    wrapped = f'<div style="overflow: auto hidden; padding: .5em 0">{formula}</div>'
    writer.body.append(wrapped if display == "block" else formula)
    raise nodes.SkipNode


def keep_formulas(app, what, name, thing, options, lines):
    """In reStructuredText, the bars of |x| and a closing underscore would be markup."""
    for number, line in enumerate(lines):
        if not line.lstrip().startswith((">>>", "...")):
            lines[number] = re.sub(r"(`[^`]*`)|\||_(?=\W)", lambda m: m[1] or f"\\{m[0]}", line)


def is_internal(app, what, name, member, skip, options):
    """A prior, procedure or rule has the methods of its protocol, which users do not call."""
    owner = getattr(getattr(member, "fget", member), "__qualname__", "").partition(".")[0]
    overrides = any(name in vars(own) for own in PROTOCOLS) and owner in IMPLEMENTATIONS
    return skip or overrides or (member.__doc__ or "").startswith("Alias for field")


def setup(app):
    app.connect("autodoc-skip-member", is_internal)
    app.connect("autodoc-process-docstring", keep_formulas)
    app.connect("source-read", add_contents)
    app.add_html_math_renderer("mathml", (write_mathml, None), (write_mathml, None))
