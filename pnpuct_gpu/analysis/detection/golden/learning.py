"""From good parts to a golden one."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy

from pnpuct_gpu.analysis.detection.courses import Courses
from pnpuct_gpu.analysis.detection.evidence import gather_evidence, typical_curve
from pnpuct_gpu.analysis.detection.filters import filters_for, surroundings_errors
from pnpuct_gpu.analysis.detection.golden.comparison import Comparison, flattened
from pnpuct_gpu.analysis.detection.golden.mirroring import mirrored_lamp_of
from pnpuct_gpu.analysis.detection.golden.model import GoldenPart
from pnpuct_gpu.analysis.detection.golden.registration import Pose, Template, Warp, features
from pnpuct_gpu.analysis.detection.golden.wide_differences import (
    SIDE,
    measure_squares,
    square_curves,
)
from pnpuct_gpu.analysis.detection.images import (
    Images,
    Pixels,
    combined,
    enlarged,
    picked,
    sample,
    whole,
)
from pnpuct_gpu.analysis.detection.kernels.medians import middle
from pnpuct_gpu.analysis.detection.part.mask import PartMask
from pnpuct_gpu.analysis.detection.part.outline import Outline
from pnpuct_gpu.operators.model import Floats

_SQUARE = 6  # pixels, over which the good parts' contrasts are compared
_REACH = 2.0  # pixels, over which a few parts' variance is pooled
_SURROUNDINGS = 12.0  # pixels: the search for flaws takes no notice of what is broader
_BY_CHANCE = 4.0  # times the usual variance, which the search for flaws measures on each part
_COURSES = 8


@dataclass(frozen=True, eq=False)
class GoodPart:
    means: Images  # 0 where a pixel is not finite
    good: Pixels
    outline: Outline  # of all that responded
    courses: Courses


def mean_poses(parts: Sequence[GoodPart]) -> list[Pose]:
    """Against their mean placement."""
    images = [features(part.means, part.courses.centres, part.outline.level) for part in parts]
    template = Template(images[0])
    poses = np.array([template.find(each)[0] for each in images])
    rough = [Pose(*each) for each in (poses - poses.mean(axis=0)).tolist()]
    placed = [
        Warp(pose.inverse(), each.shape[1:])(each) for each, pose in zip(images, rough, strict=True)
    ]
    template = Template(np.median(placed, axis=0))
    return [template.find(each)[0] for each in images]


def learn(
    parts: Sequence[GoodPart],
    poses: Sequence[Pose],
    origin: tuple[int, int],
    attributes: dict[str, Any],
    mask: PartMask | None = None,
) -> GoldenPart:
    image, courses = parts[0].good.shape, parts[0].courses
    warps = [Warp(pose.inverse(), image) for pose in poses]
    curves = [typical_curve(picked(part.means, sample(part.outline.usable))) for part in parts]
    gauge = _gauge(np.mean(curves, axis=0), courses)
    # Where a part's pixel is bad or out of view, the others stand in.
    means, level = np.zeros_like(parts[0].means), np.zeros(image, np.float32)
    weights, responded, seen = np.zeros((3, *image), np.float32)
    for part, warp, curve in zip(parts, warps, curves, strict=True):
        counts = np.where(warp.in_view, np.float32(1), np.float32(1e-3))
        means += warp.sharply(part.means * part.good) * (counts / np.float32(gauge @ curve))
        weights += warp.sharply(part.good) * counts
        level += warp(part.outline.level) * counts
        responded += (warp(part.outline.responded) > 0.5) * counts
        seen += counts
    means /= np.maximum(weights, 1e-6)
    outline = np.round(responded / seen, 2)
    usable = (outline > 0.5) & (weights > 0.1 * seen)
    if not usable[outline > 0.5].all():  # a pixel that was bad in every part
        nearest = scipy.ndimage.distance_transform_edt(
            ~usable, return_distances=False, return_indices=True
        )
        means = np.where((outline > 0.5) & ~usable, means[:, *nearest], means)
    reference = typical_curve(picked(means, sample(usable)))
    reference /= gauge @ reference
    nothing, no_courses = np.zeros(image, np.float32), np.zeros((_COURSES, len(reference)))
    golden = GoldenPart(
        courses.centres,
        origin,
        attributes | {"spread": float(np.sqrt(np.mean([y**2 + x**2 for y, x, _ in poses])))},
        means,
        level / seen,
        outline,
        outline > 0.5,
        np.all([warp.in_view for warp in warps], axis=0),
        nothing,
        no_courses,
        no_courses,
        nothing,
        gauge,
        reference,
        no_courses[0],
        nothing,
        nothing,
    )
    golden = golden.within(mask) if mask else golden

    def compared() -> list[Comparison]:
        return [
            flattened(golden, part.means, part.outline, part.good, part.courses, pose)
            for part, pose in zip(parts, poses, strict=True)
        ]

    plain = compared()
    golden = _with_courses(golden, plain)
    if lamp := mirrored_lamp_of(golden, plain, warps):
        golden = replace(golden, glow=lamp[0], glow_down=lamp[1][0], glow_across=lamp[1][1])
        plain = compared()
    return _with_variation(golden, plain, warps)


def _gauge(curve: Floats, courses: Courses) -> Floats:
    """By the early response, which no rib has reached."""
    weights = courses.is_early * courses.windows.counts * curve
    return weights / (weights @ curve)


def _for_a_new_part(count: int) -> float:
    """A new part's variance about the mean, over that of the parts that made it."""
    return (count + 1) / (count - 1)


