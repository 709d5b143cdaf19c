"""Many measurements of one run, for a caller that carries on when some cannot be made."""

from __future__ import annotations

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

import lsa
from kappadns import analysis
from kappadns.analysis import rates, samples, snapshots, state
from kappadns.storage.reader import Run

Result = TypeVar("Result")

_NEGLIGIBLE_SHARE = 1e-4
_RADIAL = (analysis.saturation, analysis.light_curve, analysis.peak_profile, analysis.flux_by_phase)
_HORIZONTAL = (analysis.numbers, analysis.fluxes, analysis.flux_by_phase, analysis.convecting_zone)
_IN_CONVECTION = (
    analysis.ring_down,
    analysis.line_width,
    analysis.mode_work,
    analysis.turbulence,
    analysis.rsp_fit,
)


class Findings:
    """Each measurement is made when it is first asked for."""

    def __init__(self, directory: Path) -> None:
        self.run = samples.SteadyRun(directory)

    def get(self, measure: Callable[[Run], Result]) -> Result | None:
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
        if measure in _HORIZONTAL and not self.moves_sideways:
            raise analysis.TooLittleDataError("There is no horizontal motion.")
        if measure in _IN_CONVECTION:
            self._made(analysis.convecting_zone)
        if measure is analysis.peak_profile and (reason := self._no_profile()):
            raise analysis.TooLittleDataError(reason)
        return samples.remembered(measure)(self.run)

    def _no_profile(self) -> str | None:
        found = self.get(analysis.pulsation)
        if rates.own_wave(self.run) or (found and found.state == state.STOCHASTIC):
            return "Horizontal motion leads, so the mean profile is no eigenfunction's."
        return None

    @property
    def linear(self) -> lsa.Mode | None:
        """The mode to compare with, even if nothing could be measured."""
        fit = self.get(analysis.growth)
        return fit.linear if fit else rates.expected_mode(self.run, rates.own_wave(self.run))

    @property
    def pulsates(self) -> bool:
        """False for a non-radial mode whose only radial motion is its own faint square."""
        seeded = self.run.case.initial.amplitude and samples.starting_wave(self.run)
        if not (seeded and rates.own_wave(self.run)):
            return True
        try:
            found = analysis.projection(self.run)
        except analysis.TooLittleDataError:
            return False
        return bool(found.share.sum(axis=1).max() > _NEGLIGIBLE_SHARE)

    @functools.cached_property
    def moves_sideways(self) -> bool:
        if self.run.case.grid.nx == 1:
            return False
        if columns := self.get(samples.series):
            return bool(samples.sideways_speed(columns)[-1] > samples.ROUND_OFF)
        planes = snapshots.vertical_planes(self.run) if self.run.snapshot_files() else ()
        return any(np.abs(plane.velocity[:-1]).max() > samples.ROUND_OFF for plane in planes)
