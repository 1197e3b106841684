"""The streams, buffers, tables and FFT plan that one caller at a time works with.

All device memory is allocated on the compute stream. CuPy's pool hands a freed block only to the
stream that allocated it, so nobody else can get one that queued kernels still use.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import DTypeLike, NDArray

from pnpuct_gpu.backends.cuda.kernels import Kernels
from pnpuct_gpu.backends.cuda.memory import free_bytes, is_out_of_memory, out_of_memory
from pnpuct_gpu.backends.cuda.program import Program
from pnpuct_gpu.backends.cuda.tiles import Cut, cut_evenly
from pnpuct_gpu.backends.cuda.transfers.pinned import pinned_empty
from pnpuct_gpu.operators.model import Plan

Needs = Mapping[str, tuple[int, DTypeLike]]  # for each buffer, values a pixel and their type
_MOST_BYTES = 2**30  # that one call needs on the device
_MOST_WASTE = 8  # times the transforms that a tile needs, before a smaller plan is made


@dataclass(frozen=True)
class Request:
    plan: Plan
    route: str
    samples: np.dtype
    image: tuple[int, int]
    most_pixels: int


@dataclass(frozen=True)
class Prepared:
    """Everything is allocated: from here on, nothing can run out of memory."""

    tiles: list[tuple[slice, slice]]
    device: dict[str, Any]  # flat buffers with room for the largest tile
    pinned: dict[str, NDArray]
    compute: Callable[[Any, Any], None]  # queues (frames, out) on the compute stream


def shaped(buffer: Any, shape: tuple[int, ...]) -> Any:
    """The start of a flat buffer as a contiguous tile."""
    return buffer[: math.prod(shape)].reshape(shape)


class Workspace:
    """Made and used while its device is current. Buffers grow as needed and are kept."""

    def __init__(self) -> None:
        import cupy

        self.upload, self.compute, self.download = (
            cupy.cuda.Stream(non_blocking=True) for _ in range(3)
        )
        self._kernels: dict[np.dtype, Kernels] = {}
        self._programs: WeakKeyDictionary[Plan, dict[str, Program]] = WeakKeyDictionary()
        self._device: dict[str, Any] = {}
        self._pinned: dict[str, NDArray] = {}
        self._fft: Any = None

    def prepare(self, request: Request, device: Needs, pinned: Needs) -> Prepared:
        """Tiles as large as the request and the free memory allow, halved until they fit."""
        cut = cut_evenly(request.image, request.most_pixels)
        while True:
            try:
                with self.compute:
                    needs = {**device, **self._program(request).scratch(request.samples)}
                    cut = self._within_memory(request.image, cut, needs)
                    return self._allocate(request, cut, needs, pinned)
            except Exception as error:
                if not is_out_of_memory(error):
                    raise
                cause = str(error)
            self.release()  # only here, as the traceback held on to the buffers
            if cut.pixels == 1:
                raise out_of_memory("even one pixel's frames", cause)
            cut = cut_evenly(request.image, cut.pixels // 2)

    def synchronize(self) -> None:
        for stream in (self.upload, self.compute, self.download):
            stream.synchronize()

    def release(self) -> None:
        """Give all memory back."""
        import cupy

        self.synchronize()
        self._programs.clear()
        self._device.clear()
        self._pinned.clear()
        self._fft = None
        cupy.get_default_memory_pool().free_all_blocks(stream=self.compute)

    def _program(self, request: Request) -> Program:
        routes = self._programs.setdefault(request.plan, {})
        if request.route not in routes:
            routes[request.route] = Program(request.plan, request.route)
        return routes[request.route]

    def _within_memory(self, image: tuple[int, int], cut: Cut, needs: Needs) -> Cut:
        sizes = {name: _bytes(need) for name, need in needs.items()}
        # cuFFT may ask for a work area as large as its data.
        pixel_bytes = sum(sizes.values()) + sizes.get("series", 0)

        def within(room: int) -> Cut:
            return cut_evenly(image, max(1, min(cut.pixels, room // pixel_bytes)))

        cut = within(_MOST_BYTES)
        held = {name: len(self._device.get(name, ())) for name in needs}
        if all(held[name] >= cut.pixels * size for name, size in sizes.items()):
            return cut
        return within((free_bytes() + sum(held.values())) // 2)  # half is left for others

    def _allocate(self, request: Request, cut: Cut, device: Needs, pinned: Needs) -> Prepared:
        import cupy

        program = self._program(request)
        if request.samples not in self._kernels:
            self._kernels[request.samples] = Kernels(request.samples)
        kernels = self._kernels[request.samples]
        buffers = self._reserve(self._device, cupy.empty, device, cut.pixels)
        staging = self._reserve(self._pinned, pinned_empty, pinned, cut.pixels)
        length, pairs = program.transforms
        fft = self._fft_plan(length, pairs * cut.pixels) if length else None
        if fft is not None:  # a plan that was kept covers more, and buffers never shrink
            buffers["series"] = self._device["series"].view(np.float32)

        def compute(frames: Any, out: Any) -> None:
            with self.compute:
                program.run(kernels, buffers, fft, frames, out)

        return Prepared(cut.tiles, buffers, staging, compute)

    def _reserve(
        self, held: dict[str, Any], allocate: Callable[..., Any], needs: Needs, pixels: int
    ) -> dict[str, Any]:
        import cupy

        views = {}
        for name, need in needs.items():
            size = pixels * _bytes(need)
            if len(held.get(name, ())) < size:
                held.pop(name, None)
                cupy.get_default_memory_pool().free_all_blocks(stream=self.compute)
                held[name] = allocate(size, np.uint8)
                self.compute.synchronize()  # only now may the copy streams use the block
            views[name] = held[name][:size].view(need[1])
        return views

    def _fft_plan(self, length: int, batch: int) -> Any:
        """One plan at a time, which also serves smaller tiles.

        CuPy's own cache has no bound in bytes and ignores streams.
        """
        from cupy.cuda import cufft

        kept = self._fft.batch if self._fft is not None and self._fft.nx == length else 0
        if not batch <= kept <= _MOST_WASTE * batch:
            self.compute.synchronize()
            self._fft = None
            self._fft = cufft.Plan1d(length, cufft.CUFFT_C2C, batch)
        return self._fft


def _bytes(need: tuple[int, DTypeLike]) -> int:
    return int(need[0]) * np.dtype(need[1]).itemsize
