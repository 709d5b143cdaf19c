"""Judge a grid before a run, by following its starting mode for a few periods with the solver.

A trial has one column, or one wavelength in two dimensions, so it costs little. It measures the
scheme's own error on this equilibrium and this mode, which no rule of thumb for points per scale
height does.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

import lsa
from kappadns.analysis import samples
from kappadns.analysis.exponentials import decompose
from kappadns.case import Case
from kappadns.case.coarseness import table_warnings
from kappadns.parallel.ranks import World
from kappadns.solver import initial
from kappadns.solver.engine import UZ, Engine
from kappadns.solver.kernels import loop

TOLERANCE = 0.01
_NEGLIGIBLE_ERROR = 1e-6  # so that a neutral mode can pass
_AMPLITUDE = 1e-7
_SAMPLES = 64
_COLUMNS = 16  # to a wavelength; more change nothing
_USUAL_STEP = {"time.diffusion": "adi", "time.cfl": 0.4}
_ALONE = {"grid.nx": 1, "grid.ny": 1} | dict.fromkeys(
    (
        "output.series",
        "output.profiles",
        "output.snapshots",
        "parallel.ranks_x",
        "parallel.ranks_y",
    ),
    0,
)
_FINE = 257  # points in height
_POINT_STEPS = 3e8  # for all trials together: about ten seconds


class Judgement(NamedTuple):
    warnings: tuple[str, ...] = ()
    record: dict[str, Any] | None = None  # what a trial of the run's own settings found


class _TooCostlyError(Exception):
    pass


def judge(case: Case) -> Judgement:
    """Of the mode that the run starts from or, failing that, its least damped radial mode."""
    start = case.initial
    seeded = bool(start.amplitude) and not start.snapshot
    try:
        if seeded:
            mode = initial.starting_mode(case)
        else:
            resolved = samples.resolved_modes(case.model(), 0.0, samples.RADIAL_MODES)
            mode = max(resolved, key=lambda mode: mode.growth_rate)
    except ValueError:
        return Judgement(("The grid could not be judged: no mode of this layer is resolved.",))
    judgement = _Trials(case, mode).judge()
    return judgement._replace(warnings=(*table_warnings([mode]), *judgement.warnings))


class _Trials:
    def __init__(self, case: Case, mode: lsa.Mode) -> None:
        self._mode, self._nz, self._left = mode, case.grid.nz, _POINT_STEPS
        harmonics = {"grid.nx": case.initial.harmonic, "grid.ny": case.initial.harmonic_y}
        harmonics = {key: n for key, n in harmonics.items() if n and mode.kx}
        # An oblique wave is given the columns of the axis that has the fewest to a wavelength.
        columns = min([_COLUMNS, *(case[key] // n for key, n in harmonics.items())])
        self._wider = [
            f"{k} = {_COLUMNS * n}" for k, n in harmonics.items() if case[k] < _COLUMNS * n
        ]
        box = {"grid.nx": max(columns, 3), "grid.lx": 2 * math.pi / mode.kx} if mode.kx else {}
        self._own = case.replace(_ALONE | box)
        self._usual = self._own.replace(_USUAL_STEP | {"grid.nx": _COLUMNS if mode.kx else 1})
        crossing = samples.crossing_time(mode.layer)
        self._interval = min(3 * crossing / _SAMPLES, mode.period / 6)
        # A much shorter step than usual has no error worth its cost.
        usual_step = 0.4 / (case.grid.nz * math.sqrt(case.layer.gamma - 1))
        short = (case.time.dt or math.inf) < usual_step / 10 or case.time.cfl < 0.1
        if short or case.time.diffusion == "explicit":
            self._own = self._own.replace(_USUAL_STEP)

    def judge(self) -> Judgement:
        # A fine grid is dear to try, and sure to be good enough if two coarser ones are.
        if self._nz > 1.5 * _FINE and self._own.time.dt is None:
            coarser = _ladder(_FINE, self._nz / 1.1)
            if self._first_good(self._own, coarser):
                return Judgement()
        try:
            rate = self._rate(self._own, self._nz)
        except _TooCostlyError:
            doubt = "Coarser grids miss the growth rate, and this one is too large for a trial."
            return Judgement((f"{doubt} Compare a short run's rate with `kappadns analyse`.",))
        mode, linear = self._mode, self._mode.growth_rate
        record = {"order": mode.order, "kx": mode.kx, "linear": linear}
        record["growth_rate"] = rate if math.isfinite(rate) else None
        if self._is_within(rate, TOLERANCE):
            return Judgement((), record)
        name = f"mode {mode.order}" + (f" at k = {mode.kx:.4g}" if mode.kx else "")
        problem = f"In a short trial of {name}, the scheme was unstable with these settings."
        if math.isfinite(rate):
            problem = (
                f"The growth rate is likely to be {_percent(rate, linear)} off: in a short trial "
                f"{name} had {rate:.4g}, where linear theory gives {linear:.4g}."
            )
        return Judgement((f"{problem} {self._remedy()}",), record)

    def _remedy(self) -> str:
        own, usual, changes = self._own, self._usual, list(self._wider)
        if own.time.diffusion != "adi":
            changes.append('time.diffusion = "adi"')
        if own.time.dt or own.time.cfl > usual.time.cfl:
            changes.append("time.cfl = 0.4")
        ladder = _ladder(self._nz, math.inf)
        if not changes:
            next(ladder)
        nz = self._first_good(usual, ladder)
        if nz is None:
            return "No grid that is quick to try would do. Raise grid.nz a lot, or smooth K."
        changes += [f"grid.nz = {nz}"] * (nz > self._nz)
        return f"With {' and '.join(changes)} it is within {100 * TOLERANCE / 2:g} %."

    def _first_good(self, case: Case, heights: Iterator[int]) -> int | None:
        """Two in a row must pass: the error of a steep hollow changes sign from grid to grid."""
        previous = None
        for nz in heights:
            try:
                good = self._is_within(self._rate(case, nz), TOLERANCE / 2)
            except _TooCostlyError:
                break
            if good and previous:
                return previous
            previous = nz if good else None
        return None

    def _is_within(self, rate: float, tolerance: float) -> bool:
        linear = self._mode.growth_rate
        return abs(rate - linear) <= max(tolerance * abs(linear), _NEGLIGIBLE_ERROR)

    def _rate(self, case: Case, nz: int) -> float:
        layer, span = self._mode.layer, _SAMPLES * self._interval
        sound = math.sqrt((layer.gamma - 1) * float(lsa.equilibrium(layer).temperature(0.0)))
        steps = span * max(sound * nz / min(case.time.cfl, 0.4), 5 * layer.viscosity * nz**2)
        cost = case.grid.nx * nz * (span / case.time.dt if case.time.dt else steps)
        if cost > self._left:
            raise _TooCostlyError
        self._left -= cost
        return _follow(case.replace({"grid.nz": nz}), self._mode, self._interval)


def _ladder(nz: int, limit: float) -> Iterator[int]:
    """From nz, each about a quarter more than the last, and one more than a round number."""
    while nz < limit:
        yield nz
        unit = 2 ** max(2, int(math.log2(nz)) - 3)
        nz = unit * math.ceil(1.2 * nz / unit) + 1


def _percent(rate: float, linear: float) -> str:
    return f"{100 * abs(rate / linear - 1):.1f} %" if abs(rate - linear) < abs(linear) else "far"


@functools.lru_cache(maxsize=32)
def _follow(case: Case, mode: lsa.Mode, interval: float) -> float:
    """The growth rate that the solver gives the mode; NaN if it loses it, or is unstable."""
    engine = Engine(case, World())
    grid = engine.grid
    initial.fill(engine, initial.from_mode(engine, mode, _AMPLITUDE, np.array([mode.kx])))
    wave = np.exp(-1j * mode.kx * grid.x)
    weights = grid.weights * grid.rho0 * mode.fields(grid.z).uz.conj()
    signal = []
    for n in range(_SAMPLES):
        if engine.advance(2**62, end=n * interval) != loop.ENDED:
            return math.nan
        signal.append(wave @ engine.state(engine.columns)[:, UZ] @ weights)
    terms = decompose(np.column_stack([np.real(signal), np.imag(signal)]), interval)
    large = terms.exponents[terms.first > 0.05 * terms.first.max(initial=0)]
    expected = math.exp(max(mode.growth_rate, 0) * _SAMPLES * interval)
    if not large.size or terms.last.max() > 100 * expected * terms.first.max():
        return math.nan
    if grid.nz < _FINE and grid.nx * grid.nz < 4 * _FINE and _is_unstable_itself(case, mode):
        return math.nan
    return float(large[np.abs(large - mode.eigenvalue).argmin()].real)


def _is_unstable_itself(case: Case, mode: lsa.Mode) -> bool:
    """A coarse grid can get the mode right, and yet have an unstable one of its own."""
    engine = Engine(case, World())
    grid, crossing = engine.grid, samples.crossing_time(mode.layer)
    noise = np.outer([0, 0, _AMPLITUDE, 0], np.random.default_rng(0).standard_normal(grid.nz))
    initial.fill(engine, lambda part: noise * np.cos(mode.kx * grid.x[part])[:, None, None])
    energy = []
    for t in crossing * np.linspace(2, 8, 48):
        if engine.advance(2**62, end=t) != loop.ENDED:
            return True
        energy.append((engine.state(engine.columns)[:, UZ] ** 2 @ grid.rho0).sum())
    earlier, later = np.reshape(energy, (2, -1)).max(axis=1)
    others = samples.resolved_modes(mode.layer, mode.kx, samples.RADIAL_MODES)
    fastest = max(0.0, *(one.growth_rate for one in (mode, *others)))
    return bool(later > 3 * earlier * math.exp(2 * fastest * 3 * crossing))
