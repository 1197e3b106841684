"""Finding the reader for a file."""

from pathlib import Path

from pnpuct_gpu.errors import InputError, argument
from pnpuct_gpu.io import catalogue
from pnpuct_gpu.io.containers.choices import stated_order
from pnpuct_gpu.io.containers.series import readable_names
from pnpuct_gpu.io.damage import decoding, truncated
from pnpuct_gpu.io.failures import reading
from pnpuct_gpu.io.frames import require_real, time_first
from pnpuct_gpu.io.limits import require_plausible
from pnpuct_gpu.io.recording import ReadOptions, Recording

_SIGNATURE_BYTES = 16
_FIRST_USER_BLOCK = 512
_BRIEFLY_SIGNED = (catalogue.HCC, catalogue.PGM, catalogue.JPEG)  # text or raw may well start so
_TABLES = (".csv", ".tsv", ".txt", ".xlsx")


def read_file(path: Path, options: ReadOptions) -> Recording:
    """As its reader gives it: with all of its `clocks`, none of which is chosen yet."""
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
        names = readable_names(each.name for each in path.iterdir())
        has_frames = any(name.lower().endswith(catalogue.FRAME_SUFFIXES) for name in names)
        return (None if has_frames else _added_reader(path)) or catalogue.FOLDER
    if not path.is_file():
        raise InputError(f"{path} is not a regular file; save the recording to one first")
    if options.raw_shape is not None:
        is_table = path.suffix.lower() in _TABLES and options.raw_dtype is None
        return named if named and is_table else catalogue.RAW
    if options.raw_dtype is not None or options.raw_offset or options.raw_frame_header:
        raise InputError(
            f"the options for raw binary need the shape too; pass {argument('raw_shape')}"
        )
    if not size:
        raise truncated(path, "it is empty")
    with path.open("rb") as file:
        signed = catalogue.by_signature(file.read(_SIGNATURE_BYTES))
    if named is catalogue.WORKBOOK and signed is catalogue.NPZ:  # both are zip files
        return named
    if signed and signed is named:
        return signed
    if added := _added_reader(path):
        return added
    advice = (catalogue.UNREADABLE | catalogue.NOT_RECORDINGS).get(path.suffix.lower())
    if advice:
        raise InputError(f"cannot read {path}: it is {advice}")
    if signed and (named not in (catalogue.TEXT, catalogue.RAW) or signed not in _BRIEFLY_SIGNED):
        return signed
    if named in (catalogue.MATLAB, catalogue.TEXT, catalogue.VIDEO):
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
