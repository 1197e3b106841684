"""An HDF5 dataset as lazy frames."""

import math
from functools import partial
from pathlib import Path

import h5py
from numpy.typing import NDArray

from pnpuct_gpu.io.failures import reading
from pnpuct_gpu.io.frames import FilledFrames, Frames, as_shape
from pnpuct_gpu.io.frames.hdf5_chunks import can_decode, read_chunks
from pnpuct_gpu.io.frames.views import Reopened
from pnpuct_gpu.io.raw_cube import RawCube

_FIRST_PLUGIN_FILTER = 256


def open_hdf5(path: Path, cache_bytes: int | None = None) -> h5py.File:
    return h5py.File(path, "r", rdcc_nbytes=cache_bytes)


def dataset_frames(dataset: h5py.Dataset) -> Frames:
    """A three-dimensional dataset in its stored order. It outlives the open file."""
    path = Path(dataset.file.filename)
    offset = dataset.id.get_offset() if dataset.id.get_storage_size() else None
    if offset is None or not _is_plain(dataset):
        return Hdf5Frames(dataset)
    return RawCube(path, as_shape(dataset.shape), dataset.dtype, offset)


class Hdf5Frames(FilledFrames):
    def __init__(self, dataset: h5py.Dataset) -> None:
        self.path = Path(dataset.file.filename).absolute()
        self.shape, self.dtype = as_shape(dataset.shape), dataset.dtype
        layout = dataset.id.get_create_plist()
        filters = [layout.get_filter(index)[0] for index in range(layout.get_nfilters())]
        needs_plugins = any(code >= _FIRST_PLUGIN_FILTER for code in filters)
        self._own_filters = filters if _is_plain(dataset) and can_decode(filters) else None
        planes, rows, columns = dataset.chunks or (1, 1, self.shape[2])
        # Without a cache HDF5 reads just the wanted rows of a plain chunk, with a call for each
        # run: quick where rows are whole, and very slow where they are not.
        by_rows = not filters and columns >= self.shape[2]
        self.chunks = (planes, 1 if by_rows else rows, columns)
        cache_bytes = 0 if by_rows else math.prod(self.chunks) * self.dtype.itemsize
        opener = partial(_open_dataset, dataset.name, cache_bytes, needs_plugins)
        self._dataset = Reopened(opener, self.path)

    def fill(self, values: NDArray, times: slice, rows: slice, columns: slice) -> None:
        with reading(self.path):
            if self._own_filters:
                read_chunks(self._dataset.get(), self._own_filters, values, times, rows, columns)
            else:
                self._dataset.get().read_direct(values, (times, rows, columns))

    def read_into(self, out: NDArray, times: slice, rows: slice, columns: slice) -> None:
        # Chunks are placed one by one, so the rows of `out` may lie apart.
        if self._own_filters and (out.dtype, out.strides[2]) == (self.dtype, out.itemsize):
            self.fill(out, times, rows, columns)
        else:
            super().read_into(out, times, rows, columns)

    def close(self) -> None:
        self._dataset.close()


def _is_plain(dataset: h5py.Dataset) -> bool:
    """Whether its stored bytes are those of NumPy's type."""
    dtype = dataset.dtype
    return dtype.kind in "uif" and dataset.id.get_type() == h5py.h5t.py_create(dtype)


def _open_dataset(name: str, cache_bytes: int, needs_plugins: bool, path: Path) -> h5py.Dataset:
    if needs_plugins:
        import hdf5plugin  # noqa: F401
    return open_hdf5(path, cache_bytes)[name]
