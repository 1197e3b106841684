"""How kernels are compiled and cached."""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys

# Kernels allocate nothing. Without Numba's runtime they also count no references, which takes
# a locked instruction each time an array changes hands.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "_nrt": False}


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile without the GIL. Callers bring their own threads, so no threading layer starts."""
    compiled: Any = numba.njit(function, **_OPTIONS)
    with suppress(RuntimeError):  # no folder for the cache is writable
        compiled._cache = _KernelCache(function)
    return compiled


def inlined(function: Callable[..., Any]) -> Callable[..., Any]:
    """A helper pasted into its callers, so that vector widths reach it as constants."""
    return numba.njit(function, inline="always", **_OPTIONS)


class _KernelCache(FunctionCache):
    """Numba's cache, made safe against stale or mixed-up entries, and quick to open."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            found = super().load_overload((sig, _helpers_digest()), _RuntimeOnly(target_context))
        except Exception:  # an index that is damaged, or names a class that is gone
            with suppress(OSError):
                self.flush()
            return None
        # Processes that compile at the same moment can file one type's code under another's key.
        return found if found and tuple(found.signature.args) == tuple(sig) else None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(OSError):  # a full disk costs only the next start's time
            super().save_overload((sig, _helpers_digest()), data)


class _RuntimeOnly:
    """Spares loading Numba's compiler and SciPy, half a second, for code that is compiled."""

    def __init__(self, context: Any) -> None:
        self._context = context

    def refresh(self) -> None:
        rtsys.initialize(self._context)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._context, name)


@cache
def _helpers_digest() -> str:
    """Numba notices a change only in a kernel's own file, not in the helpers that it calls."""
    sources = (Path(__file__).with_name(f"{name}.py") for name in ("jit", "simd", "block", "fit"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()
