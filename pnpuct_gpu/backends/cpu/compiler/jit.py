"""How kernels are compiled and called, and what runs in their place where Numba cannot do it.

Importing Numba takes longer than a verdict. So a kernel's machine code is kept, and a later run
calls that code without Numba. Where this fails, Numba calls and caches the kernel in its own way.
"""

import logging
import math
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import partial, update_wrapper, wraps
from types import CodeType, FunctionType
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pnpuct_gpu.backends.cpu.compiler import background, crew, machine_code
from pnpuct_gpu.backends.protocol import FallbackWarning
from pnpuct_gpu.errors import brief

Function = Callable[..., Any]

# Kernels allocate nothing. Without Numba's runtime they also count no references, which takes
# a locked instruction each time an array changes hands.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "_nrt": False}
_NOT_FOR_PYTHON = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "no_rewrites": True}
REMEDY = f'pip install "numba=={machine_code.TESTED_NUMBA}.*", with which they were tested'

KERNELS: dict[tuple[str, str], "Kernel"] = {}  # by module and name
_compiling = threading.RLock()
_unwarned, _unannounced = threading.Lock(), threading.Lock()  # whoever takes one, tells


class KernelError(Exception):
    """Why Numba cannot run a kernel."""


class NotCompiledYetError(KernelError):
    """No fault, so it draws no warning."""


@dataclass(frozen=True)
class VectorOperation:
    name: str

    def __call__(self, *_: Any) -> Any:
        raise TypeError(f"{self.name} runs only within a kernel")


class Kernel:
    """Runs without the GIL. Callers bring their own threads, so no threading layer starts.

    From Python it takes arrays, whole numbers and named tuples of these, and returns nothing.
    """

    def __init__(self, function: Function, **options: Any) -> None:
        update_wrapper(self, function)
        self._function, self._options = function, options
        self._entries: dict[tuple[Any, ...], machine_code.Entry | None] = {}
        self._dispatchers: dict[bool, Any] = {}
        KERNELS[function.__module__, function.__name__] = self

    def __call__(self, *arguments: Any) -> Any:
        kinds, words = machine_code.flattened(arguments)
        if kinds not in self._entries:
            with _compiling:
                if kinds not in self._entries:
                    self._entries[kinds] = self.entry_for(arguments)
        if entry := self._entries[kinds]:
            return crew.run(entry, words, arguments)
        return self._dispatcher(is_public=True)(*arguments)

    def entry_for(self, arguments: tuple[Any, ...]) -> machine_code.Entry | None:
        """The kept code, or else new code, for arguments of these kinds."""
        try:
            kinds = machine_code.flattened(arguments)[0]
            kept = machine_code.Kept(self._function, kinds, "".join(self._definition()))
            if entry := kept.load():
                return entry
            if background.puts_off(kept, self._function, arguments):
                raise NotCompiledYetError("the CPU kernels are not compiled yet")
            from pnpuct_gpu.backends.cpu.compiler.entry_point import compile_entry

            options = _OPTIONS | _NOT_FOR_PYTHON
            _announce()
            return kept.save(*compile_entry(self._dispatcher(is_public=False), arguments, options))
        except NotCompiledYetError:
            raise
        except Exception:
            return None

    def _dispatcher(self, is_public: bool) -> Any:
        with _compiling:
            if is_public not in self._dispatchers:
                import numba

                own = self._function
                used = {name: _for_numba(value, is_public) for name, value in self._globals()}
                function = FunctionType(own.__code__, own.__globals__ | used)
                options = _OPTIONS | self._options
                if not is_public:
                    from pnpuct_gpu.backends.cpu.compiler.entry_point import CalleeCompiler

                    options |= _NOT_FOR_PYTHON | {"pipeline_class": CalleeCompiler}
                self._dispatchers[is_public] = numba.njit(function, **options)
                if is_public:
                    with suppress(Exception):  # as where no folder for a cache is writable
                        # Numba names its cache so, and would notice a change in this one file only.
                        digest = machine_code.digest_of("".join(self._definition()))
                        function.__qualname__ = f"{own.__name__}_{digest}"
                        self._dispatchers[True].enable_caching()
            return self._dispatchers[is_public]

    def _globals(self) -> list[tuple[str, Any]]:
        known = self._function.__globals__
        return [(name, known[name]) for name in self._function.__code__.co_names if name in known]

    def _definition(self) -> Iterator[str]:
        """All that its machine code depends on within this package, but for `vectors`."""
        code = self._function.__code__
        assert not any(isinstance(each, CodeType) for each in code.co_consts)
        yield repr((code.co_code, code.co_consts, code.co_names, _OPTIONS, self._options))
        for _, value in self._globals():
            if not isinstance(value, Kernel):
                yield repr(getattr(value, "_fields", getattr(value, "__name__", value)))
            elif value is not self:
                yield from value._definition()


