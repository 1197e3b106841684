"""A small made-up recording, and how far a back end is from the reference on it."""

from collections.abc import Callable
from functools import cache

import numpy as np
from numpy.typing import DTypeLike, NDArray

from pnpuct_gpu.backends.reference import ReferenceBackend
from pnpuct_gpu.excitation.codes import legendre
from pnpuct_gpu.excitation.timing import Excitation
from pnpuct_gpu.operators.methods import make_plan
from pnpuct_gpu.operators.model import Plan
from pnpuct_gpu.operators.trend import dc_curves

TOLERANCE = 1e-4  # of each pixel's own peak
CASES = (
    ("matched", "direct"),
    ("matched", "fft"),
    ("cyclic", "direct"),
    ("cyclic", "fft"),
    ("lstsq", "direct"),
)
# No size is a multiple of a block, a vector or a group of lags.
IMAGE = (3, 131)
_EXCITATION = Excitation(legendre(19, first=-1), t_bit=1, fps=3, periods=3)
_START = 2
_SPOILT = (1, 64)

Apply = Callable[[Plan, NDArray, NDArray[np.float32]], None]


def worst_error(apply: Apply, method: str, dtype: DTypeLike = np.uint16) -> float:
    """The largest difference from the reference as a share of its pixel's peak; NaN counts as inf.

    Floating-point frames hold one NaN, which must spoil its own pixel and no other.
    """
    plan = make_plan(_EXCITATION, method, _START)
    frames = _counts().astype(dtype)
    compared = np.ones(IMAGE, bool)
    if frames.dtype.kind == "f":
        frames[len(frames) // 2][_SPOILT] = np.nan
        compared[_SPOILT] = False
    actual, wanted = np.full((2, plan.output_frames, *IMAGE), np.inf, np.float32)
    ReferenceBackend().apply(plan, frames, wanted)
    apply(plan, frames, actual)
    errors = np.abs(actual - wanted).max(axis=0) / np.abs(wanted).max(axis=0)
    if (np.isfinite(actual).all(axis=0) != compared).any():
        return np.inf
    return float(errors[compared].max())


@cache
def _counts() -> NDArray[np.float64]:
    """Whole numbers that fit every sample type. Some pixels cool, so the fit meets its bounds."""
    rng = np.random.default_rng(0)
    levels = _EXCITATION.frame_levels()
    curves = dc_curves(np.linspace(0, 1, len(levels)))
    ripple = np.convolve(levels - 0.5, 0.7 ** np.arange(12))[: len(levels)]
    heated = np.tensordot(curves, rng.uniform(-20, 25, (3, *IMAGE)), axes=1)
    heated += np.multiply.outer(ripple, rng.uniform(8, 16, IMAGE))
    counts = np.concatenate([np.zeros((_START, *IMAGE)), heated])
    return np.rint(counts + rng.uniform(110, 130, IMAGE) + rng.uniform(-2, 2, counts.shape))