def _with_courses(golden: GoldenPart, compared: Sequence[Comparison]) -> GoldenPart:
    squares = (square_curves(golden, each).differences for each in compared)
    judged = [each[:, each.any(axis=0)] for each in squares if each.any()]
    if not judged:
        return golden
    shared = np.column_stack([middle(each) for each in judged])
    within = np.hstack([each - middle(each)[:, None] for each in judged])
    scale = np.sqrt(_for_a_new_part(len(compared)))
    return replace(
        golden,
        shared_courses=scale * _main_courses(shared),
        local_courses=scale * _main_courses(within),
    )


def _with_variation(
    golden: GoldenPart, compared: Sequence[Comparison], warps: Sequence[Warp]
) -> GoldenPart:
    scale, image = _for_a_new_part(len(compared)), golden.part.shape
    local, noise, wide = [], [], []
    for own, warp in zip(compared, warps, strict=True):
        contrasts, weights = _flaw_contrasts(own)
        local.append(warp(np.square(contrasts) * weights))
        noise.append(warp(weights))
        thinner = measure_squares(golden, own, square_curves(golden, own)).thinner
        wide.append(np.square(warp(enlarged(thinner, SIDE, whole(image)))))
    places = sample(golden.part)

    def beyond_chance(variances: list[Images], reach: float) -> Images:
        pooled = scipy.ndimage.gaussian_filter(
            scale * np.mean(variances, axis=0), reach, axes=(-2, -1)
        )
        pooled = pooled.reshape(-1, *image)
        pooled -= _BY_CHANCE * middle(picked(pooled, places))[:, None, None]
        return np.maximum(pooled.max(axis=0), 0)

    weights = np.maximum(scipy.ndimage.gaussian_filter(np.mean(noise, axis=0), _REACH), 0.05)
    return replace(
        golden,
        variation=np.sqrt(beyond_chance(local, _REACH) / weights).astype(np.float32),
        wide_variation=np.sqrt(beyond_chance(wide, SIDE)).astype(np.float32),
    )


def _main_courses(curves: Floats) -> Floats:
    """Rows, each as large as its standard deviation among the (windows, curves)."""
    courses, sizes, _ = np.linalg.svd(curves, full_matrices=False)
    rows = (courses * sizes).T[:_COURSES] / np.sqrt(curves.shape[1])
    return np.pad(rows, ((0, _COURSES - len(rows)), (0, 0)))


def _flaw_contrasts(own: Comparison) -> tuple[Images, Images]:
    """(kinds, y, x) shares of the response, as the search sees flaws from shallow to deep.

    Their noise's variance goes as one over the image of weights that comes with them.
    """
    evidence, courses = gather_evidence(own.means, own.outline.usable, own.courses), own.courses
    flaws = evidence.of_relative(courses.flaws[:, courses.peak_times < courses.duration / 3])
    rows = filters_for(flaws, surroundings_errors(evidence, 0.1, 0.03), _SQUARE**2)
    trusted = evidence.gain * evidence.trust
    sums = np.vstack([combined(rows, evidence.maps), [evidence.gain]]) * trusted
    near = scipy.ndimage.uniform_filter(sums, _SQUARE, axes=(1, 2))
    around = scipy.ndimage.gaussian_filter(sums, _SURROUNDINGS, axes=(1, 2))
    weights = np.maximum(near[-1], 1e-3)
    return near[:-1] / weights - around[:-1] / np.maximum(around[-1], 1e-3), weights
