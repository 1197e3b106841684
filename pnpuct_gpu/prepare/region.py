"""A region of interest."""

from numpy.typing import NDArray

from pnpuct_gpu.errors import InputError, argument
from pnpuct_gpu.io.frames import Frames, as_shape, box_shape
from pnpuct_gpu.prepare.options import Region


class CroppedFrames(Frames):
    def __init__(self, source: Frames, rows: slice, columns: slice) -> None:
        self._source, self._top, self._left = source, rows.start, columns.start
        self.shape = as_shape((len(source), *box_shape(rows, columns)))
        self.chunks = as_shape(map(min, source.chunks, self.shape))
        self.dtype = source.dtype

    def read(self, times: slice, rows: slice, columns: slice) -> NDArray:
        return self._source.read(
            times,
            slice(self._top + rows.start, self._top + rows.stop),
            slice(self._left + columns.start, self._left + columns.stop),
        )

    def close(self) -> None:
        self._source.close()


def crop(frames: Frames, region: Region | None) -> tuple[Frames, tuple[int, int]]:
    """The region's frames, and the (y, x) of their first pixel."""
    if region is None:
        return frames, (0, 0)
    spans = []
    for name, (first, last), length in zip(
        ("rows", "columns"), region, frames.shape[1:], strict=True
    ):
        span = slice(first or 0, length if last is None else last)
        if not span.start < span.stop <= length:
            raise InputError(
                f"the region's {name} {span.start}:{span.stop} are empty or reach outside the "
                f"image; give {argument('roi')} within 0:{frames.shape[1]},0:{frames.shape[2]}"
            )
        spans.append(span)
    rows, columns = spans
    return CroppedFrames(frames, rows, columns), (rows.start, columns.start)
