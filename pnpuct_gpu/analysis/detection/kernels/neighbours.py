"""Each pixel from those around it."""

from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from pnpuct_gpu.backends.cpu.compiler.jit import inlined, kernel_or, uneven
from pnpuct_gpu.backends.cpu.compiler.simd import item
from pnpuct_gpu.prepare.pixels.cells import cell_sums

CELL_SIDE = 4
_FAR = 2**15 - 1  # pixels; two such squares still fit int32


def _distances_in_numpy(inside: NDArray, left: int, _: NDArray, squares: NDArray) -> None:
    rows = np.arange(len(inside))[:, None]
    above = rows - np.maximum.accumulate(np.where(inside, rows, -_FAR))
    below = np.minimum.accumulate(np.where(inside, rows, 2 * _FAR)[::-1])[::-1] - rows
    squares[...] = _FAR**2
    for column, upright in enumerate(np.minimum(above, below).T, left):
        across = np.arange(squares.shape[1]) - column
        np.minimum(squares, upright[:, None] ** 2 + across**2, out=squares, casting="unsafe")


def _distances_trial() -> tuple[Any, ...]:
    return uneven(6, 5) > -0.2, 30, np.zeros((6, 5), np.int32), np.zeros((6, 70), np.int32)


@kernel_or(_distances_in_numpy, _distances_trial)
def square_distances(inside: NDArray, left: int, upright: NDArray, squares: NDArray) -> None:
    """From each pixel to the nearest that is `inside`, which has the columns from `left` on.

    `upright` is scratch of the shape of `inside`. Both it and `squares` are int32.
    """
    height, columns = inside.shape
    for y in range(height):
        for column in range(columns):
            above = upright[y - 1, column] + 1 if y else _FAR
            upright[y, column] = 0 if inside[y, column] else min(above, _FAR)
    for y in range(height - 1, -1, -1):
        row = squares[y]
        for x in range(len(row)):
            row[x] = _FAR * _FAR
        for column in range(columns):
            up = min(upright[y, column], upright[min(y + 1, height - 1), column] + 1)
            upright[y, column] = up
            is_within = up == 0 and 0 < column < columns - 1
            if is_within and inside[y, column - 1] and inside[y, column + 1]:
                row[left + column] = 0  # its neighbours are nearer to all others
                continue
            for x in range(len(row)):
                across = np.int32(x - left - column)
                row[x] = min(row[x], np.int32(up * up + across * across))


def _medians_in_numpy(padded: NDArray, medians: NDArray) -> None:
    medians[...] = np.sort(sliding_window_view(padded, (3, 3)).reshape(*medians.shape, 9))[..., 4]


@kernel_or(_medians_in_numpy, lambda: (uneven(4, 72), uneven(2, 70)))
def medians_of_nine(padded: NDArray, medians: NDArray) -> None:
    """`padded` has one more pixel on every side."""
    pitch = padded.shape[1]
    for y in range(len(medians)):
        row = medians[y]
        for x in range(len(row)):
            low_a, middle_a, high_a = _sorted_column(padded, y * pitch + x, pitch)
            low_b, middle_b, high_b = _sorted_column(padded, y * pitch + x + 1, pitch)
            low_c, middle_c, high_c = _sorted_column(padded, y * pitch + x + 2, pitch)
            row[x] = _sorted(
                _sorted(low_a, low_b, low_c)[2],
                _sorted(middle_a, middle_b, middle_c)[1],
                _sorted(high_a, high_b, high_c)[0],
            )[1]


@inlined
def _sorted_column(image: NDArray, at: int, pitch: int) -> tuple[float, float, float]:
    return _sorted(item(image, at), item(image, at + pitch), item(image, at + 2 * pitch))


@inlined
def _sorted(a: float, b: float, c: float) -> tuple[float, float, float]:
    a, b = (a if a < b else b), (b if a < b else a)
    b, c = (b if b < c else c), (c if b < c else b)
    return (a if a < b else b), (b if a < b else a), c


def _square_means_in_numpy(sums: NDArray, maps: int, middle: int, _: NDArray, out: NDArray) -> None:
    padded = np.pad(sums, ((0, 0), (1, 1), (1, 1)))
    plain = sliding_window_view(padded, sums.shape[1:], axis=(1, 2)).sum(axis=(1, 2))
    squares, weights = plain + (middle - 1) * sums, sums[-1]
    share = np.divide(1, squares[-1], where=weights > 0, out=np.zeros_like(weights))
    out[:maps], out[maps + 1 :] = squares[:maps] * share, np.square(squares[maps - 1 : -1] * share)
    out[maps], out[maps + 1] = (plain[-1] + (middle**2 - 1) * weights) * share * share, 1


