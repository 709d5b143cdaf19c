"""Judge a grid before a run, by following its starting mode for a few periods with the solver.

A trial has one column, or one wavelength in two dimensions, so it costs little. It measures the
scheme's own error on this equilibrium and this mode, which no rule of thumb for points per scale
height does.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

import lsa
from kappadns.analysis.reading import samples
from kappadns.analysis.time_series.exponentials import decompose
from kappadns.case import Case, round_off, stretching
from kappadns.case.schema import GridSection
from kappadns.case.table_resolution import table_warnings
from kappadns.parallel.ranks import World
from kappadns.process.warning_kinds import WarningText
from kappadns.running import step_estimates
from kappadns.running.spurious_modes import spurious_growth_rate
from kappadns.solver import initial
from kappadns.solver.engine import Engine
from kappadns.solver.kernels import loop
from kappadns.solver.state import STATE_UZ

TOLERANCE = 0.01
_NEGLIGIBLE_ERROR = 1e-6  # so that a neutral mode can pass
_AMPLITUDE = 1e-7
_SAMPLES = 64
_COLUMNS = 16  # to a wavelength; more change nothing
_USUAL_CFL = 0.4
_ONE_SILENT_COLUMN = {"grid.nx": 1, "grid.ny": 1, "parallel.ranks_x": 0, "parallel.ranks_y": 0}
_ONE_SILENT_COLUMN |= {"output.series": 0, "output.profiles": 0, "output.snapshots": 0}
_COARSE, _FINE = 33, 257  # points in height
# With a stable step, spurious modes have been found only on 25 points or fewer.
_MOST_FOR_SPURIOUS_MODES = 64
_MOST_FOR_EIGENVALUES = 256  # points in height; the cost goes as the cube
_POINT_STEPS = 3e8  # for all trials together: about ten seconds
# The default stretch makes the step up to 2.5 times shorter, so it pays below 1 / sqrt(2.5).
_CLEARLY_FEWER = 0.6


class TrialResult(NamedTuple):
    warnings: tuple[WarningText, ...] = ()
    record: dict[str, Any] | None = None  # what a trial of the run's own settings found


class _TooCostlyError(Exception):
    pass


def judge(case: Case) -> TrialResult:
    """Try the mode that the run starts from or, failing that, its least damped radial mode."""
    start = case.initial
    seeded = bool(start.amplitude) and not start.snapshot
    try:
        if seeded:
            mode = initial.starting_mode(case)
        else:
            resolved = samples.resolved_modes(case.model(), 0.0, samples.RADIAL_MODES)
            mode = max(resolved, key=lambda mode: mode.growth_rate)
    except ValueError:
        text = "The grid could not be judged: no mode of this layer is resolved."
        return TrialResult((*round_off.warnings(case, None), WarningText("grid", text)))
    result = _Trials(case, mode).judge()
    _engine.cache_clear()
    others = (*table_warnings([mode]), *round_off.warnings(case, mode if seeded else None))
    return result._replace(warnings=(*others, *result.warnings))


class _Trials:
    """The trials of one run, which share a budget of computing.

    `_own` is the run's case, cut down to one wavelength. `_usual` is the same with enough columns
    and a standard time step: the case whose grid is refined in the search for a remedy.
    """

    def __init__(self, case: Case, mode: lsa.Mode) -> None:
        self._mode, self._nz, self._budget = mode, case.grid.nz, _POINT_STEPS
        self._run_grid, self._is_stretched = case.grid, stretching.is_stretched(case)
        intervals = filter(None, (case.output.series, case.output.profiles))
        self._output_interval = min(intervals, default=math.inf)
        harmonics = {"grid.nx": case.initial.harmonic, "grid.ny": case.initial.harmonic_y}
        harmonics = {key: n for key, n in harmonics.items() if n and mode.kx}
        # An oblique wave is given the columns of the axis that has the fewest to a wavelength.
        columns = min([_COLUMNS, *(case[key] // n for key, n in harmonics.items())])
        self._more_columns = [
            f"{k} = {_COLUMNS * n}" for k, n in harmonics.items() if case[k] < _COLUMNS * n
        ]
        box = {"grid.nx": max(columns, 3), "grid.lx": 2 * math.pi / mode.kx} if mode.kx else {}
        self._own = case.replace(_ONE_SILENT_COLUMN | box)
        # So that round-off is never blamed on the grid:
        is_single = case.grid.precision == "single"
        self._negligible_error = round_off.in_growth_rate(mode) if is_single else _NEGLIGIBLE_ERROR
        if _has_a_tiny_step(case):  # which has no error worth its cost
            self._own = self._own.replace({"time.diffusion": "adi", "time.cfl": _USUAL_CFL})
        usual: dict[str, Any] = {"time.diffusion": "adi", "grid.nx": _COLUMNS if mode.kx else 1}
        if self._own.time.step == "courant":
            usual["time.cfl"] = _USUAL_CFL
        self._usual = self._own.replace(usual)
        crossing = samples.crossing_time(mode.layer)
        self._interval = min(3 * crossing / _SAMPLES, mode.period / 6)

    def judge(self) -> TrialResult:
        # A fine grid is dear to try, and sure to be good enough if two coarser ones are.
        is_fine = self._nz > 1.5 * _FINE and self._own.time.dt is None
        if is_fine and self._fewest_points(self._own, _refinements(_FINE, self._nz / 1.1)):
            return TrialResult()
        try:
            rate = self._rate(self._own, self._nz)
        except _TooCostlyError:
            text = (
                "This grid is too large for a trial, and no coarser one vouches for it. "
                "Compare a short run's growth rate with the linear one, by `kappadns analyse`."
            )
            return TrialResult((WarningText("grid", text),))
        mode, spurious = self._mode, self._spurious(self._own, self._nz)
        record = {
            "order": mode.order,
            "kx": mode.kx,
            "linear": mode.growth_rate,
            "growth_rate": rate if math.isfinite(rate) else None,
            "spurious_growth_rate": spurious if 0 < spurious < math.inf else None,
        }
        if self._is_within(rate, TOLERANCE) and not spurious:
            return TrialResult((), record)
        return TrialResult((self._warning(rate, spurious),), record)

    def _warning(self, rate: float, spurious: float) -> WarningText:
        mode, linear = self._mode, self._mode.growth_rate
        name = f"mode {mode.order}" + (f" at k = {mode.kx:.4g}" if mode.kx else "")
        if not spurious and math.isfinite(rate):
            return WarningText(
                "growth_rate",
                f"The growth rate is likely to be {_percent(rate, linear)} off: in a short trial "
                f"{name} had {rate:.4g}, where linear theory gives {linear:.4g}. "
                + self._remedy("it"),
            )
        of_the_grid = self._spurious(self._usual, self._nz)
        if _has_a_chosen_step(self._own) and (not of_the_grid or spurious > 2 * of_the_grid):
            problem = f"The time step is too long: in a short trial of {name}, it was unstable."
            return WarningText("time_step", f"{problem} {self._remedy()}")
        if 0 < spurious < math.inf:
            problem = (
                f"The scheme has a growing mode of its own on this grid, with a growth rate of "
                f"{spurious:.2g}. It is no mode of the layer, and will fill the run with noise."
            )
            stable = _first_good(self._is_stable, _refinements(self._nz, _MOST_FOR_EIGENVALUES))
            if stable and stable > self._nz:
                problem += f" There is none at grid.nz = {stable}."
            if math.isfinite(rate) and not self._is_within(rate, TOLERANCE):
                problem += f" The growth rate of {name} is also {_percent(rate, linear)} off."
            return WarningText("grid", f"{problem} {self._remedy()}")
        problem = f"In a short trial of {name}, the scheme was unstable with these settings."
        return WarningText("grid", f"{problem} {self._remedy()}")

    def _remedy(self, subject: str = "the growth rate") -> str:
        """Sentences that name settings with which a trial has passed."""
        changes, within = list(self._more_columns), f"within {100 * TOLERANCE / 2:g} %"
        if self._own.time.diffusion != "adi":
            changes.append('time.diffusion = "adi"')
        if self._own.time.step == "longest" and self._courant_step_would_do():
            return f"With {_listed(changes, f'time.cfl = {_USUAL_CFL}')} {subject} is {within}."
        if _has_a_chosen_step(self._own):
            changes.append(f"time.cfl = {_USUAL_CFL}")
        grids = _refinements(self._nz, math.inf)
        if not changes and self._own.time == self._usual.time:
            next(grids)  # it has just failed
        nz = self._fewest_points(self._usual, grids)
        if nz == self._nz:
            return f"With {_listed(changes or [f'time.cfl = {_USUAL_CFL}'])} {subject} is {within}."
        if stretch := self._better_stretch(nz or math.inf):
            if nz is None:
                return f"With {_listed(changes, *stretch)} {subject} is {within}."
            fewer = f" So it is on fewer points, with {_listed(changes, *stretch)}."
        elif nz is None:
            return (
                f"No grid that is quick to try gives the growth rate {within}. Raise grid.nz a "
                + ("lot." if self._own.is_star else "lot, or smooth K.")
            )
        else:
            fewer = ""
        return f"With {_listed(changes, f'grid.nz = {nz}')} {subject} is {within}.{fewer}"

    def _courant_step_would_do(self) -> bool:
        courant = self._usual.replace({"time.cfl": _USUAL_CFL})
        this_and_next = itertools.islice(_refinements(self._nz, math.inf), 2)
        return self._fewest_points(courant, this_and_next) is not None

    def _better_stretch(self, needed: float) -> list[str]:
        """The settings of another `grid.stretch` that needs clearly fewer points than `needed`.

        They never have fewer points than the run, whose flow may need more than its mode does.
        """
        if self._own.is_star:  # whose heights are chosen for it
            return []
        present = self._run_grid.stretch if self._is_stretched else "none"
        ratio, most = GridSection().stretch_ratio, _CLEARLY_FEWER * needed
        settings: list[str] = []
        for name in ("none", "walls", "top"):
            if name == present:
                continue
            self._budget = _POINT_STEPS / 6  # the first search may have spent it all
            case = self._usual.replace({"grid.stretch": name, "grid.stretch_ratio": ratio})
            # The search goes one grid beyond the limit, since two in a row must pass.
            fewest = self._fewest_points(case, _refinements(min(self._nz, _COARSE), 1.5 * most))
            if fewest is None or fewest > most:
                continue
            nz = self._fewest_points(case, _refinements(max(fewest, self._nz), 1.5 * needed))
            if nz and nz < needed:
                most, settings = fewest - 1, [f'grid.stretch = "{name}"']
                if name != "none" and self._run_grid.stretch_ratio != ratio:
                    settings.append(f"grid.stretch_ratio = {ratio:g}")
                if nz > self._nz:
                    settings.append(f"grid.nz = {nz}")
        return settings

    def _fewest_points(self, case: Case, grids: Iterator[int]) -> int | None:
        return _first_good(functools.partial(self._is_accurate, case), grids)

    def _is_accurate(self, case: Case, nz: int) -> bool:
        return self._is_within(self._rate(case, nz), TOLERANCE / 2) and not self._spurious(case, nz)

    def _is_stable(self, nz: int) -> bool:
        """With a short step, so that the verdict does not rest on the step's own damping."""
        return not self._spurious(self._usual.replace({"time.cfl": 0.1}), nz)

    def _spurious(self, case: Case, nz: int) -> float:
        """The growth rate of a spurious mode; 0 also for a grid so fine that it is not searched."""
        most = _MOST_FOR_EIGENVALUES if _has_a_chosen_step(case) else _MOST_FOR_SPURIOUS_MODES
        if nz > most or case.grid.nx * nz > 4 * _MOST_FOR_EIGENVALUES:
            return 0.0
        case = case.replace({"grid.nz": nz})
        return spurious_growth_rate(case, self._mode.kx, self._step(case))

    def _is_within(self, rate: float, tolerance: float) -> bool:
        linear = self._mode.growth_rate
        return abs(rate - linear) <= max(tolerance * abs(linear), self._negligible_error)

    def _step(self, case: Case) -> float:
        return step_estimates.step_at_rest(_engine(case), self._run_grid, self._output_interval)

    def _rate(self, case: Case, nz: int) -> float:
        """The growth rate on this many points, if the budget allows a trial."""
        case = case.replace({"grid.nz": nz})
        dt = self._step(case)
        steps = max(1, round(self._interval / dt))
        stages = len(_engine(case).workspace.tableau.beta)
        cost = case.grid.nx * nz * steps * _SAMPLES * stages / 3
        if cost > self._budget:
            raise _TooCostlyError
        self._budget -= cost
        return _measured_rate(case, self._mode, dt, steps)


