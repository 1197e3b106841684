"""Each frame's place in the stream, from its id and its timestamp."""

from dataclasses import dataclass

from pnpuct_gpu.drivers.protocols import CameraInfo


@dataclass(slots=True)
class Count:
    index: int  # counts every frame that the camera took, and never wraps
    time: float  # seconds since the first frame
    late: bool = False  # half a frame or more after what its id says
    fault: str | None = None  # why id and timestamp cannot both be right


class FrameCounter:
    def __init__(self, info: CameraInfo, fps: float, timestamps: bool = True) -> None:
        """Without `timestamps`, the ids alone place and time the frames."""
        self._info, self._fps, self._is_stamped = info, fps, timestamps
        self._last: tuple[int, int] | None = None  # id and timestamp
        self._nanoseconds = 0
        self._is_replay = info.part_frames is not None
        self.index = -1

    def restart(self, index: int) -> None:
        """After a pause in the triggers: the next frame is `index`, whatever its id and time."""
        self._last, self.index = None, index - 1

    def count(self, frame_id: int, timestamp: int) -> Count | None:
        """None for a frame that comes twice, or after a later one."""
        if self._last is None:
            self._last = frame_id, timestamp
            self.index = frame_id if self._is_replay else self.index + 1
            return Count(self.index, self._nanoseconds / 1e9)
        period = self._info.id_period
        by_id = _nearest(frame_id - self._last[0], period)
        if self._is_stamped:
            elapsed = _nearest(timestamp - self._last[1], self._info.clock_period)
        else:
            elapsed = round(by_id * 1e9 / self._fps)
        by_clock = elapsed / 1e9 * self._fps
        if by_id <= 0 and elapsed <= 0:
            return None
        # Ids cannot tell how often they have wrapped in a long gap, but the clock can.
        unwrapped = by_id + max(0, round((by_clock - by_id) / period)) * period
        step = unwrapped if abs(unwrapped - by_clock) <= 2 + 0.01 * by_clock else by_id
        fault = None
        if elapsed < 0:
            fault = f"the camera's clock went back by {-elapsed / 1e9:.3g} s"
            elapsed = round(1e9 / self._fps)
        elif step <= 0:
            fault = f"the frame id went from {self._last[0]} to {frame_id}"
        elif step > 1 and by_clock < 0.9 * step - 0.5 and not self._is_replay:
            fault = f"the frame id rose by {step} in the time of {by_clock:.1f} frames"
        if fault:
            step = max(1, round(by_clock))
        self._last = frame_id, timestamp
        self._nanoseconds += elapsed
        self.index += step
        return Count(self.index, self._nanoseconds / 1e9, by_clock >= 1.01 * step + 0.49, fault)


def _nearest(difference: int, period: int | None) -> int:
    """The difference of two readings of a counter that wraps, taken the short way round."""
    return difference if period is None else (difference + period // 2) % period - period // 2