def _square_means_trial() -> tuple[Any, ...]:
    sums = uneven(4, 3, 70)
    sums[-1] = (sums[-1] > -0.5) * (2 + sums[-1])
    return sums, 2, 5, np.zeros((3, 72), np.float32), uneven(5, 3, 70)


@kernel_or(_square_means_in_numpy, _square_means_trial)
def square_means(sums: NDArray, maps: int, middle: int, lines: NDArray, out: NDArray) -> None:
    """Over 3 x 3 cells, of which the middle one counts `middle` times.

    `sums` are of so many maps, then of sizes, and last of their weights. `out` gets the maps'
    means, the variance of such a mean, ones, and the squares of the sizes' means. `lines` is
    (3, width + 2) zeros, for scratch.
    """
    count, height, width = sums.shape
    columns, shares, nothing = lines[0], lines[1], lines[2]
    more, more_noise = np.float32(middle - 1), np.float32(middle * middle - 1)
    for y in range(height):
        for k in range(count - 1, -1, -1):
            own = sums[k, y]
            above = sums[k, y - 1] if y else nothing
            below = sums[k, y + 1] if y + 1 < height else nothing
            for x in range(width):
                columns[x + 1] = above[x] + own[x] + below[x]
            if k == count - 1:
                noise, ones = out[maps, y], out[maps + 1, y]
                for x in range(width):
                    plain = columns[x] + columns[x + 1] + columns[x + 2]
                    share = np.float32(1) / (plain + more * own[x]) if own[x] > 0 else np.float32(0)
                    shares[x], ones[x] = share, 1
                    noise[x] = (plain + more_noise * own[x]) * share * share
            else:
                row = out[k if k < maps else k + 2, y]
                for x in range(width):
                    plain = columns[x] + columns[x + 1] + columns[x + 2]
                    mean = (plain + more * own[x]) * shares[x]
                    row[x] = mean if k < maps else mean * mean


def add_up(
    images: NDArray, weights: NDArray, rows: NDArray, columns: NDArray, cells: NDArray
) -> None:
    """Fills in the sums of `images * weights` over each row, each column and each cell."""
    line = np.zeros(CELL_SIDE * cells.shape[2], np.float32)
    _add_up(np.ascontiguousarray(images), weights, line, rows, columns, cells)


def _add_up_in_numpy(
    images: NDArray, weights: NDArray, _: NDArray, rows: NDArray, columns: NDArray, cells: NDArray
) -> None:
    for k, image in enumerate(images):
        own = image * weights
        rows[k], columns[k], cells[k] = own.sum(axis=1), own.sum(axis=0), cell_sums(own, CELL_SIDE)


def _add_up_trial() -> tuple[NDArray, ...]:
    filled = uneven(2, 5), uneven(2, 70), uneven(2, 2, 18)
    return uneven(2, 5, 70), uneven(5, 70), np.zeros(72, np.float32), *filled


@kernel_or(_add_up_in_numpy, _add_up_trial, fastmath={"reassoc"})
def _add_up(
    images: NDArray,
    weights: NDArray,
    line: NDArray,
    rows: NDArray,
    columns: NDArray,
    cells: NDArray,
) -> None:
    count, height, width = images.shape
    for k in range(count):
        by_column = columns[k]
        for y in range(height):
            total, first = np.float32(0), (k * height + y) * width
            for x in range(width):
                value = item(images, first + x) * item(weights, y * width + x)
                total += value
                line[x] = value + line[x] if y % CELL_SIDE else value
            rows[k, y] = total
            if y % CELL_SIDE == CELL_SIDE - 1 or y == height - 1:
                by_cell = cells[k, y // CELL_SIDE]
                for x in range(width):
                    by_column[x] = line[x] + by_column[x] if y >= CELL_SIDE else line[x]
                for x in range(len(by_cell)):
                    total = np.float32(0)
                    for within in range(CELL_SIDE):
                        total += item(line, CELL_SIDE * x + within)
                    by_cell[x] = total
