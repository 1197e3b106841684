"""A camera's frames against the instants that an excitation needs."""

import math
from typing import Any

import numpy as np

from pnpuct_gpu.errors import InputError, arguments
from pnpuct_gpu.excitation.shots import AnyExcitation
from pnpuct_gpu.operators.methods import require_recorded
from pnpuct_gpu.operators.model import Floats
from pnpuct_gpu.prepare.quality import Quality, counted
from pnpuct_gpu.prepare.timing.clock import Clock

_LONGEST_GAP = 0.25  # bits of lost frames in a row; one frame is always bridged


class Timeline:
    def __init__(self, clock: Clock, excitation: AnyExcitation) -> None:
        self._clock, self._excitation = clock, excitation
        self._is_on_grid = clock.is_even and clock.fps == excitation.fps
        self._most_lost = max(1, math.floor(_LONGEST_GAP * excitation.frames_per_bit))
        self._longest_step = (self._most_lost + 1.5) / clock.fps
        self._span = (excitation.total_frames - 1) / excitation.fps
        self.ticks: Floats = clock.ticks(self._longest_step)

    def require_frames(self, start: int) -> None:
        if self._is_on_grid or start >= len(self._clock.times):
            require_recorded(self._excitation, start, len(self._clock.times))
        self._require_end(float(self._clock.times[start]))

    def require_whole(self, began: float) -> None:
        """Refuse a recording that ends too soon, or has a gap that cannot be bridged."""
        self.require_frames(int(np.searchsorted(self._clock.times, began, side="right")) - 1)
        first, steps = self._steps(began)
        if steps.max() > self._longest_step:
            frame, step = first + int(steps.argmax()), steps.max()
            raise InputError(
                f"the gap of {step:.4g} s after frame {frame} is too long to bridge: "
                f"{counted(round(step * self._clock.fps) - 1, 'frame')} lost in a row, and at most "
                f"{self._most_lost} can be made up; record again, with a lower rate or a smaller "
                "window if the camera cannot keep up"
            )

    def describe(self, began: float, quality: Quality) -> dict[str, Any]:
        """The figures of the timing. What has to be resampled is also reported as a warning."""
        clock, excitation = self._clock, self._excitation
        first, steps = self._steps(began)
        beats = np.maximum(1, np.rint(steps * clock.fps))
        lost = max(0, min(round(steps.sum() * clock.fps), int(beats.sum())) - len(steps))
        jitter = float(np.std(steps - beats / clock.fps) / math.sqrt(2))
        span = clock.times[first + len(steps)] - began
        lost += max(0, math.floor((self._span - span) * clock.fps + 0.01))  # at the very end
        causes = []
        if lost:
            causes.append(
                f"{counted(lost, 'frame')} lost (up to {max(1, beats.max() - 1):.0f} in a row)"
            )
        if jitter * clock.fps > 1e-4:
            causes.append(f"timestamps that jitter by {1000 * jitter:.2g} ms")
        if clock.fps != excitation.fps:
            causes.append(f"a fractional {excitation.t_bit * clock.fps:.7g} frames a bit")
        if not causes and abs(span * clock.fps - len(steps)) > 0.01:
            causes.append("uneven timestamps")
        if causes:
            quality.warn(
                f"the frames were resampled onto the grid of {excitation.frames_per_bit} a bit, "
                f"because of {' and '.join(causes)}"
            )
        return {
            "resampled": int(bool(causes)),
            "lost_frames": lost,
            "jitter": jitter if jitter * clock.fps > 1e-4 else 0.0,
            "start_time": began,
        }

    def _steps(self, began: float) -> tuple[int, Floats]:
        """The first of the frames that span the heating, and the times from each to the next."""
        times, slack = self._clock.times, 1e-3 / self._clock.fps
        first = int(np.searchsorted(times, began + slack)) - 1
        last = int(np.searchsorted(times, began + self._span - slack))
        return first, np.diff(times[first : last + 1])

    def _require_end(self, began: float) -> None:
        # The very last frames may be among the lost ones.
        missing = (began + self._span - self._clock.times[-1]) * self._clock.fps
        if missing > min(self._most_lost, 2) + 0.5:
            raise InputError(
                f"too few frames: the timestamps end {self._clock.times[-1] - began:.6g} s after "
                f"the start, but {self._excitation} lasts {self._excitation.duration:.6g} s; "
                f"check {arguments('code', 't_bit', 'periods', 'start')}"
            )
