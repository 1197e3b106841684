"""TIFF and BigTIFF, a page a frame, with ImageJ's, OME's and tifffile's descriptions."""

import json
import logging
import re
import struct
import threading
import weakref
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from numpy.typing import NDArray

from pnpuct_gpu.errors import InputError, import_extra
from pnpuct_gpu.io.containers import choices, metadata
from pnpuct_gpu.io.damage import corrupt, decoding, require_frames, truncated
from pnpuct_gpu.io.frames import Frames, as_shape, require_real, time_first
from pnpuct_gpu.io.frames.views import FrameSequence, Reopened, planes_at, unlike_first
from pnpuct_gpu.io.limits import require_decodable, require_plausible
from pnpuct_gpu.io.raw_cube import RawCube
from pnpuct_gpu.io.recording import ReadOptions, Recording

_BUILT_IN_COMPRESSIONS = (1, 8, 32773, 32946)  # none, deflate, PackBits, deflate
_GREY = (0, 1)

# tifffile logs damage and carries on. The checks here turn it into one error instead.
logging.getLogger("tifffile").addHandler(logging.NullHandler())


def read(path: Path, options: ReadOptions) -> Recording:
    with decoding(path, "the TIFF pages"), tifffile.TiffFile(path) as file:
        frames = _frames(path, file)
        description = file.pages.first.description
    fields = _fields(description)
    frames = _as_described(path, frames, fields)
    order = choices.labelled_order(str(fields.get("axes", "")))
    if options.axes is not None:
        order = choices.stated_order(options.axes)
    recording = Recording(time_first(frames, order.axes if order else "tyx"), "TIFF", path)
    recording.fps = _rate(fields)
    is_imagej = "ImageJ" in fields  # whose 'unit' is that of lengths
    recording.units = None if is_imagej else metadata.stated_units(fields)
    recording.times = _plane_times(description, len(recording.frames))
    if frames.dtype.itemsize == 1:
        recording.warnings.append(
            "the frames have 8 bits, as renderings do; export 16-bit or floating-point frames"
        )
    return recording


def load(path: Path) -> NDArray:
    """The only frame of a file."""
    with decoding(path, "the image"), tifffile.TiffFile(path) as file:
        pages = [page for _, page in _full_pages(file)]
        if len(pages) != 1:
            raise InputError(
                f"{path} has {len(pages)} pages, and a folder's frames have one each; open the "
                "file itself, or use pnpuct batch"
            )
        _check_page(path, pages[0], 0)
        return pages[0].asarray(maxworkers=1)


def _full_pages(file: tifffile.TiffFile) -> Iterator[tuple[int, Any]]:
    """Without thumbnails."""
    for number, each in enumerate(file.pages):
        if not (page := each.aspage()).is_reduced:
            yield number, page


def _frames(path: Path, file: tifffile.TiffFile) -> Frames:
    first: Any = None
    numbers, offsets = [], []
    for number, page in _full_pages(file):
        _check_page(path, page, number)
        first = page if first is None else first
        if (page.shape, page.dtype) != (first.shape, first.dtype):
            raise unlike_first(path, f"page {number}", page, first)
        numbers.append(number)
        offsets.append(page.dataoffsets[0] if page.is_final else 0)
    if first is None or not _ends_properly(file):
        raise truncated(path, f"what follows its first {len(numbers)} pages is missing")
    shape = as_shape([len(numbers), *first.shape])
    require_plausible(shape, first.dtype.itemsize, path)
    if not all(offsets):  # some need decoding
        return _Pages(path, numbers, shape, first.dtype)
    return planes_at(path, offsets, first.shape, first.dtype.newbyteorder(file.byteorder))


def _check_page(path: Path, page: Any, number: int) -> None:
    if page.samplesperpixel != 1 or page.photometric not in _GREY:
        raise InputError(f"{path} is a colour rendering; export 16-bit or floating-point frames")
    if page.dtype is None or len(page.shape) != 2:
        raise corrupt(path, f"page {number} is not an image of numbers")
    require_real(page.dtype, str(path))
    require_plausible((1, *page.shape), page.dtype.itemsize, path)
    require_decodable(page.chunks, page.dtype.itemsize, path)
    if page.compression not in _BUILT_IN_COMPRESSIONS or page.predictor > 2:
        import_extra("imagecodecs", "formats", "this TIFF's compression")
    starts, lengths = page.dataoffsets, page.databytecounts
    if min(len(starts), len(lengths)) < np.prod(page.chunked) or 0 in starts or 0 in lengths:
        raise corrupt(path, f"part of page {number} was never written")
    end = starts[0] + page.nbytes if page.is_final else max(map(sum, zip(starts, lengths)))  # noqa: B905
    if (missing := end - page.parent.filehandle.size) > 0:
        raise truncated(path, f"{missing:,} bytes of page {number} are missing")


