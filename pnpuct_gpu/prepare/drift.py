"""Measuring a part's drift, smoothing it over the image, and taking it out of the response.

One pixel's slope is about as noisy as a whole frame of the response. The image of slopes is
therefore described as the camera's drift, which all pixels share, plus the pixel's gain times a
smooth field. The gain carries the part's outline, labels and weave, so smoothing blurs none of
them. The field is built from coarse to fine, and detail is kept only where it stands out from the
same detail in the probes, which have the slope's noise, flicker and shake but no drift.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np
from numpy.typing import NDArray

from pnpuct_gpu.backends.cpu.compiler.formulas import beside, formula
from pnpuct_gpu.operators.drift import GAIN, MOMENTS, PROBES, SLOPE, DriftPlan
from pnpuct_gpu.prepare.pixels.cells import cell_sums
from pnpuct_gpu.prepare.pixels.mask import repair_pixels

_MISFIT = 0.01  # of the peak; a rig's own faults can look like an even drift of this size
_WORTH_A_WARNING = 0.02  # of the peak
_KEPT_FROM, _CERTAIN_FROM = 3.0, 5.0  # times the noise that all pixels share
_NOISY_FROM = 4.0  # times the usual variance, from where a pixel counts for less
_FINE_CELLS_UP_TO = 2**15  # pixels; the finest cells are 2 pixels wide, and 4 in larger images
_SAMPLES_AT_ONCE = 2**18

Images = NDArray[np.float32]


@dataclass(frozen=True, eq=False, repr=False)
class Drift:
    """Without its drift, a response would be less the sum of `curves[i]` times `images[i]`."""

    images: Images  # (terms, y, x); the first is the mean slope, in the input's units a second
    curves: Images  # (terms, frames of the response)
    share: float  # the effect's RMS over time and pixels, as a share of the response's peak
    is_significant: bool  # beyond doubt, and large enough for a warning

    def remove(
        self,
        values: NDArray[np.floating],
        rows: slice = slice(None),
        columns: slice = slice(None),
        curves: NDArray | None = None,
    ) -> None:
        """Take the drift out of the (time, y, x) response of these rows and columns, in place.

        For anything linear in the response, such as means over windows of time, give the same of
        `self.curves` as (terms, len(values)) `curves`.
        """
        images = self.images[:, rows, columns]
        if not images.any():
            return
        by_frame = (self.curves if curves is None else curves.astype(np.float32)).T
        flat = images.reshape(len(images), -1)
        step = max(1, _SAMPLES_AT_ONCE // flat.shape[1])
        for first in range(0, len(values), step):
            slab = values[first : first + step]
            slab -= np.dot(by_frame[first : first + step], flat).reshape(slab.shape)

    def __repr__(self) -> str:
        return f"Drift({self.share:.1%} of the peak, significant={self.is_significant})"


def estimate_drift(sums: NDArray, plan: DriftPlan, mask: NDArray[np.uint8] | None = None) -> Drift:
    """The drift from the whole image's sums. Masked pixels get their neighbours', as in repair."""
    is_bad = _is_bad(*sums)
    if mask is not None:
        is_bad |= mask != 0
    images = np.zeros((len(plan.curves), *is_bad.shape), np.float32)
    curves = plan.curves.astype(np.float32)
    if is_bad.any():
        sums = np.where(is_bad, 0, sums)
    good = np.count_nonzero(~is_bad)
    peak = math.sqrt(np.einsum("yx,yx", sums[GAIN], sums[GAIN], dtype=np.float64) / max(good, 1))
    if not peak:
        return Drift(images, curves, 0.0, False)

    slopes, noise = _smoothed(sums[: PROBES.stop], peak, ~is_bad, _MISFIT / plan.rise_per_slope)
    slopes[is_bad] = 0
    if not slopes.any():
        return Drift(images, curves, 0.0, False)
    terms = plan.images(peak * slopes.ravel(), sums[MOMENTS].reshape(-1, slopes.size))
    energy = np.sum((terms @ terms.T) * (plan.curves @ plan.curves.T)) / (good * curves.shape[1])
    share = math.sqrt(max(energy, 0)) / peak
    images[...] = terms.reshape(images.shape)
    repair_pixels(images, is_bad.view(np.uint8))
    is_certain = math.sqrt(np.square(slopes).sum() / good) > _CERTAIN_FROM * noise
    return Drift(images, curves, share, is_certain and share >= _WORTH_A_WARNING)


@formula
def _is_bad(*sums: Images) -> NDArray[np.bool_]:
    return ~np.isfinite(reduce(np.add, sums))


def _smoothed(
    sums: Images, peak: float, is_good: NDArray[np.bool_], misfit: float
) -> tuple[Images, float]:
    """The slope, smoothed, and the noise of its even part. Both are shares of the peak."""
    sums = sums.astype(np.float32, copy=False)
    gain, variance = _in_shares(peak, sums[GAIN], *sums[PROBES])
    heated = variance[np.abs(gain) > 0.5]
    limit = _NOISY_FROM * np.median(heated[:: len(heated) // 4096 | 1]) + 1e-20
    trust, weighted = _trust(variance, limit, gain, is_good)
    side, slopes = 2 if gain.size <= _FINE_CELLS_UP_TO else 4, np.r_[SLOPE, PROBES]
    counts, gains = cell_sums(trust, side), cell_sums(weighted, side)
    products = cell_sums(sums, side, weighted) / np.float32(peak)
    squares, products = products[GAIN], products[slopes]

    # What follows no gain within the cells is the camera's. Without a pattern it cannot be told
    # from the part's and need not be, so the added 1 draws it to zero.
    leaning = np.divide(gains, squares, out=np.zeros_like(gains), where=squares > 0)
    totals = cell_sums(sums, side, trust).sum(axis=(1, 2), dtype=np.float64)[slopes] / peak
    unexplained = totals - (leaning * products).sum(axis=(1, 2), dtype=np.float64)
    common = unexplained / ((counts - leaning * gains).sum(dtype=np.float64) + 1)
    products -= common.astype(np.float32)[:, None, None] * gains

    even = products.sum(axis=(1, 2), dtype=np.float64) / squares.sum(dtype=np.float64)
    mean_gain = gain.sum(dtype=np.float64) / np.count_nonzero(is_good)  # its mean square is 1
    sizes = np.abs(common**2 + 2 * common * even * mean_gain + even**2)
    noise = math.sqrt(sizes[1:].mean())
    kept = float(_kept(sizes[0], max(misfit, _KEPT_FROM * noise) ** 2))

    products -= even.astype(np.float32)[:, None, None] * squares
    field = _field_detail(products, squares, kept)
    if not (kept or field.any()):
        return np.zeros_like(gain), noise
    for halvings in reversed(range(side // 2)):
        field = _doubled(field, [-(-length // 2**halvings) for length in gain.shape])
    return np.float32(kept * common[0]) + (np.float32(kept * even[0]) + field) * gain, noise


@formula
def _in_shares(peak: float, gain: Images, *probes: Images) -> tuple[Images, Images]:
    """The gain, and the sum of the probes' squares."""
    scale = 1 / peak
    return gain * scale, reduce(np.add, (np.square(each * scale) for each in probes))


