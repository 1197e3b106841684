"""Finding the regions that stand out, each at the finest scale that shows it clearly.

A region is a peak down to half its height. Clear regions are hidden and the search is repeated,
so that they pass neither for noise nor for background. Nothing here depends on the threshold but
where the list ends.
"""

from collections.abc import Iterator
from copy import copy
from dataclasses import dataclass
from itertools import repeat

import numpy as np

from pnpuct_gpu.analysis.detection.evidence import CELL, Evidence
from pnpuct_gpu.analysis.detection.images import (
    Images,
    Patch,
    Pixels,
    combined,
    enlarged,
    grown,
    highest_around,
    piece_at,
)
from pnpuct_gpu.analysis.detection.nuisance.allowance import Allowance
from pnpuct_gpu.analysis.detection.scales import Pyramid, Scale
from pnpuct_gpu.backends.cpu.compiler.formulas import formula
from pnpuct_gpu.operators.model import Floats

Place = tuple[int, int]

_CLEAR = 8.0  # no peak of noise is this high
_LIKELY = 6.0  # one sound part in several hundred has a peak this high
_SUSPECT = 4.5  # nine sound parts in ten have no peak this high
_MOST_PASSES = 4
_MOST_SUSPECT = 0.3  # of the part: beyond it, the suspects are the texture
_MOST_PEAKS = 300  # in one search, the highest first
_FIRST_REACH = 30  # cells around a peak, within which most regions end
_SKIRT = 0.5  # of a flaw's strength: what heat that flows around it may leave beside it


@dataclass(frozen=True, eq=False)
class Region:
    patch: Patch
    ratio: float  # the best contrast-to-noise of a square within it
    cell: int  # of the scale at which it was found


@dataclass(frozen=True, eq=False)
class Findings:
    regions: list[Region]  # the clear ones as they were found, then the others from the highest
    hidden: Pixels  # the cells of the clear regions, with their flanks
    first: Pyramid  # of the whole part
    last: Pyramid  # without what is hidden


def find_regions(evidence: Evidence, threshold: float) -> Findings:
    allowance, claims = Allowance(evidence), _Claims(evidence)
    seen = evidence.cells.weights > 0
    hidden = nothing = np.zeros_like(seen)
    first = last = Pyramid(evidence, allowance, hidden, nothing)
    for _ in range(_MOST_PASSES):
        count = len(claims.regions)
        for scale in last.scales:
            claims.add_peaks(last, [scale], _CLEAR)
        if len(claims.regions) == count:
            break
        if 8 * np.count_nonzero(seen & ~claims.flanks) < np.count_nonzero(seen):
            break  # too little is left to learn the background from
        hidden = claims.flanks.copy()
        last = Pyramid(evidence, allowance, hidden, nothing)
    if claims.regions or max(scale.score.max() for scale in last.scales) >= _LIKELY:
        # Several faint flaws would each pass for the others' texture. On a part without a likely
        # flaw, this second look would only raise the highest peaks of noise.
        suspects = claims.copy()
        suspects.add_peaks(last, last.scales, _SUSPECT)
        suspect = suspects.flanks & ~claims.flanks
        if 0 < np.count_nonzero(suspect) < _MOST_SUSPECT * np.count_nonzero(seen & ~hidden):
            last = Pyramid(evidence, allowance, hidden, suspect)
    claims.add_peaks(last, last.scales, min(threshold, _CLEAR))
    return Findings(claims.regions, hidden, first, last)


