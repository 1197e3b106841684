"""What the analyses accept, and a walk over it in blocks of pixels that stay in the cache."""

from collections.abc import Callable, Iterator
from numbers import Real
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pnpuct_gpu.backends.blocks import pixel_blocks
from pnpuct_gpu.errors import InputError
from pnpuct_gpu.io.frames import ArrayFrames, Frames, as_shape
from pnpuct_gpu.parallel.array_kinds import as_frames, namespace, on_host
from pnpuct_gpu.parallel.scheduling import Progress
from pnpuct_gpu.parallel.tile_loop import sweep
from pnpuct_gpu.parallel.tiling import DEFAULT_MEMORY, Tile
from pnpuct_gpu.threads import share, single_threaded_blas, usable_cores

Outcome = TypeVar("Outcome")

BLOCK_SAMPLES = 2**19
_DEVICE_BLOCK_SAMPLES = 2**25  # enough to fill a GPU between two launches
_SCRATCH_COPIES = 6  # of a block, in the hungriest analysis


def as_cube(response: Any) -> Any:
    """A NumPy array, a CuPy array or lazy `Frames`, of shape (time, y, x)."""
    cube = as_frames(response)
    if cube.ndim != 3 or 0 in cube.shape:
        raise InputError(
            f"expected a (time, y, x) response, not the shape {cube.shape}; "
            "pass one curve as curve[:, None, None]"
        )
    if isinstance(cube, np.ndarray | Frames) or namespace(cube) is not np:
        return cube
    lazy = ArrayFrames(cube)  # a Dask array
    lazy.chunks = as_shape(cube.chunksize)
    return lazy


def checked_times(times: ArrayLike, count: int) -> NDArray[np.float64]:
    seconds = np.asarray(on_host(times), dtype=np.float64)
    if seconds.shape != (count,):
        raise InputError(
            f"times has the shape {seconds.shape} and the response {count} frames; "
            "give one time a frame, with time as the response's first axis"
        )
    if not (np.isfinite(seconds).all() and (np.diff(seconds) > 0).all()):
        raise InputError("times must be finite and increase from frame to frame")
    return seconds


def checked_pulse(t_bit: float) -> float:
    if isinstance(t_bit, bool) or not (isinstance(t_bit, Real) and 0 <= float(t_bit) < np.inf):
        raise InputError(f"the pulse must last 0 seconds (a flash) or more, not {t_bit!r}")
    return float(t_bit)


def good_pixels(mask: Any, image: tuple[int, ...]) -> NDArray[np.bool_]:
    """From a result's kind of mask, in which 0 marks a good pixel."""
    if mask is None:
        return np.ones(image, bool)
    flags = on_host(mask)
    if flags.shape != tuple(image):
        raise InputError(f"the mask has the shape {flags.shape}; it must be the image's, {image}")
    return flags == 0


def walk(
    cube: Any,
    work: Callable[[Tile, Any], Outcome],
    *,
    samples: int = BLOCK_SAMPLES,
    memory: int = DEFAULT_MEMORY,
) -> list[Outcome]:
    """`work(tile, float32 (time, pixels) block)` for all pixels, from several threads.

    A block may be a view of the cube, so `work` must not write to it. The outcomes are in the
    same order in every run, so that sums of them are too.
    """
    if isinstance(cube, Frames):
        return walk_tiles(
            cube,
            lambda tile, values: _walk_array(values, work, samples, 1, tile),
            memory=memory,
        )
    if namespace(cube) is np:
        with single_threaded_blas():
            return _walk_array(cube, work, samples, usable_cores())
    with cube.device:
        return _walk_array(cube, work, _DEVICE_BLOCK_SAMPLES, 1)


def walk_tiles(
    frames: Frames,
    work: Callable[[Tile, NDArray], list[Outcome]],
    *,
    pixel_bytes: int = 0,
    memory: int = DEFAULT_MEMORY,
    scratch: Path | None = None,
    progress: Progress | None = None,
) -> list[Outcome]:
    """The tiled pass, with room for the blocks' scratch and `pixel_bytes` more for each pixel."""
    # Under a small budget a tile is a single block.
    is_tight = memory < 16 * _SCRATCH_COPIES * 4 * BLOCK_SAMPLES
    pixel_bytes += 4 * len(frames) * (_SCRATCH_COPIES if is_tight else 1)
    with single_threaded_blas():
        tiles = sweep(frames, work, pixel_bytes, memory=memory, scratch=scratch, progress=progress)
    return [outcome for _, outcomes in tiles for outcome in outcomes]


def walk_tile(values: NDArray, work: Callable[[Tile, Any], Outcome], samples: int) -> list[Outcome]:
    """Like `walk`, on this thread alone."""
    return _walk_array(values, work, samples, 1)


def _walk_array(
    cube: Any,
    work: Callable[[Tile, Any], Outcome],
    samples: int,
    threads: int,
    within: Tile | None = None,
) -> list[Outcome]:
    count = cube.shape[0]
    top, left = (within.rows.start, within.columns.start) if within else (0, 0)
    blocks = list(pixel_blocks(cube.shape[1:], max(1, samples // count)))
    outcomes: list[Any] = [None] * len(blocks)

    def drain(indices: Iterator[int]) -> None:
        with np.errstate(all="ignore"):  # a bad pixel becomes NaN, quietly
            for index in indices:
                rows, columns = blocks[index]
                block = cube[:, rows, columns].astype(np.float32, copy=False).reshape(count, -1)
                outcomes[index] = work(Tile(_moved(rows, top), _moved(columns, left)), block)

    share(range(len(blocks)), drain, threads)
    return outcomes


def _moved(span: slice, offset: int) -> slice:
    return slice(span.start + offset, span.stop + offset)
