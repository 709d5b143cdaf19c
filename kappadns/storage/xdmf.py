"""An XDMF index, by which ParaView and VisIt open a folder of snapshots as a time series.

XDMF takes an array's last index for x, where ours is z. So the grid is given as curvilinear, with
the position of every point, which compresses to almost nothing.
"""

from __future__ import annotations

import zlib
from pathlib import Path
from xml.etree import ElementTree as xml

import numpy as np

from kappadns.errors import InputError
from kappadns.files import atomic
from kappadns.storage import hdf5, layout
from kappadns.storage.fields import field_names
from kappadns.storage.snapshots import SnapshotReader
from lsa.arrays import Floats


def index_of(folder: str) -> str:
    return f"{folder}.xdmf"


class Index:
    """Of one folder of a run. It keeps what it has read, so that an update opens only new files."""

    def __init__(self, directory: Path, folder: str) -> None:
        self._directory, self._folder = directory, folder
        self._path = directory / index_of(folder)
        self._mesh = self._path.with_suffix(".mesh.h5")
        self._grids: dict[Path, xml.Element | None] = {}

    def update(self) -> None:
        paths = layout.listing(self._directory, self._folder)
        if not paths:
            self._path.unlink(missing_ok=True)
        if paths == list(self._grids):
            return
        self._grids = {
            path: self._grids[path] if path in self._grids else self._describe(path)
            for path in paths
        }
        root = xml.Element("Xdmf", Version="2.0")
        kind = {"GridType": "Collection", "CollectionType": "Temporal"}
        series = xml.SubElement(xml.SubElement(root, "Domain"), "Grid", kind, Name="kappadns")
        series.extend(grid for grid in self._grids.values() if grid is not None)
        xml.indent(root)
        atomic.write_text(self._path, xml.tostring(root, "unicode", xml_declaration=True) + "\n")

    def _describe(self, path: Path) -> xml.Element | None:
        """None for a file that cannot be read, which is no reason to stop a run."""
        try:
            with SnapshotReader(path, whole_layer=False) as one:
                t, axes, names = one.t, (one.x, one.y, one.z), field_names(one.solid)
                size = one.bytes_a_value
        except InputError:
            return None
        if not self._mesh.exists():
            _write_mesh(self._mesh, axes)
        shape = [len(axis) for axis in axes]
        grid = xml.Element("Grid", Name=path.stem, GridType="Uniform")
        xml.SubElement(grid, "Time", Value=repr(t))
        xml.SubElement(grid, "Topology", TopologyType="3DSMesh", Dimensions=_listed(shape))
        geometry = xml.SubElement(grid, "Geometry", GeometryType="X_Y_Z")
        for name in "xyz":
            _item(geometry, f"{self._mesh.name}:/{name}", shape, 4)
        for name in names:
            field = xml.SubElement(grid, "Attribute", Name=name, Center="Node")
            _item(field, f"{path.parent.name}/{path.name}:/{name}", shape, size)
        return grid


def _listed(shape: list[int]) -> str:
    return " ".join(map(str, shape))


def _item(parent: xml.Element, source: str, shape: list[int], size: int) -> None:
    kind = {"Format": "HDF", "NumberType": "Float", "Precision": str(size)}
    xml.SubElement(parent, "DataItem", kind, Dimensions=_listed(shape)).text = source


def _write_mesh(path: Path, axes: tuple[Floats, ...]) -> None:
    """A plane of constant x at a time. Those of y and z are all alike, so are packed once."""
    shape = tuple(map(len, axes))

    def packed(values: Floats) -> bytes:
        return zlib.compress(np.broadcast_to(values, shape[1:]).astype("<f4").tobytes())

    with atomic.replacing(path) as partial, hdf5.create(partial) as out:
        planes = {"y": packed(axes[1][:, None]), "z": packed(axes[2])}
        for name in "xyz":
            dataset = out.file.create_dataset(
                name, shape, "<f4", chunks=(1, *shape[1:]), compression="gzip"
            )
            for i, x in enumerate(axes[0]):
                dataset.id.write_direct_chunk((i, 0, 0), planes.get(name) or packed(x))
