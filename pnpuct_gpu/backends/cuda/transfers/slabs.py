"""Slabs of frames on their way to a device, in the order of time.

While readers fill one pinned buffer, the other goes up, and kernels work on the slab before it.
"""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from pnpuct_gpu.backends.cuda.devices import using_device
from pnpuct_gpu.backends.cuda.memory import device_empty
from pnpuct_gpu.backends.cuda.pool import pool_for
from pnpuct_gpu.backends.cuda.transfers.copies import (
    download,
    has_plain_frames,
    link_reaches,
    mark,
    upload,
    wait_for,
)
from pnpuct_gpu.backends.cuda.workspace import shaped

_DOWNLOAD_BYTES = 16 * 2**20


@dataclass
class _Slot:
    """Buffers are made when they are first needed."""

    pinned: NDArray | None = None
    on_device: Any = None
    uploaded: Any = None
    used: Any = None


class SlabStream(ExitStack):
    """Within it the device is current. Leaving it waits for all that was sent."""

    def __init__(self, device: int, samples: np.dtype, most_samples: int) -> None:
        super().__init__()
        self._device, self._samples, self._size = device, samples, most_samples
        self._slots = [_Slot(), _Slot()]

    def __enter__(self) -> Self:
        import cupy

        with ExitStack() as stack:
            stack.enter_context(using_device(self._device))
            self._upload, self._compute = (cupy.cuda.Stream(non_blocking=True) for _ in range(2))
            self._loans = stack.enter_context(ExitStack())
            # After Ctrl-C too: the device must not touch the caller's memory any more.
            stack.callback(self._upload.synchronize)
            stack.callback(self._compute.synchronize)
            self.enter_context(stack.pop_all())
        return self

    def takes(self, values: Any) -> bool:
        """Whether `send` can use these where they lie."""
        if isinstance(values, np.ndarray):
            return link_reaches(values, self._samples)
        return values.device.id == self._device

    def buffer(self, shape: tuple[int, ...]) -> NDArray:
        """Pinned memory to fill for the next `send`."""
        slot = self._slots[0]
        if slot.pinned is None:
            loan = pool_for(self._device).pinned(self._size * self._samples.itemsize)
            slot.pinned = self._loans.enter_context(loan).view(self._samples)
        if slot.uploaded is not None:
            slot.uploaded.synchronize()
        return shaped(slot.pinned, shape)

    def send(self, values: Any, work: Callable[[Any], None], kept_in: Any = None) -> None:
        """Queue `work` on the slab, which is on the host or on this device, and a copy of it."""
        import cupy

        slot, is_on_host = self._slots[0], isinstance(values, np.ndarray)
        self._slots.reverse()
        if not is_on_host and values.dtype == self._samples and has_plain_frames(values):
            slab = values
        elif kept_in is not None and has_plain_frames(kept_in):
            slab = kept_in
        else:
            if slot.on_device is None:
                slot.on_device = device_empty((self._size,), self._samples)
            slab = shaped(slot.on_device, values.shape)
            wait_for(self._upload, slot.used)
        if is_on_host:
            upload(slab, values, self._upload)
            slot.uploaded = mark(self._upload)
            wait_for(self._compute, slot.uploaded)
        with self._compute:
            if not is_on_host and slab is not values:
                cupy.copyto(slab, values)
            work(slab)
            if kept_in is not None and slab is not kept_in:
                cupy.copyto(kept_in, slab)
        slot.used = mark(self._compute)


def fetch(out: NDArray, cube: Any) -> None:
    """Fill `out` from a device cube that is complete; through a pinned buffer unless it is one."""
    import cupy

    device = cube.device.id
    with using_device(device):
        if not has_plain_frames(cube):
            out[...] = cube.get()
            return
        stream = cupy.cuda.Stream(non_blocking=True)

        def copy(target: NDArray, source: Any) -> None:
            try:
                download(target, source, stream)
            finally:
                stream.synchronize()

        if link_reaches(out, cube.dtype):
            copy(out, cube)
            return
        step = min(len(cube), max(1, _DOWNLOAD_BYTES // cube[0].nbytes))
        with pool_for(device).pinned(step * cube[0].nbytes) as memory:
            for first in range(0, len(cube), step):
                slab = cube[first : first + step]
                copy(staged := shaped(memory.view(cube.dtype), slab.shape), slab)
                out[first : first + step] = staged
