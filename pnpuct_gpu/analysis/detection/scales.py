"""Contrast-to-noise over squares of about 4, and of 6, 12, 24, ... pixels.

Each square is tried with a filter for each kind of flaw, from keen ones to wary ones. A keen filter
has little noise, but lets more through of what a sound part may show. The best one decides.
"""

from dataclasses import dataclass

import numpy as np

from pnpuct_gpu.analysis.detection.evidence import CELL, Evidence
from pnpuct_gpu.analysis.detection.images import (
    MAD_TO_SIGMA,
    Images,
    Pixels,
    halved,
    middle,
    picked,
    sample,
)
from pnpuct_gpu.analysis.detection.kernels.neighbours import square_means
from pnpuct_gpu.analysis.detection.kernels.stacks import extreme_ratios
from pnpuct_gpu.analysis.detection.nuisance.allowance import SIZES, Allowance
from pnpuct_gpu.analysis.detection.nuisance.background import fit_background
from pnpuct_gpu.analysis.detection.nuisance.noise import whitening
from pnpuct_gpu.operators.model import Floats
from pnpuct_gpu.threads import in_parallel

_FEWEST_CELLS = 10  # along the image's shorter side, at the coarsest scale
_FEWEST_SAMPLES = 20  # from which a texture is measured
# Texture counts as noise only up to this share of the response. Otherwise flaws over half of the
# part would be their own excuse.
_MOST_TEXTURE = 0.015
_MOST_CORRELATION = 3.0  # or up to so many times the noise that independent pixels would have
_SUSPECT_WEIGHT = 0.2  # in the fit of the background
_RIM = 0.2  # the weight of the eight outer cells in the smallest square: 1 over a whole number
# A cold contrast counts for so much. Few flaws are cold, and much else is: a label's halo, an edge.
_COLD = 0.65
_TEXTURE_MARGIN = 1.1  # as a texture is stronger in some places than in most


@dataclass(frozen=True, eq=False)
class Scale:
    """The images have a value for the square of 3 x 3 cells around each cell."""

    cell: int  # pixels along a cell's side
    rim: float  # the weight of the outer cells, against that of the middle one
    seen: Pixels  # the cells that hold something to judge
    values: Images  # the maps' means
    filters: Floats  # (filters, maps): each gives a contrast as a share of the response
    causes: Images  # of errors: their squared sizes
    variances: Floats  # (filters, causes): for a size of 1
    score: Images  # the best contrast-to-noise, without its sign

    def best_filter(self, at: tuple[int, int]) -> Floats:
        """The one that gives that cell its score, signed so that its contrast is positive."""
        contrasts = self.filters @ self.values[:, *at]
        ratios = contrasts / np.sqrt(self.variances @ self.causes[:, *at])
        best = np.argmax(np.abs(ratios))
        return self.filters[best] * np.sign(contrasts[best])


