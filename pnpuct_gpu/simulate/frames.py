"""Simulated frames, made only when they are read."""

import numpy as np
from numpy.typing import NDArray

from pnpuct_gpu.io.frames import Frames
from pnpuct_gpu.simulate.camera import Camera


class IdealFrames(Frames):
    """A few curves in time, each with its image."""

    def __init__(self, curves: NDArray[np.float64], images: NDArray[np.float64]) -> None:
        self._curves, self._images = curves, images
        self.shape = (len(curves), images.shape[1], images.shape[2])
        self.dtype = np.dtype(np.float32)

    def read(self, times: slice, rows: slice, columns: slice) -> NDArray:
        images = self._images[:, rows, columns]
        return np.tensordot(self._curves[times], images, axes=1).astype(np.float32)


class FilmedFrames(Frames):
    """Each frame's noise has a seed of its own, so any slicing gives the same values."""

    _FRAMES_AT_ONCE = 32

    def __init__(self, ideal: Frames, camera: Camera, seed: int, take: int) -> None:
        self._ideal, self._camera, self._seed = ideal, camera, seed
        self._first_stream = 1 + take * len(ideal)
        self.shape, self.dtype = ideal.shape, camera.dtype
        self.chunks = (1, *self.shape[1:])
        self._offsets = camera.offset + camera.offset_spread * self._normal(0)

    def read(self, times: slice, rows: slice, columns: slice) -> NDArray:
        offsets = self._offsets[rows, columns]
        values = np.empty((times.stop - times.start, *offsets.shape), self.dtype)
        for first in range(times.start, times.stop, self._FRAMES_AT_ONCE):
            group = slice(first, min(first + self._FRAMES_AT_ONCE, times.stop))
            for frame, counts in enumerate(self._ideal.read(group, rows, columns), first):
                counts = self._sensed(counts, frame, rows, columns)
                values[frame - times.start] = self._camera.digitise(counts + offsets)
        return values

    def _sensed(self, counts: NDArray, frame: int, rows: slice, columns: slice) -> NDArray:
        """A box of one frame as the sensor gives it, before its offsets."""
        if self._camera.noise:
            counts += self._camera.noise * self._normal(self._first_stream + frame)[rows, columns]
        return counts

    def _normal(self, stream: int) -> NDArray[np.float32]:
        generator = np.random.default_rng([self._seed, stream])
        return generator.standard_normal(self.shape[1:], dtype=np.float32)
