"""Snapshots as starts, and the trial of the grid before the first step."""

import json

import numpy as np
import pytest
import xarray

import kappadns
import lsa
from kappadns import analysis
from kappadns.cli import main
from kappadns.running import trial

SOURCE = {"grid.nx": 8, "grid.nz": 45, "initial.noise": 1e-3, "time.end": 0.2}
RADIAL = {"grid.nx": 1, "output.snapshots": 0, "output.profiles": 0}


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    return kappadns.run(kappadns.load_case("cepheid", SOURCE), tmp_path_factory.mktemp("source"))


@pytest.fixture
def gas(source):
    return xarray.load_dataset(source.snapshot_files()[-1]).drop_encoding()


def start_from(path, **changes):
    keys = SOURCE | {"initial.noise": 0, "initial.snapshot": path} | changes
    return kappadns.Simulation(kappadns.load_case("cepheid", keys)).fields()


PACKED = {"dtype": "int32", "scale_factor": 1e-11, "add_offset": 1e-4, "_FillValue": -(2**31) + 1}
RESAVED = {
    "netCDF4": lambda gas, path: gas.to_netcdf(path, engine="netcdf4"),
    "h5netcdf": lambda gas, path: gas.to_netcdf(path, engine="h5netcdf"),
    "classic": lambda gas, path: gas.drop_attrs().to_netcdf(path, engine="scipy"),
    "no attributes": lambda gas, path: gas.drop_attrs().drop_vars("t").to_netcdf(path),
    "transposed": lambda gas, path: gas.transpose("z", "x").to_netcdf(path),
    "top down": lambda gas, path: gas.isel(z=slice(None, None, -1)).to_netcdf(path),
    "one of a series": lambda gas, path: gas.expand_dims("t").to_netcdf(path),
    "broadcast": lambda gas, path: gas.broadcast_like(gas.uz).to_netcdf(path),
    "packed": lambda gas, path: gas.to_netcdf(path, encoding={"uz": PACKED | {"zlib": True}}),
}


@pytest.mark.parametrize("how", RESAVED)
def test_a_snapshot_that_passed_through_xarray_starts_a_run(source, gas, tmp_path, how):
    RESAVED[how](gas.assign(uz=2 * gas.uz), tmp_path / "changed.nc")
    start, old = start_from(tmp_path / "changed.nc"), source.snapshot()
    np.testing.assert_allclose(start[3:], (old.rho, old.ux, 2 * old.uz, old.T), atol=1e-11)


def test_a_horizontal_mean_starts_every_column(source, gas, tmp_path):
    gas.mean("x").to_netcdf(tmp_path / "mean.nc")
    assert start_from(tmp_path / "mean.nc").uz[3] == pytest.approx(source.snapshot().uz.mean(0))


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda gas: gas.drop_vars("T0"), "no T0"),
        (lambda gas: gas.where(gas.z < 0.9), "is nan at z = 0.9"),
        (lambda gas: gas.assign(T=gas["T"] - gas.T0 - 1), "T is -"),
        (lambda gas: gas.sel(z=slice(0.2, 1)), "heights run from 0.2"),
        (lambda gas: gas.isel(x=[0, 1, 5]), "not evenly spaced"),
        (lambda gas: gas.expand_dims(time=3), "3 entries along time"),
        (lambda gas: gas.assign(ux=gas.ux.mean("z")), "ux has no dimension z"),
        (lambda gas: gas.assign(uz=gas.uz.astype(str)), "real numbers"),
        (lambda gas: gas.drop_vars("x"), "coordinate x"),
        (lambda gas: gas.assign_attrs(format_version=99), "Upgrade"),
    ],
)
def test_a_spoilt_snapshot_is_refused_by_name_and_cause(gas, tmp_path, capsys, spoil, cause):
    spoil(gas).to_netcdf(path := tmp_path / "spoilt.nc")
    out = tmp_path / "run"
    assert main(["run", "cepheid", f"--set=initial.snapshot={path}", f"--out={out}"]) == 2
    message = capsys.readouterr().err
    assert str(path) in message and cause in message and not out.exists()


@pytest.mark.parametrize(
    ("pattern", "cause"),
    [("checkpoints/*", "is a checkpoint"), ("profiles/*", "profiles"), ("series.csv", "neither")],
)
def test_a_runs_other_files_are_named_for_what_they_are(source, pattern, cause):
    with pytest.raises(kappadns.InputError, match=cause):
        start_from(next(source.path.glob(pattern)))


