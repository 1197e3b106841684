"""The face's temperature in time: a few dozen images, and the weights that blend them."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import distance_transform_edt

from pnpuct_gpu.simulate.solid.chebyshev import cooled, heated
from pnpuct_gpu.simulate.solid.grid import Grid, make_grid
from pnpuct_gpu.simulate.solid.part import Part
from pnpuct_gpu.simulate.solid.rig import Lamp, warmth_pattern
from pnpuct_gpu.simulate.solid.shapes import Floats, Shape, covered

_EARLIEST = 0.1  # s, resolved unless the frames come faster
_LATEST = 80.0  # s, reached unless the recording is longer
_STEP_GROWTH = 0.3  # the logarithm of the ratio from one image's time to the next
_RUN_UP = 0.25  # of the earliest time; before it the images are evenly spaced
_NEIGHBOURS = 6  # images that are blended for one time


@dataclass(frozen=True)
class Resolution:
    """How finely a part is solved. Most excitations get the same one, and so one solution."""

    earliest: float
    latest: float
    refinement: int

    @classmethod
    def of(cls, frames: int, fps: float, refinement: int) -> "Resolution":
        faster, longer = (
            max(0, math.ceil(math.log2(max(ratio, 1))))
            for ratio in (_EARLIEST * fps, frames / fps / _LATEST)
        )
        return cls(_EARLIEST / 2**faster, _LATEST * 2**longer, refinement)

    @property
    def times(self) -> Floats:
        """At which the images are kept, from time 0 on."""
        return _RUN_UP * self.earliest * np.expm1(self._places)

    def weights(self, times: Floats) -> Floats:
        """(times, images): a Lagrange polynomial in the logarithm of time."""
        places = self._places
        place = np.log1p(np.maximum(times, 0) / (_RUN_UP * self.earliest)) / places[1]
        first = np.clip(place.astype(int) - _NEIGHBOURS // 2 + 1, 0, len(places) - _NEIGHBOURS)
        weights = np.zeros((len(times), len(places)))
        for own in range(_NEIGHBOURS):
            others = [other for other in range(_NEIGHBOURS) if other != own]
            factors = [(place - first - other) / (own - other) for other in others]
            weights[np.arange(len(times)), first + own] = np.prod(factors, axis=0)
        return weights

    @property
    def _places(self) -> Floats:
        last = math.log1p(self.latest / (_RUN_UP * self.earliest))
        return np.linspace(0, last, math.ceil(last / _STEP_GROWTH) + 1)


@dataclass(frozen=True, eq=False)
class Solution:
    """Kelvin at the face, by pixel of the part. Pixels beside it repeat the nearest one on it."""

    corner: tuple[int, int]  # the first pixel
    images: NDArray[np.float32]  # (y, x, time)


@lru_cache(maxsize=3)
def heating(
    part: Part, lamp: Lamp, dead: Shape | None, image: tuple[int, int], resolution: Resolution
) -> Solution:
    """The rise once the lamp is switched on, for 1 W/m^2 where it is strongest."""
    grid = make_grid(part, resolution.earliest, resolution.refinement)
    side = 1 / resolution.refinement
    flux = lamp.power(grid.y, grid.x, image) * part.surface.absorbed(grid.y, grid.x, side)
    if dead:
        flux *= 1 - covered(dead.distance, grid.y, grid.x, side)
    kept = 1 / (1 + part.heat_loss * grid.skin)  # the rest leaves before the first centre
    face = kept * (heated(grid, resolution.times, kept * flux * grid.filled) + flux * grid.skin)
    face[0] = 0
    return _by_pixel(grid, face, resolution.refinement)


@lru_cache(maxsize=2)
def cooling(part: Part, image: tuple[int, int], seed: int, resolution: Resolution) -> Solution:
    """What is left of an uneven warmth of up to 1 K that went right through the part."""
    grid = make_grid(part, resolution.earliest, resolution.refinement)
    face = cooled(grid, resolution.times, warmth_pattern(grid.y, grid.x, image, seed))
    face[1:] /= 1 + part.heat_loss * grid.skin
    return _by_pixel(grid, face, resolution.refinement)


def _by_pixel(grid: Grid, face: Floats, cells: int) -> Solution:
    rows, columns = (length // cells for length in grid.filled.shape)
    area = grid.filled.reshape(rows, cells, columns, cells).sum(axis=(1, 3))
    sums = (face * grid.filled).reshape(-1, rows, cells, columns, cells).sum(axis=(2, 4))
    nearest = tuple(distance_transform_edt(area == 0, return_distances=False, return_indices=True))
    means = sums.transpose(1, 2, 0)[nearest] / area[nearest][..., None]
    return Solution(grid.corner, np.ascontiguousarray(means, np.float32))
