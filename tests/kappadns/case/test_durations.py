"""Times in periods and in days."""

import random

import pytest

import lsa
from kappadns import InputError, load_case
from kappadns.case import durations, identity, parse_overrides, save_case, schema
from kappadns.cli import main


def period_of(case, order=0):
    return lsa.mode(case.model(), order).period


@pytest.fixture
def solved(monkeypatch):
    """The orders of the modes that have been computed."""
    orders, mode = [], lsa.mode
    monkeypatch.setattr(lsa, "mode", lambda layer, n: orders.append(n) or mode(layer, n))
    return orders


def test_any_number_and_unit_are_read_back_however_they_are_spaced_and_spelt():
    rng = random.Random(1)
    for _ in range(2000):
        number = rng.choice([rng.randrange(1000), rng.uniform(0, 2), 10 ** rng.uniform(-30, 30)])
        digits = rng.choice(["{!r}", "{:.17e}", "{:+.17g}", "{:.17E}"]).format(number)
        word = rng.choice(["period", "periods", "Periods", "d", "day", "days", "DAYS"])
        before, between, after = (rng.choice(["", " ", "  ", "\t", "\xa0"]) for _ in range(3))
        found = durations.parse(f"{before}{digits}{between}{word}{after}")
        assert found == (number, "periods" if word[0] in "pP" else "days")
        assert durations.parse(digits) is None


def test_random_text_is_a_positive_time_or_a_mistake_that_names_the_key():
    rng, star = random.Random(2), load_case("rr-lyrae")
    pieces = ["1", "0", "25", ".", ",", "-", "+", "e", "d", "days", " ", "/", "inf", "_", "²", "\n"]
    accepted = 0
    for _ in range(3000):
        text = "".join(rng.choices(pieces, k=rng.randrange(6)))
        try:
            end = star.replace({"time.end": text}).time.end
        except InputError as error:
            assert str(error).startswith(f"time.end = {text!r} ")
        else:
            accepted += 1
            assert end == float(text.strip().removesuffix("days").removesuffix("d")) > 0
    assert accepted > 50


def test_every_time_takes_periods_from_one_eigenproblem(solved):
    case = load_case("cepheid", dict.fromkeys(schema.TIME_KEYS, "2 periods"))
    assert solved == [0]
    (time,) = {case[key] for key in schema.TIME_KEYS}
    assert type(time) is float and time == pytest.approx(2 * period_of(case), rel=5e-6)


def test_the_period_is_that_of_the_case_after_the_file_and_the_overrides(tmp_path, solved):
    path = tmp_path / "mine.toml"
    path.write_text('[time]\nend = "40 periods"\n[layer]\nflux = 0.019\n')
    case = load_case(path, parse_overrides(["layer.gravity=6", "initial.order=1"]))
    assert solved == [1]
    assert case.time.end == pytest.approx(40 * period_of(case, 1), rel=5e-6)
    assert case.replace({"layer.gravity": 7}).time.end == case.time.end


def test_a_built_in_time_waits_for_the_overrides(monkeypatch, solved):
    monkeypatch.setitem(schema.BUILT_IN, "timed", {"time.end": "3 periods"})
    assert load_case("timed", {"time.end": 2}).time.end == 2 and not solved
    case = load_case("timed", {"layer.gravity": 6})
    assert case.time.end == pytest.approx(3 * period_of(case), rel=5e-6)


@pytest.mark.parametrize("key", ["initial.harmonic", "initial.harmonic_y"])
def test_a_start_that_is_not_radial_counts_in_the_fundamental(key, solved):
    load_case("cepheid", {"time.end": "1 period", "initial.order": 2, key: 1})
    assert solved == [0]


def test_round_off_in_the_mode_changes_no_time_and_intervals_stay_commensurate(monkeypatch):
    times = {"time.end": "40 periods", "output.series": "0.02 periods"}
    case, period = load_case("cepheid", times), lsa.Mode.period.fget
    monkeypatch.setattr(lsa.Mode, "period", property(lambda mode: period(mode) * (1 + 1e-9)))
    assert identity(load_case("cepheid", times)) == identity(case)
    assert case.time.end / case.output.series == pytest.approx(2000, rel=1e-15)


@pytest.mark.parametrize("text", ["1.5days", "1.5 d", '"1.5 days"', "'1.5 Day'"])
def test_days_are_a_stars_own_unit_with_or_without_quotes(text, solved):
    assert load_case("rr-lyrae", parse_overrides([f"time.end={text}"])).time.end == 1.5
    assert not solved


def test_no_periods_turn_an_output_off(solved):
    assert load_case("cepheid", {"output.snapshots": "0 periods"}).output.snapshots == 0
    assert not solved


def test_a_stored_case_has_numbers(tmp_path, solved):
    case = load_case("cepheid", {"time.dt": "1e-3 periods"})
    save_case(case, tmp_path / "case.toml")
    assert load_case(tmp_path).time.dt == case.time.dt and solved == [0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("40 weeks", "unknown unit 'weeks'. Give a plain number, periods"),
        ("40 peroids", 'Did you mean "40 periods"'),
        ("-3 periods", "'-3 periods' must be greater than 0"),
        ("0 periods", "must be greater than 0"),
        ("1e999 periods", "finite"),
        ("0,5 periods", "not a comma: 0.5 periods"),
        ("1/4 period", "as a decimal: 0.25 period"),
        ("periods", "has no number"),
        ("1d3", "exponent with e"),
        ("30 days", "only a star has"),
    ],
)
def test_a_mistake_is_named_once_before_any_mode_is_computed(
    text, message, tmp_path, solved, capsys
):
    settings = [f"--set=time.end={text}", "--set=output.series=0.1periods"]
    assert main(["run", "cepheid", *settings, "--out", str(tmp_path / "run")]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line and "time.end" in line
    assert not solved and not (tmp_path / "run").exists()


def test_a_mode_that_does_not_exist_is_blamed_on_the_line_that_needs_it(tmp_path):
    (path := tmp_path / "mine.toml").write_text('[time]\nend = "2 periods"\n')
    with pytest.raises(InputError, match=r"line 2: time\.end.*too high.*as a plain number"):
        load_case(path, {"initial.order": 500})


def test_a_mode_that_does_not_oscillate_has_no_period(monkeypatch):
    monkeypatch.setattr(lsa.Mode, "period", float("inf"))
    with pytest.raises(InputError, match="does not oscillate"):
        load_case("cepheid", {"time.end": "1 period"})
