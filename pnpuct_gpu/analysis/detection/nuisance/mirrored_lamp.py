"""The glow of a lamp's warm glass, mirrored in the part.

It is a spot whose contrast comes and goes, as a flaw's does. But it begins with the heating, where
a flaw's waits for the heat to arrive, and it has no rim.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pnpuct_gpu.analysis.detection.courses import Courses
from pnpuct_gpu.analysis.detection.images import (
    Cells,
    Images,
    Pixels,
    combined,
    enlarged,
    median_of_nine,
    piece_at,
    pieces_of,
    powers,
    spread_out,
    summed_around,
    whole,
)
from pnpuct_gpu.analysis.detection.kernels.medians import middle
from pnpuct_gpu.analysis.detection.nuisance.noise import whitening
from pnpuct_gpu.analysis.detection.nuisance.stripes import find_stripes
from pnpuct_gpu.operators.model import Floats

# What else a spot may hold, as shares of the response
_SIDEWAYS, _DRIFT, _IN_EACH_WINDOW = 0.005, 0.03, 0.001
_FAINTEST = 60  # the power of a cell, in units of its noise, below which its shape says nothing
_FAINTEST_SPOT = 150  # a fainter glow makes no indication
_MISFIT = 0.2  # of the power, beside the noise
_FLAW_MISFIT = 1.25  # the best flaw must fit so many times worse
_AS_WELL = 1.5  # a glow that fits so many times worse than a flaw is still possible
_FLATTEST_TOP = 0.36  # a bell has 0.21
_FEW_FLAWS = 11  # one in so many
_CURVES_AT_ONCE = 128  # so that their fits to all flaws stay in the cache


@dataclass(frozen=True, eq=False)
class Glow:
    spot: Pixels  # of the cells
    course: Floats | None = None  # one column; None if the spot may as well be a faint flaw
    gain: float = 0.0  # that comes with the course


@dataclass(frozen=True, eq=False)
class _Fits:
    """Of some curves; the powers are in units of their noise."""

    power: Floats
    glow_misfit: Floats
    flaw_misfit: Floats
    glows: Floats  # (windows, curves): the glow that fits each one best

    def are_glows(self, flaw_misfit: float, faintest: float) -> NDArray[np.bool_]:
        allowed = 2 * len(self.glows) + _MISFIT * self.power
        fits = self.glow_misfit < np.minimum(allowed, self.flaw_misfit / flaw_misfit)
        return fits & (self.power > faintest)


def mirrored_lamp(
    cells: Cells, values: Images, rows: Floats, gauge: Floats, sound: Floats, courses: Courses
) -> Glow | None:
    """`rows` take a curve to coordinates and `gauge` to its gain. `sound` is the typical curve.

    `values` are the cells' coordinates with unit noise, and are used up.
    """
    if not courses.baseline_known:  # so its beginning was not filmed
        return None
    find_stripes(rows / cells.side, cells.sums, cells.counts > 0).remove(values)
    values /= cells.side
    top = _most_glowing(cells, values, rows, sound, courses)
    if top is None:
        return None
    heights = combined(np.linalg.pinv(values[:, *top, None])[0], values)
    spot = piece_at(heights > 0.5, top)
    around = spread_out(spot, 2) & ~spot & (2 * cells.counts > cells.side**2)
    if not around.any():
        return None
    # It may lie on something broader, such as a warm patch, or beside something, such as a label.
    own = values[:, spot].mean(axis=1, dtype=np.float64)
    both = np.column_stack([own, own - middle(values[:, around])])
    fits = _fit(both, int(cells.counts[spot].sum()), rows, sound, courses)
    fitting = fits.are_glows(_FLAW_MISFIT, _FAINTEST_SPOT)
    if not fitting.any():
        return Glow(spot) if (fits.glow_misfit < _AS_WELL * fits.flaw_misfit).any() else None
    best = int(np.argmin(np.where(fitting, fits.glow_misfit / fits.power, np.inf)))
    course = both[:, best, None]
    if _flatness(cells, np.linalg.pinv(course)[0] @ rows, spot) > _FLATTEST_TOP:  # as a wide flaw
        return None
    return Glow(spot, course, float(gauge @ fits.glows[:, best]))


def _most_glowing(
    cells: Cells, values: Images, rows: Floats, sound: Floats, courses: Courses
) -> tuple[int, int] | None:
    """The strongest of the cells that are more like a glow than like any flaw."""
    is_left = powers(values) * cells.side**2 > _FAINTEST
    by_cell = values.reshape(len(values), -1)
    # Most of them are flaws, and a few kinds of flaw are enough to rule those out.
    for every in (_FEW_FLAWS, 1):
        curves = by_cell.take(np.flatnonzero(is_left), axis=1)
        fits = _fit(curves, cells.side**2, rows, sound, courses, every)
        power = np.zeros(is_left.shape)
        power[is_left] = fits.power * fits.are_glows(1, _FAINTEST)
        if not (is_left := power > 0).any():
            return None
    y, x = np.unravel_index(np.argmax(summed_around(power) * is_left), power.shape)
    return int(y), int(x)


def _flatness(cells: Cells, measure: Floats, spot: Pixels) -> float:
    """The spot's area above three quarters of its height, over that above one quarter."""
    heights = median_of_nine(combined(measure, cells.images) * cells.chosen)
    inside = enlarged(spot, cells.side, whole(heights.shape))
    y, x = np.unravel_index(np.argmax(summed_around(heights) * inside), heights.shape)
    peak = heights[max(y - 1, 0) : y + 2, max(x - 1, 0) : x + 2].mean()
    foot = heights[piece_at(heights >= min(peak / 4, heights[y, x]), (int(y), int(x)))]
    return float(np.mean(foot > 0.75 * peak))


def _fit(
    curves: NDArray, pixels: int, rows: Floats, sound: Floats, courses: Courses, every: int = 1
) -> _Fits:
    """To all glows, and to one in `every` so many flaws."""
    relative = rows * sound
    others = np.column_stack(
        [
            _SIDEWAYS * relative @ courses.sideways,
            _DRIFT * abs(sound[-1]) * rows @ courses.drifts,
            _IN_EACH_WINDOW * relative,
        ]
    )
    white = whitening(np.eye(len(rows)) / pixels + others @ others.T)
    seen = white @ curves
    glows, flaws = white @ rows @ courses.glows, white @ relative @ courses.any_flaws[:, ::every]
    lengths = np.linalg.norm(glows, axis=0) + 1e-300
    along_glows = seen.T @ (glows / lengths)
    flaws /= np.linalg.norm(flaws, axis=0) + 1e-300
    best, glow = along_glows.argmax(axis=1), along_glows.max(axis=1, initial=0)
    power, flaw = np.square(seen).sum(axis=0), np.empty(len(glow))
    for some in pieces_of(len(flaw), _CURVES_AT_ONCE * every):
        flaw[some] = (flaws.T @ seen[:, some]).max(axis=0, initial=0)
    best_glows = courses.glows[:, best] * (glow / lengths[best])
    return _Fits(power, power - glow**2, power - flaw**2, best_glows)
