"""All of the preparation in one call, for use before `compress`."""

from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from pnpuct_gpu.backends.blocks import pixel_blocks
from pnpuct_gpu.errors import InputError
from pnpuct_gpu.excitation.codes import Code
from pnpuct_gpu.io.frames import Frames
from pnpuct_gpu.io.recording import Recording
from pnpuct_gpu.prepare.options import PrepareOptions
from pnpuct_gpu.prepare.pixels.mask import judge_pixels
from pnpuct_gpu.prepare.pixels.statistics import GROUP, STEPS, Tally
from pnpuct_gpu.prepare.recording import Prepared, is_shot, prepare_recording
from pnpuct_gpu.prepare.shots import prepare_shot

_BOX_BYTES = 2**26


def check_recording(
    recording: Recording,
    *,
    code: Code | None = None,
    shot: str | None = None,
    t_bit: float | None = None,
    fps: float | None = None,
    periods: int | None = None,
    start: int | Literal["auto"] | None = None,
    roi: Any = None,
    checks: bool = True,
    timestamps: bool = True,
) -> Prepared:
    """Put an opened recording on the grid of its code, check it, and find its bad pixels.

    What is left out comes from the file. `roi` is two slices, rows first. The outcome's `frames`,
    `excitation` and `start` go to `compress`, its `mask` to `repair_pixels`, and its `quality`
    says whether the images can be trusted. The mask takes one pass over the recording.
    `shot` names a single shot in place of a code; check each half of a Golay pair by itself.
    """
    if not isinstance(recording, Recording):
        raise InputError(
            f"expected a recording, not {type(recording).__name__}; get one from open_recording"
        )
    options = PrepareOptions(
        code, t_bit, fps, periods, start, roi, checks=checks, timestamps=timestamps, shot=shot
    )
    prepare = prepare_shot if is_shot(recording, options) else prepare_recording
    prepared: Prepared = prepare(recording, options)
    count = prepared.start + prepared.excitation.total_frames
    prepared.mask = judge_pixels(_measure(prepared.frames, count), prepared, options)
    return prepared


def _measure(frames: Frames, count: int) -> NDArray[np.float32]:
    """In slabs of time within bands of rows, both whole chunks, so that each is decoded once."""
    height, width = frames.shape[1:]
    planes = min(
        count, int(np.lcm(frames.chunks[0], 16 * GROUP if frames.chunks[0] == 1 else GROUP))
    )
    grain = min(frames.chunks[1], height)
    grains = max(1, _BOX_BYTES // (planes * grain * width * frames.dtype.itemsize))
    statistics = np.empty((STEPS + 1, height, width), np.float32)
    for rows, columns in pixel_blocks((height, width), grains * grain * width):
        tally = None
        for first in range(0, count, planes):
            slab = frames.read(slice(first, min(first + planes, count)), rows, columns)
            tally = tally or Tally(slab[0])
            tally.add(slab)
        assert tally is not None
        statistics[:, rows] = tally.statistics()
    return statistics