def _has_a_chosen_step(case: Case) -> bool:
    """Whether the user has set a step that may be beyond the limit of stability."""
    return case.time.step == "courant" and bool(case.time.dt or case.time.cfl > _USUAL_CFL)


def _has_a_tiny_step(case: Case) -> bool:
    time = case.time
    if time.diffusion == "explicit":
        return True
    if time.dt:
        finest, layer = float(np.diff(stretching.heights(case)).min()), case.model()
        top = np.array(layer.rho_top), np.array(1.0)
        return time.dt < 0.1 * _USUAL_CFL * finest / float(layer.gas(*top).sound_speed(top[0]))
    return time.step == "courant" and time.cfl < 0.1


def _first_good(is_good: Callable[[int], bool], grids: Iterator[int]) -> int | None:
    """Two in a row must pass: the error of a steep hollow changes sign from grid to grid."""
    previous = None
    for nz in grids:
        try:
            good = is_good(nz)
        except _TooCostlyError:
            break
        if good and previous:
            return previous
        previous = nz if good else None
    return None


def _refinements(nz: int, limit: float) -> Iterator[int]:
    """From nz, each about a quarter more than the last, and one more than a round number."""
    while nz < limit:
        yield nz
        unit = 2 ** max(2, int(math.log2(nz)) - 3)
        nz = unit * math.ceil(1.2 * nz / unit) + 1


