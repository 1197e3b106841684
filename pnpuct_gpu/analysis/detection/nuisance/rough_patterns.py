"""Patterns in the image whose course jumps from window to window.

Shake, creep and a finite-element mesh each leave a few such courses, the same in every
place that they touch. Conduction is smooth, so none of them is a flaw, and their smooth part can
be told from their rough part.
"""

import numpy as np
from numpy.typing import NDArray

from pnpuct_gpu.analysis.detection.images import Images, pieces_of, quantile
from pnpuct_gpu.backends.cpu.compiler.formulas import formula
from pnpuct_gpu.operators.model import Floats

_MOST_PATTERNS = 6  # each costs some sensitivity everywhere
_SMOOTHEST = 3.0  # a pattern's smooth part over its rough part; a flaw's is above ten
_SMOOTHEST_DRIFT = 30.0  # the same for one that is slow, as no flaw is
_UNLIKE_DRIFT = 0.15  # the share of that smooth part by which it may differ from a drift
_BEYOND_CHANCE = 1.3  # times the largest power that noise alone would give
_LEAST_NOISE = 0.3  # of the expected power, for data without noise
_AT_ONCE = 1024  # samples, so that they stay in the cache
_LAG = 2  # cells


def rough_patterns(cells: Images, drifts: Floats) -> Floats:
    """The strongest courses, as columns in the cells' coordinates, which have unit noise.

    The smooth ones come first, and `drifts` are columns in those alone.
    """
    ends, rough = (slice(None, -_LAG), slice(_LAG, None)), len(cells) - len(drifts)
    steps = _mixed_steps(*(cells[:, rows, columns] for rows in ends for columns in ends))
    if rough < 2 or steps[0].size < 2 * len(steps):
        return np.zeros((len(steps), 0))
    return _patterns_in(steps.reshape(len(steps), -1), drifts)[:, : min(_MOST_PATTERNS, rough // 2)]


def _patterns_in(samples: Images, drifts: Floats) -> Floats:
    smooth, rough = np.split(samples, [len(drifts)])
    independent = samples.shape[1] / 2  # as neighbouring steps share their cells
    pieces = (rough[:, some].astype(np.float64) for some in pieces_of(rough.shape[1], _AT_ONCE))
    powers, directions = np.linalg.eigh(sum(own @ own.T for own in pieces) / rough.shape[1])
    noise = max(powers[len(powers) // 2], _LEAST_NOISE)
    chance = noise * (1 + np.sqrt(len(rough) / independent)) ** 2  # by Marchenko and Pastur
    directions = directions[:, powers > _BEYOND_CHANCE * chance][:, ::-1]
    if not directions.size:
        return np.zeros((len(samples), 0))
    slopes = _robust_slopes(smooth.astype(np.float64), directions.T @ rough)
    sizes = np.linalg.norm(slopes, axis=0)
    unlike_drift = np.linalg.norm(slopes - drifts @ np.linalg.lstsq(drifts, slopes)[0], axis=0)
    is_drift = (sizes < _SMOOTHEST_DRIFT) & (unlike_drift < _UNLIKE_DRIFT * sizes)
    return np.vstack([slopes, directions])[:, (sizes < _SMOOTHEST) | is_drift]


def _robust_slopes(smooth: Floats, amounts: Floats) -> Floats:
    """The smooth part that comes with each pattern. A flaw that lies on one must not enter it."""
    slopes, weights = np.zeros((len(smooth), len(amounts))), np.ones(smooth.shape[1])
    for _ in range(3):
        weighted = amounts * weights
        slopes = smooth @ weighted.T @ np.linalg.pinv(amounts @ weighted.T)
        misfit = np.square(smooth - slopes @ amounts).sum(axis=0)
        weights = 1 / (1 + misfit / (2 * quantile(misfit, 0.75) + len(smooth)))
    return slopes


@formula
def _mixed_steps(top_left: Images, top_right: Images, left: Images, right: Images) -> NDArray:
    """The corners of squares, with alternating signs, which are blind to slopes and stripes."""
    return ((right - top_right) - (left - top_left)) / 2
