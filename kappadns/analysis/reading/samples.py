"""What every measurement needs of a run: clean samples, in bounded memory, and its modes."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import lsa
from kappadns.analysis.reading import times, vertical
from kappadns.analysis.reading.cached_run import (
    CachedRun,
    TooLittleDataError,
    cached,
    profile_files,
    window_of,
)
from kappadns.analysis.time_series import gaps
from kappadns.analysis.time_series.gaps import uniform_segments
from kappadns.process.progress import warn
from kappadns.storage.damage import DamagedFileError
from kappadns.storage.formats.profiles import read_profiles
from kappadns.storage.reader import Run
from lsa.arrays import Floats

NamedArrays = dict[str, Floats]

RADIAL_MODES = 5
# Below this, a speed or a relative change is not told from round-off.
ROUND_OFF = 1e-12
_COORDINATES = ("x", "y", "z", "probe_z")
_SPLINE_DEGREE = 7
_FEWEST_SAMPLES_A_PERIOD = 4
_MOST_VALUES = 8_000_000


class Wave(NamedTuple):
    """Harmonics of the box along x and y. It is false for radial motion, which has neither."""

    x: int = 0
    y: int = 0

    def __bool__(self) -> bool:
        return any(self)


RADIAL = Wave()


@cached
def whole_series(run: Run) -> NamedArrays:
    """The series, as far as it is finite."""
    columns = _finite(run.series())
    if len(columns.get("t", ())) < 2:
        raise TooLittleDataError("The run has no series yet. Run on, with output.series above 0.")
    return columns


@cached
def series(run: Run) -> NamedArrays:
    """The part of `whole_series` that lies in the run's window."""
    columns, (start, stop) = whole_series(run), window_of(run)
    rows = slice(columns["t"].searchsorted(start or 0.0), columns["t"].searchsorted(stop, "right"))
    if rows.stop - rows.start < 2:
        raise TooLittleDataError("The series has under two rows in that window. Widen it.")
    return {name: values[rows] for name, values in columns.items()}


def batches(
    run: Run, *names: str, start: float = 0.0, stop: float = math.inf
) -> Iterator[NamedArrays]:
    """The named profiles, a file at a time. There is at least one batch.

    `z` has the heights at rest. Under a floating lid, a batch also has each time's `lid_height`.
    """
    empty, heights = True, ("height",) if has_lid(run) else ()
    start, stop = max(start, window_of(run).start or 0.0), min(stop, window_of(run).stop)
    for batch in map(_finite, _read(run, profile_files(run), (*names, *heights), start, stop)):
        if heights:
            batch["lid_height"] = batch.pop("height")[:, -1] - 1
        if batch["t"].size:
            empty = False
            yield batch
    if empty:
        raise TooLittleDataError(
            "The run has no profiles for that time. Run on, with output.profiles above 0."
        )


def _read(
    run: Run, paths: Iterable[Path], names: Sequence[str], start: float, stop: float
) -> Iterator[NamedArrays]:
    """Read each file in turn. A damaged one is named in a warning, and leaves a gap."""
    for path in paths:
        try:
            yield read_profiles([path], names, start, stop)
        except DamagedFileError as error:
            if isinstance(run, CachedRun):
                raise  # so that it notes the file, and begins again
            warn(f"{path} {error.cause}, and is left out.")


def latest(run: Run, *names: str, start: float = 0.0, stop: float = math.inf) -> NamedArrays:
    """The named profiles between two times, or the last of them if they would fill the memory."""
    kept: list[NamedArrays] = []
    for batch in batches(run, *names, start=start, stop=stop):
        kept.append(batch)
        while sum(later[name].size for later in kept[1:] for name in names) > _MOST_VALUES:
            del kept[0]
    timed = (name for name in kept[-1] if name not in _COORDINATES)
    return kept[-1] | {name: np.concatenate([b[name] for b in kept]) for name in timed}


def averaged(run: Run, *names: str, start: times.Time | None, stop: times.Time) -> NamedArrays:
    """`latest`, between the times that a user gives for an average."""
    first, last = times.span(run.case, start, stop)
    return latest(run, *names, start=start_of(run, first, last), stop=last)


def radial_motion(run: Run, start: float = 0.0, stop: float = math.inf) -> Iterator[NamedArrays]:
    """Batches of rho, T and the Favre (mass-weighted) mean uz.

    `other` is the kinetic energy of all other motion. `speed` and `horizontal_speed` are the r.m.s.
    vertical and horizontal speeds, at the heights where they are largest.
    """
    if run.case.grid.nx == 1:
        for batch in batches(run, "rho", "T", "uz", start=start, stop=stop):
            yield batch | {
                "other": np.zeros(batch["t"].size),
                "horizontal_speed": np.zeros(batch["t"].size),
                "speed": np.abs(batch["uz"]).max(axis=1),
            }
        return
    # Convection gives the plain mean of uz a value although it moves no mass.
    for batch in batches(run, "rho", "T", "rho_uz", *rho_u2_names(run), start=start, stop=stop):
        uz, horizontal = batch["rho_uz"] / batch["rho"], horizontal_rho_u2(batch)
        twice_other = horizontal + batch["rho_uz2"] - batch["rho_uz"] * uz
        other = vertical.integral(run, batch, twice_other) / 2
        speed, horizontal_speed = (
            np.sqrt((square / batch["rho"]).max(axis=1))
            for square in (batch["rho_uz2"], horizontal)
        )
        yield batch | {
            "uz": uz,
            "other": other.clip(0),
            "speed": speed,
            "horizontal_speed": horizontal_speed,
        }


