"""Keeps the camera supplied with slots of the ring, and takes its frames in."""

import math
import time
from collections import deque

from numpy.typing import NDArray

from pnpuct_gpu.drivers.protocols import Camera
from pnpuct_gpu.drivers.ring import FrameRing
from pnpuct_gpu.live.acquisition.frame_counter import FrameCounter
from pnpuct_gpu.live.acquisition.part_recording import Frame, PartRecording

SPARE_SLOTS = 16  # in each part's share of the ring, for frames that come twice
_LENT_SECONDS = 0.5  # how long this thread may be held up before the camera runs out of slots
_FEWEST_LENT = 64
DRAINS_FROM = 128  # frames: a draining part that holds this many is about to give some back
_DRY_POLL_SECONDS = 0.002


class Intake:
    """Used by the filming thread alone.

    Where parts have a known length, `part_frames`, each begins at a multiple of `part_frames +
    SPARE_SLOTS`, if the ring holds whole parts. So none wraps round the ring's end, and back ends
    read it where it lies.
    """

    def __init__(
        self,
        camera: Camera,
        ring: FrameRing,
        fps: float,
        part_frames: int | None,
        timestamps: bool = True,
    ) -> None:
        self._camera, self._ring, self._part_frames = camera, ring, part_frames
        self._is_aligned = bool(part_frames) and not ring.capacity % (
            (part_frames or 0) + SPARE_SLOTS
        )
        self.counter = FrameCounter(camera.info, fps, timestamps)
        rate = fps * (camera.info.speed if camera.info.speed < math.inf else 1)
        self._most_lent = min(max(_FEWEST_LENT, round(_LENT_SECONDS * rate)), ring.capacity // 2)
        self._lent: dict[int, int] = {}  # each slot's position, oldest first
        self._next_part_index = part_frames or 0
        self._held: deque[PartRecording] = deque()
        self._incomplete = self._out_of_order = 0  # since the last whole frame
        self._overrun_until = -1
        self.kept_from: int | None = None  # a position that no part holds yet, but may
        self.frames = 0
        # Another thread may ask for a copy of the next frame; the ring is not for it to read.
        self.wants_image = False
        self.image: NDArray | None = None
        self.last_heard = time.monotonic()

    def hold(self, filmed: PartRecording) -> None:
        """Keep the frames of `filmed` from the camera until it is released."""
        self._held.append(filmed)

    @property
    def gap_cause(self) -> str:
        if self.counter.index < self._overrun_until:
            return "overrun"
        return "incomplete" if self._incomplete else "lost"

    @property
    def is_stuck(self) -> bool:
        """Whether the ring is full though no finished part is in it, so that waiting is vain."""
        if self._lent or self._holds_a_part() or any(map(_is_about_to_drain, self._held)):
            return False
        self.lend()
        return not self._lent

    def has_room(self, frames: int) -> bool:
        """Whether so many more frames fit, however long the finished parts are held."""
        if not self._holds_a_part():
            return True
        return self._next_position() + frames - self._ring.tail <= self._ring.capacity

    def lend(self) -> None:
        self._release()
        while len(self._lent) < self._most_lent:
            # The frame that this slot will get, unless more are lost before it.
            index = self.counter.index + 1 + self._incomplete + len(self._lent)
            length = self._part_frames or 0
            begins_part = length and index >= self._next_part_index
            skip = (
                -self._ring.head % (length + SPARE_SLOTS) if begins_part and self._is_aligned else 0
            )
            position = self._ring.claim(skip)
            if position is None:
                break
            if begins_part:
                self._next_part_index = (index // length + 1) * length
            slot = position % self._ring.capacity
            self._lent[slot] = position
            self._camera.offer(slot)
        if not self._lent:
            # An SDK with a queue of its own shows the gap only after that queue's frames.
            self._overrun_until = self.counter.index + self._most_lent
            self.last_heard = time.monotonic()

    def receive(self, timeout: float) -> Frame | None:
        """The next whole frame; None if there is none within `timeout` seconds.

        Its slot goes back to the camera at the next call, unless a part or `kept_from` holds it.
        """
        deadline = time.monotonic() + timeout
        while True:
            self.lend()
            arrival = self._camera.receive(timeout if self._lent else _DRY_POLL_SECONDS)
            if arrival is None:
                return None
            position = self._lent.pop(arrival.slot)
            if not arrival.complete:
                self._incomplete += 1
            else:
                cause = self.gap_cause
                count = self.counter.count(arrival.frame_id, arrival.timestamp)
                if count is not None:
                    late = count.late + self._out_of_order
                    self._incomplete = self._out_of_order = 0
                    self.frames += 1
                    if self.wants_image:
                        self.image, self.wants_image = self._ring.slots[arrival.slot].copy(), False
                    self.last_heard = time.monotonic()
                    return Frame(position, count.index, count.time, cause, late, count.fault)
                self._out_of_order += 1
            if time.monotonic() > deadline:
                return None

    def restart(self) -> int:
        """Before a burst of triggers. Returns the index that its first frame will get."""
        assert self._part_frames
        index = -(-(self.counter.index + 1) // self._part_frames) * self._part_frames
        self.counter.restart(index)
        self._incomplete = self._out_of_order = 0
        self._overrun_until = -1
        self.last_heard = time.monotonic()
        return index

    def _holds_a_part(self) -> bool:
        return any(filmed.closed.is_set() and not filmed.released for filmed in self._held)

    def _next_position(self) -> int:
        return next(iter(self._lent.values()), self._ring.head)

    def _release(self) -> None:
        while self._held and self._held[0].released:
            self._held.popleft()
        needed = self._next_position()
        if self.kept_from is not None:
            needed = min(needed, self.kept_from)
        for filmed in self._held:
            first = len(filmed.positions) if filmed.released else filmed.needed_from
            needed = min([needed, *filmed.positions[first : first + 1]])
        self._ring.release_before(needed)


def _is_about_to_drain(filmed: PartRecording) -> bool:
    return filmed.is_draining and len(filmed.positions) - filmed.needed_from >= DRAINS_FROM
