"""What every measurement needs of a run: clean samples, in bounded memory, and its modes."""

from __future__ import annotations

import functools
import math
import os
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, TypeVar

import numpy as np

import lsa
from kappadns.errors import InputError
from kappadns.storage import layout
from kappadns.storage.profiles import read_profiles
from kappadns.storage.reader import Run
from lsa.arrays import Floats

Columns = dict[str, Floats]
Result = TypeVar("Result")

RADIAL_MODES = 5
# Below this, a speed or a relative change is not told from round-off.
ROUND_OFF = 1e-12
_COORDINATES = ("x", "y", "z", "probe_z")
_SPLINE_DEGREE = 7
_MOST_VALUES = 8_000_000


class TooLittleDataError(InputError):
    """The run does not hold enough to support a measurement. The message says what is missing."""


class Wave(NamedTuple):
    """Harmonics of the box along x and y. It is false for radial motion, which has neither."""

    x: int = 0
    y: int = 0

    def __bool__(self) -> bool:
        return any(self)


RADIAL = Wave()


class SteadyRun(Run):
    """Keeps what it reads and measures, which is quicker and keeps a live run consistent."""

    def __init__(self, directory: str | os.PathLike[str]) -> None:
        super().__init__(directory)
        self.outcomes: dict[Callable[[Run], Any], Any] = {}


def remembered(measure: Callable[[Run], Result]) -> Callable[[Run], Result]:
    """Of a `SteadyRun`, the measurement is made, or fails, only once."""

    @functools.wraps(measure)
    def once(run: Run) -> Result:
        if not isinstance(run, SteadyRun):
            return measure(run)
        if measure not in run.outcomes:
            try:
                run.outcomes[measure] = measure(run)
            except TooLittleDataError as error:
                run.outcomes[measure] = error
        if isinstance(outcome := run.outcomes[measure], TooLittleDataError):
            raise outcome
        return outcome

    return once


@remembered
def series(run: Run) -> Columns:
    """The series, as far as it is finite."""
    columns = _finite(run.series())
    if len(columns.get("t", ())) < 2:
        raise TooLittleDataError("The run has no series yet. Run on, with output.series above 0.")
    return columns


def batches(run: Run, *names: str, start: float = 0.0, stop: float = math.inf) -> Iterator[Columns]:
    """The named profiles, a file at a time. There is at least one batch."""
    empty = True
    for path in layout.listing(run.path, layout.PROFILES):
        batch = _finite(read_profiles([path], names, start, stop))
        if batch["t"].size:
            empty = False
            yield batch
    if empty:
        raise TooLittleDataError(
            "The run has no profiles for that time. Run on, with output.profiles above 0."
        )


def latest(run: Run, *names: str, start: float = 0.0, stop: float = math.inf) -> Columns:
    """The named profiles between two times, or the last of them if they would fill the memory."""
    kept: list[Columns] = []
    for batch in batches(run, *names, start=start, stop=stop):
        kept.append(batch)
        while sum(later[name].size for later in kept[1:] for name in names) > _MOST_VALUES:
            del kept[0]
    return kept[-1] | {name: np.concatenate([b[name] for b in kept]) for name in ("t", *names)}


def radial_motion(run: Run, start: float = 0.0, stop: float = math.inf) -> Iterator[Columns]:
    """Batches of rho, T and the mass-weighted mean uz.

    `other` is the kinetic energy of all other motion, and `speed` and `sideways` are the largest
    r.m.s. vertical and horizontal speeds.
    """
    if run.case.grid.nx == 1:
        for batch in batches(run, "rho", "T", "uz", start=start, stop=stop):
            yield batch | {
                "other": np.zeros(batch["t"].size),
                "sideways": np.zeros(batch["t"].size),
                "speed": np.abs(batch["uz"]).max(axis=1),
            }
        return
    # Convection gives the plain mean of uz a value although it moves no mass.
    for batch in batches(run, "rho", "T", "rho_uz", *squares(run), start=start, stop=stop):
        uz, across = batch["rho_uz"] / batch["rho"], sideways_square(batch)
        other = mean(across + batch["rho_uz2"] - batch["rho_uz"] * uz) / 2
        speed, sideways = (
            np.sqrt((square / batch["rho"]).max(axis=1)) for square in (batch["rho_uz2"], across)
        )
        yield batch | {"uz": uz, "other": other.clip(0), "speed": speed, "sideways": sideways}


def axes(run: Run) -> str:
    return "xyz" if run.case.grid.ny > 1 else "xz"


def squares(run: Run) -> tuple[str, ...]:
    """The profiles that add up to the mean of rho u^2."""
    return tuple(f"rho_u{axis}2" for axis in axes(run))


