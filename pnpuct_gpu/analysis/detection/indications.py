"""Regions that differ from their surroundings, and what can be said of each."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pnpuct_gpu.analysis.detection.evidence import CELL, Evidence
from pnpuct_gpu.analysis.detection.images import Images, Patch, enlarged, whole
from pnpuct_gpu.analysis.detection.options import InspectionOptions
from pnpuct_gpu.analysis.detection.search import Findings
from pnpuct_gpu.analysis.detection.sizing.contrast import (
    Contrast,
    half_height_outline,
    measure_contrast,
)
from pnpuct_gpu.analysis.detection.sizing.depth import Depth, DepthGauge
from pnpuct_gpu.errors import argument

_CORE = 0.4  # of a flaw's radius: the rim that is left out of the depth, as heat escapes there


@dataclass(frozen=True)
class Indication:
    """A region that differs from sound material.

    Attributes
    ----------
    y, x : float
        The centre, in the recording's pixels.
    box : tuple of int
        Top, left, and one past the bottom and the right.
    area : int
        Pixels within half of the early contrast.
    contrast_to_noise : float
        The contrast-to-noise of the square within it that shows it best.
    contrast : float
        Of its mean at the best time, in the response's units; negative if colder.
    best_time : float
        Seconds from the start of the pulse.
    diameter : float or None
        Metres, of a disc of equal area; None without a pixel size.
    depth, depth_range : float and tuple, or None
        Metres; None where `depth_note` says why.
    acceptable : bool
        Whether it keeps the stated limits.
    rule : str
        The first of them that it breaks.

    Examples
    --------
    >>> pn.inspect("run.h5").indications[0].contrast > 0
    True
    """

    y: float
    x: float
    box: tuple[int, int, int, int]
    area: int
    contrast_to_noise: float
    contrast: float
    best_time: float
    depth: float | None
    diameter: float | None = None
    depth_range: tuple[float, float] | None = None
    depth_note: str = ""
    acceptable: bool = False
    rule: str = ""


def describe(
    means: Images,
    evidence: Evidence,
    found: Findings,
    options: InspectionOptions,
    origin: tuple[int, int],
) -> tuple[tuple[Indication, ...], NDArray[np.int32]]:
    """The indications from the strongest down, and an image of their numbers, from 1."""
    labels = np.zeros(evidence.gain.shape, np.int32)
    if not found.regions:
        return (), labels
    maps = evidence.maps
    sound = (evidence.trust > 0) & ~enlarged(found.hidden, CELL, whole(labels.shape))
    outlines: list[tuple[float, Patch]] = []
    taken = np.zeros(labels.shape, bool)
    for region in found.regions:
        rough = measure_contrast(means, maps, evidence, region.patch, sound)
        patch = half_height_outline(maps, evidence, region.patch, rough, 2 * region.cell)
        own = patch.inside & ~taken[patch.box]
        if 2 * own.sum() <= patch.area:
            continue
        taken[patch.box] |= own
        if region.ratio >= options.threshold and own.sum() >= options.min_area:
            outlines.append((region.ratio, Patch.of(own, patch.box)))

    gauge = None
    if outlines and options.diffusivity and evidence.courses.baseline_known:
        rest = Patch(whole(sound.shape), sound)
        gauge = DepthGauge(evidence, evidence.means_of(rest, means)[0], options.diffusivity)
    no_depth = Depth(note="the recording has no cold frame")
    if evidence.courses.baseline_known:
        no_depth = Depth(note=f"it needs {argument('diffusivity')}")

    def measure(patch: Patch) -> tuple[Contrast, Depth]:
        contrast = measure_contrast(means, maps, evidence, patch, sound)
        if gauge is None:
            return contrast, no_depth
        core = _core(patch)
        in_core = measure_contrast(means, maps, evidence, core, sound, patch)
        return contrast, gauge.match(in_core, core.area)

    outlines.sort(key=lambda each: -each[0])
    indications: list[Indication] = []
    for ratio, patch in outlines:
        contrast, depth = measure(patch)
        labels[patch.box][patch.inside] = len(indications) + 1
        figures = ratio, contrast.peak, contrast.best_time
        indications.append(indication_at(patch, origin, options, *figures, depth))
    return tuple(indications), labels


def indication_at(
    patch: Patch,
    origin: tuple[int, int],
    options: InspectionOptions,
    ratio: float,
    contrast: float,
    best_time: float,
    depth: Depth,
) -> Indication:
    top, left = (offset + span.start for offset, span in zip(origin, patch.box, strict=True))
    height, width = patch.inside.shape
    y, x = (float(index.mean()) for index in np.nonzero(patch.inside))
    return Indication(
        top + y,
        left + x,
        (top, left, top + height, left + width),
        patch.area,
        ratio,
        contrast,
        best_time,
        depth.best,
        options.pixel_size and 2e-3 * options.pixel_size * patch.radius,
        depth.range,
        depth.note,
    )


def _core(patch: Patch) -> Patch:
    outside = ~np.pad(patch.inside, 1)
    inward = Patch(whole(outside.shape), outside).distances(0, outside.shape)[1][1:-1, 1:-1]
    return Patch.of(inward > _CORE * inward.max(), patch.box)
