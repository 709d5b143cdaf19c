"""Many measurements of one run, for a caller that carries on when some cannot be made."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import lsa
from kappadns import analysis
from kappadns.analysis.classification import state, thresholds
from kappadns.analysis.convection import mode_signal, whole_layer
from kappadns.analysis.radial import rates
from kappadns.analysis.reading import samples, snapshots, times
from kappadns.analysis.reading.cached_run import CachedRun, TimeWindow, cached
from kappadns.storage.reader import Run

Result = TypeVar("Result")

_NEGLIGIBLE_SHARE = 1e-4
_RADIAL = (analysis.saturation, analysis.light_curve, analysis.peak_profile, analysis.flux_by_phase)
_HORIZONTAL = (
    analysis.numbers,
    analysis.fluxes,
    analysis.flux_by_phase,
    analysis.convecting_zone,
    analysis.nusselt,
    analysis.reynolds,
)
_IN_CONVECTION = (
    analysis.ring_down,
    analysis.line_width,
    analysis.mode_work,
    analysis.turbulence,
    analysis.rsp_fit,
)
# For a star these give their own reason, which running on would not change.
_PLANE = (analysis.mode_work, analysis.turbulence, analysis.rsp_fit)


class Findings:
    """Each measurement is made when it is first asked for, from the output between two times."""

    def __init__(
        self, directory: Path, start: times.Time | None = None, stop: times.Time = math.inf
    ) -> None:
        self.run = CachedRun(directory)
        self.run.window = TimeWindow(*times.span(self.run.case, start, stop))

    def get(self, measure: Callable[[Run], Result]) -> Result | None:
        """The result of a measurement, or None if the run cannot support it."""
        try:
            return self._made(measure)
        except analysis.TooLittleDataError:
            return None

    def reason(self, measure: Callable[[Run], Any]) -> str:
        """Why `get` gives None."""
        try:
            self._made(measure)
        except analysis.TooLittleDataError as error:
            return str(error)
        return ""

    def _made(self, measure: Callable[[Run], Result]) -> Result:
        if measure in _RADIAL and not self.pulsates:
            raise analysis.TooLittleDataError(
                "The motion is non-radial: no radial mode takes part."
            )
        if measure in _HORIZONTAL and not self.has_horizontal_motion:
            raise analysis.TooLittleDataError("There is no horizontal motion.")
        if measure is analysis.reynolds:  # it reads snapshots again, so only beside Nusselt's
            whole_layer.require_fixed_temperatures(self.run)
        if measure in _IN_CONVECTION and not (self.run.case.is_star and measure in _PLANE):
            self._made(analysis.convecting_zone)
        if measure is analysis.peak_profile and (reason := self._no_profile()):
            raise analysis.TooLittleDataError(reason)
        return cached(measure)(self.run)

    def _no_profile(self) -> str | None:
        found = self.get(analysis.pulsation)
        if rates.measured_wave(self.run) or (found and found.state == state.STOCHASTIC):
            return "Horizontal motion leads, so the mean profile is no eigenfunction's."
        return None

    @property
    def linear(self) -> lsa.Mode | None:
        """The mode to compare with, even if nothing could be measured."""
        fit = self.get(analysis.growth)
        return fit.linear if fit else rates.expected_mode(self.run, rates.measured_wave(self.run))

    @property
    def pulsates(self) -> bool:
        """Whether radial modes take part. A non-radial mode forces them only at second order."""
        seeded = self.run.case.initial.amplitude and samples.starting_wave(self.run)
        if not (seeded and rates.measured_wave(self.run)):
            return True
        try:
            found = analysis.projection(self.run)
        except analysis.TooLittleDataError:
            return False
        return bool(found.share.sum(axis=1).max() > _NEGLIGIBLE_SHARE)

    @property
    def unstable_radial_modes(self) -> list[lsa.Mode]:
        return [mode for mode in samples.linear_modes(self.run) if mode.growth_rate > 0]

    @functools.cached_property
    def only_convects(self) -> bool:
        """Whether the run is one of convection alone, in which no pulsation is to be expected.

        If an unstable radial mode takes part, or one was kicked, its fate is a finding even if
        convection damps it.
        """
        zones = lsa.equilibrium(self.run.case.model()).convective_zones
        if not (zones and self.has_horizontal_motion):
            return False
        if not self.pulsates:
            return True
        if self.unstable_radial_modes or mode_signal.starts_with_kick(self.run):
            return False
        found = self.get(analysis.pulsation)
        if found and found.state in (state.LIMIT_CYCLE, state.MULTI_MODE):
            return False
        return (self.radial_energy_share or 0.0) < thresholds.OWN_CYCLE_SHARE

    @functools.cached_property
    def radial_energy_share(self) -> float | None:
        """The mean vertical flow's part of the kinetic energy, over the span of the averages."""
        if (split := self.get(analysis.energy_split)) is None:
            return None
        start = self.run.window.start
        late = split.t >= (split.t[-1] / 2 if start is None else start)
        total = float((split.pulsation + split.shear + split.convection)[late].sum())
        return float(split.pulsation[late].sum()) / total if total else None

    @functools.cached_property
    def has_horizontal_motion(self) -> bool:
        if self.run.case.grid.nx == 1:
            return False
        if columns := self.get(samples.series):
            return bool(samples.max_horizontal_speed(columns)[-1] > samples.ROUND_OFF)
        return bool(self.get(snapshots.has_horizontal_motion))
