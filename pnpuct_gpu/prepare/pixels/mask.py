"""Which pixels cannot be trusted, and repairing them."""

from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pnpuct_gpu.backends.cpu.accumulator import accumulated
from pnpuct_gpu.backends.cpu.compiler.formulas import beside, formula
from pnpuct_gpu.backends.statistics import DISCORD, ENERGY, HELD, HIGH, LOW, STEPS
from pnpuct_gpu.errors import InputError, argument
from pnpuct_gpu.operators.weights import no_weights
from pnpuct_gpu.prepare.options import PrepareOptions
from pnpuct_gpu.prepare.prepared import Prepared
from pnpuct_gpu.prepare.quality import Quality, counted

NOT_FINITE, DEAD, FLICKERING, SATURATED = 1, 2, 4, 8
_FLAGS = {"not_finite": NOT_FINITE, "dead": DEAD, "flickering": FLICKERING, "saturated": SATURATED}
MASK_ATTRIBUTES: dict[str, Any] = {
    "flag_masks": list(_FLAGS.values()),
    "flag_meanings": " ".join(_FLAGS),
}

_DEAD_BELOW = 0.2  # of the neighbours' range
_FLICKER_ABOVE = 2.5  # times the neighbours' noise
_MOST_BAD, _MOST_SATURATED = 0.05, 0.01  # shares of the image
_FEW = 4  # pixels, which spoil no image however small
_OVERSHOOT = 0.05  # of its range, by which a resampled pixel may pass the level it clips at
_REPAIR_REACH = 3  # pixels
_FULL_SCALES = tuple(2.0**bits - 1 for bits in (8, 10, 12, 14, 16))
_AROUND = np.array([(y, x) for y in (-1, 0, 1) for x in (-1, 0, 1) if y or x]).T

Image = NDArray[np.float32]
Flags = NDArray[np.bool_]


def measure_pixels(frames: NDArray) -> Image:
    """(statistics, y, x) of some pixels of the prepared frames, up to the excitation's end."""
    return accumulated(frames, no_weights(len(frames))).statistics()


def judge_pixels(
    statistics: Image, prepared: Prepared, options: PrepareOptions
) -> NDArray[np.uint8]:
    """The (y, x) mask from the whole image's statistics. Findings go to `prepared.quality`."""
    with np.errstate(all="ignore"):
        is_finite, span = _span(statistics[LOW], statistics[HIGH], statistics[ENERGY])
        resolution = _resolution(statistics[HIGH], prepared)
        saturated = _saturated(statistics, span, resolution, prepared)
        dead = ~saturated & _stands_out(-span, -span / _DEAD_BELOW, span, 8 * resolution)
        if prepared.noise:  # without noise, a pixel that is not heated stands still too
            dead |= span == 0
        is_sound = is_finite & ~dead & ~saturated
        flickering = _flickering(statistics, is_sound, resolution, prepared.noise)
    mask = np.zeros(span.shape, np.uint8)
    for flag, found in zip(_FLAGS.values(), (~is_finite, dead, flickering, saturated), strict=True):
        mask |= found.view(np.uint8) * np.uint8(flag)
    _report(mask, prepared.quality, options)
    return mask


def repair_pixels(values: NDArray[np.float32], mask: NDArray[np.uint8]) -> None:
    """Replace each masked pixel by the mean of its good neighbours, in place.

    A cluster is repaired from its rim inwards, three pixels deep. The rest of it stays as it is.

    Parameters
    ----------
    values : ndarray, (frames, y, x)
    mask : ndarray, (y, x)
        0 for a good pixel.

    Examples
    --------
    >>> values = np.float32([[[1, 99, 3]]])
    >>> repair_pixels(values, np.uint8([[0, 1, 0]]))
    >>> values.tolist()
    [[[1.0, 2.0, 3.0]]]
    """
    if values.ndim != 3 or values.shape[1:] != mask.shape:
        raise InputError(
            f"a mask of shape {mask.shape} does not fit frames of shape {values.shape}; "
            "give (time, y, x) frames and their (y, x) mask"
        )
    is_good = mask == 0
    rows, columns = np.nonzero(mask)
    for _ in range(_REPAIR_REACH):
        near_rows, near_columns, is_inside = _neighbours(rows, columns, mask.shape)
        helps = is_inside & is_good[near_rows, near_columns]
        rim = helps.any(axis=0)
        total = np.zeros((len(values), np.count_nonzero(rim)), np.float32)
        for y, x, is_used in zip(
            near_rows[:, rim], near_columns[:, rim], helps[:, rim], strict=True
        ):
            total += np.where(is_used, values[:, y, x], 0)
        values[:, rows[rim], columns[rim]] = total / helps[:, rim].sum(axis=0)
        is_good[rows[rim], columns[rim]] = True
        rows, columns = rows[~rim], columns[~rim]


