"""Regions that differ from their surroundings, and what can be said of each."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pnpuct_gpu.analysis.detection.depth import DepthGauge, Match
from pnpuct_gpu.analysis.detection.evidence import NotInspectableError, gather_evidence
from pnpuct_gpu.analysis.detection.scales import Pyramid
from pnpuct_gpu.analysis.detection.search import Box, Region, find_regions, grown
from pnpuct_gpu.analysis.windows import pulse_windows
from pnpuct_gpu.errors import InputError, positive_number, whole_number
from pnpuct_gpu.parallel.array_kinds import on_host
from pnpuct_gpu.threads import single_threaded_blas

_WINDOW_GROWTH = 1.4
_FEWEST_WINDOWS = 4
_FEWEST_SOUND_PIXELS = 50
_SURROUNDINGS = 16  # pixels, at least, around a region
_HIGHEST_DIFFUSIVITY = 3e-3  # m^2/s: above diamond's, so it was meant as mm^2/s
_LARGEST_SAMPLE = 1e15  # beyond it squares overflow float32


@dataclass(frozen=True, kw_only=True)
class InspectionOptions:
    threshold: float = 6.0  # the contrast-to-noise from which a region is an indication
    diffusivity: float | None = None  # m^2/s through the thickness; it gives depths
    min_area: int = 4  # pixels

    def __post_init__(self) -> None:
        object.__setattr__(self, "threshold", positive_number("the threshold", self.threshold))
        object.__setattr__(self, "min_area", whole_number("the smallest area", self.min_area, 1))
        if self.diffusivity is None:
            return
        diffusivity = positive_number("the diffusivity", self.diffusivity)
        if diffusivity > _HIGHEST_DIFFUSIVITY:
            raise InputError(
                f"no material has a diffusivity of {diffusivity:g} m2/s; "
                f"for {diffusivity:g} mm2/s give {diffusivity / 1e6:g}"
            )
        object.__setattr__(self, "diffusivity", diffusivity)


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


@dataclass(frozen=True, eq=False)
class Survey:
    indications: tuple[Indication, ...]  # from the strongest down
    labels: NDArray[np.int32]  # (y, x): 1 for the first indication, ..., 0 for none
    score: NDArray[np.float32]  # (y, x): contrast-to-noise of 3 x 3 pixels; NaN if not inspected


@single_threaded_blas()
def survey(
    cube: Any,
    times: NDArray[np.float64],
    t_bit: float,
    options: InspectionOptions,
    good: NDArray[np.bool_],
    origin: tuple[int, int],
    memory: int,
) -> Survey:
    """One pass over the cube; the rest works on a few images."""
    windows = pulse_windows(times, t_bit, _WINDOW_GROWTH)
    if len(windows) < _FEWEST_WINDOWS:
        raise NotInspectableError("the response has too few frames to show a curve's shape")
    means = on_host(windows.operator(times).apply(cube, memory)[0])
    good = good & (means.max(axis=0) < _LARGEST_SAMPLE) & (means.min(axis=0) > -_LARGEST_SAMPLE)
    means[:, ~good] = 0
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
        indications.append(_described(region, match, origin, options.diffusivity))
    return Survey(tuple(indications), labels, score)


def _mean_curve(means: NDArray, box: Box, chosen: NDArray[np.bool_]) -> NDArray[np.float64]:
    weights = chosen.astype(np.float32) / chosen.sum()
    return np.einsum("wyx,yx->wy", means[:, box[0], box[1]], weights).sum(axis=1, dtype=np.float64)


def _described(
    region: Region, match: Match, origin: tuple[int, int], diffusivity: float | None
) -> Indication:
    top, left = (offset + span.start for offset, span in zip(origin, region.box, strict=True))
    height, width = region.inside.shape
    y, x = (float(index.mean()) for index in np.nonzero(region.inside))
    age = match.diffusion_time
    return Indication(
        top + y,
        left + x,
        (top, left, top + height, left + width),
        region.area,
        region.ratio,
        match.contrast,
        match.best_time,
        math.sqrt(diffusivity * age) if diffusivity and age else None,
    )
