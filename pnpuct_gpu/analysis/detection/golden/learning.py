"""From good parts to a golden one."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import ndimage

from pnpuct_gpu.analysis.detection.courses import Courses
from pnpuct_gpu.analysis.detection.evidence import gather_evidence, typical_curve
from pnpuct_gpu.analysis.detection.filters import filters_for
from pnpuct_gpu.analysis.detection.golden.comparison import flattened
from pnpuct_gpu.analysis.detection.golden.model import GoldenPart
from pnpuct_gpu.analysis.detection.golden.registration import Pose, Template, Warp
from pnpuct_gpu.analysis.detection.golden.wide_differences import SIDE, measure_squares
from pnpuct_gpu.analysis.detection.images import (
    Images,
    Pixels,
    combined,
    enlarged,
    middle,
    picked,
    sample,
    whole,
)
from pnpuct_gpu.analysis.detection.nuisance.noise import noise_covariance
from pnpuct_gpu.analysis.detection.part.mask import PartMask
from pnpuct_gpu.analysis.detection.part.outline import Outline
from pnpuct_gpu.operators.model import Floats

_SQUARE = 6  # pixels, over which the good parts' contrasts are compared
_REACH = 2.0  # pixels, over which a few parts' variance is pooled
_BY_CHANCE = 3.0  # times the usual variance, which the search for flaws measures on each part


@dataclass(frozen=True, eq=False)
class GoodPart:
    means: Images  # 0 where a pixel is not finite
    good: Pixels
    outline: Outline  # of all that responded
    courses: Courses


def mean_poses(parts: Sequence[GoodPart]) -> list[Pose]:
    """Against their mean placement."""
    template = Template(parts[0].outline.level)
    poses = np.array([template.find(part.outline.level)[0] for part in parts])
    rough = [Pose(*each) for each in (poses - poses.mean(axis=0)).tolist()]
    levels = [
        Warp(pose.inverse(), part.good.shape)(part.outline.level)
        for part, pose in zip(parts, rough, strict=True)
    ]
    template = Template(np.median(levels, axis=0))
    return [template.find(part.outline.level)[0] for part in parts]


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
        means += warp(part.means * part.good) * (counts / np.float32(gauge @ curve))
        weights += warp(part.good) * counts
        level += warp(part.outline.level) * counts
        responded += (warp(part.outline.responded) > 0.5) * counts
        seen += counts
    means /= np.maximum(weights, 1e-6)
    outline = np.round(responded / seen, 2)
    usable = (outline > 0.5) & (weights > 0.1 * seen)
    if not usable[outline > 0.5].all():  # a pixel that was bad in every part
        nearest = ndimage.distance_transform_edt(
            ~usable, return_distances=False, return_indices=True
        )
        means = np.where((outline > 0.5) & ~usable, means[:, *nearest], means)
    reference = typical_curve(picked(means, sample(usable)))
    reference /= gauge @ reference
    nothing = np.zeros(image, np.float32)
    golden = GoldenPart(
        courses.centres,
        origin,
        attributes,
        means,
        level / seen,
        outline,
        outline > 0.5,
        np.all([warp.in_view for warp in warps], axis=0),
        nothing,
        nothing,
        gauge,
        reference,
        gather_evidence(means, usable, courses).glow_course,
    )
    golden = golden.within(mask) if mask else golden
    return _with_variation(golden, parts, poses, warps)


def _gauge(curve: Floats, courses: Courses) -> Floats:
    """By the early response, which no rib has reached."""
    weights = courses.is_early * courses.windows.counts * curve
    return weights / (weights @ curve)


def _with_variation(
    golden: GoldenPart, parts: Sequence[GoodPart], poses: Sequence[Pose], warps: Sequence[Warp]
) -> GoldenPart:
    contrasts, thinner = [], []
    for part, pose, warp in zip(parts, poses, warps, strict=True):
        own = flattened(golden, part.means, part.outline, part.good, part.courses, pose)
        contrasts.append(warp(_flaw_contrasts(golden, own.means, own.outline.usable, own.courses)))
        squares = measure_squares(golden, own, np.zeros_like(part.good))
        thinner.append(warp(enlarged(squares.thinner, SIDE, whole(part.good.shape))))
    # A new part differs from the mean by more than those that made it.
    scale = (len(parts) + 1) / (len(parts) * (len(parts) - 1))
    places = sample(golden.part)
    variances = ndimage.gaussian_filter(
        scale * np.square(contrasts).sum(axis=0), (0, _REACH, _REACH)
    )
    variances -= _BY_CHANCE * middle(picked(variances, places))[:, None, None]
    wide = ndimage.gaussian_filter(scale * np.square(thinner).sum(axis=0), SIDE)
    return replace(
        golden,
        variation=np.sqrt(np.maximum(variances.max(axis=0), 0)).astype(np.float32),
        wide_variation=np.sqrt(wide).astype(np.float32),
    )


def _flaw_contrasts(golden: GoldenPart, plain: Images, usable: Pixels, courses: Courses) -> Images:
    """(kinds, y, x): as shares of the response, for flaws from shallow to deep."""
    reference, peak = golden.reference, np.abs(golden.reference).max()
    level = courses.smoothed(reference)[:, None]
    others = np.column_stack(
        [
            reference,
            peak * courses.unknown,
            0.03 * peak * courses.drifts,
            0.1 * level * courses.sideways,
        ]
    )
    errors = noise_covariance(plain, usable, reference) / _SQUARE**2 + others @ others.T
    flaws = level * courses.flaws[:, courses.peak_times < courses.duration / 3]
    rows = np.vstack([filters_for(flaws, errors, np.inf), golden.gauge])
    sums = ndimage.uniform_filter(combined(rows, plain) * usable, (0, _SQUARE, _SQUARE))
    contrasts = sums[:-1] / np.maximum(sums[-1], 0.1)
    contrasts -= middle(picked(contrasts, sample(usable)))[:, None, None]
    return contrasts * usable