def _listed(settings: list[str], *more: str) -> str:
    return " and ".join([*settings, *more])


def _percent(rate: float, linear: float) -> str:
    return f"{100 * abs(rate / linear - 1):.1f} %" if abs(rate - linear) < abs(linear) else "far"


@functools.lru_cache(maxsize=1)
def _engine(case: Case) -> Engine:
    return Engine(case, World())


@functools.lru_cache(maxsize=32)
def _measured_rate(case: Case, mode: lsa.Mode, dt: float, steps: int) -> float:
    """The growth rate that the solver gives the mode; NaN if it loses it, or is unstable.

    The projection of uz on the mode is sampled every so many `steps`, and fitted by exponentials.
    """
    engine, interval = _engine(case), steps * dt
    grid = engine.grid
    initial.fill(engine, initial.from_mode(engine, mode, _AMPLITUDE, np.array([mode.kx])))
    wave = np.exp(-1j * mode.kx * grid.x)
    weights = grid.masses * mode.fields(grid.z).uz.conj()
    signal = []
    for _ in range(_SAMPLES):
        uz = engine.state(engine.columns)[:, STATE_UZ]
        signal.append(wave @ uz @ weights)
        if engine.take_steps(steps, dt) == loop.FAULTED:
            return math.nan
    expected = math.exp(max(mode.growth_rate, 0) * _SAMPLES * interval)
    if np.abs(uz).max() > 100 * expected * _AMPLITUDE:
        return math.nan
    terms = decompose(np.column_stack([np.real(signal), np.imag(signal)]), interval)
    large = terms.exponents[terms.first > 0.05 * terms.first.max(initial=0)]
    if not large.size:
        return math.nan
    return float(large[np.abs(large - mode.eigenvalue).argmin()].real)
