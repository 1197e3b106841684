"""Raw binary, whose shape and type the user gives."""

import math
from pathlib import Path

import numpy as np

from pnpuct_gpu.errors import InputError, argument, arguments, whole_number
from pnpuct_gpu.io.containers.choices import stated_order
from pnpuct_gpu.io.frames import as_shape, require_real
from pnpuct_gpu.io.frames.views import oriented
from pnpuct_gpu.io.limits import require_plausible
from pnpuct_gpu.io.raw_cube import RawCube
from pnpuct_gpu.io.recording import ReadOptions, Recording

_LAYOUT = ("raw_shape", "raw_dtype", "raw_offset", "raw_frame_header")


def read(path: Path, options: ReadOptions) -> Recording:
    if options.raw_shape is None:
        raise InputError(
            f"{path} is raw binary, which does not say its shape; pass {argument('raw_shape')} "
            f"FRAMESxHEIGHTxWIDTH and, unless it is uint16, {argument('raw_dtype')}"
        )
    lengths = [
        whole_number(f"each length of {argument('raw_shape')}", n, 1) for n in options.raw_shape
    ]
    if len(lengths) not in (2, 3):
        raise InputError(
            f"{argument('raw_shape')} has {len(lengths)} lengths; give frames, height and width"
        )
    is_one_frame = len(lengths) == 2 and path.stat().st_size == 2 * math.prod(lengths)
    if len(lengths) == 2 and options.raw_dtype is None and not is_one_frame:
        raise InputError(
            f"without the frame count the type cannot be checked; pass {argument('raw_dtype')}"
        )
    dtype = _dtype(options.raw_dtype or "<u2")
    offset = whole_number(argument("raw_offset"), options.raw_offset, 0)
    header = whole_number(argument("raw_frame_header"), options.raw_frame_header, 0)
    stride = header + math.prod(lengths[-2:]) * dtype.itemsize
    size = path.stat().st_size
    count = lengths[0] if len(lengths) == 3 else max(1, -(-(size - offset) // stride))
    shape, needed = as_shape([count, *lengths[-2:]]), offset + count * stride
    axes = stated_order("tyx" if options.axes is None else options.axes).axes
    require_plausible([shape[axes.index(axis)] for axis in "tyx"], dtype.itemsize, path)
    if size != needed:
        raise InputError(
            f"{path} has {size:,} bytes, and {shape} values of {dtype.name} need {needed:,}, so "
            f"{abs(size - needed):,} are {'missing' if size < needed else 'left over'}; check "
            f"{arguments(*_LAYOUT)}"
        )
    cube = RawCube(path, shape, dtype, offset + header, stride)
    return Recording(oriented(cube, axes), "raw binary", path, details={"axes": axes})


def _dtype(name: str) -> np.dtype:
    order = name[0] if name[0] in "<>" else "<"
    try:
        dtype = np.dtype(name.removeprefix(order)).newbyteorder(">" if order == ">" else "<")
    except (TypeError, ValueError, SyntaxError) as error:
        raise InputError(
            f"cannot read the type {name!r}; write it like uint16, float32 or, big-endian, >uint16"
        ) from error
    require_real(dtype, argument("raw_dtype"))
    return dtype
