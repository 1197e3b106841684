"""The frames of one part, from the first one's arrival until the result is delivered."""

import threading
import time
from dataclasses import dataclass, fields

WAKE_SECONDS = 0.02  # how often whoever follows a part looks for new frames


@dataclass
class Losses:
    """Frames, counted by what befell them."""

    lost: int = 0  # their ids never came
    incomplete: int = 0  # they lacked packets
    overrun: int = 0  # the ring was full, because results were taken too slowly
    late: int = 0  # out of order, or stamped half a frame or more after their turn

    @property
    def missing(self) -> int:
        return self.lost + self.incomplete + self.overrun

    def __add__(self, other: "Losses") -> "Losses":
        return Losses(*(getattr(self, f.name) + getattr(other, f.name) for f in fields(self)))

    def __str__(self) -> str:
        counts = [f"{count} {name}" for name, count in vars(self).items() if count]
        return ", ".join(counts) or "none lost"


@dataclass(slots=True)
class Frame:
    """A whole frame in the ring."""

    position: int
    index: int
    time: float
    gap_cause: str  # the field of `Losses` for the frames missing before this one
    late: int
    fault: str | None


class PartRecording:
    """The filming thread fills and closes it; the computing thread reads and releases it."""

    def __init__(self, number: int, first_index: int) -> None:
        self.number = number
        self.part_id: str | None = None
        self.time = ""
        self.first_index = self.next_index = first_index
        self.positions: list[int] = []
        self.indices: list[int] = []
        self.times: list[float] = []
        self.start: int | None = None  # among `positions`, where the heating is known to start
        self.losses = Losses()
        self.faults: list[str] = []  # any of them makes the part invalid
        self.last_arrival = time.perf_counter()
        self.closed = threading.Event()
        self.was_stopped = False
        self.was_asked_for = False  # by the line, which is then owed an outcome
        self.is_unheated = False  # known before any check
        self.released = False
        self.is_draining = False  # whether its slots go back while it is still being filmed
        self.needed_from = 0  # among `positions`

    @property
    def is_void(self) -> bool:
        """Whether the loop was stopped before anything showed that there was a part."""
        is_known = self.was_asked_for or self.positions or self.losses.missing
        return self.was_stopped and not is_known

    def add(self, frame: Frame) -> None:
        self.miss_until(frame.index, frame.gap_cause)
        if self.positions:  # what went before the first frame is no matter of this part
            self.losses.late += frame.late
            if frame.fault and not self.faults:
                self.faults.append(frame.fault)
        self.indices.append(frame.index)
        self.times.append(frame.time)
        self.positions.append(frame.position)
        self.next_index = frame.index + 1
        self.last_arrival = time.perf_counter()

    def miss_until(self, index: int, cause: str) -> None:
        if index > self.next_index:
            setattr(self.losses, cause, getattr(self.losses, cause) + index - self.next_index)
            self.next_index = index
