"""Measurements of a run, finished or still going.

Each function takes a `kappadns.Run` and returns frozen data. If the run cannot support the
measurement, it raises `TooLittleDataError` and gives no number. The names in `__all__` are the
supported interface.

A time may be given as text, such as "40 periods" or, for a star, "30 days". Results are in the
run's own units, which for a star are those of `case.model().units`.
"""

from kappadns.analysis.checks import Budgets, Resolution, budgets, resolution
from kappadns.analysis.classification.state import ModeTrend, Pulsation, pulsation
from kappadns.analysis.convection.closure import (
    Coefficient,
    RspFit,
    ShellProfile,
    Turbulence,
    rsp_fit,
    turbulence,
)
from kappadns.analysis.convection.effective_rates import EffectiveRate, line_width, ring_down
from kappadns.analysis.convection.transport import (
    EnergySplit,
    Fluxes,
    Numbers,
    PhaseFlux,
    energy_split,
    flux_by_phase,
    fluxes,
    numbers,
)
from kappadns.analysis.convection.whole_layer import Nusselt, Reynolds, nusselt, reynolds
from kappadns.analysis.convection.work import ModeWork, WorkPart, mode_work
from kappadns.analysis.convection.zone import ConvectingZone, convecting_zone
from kappadns.analysis.pictures import Picture, TopView, picture
from kappadns.analysis.radial.couplings import (
    PeakProfile,
    Projection,
    Resonance,
    peak_profile,
    projection,
)
from kappadns.analysis.radial.cycles import Envelope, Saturation, envelope, saturation
from kappadns.analysis.radial.light_curves import Curve, LightCurve, light_curve
from kappadns.analysis.radial.rates import Growth, growth
from kappadns.analysis.reading.samples import TooLittleDataError
from kappadns.analysis.spectra import (
    Dispersion,
    PowerSpectrum,
    WavenumberSpectrum,
    dispersion,
    power_spectrum,
    wavenumber_spectrum,
)

__all__ = [
    "Budgets",
    "Coefficient",
    "ConvectingZone",
    "Curve",
    "Dispersion",
    "EffectiveRate",
    "EnergySplit",
    "Envelope",
    "Fluxes",
    "Growth",
    "LightCurve",
    "ModeTrend",
    "ModeWork",
    "Numbers",
    "Nusselt",
    "PeakProfile",
    "PhaseFlux",
    "Picture",
    "PowerSpectrum",
    "Projection",
    "Pulsation",
    "Resolution",
    "Resonance",
    "Reynolds",
    "RspFit",
    "Saturation",
    "ShellProfile",
    "TooLittleDataError",
    "TopView",
    "Turbulence",
    "WavenumberSpectrum",
    "WorkPart",
    "budgets",
    "convecting_zone",
    "dispersion",
    "energy_split",
    "envelope",
    "flux_by_phase",
    "fluxes",
    "growth",
    "light_curve",
    "line_width",
    "mode_work",
    "numbers",
    "nusselt",
    "peak_profile",
    "picture",
    "power_spectrum",
    "projection",
    "pulsation",
    "resolution",
    "reynolds",
    "ring_down",
    "rsp_fit",
    "saturation",
    "turbulence",
    "wavenumber_spectrum",
]
