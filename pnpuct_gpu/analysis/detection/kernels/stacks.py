"""Each pixel from its values in a stack of images."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pnpuct_gpu.backends.blocks import aligned_empty
from pnpuct_gpu.backends.cpu.block import STRIP
from pnpuct_gpu.backends.cpu.compiler.crew import finish, in_bands
from pnpuct_gpu.backends.cpu.compiler.jit import Function, inlined, kernel_or, uneven
from pnpuct_gpu.backends.cpu.compiler.simd import (
    HALF,
    LINE,
    higher,
    item,
    load,
    lower,
    prefetch,
    store,
    zeros,
)

_PICKS_AHEAD = 192
_LINES_A_SUM = 128  # in float32
_RUN = 4096  # pixels, whose sums stay in the nearest cache


def pick_in_numpy(images: NDArray, indices: NDArray, values: NDArray) -> None:
    values[...] = images[:, indices]


@kernel_or(pick_in_numpy, lambda: (uneven(2, 300), np.arange(290, 0, -1), uneven(2, 290)))
def pick(images: NDArray, indices: NDArray, values: NDArray) -> None:
    """Of contiguous (images, pixels). It asks ahead, where NumPy waits for memory each time."""
    count, pixels = len(indices), images.shape[1]
    ahead = min(_PICKS_AHEAD, count)
    for k in range(len(images)):
        row, first = values[k], k * pixels
        for at in range(count - ahead):
            prefetch(images, first + item(indices, at + ahead), 1)
            row[at] = item(images, first + item(indices, at))
        for at in range(ahead):
            prefetch(images, first + pixels + item(indices, at), 1)
            row[count - ahead + at] = item(images, first + item(indices, count - ahead + at))


def _steps_in_numpy(images: NDArray, tops: NDArray, right: int, down: int, steps: NDArray) -> None:
    above, below = (images[:, at] - images[:, at + right] for at in (tops, tops + down))
    steps[...] = (above - below) / 2


@kernel_or(_steps_in_numpy, lambda: (uneven(2, 300), np.arange(280, 0, -1), 2, 9, uneven(2, 280)))
def pick_steps(images: NDArray, tops: NDArray, right: int, down: int, steps: NDArray) -> None:
    count, pixels = len(tops), images.shape[1]
    for k in range(len(images)):
        row = steps[k]
        for index in range(count):
            ahead = k * pixels + item(tops, min(index + _PICKS_AHEAD // 4, count - 1))
            prefetch(images, ahead, 1)
            prefetch(images, ahead + down, 1)
            at = k * pixels + item(tops, index)
            above = item(images, at) - item(images, at + right)
            below = item(images, at + down) - item(images, at + down + right)
            row[index] = np.float32(0.5) * (above - below)


def weighted_sums(places: NDArray, weights: NDArray, *stacks: NDArray) -> list[NDArray]:
    """For each image of each stack: of its finite values at these rising flat indices."""
    pixels = stacks[0][0].size
    if pixels < LINE or not len(places):
        return [each.reshape(len(each), -1)[:, places] @ weights.astype(float) for each in stacks]
    # Whole lines of the cache are read, with a weight of 0 for the pixels between.
    starts = np.minimum(places & -LINE, pixels - LINE)
    is_new = np.append(True, starts[1:] != starts[:-1])
    by_line = np.zeros((np.count_nonzero(is_new), LINE), np.float32)
    by_line.ravel()[(np.cumsum(is_new) - 1) * LINE + places - starts] = weights
    starts = starts[is_new]

    def begun(stack: NDArray) -> NDArray:
        flat = np.ascontiguousarray(stack).reshape(len(stack), -1)
        lanes = np.empty((len(flat), -(-len(starts) // _LINES_A_SUM), LINE), np.float32)
        in_bands(
            lambda some: _add_lines(flat[some], starts, by_line, lanes[some]),
            len(flat),
            by_line.size,
            waits=False,
        )
        return lanes.reshape(len(flat), -1)

    sums = list(map(begun, stacks))
    finish()
    return [each.sum(axis=1, dtype=np.float64) for each in sums]


def _add_lines_in_numpy(images: NDArray, starts: NDArray, weights: NDArray, lanes: NDArray) -> None:
    places, firsts = starts[:, None] + np.arange(LINE), np.arange(0, len(starts), _LINES_A_SUM)
    for image, own in zip(images, lanes, strict=True):
        own[...] = np.add.reduceat(image[places] * weights, firsts)


def _add_lines_trial() -> tuple[NDArray, ...]:
    count = _LINES_A_SUM + 3
    return uneven(2, count + LINE), np.arange(count), uneven(count, LINE), uneven(2, 2, LINE)


@kernel_or(_add_lines_in_numpy, _add_lines_trial)
def _add_lines(images: NDArray, starts: NDArray, weights: NDArray, lanes: NDArray) -> None:
    count, pixels = len(starts), images.shape[1]
    for k in range(len(images)):
        for part in range(lanes.shape[1]):
            total = zeros(lanes, LINE)
            for line in range(part * _LINES_A_SUM, min((part + 1) * _LINES_A_SUM, count)):
                at = k * pixels + item(starts, line)
                prefetch(images, at + pixels, LINE)
                total += load(images, at, LINE) * load(weights, line * LINE, LINE)
            store(lanes, (k * lanes.shape[1] + part) * LINE, total)


class Projection(NamedTuple):
    """Takes a pixel's values, less the offsets of its row and its column, to some coordinates."""

    rows: NDArray  # (coordinates, images)
    shares: NDArray  # (coordinates,): of their squares in the last image that is made
    row_offsets: NDArray  # (images, y)
    column_offsets: NDArray  # (images, x)
    firsts: NDArray  # (coordinates,): each row, and the next one, is 0 before this image