def _ends_properly(file: tifffile.TiffFile) -> bool:
    """Whether the last page says that it is the last."""
    position = file.pages.next_page_offset
    if position is None:
        return False
    file.filehandle.seek(position)
    return file.filehandle.read(file.tiff.offsetsize) == struct.pack(file.tiff.offsetformat, 0)


def _fields(description: str) -> dict[str, Any]:
    if description.startswith("{"):
        try:
            return dict(json.loads(description))
        except (ValueError, RecursionError):
            return {}
    pairs = re.findall(r'(\w+)=(?:"([^"]*)"|([^\n]*))', description[: 2**16])
    return {key: quoted or bare for key, quoted, bare in reversed(pairs)}


def _as_described(path: Path, frames: Frames, fields: dict[str, Any]) -> Frames:
    """Refuse pages that mix channels, and find the frames that have no page of their own."""
    keys = ("channels", "slices", "frames", "SizeC", "SizeZ", "SizeT")
    lengths = [metadata.positive(fields.get(key)) or 1 for key in keys]
    count = metadata.positive(fields.get("images")) if "ImageJ" in fields else None
    if isinstance(shape := fields.get("shape"), list) and all(isinstance(n, int) for n in shape):
        lengths = [length for length in shape if length > 1][:-2]
        count = lengths[0] if lengths and shape[-2:] == list(frames.shape[1:]) else None
    if sum(length > 1 for length in lengths) > 1:
        raise InputError(f"the pages of {path} mix channels or slices with time; export one series")
    if count is None or count <= len(frames):
        return frames
    if len(frames) > 1 or not isinstance(frames, RawCube):
        raise truncated(path, f"it holds {len(frames):,} of {count:,.0f} pages")
    # Past 4 GiB, ImageJ writes one page and lets the other frames follow its data.
    whole = as_shape([count, *frames.shape[1:]])
    require_plausible(whole, frames.dtype.itemsize, path)
    require_frames(path, whole[0], frames.offset, frames.nbytes)
    return RawCube(path, whole, frames.dtype, frames.offset)


def _rate(fields: dict[str, Any]) -> float | None:
    period = metadata.positive(fields.get("finterval", fields.get("TimeIncrement")))
    unit = metadata.seconds_in(str(fields.get("tunit", fields.get("TimeIncrementUnit", "s"))))
    if period is None:
        return metadata.stated_rate(fields)
    return unit and metadata.positive(f"{1 / period / unit:.10g}")


def _plane_times(description: str, count: int) -> NDArray[np.float64] | None:
    stamps = [metadata.as_number(each) for each in re.findall(r' DeltaT="([^"]*)"', description)]
    unit = metadata.seconds_in(next(iter(re.findall(r' DeltaTUnit="([^"]*)"', description)), "s"))
    times = np.array(stamps, dtype=np.float64)
    is_usable = unit and len(times) == count and np.isfinite(times).all()
    return metadata.clock_times(times * unit) if is_usable and unit else None


class _OpenTiff:
    def __init__(self, path: Path) -> None:
        self.file, self.lock = tifffile.TiffFile(path), threading.RLock()
        weakref.finalize(self, self.file.close)


class _Pages(FrameSequence):
    def __init__(self, path: Path, numbers: list[int], shape: Any, dtype: np.dtype) -> None:
        super().__init__(path, shape, dtype)
        self._numbers, self._opened = numbers, Reopened(_OpenTiff, path)

    def decode(self, index: int) -> NDArray:
        with decoding(self.path, f"page {self._numbers[index]}"):
            opened = self._opened.get()
            with opened.lock:
                page = opened.file.pages[self._numbers[index]]
            return page.asarray(lock=opened.lock, maxworkers=1)

    def close(self) -> None:
        self._opened.close()
