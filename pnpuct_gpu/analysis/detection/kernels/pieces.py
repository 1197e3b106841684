"""Numbering the connected pieces of an image, as SciPy does, whose import outlasts a verdict."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from pnpuct_gpu.backends.cpu.compiler.jit import kernel, kernel_or, uneven
from pnpuct_gpu.backends.cpu.compiler.simd import item


def labelled(pixels: NDArray[np.bool_], by_corners: bool = True) -> tuple[NDArray[np.int32], int]:
    """Each pixel's piece, from 1 in the order of reading, and how many there are."""
    height, width = pixels.shape
    # With a border, so that no step leaves the image.
    labels = np.zeros((height + 2, width + 2), np.int32)
    np.negative(pixels, dtype=np.int32, out=labels[1:-1, 1:-1])
    _number(labels.ravel(), width + 2, int(by_corners), np.empty(pixels.size, np.int32))
    return labels[1:-1, 1:-1], int(labels.max())


def _number_in_numpy(labels: NDArray, width: int, by_corners: int, _: NDArray) -> None:
    """Each pixel points to an earlier one of its piece, until all point to the first."""
    places, firsts = np.flatnonzero(labels), np.arange(len(labels))
    steps = np.array([1, *range(width - by_corners, width + by_corners + 1)])
    own, step = np.nonzero(labels[places[:, None] + steps])
    pairs = np.stack([places[own], places[own] + steps[step]])
    while (pairs := pairs[:, pairs[0] != pairs[1]]).size:
        np.minimum.at(firsts, pairs.max(axis=0), pairs.min(axis=0))
        while not np.array_equal(further := firsts[firsts], firsts):
            firsts = further
        pairs = firsts[pairs]
    labels[places] = 1 + np.unique(firsts[places], return_inverse=True)[1]


def _trial() -> tuple[Any, ...]:
    return np.pad(-(uneven(9, 11) > 0.3).astype(np.int32), 1).ravel(), 13, 1, np.zeros(99, np.int32)


@kernel_or(_number_in_numpy, _trial)
def _number(labels: NDArray, width: int, by_corners: int, waiting: NDArray) -> None:
    """Replaces each -1. A run along a row is numbered when it is found, and then waits its turn."""
    count = 0
    for seed in range(len(labels)):
        if item(labels, seed) >= 0:
            continue
        count += 1
        queued = _take_run(labels, seed, count, waiting, 0)
        while queued:
            queued -= 1
            first = end = item(waiting, queued)
            while item(labels, end):
                end += 1
            for row in range(-width, 2 * width, 2 * width):
                for at in range(first + row - by_corners, end + row + by_corners):
                    if item(labels, at) < 0:
                        queued = _take_run(labels, at, count, waiting, queued)


@kernel
def _take_run(labels: NDArray, at: int, number: int, waiting: NDArray, queued: int) -> int:
    while item(labels, at - 1):
        at -= 1
    waiting[queued] = at
    while item(labels, at):
        labels[at] = number
        at += 1
    return queued + 1
