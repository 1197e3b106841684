"""Bringing a recording and its excitation together."""

import math
from dataclasses import dataclass, field, replace
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

from pnpuct_gpu.errors import InputError, argument, whole_number
from pnpuct_gpu.excitation.shots import AnyExcitation, Shot
from pnpuct_gpu.excitation.timing import Excitation, is_whole_frames_per_bit
from pnpuct_gpu.io.frames import Frames
from pnpuct_gpu.io.recording import Recording
from pnpuct_gpu.prepare.checks.heating import inspect, sample_only
from pnpuct_gpu.prepare.checks.matching import Account
from pnpuct_gpu.prepare.options import PrepareOptions
from pnpuct_gpu.prepare.quality import Quality
from pnpuct_gpu.prepare.region import crop
from pnpuct_gpu.prepare.timing.clock import Clock, read_clock
from pnpuct_gpu.prepare.timing.resampling import ResampledFrames, Taps, find_taps
from pnpuct_gpu.prepare.timing.timeline import Timeline

Heating = TypeVar("Heating", bound=AnyExcitation)


@dataclass(eq=False)
class Prepared(Generic[Heating]):
    """Frames on the excitation's grid, with the heating starting at frame `start`."""

    frames: Frames
    excitation: Heating
    start: int
    origin: tuple[int, int] = (0, 0)  # the recording's (y, x) of the first pixel
    quality: Quality = field(default_factory=Quality)
    noise: float = 0.0  # one pixel's, from frame to frame; 0 if there is none or it is not known
    resolution: float = 0.0  # the smallest step between the recording's values
    stands_still: bool = False  # whether whole frames repeat
    mask: NDArray[np.uint8] | None = None  # (y, x), 0 for a good pixel; `check_recording` sets it


def is_shot(recording: Recording, options: PrepareOptions) -> bool:
    """Whether the heating is a single shot: by the user's word, else by the file's."""
    is_stored = options.code is None and isinstance(recording.excitation, Shot)
    return is_stored or options.shot is not None


def prepare_recording(recording: Recording, options: PrepareOptions) -> Prepared[Excitation]:
    """For a periodic code."""
    if is_shot(recording, options):
        raise InputError("this needs a periodic code; give a single shot to pnpuct process")
    if options.window not in (None, "none"):
        raise InputError(
            f"a window would give a periodic code sidelobes; leave out {argument('window')}"
        )
    quality = Quality(warnings=list(recording.warnings))
    frames, origin = crop(recording.frames, options.roi)
    stamps = recording.times if options.timestamps else None
    clock = read_clock(len(frames), stamps, recording.fps, options.fps, quality)
    clock, excitation = _excitation(recording, options, clock)
    timeline = Timeline(clock, excitation)
    seek = options.start == "auto"
    start = (
        0
        if seek
        else whole_number(argument("start"), _first_given(options.start, recording.start, 0), 0)
    )
    timeline.require_frames(start)
    account = Account(excitation.code, excitation.t_bit, excitation.periods, clock.times[start])
    if not seek:
        timeline.require_whole(account.began)

    inspection = None
    if seek or options.checks:
        inspection = inspect(frames, clock, timeline.ticks, account, seek=seek)
    if seek and inspection:
        account = replace(account, began=max(0.0, inspection.account.began))
        start = int(np.searchsorted(clock.times, account.began))
    if seek:
        timeline.require_whole(account.began)

    prepared = Prepared(frames, excitation, start, origin, quality)
    grid = np.arange(excitation.total_frames) / excitation.frames_per_bit
    heated_taps = None
    quality.figures |= timeline.describe(account.began, quality)
    if quality.figures["resampled"]:
        have = account.positions(clock.times)
        # The cold frames only give the baseline, so they stay as they were taken.
        taps = find_taps(have, np.concatenate([have[:start], grid]), account.levels)
        prepared.frames = ResampledFrames(frames, taps)
        heated_taps = Taps(taps.firsts[start:], taps.weights[start:], taps.copies[start:])
    quality.figures["fit"] = "not checked"
    if inspection and (options.checks or not inspection.fits):
        inspection.report(quality, grid, heated_taps)
    if sample := inspection.sample if inspection else sample_only(frames, clock, account):
        prepared.noise, prepared.resolution = sample.noise, sample.resolution
        prepared.stands_still = bool(sample.repeats[start + 1 :].any())
    return prepared


def _excitation(
    recording: Recording, options: PrepareOptions, clock: Clock | None
) -> tuple[Clock, Excitation]:
    stored = recording.excitation if isinstance(recording.excitation, Excitation) else None
    code = _first_given(options.code, stored and stored.code)
    t_bit = _first_given(options.t_bit, stored and stored.t_bit)
    periods = _first_given(options.periods, stored and stored.periods, 2)
    given = {argument("code"): code, argument("t_bit"): t_bit, argument("fps"): clock}
    missing = [flag for flag, value in given.items() if value is None]
    if clock is None or missing:
        raise InputError(
            f"{recording.path or 'the recording'} does not say how it was made; "
            f"pass {', '.join(missing)}"
        )
    fps, frames_per_bit = clock.fps, t_bit * clock.fps
    can_resample = clock.is_stamped and 0.99 < frames_per_bit < math.inf
    if can_resample and not is_whole_frames_per_bit(frames_per_bit, len(code) * periods):
        fps = round(frames_per_bit) / t_bit
    return clock, Excitation(code, t_bit, fps, periods)


def _first_given(*values: Any) -> Any:
    return next((value for value in values if value is not None), None)
