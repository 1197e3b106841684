"""FLIR .seq, .csq and .fff: a run of FFF blocks, each a directory of records and one frame."""

import struct
from collections.abc import Iterator
from io import BytesIO
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pnpuct_gpu.errors import InputError, import_extra
from pnpuct_gpu.io.containers import metadata
from pnpuct_gpu.io.damage import TruncationError, corrupt, decoding, truncated
from pnpuct_gpu.io.formats.cameras.planck import Constants, KelvinFrames, constants_in
from pnpuct_gpu.io.formats.png import decode_png
from pnpuct_gpu.io.frames import Frames
from pnpuct_gpu.io.frames.streams import PlainStream, read_exactly
from pnpuct_gpu.io.frames.views import FrameSequence, planes_at
from pnpuct_gpu.io.limits import require_plausible
from pnpuct_gpu.io.recording import ReadOptions, Recording
from pnpuct_gpu.io.stamps.readings import Stamps

_MAGIC = b"FFF\0"
_HEADER_BYTES, _ENTRY_BYTES, _IMAGE_HEADER_BYTES = 64, 32, 32
_MOST_RECORDS, _LONGEST_PADDING = 1024, 2**16
_IMAGE, _CAMERA = 1, 32
_MODEL, _CLOCK, _RATE, _CAMERA_BYTES = slice(0xD4, 0xF4), 0x384, 0x464, 0x466
_JPEG_LS, _PNG = "JPEG-LS", "PNG"
_SCAN_MARKER, _END_MARKER = b"\xff\xda\x00\x08\x01", b"\xff\xd9"
_PADDING = 4


class _Image(NamedTuple):
    start: int
    length: int
    shape: tuple[int, int]
    encoding: str  # JPEG-LS, PNG or the dtype of plain counts


class _Camera(NamedTuple):
    model: str | None = None
    fps: float | None = None
    milliseconds: int | None = None
    constants: Constants = ()


def read(path: Path, options: ReadOptions) -> Recording:
    with path.open("rb", buffering=0) as file:
        blocks, warnings = _whole_blocks(file, path)
    images, cameras = [image for image, _ in blocks], [camera for _, camera in blocks]
    first = images[0]
    for index, image in enumerate(images):
        if (image.shape, image.encoding) != (first.shape, first.encoding):
            raise corrupt(path, f"the size or the encoding of the frames changes at frame {index}")
    require_plausible((len(images), *first.shape), 2, path)
    is_plain = first.encoding not in (_JPEG_LS, _PNG)
    details = {"compression": None if is_plain else first.encoding}
    frames: Frames
    if is_plain:
        frames = planes_at(path, [image.start for image in images], first.shape, first.encoding)
    else:
        frames = _CompressedFrames(path, images)
    if first.encoding == _JPEG_LS and (error := _tolerated_error(path, first)):
        details["compression"] = f"JPEG-LS, lossy by up to {error} counts in the first frame"
    recording = recording_of(frames, cameras, "FLIR FFF", path, options)
    recording.details |= details
    recording.warnings += warnings
    return recording


def recording_of(
    counts: Frames, cameras: list[_Camera], name: str, path: Path, options: ReadOptions
) -> Recording:
    constants = [camera.constants for camera in cameras]
    return Recording(
        KelvinFrames(counts, constants, path) if options.kelvin else counts,
        name,
        path,
        fps=cameras[0].fps,
        units="K" if options.kelvin else "counts",
        details={"camera": cameras[0].model},
        clocks=clocks_of(cameras),
    )


def clocks_of(cameras: list[_Camera]) -> list[Stamps]:
    stamps = [camera.milliseconds for camera in cameras if camera.milliseconds is not None]
    return [Stamps("the camera's clock", np.array(stamps), "ms")] if stamps else []


def cameras_in(file: BinaryIO, path: Path) -> list[_Camera]:
    return [camera for _, camera in _whole_blocks(file, path)[0]]


