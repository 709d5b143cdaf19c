"""Power spectra in frequency and in horizontal wavenumber."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

import lsa
from kappadns.analysis import transforms
from kappadns.analysis.reading import samples, snapshots, times, vertical
from kappadns.analysis.reading.times import Time
from kappadns.case import moving_grid
from kappadns.storage.formats.snapshots import SnapshotReader
from kappadns.storage.reader import Run
from lsa.arrays import Floats

_FEWEST_SAMPLES = 32


@dataclass(frozen=True, eq=False)
class PowerSpectrum:
    """The power of the horizontal mean of uz, which sums over the frequencies to its variance.

    Attributes
    ----------
    window : tuple of float
        The first and last times that were used.
    frequency, z : ndarray
        The angular frequencies, and the heights.
    power : ndarray
        As [frequency, z].
    integrated : ndarray
        Its mean over depth.
    modes : tuple of lsa.Mode
        The linear radial modes, for comparison.
    """

    window: tuple[float, float]
    frequency: Floats = field(repr=False)
    z: Floats = field(repr=False)
    power: Floats = field(repr=False)
    integrated: Floats = field(repr=False)
    modes: tuple[lsa.Mode, ...] = field(repr=False)


@dataclass(frozen=True, eq=False)
class WavenumberSpectrum:
    """Kinetic energy against horizontal wavenumber, averaged over some snapshots.

    Attributes
    ----------
    window : tuple of float
        The first and last times that were used.
    kx : ndarray
        The wavenumbers, from 0 up. In a 3-D run they are the moduli of the wave vectors. In a
        star they are those at the top at rest.
    energy : ndarray
        The kinetic energy in each.
    rings : bool
        True for a 3-D run, whose waves are summed in rings as wide as the box's least wavenumber.
    """

    window: tuple[float, float]
    kx: Floats = field(repr=False)
    energy: Floats = field(repr=False)
    rings: bool = False


@dataclass(frozen=True, eq=False)
class Dispersion:
    """The power of uz in frequency and wavenumber, with all directions of travel added.

    Attributes
    ----------
    window : tuple of float
        The first and last times that were used.
    z : float
        The height at which it is taken.
    frequency : ndarray
        The angular frequencies.
    kx : ndarray
        The horizontal wavenumbers. In a 3-D run they are those of the rings of
        `WavenumberSpectrum`.
    power : ndarray
        As [frequency, kx].
    """

    window: tuple[float, float]
    z: float
    frequency: Floats = field(repr=False)
    kx: Floats = field(repr=False)
    power: Floats = field(repr=False)


def power_spectrum(run: Run, start: Time = 0.0, stop: Time = math.inf) -> PowerSpectrum:
    """The spectrum between two times, with a Hann window.

    It is of the longest part that is evenly sampled. Of a very long span, the end is used.

    Parameters
    ----------
    run : Run
    start, stop : float or str, optional
        The first and last times to use.

    Returns
    -------
    PowerSpectrum

    Raises
    ------
    TooLittleDataError
        If there are too few evenly spaced profiles, or the velocity does not vary.
    """
    data = samples.averaged(run, "uz", start=start, stop=stop)
    window, frequency, tapered = _tapered(data["t"], data["uz"])
    power = np.abs(np.fft.rfft(tapered, axis=0, norm="forward")) ** 2
    power *= transforms.one_sided_weights(len(tapered))[:, None]
    modes = samples.linear_modes(run)
    z = vertical.mean_heights(run, data)
    return PowerSpectrum(window, frequency, z, power, vertical.mean(run, power), modes)


def dispersion(run: Run, start: Time | None = None, stop: Time = math.inf) -> Dispersion:
    """The (kx, frequency) spectrum between two times; by default, of the run's second half.

    Parameters
    ----------
    run : Run
    start, stop : float or str, optional
        The first and last times to use.

    Returns
    -------
    Dispersion

    Raises
    ------
    TooLittleDataError
        If the run is radial, has too few evenly spaced profiles, or does not vary.
    """
    samples.require_horizontal_grid(run)
    data = samples.averaged(run, "uz_probe", start=start, stop=stop)
    window, frequency, tapered = _tapered(data["t"], data["uz_probe"])
    waves = np.fft.fftn(tapered, norm="forward")
    k, signed = _in_rings(run, np.moveaxis(np.abs(waves) ** 2, 0, -1))
    power = signed.T[: frequency.size] * transforms.one_sided_weights(len(tapered))[:, None]
    z = moving_grid.heights(run.case.model(), data["probe_z"], vertical.lid_height(data).mean())
    return Dispersion(window, float(z), frequency, k, power)


def wavenumber_spectrum(
    run: Run, start: Time | None = None, stop: Time = math.inf
) -> WavenumberSpectrum:
    """The spectrum of sqrt(rho) u, which sums to the kinetic energy.

    It averages a few of the snapshots between two times; by default, of the run's second half.

    Parameters
    ----------
    run : Run
    start, stop : float or str, optional
        The first and last times to use.

    Returns
    -------
    WavenumberSpectrum

    Raises
    ------
    TooLittleDataError
        If the run is radial, or has no snapshot between those times. Also if a large snapshot
        finds no scratch space in the temporary directory (TMPDIR).
    """
    samples.require_horizontal_grid(run)
    grid, moments, spectra = run.case.grid, [], []
    for path in snapshots.subsample(run, *times.span(run.case, start, stop)):
        with snapshots.open_on_grid(run, path) as reader:
            weights = vertical.weights(run) * vertical.volumes(run, reader.z[-1] - reader.z0[-1])
            spectra.append(_energy_in_rings(reader, grid.box, weights))
            moments.append(reader.t)
    energy = np.mean(spectra, axis=0)
    k = _ring_wavenumbers(grid.box, energy.size)
    return WavenumberSpectrum((moments[0], moments[-1]), k, energy, grid.ny > 1)


def _energy_in_rings(reader: SnapshotReader, box: Sequence[float], weights: Floats) -> Floats:
    """The integral over height, with these quadrature weights."""
    nx, ny = reader.counts
    energy = np.zeros(_ring(box, nx // 2, ny // 2) + 1)
    for band in transforms.kinetic_energy(reader):
        ring = _ring(box, np.fft.fftfreq(nx, 1 / nx), band.harmonics_y[:, None])
        weighted = band.energy * weights[band.heights, None]
        energy += np.bincount(ring.ravel(), weighted.ravel(), energy.size)
    return energy


def _ring(box: Sequence[float], harmonic_x: Any, harmonic_y: Any = 0) -> Any:
    """The index of an annulus: |k| to the nearest multiple of the least wavenumber."""
    along_x, along_y = harmonic_x * max(box) / box[0], harmonic_y * max(box) / box[-1]
    return np.rint(np.sqrt(along_x**2 + along_y**2)).astype(int)


def _ring_wavenumbers(box: Sequence[float], count: int) -> Floats:
    return np.arange(count, dtype=float) * (2 * math.pi / max(box))


def _in_rings(run: Run, power: Floats) -> tuple[Floats, Floats]:
    """Sum power in annuli of |k|. `power` is [kx, (ky,) other], and the sums are [|k|, other]."""
    box = run.case.grid.box
    harmonics = (np.fft.fftfreq(n, 1 / n) for n in power.shape[:-1])
    ring = _ring(box, *np.meshgrid(*harmonics, indexing="ij"))
    sums = np.array([np.bincount(ring.ravel(), one.ravel()) for one in np.moveaxis(power, -1, 0)])
    return _ring_wavenumbers(box, sums.shape[1]), np.asarray(sums.T, float)


def _tapered(t: Floats, values: Floats) -> tuple[tuple[float, float], Floats, Floats]:
    """Of the longest even segment: its span, its frequencies, and its Hann-windowed fluctuation."""
    part = samples.longest_segment(
        t, _FEWEST_SAMPLES, "Run for longer, or shorten output.profiles."
    )
    t, values = samples.uniform(t[part], values[part])
    if not np.ptp(values, axis=0).any():
        raise samples.TooLittleDataError("The velocity does not vary, so it has no spectrum.")
    hann = np.hanning(t.size)
    steady = np.average(values, axis=0, weights=hann)
    tapered = ((values - steady).T * (hann / np.sqrt(np.mean(hann**2)))).T
    frequency = 2 * np.pi * np.fft.rfftfreq(t.size, t[1] - t[0])
    return (float(t[0]), float(t[-1])), frequency, tapered
