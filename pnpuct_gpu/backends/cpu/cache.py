"""Numba's cache, made safe against stale or mixed-up entries, and quick to open.

All of this is private to Numba. Where it breaks, `jit` goes over to the public cache.
"""

import hashlib
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from numba.core.caching import FunctionCache


class KernelCache(FunctionCache):
    def load_overload(self, sig: Any, target_context: Any) -> Any:
        key = sig, _helpers_digest()
        for context in (_RuntimeOnly(target_context), target_context):
            with suppress(Exception):
                found = super().load_overload(key, context)
                # Processes that compile at once can file one type's code under another's key.
                return found if found and tuple(found.signature.args) == tuple(sig) else None
        try:
            super().load_overload(sig, target_context)
        except Exception:  # an index that is damaged, or names a class that is gone
            try:
                self.flush()
            except OSError:
                return None
        # No entry has this key, so it raises only if Numba no longer takes keys like ours.
        return super().load_overload((sig, ""), target_context)

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(OSError):  # a full disk costs only the next start's time
            super().save_overload((sig, _helpers_digest()), data)


class _RuntimeOnly:
    """Spares loading Numba's compiler and SciPy, half a second, for code that is compiled."""

    def __init__(self, context: Any) -> None:
        self._context = context

    def refresh(self) -> None:
        from numba.core.runtime import rtsys

        rtsys.initialize(self._context)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._context, name)


@cache
def _helpers_digest() -> str:
    """Numba notices a change only in a kernel's own file, not in the helpers that it calls."""
    names = ("jit", "simd", "block", "fit", "../statistics", "../../operators/weights")
    sources = (Path(__file__).parent / f"{name}.py" for name in names)
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()
