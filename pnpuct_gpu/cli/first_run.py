"""When a command need not wait for the compiler."""

from contextlib import AbstractContextManager, suppress
from pathlib import Path

from pnpuct_gpu.cli.options.groups import Arguments

_MOST_BYTES = 10**9  # of a file; on a larger one NumPy loses more time than compiling takes


class Process:
    ends_with_the_command = False


def numpy_for_now(source: object, arguments: Arguments) -> AbstractContextManager[None]:
    """For a command's one recording, unless the user has chosen where it is to run."""
    from pnpuct_gpu.backends.cpu.compiler.background import compiling_later

    is_small = False
    with suppress(OSError, ValueError):
        if isinstance(source, Path) and source.is_file():
            is_small = source.stat().st_size <= _MOST_BYTES
    is_left_to_us = arguments.get("backend") in (None, "auto")
    return compiling_later(Process.ends_with_the_command and is_small and is_left_to_us)
