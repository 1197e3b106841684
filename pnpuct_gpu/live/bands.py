"""A pass over frames that are in memory already, in bands of rows shared among threads."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from numpy.typing import NDArray

from pnpuct_gpu.backends.blocks import pixel_blocks
from pnpuct_gpu.backends.protocol import Backend
from pnpuct_gpu.io.frames import Frames
from pnpuct_gpu.operators.model import Plan
from pnpuct_gpu.prepare.pixels.mask import measure_pixels
from pnpuct_gpu.threads import share

# Frames that are bridged or wrap round the ring are copied; the allocator reuses blocks this small.
_BAND_BYTES = 30 * 2**20


class Bands:
    def __init__(self, backend: Backend, threads: int) -> None:
        """`backend` is called from all the threads at once."""
        self._backend, self._threads = backend, threads

    def compute(
        self, plan: Plan, frames: Frames, out: NDArray, beside: Callable[[], object] = lambda: None
    ) -> bool:
        """`beside` is work for one core, which on its own would leave the others idle.

        If it returns False, so does this, and `out` is left unfinished.
        """
        return self._run(plan, frames, partial(self._apply, plan, out), beside)

    def measure(self, plan: Plan, frames: Frames, out: NDArray | None) -> NDArray[np.float32]:
        """The pixels' statistics. Given `out`, the same reading of the frames fills it too."""
        measured = []

        def work(rows: slice, values: NDArray) -> None:
            if out is not None:
                self._apply(plan, out, rows, values)
            measured.append((rows.start, measure_pixels(values)))

        self._run(plan, frames, work, lambda: None)
        return np.concatenate([band for _, band in sorted(measured, key=lambda m: m[0])], axis=1)

    def _apply(self, plan: Plan, out: NDArray, rows: slice, values: NDArray) -> None:
        self._backend.apply(plan, values, out[:, rows])

    def _run(
        self,
        plan: Plan,
        frames: Frames,
        work: Callable[[slice, NDArray], None],
        beside: Callable[[], object],
    ) -> bool:
        is_wanted = True

        def on_band(rows: slice, columns: slice) -> None:
            if is_wanted:
                work(rows, frames.read(slice(0, plan.input_frames), rows, columns))

        def run(tasks: Iterator[Callable[[], object]]) -> None:
            nonlocal is_wanted
            for task in tasks:
                if task() is False:
                    is_wanted = False

        pixels = max(frames.shape[2], _BAND_BYTES // (plan.input_frames * frames.dtype.itemsize))
        bands = [partial(on_band, *band) for band in pixel_blocks(frames.shape[1:], pixels)]
        tasks: list[Callable[[], object]] = [beside, *bands]
        share(tasks, run, self._threads)
        return is_wanted
