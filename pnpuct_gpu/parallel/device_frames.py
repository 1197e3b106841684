"""A cube on a GPU as lazy frames."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from pnpuct_gpu.backends.cuda.devices import using_device
from pnpuct_gpu.backends.cuda.transfers.copies import mark
from pnpuct_gpu.backends.cuda.transfers.slabs import fetch
from pnpuct_gpu.io.frames import Frames, as_shape


class DeviceFrames(Frames):
    """A CuPy array as the current stream will leave it. Only what is read crosses the link."""

    def __init__(self, array: Any) -> None:
        import cupy

        self._array, self.device = array, array.device.id
        self.shape, self.dtype = as_shape(array.shape), np.dtype(array.dtype)
        with using_device(self.device):
            self._written = mark(cupy.cuda.get_current_stream())

    @property
    def array(self) -> Any:
        """Complete, and so for any thread and stream."""
        with using_device(self.device):
            self._written.synchronize()
        return self._array

    def read(self, times: slice, rows: slice, columns: slice) -> NDArray:
        with using_device(self.device):
            return self.view(times, rows, columns).get()

    def read_into(self, out: NDArray, times: slice, rows: slice, columns: slice) -> None:
        fetch(out, self.view(times, rows, columns))

    def view(self, times: slice, rows: slice, columns: slice) -> Any:
        return self.array[times, rows, columns]
