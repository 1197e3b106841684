"""What preparing makes of a recording."""

from dataclasses import dataclass, field
from typing import Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

from pnpuct_gpu.excitation.shots import AnyExcitation
from pnpuct_gpu.io.frames import Frames
from pnpuct_gpu.operators.measured_power import PowerCorrection
from pnpuct_gpu.prepare.checks.sampling import Sample
from pnpuct_gpu.prepare.quality import Quality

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
    # (y, x), 0 for a good pixel; `check_recording` sets it
    mask: NDArray[np.uint8] | None = field(default=None, repr=False)
    # Only of a plain pulse, whose frames stay as they were taken: those from `start` on, in seconds
    pulse_times: NDArray[np.float64] | None = field(default=None, repr=False)
    baseline: NDArray[np.float64] | None = field(default=None, repr=False)  # each frame's weight
    power: PowerCorrection | None = field(default=None, repr=False)  # from a log of the heating

    @property
    def frames_used(self) -> int:
        is_pulse = self.pulse_times is not None
        return len(self.frames) if is_pulse else self.start + self.excitation.total_frames

    def describe_camera(self, sample: Sample | None) -> None:
        if sample:
            self.noise, self.resolution = sample.noise, sample.resolution
            self.stands_still = bool(sample.repeats[self.start + 1 :].any())
