"""Sending frames to the device while the camera still delivers them."""

import threading
from dataclasses import replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from pnpuct_gpu.backends.cuda.devices import using_device
from pnpuct_gpu.backends.cuda.memory import needing_room
from pnpuct_gpu.backends.cuda.pool import pool_for
from pnpuct_gpu.backends.cuda.transfers.copies import has_plain_frames, upload
from pnpuct_gpu.backends.cuda.transfers.pipeline import prepare_slots, stream_tiles
from pnpuct_gpu.backends.cuda.workspace import Request
from pnpuct_gpu.errors import InputError, whole_number
from pnpuct_gpu.operators.model import Plan


class Feed:
    """One recording's frames on the device: `put` each of them, `finish`, and begin again."""

    def __init__(self, device: int, request: Request, threads: int) -> None:
        import cupy

        self._device, self._request, self._threads = device, request, threads
        self._lock = threading.RLock()
        self._in_flight: list[NDArray] = []
        self._received = np.zeros(request.plan.input_frames, bool)
        with pool_for(device).borrowed() as workspace:
            self._stream = cupy.cuda.Stream(non_blocking=True)
            with needing_room("a whole recording"), self._stream:
                shape = (request.plan.input_frames, *request.image)
                self._cube: Any = cupy.empty(shape, request.samples)
            # Compile and allocate now, not while the first part waits.
            prepare_slots(workspace, request, uploads=False, stages_frames=False, stages_out=True)

    def put(self, first_frame_index: int, frames: NDArray) -> None:
        """Queue the upload of (count, y, x) frames; leave them alone until `wait` or `finish`.

        Only pinned frames go up without the CPU. Frames past the plan's last are ignored.
        """
        first = whole_number("the first frame's index", first_frame_index, 0)
        request = self._request
        if frames.shape[1:] != request.image or not np.can_cast(frames.dtype, request.samples):
            raise InputError(
                f"the feed takes {request.samples} frames of {request.image}, not "
                f"{frames.dtype} {frames.shape}; open another feed"
            )
        frames = frames[: max(0, len(self._received) - first)]
        if not len(frames):
            return
        if frames.dtype != request.samples or not has_plain_frames(frames):
            frames = np.ascontiguousarray(frames, request.samples)
        span = slice(first, first + len(frames))
        with self._lock, using_device(self._device):
            self._in_flight.append(frames)
            upload(self._open_cube()[span], frames, self._stream)
            self._received[span] = True

    def wait(self) -> None:
        """Return once every `put` so far has left its host memory."""
        with self._lock:
            leaving, self._in_flight = self._in_flight, []
        with using_device(self._device):  # without the lock, so that `put` can go on
            self._stream.synchronize()
        del leaving

    def has_room_for(self, plan: Plan) -> bool:
        return plan.input_frames <= len(self._received)

    def finish(self, out: NDArray[np.float32], plan: Plan | None = None) -> None:
        """Compute into a host array, best a pinned one. Every frame must have been put anew.

        `plan` may be one that needs fewer frames, where the start was not known in advance.
        """
        plan = plan or self._request.plan
        with self._lock:
            cube = self._open_cube()
            plan.require_tile(cube.shape, out.shape)
            self.wait()
            self._received[plan.baseline_frames : plan.first_frame] = True  # never read
            self._received[plan.input_frames :] = True
            missing = np.flatnonzero(~self._received)
            if len(missing):  # the cube still holds the last part's frames there
                raise InputError(
                    f"{len(missing)} frames were never sent to the GPU, from frame {missing[0]} "
                    "on; put every frame before finishing"
                )
            self._received[:] = False
            with pool_for(self._device).borrowed() as workspace:
                stream_tiles(workspace, replace(self._request, plan=plan), cube, out, self._threads)

    def close(self) -> None:
        import cupy

        with self._lock, using_device(self._device):
            self.wait()
            self._cube = None
            cupy.get_default_memory_pool().free_all_blocks(stream=self._stream)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _open_cube(self) -> Any:
        if self._cube is None:
            raise InputError("the feed is closed; open another one")
        return self._cube