def only_frame(file: BinaryIO, path: Path) -> tuple[NDArray, _Camera]:
    """Of a block that was taken out of another file."""
    image, camera = _whole_blocks(file, path)[0][0]
    data = read_exactly(file, path, image.start, image.length, "the image")
    frame = _decode(data, image.encoding, image.shape, path, "the image")
    return frame.byteswap() if _is_swapped(frame, image.encoding) else frame, camera


def _whole_blocks(file: BinaryIO, path: Path) -> tuple[list[tuple[_Image, _Camera]], list[str]]:
    """A recording that was broken off ends within a frame. Those before it are good."""
    blocks, warnings = [], []
    try:
        for block in _blocks(file, path):
            blocks.append(block)
    except TruncationError:
        ends = [0] + [image.start + image.length for image, _ in blocks]
        # More than a frame after the last good one is damage, and not the end.
        if not blocks or file.seek(0, 2) - ends[-1] > 1.5 * np.diff(ends).max():
            raise
        warnings = [f"the last frame is cut short, and is left out; {len(blocks):,} are whole"]
    if not blocks:
        raise InputError(f"{path} holds no radiometric image; export the radiometric data")
    return blocks, warnings


def _blocks(file: BinaryIO, path: Path) -> Iterator[tuple[_Image, _Camera]]:
    size, index = file.seek(0, 2), 0
    position: int | None = 0
    while position is not None:
        what = f"frame {index}"
        records, end = _directory(file, path, position, what)
        # Tools that split a sequence leave the last block without its padding.
        if 0 < end - size <= _PADDING and _ends_with_image(file, records, end):
            records[_IMAGE], end = (records[_IMAGE][0], size - records[_IMAGE][0]), size
        if end > size:
            raise truncated(path, f"the last {end - size:,} bytes of {what} are missing")
        if _IMAGE in records:
            camera = _camera(file, path, *records[_CAMERA]) if _CAMERA in records else _Camera()
            yield _image(file, path, *records[_IMAGE], what), camera
            index += 1
        elif index:
            raise corrupt(path, f"{what} lacks its image")
        position = _next_block(file, path, end, what)


def _ends_with_image(file: BinaryIO, records: dict[int, tuple[int, int]], end: int) -> bool:
    file.seek(-_PADDING - len(_END_MARKER), 2)
    is_closed = file.read().rstrip(b"\0").endswith(_END_MARKER)
    return is_closed and _IMAGE in records and sum(records[_IMAGE]) == end


def _directory(
    file: BinaryIO, path: Path, position: int, what: str
) -> tuple[dict[int, tuple[int, int]], int]:
    """The start and length of each kind of record, and where the block ends."""
    header = read_exactly(file, path, position, _HEADER_BYTES, f"the header of {what}")
    # The version is about 100, which tells the byte order.
    order = "<" if 100 <= struct.unpack_from("<I", header, 20)[0] < 200 else ">"
    version, offset, count = struct.unpack_from(f"{order}3I", header, 20)
    if not 100 <= version < 200 or count > _MOST_RECORDS or offset < _HEADER_BYTES:
        raise corrupt(path, f"the header of {what} claims version {version} and {count:,} records")
    start, length = position + offset, count * _ENTRY_BYTES
    entries = read_exactly(file, path, start, length, f"the directory of {what}")
    records: dict[int, tuple[int, int]] = {}
    end = start + length
    for kind, offset, length in struct.iter_unpack(f"{order}H10xII12x", entries):
        if kind:
            records.setdefault(kind, (position + offset, length))
            end = max(end, position + offset + length)
    return records, end


def _next_block(file: BinaryIO, path: Path, end: int, what: str) -> int | None:
    file.seek(end)
    if (following := file.read(len(_MAGIC))) == _MAGIC:
        return end
    following += file.read(_LONGEST_PADDING)
    padding = len(following) - len(following.lstrip(b"\0"))
    if padding == len(following) <= _LONGEST_PADDING:
        return None
    if not _MAGIC.startswith(following[padding : padding + len(_MAGIC)] or b"?"):
        raise corrupt(path, f"no frame starts at byte {end:,}, after {what}")
    return end + padding


