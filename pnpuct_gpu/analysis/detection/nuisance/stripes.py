"""Noise that a whole row or column of the camera shares."""

import numpy as np
from numpy.typing import NDArray

from pnpuct_gpu.analysis.detection.images import MAD_TO_SIGMA, Images, Pixels, middle
from pnpuct_gpu.threads import in_parallel

_FEWEST_IN_LINE = 8  # pixels in a row, and rows in the image
_STRIPES = 1.4  # times what the pixels' own noise would make of a row's mean
_LARGEST = 4.0  # times the usual stripe
_PIECES = 12  # of a row, each of which may lie on a flaw
_ROWS_OF_A_FLAW = 5  # what so many rows share is no stripe
_BEYOND_CHANCE = 1.2  # times what the stripes alone would share


def remove_stripes(maps: Images, usable: Pixels) -> None:
    """In place, from maps of unit noise that are 0 where a pixel is not usable."""
    weights = usable.astype(np.float32)
    ways = [(maps, weights), (maps.transpose(0, 2, 1), weights.T)]
    row_sums, column_sums = in_parallel(_row_sums, [images for images, _ in ways])
    if _from_rows(*ways[0], row_sums):
        column_sums = _row_sums(ways[1][0])
    _from_rows(*ways[1], column_sums)


def _row_sums(maps: Images) -> Images:
    return maps @ np.ones(maps.shape[2], np.float32)


def _from_rows(maps: Images, usable: Images, sums: Images) -> bool:
    """Noise that a row shares jumps from row to row. A flaw along the rows does not, and stays.

    True if there were stripes.
    """
    counts = usable.sum(axis=1)
    rows = np.flatnonzero(counts >= _FEWEST_IN_LINE)
    if len(rows) < _FEWEST_IN_LINE:
        return False
    means = sums[:, rows] / counts[rows]
    jumps = np.mean(np.square(MAD_TO_SIGMA * middle(np.abs(np.diff(means, 2))))) / 6
    if jumps * middle(counts[rows]) < _STRIPES**2:
        return False
    offsets = np.zeros(maps.shape[:2], np.float32)
    own = _row_offsets(maps, usable, rows, means)
    # What neighbouring rows share beyond chance belongs to the part.
    courses, strengths, profiles = np.linalg.svd(_across_rows(own), full_matrices=False)
    chance = np.sqrt(jumps) * (np.sqrt(len(rows) / _ROWS_OF_A_FLAW) + np.sqrt(len(maps)))
    shared = courses * np.where(strengths > _BEYOND_CHANCE * chance, strengths, 0) @ profiles
    # A row that stands far out is the edge of a part that moves, and must be seen as that.
    largest = _LARGEST * np.sqrt(jumps)
    offsets[:, rows] = np.clip(own - shared, -largest, largest)
    maps -= offsets[..., None]
    maps *= usable
    return True


def _row_offsets(maps: Images, usable: Images, rows: NDArray, means: NDArray) -> NDArray:
    """The mean of each row, in which those pieces count less that lie on a flaw."""
    width = usable.shape[1]
    pieces = np.eye(_PIECES, dtype=np.float32)[np.arange(width) * _PIECES // width]
    sizes = (usable @ pieces)[rows]
    values = (maps @ pieces)[:, rows] / np.maximum(sizes, 1e-6)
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
