"""Opening a recording: its frames, its clock and its units."""

import warnings
from collections.abc import Sequence
from os import PathLike
from pathlib import Path

from pnpuct_gpu.errors import InputError, QualityWarning, argument, positive_number, whole_number
from pnpuct_gpu.io import layout
from pnpuct_gpu.io.detection import read_file
from pnpuct_gpu.io.failures import reading
from pnpuct_gpu.io.formats.folder import files_left_out
from pnpuct_gpu.io.recording import ReadOptions, Recording
from pnpuct_gpu.io.stamps.beside import add_table_clocks
from pnpuct_gpu.io.stamps.choice import settle_clock
from pnpuct_gpu.io.storage.addresses import located
from pnpuct_gpu.io.storage.copies import LocalCopies
from pnpuct_gpu.io.untrusted import untrusted
from pnpuct_gpu.names import loaded_on_use

_TEMPERATURES = ("k", "kelvin", "c", "\N{DEGREE SIGN}c", "degc", "celsius")

# This was first published here.
__getattr__ = loaded_on_use(__name__, {"looks_like_recording": "io.formats.recognition"})


def open_recording(
    path: str | PathLike[str],
    *,
    dataset: str | None = None,
    axes: str | None = None,
    expected_frames: int | None = None,
    raw_shape: Sequence[int] | None = None,
    raw_dtype: str | None = None,
    raw_offset: int = 0,
    raw_frame_header: int = 0,
    kelvin: bool = False,
    lossy: bool = False,
    expected_fps: float | None = None,
    signal: str | None = None,
) -> Recording:
    """Open a file or a folder of frames lazily, as (time, y, x).

    Parameters
    ----------
    path : path or URL
    dataset : str, optional
        Names the frames where there are several candidates.
    axes : str, optional
        Their stored order, such as 'yxt'.
    expected_frames : int, optional
        The fewest that the excitation needs. It helps to settle `dataset` and `axes`.
    raw_shape : sequence of int, optional
        (height, width) or (frames, height, width). It makes the file raw binary.
    raw_dtype : str, optional
        Such as 'float32' or '>uint16'. The default is 'uint16'.
    raw_offset, raw_frame_header : int
        Bytes before the first frame, and before every frame.
    kelvin : bool
        Whether to convert FLIR's counts to kelvin, by the constants in the file.
    lossy : bool
        Whether to read lossy or 8-bit video, with a warning.
    expected_fps : float, optional
        Frames a second. It tells the unit of a clock that names none.
    signal : str, optional
        A dataset that logs the heating, to be read as the recording's `signal`.

    Returns
    -------
    Recording

    Examples
    --------
    >>> with pn.open_recording("run.h5") as run:
    ...     run.frames[100].shape, run.fps
    ((48, 64), 5.0)
    """
    if expected_frames is not None:
        expected_frames = whole_number("expected_frames", expected_frames, 1)
    if expected_fps is not None:
        expected_fps = positive_number("expected_fps", expected_fps)
    options = ReadOptions(
        dataset,
        axes,
        expected_frames,
        raw_shape,
        raw_dtype,
        raw_offset,
        raw_frame_header,
        kelvin,
        lossy,
        expected_fps,
        signal,
    )
    with LocalCopies() as copies:
        recording = read_recording(Path(copies.of_input(path)), options)
        copies.keep_for(recording.frames)
    if not recording.details.get("quality_ok", not layout.is_result(recording)):
        recording.frames = untrusted(recording.frames)
        warnings.warn(
            f"{located(path)} is a result that failed its quality checks; open_result says why",
            QualityWarning,
            stacklevel=2,
        )
    return recording


def read_recording(path: Path, options: ReadOptions) -> Recording:
    recording = read_file(path, options)
    try:
        with reading(path):
            tables = add_table_clocks(recording, path)
            settle_clock(recording, options.expected_fps)
            if recording.files:
                used = tables.get(recording.details.get("stamps_from", ""))
                recording.warnings += files_left_out(recording, used)
        if options.kelvin and (recording.units or "").lower() not in _TEMPERATURES:
            raise InputError(
                f"{path} holds no Planck constants, which only FLIR's .seq, .csq, .fff and "
                f"radiometric JPEG have; leave out {argument('kelvin', True)}"
            )
    except InputError:
        recording.close()
        raise
    return recording
