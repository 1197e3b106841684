"""Small USB cameras send a picture for the screen and the measured values in one frame."""

import numpy as np
from numpy.typing import NDArray

from pnpuct_gpu.errors import argument
from pnpuct_gpu.io.frames import Frames

Half = tuple[slice, slice]
_APART = 512  # counts between any value of the picture and the usual measured one
_LARGEST = 2**26  # bytes that may be decoded to see one frame


def data_half(frame: NDArray) -> Half | None:
    """The rows and columns of the measured values, if the other half is a picture."""
    height, width = frame.shape
    rows, columns = slice(0, height), slice(0, width)
    pairs = [[(slice(0, height // 2), columns), (slice(height // 2, height), columns)]]
    pairs += [[(rows, slice(0, width // 2)), (rows, slice(width // 2, width))]]
    for pair, length in zip(pairs, frame.shape, strict=True):
        for picture, data in (pair, pair[::-1]) if length >= 8 and not length % 2 else ():
            if _is_picture(frame[picture]) and _is_apart(frame[data], frame[picture]):
                return data
    return None


def picture_in(frames: Frames, region: Half | None = None) -> str | None:
    """What to tell a user whose `region` of the frames takes in such a picture."""
    count, height, width = frames.shape
    if frames.chunks[0] * frames.nbytes // count > _LARGEST or frames.dtype.itemsize == 1:
        return None
    if (data := data_half(frames[0])) is None:
        return None
    pairs = zip(data, region or (slice(0, height), slice(0, width)), strict=True)
    if all(own.start <= used.start and used.stop <= own.stop for own, used in pairs):
        return None
    roi = ",".join(f"{each.start}:{each.stop}" for each in data)
    return (
        "each frame is half an 8-bit picture and half measured data, as small USB cameras send "
        f"it; pass {argument('roi', roi)} for the data"
    )


def _is_picture(half: NDArray) -> bool:
    """One byte of brightness in each value: alone, beside the 128 of no colour, or twice."""
    if not 0 <= half.min() < half.max() < 2**16 or np.any(half != np.rint(half)):
        return False
    high, low = np.divmod(half.astype(np.uint16), 256)
    is_grey = np.all(high == 128) or np.all(low == 128) or np.all(high == low)
    # A cold background in a recording that has had its offset taken off is as low, but even.
    return bool(is_grey or (not high.any() and np.ptp(low) > 127))


def _is_apart(data: NDArray, picture: NDArray) -> bool:
    if not np.all(data >= 256) or _is_picture(data):
        return False
    is_wide = int(picture.max()) - int(picture.min()) > 255
    return bool(is_wide or np.abs(data - np.median(picture)).min() > _APART)
