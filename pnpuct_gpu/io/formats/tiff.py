"""TIFF and BigTIFF: a page a frame or one page for all, and what their descriptions say."""

import json
import logging
import re
import struct
import threading
import weakref
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from numpy.typing import NDArray

from pnpuct_gpu.errors import InputError, import_extra
from pnpuct_gpu.io.containers import choices, metadata
from pnpuct_gpu.io.damage import (
    EIGHT_BITS,
    NOT_READ,
    RenderingError,
    corrupt,
    decoding,
    require_frames,
    several_frames,
    truncated,
)
from pnpuct_gpu.io.formats.exports import imagej
from pnpuct_gpu.io.frames import Frames, as_shape, require_real
from pnpuct_gpu.io.frames.views import (
    FrameSequence,
    LoadedFrames,
    Reopened,
    oriented,
    planes_at,
    unlike_first,
)
from pnpuct_gpu.io.limits import require_decodable, require_plausible
from pnpuct_gpu.io.raw_cube import RawCube
from pnpuct_gpu.io.recording import ReadOptions, Recording
from pnpuct_gpu.io.stamps.names import clock_in_names
from pnpuct_gpu.io.stamps.readings import Stamps, joined, stamps_in, time_of_day
from pnpuct_gpu.io.text.tables import title_fields

_BUILT_IN_COMPRESSIONS = (1, 8, 32773, 32946)  # none, deflate, PackBits, deflate
_GREY = (0, 1)
_MOST_COLOURS = 4
_PAGE_NAME, _DATE_TIME, _EXIF = 285, 306, 34665
_STAMP_TAGS = {_PAGE_NAME, _DATE_TIME, _EXIF}

# tifffile logs damage and carries on. The checks here turn it into one error instead.
logging.getLogger("tifffile").addHandler(logging.NullHandler())


def read(path: Path, options: ReadOptions) -> Recording:
    with decoding(path, "the TIFF pages"), tifffile.TiffFile(path) as file:
        first: Any = file.pages.first
        fields = _fields(first.description)
        clocks: list[Stamps] = []
        usual = choices.AxisOrder(
            "yxt" if first.axes.endswith("S") and first.samplesperpixel > _MOST_COLOURS else "tyx",
            "as stored",
        )
        if first.samplesperpixel > _MOST_COLOURS:
            frames = _one_page(path, file)
        else:
            frames, clocks = _frames(path, file)
            frames = _as_described(path, frames, fields)
        clocks += _plane_clocks(first.description) + _slice_clocks(file)
        is_array = first.samplesperpixel > _MOST_COLOURS or ("shape" in fields and len(frames) > 1)
    order = choices.labelled_order(str(fields.get("axes", "")))
    needed = options.expected_frames
    if options.axes is not None:
        order = choices.stated_order(options.axes)
    elif order is None and is_array and needed and frames.shape[usual.axes.index("t")] < needed:
        order = choices.guessed_order(frames.shape, needed, usual, str(path))
    recording = Recording(oriented(frames, (order or usual).axes), "TIFF", path, clocks=clocks)
    if frames.dtype.itemsize == 1:
        recording.warnings.append(EIGHT_BITS)
    if "ImageJ" in fields:  # whose 'unit' is that of lengths, and whose 'fps' that of playback
        recording.details["playback_fps"] = metadata.positive(fields.pop("fps", None))
        imagej.calibrate(recording, fields)
    else:
        recording.units = metadata.stated_units(fields)
    recording.fps = _rate(fields)
    with suppress(OSError):  # a name that grew too long
        if len(frames) > 1 and (sequel := path.with_stem(f"{path.stem}_1")).is_file():
            recording.warnings.append(f"{sequel.name} {NOT_READ}")
    return recording


def loader(first: Recording) -> Callable[[Path], NDArray] | None:
    """For the other files of a series, unless each has a calibration of its own."""
    return None if "converted" in first.details else _load


def _load(path: Path) -> NDArray:
    with decoding(path, "the image"), tifffile.TiffFile(path) as file:
        pages = [page for _, page in _full_pages(file)]
        if len(pages) != 1:
            raise several_frames(path, len(pages))
        _check_page(path, pages[0], 0)
        return pages[0].asarray(maxworkers=1)


def _full_pages(file: tifffile.TiffFile) -> Iterator[tuple[int, Any]]:
    """Without thumbnails."""
    for number, each in enumerate(file.pages):
        if not (page := each.aspage()).is_reduced:
            yield number, page


