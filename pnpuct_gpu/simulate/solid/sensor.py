"""A sensor's faults: non-linearity, noise common to frames and rows, and bad pixels."""

import numpy as np
from numpy.typing import NDArray

from pnpuct_gpu.io.frames import Frames
from pnpuct_gpu.simulate.camera import Camera
from pnpuct_gpu.simulate.frames import FilmedFrames
from pnpuct_gpu.simulate.solid.rig import Rig

STUCK, NOISY, BLINKING = 1, 2, 3
_NOISY_TIMES = 10  # a noisy pixel's extra noise, in units of the camera's
_BLINK_TIMES = 20  # a blinking pixel's jump, likewise
_BLINKS_A_SECOND = 0.2


def bad_pixel_kinds(share: float, image: tuple[int, ...], seed: int) -> NDArray[np.int8]:
    """0 for a good pixel, else STUCK, NOISY or BLINKING."""
    draws = np.random.default_rng([seed, 0, 1]).random(image)
    kinds = [STUCK, NOISY, BLINKING]
    return np.select([draws < kind * share for kind in kinds], kinds).astype(np.int8)


class SensedFrames(FilmedFrames):
    def __init__(
        self, ideal: Frames, camera: Camera, rig: Rig, fps: float, seed: int, take: int
    ) -> None:
        super().__init__(ideal, camera, seed, take)
        self._rig = rig
        kinds = bad_pixel_kinds(rig.bad_pixels, self.shape[1:], seed)
        self._stuck, self._noisy, self._blinking = (kinds == k for k in (STUCK, NOISY, BLINKING))
        draws = np.random.default_rng([seed, take, 3]).random((len(ideal), self._blinking.sum()))
        self._is_high = np.logical_xor.accumulate(draws < _BLINKS_A_SECOND / fps, axis=0)

    def _sensed(self, counts: NDArray, frame: int, rows: slice, columns: slice) -> NDArray:
        rig, camera = self._rig, self._camera
        if rig.nonlinearity:
            counts += np.float32(rig.nonlinearity / camera.counts_per_kelvin) * counts**2
        counts = super()._sensed(counts, frame, rows, columns)
        if not (rig.flicker or rig.row_noise or rig.bad_pixels):
            return counts
        generator = np.random.default_rng([self._seed, self._first_stream + frame, 4])
        common = generator.normal(0, rig.flicker)
        counts += generator.normal(common, rig.row_noise, (self.shape[1], 1))[rows]
        if rig.bad_pixels:
            extra = np.zeros(self.shape[1:], np.float32)
            extra[self._noisy] = generator.normal(0, _NOISY_TIMES, np.count_nonzero(self._noisy))
            extra[self._blinking] = _BLINK_TIMES * self._is_high[frame]
            counts += camera.noise * extra[rows, columns]
            counts[self._stuck[rows, columns]] = 0
        return counts
