"""Output for a Jupyter notebook: HTML in which all text stays text, and a line that is redrawn."""

from __future__ import annotations

import contextlib
import html
import sys
import time
import uuid
from collections.abc import Iterable, Sequence
from typing import Any

_LEFT = 'style="text-align: left"'
_REDRAW_SECONDS = 0.2


def _valid(text: object) -> str:
    """A file name need not be valid Unicode, but a message to the browser must."""
    return str(text).encode(errors="replace").decode()


def escape(text: object) -> str:
    return html.escape(_valid(text))


def block(*parts: str) -> str:
    """Join pieces of HTML. The classes keep MathJax from typesetting what is between two $."""
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def paragraph(text: str, lead: str = "") -> str:
    """`lead` goes first, in bold."""
    bold = f"<b>{escape(lead)}</b> " if lead else ""
    return f"<p>{bold}{escape(text)}</p>"


def table(rows: Iterable[Sequence[object]], header: Sequence[str] = ()) -> str:
    def row(tag: str, cells: Sequence[object]) -> str:
        return "<tr>" + "".join(f"<{tag} {_LEFT}>{escape(one)}</{tag}>" for one in cells) + "</tr>"

    head = f"<thead>{row('th', header)}</thead>" if header else ""
    body = "".join(row("td", cells) for cells in rows)
    return f'<table style="margin-left: 0">{head}<tbody>{body}</tbody></table>'


def folded(title: str, content: str) -> str:
    """HTML that is hidden until its title is clicked."""
    return f"<details><summary>{escape(title)}</summary>{content}</details>"


def shell() -> Any:
    """IPython's shell, if this process is a Jupyter kernel and its stderr goes to the notebook.

    A fork inherits the kernel's objects but not its threads, so it gets None like any other.
    """
    with contextlib.suppress(KeyError, AttributeError):
        # Only ipykernel's stream, and any that wraps it, has a thread that publishes its text.
        stream: Any = sys.stderr
        if stream.pub_thread.thread.is_alive():
            return sys.modules["IPython"].get_ipython()
    return None


class Line:
    """One output of the running cell, which each `draw` replaces. It needs no widgets."""

    def __init__(self) -> None:
        self._publisher, self._name = shell().display_pub, uuid.uuid4().hex
        self._drawn_at: float | None = None

    @property
    def due(self) -> bool:
        """Whether to draw again. Jupyter drops the output of a kernel that sends too much."""
        return self._drawn_at is None or time.monotonic() - self._drawn_at >= _REDRAW_SECONDS

    def draw(self, text: str, fraction: float | None = None, *, bar: bool = True) -> None:
        """A bar without a `fraction` only shows that work is going on."""
        value = "" if fraction is None else f' value="{fraction:.4f}"'
        meter = f'<progress max="1"{value} style="vertical-align: middle"></progress> ' * bar
        self._publisher.publish(
            {"text/plain": _valid(text), "text/html": block(meter, escape(text))},
            transient={"display_id": self._name},
            update=self._drawn_at is not None,
        )
        self._drawn_at = time.monotonic()
