"""Finding the reader for a file."""

import warnings
from collections.abc import Sequence
from os import PathLike
from pathlib import Path

from pnpuct_gpu.errors import InputError, QualityWarning, argument, whole_number
from pnpuct_gpu.io import catalogue, layout
from pnpuct_gpu.io.containers.choices import stated_order
from pnpuct_gpu.io.containers.numbering import numbered_series
from pnpuct_gpu.io.damage import decoding, truncated
from pnpuct_gpu.io.failures import reading
from pnpuct_gpu.io.formats import folder
from pnpuct_gpu.io.frames import require_real, time_first
from pnpuct_gpu.io.limits import require_plausible
from pnpuct_gpu.io.recording import ReadOptions, Recording
from pnpuct_gpu.io.untrusted import untrusted

_SIGNATURE_BYTES = 16
_FIRST_USER_BLOCK = 512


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
) -> Recording:
    """Open a file or a folder of frames lazily, as (time, y, x).

    Parameters
    ----------
    path : path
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
        dataset, axes, expected_frames, raw_shape, raw_dtype, raw_offset, raw_frame_header
    )
    recording = read_recording(Path(path), options)
    if not recording.details.get("quality_ok", not layout.is_result(recording)):
        recording.frames = untrusted(recording.frames)
        warnings.warn(
            f"{path} is a result that failed its quality checks; open_result says why",
            QualityWarning,
            stacklevel=2,
        )
    return recording


def read_recording(path: Path, options: ReadOptions) -> Recording:
    with reading(path):
        found = _find_reader(path, options)
        if isinstance(found, catalogue.Format):
            recording = found.reader.read(path, options)
            if not found.has_axes:
                _apply_axes(recording, options)
        else:
            with decoding(path, "the frames"):
                recording = found.read(path, options)
    require_real(recording.frames.dtype, str(path))
    require_plausible(recording.frames.shape, recording.frames.dtype.itemsize, path)
    return recording


def looks_like_recording(path: Path) -> bool:
    """Whether a batch should take `path` as one recording, judging by names.

    A lone PNG or text file is one image at most, and does not count.
    """
    suffixes = catalogue.recording_suffixes()
    if not path.is_dir():
        added = () if path.suffix.lower() in suffixes else catalogue.added_readers()[0].values()
        return path.suffix.lower() in suffixes.union(*(reader.suffixes for reader in added))
    if catalogue.is_zarr(path) or catalogue.by_suffix(path) is catalogue.ZARR:
        return True
    with reading(path):
        frames = set(folder.frame_files(path))
        rest = [each for each in path.iterdir() if each.name not in frames]
        others = [each for each in rest if each.suffix.lower() in suffixes or each.is_dir()]
        series = max(numbered_series(frames).values(), key=len, default=[])
    return len(series) > len(others) and not _has_many_frames(path / series[0])


def _has_many_frames(path: Path) -> bool:
    if catalogue.by_suffix(path) is not catalogue.TIFF:
        return False
    try:
        with read_recording(path, ReadOptions()) as recording:
            return len(recording.frames) > 1
    except InputError:
        return False


def _apply_axes(recording: Recording, options: ReadOptions) -> None:
    """Where the format fixes the time axis, --axes can still swap y and x."""
    axes = "tyx" if options.axes is None else stated_order(options.axes).axes
    if axes[0] != "t":
        raise InputError(
            f"{recording.path} is stored frame by frame; leave {argument('axes', axes)} out"
        )
    recording.frames = time_first(recording.frames, axes)


def _find_reader(path: Path, options: ReadOptions) -> catalogue.Format | catalogue.AddedReader:
    named, size = catalogue.by_suffix(path), path.stat().st_size
    if path.is_dir():
        if catalogue.is_zarr(path) or named is catalogue.ZARR:
            return catalogue.ZARR
        return (None if folder.frame_files(path) else _added_reader(path)) or catalogue.FOLDER
    if not path.is_file():
        raise InputError(f"{path} is not a regular file; save the recording to one first")
    if options.raw_shape is not None:
        return catalogue.RAW
    if options.raw_dtype is not None or options.raw_offset or options.raw_frame_header:
        raise InputError(
            f"the options for raw binary need the shape too; pass {argument('raw_shape')}"
        )
    if not size:
        raise truncated(path, "it is empty")
    with path.open("rb") as file:
        signed = catalogue.by_signature(file.read(_SIGNATURE_BYTES))
    if signed and signed is named:
        return signed
    if added := _added_reader(path):
        return added
    advice = (catalogue.UNREADABLE | catalogue.NOT_RECORDINGS).get(path.suffix.lower())
    if advice:
        raise InputError(f"cannot read {path}: it is {advice}")
    if signed and (named not in (catalogue.TEXT, catalogue.RAW) or signed is not catalogue.HCC):
        return signed  # but a text or raw file may well start with HCC's two letters
    if named is catalogue.MATLAB or named is catalogue.TEXT:
        return named
    if _has_user_block(path, size):
        return catalogue.HDF5
    if named is catalogue.RAW:
        return named
    raise catalogue.wrong_start(path, named) if named else _unknown(path)


def _added_reader(path: Path) -> catalogue.AddedReader | None:
    for name, reader in catalogue.added_readers()[0].items():
        with decoding(path, f"with the added reader {name} the start"):
            if reader.recognises(path):
                return reader
    return None


def _has_user_block(path: Path, size: int) -> bool:
    """HDF5's signature may also stand at byte 512, 1024, 2048 and so on."""
    with path.open("rb") as file:
        position = _FIRST_USER_BLOCK
        while position < size:
            file.seek(position)
            if file.read(_SIGNATURE_BYTES).startswith(catalogue.HDF5.signatures):
                return True
            position *= 2
    return False


def _unknown(path: Path) -> InputError:
    failed = catalogue.added_readers()[1]
    broken = "".join(f" (the added reader {name} failed: {failed[name]})" for name in failed)
    return InputError(
        f"{path} is in no known format{broken}; export it as HDF5, MATLAB, .npy, TIFF or CSV "
        f"frames or, for raw binary, pass {argument('raw_shape')}"
    )
