"""How a part lies in the image against the golden one, to a fraction of a pixel."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy
from numpy.typing import NDArray

from pnpuct_gpu.analysis.detection.images import (
    MAD_TO_SIGMA,
    Images,
    halved,
    median_of_nine,
    sample,
    summed_around,
)
from pnpuct_gpu.analysis.detection.kernels.medians import middle
from pnpuct_gpu.operators.model import Floats

_FEWEST_CELLS = 12  # along the shorter side, at the coarsest scale
_COARSEST = 8  # pixels a cell; a turn of 2 degrees moves a corner of 640 x 512 by 14
_POINTS = 1500  # the steepest, at each scale
_MOST_STEPS, _SETTLED = 12, 0.02  # of a cell
_OUTLIER = 3.0  # times the usual misfit, from where a point counts for less
_LEAST_MISFIT = 0.01  # of the level
_LEAST_CONTRAST = 0.15  # a weave, which no two parts share, stays well below it
_USUAL_SHIFT = 5.0  # pixels: where the image shows nothing to go by, the part stays put


class Pose(NamedTuple):
    """From the golden part's place to a part's: a turn about the image's centre, then a shift."""

    y: float = 0.0  # pixels
    x: float = 0.0
    degrees: float = 0.0  # anticlockwise

    def moved(self, y: NDArray, x: NDArray, image: tuple[int, ...]) -> tuple[NDArray, NDArray]:
        middle_y, middle_x = ((length - 1) / 2 for length in image)
        down, across = _turned(y - middle_y, x - middle_x, self.degrees)
        return down + (middle_y + self.y), across + (middle_x + self.x)

    def displacements(self, image: tuple[int, ...]) -> Images:
        """(2, y, x): how far each pixel moves down and across."""
        y, x = np.indices(image, np.float32)
        return np.subtract(self.moved(y, x, image), (y, x), dtype=np.float32)

    def inverse(self) -> "Pose":
        y, x = _turned(np.array(-self.y), np.array(-self.x), -self.degrees)
        return Pose(float(y), float(x), -self.degrees)


class Warp:
    """Takes images of the golden part to where a part of that pose lies."""

    def __init__(self, pose: Pose, image: tuple[int, ...]) -> None:
        rows, columns = (np.arange(length, dtype=np.float32) for length in image)
        y, x = pose.inverse().moved(rows[:, None], columns, image)
        self._image, self._sampler = image, _Sampler(y.ravel(), x.ravel(), image)
        self.in_view = self._sampler.inside.reshape(image)  # where the source has a pixel

    def __call__(self, images: NDArray) -> Images:
        """(..., y, x); the source's border goes on for ever."""
        return self.of_pixels(_by_pixel(images)).T.reshape(images.shape)

    def sharply(self, images: NDArray) -> Images:
        return self.of_pixels(*with_bends(images)).T.reshape(images.shape)

    def nearest(self, image: NDArray) -> NDArray:
        """For an image of labels."""
        return image.ravel()[self._sampler.nearest].reshape(self._image)

    def of_pixels(self, by_pixel: Images, *bends: Images) -> Images:
        """(pixels, images), which is the quickest order."""
        return self._sampler(by_pixel, *bends)


def with_bends(images: NDArray) -> list[Images]:
    """By pixel, and their second differences down and across.

    With those a warp follows a parabola. Straight lines would blur a rib noticeably.
    """
    values = np.asarray(images, np.float32)
    bends = (
        scipy.ndimage.correlate1d(values, [1, -2, 1], axis, mode="nearest") for axis in (-2, -1)
    )
    return list(map(_by_pixel, (values, *bends)))


def _by_pixel(images: NDArray) -> Images:
    return np.ascontiguousarray(images.reshape(-1, math.prod(images.shape[-2:])).T, np.float32)


class _Sampler:
    """Values at some points."""

    def __init__(self, y: NDArray, x: NDArray, image: tuple[int, ...]) -> None:
        height, width = image
        self.inside = (np.abs(y - (height - 1) / 2) < height / 2) & (
            np.abs(x - (width - 1) / 2) < width / 2
        )
        y, x = np.clip(y, 0, height - 1), np.clip(x, 0, width - 1)
        top, left = np.minimum(y, height - 2).astype(np.intp), np.minimum(x, width - 2).astype(int)
        self._down, self._across = (
            each.astype(np.float32)[:, None] for each in (y - top, x - left)
        )
        self._corner, self._width = top * width + left, width

    @cached_property
    def nearest(self) -> NDArray[np.intp]:
        return self._corner + self._width * (self._down[:, 0] > 0.5) + (self._across[:, 0] > 0.5)

    def __call__(self, by_pixel: Images, *bends: Images) -> Images:
        def between(first: Images, second: Images, share: Images) -> Images:
            second -= first
            second *= share
            return np.add(first, second, out=first)

        above, below = (
            between(by_pixel.take(at, axis=0), by_pixel.take(at + 1, axis=0), self._across)
            for at in (self._corner, self._corner + self._width)
        )
        values = between(above, below, self._down)
        for bend, share in zip(bends, (self._down, self._across), strict=False):
            values -= bend.take(self.nearest, axis=0) * (share * (1 - share) / 2)
        return values


