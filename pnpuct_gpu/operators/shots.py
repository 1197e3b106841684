"""Plans for a coded single shot: DC removal, then the acyclic matched filter.

The power is half of a long pulse plus half of the signal, and the response to that long pulse has
to go: a step response while the shot lasts, less a second one from its end on. The step response
is fitted through all of the heating. A fit of the long pulse alone would take the signal's slow
part for DC, and in a short code that part is large.
"""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from pnpuct_gpu.errors import InputError, argument, names_flags, whole_number
from pnpuct_gpu.excitation.modulations import window_weights
from pnpuct_gpu.excitation.shots import Shot, shortest_cooling
from pnpuct_gpu.operators.least_squares import heated_columns
from pnpuct_gpu.operators.model import Correlation, Floats, Plan
from pnpuct_gpu.operators.trend import dc_curves, fit_trend


def make_shot_plan(shot: Shot, start: int = 0) -> Plan:
    """For one recording. The outputs of a Golay pair's two plans are to be summed."""
    require_compressible(shot)
    return _started_plan(shot, whole_number("start", start, 0))


def require_coded(shot: Shot) -> None:
    if shot.is_coded:
        return
    other = "pnpuct inspect or pnpuct analyse" if names_flags() else "inspect"
    if shot.kind == "lockin" and names_flags():
        other += f" -a phase --frequencies {shot.band[0]:g} --detrend -o MAPS.h5"
    raise InputError(
        f"{shot.title} is not coded, so there is nothing to compress; pass "
        f"{argument('pulse', 'auto')}, or give the recording to {other}"
    )


def require_compressible(shot: Shot) -> None:
    require_coded(shot)
    if shot.cooling_frames < round(shortest_cooling(shot) * shot.fps):
        raise InputError(
            f"the response lasts as long as the cooling that was filmed, and {shot.name} has too "
            f"little; film at least {shortest_cooling(shot):g} s after the heating"
        )


def require_matched(method: str, preview: str | None = None) -> None:
    if method != "matched":
        raise InputError(f"method {method} needs a periodic code; use matched for a single shot")
    if preview:
        raise InputError("a preview needs a periodic code; leave it out for a single shot")


def require_shot_recorded(shot: Shot, start: int, frame_count: int) -> None:
    needed = whole_number("start", start, 0) + shot.total_frames
    if frame_count >= needed:
        return
    cooling = (frame_count - start - shot.heated_frames) / shot.fps
    remedy = f"use cooling={cooling:.6g}"
    if cooling < shortest_cooling(shot):
        remedy = (
            f"it must go on for at least {shortest_cooling(shot):g} s after the heating; check "
            "the excitation, fps and start"
        )
    raise InputError(
        f"too few frames: the recording has {frame_count}, but {shot} from frame {start} on "
        f"needs {needed}; {remedy}"
    )


@lru_cache(maxsize=16)
def _started_plan(shot: Shot, start: int) -> Plan:
    if start:
        return replace(_started_plan(shot, 0), first_frame=start, baseline_frames=start + 1)
    phases, operator = shot.frames_per_bit, _matched_filter(shot)
    steps = dc_curves(np.arange(shot.total_frames) / shot.fps)
    trend = fit_trend(_responses(steps, shot.frame_levels()), operator, phases, 1.0)
    dc = _responses(steps, np.full(shot.heated_frames, 0.5)) @ np.linalg.inv(trend.triangle)
    correction = operator.apply(dc.reshape(-1, phases * 3)).reshape(-1, 3)
    return Plan(operator, replace(trend, correction=correction), len(steps) // phases, phases)


def _matched_filter(shot: Shot) -> Correlation:
    """Scaled so that the virtual pulse has full power, and delayed so that it starts at time 0."""
    signal = shot.signal()
    weights = window_weights(shot.window, len(signal))
    energy = sum(weights @ np.square(half.signal()) for half in shot.halves())
    rows = np.arange(shot.total_frames // shot.frames_per_bit - 1) + shot.main_lobe.start
    return Correlation(2 * weights * signal / energy, np.maximum(rows, -1)[:, None])


def _responses(steps: Floats, levels: Floats) -> Floats:
    """What parts with these step responses, one in each column, do under the levels."""
    return heated_columns(np.diff(levels, prepend=0, append=0), steps)
