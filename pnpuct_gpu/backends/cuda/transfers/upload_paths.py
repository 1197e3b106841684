"""Each way by which frames can reach a device, in the form of `CudaBackend.apply`, for checks."""

from numpy.typing import NDArray

from pnpuct_gpu.backends.cuda.backend import CudaBackend
from pnpuct_gpu.backends.cuda.transfers.pinned import pinned_copy
from pnpuct_gpu.operators.model import Plan


def from_pinned(backend: CudaBackend, plan: Plan, frames: NDArray, out: NDArray) -> None:
    result = pinned_copy(out)
    backend.apply(plan, pinned_copy(frames), result)
    out[...] = result


def on_device(backend: CudaBackend, plan: Plan, frames: NDArray, out: NDArray) -> None:
    result = backend.to_device(out)
    backend.apply_on_device(plan, backend.to_device(frames), result)
    out[...] = result.get()


def through_feed(backend: CudaBackend, plan: Plan, frames: NDArray, out: NDArray) -> None:
    pinned, half = pinned_copy(frames), len(frames) // 2
    with backend.open_feed(plan, frames.shape[1:], frames.dtype) as feed:
        feed.put(0, pinned[:half])
        feed.put(half, pinned[half:])
        feed.finish(out)
