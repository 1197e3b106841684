"""Contrast-to-noise over squares of about 4, and of 6, 12, 24, ... pixels.

Each square is tried with a filter for each kind of flaw, from keen ones to wary ones. A keen filter
has little noise, but lets more through of what a sound part may show. The best one decides.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pnpuct_gpu.analysis.detection.evidence import CELL, Evidence
from pnpuct_gpu.analysis.detection.images import (
    MAD_TO_SIGMA,
    Images,
    Pixels,
    halved,
    picked,
    powers,
    sample,
    summed_around,
)
from pnpuct_gpu.analysis.detection.kernels.medians import middle
from pnpuct_gpu.analysis.detection.kernels.stacks import begin_ratios
from pnpuct_gpu.analysis.detection.nuisance.allowance import SIZES, Allowance
from pnpuct_gpu.analysis.detection.nuisance.background import fit_background
from pnpuct_gpu.analysis.detection.nuisance.noise import whitening
from pnpuct_gpu.backends.cpu.compiler.crew import finish
from pnpuct_gpu.backends.cpu.compiler.formulas import formula
from pnpuct_gpu.operators.model import Floats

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


class _Level(NamedTuple):
    """What a `Scale` is made of."""

    cell: int
    rim: float
    seen: Pixels
    values: Images
    causes: Images
    suspect: Pixels

    @classmethod
    def of(cls, sums: Images, maps: int, suspect: Pixels, cell: int, rim: float) -> "_Level":
        return cls(cell, rim, sums[-1] > 0, *square_means(sums, maps, rim), suspect)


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
        self.weights = weights = np.multiply(cells.weights, shown, out=sums[-1])
        # Left out altogether, a suspect in a corner would leave the trend free to miss it.
        heeded = np.where(suspect, _SUSPECT_WEIGHT * shown, shown) if suspect.any() else shown
        given = cells.sums, cells.weights, cells.gains
        background = fit_background(*given, allowance.wary_filters, heeded)
        self.sums = _less(*given, background.trend, background.offset, shown, out=sums[:maps])
        allowance.add_sizes(self.sums, weights, background.trend, sums[maps:-1])
        levels = [_Level.of(sums, maps, suspect, CELL, rim) for rim in (_RIM, 1.0)]
        while min(sums.shape[1:]) >= 2 * _FEWEST_CELLS - 1:
            sums, suspect = halved(sums), halved(suspect)
            levels.append(_Level.of(sums, maps, suspect, 2 * levels[-1].cell, 1.0))
        begun = list(map(self._begun, levels))
        finish()
        self.scales = [scale(score=_score(*ratios)) for scale, ratios in begun]

    def _begun(self, level: _Level) -> tuple[Callable[..., Scale], Images]:
        """The scale but for its score, and the ratios for that, which are only begun."""
        cell, rim, seen, values, causes, suspect = level
        pixels = cell**2 * (1 + 8 * rim) ** 2 / (1 + 8 * rim**2)
        places = sample(seen & ~suspect)
        if len(places) < _FEWEST_SAMPLES:
            causes[1] = 1
            filters = self._allowance.filters(pixels)
            variances = self._allowance.variances(filters)
        else:
            usual, flaws = middle(causes[0].take(places)), self._allowance.flaws
            _unevenness(causes[0], usual, out=causes[1])
            some = picked(values, places)
            most = _MOST_TEXTURE * np.linalg.norm(flaws, axis=0).max()
            filters = self._allowance.filters(pixels, _texture_courses(some, pixels, most))
            variances = self._allowance.variances(filters)
            excess = _excess(
                filters.astype(np.float32) @ some,
                variances.astype(np.float32) @ picked(causes, places),
            )
            variances[:, 1] += _texture(excess, variances[:, 0] * usual, flaws.shape[1])
        scale = partial(Scale, cell, rim, seen, values, filters, causes, variances)
        return scale, begin_ratios(filters, values, variances, causes)


def square_means(sums: Images, maps: int, rim: float) -> tuple[Images, Images]:
    """Over 3 x 3 cells, from the sums of so many maps, then of sizes, and last of their weights.

    Gives the maps' means; and the variance of such a mean, an image that is left to the caller,
    and the squares of the sizes' means.
    """
    means, more = np.empty((len(sums) + 1, *sums.shape[1:]), np.float32), round(1 / rim) - 1
    values, causes = means[:maps], means[maps:]
    share, _ = _share_and_noise(sums[-1], more, out=(causes[1], causes[0]))
    _square_means(sums[:maps], share, more, out=values)
    _squared_means(sums[maps:-1], share, more, out=causes[2:])
    return values, causes


@formula
def _less(
    sums: Images, weights: Images, gains: Images, trend: Images, offset: Images, shown: Images
) -> Images:
    return (sums - (trend * weights + offset * gains)) * shown


@formula
def _share_and_noise(weights: Images, more: float) -> tuple[Images, Images]:
    """Of 3 x 3 cells, of which the middle one counts so many times `more`: what turns their sum
    into a mean, and the variance of that mean."""
    plain = summed_around(weights)
    share = np.where(weights > 0, 1 / (plain + more * weights), 0)
    return share, (plain + more * (more + 2) * weights) * share * share


@formula
def _square_means(sums: Images, share: Images, more: float) -> Images:
    return (summed_around(sums) + more * sums) * share


@formula
def _squared_means(sums: Images, share: Images, more: float) -> Images:
    return np.square(_square_means(sums, share, more))


@formula
def _unevenness(noise: Images, usual: float) -> Images:
    """In a dim square, or a partly empty one, a texture averages out less, as noise does."""
    return np.sqrt(np.maximum(noise / usual, 1))


@formula
def _score(warm_square: Images, cold_square: Images) -> Images:
    warm, cold = np.sqrt(warm_square), np.sqrt(cold_square)
    return np.maximum(warm * (warm >= cold), _COLD * cold)


def _texture_courses(values: Images, pixels: float, most: float) -> Floats:
    """The covariance of the usual squares beyond their noise, as of a fabric's tows."""
    spreads = np.square(MAD_TO_SIGMA * middle(np.abs(values)), dtype=float) + 1 / pixels
    precise, floor = values.astype(np.float64), 0.1 / pixels * np.eye(len(values))

    def of_the_usual(distances: Images) -> Floats:
        is_kept = distances <= middle(distances) * 1.5
        return (precise * is_kept) @ precise.T / np.count_nonzero(is_kept) + floor

    covariance = of_the_usual((1 / spreads).astype(np.float32) @ np.square(values))
    covariance = of_the_usual(powers(whitening(covariance).astype(np.float32) @ values))
    strengths, courses = np.linalg.eigh(covariance)
    return (
        courses
        * np.clip(strengths - 1 / pixels, 0, max(most**2, _MOST_CORRELATION**2 / pixels))
        @ courses.T
    )


def _texture(excess: Images, noise: Floats, kinds: int) -> Floats:
    """For each filter: the variance that its contrasts show beyond the one that is expected."""
    keenest = noise[np.arange(len(noise)) % kinds]  # a wary filter passes more of a texture too
    most = _MOST_TEXTURE**2 * noise / keenest
    return np.clip(middle(excess), 0, np.maximum(most, _MOST_CORRELATION**2 * noise))


@formula
def _excess(contrasts: Images, expected: Images) -> NDArray:
    return (_TEXTURE_MARGIN * MAD_TO_SIGMA) ** 2 * np.square(contrasts) - expected
