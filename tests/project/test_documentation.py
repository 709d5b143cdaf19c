"""The manual is true. Its `sh` and `python` blocks are run; `text` blocks are only shown."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import kappadns
from kappadns.case import reference

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def name_of(page):
    return page.relative_to(ROOT).as_posix().removeprefix("docs/")


def blocks(page):
    """With the 3-D runs cut to a tenth, as each takes minutes."""
    found = re.findall(r"^```(sh|python|toml)\n(.*?)^```", page.read_text(), re.M | re.S)
    return [
        (language, re.sub(r"(ny ?= ?48.*end ?= ?3)0", r"\1", code, flags=re.S))
        for language, code in found
    ]


def test_the_case_reference_is_current():
    assert (ROOT / "docs/case.md").read_text() == reference.markdown() + "\n", "run `make docs`"


def test_the_citation_has_this_version():
    assert f"\nversion: {kappadns.__version__}\n" in (ROOT / "CITATION.cff").read_text()


def test_links_lead_somewhere_and_the_readme_lists_every_page():
    for page in PAGES:
        for target in re.findall(r"\]\(([^)#:]+)(?:#[^)]*)?\)", page.read_text()):
            assert (page.parent / target).exists(), f"{page.name}: {target}"
    assert all(f"docs/{page.name}" in PAGES[0].read_text() for page in PAGES[1:])


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=name_of)
def test_the_commands_of_a_page_run_in_order(page, tmp_path):
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    variables = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    script = "\n".join(code for language, code in blocks(page) if language == "python")
    for language, code in blocks(page):
        if language == "toml":  # saved under the name in its first comment, for later commands
            name = re.match(r"# (\S+\.toml)", code)
            (tmp_path / (name[1] if name else "block.toml")).write_text(code)
    shell = "\n".join(code for language, code in blocks(page) if language == "sh")
    for command in (["bash", "-euc", shell], [sys.executable, "-c", script]):
        done = subprocess.run(
            command,
            cwd=tmp_path,
            env=variables,
            capture_output=True,
            text=True,
            stdin=subprocess.DEVNULL,
        )
        assert done.returncode == 0, done.stdout + done.stderr
    for path in tmp_path.glob("*.toml"):
        assert kappadns.load_case(path)


@pytest.mark.slow
def test_the_conductivity_example(python, tmp_path):
    lines = python(ROOT / "examples/own_conductivity.py", "--out", tmp_path).stdout.splitlines()
    linear, simulated = (float(line.split()[-1]) for line in lines)
    assert simulated == pytest.approx(linear, abs=1e-5)


@pytest.mark.slow
def test_the_opacity_example(python, tmp_path):
    lines = python(ROOT / "examples/iron_bump.py", "--quick", "--out", tmp_path).stdout.splitlines()
    linear, simulated = (float(line.split()[-1]) for line in lines[-2:])
    assert simulated == pytest.approx(linear, rel=2e-3)
