"""What an infrared camera makes of a temperature rise."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pnpuct_gpu.errors import InputError, positive_number


@dataclass(frozen=True)
class Camera:
    """How a simulated camera turns kelvin into counts.

    Parameters
    ----------
    counts_per_kelvin : float
        Counts a kelvin.
    offset, offset_spread : float
        Counts before the heating, and their standard deviation from pixel to pixel.
    noise : float
        The standard deviation from frame to frame, in counts.
    bits : int or None
        None gives float32 frames, neither rounded nor clipped.

    Examples
    --------
    >>> Camera(noise=0, bits=None).dtype
    dtype('float32')
    """

    counts_per_kelvin: float = 100.0
    offset: float = 8000.0
    offset_spread: float = 40.0
    noise: float = 2.5
    bits: int | None = 14

    def __post_init__(self) -> None:
        positive_number("counts_per_kelvin", self.counts_per_kelvin)
        for name in ("offset", "offset_spread", "noise"):
            if not 0 <= getattr(self, name) < math.inf:
                raise InputError(f"{name} must be finite and at least 0, not {getattr(self, name)}")
        if self.bits is not None and self.bits not in range(1, 17):
            raise InputError(f"a camera has 1 to 16 bits, not {self.bits}")

    @property
    def dtype(self) -> np.dtype:
        return np.dtype(np.float32 if self.bits is None else np.uint16)

    def digitise(self, counts: NDArray[np.float32]) -> NDArray:
        if self.bits is None:
            return counts
        return np.clip(np.rint(counts), 0, 2**self.bits - 1).astype(np.uint16)
