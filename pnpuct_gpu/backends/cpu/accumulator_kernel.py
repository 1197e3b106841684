"""The kernel of `Accumulator`. A band of rows stays in the cache while frames stream through it.

Frames are taken four at a time, so that the running figures are touched once for four samples.
"""

import numpy as np
from numpy.typing import NDArray

from pnpuct_gpu.backends.cpu.jit import kernel
from pnpuct_gpu.backends.cpu.simd import (
    LINE,
    item,
    load,
    load_difference,
    load_floats,
    prefetch,
    store,
    where_less,
    zeros,
)
from pnpuct_gpu.backends.statistics import DISCORD, ENERGY, GROUP, HELD, HIGH, LEVEL, LOW, SUMS
from pnpuct_gpu.operators.weights import BLOCK_FRAMES

_STRIP = 64
_NEVER = np.float32(-np.inf)


@kernel
def add_frames(
    samples: NDArray,
    stride: int,
    first: int,
    count: int,
    band_step: int,
    offsets: NDArray,
    figures: NDArray,
    scratch: NDArray,
    rows: NDArray,
    starts: NDArray,
    term_rows: NDArray,
    term_weights: NDArray,
) -> None:
    """Pixel `p` of band `b` in frame `first + t` is `samples[t * stride + b * band_step + p]`.

    `offsets` is (bands, pixels) and `figures` (bands, figures, pitch). `scratch` has rows of that
    pitch: the groups' steps, the running sum, and the sums so far that `Terms` asks for.
    """
    bands, pixels = offsets.shape
    outputs, pitch = figures.shape[1] - SUMS, figures.shape[2]
    for band in range(bands):
        own, offset = figures[band], offsets[band]
        for block in range(0, count, BLOCK_FRAMES):
            for x in range(0, pixels, _STRIP):
                store(scratch, pitch + x, zeros(scratch, _STRIP))
            for frame in range(block, min(block + BLOCK_FRAMES, count), GROUP):
                # The last frame stands in for those that the last group lacks, which holds nothing.
                lacking = np.float32(0) if frame + GROUP <= count else _NEVER
                at_a = band * band_step + frame * stride
                at_b = band * band_step + min(frame + 1, count - 1) * stride
                at_c = band * band_step + min(frame + 2, count - 1) * stride
                at_d = band * band_step + min(frame + 3, count - 1) * stride
                ahead = GROUP * stride if frame + GROUP < count else band_step - frame * stride
                to_a, to_b = item(rows, first + frame), item(rows, first + frame + 1)
                to_c, to_d = item(rows, first + frame + 2), item(rows, first + frame + 3)
                for x in range(0, pixels, LINE):
                    prefetch(samples, at_a + ahead + x, LINE)
                    prefetch(samples, at_b + ahead + x, LINE)
                    prefetch(samples, at_c + ahead + x, LINE)
                    prefetch(samples, at_d + ahead + x, LINE)
                    a, b = (
                        load_floats(samples, at_a + x, LINE),
                        load_floats(samples, at_b + x, LINE),
                    )
                    c, d = (
                        load_floats(samples, at_c + x, LINE),
                        load_floats(samples, at_d + x, LINE),
                    )
                    less_a = load_difference(samples, at_a + x, offset, x, LINE)
                    less_b = load_difference(samples, at_b + x, offset, x, LINE)
                    less_c = load_difference(samples, at_c + x, offset, x, LINE)
                    less_d = load_difference(samples, at_d + x, offset, x, LINE)
                    total = load(scratch, pitch + x, LINE) + less_a
                    store(scratch, to_a * pitch + x, total)
                    total += less_b
                    store(scratch, to_b * pitch + x, total)
                    total += less_c
                    store(scratch, to_c * pitch + x, total)
                    total += less_d
                    store(scratch, to_d * pitch + x, total)
                    store(scratch, pitch + x, total)

                    low_ab, low_cd = where_less(a, b, a, b), where_less(c, d, c, d)
                    high_ab, high_cd = where_less(b, a, a, b), where_less(d, c, c, d)
                    least = where_less(low_ab, low_cd, low_ab, low_cd)
                    most = where_less(high_cd, high_ab, high_ab, high_cd)
                    low, high = load(own, LOW * pitch + x, LINE), load(own, HIGH * pitch + x, LINE)
                    store(own, LOW * pitch + x, where_less(least, low, least, low))
                    store(own, HIGH * pitch + x, where_less(high, most, most, high))
                    held = load(own, HELD * pitch + x, LINE)
                    level = where_less(least, most, _NEVER, most + lacking)
                    store(own, HELD * pitch + x, where_less(held, level, level, held))
                    mean = ((a + b) + (c + d)) * np.float32(1 / GROUP)
                    step = mean - load(own, LEVEL * pitch + x, LINE)
                    store(own, LEVEL * pitch + x, mean)
                    store(
                        own, ENERGY * pitch + x, load(own, ENERGY * pitch + x, LINE) + step * step
                    )
                    store(scratch, x, step)
                for x in range(0, pixels, _STRIP):
                    apart = load(scratch, x, _STRIP) - load(scratch, x + 1, _STRIP)
                    at = DISCORD * pitch + x
                    store(own, at, load(own, at, _STRIP) + apart * apart)
            listed = (first + block) // BLOCK_FRAMES * outputs
            for x in range(0, pixels, _STRIP):
                for output in range(outputs):
                    at = (SUMS + output) * pitch + x
                    weighted = load(own, at, _STRIP)
                    for term in range(
                        item(starts, listed + output), item(starts, listed + output + 1)
                    ):
                        so_far = load(scratch, item(term_rows, term) * pitch + x, _STRIP)
                        weighted += so_far * item(term_weights, term)
                    store(own, at, weighted)
