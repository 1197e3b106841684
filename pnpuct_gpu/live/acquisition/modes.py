"""Cutting the camera's stream into parts, and heating each of them."""

import math
import time
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from pnpuct_gpu.drivers.protocols import CameraInfo, DeviceError, HeatSource
from pnpuct_gpu.drivers.ring import FrameRing
from pnpuct_gpu.errors import argument
from pnpuct_gpu.excitation.timing import Excitation
from pnpuct_gpu.excitation.waveform import LEAD_OUT
from pnpuct_gpu.live.acquisition.heat_trigger import HeatTrigger
from pnpuct_gpu.live.acquisition.intake import Intake
from pnpuct_gpu.live.acquisition.part_recording import Frame, PartRecording
from pnpuct_gpu.live.options import LiveOptions
from pnpuct_gpu.live.safety import Heater

_POLL_SECONDS = 0.02
_SOURCE_POLL_SECONDS = 0.1
_START_DELAY_SECONDS = 0.25  # the longest from asking a generator to start until it does
_LAST_FRAME_SECONDS = 0.5  # from the last trigger until its frame must have come
_RATE_ALLOWANCE = 1.02  # a camera on its own clock may run this much faster than it should


class Stopped(Exception):
    """The loop was asked to stop."""


@dataclass
class Stage:
    """What a way of filming works with."""

    ring: FrameRing
    intake: Intake
    heater: Heater | None
    is_stopping: Callable[[], bool]
    is_part_ready: Callable[[], bool]
    announce: Callable[[PartRecording], None]


class Acquisition(ABC):
    """A way of finding where each part begins and ends."""

    description: ClassVar[str]
    has_fixed_length: ClassVar[bool] = False  # every part has `part_frames` frames
    part_frames: int  # at most
    start: int | None = None  # the frame of a whole part at which the heating starts, if known

    def __init__(self, info: CameraInfo, excitation: Excitation, options: LiveOptions) -> None:
        self._info, self._excitation, self._options = info, excitation, options
        self._patience = options.timeout + 3 / excitation.fps
        self._window = options.lead_in + excitation.total_frames + LEAD_OUT
        self._filmed: PartRecording | None = None
        self._polled = self._source_asked = 0.0
        self._source_ended: float | None = None

    def run(self, stage: Stage) -> None:
        """Film every part. One that is cut short is closed with the reason as its fault."""
        self._stage = stage
        number = 0
        try:
            while self._options.parts is None or number < self._options.parts:
                number += 1
                self._film(number)
                self._close()
                if stage.heater:
                    stage.heater.off()
        except Stopped:
            if self._filmed:
                self._filmed.was_stopped = True
            self._close("the loop was stopped before the part's end")
        except BaseException as error:
            self._close(str(error) or type(error).__name__)
            raise
        finally:
            del self._stage  # a cycle would keep the ring's gigabytes until the next collection

    @abstractmethod
    def _film(self, number: int) -> None:
        """Open a part and fill it."""

    def _open(self, number: int, first_index: int) -> PartRecording:
        self._filmed = PartRecording(number, first_index)
        self._stage.intake.hold(self._filmed)
        self._stage.announce(self._filmed)
        return self._filmed

    def _close(self, fault: str | None = None) -> None:
        filmed, self._filmed = self._filmed, None
        if filmed is not None:
            filmed.faults += [fault] if fault else []
            filmed.closed.set()

    def _receive(self, timeout: float = _POLL_SECONDS, *, due: bool = True) -> Frame | None:
        """`due` says that the camera should be delivering now."""
        if self._stage.is_stopping():
            raise Stopped
        self._polled = time.monotonic()
        frame = self._stage.intake.receive(timeout)
        if frame is None and due and self._silence() > self._patience:
            raise self._camera_lost()
        return frame

    def _silence(self) -> float:
        """Up to the last question to the camera: since then this thread may have been held up."""
        return self._polled - self._stage.intake.last_heard

    def _camera_lost(self) -> DeviceError:
        checks = "its cable, its power and the network's packet size"
        return DeviceError(
            f"{self._info.name} has sent no whole frame for {self._silence():.1f} s; check "
            f"{'the trigger wire, ' * self._info.triggered}{checks}"
        )

    def _is_stuck(self, filmed: PartRecording) -> bool:
        stuck = self._stage.intake.is_stuck
        if stuck:
            filmed.faults.append("stray frames have filled the ring")
        return stuck

    def _await_turn(self, number: int, *, due: bool) -> None:
        """Drop frames until the pause is over, the ring has room and the line says so."""
        stage = self._stage
        resume = time.monotonic() + (self._options.pause if number > 1 else 0)
        while (
            time.monotonic() < resume
            or (stage.heater and not stage.intake.has_room(self.part_frames))
            or not stage.is_part_ready()
        ):
            self._receive(due=due)

    def _watch_source(self) -> None:
        """Lets a failure of the heat source show while the part is still being filmed."""
        now = time.monotonic()
        if self._source_ended is None and now - self._source_asked > _SOURCE_POLL_SECONDS:
            assert self._stage.heater
            self._source_asked = now
            self._source_ended = None if self._stage.heater.is_playing() else now

    def _start_source(self) -> None:
        assert self._stage.heater
        self._source_asked, self._source_ended = time.monotonic(), None
        self._stage.heater.start()

    def _is_filled(self, filmed: PartRecording, frames: int, origin: float) -> bool:
        """By the clock, so that lost frames do not lengthen the part."""
        count = (filmed.times[-1] - origin) * self._excitation.fps + 1
        return count > frames - 0.5 or len(filmed.times) >= self.part_frames