def sideways_square(means: Columns) -> Floats:
    return means["rho_ux2"] + means.get("rho_uy2", 0.0)


def sideways_speed(columns: Columns) -> Floats:
    """The largest horizontal component in each row of the series."""
    return np.maximum(columns["ux_max"], columns.get("uy_max", 0.0))


def _finite(columns: Columns) -> Columns:
    """The rows before a blow-up."""
    timed = {name: values for name, values in columns.items() if name not in _COORDINATES}
    rows = len(columns.get("t", ()))
    for values in timed.values():
        bad = np.nonzero(~np.isfinite(values))[0]
        rows = min(rows, bad[0]) if bad.size else rows
    return columns | {name: values[:rows] for name, values in timed.items()}


def mean(profiles: Floats) -> Floats:
    """The mean over height, along the last axis."""
    return np.asarray(np.trapezoid(profiles, dx=1 / (profiles.shape[-1] - 1)))


def spline(t: Floats, values: Floats) -> Any:
    from scipy.interpolate import make_interp_spline

    return make_interp_spline(t, values, min(_SPLINE_DEGREE, len(t) - 1))


def stretches(t: Floats) -> list[slice]:
    """Parts that are sampled at about one rate, which resuming a run may have changed."""
    gaps = np.diff(t)
    # With a fixed step, neighbouring gaps may differ by a factor of two.
    edges = np.flatnonzero(np.abs(np.diff(np.log(gaps))) > math.log(2.1)) + 1
    return [slice(a, b + 1) for a, b in zip([0, *edges], [*edges, gaps.size], strict=True)]


def uniform(t: Floats, values: Floats) -> tuple[Floats, Floats]:
    """The samples at even times, interpolated only if they are not so already."""
    gaps = np.diff(t)
    if np.ptp(gaps) < 1e-7 * gaps.max():
        return t, values
    step = float(np.median(gaps))
    even = t[0] + step * np.arange(math.floor((t[-1] - t[0]) / step + 1e-7) + 1)
    return even, spline(t, values)(even)


def last_stretch(t: Floats, least: int, remedy: str) -> slice:
    """The last evenly sampled part with at least this many samples."""
    parts = [part for part in stretches(t) if part.stop - part.start >= least]
    if not parts:
        raise TooLittleDataError(f"There are fewer than {least} evenly spaced samples. {remedy}")
    return parts[-1]


def taper(t: Floats) -> Floats:
    """Weights for a time average that a part of a cycle at either end does not disturb."""
    if t.size < 4:
        return np.full(t.size, 1 / t.size)
    weights = np.sin(np.pi * (t - t[0]) / (t[-1] - t[0])) ** 2 * np.gradient(t)
    return weights / weights.sum()


def crossing_time(layer: lsa.Layer) -> float:
    """The time that sound takes from wall to wall."""
    temperature = lsa.equilibrium(layer).temperature(np.linspace(0, 1, 65))
    return float(mean(1 / np.sqrt((layer.gamma - 1) * temperature)))


def wavenumber(run: Run, wave: Wave) -> float:
    """|k|, which is all that a mode depends on."""
    pairs = zip(wave, run.case.grid.box, strict=False)
    return math.hypot(*(2 * math.pi * harmonic / width for harmonic, width in pairs))


def starting_wave(run: Run) -> Wave:
    return Wave(run.case.initial.harmonic, run.case.initial.harmonic_y)


def linear_modes(run: Run, wave: Wave = RADIAL) -> tuple[lsa.Mode, ...]:
    """The first resolved modes of one wavenumber, as far as the one that the run began with."""
    count = max(RADIAL_MODES, run.case.initial.order + 1 if wave == starting_wave(run) else 0)
    return resolved_modes(run.case.model(), wavenumber(run, wave), count)


@functools.lru_cache(maxsize=8)
def resolved_modes(layer: lsa.Layer, kx: float, count: int, /) -> tuple[lsa.Mode, ...]:
    return tuple(mode for mode in lsa.modes(layer, kx, count) if mode.resolved)


def require_columns(run: Run) -> None:
    if run.case.grid.nx == 1:
        raise TooLittleDataError("A radial run has no horizontal structure. Raise grid.nx.")


def start_of(run: Run, start: float | None, stop: float) -> float:
    """`start`, or by default halfway to `stop` or to the last profile."""
    if start is not None:
        return start
    files = layout.listing(run.path, layout.PROFILES)[-1:]
    return min(stop, float(read_profiles(files, ["uz"])["t"][-1]) if files else 0.0) / 2
