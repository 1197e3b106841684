"""The steps between a pixel's recording and its response, in float64."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pnpuct_gpu.backends.reference import apply_plan
from pnpuct_gpu.errors import InputError
from pnpuct_gpu.excitation.timing import Excitation
from pnpuct_gpu.io.labelled import labelled_like
from pnpuct_gpu.operators.methods import make_plan, require_recorded
from pnpuct_gpu.operators.model import Floats, Trend
from pnpuct_gpu.operators.trend import EXPONENTS, dc_curves
from pnpuct_gpu.parallel.array_kinds import as_frames, as_lazy, on_host
from pnpuct_gpu.parallel.tile_loop import for_each_tile
from pnpuct_gpu.parallel.tiling import Tile
from pnpuct_gpu.reprs import short_repr


@dataclass(frozen=True, eq=False)
class PixelTrace:
    """One pixel's signals. `lstsq` fits no DC curve, so there those four are None."""

    times: Floats  # seconds since the heating started
    baseline: float
    signal: Floats  # the recording less its baseline
    dc_coefficients: Floats | None  # of t, t^0.75 and t^0.5
    dc: Floats | None  # the fitted curve
    removed_dc: Floats | None  # the fitted curve times 1 - bias
    ac: Floats | None  # what goes into the matched filter
    response_times: Floats
    response: Floats

    def __repr__(self) -> str:
        return short_repr(self)


def trace_pixel(
    samples: ArrayLike, excitation: Excitation, method: str = "matched", start: int = 0
) -> PixelTrace:
    """Every intermediate signal of one pixel.

    Parameters
    ----------
    samples : array_like, (time,)
        Such as `frames[:, y, x]`.
    excitation : Excitation
    method : {'matched', 'cyclic', 'lstsq'}
    start : int
        The frame at which the heating starts.

    Returns
    -------
    PixelTrace
        `times` (s), `baseline`, `signal`, `dc_coefficients`, `dc`, `removed_dc`, `ac`,
        `response_times` (s) and `response`, in the samples' units.

    Examples
    --------
    >>> run = pn.open_recording("run.h5")
    >>> trace = pn.trace_pixel(run.frames[:, 24, 32], run.excitation, start=run.start)
    >>> trace.ac.shape, trace.response.shape
    ((310,), (155,))
    """
    column = on_host(as_frames(samples))[..., None]
    if column.ndim != 2:
        raise InputError(f"expected one pixel, not {column.shape[:-1]}; pass frames[:, y, x]")
    require_recorded(excitation, start, len(column))
    plan = make_plan(excitation, method, start)
    times = np.arange(excitation.total_frames) / excitation.fps
    signal = plan.centred(column)[:, 0]
    coefficients = dc = removed = ac = None
    if plan.trend is not None:
        coefficients = _fitted(plan.trend, signal[:, None])[:, 0]
        dc = dc_curves(times) @ coefficients
        removed = (1 - excitation.code.bias) * dc
        ac = signal - removed
    baseline = float(column[: start + 1].mean(dtype=np.float64))
    response = apply_plan(plan, column)[:, 0]
    return PixelTrace(
        times,
        baseline,
        signal,
        coefficients,
        dc,
        removed,
        ac,
        excitation.response_times(),
        response,
    )


def dc_coefficients(frames: Any, excitation: Excitation, start: int = 0) -> Any:
    """Each pixel's fit of the slow rise that the mean power causes.

    Parameters
    ----------
    frames : array
        As for `compress`.
    excitation : Excitation
    start : int
        The frame at which the heating starts.

    Returns
    -------
    array, (3, y, x)
        The non-negative factors of t, t^0.75 and t^0.5, in the frames' units with t in seconds.

    Examples
    --------
    >>> run = pn.open_recording("run.h5")
    >>> pn.dc_coefficients(run.frames, run.excitation, run.start).shape
    (3, 48, 64)
    """
    cube = as_frames(frames)
    require_recorded(excitation, start, len(cube))
    plan = make_plan(excitation, "matched", start)
    lazy = as_lazy(cube if cube.ndim == 3 else cube.reshape(len(cube), 1, -1))
    fitted = np.empty((3, *lazy.shape[1:]))

    def fit_tile(tile: Tile, values: NDArray) -> None:
        assert plan.trend is not None
        with np.errstate(invalid="ignore"):
            centred = plan.centred(values.reshape(len(values), -1))
            fitted[:, tile.rows, tile.columns] = _fitted(plan.trend, centred).reshape(
                3, *tile.shape
            )

    if fitted.size:
        for_each_tile(lazy, fit_tile, 8 * plan.input_frames, count=plan.input_frames)
    axis = ("exponent", np.array(EXPONENTS), "1")
    return labelled_like(frames, fitted.reshape(3, *cube.shape[1:]), "dc_coefficients", axis)


def _fitted(trend: Trend, centred: Floats) -> Floats:
    return trend.coefficients(trend.basis.T @ centred)
