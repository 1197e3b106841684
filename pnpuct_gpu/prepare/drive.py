"""The code, the bit time, the start and the power of a heating, from its log."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from pnpuct_gpu.errors import InputError, argument
from pnpuct_gpu.excitation.codes import Code, codes_of_length
from pnpuct_gpu.excitation.timing import Excitation
from pnpuct_gpu.io.recording import Recording, Signal
from pnpuct_gpu.io.signals import read_signal
from pnpuct_gpu.io.stamps.readings import DAY
from pnpuct_gpu.operators.measured_power import STEPS_A_FRAME, PowerCorrection, power_correction
from pnpuct_gpu.operators.model import Floats
from pnpuct_gpu.prepare.options import PrepareOptions
from pnpuct_gpu.prepare.timing.clock import Clock
from pnpuct_gpu.prepare.timing.switching import Switching, find_switching

_SLIP = 0.03  # bits over the run, within which the bit time is a whole number of frames
_ZONE = 900  # seconds; time zones differ by multiples of it


@dataclass(frozen=True, eq=False)
class Drive:
    name: str
    times: Floats  # since the code began
    values: Floats
    switching: Switching
    options: PrepareOptions  # the user's, filled in from the log
    began: float | None  # seconds after the first frame; None if the clocks do not meet

    def correction(self, excitation: Excitation, late: float) -> PowerCorrection | None:
        """`late` is how many seconds after the start frame the code began."""
        found, step = self.switching, float(np.median(np.diff(self.times)))
        if not found.lag and abs(late) <= step:  # the log cannot tell that from no delay
            late = 0.0
        power = (self.values - found.off) / found.full
        held = power[:-1] if not found.lag else (power[:-1] + power[1:]) / 2
        energy = np.append(0, np.cumsum(held * np.diff(self.times)))
        steps = np.arange(-STEPS_A_FRAME, excitation.total_frames * STEPS_A_FRAME + 1)
        rate = excitation.fps * STEPS_A_FRAME
        edges = steps / rate - late
        power = np.diff(np.interp(edges, self.times, energy)) * rate
        # Where the log has ended, the lamp is taken to do as it was told.
        told = np.pad(np.repeat(excitation.frame_levels(), STEPS_A_FRAME), (STEPS_A_FRAME, 0))
        return power_correction(np.where(edges[1:] > self.times[-1], told, power), excitation)


def read_drive(recording: Recording, options: PrepareOptions, clock: Clock) -> Drive:
    signal = _signal(recording, options)
    if signal.times is None and len(signal.values) != len(clock.times):
        raise InputError(
            f"{signal.name} has no times, and {len(signal.values):,} values for "
            f"{len(clock.times):,} frames; add a column of times, or state its sample_rate"
        )
    times = clock.times if signal.times is None else signal.times
    is_known = np.abs(signal.values) < 1e30
    if is_known.sum() < max(8, 0.9 * len(times)):
        raise InputError(f"{signal.name} holds too few numbers to show a code; log the whole run")
    first, times, values = (
        times[0],
        times[is_known] - times[0],
        signal.values[is_known].astype(float),
    )
    found = find_switching(times, values, signal.name)
    readings = _readings(found.levels, signal.name)
    starts = [found.began + offset for offset in _offsets(signal, first, recording)]

    def is_filmed(start: float, lead: int, code: Code, periods: int) -> bool:
        began = start - lead * found.t_bit
        end = began + len(code) * (options.periods or periods) * found.t_bit
        return began > -0.6 / clock.fps and end < clock.times[-1] + 1.6 / clock.fps

    readings.sort(key=lambda each: (each[1] != options.code, each[1].name == "measured"))
    filmed = ((s, each) for s in starts for each in readings if is_filmed(s, *each))
    start, (lead, code, periods) = next(filmed, (None, readings[0]))
    whole = max(1, round(found.t_bit * clock.fps)) / clock.fps
    unsure = _SLIP * found.t_bit + float(np.median(np.diff(times))) / 2
    is_whole = abs(whole - found.t_bit) * len(found.levels) <= unsure
    t_bit = whole if is_whole else float(f"{found.t_bit:.6g}")
    # About the middle of the run, so that rounding the bit time moves neither end by much.
    early = lead * t_bit + (t_bit - found.t_bit) * len(found.levels) / 2
    stated = replace(
        options,
        code=options.code or code,
        t_bit=options.t_bit or t_bit,
        periods=options.periods or periods,
    )
    began = None if start is None else start - early
    return Drive(signal.name, times - (found.began - early), values, found, stated, began)


def _signal(recording: Recording, options: PrepareOptions) -> Signal:
    if isinstance(options.drive, Path):
        return read_signal(options.drive, options.drive_channel)
    if recording.signal is None:
        raise InputError(
            f"{options.drive} is no file, nor a dataset that was read with "
            f"{recording.path or 'the source'}; pass {argument('drive')} with a log's path"
        )
    return recording.signal


def _offsets(signal: Signal, first: float, recording: Recording) -> list[float]:
    """How long after the first frame the log's first sample may have been taken."""
    if signal.times is None:
        return [0.0]
    if signal.time_of_day is not None and recording.time_of_day is not None:
        apart = (signal.time_of_day - recording.time_of_day + DAY / 2) % DAY - DAY / 2
        return [apart, (apart + _ZONE / 2) % _ZONE - _ZONE / 2]
    shared = [] if recording.times is None else [first - float(recording.times[0])]
    return [*shared, first, 0.0]


def _readings(levels: Floats, name: str) -> list[tuple[int, Code, int]]:
    """Bits with the heat off leave no trace before the first that heats. So for each count of
    them: that count, the code and its periods.
    """
    bits = len(levels)
    length = next(
        n for n in range(1, bits + 1) if levels[n:].tobytes() == levels[: bits - n].tobytes()
    )
    period, found = levels[:length], []
    named = {each: each for each in codes_of_length(length)} if length > 2 else {}
    for lead in range(length - np.flatnonzero(period)[-1] if length > 2 else 0):
        rolled = np.roll(period, lead)
        played = (lead + bits + length - 1 - np.flatnonzero(rolled)[-1]) // length
        if played >= 2:
            code = Code(2 * rolled - 1, "measured")
            found.append((lead, named.get(code, code), int(played)))
    if not found:
        raise InputError(
            f"the {bits:,} bits in {name} are not two or more periods of one code; log the whole "
            f"run and nothing else, or leave out {argument('drive')}"
        )
    return found
