"""What each release offered to programs is still offered.

`tests/data/surface-VERSION.txt` is what this file printed, run as a script with that release.
Never edit or regenerate one.
"""

import contextlib
import inspect
import io
import json
import re
import shutil
import tempfile
from pathlib import Path

import pytest

import kappadns
import lsa
from kappadns import analysis, cli
from kappadns.case import schema

STAR = Path(__file__).parents[1] / "data/format-1-lid/star"
RELEASES = sorted((Path(__file__).parents[1] / "data").glob("surface-*.txt"))


def arguments(name, function):
    with contextlib.suppress(ValueError, TypeError):
        for place, one in enumerate(inspect.signature(function).parameters.values()):
            if one.name.startswith("_"):
                continue
            if one.kind is not one.KEYWORD_ONLY:
                yield f"{name}: argument {place} is {one.name}"
            if one.kind in (one.VAR_POSITIONAL, one.VAR_KEYWORD):
                continue
            if one.default is one.empty:
                yield f"{name}: requires {one.name}"
            else:
                yield f"{name}: takes {one.name}={one.default!r}"


def names():
    for module in (kappadns, analysis, lsa):
        for short in module.__all__:
            name, value = f"{module.__name__}.{short}", getattr(module, short)
            yield name
            if inspect.isclass(value) and issubclass(value, Exception):
                yield from (f"{name}: is a {base.__name__}" for base in value.__mro__[1:])
            elif callable(value):
                yield from arguments(name, value)
            if inspect.isclass(value) and not issubclass(value, Exception):
                members = {*vars(value), *getattr(value, "__annotations__", ())}
                for member in sorted(m for m in members if not m.startswith("_")):
                    yield f"{name}.{member}"
                    if inspect.isroutine(method := getattr(value, member, None)):
                        yield from arguments(f"{name}.{member}", method)
    yield from arguments("lsa.text.decode", lsa.text.decode)
    yield f"kappadns.Fields: unpacks as {kappadns.Fields._fields}"


def flags():
    for command in cli.COMMANDS:
        parser = cli.build_parser(command)._subparsers._group_actions[0].choices[command]
        for place, action in enumerate(a for a in parser._actions if not a.option_strings):
            yield f"kappadns {command}: argument {place} is {action.metavar}"
        for action in parser._actions:
            need = "requires" if action.required else f"takes (default {action.default!r})"
            for flag in action.option_strings or [action.metavar]:
                yield f"kappadns {command}: {need} {flag}"


def case_keys():
    for name in ("cepheid", "cold", "hot", "convective", "quenched", "polytrope", "rr-lyrae"):
        case = kappadns.load_case(name)
        for section in schema.SECTIONS:
            for key, value in getattr(case, section).model_dump().items():
                yield f"case {name}: {section}.{key} = {value!r}"


def json_keys(name, value):
    if isinstance(value, dict):
        for key, item in value.items():
            yield f"{name}.{key}"
            yield from json_keys(f"{name}.{key}", item)
    elif isinstance(value, list) and value:
        yield from json_keys(f"{name}[]", value[0])


def output(folder):
    def command(*words):
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            assert cli.main(list(map(str, words))) == 0
        return printed.getvalue()

    run, survey = folder / "run", folder / "survey"
    command(
        "run", "cepheid", "--set=grid.nx=4", "--set=grid.nz=33", "--set=time.end=5", "--out", run
    )
    command("survey", "cepheid", "--vary=layer.gravity=6:7:2", "--out", survey)
    star = shutil.copytree(STAR, folder / "star")
    texts = {
        "modes --json": command("modes", "cepheid", "--json", "--count=1"),
        "analyse --json": command("analyse", run, "--json", "--no-report"),
        "cycle --json": command("cycle", "cepheid", "--json", "--set=grid.nz=65"),
        "modes --json of a star": command("modes", STAR, "--json", "--count=1"),
        "analyse --json of a star": command("analyse", star, "--json", "--no-report"),
        "summary.json": (run / "summary.json").read_text(),
        "survey.json": (survey / "survey.json").read_text(),
    }
    for name, text in texts.items():
        yield from json_keys(name, json.loads(text))
    for table in (run / "series.csv", survey / "survey.csv", survey / "edges.csv"):
        header = table.read_text().split("\n")[0].split(",")
        yield from (f"{table.name}: column {n} is {name}" for n, name in enumerate(header))
    yield from (f"profiles: {name}" for name in kappadns.open_run(run).profiles())
    yield from (f"profiles of a star: {name}" for name in kappadns.open_run(star).profiles())


def surface(folder):
    return {*names(), *flags(), *case_keys(), *output(folder)}


@pytest.fixture(scope="module")
def now(tmp_path_factory):
    return surface(tmp_path_factory.mktemp("surface"))


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.stem)
def test_nothing_is_taken_away_and_nothing_more_is_required(release, now):
    then = set(release.read_text().splitlines())
    assert len(then) > 500 and not then - now
    old_names = {line.split(":")[0] for line in then}
    assert not [
        line for line in now - then if "requires" in line and line.split(":")[0] in old_names
    ]


def test_every_public_callable_lists_its_parameters_for_the_reference():
    found = {f"{m.__name__}.{n}": getattr(m, n) for m in (kappadns, analysis) for n in m.__all__}
    for name, cls in list(found.items()):
        if inspect.isclass(cls):
            methods = {n: f for n, f in vars(cls).items() if n[0] != "_" and inspect.isfunction(f)}
            found |= {f"{name}.{n}": f for n, f in methods.items()}
    for name, value in found.items():
        if not callable(value):
            continue
        text = inspect.getdoc(value) or ""
        assert text, name
        listed = ", ".join(re.findall(r"^\*?(\w[\w, ]*?)(?: : |\n    )", text, re.M)).split(", ")
        given = re.findall(r"(?:requires|takes|is) (\w+)", "\n".join(arguments("", value)))
        assert not {*given} - {*listed, "self"}, name


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        print(*sorted(surface(Path(scratch))), sep="\n")
