"""Which excitation a recording has: by the user's word, filled in from the file's."""

import math
from dataclasses import replace
from typing import Any

from pnpuct_gpu.errors import InputError, argument
from pnpuct_gpu.excitation.naming import ShotName, name_of, parse_shot
from pnpuct_gpu.excitation.shots import AnyExcitation, Shot, shortest_cooling
from pnpuct_gpu.excitation.timing import Excitation, is_whole_frames_per_bit
from pnpuct_gpu.io.recording import Recording
from pnpuct_gpu.operators.shots import require_coded, require_compressible
from pnpuct_gpu.prepare.options import PrepareOptions
from pnpuct_gpu.prepare.timing.clock import Clock


def stated_shot(recording: Recording, options: PrepareOptions) -> ShotName | None:
    """None for a periodic code."""
    stored = name_of(recording.excitation) if isinstance(recording.excitation, Shot) else None
    if options.shot is not None:
        name = parse_shot(options.shot)
    elif stored and options.code is None:
        name = replace(stored, given={})
    else:
        return None
    if options.periods is not None:
        raise InputError(f"a single shot has no periods; leave out {argument('periods')}")
    name = name.with_t_bit(options.t_bit)
    if stored and (stored.kind, stored.bits) == (name.kind, name.bits):
        name = replace(name, half=name.half or stored.half, given=stored.given | name.given)
    return name.with_half(name.half or "a") if name.kind == "golay" else name


def stated_excitation(
    recording: Recording, options: PrepareOptions, clock: Clock | None, name: ShotName | None
) -> AnyExcitation:
    """On the grid of whole frames a bit that is nearest to the camera's."""
    if name is not None:
        if not name.is_coded:
            require_coded(name.timed(clock.fps if clock else 1000))
        t_bit = name.given.get("t_bit", None if name.bits else 0)
        require_stated(recording, t_bit=t_bit, fps=clock)
        assert clock is not None
        assert t_bit is not None
        shot = replace(
            name.timed(_grid_rate(clock, t_bit, name.bits)), window=options.window or "none"
        )
        require_compressible(shot)
        return shot
    if options.window not in (None, "none"):
        raise InputError(
            f"a window would give a periodic code sidelobes; leave out {argument('window')}"
        )
    stored = recording.excitation if isinstance(recording.excitation, Excitation) else None
    code = first_given(options.code, stored and stored.code)
    t_bit = first_given(options.t_bit, stored and stored.t_bit)
    periods = first_given(options.periods, stored and stored.periods, 2)
    require_stated(recording, code=code, t_bit=t_bit, fps=clock)
    assert clock is not None
    return Excitation(code, t_bit, _grid_rate(clock, t_bit, len(code) * periods), periods)


def with_filmed_cooling(shot: Shot, clock: Clock, start: int) -> Shot:
    """Too little is refused later, with the reason."""
    filmed = clock.times[-1] - clock.times[min(start, len(clock.times) - 1)]
    frames = math.floor(filmed * shot.fps + 1.01) - shot.heated_frames
    frames -= frames % shot.frames_per_bit
    return replace(shot, cooling=min(shot.cooling, max(frames / shot.fps, shortest_cooling(shot))))


def require_stated(recording: Recording, **settings: object) -> None:
    if missing := [argument(name) for name, value in settings.items() if value is None]:
        raise InputError(
            f"{recording.path or 'the recording'} does not say how it was made; "
            f"pass {', '.join(missing)}"
        )


def first_given(*values: Any) -> Any:
    return next((value for value in values if value is not None), None)


def _grid_rate(clock: Clock, t_bit: float, bits: int) -> float:
    frames_per_bit = t_bit * clock.fps
    can_resample = clock.is_stamped and 0.99 < frames_per_bit < math.inf
    if can_resample and not is_whole_frames_per_bit(frames_per_bit, bits):
        return round(frames_per_bit) / t_bit
    return clock.fps
