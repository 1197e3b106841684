"""Tiles from host memory through the device and back, three of them under way at once.

While tile i is computed, tile i + 1 goes up and tile i - 1 comes down, each on its own stream.
Even and odd tiles have buffers of their own, so every step waits for the step before it, and for
the step after it of two tiles earlier.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from pnpuct_gpu.backends.cuda.transfers.copies import (
    copy_on_host,
    download,
    link_reaches,
    mark,
    upload,
    wait_for,
)
from pnpuct_gpu.backends.cuda.workspace import Prepared, Request, Workspace, shaped

_SLOTS = 2


@dataclass
class _Slot:
    """Buffers that a tile does not need are None; so are events that have not been recorded."""

    pinned_frames: NDArray | None
    frames: Any
    out: Any
    pinned_out: NDArray | None
    uploaded: Any = None
    computed: Any = None
    downloaded: Any = None
    undelivered: NDArray | None = None  # the part of the result that `pinned_out` is to fill


def stream_tiles(
    workspace: Workspace, request: Request, frames: Any, out: NDArray[np.float32], threads: int
) -> None:
    """Fill `out` from host frames, or from device frames that the compute stream may read."""
    on_host = isinstance(frames, np.ndarray)
    prepared = prepare_slots(
        workspace,
        request,
        uploads=on_host,
        stages_frames=on_host and not link_reaches(frames, request.samples),
        stages_out=not link_reaches(out, np.float32),
    )
    slots = [_slot(prepared, index) for index in range(_SLOTS)]
    try:
        for index, (rows, columns) in enumerate(prepared.tiles):
            slot, tile, target = (
                slots[index % _SLOTS],
                frames[:, rows, columns],
                out[:, rows, columns],
            )
            if on_host:
                tile = _send(workspace, slot, tile, threads)
            result = shaped(slot.out, target.shape)
            wait_for(workspace.compute, slot.uploaded)
            wait_for(workspace.compute, slot.downloaded)
            prepared.compute(tile, result)
            slot.computed = mark(workspace.compute)
            _deliver(slot, threads)
            _fetch(workspace, slot, result, target)
        for index in range(_SLOTS):  # the older tile first
            _deliver(slots[(len(prepared.tiles) + index) % _SLOTS], threads)
    finally:  # after Ctrl-C too: the device must not touch the caller's arrays any more
        workspace.synchronize()


def prepare_slots(
    workspace: Workspace, request: Request, *, uploads: bool, stages_frames: bool, stages_out: bool
) -> Prepared:
    def doubled(name: str, count: int, dtype: DTypeLike) -> dict[str, tuple[int, DTypeLike]]:
        return {f"{name} {index}": (count, dtype) for index in range(_SLOTS)}

    frames = doubled("frames", request.plan.input_frames, request.samples)
    out = doubled("out", request.plan.output_frames, np.float32)
    device = (frames if uploads else {}) | out
    pinned = (frames if stages_frames else {}) | (out if stages_out else {})
    return workspace.prepare(request, device, pinned)


def _slot(prepared: Prepared, index: int) -> _Slot:
    frames, out = f"frames {index}", f"out {index}"
    device, pinned = prepared.device, prepared.pinned
    return _Slot(pinned.get(frames), device.get(frames), device[out], pinned.get(out))


def _send(workspace: Workspace, slot: _Slot, tile: NDArray, threads: int) -> Any:
    if slot.pinned_frames is not None:
        if slot.uploaded is not None:
            slot.uploaded.synchronize()
        staged = shaped(slot.pinned_frames, tile.shape)
        copy_on_host(staged, tile, threads)
        tile = staged
    on_device = shaped(slot.frames, tile.shape)
    wait_for(workspace.upload, slot.computed)
    upload(on_device, tile, workspace.upload)
    slot.uploaded = mark(workspace.upload)
    return on_device


def _fetch(workspace: Workspace, slot: _Slot, result: Any, target: NDArray) -> None:
    if slot.pinned_out is not None:
        slot.undelivered, target = target, shaped(slot.pinned_out, target.shape)
    wait_for(workspace.download, slot.computed)
    download(target, result, workspace.download)
    slot.downloaded = mark(workspace.download)


def _deliver(slot: _Slot, threads: int) -> None:
    if slot.undelivered is not None:
        slot.downloaded.synchronize()
        copy_on_host(slot.undelivered, shaped(slot.pinned_out, slot.undelivered.shape), threads)
        slot.undelivered = None
