"""No device is used before it has given the known answers, once in each process."""

import os
import threading
from collections.abc import Callable
from functools import partial

from pnpuct_gpu.backends.cuda.backend import CudaBackend
from pnpuct_gpu.backends.cuda.devices import UnusableError, describe_device
from pnpuct_gpu.backends.cuda.memory import is_out_of_memory
from pnpuct_gpu.backends.cuda.transfers.upload_paths import from_pinned, on_device
from pnpuct_gpu.backends.known_answer import IMAGE, TOLERANCE, Apply, worst_error
from pnpuct_gpu.errors import brief

# Every kernel and every kind of copy at least once; `pnpuct doctor` tries all combinations.
_CASES = (
    ("matched", "direct", "uint16", CudaBackend.apply),
    ("matched", "fft", "uint16", CudaBackend.apply),
    ("lstsq", "direct", "uint16", from_pinned),
    ("cyclic", "direct", "float32", on_device),
)

_lock = threading.Lock()
_verdicts: dict[tuple[int, int], str | UnusableError] = {}


def checked_name(device: int) -> str:
    """The name of a device that passes; otherwise `UnusableError` says what went wrong."""
    key = os.getpid(), device
    with _lock:
        if key not in _verdicts:
            _verdicts[key] = _judge(device)
    verdict = _verdicts[key]
    if isinstance(verdict, UnusableError):
        raise UnusableError(*verdict.args)
    return verdict


def in_small_tiles(way: Callable[..., None], device: int, route: str) -> Apply:
    """A tile for each row of the known answer's image, so that buffers are reused."""
    return partial(way, CudaBackend(route, device, most_tile_pixels=IMAGE[1]))


def _judge(device: int) -> str | UnusableError:
    failed = f"GPU {device} failed its known-answer check"
    remedy = "run pnpuct doctor"
    try:
        for method, route, dtype, way in _CASES:
            error = worst_error(in_small_tiles(way, device, route), method, dtype)
            if not error <= TOLERANCE:
                cause = (
                    f"{failed} ({method} on the {route} route is off by {error:.1g} of the peak)"
                )
                return UnusableError(cause, remedy, True)
        return describe_device(device)["name"]
    except Exception as error:  # a missing library, the compiler, the driver: anything at all
        if is_out_of_memory(error):  # this can pass, so it is not remembered
            remedy = "free its memory, choose another device"
            raise UnusableError(f"GPU {device} is out of memory", remedy, True) from error
        return UnusableError(f"{failed} ({brief(error)})", remedy, True)
