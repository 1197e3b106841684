"""Sums over square cells of an image."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from pnpuct_gpu.backends.cpu.compiler.crew import in_bands
from pnpuct_gpu.backends.cpu.compiler.jit import inlined, kernel_or, uneven
from pnpuct_gpu.backends.cpu.compiler.simd import item

_UNWEIGHTED = np.empty((0, 0), np.float32)


def cell_sums(images: NDArray, side: int, weights: NDArray = _UNWEIGHTED) -> NDArray:
    """Of (..., y, x) images times (y, x) weights; for booleans, whether any is set.

    `side` is a power of two, from 2 on. The last cells may be smaller.
    """
    *stack, height, width = images.shape
    flat = images.reshape(-1, height, width)
    sums = np.empty((len(flat), -(-height // side), -(-width // side)), images.dtype)
    is_plain = images.dtype == weights.dtype == np.float32
    is_plain &= flat.flags.c_contiguous and weights.flags.c_contiguous
    add = _add_squares if is_plain else _add_in_numpy

    def add_some(some: slice) -> None:
        add(flat[some], weights, side, np.zeros((2, side * sums.shape[2]), np.float32), sums[some])

    in_bands(add_some, len(flat), height * width)
    return sums.reshape(*stack, *sums.shape[1:])


def _add_in_numpy(images: NDArray, weights: NDArray, side: int, _: NDArray, sums: NDArray) -> None:
    if weights.size:
        images = images * weights
    for _halving in range(side.bit_length() - 1):
        height, width = images.shape[1:]
        rows = images[:, ::2].copy()
        rows[:, : height // 2] += images[:, 1::2]
        images = rows[..., ::2].copy()
        images[..., : width // 2] += rows[..., 1::2]
    sums[...] = images


def _trial() -> tuple[Any, ...]:
    return uneven(2, 5, 139), uneven(5, 139), 4, np.zeros((2, 140), np.float32), uneven(2, 2, 35)


@kernel_or(_add_in_numpy, _trial)
def _add_squares(
    images: NDArray, weights: NDArray, side: int, lines: NDArray, sums: NDArray
) -> None:
    """`lines` are two rows of whole cells, and 0."""
    count, height, width = images.shape
    for index in range(count):
        for y in range(sums.shape[1]):
            line, other, length = lines[0], lines[1], lines.shape[1]
            for row in range(y * side, min((y + 1) * side, height), 2):
                first, at, is_pair = index * height * width, row * width, row + 1 < height
                for x in range(width):
                    total = _weighted(images, weights, first, at + x)
                    if is_pair:
                        total += _weighted(images, weights, first, at + width + x)
                    line[x] = total + line[x] if row > y * side else total
            while length > sums.shape[2]:
                length //= 2
                halves = other if length > sums.shape[2] else sums[index, y]
                for x in range(length):
                    halves[x] = item(line, 2 * x) + item(line, 2 * x + 1)
                line, other = other, line
            for x in range(width, lines.shape[1]):
                lines[0, x] = 0


@inlined
def _weighted(images: NDArray, weights: NDArray, first: int, at: int) -> float:
    value = item(images, first + at)
    return value * item(weights, at) if len(weights) else value
