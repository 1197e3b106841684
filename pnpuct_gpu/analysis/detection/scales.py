"""Contrast-to-noise over squares of 3, 6, 12, ... pixels.

Each square is tried with a filter for each kind of flaw, from keen ones to wary ones. A keen filter
has little noise, but lets more through of what a sound part may show. The best one decides.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pnpuct_gpu.analysis.detection.evidence import Evidence
from pnpuct_gpu.analysis.detection.images import (
    MAD_TO_SIGMA,
    Images,
    Pixels,
    halved,
    middle,
    over_squares,
    picked,
    sample,
)
from pnpuct_gpu.analysis.detection.nuisance.allowance import Allowance
from pnpuct_gpu.analysis.detection.nuisance.background import without_background
from pnpuct_gpu.operators.model import Floats

_FEWEST_CELLS = 10  # along the image's shorter side, at the coarsest scale
_FEWEST_SAMPLES = 20  # from which a texture is measured
# Texture counts as noise only up to this share of the response. Otherwise flaws over half of the
# part would be their own excuse.
_MOST_TEXTURE = 0.01
_MOST_CORRELATION = 3.0  # or up to so many times the noise that independent pixels would have
_SQUARES_AT_ONCE = 4096  # so that all filters' contrasts stay in the cache


@dataclass(frozen=True, eq=False)
class Scale:
    """The images have a value for the square of 3 x 3 cells around each cell."""

    cell: int  # pixels along a cell's side
    seen: Pixels  # the cells that hold something to judge
    values: Images  # the maps' means
    filters: Floats  # (filters, maps): each gives a contrast as a share of the response
    causes: Images  # of errors: their squared sizes
    variances: Floats  # (filters, causes): for a size of 1

    @cached_property
    def score(self) -> Images:
        """The best contrast-to-noise, without its sign."""
        filters, variances = self.filters.astype(np.float32), self.variances.astype(np.float32)
        values, causes = (each.reshape(len(each), -1) for each in (self.values, self.causes))
        best = np.empty(self.seen.size, np.float32)
        for first in range(0, len(best), _SQUARES_AT_ONCE):
            some = slice(first, first + _SQUARES_AT_ONCE)
            ratios = filters @ values[:, some]
            ratios *= ratios
            ratios /= variances @ causes[:, some]
            ratios.max(axis=0, out=best[some])
        return np.sqrt(best).reshape(self.seen.shape)

    def best_filter(self, at: tuple[int, int]) -> Floats:
        """The one that gives that cell its score, signed so that its contrast is positive."""
        contrasts = self.filters @ self.values[:, *at]
        best = np.argmax(np.square(contrasts) / (self.variances @ self.causes[:, *at]))
        return self.filters[best] * np.sign(contrasts[best])


class Pyramid:
    """The scales of the evidence, from the finest up, without the `hidden` pixels."""

    def __init__(self, evidence: Evidence, hidden: Pixels) -> None:
        gain, trust = evidence.gain, evidence.trust * ~hidden
        self.maps = without_background(evidence.maps, gain, trust)
        self._allowance = Allowance(evidence)
        weights, sizes = gain * gain * trust, self._allowance.sizes(self.maps, trust)
        sums = np.concatenate([self.maps * (gain * trust), sizes * weights, weights[None]])
        self.scales = [self._scale(sums, 1)]
        while min(sums.shape[1:]) >= 2 * _FEWEST_CELLS - 1 or len(self.scales) < 2:
            sums = halved(sums)
            self.scales.append(self._scale(sums, 2 ** len(self.scales)))

    def _scale(self, sums: Images, cell: int) -> Scale:
        seen, squares = sums[-1] > 0, over_squares(sums)
        share = np.divide(1, squares[-1], where=seen, out=np.zeros(seen.shape, np.float32))
        squares *= share
        values, sizes = np.split(squares[:-1], [len(self.maps)])
        causes = np.stack([share, np.ones_like(share), *np.square(sizes)])
        filters = self._allowance.filters(9 * cell**2)
        variances = self._allowance.variances(filters)
        if len(places := sample(seen)) >= _FEWEST_SAMPLES:
            contrasts = filters @ picked(values, places)
            variances *= _texture(contrasts, variances, picked(causes, places))[:, None]
        return Scale(cell, seen, values, filters, causes, variances)


def _texture(contrasts: Floats, variances: Floats, causes: Images) -> Floats:
    """For each filter: the variance that its contrasts show, over the one that is expected."""
    expected = (variances @ causes).astype(np.float32)
    shown = MAD_TO_SIGMA**2 * middle(np.square(contrasts, dtype=np.float32) / expected)
    noise = variances[:, 0] * middle(causes[0])
    most = np.maximum(_MOST_TEXTURE**2, _MOST_CORRELATION**2 * noise)
    return np.clip(shown, 1, 1 + most / middle(expected))
