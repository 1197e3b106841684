"""The plan, step by step, in float64 NumPy."""

import numpy as np
from numpy.typing import NDArray

from pnpuct_gpu.backends.blocks import pixel_blocks
from pnpuct_gpu.operators.model import Correlation, Floats, Plan

_BLOCK_SAMPLES = 2**19


class ReferenceBackend:
    name = "reference"

    def route_for(self, plan: Plan) -> str:
        return "fft" if isinstance(plan.operator, Correlation) else "direct"

    def apply(self, plan: Plan, frames: NDArray, out: NDArray[np.float32]) -> None:
        plan.require_tile(frames.shape, out.shape)
        for rows, columns in pixel_blocks(frames.shape[1:], _BLOCK_SAMPLES // plan.input_frames):
            block = frames[: plan.input_frames, rows, columns]
            target = out[:, rows, columns]
            with np.errstate(invalid="ignore", over="ignore"):
                target[...] = apply_plan(plan, block.reshape(len(block), -1)).reshape(target.shape)


def apply_plan(plan: Plan, frames: NDArray) -> Floats:
    """The float64 result for (time, pixels) frames."""
    centred = plan.centred(frames)
    result = plan.operator.apply(centred.reshape(plan.rows, -1)).reshape(plan.output_frames, -1)
    if plan.trend is None:
        return result
    return result - plan.trend.correction @ plan.trend.project(plan.trend.basis.T @ centred)