def _one_page(path: Path, file: tifffile.TiffFile) -> Frames:
    """A cube whose frames are the samples of each pixel, side by side or in planes."""
    page: Any = file.pages.first
    if len(file.pages) > 1:
        raise InputError(f"the pages of {path} mix channels or slices with time; export one series")
    _check_page(path, page, 0)
    if page.is_final:
        dtype = page.dtype.newbyteorder(file.byteorder)
        return RawCube(path, as_shape(page.shape), dtype, page.dataoffsets[0])
    require_decodable(page.shape, page.dtype.itemsize, path)
    return LoadedFrames(path, _first_page, _first_page(path))


def _first_page(path: Path) -> NDArray:
    with decoding(path, "the image"), tifffile.TiffFile(path) as file:
        return file.pages.first.asarray()


def _frames(path: Path, file: tifffile.TiffFile) -> tuple[Frames, list[Stamps]]:
    first: Any = None
    numbers, offsets, stamps = [], [], []
    for number, page in _full_pages(file):
        _check_page(path, page, number)
        first = page if first is None else first
        if (page.shape, page.dtype) != (first.shape, first.dtype):
            raise unlike_first(path, f"page {number}", page, first)
        numbers.append(number)
        stamps.append(_page_stamps(page))
        offsets.append(page.dataoffsets[0] if page.is_final else 0)
    if first is None or not _ends_properly(file):
        raise truncated(path, f"what follows its first {len(numbers)} pages is missing")
    shape = as_shape([len(numbers), *first.shape])
    require_plausible(shape, first.dtype.itemsize, path)
    # What only the first page says is the date of the recording.
    clocks = [each for each in joined(stamps) if len(each.values) > 1 or len(numbers) == 1]
    if not all(offsets):  # some need decoding
        return _Pages(path, numbers, shape, first.dtype), clocks
    return planes_at(path, offsets, first.shape, first.dtype.newbyteorder(file.byteorder)), clocks


def _check_page(path: Path, page: Any, number: int) -> None:
    is_cube = page.samplesperpixel > _MOST_COLOURS and not number
    if not is_cube and (page.samplesperpixel != 1 or page.photometric not in _GREY):
        raise RenderingError(
            f"{path} is a colour rendering; export 16-bit or floating-point frames"
        )
    if page.dtype is None or len(page.shape) != 2 + is_cube:
        raise corrupt(path, f"page {number} is not an image of numbers")
    require_real(page.dtype, str(path))
    require_plausible((1, page.imagelength, page.imagewidth), page.dtype.itemsize, path)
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
    stated = {key: quoted or bare for key, quoted, bare in reversed(pairs)}
    if description.startswith("<"):
        return dict(re.findall(r"<(\w+)>([^<]*)(?=</)", description[: 2**16])) | stated
    return title_fields(re.split(r"[\r\n;]|, ", description[: 2**12])) | stated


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


def _page_stamps(page: Any) -> list[Stamps]:
    found: list[Stamps] = []
    if not page.description and _STAMP_TAGS.isdisjoint(page.tags.keys()):
        return found
    for where, text in (("description", page.description), ("name", page.tags.valueof(_PAGE_NAME))):
        if isinstance(text, str) and text:
            fields = _fields(text)
            for inner in [each for each in fields.values() if isinstance(each, dict)]:
                fields = inner | fields
            own = [each._replace(name=f"the pages' {each.name}") for each in stamps_in(fields)]
            is_bare = len(text) < 64 and {time_of_day(text), metadata.as_number(text)} != {None}
            found += own or [Stamps(f"the pages' {where}", np.array([text]))] * is_bare
    exif = page.tags.valueof(_EXIF)
    exif = exif if isinstance(exif, dict) else {}
    if taken := exif.get("DateTimeOriginal"):
        moment = f"{taken}.{exif.get('SubsecTimeOriginal') or exif.get('SubsecTime') or 0}"
        found.append(Stamps("the pages' DateTimeOriginal", np.array([moment])))
    if saved := page.tags.valueof(_DATE_TIME):
        moment = f"{saved}.{exif['SubsecTime']}" if exif.get("SubsecTime") else str(saved)
        found.append(Stamps("the pages' DateTime tag", np.array([moment]), of_saving=True))
    return found


def _plane_clocks(description: str) -> list[Stamps]:
    """OME's."""
    stamps = re.findall(r' DeltaT="([^"]*)"', description)
    unit = next(iter(re.findall(r' DeltaTUnit="([^"]*)"', description)), "s")
    return [Stamps("OME's DeltaT", np.array(stamps), unit)] if stamps else []


def _slice_clocks(file: tifffile.TiffFile) -> list[Stamps]:
    """ImageJ labels each slice with its time, or with the name of the file that it came from."""
    labels = (file.imagej_metadata or {}).get("Labels")
    if not isinstance(labels, list) or len(labels) < 2:
        return []
    found = clock_in_names([str(label).partition("\n")[0] for label in labels])
    return [each._replace(name="ImageJ's labels") for each in found]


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
