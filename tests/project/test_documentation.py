"""The manual is true. Its `sh` and `python` blocks are run; `text` blocks are only shown."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import kappadns
from kappadns import cli
from kappadns.case import reference as case_reference
from kappadns.cli import reference as cli_reference

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]


def name_of(page):
    return page.relative_to(ROOT).as_posix().removeprefix("docs/")


def prose(page):
    return re.sub(r"^```.*?^```", "", page.read_text(), flags=re.M | re.S)


def links(page):
    """The file and the anchor of each link that stays in the repository."""
    found = re.findall(r"\]\(([^)#:]*)(?:#([^)]*))?\)", prose(page))
    return [((page.parent / (name or page.name)).resolve(), anchor) for name, anchor in found]


def anchors(page):
    """As GitHub makes them from the headings."""
    headings = re.findall(r"^#+ (.*)", prose(page), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def blocks(page):
    """With the 3-D runs cut to a tenth, as each takes minutes."""
    found = re.findall(r"^```(sh|python|toml)\n(.*?)^```", page.read_text(), re.M | re.S)
    return [
        (language, re.sub(r"(ny ?= ?48.*end ?= ?3)0", r"\1", code, flags=re.S))
        for language, code in found
    ]


@pytest.mark.parametrize(
    ("name", "source"), [("case", case_reference), ("commands", cli_reference)]
)
def test_a_generated_page_is_current(name, source):
    page = ROOT / f"docs/reference/{name}.md"
    assert page.read_text() == source.markdown() + "\n", "run `make docs`"


def test_the_page_of_commands_has_every_flag_that_help_shows(capsys):
    _, *sections = (ROOT / "docs/reference/commands.md").read_text().split("\n## kappadns ")
    assert [section.split()[0] for section in sections] == list(cli.COMMANDS)
    for name, section in zip(cli.COMMANDS, sections, strict=True):
        with pytest.raises(SystemExit):
            cli.build_parser(name).parse_args([name, "--help"])
        shown = re.findall(r"^  (--[\w-]+)", capsys.readouterr().out, re.M)
        assert re.findall(r"^\| `(--[\w-]+)", section, re.M) == shown


def test_the_citation_has_this_version():
    assert f"\nversion: {kappadns.__version__}\n" in (ROOT / "CITATION.cff").read_text()


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_the_links_of_a_page_lead_somewhere(page):
    """`make site` checks them too, but not those of the pages outside docs/."""
    for path, anchor in links(page):
        assert path.exists(), path
        assert not anchor or anchor in anchors(path), f"{path}#{anchor}"


def test_every_page_is_in_an_index_and_every_index_in_the_readme():
    docs = ROOT / "docs"
    for page in [*docs.glob("*/*.md"), *docs.glob("*/*.ipynb")]:
        index = ROOT / "README.md" if page.name == "index.md" else page.with_name("index.md")
        assert page.resolve() in dict(links(index)), f"{index} should link to {page.name}"


def test_the_source_names_only_pages_that_exist():
    folders = ("kappadns", "lsa", "jobs", "benchmarks", "examples", "tests")
    sources = [ROOT / "Makefile"]
    for suffix in ("py", "sh", "sbatch"):
        sources += [path for folder in folders for path in (ROOT / folder).rglob(f"*.{suffix}")]
    for source in sources:
        for name in re.findall(r"\bdocs/[\w/-]+\.(?:md|ipynb)", source.read_text()):
            assert (ROOT / name).exists(), f"{source}: {name}"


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


@pytest.mark.slow
def test_the_star_of_the_example_convects_while_it_pulsates(python, tmp_path):
    words = (ROOT / "examples/convecting_star.py", "--quick", "--out", tmp_path)
    printed = python(*words).stdout
    swing, speed, share, kelvin, mass, energy = map(float, re.findall(r" (\d[\d.e-]*\d)", printed))
    assert swing > 40 and speed > 1 and share > 0.1 and 3e4 < kelvin < 5e4
    assert mass < 3e-15 and energy < 1e-3
    assert python(*words).stdout == printed  # it finds its work done
