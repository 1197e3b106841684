"""Where a response goes, tile by tile: nowhere, into memory, or into a file."""

import math
import threading
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pnpuct_gpu.backends.blocks import aligned_empty
from pnpuct_gpu.io.failures import require_room
from pnpuct_gpu.io.frames import ArrayFrames, Shape
from pnpuct_gpu.io.raw_cube import RawCube
from pnpuct_gpu.io.result import StoredResult, add_drift, result_writer
from pnpuct_gpu.io.writers.publishing import flush
from pnpuct_gpu.parallel.tile_loop import attempt_in
from pnpuct_gpu.parallel.tiling import Tile
from pnpuct_gpu.prepare.pixels.mask import MASK_ATTRIBUTES

_buffers = threading.local()


@dataclass(frozen=True, eq=False)
class ResponseLayout:
    times: NDArray[np.float64]
    image: tuple[int, int]
    origin: tuple[int, int]
    units: str | None

    @property
    def shape(self) -> Shape:
        return len(self.times), *self.image


class Store:
    """Keeps nothing, for a run that only gives a verdict."""

    cube: ArrayFrames | RawCube | None = None  # whole once `join` has returned
    path: Path | None = None
    keeps_response = False

    @property
    def response(self) -> Any:
        return self.cube

    def begin(self, layout: ResponseLayout, tile: tuple[int, int]) -> None:
        self._layout = layout

    def buffer(self, tile: Tile) -> NDArray[np.float32]:
        """This thread's own. Fresh memory would cost a page fault for every page."""
        shape = (len(self._layout.times), *tile.shape)
        if getattr(_buffers, "size", 0) < (size := math.prod(shape)):
            _buffers.values, _buffers.size = aligned_empty((size,)), size
        return _buffers.values[:size].reshape(shape)

    def write(self, tile: Tile, values: NDArray[np.float32]) -> None:
        """Called from several threads or processes, with what `buffer` gave."""

    def join(self, tiles: Sequence[Tile]) -> None:
        """After the last tile."""

    def annotate(self, result: StoredResult) -> None:
        """The last step."""


class MemoryStore(Store):
    keeps_response = True

    def __init__(self, array: NDArray[np.float32] | None = None) -> None:
        self._given = array

    @property
    def response(self) -> Any:
        return self._array

    def begin(self, layout: ResponseLayout, tile: tuple[int, int]) -> None:
        self._array = aligned_empty(layout.shape) if self._given is None else self._given
        self.cube = ArrayFrames(self._array)

    def buffer(self, tile: Tile) -> NDArray[np.float32]:
        return self._array[:, tile.rows, tile.columns]


class FileStore(Store):
    """Writes the draft at `path`, which is to become `target`."""

    path: Path
    keeps_response = True

    def __init__(self, path: Path, target: Path) -> None:
        self.path, self.target = path, target

    def begin(self, layout: ResponseLayout, tile: tuple[int, int]) -> None:
        super().begin(layout, tile)
        require_room(self.target, 4 * math.prod(layout.shape))
        self._writer = result_writer(self.path, layout.times, layout.image, layout.origin, tile)
        self.cube = self._writer.add_cube("response", np.float32, layout.units)

    def write(self, tile: Tile, values: NDArray[np.float32]) -> None:
        assert self.cube is not None
        self.cube.write(slice(0, len(values)), *tile, values)

    def annotate(self, result: StoredResult) -> None:
        self._writer.add_image("mask", result.mask, MASK_ATTRIBUTES)
        add_drift(self._writer, result.drift)
        self._writer.set_attributes(result.attributes)


class JoinedFileStore(FileStore):
    """HDF5 allows one writer, so workers write a file for each tile, and one of them joins these.

    It does so under a new `path` in `scratch`, as an earlier try may still be writing.
    """

    def __init__(self, scratch: Path, target: Path) -> None:
        self._scratch, self.target = scratch, target

    def begin(self, layout: ResponseLayout, tile: tuple[int, int]) -> None:
        self._layout = layout
        require_room(self.target, 2 * 4 * math.prod(layout.shape))

    def write(self, tile: Tile, values: NDArray[np.float32]) -> None:
        attempt = attempt_in(self._scratch)
        attempt.write_bytes(values.data)
        attempt.replace(self._file(tile))

    def join(self, tiles: Sequence[Tile]) -> None:
        self.path = attempt_in(self._scratch)
        super().begin(self._layout, tiles[0].shape)
        for tile in tiles:
            super().write(tile, np.fromfile(self._file(tile), np.float32).reshape(-1, *tile.shape))

    def annotate(self, result: StoredResult) -> None:
        super().annotate(result)
        flush(self.path)

    def _file(self, tile: Tile) -> Path:
        return self._scratch / f"tile-{tile.rows.start}-{tile.columns.start}"
