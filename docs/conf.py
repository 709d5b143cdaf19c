"""How Sphinx builds the manual as a web site: `make site`."""

from __future__ import annotations

import re
from typing import Any

from sphinx.application import Sphinx

import kappadns

project = "kappadns"
author = "The kappadns developers"
release = version = kappadns.__version__

extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.mathjax",
    "sphinx.ext.napoleon",
    "sphinx-mathjax-offline",  # so that equations are typeset without a network
    "sphinx_copybutton",
]
exclude_patterns = ["**/.ipynb_checkpoints"]

# Only the Markdown that GitHub renders too.
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4
smartquotes = False  # it would turn the two hyphens of a flag into a dash

nb_execution_mode = "off"  # the tests execute the notebooks

autodoc_default_options = {"members": True}
autodoc_member_order = "bysource"
autodoc_typehints = "signature"
autodoc_inherit_docstrings = False
default_role = "literal"  # in a docstring, `name` is code, as in Markdown
napoleon_google_docstring = False
napoleon_use_ivar = True
napoleon_use_rtype = False
python_maximum_signature_line_length = 88
python_use_unqualified_type_names = True
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"kappadns {release}"
html_static_path = ["_static"]
html_css_files = ["manual.css"]
html_show_copyright = False
html_copy_source = False


def _pages_below(page: str, text: str) -> list[str]:
    """Those of a page's links that belong under it in the navigation."""
    links = re.findall(r"\]\(([\w./-]+)\.(?:md|ipynb|rst)\)", text)
    if page == "index":
        return [link for link in links if "/" not in link or link.endswith("/index")]
    if page.endswith("/index"):
        return [link for link in links if not link.endswith("index")]
    if page == "reference/python":
        return [link for link in links if link.startswith("api/")]
    return []


def add_navigation(app: Sphinx, page: str, source: list[str]) -> None:
    """Make the navigation from the links of the index pages, so that they stay plain Markdown.

    A page that no index lists is a warning, and fails the build.
    """
    if pages := dict.fromkeys(_pages_below(page, source[0])):
        source[0] += "\n".join(["\n```{toctree}", ":hidden:", "", *pages, "```\n"])


def escape_bars(
    app: Sphinx, what: str, name: str, obj: Any, options: Any, lines: list[str]
) -> None:
    """In our docstrings |x| is an absolute value, where reStructuredText sees a substitution."""
    outside_code = r"\|(?=[^`]*(?:`+[^`]+`+[^`]*)*$)"
    lines[:] = [re.sub(outside_code, r"\\|", line) for line in lines]


def setup(app: Sphinx) -> None:
    app.connect("source-read", add_navigation)
    app.connect("autodoc-process-docstring", escape_bars)
