"""What the maps show of the part as a whole and of the camera: a slope, an offset and stripes."""

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from pnpuct_gpu.analysis.detection.images import MAD_TO_SIGMA, Images, combined, halved, middle

_TREND_CELLS = 1000  # at most; four factors need no more
# Flicker, in units of a pixel's noise. A wide flaw raises the gain, and a larger offset would
# explain it away.
_LARGEST_OFFSET = 3.0
_FEWEST_IN_LINE = 8  # pixels in a row, and rows in the image
_STRIPES = 1.4  # times what the pixels' own noise would make of a row's mean
_PIECES = 12  # of a row, each of which may lie on a flaw
_ROWS_OF_A_FLAW = 5  # what so many rows share is no stripe
_BEYOND_CHANCE = 1.2  # times what the stripes alone would share


def without_background(maps: Images, gain: Images, trust: Images) -> Images:
    """The background is learnt from the pixels with some trust, and taken from all."""
    rest = _trend(maps, gain, trust)
    np.subtract(maps, rest, out=rest)
    _remove_stripes(rest, trust)
    _remove_stripes(rest.transpose(0, 2, 1), trust.T)
    return rest


def _trend(maps: Images, gain: Images, trust: Images) -> Images:
    """A plane times the gain, plus the camera's offset, through the cells that agree with them.

    A curved surface could follow one large flaw.
    """
    y, x = (np.linspace(-1, 1, length, dtype=np.float32) for length in gain.shape)
    terms = np.stack([gain, gain * y[:, None], gain * x, gain > 0])
    sums = np.concatenate([maps * trust, terms * trust, trust[None]])
    while sums[0].size > _TREND_CELLS:
        sums = halved(sums)
    seen = sums[-1] > 0.01 * sums[-1].max()
    weights = sums[-1][seen].astype(np.float64)
    values, known = np.split(sums[:-1, seen] / weights, [len(maps)])
    factors = np.zeros((len(maps), len(terms)))
    factors[:, 0] = middle(values / known[0])
    for _ in range(5):
        misfit = np.square(values - factors @ known).sum(axis=0) * weights
        agreeing = weights / np.square(1 + misfit / (4 * middle(misfit) + 1e-9))
        offset = _fitted(values, known, agreeing)[:, -1:]
        offset /= max(np.sqrt(np.square(offset).mean()) / _LARGEST_OFFSET, 1)
        factors = np.hstack([_fitted(values - offset, known[:-1], agreeing), offset])
    return combined(factors, terms)


def _fitted(values: NDArray, terms: NDArray, weights: NDArray) -> NDArray:
    weighted = terms * weights
    return values @ weighted.T @ np.linalg.pinv(terms @ weighted.T, 1e-5)


def _remove_stripes(maps: Images, trust: Images) -> None:
    """Noise that a row shares jumps from row to row. A flaw along the rows does not, and stays."""
    counts = trust.sum(axis=1)
    rows = np.flatnonzero(counts >= _FEWEST_IN_LINE)
    if len(rows) < _FEWEST_IN_LINE:
        return
    means = np.einsum("kyx,yx->ky", maps, trust)[:, rows] / counts[rows]
    jumps = np.mean(np.square(MAD_TO_SIGMA * middle(np.abs(np.diff(means, 2))))) / 6
    if jumps * middle(counts[rows]) < _STRIPES**2:
        return
    offsets = _row_offsets(maps, trust, rows, means)
    # What neighbouring rows share beyond chance belongs to the part.
    courses, strengths, profiles = np.linalg.svd(_across_rows(offsets), full_matrices=False)
    chance = np.sqrt(jumps) * (np.sqrt(len(rows) / _ROWS_OF_A_FLAW) + np.sqrt(len(maps)))
    offsets -= courses * np.where(strengths > _BEYOND_CHANCE * chance, strengths, 0) @ profiles
    maps[:, rows] -= offsets[..., None].astype(np.float32)


def _row_offsets(maps: Images, trust: Images, rows: NDArray, means: NDArray) -> NDArray:
    """The mean of each row, in which those pieces count less that lie on a flaw."""
    width = trust.shape[1]
    pieces = np.eye(_PIECES, dtype=np.float32)[np.arange(width) * _PIECES // width]
    sizes = (trust @ pieces)[rows]
    values = ((maps * trust) @ pieces)[:, rows] / np.maximum(sizes, 1e-6)
    offsets = means
    for _ in range(4):
        apart = _across_rows((values - offsets[..., None]) * np.sqrt(sizes))
        misfit = np.square(apart).sum(axis=0)
        weights = sizes / np.square(1 + misfit / (3 * np.median(misfit[sizes > 0]) + 1e-9))
        offsets = (values * weights).sum(axis=-1) / weights.sum(axis=-1)
    return offsets


def _across_rows(values: NDArray) -> NDArray:
    return ndimage.uniform_filter1d(values, _ROWS_OF_A_FLAW, axis=1)
