"""Bringing a recording and its single shot together, or a Golay pair and its two recordings."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pnpuct_gpu.errors import InputError, argument, whole_number
from pnpuct_gpu.excitation.naming import ShotName, name_of, parse_shot
from pnpuct_gpu.excitation.shots import HALVES, Shot, shortest_cooling
from pnpuct_gpu.excitation.timing import is_whole_frames_per_bit
from pnpuct_gpu.io.recording import Recording
from pnpuct_gpu.operators.shots import require_coded, require_compressible
from pnpuct_gpu.prepare.checks.sampling import REACH, SEEKING_REACH, draw_sample
from pnpuct_gpu.prepare.checks.shots import ShotInspection, report_balance
from pnpuct_gpu.prepare.options import PrepareOptions
from pnpuct_gpu.prepare.quality import Quality
from pnpuct_gpu.prepare.recording import Prepared
from pnpuct_gpu.prepare.region import crop
from pnpuct_gpu.prepare.timing.clock import Clock, read_clock
from pnpuct_gpu.prepare.timing.resampling import ResampledFrames, find_taps
from pnpuct_gpu.prepare.timing.timeline import Timeline

_NOT_CHECKED = (
    "local motion, a start under t_bit/6 early, and the error of the DC fit and the sidelobes, "
    "which biases depths and TSR"
)


def prepare_shots(recordings: Sequence[Recording], options: PrepareOptions) -> list[Prepared[Shot]]:
    """One recording, or the two of a pair. Those come back with responses of one length."""
    first = prepare_shot(recordings[0], options)
    shot = first.excitation
    if len(recordings) != len(shot.halves()):
        raise InputError(
            f"{shot.title} is one half of a Golay pair; pass the other's recording as "
            f"{argument('second')}"
            if shot.half
            else f"{argument('second')} is for a Golay pair, not for {shot.title}; leave it out"
        )
    if not shot.half:
        return [first]
    other = recordings[1]
    if isinstance(other.excitation, Shot) and other.excitation.title == shot.title:
        raise InputError(f"both recordings are of {shot.title}; give one of each half of the pair")
    if other.frames.shape[1:] != recordings[0].frames.shape[1:]:
        sizes = ("x".join(map(str, each.frames.shape[1:])) for each in recordings)
        raise InputError(f"the recordings have {' and '.join(sizes)} pixels; give two of one size")
    name = _stated_name(recordings[0], options).with_half(HALVES[shot.half == "a"])
    second = _prepare(other, options, name)
    if not math.isclose(second.excitation.fps, shot.fps, rel_tol=1e-9):
        raise InputError(
            f"the recordings have {shot.fps:g} and {second.excitation.fps:g} frames/s; "
            "give two at one rate"
        )
    pair = [first, second]
    cooling = min(each.excitation.cooling for each in pair)
    for each in pair:
        each.excitation = replace(each.excitation, cooling=cooling)
    if all(each.quality.figures["fit"] == "good" for each in pair):
        runs = [(each.excitation, each.start) for each in pair]
        report_balance(first.quality, [each.frames for each in pair], runs)
    return pair


def prepare_shot(recording: Recording, options: PrepareOptions) -> Prepared[Shot]:
    return _prepare(recording, options, _stated_name(recording, options))


def _stated_name(recording: Recording, options: PrepareOptions) -> ShotName:
    """What the user says, filled in from the file where that has a shot of the same kind."""
    if options.periods is not None:
        raise InputError(f"a single shot has no periods; leave out {argument('periods')}")
    stored = name_of(recording.excitation) if isinstance(recording.excitation, Shot) else None
    name = parse_shot(options.shot) if options.shot is not None else None
    if name is None:
        assert stored is not None
        name = replace(stored, given={})
    name = name.with_t_bit(options.t_bit)
    if stored and (stored.kind, stored.bits) == (name.kind, name.bits):
        name = replace(name, half=name.half or stored.half, given=stored.given | name.given)
    return name.with_half(name.half or "a") if name.kind == "golay" else name


def _prepare(recording: Recording, options: PrepareOptions, name: ShotName) -> Prepared[Shot]:
    quality = Quality(warnings=list(recording.warnings))
    frames, origin = crop(recording.frames, options.roi)
    stamps = recording.times if options.timestamps else None
    clock = read_clock(len(frames), stamps, recording.fps, options.fps, quality)
    clock, longest = _timed(recording, name, clock, options.window or "none")

    def run_from(start: int) -> tuple[Shot, Timeline]:
        shot = longest if "cooling" in name.given else _within(longest, clock, start)
        timeline = Timeline(clock, shot)
        timeline.require_frames(start)
        return shot, timeline

    seek = options.start == "auto"
    stated = recording.start or 0 if options.start is None else options.start
    start = 0 if seek else whole_number(argument("start"), stated, 0)
    shot, timeline = run_from(start)
    end = clock.times[start] + (SEEKING_REACH if seek else REACH) * shot.duration
    count = int(np.searchsorted(clock.times, end, side="right"))
    sample = draw_sample(frames, count, shot.t_bit * shot.fps, scout=True)
    can_check = sample is not None and ShotInspection(sample, clock.times, shot).has_enough_frames
    if seek and sample and can_check:
        start = ShotInspection(sample, clock.times, shot).find_start()
        shot, timeline = run_from(start)
    began = float(clock.times[start])
    timeline.require_whole(began)

    prepared = Prepared(frames, shot, start, origin, quality)
    quality.figures |= timeline.describe(began, quality)
    quality.figures |= {"fit": "not checked", "not_checked": _NOT_CHECKED}
    if quality.figures["resampled"]:
        have = (clock.times - began) * shot.fps / shot.frames_per_bit
        grid = np.arange(shot.total_frames) / shot.frames_per_bit
        taps = find_taps(have, np.concatenate([have[:start], grid]), shot.bit_levels())
        prepared.frames = ResampledFrames(frames, taps)
    if sample is None:
        return prepared
    prepared.noise, prepared.resolution = sample.noise, sample.resolution
    prepared.stands_still = bool(sample.repeats[start + 1 :].any())
    if options.checks or seek:
        inspection = ShotInspection(sample, clock.times, shot)
        if not inspection.has_enough_frames:
            quality.figures["fit"] = "too few frames to check"
            quality.warn(
                f"{shot.total_frames} frames are too few to hold against {shot.title}; film "
                f"faster, or give {argument('start')} and {argument('checks', False)} to take the "
                "recording on trust",
                spoils=True,
            )
        elif options.checks or not inspection.run_from(start).at(start).is_good:
            inspection.report(quality, start)
    return prepared


def _timed(
    recording: Recording, name: ShotName, clock: Clock | None, window: str
) -> tuple[Clock, Shot]:
    if not name.is_coded:
        require_coded(name.timed(clock.fps if clock else 1000))
    known = {argument("t_bit"): not name.bits or "t_bit" in name.given, argument("fps"): clock}
    missing = [flag for flag, value in known.items() if not value]
    if clock is None or missing:
        raise InputError(
            f"{recording.path or 'the recording'} does not say how it was made; "
            f"pass {', '.join(missing)}"
        )
    fps, frames_per_bit = clock.fps, name.given.get("t_bit", 0) * clock.fps
    can_resample = clock.is_stamped and 0.99 < frames_per_bit < math.inf
    if can_resample and not is_whole_frames_per_bit(frames_per_bit, name.bits):
        fps = round(frames_per_bit) / name.given["t_bit"]
    shot = replace(name.timed(fps), window=window)
    require_compressible(shot)
    return clock, shot


def _within(shot: Shot, clock: Clock, start: int) -> Shot:
    """With as much of its cooling as was filmed. Too little is refused later, with the reason."""
    filmed = clock.times[-1] - clock.times[min(start, len(clock.times) - 1)]
    frames = math.floor(filmed * shot.fps + 1.01) - shot.heated_frames
    frames -= frames % shot.frames_per_bit
    return replace(shot, cooling=min(shot.cooling, max(frames / shot.fps, shortest_cooling(shot))))
