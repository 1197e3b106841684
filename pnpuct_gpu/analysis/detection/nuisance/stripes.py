"""Noise that a whole row or column of the camera shares."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray

from pnpuct_gpu.analysis.detection.images import MAD_TO_SIGMA, Images, Pixels, combined
from pnpuct_gpu.analysis.detection.kernels.medians import middle
from pnpuct_gpu.operators.model import Floats

_FEWEST_IN_LINE = 8  # pixels in a row, and rows in the image
_STRIPES = 1.4  # times what the pixels' own noise would make of a row's mean
_LARGEST = 4.0  # times the usual stripe
_PIECES = 12  # of a row, each of which may lie on a flaw
_ROWS_OF_A_FLAW = 5  # what so many rows share is no stripe
_BEYOND_CHANCE = 1.2  # times what the stripes alone would share

# Takes (columns, groups) weights to the (maps, rows, groups) sums along each row.
_Summing = Callable[[Images], Images]


@dataclass(frozen=True, eq=False)
class Stripes:
    usable: Images
    of_rows: Images | None  # (maps, y)
    of_columns: Images | None  # (maps, x)

    def remove(self, maps: Images) -> None:
        """In place."""
        if self.of_rows is not None:
            maps -= self.of_rows[:, :, None] * self.usable
        if self.of_columns is not None:
            maps -= self.of_columns[:, None] * self.usable

    def offsets(self, from_maps: NDArray) -> tuple[Images, Images]:
        """Of the rows and of the columns, in the images that `from_maps` makes of the maps."""
        rows, columns = (
            np.zeros((len(from_maps), length), np.float32)
            if own is None
            else combined(from_maps, own)
            for own, length in zip((self.of_rows, self.of_columns), self.usable.shape, strict=True)
        )
        return rows, columns


def find_stripes(
    projection: Floats, images: Images, usable: Pixels, totals: tuple[Images, Images] | None = None
) -> Stripes:
    """In the maps of unit noise that `projection` makes of the images, without making them.

    `totals` are the images' sums over the usable pixels of each row and of each column, if known.
    """
    weights = usable.astype(np.float32)

    def summed(axis: int, groups: Images) -> Images:
        if totals and groups.shape[1] == 1:
            return combined(projection, totals[axis][..., None])
        if groups.shape[1] == 1:
            by_line = np.einsum(f"kyx,yx->k{'yx'[axis]}", images, weights)
            return combined(projection, by_line[..., None])
        each_usable = (each * weights for each in images)
        return combined(
            projection, np.stack([(own.T if axis else own) @ groups for own in each_usable])
        )

    def along_columns(groups: Images) -> Images:
        sums = summed(1, groups)
        if of_rows is not None:
            sums -= weights.T @ (of_rows[..., None] * groups)
        return sums

    of_rows = _from_rows(partial(summed, 0), weights)
    return Stripes(weights, of_rows, _from_rows(along_columns, weights.T))


def _from_rows(summed: _Summing, usable: Images) -> Images | None:
    """Noise that a row shares jumps from row to row. A flaw along the rows does not, and stays."""
    counts = usable.sum(axis=1)
    rows = np.flatnonzero(counts >= _FEWEST_IN_LINE)
    if len(rows) < _FEWEST_IN_LINE:
        return None
    means = summed(np.ones((usable.shape[1], 1), np.float32))[:, rows, 0] / counts[rows]
    jumps = np.mean(np.square(MAD_TO_SIGMA * middle(np.abs(np.diff(means, 2))))) / 6
    if jumps * middle(counts[rows]) < _STRIPES**2:
        return None
    offsets = np.zeros((len(means), len(usable)), np.float32)
    own = _row_offsets(summed, usable, rows, means)
    # What neighbouring rows share beyond chance belongs to the part.
    courses, strengths, profiles = np.linalg.svd(_across_rows(own), full_matrices=False)
    chance = np.sqrt(jumps) * (np.sqrt(len(rows) / _ROWS_OF_A_FLAW) + np.sqrt(len(means)))
    shared = courses * np.where(strengths > _BEYOND_CHANCE * chance, strengths, 0) @ profiles
    # A row that stands far out is the edge of a part that moves, and must be seen as that.
    largest = _LARGEST * np.sqrt(jumps)
    offsets[:, rows] = np.clip(own - shared, -largest, largest)
    return offsets


def _row_offsets(summed: _Summing, usable: Images, rows: NDArray, means: NDArray) -> NDArray:
    """The mean of each row, in which those pieces count less that lie on a flaw."""
    width = usable.shape[1]
    pieces = np.eye(_PIECES, dtype=np.float32)[np.arange(width) * _PIECES // width]
    sizes = (usable @ pieces)[rows]
    values = summed(pieces)[:, rows] / np.maximum(sizes, 1e-6)
    offsets = means
    for _ in range(4):
        apart = _across_rows((values - offsets[..., None]) * np.sqrt(sizes))
        misfit = np.square(apart).sum(axis=0)
        weights = sizes / np.square(1 + misfit / (3 * middle(misfit[sizes > 0]) + 1e-9))
        offsets = (values * weights).sum(axis=-1) / weights.sum(axis=-1)
    return offsets


def _across_rows(values: NDArray) -> NDArray:
    """The mean over as many rows as a flaw has."""
    reach, count = _ROWS_OF_A_FLAW // 2, values.shape[1]
    padded = values[:, np.pad(np.arange(count), reach, "symmetric")]
    return np.mean([padded[:, first : first + count] for first in range(_ROWS_OF_A_FLAW)], axis=0)
