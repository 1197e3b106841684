"""The one pass over every sample that the bad-pixel mask needs.

Frames are taken four at a time, so that the running figures are touched once for four samples.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from pnpuct_gpu.backends.cpu.bands import KERNEL_TYPES, flattened, suits_kernel, unflattened
from pnpuct_gpu.backends.cpu.jit import inlined, kernel_or

GROUP = 4
# The least and the greatest value; the greatest that a whole group of frames holds; the summed
# squares of the steps from one group's mean to the next; the same of the difference between those
# steps and the right-hand neighbour's (NaN without one); and the number of steps.
LOW, HIGH, HELD, ENERGY, DISCORD, STEPS = range(6)
_LEVEL, _STEP = 6, 7  # working space
_BLOCK_PIXELS = 8192  # so that the running figures stay in the cache
_SLAB_FRAMES = 64
_ZERO, _NEVER = np.float32(0), np.float32(-np.inf)


class Tally:
    """The statistics of an image so far. Add frames in order, in multiples of `GROUP`."""

    def __init__(self, first_frame: NDArray) -> None:
        self._shape = height, width = first_frame.shape
        # Rows a multiple of 4 kB apart would compete for the same lines of the cache.
        self._figures = np.zeros((8, -(-height * width // 1024) * 1024 + 144), np.float32)
        self._figures[LOW] = np.inf
        self._figures[HIGH] = self._figures[HELD] = -np.inf
        with np.errstate(over="ignore"):
            self._figures[_LEVEL, : height * width] = first_frame.ravel()

    def add(self, frames: NDArray) -> None:
        count, height, width = frames.shape
        step = max(1, _BLOCK_PIXELS // width)
        for top in range(0, height, step):
            band = frames[:, top : top + step]
            if suits_kernel(band):
                self._add_band(band, top)
                continue
            dtype = band.dtype.newbyteorder("=")
            for first in range(0, count, _SLAB_FRAMES):
                slab = band[first : first + _SLAB_FRAMES]
                kind = dtype if dtype in KERNEL_TYPES else np.dtype(np.float32)
                self._add_band(np.array(slab, kind, order="C"), top)
        self._figures[STEPS] += -(-count // GROUP)

    def statistics(self) -> NDArray[np.float32]:
        height, width = self._shape
        figures = self._figures[: STEPS + 1, : height * width].copy().reshape(-1, height, width)
        figures[DISCORD, :, -1] = np.nan
        return figures

    def _add_band(self, band: NDArray, top: int) -> None:
        _tally(*flattened(band), self._figures, top * band.shape[2])


# Unlike min and max, these are one instruction each, since they need not care for NaN.
@inlined
def _lesser(a: float, b: float) -> float:
    return a if a < b else b


@inlined
def _greater(a: float, b: float) -> float:
    return a if a > b else b


def _tally_in_numpy(*arguments: Any) -> None:
    band, (figures, offset) = unflattened(*arguments[:6]), arguments[6:]
    figures = figures[:, offset : offset + band[0].size].reshape(-1, *band.shape[1:])
    for first in range(0, len(band), GROUP):
        with np.errstate(all="ignore"):
            group = band[np.minimum(first + np.arange(GROUP), len(band) - 1)].astype(np.float32)
            least, most = group.min(axis=0), group.max(axis=0)
            np.fmin(figures[LOW], least, out=figures[LOW])
            np.fmax(figures[HIGH], most, out=figures[HIGH])
            is_held = (least == most) & (first + GROUP <= len(band))
            np.fmax(figures[HELD], most, out=figures[HELD], where=is_held)
            mean = ((group[0] + group[1]) + (group[2] + group[3])) / GROUP
            step, figures[_LEVEL] = mean - figures[_LEVEL], mean
            figures[ENERGY] += np.square(step)
            figures[DISCORD, :, :-1] += np.square(np.diff(step))


@kernel_or(_tally_in_numpy)
def _tally(
    flat: NDArray,
    count: int,
    frame_step: int,
    rows: int,
    row_step: int,
    width: int,
    figures: NDArray,
    offset: int,
) -> None:
    for frame in range(0, count, GROUP):
        # The last frame stands in for those that the last group lacks, so that one holds nothing.
        allowed = np.float32(0 if frame + GROUP <= count else -1)
        for row in range(rows):
            at, pixel = row * row_step, offset + row * width
            first = flat[at + frame * frame_step :]
            second = flat[at + min(frame + 1, count - 1) * frame_step :]
            third = flat[at + min(frame + 2, count - 1) * frame_step :]
            fourth = flat[at + min(frame + 3, count - 1) * frame_step :]
            low, high = figures[LOW][pixel:], figures[HIGH][pixel:]
            held, energy = figures[HELD][pixel:], figures[ENERGY][pixel:]
            level, step = figures[_LEVEL][pixel:], figures[_STEP][pixel:]
            for x in range(width):
                a, b = np.float32(first[x]), np.float32(second[x])
                c, d = np.float32(third[x]), np.float32(fourth[x])
                least = _lesser(_lesser(a, b), _lesser(c, d))
                most = _greater(_greater(a, b), _greater(c, d))
                # Adding zero stops LLVM from using masked stores, which are slow on AMD.
                low[x] = _lesser(low[x], least) + _ZERO
                high[x] = _greater(high[x], most) + _ZERO
                held[x] = _greater(held[x], most if most - least <= allowed else _NEVER) + _ZERO
                step[x] = ((a + b) + (c + d)) * np.float32(1 / GROUP)
            for x in range(width):
                mean = step[x]
                change = mean - level[x]
                level[x], step[x] = mean, change
                energy[x] += change * change
            right, discord = step[1:], figures[DISCORD][pixel:]
            for x in range(width - 1):
                apart = step[x] - right[x]
                discord[x] += apart * apart
