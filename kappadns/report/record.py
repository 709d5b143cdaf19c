"""A run's findings as the object that `analyse --json` prints."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import lsa
from kappadns import analysis
from kappadns.analysis.classification import state
from kappadns.analysis.convection.work import PARTS
from kappadns.analysis.findings import Findings
from kappadns.analysis.reading import samples
from kappadns.files.version import FORMAT_VERSION
from kappadns.process import warning_kinds
from kappadns.report import convection, coupling, run_warnings, star_modes, star_run, wording

_NO_LINEAR_MODE = "Linear theory could not resolve the mode."
_NO_OSCILLATION = "The mode does not oscillate."


def record(findings: Findings) -> dict[str, Any]:
    """`reasons` has an entry for every null, under its dotted path."""
    found = {"format_version": FORMAT_VERSION} | _Builder(findings).build()
    if star := star_run.envelope_of(findings):
        _add_astronomers_units(found, findings, star)
    reasons: dict[str, str] = {}
    return _plain(found, "", reasons) | {"reasons": reasons}


class _Null(str):
    """The reason that a value is missing, standing in for it."""


def _plain(value: Any, path: str, reasons: dict[str, str]) -> Any:
    """Convert to the types of JSON, and move the reason for each null into `reasons`."""
    if isinstance(value, float) and not math.isfinite(value):
        value = _Null("It is infinite." if math.isinf(value) else "The run cannot tell it.")
    if isinstance(value, _Null):
        reasons[path[1:]] = str(value)
        return None
    if isinstance(value, dict):
        return {key: _plain(item, f"{path}.{key}", reasons) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item, f"{path}.{n}", reasons) for n, item in enumerate(value)]
    return value


def _or_null(value: Any, reason: str) -> Any:
    return _Null(reason) if value is None else value


def _fields(result: Any, names: str) -> dict[str, Any]:
    return {name: getattr(result, name) for name in names.split()}


class _Builder:
    def __init__(self, findings: Findings) -> None:
        self._findings = findings

    def _of(self, measure: Callable[..., Any], describe: Callable[[Any], Any] | str) -> Any:
        """Measure, and give the named fields of the result, or what a function makes of it."""
        result = self._findings.get(measure)
        if result is None:
            return _Null(self._findings.reason(measure))
        return _fields(result, describe) if isinstance(describe, str) else describe(result)

    def build(self) -> dict[str, Any]:
        findings, of = self._findings, self._of
        linear, modes = findings.linear, findings.get(analysis.projection)
        status, t = wording.progress(findings)
        of_lid = "lid_max lid_min" if samples.has_lid(findings.run) else ""
        return {
            "status": status,
            "t": t,
            "window": wording.window(findings),
            **warning_kinds.to_json(run_warnings.warnings(findings)),
            "growth_rate": of(analysis.growth, lambda fit: fit.rate),
            "frequency": of(
                analysis.growth, lambda fit: _or_null(fit.frequency, wording.NO_FREQUENCY)
            ),
            "uncertainty": of(analysis.growth, lambda fit: fit.uncertainty),
            "fit": of(analysis.growth, "harmonic harmonic_y signal window extrapolated"),
            "linear": _mode_fields(linear, "growth_rate frequency"),
            "linear_mode": _mode_fields(linear, "order kx"),
            "pulsation": self._pulsation(),
            "saturation": of(
                analysis.saturation, f"time amplitude maximum minimum frequency window {of_lid}"
            ),
            "modes": _modes(modes) if modes else [],
            "projection": of(analysis.projection, _projection),
            "profile": of(
                analysis.peak_profile, lambda p: {"order": p.mode.order} | _fields(p, "t mismatch")
            ),
            "light_curve": of(analysis.light_curve, _curves),
            "convection": of(
                analysis.numbers, "window gaps zone speed rayleigh reynolds peclet mach"
            ),
            "nusselt": of(analysis.nusselt, dataclasses.asdict),
            "reynolds": of(analysis.reynolds, dataclasses.asdict),
            "convective_flux": of(analysis.fluxes, _flux),
            "convecting_zone": of(analysis.convecting_zone, dataclasses.asdict),
            "ring_down": of(analysis.ring_down, _effective),
            "line_width": of(analysis.line_width, _effective),
            "work": of(analysis.mode_work, _work),
            "rsp": of(analysis.rsp_fit, _rsp),
            "budgets": of(analysis.budgets, "mass_drift energy_error"),
            "resolution": of(
                analysis.resolution, "t roughness_x roughness_y roughness_z keys whole_cycle"
            ),
        }

    def _pulsation(self) -> dict[str, Any]:
        found = self._findings.get(analysis.pulsation)
        if found is None:
            reason = self._findings.reason(analysis.pulsation)
            missing = dict.fromkeys(("further_time", "order", "frequency", "window"), _Null(reason))
            return {"state": state.UNDECIDED, "reason": reason, **missing, "modes": []}
        settled = found.state in (state.LIMIT_CYCLE, state.MULTI_MODE, state.STOCHASTIC)
        no_time = "The state is decided." if settled else "No outcome is in sight."
        return _fields(found, "state reason") | {
            "further_time": _or_null(found.further_time, no_time),
            "order": _or_null(found.order, "No radial mode leads."),
            "frequency": _or_null(found.frequency, "No radial mode leads."),
            "window": found.window,
            "modes": [_fields(mode, "order amplitude rate") for mode in found.modes],
        }


def _add_astronomers_units(
    found: dict[str, Any], findings: Findings, star: lsa.StellarEnvelope
) -> None:
    def in_days(rate: float, frequency: float | None, reason: str) -> dict[str, Any]:
        return {
            "period_days": _or_null(star_run.period(frequency), reason),
            "growth_per_period": _or_null(star_run.growth_per_period(rate, frequency), reason),
        }

    def of_mode(mode: lsa.Mode | None) -> dict[str, Any]:
        if mode is None:
            return in_days(0.0, None, _NO_LINEAR_MODE)
        return in_days(mode.growth_rate, mode.frequency, _NO_OSCILLATION)

    found["star"] = star_modes.of_envelope(star)
    found["linear"] |= of_mode(findings.linear)
    found["growth_per_period"] = found["growth_rate"]
    if fit := findings.get(analysis.growth):
        reason = wording.NO_FREQUENCY if fit.frequency is None else _NO_OSCILLATION
        measured = in_days(fit.rate, wording.oscillation(fit), reason)
        found["growth_per_period"] = measured.pop("growth_per_period")
        found["fit"] |= measured
    for part in (found["pulsation"], found["saturation"]):
        if isinstance(part, dict):
            known = not isinstance(frequency := part["frequency"], _Null)
            part["period_days"] = star_run.period(frequency) if known else frequency
    if modes := findings.get(analysis.projection):
        for row, mode in zip(found["projection"]["linear"], modes.modes, strict=True):
            row |= of_mode(mode)
    if curves := findings.get(analysis.light_curve):
        found |= star_run.ranges(star, curves)
        if curves.velocity:
            amplitude = star_run.km_s(star, curves.velocity.amplitude)
            found["light_curve"]["velocity"]["amplitude_km_s"] = amplitude
    else:
        found |= dict.fromkeys(star_run.RANGES, found["light_curve"])
    lid_heights = {"convection": 0.0, "convecting_zone": star_run.mean_lid_height(findings)}
    for key, lid_height in lid_heights.items():
        if isinstance(zone := found[key], dict):
            zone["zone_kelvin"] = star_run.kelvin(findings, zone["zone"], lid_height)
            zone["speed_km_s"] = star_run.km_s(star, zone["speed"])


def _mode_fields(mode: lsa.Mode | None, names: str) -> dict[str, Any]:
    return _fields(mode, names) if mode else dict.fromkeys(names.split(), _Null(_NO_LINEAR_MODE))


def _modes(found: analysis.Projection) -> list[dict[str, Any]]:
    shares = zip(found.modes, found.energy_fraction.tolist(), strict=True)
    return [{"order": mode.order, "energy_fraction": share} for mode, share in shares]


def _projection(found: analysis.Projection) -> dict[str, Any]:
    return {
        "window": found.window,
        "gaps": found.gaps,
        "linear": [_mode_fields(mode, "order growth_rate frequency") for mode in found.modes],
        "resonances": [_fields(one, "orders detuning coherence") for one in found.resonances],
    }


def _curves(found: analysis.LightCurve) -> dict[str, Any]:
    def curve(one: analysis.Curve) -> dict[str, Any]:
        values = wording.fourier_parameters(one).items()
        return {name: _or_null(value, wording.LOST_IN_NOISE) for name, value in values}

    missing = _Null(found.velocity_reason)
    return _fields(found, "period window") | {
        "magnitude": curve(found.magnitude),
        "velocity": curve(found.velocity) | {"height": found.height} if found.velocity else missing,
    }


def _flux(found: analysis.Fluxes) -> dict[str, Any]:
    peak, error, height = convection.peak_flux(found)
    return {"peak": peak, "error": error, "z": height} | _fields(found, "window gaps settled")


def _effective(found: analysis.EffectiveRate) -> dict[str, Any]:
    own = {"order": found.linear.order, "growth_rate": found.rate}
    return own | _fields(found, "frequency error amplitude window")


def _work(found: analysis.ModeWork) -> dict[str, Any]:
    parts = {name: _fields(getattr(found, name), "rate error") for name in (*PARTS, "total")}
    closes = {"closes": coupling.closes(found)}
    return _fields(found, "order window rate error frequency") | parts | closes


def _rsp(found: analysis.RspFit) -> dict[str, Any]:
    names = "value error misfit noise misfit_everywhere"
    fits = {name: _fields(getattr(found, name), names) for name in ("flux", "viscosity")}
    return _fields(found, "window zone") | fits
