"""When each frame was taken: from its stamp, the header's rate and the user's word."""

from dataclasses import dataclass

import numpy as np

from pnpuct_gpu.errors import InputError, argument
from pnpuct_gpu.operators.model import Floats
from pnpuct_gpu.prepare.quality import Quality

_CONTRADICTION = 0.01  # rates further apart than this are not two readings of one clock
_JITTER = 0.01  # frames; stamps this near to a steady beat are taken to lie on it
_QUARTZ = 1e-4  # how far two good clocks differ
_QUARTZ_SLIP = 0.25  # frames that such clocks may part by before it is worth resampling


@dataclass(frozen=True, eq=False)
class Clock:
    fps: float
    times: Floats  # seconds since the first frame
    is_stamped: bool  # whether the times were measured, so that frames can be resampled
    is_even: bool  # whether frame n lies at n / fps

    def ticks(self, longest_gap: float) -> Floats:
        """The times, with those of lost frames filled into gaps of up to `longest_gap` seconds."""
        if self.is_even:
            return self.times
        steps = np.diff(self.times)
        beats = np.where(steps <= longest_gap, np.maximum(1, np.rint(steps * self.fps)), 1)
        known = np.concatenate([[0], np.cumsum(beats)])
        return np.interp(np.arange(known[-1] + 1), known, self.times)


def read_clock(
    count: int, stamps: Floats | None, header: float | None, given: float | None, quality: Quality
) -> Clock | None:
    """None where nothing tells the rate. Stamps overrule the header, and the user both."""
    stated = header if given is None else given
    times = _usable(stamps, count, quality)
    if times is None:
        return None if stated is None else _even(count, stated, is_stamped=False)
    rounding = _rounding(times)
    times = times - times[0]
    beats, rate = _beats(times, rounding)
    quality.figures["fps_stamps"] = rate
    if header is not None:
        quality.figures["fps_header"] = header
    tolerance = _CONTRADICTION + min(1, rounding / times[-1]) * (rounding * rate > 1.5)
    is_overruled = given is not None and abs(given / rate - 1) > tolerance
    if given is not None and is_overruled:
        quality.warn(
            f"{argument('fps', float(given))} contradicts the frames' timestamps, which give "
            f"{rate:.6g} frames/s; {given:g} is used; leave out {argument('fps')} to go by the "
            "stamps"
        )
        times, rounding, rate = times * rate / given, rounding * rate / given, given
    elif given is None and header is not None and abs(header / rate - 1) > tolerance:
        quality.warn(
            f"the header's {header:g} frames/s contradicts the frames' timestamps, which give "
            f"{rate:.6g}; the stamps are used; pass {argument('fps', float(header))} if the "
            "header is right"
        )
    for fps in (stated, float(f"{rate:.4g}"), rate):
        if fps is not None and _keeps_beat(times, beats, fps, rate, rounding):
            if beats[-1] == count - 1:
                return _even(count, fps, is_stamped=not is_overruled)
            return Clock(fps, beats / fps, is_stamped=True, is_even=False)
    is_stated = stated is not None and abs(stated / rate - 1) * beats[-1] < 0.5
    return Clock(stated if stated and is_stated else rate, times, is_stamped=True, is_even=False)


def _without_stamps() -> str:
    return f"pass {argument('timestamps', False)} to take the frames as evenly spaced"


def _even(count: int, fps: float, *, is_stamped: bool) -> Clock:
    return Clock(fps, np.arange(count) / fps, is_stamped, is_even=True)


def _usable(stamps: Floats | None, count: int, quality: Quality) -> Floats | None:
    if stamps is None or count < 3:
        return None
    times = np.asarray(stamps, dtype=np.float64)
    if times.shape != (count,):
        flaw = f"number {times.size:,} for {count:,} frames"
    elif not np.isfinite(times).all():
        flaw = "are not all finite"
    elif times.min() == times.max():
        flaw = "are all equal"
    elif (backwards := np.flatnonzero(np.diff(times) < 0)).size:
        frame = backwards[0] + 1
        raise InputError(
            f"the timestamps run backwards at frame {frame}, by "
            f"{times[frame - 1] - times[frame]:.6g} s; put the frames in order, or "
            f"{_without_stamps()}"
        )
    else:
        return times
    quality.warn(f"the timestamps {flaw} and are ignored, so lost frames would go unseen")
    return None


def _rounding(times: Floats) -> float:
    """The step in which the stamps count, or 0 if it is too fine to see."""
    slack = 4 * float(np.spacing(np.abs(times).max()))
    for step in (1.0, 0.1, 0.01, 0.001, 0.0001):
        counts = (times - times[0]) / step
        if np.abs(counts - np.rint(counts)).max() <= min(0.01, 1e-6 + slack / step):
            return step
    return slack


def _beats(times: Floats, rounding: float) -> tuple[Floats, float]:
    """Each frame's number, lost frames counted, and the rate."""
    steps = np.diff(times)
    beats = np.arange(len(times), dtype=np.float64)
    rate, stray = _line(beats, times)
    if steps.min() == 0:
        # Stamps coarser than the frames still tell the rate.
        if stray > 1.1 * rounding or rounding * rate < 0.9:
            raise InputError(
                f"frames {steps.argmin()} and {steps.argmin() + 1} have the same timestamp; "
                f"drop the repeated frames, or {_without_stamps()}"
            )
        return beats, rate
    if stray * rate < 0.8 and steps.max() * rate < 1.8:
        return beats, rate
    step = float(np.quantile(steps, 0.5, method="lower"))
    for _ in range(3):
        step = float(steps[np.abs(steps / step - 1) < 0.6].mean())
    beats[1:] = np.cumsum(np.maximum(1, np.rint(steps / step)))
    rate, stray = _line(beats, times)
    return beats, rate if stray * rate < 1 else _pitch(times, step)


def _pitch(times: Floats, step: float) -> float:
    """The rate of stamps that jitter too much to be counted: the strongest line near `1 / step`."""
    bins = np.rint(4 * times / step)
    bins = bins[bins < 16 * len(times)].astype(np.intp)
    length = 8 << int(bins[-1]).bit_length()
    first, last = round(0.9 * length / 4), round(1.1 * length / 4)
    strengths = np.abs(np.fft.rfft(np.bincount(bins), length)[first:last])
    if strengths.max(initial=0) < 4 * np.sqrt(len(bins)):
        return (len(times) - 1) / float(times[-1])
    return (first + int(strengths.argmax())) * 4 / (length * step)


def _line(beats: Floats, times: Floats) -> tuple[float, float]:
    """The rate of the best steady beat, and how widely the stamps scatter about it."""
    centred = beats - beats.mean()
    step = float(centred @ times / (centred @ centred))
    return 1 / step, float(np.ptp(times - beats * step))


def _keeps_beat(times: Floats, beats: Floats, fps: float, rate: float, rounding: float) -> bool:
    allowed = 2 * _JITTER
    # Stamps that count in whole frames, or nearly, are exact if they never repeat.
    if rounding * rate < 0.9 or np.diff(times).min() == 0:
        allowed += rounding * rate
    if np.ptp(times * fps - beats) <= allowed:
        return True
    difference = abs(fps / rate - 1)
    is_near = difference <= _QUARTZ and difference * beats[-1] <= _QUARTZ_SLIP
    return bool(is_near and np.ptp(times * rate - beats) <= allowed)
