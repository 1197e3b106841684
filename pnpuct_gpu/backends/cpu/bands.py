"""Handing a (time, y, x) band of frames to a kernel that is compiled once for each sample type."""

import numpy as np
from numpy.lib.stride_tricks import as_strided
from numpy.typing import NDArray

KERNEL_TYPES = tuple(map(np.dtype, (np.uint16, np.int16, np.float32, np.float64)))


def kernel_type(dtype: np.dtype) -> np.dtype:
    """The narrowest compiled type that holds every value; float64 at worst."""
    return next((kind for kind in KERNEL_TYPES if np.can_cast(dtype, kind)), KERNEL_TYPES[-1])


def suits_kernel(band: NDArray) -> bool:
    is_dense = band.strides[2] == band.itemsize and min(band.strides) > 0
    is_even = band.flags.aligned and not any(stride % band.itemsize for stride in band.strides)
    return band.dtype in KERNEL_TYPES and is_dense and is_even


def flattened(band: NDArray) -> tuple[NDArray, int, int, int, int, int]:
    """Flat memory, frames, their step, rows, their step, and the width of a band that suits.

    Only so does a kernel know that rows are dense. Rows without a gap between them become one.
    """
    count, rows, width = band.shape
    frame_step, row_step = (stride // band.itemsize for stride in band.strides[:2])
    length = (count - 1) * frame_step + (rows - 1) * row_step + width
    flat = as_strided(band, (length,), (band.itemsize,), writeable=False)
    if row_step == width:
        rows, width = 1, rows * width
    return flat, count, frame_step, rows, row_step, width


def unflattened(
    flat: NDArray, count: int, frame_step: int, rows: int, row_step: int, width: int
) -> NDArray:
    """The band again, for what NumPy does in a kernel's place."""
    strides = [step * flat.itemsize for step in (frame_step, row_step, 1)]
    return as_strided(flat, (count, rows, width), strides, writeable=False)
