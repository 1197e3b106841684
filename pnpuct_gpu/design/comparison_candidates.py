"""What is compared: each excitation fitted into the same time, with its own processing."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from pnpuct_gpu.errors import InputError
from pnpuct_gpu.excitation.modulations import LONGEST_GOLAY
from pnpuct_gpu.excitation.shots import AnyExcitation, Shot
from pnpuct_gpu.excitation.timing import Excitation
from pnpuct_gpu.operators.model import Floats
from pnpuct_gpu.pipeline.arrays import compress

_FEWEST_BITS, _FEWEST_FRAMES_PER_BIT, _MOST_FRAMES = 26, 2, 40_000
_BACKEND = "reference"  # so small a sample is done before a kernel would be compiled
_LOCK_IN_CYCLES = 4
_LONG_PULSE_BITS = 5
_NON_LINEAR_SPAN = 100  # the last frequency over the first, as in the paper's Fig. 3

# From an excitation's recordings, and the frame at which their heating starts, to its output.
Processing = Callable[[Sequence[NDArray], int], NDArray]


@dataclass(frozen=True, eq=False)
class Candidate:
    name: str
    excitation: AnyExcitation
    processing: str
    process: Processing
    pulse: float | None  # seconds of the pulse whose response the output stands for, if any
    resolution: Floats | None = None  # for each frame, if the output is a compressed one
    lead: int = 0  # how many of those frames come before the pulse

    @property
    def levels(self) -> list[Floats]:
        """For each recording."""
        played = self.excitation
        halves = played.halves() if isinstance(played, Shot) else [played]
        return [each.frame_levels() for each in halves]

    @property
    def response_frames(self) -> int:
        return len(self.excitation.response_times())

    @property
    def sidelobe(self) -> float | None:
        """The largest a pulse's length or more from the pulse's middle, so that skirts count."""
        if self.resolution is None or self.pulse is None:
            return None
        width = round(self.pulse * self.excitation.fps)
        distances = np.abs(np.arange(len(self.resolution)) + 0.5 - self.lead - width / 2)
        return float(np.abs(self.resolution[distances >= width]).max().round(9))


def candidates_for(reference: Excitation, window: str) -> list[Candidate]:
    """Coded shots heat for half of a recording, so that they give a response for the other half."""
    _require_comparable(reference)
    fps, t_bit, frames = reference.fps, reference.t_bit, reference.total_frames
    half, top = frames // 2 / fps, 1 / (2 * t_bit)

    def filling(kind: str, length: float, bits: int = 0, share: int = 1) -> Shot:
        return Shot(kind, fps, length, frames // share / fps - length, bits)

    golay_bits = min(2 ** round(math.log2(reference.total_bits / 4)), LONGEST_GOLAY)
    shots = [
        filling("barker", 13 * (frames // 26) / fps, 13),
        filling("golay", golay_bits * reference.frames_per_bit / fps, golay_bits, share=2),
        Shot("chirp", fps, half, frames / fps - half, band=(0, top), window=window),
        Shot(
            "nlchirp",
            fps,
            half,
            frames / fps - half,
            band=(top / _NON_LINEAR_SPAN, top),
            window=window,
        ),
    ]
    flash, step = filling("flash", 1 / fps), filling("step", frames / fps)
    pulse, long_pulse = (filling("pulse", bits * t_bit) for bits in (1, _LONG_PULSE_BITS))
    hertz = _LOCK_IN_CYCLES * fps / frames
    lock_in = replace(step, kind="lockin", band=(hertz, hertz))
    bit = reference.frames_per_bit
    methods = ("matched", "lstsq") if reference.code.is_perfect else ("lstsq",)
    return [
        Candidate("flash", flash, "summed over one bit", _summed(bit), t_bit),
        Candidate("pulse", pulse, "as recorded", _above_baseline, t_bit),
        Candidate("long pulse", long_pulse, "as recorded", _above_baseline, long_pulse.t_bit),
        Candidate("step", step, "as recorded", _above_baseline, None),
        Candidate(
            "step, difference", step, "less itself one bit earlier", _differenced(bit), t_bit
        ),
        Candidate(
            "lock-in", lock_in, "one cycle of the fitted sine", _demodulated(hertz / fps), None
        ),
        *map(_shot_entry, shots),
        *(_code_entry(reference, method) for method in methods),
    ]


def _require_comparable(reference: Excitation) -> None:
    if reference.total_bits < _FEWEST_BITS:
        raise InputError(
            f"{reference.total_bits} bits leave no room for barker13 and its cooling; use a code "
            f"and periods that make at least {_FEWEST_BITS}"
        )
    if reference.frames_per_bit < _FEWEST_FRAMES_PER_BIT:
        raise InputError("one frame a bit cannot film a chirp as fast as the code; raise --fps")
    if reference.total_frames > _MOST_FRAMES:
        raise InputError(
            f"a comparison takes at most {_MOST_FRAMES:,} frames, not {reference.total_frames:,}; "
            "lower --fps"
        )


def _shot_entry(shot: Shot) -> Candidate:
    def process(recordings: Sequence[NDArray], start: int) -> NDArray:
        frames = recordings if len(recordings) > 1 else recordings[0]
        return compress(frames, shot, backend=_BACKEND, start=start)

    resolution, step = shot.resolution(), shot.frames_per_bit
    lead = (len(resolution) // 2 + shot.main_lobe.start) * step
    how = "DC removal and acyclic matched filter"
    how += "" if shot.window == "none" else f" with a {shot.window} window"
    how += ", two recordings summed" if shot.kind == "golay" else ""
    return Candidate(shot.title, shot, how, process, shot.t_bit, np.repeat(resolution, step), lead)


def _code_entry(excitation: Excitation, method: str) -> Candidate:
    """`matched` has the sidelobes of its code with the bias, and `lstsq` inverts its model."""

    def process(recordings: Sequence[NDArray], start: int) -> NDArray:
        return compress(recordings[0], excitation, method, _BACKEND, start)

    code, step = excitation.code, excitation.frames_per_bit
    lags = np.eye(1, len(code))[0]
    if method == "matched":
        spectrum = np.abs(np.fft.rfft(code.values + code.bias)) ** 2
        lags = np.fft.irfft(spectrum, len(code)) / code.gain
    resolution = np.repeat(np.concatenate([lags[:0:-1], lags]), step)
    name, lead = f"{code.name} {method}", (len(code) - 1) * step
    return Candidate(
        name, excitation, f"method {method}", process, excitation.t_bit, resolution, lead
    )


def _above_baseline(recordings: Sequence[NDArray], start: int) -> NDArray:
    frames = recordings[0]
    return frames[start:] - frames[: start + 1].mean(axis=0, dtype=np.float64).astype(frames.dtype)


def _differenced(bit: int) -> Processing:
    return lambda recordings, start: _less_earlier(_above_baseline(recordings, start), bit)


def _summed(bit: int) -> Processing:
    """A pulse is a flash in each of its frames."""
    return lambda recordings, start: _less_earlier(
        np.cumsum(_above_baseline(recordings, start), axis=0), bit
    )


def _less_earlier(values: NDArray, frames: int) -> NDArray:
    return np.concatenate([values[:frames], values[frames:] - values[:-frames]])


def _demodulated(cycles_per_frame: float) -> Processing:
    """A sine and a parabola are fitted to every pixel. The best moment is then the best phase."""

    def process(recordings: Sequence[NDArray], start: int) -> NDArray:
        frames = _above_baseline(recordings, start)
        angles = 2 * np.pi * cycles_per_frame * np.arange(len(frames))
        sine = np.column_stack([np.sin(angles), np.cos(angles)])
        drift = np.vander(np.linspace(-1, 1, len(frames)), 3)
        solver = np.linalg.pinv(np.column_stack([sine, drift]))[:2].astype(frames.dtype)
        return np.tensordot(sine[: round(1 / cycles_per_frame)], np.tensordot(solver, frames, 1), 1)

    return process
