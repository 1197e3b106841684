"""NumPy's .npy."""

import io
import struct
import warnings
from pathlib import Path

from numpy.lib import format as npy_format

from pnpuct_gpu.io.containers.entries import StreamEntry
from pnpuct_gpu.io.containers.reading import read_container
from pnpuct_gpu.io.damage import corrupt, decoding
from pnpuct_gpu.io.frames.streams import PlainStream, Stream
from pnpuct_gpu.io.recording import ReadOptions, Recording

_LONGEST_HEADER = 10_000  # NumPy's own limit


def read(path: Path, options: ReadOptions) -> Recording:
    return read_container(path, "NumPy .npy", [npy_entry("", PlainStream(path), 0)], options)


def npy_entry(name: str, stream: Stream, start: int) -> StreamEntry:
    what = f"the .npy header {name}".strip()
    magic, version, length = struct.unpack("<6sBxI", stream.read(start, 12, what))
    length, length_bytes = (length & 0xFFFF, 2) if version == 1 else (length, 4)
    if magic != npy_format.MAGIC_PREFIX or version not in (1, 2, 3) or length > _LONGEST_HEADER:
        raise corrupt(stream.path, f"{what} is broken")
    header = io.BytesIO(stream.read(start + 8, length_bytes + length, what))
    parse = npy_format.read_array_header_1_0 if version == 1 else npy_format.read_array_header_2_0
    with decoding(stream.path, what), warnings.catch_warnings(action="ignore"):
        shape, fortran_order, dtype = parse(header)
    if min(shape, default=0) < 0:
        raise corrupt(stream.path, f"{what} claims the shape {shape}")
    position = start + 8 + length_bytes + length
    return StreamEntry(name, shape, dtype, stream, position, column_major=fortran_order)
