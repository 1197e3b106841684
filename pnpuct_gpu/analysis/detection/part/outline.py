"""Which pixels responded, and which are the part."""

from dataclasses import dataclass

import numpy as np
import scipy
from numpy.typing import NDArray

from pnpuct_gpu.analysis.detection.courses import Courses
from pnpuct_gpu.analysis.detection.images import (
    Images,
    Pixels,
    combined,
    median_of_nine,
    picked,
    quantile,
    sample,
    spread_out,
)
from pnpuct_gpu.analysis.detection.kernels.medians import middle
from pnpuct_gpu.analysis.detection.kernels.pieces import labelled
from pnpuct_gpu.analysis.detection.nuisance.noise import NotInspectableError
from pnpuct_gpu.analysis.detection.part.mask import AUTO, PartMask

_DIMMEST = 0.2  # of the usual response: what is dimmer did not respond
_SMALLEST_PIECE = 0.01  # of the responding pixels; a smaller island is noise or a glint
_EDGE_WIDTH = 2  # pixels, within which the response falls to nothing at a part's edge
_FADED = 0.5  # of the response further in: an edge's last pixels keep more
_LEAKED = 0.2  # of the late response: what may arrive beyond an edge
_EDGE_STRETCH = 13  # pixels along which an edge is judged as one


@dataclass(frozen=True, eq=False)
class Outline:
    part: Pixels
    responded: Pixels  # of the part; a lone bad pixel counts as its neighbours do
    usable: Pixels  # responded, and good
    level: Images  # of the early response; 1 is the usual
    is_cut: bool = False  # found in the image, but reaching beyond it
    is_shaded: bool = False  # found in the image, but fading where it should end


def find_outline(
    means: Images,
    good: Pixels,
    courses: Courses,
    where: str | PartMask | None,
    origin: tuple[int, int],
) -> Outline:
    """`means` is (windows, y, x), and 0 where a pixel is not `good`."""
    part = where.within(good.shape, origin) if isinstance(where, PartMask) else np.ones_like(good)
    if not (good & part).any():
        raise NotInspectableError("100% of the pixels are bad; check the camera")
    places = sample(good & part)
    level = _level(means, places, courses)
    levels = level.ravel()[places]
    bright = quantile(levels, 0.97)
    if not bright > 0:
        raise NotInspectableError("the response does not rise; check the heating")
    usual = middle(levels[levels > _DIMMEST * bright])
    level /= usual
    responded = part & (level > _DIMMEST)
    if not responded.all():
        # The pixels on an edge are partly background. The edge lies at half of the step.
        responded &= ~spread_out(~responded, 1) | (2 * level > spread_out(level, 1))
        responded = _without_islands(responded)
    if not good.all():
        responded &= good | median_of_nine(good)
    usable = responded & good
    if where != AUTO or responded.all():
        return Outline(part, responded, usable, level)

    empty, count = labelled(~responded, by_corners=False)
    border = np.ones_like(good)
    border[1:-1, 1:-1] = False
    unseen = np.zeros_like(responded)
    shaded = _beyond_soft_edges(level, means[-3:].mean(axis=0), responded, good)
    is_cut = bool((responded & border).any() and (~responded & border).any())
    if is_cut:
        is_outside = np.zeros(count + 1, bool)
        is_outside[empty[border & ~responded]] = True
        unseen |= is_outside[empty]
    return Outline(
        responded | unseen | shaded, responded, usable, level, is_cut, bool(shaded.any())
    )


def _level(means: Images, places: NDArray[np.intp], courses: Courses) -> Images:
    """How strongly each pixel responds early on, before heat has flowed sideways."""
    typical = picked(means, places).mean(axis=1, dtype=np.float64)
    counts, early = courses.windows.counts, courses.is_early
    # An offset, as a drifting background has, is no response.
    weights = early * counts * (typical - np.average(typical[early], weights=counts[early]))
    if typical[np.argmax(np.abs(typical))] <= 0 and courses.baseline_known:
        raise NotInspectableError("the response does not rise; check the heating")
    weights /= np.abs(weights).sum() + 1e-300
    return median_of_nine(combined(weights[early], means[: np.count_nonzero(early)]))


def _without_islands(responded: Pixels) -> Pixels:
    pieces, _ = labelled(responded)
    sizes = np.bincount(pieces.ravel())
    sizes[0] = 0
    return (sizes > _SMALLEST_PIECE * sizes.sum())[pieces]


def _beyond_soft_edges(level: Images, late: Images, responded: Pixels, good: Pixels) -> Pixels:
    """What lies nearest to a stretch of the outline that is a shadow's and no edge.

    At an edge the response ends within the optics' blur. At a shadow it fades, and heat arrives
    beyond it later.
    """
    near = spread_out(responded, _EDGE_WIDTH)
    beyond = spread_out(near, 1) & ~near & good
    far = ~spread_out(near, 2) & good
    inner = spread_out(~responded, 1) & responded
    deeper = spread_out(~responded, _EDGE_WIDTH + 3) & ~spread_out(~responded, _EDGE_WIDTH) & good
    usable = responded & good

    def along(image: Images, chosen: Pixels) -> Images:
        weights = scipy.ndimage.uniform_filter(chosen.astype(np.float32), _EDGE_STRETCH)
        sums = scipy.ndimage.uniform_filter(image * chosen, _EDGE_STRETCH)
        return np.where(weights > 0.03, sums / np.maximum(weights, 0.03), np.nan)

    empty = middle(late.ravel()[sample(far)]) if far.any() else 0
    arrived = (along(late, beyond) - empty) / middle(late.ravel()[sample(usable)])
    faded = along(level, inner) / along(level, deeper)
    is_soft = inner & ((arrived > _LEAKED) | (faded < _FADED))
    if np.count_nonzero(is_soft) < _EDGE_STRETCH:
        return np.zeros_like(responded)
    nearest = scipy.ndimage.distance_transform_edt(
        ~inner, return_distances=False, return_indices=True
    )
    return is_soft[tuple(nearest)] & ~responded
