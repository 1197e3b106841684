"""A result or a recording of one plain pulse, as the response that the analyses take."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pnpuct_gpu.analysis.cubes import checked_pulse, checked_times
from pnpuct_gpu.analysis.maps.contrasts import reference_curve
from pnpuct_gpu.analysis.verdict import InspectionOptions, Verdict, inspect_response
from pnpuct_gpu.errors import InputError, argument, positive_number, whole_number
from pnpuct_gpu.excitation.shots import Shot
from pnpuct_gpu.io import layout
from pnpuct_gpu.io.frames import Frames
from pnpuct_gpu.io.opening import read_recording
from pnpuct_gpu.io.recording import ReadOptions, Recording
from pnpuct_gpu.io.result import Result, open_result
from pnpuct_gpu.parallel.tiling import DEFAULT_MEMORY
from pnpuct_gpu.prepare.options import Region
from pnpuct_gpu.prepare.region import crop

_RELAPSE = 0.1  # of the peak: a mean curve that turns back by more is not one pulse's
_BASELINE_SAMPLES = 2**22  # read at once


@dataclass(frozen=True, eq=False)
class PulseResponse:
    """Lazy frames above their baseline, under a pulse from time 0 to `t_bit`."""

    response: Frames
    times: NDArray[np.float64]
    t_bit: float
    units: str | None
    mask: NDArray[np.uint8]  # 0 for a good pixel
    origin: tuple[int, int]  # the recording's (y, x) of the first pixel
    quality_ok: bool
    warnings: list[str]
    attributes: dict[str, Any]  # how it was made

    def inspect(
        self, options: InspectionOptions | None = None, memory: int = DEFAULT_MEMORY
    ) -> Verdict:
        return inspect_response(
            self.response,
            self.times,
            self.t_bit,
            options,
            mask=self.mask,
            quality_ok=self.quality_ok,
            origin=self.origin,
            memory=memory,
        )


@dataclass(frozen=True)
class SourceOptions:
    reading: ReadOptions = ReadOptions()  # noqa: RUF009
    t_bit: float | None = None
    start: int | None = None
    fps: float | None = None
    roi: Region | None = None  # in the recording's pixels
    memory: int = DEFAULT_MEMORY


def open_response(path: Path, options: SourceOptions) -> PulseResponse:
    recording = read_recording(path, options.reading)
    if not recording.format.startswith(layout.RESULT):
        recording.frames, origin = crop(recording.frames, options.roi)
        source = pulse_response(
            recording, options.t_bit, start=options.start, fps=options.fps, memory=options.memory
        )
        return replace(source, origin=origin)
    recording.close()
    if replace(options, roi=None, memory=DEFAULT_MEMORY) != SourceOptions():
        raise InputError(
            f"{path} is a result, which says how it is timed and stored; leave out "
            f"{argument('pulse')}, {argument('start')}, {argument('fps')} and the options for "
            "reading"
        )
    return _cropped(result_response(open_result(path)), options.roi)


def result_response(result: Result) -> PulseResponse:
    return PulseResponse(
        result.response,
        result.times,
        result.excitation.t_bit,
        result.units,
        result.mask,
        result.origin,
        result.quality_ok,
        result.warnings,
        result.attributes,
    )


def pulse_response(
    recording: Recording,
    t_bit: float | None = None,
    *,
    start: int | None = None,
    fps: float | None = None,
    memory: int = DEFAULT_MEMORY,
) -> PulseResponse:
    """A recording of one pulse of `t_bit` seconds (0 for a flash), less its cold frames' mean.

    `start` is the last cold frame. Left out, it and `t_bit` are read off the mean curve.
    """
    name, frames = recording.path or "the recording", recording.frames
    shot = recording.excitation
    if shot is not None:
        if not isinstance(shot, Shot) or shot.is_coded:
            raise InputError(
                f"{name} was heated by a code; make a result of it with pnpuct process"
            )
        start = recording.start if start is None else start
        t_bit = (0.0 if shot.kind == "flash" else shot.t_bit) if t_bit is None else t_bit
    if fps is None and recording.times is not None:
        times = checked_times(recording.times, len(frames))
    elif fps is None and recording.fps is None:
        raise InputError(f"{name} does not give its frame rate; pass {argument('fps')}")
    else:
        times = np.arange(len(frames)) / positive_number(
            "fps", recording.fps if fps is None else fps
        )
    curve = reference_curve(frames, None, None, memory)
    start = _last_cold(curve, name) if start is None else whole_number(argument("start"), start, 0)
    if start >= len(frames) - 1:
        raise InputError(
            f"{name} has {len(frames)} frames, none after frame {start}; check {argument('start')}"
        )
    times, rise = times[start:] - times[start], curve[start:] - curve[: start + 1].mean()
    top = int(np.argmax(rise))
    attributes: dict[str, Any] = {"source": str(name), "format": recording.format, "start": start}
    if t_bit is None:
        t_bit = times[top] if top > 1 else 0.0
        attributes["pulse_from"] = "the peak of the mean curve"
    attributes |= {"pulse": checked_pulse(t_bit), "simulated": int(recording.simulated)}
    warnings = list(recording.warnings)
    if isinstance(shot, Shot) and shot.kind == "lockin":
        is_sound = _swings_at(shot.band[0], times, rise)
        if not is_sound:
            warnings.append(f"the mean curve does not swing at {shot.band[0]:g} Hz; check the lamp")
    elif not (is_sound := _is_single_pulse(rise, top)):
        warnings.append(
            "the mean curve does not rise and fall once, as under a single pulse; check "
            f"{argument('start')}, and for coded heating make a result with pnpuct process"
        )
    mask = np.zeros(frames.shape[1:], np.uint8)
    response = _AboveBaseline(frames, start)
    return PulseResponse(
        response,
        times,
        float(t_bit),
        recording.units,
        mask,
        (0, 0),
        is_sound,
        warnings,
        attributes,
    )


def _last_cold(curve: NDArray[np.float64], name: object) -> int:
    """Heat comes on abruptly: the frame before the run of steep steps that holds the steepest."""
    steps = np.diff(curve[: np.argmax(curve) + 1])
    if not steps.size or curve.max() - curve[0] < np.ptp(curve) / 2:
        raise InputError(
            f"{name} does not start cold and then warm up, so it has no baseline; "
            f"record some frames before the pulse, or pass {argument('start')}"
        )
    first = int(np.argmax(steps))
    least = 0.1 * steps[first]
    while first and steps[first - 1] > least:
        first -= 1
    return first


def _is_single_pulse(rise: NDArray[np.float64], top: int) -> bool:
    for side in (rise[top:], rise[top::-1]):
        if (side - np.minimum.accumulate(side)).max() > _RELAPSE * rise[top]:
            return False
    return top > 0


def _swings_at(hertz: float, times: NDArray[np.float64], rise: NDArray[np.float64]) -> bool:
    """Whether a sine accounts for most of what a slow warming leaves."""
    warming = np.polynomial.legendre.legvander(2 * np.sqrt(times / times[-1]) - 1, 3)
    angles = 2 * np.pi * hertz * times
    without, beside = (
        np.linalg.norm(rise - columns @ np.linalg.lstsq(columns, rise)[0])
        for columns in (warming, np.column_stack([warming, np.sin(angles), np.cos(angles)]))
    )
    return bool(beside < without / 2)


def _cropped(source: PulseResponse, roi: Region | None) -> PulseResponse:
    if roi is None:
        return source
    rows, columns = spans_within(roi, source.origin, source.response.shape[1:])
    response, _ = crop(source.response, ((rows.start, rows.stop), (columns.start, columns.stop)))
    origin = source.origin[0] + rows.start, source.origin[1] + columns.start
    return replace(source, response=response, mask=source.mask[rows, columns], origin=origin)


def spans_within(
    region: Region, origin: tuple[int, int], image: tuple[int, ...]
) -> tuple[slice, slice]:
    """A region in the recording's pixels, as slices of an image that begins at `origin`."""
    rows, columns = (
        slice(0 if first is None else first - offset, length if last is None else last - offset)
        for (first, last), offset, length in zip(region, origin, image, strict=True)
    )
    if not (
        0 <= rows.start < rows.stop <= image[0] and 0 <= columns.start < columns.stop <= image[1]
    ):
        raise InputError(
            "the region is empty or reaches outside the image; give Y0:Y1,X0:X1 within "
            f"{origin[0]}:{origin[0] + image[0]},{origin[1]}:{origin[1] + image[1]}"
        )
    return rows, columns


class _AboveBaseline(Frames):
    """The frames from `start` on, less the mean of those up to it."""

    def __init__(self, source: Frames, start: int) -> None:
        self._source, self._start = source, start
        self.shape = (len(source) - start, *source.shape[1:])
        self.dtype, self.chunks = np.dtype(np.float32), source.chunks
        step = max(1, _BASELINE_SAMPLES * len(source) // source.size)
        self._baseline = np.zeros(source.shape[1:])
        with np.errstate(invalid="ignore"):
            for first in range(0, start + 1, step):
                cold = source[first : min(first + step, start + 1)]
                self._baseline += cold.sum(axis=0, dtype=np.float64)
        self._baseline /= start + 1

    def read(self, times: slice, rows: slice, columns: slice) -> NDArray:
        later = slice(times.start + self._start, times.stop + self._start)
        values = self._source.read(later, rows, columns)
        with np.errstate(invalid="ignore", over="ignore"):
            out = np.empty(values.shape, np.float32)
            return np.subtract(values, self._baseline[rows, columns], out=out)

    def close(self) -> None:
        self._source.close()
