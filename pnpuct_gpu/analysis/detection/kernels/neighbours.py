"""Each pixel from those around it."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from pnpuct_gpu.backends.cpu.compiler.jit import kernel_or, uneven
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
