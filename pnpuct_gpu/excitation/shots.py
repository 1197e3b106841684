"""Excitations that are played once, against a camera's clock."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pnpuct_gpu.errors import InputError, argument, positive_number, require_choice
from pnpuct_gpu.excitation import modulations
from pnpuct_gpu.excitation.modulations import Floats
from pnpuct_gpu.excitation.timing import Excitation, is_whole_frames_per_bit

CHIRPS = ("chirp", "nlchirp")
CODED = ("barker", "golay", *CHIRPS)
HALVES = ("a", "b")
_MOST_FRAMES = 2**24


@dataclass(frozen=True)
class Shot:
    """`length` seconds of heating and `cooling` more of filming. `shot` makes one from its name.

    As for a pseudo-noise code, the response is that to a pulse of `t_bit`.
    """

    kind: str  # flash, pulse, step, lockin, barker, golay, chirp or nlchirp
    fps: float
    length: float
    cooling: float
    bits: int = 0  # of a Barker code or a Golay sequence
    band: tuple[float, float] = (0.0, 0.0)  # a sine's first and last frequency
    half: str = ""  # 'a' or 'b' for one sequence of a Golay pair
    window: str = "none"  # the taper of the matched filter

    def __post_init__(self) -> None:
        positive_number(argument("fps"), self.fps)
        require_choice("window", self.window, modulations.WINDOWS)
        if not (self.length + self.cooling) * self.fps <= _MOST_FRAMES:
            raise InputError(f"{self.name} takes more than {_MOST_FRAMES:,} frames; shorten it")
        if self.heated_frames < 1:
            raise InputError(f"{self.name} is over within one frame; lengthen it, or use flash")
        if self.bits and not is_whole_frames_per_bit(self.t_bit * self.fps, self.bits):
            nearest = max(1, round(self.t_bit * self.fps)) / self.fps
            raise InputError(
                f"t_bit x fps = {self.t_bit * self.fps:.8g} frames a bit is fractional and must be "
                f"a whole number; check both, or record with {argument('t_bit')} {nearest:.8g} s"
            )
        if max(self.band) >= self.fps / 2:
            raise InputError(
                f"{max(self.band):g} Hz cannot be filmed at {self.fps:g} frames/s; stay below "
                f"{self.fps / 2:g} Hz"
            )
        if self.kind in CHIRPS and max(self.band) * self.length < 1:
            raise InputError(f"{self.name} is less than one cycle; lengthen it or raise f1")

    @property
    def is_coded(self) -> bool:
        return self.kind in CODED

    @property
    def frames_per_bit(self) -> int:
        """How long the power is held: a bit of a binary code, else one frame."""
        return self.heated_frames // self.bits if self.bits else 1

    @property
    def heated_frames(self) -> int:
        return round(self.length * self.fps)

    @property
    def cooling_frames(self) -> int:
        """In whole bits."""
        frames = round(self.cooling * self.fps)
        return frames - frames % self.frames_per_bit

    @property
    def total_frames(self) -> int:
        return self.heated_frames + self.cooling_frames

    @property
    def duration(self) -> float:
        """Of one recording."""
        return self.total_frames / self.fps

    @property
    def t_bit(self) -> float:
        """A bit; a chirp's main lobe at half its height; or all of an uncoded heating."""
        if self.bits:
            return self.length / self.bits
        return (len(self.main_lobe) if self.is_coded else self.heated_frames) / self.fps

    @cached_property
    def main_lobe(self) -> range:
        """One bit, or the lags in frames at which a chirp's resolution is above a half."""
        if self.bits:
            return range(1)
        is_low = np.pad(self.resolution(), 1) < 0.5
        centre = len(is_low) // 2
        return range(1 - int(is_low[centre::-1].argmax()), int(is_low[centre:].argmax()))

    @property
    def pair(self) -> "Shot":
        """The whole of what this may be a half of."""
        return replace(self, half="")

    def halves(self) -> tuple["Shot", ...]:
        """One shot for each recording that compressing takes."""
        if self.kind != "golay":
            return (self,)
        return tuple(replace(self, half=half) for half in HALVES)

    def signal(self) -> Floats:
        """From -1 (off) to +1 (full power), for each bit or frame of the heating."""
        if self.kind == "barker":
            return modulations.barker(self.bits)
        if self.kind == "golay":
            if not self.half:
                raise InputError(
                    f"a Golay pair is played and recorded in two halves; take golay{self.bits}a "
                    f"and golay{self.bits}b in turn"
                )
            return modulations.golay_pair(self.bits)[HALVES.index(self.half)]
        if not max(self.band):
            return np.ones(self.heated_frames)
        middles = (np.arange(self.heated_frames) + 0.5) / self.fps
        sweep = modulations.linear_chirp
        if self.kind == "nlchirp":
            sweep = modulations.exponential_chirp
        return sweep(middles, *self.band, self.length)

    def resolution(self) -> Floats:
        """The power that the compressed response answers to, by bit or frame, lag 0 midmost."""
        signals = [half.signal() for half in self.halves()]
        return modulations.resolution_function(signals, self.window)

    def bit_levels(self) -> Floats:
        """The share of full power during each bit, or frame, of the whole run."""
        return np.pad((self.signal() + 1) / 2, (0, self.cooling_frames // self.frames_per_bit))

    def frame_levels(self) -> Floats:
        """The share of full power from each frame to the next."""
        return np.repeat(self.bit_levels(), self.frames_per_bit)

    def response_times(self) -> Floats:
        """A compressed response lasts as long as the cooling that was filmed."""
        return np.arange(self.cooling_frames if self.is_coded else self.total_frames) / self.fps

    @property
    def parameters(self) -> dict[str, float]:
        own = {"length": self.length}
        if self.bits:
            own = {"t_bit": self.t_bit}
        elif self.kind in CHIRPS:
            own = {"f0": self.band[0], "f1": self.band[1], **own}
        elif self.kind == "lockin":
            own = {"f": self.band[0], **own}
        return ({} if self.kind == "flash" else own) | {"cooling": self.cooling}

    @property
    def title(self) -> str:
        return f"{self.kind}{self.bits or ''}{self.half}"

    @property
    def name(self) -> str:
        """What `shot` and --excitation take."""
        listed = ",".join(f"{key}={value:.12g}" for key, value in self.parameters.items())
        return f"{self.title}:{listed}"

    def __str__(self) -> str:
        window = "" if self.window == "none" else f", {self.window} window"
        return f"{self.name}, {self.fps:g} frames/s{window}"


AnyExcitation = Excitation | Shot


def shortest_cooling(shot: Shot) -> float:
    """Seconds that show a pulse, and as much of what follows it."""
    return math.ceil(2 * shot.t_bit * shot.fps - 0.01) / shot.fps
