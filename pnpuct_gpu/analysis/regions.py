"""The mean and the spread of a region of the image, frame by frame."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from pnpuct_gpu.analysis.cubes import good_pixels, summed_squares, walk
from pnpuct_gpu.errors import InputError
from pnpuct_gpu.io.frames import Frames
from pnpuct_gpu.io.labelled import as_y_x
from pnpuct_gpu.operators.model import Floats
from pnpuct_gpu.parallel.array_kinds import namespace, on_host
from pnpuct_gpu.parallel.tiling import DEFAULT_MEMORY, Tile
from pnpuct_gpu.prepare.region import CroppedFrames


def region_pixels(region: Any, image: tuple[int, ...], mask: Any = None) -> NDArray[np.bool_]:
    """The good pixels of a boolean image, of a (rows, columns) pair of slices, or of None: all."""
    if region is None:
        inside = np.ones(image, bool)
    elif isinstance(region, tuple) and [type(each) for each in region] == [slice, slice]:
        inside = np.zeros(image, bool)
        inside[region] = True
    else:
        inside = on_host(as_y_x(region))
        if inside.dtype != bool or inside.shape != tuple(image):
            raise InputError(
                f"a region is a boolean image of shape {tuple(image)} or two slices, such as "
                f"np.s_[10:20, 30:40], not {inside.dtype} of shape {inside.shape}"
            )
    inside = inside & good_pixels(mask, image)
    if not inside.any():
        raise InputError(f"the region holds no good pixel of the {tuple(image)} image; move it")
    return inside


def region_statistics(
    cube: Any, inside: NDArray[np.bool_], *, spread: bool = False, memory: int = DEFAULT_MEMORY
) -> tuple[Floats, Floats]:
    """The mean and, if asked, the standard deviation, over the pixels that are always finite."""
    rows, columns = (
        slice(int(used[0]), int(used[-1]) + 1)
        for used in (np.flatnonzero(inside.any(axis=axis)) for axis in (1, 0))
    )
    inside = inside[rows, columns]
    is_lazy = isinstance(cube, Frames)
    crop = CroppedFrames(cube, rows, columns) if is_lazy else cube[:, rows, columns]
    xp = namespace(cube)

    def measure(tile: Tile, block: Any) -> tuple[int, NDArray, NDArray] | None:
        chosen = inside[tile].ravel()
        if not chosen.all():
            block = xp.take(block, xp.asarray(np.flatnonzero(chosen)), axis=1)
        sums = on_host(block.sum(axis=1))
        if not np.isfinite(sums).all():
            finite = on_host(xp.isfinite(block).all(axis=0))
            block = xp.take(block, xp.asarray(np.flatnonzero(finite)), axis=1)
            sums = on_host(block.sum(axis=1))
        count = block.shape[1]
        if not count:
            return None
        mean = (sums / count).astype(np.float32)
        if not spread:
            return count, mean, np.zeros_like(mean)
        centred = block - xp.asarray(mean)[:, None]
        return count, mean, on_host(summed_squares(centred, 1))

    parts = [part for part in walk(crop, measure, memory=memory) if part]
    if not parts:
        raise InputError("the region holds no pixel that is finite in every frame; move it")
    counts, means, squares = (np.array(each, np.float64) for each in zip(*parts, strict=True))
    mean = counts @ means / counts.sum()
    scatter = squares.sum(axis=0) + counts @ np.square(means - mean)
    return mean, np.sqrt(scatter / max(counts.sum() - 1, 1))
