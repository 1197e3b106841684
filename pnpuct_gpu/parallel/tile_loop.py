"""One tiled pass over a lazy cube, on this machine."""

from collections.abc import Callable
from pathlib import Path

from numpy.typing import NDArray

from pnpuct_gpu.io.frames import Frames
from pnpuct_gpu.parallel.scheduling import Outcome, Progress, default_lanes, run_tasks
from pnpuct_gpu.parallel.staging import decoded
from pnpuct_gpu.parallel.tiling import DEFAULT_MEMORY, Tile, cut_tiles


def sweep(
    frames: Frames,
    work: Callable[[Tile, NDArray], Outcome],
    work_bytes: int,
    *,
    count: int | None = None,
    memory: int = DEFAULT_MEMORY,
    lanes: int | None = None,
    scratch: Path | None = None,
    progress: Progress | None = None,
) -> list[tuple[Tile, Outcome]]:
    """Call `work(tile, its first count frames)` from several threads, once for every tile.

    `work_bytes` is what `work` allocates for one pixel. `scratch` is a folder for a decoded copy
    of the cube, should one be needed; the default is the system's temporary folder.
    """
    count = len(frames) if count is None else count
    lanes = lanes or default_lanes()
    with decoded(frames, memory, lanes, scratch, progress, count) as (plain, memory_left):
        pixel_bytes = count * plain.dtype.itemsize + work_bytes
        tiling = cut_tiles(plain.shape[1:], plain.chunks[1:], pixel_bytes, memory_left, lanes)

        def read_and_work(tile: Tile) -> tuple[Tile, Outcome]:
            return tile, work(tile, plain.read(slice(0, count), *tile))

        return run_tasks(read_and_work, tiling.tiles, tiling.lanes, progress)
