"""Sums over square cells of an image."""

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
    sums = np.empty((len(flat), -(-height // 2), -(-width // 2)), images.dtype)
    is_plain = all(a.dtype == np.float32 and a.flags.c_contiguous for a in (flat, weights))
    add = _add_squares if is_plain else _add_in_numpy
    in_bands(lambda some: add(flat[some], weights, sums[some]), len(flat), height * width)
    halved = sums.reshape(*stack, *sums.shape[1:])
    return cell_sums(halved, side // 2) if side > 2 else halved


def _add_in_numpy(images: NDArray, weights: NDArray, sums: NDArray) -> None:
    if weights.size:
        images = images * weights
    rows = images[:, ::2].copy()
    rows[:, : images.shape[1] // 2] += images[:, 1::2]
    sums[...] = rows[..., ::2]
    sums[..., : images.shape[2] // 2] += rows[..., 1::2]


@kernel_or(_add_in_numpy, lambda: (uneven(2, 3, 139), uneven(3, 139), uneven(2, 2, 70)))
def _add_squares(images: NDArray, weights: NDArray, sums: NDArray) -> None:
    _, height, width = images.shape
    for index in range(len(images)):
        first = index * height * width
        for y in range(sums.shape[1]):
            row, at, is_pair = sums[index, y], 2 * y * width, 2 * y + 1 < height
            for x in range(width // 2):
                left = _weighted(images, weights, first, at + 2 * x)
                right = _weighted(images, weights, first, at + 2 * x + 1)
                if is_pair:
                    left += _weighted(images, weights, first, at + width + 2 * x)
                    right += _weighted(images, weights, first, at + width + 2 * x + 1)
                row[x] = left + right
            if width % 2:
                row[-1] = _weighted(images, weights, first, at + width - 1)
                if is_pair:
                    row[-1] += _weighted(images, weights, first, at + 2 * width - 1)


@inlined
def _weighted(images: NDArray, weights: NDArray, first: int, at: int) -> float:
    value = item(images, first + at)
    return value * item(weights, at) if len(weights) else value
