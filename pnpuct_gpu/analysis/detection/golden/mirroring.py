"""A mirrored lamp stays where it is in the image, so on the part it moves with the placement."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from pnpuct_gpu.analysis.detection.golden.comparison import Comparison
from pnpuct_gpu.analysis.detection.golden.model import GoldenPart
from pnpuct_gpu.analysis.detection.golden.registration import Warp
from pnpuct_gpu.analysis.detection.images import Pixels, combined, spread_out
from pnpuct_gpu.operators.model import Floats

_LIKENESS = 0.95  # the least cosine between a glow and what good parts differ by most
_SMOOTHING = 3.0  # pixels
_FAINTEST = 0.25  # of the strongest difference
_FURTHER = 5  # pixels, by which later parts may be placed further off


def where_mirrored(
    golden: GoldenPart, compared: Sequence[Comparison], warps: Sequence[Warp]
) -> Pixels:
    """Where the good parts differ as a glow's course does."""
    nowhere = np.zeros_like(golden.part)
    if any(each.courses.drift for each in compared):  # a warm part's cooling looks the same
        return nowhere
    courses, reference, seen = compared[0].courses, golden.reference, golden.local_courses[0]
    weights = np.sqrt(courses.windows.counts)
    others = np.linalg.qr(weights[:, None] * np.column_stack([reference, courses.unknown]))[0]

    def apart(curves: Floats) -> Floats:
        rest = weights[:, None] * curves
        rest -= others @ (others.T @ rest)
        return rest / (np.linalg.norm(rest, axis=0) + 1e-300)

    glows = apart(courses.glows)
    likeness = np.abs(apart(seen[:, None])[:, 0] @ glows)
    if likeness.max() < _LIKENESS:
        return nowhere
    measure, squares = weights * glows[:, likeness.argmax()], np.zeros(nowhere.shape)
    for each, warp in zip(compared, warps, strict=True):
        amounts = warp(combined(measure, each.means) * each.outline.usable)
        squares += np.square(ndimage.gaussian_filter(amounts, _SMOOTHING))
    return spread_out(squares > _FAINTEST**2 * squares.max(), _FURTHER)
