"""The kernel of `Accumulator`. A band of rows stays in the cache while frames stream through it.

Each strip of pixels takes a whole block of frames at once, so that its running figures stay in
registers and its sums so far in the nearest cache. Meanwhile the next strip comes from memory,
asked for frame by frame throughout, so that the memory is never idle.
"""

from typing import Any, NamedTuple

from numpy.typing import NDArray

from pnpuct_gpu.backends.blocks import aligned_empty
from pnpuct_gpu.backends.cpu.block import STRIP
from pnpuct_gpu.backends.cpu.compiler.jit import inlined, kernel
from pnpuct_gpu.backends.cpu.compiler.simd import (
    LINE,
    higher,
    item,
    less_offsets,
    load,
    load_narrowed,
    load_summands,
    lower,
    prefetch,
    store,
    where_equal,
    zeros,
)
from pnpuct_gpu.backends.statistics import (
    GROUP,
    HELD,
    HIGH,
    LAST_SUM,
    LOW,
    SUMMED_DISCORD,
    SUMMED_ENERGY,
    SUMS,
)
from pnpuct_gpu.operators.weights import BLOCK_FRAMES, BUNDLE, Terms

_GROUPS = BLOCK_FRAMES // GROUP
_STEP_PITCH = STRIP + LINE  # a strip's steps, and the first of the strip on its right


class Bands(NamedTuple):
    """Rows within a band are `figures.shape[2]` apart."""

    offsets: NDArray  # (bands, pixels)
    extremes: NDArray  # (bands, 3, pitch)
    figures: NDArray  # (bands, figures, pitch)


class Scratch(NamedTuple):
    """Of one strip in one block."""

    so_far: NDArray  # the sums that the terms need
    steps: NDArray  # from each group's sum to the next

    @classmethod
    def made(cls) -> "Scratch":
        so_far = aligned_empty((BLOCK_FRAMES + 1, STRIP))
        steps = aligned_empty((_GROUPS, _STEP_PITCH))
        so_far[0] = steps[:] = 0
        return cls(so_far, steps)


class _Strip(NamedTuple):
    """`STRIP` pixels, from `x` on in their band, in the frames of one block."""

    samples: NDArray
    origin: int
    stride: int
    frames: int
    ahead: int  # the origin of the next strip
    x: int
    is_first: bool  # of its band in this call, so that the figures too must come from memory


