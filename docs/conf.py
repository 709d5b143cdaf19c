"""How Sphinx builds the manual as a web site: `make site`."""

from __future__ import annotations

import dataclasses
import inspect
import re
from typing import Any, Protocol, cast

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
smartquotes_action = "D"  # dashes only: curly quotes would spoil a value that is copied

nb_execution_mode = "off"  # the tests execute the notebooks

autodoc_default_options = {"members": True, "special-members": "__call__"}
autodoc_member_order = "bysource"
autodoc_typehints = "none"  # the docstrings give the types
autodoc_inherit_docstrings = False
default_role = "literal"  # in a docstring, `name` is code, as in Markdown
napoleon_google_docstring = False
napoleon_custom_sections = [("Attributes", "params_style")]  # which allows "a, b : float"
napoleon_use_param = False
napoleon_use_rtype = False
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
        return [link for link in links if not re.match(r"\.\./.*/", link)]
    if page == "reference/python":
        return [link for link in links if link.startswith("api/")]
    return []


def add_navigation(app: Sphinx, page: str, source: list[str]) -> None:
    """Make the navigation from the links of the index pages, so that they stay plain Markdown.

    A page that no index lists is a warning, and fails the build.
    """
    if pages := dict.fromkeys(_pages_below(page, source[0])):
        source[0] += "\n".join(["\n```{toctree}", ":hidden:", "", *pages, "```\n"])


def escape_symbols(
    app: Sphinx, what: str, name: str, obj: Any, options: Any, lines: list[str]
) -> None:
    """Keep |x| from being read as a substitution, and a lone "K." as an item of a list."""
    bar_outside_code = r"\|(?=[^`]*(?:`+[^`]+`+[^`]*)*$)"
    lone_letter = r"^(\s*[A-Za-z])\.$"
    lines[:] = [re.sub(bar_outside_code, r"\\|", line) for line in lines]
    lines[:] = [re.sub(lone_letter, r"\1\\.", line) for line in lines]


def public_signature(
    app: Sphinx, what: str, name: str, obj: Any, options: Any, signature: str | None, result: Any
) -> tuple[str, None] | None:
    """Show no signature for a protocol, and none of a dataclass's private fields."""
    if what == "class" and Protocol in obj.__bases__:
        return "", None
    if what != "class" or not dataclasses.is_dataclass(obj):
        return None
    whole = inspect.signature(cast(type, obj))
    shown = [
        one.replace(annotation=one.empty, default=... if "<" in str(one) else one.default)
        for one in whole.parameters.values()
        if not one.name.startswith("_")
    ]
    return str(inspect.Signature(shown)).replace("=Ellipsis", "=..."), None


def is_tuple_field(app: Sphinx, what: str, name: str, obj: Any, *rest: Any) -> bool | None:
    """Leave out a named tuple's fields, which its own docstring describes."""
    return (getattr(obj, "__doc__", None) or "").startswith("Alias for field") or None


def setup(app: Sphinx) -> None:
    app.connect("source-read", add_navigation)
    app.connect("autodoc-process-docstring", escape_symbols, priority=400)  # before Napoleon
    app.connect("autodoc-process-signature", public_signature)
    app.connect("autodoc-skip-member", is_tuple_field)
