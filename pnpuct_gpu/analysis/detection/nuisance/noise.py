"""The noise of a pixel's curve, as the image itself shows it."""

from typing import NamedTuple

import numpy as np

from pnpuct_gpu.analysis.detection.courses import Courses
from pnpuct_gpu.analysis.detection.images import (
    MAD_TO_SIGMA,
    Images,
    Pixels,
    combined,
    corner_steps,
    powers,
    quantile,
    sample,
)
from pnpuct_gpu.analysis.detection.kernels.medians import middle
from pnpuct_gpu.operators.model import Floats

_LAG = 2  # pixels; nearer ones share their noise through the optics
_FEWEST_SAMPLES = 200
_NOISE_FLOOR = 1e-3  # of the response: data without noise still has a finite contrast-to-noise
_KEPT = 0.75  # of the samples; the others may touch a flaw, an edge or a bad pixel
_KEPT_QUANTILE = 0.674  # of the normal distribution, at that share
_SETTLED = 1 / 6  # of the response's duration, by when the surface no longer shows
_TEXTURE_LAG = 4  # pixels
_TEXTURE_PIXELS = 400  # that share a texture's error, so that averaging does not lower it


class NotInspectableError(Exception):
    """The response cannot show a flaw, so finding none would prove nothing."""


class Steps(NamedTuple):
    """(windows, samples): between pixels that lie so far apart."""

    next_door: Images
    beyond_the_optics: Images
    across_a_texture: Images

    @classmethod
    def of(cls, means: Images, usable: Pixels) -> "Steps":
        return cls(*(_sampled_steps(means, usable, lag) for lag in (1, _LAG, _TEXTURE_LAG)))


def noise_covariance(sampled: Steps, usable: Pixels, reference: Floats) -> Floats:
    """(windows, windows): of one pixel's noise and fine texture."""
    steps = sampled.beyond_the_optics
    if steps.shape[1] < _FEWEST_SAMPLES:
        raise NotInspectableError(
            f"the {usable.sum()} pixels that respond are too few or too scattered to tell a flaw "
            "from its surroundings; check the heating"
        )
    size = np.abs(reference)
    floor = np.square(_NOISE_FLOOR * np.maximum(size, 0.01 * size.max())) + 1e-60
    covariance = np.diag(np.square(MAD_TO_SIGMA * middle(np.abs(steps)), dtype=float) + floor)
    count, precise = len(steps), steps.astype(np.float64)
    shortfall = 1 - np.exp(-(_KEPT_QUANTILE**2) / 2) / np.sqrt(np.pi * count) / _KEPT
    for _ in range(2):
        distances = powers(whitening(covariance) @ precise)
        kept = precise.compress(distances <= quantile(distances, _KEPT), axis=1)
        covariance = kept @ kept.T / kept.shape[1] / shortfall
        # Few samples would make some directions look quieter than they are.
        own = 1 / np.diag(np.linalg.inv(covariance + np.diag(floor)))
        covariance += np.diag(2 * own * count / kept.shape[1] + floor)
    return covariance


def early_texture(sampled: Steps, reference: Floats, courses: Courses) -> Floats:
    """(windows,): the variance to allow for a texture that the first frames show and later ones
    do not, as of a coat of paint or a finite-element mesh. It is shared by many pixels."""
    late = courses.centres / courses.duration
    settled = (late > _SETTLED) & (late < 3 * _SETTLED)
    spreads = []
    for steps in (sampled.next_door, sampled.across_a_texture):
        if steps.shape[1] < _FEWEST_SAMPLES or not reference[settled].any():
            return np.zeros(len(steps))
        gains = combined(reference * settled / np.square(reference[settled]).sum(), steps)
        left = np.outer(reference.astype(np.float32), gains)
        spreads.append(MAD_TO_SIGMA * middle(np.abs(np.subtract(steps, left, out=left), out=left)))
    fine, coarse = np.square(spreads, dtype=float)
    return _TEXTURE_PIXELS * np.maximum(coarse - 4 * fine, 0) * (late <= _SETTLED)


def _sampled_steps(means: Images, usable: Pixels, lag: int) -> Images:
    columns = usable[:-lag] & usable[lag:]
    whole = columns[:, :-lag] & columns[:, lag:]
    top = sample(whole)
    return corner_steps(means, top + top // max(whole.shape[1], 1) * lag, lag)


def whitening(covariance: Floats) -> Floats:
    return np.linalg.inv(np.linalg.cholesky(covariance))
