"""A region's contrast against its surroundings, and its outline at half of the early contrast."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pnpuct_gpu.analysis.detection.evidence import Evidence
from pnpuct_gpu.analysis.detection.filters import filters_for, surroundings_errors
from pnpuct_gpu.analysis.detection.images import (
    Images,
    Patch,
    Pixels,
    blurred,
    combined,
    quantile,
)
from pnpuct_gpu.analysis.detection.kernels.pieces import labelled
from pnpuct_gpu.backends.cpu.compiler.formulas import formula
from pnpuct_gpu.operators.model import Floats

_FEWEST_AROUND = 30  # pixels
_MOST_AVERAGED = 300  # pixels: over more, noise keeps falling but texture does not
_CRISP = 7.0  # the contrast-to-noise of a pixel at which noise does not fray an outline
_EARLY = 0.6  # of the time of the peak; later, heat has spread beyond the flaw
_LATE_ERROR = 0.1  # of the contrast, by that spreading


@dataclass(frozen=True, eq=False)
class Contrast:
    curve: Floats  # (windows,): in the response's units, against sound material of equal heating
    peak: float
    best_time: float  # s
    relative_peak: float  # the largest share of the sound response, without its sign
    relative_time: float  # s, at which that is reached
    gain: float  # that the region would have without the flaw
    in_maps: Floats  # the region's mean in the maps, less that of its surroundings
    around: Floats  # that of its surroundings


def measure_contrast(
    means: Images,
    maps: Images,
    evidence: Evidence,
    patch: Patch,
    sound: Pixels,
    flaw: Patch | None = None,
) -> Contrast:
    """Heating and emissivity are compared before the heat has reached the flaw.

    `flaw` is the whole of which the patch is a part.
    """
    courses, ring = evidence.courses, _surroundings(flaw or patch, sound)
    inside, in_maps = evidence.means_of(patch, means, maps)
    if ring:
        outside, around = evidence.means_of(ring, means, maps)
    else:
        outside, around = evidence.reference, np.zeros(len(maps))
    level = np.maximum(np.abs(evidence.smoothed), 0.05 * np.abs(evidence.smoothed).max())
    pixels = min(patch.area, _MOST_AVERAGED)
    noise = evidence.covariance / pixels + np.diag(np.square(0.001 * level))
    in_maps, factor = in_maps - around, 1.0
    if not courses.baseline_known:  # no frame precedes the flaw's contrast, so the gain holds some
        raised = in_maps[-1] / (evidence.projection[-1] @ evidence.reference)
        factor = float(np.clip(1 - raised, 0.3, 1))
    sizes = np.full(len(courses.peak_times), max(np.std((inside - outside) / level), 1e-3))
    for _ in range(2):
        shapes = level[:, None] * courses.flaws * sizes
        prior = shapes @ shapes.T
        prior += np.diag(0.01 * np.diag(prior))
        weighted, from_inside = np.linalg.solve(noise + prior, np.column_stack([outside, inside])).T
        if courses.baseline_known:
            factor = weighted @ inside / (weighted @ outside + 1e-300)
        curve = prior @ (from_inside - factor * weighted)
        relative = np.abs(curve) / level
        top = int(np.argmax(relative * (courses.centres < 0.6 * courses.duration)))
        # A flaw shows nothing long before its peak.
        earliness = np.minimum(2 * courses.peak_times / courses.centres[top], 1)
        sizes = max(relative[top], 1e-3) * np.maximum(earliness**3, 0.003)
    gain = float(evidence.gain[patch.box][patch.inside].mean())
    curve *= gain
    best = int(np.argmax(np.abs(curve)))
    return Contrast(
        curve,
        float(curve[best]),
        _peak_time(courses.centres, np.abs(curve), best),
        float(relative[top]),
        float(courses.centres[top]),
        float(np.clip(factor, 0.3, 3)),
        in_maps,
        around,
    )


def half_height_outline(
    maps: Images, evidence: Evidence, found: Patch, contrast: Contrast, reach: int
) -> Patch:
    """`found` is the rough region, which may be `reach` pixels too small."""
    courses, image = evidence.courses, evidence.gain.shape
    late = courses.bumps(contrast.relative_time * _EARLY * np.array([2.0, 3.5, 6.0, 10.0]))
    spreading = evidence.of_relative(_LATE_ERROR * contrast.relative_peak * late)
    errors = surroundings_errors(evidence, 0.05, 0.03) + spreading @ spreading.T
    row = filters_for(contrast.in_maps[:, None], errors, 4 + found.radius)[0]
    box, distances = found.distances(reach + found.radius / 2, image)
    gain, trust = evidence.gain[box], evidence.trust[box]
    inside = found.within(box)
    noise = np.linalg.norm(row) / gain[inside].mean()
    blur = float(np.clip(_CRISP * noise / 3.5, 0.35, max(found.radius / 3, 0.5)))
    shares = combined(row, maps[:, *box]) - gain * np.float32(row @ contrast.around)
    weights, sums = blurred(np.stack([gain, shares]) * (gain * trust), blur)
    is_near = (gain > 0) & (distances <= reach + found.radius / 2)
    shares = _shares(sums, weights, is_near, 1 / contrast.gain - 1)
    for _ in range(3):
        height = quantile(shares[inside], 0.85)
        pieces, _ = labelled(shares >= 0.43 * height)
        overlaps = np.bincount(pieces[inside], minlength=2)[1:]
        if not (height > 0 and overlaps.any()):
            return found
        before, inside = inside, pieces == 1 + np.argmax(overlaps)
        if np.array_equal(inside, before):
            break
    return Patch.of(_without_pinholes(inside) & (gain > 0), box)


@formula
def _shares(sums: Images, weights: Images, is_near: Pixels, raised: float) -> NDArray:
    """A shallow flaw has `raised` the gain by which its contrast is divided."""
    shares = sums / np.maximum(weights, 1e-12) * is_near
    return shares / np.maximum(1 + raised * (1 - shares), 0.3)


def _without_pinholes(inside: Pixels) -> Pixels:
    gaps, count = labelled(~inside, by_corners=False)
    if count == 1 and not inside[0, 0]:  # the surroundings alone
        return inside
    is_small = np.bincount(gaps.ravel()) <= 0.1 * np.count_nonzero(inside)
    is_small[gaps[[0, -1]]] = is_small[gaps[:, [0, -1]]] = False  # those are open
    return inside | is_small[gaps]


def _surroundings(patch: Patch, sound: Pixels) -> Patch | None:
    gap = min(2 + 0.7 * patch.radius, 20)
    for width in (max(4, gap), max(sound.shape)):
        box, distances = patch.distances(gap + width, sound.shape)
        ring = sound[box] & (distances > gap) & (distances <= gap + width)
        if np.count_nonzero(ring) >= _FEWEST_AROUND:
            return Patch.of(ring, box)
    return None


def _peak_time(centres: Floats, heights: Floats, top: int) -> float:
    """The vertex of a parabola, in log time, through the highest window and its neighbours."""
    if not 0 < top < len(centres) - 1:
        return float(centres[top])
    ages = np.log(centres[[top - 1, top + 1]] / centres[top])
    before, after = (heights[[top - 1, top + 1]] - heights[top]) / ages
    bend = (after - before) / (ages[1] - ages[0])
    slope = after - bend * ages[1]
    return float(centres[top] * np.exp(-slope / (2 * bend) if bend < 0 else 0))
