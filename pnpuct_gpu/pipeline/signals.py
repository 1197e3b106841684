"""The steps between a pixel's recording and its response, in float64."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pnpuct_gpu.backends.blocks import pixel_blocks
from pnpuct_gpu.backends.reference import apply_plan
from pnpuct_gpu.errors import InputError
from pnpuct_gpu.excitation.timing import Excitation
from pnpuct_gpu.io.frames import ArrayFrames, Frames
from pnpuct_gpu.operators.methods import make_plan, require_recorded
from pnpuct_gpu.operators.model import Floats, Trend
from pnpuct_gpu.operators.trend import dc_curves
from pnpuct_gpu.parallel.array_kinds import as_frames, is_cupy, on_host
from pnpuct_gpu.parallel.tile_loop import sweep
from pnpuct_gpu.parallel.tiling import Tile

_BLOCK_SAMPLES = 2**19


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


def trace_pixel(
    samples: ArrayLike, excitation: Excitation, method: str = "matched", start: int = 0
) -> PixelTrace:
    """Every intermediate signal of one pixel, such as `frames[:, y, x]`."""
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


def dc_coefficients(frames: Any, excitation: Excitation, start: int = 0) -> Floats:
    """(3, y, x): each pixel's non-negative factors of t, t^0.75 and t^0.5, with t in seconds."""
    frames = as_frames(frames)
    if is_cupy(frames):
        frames = on_host(frames)
    require_recorded(excitation, start, len(frames))
    plan = make_plan(excitation, "matched", start)
    pixels = frames.shape[1:]
    if not isinstance(frames, Frames):
        frames = ArrayFrames(frames if frames.ndim == 3 else frames.reshape(len(frames), 1, -1))
    fitted = np.empty((3, *frames.shape[1:]))

    def fit_tile(tile: Tile, values: NDArray) -> None:
        assert plan.trend is not None
        for rows, columns in pixel_blocks(tile.shape, _BLOCK_SAMPLES // len(values)):
            target = fitted[:, tile.rows, tile.columns][:, rows, columns]
            with np.errstate(invalid="ignore"):
                centred = plan.centred(values[:, rows, columns].reshape(len(values), -1))
                target[...] = _fitted(plan.trend, centred).reshape(target.shape)

    if fitted.size:
        sweep(frames, fit_tile, 0, count=plan.input_frames)
    return fitted.reshape(3, *pixels)


def _fitted(trend: Trend, centred: Floats) -> Floats:
    return trend.coefficients(trend.basis.T @ centred)
