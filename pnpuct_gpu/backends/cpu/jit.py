"""How kernels are compiled and cached, and what runs in their place where Numba cannot do it."""

import threading
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import partial, wraps
from typing import Any

from pnpuct_gpu.backends.protocol import FallbackWarning
from pnpuct_gpu.errors import brief

Function = Callable[..., Any]

# Kernels allocate nothing. Without Numba's runtime they also count no references, which takes
# a locked instruction each time an array changes hands.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "_nrt": False}
REMEDY = 'pip install "numba==0.68.*", with which they were tested'

_privately_cached: list[Any] = []
_unwarned = threading.Lock()  # whoever takes it gives the one warning


class KernelError(Exception):
    """Why Numba cannot run a kernel."""


def kernel(function: Function) -> Function:
    """Compile without the GIL. Callers bring their own threads, so no threading layer starts.

    Python calls such a kernel only through `attempt`, as `kernel_or` does.
    """
    compiled: Any = _compiled(function)
    with suppress(Exception):
        from pnpuct_gpu.backends.cpu.cache import KernelCache

        if hasattr(compiled, "_cache"):
            compiled._cache = KernelCache(function)
            _privately_cached.append(compiled)
            return compiled
    with suppress(Exception):  # as where no folder for a cache is writable
        compiled.enable_caching()
    return compiled


def inlined(function: Function) -> Function:
    """A helper pasted into its callers, so that vector widths reach it as constants."""
    return _compiled(function, inline="always")


def kernel_or(in_numpy: Function) -> Callable[[Function], Function]:
    """A kernel for Python to call. Once it has failed, `in_numpy` gets its arguments instead."""

    def decorate(function: Function) -> Function:
        compiled: Function | None = kernel(function)

        @wraps(function)
        def call(*arguments: Any) -> Any:
            nonlocal compiled
            if (tried := compiled) is not None:
                try:
                    return attempt(partial(tried, *arguments))
                except KernelError as error:
                    compiled = None
                    warn_once(error)
            return in_numpy(*arguments)

        return call

    return decorate


def attempt(action: Callable[[], Any]) -> Any:
    """Run what uses kernels, if need be again with Numba's public cache; else `KernelError`.

    Kernels raise nothing while they run, so one that fails has not touched its arguments.
    """
    for _ in range(2):
        try:
            return action()
        except MemoryError:
            raise
        except Exception as error:
            cause = brief(error)
        for compiled in list(_privately_cached):
            with suppress(Exception):
                compiled.enable_caching()
        _privately_cached.clear()
    raise KernelError(f"Numba cannot run the CPU kernels ({cause})")


def warn_once(error: KernelError) -> None:
    if _unwarned.acquire(blocking=False):
        message = f"{error}, so NumPy does their work, with the same results but slower; {REMEDY}"
        warnings.warn(message, FallbackWarning, stacklevel=1)


def _compiled(function: Function, **options: Any) -> Function:
    """An import must not fail with Numba, so its error waits for the first call."""
    try:
        import numba

        return numba.njit(function, **options, **_OPTIONS)
    except Exception as error:
        return partial(_raise, error)


def _raise(error: Exception, *_: Any) -> None:
    raise error