@formula
def _span(low: Image, high: Image, energy: Image) -> tuple[Flags, Image]:
    is_finite = np.isfinite(energy)  # a sum of squares keeps every NaN and infinity that it meets
    return is_finite, np.where(is_finite, high - low, np.nan)


def _resolution(high: Image, prepared: Prepared) -> float:
    """The smallest change that the values can show."""
    if prepared.frames.dtype.kind != "f":
        return 1.0
    return max(prepared.resolution, 1e-6 * abs(_typical(high)))


def _saturated(statistics: Image, span: Image, resolution: float, prepared: Prepared) -> Flags:
    """Pixels that reach the camera's full scale, or stand still at their greatest value."""
    high, held, varies = statistics[HIGH], statistics[HELD], span > 0
    is_blended = prepared.quality.figures.get("resampled") and prepared.frames.dtype.kind == "f"
    is_flat = held >= high - _OVERSHOOT * span if is_blended else held == high
    is_flat &= span > 20 * max(prepared.noise, resolution)
    ceilings = list(_FULL_SCALES)
    if prepared.frames.dtype.kind == "i":
        ceilings.append(np.iinfo(prepared.frames.dtype).max)
    found = np.zeros(high.shape, bool)
    if is_flat.any() and not (prepared.noise and prepared.stands_still):
        levels, counts = np.unique(held[is_flat], return_counts=True)
        level = levels[counts.argmax()]
        is_shared = counts.max() >= max(_FEW, counts.sum() / 2)
        if is_shared and np.ptp(statistics[LOW][held == level]) > 4 * resolution:
            ceilings.append(level)
        if prepared.noise > resolution:
            # After a camera's own correction each pixel clips at a level of its own.
            rows, columns = np.divmod(np.flatnonzero(is_flat), high.shape[1])
            y, x, is_inside = _neighbours(rows, columns, high.shape)
            found[rows, columns] = (is_flat[y, x] & is_inside).sum(axis=0) >= 2
    top = (high if varies.all() else high[varies]).max(initial=-np.inf)
    reach = _OVERSHOOT * np.fmax.reduce(span, axis=None, initial=0)
    for ceiling in ceilings:
        if 0 <= top - ceiling <= reach:
            is_at = (high == ceiling) | (held == ceiling)
            if np.count_nonzero(is_at) > np.count_nonzero(~is_at & (high > ceiling)):
                found |= varies & (high >= ceiling)
    return found


def _flickering(statistics: Image, is_sound: Flags, resolution: float, noise: float) -> Flags:
    """Pixels that vary far more than their neighbours, or in ways that these do not."""
    steps = statistics[STEPS, 0, 0]
    energy, *unexplained = _unexplained(statistics[ENERGY], statistics[DISCORD], is_sound)
    own = _own_energy(energy, *unexplained)
    # Few steps give a rough measure.
    factor = np.float32(_FLICKER_ABOVE**2 * max(1, 16 / steps))
    floor = np.float32(steps * resolution**2 / 2)
    # Without noise, all that sets a pixel apart from its neighbours is the part's own detail.
    share, typical = 1e-5 if noise else 3e-3, _typical(own)
    detail = 8 * typical if typical > 4 * steps * noise**2 else typical  # it may outweigh noise too
    in_all = _limit(energy, energy, 0, max(floor, _typical(energy)), factor)
    alone = _limit(own, energy, share, max(floor, typical, detail), factor)
    return _stands_out(energy, in_all) | _stands_out(own, alone)


