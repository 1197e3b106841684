"""Memory for responses. Fresh pages cost as much time as the computation, so they are reused."""

import math
import weakref

import numpy as np
from numpy.typing import NDArray

from pnpuct_gpu.backends.blocks import aligned_empty
from pnpuct_gpu.drivers.memory import resident_bytes


class ResponseMemory:
    """Hands the same memory out again once the last array and view on it is gone."""

    def __init__(self, shape: tuple[int, ...], pinned: bool) -> None:
        self._memory = resident_bytes(4 * math.prod(shape), pinned)[0].view(np.float32)
        self._lease: weakref.ref[_Lease] | None = None

    def take(self, shape: tuple[int, ...]) -> NDArray[np.float32]:
        is_held = self._lease is not None and self._lease() is not None
        if is_held or math.prod(shape) > len(self._memory):
            return aligned_empty(shape)
        lease = _Lease(self._memory[: math.prod(shape)].reshape(shape))
        self._lease = weakref.ref(lease)
        return np.asarray(lease)


class _Lease:
    """NumPy keeps it alive for as long as any array that was made from it."""

    def __init__(self, array: NDArray) -> None:
        self._array = array
        self.__array_interface__ = array.__array_interface__
