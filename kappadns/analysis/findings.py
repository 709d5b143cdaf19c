"""Many measurements of one run, for a caller that carries on when some cannot be made."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

import lsa
from kappadns import analysis
from kappadns.analysis import rates, samples
from kappadns.files.version import FORMAT_VERSION
from kappadns.storage.reader import Run

Result = TypeVar("Result")

_NEGLIGIBLE_SHARE = 1e-4


class _SteadyRun(Run):
    """Reads the series once, which is quicker and keeps a live run's findings consistent."""

    @functools.cached_property
    def _series(self) -> samples.Columns:
        return super().series()

    def series(self) -> samples.Columns:
        return self._series


class Findings:
    """Each measurement is made when it is first asked for."""

    def __init__(self, directory: Path) -> None:
        self.run: Run = _SteadyRun(directory)
        self._outcomes: dict[Callable[[Run], Any], Any] = {}

    def get(self, measure: Callable[[Run], Result]) -> Result | None:
        if measure not in self._outcomes:
            try:
                self._outcomes[measure] = measure(self.run)
            except analysis.TooLittleDataError as error:
                self._outcomes[measure] = error
        outcome = self._outcomes[measure]
        return None if isinstance(outcome, Exception) else outcome

    def reason(self, measure: Callable[[Run], Any]) -> str:
        """Why `get` gave None."""
        return str(self._outcomes[measure])

    @property
    def linear(self) -> lsa.Mode | None:
        """The mode to compare with, even if nothing could be measured."""
        fit = self.get(analysis.growth)
        return fit.linear if fit else rates.expected_mode(self.run, rates.own_harmonic(self.run))

    @property
    def pulsates(self) -> bool:
        """False for a non-radial mode whose only radial motion is its own faint square."""
        if not rates.own_harmonic(self.run):
            return True
        found = self.get(analysis.projection)
        return found is not None and found.share.sum(axis=1).max() > _NEGLIGIBLE_SHARE

    @functools.cached_property
    def moves_sideways(self) -> bool:
        if self.run.case.grid.nx == 1:
            return False
        if columns := self.get(samples.series):
            return bool(columns["ux_max"][-1] > samples.ROUND_OFF)
        has_snapshot = bool(self.run.snapshot_files())
        return has_snapshot and bool(np.abs(self.run.snapshot().ux).max() > samples.ROUND_OFF)

    def summary(self) -> dict[str, Any]:
        """What `analyse --json` prints."""
        fit, linear, found = self.get(analysis.growth), self.linear, self.get(analysis.projection)
        shares = zip(found.modes, found.energy_fraction.tolist(), strict=True) if found else ()
        return {
            "format_version": FORMAT_VERSION,
            "growth_rate": fit and fit.rate,
            "frequency": fit and fit.frequency,
            "uncertainty": fit and fit.uncertainty,
            "linear": {
                "growth_rate": linear and linear.growth_rate,
                "frequency": linear and linear.frequency,
            },
            "modes": [
                {"order": mode.order, "energy_fraction": share if math.isfinite(share) else None}
                for mode, share in shares
            ],
        }
