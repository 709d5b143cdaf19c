"""Carry out a recipe from the manual, on a copy of the source.

A recipe is the section under one heading of any page in docs/. Its fenced blocks are:

    ```python file=PATH    a new file, at a path from the project's root
    ```diff                edits to files; see `apply_diff`
    ```python recipe       a script to run once the edits above it are made
    ```sh recipe           commands to run likewise

Other blocks are only shown. Plain `python` and `sh` blocks are run by test_documentation.py, on the
source as it is.
"""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).parents[2]
KERNELS = "kappadns/solver/kernels"
_HEADING_OR_BLOCK = re.compile(
    r"^```(?P<label>[^\n]*)\n(?P<code>.*?)^```$|^(?P<level>#+) (?P<title>[^\n]*)", re.M | re.S
)


class CodeBlock(NamedTuple):
    label: str  # what follows the opening fence
    code: str


def read_recipe(title):
    """The code blocks under the heading with this title, and under its subheadings."""
    for page in sorted((ROOT / "docs").rglob("*.md")):
        blocks, level = [], None
        for found in _HEADING_OR_BLOCK.finditer(page.read_text()):
            if level is None:
                level = len(found["level"]) if found["title"] == title else None
            elif found["level"] is None:
                blocks.append(CodeBlock(found["label"], found["code"]))
            elif len(found["level"]) <= level:
                break
        if blocks:
            return blocks
    raise AssertionError(f"No page in docs/ has code under the heading {title!r}.")


def apply_diff(diff, root):
    """Apply a unified diff that has no line numbers, and return the paths that it changed.

    Each hunk starts with a line `@@`, and its context and removed lines must occur exactly once.
    """
    _, *files = re.split(r"^--- .*\n\+\+\+ b/(.*)\n", diff, flags=re.M)
    assert files, f"This diff names no file:\n{diff}"
    for name, body in zip(files[::2], files[1::2], strict=True):
        text = "\n" + (root / name).read_text()
        before_hunks, *hunks = re.split(r"^@@.*\n", body, flags=re.M)
        assert hunks and not before_hunks, f"The diff of {name} must start with a line @@."
        for hunk in hunks:
            lines = [line or " " for line in hunk.splitlines()]
            assert all(line[0] in " +-" for line in lines), f"Not a hunk:\n{hunk}"
            old = "\n" + "".join(f"{line[1:]}\n" for line in lines if line[0] != "+")
            new = "\n" + "".join(f"{line[1:]}\n" for line in lines if line[0] != "-")
            count = len(re.findall(f"(?={re.escape(old)})", text))  # matches may share a newline
            assert count == 1, f"{name} has these lines {count} times:{old}"
            text = text.replace(old, new)
        (root / name).write_text(text[1:])
    return files[::2]


class SourceCopy:
    """The two packages in `source`, and a folder `work` in which commands run with them."""

    def __init__(self, folder):
        self.source, self.work = folder / "source", folder / "work"
        self.work.mkdir()
        for package in ("kappadns", "lsa"):
            shutil.copytree(ROOT / package, self.source / package)
        # Compiled code is cached by the kernels' path. So until a recipe edits them, the copy
        # imports the project's own, and saves a minute of compiling.
        self._kernels_init = self.source / KERNELS / "__init__.py"
        self._redirection = f"__path__ = [{str(ROOT / KERNELS)!r}]\n"
        self._kernels_init.write_text(self._kernels_init.read_text() + self._redirection)

    def carry_out(self, blocks):
        """Make the edits and run the code, in order. Returns what each block that ran printed."""
        printed = []
        for label, code in blocks:
            if label.startswith("python file="):
                name = label.removeprefix("python file=")
                assert not (self.source / name).exists(), f"{name} exists already."
                (self.source / name).write_text(code)
                self._note_edits([name])
            elif label == "diff":
                self._note_edits(apply_diff(code, self.source))
            elif label == "python recipe":
                printed.append(self.python(code))
            elif label == "sh recipe":
                printed.append(self.shell(code))
        return printed

    def python(self, script):
        return self._run(sys.executable, "-c", script)

    def shell(self, commands):
        return self._run("bash", "-euc", commands)

    def _note_edits(self, names):
        if any(name.startswith(KERNELS) for name in names):
            text = self._kernels_init.read_text()
            self._kernels_init.write_text(text.replace(self._redirection, ""))

    def _run(self, *command):
        variables = os.environ | {
            "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
            "PYTHONPATH": str(self.source),
        }
        done = subprocess.run(
            command,
            cwd=self.work,
            env=variables,
            capture_output=True,
            text=True,
            stdin=subprocess.DEVNULL,
        )
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout
