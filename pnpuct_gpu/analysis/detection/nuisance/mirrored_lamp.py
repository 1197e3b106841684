"""The glow of a lamp's warm glass, mirrored in the part.

It is a spot whose contrast comes and goes, as a flaw's does. But it begins with the heating, where
a flaw's waits for the heat to arrive; it only adds to what the part shows; and it has no rim.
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
    over_squares,
    piece_at,
    spread_out,
    whole,
)
from pnpuct_gpu.analysis.detection.nuisance.noise import whitening
from pnpuct_gpu.operators.model import Floats

# What else a spot may hold, as shares of the response
_SIDEWAYS, _DRIFT, _IN_EACH_WINDOW = 0.005, 0.03, 0.001
_FAINTEST = 60  # the power of a cell, in units of its noise, below which its shape says nothing
_CELL_MISFIT, _SPOT_MISFIT = 0.15, 0.04  # of the power, beside the noise
_FLAW_MISFIT = 2.0  # the best flaw must fit so many times worse
_DEEPEST_DIP = 0.6  # of the glow; simulated glows stay below 0.3, labels above 0.8
_FLATTEST_TOP = 0.36  # a bell has 0.21


@dataclass(frozen=True, eq=False)
class _Fits:
    """Of some curves; the powers are in units of their noise."""

    power: Floats
    glow_misfit: Floats
    flaw_misfit: Floats
    glows: Floats  # (windows, curves): the glow that fits each one best


def mirrored_lamp(
    cells: Cells, rows: Floats, gauge: Floats, sound: Floats, courses: Courses
) -> Floats:
    """The glow's course as one column, or none, in the coordinates that `rows` give a curve.

    `gauge` takes a curve to its gain, and `sound` is the typical curve.
    """
    values = combined(rows / cells.side**2, cells.sums)
    none, top = np.zeros((len(rows), 0)), _most_glowing(cells, values, rows, sound, courses)
    if top is None:
        return none
    heights = combined(np.linalg.pinv(values[:, *top, None])[0], values)
    spot = piece_at(heights > 0.5, top)
    course = values[:, spot].mean(axis=1, keepdims=True, dtype=np.float64)
    fit = _fit(course, int(cells.counts[spot].sum()), rows, sound, courses)
    allowed = min(2 * len(rows) + _SPOT_MISFIT * fit.power[0], fit.flaw_misfit[0] / _FLAW_MISFIT)
    # A label may fit a glow too, but only one on a darker patch; a wide flaw has a flat top.
    added = fit.glows[:, 0]
    without_glow = gauge - gauge @ added * np.linalg.pinv(course)[0] @ rows
    is_glow = (
        fit.glow_misfit[0] < allowed
        and _dip(cells, without_glow, spot) < _DEEPEST_DIP * added.max() / np.abs(sound).max()
        and _flatness(cells, np.linalg.pinv(course)[0] @ rows, spot) < _FLATTEST_TOP
    )
    return course if is_glow else none


def _most_glowing(
    cells: Cells, values: Images, rows: Floats, sound: Floats, courses: Courses
) -> tuple[int, int] | None:
    """The strongest of the cells that are more like a glow than like any flaw."""
    is_strong = np.einsum("kyx,kyx->yx", values, values) * cells.side**2 > _FAINTEST
    fits = _fit(values[:, is_strong], cells.side**2, rows, sound, courses)
    allowed = np.minimum(fits.flaw_misfit, 2 * len(rows) + _CELL_MISFIT * fits.power)
    power = np.zeros(is_strong.shape)
    power[is_strong] = fits.power * (fits.glow_misfit < allowed)
    if power.max() < _FAINTEST:
        return None
    y, x = np.unravel_index(np.argmax(over_squares(power) * (power > 0)), power.shape)
    return int(y), int(x)


def _flatness(cells: Cells, measure: Floats, spot: Pixels) -> float:
    """The spot's area above three quarters of its height, over that above one quarter."""
    heights = median_of_nine(combined(measure, cells.images))
    inside = enlarged(spot, cells.side, whole(heights.shape))
    y, x = np.unravel_index(np.argmax(over_squares(heights) * inside), heights.shape)
    peak = heights[max(y - 1, 0) : y + 2, max(x - 1, 0) : x + 2].mean()
    foot = heights[piece_at(heights >= min(peak / 4, heights[y, x]), (int(y), int(x)))]
    return float(np.mean(foot > 0.75 * peak))


def _fit(curves: NDArray, pixels: int, rows: Floats, sound: Floats, courses: Courses) -> _Fits:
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
    glows, flaws = white @ rows @ courses.glows, white @ relative @ courses.any_flaws
    lengths = np.linalg.norm(glows, axis=0) + 1e-300
    along_glows = seen.T @ (glows / lengths)
    along_flaws = seen.T @ (flaws / (np.linalg.norm(flaws, axis=0) + 1e-300))
    best, glow = along_glows.argmax(axis=1), along_glows.max(axis=1, initial=0)
    power, flaw = np.square(seen).sum(axis=0), along_flaws.max(axis=1, initial=0)
    best_glows = courses.glows[:, best] * (glow / lengths[best])
    return _Fits(power, power - glow**2, power - flaw**2, best_glows)


def _dip(cells: Cells, gauge: Floats, spot: Pixels) -> float:
    """How much lower the gain is in the spot than around it."""
    gains = combined(gauge, cells.sums) / np.maximum(cells.counts, 1)
    around = spread_out(spot, 2) & ~spot & (2 * cells.counts > cells.side**2)
    return float(np.median(gains[around]) - np.median(gains[spot])) if around.any() else 0.0