class Replayed(Acquisition):
    description = "each pass of the recording is a part"
    has_fixed_length = True

    def __init__(self, info: CameraInfo, excitation: Excitation, options: LiveOptions) -> None:
        super().__init__(info, excitation, options)
        assert info.part_frames
        self.part_frames = info.part_frames
        given = options.preparing.start
        start = info.part_start if given is None else given
        self.start = start if isinstance(start, int) else None
        self._ahead: Frame | None = None  # it belongs to a later part

    def _film(self, number: int) -> None:
        filmed = self._open(number, (number - 1) * self.part_frames)
        end = filmed.first_index + self.part_frames
        while filmed.next_index < end:
            frame, self._ahead = self._ahead or self._receive(due=False), None
            if frame is None:
                if self._is_stuck(filmed):
                    return
            elif frame.index >= end:
                filmed.miss_until(end, frame.gap_cause)
                self._ahead = frame
            elif frame.index >= filmed.first_index:
                if frame.index - filmed.first_index == self.start:
                    filmed.start = len(filmed.positions)
                filmed.add(frame)


class Clocked(Acquisition):
    description = "the heat source clocks the camera"
    has_fixed_length = True

    def __init__(self, info: CameraInfo, excitation: Excitation, options: LiveOptions) -> None:
        super().__init__(info, excitation, options)
        self.part_frames, self.start = self._window, options.lead_in

    def _film(self, number: int) -> None:
        intake, heater = self._stage.intake, self._stage.heater
        assert heater
        self._await_turn(number, due=False)
        heater.load()
        self._await_quiet()
        filmed = self._open(number, intake.restart())
        end = filmed.first_index + self.part_frames
        start = None
        self._start_source()
        while filmed.next_index < end:
            self._watch_source()
            frame = self._receive(due=self._source_ended is None or not filmed.positions)
            if frame is not None:
                if frame.index - filmed.first_index == self.start:
                    start = len(filmed.positions)
                filmed.add(frame)
            elif self._is_stuck(filmed):
                return
            elif filmed.positions and self._source_ended and self._silence() > self._longest_wait:
                # The frames that are lacking may be the first ones, which shifts all the others.
                filmed.miss_until(end, intake.gap_cause)
                return
        # A surplus pulse would make up for a lost first frame, but not in time.
        count = (filmed.times[-1] - filmed.times[0]) * self._excitation.fps + 1
        if filmed.next_index == end and abs(count - self.part_frames) < 0.5:
            filmed.start = start

    @property
    def _longest_wait(self) -> float:
        return _LAST_FRAME_SECONDS + 1 / self._excitation.fps

    def _await_quiet(self) -> None:
        """A camera that ignores its trigger would pass for one in step with the code."""
        began = heard = time.monotonic()
        while True:
            if self._receive(due=False):
                heard = time.monotonic()
            elif time.monotonic() - heard > _POLL_SECONDS + 2 / self._excitation.fps:
                return
            if heard - began > self._patience:
                raise DeviceError(
                    f"{self._info.name} films without being triggered; set its trigger up, or "
                    f"leave {argument('trigger')} out"
                )


