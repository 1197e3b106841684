"""Regions that differ from their surroundings, and what can be said of each."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pnpuct_gpu.analysis.detection.depth import DepthGauge, Match
from pnpuct_gpu.analysis.detection.evidence import NotInspectableError, gather_evidence
from pnpuct_gpu.analysis.detection.options import InspectionOptions
from pnpuct_gpu.analysis.detection.scales import Pyramid
from pnpuct_gpu.analysis.detection.search import Box, Region, find_regions, grown
from pnpuct_gpu.analysis.windows import Windows
from pnpuct_gpu.threads import single_threaded_blas

_FEWEST_WINDOWS = 4
_FEWEST_SOUND_PIXELS = 50
_SURROUNDINGS = 16  # pixels, at least, around a region
_LARGEST_SAMPLE = 1e15  # beyond it squares overflow float32


@dataclass(frozen=True)
class Indication:
    y: float  # the centre, in the recording's pixels
    x: float
    box: tuple[int, int, int, int]  # top, left, and one past the bottom and the right
    area: int  # pixels within half of the peak contrast
    contrast_to_noise: float  # of the region's mean
    contrast: float  # at the best time, in the response's units; negative if colder
    best_time: float  # s from the start of the pulse
    depth: float | None  # m; None without a diffusivity, or where the times do not cover it
    diameter: float | None = None  # m, of a disc of equal area; None without a pixel size
    depth_range: tuple[float, float] | None = None  # m; None without a depth
    depth_note: str = ""  # why there is no depth


@dataclass(frozen=True, eq=False)
class Survey:
    indications: tuple[Indication, ...]  # from the strongest down
    labels: NDArray[np.int32]  # (y, x): 1 for the first indication, ..., 0 for none
    score: NDArray[np.float32]  # (y, x): contrast-to-noise of 3 x 3 pixels; NaN if not inspected


@single_threaded_blas()
def survey(
    means: NDArray[np.float32],
    windows: Windows,
    times: NDArray[np.float64],
    t_bit: float,
    options: InspectionOptions,
    good: NDArray[np.bool_],
    origin: tuple[int, int],
) -> Survey:
    if len(windows) < _FEWEST_WINDOWS:
        raise NotInspectableError("the response has too few frames to show a curve's shape")
    good = good & (means.max(axis=0) < _LARGEST_SAMPLE) & (means.min(axis=0) > -_LARGEST_SAMPLE)
    means = np.where(good, means, np.float32(0))
    evidence = gather_evidence(means, good, windows, times, t_bit)
    found = find_regions(Pyramid(evidence), options.threshold, options.min_area)
    score = np.where(evidence.gain > 0, found.score, np.nan)
    labels = np.zeros(good.shape, np.int32)
    if not found.regions:
        return Survey((), labels, score)

    sound = evidence.trusted & ~found.disturbed
    if sound.sum() < _FEWEST_SOUND_PIXELS:
        sound = evidence.gain > 0
    whole = _mean_curve(means, np.s_[:, :], sound)
    gauge = DepthGauge(whole, evidence, windows, times, t_bit)
    indications = []
    for number, region in enumerate(found.regions, 1):
        labels[region.box][region.inside] = number
        chosen = region.inside & evidence.trusted[region.box]
        if not chosen.any():
            chosen = region.inside & good[region.box]
        around = grown(region.box, max(_SURROUNDINGS, *region.inside.shape), good.shape)
        is_surrounded = sound[around].sum() >= 2 * region.area + _FEWEST_SOUND_PIXELS
        match = gauge.match(
            _mean_curve(means, region.box, chosen),
            _mean_curve(means, around, sound[around]) if is_surrounded else whole,
            int(chosen.sum()),
        )
        indications.append(_described(region, match, origin, options))
    return Survey(tuple(indications), labels, score)


def _mean_curve(means: NDArray, box: Box, chosen: NDArray[np.bool_]) -> NDArray[np.float64]:
    weights = chosen.astype(np.float32) / chosen.sum()
    return np.einsum("wyx,yx->wy", means[:, box[0], box[1]], weights).sum(axis=1, dtype=np.float64)


def _described(
    region: Region, match: Match, origin: tuple[int, int], options: InspectionOptions
) -> Indication:
    top, left = (offset + span.start for offset, span in zip(origin, region.box, strict=True))
    height, width = region.inside.shape
    y, x = (float(index.mean()) for index in np.nonzero(region.inside))
    age, diffusivity = match.diffusion_time, options.diffusivity
    return Indication(
        top + y,
        left + x,
        (top, left, top + height, left + width),
        region.area,
        region.ratio,
        match.contrast,
        match.best_time,
        math.sqrt(diffusivity * age) if diffusivity and age else None,
        options.pixel_size and 2e-3 * options.pixel_size * math.sqrt(region.area / math.pi),
    )
