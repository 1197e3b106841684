"""Frames and a result that both lie on the device."""

from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from pnpuct_gpu.backends.cuda.transfers.copies import has_plain_frames
from pnpuct_gpu.backends.cuda.workspace import Request, Workspace, shaped


def apply_resident(workspace: Workspace, request: Request, frames: Any, out: Any) -> None:
    """As if queued on the current stream: after what is there, and before what follows.

    A tile whose type or strides the kernels cannot take is copied on the device first.
    """
    import cupy

    needs: dict[str, tuple[int, DTypeLike]] = {}
    if frames.dtype != request.samples or not has_plain_frames(frames):
        needs["plain frames"] = len(frames), request.samples
    if not has_plain_frames(out):
        needs["plain out"] = len(out), np.float32
    prepared = workspace.prepare(request, needs, {})
    caller = cupy.cuda.get_current_stream()
    workspace.compute.wait_event(caller.record())
    try:
        with workspace.compute:
            for rows, columns in prepared.tiles:
                tile, target = frames[:, rows, columns], out[:, rows, columns]
                if "plain frames" in needs:
                    plain = shaped(prepared.device["plain frames"], tile.shape)
                    cupy.copyto(plain, tile)
                    tile = plain
                if "plain out" in needs:
                    result = shaped(prepared.device["plain out"], target.shape)
                    prepared.compute(tile, result)
                    cupy.copyto(target, result)
                else:
                    prepared.compute(tile, target)
    finally:
        caller.wait_event(workspace.compute.record())