def test_a_truncated_snapshot(source, tmp_path):
    (tmp_path / "cut.h5").write_bytes(source.snapshot_files()[-1].read_bytes()[:9000])
    with pytest.raises(kappadns.InputError, match=r"cut\.h5 is damaged"):
        start_from(tmp_path / "cut.h5")


def test_another_layers_snapshot_is_given_this_layers_mass(tmp_path, capsys):
    strong = RADIAL | {"grid.nz": 101, "initial.amplitude": 0.6, "time.end": 10}
    old = kappadns.run(kappadns.load_case("cepheid", strong), tmp_path / "old")
    case = old.case.replace({"layer.gamma": 1.4, "initial.snapshot": old.path, "time.end": 1})
    new = kappadns.run(case, tmp_path / "new")
    bottom, top = lsa.equilibrium(case.model()).pressure([0, 1])
    assert new.series()["mass"] == pytest.approx((bottom - top) / 7, rel=1e-7)  # hydrostatics
    assert "mass than this case's layer has" in capsys.readouterr().err


def warnings_of(capsys, directory):
    assert main(["analyse", str(directory), "--json", "--no-report"]) == 0
    return " ".join(json.loads(capsys.readouterr().out)["warnings"])


@pytest.mark.parametrize(
    ("changes", "remedy"),
    [
        ({"conductivity.amplitude": 0.95}, "grid.nz"),
        ({"grid.nz": 17}, "grid.nz"),
        ({"grid.nz": 65, "time.diffusion": "adi-split"}, "time.diffusion"),
        (
            {"grid.nx": 8, "grid.nz": 65, "grid.lx": 0.5, "initial.harmonic": 2},
            "grid.nx",
        ),
    ],
)
def test_a_poor_grid_is_warned_of_and_the_remedy_works(tmp_path, capsys, changes, remedy):
    keys = {"grid.nx": 1, "time.end": 5, "initial.amplitude": 1e-6} | changes
    case = kappadns.load_case("cepheid", keys)
    poor = kappadns.run(case, tmp_path / "poor", quiet=True)
    (warning,) = poor.summary()["warnings"]
    assert warning in capsys.readouterr().err and remedy in warning
    assert "trial of the pure mode missed it too" in warnings_of(capsys, poor.path)
    advice = warning.split("With ")[1].split(" it is")[0].split(" and ")
    better = case.replace({key: json.loads(v) for key, v in (one.split(" = ") for one in advice)})
    good = kappadns.run(better, tmp_path / "good", quiet=True)
    misses = [abs(f.rate / f.linear.growth_rate - 1) for f in map(analysis.growth, (poor, good))]
    assert misses[0] > 0.01 > misses[1] and not good.summary()["warnings"]


@pytest.mark.parametrize("nz", [201, 2048])
def test_a_good_grid_is_not(nz):
    assert trial.judge(kappadns.load_case("cepheid", {"grid.nz": nz})).warnings == ()


@pytest.mark.slow
def test_the_trial_foretells_real_runs_of_random_layers(tmp_path):
    random, outcomes = np.random.default_rng(0), []
    for n in range(40):
        keys = {
            "conductivity.amplitude": random.uniform(0.8, 0.97),
            "conductivity.t_bump": random.uniform(1.5, 3),
            "conductivity.slope": 10 ** random.uniform(0.5, 1.7),
            "layer.gravity": random.uniform(5, 12),
            "grid.nz": int(10 ** random.uniform(1.5, 2.4)),
            "initial.amplitude": 1e-6,
            "time.end": 30,
        }
        run = kappadns.run(kappadns.load_case("cepheid", RADIAL | keys), tmp_path / str(n))
        if (summary := run.summary())["trial"]["growth_rate"] is None:
            rate = max(0, summary["trial"]["linear"])  # so the grid must show a mode of its own
            assert run.series()["uz_max"].max() > 1e-4 * np.exp(30 * rate)
            continue
        fit = analysis.growth(run)
        errors = [
            abs(rate / fit.linear.growth_rate - 1)
            for rate in (fit.rate, summary["trial"]["growth_rate"])
        ]
        outcomes.append((*errors, bool(summary["warnings"])))
    real, foretold, warned = np.array(outcomes).T
    print("warned", warned.sum(), "largest ratio", np.exp(np.abs(np.log(real / foretold)).max()))
    assert 10 <= warned.sum() <= 30
    assert warned[real > 0.012].all() and not warned[real < 0.008].any()
