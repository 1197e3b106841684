"""What every reader returns."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from pnpuct_gpu.errors import InputError
from pnpuct_gpu.excitation.shots import AnyExcitation
from pnpuct_gpu.io.frames import Frames
from pnpuct_gpu.io.stamps.readings import Stamps


@dataclass(frozen=True)
class ReadOptions:
    """What a user says about a file, where the file does not say it itself.

    A reader's `read(path, options)` gets these.

    Parameters
    ----------
    dataset, axes, expected_frames, raw_shape, raw_dtype, raw_offset, raw_frame_header
        Those of `open_recording`.
    kelvin, lossy, signal
        Those too.
    expected_fps : float, optional
        Frames a second, as there.

    Examples
    --------
    >>> ReadOptions(raw_shape="48x64", raw_offset=512).raw_shape
    (48, 64)
    """

    dataset: str | None = None
    axes: str | None = None
    expected_frames: int | None = None
    raw_shape: Sequence[int] | None = None
    raw_dtype: str | None = None
    raw_offset: int = 0
    raw_frame_header: int = 0
    kelvin: bool = False
    lossy: bool = False
    expected_fps: float | None = None
    signal: str | None = None

    def __post_init__(self) -> None:
        shape = self.raw_shape
        if shape is not None:
            lengths = _lengths(shape) if isinstance(shape, str) else tuple(shape)
            object.__setattr__(self, "raw_shape", lengths)


class Signal(NamedTuple):
    """A log of the heating."""

    name: str
    values: NDArray
    times: NDArray[np.float64] | None = None  # in seconds; None for a value a frame
    time_of_day: float | None = None  # of the first value


class Doubts(NamedTuple):
    """About the frames' order and timing. A clock sets them aside."""

    warnings: Sequence[str] = ()
    gap: str | None = None  # a refusal


@dataclass(eq=False)
class Recording:
    """Lazy (time, y, x) frames, and what the file says about them.

    Parameters
    ----------
    frames : Frames
    format : str
        Its name, for `pnpuct info`.
    path : Path, optional
    fps : float, optional
        Frames a second.
    times : ndarray, optional
        Each frame's timestamp, in seconds.
    units : str, optional
        Of the frames, such as 'counts' or 'K'.
    excitation : Excitation or Shot, optional
    start : int, optional
        The frame at which the heating starts.
    simulated : bool
    details : dict
        JSON values, shown by `pnpuct info`.
    warnings : list of str
        Doubts about the file that do not stop its reading.
    clocks : list
        All that looks like a clock in the file. Opening takes `times` from the best.
    time_of_day : float, optional
        Of the first frame, in seconds, where the clock tells it.
    doubts : Doubts
        What is to be said if no clock is found.
    files : list of str
        The names of a folder's files that hold the frames, in order.
    signal : Signal, optional
        The log of the heating that the options asked for.

    Examples
    --------
    >>> Recording(ArrayFrames(np.zeros((310, 4, 6))), "mine", fps=5.0).frames.shape
    (310, 4, 6)
    """

    frames: Frames
    format: str
    path: Path | None = None
    fps: float | None = None
    times: NDArray[np.float64] | None = field(default=None, repr=False)
    units: str | None = None
    excitation: AnyExcitation | None = None
    start: int | None = None
    simulated: bool = False
    details: dict[str, Any] = field(default_factory=dict, repr=False)
    warnings: list[str] = field(default_factory=list)
    clocks: list[Stamps] = field(default_factory=list, repr=False)
    time_of_day: float | None = field(default=None, repr=False)
    doubts: Doubts = field(default=Doubts(), repr=False)
    files: list[str] = field(default_factory=list, repr=False)
    signal: Signal | None = field(default=None, repr=False)

    def doubt(self, warnings: Sequence[str]) -> None:
        """Warnings that are given only if no clock is found."""
        self.doubts = Doubts([*self.doubts.warnings, *warnings], self.doubts.gap)

    def close(self) -> None:
        self.frames.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def _lengths(shape: str) -> tuple[int, ...]:
    words = re.split(r"\s*[xX,*\N{MULTIPLICATION SIGN}]\s*", shape.strip(" ()[]"))
    if not all(re.fullmatch("[0-9]{1,20}", word) for word in words):
        raise InputError(f"cannot read the shape {shape!r}; write it like 2480x512x640")
    return tuple(map(int, words))
