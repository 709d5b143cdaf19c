"""A list of modes shows itself as a table, and is otherwise a plain list."""

import copy
import dataclasses
import math
import pickle
from xml.etree import ElementTree

import pytest

import lsa


@pytest.fixture(scope="module")
def modes():
    return lsa.modes(lsa.Layer(), count=2)


def rows(subject):
    table = ElementTree.fromstring(subject._repr_html_())
    header, *body = (["".join(cell.itertext()) for cell in row] for row in table.iter("tr"))
    return [dict(zip(header, row, strict=True)) for row in body]


def test_the_table_has_each_modes_numbers(modes):
    first, second = rows(modes)
    assert float(first["growth rate"]) == pytest.approx(modes[0].growth_rate, rel=1e-5)
    assert float(second["period"]) == pytest.approx(modes[1].period, rel=1e-5)
    assert (first["stability"], second["stability"]) == ("unstable", "stable")
    assert rows(modes[1:]) == rows(modes[1]) == [second] and "kx" not in first


def test_what_is_unknown_is_not_called_stable(modes):
    lost = lsa.Mode(modes[0].layer, None, 2.0, complex(math.nan, math.nan), math.inf, None)
    assert list(rows(lost)[0].values()) == ["–", "2", "–", "–", "–", "–", "unresolved"]
    (row,) = rows(dataclasses.replace(modes[0], eigenvalue=-1e-15 + 0j))
    assert row["stability"].startswith("neutral") and row["period"] == "–"


def test_it_is_a_list_and_is_pickled_as_a_plain_one(modes):
    plain = list(modes)
    assert isinstance(modes, list) and modes == plain and repr(modes) == repr(plain)
    assert modes[::-1] == plain[::-1] and modes[-1] is plain[-1] and copy.copy(modes) == plain
    loaded = pickle.loads(pickle.dumps(modes))
    assert type(loaded) is list and loaded[1].eigenvalue == modes[1].eigenvalue
    mixed = modes[:]
    mixed.append("<b>")
    assert mixed._repr_html_() is None and modes[:0]._repr_html_() is None
