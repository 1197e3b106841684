"""Each pixel from its values in a stack of images."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pnpuct_gpu.backends.blocks import aligned_empty
from pnpuct_gpu.backends.cpu.block import STRIP
from pnpuct_gpu.backends.cpu.compiler.jit import Function, inlined, kernel_or, uneven
from pnpuct_gpu.backends.cpu.compiler.simd import (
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
    starts, sums = starts[is_new], []
    for each in stacks:
        lanes = np.empty((len(each), -(-len(starts) // _LINES_A_SUM), LINE), np.float32)
        _add_lines(np.ascontiguousarray(each).reshape(len(each), -1), starts, by_line, lanes)
        sums.append(lanes.reshape(len(each), -1).sum(axis=1, dtype=np.float64))
    return sums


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


def project(
    images: NDArray, weights: NDArray, projection: Projection, band: slice, out: NDArray
) -> None:
    """Fills a band of `out` with the first coordinates times `weights`, and the summed squares."""
    is_plain = images.shape[2] >= STRIP and images.flags.c_contiguous
    fill: Function = _project if is_plain else _project_in_numpy
    top, end, _ = band.indices(len(weights))
    fill(images, weights, projection, top, end, aligned_empty((len(images), STRIP)), out)


def _project_in_numpy(
    images: NDArray,
    weights: NDArray,
    projection: Projection,
    top: int,
    end: int,
    _: NDArray,
    out: NDArray,
) -> None:
    rows, shares, row_offsets, column_offsets = projection
    own = images[:, top:end] - row_offsets[:, top:end, None] - column_offsets[:, None]
    coordinates = np.tensordot(rows, own * weights[top:end], 1)
    out[:-1, top:end] = coordinates[: len(out) - 1]
    out[-1, top:end] = np.tensordot(shares, np.square(coordinates), 1)


def _project_trial() -> tuple[Any, ...]:
    projection = Projection(uneven(4, 5), uneven(4), uneven(5, 3), uneven(5, 70))
    return uneven(5, 3, 70), uneven(3, 70), projection, 1, 3, uneven(5, STRIP), uneven(3, 3, 70)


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
    rows, shares, row_offsets, column_offsets = projection
    count, height, width = images.shape
    pixels = height * width
    for y in range(top, end):
        for first in range(0, width, STRIP):
            x = min(first, width - STRIP)
            at = y * width + x
            for k in range(count):
                own = load(images, k * pixels + at, STRIP) - item(row_offsets, k * height + y)
                own -= load(column_offsets, k * width + x, STRIP)
                store(strips, k * STRIP, own * load(weights, at, STRIP))
            squares = zeros(strips, STRIP)
            for row in range(len(rows)):
                prefetch(images, row * pixels + at + STRIP, STRIP)
                coordinate = _weighted(rows, row, strips, 0)
                squares += item(shares, row) * coordinate * coordinate
                if row < len(out) - 1:
                    store(out, row * pixels + at, coordinate)
            store(out, (len(out) - 1) * pixels + at, squares)


def extreme_ratios(
    filters: NDArray, values: NDArray, variances: NDArray, causes: NDArray
) -> NDArray[np.float32]:
    """(2, pixels): how far `filters @ values` rises above and falls below 0 at most, in units of
    the root of `variances @ causes`."""
    arrays = [np.ascontiguousarray(a, np.float32) for a in (filters, values, variances, causes)]
    find: Function = _ratios if values.shape[1] >= STRIP else _ratios_in_numpy
    squares = np.empty((2, values.shape[1]), np.float32)
    strips = aligned_empty((len(values) + len(causes), STRIP))
    find(*arrays, strips, squares)
    return np.sqrt(np.abs(squares, out=squares), out=squares)


def _ratios_in_numpy(
    filters: NDArray,
    values: NDArray,
    variances: NDArray,
    causes: NDArray,
    _: NDArray,
    squares: NDArray,
) -> None:
    contrasts = filters @ values
    signed = contrasts * np.abs(contrasts) / (variances @ causes)
    squares[...] = signed.max(axis=0, initial=0), signed.min(axis=0, initial=0)


def _ratios_trial() -> tuple[NDArray, ...]:
    given = uneven(4, 3), uneven(3, 70), 2 + uneven(4, 2), 2 + uneven(2, 70)
    return *given, uneven(5, STRIP), uneven(2, 70)


@kernel_or(_ratios_in_numpy, _ratios_trial)
def _ratios(
    filters: NDArray,
    values: NDArray,
    variances: NDArray,
    causes: NDArray,
    strips: NDArray,
    squares: NDArray,
) -> None:
    maps, pixels = values.shape
    for first in range(0, pixels, STRIP):
        x = min(first, pixels - STRIP)  # the last strip overlaps the one before
        # Where they lie, the images' strips would compete for the same lines of the cache.
        for k in range(len(strips)):
            image = values[k] if k < maps else causes[k - maps]
            store(strips, k * STRIP, load(image, x, STRIP))
        most = least = nothing = zeros(strips, STRIP)
        for row in range(len(filters)):
            contrast = _weighted(filters, row, strips, 0)
            error = _weighted(variances, row, strips, maps)
            signed = contrast * higher(contrast, nothing - contrast) / error
            most, least = higher(most, signed), lower(least, signed)
        store(squares, x, most)
        store(squares, pixels + x, least)


@inlined
def _weighted(weights: NDArray, row: int, strips: NDArray, first: int) -> Any:
    total, count = zeros(strips, STRIP), weights.shape[1]
    for k in range(count):
        total += item(weights, row * count + k) * load(strips, (first + k) * STRIP, STRIP)
    return total
