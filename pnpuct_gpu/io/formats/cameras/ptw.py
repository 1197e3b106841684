"""Cedip and FLIR .ptw: a main header, then a header and 16-bit counts for every frame."""

import struct
from pathlib import Path

import numpy as np

from pnpuct_gpu.io.containers import metadata
from pnpuct_gpu.io.damage import corrupt, require_frames
from pnpuct_gpu.io.frames.streams import PlainStream, frame_headers
from pnpuct_gpu.io.limits import require_plausible
from pnpuct_gpu.io.raw_cube import RawCube
from pnpuct_gpu.io.recording import ReadOptions, Recording
from pnpuct_gpu.io.stamps.readings import OF_DAY, Stamps

_MAIN = struct.Struct("<11x2i4x2i13x20s313x3H20x2f")
_CLOCK = np.dtype(
    {
        "names": ["minute", "hour", "hundredths", "second", "milliseconds", "microseconds"],
        "formats": ["u1", "u1", "u1", "u1", "u1", "<u2"],
        "offsets": [80, 81, 82, 83, 160, 161],
    }
)


def read(path: Path, options: ReadOptions) -> Recording:
    main_bytes, header_bytes, pixels, count, camera, width, height, bits, period, exposure = (
        _MAIN.unpack(PlainStream(path).read(0, _MAIN.size, "the main header"))
    )
    if main_bytes < _MAIN.size or header_bytes < 0:
        raise corrupt(path, f"it claims headers of {main_bytes:,} and {header_bytes:,} bytes")
    require_plausible((count, height, width), 2, path)
    if pixels not in (0, height * width):
        raise corrupt(path, f"it claims {pixels:,} pixels in frames of {height}x{width}")
    stride = header_bytes + 2 * height * width
    spare = require_frames(path, count, main_bytes, stride)
    seconds = metadata.positive(np.float32(period))
    recording = Recording(
        RawCube(path, (count, height, width), "<u2", main_bytes + header_bytes, stride),
        "Cedip PTW",
        path,
        fps=seconds and float(f"{1 / seconds:.7g}"),
        units="counts",
        details={
            "camera": metadata.as_text(camera.split(b"\0")[0]),
            "bit_depth": bits or None,
            "exposure_s": metadata.positive(np.float32(exposure)),
        },
    )
    if spare >= stride:
        recording.warnings.append(f"{spare:,} bytes after the header's {count} frames are ignored")
    if header_bytes >= _CLOCK.itemsize:
        headers = frame_headers(path, main_bytes, stride, count, _CLOCK.itemsize)
        seconds_of_day = _times(np.frombuffer(b"".join(headers), _CLOCK))
        recording.clocks = [Stamps("the camera's clock", seconds_of_day, OF_DAY)]
    return recording


def _times(clock: np.ndarray) -> np.ndarray:
    hour, minute, second = (clock[name].astype(np.int64) for name in ("hour", "minute", "second"))
    fraction = clock["hundredths"] / 100 + clock["milliseconds"] / 1000
    if clock["microseconds"].max() < 1000:
        fraction += clock["microseconds"] / 1e6
    return 3600 * hour + 60 * minute + second + fraction