@formula
def _unexplained(energy: Image, discord: Image, is_sound: Flags) -> tuple[Image, Image, Image]:
    """The energy of a sound pixel's steps, and what is left of it after taking off the best
    multiple of its left neighbour's steps, and of its right one's."""
    energy = np.where(is_sound, energy, np.nan)

    def left_by(other: Image, apart: Image) -> NDArray:
        return apart - np.square(energy - other - apart) / (4 * other)

    by_left = left_by(beside(energy, -1, -1, np.nan), beside(discord, -1, -1, np.nan))
    return energy, by_left, left_by(beside(energy, -1, 1, np.nan), discord)


@formula
def _own_energy(energy: Image, by_left: Image, by_right: Image) -> Image:
    """A pixel with one neighbour to go by is not to blame if that one is worse."""
    own = np.fmin(by_left, by_right)
    for step, by_other_side in ((1, by_left), (-1, by_right)):
        is_worse = beside(own, -1, step, np.nan) > own / 4
        is_worse = is_worse & (beside(energy, -1, step, np.nan) > energy)
        own = np.where(np.isnan(by_other_side) & is_worse, np.nan, own)
    return own


@formula
def _limit(measure: Image, energy: Image, share: float, least: float, factor: float) -> Image:
    """For the neighbours of a pixel whose measure is large; NaN for those of any other."""
    return np.where(measure > factor * np.maximum(share * energy, least), measure / factor, np.nan)


@formula
def _has_one_below(image: Image, limit: Image) -> Flags:
    """Where one of the four neighbours is below the limit."""
    sides = (beside(image, axis, step, np.nan) for axis in (-2, -1) for step in (-1, 1))
    return reduce(np.bitwise_or, (each < limit for each in sides))


def _stands_out(
    image: Image, limit: NDArray, span: Image | None = None, least_span: float = 0.0
) -> Flags:
    """Where at most two of the eight neighbours exceed `limit`, as beside a bad column.

    Pixels along the edge or at the corner of a part have three neighbours like themselves.
    """
    suspect = _has_one_below(image, limit)
    rows, columns = np.divmod(np.flatnonzero(suspect), image.shape[1])
    y, x, is_inside = _neighbours(rows, columns, image.shape)
    is_known = is_inside & ~np.isnan(image[y, x])
    is_apart = is_known & (image[y, x] < limit[rows, columns])
    if span is not None:
        is_apart &= span[y, x] > least_span
    suspect[rows, columns] = is_apart.sum(axis=0) > 0.65 * is_known.sum(axis=0)
    return suspect


def _neighbours(
    rows: NDArray, columns: NDArray, shape: tuple[int, ...]
) -> tuple[NDArray, NDArray, Flags]:
    """(8, pixels) indices around each pixel, and which of them lie in the image."""
    y, x = rows + _AROUND[0][:, None], columns + _AROUND[1][:, None]
    inner_y, inner_x = np.clip(y, 0, shape[0] - 1), np.clip(x, 0, shape[1] - 1)
    return inner_y, inner_x, (y == inner_y) & (x == inner_x)


def _typical(image: Image) -> float:
    some = image.ravel()[:: image.size // 4096 | 1]
    some = some[np.isfinite(some)]
    return float(np.median(some)) if some.size else 0.0


def _report(mask: NDArray[np.uint8], quality: Quality, options: PrepareOptions) -> None:
    flags = mask[mask != 0]
    counts = {name: int(np.count_nonzero(flags & flag)) for name, flag in _FLAGS.items()}
    quality.figures |= {f"{name}_pixels": count for name, count in counts.items()}
    quality.figures |= {"bad_pixels": len(flags), "repaired": int(options.repair)}

    def exceeds(count: int, share: float) -> bool:
        return count > max(share * mask.size, min(_FEW, mask.size / 2))

    if exceeds(counts["saturated"], _MOST_SATURATED):
        quality.warn(
            f"the camera is saturated in {counted(counts['saturated'], 'pixel')} "
            f"({counts['saturated'] / mask.size:.1%}), whose response is wrong; heat less, use a "
            f"wider range of the camera, or leave them out with {argument('roi')}",
            spoils=True,
        )
    elif exceeds(len(flags), _MOST_BAD):
        kinds = ", ".join(f"{n:,} {name.replace('_', ' ')}" for name, n in counts.items() if n)
        quality.warn(
            f"too many bad pixels: {len(flags) / mask.size:.1%} of the image ({kinds}); "
            f"check the camera and the export, or leave them out with {argument('roi')}",
            spoils=True,
        )
