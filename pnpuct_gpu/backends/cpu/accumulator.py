"""One pass over frames, as they are read or filmed: each pixel's statistics and weighted sums."""

import threading
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pnpuct_gpu.backends.blocks import aligned_empty
from pnpuct_gpu.backends.cpu.bands import as_rows, flat_view, kernel_type
from pnpuct_gpu.backends.cpu.jit import KernelError, attempt, warn_once
from pnpuct_gpu.backends.statistics import (
    DISCORD,
    ENERGY,
    GROUP,
    HELD,
    HIGH,
    LEVEL,
    LOW,
    STEPS,
    SUMS,
)
from pnpuct_gpu.operators.weights import BLOCK_FRAMES, Weights

_BAND_PIXELS = 640  # longer runs read faster, and shorter ones keep the figures in the cache
_STRIP = 64
_COPIED_FRAMES = 8 * BLOCK_FRAMES

Images = NDArray[np.float32]
_kernels: dict[np.dtype, Callable[..., None] | None] = {}
_proving = threading.Lock()


class Accumulator:
    """Add all frames of the weights in order, in multiples of `BLOCK_FRAMES` but for the last."""

    def __init__(self, first_frame: NDArray, weights: Weights) -> None:
        self._weights, self.count = weights, 0
        self._image = height, width = first_frame.shape
        self._dtype = kernel_type(first_frame.dtype)
        self._rows = rows = min(height, max(1, _BAND_PIXELS // width))
        pixels = -(-rows * width // _STRIP) * _STRIP
        # Rows a multiple of 4 kB apart would compete for the same lines of the cache.
        shape = (-(-height // rows), SUMS + len(weights.matrix), pixels + 16)
        # Wider samples can hold a small signal on an offset that float32 would swallow.
        self._offsets = np.zeros((shape[0], pixels), np.result_type(self._dtype, np.float32))
        whole_bands = np.pad(first_frame, ((0, -height % rows), (0, 0)))
        self._offsets[:, : rows * width] = whole_bands.reshape(shape[0], -1)
        self._figures = aligned_empty(shape)
        self._figures[:] = 0
        self._figures[:, LOW] = np.inf
        self._figures[:, HIGH] = self._figures[:, HELD] = -np.inf
        with np.errstate(over="ignore"):
            self._figures[:, LEVEL, :pixels] = self._offsets

    def add(self, frames: NDArray) -> None:
        end = self.count + len(frames)
        if (
            frames.shape[1:] != self._image
            or self.count % BLOCK_FRAMES
            or end > self._weights.frames
        ):
            raise ValueError(f"{frames.shape} frames cannot follow frame {self.count}")
        self._add(frames, _compiled(self._dtype))

    @property
    def backend(self) -> str:
        return "cpu" if _compiled(self._dtype) else "numpy"

    def statistics(self) -> Images:
        figures = self._images(slice(0, SUMS))
        figures[STEPS] = -(-self.count // GROUP)
        figures[DISCORD, :, -1] = np.nan
        return figures

    def sums(self) -> Images:
        return self._images(slice(SUMS, None))

    def _images(self, which: slice) -> Images:
        (height, width), bands = self._image, len(self._figures)
        by_band = self._figures[:, which, : self._rows * width].swapaxes(0, 1)
        return np.array(by_band, order="C").reshape(len(by_band), bands * self._rows, width)[
            :, :height
        ]

    def _add(self, frames: NDArray, kernel: Callable[..., None] | None) -> None:
        """Bands are read where they lie if the kernel can, padding included; else from copies."""
        (bands, pixels), band_step = self._offsets.shape, self._rows * self._image[1]
        scratch = aligned_empty((BLOCK_FRAMES + 2, self._figures.shape[2]))
        scratch[0] = 0

        def run(rows: NDArray, first: int, own: slice) -> None:
            state = self._offsets[own], self._figures[own]
            if kernel is None:
                weights = self._weights.matrix[:, first : first + len(rows)]
                _add_in_numpy(rows, state[0][0], state[1][0], weights)
                return
            samples, stride = flat_view(rows, writeable=False)
            terms = self._weights.terms
            kernel(samples, stride, first, len(rows), band_step, *state, scratch, *terms)

        rows = as_rows(frames) if kernel and frames.dtype == self._dtype else None
        in_place = 0 if rows is None else max(0, (rows.shape[1] - pixels) // band_step + 1)
        if rows is not None and in_place:
            run(rows, self.count, slice(0, in_place))
        for band in range(in_place, bands):
            for first in range(0, len(frames), _COPIED_FRAMES):
                piece = frames[first:, band * self._rows :][:_COPIED_FRAMES, : self._rows]
                copy = np.empty((len(piece), pixels), self._dtype)
                copy[:, : piece[0].size].reshape(piece.shape)[...] = piece
                copy[:, piece[0].size :] = 0
                run(copy, self.count + first, slice(band, band + 1))
        self.count += len(frames)


def accumulated(frames: NDArray, weights: Weights) -> Accumulator:
    accumulator = Accumulator(frames[0], weights)
    accumulator.add(frames)
    return accumulator


def _add_in_numpy(rows: NDArray, offsets: NDArray, figures: Images, weights: NDArray) -> None:
    figures = figures[:, : len(offsets)]
    with np.errstate(all="ignore"):
        figures[SUMS:] += weights @ (rows - offsets)
        groups = np.pad(rows, ((0, -len(rows) % GROUP), (0, 0)), "edge").astype(np.float32)
        groups = groups.reshape(-1, GROUP, len(offsets))
        least, most = groups.min(axis=1), groups.max(axis=1)
        held = np.where(least == most, most, -np.inf)[: len(rows) // GROUP]
        np.fmin(figures[LOW], least.min(axis=0), out=figures[LOW])
        np.fmax(figures[HIGH], most.max(axis=0), out=figures[HIGH])
        np.fmax(figures[HELD], held.max(axis=0, initial=-np.inf), out=figures[HELD])
        means = groups.mean(axis=1)
        steps = np.diff(means, axis=0, prepend=figures[LEVEL][None])
        figures[LEVEL] = means[-1]
        figures[ENERGY] += np.square(steps).sum(axis=0)
        figures[DISCORD, :-1] += np.square(np.diff(steps)).sum(axis=0)


def _compiled(dtype: np.dtype) -> Callable[..., None] | None:
    """The kernel, once it has given NumPy's answer for this type of samples."""
    with _proving:
        if dtype not in _kernels:
            try:
                _kernels[dtype] = attempt(partial(_proven, dtype))
            except KernelError as error:
                warn_once(error)
                _kernels[dtype] = None
        return _kernels[dtype]


def _proven(dtype: np.dtype) -> Any:
    from pnpuct_gpu.backends.cpu.accumulator_kernel import add_frames

    frames = np.minimum(np.arange(70 * 128).reshape(70, 2, 64) ** 2 % 97, 60).astype(dtype)
    weights = Weights(np.sign(np.cos(np.arange(140) / 3)).reshape(2, 70))
    answers = []
    for kernel in (add_frames, None):
        accumulator = Accumulator(frames[0], weights)
        accumulator._add(frames, kernel)
        answers.append(np.concatenate([accumulator.statistics(), accumulator.sums()]))
    if not np.allclose(answers[0], answers[1], rtol=1e-4, atol=0.01, equal_nan=True):
        raise ArithmeticError("a known answer is off")
    return add_frames
