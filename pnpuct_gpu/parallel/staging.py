"""Decoding a cube once, where tiles would decode each chunk again and again.

Cameras compress frame by frame, and a tile needs a little of every frame. Such a cube is decoded
front to back, into memory if it fits and else into a plain scratch file, and tiled from there.
"""

import math
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from pnpuct_gpu.backends.blocks import pixel_blocks
from pnpuct_gpu.io.failures import require_room, reserve, writing
from pnpuct_gpu.io.frames import ArrayFrames, Frames
from pnpuct_gpu.io.raw_cube import RawCube
from pnpuct_gpu.parallel.scheduling import Progress, run_tasks

Box = tuple[slice, slice, slice]
_BOX_BYTES = 16 * 10**6
_FEWEST_BANDS = 4
_SHARE_IN_MEMORY = 0.75  # of the budget; tiles get the rest


def needs_decoding(frames: Frames, memory: int) -> bool:
    """Whether chunks span so much of the image that tiles of whole chunks are no use."""
    rows, columns = map(min, frames.chunks[1:], frames.shape[1:])
    history_bytes = len(frames) * rows * columns * frames.dtype.itemsize
    # A tile needs about as much again for its result, and as much for converting.
    return rows > 1 and (rows * _FEWEST_BANDS > frames.shape[1] or 4 * history_bytes > memory)


@contextmanager
def decoded(
    frames: Frames,
    memory: int,
    lanes: int,
    scratch: Path | None,
    progress: Progress | None = None,
    count: int | None = None,
) -> Iterator[tuple[Frames, int]]:
    """The first `count` frames or more, fit for tiling, and what is left of `memory`."""
    if not needs_decoding(frames, memory):
        yield frames, memory
        return
    times = slice(0, len(frames) if count is None else count)
    size = frames.nbytes // len(frames) * times.stop
    box_bytes = min(memory // (8 * lanes), _BOX_BYTES)
    with ExitStack() as stack:
        if size <= _SHARE_IN_MEMORY * memory:
            path, memory = None, memory - size
        else:
            folder = stack.enter_context(TemporaryDirectory(prefix="pnpuct-", dir=scratch))
            path = Path(folder) / "decoded"
        stage = Stage(frames, times, path)
        run_tasks(stage.copy, stage.boxes(box_bytes), lanes, progress)
        yield stage.frames, memory


def decode_to_file(frames: Frames, times: slice, path: Path, memory: int) -> Frames:
    stage = Stage(frames, times, path)
    for box in stage.boxes(min(memory // 2, _BOX_BYTES)):
        stage.copy(box)
    return stage.frames


class Stage:
    """A plain copy of the frames `times`, which begin with a chunk. Copy every box, then read."""

    def __init__(self, source: Frames, times: slice, path: Path | None) -> None:
        self._source, self._first = source, times.start
        shape = (times.stop - times.start, *source.shape[1:])
        dtype = source.dtype.newbyteorder("=")
        self.frames: ArrayFrames | RawCube
        if path is None:
            self.frames = ArrayFrames(np.empty(shape, dtype))
            return
        self.frames = RawCube(path, shape, dtype)
        require_room(path, self.frames.nbytes)
        with writing(path):
            reserve(path, 0, self.frames.nbytes)

    def boxes(self, box_bytes: int) -> list[Box]:
        """Boxes of whole chunks, in the order of time."""
        shape = self.frames.shape
        steps = list(map(min, self._source.chunks, shape))
        grid = [-(-length // step) for length, step in zip(shape, steps, strict=True)]
        chunks_per_box = max(1, box_bytes // (math.prod(steps) * self.frames.dtype.itemsize))
        layers = max(1, chunks_per_box // (grid[1] * grid[2]))

        def scaled(axis: int, chunks: slice) -> slice:
            return slice(chunks.start * steps[axis], min(chunks.stop * steps[axis], shape[axis]))

        return [
            (scaled(0, slice(layer, layer + layers)), scaled(1, rows), scaled(2, columns))
            for layer in range(0, grid[0], layers)
            for rows, columns in pixel_blocks(grid[1:], chunks_per_box)
        ]

    def copy(self, box: Box) -> None:
        times = slice(self._first + box[0].start, self._first + box[0].stop)
        values = self._source.read(times, *box[1:])
        if isinstance(self.frames, ArrayFrames):
            self.frames.array[box] = values
            return
        with writing(self.frames.path):
            self.frames.write(*box, values)