def _record_order(record: bytes) -> str:
    """A record starts with the number 2, in a byte order of its own."""
    return ">" if record.startswith(b"\0\2") else "<"


def _image(file: BinaryIO, path: Path, start: int, length: int, what: str) -> _Image:
    if length <= _IMAGE_HEADER_BYTES:
        raise corrupt(path, f"the image of {what} is empty")
    head = read_exactly(file, path, start, min(length, _IMAGE_HEADER_BYTES + 4), what)
    order = _record_order(head)
    width, height = struct.unpack_from(f"{order}2H", head, 2)
    require_plausible((1, height, width), 2, path)
    start, length = start + _IMAGE_HEADER_BYTES, length - _IMAGE_HEADER_BYTES
    signature = head[_IMAGE_HEADER_BYTES:]
    if length != 2 * height * width:
        if signature.startswith(b"\xff\xd8\xff"):
            return _Image(start, length, (height, width), _JPEG_LS)
        if signature == b"\x89PNG":
            return _Image(start, length, (height, width), _PNG)
    if not 0 <= length - 2 * height * width < min(_PADDING, 2 * width):
        raise corrupt(path, f"{what} claims {height}x{width} counts and has {length:,} bytes")
    return _Image(start, length, (height, width), f"{order}u2")


def _camera(file: BinaryIO, path: Path, start: int, length: int) -> _Camera:
    record = read_exactly(file, path, start, min(length, _CAMERA_BYTES), "the camera's record")
    order, record = _record_order(record), record.ljust(_CAMERA_BYTES, b"\0")
    seconds, milliseconds = struct.unpack_from(f"{order}2I", record, _CLOCK)
    return _Camera(
        metadata.as_text(record[_MODEL].split(b"\0")[0]),
        float(struct.unpack_from(f"{order}H", record, _RATE)[0]) or None,
        1000 * seconds + (milliseconds & 0xFFFF) if length >= _CLOCK + 8 else None,
        constants_in(record, order),
    )


def _tolerated_error(path: Path, image: _Image) -> int:
    head = PlainStream(path).read(image.start, min(image.length, 128), "the first frame")
    scan = head.partition(_SCAN_MARKER)[2]
    return scan[2] if len(scan) > 2 else 0


class _CompressedFrames(FrameSequence):
    def __init__(self, path: Path, images: list[_Image]) -> None:
        super().__init__(path, (len(images), *images[0].shape), np.uint16)
        self._file, self._encoding = PlainStream(path), images[0].encoding
        self._places = np.array([(image.start, image.length) for image in images])
        self._is_swapped = False
        self._is_swapped = _is_swapped(self.decode(0), self._encoding)

    def decode(self, index: int) -> NDArray:
        what = self.name_of(index)
        start, length = self._places[index].tolist()
        data = self._file.read(start, length, what)
        frame = _decode(data, self._encoding, self.shape[1:], self.path, what)
        return frame.byteswap() if self._is_swapped else frame


def _decode(data: bytes, encoding: str, shape: tuple[int, int], path: Path, what: str) -> NDArray:
    if encoding == _PNG:
        return decode_png(BytesIO(data), path, what)
    if encoding != _JPEG_LS:
        return np.ndarray(shape, encoding, data).astype(np.uint16)
    codecs = import_extra("imagecodecs", "formats", "reading compressed FLIR frames")
    with decoding(path, what):
        # Given the array, the decoder refuses another size instead of allocating it.
        return codecs.jpegls_decode(data, out=np.empty(shape, np.uint16))


def _is_swapped(frame: NDArray, encoding: str) -> bool:
    """Most cameras write PNG in the wrong byte order. The right one is the smoother."""
    return encoding == _PNG and _roughness(frame.byteswap()) < _roughness(frame)


def _roughness(frame: NDArray) -> float:
    return float(np.abs(np.diff(frame.astype(np.float32))).sum())
