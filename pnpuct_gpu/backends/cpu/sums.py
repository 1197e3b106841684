"""A few weighted sums over time of each pixel, in one pass over the frames."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pnpuct_gpu.backends.blocks import pixel_blocks
from pnpuct_gpu.backends.cpu.bands import flattened, kernel_type, suits_kernel, unflattened
from pnpuct_gpu.backends.cpu.jit import inlined, kernel_or
from pnpuct_gpu.threads import share

_AT_ONCE = 4  # frames for each touch of a running sum
_BLOCK_PIXELS = 8192  # so that the running sums stay in the cache
_COPIED_SAMPLES = 2**21

Four = tuple[np.float32, np.float32, np.float32, np.float32]


def weighted_sums(
    frames: NDArray,
    edges: NDArray[np.int64],
    group_weights: NDArray,
    frame_weights: NDArray,
    threads: int = 1,
) -> NDArray[np.float32]:
    """(sums, y, x) of (time, y, x) frames of any real type and strides, each less the last one.

    A row of `group_weights` has one weight for all frames from one of `edges` up to the next, and
    costs next to nothing. `frame_weights` has no rows or three, with a weight for each frame up
    to the last edge.
    """
    frames = frames[: edges[-1]]
    by_group = np.array(group_weights, np.float32, order="C")
    if len(frame_weights) and edges[0]:
        edges, by_group = np.append(0, edges), np.pad(by_group, ((0, 0), (1, 0)))
    by_frame = np.zeros((len(frame_weights), len(frames) + _AT_ONCE), np.float32)
    by_frame[:, : len(frames)] = frame_weights
    out = np.empty((len(by_group) + len(frame_weights), *frames.shape[1:]), np.float32)
    in_place, dtype = suits_kernel(frames), kernel_type(frames.dtype)

    def work(blocks: Iterator[tuple[slice, slice]]) -> None:
        for rows, columns in blocks:
            band = frames[:, rows, columns]
            band = band if in_place else np.array(band, dtype, order="C")
            # Wider samples can hold a small signal on an offset that float32 would swallow.
            offsets = band[-1].astype(np.result_type(dtype, np.float32), order="C").ravel()
            sums = np.zeros((len(out) + 1, len(offsets) + 16), np.float32)
            _add(*flattened(band), offsets, edges, by_group, by_frame, sums)
            out[:, rows, columns] = sums[:-1, : len(offsets)].reshape(-1, *band.shape[1:])

    pixels = _BLOCK_PIXELS if in_place else min(_BLOCK_PIXELS, _COPIED_SAMPLES // len(frames))
    share(list(pixel_blocks(frames.shape[1:], pixels)), work, threads)
    return out


@inlined
def _centred(a: NDArray, b: NDArray, c: NDArray, d: NDArray, offsets: NDArray, x: int) -> Four:
    offset = offsets[x]
    return (
        np.float32(a[x] - offset),
        np.float32(b[x] - offset),
        np.float32(c[x] - offset),
        np.float32(d[x] - offset),
    )


@inlined
def _four(weights: NDArray, at: int, present: Four) -> Four:
    return (
        weights[at],
        weights[at + 1] * present[1],
        weights[at + 2] * present[2],
        weights[at + 3] * present[3],
    )


@inlined
def _dot(a: Four, b: Four) -> np.float32:
    return (a[0] * b[0] + a[1] * b[1]) + (a[2] * b[2] + a[3] * b[3])


def _add_in_numpy(*arguments: Any) -> None:
    band, (offsets, edges, by_group, by_frame, sums) = unflattened(*arguments[:6]), arguments[6:]
    totals = np.empty((len(edges) - 1, len(offsets)), np.float32)
    with np.errstate(all="ignore"):
        for total, (first, end) in zip(totals, pairwise(edges), strict=True):
            centred = band[first:end].reshape(end - first, -1) - offsets
            total[:] = centred.sum(axis=0)
            sums[len(by_group) : -1, : len(offsets)] += by_frame[:, first:end] @ centred
        sums[: len(by_group), : len(offsets)] = by_group @ totals


@kernel_or(_add_in_numpy)
def _add(
    flat: NDArray,
    count: int,
    frame_step: int,
    rows: int,
    row_step: int,
    width: int,
    offsets: NDArray,
    edges: NDArray,
    by_group: NDArray,
    by_frame: NDArray,
    sums: NDArray,
) -> None:
    total = sums[len(sums) - 1]  # of the running group
    for group in range(len(edges) - 1):
        end = edges[group + 1]
        for frame in range(edges[group], end, _AT_ONCE):
            for row in range(rows):
                at, offset = row * row_step, offsets[row * width :]
                # The group's last frame stands in, with no weight, for those that it lacks.
                first = flat[at + frame * frame_step :]
                second = flat[at + min(frame + 1, end - 1) * frame_step :]
                third = flat[at + min(frame + 2, end - 1) * frame_step :]
                fourth = flat[at + min(frame + 3, end - 1) * frame_step :]
                present = (
                    np.float32(1),
                    np.float32(frame + 1 < end),
                    np.float32(frame + 2 < end),
                    np.float32(frame + 3 < end),
                )
                plain = total[row * width :]
                if not len(by_frame):
                    for x in range(width):
                        values = _centred(first, second, third, fourth, offset, x)
                        plain[x] += _dot(present, values)
                    continue
                u, v, w = (
                    _four(by_frame[0], frame, present),
                    _four(by_frame[1], frame, present),
                    _four(by_frame[2], frame, present),
                )
                at = len(by_group)
                us, vs, ws = (
                    sums[at][row * width :],
                    sums[at + 1][row * width :],
                    sums[at + 2][row * width :],
                )
                for x in range(width):
                    values = _centred(first, second, third, fourth, offset, x)
                    plain[x] += _dot(present, values)
                    us[x] += _dot(u, values)
                    vs[x] += _dot(v, values)
                    ws[x] += _dot(w, values)
        for index in range(len(by_group)):
            weight, running = by_group[index, group], sums[index]
            for x in range(rows * width):
                running[x] += weight * total[x]
        for x in range(rows * width):
            total[x] = 0