@kernel
def add_frames(
    samples: NDArray,
    stride: int,
    first: int,
    count: int,
    band_step: int,
    bands: Bands,
    scratch: Scratch,
    terms: Terms,
) -> None:
    """Pixel `p` of band `b` in frame `first + t` is `samples[t * stride + b * band_step + p]`."""
    pixels = bands.offsets.shape[1]
    for band in range(len(bands.offsets)):
        offsets, extremes, figures = bands.offsets[band], bands.extremes[band], bands.figures[band]
        for block in range(0, count, BLOCK_FRAMES):
            origin, left = band * band_step + block * stride, min(count - block, BLOCK_FRAMES)
            is_last = block + left == count
            following = (band + 1) * band_step if is_last else origin + left * stride
            # From the right, as a pixel's steps are compared with those of its right neighbour.
            for x in range(pixels - STRIP, -1, -STRIP):
                ahead = origin + x - STRIP if x else following + pixels - STRIP
                strip = _Strip(samples, origin + x, stride, left, ahead, x, block == 0)
                _add_groups(strip, terms.rows[first + block :], offsets, extremes, figures, scratch)
                _add_terms(strip, terms, (first + block) // BLOCK_FRAMES, scratch.so_far, figures)
                _add_squares(strip, scratch.steps, figures)


@inlined
def _add_groups(
    strip: _Strip,
    rows: NDArray,
    offsets: NDArray,
    extremes: NDArray,
    figures: NDArray,
    scratch: Scratch,
) -> None:
    """Fills the scratch, and follows the extremes."""
    samples, origin, stride, frames, ahead, x, _ = strip
    pitch, (so_far, steps) = figures.shape[1], scratch
    low, high = load(extremes, LOW * pitch + x, STRIP), load(extremes, HIGH * pitch + x, STRIP)
    held = load(extremes, HELD * pitch + x, STRIP)
    last, before = load(figures, LAST_SUM * pitch + x, STRIP), zeros(so_far, STRIP)
    for frame in range(0, frames, GROUP):
        group, left = frame // GROUP, frames - frame
        prefetch(samples, ahead + group * stride, STRIP)
        # The last frame stands in for those that the last group lacks.
        at_a = origin + frame * stride
        at_b = at_a + stride * (left > 1)
        at_c = at_b + stride * (left > 2)
        at_d = at_c + stride * (left > 3)
        a, b = load_narrowed(samples, at_a, STRIP), load_narrowed(samples, at_b, STRIP)
        c, d = load_narrowed(samples, at_c, STRIP), load_narrowed(samples, at_d, STRIP)
        least, most = lower(lower(a, b), lower(c, d)), higher(higher(a, b), higher(c, d))
        low, high = lower(least, low), higher(most, high)
        if left >= GROUP:
            held = higher(where_equal(least, most), held)
        total = load_summands(samples, at_a, offsets, x, STRIP)
        _keep(before + less_offsets(total, 1, offsets, x), so_far, item(rows, frame))
        total += load_summands(samples, at_b, offsets, x, STRIP)
        _keep(before + less_offsets(total, 2, offsets, x), so_far, item(rows, frame + 1))
        total += load_summands(samples, at_c, offsets, x, STRIP)
        _keep(before + less_offsets(total, 3, offsets, x), so_far, item(rows, frame + 2))
        total += load_summands(samples, at_d, offsets, x, STRIP)
        summed = less_offsets(total, GROUP, offsets, x)
        before += summed
        _keep(before, so_far, item(rows, frame + 3))
        steps[group, STRIP] = steps[group, 0]
        store(steps, group * _STEP_PITCH, summed - last)
        last = summed
    store(extremes, LOW * pitch + x, low)
    store(extremes, HIGH * pitch + x, high)
    store(extremes, HELD * pitch + x, held)
    store(figures, LAST_SUM * pitch + x, last)


@inlined
def _keep(sums: Any, so_far: NDArray, row: int) -> None:
    if row:
        store(so_far, row * STRIP, sums)


@inlined
def _add_terms(strip: _Strip, terms: Terms, block: int, so_far: NDArray, figures: NDArray) -> None:
    _, starts, bundles, weights = terms
    frame = _GROUPS  # the first that has not been asked for
    for bundle in range(item(starts, block), item(starts, block + 1)):
        if frame < BLOCK_FRAMES:
            prefetch(strip.samples, strip.ahead + frame * strip.stride, STRIP)
            frame += 1
        listed = bundle * (1 + BUNDLE)
        at = (SUMS + item(bundles, listed)) * figures.shape[1] + strip.x
        if strip.is_first:
            prefetch(figures, at - STRIP, STRIP)
        weighted = load(figures, at, STRIP)
        for term in range(BUNDLE):
            row = item(bundles, listed + 1 + term)
            weighted += load(so_far, row * STRIP, STRIP) * item(weights, bundle * BUNDLE + term)
        store(figures, at, weighted)
    for later in range(frame, BLOCK_FRAMES):
        prefetch(strip.samples, strip.ahead + later * strip.stride, STRIP)


@inlined
def _add_squares(strip: _Strip, steps: NDArray, figures: NDArray) -> None:
    pitch, x = figures.shape[1], strip.x
    energy = load(figures, SUMMED_ENERGY * pitch + x, STRIP)
    discord = load(figures, SUMMED_DISCORD * pitch + x, STRIP)
    for group in range((strip.frames + GROUP - 1) // GROUP):
        step = load(steps, group * _STEP_PITCH, STRIP)
        apart = step - load(steps, group * _STEP_PITCH + 1, STRIP)
        energy += step * step
        discord += apart * apart
    store(figures, SUMMED_ENERGY * pitch + x, energy)
    store(figures, SUMMED_DISCORD * pitch + x, discord)