@dataclass(frozen=True, eq=False)
class _Landmarks:
    """The steepest cells of one scale. Places are in pixels, and slopes for one pixel."""

    y: Floats
    x: Floats
    values: Images
    slopes: Floats  # (points, 3): by a shift down, one across, and a turn that moves the rim by 1


class _Fit(NamedTuple):
    normal: Floats
    pull: Floats
    misfit: float


def features(means: Images, times: Floats, level: Images) -> Images:
    """(2, y, x), both about 1 on a plain wall: the early `level`, and how the late one differs.

    The first shows the outline and labels. The second shows ribs, which are all there is to go by
    where the part fills the image.
    """
    is_late = (times >= times[-1] / 8) & (times <= max(times[-1] / 2, times[-3]))
    late = median_of_nine(means[is_late if is_late.any() else [-1]].mean(axis=0))
    places = sample(level >= min(0.5, level.max()))
    usual = float(middle(late.ravel()[places] / level.ravel()[places]))
    departure = np.clip(late / usual - level, -1, 1) if usual > 0 else np.zeros_like(level)
    return np.stack([level, 1 + departure / np.maximum(level, 0.5)], dtype=np.float32)


class Template:
    """The `features` of the golden part."""

    def __init__(self, images: Images) -> None:
        self._image, self._radius = images.shape[1:], math.hypot(*images.shape[1:]) / 2
        self._scales = [
            [self._landmarks(image, cell) for image in blurred]
            for cell, blurred in _scales_of(images)
        ]

    def find(self, images: Images) -> tuple[Pose, float]:
        """The pose, and the share of the early level's contrast that the image then lacks."""
        pose, misfit, to_degrees = Pose(), 0.0, np.array([1, 1, math.degrees(1 / self._radius)])
        for (cell, blurred), marks in zip(
            _scales_of(images)[::-1], self._scales[::-1], strict=True
        ):
            for _ in range(_MOST_STEPS):
                early, late = (
                    self._fit(own, image, cell, pose)
                    for own, image in zip(marks, blurred, strict=True)
                )
                normal = early.normal + late.normal + np.eye(3) / _USUAL_SHIFT**2
                pull = early.pull + late.pull - np.divide(pose, to_degrees) / _USUAL_SHIFT**2
                step, misfit = np.linalg.solve(normal, pull), early.misfit
                pose = Pose(*np.add(pose, step * to_degrees).tolist())
                if np.abs(step).max() < _SETTLED * cell:
                    break
        return pose, misfit

    def _fit(self, marks: _Landmarks, image: Images, cell: int, pose: Pose) -> _Fit:
        """For a step of Gauss-Newton. A label that only one of the two has counts for little."""
        y, x = ((each + 0.5) / cell - 0.5 for each in pose.moved(marks.y, marks.x, self._image))
        sampler = _Sampler(y, x, image.shape)
        if not (inside := sampler.inside).any():
            return _Fit(np.zeros((3, 3)), np.zeros(3), np.inf)
        values, slopes = marks.values[inside], marks.slopes[inside]
        seen = sampler(image.reshape(-1, 1))[inside, 0]
        rest = values * (seen.sum() / (values.sum() + 1e-30)) - seen
        usual = max(MAD_TO_SIGMA * float(middle(np.abs(rest))), _LEAST_MISFIT)
        weighted = slopes.T / (usual**2 + np.square(rest / _OUTLIER))
        misfit = float(np.std(rest) / max(np.std(values), _LEAST_CONTRAST))
        return _Fit(weighted @ slopes, weighted @ rest, misfit)

    def _landmarks(self, image: Images, cell: int) -> _Landmarks:
        down, across = np.array(np.gradient(image.astype(np.float64))) / cell
        steepness = np.hypot(down, across)
        steepness[[0, -1]] = steepness[:, [0, -1]] = -1
        chosen = np.argsort(steepness, axis=None)[::-1][: min(_POINTS, image[1:-1, 1:-1].size)]
        at = np.unravel_index(chosen, image.shape)
        y, x = ((each + 0.5) * cell - 0.5 for each in at)
        below, beside = y - (self._image[0] - 1) / 2, x - (self._image[1] - 1) / 2
        turning = (across[at] * below - down[at] * beside) / self._radius
        return _Landmarks(y, x, image[at], np.column_stack([down[at], across[at], turning]))


def _scales_of(images: Images) -> list[tuple[int, Images]]:
    """Blurred, from the finest up. The coarse ones do not show a weave, which repeats itself."""
    sums, scales, cell = np.vstack([images, np.ones_like(images[:1])]), [], 1
    while True:
        blurred = summed_around(sums)
        scales.append((cell, blurred[:-1] / blurred[-1]))
        if cell == _COARSEST or min(sums.shape[1:]) < 2 * _FEWEST_CELLS:
            return scales
        sums, cell = halved(sums), 2 * cell


def _turned(down: NDArray, across: NDArray, degrees: float) -> tuple[NDArray, NDArray]:
    cosine, sine = math.cos(math.radians(degrees)), math.sin(math.radians(degrees))
    return down * cosine - across * sine, across * cosine + down * sine
