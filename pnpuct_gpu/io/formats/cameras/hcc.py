"""Telops .hcc: every frame is two lines of header and then 16-bit values."""

from pathlib import Path

import numpy as np

from pnpuct_gpu.errors import InputError, import_extra
from pnpuct_gpu.io.containers import metadata
from pnpuct_gpu.io.damage import corrupt, decoding, require_frames
from pnpuct_gpu.io.frames import Frames
from pnpuct_gpu.io.frames.streams import PlainStream, frame_headers
from pnpuct_gpu.io.frames.views import ScaledFrames
from pnpuct_gpu.io.limits import require_plausible
from pnpuct_gpu.io.raw_cube import RawCube
from pnpuct_gpu.io.recording import ReadOptions, Recording
from pnpuct_gpu.io.stamps.readings import COUNT, Stamps

_COMMON_BYTES, _HEADER_BYTES = 48, 256
_OLDEST_VERSION = 10
_TICK = 100  # ns
_TEMPERATURE, _CALIBRATED = 2, (2, 3, 4)
_CONSTANT = ("Width", "Height", "CalibrationMode")
_VARYING = ("FrameID", "DataExp", "DataOffset", "POSIXTime", "SubSecondTime", "ExposureTime")


def read(path: Path, options: ReadOptions) -> Recording:
    parse = import_extra("fasthcc.header", "formats", "reading Telops .hcc").parse_header
    file = PlainStream(path)
    first = parse(file.read(0, _COMMON_BYTES, "the first header"))
    height, width = first["Height"], first["Width"]
    header_bytes, stride = 4 * width, 2 * width * (height + 2)
    require_plausible((1, height, width), 2, path)
    if first["DeviceXMLMajorVersion"] < _OLDEST_VERSION:
        raise InputError(f"{path} has headers older than version 10; export it again as TIFF")
    count = -(-file.most_bytes // stride)
    require_plausible((count, height, width), 2, path)
    require_frames(path, count, 0, stride)
    table = np.empty((count, len(_VARYING)))
    for index, data in enumerate(
        frame_headers(path, 0, stride, count, min(header_bytes, _HEADER_BYTES))
    ):
        with decoding(path, f"the header of frame {index}"):
            header = parse(data)
        if any(header[key] != first[key] for key in _CONSTANT):
            raise corrupt(path, f"the size or the calibration changes at frame {index}")
        table[index] = [header.get(key, 0) for key in _VARYING]
    number, exponent, offset, second, tick, exposure = table.T
    frames: Frames = RawCube(path, (count, height, width), "<u2", header_bytes, stride)
    mode, fps = first["CalibrationMode"], metadata.positive(first["AcquisitionFrameRate"])
    if mode in _CALIBRATED:
        if not (np.all(np.abs(offset) < 1e30) and np.all(np.abs(exponent) < 64)):
            raise corrupt(path, "a frame's scale or offset is not a usable number")
        frames = ScaledFrames(frames, 2**exponent, offset)
    ticks = second.astype(np.int64) * 10**9 + tick.astype(np.int64) * _TICK
    counted = np.cumsum(np.diff(number, prepend=number[0]) % 2**32) + number[0]
    clocks = [
        Stamps("the camera's clock", ticks, "ns"),
        Stamps("the frame counter", counted, COUNT),
    ]
    is_mixed = mode not in _CALIBRATED and bool(np.ptp(exposure))
    return Recording(
        frames,
        "Telops HCC",
        path,
        fps=fps,
        clocks=clocks,
        units="K" if mode == _TEMPERATURE else None if mode in _CALIBRATED else "counts",
        details={"calibration_mode": mode, "exposure_s": first["ExposureTime"] / 1e6},
        warnings=["the exposure time varies, so the frames' counts are not comparable"] * is_mixed,
    )
