"""What was understood of a recording, as JSON values."""

import json
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pnpuct_gpu.errors import InputError
from pnpuct_gpu.io.frames.halves import picture_in
from pnpuct_gpu.io.recording import Recording

_GAP = 1.5  # usual steps
_RATE_TOLERANCE = 0.02  # FLIR's headers round the rate to a whole number


def describe(recording: Recording) -> dict[str, Any]:
    frames, details = recording.frames, dict(recording.details)
    stamps = _stamps(recording.times)
    warnings = [*recording.warnings, *_stamp_warnings(stamps, recording.fps)]
    with suppress(InputError):  # damage is for whoever reads the frames to report
        warnings += filter(None, [picture_in(frames)])
    with suppress(TypeError, ValueError):  # a result keeps those of its run
        warnings += json.loads(details.pop("warnings", "[]"))
    return {
        "format": recording.format,
        "shape": frames.shape,
        "dtype": frames.dtype.name,
        "bytes": frames.nbytes,
        "fps": recording.fps,
        "stamps": stamps,
        "units": recording.units,
        "excitation": recording.excitation and str(recording.excitation),
        "start": recording.start,
        "simulated": recording.simulated,
        **details,
        "warnings": warnings,
    }


def _stamps(times: NDArray[np.float64] | None) -> dict[str, Any] | None:
    if times is None or len(times) < 2:
        return None
    steps = np.diff(times)
    usual = float(np.median(steps))
    is_gap = steps > _GAP * usual if usual > 0 else np.zeros(len(steps), bool)
    # The mean, as a coarse clock makes single steps uneven.
    step = float(steps[~is_gap].mean())
    return {
        "fps": 1 / step if step > 0 else None,
        "duration": float(times[-1] - times[0]),
        "shortest_step": float(steps.min()),
        "longest_step": float(steps.max()),
        "gaps": int(is_gap.sum()),
    }


def _stamp_warnings(stamps: dict[str, Any] | None, fps: float | None) -> list[str]:
    if stamps is None:
        return []
    warnings = []
    if fps and stamps["fps"] and abs(stamps["fps"] / fps - 1) > _RATE_TOLERANCE:
        warnings.append(f"the header says {fps:.5g} frames/s and the stamps {stamps['fps']:.4g}")
    if stamps["gaps"]:
        warnings.append(
            f"the stamps have {stamps['gaps']} gap(s), the longest {stamps['longest_step']:.4g} s"
        )
    if stamps["shortest_step"] < 0:
        warnings.append("the stamps run backwards in places")
    return warnings