class FreeRunning(Acquisition):
    description = "the camera runs on its own clock, and the start is found in the frames"

    def __init__(self, info: CameraInfo, excitation: Excitation, options: LiveOptions) -> None:
        super().__init__(info, excitation, options)
        self._window += math.ceil(_START_DELAY_SECONDS * excitation.fps)
        self.part_frames = math.ceil(self._window * _RATE_ALLOWANCE)

    def _film(self, number: int) -> None:
        assert self._stage.heater
        self._await_turn(number, due=True)
        self._stage.heater.load()
        while self._receive(0, due=False):  # frames from before now
            pass
        while (first := self._receive()) is None:  # never heat before a camera that is not there
            pass
        filmed = self._open(number, first.index)
        filmed.add(first)
        self._start_source()
        while not self._is_filled(filmed, self._window, first.time):
            self._watch_source()
            if frame := self._receive():
                filmed.add(frame)
            elif self._is_stuck(filmed):
                return


class Watching(Acquisition):
    description = "the heat is driven from outside, and the start is found in the frames"

    def __init__(self, info: CameraInfo, excitation: Excitation, options: LiveOptions) -> None:
        super().__init__(info, excitation, options)
        self.part_frames = math.ceil(self._window * _RATE_ALLOWANCE)
        # A code may begin with bits at off, which pass unseen.
        self._unseen = int(np.flatnonzero(excitation.frame_levels())[0])

    def _film(self, number: int) -> None:
        due = not self._info.triggered  # between parts, triggers from outside may pause
        self._await_turn(number, due=due)
        try:
            frames, onset = self._await_heat(number, due)
        finally:
            self._stage.intake.kept_from = None
        if not frames:
            return
        filmed = self._open(number, frames[0].index)
        for frame in frames:
            filmed.add(frame)
        remaining = self._excitation.total_frames - self._unseen + LEAD_OUT
        while not self._is_filled(filmed, remaining, onset):
            if later := self._receive(due=due):
                filmed.add(later)
            elif self._is_stuck(filmed) or self._silence() > self._patience:
                return

    def _await_heat(self, number: int, due: bool) -> tuple[list[Frame], float]:
        """The frames from the lead-in on, and the time of the last one before the heat showed."""
        intake, ring, fps = self._stage.intake, self._stage.ring, self._excitation.fps
        detector = HeatTrigger(self._info.shape, self._excitation.frames_per_bit)
        cold = self._options.lead_in + self._unseen
        recent: deque[Frame] = deque(maxlen=cold + detector.memory)
        index = intake.counter.index
        while True:
            frame = self._receive(due=due)
            if frame is None:
                continue
            if frame.gap_cause == "overrun" and frame.index > index + 1:
                filmed = self._open(number, index + 1)
                filmed.miss_until(frame.index, "overrun")
                filmed.faults.append("a part may have been heated unseen")
                return [], 0
            index = frame.index
            if recent and (frame.fault or (frame.time - recent[-1].time) * fps > detector.memory):
                detector.reset()
            warm = detector.warm_frames(ring.slots[frame.position % ring.capacity])
            recent.append(frame)
            while len(recent) > detector.steady_frames:
                recent.popleft()
            intake.kept_from = recent[0].position
            if warm:
                onset = recent[-1 - warm].time
                return [each for each in recent if (onset - each.time) * fps < cold + 0.5], onset


def choose_acquisition(
    info: CameraInfo, source: HeatSource | None, excitation: Excitation, options: LiveOptions
) -> Acquisition:
    if info.part_frames is not None:
        return Replayed(info, excitation, options)
    if source is None:
        return Watching(info, excitation, options)
    if source.has_frame_clock and info.triggered:
        return Clocked(info, excitation, options)
    return FreeRunning(info, excitation, options)
