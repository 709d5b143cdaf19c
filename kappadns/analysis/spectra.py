"""Power spectra in frequency and in horizontal wavenumber."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

import lsa
from kappadns.analysis import samples, snapshots
from kappadns.storage.reader import Run
from lsa.arrays import Floats

_FEWEST_SAMPLES = 32


@dataclass(frozen=True, eq=False)
class PowerSpectrum:
    """The power of the mean uz, as [frequency, z], and its mean over depth.

    Power sums over the angular frequencies to the variance. `modes` are the linear radial ones.
    """

    window: tuple[float, float]
    frequency: Floats = field(repr=False)
    z: Floats = field(repr=False)
    power: Floats = field(repr=False)
    integrated: Floats = field(repr=False)
    modes: tuple[lsa.Mode, ...] = field(repr=False)


@dataclass(frozen=True, eq=False)
class WavenumberSpectrum:
    """Kinetic energy in each kx, from 0 up, averaged over some snapshots."""

    window: tuple[float, float]
    kx: Floats = field(repr=False)
    energy: Floats = field(repr=False)


@dataclass(frozen=True, eq=False)
class Dispersion:
    """The power of uz at height `z`, as [frequency, kx], with both directions of travel added."""

    window: tuple[float, float]
    z: float
    frequency: Floats = field(repr=False)
    kx: Floats = field(repr=False)
    power: Floats = field(repr=False)


def power_spectrum(run: Run, start: float = 0.0, stop: float = math.inf) -> PowerSpectrum:
    """The spectrum between two times, with a Hann window. Of a very long span, the end is used."""
    data = samples.latest(run, "uz", start=start, stop=stop)
    window, frequency, tapered = _tapered(data["t"], data["uz"])
    power = np.abs(np.fft.rfft(tapered, axis=0, norm="forward")) ** 2
    power *= _sides(len(tapered))[:, None]
    modes = samples.linear_modes(run)
    return PowerSpectrum(window, frequency, data["z"], power, samples.mean(power), modes)


def dispersion(run: Run, start: float | None = None, stop: float = math.inf) -> Dispersion:
    """The (kx, frequency) spectrum between two times; by default, of the run's second half."""
    samples.require_columns(run)
    data = samples.latest(run, "uz_probe", start=samples.start_of(run, start, stop), stop=stop)
    window, frequency, tapered = _tapered(data["t"], data["uz_probe"])
    nx = run.case.grid.nx
    signed = np.abs(np.fft.fft(np.fft.rfft(tapered, norm="forward"), axis=0, norm="forward")) ** 2
    index = np.arange(frequency.size)
    power = (signed[index] + signed[-index]) / 2 * np.outer(_sides(len(tapered)), _sides(nx))
    return Dispersion(window, float(data["probe_z"]), frequency, _wavenumbers(run), power)


def wavenumber_spectrum(
    run: Run, start: float | None = None, stop: float = math.inf
) -> WavenumberSpectrum:
    """The spectrum of sqrt(rho) u, which sums to the kinetic energy.

    It averages a few of the snapshots between two times; by default, of the run's second half.
    """
    samples.require_columns(run)
    times, spectra = [], []
    for fields in snapshots.between(run, start, stop):
        root = np.sqrt(fields.rho)
        along, up = (np.fft.rfft(root * u, axis=0, norm="forward") for u in (fields.ux, fields.uz))
        spectra.append(samples.mean(np.abs(along) ** 2 + np.abs(up) ** 2) / 2)
        times.append(fields.t)
    energy = np.mean(spectra, axis=0) * _sides(run.case.grid.nx)
    return WavenumberSpectrum((times[0], times[-1]), _wavenumbers(run), energy)


def _wavenumbers(run: Run) -> Floats:
    return samples.wavenumber(run, 1) * np.arange(run.case.grid.nx // 2 + 1.0)


def _sides(count: int) -> Floats:
    """How many terms of a full Fourier transform each term of a real one stands for."""
    index = np.arange(count // 2 + 1)
    return np.where((index == 0) | (2 * index == count), 1.0, 2.0)


def _tapered(t: Floats, values: Floats) -> tuple[tuple[float, float], Floats, Floats]:
    part = samples.last_stretch(t, _FEWEST_SAMPLES, "Run for longer, or shorten output.profiles.")
    t, values = samples.uniform(t[part], values[part])
    if not np.ptp(values, axis=0).any():
        raise samples.TooLittleDataError("The velocity does not vary, so it has no spectrum.")
    hann = np.hanning(t.size)
    tapered = (values - hann @ values / hann.sum()) * (hann / np.sqrt(np.mean(hann**2)))[:, None]
    frequency = 2 * np.pi * np.fft.rfftfreq(t.size, t[1] - t[0])
    return (float(t[0]), float(t[-1])), frequency, tapered