class _Claims:
    """The regions so far, and what they explain around them. All images are of the finest cells."""

    def __init__(self, evidence: Evidence) -> None:
        self._evidence, self._image = evidence, evidence.cells.weights.shape
        self.regions: list[Region] = []
        self.flanks = np.zeros(self._image, bool)
        self._taken = np.zeros(self._image, bool)
        self._skirts = np.zeros(self._image, np.float32)  # in units of one pixel's noise

    def copy(self) -> "_Claims":
        other = copy(self)
        for name in ("regions", "flanks", "_taken", "_skirts"):
            setattr(other, name, getattr(self, name).copy())
        return other

    def add_peaks(self, pyramid: Pyramid, scales: list[Scale], lowest: float) -> None:
        spent = {scale: np.zeros(scale.score.shape, bool) for scale in scales}
        tried = 0
        for scale, top, (y, x) in _summits(scales, lowest, self.flanks):
            if spent[scale][top] or self.flanks[y, x]:
                continue
            if (tried := tried + 1) > _MOST_PEAKS:
                return
            best = scale.best_filter(top)
            if best @ scale.values[:, *top] / np.linalg.norm(best) < self._skirts[y, x]:
                continue
            own = _half_height(best, scale.values, top)
            spent[scale][own.box] |= own.inside
            patch = own.enlarged(scale.cell // CELL, pyramid.weights)
            if patch and not self._taken[patch.box][patch.inside].any():
                self._claim(pyramid, patch, scale, float(scale.score[top]), len(scales) == 1)

    def _claim(
        self, pyramid: Pyramid, patch: Patch, scale: Scale, ratio: float, is_clear: bool
    ) -> None:
        radius = CELL * patch.radius
        if is_clear:  # a larger square that fits into the region may show it better
            for each in pyramid.scales:
                if scale.cell <= each.cell <= radius * 0.7:
                    inside = enlarged(each.score, each.cell // CELL, patch.box)[patch.inside]
                    ratio = max(ratio, float(inside.max()))
        pixels = patch.enlarged(CELL, self._evidence.trust)
        assert pixels is not None
        self.regions.append(Region(pixels, ratio, scale.cell))
        self._taken[patch.box] |= patch.inside
        sums = pyramid.sums[:, *patch.box][:, patch.inside].sum(axis=1)
        strength = np.linalg.norm(sums) / pyramid.weights[patch.box][patch.inside].sum()
        width = min(2 + 0.4 * radius, 12) / CELL
        box, distances = patch.distances(6 * width, self._image)
        self.flanks[box] |= distances <= 0.5 + 0.7 * width
        skirt = _SKIRT * strength * np.exp(-distances / width)
        self._skirts[box] = np.maximum(self._skirts[box], skirt)


def _half_height(row: Floats, values: Images, top: Place) -> Patch:
    """Around a peak of `row @ values`, in a box that grows until it holds all of that."""
    image, reach = values.shape[1:], _FIRST_REACH
    while True:
        box = grown((slice(top[0], top[0] + 1), slice(top[1], top[1] + 1)), reach, image)
        contrasts, at = (
            combined(row, values[:, *box]),
            (top[0] - box[0].start, top[1] - box[1].start),
        )
        patch = Patch.of(piece_at(contrasts >= contrasts[at] / 2, at), box)
        around = grown(patch.box, 1, image)
        if all(b.start <= a.start and a.stop <= b.stop for a, b in zip(around, box, strict=True)):
            return patch
        reach *= 3


def _summits(
    scales: list[Scale], lowest: float, explained: Pixels
) -> Iterator[tuple[Scale, Place, Place]]:
    """The cells that no neighbour tops, from the highest down, and the finest cell amid each.

    Those are left out whose finest cell is `explained` already.
    """
    found: list[tuple[float, int, Place, Place]] = []
    for index, scale in enumerate(scales):
        score, side = scale.score, scale.cell // CELL
        if score.max() >= lowest:
            tops = np.flatnonzero(_is_summit(score, lowest))
            own = np.column_stack(np.divmod(tops, score.shape[1]))
            amid = np.minimum(own * side + side // 2, np.subtract(explained.shape, 1))
            is_new = ~explained[*amid.T]
            depths, own, amid = (each[is_new].tolist() for each in (-score.take(tops), own, amid))
            found += zip(depths, repeat(index), own, amid)
    for _, index, (y, x), amid in sorted(found):
        yield scales[index], (y, x), amid


@formula
def _is_summit(score: Images, lowest: float) -> Pixels:
    return (score >= lowest) & (score >= highest_around(score))
