"""Handing a (time, y, x) band of frames to a kernel that is compiled once for each sample type."""

import numpy as np
from numpy.lib.stride_tricks import as_strided
from numpy.typing import NDArray

KERNEL_TYPES = tuple(map(np.dtype, (np.uint16, np.int16, np.float32, np.float64)))


def kernel_type(dtype: np.dtype) -> np.dtype:
    """The narrowest compiled type that holds every value; float64 at worst."""
    return next((kind for kind in KERNEL_TYPES if np.can_cast(dtype, kind)), KERNEL_TYPES[-1])


def as_rows(cube: NDArray) -> NDArray | None:
    """A (time, pixels) view in which pixels are neighbours, if the strides allow one."""
    if cube[0].flags.c_contiguous and cube.flags.aligned and cube.strides[0] >= 0:
        return cube.reshape(len(cube), -1)
    return None


def with_gaps(cube: NDArray) -> NDArray | None:
    """`as_rows` of a region, with what lies between its rows."""
    (count, height, width), (frame_step, row_step, step) = cube.shape, cube.strides
    if step != cube.itemsize or not cube.flags.aligned or frame_step < 0 or row_step < width * step:
        return None
    length = (height - 1) * row_step // step + width
    return as_strided(cube, (count, length), (frame_step, step), writeable=False)


def flat_view(rows: NDArray, writeable: bool) -> tuple[NDArray, int]:
    """One flat view from the first element to the last, so that one compiled kernel fits all."""
    stride = rows.strides[0] // rows.itemsize
    length = (len(rows) - 1) * stride + rows.shape[1] if len(rows) else 0
    return as_strided(rows, (length,), (rows.itemsize,), writeable=writeable), stride
