"""How clearly a reference flaw would have shown, at each place."""

from functools import reduce

import numpy as np

from pnpuct_gpu.analysis.detection.evidence import CELL, Evidence
from pnpuct_gpu.analysis.detection.images import (
    Images,
    Pixels,
    enlarged,
    highest_around,
    rim_of,
    whole,
)
from pnpuct_gpu.analysis.detection.kernels.stacks import least_sums
from pnpuct_gpu.analysis.detection.nuisance.allowance import Allowance
from pnpuct_gpu.analysis.detection.options import InspectionOptions
from pnpuct_gpu.analysis.detection.scales import Pyramid, Scale
from pnpuct_gpu.backends.cpu.compiler.formulas import formula
from pnpuct_gpu.operators.model import Floats

REFERENCE_PEAKS = np.array([1 / 15, 1 / 8])  # of the response's duration: when its contrast peaks
_MISMATCH = 0.9  # no flaw is just what a filter expects
_LEAST_FILLED = 0.2  # of a square; a coarser one shows the flaw no better
_LEAST_SEEN = 0.6  # of the flaw, by a filter that is meant for it
_HEATS = (1.5, 2, 3, 4, 6, 8, 10, 15, 20, 30, 50, 100, 200, 500)  # that the advice may name
_HEADROOM = 1.2  # over the threshold, so that the advice need not be given twice
_USUAL_CAUSES = np.square([1, 0.02, 0.02, 0, 0])  # on a plain plate: a lasting change of 2 %
_NOT_NOISE = 0.4  # of the sensitivity that such a plate would have


def sensitivity_map(evidence: Evidence, pyramid: Pyramid, options: InspectionOptions) -> Images:
    """The contrast-to-noise that the reference flaw would reach in each cell that is judged."""
    flaws, best = _reference_flaws(evidence), np.zeros_like(pyramid.weights)
    for scale in pyramid.scales:
        filled = _filled(scale, options.reference_size)
        if filled < _LEAST_FILLED:
            break
        variances = reduce(np.maximum, (_least_variance(scale, flaw) for flaw in flaws.T))
        ratios = _ratios(variances, scale.seen, _MISMATCH * filled * options.reference_contrast)
        ratios = _beyond_the_rim(ratios, scale.seen)
        np.maximum(best, enlarged(ratios, scale.cell // CELL, whole(best.shape)), out=best)
    return best


def _least_variance(scale: Scale, flaw: Floats) -> Images:
    """Of the flaw's size, by the filter that measures it best in each square."""
    seen = scale.filters @ flaw
    is_meant = (seen >= min(_LEAST_SEEN, seen.max())) & (seen > 0)
    if not is_meant.any():
        return np.full(scale.seen.shape, np.inf, np.float32)
    return least_sums(scale.variances[is_meant] / np.square(seen[is_meant, None]), scale.causes)


@formula
def _ratios(variances: Images, seen: Pixels, contrast: float) -> Images:
    return np.where(seen, contrast / np.sqrt(np.abs(variances)), 0)


@formula
def _beyond_the_rim(ratios: Images, seen: Pixels) -> Images:
    """A square on the rim is partly empty, but a flaw there also lies under the next one."""
    return np.where(rim_of(seen) | ~seen, highest_around(ratios), ratios)


def _filled(scale: Scale, size: int) -> float:
    """How much of the nearest square a flaw of that size fills, wherever it lies."""

    def covered(side: int) -> float:
        return min(size, side, (size + side - scale.cell) / 2) ** 2

    weighted = scale.rim * covered(3 * scale.cell) + (1 - scale.rim) * covered(scale.cell)
    return weighted / (scale.cell**2 * (1 + 8 * scale.rim))


def heat_needed(
    evidence: Evidence, options: InspectionOptions, sensitivity: float, share: float
) -> float | None:
    """How many times more heat would show the reference flaw; None if it is not hidden by noise.

    `sensitivity` is what that `share` of the part reaches now.
    """
    allowance, flaws = Allowance(evidence), _reference_flaws(evidence)
    gain = float(np.quantile(evidence.gain[evidence.gain > 0], 1 - share))

    def expected(heat: float) -> float:
        pixels = (options.reference_size * gain * heat) ** 2
        filters = allowance.filters(pixels)
        errors = np.sqrt(allowance.variances(filters) @ np.append(1 / pixels, _USUAL_CAUSES))
        ratios = (filters @ flaws / errors[:, None]).max(axis=0)
        return float(_MISMATCH * options.reference_contrast * ratios.min())

    reached = min(sensitivity / max(expected(1), 1e-30), 1)
    if reached < _NOT_NOISE:
        return None
    enough = (heat for heat in _HEATS if reached * expected(heat) >= _HEADROOM * options.threshold)
    return next(enough, None)


def _reference_flaws(evidence: Evidence) -> Floats:
    courses = evidence.courses
    return evidence.of_relative(courses.bumps(courses.duration * REFERENCE_PEAKS))