def kernel(function: Function) -> Kernel:
    """Python calls such a kernel only through `attempt`, as `kernel_or` does."""
    return Kernel(function)


def inlined(function: Function) -> Kernel:
    """A helper that leaves no call in the machine code."""
    return Kernel(function, forceinline=True)


def pasted(function: Function) -> Kernel:
    """A helper compiled anew at each call, so that vector widths reach it as constants."""
    return Kernel(function, inline="always")


def kernel_or(
    in_numpy: Function, trial: Function | None = None, **options: Any
) -> Callable[[Function], Function]:
    """A kernel for Python to call. Once it has failed, `in_numpy` gets its arguments instead.

    `trial` makes small arguments, on which the two must first leave all arrays alike that are
    not scratch, which `in_numpy` names `_`.
    """

    def decorate(function: Function) -> Function:
        compiled: Kernel | None = Kernel(function, **options)

        @wraps(function)
        def call(*arguments: Any) -> Any:
            nonlocal compiled, trial
            if (tried := compiled) is not None:
                try:
                    if make_arguments := trial:
                        attempt(partial(_prove, tried, in_numpy, make_arguments))
                        trial = None
                    return attempt(partial(tried, *arguments))
                except KernelError as error:
                    compiled = None
                    warn_once(error)
            with crew.at_once():  # it may use what other kernels give
                return in_numpy(*arguments)

        return call

    return decorate


def _prove(compiled: Kernel, in_numpy: Function, trial: Function) -> None:
    found, wanted = trial(), trial()
    with crew.at_once():
        compiled(*found)
        in_numpy(*wanted)
    for name, own, right in zip(in_numpy.__code__.co_varnames, found, wanted, strict=False):
        is_compared = name != "_" and isinstance(own, np.ndarray)
        if is_compared and not np.allclose(own, right, rtol=1e-4, atol=1e-4):
            raise ArithmeticError("a known answer is off")


def uneven(*shape: int) -> NDArray[np.float32]:
    """For a trial: values from -1 to 1 in no order."""
    return np.sin(np.arange(math.prod(shape)) ** 2, dtype=np.float32).reshape(shape)


def attempt(action: Callable[[], Any]) -> Any:
    """Run what uses kernels, or raise `KernelError`.

    Kernels raise nothing while they run, so one that fails has not touched its arguments.
    """
    try:
        return action()
    except (MemoryError, NotCompiledYetError):
        raise
    except Exception as error:
        raise KernelError(f"Numba cannot run the CPU kernels ({brief(error)})") from None


def warn_once(error: KernelError) -> None:
    if not isinstance(error, NotCompiledYetError) and _unwarned.acquire(blocking=False):
        message = f"{error}, so NumPy does their work, with the same results but slower; {REMEDY}"
        warnings.warn(message, FallbackWarning, stacklevel=1)


def _announce() -> None:
    if _unannounced.acquire(blocking=False):
        logging.getLogger(__name__).info("compiling for this CPU; later runs will not wait for it")


def _for_numba(value: Any, is_public: bool) -> Any:
    if isinstance(value, VectorOperation):
        from pnpuct_gpu.backends.cpu.compiler import vectors

        return getattr(vectors, value.name)
    return value._dispatcher(is_public) if isinstance(value, Kernel) else value
