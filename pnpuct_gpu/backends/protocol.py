"""What every back end offers."""

from collections.abc import Callable
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from pnpuct_gpu.operators.model import Correlation, Plan

ROUTES = ("auto", "direct", "fft")


class FallbackWarning(RuntimeWarning):
    """Something slower does the work: the CPU beside a GPU, or NumPy in the kernels' place."""


def choose_route(plan: Plan, asked: str, fft_wins: Callable[[Correlation], bool]) -> str:
    if not isinstance(plan.operator, Correlation):
        return "direct"
    if asked != "auto":
        return asked
    return "fft" if fft_wins(plan.operator) else "direct"


class Backend(Protocol):
    """Safe to call from several threads at once."""

    @property
    def name(self) -> str:
        """Of what does the work."""

    def route_for(self, plan: Plan) -> str:
        """'direct' or 'fft'. A dense operator is always applied directly."""

    def apply(self, plan: Plan, frames: NDArray, out: NDArray[np.float32]) -> None:
        """Fill `out`, (plan.output_frames, y, x), from (time, y, x) frames.

        Frames are of any real type and byte order, both arrays may have any strides, and
        neither is empty. A non-finite sample spoils its own pixel and no other.
        """
