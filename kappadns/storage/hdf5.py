"""HDF5 files that xarray opens, written with no file locks."""

from __future__ import annotations

import contextlib
import io
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from kappadns.files.version import FORMAT_VERSION
from kappadns.storage import names

if TYPE_CHECKING:
    import h5py


class _PatientFile(io.FileIO):
    """Keeps a write error until HDF5 has closed: the library cannot recover from one."""

    failure: OSError | None = None

    def write(self, data: Any) -> int:
        view = memoryview(data).cast("B")
        size = len(view)
        try:
            while view and self.failure is None:
                view = view[super().write(view) :]
        except OSError as error:
            self.failure = error
        return size

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.failure = self.failure or error
            return 0


@contextlib.contextmanager
def create(path: Path, **coordinates: Any) -> Iterator[h5py.File]:
    """A coordinate that is a single number is no dimension, but applies to every dataset."""
    import h5py  # only the first rank writes

    with _PatientFile(path, "w+") as raw:
        with h5py.File(raw, "w") as file:
            file.attrs["format_version"] = FORMAT_VERSION
            for name, values in coordinates.items():
                dataset = file.create_dataset(name, data=values)
                _describe(dataset, long_name=names.COORDINATES[name])
                if dataset.ndim:
                    dataset.make_scale(name)
            yield file
        if raw.failure is not None:
            raise raw.failure


def add(
    file: h5py.File,
    name: str,
    long_name: str,
    dimensions: str,
    data: Any = None,
    dtype: Any = "<f8",
) -> h5py.Dataset:
    """A dataset whose axes are the file's one-letter coordinates `dimensions`."""
    scales = [file[dimension] for dimension in dimensions]
    dataset = file.create_dataset(name, tuple(map(len, scales)), dtype, data)
    _describe(dataset, long_name=long_name)
    if fixed := [one for one in names.COORDINATES if one in file and not file[one].ndim]:
        _describe(dataset, coordinates=" ".join(fixed))
    for axis, scale, label in zip(dataset.dims, scales, dimensions, strict=True):
        axis.attach_scale(scale)
        axis.label = label
    return dataset


def reserve(dataset: h5py.Dataset) -> int:
    """Give the dataset its place in the file, and return that, for others to write it later."""
    dataset[(-1,) * dataset.ndim] = 0
    return int(dataset.id.get_offset())


def _describe(dataset: h5py.Dataset, **texts: str) -> None:
    """As strings of fixed length, which every netCDF program reads."""
    dataset.attrs.update({name: np.bytes_(text) for name, text in texts.items()})
