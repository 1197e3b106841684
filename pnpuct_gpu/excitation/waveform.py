"""What a generator plays: the heat and the camera's frame clock, sample by sample."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pnpuct_gpu.errors import InputError, argument, names_flags, positive_number, whole_number
from pnpuct_gpu.excitation.codes import Code, is_odd_prime, nearest_primes
from pnpuct_gpu.excitation.shots import AnyExcitation, Shot

LEAD_IN = 8  # cold frames before the code, which give the baseline
LEAD_OUT = 2  # frames after it, so that a lost last frame can be bridged
SAMPLES_PER_FRAME = 10
MOST_SAMPLES = 2**27


@dataclass(frozen=True, eq=False)
class Waveform:
    """`levels[i]` of full power from sample i to the next. It is finite and ends at off.

    Generators hold their last sample, so one at off is appended where the levels end otherwise.
    """

    levels: NDArray[np.float64]
    rate: float  # samples a second
    trigger: NDArray[np.bool_] | None = None  # each rising edge takes a frame

    def __post_init__(self) -> None:
        object.__setattr__(self, "rate", positive_number("the sample rate", self.rate))
        levels = _checked_levels(self.levels)
        trigger = None if self.trigger is None else np.array(self.trigger, dtype=bool)
        if trigger is not None and trigger.shape != levels.shape:
            raise InputError(f"the trigger has shape {trigger.shape} and the levels {levels.shape}")
        if levels[-1] or (trigger is not None and trigger[-1]):
            levels = np.append(levels, 0.0)
            trigger = None if trigger is None else np.append(trigger, False)
        levels.flags.writeable = False
        object.__setattr__(self, "levels", levels)
        object.__setattr__(self, "trigger", trigger)

    @classmethod
    def from_levels(
        cls,
        levels: ArrayLike,
        fps: float,
        *,
        lead_in: int = LEAD_IN,
        samples_per_frame: int = SAMPLES_PER_FRAME,
        trigger: bool = True,
    ) -> Self:
        """Any excitation, given as the share of full power from each frame to the next."""
        heated = _checked_levels(levels)
        whole_number(argument("lead_in"), lead_in, 0)
        whole_number(argument("samples_per_frame"), samples_per_frame, 2 if trigger else 1)
        frames = lead_in + len(heated) + LEAD_OUT
        _require_playable(frames * samples_per_frame)
        pulse = np.arange(samples_per_frame) < samples_per_frame // 2
        return cls(
            np.repeat(np.pad(heated, (lead_in, LEAD_OUT)), samples_per_frame),
            positive_number(argument("fps"), fps) * samples_per_frame,
            np.tile(pulse, frames) if trigger else None,
        )

    @property
    def duration(self) -> float:
        return len(self.levels) / self.rate

    @property
    def is_on_off(self) -> bool:
        return bool(np.isin(self.levels, (0, 1)).all())

    def volts(self, heat: float, trigger: float) -> NDArray[np.float64]:
        """(channels, samples): the heat, then the trigger if there is one."""
        clock = [] if self.trigger is None else [self.trigger * float(trigger)]
        return np.stack([self.levels * heat, *clock])


def code_levels(excitation: AnyExcitation, *, on_off: bool) -> NDArray[np.float64]:
    """The levels of an excitation's frames, for an output that may only switch."""
    if isinstance(excitation, Shot):
        if on_off and not np.isin(excitation.signal(), (-1, 1)).all():
            raise InputError(
                f"{excitation.title} is a sine, which an on/off output cannot play; use barker13 "
                f"or golay16, or {_dimmable()} if the heater's power follows the voltage"
            )
    elif on_off and not (code := excitation.code).is_on_off:
        bit = int(np.flatnonzero(np.abs(code.values) != 1)[0])
        raise InputError(
            f"bit {bit} of {code.name} is at {code.levels[bit]:.0%} power, which an on/off output "
            f"cannot play; use {' or '.join(nearest_on_off_codes(code))}, or {_dimmable()} if the "
            "heater's power follows the voltage"
        )
    _require_playable(excitation.total_frames)
    return excitation.frame_levels()


def nearest_on_off_codes(code: Code) -> list[str]:
    """Names of the perfect on/off codes that are closest in length."""
    bits = len(code)
    if is_odd_prime(bits) and bits % 4 == 3:
        return [f"ls{bits}-", f"ls{bits}+"]
    return [f"ls{length}-" for length in nearest_primes(bits, on_off=True)]


def _checked_levels(given: ArrayLike) -> NDArray[np.float64]:
    try:
        levels = np.array(given, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"power levels must be numbers from 0 to 1: {error}") from error
    if levels.ndim != 1 or not levels.size:
        raise InputError(f"power levels are one row of numbers, not of shape {levels.shape}")
    outside = np.flatnonzero(~((levels >= 0) & (levels <= 1)))
    if outside.size:
        raise InputError(
            f"power level {outside[0]} is {levels[outside[0]]:g}; give 0 (off) to 1 (full power)"
        )
    return levels


def _require_playable(samples: int) -> None:
    if samples > MOST_SAMPLES:
        raise InputError(
            f"the waveform would have {samples:,} samples and may have {MOST_SAMPLES:,}; "
            "shorten it, or use fewer samples a frame"
        )


def _dimmable() -> str:
    return "--dimmable" if names_flags() else argument("on_off", False)
