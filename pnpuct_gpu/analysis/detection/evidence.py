"""From each pixel's curve to evidence of a flaw, free of heating and emissivity.

Uneven heating and emissivity scale a curve, and a reflection of the lamp adds the pulse's own
shape. Only a flaw bends the curve, so both are projected out, under the noise that the image shows.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, special

from pnpuct_gpu.analysis.windows import Windows
from pnpuct_gpu.operators.model import Floats

_SAMPLE_PIXELS = 3000
_FEWEST_PAIRS = 200
_TEXTURE_DISTANCE = 8  # pixels: a texture this coarse is told from a flaw by its course in time
_NOISE_FLOOR = 3e-4  # of the response: data without noise still has a finite contrast-to-noise
_DIMMEST = 0.12  # of the usual response: what is dimmer is not the part
_WEAKEST_SIGNAL = 2.0  # a pixel's whole curve, in units of its noise
_BUMP_WIDTH = 0.7  # in ln(time); a delamination's contrast is about this wide
_OUTLIER = 4.0


class NotInspectableError(Exception):
    """The response cannot show a flaw, so finding none would prove nothing."""


@dataclass(frozen=True, eq=False)
class Evidence:
    maps: NDArray[np.float32]  # (bumps, y, x): each bump's share of the curve, with unit noise
    full_contrast: Floats  # what the last few maps, the plain ones, show for a contrast of 100 %
    gain: NDArray[np.float32]  # (y, x): the curve's scale against `reference`; 0 if not inspected
    trusted: NDArray[np.bool_]  # (y, x): inspected, and no lone outlier
    reference: Floats  # (windows,): the typical pixel's curve
    covariance: Floats  # (windows, windows): one pixel's noise
    nuisance: Floats  # (windows, 0 or 1): the shape of a reflection


def gather_evidence(
    means: NDArray[np.float32],
    good: NDArray[np.bool_],
    windows: Windows,
    times: Floats,
    t_bit: float,
) -> Evidence:
    """`means` is (windows, y, x), and 0 where a pixel is not `good`."""
    usable = _responding(means, good)
    curves = means.reshape(len(means), -1)
    reference = np.median(curves[:, _sample(usable)], axis=1).astype(np.float64)
    lag = max(2, min(_TEXTURE_DISTANCE, min(good.shape) // 4))
    covariance = _noise_covariance(means, usable, reference, 2, lag)
    fine = _noise_covariance(means, usable, reference, 1, 1)
    signal = np.sqrt(reference @ np.linalg.solve(fine, reference))
    if signal < _WEAKEST_SIGNAL or reference.max() <= 0:
        raise NotInspectableError("the response does not rise above its noise; check the heating")

    heated = windows.means(times) <= t_bit * (1 + 1e-9)
    can_tell_reflection = 3 <= heated.sum() <= len(heated) - 3
    nuisance = heated[:, None] * np.ones(int(can_tell_reflection))
    known, bumps = np.column_stack([reference, nuisance]), _bumps(times, windows, t_bit)
    # Flaws that crowd or cover the image would pass for its texture, so some filters ignore that.
    plain_bumps = bumps[:, 1::2]
    plain = _filters(fine, known, plain_bumps)[1:]
    filters = np.vstack([_filters(covariance, known, bumps), plain])
    full_contrast = np.abs(np.diag(plain @ plain_bumps) * reference[plain_bumps.argmax(axis=0)])
    images = (filters.astype(np.float32) @ curves).reshape(-1, *good.shape)

    maps, gain = images[1:], np.clip(images[0], _DIMMEST, 3) * usable
    maps *= usable
    typical = _median_of_nine(maps)
    lone = np.zeros_like(usable)
    for image, median in zip(maps[: bumps.shape[1]], typical, strict=False):
        lone |= np.abs(image - median) > _OUTLIER
    maps[:, lone] = typical[:, lone]
    gain[lone] = _median_of_nine(gain[None])[0][lone] * usable[lone]
    return Evidence(maps, full_contrast, gain, usable & ~lone, reference, covariance, nuisance)


def _filters(covariance: Floats, known: Floats, bumps: Floats) -> Floats:
    """A row for the share of the first `known` curve, then one for each bump, blind to them all."""
    whitening = np.linalg.inv(np.linalg.cholesky(covariance))
    known, bumps = whitening @ known, whitening @ bumps
    fit = np.linalg.pinv(known)
    bumps -= known @ (fit @ bumps)
    return np.vstack([fit[:1], (bumps / np.linalg.norm(bumps, axis=0)).T]) @ whitening


def _responding(means: NDArray[np.float32], good: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """The good pixels, without what lies beside the part or never warms up."""
    if 2 * good.sum() < good.size:
        raise NotInspectableError(f"{1 - good.mean():.0%} of the pixels are bad; check the camera")
    level = ndimage.uniform_filter(_median_of_nine(means.mean(axis=0)[None])[0], 3)
    levels = level.ravel()[_sample(good)]
    bright = np.percentile(levels, 95)
    if not bright > 0:
        raise NotInspectableError("the response does not rise; check the heating")
    return good & (level > _DIMMEST * np.median(levels[levels > _DIMMEST * bright]))


def _sample(chosen: NDArray[np.bool_]) -> NDArray[np.intp]:
    """Flat indices of some chosen pixels, spread over the image and the same in every run."""
    indices = np.flatnonzero(chosen)
    if len(indices) <= _SAMPLE_PIXELS:
        return indices
    golden = np.arange(_SAMPLE_PIXELS) * 0.6180339887498949 % 1  # never in step with the rows
    return indices[(np.sort(golden) * len(indices)).astype(np.intp)]


def _noise_covariance(
    means: NDArray, usable: NDArray[np.bool_], reference: Floats, side: int, lag: int
) -> Floats:
    """Of noise and texture, from the differences between squares of pixels that lie `lag` apart.

    The squares of a pair lie diagonally, so as to share neither a row's noise nor a column's.
    """
    whole = ndimage.binary_erosion(usable, np.ones((side, side)), origin=-(side // 2))
    paired = np.zeros_like(usable)
    paired[:-lag, :-lag] = whole[:-lag, :-lag] & whole[lag:, lag:]
    firsts = _sample(paired)
    if len(firsts) < _FEWEST_PAIRS:
        raise NotInspectableError(
            f"only {usable.sum()} pixels respond, too few to tell a flaw from its surroundings"
        )
    width = usable.shape[1]
    cells = firsts + np.add.outer(np.arange(side) * width, np.arange(side)).reshape(-1, 1)
    curves = means.reshape(len(means), -1)
    differences = curves.take(cells, axis=1) - curves.take(cells + lag * (width + 1), axis=1)
    steps = differences.sum(axis=1, dtype=np.float64) / (np.sqrt(2) * side)
    floor = np.square(_NOISE_FLOOR * np.maximum(np.abs(reference), 0.01 * reference.max())) + 1e-60
    covariance = np.diag(np.square(1.4826 * np.median(np.abs(steps), axis=1)) + floor)
    # Leaving out the largest half makes the rest too small by this much.
    shortfall = special.chdtr(len(steps) + 2, special.chdtri(len(steps), 0.5)) / 0.5
    for _ in range(3):
        distances = np.square(np.linalg.inv(np.linalg.cholesky(covariance)) @ steps).sum(axis=0)
        kept = steps[:, distances <= np.median(distances)]  # the others may touch a flaw
        covariance = kept @ kept.T / kept.shape[1] / shortfall
        # Few pairs would make some directions look quieter than they are.
        own = 1 / np.diag(np.linalg.inv(covariance + np.diag(floor)))
        covariance += np.diag(own * len(steps) / kept.shape[1] + floor)
    return covariance


def _bumps(times: Floats, windows: Windows, t_bit: float) -> Floats:
    """(windows, bumps): contrasts that come and go, from the earliest to the latest."""
    ages = np.log(windows.means(times))
    first = max(ages[0], np.log(t_bit / 2) if t_bit else -np.inf)
    count = int(np.clip(np.ceil((ages[-1] - first) / _BUMP_WIDTH) + 1, 2, 12))
    centres = np.linspace(min(first, ages[-2]), ages[-1], count)
    return np.exp(-0.5 * np.square((ages[:, None] - centres) / _BUMP_WIDTH))


def _median_of_nine(images: NDArray[np.float32]) -> NDArray[np.float32]:
    """The 3 x 3 median of each image, by comparisons: thirty times as fast as SciPy's."""
    medians = np.empty_like(images)
    for median, image in zip(medians, images, strict=True):
        padded = np.pad(image, 1, mode="reflect" if min(image.shape) > 1 else "edge")
        above, level, below = padded[:-2], padded[1:-1], padded[2:]
        less, more = np.minimum(above, level), np.maximum(above, level)
        low, high = np.minimum(less, below), np.maximum(more, below)
        middle = np.maximum(less, np.minimum(more, below))
        median[:] = _median_of_three(
            np.maximum(np.maximum(low[:, :-2], low[:, 1:-1]), low[:, 2:]),
            _median_of_three(middle[:, :-2], middle[:, 1:-1], middle[:, 2:]),
            np.minimum(np.minimum(high[:, :-2], high[:, 1:-1]), high[:, 2:]),
        )
    return medians


def _median_of_three(first: NDArray, second: NDArray, third: NDArray) -> NDArray:
    return np.maximum(np.minimum(first, second), np.minimum(np.maximum(first, second), third))
