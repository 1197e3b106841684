"""Images as text for the page: 16-bit steps around a middle value, deflated, in Base64."""

import zlib
from base64 import b64encode
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pnpuct_gpu.analysis.drawing import robust_limits

MISSING = 0  # the code of a pixel without a value
_ZERO = 2**15 + 2**7  # the middle's code: between the limits, the high byte then hardly changes
_REACH = 32000
_STEPS_BETWEEN_LIMITS = 250  # as many as the colour bar has


def pack_image(
    image: NDArray, typical: NDArray[np.bool_], limits: tuple[float, float] | None = None
) -> dict[str, Any]:
    """A pixel's value is `offset + step * code`. The high bytes come first, then the low ones.

    The `typical` pixels set the limits. The few values too `far` out for a code are listed, so
    that they coarsen no other; only a whole background that far out does.
    """
    known = np.isfinite(image)
    low, high = limits or robust_limits(image, typical)
    middle = (low + high) / 2
    step = (high - low) / _STEPS_BETWEEN_LIMITS
    if np.count_nonzero(known & ~typical) > image.size / 100:
        reach = max(abs(each - middle) for each in robust_limits(image, known))
        step = max(step, 2 * reach / _REACH)
    steps = np.rint((image.astype(np.float64) - middle) / step)
    is_near = np.abs(steps) <= _REACH
    codes = np.where(is_near, steps + _ZERO, MISSING).astype(">u2")
    far = np.flatnonzero(known & ~is_near)
    planes = codes.view(np.uint8).reshape(-1, 2).T.tobytes()
    return {
        "low": low,
        "high": high,
        "offset": middle - _ZERO * step,
        "step": step,
        "far": {int(index): float(f"{image.flat[index]:.5g}") for index in far},
        "data": b64encode(zlib.compress(planes, 1)).decode(),
    }


def binned(image: NDArray, good: NDArray[np.bool_], factor: int) -> NDArray:
    """The means of the good pixels in squares of `factor` pixels a side; NaN where none is."""
    known = good & np.isfinite(image)
    if factor == 1:
        return np.where(known, image, np.nan)
    rows, columns = (np.arange(0, length, factor) for length in image.shape)
    total, count = (
        np.add.reduceat(np.add.reduceat(each, rows, dtype=np.float64), columns, axis=1)
        for each in (np.where(known, image, 0), known)
    )
    return total / np.where(count > 0, count, np.nan)
