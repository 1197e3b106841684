"""The one pass on a GPU. Readers fill pinned buffers, and each slab is reduced as it arrives."""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pnpuct_gpu.backends.cuda.accumulator import DeviceAccumulator
from pnpuct_gpu.backends.cuda.backend import CudaBackend
from pnpuct_gpu.backends.cuda.kernels import groups_of, sample_type
from pnpuct_gpu.backends.cuda.memory import DeviceMemoryError, device_empty, needing_room
from pnpuct_gpu.backends.cuda.transfers.slabs import SlabStream
from pnpuct_gpu.backends.statistics import GROUP
from pnpuct_gpu.io.frames import Frames, box_shape, moved
from pnpuct_gpu.operators.model import Plan
from pnpuct_gpu.operators.weights import Weights
from pnpuct_gpu.parallel.device_frames import DeviceFrames
from pnpuct_gpu.parallel.one_pass import Gathered
from pnpuct_gpu.parallel.staging import Box, chunk_boxes
from pnpuct_gpu.parallel.tile_loop import TileLoop
from pnpuct_gpu.parallel.tiling import cut_tiles
from pnpuct_gpu.threads import run_tasks

_FEWEST_FRAMES = 64  # every slab passes over the sums once
_FEWEST_BYTES = 8 * 2**20  # a shorter copy takes no longer than queueing it
_BOX_BYTES = 2**20  # less does not repay a thread
_BUFFERS = 3  # two pinned ones, and the copy that some readers hold meanwhile


class Slabs:
    """How a cube is cut for the link, in time and in the image, and read on all cores."""

    def __init__(self, like: Frames, count: int, loop: TileLoop, room: float = math.inf) -> None:
        """`like` has the image, type and chunks of the `count` frames. `room` is the device's."""
        self.samples, self._loop = sample_type(like.dtype), loop
        frame_bytes = math.prod(like.shape[1:]) * self.samples.itemsize
        wanted = max(_FEWEST_FRAMES, 2 * loop.cores, _FEWEST_BYTES // frame_bytes)
        chunk = math.lcm(like.chunks[0], GROUP)
        self.frames = min(count, chunk * groups_of(wanted, chunk))
        pixel_bytes = _BUFFERS * self.frames * self.samples.itemsize
        memory = int(min(loop.memory, max(room / 4, pixel_bytes)))
        self.tiles = cut_tiles(like.shape[1:], like.chunks[1:], pixel_bytes, memory, 1).tiles
        self.most_samples = self.frames * max(math.prod(tile.shape) for tile in self.tiles)

    def between(self, first: int, end: int) -> list[slice]:
        return [slice(at, min(at + self.frames, end)) for at in range(first, end, self.frames)]

    def read(self, frames: Frames, box: Box, out: NDArray) -> None:
        cores = self._loop.cores
        size = max(out.size // (2 * cores), _BOX_BYTES // out.itemsize)

        def read_piece(piece: Box) -> None:
            within = (moved(own, whole.start) for own, whole in zip(piece, box, strict=True))
            frames.read_into(out[piece], *within)

        run_tasks(read_piece, chunk_boxes(out.shape, frames.chunks, size), cores)

    def send(
        self, stream: SlabStream, frames: Frames, box: Box, work: Callable[[Any], None], kept: Any
    ) -> None:
        values = frames.view(*box)
        if values is None or not stream.takes(values):
            self.read(frames, box, values := stream.buffer(box_shape(*box)))
        stream.send(values, work, kept)


class DevicePass:
    """Like `OnePass`. With a `plan` and room for it, the response is left on the device too."""

    def __init__(
        self, like: Frames, weights: Weights, loop: TileLoop, gpu: CudaBackend, plan: Plan | None
    ) -> None:
        self.count, self.frames = 0, weights.frames
        self._loop, self._gpu, self._plan = loop, gpu, plan
        self._slabs = slabs = Slabs(like, self.frames, loop, gpu.free_bytes())
        with needing_room("the compact response"):
            self._accumulators = [
                DeviceAccumulator(gpu.device, tile.shape, slabs.samples, weights)
                for tile in slabs.tiles
            ]
        self._kept: Any = None
        if plan is not None and has_room(gpu, [(like, plan)]):
            with suppress(DeviceMemoryError), needing_room("the frames"), gpu.current():
                self._kept = device_empty((self.frames, *like.shape[1:]), slabs.samples)

    def add(self, frames: Frames, end: int | None = None, first: int = 0) -> None:
        """As `OnePass.add`. On return, the device no longer reads the frames."""
        slabs, kept = self._slabs, self._kept
        stream = SlabStream(self._gpu.device, slabs.samples, slabs.most_samples)
        with needing_room("two slabs of frames"), stream:
            for times in slabs.between(self.count, self.frames if end is None else end):
                for tile, accumulator in zip(slabs.tiles, self._accumulators, strict=True):
                    own = None if kept is None else kept[times, tile.rows, tile.columns]
                    slabs.send(stream, frames, (moved(times, -first), *tile), accumulator.add, own)
                self.count = times.stop
                self._loop.report(self.count, self.frames)

    def gathered(self) -> Gathered:
        """Once, after the last frame. It does not wait for the response."""
        pieces = [Gathered(*each.fetched(), self._gpu.name) for each in self._accumulators]
        whole = pieces[0] if len(pieces) == 1 else Gathered.joined(self._slabs.tiles, pieces)
        kept, plan, self._kept = self._kept, self._plan, None
        if kept is not None and plan is not None:
            with suppress(DeviceMemoryError), needing_room("the response"), self._gpu.current():
                response = device_empty((plan.output_frames, *kept.shape[1:]), np.float32)
                self._gpu.apply_on_device(plan, kept, response)
                return whole._replace(response=DeviceFrames(response))
        return whole


def has_room(gpu: CudaBackend, recordings: list[tuple[Frames, Plan]]) -> bool:
    """For their frames and responses, with as much left for the work on them and for others."""
    size = sum(
        math.prod(like.shape[1:])
        * (plan.input_frames * sample_type(like.dtype).itemsize + 4 * plan.output_frames)
        for like, plan in recordings
    )
    return 2 * size <= gpu.free_bytes()


def upload_cube(frames: Frames, gpu: CudaBackend, loop: TileLoop) -> Any:
    """As a CuPy array that is complete."""
    slabs = Slabs(frames, len(frames), loop, gpu.free_bytes())
    stream = SlabStream(gpu.device, slabs.samples, slabs.most_samples)
    with needing_room("the response"), stream:
        cube = device_empty(frames.shape, slabs.samples)
        for times in slabs.between(0, len(frames)):
            for tile in slabs.tiles:
                slabs.send(stream, frames, (times, *tile), lambda slab: None, cube[times, *tile])
    return cube
