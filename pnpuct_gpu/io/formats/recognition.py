"""Telling the recordings in an archive from all else that lies there."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

from pnpuct_gpu.errors import InputError
from pnpuct_gpu.io import catalogue
from pnpuct_gpu.io.containers import series
from pnpuct_gpu.io.containers.choices import ChoiceError
from pnpuct_gpu.io.detection import read_file
from pnpuct_gpu.io.failures import reading
from pnpuct_gpu.io.recording import ReadOptions

_FEWEST_FILES = 6  # of a series in a format that usually holds a whole recording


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
