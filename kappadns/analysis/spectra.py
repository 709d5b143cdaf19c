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
_POINTS_AT_A_TIME = 1 << 21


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
    """Kinetic energy in each kx, from 0 up, averaged over some snapshots.

    In a 3-D run `kx` is |k|, in rings as wide as the box's least wavenumber, and `rings` is true.
    """

    window: tuple[float, float]
    kx: Floats = field(repr=False)
    energy: Floats = field(repr=False)
    rings: bool = False


@dataclass(frozen=True, eq=False)
class Dispersion:
    """The power of uz at height `z`, as [frequency, kx], with all directions of travel added.

    In a 3-D run `kx` is |k|, in the rings of `WavenumberSpectrum`.
    """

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
    waves = np.fft.fftn(tapered, norm="forward")
    k, signed = _in_rings(run, np.moveaxis(np.abs(waves) ** 2, 0, -1))
    power = signed.T[: frequency.size] * _sides(len(tapered))[:, None]
    return Dispersion(window, float(data["probe_z"]), frequency, k, power)


def wavenumber_spectrum(
    run: Run, start: float | None = None, stop: float = math.inf
) -> WavenumberSpectrum:
    """The spectrum of sqrt(rho) u, which sums to the kinetic energy.

    It averages a few of the snapshots between two times; by default, of the run's second half.
    """
    samples.require_columns(run)
    grid, axes, times, spectra = run.case.grid, samples.axes(run), [], []
    thickness = max(1, _POINTS_AT_A_TIME // math.prod(grid.shape[:-1]))
    for reader in snapshots.between(run, start, stop):
        layers = []
        for low in range(0, grid.nz, thickness):
            rho = reader.field("rho", axes, z=(heights := slice(low, low + thickness)))
            power = np.zeros(rho.shape)
            for axis in axes:
                momentum = np.sqrt(rho) * reader.field(f"u{axis}", axes, z=heights)
                power += (
                    np.abs(np.fft.fftn(momentum, axes=range(rho.ndim - 1), norm="forward")) ** 2
                )
            k, rings = _in_rings(run, power / 2)
            layers.append(rings)
        spectra.append(samples.mean(np.concatenate(layers, axis=1)))
        times.append(reader.t)
    return WavenumberSpectrum((times[0], times[-1]), k, np.mean(spectra, axis=0), grid.ny > 1)


def _in_rings(run: Run, power: Floats) -> tuple[Floats, Floats]:
    """|k|, and the power that is nearest to each, from every wave's. The last axis stays."""
    box = run.case.grid.box
    harmonics = (
        np.fft.fftfreq(n, 1 / n) * max(box) / w for n, w in zip(power.shape, box, strict=False)
    )
    ring = np.rint(np.linalg.norm(np.meshgrid(*harmonics, indexing="ij"), axis=0)).astype(int)
    sums = np.array([np.bincount(ring.ravel(), one.ravel()) for one in np.moveaxis(power, -1, 0)])
    return np.arange(sums.shape[1], dtype=float) * (2 * math.pi / max(box)), np.asarray(
        sums.T, float
    )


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
    steady = np.average(values, axis=0, weights=hann)
    tapered = ((values - steady).T * (hann / np.sqrt(np.mean(hann**2)))).T
    frequency = 2 * np.pi * np.fft.rfftfreq(t.size, t[1] - t[0])
    return (float(t[0]), float(t[-1])), frequency, tapered