def has_lid(run: Run) -> bool:
    return run.case.model().top == "floating"


def axes(run: Run) -> str:
    """The names of the velocity's components."""
    return "xyz" if run.case.grid.ny > 1 else "xz"


def rho_u2_names(run: Run) -> tuple[str, ...]:
    """The names of the profiles that add up to the mean of rho u^2."""
    return tuple(f"rho_u{axis}2" for axis in axes(run))


def horizontal_rho_u2(means: NamedArrays) -> Floats:
    """The mean of rho (ux^2 + uy^2)."""
    return means["rho_ux2"] + means.get("rho_uy2", 0.0)


def max_horizontal_speed(columns: NamedArrays) -> Floats:
    """The largest horizontal component in each row of the series."""
    return np.maximum(columns["ux_max"], columns.get("uy_max", 0.0))


def _finite(columns: NamedArrays) -> NamedArrays:
    """The rows before a blow-up."""
    timed = {name: values for name, values in columns.items() if name not in _COORDINATES}
    rows = len(columns.get("t", ()))
    for values in timed.values():
        bad = np.nonzero(~np.isfinite(values))[0]
        rows = min(rows, bad[0]) if bad.size else rows
    return columns | {name: values[:rows] for name, values in timed.items()}


def spline(t: Floats, values: Floats) -> Any:
    from scipy.interpolate import make_interp_spline

    return make_interp_spline(t, values, min(_SPLINE_DEGREE, len(t) - 1))


def uniform(t: Floats, values: Floats) -> tuple[Floats, Floats]:
    """The samples at even times, interpolated only if they are not so already."""
    intervals = np.diff(t)
    if np.ptp(intervals) < 1e-7 * intervals.max():
        return t, values
    step = float(np.median(intervals))
    even = t[0] + step * np.arange(math.floor((t[-1] - t[0]) / step + 1e-7) + 1)
    return even, spline(t, values)(even)


def last_segment(t: Floats, least: int, remedy: str) -> slice:
    """The last evenly sampled part with at least this many samples."""
    return _segments_of(t, least, remedy)[-1]


def longest_segment(t: Floats, least: int, remedy: str) -> slice:
    """The evenly sampled part with the most samples, which must be at least this many."""
    return max(reversed(_segments_of(t, least, remedy)), key=lambda part: part.stop - part.start)


def _segments_of(t: Floats, least: int, remedy: str) -> list[slice]:
    parts = [part for part in uniform_segments(t) if part.stop - part.start >= least]
    if not parts:
        raise TooLittleDataError(f"There are fewer than {least} evenly spaced samples. {remedy}")
    return parts


def hann_weights(t: Floats, longest: float = math.inf) -> Floats:
    """Weights for a time average that a part of a cycle at either end does not disturb.

    Each of `gaps.pieces` has a Hann window of its own, so gaps have no weight.
    """
    weights = np.zeros(t.size)
    for part in gaps.pieces(t, longest):
        if (times := t[part]).size >= 4:
            hann = np.sin(np.pi * (times - times[0]) / (times[-1] - times[0])) ** 2
            weights[part] = hann * np.gradient(times)
    return weights / weights.sum() if weights.any() else np.full(t.size, 1 / t.size)


def longest_interval(run: Run) -> float:
    """Samples further apart than this cannot follow the radial fundamental."""
    modes = linear_modes(run)
    return modes[0].period / _FEWEST_SAMPLES_A_PERIOD if modes else math.inf


def crossing_time(layer: lsa.Layer) -> float:
    """The time that sound takes from wall to wall."""
    z = np.linspace(0, 1, 65)
    rest = lsa.equilibrium(layer)
    sound_speed = layer.gas(rest.density(z), rest.temperature(z)).sound_speed(rest.density(z))
    return float(np.trapezoid(1 / sound_speed, z))


def time_scale(layer: lsa.Layer) -> float:
    """The unit in which thresholds give times, speeds and rates: about the fundamental's period.

    A plane layer's own unit is near that already, but a star's period may be any number of days.
    """
    return crossing_time(layer) if isinstance(layer, lsa.StellarEnvelope) else 1.0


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


def require_horizontal_grid(run: Run) -> None:
    if run.case.grid.nx == 1:
        raise TooLittleDataError("A radial run has no horizontal structure. Raise grid.nx.")


def require_plane_layer(run: Run, subject: str) -> None:
    if run.case.is_star:
        raise TooLittleDataError(
            f"{subject} defined for a plane layer of ideal gas, and not for a star."
        )


def start_of(run: Run, start: float | None, stop: float) -> float:
    """`start`, or that of the run's window, or else halfway to `stop` or to the last profile."""
    start = window_of(run).start if start is None else start
    return min(stop, end_of_profiles(run)) / 2 if start is None else start


def end_of_profiles(run: Run) -> float:
    """The time of the last, or the end of the run's window if that is sooner."""
    last = next(_read(run, reversed(profile_files(run)), ["uz"], 0.0, math.inf), None)
    return min(window_of(run).stop, float(last["t"][-1]) if last else 0.0)
