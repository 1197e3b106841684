"""FLIR's counts as kelvin, by the constants and the object's settings in the camera's record."""

import struct
from collections.abc import Sequence
from functools import lru_cache
from itertools import groupby
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from pnpuct_gpu.errors import InputError, argument
from pnpuct_gpu.io.frames import Frames
from pnpuct_gpu.io.frames.views import View

Constants = tuple[float, ...]
# From byte 32: emissivity, distance, three temperatures and the window's transmission; humidity;
# Planck's R1, B and F; five constants of the air; Planck's O and R2.
_RECORD = "32x6f4xf24x3f12x5f644xif"
_ZERO = 273.15


def constants_in(record: bytes, order: str) -> Constants:
    return struct.unpack_from(order + _RECORD, record)


class KelvinFrames(View):
    """Each frame has its own constants: a camera may change its range while it records."""

    def __init__(self, counts: Frames, constants: Sequence[Constants], path: Path) -> None:
        super().__init__(counts, np.float32)
        distinct = {each: place for place, each in enumerate(dict.fromkeys(constants))}
        self._constants = list(distinct)
        self._of_frame = np.array([distinct[each] for each in constants])
        for each in distinct:
            if not each or not np.isfinite(kelvin_table(each)).any():
                raise InputError(
                    f"{path} holds no usable Planck constants; leave out {argument('kelvin', True)}"
                )

    def read(self, times: slice, rows: slice, columns: slice) -> NDArray:
        counts = self.source.read(times, rows, columns)
        values, first = np.empty(counts.shape, np.float32), 0
        for place, run in groupby(self._of_frame[times].tolist()):
            span = slice(first, first := first + len(list(run)))
            values[span] = kelvin_table(self._constants[place])[counts[span]]
        return values


@lru_cache(maxsize=64)
def kelvin_table(constants: Constants) -> NDArray[np.float32]:
    """By count; NaN where no temperature gives it. A window is taken to stand half-way."""
    emissivity, distance, reflected, air, window, passed, humidity, *rest = np.array(constants)
    r1, b, f, alpha1, alpha2, beta1, beta2, share, offset, r2 = rest

    def counts_of(kelvin: float) -> float:
        return r1 / (r2 * (np.exp(b / kelvin) - f)) - offset

    with np.errstate(all="ignore"):
        humidity /= 100 if humidity > 2 else 1  # some cameras give per cent
        saturated = np.exp(np.polyval([6.8455e-7, -2.7816e-4, 6.939e-2, 1.5587], air - _ZERO))
        losses = np.array([alpha1, alpha2]) + np.array([beta1, beta2]) * np.sqrt(
            humidity * saturated
        )
        half_way = np.array([share, 1 - share]) @ np.exp(-np.sqrt(distance / 2) * losses)
        counts = np.arange(2.0**16)
        # From the camera outwards, each layer lets a share through and adds its own glow.
        layers = ((half_way, air), (passed, window), (half_way, air), (emissivity, reflected))
        for through, kelvin in layers:
            counts = (counts - (1 - through) * counts_of(kelvin)) / through
        table = b / np.log(r1 / (r2 * (counts + offset)) + f)
        return np.where((counts + offset > 0) & (table > 0) & (table < 1e4), table, np.nan).astype(
            np.float32
        )
