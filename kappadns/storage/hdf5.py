"""HDF5 files that xarray opens, written whole or not at all, with no file locks."""

from __future__ import annotations

import contextlib
import io
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from kappadns.errors import InputError
from kappadns.files.atomic import replacing
from kappadns.files.version import FORMAT_VERSION, check_version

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
    import h5py  # only the first rank writes

    with replacing(path) as partial, _PatientFile(partial, "w+") as raw:
        with h5py.File(raw, "w") as file:
            file.attrs["format_version"] = FORMAT_VERSION
            for name, values in coordinates.items():
                file.create_dataset(name, data=values).make_scale(name)
            yield file
        if raw.failure is not None:
            raise raw.failure


def add(file: h5py.File, name: str, dimensions: str, data: Any = None) -> h5py.Dataset:
    """A dataset whose axes are the file's one-letter coordinates `dimensions`."""
    scales = [file[dimension] for dimension in dimensions]
    dataset = file.create_dataset(name, tuple(map(len, scales)), "f8", data)
    for axis, scale, label in zip(dataset.dims, scales, dimensions, strict=True):
        axis.attach_scale(scale)
        axis.label = label
    return dataset


@contextlib.contextmanager
def open_file(path: Path) -> Iterator[h5py.File]:
    """Through a Python file, which takes no lock and cannot clash with the user's own handle."""
    import h5py

    with contextlib.ExitStack() as stack:
        try:
            file = stack.enter_context(h5py.File(stack.enter_context(path.open("rb")), "r"))
        except OSError:
            raise InputError(f"{path} is missing, damaged or not an HDF5 file.") from None
        if "format_version" not in file.attrs:
            raise InputError(
                f"{path} was not written by kappadns. Give a file from one of its runs."
            )
        check_version(file.attrs["format_version"], path)
        yield file


def read(dataset: h5py.Dataset, dimensions: str, **where: Any) -> Any:
    """Index by axis name, and return the axes left over in the order `dimensions`."""
    labels = [axis.label for axis in dataset.dims]
    values = dataset[tuple(where.get(label, slice(None)) for label in labels)]
    kept = [label for label in labels if not isinstance(where.get(label), int)]
    return values.transpose([kept.index(dimension) for dimension in dimensions])