class Pyramid:
    """The scales of the evidence, from the finest up, without the `hidden` cells.

    The `suspect` cells are judged, but the background and the texture are learnt from the others.
    """

    def __init__(
        self, evidence: Evidence, allowance: Allowance, hidden: Pixels, suspect: Pixels
    ) -> None:
        cells, self._allowance = evidence.cells, allowance
        shown, maps = (~hidden).astype(np.float32), len(cells.sums)
        # The maps' sums, the sizes' sums and the weights, which each scale takes together
        sums = np.empty((maps + SIZES + 1, *hidden.shape), np.float32)
        self.sums = np.multiply(cells.sums, shown, out=sums[:maps])
        self.weights = weights = np.multiply(cells.weights, shown, out=sums[-1])
        given = self.sums, weights, (gains := cells.gains * shown)
        if suspect.any():
            # Left out altogether, a suspect in a corner would leave the trend free to miss it.
            heeded = np.where(suspect, np.float32(_SUSPECT_WEIGHT), np.float32(1))
            given = self.sums * heeded, weights * heeded, gains * heeded
        self.background = background = fit_background(*given, allowance.wary_filters)
        for image, trend, offset in zip(
            self.sums, background.trend, background.offset, strict=True
        ):
            image -= trend * weights + offset * gains
        sizes = allowance.sizes(self.sums, weights, background.trend)
        np.multiply(sizes, weights, out=sums[maps:-1])
        levels = [(sums, suspect, CELL, _RIM), (sums, suspect, CELL, 1.0)]
        while min(sums.shape[1:]) >= 2 * _FEWEST_CELLS - 1:
            sums, suspect = halved(sums), halved(suspect)
            levels.append((sums, suspect, 2 * levels[-1][2], 1.0))
        self.scales = in_parallel(lambda level: self._scale(*level), levels)

    def _scale(self, sums: Images, suspect: Pixels, cell: int, rim: float) -> Scale:
        """The last of `sums` is of the weights."""
        maps, seen, (count, height, width) = len(self.sums), sums[-1] > 0, sums.shape
        means = np.empty((count + 1, height, width), np.float32)
        square_means(sums, maps, round(1 / rim), np.zeros((3, width + 2), np.float32), means)
        values, causes = means[:maps], means[maps:]
        pixels = cell**2 * (1 + 8 * rim) ** 2 / (1 + 8 * rim**2)
        places = sample(seen & ~suspect)
        if len(places) < _FEWEST_SAMPLES:
            filters = self._allowance.filters(pixels)
            variances = self._allowance.variances(filters)
        else:
            # In a dim square, or a partly empty one, a texture averages out less, as noise does.
            causes[1] = np.sqrt(np.maximum(causes[0] / middle(causes[0].ravel()[places]), 1))
            some = picked(values, places)
            flaws = self._allowance.flaws
            most = _MOST_TEXTURE * np.linalg.norm(flaws, axis=0).max()
            filters = self._allowance.filters(pixels, _texture_courses(some, pixels, most))
            variances = self._allowance.variances(filters)
            variances[:, 1] += _texture(
                filters.astype(np.float32) @ some, variances, picked(causes, places), flaws.shape[1]
            )
        score = _score(filters, values, variances, causes)
        return Scale(cell, rim, seen, values, filters, causes, variances, score)


def _score(filters: Floats, values: Images, variances: Floats, causes: Images) -> Images:
    flat_values, flat_causes = (each.reshape(len(each), -1) for each in (values, causes))
    warm, cold = extreme_ratios(filters, flat_values, variances, flat_causes)
    return np.maximum(warm * (warm >= cold), _COLD * cold).reshape(values.shape[1:])


def _texture_courses(values: Images, pixels: float, most: float) -> Floats:
    """The covariance of the usual squares beyond their noise, as of a fabric's tows."""
    covariance = np.diag(np.square(MAD_TO_SIGMA * middle(np.abs(values)), dtype=float) + 1 / pixels)
    for _ in range(2):
        distances = np.square(whitening(covariance).astype(np.float32) @ values).sum(axis=0)
        kept = values.compress(distances <= middle(distances) * 1.5, axis=1).astype(np.float64)
        covariance = kept @ kept.T / kept.shape[1] + 0.1 * np.eye(len(values)) / pixels
    powers, courses = np.linalg.eigh(covariance)
    return (
        courses
        * np.clip(powers - 1 / pixels, 0, max(most**2, _MOST_CORRELATION**2 / pixels))
        @ courses.T
    )


def _texture(contrasts: Images, variances: Floats, causes: Images, kinds: int) -> Floats:
    """For each filter: the variance that its contrasts show beyond the one that is expected."""
    excess = (_TEXTURE_MARGIN * MAD_TO_SIGMA) ** 2 * np.square(contrasts)
    excess -= variances.astype(np.float32) @ causes
    noise = variances[:, 0] * middle(causes[0])
    keenest = np.resize(noise[:kinds], len(noise))  # a wary filter passes more of a texture too
    most = _MOST_TEXTURE**2 * noise / keenest
    return np.clip(middle(excess), 0, np.maximum(most, _MOST_CORRELATION**2 * noise))
