"""Opening a recording: its frames, its clock and its units."""

import os
import warnings
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from os import PathLike
from pathlib import Path
from typing import Any

from pnpuct_gpu.errors import InputError, QualityWarning, argument, whole_number
from pnpuct_gpu.io import catalogue, layout
from pnpuct_gpu.io.containers import series
from pnpuct_gpu.io.containers.choices import ChoiceError
from pnpuct_gpu.io.detection import read_file
from pnpuct_gpu.io.failures import reading
from pnpuct_gpu.io.formats import folder
from pnpuct_gpu.io.recording import ReadOptions, Recording
from pnpuct_gpu.io.stamps import tables
from pnpuct_gpu.io.stamps.choice import settle_clock
from pnpuct_gpu.io.storage.addresses import located
from pnpuct_gpu.io.storage.copies import LocalCopies
from pnpuct_gpu.io.untrusted import untrusted

_TEMPERATURES = ("k", "kelvin", "c", "\N{DEGREE SIGN}c", "degc", "celsius")
_LONGEST_LINE = 1000  # bytes a frame; a larger table is a log of something else
_FEWEST_FILES = 6  # of a series in a format that usually holds a whole recording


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
            _add_clock(recording, path, options)
            sequel = path.with_name(f"{path.stem}_1{path.suffix}") if path.name else path
            if recording.format == "TIFF" and len(recording.frames) > 1 and os.path.isfile(sequel):  # noqa: PTH113
                recording.warnings.append(
                    f"{sequel.name} is not read; if it continues {path.name}, name their folder"
                )
        if options.kelvin and (recording.units or "").lower() not in _TEMPERATURES:
            raise InputError(
                f"{path} holds no Planck constants, which only FLIR's .seq, .csq, .fff and "
                f"radiometric JPEG have; leave out {argument('kelvin', True)}"
            )
    except InputError:
        recording.close()
        raise
    return recording


def _add_clock(recording: Recording, path: Path, options: ReadOptions) -> None:
    found: dict[str, Path] = {}
    doubts = []
    if recording.times is None and len(recording.frames) > 1:
        beside = (
            folder.tables_in(path, recording.files)
            if recording.files
            else tables.tables_beside(path)
        )
        for table in beside:
            is_named = tables.is_clock_name(table.name)
            if not is_named and table.stat().st_size > _LONGEST_LINE * len(recording.frames):
                continue
            try:
                clocks = tables.table_clocks(table, recording.files)
            except InputError as error:
                if is_named:
                    doubts.append(f"{table.name} is not used as time stamps: {error}")
                continue
            if not recording.files and (other := _other_owner(table, path)):
                doubts.append(
                    f"{table.name} may be the clock of {other}, so it is not used as time "
                    f"stamps; name it {path.stem}_{table.name}"
                )
            elif is_named or _may_fit(clocks, recording):
                recording.clocks += clocks
                found |= {each.name: table for each in clocks}
    settle_clock(recording, options.expected_fps)
    recording.warnings += doubts if recording.times is None else []
    if recording.files:
        used = found.get(recording.details.get("stamps_from", ""))
        recording.warnings += folder.files_left_out(recording, used)


def _may_fit(clocks: list[Any], recording: Recording) -> bool:
    """A table under any other name that is far longer or shorter is another instrument's."""
    return 0.5 < len(clocks[0].values) / len(recording.frames) < 2


def _other_owner(table: Path, path: Path) -> str | None:
    if table.name.startswith(path.stem):
        return None
    others = (each.name for each in path.parent.iterdir() if each.suffix == path.suffix)
    return next((n for n in others if n != path.name and not tables.is_clock_name(n)), None)


def looks_like_recording(path: Path) -> bool:
    """Whether a batch should take `path` as one recording.

    A lone image or text file does not count, nor does a video or a workbook that is for people.
    """
    if not path.is_dir():
        if catalogue.by_suffix(path) in (catalogue.VIDEO, catalogue.WORKBOOK):
            return holds_recording(path)
        return is_recording_name(path.name)
    if catalogue.is_zarr(path) or catalogue.by_suffix(path) is catalogue.ZARR:
        return True
    with reading(path):
        members = list(path.iterdir())
        folders = sum(each.is_dir() for each in members if not series.readable_names([each.name]))
        names = [each.name for each in members]
    return is_folder_of_frames(names, folders, lambda name: is_one_frame(path / name))


def is_recording_name(name: str) -> bool:
    suffix, suffixes = Path(name).suffix.lower(), catalogue.recording_suffixes()
    added = () if suffix in suffixes else catalogue.added_readers()[0].values()
    is_known = suffix in suffixes.union(*(reader.suffixes for reader in added))
    return is_known and not (
        suffix == ".npy" and Path(name).stem.lower().endswith(("timestamps", "_times"))
    )


def is_folder_of_frames(
    names: Iterable[str], folders: int, is_frame: Callable[[str], bool]
) -> bool:
    """Numbered stacks may as well be a part each, so a batch never joins them by itself."""
    names = list(names)
    found = series.series_in(series.readable_names(names)).values()
    for frames in sorted(found, key=len, reverse=True)[:2]:
        is_export = frames[0].lower().endswith(catalogue.FRAME_SUFFIXES)
        own = set(frames)
        others = [
            n for n in names if n not in own and not n.lower().endswith(catalogue.FRAME_SUFFIXES)
        ]
        is_most = len(frames) > folders + sum(map(is_recording_name, others))
        if is_most and (is_export or len(frames) >= _FEWEST_FILES) and is_frame(frames[1]):
            return True
    return False


def is_one_frame(path: Path) -> bool:
    """An exported frame that cannot be read counts too, so that its fault is reported."""
    kind = catalogue.by_suffix(path)
    if kind in (catalogue.TEXT, catalogue.PNG):
        return True
    try:
        with read_file(path, ReadOptions()) as recording:
            return len(recording.frames) == 1
    except InputError as error:
        has_images = isinstance(error, ChoiceError) and "images and no cube" in str(error)
        return has_images or path.name.lower().endswith(catalogue.FRAME_SUFFIXES)


def holds_recording(path: Path) -> bool:
    """Of a video or a workbook."""
    kind: Any = catalogue.by_suffix(path)
    with suppress(InputError):
        return bool(kind.reader.holds_recording(path))
    return False
