"""Noticing that something else has switched the heat on. The exact start is found afterwards."""

import math
from collections import deque
from itertools import islice, pairwise
from statistics import median

import numpy as np
from numpy.typing import NDArray

_WATCHED_PIXELS = 1024
_REFERENCE_FRAMES, _FEWEST_REFERENCE_FRAMES = 8, 4
_WARM_FRAMES = 3  # in a row, so that a glitch starts nothing
_SIGMAS = 8
_LEAST_RISE = 0.5  # of one pixel's noise: a camera's offset wanders by less
_MEDIAN_TO_SIGMA = 1.4826


class HeatTrigger:
    """Compares the mean of a grid of pixels with what it was up to one bit earlier."""

    def __init__(self, shape: tuple[int, int], frames_per_bit: int) -> None:
        self._step = max(1, math.isqrt(math.prod(shape) // _WATCHED_PIXELS))
        self.memory = _REFERENCE_FRAMES + max(_WARM_FRAMES, frames_per_bit)  # in frames
        self._means: deque[float] = deque(maxlen=self.memory)
        self._noises: deque[float] = deque(maxlen=_REFERENCE_FRAMES)
        self._previous: NDArray | None = None
        self.steady_frames = 0  # since the scene last changed at a stroke, as when a part leaves

    def reset(self) -> None:
        self._means.clear()
        self.steady_frames = 0

    def warm_frames(self, frame: NDArray) -> int:
        """How many frames, up to this one, show the heating; 0 while it is not certain."""
        pixels = frame[:: self._step, :: self._step].astype(np.float64)
        pixels[~np.isfinite(pixels)] = 0
        if self._previous is not None:
            self._noises.append(float(np.std(pixels - self._previous)) / math.sqrt(2))
        self._previous = pixels
        mean = float(pixels.mean())
        if len(self._means) >= 2 and self._has_dropped(mean, pixels.size):
            self.reset()
        self._means.append(mean)
        self.steady_frames += 1
        count = min(_REFERENCE_FRAMES, len(self._means) - _WARM_FRAMES)
        if count < _FEWEST_REFERENCE_FRAMES:
            return 0
        reference = list(islice(self._means, count))
        cold, least = median(reference), self._least_change(reference, pixels.size)
        if min(islice(reversed(self._means), _WARM_FRAMES)) <= cold + least:
            return 0
        recent = enumerate(reversed(self._means))
        return next(age for age, value in recent if value <= cold + least / 3)

    def _has_dropped(self, mean: float, pixels: int) -> bool:
        recent = list(islice(reversed(self._means), _REFERENCE_FRAMES))
        cooling = max(0.0, recent[1] - recent[0])
        return recent[0] - mean > 2 * (cooling + self._least_change(recent, pixels))

    def _least_change(self, means: list[float], pixels: int) -> float:
        noise = median(self._noises)
        steps = [later - earlier for earlier, later in pairwise(means)]
        drift = median(steps)
        flicker = _MEDIAN_TO_SIGMA * median(abs(step - drift) for step in steps) / math.sqrt(2)
        sigma = max(noise / math.sqrt(pixels), flicker)
        return max(_SIGMAS * sigma, _LEAST_RISE * noise, 1e-6 * abs(means[0]))
