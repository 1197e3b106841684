"""Compiling after a command has ended, as NumPy does one small job sooner than Numba compiles.

A kernel is put off only once. If it is still missing when nobody is compiling any more, the next
run compiles it at once, and so tells the user what is wrong.
"""

import logging
import os
import pickle
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from pnpuct_gpu.backends.cpu.compiler import machine_code

AT_ONCE = "PNPUCT_COMPILE_AT_ONCE"  # in the environment
_LOCK = "compiling.lock"
_NICENESS = 10


class _Array(NamedTuple):
    """All that a kernel's code depends on."""

    dtype: np.dtype
    ndim: int
    order: str
    writeable: bool
    aligned: bool

    def example(self) -> np.ndarray:
        array = np.empty((4,) * self.ndim, self.dtype, "F" if self.order == "F" else "C")
        array.flags.writeable = self.writeable
        return array[..., ::2] if self.order == "A" else array


class _Later:
    is_allowed = False
    kernels: dict[Path, tuple[str, str, Any]]  # by their marks
    lock: IO[bytes] | None = None


@contextmanager
def compiling_later(is_worth_it: bool) -> Iterator[None]:
    """For a whole process, which is about to end."""
    _Later.kernels = {}
    _Later.is_allowed = is_worth_it and machine_code.can_be_kept() and not os.environ.get(AT_ONCE)
    try:
        yield
    finally:
        lock, _Later.lock, _Later.is_allowed = _Later.lock, None, False
        if lock:
            with suppress(OSError), lock:
                _start(lock)


def puts_off(kept: machine_code.Kept, function: Any, arguments: tuple[Any, ...]) -> bool:
    """Whether NumPy is to do the work of this kernel, which is not kept yet."""
    if not _Later.is_allowed:
        return False
    for folder in machine_code.folders():
        with suppress(OSError):
            if not (_Later.lock or _take_lock(folder)):
                return True  # another run has started a compiler
            if (mark := kept.mark_in(folder)).exists():
                return mark in _Later.kernels  # another thread may have asked before
            mark.touch()
            _Later.kernels[mark] = function.__module__, function.__name__, _mapped(arguments)
            return True
    return False


def is_compiling(folder: Path) -> bool:
    """Whether kernels for this folder are still to come."""
    with suppress(FileNotFoundError), (folder / _LOCK).open("rb") as file:
        return not _is_locked_now(file)
    return False


def _take_lock(folder: Path) -> bool:
    folder.mkdir(parents=True, exist_ok=True)
    file = (folder / _LOCK).open("a+b")
    if _is_locked_now(file):
        _Later.lock = file
    else:
        file.close()
    return not file.closed


def _is_locked_now(file: IO[bytes]) -> bool:
    if sys.platform == "linux":  # no other system keeps machine code
        import fcntl

        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            return False
    return True


def _start(lock: IO[bytes]) -> None:
    """The compiler reads its list from the lock's file, and so holds the lock until it ends."""
    if not _Later.kernels:
        return
    lock.truncate(0)
    pickle.dump(list(_Later.kernels.values()), lock)
    lock.seek(0)
    program = f"import sys; sys.path[:] = sys.argv[1:]; import {__name__} as b; b.compile_listed()"
    subprocess.Popen(
        [sys.executable, "-P", "-c", program, *sys.path],
        stdin=lock,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        start_new_session=True,
    ).returncode = 0  # nobody waits for it
    logging.getLogger(__name__).info("compiling for this CPU in the background, for later runs")


def compile_listed() -> None:
    from pnpuct_gpu.backends.cpu.compiler.jit import KERNELS

    if sys.platform == "linux":
        os.nice(_NICENESS)
    for module, name, arguments in pickle.load(sys.stdin.buffer):
        import_module(module)
        KERNELS[module, name].entry_for(_mapped(arguments))


def _mapped(value: Any) -> Any:
    """With each array's kind in its place, or the other way round."""
    if isinstance(value, _Array):
        return value.example()
    if isinstance(value, np.ndarray):
        return _Array(*machine_code.flattened(value)[0])
    if isinstance(value, tuple):
        return getattr(value, "_make", tuple)(map(_mapped, value))
    return value
