"""The evidence against its surroundings, averaged over squares of 3, 6, 12, ... pixels."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from pnpuct_gpu.analysis.detection.evidence import Evidence

Images = NDArray[np.float32]

_FEWEST_CELLS = 12  # along the image's shorter side, at the coarsest scale
_TREND_CELLS = 2000
_SPREAD_SAMPLES, _FEWEST_SAMPLES = 4000, 20
_MAD_TO_SIGMA = 1.4826
# In the plain maps, texture counts as noise only up to this share of the response. Otherwise
# flaws over half of the part would be their own excuse.
_MOST_TEXTURE = 0.01


@dataclass(frozen=True, eq=False)
class Scale:
    cell: int  # pixels along a cell's side; a square is 3 x 3 cells
    ratios: Images  # (bumps, cells, cells): contrast-to-noise of the square around each cell
    score: Images  # (cells, cells): the largest of them, without its sign
    strength: Images  # the same as a contrast, which does not depend on the pixels' gain
    noise: NDArray[np.float64]  # (bumps,): 1 for white noise


class Pyramid:
    """Weighted sums of the evidence. A pixel weighs as its gain squared."""

    def __init__(self, evidence: Evidence) -> None:
        gain, self._full_contrast = evidence.gain, evidence.full_contrast
        self._plain = slice(-len(self._full_contrast), None)
        self.weights = np.square(gain)
        self.sums = evidence.maps * gain
        # A curved surface could follow one large flaw, so the plain maps lose only a plane.
        for maps, terms in ((self.sums[: self._plain.start], 6), (self.sums[self._plain], 3)):
            _remove_trend(maps, self.weights, terms)
        self.depth = max(1, int(np.log2(max(min(gain.shape) / _FEWEST_CELLS, 1))) + 1)
        self._levels = [(self.sums, self.weights)]
        for _ in range(1, self.depth):
            sums, weights = self._levels[-1]
            self._levels.append((_halved(sums), _halved(weights)))

    def scale(self, level: int, hidden: NDArray[np.bool_], finer: Scale | None) -> Scale:
        """The squares of 3 x 2**level pixels, without the cells that hold a `hidden` pixel."""
        sums, weights = self._levels[level]
        if hidden.any():
            for _ in range(level):
                hidden = _halved(hidden)
            sums, weights = sums * ~hidden, weights * ~hidden
        seen = weights > 0
        reach = np.sqrt(_square_sums(weights), where=seen, out=np.full_like(weights, np.inf))
        ratios = _square_sums(sums)
        ratios /= reach
        noise, side = _spread(ratios, seen), 3 * 2**level
        # Noise that whole rows share grows as the root of the side, and must always count.
        most = np.maximum(_MOST_TEXTURE * self._full_contrast * side, 1.1 * np.sqrt(side))
        noise[self._plain] = np.minimum(noise[self._plain], most)
        noise = np.maximum(noise, finer.noise if finer else 0.9)
        ratios /= noise.astype(np.float32)[:, None, None]
        score = np.maximum(ratios.max(axis=0), -ratios.min(axis=0))
        return Scale(2**level, ratios, score, score / reach, noise)


def _halved(images: NDArray) -> NDArray:
    """Sums of 2 x 2 pixels; for booleans, whether any is set."""
    rows = images[..., ::2, :].copy()
    rows[..., : images.shape[-2] // 2, :] += images[..., 1::2, :]
    cells = rows[..., ::2].copy()
    cells[..., : images.shape[-1] // 2] += rows[..., 1::2]
    return cells


def _square_sums(images: Images) -> Images:
    rows = images.copy()
    rows[..., 1:, :] += images[..., :-1, :]
    rows[..., :-1, :] += images[..., 1:, :]
    squares = rows.copy()
    squares[..., 1:] += rows[..., :-1]
    squares[..., :-1] += rows[..., 1:]
    return squares


def _spread(ratios: Images, seen: NDArray[np.bool_]) -> NDArray[np.float64]:
    step = max(1, int(np.sqrt(seen.size / _SPREAD_SAMPLES)))
    values = ratios[:, ::step, ::step][:, seen[::step, ::step]]
    if values.shape[1] < _FEWEST_SAMPLES:
        return np.zeros(len(ratios))
    return _MAD_TO_SIGMA * np.median(np.abs(values), axis=1).astype(np.float64)


def _remove_trend(maps: Images, pixel_weights: Images, most_terms: int) -> None:
    """The surroundings are a plane or a quadratic surface through the cells that agree with it."""
    sums, weights = maps, pixel_weights
    image, cell = weights.shape, 1
    while weights.size > _TREND_CELLS:
        sums, weights, cell = _halved(sums), _halved(weights), 2 * cell
    seen = weights > 0
    roots = np.sqrt(weights[seen], dtype=np.float64)
    values = sums[:, seen].T / roots[:, None]
    y, x = (
        (index * cell + cell / 2) / length * 2 - 1
        for index, length in zip(np.nonzero(seen), image, strict=True)
    )
    terms = np.column_stack([np.ones_like(y), y, x, y * y, x * y, x * x]) * roots[:, None]
    surface = np.zeros((6, len(sums)))
    surface[0] = np.median(values / roots[:, None], axis=0)
    for count in (3, most_terms, most_terms):
        misfit = np.abs(values - terms @ surface)
        apart = np.zeros_like(seen)
        limit = 3.5 * np.maximum(_MAD_TO_SIGMA * np.median(misfit, axis=0), 1)
        apart[seen] = (misfit > limit).any(axis=1)
        agreeing = ~ndimage.binary_dilation(apart)[seen]
        if 4 * agreeing.sum() < len(agreeing):
            break
        surface[:count] = np.linalg.lstsq(terms[agreeing, :count], values[agreeing], rcond=1e-3)[0]
    y, x = (((np.arange(length) + 0.5) / length * 2 - 1).astype(np.float32) for length in image)
    y = y[:, None]
    for values, factors in zip(maps, surface.T.astype(np.float32), strict=True):
        flat, by_y, by_x, by_yy, by_xy, by_xx = factors
        trend = (by_x + by_xy * y + by_xx * x) * x
        trend += flat + by_y * y + by_yy * y * y
        values -= trend * pixel_weights
