"""Each pixel's statistics and weighted sums, from frames in the order of time."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pnpuct_gpu.backends.cpu.accumulator import Accumulator
from pnpuct_gpu.io.frames import Frames
from pnpuct_gpu.operators.weights import BLOCK_FRAMES, Weights
from pnpuct_gpu.parallel.tile_loop import TileLoop
from pnpuct_gpu.parallel.tiling import Tile, whole_image
from pnpuct_gpu.threads import run_tasks

_SLAB_FRAMES = 8 * BLOCK_FRAMES  # every slab passes over the sums once


class Gathered(NamedTuple):
    statistics: NDArray[np.float32]
    sums: NDArray[np.float32]
    backend: str

    @classmethod
    def of(cls, accumulator: Accumulator) -> "Gathered":
        return cls(accumulator.statistics(), accumulator.sums(), accumulator.backend)

    @classmethod
    def joined(cls, tiles: list[Tile], pieces: list["Gathered"]) -> "Gathered":
        statistics, sums, backends = zip(*pieces, strict=True)
        return cls(whole_image(tiles, statistics), whole_image(tiles, sums), backends[-1])


class OnePass:
    """Takes the frames slab by slab, as they are stored or filmed, on this machine's threads."""

    def __init__(self, like: Frames, weights: Weights, loop: TileLoop) -> None:
        """`like` has the image, the type and the chunks of the frames to come."""
        self._weights, self.count, self.frames = weights, 0, weights.frames
        chunk = math.lcm(like.chunks[0], BLOCK_FRAMES)
        self._slab = min(self.frames, chunk * -(-_SLAB_FRAMES // chunk))
        # Twice, as readers that convert or reorder the frames hold a copy meanwhile.
        self._tiling = loop.cut(like, 2 * self._slab * like.dtype.itemsize)
        self._accumulators: dict[int, Accumulator] = {}
        self._loop = loop

    def add(self, frames: Frames, end: int | None = None, first: int = 0) -> None:
        """Up to frame `end`, which ends a block or the pass. `frames` begin at `first`."""
        end = self.frames if end is None else end
        while self.count < end:
            last = min(self.count + self._slab, end)
            self._add_slab(frames, slice(self.count - first, last - first))
            self.count = last
            self._loop.report(last, self.frames)

    def gathered(self) -> Gathered:
        pieces = run_tasks(
            lambda index: Gathered.of(self._accumulators[index]),
            range(len(self._tiling.tiles)),
            self._tiling.threads,
        )
        return Gathered.joined(self._tiling.tiles, pieces)

    def _add_slab(self, frames: Frames, times: slice) -> None:
        def add_tile(index: int) -> None:
            values = frames.read(times, *self._tiling.tiles[index])
            if index not in self._accumulators:
                self._accumulators[index] = Accumulator(values[0], self._weights)
            self._accumulators[index].add(values)

        run_tasks(add_tile, range(len(self._tiling.tiles)), self._tiling.threads)


def gather(frames: Frames, weights: Weights, loop: TileLoop) -> Gathered:
    one_pass = OnePass(frames, weights, loop)
    one_pass.add(frames)
    return one_pass.gathered()
