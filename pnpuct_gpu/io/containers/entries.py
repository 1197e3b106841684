"""The named arrays of a container: an HDF5, MATLAB, NumPy or Zarr file."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from pnpuct_gpu.io.damage import truncated
from pnpuct_gpu.io.frames import ArrayFrames, Frames, Shape, as_shape
from pnpuct_gpu.io.frames.streams import Stream
from pnpuct_gpu.io.frames.views import FrameSequence, View


class Entry(ABC):
    """An array that has not been read. It pickles without its data."""

    name: str  # parts are joined by '/'
    shape: tuple[int, ...]  # as its author sees it
    dtype: np.dtype
    column_major = False  # stored with its axes reversed, as by MATLAB

    @abstractmethod
    def values(self) -> NDArray:
        """All of it, in `shape`."""

    @abstractmethod
    def stored_cube(self, kept: Sequence[int], needed: int | None) -> tuple[Frames, list[str]]:
        """These axes of `stored_shape`, lazily, and warnings. `needed` frames will be read."""

    def attributes(self) -> Mapping[str, Any]:
        """Its own, then those of the groups around it."""
        return {}

    def labels(self) -> Sequence[str]:
        """The names of its axes, if any."""
        return ()

    def close(self) -> None:  # noqa: B027
        """Release open files."""

    @property
    def stored_shape(self) -> tuple[int, ...]:
        return self.shape[::-1] if self.column_major else self.shape

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def long_axes(self) -> int:
        return sum(length > 1 for length in self.shape)

    def cube_axes(self) -> list[int]:
        """The three axes that remain when axes of length one, such as a channel, are dropped."""
        spare = [axis for axis, length in enumerate(self.shape) if length == 1]
        dropped = spare[::-1][: len(self.shape) - 3]
        return [axis for axis in range(len(self.shape)) if axis not in dropped]


class KnownEntry(Entry):
    """A word or a few numbers that are already in memory."""

    def __init__(self, name: str, values: ArrayLike) -> None:
        self._values = np.asarray(values)
        self.name, self.shape, self.dtype = name, self._values.shape, self._values.dtype

    def values(self) -> NDArray:
        return self._values

    def stored_cube(self, kept: Sequence[int], needed: int | None) -> tuple[Frames, list[str]]:
        shape = [self.shape[axis] for axis in kept]
        return ArrayFrames(self._values.reshape(shape)), []


class StreamEntry(Entry):
    """An array that lies in one piece in a stream, perhaps in a narrower type than its own."""

    def __init__(
        self,
        name: str,
        shape: Sequence[int],
        dtype: DTypeLike,
        stream: Stream,
        position: int,
        *,
        column_major: bool,
        stored_dtype: DTypeLike | None = None,
    ) -> None:
        self.name, self.shape, self.dtype = name, tuple(shape), np.dtype(dtype)
        self.column_major, self._stream, self._position = column_major, stream, position
        self._stored_dtype = np.dtype(dtype if stored_dtype is None else stored_dtype)

    def values(self) -> NDArray:
        data = self._stream.read(self._position, self._checked_bytes(), self.name)
        self._stream.verify()
        values = np.frombuffer(data, self._stored_dtype).astype(self.dtype, copy=False)
        return values.reshape(self.shape, order="F" if self.column_major else "C")

    def stored_cube(self, kept: Sequence[int], needed: int | None) -> tuple[Frames, list[str]]:
        self._checked_bytes()
        shape = as_shape([self.stored_shape[axis] for axis in kept])
        cube = self._stream.cube(self._position, shape, self._stored_dtype, needed)
        return cube if self.dtype == cube.dtype else View(cube, self.dtype), []

    def _checked_bytes(self) -> int:
        count = self.size * self._stored_dtype.itemsize
        missing = self._position + count - self._stream.most_bytes
        if missing > 0:
            raise truncated(
                self._stream.path,
                f"{self.shape} values of {self._stored_dtype.name} need {count:,} bytes, "
                f"and at least {missing:,} are missing",
            )
        return count


class StackedFrames(FrameSequence):
    """One array a frame: a cell array, or a group of numbered datasets."""

    def __init__(self, path: Path, entries: Sequence[Entry]) -> None:
        super().__init__(path, stack_shape(entries), entries[0].dtype)
        self._entries = entries

    def decode(self, index: int) -> NDArray:
        entry = self._entries[index]
        return entry.values().reshape(image_shape(entry))

    def close(self) -> None:
        self._entries[0].close()  # they share their file


def image_shape(entry: Entry) -> tuple[int, ...]:
    return entry.shape if len(entry.shape) == 2 else tuple(n for n in entry.shape if n > 1)


def stack_shape(entries: Sequence[Entry]) -> Shape:
    return as_shape([len(entries), *image_shape(entries[0])])
