import functools
import json

import numpy as np
import pytest

import kappadns
from kappadns.case import save_case, stretching
from kappadns.parallel.ranks import World
from kappadns.storage import layout
from kappadns.storage.formats.profiles import write_profiles
from kappadns.storage.formats.series import append_rows
from kappadns.storage.formats.snapshots import write_snapshot
from kappadns.storage.parallel_io.streaming import DistributedField


@pytest.fixture(scope="session")
def simulate(tmp_path_factory):
    """simulate(name, changes): a real run, radial unless changed, made once a session."""

    @functools.cache
    def once(name, changes):
        case = kappadns.load_case(name).replace(json.loads(changes))
        return kappadns.run(case, tmp_path_factory.mktemp("run"), quiet=True)

    defaults = {"grid.nx": 1, "initial.amplitude": 1e-6, "output.snapshots": 0}
    return lambda name, changes: once(name, json.dumps(defaults | changes, sort_keys=True))


@pytest.fixture(scope="session")
def convecting(simulate):
    """A coarse box in which convection has saturated and the pulsation is growing."""
    changes = {"grid.nx": 16, "grid.nz": 64, "grid.lx": 0.5, "time.end": 50, "output.snapshots": 10}
    return simulate("convective", changes | {"initial.amplitude": 1e-2, "initial.noise": 1e-2})


@pytest.fixture(scope="session")
def synthetic_run(tmp_path_factory):
    """A run directory that holds given data, whose answers are known in closed form."""

    def make(changes=None, series=None, profiles=None, fields=None, name="cepheid"):
        directory = tmp_path_factory.mktemp("synthetic")
        case = kappadns.load_case(name).replace({"grid.nx": 1} | (changes or {}))
        save_case(case, directory / layout.CASE)
        x = np.arange(case.grid.nx) * case.grid.lx / case.grid.nx
        z = stretching.heights(case)
        if series:
            rest = {"ux_max": 0, "uz_max": 1e-9, "flux_top": case.layer.flux, "momentum_z": 0}
            zero = np.zeros(len(series["t"]))
            columns = {key: zero + value for key, value in (rest | series).items()}
            append_rows(directory / layout.SERIES, columns)
        if profiles:
            (directory / layout.PROFILES).mkdir()
            for n, rows in enumerate(np.array_split(np.arange(len(profiles["t"])), 3)):
                batch = {key: values[rows] for key, values in profiles.items()}
                write_profiles(
                    layout.numbered(directory, layout.PROFILES, n),
                    [batch],
                    [x.size * x[min(1, x.size - 1)]],
                    z,
                    0.5,
                )
        if fields:
            (directory / layout.SNAPSHOTS).mkdir()
            values = np.stack(np.broadcast_arrays(*fields(x[:, None], z), x[:, None] * z)[:4], 1)
            write_snapshot(
                layout.numbered(directory, layout.SNAPSHOTS, 1),
                DistributedField(
                    World(), lambda _: [range(x.size)], 4, z.size, lambda columns: values[columns]
                ),
                {"x": x, "z": z},
                {"rho0": z, "T0": z},
                {"t": 1.0},
            )
        return kappadns.open_run(directory)

    return make
