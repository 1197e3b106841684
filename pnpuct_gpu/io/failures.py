"""The operating system's errors, as messages that name cause and remedy."""

import errno
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from pnpuct_gpu.errors import InputError
from pnpuct_gpu.units import format_bytes

_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


@contextmanager
def reading(path: object) -> Iterator[None]:
    try:
        yield
    except FileNotFoundError as error:
        raise InputError(f"{path} does not exist; check the path") from error
    except PermissionError as error:
        raise InputError(f"{path} may not be read; check its permissions") from error
    except OSError as error:
        raise InputError(
            f"cannot read {path}: {_reason(error)}; check the file, or copy or export it again"
        ) from error


@contextmanager
def writing(path: Path) -> Iterator[None]:
    try:
        yield
    except (OSError, RuntimeError) as error:
        # HDF5 gives the system's error only in its text, sometimes as a RuntimeError.
        if getattr(error, "errno", None) in _FULL or f"errno = {errno.ENOSPC}," in str(error):
            raise InputError(
                f"the disk is full: no room to write {path}; free some or write elsewhere"
            ) from error
        if isinstance(error, RuntimeError):
            raise
        raise InputError(f"cannot write {path}: {_reason(error)}; choose another place") from error


def require_room(path: Path, size: int) -> None:
    """Refuse at once what would fail at the end of a long run."""
    with writing(path):
        free = shutil.disk_usage(path.absolute().parent).free
    if free < size:
        raise InputError(
            f"the disk is full: {path} needs {format_bytes(size)} and {format_bytes(free)} are "
            "free; free some or write elsewhere"
        )


def reserve(path: Path, offset: int, size: int) -> None:
    """Claim room on disk now: a full disk shows at once, and later writes go faster."""
    with path.open("ab") as file:
        if hasattr(os, "posix_fallocate"):
            os.posix_fallocate(file.fileno(), offset, size)
        elif shutil.disk_usage(path.absolute().parent).free < size:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))


def _reason(error: OSError) -> str:
    return " ".join(str(error.strerror or error).split())
