"""Finding the regions that stand out, each at the finest scale that shows it clearly.

A region is a peak down to half its height. A peak whose half height runs into a stronger region
is that region's flank, and no region of its own.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from pnpuct_gpu.analysis.detection.scales import Pyramid, Scale

Box = tuple[slice, slice]

_CLEAR = 12.0  # a peak this high has an outline that noise does not fray
_FAINT = 5.0  # lower peaks are looked at only if the threshold asks for it
_FOOT = 3.0  # where a peak's flank is lost in the noise
_MOST_PEAKS = 200  # at one scale, the highest first
_NEIGHBOURS = np.ones((3, 3), bool)


@dataclass(frozen=True, eq=False)
class Region:
    box: Box
    inside: NDArray[np.bool_]  # of the box
    ratio: float = 0.0  # the contrast-to-noise of its mean

    @property
    def area(self) -> int:
        return int(self.inside.sum())


@dataclass(frozen=True, eq=False)
class _Peak:
    height: float
    cell: int
    region: Region
    flank: Region  # all around it that is above the noise
    shares_patch: bool  # with a higher peak, from which a valley is known to part it


@dataclass(frozen=True, eq=False)
class Findings:
    regions: list[Region]  # from the strongest down
    disturbed: NDArray[np.bool_]  # the regions with their flanks
    score: NDArray[np.float32]  # each pixel's contrast-to-noise at the finest scale


def find_regions(pyramid: Pyramid, threshold: float, min_area: int) -> Findings:
    image = pyramid.weights.shape
    lowest = min(threshold, _FAINT)
    hidden = np.zeros(image, bool)
    peaks: list[_Peak] = []
    scales: list[Scale] = []
    for level in range(pyramid.depth):
        finer = scales[-1] if scales else None
        scale = pyramid.scale(level, hidden, finer)
        if not level:
            score = scale.score
        clear = list(_peaks(scale, _CLEAR, lowest, image))
        for peak in clear:
            hidden[peak.flank.box] |= peak.flank.inside
        peaks += clear
        # What was found no longer passes for noise, nor for a faint peak.
        scales.append(pyramid.scale(level, hidden, finer) if clear else scale)
    faint = [peak for scale in scales for peak in _peaks(scale, lowest, lowest, image)]
    peaks += sorted(faint, key=lambda peak: -peak.height)

    regions: list[Region] = []
    taken = np.zeros(image, bool)
    strongest = np.zeros(image, np.float32)  # the ratio of the region whose flank lies here
    for peak in peaks:
        box, inside = peak.region.box, peak.region.inside
        if 2 * taken[box][inside].sum() > inside.sum():
            continue
        inside = inside & ~taken[box]
        region = Region(box, inside, _ratio(pyramid, scales, box, inside))
        if region.area < min_area or region.ratio < threshold:
            continue
        if _touched(strongest, region, peak) > region.ratio:
            continue
        regions.append(region)
        taken[box] |= inside
        beside = strongest[peak.flank.box]
        np.maximum(beside, peak.flank.inside * np.float32(region.ratio), out=beside)
    return Findings(sorted(regions, key=lambda region: -region.ratio), strongest > 0, score)


def _peaks(scale: Scale, height: float, lowest: float, image: tuple[int, ...]) -> Iterator[_Peak]:
    """The peaks down to `lowest` of every patch that reaches `height`."""
    high = scale.score >= height
    if not high.any():
        return
    patches, _ = ndimage.label(scale.score >= min(_FOOT, lowest), _NEIGHBOURS)
    boxes = ndimage.find_objects(patches)
    labels = patches[high][np.argsort(-scale.score[high])]
    for label in labels[np.sort(np.unique(labels, return_index=True)[1])][:_MOST_PEAKS]:
        box = grown(boxes[label - 1], 1, patches.shape)
        patch = patches[box] == label
        flank = _in_pixels(box, ndimage.binary_dilation(patch, _NEIGHBOURS), scale.cell, image)
        score, strength = scale.score[box] * patch, scale.strength[box] * patch
        claimed = np.zeros_like(patch)
        for _ in range(_MOST_PEAKS):
            top = np.unravel_index(np.argmax(score), score.shape)
            if score[top] < lowest:
                break
            parts, _ = ndimage.label(strength >= strength[top] / 2, _NEIGHBOURS)
            part = parts == parts[top]
            if not (part & claimed).any():
                core = _in_pixels(box, part, scale.cell, image)
                yield _Peak(float(score[top]), scale.cell, core, flank, bool(claimed.any()))
            claimed |= part
            score[part] = 0


def _touched(strongest: NDArray[np.float32], region: Region, peak: _Peak) -> float:
    """The ratio of the strongest region whose flank this one may be."""
    if peak.shares_patch:
        return 0.0
    box = grown(region.box, peak.cell, strongest.shape)
    near = np.zeros_like(strongest[box], bool)
    top, left = (inner.start - outer.start for inner, outer in zip(region.box, box, strict=True))
    near[top : top + len(region.inside), left : left + region.inside.shape[1]] = region.inside
    near = ndimage.maximum_filter(near, 2 * peak.cell + 1)
    return float(strongest[box][near].max())


def _ratio(pyramid: Pyramid, scales: list[Scale], box: Box, inside: NDArray[np.bool_]) -> float:
    """The region's mean contrast over the noise of a mean of as many pixels."""
    weight = pyramid.weights[box][inside].sum()
    if not weight:
        return 0.0
    level = np.clip(round(np.log2(np.sqrt(inside.sum()) / 3)), 0, len(scales) - 1)
    sums = pyramid.sums[:, box[0], box[1]][:, inside].sum(axis=1)
    return float(np.max(np.abs(sums) / scales[level].noise) / np.sqrt(weight))


def grown(box: Box, margin: int, image: tuple[int, ...]) -> Box:
    rows, columns = (
        slice(max(span.start - margin, 0), min(span.stop + margin, length))
        for span, length in zip(box, image, strict=True)
    )
    return rows, columns


def _in_pixels(box: Box, cells: NDArray[np.bool_], cell: int, image: tuple[int, ...]) -> Region:
    tight = ndimage.find_objects(cells.astype(np.uint8))[0]
    rows, columns = (
        slice((outer.start + inner.start) * cell, min((outer.start + inner.stop) * cell, length))
        for outer, inner, length in zip(box, tight, image, strict=True)
    )
    inside = cells[tight].repeat(cell, axis=0).repeat(cell, axis=1)
    return Region((rows, columns), inside[: rows.stop - rows.start, : columns.stop - columns.start])