def project(
    images: NDArray, weights: NDArray, projection: Projection, band: slice, out: NDArray
) -> None:
    """Fills a band of `out` with the first coordinates times `weights`, and the summed squares."""
    is_plain = images.shape[2] >= STRIP and images.flags.c_contiguous
    fill: Function = _project if is_plain else _project_in_numpy
    top, end, _ = band.indices(len(weights))
    strips = aligned_empty((-(-images.shape[2] // STRIP), len(images), STRIP))
    fill(images, weights, projection, top, end, strips, out)


def _project_in_numpy(
    images: NDArray,
    weights: NDArray,
    projection: Projection,
    top: int,
    end: int,
    _: NDArray,
    out: NDArray,
) -> None:
    rows, shares, row_offsets, column_offsets, _ = projection
    own = images[:, top:end] - row_offsets[:, top:end, None] - column_offsets[:, None]
    coordinates = np.tensordot(rows, own * weights[top:end], 1)
    out[:-1, top:end] = coordinates[: len(out) - 1]
    out[-1, top:end] = np.tensordot(shares, np.square(coordinates), 1)


def _project_trial() -> tuple[Any, ...]:
    projection = Projection(
        np.triu(uneven(5, 5)), uneven(5), uneven(5, 3), uneven(5, 70), np.arange(5)
    )
    filled = uneven(2, 5, STRIP), uneven(3, 3, 70)
    return uneven(5, 3, 70), uneven(3, 70), projection, 1, 3, *filled


@kernel_or(_project_in_numpy, _project_trial)
def _project(
    images: NDArray,
    weights: NDArray,
    projection: Projection,
    top: int,
    end: int,
    strips: NDArray,
    out: NDArray,
) -> None:
    """Copies a row of each image first, as where they lie they compete for lines of the cache."""
    row_offsets, column_offsets = projection.row_offsets, projection.column_offsets
    count, height, width = images.shape
    for y in range(top, end):
        for k in range(count):
            for strip in range(len(strips)):
                x = min(strip * STRIP, width - STRIP)
                at = (k * height + y) * width + x
                own = load(images, at, STRIP) - item(row_offsets, k * height + y)
                own -= load(column_offsets, k * width + x, STRIP)
                store(strips[strip], k * STRIP, own * load(weights, y * width + x, STRIP))
        for strip in range(len(strips)):
            at = y * width + min(strip * STRIP, width - STRIP)
            for lane in range(0, STRIP, HALF):
                _project_half(images, strips[strip], lane, projection, out, at + lane)


@inlined
def _project_half(
    images: NDArray, strip: NDArray, lane: int, projection: Projection, out: NDArray, at: int
) -> None:
    rows, shares, _, _, firsts = projection
    count, last, pixels = len(strip), len(out) - 1, out[0].size
    squares = zeros(strip, HALF)
    for row in range(0, len(rows), 2):  # two at once, which share their loads
        other = min(row + 1, len(rows) - 1)
        prefetch(images, row * pixels + at + images.shape[2], HALF)
        prefetch(images, other * pixels + at + images.shape[2], HALF)
        one = two = zeros(strip, HALF)
        for k in range(item(firsts, row), count):
            own = load(strip, k * STRIP + lane, HALF)
            one += item(rows, row * count + k) * own
            two += item(rows, other * count + k) * own
        squares += item(shares, row) * one * one
        squares += item(shares, other) * (other - row) * two * two
        if row < last:
            store(out, row * pixels + at, one)
        if other < last:
            store(out, other * pixels + at, two)
    store(out, last * pixels + at, squares)


def begin_ratios(
    filters: NDArray, values: NDArray, variances: NDArray, causes: NDArray
) -> NDArray[np.float32]:
    """(2, y, x), after `crew.finish`: the largest square of `filters @ values` over
    `variances @ causes`, among the filters that give more than 0, and those that give less."""
    given = filters, values, variances, causes
    return _by_strips(_ratios, _ratios_in_numpy, 2, *given, waits=False)


def _by_strips(
    compiled: Function, in_numpy: Function, answers: int, *given: NDArray, waits: bool = True
) -> NDArray[np.float32]:
    """`given` are pairs: rows of weights, and a stack of images."""
    arrays, image = [np.ascontiguousarray(each, np.float32) for each in given], given[1].shape[1:]
    arrays[1::2] = stacks = [each.reshape(len(each), -1) for each in arrays[1::2]]
    pixels, count = stacks[0].shape[1], sum(map(len, stacks))
    out, find = np.empty((answers, pixels), np.float32), compiled if pixels >= STRIP else in_numpy

    def fill(strips: slice) -> None:
        end = pixels if strips.stop == pixels // STRIP else strips.stop * STRIP
        find(*arrays, strips.start * STRIP, end, aligned_empty((count, STRIP)), out)

    in_bands(fill, pixels // STRIP, STRIP * (count + len(arrays[0])), waits)
    return out.reshape(answers, *image)


def weighted_images(rows: NDArray, images: NDArray) -> NDArray[np.float32]:
    """`rows @ images`. Without a row, one image: the sum of their squares."""
    return _by_strips(_sums, _sums_in_numpy, max(len(rows), 1), rows, images)


def _sums_in_numpy(
    rows: NDArray, images: NDArray, first: int, end: int, _: NDArray, sums: NDArray
) -> None:
    own = images[:, first:end]
    with np.errstate(over="ignore", invalid="ignore"):
        sums[:, first:end] = rows @ own if len(rows) else np.einsum("kp,kp->p", own, own)


@kernel_or(
    _sums_in_numpy, lambda: (uneven(4, 3), uneven(3, 70), 1, 70, uneven(3, STRIP), uneven(4, 70))
)
def _sums(
    rows: NDArray, images: NDArray, first: int, end: int, strips: NDArray, sums: NDArray
) -> None:
    if len(rows) < 2:
        _one_sum(rows, images, first, end, sums[0])
        return
    for left in range(first, end, STRIP):
        x = min(left, end - STRIP)
        _copy_strips(images, x, strips, 0)
        for row in range(len(rows)):
            store(sums, row * images.shape[1] + x, _weighted(rows, row, strips, 0))


@inlined
def _one_sum(rows: NDArray, images: NDArray, first: int, end: int, total: NDArray) -> None:
    """Image after image over long runs of pixels, which memory gives twice as fast as strips."""
    count, pixels = images.shape
    for left in range(first, end, _RUN):
        own = total[left : min(left + _RUN, end)]
        for k in range(count):
            weight = item(rows, k) if len(rows) else np.float32(0)
            for x in range(len(own)):
                value = item(images, k * pixels + left + x)
                value *= weight if len(rows) else value
                own[x] = value + own[x] if k else value


def _ratios_in_numpy(
    filters: NDArray,
    values: NDArray,
    variances: NDArray,
    causes: NDArray,
    first: int,
    end: int,
    _: NDArray,
    squares: NDArray,
) -> None:
    contrasts = filters @ values[:, first:end]
    signed = contrasts * np.abs(contrasts) / (variances @ causes[:, first:end])
    squares[:, first:end] = signed.max(axis=0, initial=0), -signed.min(axis=0, initial=0)


def _ratios_trial() -> tuple[Any, ...]:
    given = uneven(4, 3), uneven(3, 70), 2 + uneven(4, 2), 2 + uneven(2, 70)
    return *given, 1, 70, uneven(5, STRIP), uneven(2, 70)


@kernel_or(_ratios_in_numpy, _ratios_trial)
def _ratios(
    filters: NDArray,
    values: NDArray,
    variances: NDArray,
    causes: NDArray,
    first: int,
    end: int,
    strips: NDArray,
    squares: NDArray,
) -> None:
    maps, pixels = values.shape
    for left in range(first, end, STRIP):
        x = min(left, end - STRIP)  # the last strip overlaps the one before
        _copy_strips(values, x, strips, 0)
        _copy_strips(causes, x, strips, maps)
        most = least = nothing = zeros(strips, STRIP)
        for row in range(len(filters)):
            contrast = _weighted(filters, row, strips, 0)
            error = _weighted(variances, row, strips, maps)
            signed = contrast * higher(contrast, nothing - contrast) / error
            most, least = higher(most, signed), lower(least, signed)
        store(squares, x, most)
        store(squares, pixels + x, nothing - least)


def least_sums(rows: NDArray, images: NDArray) -> NDArray[np.float32]:
    """(y, x): the least of `rows @ images`. There is at least one row."""
    return _by_strips(_least, _least_in_numpy, 1, rows, images)[0]


def _least_in_numpy(
    rows: NDArray, images: NDArray, first: int, end: int, _: NDArray, least: NDArray
) -> None:
    least[0, first:end] = (rows @ images[:, first:end]).min(axis=0)


@kernel_or(
    _least_in_numpy, lambda: (uneven(4, 3), uneven(3, 70), 1, 70, uneven(3, STRIP), uneven(1, 70))
)
def _least(
    rows: NDArray, images: NDArray, first: int, end: int, strips: NDArray, least: NDArray
) -> None:
    for left in range(first, end, STRIP):
        x = min(left, end - STRIP)
        _copy_strips(images, x, strips, 0)
        so_far = zeros(strips, STRIP) + np.inf
        for row in range(len(rows)):
            so_far = lower(so_far, _weighted(rows, row, strips, 0))
        store(least, x, so_far)


@inlined
def _copy_strips(images: NDArray, x: int, strips: NDArray, first: int) -> None:
    """Where they lie, the images' strips would compete for the same lines of the cache."""
    count, pixels = images.shape
    for k in range(count):
        prefetch(images, k * pixels + x + 2 * STRIP, STRIP)
        store(strips, (first + k) * STRIP, load(images, k * pixels + x, STRIP))


@inlined
def _weighted(weights: NDArray, row: int, strips: NDArray, first: int) -> Any:
    total, count = zeros(strips, STRIP), weights.shape[1]
    for k in range(count):
        total += item(weights, row * count + k) * load(strips, (first + k) * STRIP, STRIP)
    return total
