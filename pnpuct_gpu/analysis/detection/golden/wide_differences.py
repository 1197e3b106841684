"""What is too wide to have sound surroundings: a missing ply, another thickness or material.

The curves of wide squares are compared with the golden part's own, and not with each other.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from pnpuct_gpu.analysis.detection.courses import Courses
from pnpuct_gpu.analysis.detection.filters import covariance_of, variances_of
from pnpuct_gpu.analysis.detection.golden.comparison import Comparison
from pnpuct_gpu.analysis.detection.golden.model import GoldenPart
from pnpuct_gpu.analysis.detection.images import (
    NEIGHBOURS,
    Images,
    Patch,
    Pixels,
    enlarged,
    over_squares,
    spread_out,
    whole,
)
from pnpuct_gpu.operators.model import Floats
from pnpuct_gpu.prepare.pixels.cells import cell_sums

SIDE = 8  # pixels a cell; a square has 3 x 3 cells
_FEWEST_PIXELS = 200  # in a square
_RIM = 2  # pixels, in which a fraction of a pixel's placement shows
# Standard deviations of what good parts may differ by, from simulated ones (seeds below 200,000).
_IN_EACH_WINDOW, _SIDEWAYS, _ANY_FLAW = 0.002, 0.003, 0.003  # of the response
_OFFSET, _SLOPE = (0.004, 0.15), (0.001, 0.08)  # of its peak, at rest and for each share of drift
_LATE = 0.3  # frames, by which the heat may begin before or after its frame
_LEAST_THICKNESS = 0.003


@dataclass(frozen=True)
class WideDifference:
    patch: Patch
    ratio: float  # contrast-to-noise
    curve: Floats  # (windows,): in the response's units, against the golden part
    thinner: float | None  # by this share, if that explains it best


@dataclass(frozen=True, eq=False)
class WideSquares:
    """Images of cells, each with the figures of the square around it."""

    ratios: Images  # of the difference that shows best
    thinner: Images  # by what share
    doubt: Images  # of that share
    is_thickness: Pixels
    differences: Images  # (windows, y, x), in the response's units
    usable: Pixels  # of the whole image


def measure_squares(golden: GoldenPart, comparison: Comparison, left_out: Pixels) -> WideSquares:
    courses, reference = comparison.courses, golden.reference
    usable = (
        comparison.outline.usable & ~spread_out(~comparison.outline.responded, _RIM) & ~left_out
    )
    weights = usable.astype(np.float32)
    cells = np.stack([cell_sums(each * weights, SIDE) for each in comparison.means]).astype(float)
    counts = cell_sums(weights, SIDE)
    sums, pixels = over_squares(cells), over_squares(counts)
    is_judged = (pixels >= min(_FEWEST_PIXELS, pixels.max())) & (counts > 0)
    gains = np.maximum(np.tensordot(golden.gauge, sums, 1), 1e-30)
    differences = (sums / gains - reference[:, None, None]) * is_judged

    total = cells.sum(axis=(1, 2))
    errors = _errors(golden, courses, total / max(golden.gauge @ total, 1e-30))
    smoothed = courses.smoothed(reference)
    changes = smoothed[:, None] * np.column_stack([_thinning(smoothed, courses), courses.flaws])
    rows = np.linalg.solve(errors, changes).T
    rows /= np.einsum("fk,kf->f", rows, changes)[:, None] + 1e-300
    sizes = np.tensordot(rows, differences, 1)
    # A square's own noise, from what neighbouring cells differ by, is in the taught variation.
    taught = cell_sums(comparison.wide_variation * weights, SIDE) / np.maximum(counts, 1)
    floors = np.append(_LEAST_THICKNESS, np.full(len(rows) - 1, _ANY_FLAW))
    doubts = np.sqrt((variances_of(rows, errors) + floors**2)[:, None, None] + np.square(taught))
    ratios = np.abs(sizes) / doubts
    return WideSquares(
        ratios.max(axis=0),
        sizes[0],
        doubts[0],
        ratios[0] >= 0.8 * ratios.max(axis=0),
        differences * gains / np.maximum(pixels, 1),
        usable,
    )


def wide_differences(squares: WideSquares, threshold: float) -> list[WideDifference]:
    pieces, count = ndimage.label(squares.ratios >= threshold, NEIGHBOURS)
    found, image = [], whole(squares.usable.shape)
    for cells in (pieces == number for number in range(1, count + 1)):
        top = np.unravel_index(np.argmax(squares.ratios * cells), cells.shape)
        found.append(
            WideDifference(
                Patch.of(enlarged(cells, SIDE, image) & squares.usable, image),
                float(squares.ratios[top]),
                squares.differences[:, cells].mean(axis=1, dtype=np.float64),
                float(np.median(squares.thinner[cells])) if squares.is_thickness[top] else None,
            )
        )
    return found


def _thinning(smoothed: Floats, courses: Courses) -> Floats:
    """The relative change if the wall is thinner by a share of 1.

    A curve scales in time as the square of the thickness, so it changes as far as it has left a
    half-space's slope of -1/2.
    """
    late = courses.centres > 2 * courses.t_bit
    change = np.zeros(len(smoothed))
    if late.sum() > 2:
        ages = np.log(courses.centres[late] - courses.t_bit / 2)
        level = np.log(np.maximum(smoothed[late], 1e-3 * np.abs(smoothed).max()))
        change[late] = np.maximum.accumulate(np.clip(1 + 2 * np.gradient(level, ages), 0, 1))
    return change + 1e-6


def _errors(golden: GoldenPart, courses: Courses, curve: Floats) -> Floats:
    """The covariance of what sets a good part's mean `curve` apart from the golden one."""
    reference, peak = golden.reference, np.abs(golden.reference).max()
    # Noise that all pixels share, as flicker, shows in how rough the difference is.
    rough = curve - reference - (courses.smoothed(curve) - courses.smoothed(reference))
    counts = courses.windows.counts
    shared = 2 * np.mean(np.square(rough) * counts)
    offset, slope = (rest + drift * courses.drift for rest, drift in (_OFFSET, _SLOPE))
    timing = np.gradient(reference, courses.centres) * np.diff(courses.times).min()
    others = np.column_stack(
        [
            reference,
            peak * courses.unknown,
            peak * offset * courses.drifts[:, 0],
            peak * slope * courses.drifts[:, 1:],
            _SIDEWAYS * reference[:, None] * courses.sideways,
            _LATE * timing,
        ]
    )
    return covariance_of(others) + np.diag(
        np.square(_IN_EACH_WINDOW * reference) + shared / counts + 1e-12 * peak**2
    )
