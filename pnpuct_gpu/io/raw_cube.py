"""A cube that lies uncompressed in a file.

Writes are plain ones, and so are reads where mapping is not safe: a file that shrinks or a disk
that fills then gives an error instead of a crash.
"""

import os
from collections.abc import Iterable, Iterator
from functools import partial
from io import RawIOBase
from pathlib import Path

import numpy as np
from numpy.typing import DTypeLike, NDArray

from pnpuct_gpu.errors import InputError
from pnpuct_gpu.io.failures import reading
from pnpuct_gpu.io.frames import FilledFrames, Frames, Shape, box_shape
from pnpuct_gpu.io.frames.mapping import mapped

_BINARY = getattr(os, "O_BINARY", 0)


class RawCube(FilledFrames):
    """Uncompressed, C-ordered frames in a file, read lazily.

    Parameters
    ----------
    path : Path
    shape : (int, int, int)
        Frames, height and width.
    dtype : dtype
    offset : int
        Bytes before the first frame.
    plane_stride : int, optional
        Bytes from one frame's start to the next. The default leaves no gap.

    Examples
    --------
    >>> from pathlib import Path
    >>> np.arange(25, dtype="<u2").tofile("cube.raw")
    >>> RawCube(Path("cube.raw"), (4, 2, 3), "<u2", offset=2)[:, 0, 0].tolist()
    [1, 7, 13, 19]
    """

    def __init__(
        self,
        path: Path,
        shape: Shape,
        dtype: DTypeLike,
        offset: int = 0,
        plane_stride: int | None = None,
    ) -> None:
        self.path = path.absolute()
        self.shape, self.dtype, self.offset = shape, np.dtype(dtype), offset
        self.chunks = (1, 1, shape[2])
        self._row_bytes = shape[2] * self.dtype.itemsize
        self._plane_bytes = shape[1] * self._row_bytes
        self._plane_stride = plane_stride or self._plane_bytes

    @property
    def end(self) -> int:
        """The size that the file needs."""
        return self.offset + (self.shape[0] - 1) * self._plane_stride + self._plane_bytes

    def require_whole(self) -> None:
        with reading(self.path):
            size = self.path.stat().st_size
        if size < self.end:
            raise self._truncated(size)

    def fill(self, values: NDArray, times: slice, rows: slice, columns: slice) -> None:
        with reading(self.path), self.path.open("rb", buffering=0) as file:
            if values.shape[1] == 1 or values.shape[2] == self.shape[2]:
                self._read_runs(file, self._runs(times, rows, columns, values))
                return
            # One read of whole rows is faster than a read for each piece of a row.
            band = np.empty((values.shape[1], self.shape[2]), self.dtype)
            for plane, target in enumerate(values, times.start):
                self._read_runs(file, [(self._position(plane, rows.start, 0), _bytes(band))])
                target[...] = band[:, columns]

    def borrow(self, times: slice, rows: slice, columns: slice, most_mapped: int) -> NDArray:
        # Whole frames, as other tiles of them then share the map.
        frames = self.map(times, most_mapped)
        return self.read(times, rows, columns) if frames is None else frames[:, rows, columns]

    def map(self, times: slice, most_bytes: int) -> NDArray | None:
        """These frames where the system keeps them, if that is safe. Writers wait meanwhile."""
        first = self._position(times.start, 0, 0)
        end = self._position(times.stop - 1, 0, 0) + self._plane_bytes
        is_mappable = end - first <= most_bytes and self.reads_plainly
        if not is_mappable or (memory := mapped(self.path, first, end)) is None:
            return None
        shape = (times.stop - times.start, *self.shape[1:])
        strides = (self._plane_stride, self._row_bytes, self.dtype.itemsize)
        return np.ndarray(shape, self.dtype, memory, strides=strides)

    def write(self, times: slice, rows: slice, columns: slice, values: NDArray) -> None:
        if values.shape != box_shape(times, rows, columns):
            raise ValueError(f"{values.shape} values do not fit {times, rows, columns}")
        values = np.ascontiguousarray(values, self.dtype)
        # Opened for writing alone, or NFS would read and send back whole pages that others share.
        with os.fdopen(os.open(self.path, os.O_WRONLY | _BINARY), "wb", buffering=0) as file:
            for position, run in self._runs(times, rows, columns, values):
                done = 0
                while done < len(run):
                    done += _write_at(file, position + done, run[done:])

    def _position(self, plane: int, row: int, column: int) -> int:
        within = row * self._row_bytes + column * self.dtype.itemsize
        return self.offset + plane * self._plane_stride + within

    def _runs(
        self, times: slice, rows: slice, columns: slice, values: NDArray
    ) -> Iterator[tuple[int, memoryview]]:
        """The stretches of `values` that are contiguous in the file too, with their positions."""
        planes, height, width = values.shape
        first = self._position(times.start, rows.start, columns.start)
        if values[0].nbytes == self._plane_stride:
            planes = 1
        if width == self.shape[2]:
            height = 1
        memory = _bytes(values)
        length = len(memory) // (planes * height)
        in_plane = np.arange(height) * self._row_bytes
        positions = np.add.outer(first + np.arange(planes) * self._plane_stride, in_plane)
        runs = (memory[start : start + length] for start in range(0, len(memory), length))
        return zip(positions.ravel().tolist(), runs, strict=True)

    def _read_runs(self, file: RawIOBase, runs: Iterable[tuple[int, memoryview]]) -> None:
        """In one system call each where there is one, as thousands each give up the GIL."""
        read = partial(os.preadv, file.fileno()) if hasattr(os, "preadv") else partial(_read, file)
        for position, run in runs:
            while (count := read([run], position)) < len(run):
                if not count:
                    raise self._truncated(file.seek(0, 2))
                position, run = position + count, run[count:]

    def _truncated(self, size: int) -> InputError:
        return InputError(
            f"{self.path} is truncated: it has {size:,} bytes, and {self.shape} values of "
            f"{self.dtype.name} need {self.end:,}; copy or export it again"
        )


class MappedCube(FilledFrames):
    """A `RawCube` under one map for all steps of a run. Once closed, it reads the file."""

    def __init__(self, frames: NDArray, cube: Frames) -> None:
        self.shape, self.dtype, self.chunks = cube.shape, cube.dtype, cube.chunks
        self._cube = cube
        self._frames: NDArray | None = frames

    def fill(self, values: NDArray, times: slice, rows: slice, columns: slice) -> None:
        values[...] = self.borrow(times, rows, columns, 0)

    def borrow(self, times: slice, rows: slice, columns: slice, most_mapped: int) -> NDArray:
        values = self.view(times, rows, columns)
        return self._cube.read(times, rows, columns) if values is None else values

    def view(self, times: slice, rows: slice, columns: slice) -> NDArray | None:
        frames = self._frames  # another thread may close it
        return None if frames is None else frames[times, rows, columns]

    def close(self) -> None:
        self._frames = None


def _read(file: RawIOBase, runs: list[memoryview], position: int) -> int:
    file.seek(position)
    return file.readinto(runs[0]) or 0


def _write_at(file: RawIOBase, position: int, run: memoryview) -> int:
    if hasattr(os, "pwrite"):
        return os.pwrite(file.fileno(), run, position)
    file.seek(position)
    return file.write(run)


def _bytes(values: NDArray) -> memoryview:
    return values.reshape(-1).view(np.uint8).data
