"""The one pass on a device: each pixel's statistics and weighted sums, slab by slab."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pnpuct_gpu.backends.cuda.devices import using_device
from pnpuct_gpu.backends.cuda.memory import device_empty
from pnpuct_gpu.backends.cuda.pool import pool_for
from pnpuct_gpu.backends.cuda.program import matrix_table
from pnpuct_gpu.backends.statistics import GROUP, STEPS, finish_statistics
from pnpuct_gpu.operators.weights import Weights

_RUNNING = 2  # rows of the figures that only the kernel needs; the statistics and the sums follow


class DeviceAccumulator:
    """Add all frames of the weights in order, in multiples of `GROUP` but for the last."""

    def __init__(
        self, device: int, image: tuple[int, ...], samples: np.dtype, weights: Weights
    ) -> None:
        pool, self._device, self.count = pool_for(device), device, 0
        self._image, self._weights, self._kernels = image, weights, pool.kernels(samples)
        with using_device(device):
            self._matrix = pool.tables.get(weights)
            if self._matrix is None and len(weights.matrix):
                self._matrix = pool.tables[weights] = matrix_table(weights.matrix)
            self._offsets = device_empty(image, samples)
            rows = _RUNNING + STEPS + 1 + len(weights.matrix)
            self._figures = device_empty((rows, *image), np.float32)

    def add(self, frames: Any) -> None:
        """Queue the work on the current stream, for plain frames of the samples' type."""
        end, total = self.count + len(frames), self._weights.frames
        if frames.shape[1:] != self._image or self.count % GROUP or end > total:
            raise ValueError(f"{frames.shape} frames cannot follow frame {self.count}")
        pixels, launch = math.prod(self._image), self._kernels.launch
        tile = frames, frames.strides[0] // frames.itemsize, pixels
        if not self.count:  # the remainders are not needed, and their row is written anew
            launch("find_baseline", pixels, 1, *tile, 1, self._offsets, self._figures[0])
        slab = *tile, self._offsets, self.count, len(frames)
        launch("track_pixels", pixels, 1, *slab, self._figures[: _RUNNING + STEPS])
        if self._matrix is not None:
            sums = self._figures[_RUNNING + STEPS + 1 :]
            tables = self._matrix, total, len(sums)
            launch("add_weighted", pixels, len(self._matrix), *slab, *tables, sums)
        self.count = end

    def fetched(self) -> tuple[NDArray[np.float32], NDArray[np.float32]]:
        """The statistics and the sums on the host. Wait for the stream of `add` first."""
        with using_device(self._device):
            statistics, sums = np.split(self._figures[_RUNNING:].get(), [STEPS + 1])
        finish_statistics(statistics, self.count)
        return statistics, sums
