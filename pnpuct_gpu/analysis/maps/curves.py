"""The peak of each pixel's curve, and its moving average."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pnpuct_gpu.analysis.cubes import as_cube, checked_times
from pnpuct_gpu.analysis.pixelwise import Axis, Operator, Output, time_axis
from pnpuct_gpu.errors import InputError, whole_number
from pnpuct_gpu.reprs import short_repr

_FRAMES_AT_ONCE = 32


class Peak(NamedTuple):
    value: Any  # (y, x)
    delay: Any  # (y, x): the time of the first frame with that value

    def __repr__(self) -> str:
        return short_repr(self)


def peak(response: Any, times: ArrayLike) -> Peak:
    """Each pixel's greatest value and its time. Those of a `contrast` tell more about depth.

    Parameters
    ----------
    response : array, (time, y, x)
    times : array_like, (time,)
        Seconds.

    Returns
    -------
    value, delay : array, (y, x)
        In the response's units, and in seconds.

    Examples
    --------
    >>> result = pn.open_result("result.h5")
    >>> float(analysis.peak(result.response, result.times).delay[2, 2])
    1.0
    """
    cube = as_cube(response)
    return Peak(*peak_operator(checked_times(times, cube.shape[0])).apply_like(response, cube))


def moving_average(response: Any, frames: int) -> Any:
    """The mean around each frame; at the ends, of the frames that exist.

    Parameters
    ----------
    response : array, (time, y, x)
    frames : int
        How many; an odd number.

    Returns
    -------
    array, (time, y, x)
        In the response's units.

    Examples
    --------
    >>> curve = np.array([0, 0, 6, 0, 0])
    >>> analysis.moving_average(curve[:, None, None], 3).ravel().tolist()
    [0.0, 2.0, 2.0, 2.0, 0.0]
    """
    cube = as_cube(response)
    return average_operator(time_axis(cube), frames).apply_like(response, cube)[0]


def peak_operator(times: NDArray[np.float64]) -> Operator:
    times32 = times.astype(np.float32)

    def kernel(xp: Any, block: Any) -> list[Any]:
        value = block.max(axis=0)
        delay = xp.take(xp.asarray(times32), (block == value).argmax(axis=0))
        return [value, xp.where(xp.isfinite(value), delay, np.float32(np.nan))]

    return Operator((Output("peak", None), Output("delay", None, "s")), kernel)


def average_operator(axis: Axis, frames: int) -> Operator:
    count, reach = len(axis.values), whole_number("the number of frames", frames, 1) // 2
    if frames % 2 == 0:
        raise InputError(
            f"an average of {frames} frames has no middle frame; use {frames - 1} or {frames + 1}"
        )
    reach = min(reach, count)
    # A band matrix in small dense pieces. Running sums would be slower, and drift in float32.
    pieces = []
    for first in range(0, count, _FRAMES_AT_ONCE):
        rows = slice(first, min(first + _FRAMES_AT_ONCE, count))
        sources = slice(max(rows.start - reach, 0), min(rows.stop + reach, count))
        near = np.abs(np.r_[rows][:, None] - np.r_[sources]) <= reach
        pieces.append((rows, sources, (near / near.sum(axis=1, keepdims=True)).astype(np.float32)))

    def kernel(xp: Any, block: Any) -> list[Any]:
        means = xp.empty(block.shape, np.float32)
        for rows, sources, weights in pieces:
            xp.matmul(xp.asarray(weights), block[sources], out=means[rows])
        return [means]

    return Operator((Output("average", axis),), kernel)
