"""What a run on a stretched grid stores, and what reads it or starts from it."""

import numpy as np
import pytest
import xarray
from scipy.integrate import simpson

from kappadns import InputError, Simulation, load_case, run

KEYS = {"grid.nx": 4, "grid.ny": 3, "grid.nz": 33, "grid.stretch": "walls", "time.end": 0.1}
KEYS |= {"initial.amplitude": 0.05, "initial.noise": 1e-3}
KEYS |= {"output.slices": 0.05, "output.slice_z": [0.1, 0.5]}
XI = np.linspace(0, 1, 33)
HEIGHTS = XI - 0.6 * np.sin(2 * np.pi * XI) / (2 * np.pi)  # docs/explanation/numerics.md

pytestmark = pytest.mark.usefixtures("no_trial")


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    return run(load_case("cepheid", KEYS), tmp_path_factory.mktemp("stretched"), quiet=True)


def test_every_file_has_the_true_heights(result):
    vertical = (result.slice(x=0), result.slices(y=0)[-1])
    for gas in (result.snapshot(), Simulation(result.case).fields(), *vertical):
        np.testing.assert_allclose(gas.z, HEIGHTS, atol=1e-15)
    np.testing.assert_allclose(result.profiles()["z"], HEIGHTS, atol=1e-15)


def test_the_series_and_the_profiles_are_the_means_of_the_fields(result):
    gas, profiles = result.snapshot(), result.profiles()
    np.testing.assert_allclose(profiles["rho"][-1], gas.rho.mean(axis=(0, 1)), rtol=1e-14)
    assert result.series()["mass"][-1] == pytest.approx(
        simpson(profiles["rho"][-1], x=gas.z), rel=1e-4
    )
    np.testing.assert_array_equal(profiles["uz_probe"][-1], result.slice(z=profiles["probe_z"]).uz)


@pytest.mark.parametrize("z", [0, 0.1, 0.2, 0.77, 1])
def test_a_slice_is_of_the_nearest_height(result, z):
    index, plane = np.abs(HEIGHTS - z).argmin(), result.slice(z=z)
    assert plane.z == pytest.approx(HEIGHTS[index], abs=1e-15)
    np.testing.assert_array_equal(plane.T, result.snapshot().T[..., index])


def test_so_is_a_stored_one(result):
    folders = sorted(path.name for path in result.path.glob("slices/z-*") if path.is_dir())
    assert folders == ["z-0006", "z-0016"]  # an even grid would have z-0003
    gas = xarray.load_dataset(result.snapshot_files()[-1])
    stored = xarray.load_dataset(max(result.path.glob("slices/z-0006/*")))
    xarray.testing.assert_equal(stored, gas.sel(z=0.1, method="nearest"))
    # By index, 0.29 is nearer to the upper plane.
    found = [result.slices(z=z)[-1].z for z in (0.29, 0.31)]
    assert found == pytest.approx(HEIGHTS[[6, 16]])


@pytest.mark.parametrize(
    "changes", [{"grid.stretch": "none"}, {"grid.stretch": "top"}, {"grid.stretch_ratio": 3}]
)
def test_another_stretch_is_another_grid(result, changes):
    with pytest.raises(InputError, match=rf"different case:\s+{min(changes)}: "):
        run(result.case.replace(changes), result.path)


def test_resuming_changes_no_bit(result, assert_same_run, tmp_path):
    run(result.case.replace({"time.end": 0.05}), tmp_path, quiet=True)
    run(load_case(tmp_path, {"time.end": 0.1}), tmp_path, quiet=True)
    assert_same_run(result.path, tmp_path)


@pytest.fixture(scope="module")
def waves(tmp_path_factory):
    """A smooth flow, run on each kind of grid."""
    keys = {"grid.nx": 8, "grid.nz": 81, "time.end": 0.05, "time.dt": 5e-4}
    case = load_case("cepheid", keys | {"initial.harmonic": 1, "initial.amplitude": 0.01})
    return {
        name: run(case.replace({"grid.stretch": name}), tmp_path_factory.mktemp(name), quiet=True)
        for name in ("none", "walls", "top")
    }


@pytest.mark.parametrize("folder", ["snapshots", "checkpoints"])
@pytest.mark.parametrize(("old", "new"), [("none", "walls"), ("walls", "none"), ("top", "walls")])
def test_a_start_from_another_grid_is_what_this_grid_computes(waves, old, new, folder):
    case = waves[new].case.replace({"initial.snapshot": waves[old].path / folder})
    found, expected = Simulation(case).fields(), waves[new].snapshot()
    at_rest = xarray.load_dataset(waves[new].snapshot_files()[-1])
    for name, rest in (
        ("rho", at_rest.rho0.values),
        ("ux", 0),
        ("uz", 0),
        ("T", at_rest.T0.values),
    ):
        miss = np.abs(getattr(found, name) - getattr(expected, name)).max()
        assert miss < 2e-3 * np.abs(getattr(expected, name) - rest).max(), name
