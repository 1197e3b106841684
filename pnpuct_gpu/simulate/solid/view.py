"""From a part's face to the camera's pixels: placement, emissivity, blur and motion."""

import math
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.ndimage import correlate1d
from scipy.special import ive

from pnpuct_gpu.io.frames import Frames
from pnpuct_gpu.simulate.solid.part import Part
from pnpuct_gpu.simulate.solid.rig import Rig
from pnpuct_gpu.simulate.solid.shapes import Floats, covered, turned
from pnpuct_gpu.simulate.solid.solution import Solution

_TAPS = np.arange(-1, 3)  # the pixels that a cubic blends, from the one at or before the point


class View:
    """The image's pixels, `margin` more on each side, and what of the part each one shows."""

    def __init__(self, part: Part, rig: Rig, image: tuple[int, int], margin: int = 0) -> None:
        self._part, self._blur = part, rig.blur
        self._rim = math.ceil(4 * rig.blur) + 1 if rig.blur else 0  # what blur brings into view
        beyond = margin + self._rim
        rows, columns = (np.arange(-beyond, length + beyond, dtype=float) for length in image)
        self.y, self.x = np.meshgrid(rows, columns, indexing="ij")
        middle_y, middle_x = ((length - 1) / 2 for length in image)
        down, across = self.y - middle_y - rig.shift[0], self.x - middle_x - rig.shift[1]
        down, across = turned(down, across, -rig.rotation)
        self.part_y, self.part_x = down + middle_y, across + middle_x
        self.on_part = covered(part.distance, self.part_y, self.part_x)

    @cached_property
    def emitted(self) -> Floats:
        return self.on_part * self._part.surface.emitted(self.part_y, self.part_x)

    def of_face(self, solution: Solution) -> Floats:
        """(time, y, x): the kelvin that the camera sees of a solution."""
        rows, columns, count = solution.images.shape
        (at_y, weights_y), (at_x, weights_x) = (
            _cubic(place.ravel() - first)
            for place, first in zip((self.part_y, self.part_x), solution.corner, strict=True)
        )
        at_y, at_x = np.clip(at_y, 0, rows - 1), np.clip(at_x, 0, columns - 1)
        sources = at_y[:, :, None] * columns + at_x[:, None]
        weights = (self.emitted.reshape(-1, 1) * weights_y)[:, :, None] * weights_x[:, None]
        starts = np.arange(0, weights.size + 1, len(_TAPS) ** 2)
        blend = sparse.csr_array(
            (weights.ravel().astype(np.float32), sources.ravel(), starts),
            shape=(self.y.size, rows * columns),
        )
        blend.eliminate_zeros()
        seen = blend @ solution.images.reshape(-1, count)
        return self.through_optics(seen.T.reshape(count, *self.y.shape))

    def through_optics(self, images: NDArray) -> Floats:
        """Blurred, and cut to the image and its margin."""
        if self._blur:
            taps = _blur_taps(self._blur, self._rim)
            images = correlate1d(images, taps, axis=-1)[..., self._rim : -self._rim]
            images = correlate1d(images, taps, axis=-2)[..., self._rim : -self._rim, :]
        return np.ascontiguousarray(images, dtype=np.float64)


def placed(y: float, x: float, rig: Rig, image: tuple[int, int]) -> tuple[float, float]:
    """The pixel that shows a point of the part."""
    middle_y, middle_x = ((length - 1) / 2 for length in image)
    down, across = turned(y - middle_y, x - middle_x, rig.rotation)
    return float(down) + middle_y + rig.shift[0], float(across) + middle_x + rig.shift[1]


def margin_for(motion: Floats) -> int:
    """The pixels beyond the image that moving frames can show."""
    return math.ceil(np.abs(motion).max()) + 2 if motion.any() else 0


class MovedFrames(Frames):
    """Frames that have a margin, each moved by its own (y, x) pixels and cut to the image."""

    def __init__(self, still: Frames, motion: Floats) -> None:
        self._still, self._margin = still, margin_for(motion)
        at, weights = _cubic(self._margin - motion.ravel())
        self._first = at[:, 0].reshape(-1, 2)
        self._weights = weights.astype(np.float32).reshape(-1, 2, len(_TAPS))
        length, height, width = still.shape
        self.shape = (length, height - 2 * self._margin, width - 2 * self._margin)
        self.dtype = still.dtype

    def read(self, times: slice, rows: slice, columns: slice) -> NDArray:
        wider = (slice(axis.start, axis.stop + 2 * self._margin) for axis in (rows, columns))
        still = self._still.read(times, *wider)
        height, width = rows.stop - rows.start, columns.stop - columns.start
        moved = np.empty((len(still), height, width), self.dtype)
        for index, frame in enumerate(range(times.start, times.stop)):
            (top, left), (down, across) = self._first[frame], self._weights[frame]
            tall: Any = sum(w * still[index, n : n + height] for n, w in enumerate(down, top))
            moved[index] = sum(w * tall[:, n : n + width] for n, w in enumerate(across, left))
        return moved


def _cubic(places: Floats) -> tuple[NDArray[np.intp], Floats]:
    """The four pixels round each place, and their Catmull-Rom weights."""
    before = np.floor(places)
    t = places - before
    weights = [
        t * (t * (2 - t) - 1),
        t * t * (3 * t - 5) + 2,
        t * (t * (4 - 3 * t) + 1),
        t * t * (t - 1),
    ]
    return before.astype(np.intp)[:, None] + _TAPS, np.stack(weights, axis=-1) / 2


def _blur_taps(blur: float, reach: int) -> Floats:
    """The discrete Gaussian, whose variance is right even for a fraction of a pixel."""
    taps = ive(np.arange(-reach, reach + 1), blur**2)
    return taps / taps.sum()