@formula
def _trust(
    variance: Images, limit: float, gain: Images, is_good: NDArray[np.bool_]
) -> tuple[NDArray, NDArray]:
    """Each pixel's weight: less for one that blinks, or lies on an edge in a shaking image. And
    that times the gain."""
    trust = is_good * (limit / np.maximum(variance, limit))
    return trust, trust * gain


def _field_detail(products: Images, squares: Images, warmth: float) -> Images:
    """What is certain of `products[0] / squares`, a field of mean zero, cell by cell.

    `warmth`, from 0 to 1, is how sure it is that the part as a whole drifts.
    """
    levels = [(products, squares)]
    while max(levels[-1][1].shape) > 2:
        levels.append((cell_sums(levels[-1][0], 2), cell_sums(levels[-1][1], 2)))
    fields, certain = np.zeros((len(products), 1, 1), np.float32), np.zeros((1, 1), np.float32)
    for products, squares in reversed(levels):
        fields, certain = _doubled(fields, squares.shape), _doubled(certain, squares.shape)
        weight = _blurred(squares)
        weight += 0.02 * np.vdot(weight, weight) / weight.sum()  # the background follows the part
        details, fields = _refined(products, fields, squares, weight)
        energy, noise = _energies(weight, *details)
        shares = squares / squares.sum()
        noise = np.maximum(noise, np.vdot(noise, shares))
        # The more cells, the higher the highest that noise alone reaches.
        here = _kept(energy, (5 + 0.7 * math.log(squares.size)) * noise)
        excess = np.exp(np.vdot(np.log((energy + 1e-30) / (noise + 1e-30)), shares))
        certain += details[0] * np.maximum(here, warmth * _kept(excess, 1.0))
    return certain


@formula
def _refined(
    products: Images, fields: Images, squares: Images, weight: Images
) -> tuple[Images, Images]:
    """What the fields still lack, and the fields with that."""
    details = _blurred(products - fields * squares) / weight
    return details, fields + details


@formula
def _energies(weight: Images, detail: Images, *probes: Images) -> tuple[Images, Images]:
    """Of the slope's detail, and on average of the probes'."""
    noise = reduce(np.add, map(np.square, probes)) / len(probes)
    return _blurred(weight * np.square(detail)), _blurred(weight * noise)


def _kept(energy: NDArray, doubtful: NDArray | float) -> NDArray:
    """The share to keep: none up to the doubtful energy, and soon all."""
    return 1 - np.square((doubtful + 1e-30) / (np.maximum(energy, doubtful) + 1e-30))


@formula
def _blurred(images: Images) -> Images:
    """Weights of 1/2, 1 and 1/2 along both axes, with nothing beyond the border."""
    for axis in (-2, -1):
        images = 2 * images + beside(images, axis, -1, 0) + beside(images, axis, 1, 0)
    return images * 0.25


def _doubled(images: Images, shape: Sequence[int]) -> Images:
    """Bilinear values on cells half as wide."""
    for length in reversed(shape):
        images = images.swapaxes(-1, -2)
        near, far = 0.75 * images, 0.25 * images
        doubled = np.empty_like(
            images, shape=(*images.shape[:-2], 2 * images.shape[-2], images.shape[-1])
        )
        np.add(near[..., 1:, :], far[..., :-1, :], out=doubled[..., 2::2, :])
        np.add(near[..., :-1, :], far[..., 1:, :], out=doubled[..., 1:-1:2, :])
        doubled[..., 0, :], doubled[..., -1, :] = images[..., 0, :], images[..., -1, :]
        images = doubled[..., :length, :]
    return np.ascontiguousarray(images)
