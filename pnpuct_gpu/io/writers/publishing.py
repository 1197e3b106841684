"""Outputs appear under their names only when they are whole."""

import os
import shutil
import sys
import tempfile
import time
import uuid
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path

from pnpuct_gpu.errors import InputError, argument
from pnpuct_gpu.io.failures import writing

_SUFFIX = ".pnpuct-partial"
_ZARR_MARKS = ("zarr.json", ".zgroup")


@contextmanager
def published(
    target: Path, overwrite: bool = False, sources: Iterable[Path | None] = ()
) -> Iterator[Path]:
    """Give a draft's path; if the block succeeds, the draft becomes `target`.

    The draft lies in a private folder beside the target, which is free for scratch files too.
    """
    require_writable(target, overwrite, sources)
    with claimed(target) as folder:
        require_writable(target, overwrite)
        draft = folder / target.name
        with writing(target):
            yield draft
            publish(draft, target)


def require_writable(target: Path, overwrite: bool, sources: Iterable[Path | None] = ()) -> None:
    with writing(target):
        for source in sources:
            if source is not None and _overlaps(target, source):
                raise InputError(f"the output {target} is the input {source}; choose another name")
        if not target.absolute().parent.is_dir():
            raise InputError(f"the folder {target.parent} does not exist; make it first")
        is_zarr = target.is_dir() and any((target / mark).is_file() for mark in _ZARR_MARKS)
        if target.exists() and not (target.is_file() or is_zarr):
            kind = "a folder" if target.is_dir() else "not a regular file"
            raise InputError(f"the output {target} is {kind}; give a file's name")
        if target.exists() and not overwrite:
            raise InputError(
                f"{target} already exists; choose another name or pass "
                f"{argument('overwrite', True)}"
            )


@contextmanager
def claimed(target: Path, waiting: Callable[[], object] | None = None) -> Iterator[Path]:
    """Be the only writer of `target`, with an empty folder. A dead run's leftovers are cleared.

    Another living writer is an error, or, with `waiting` to call meanwhile, is waited for.
    """
    area = target.absolute().with_name(f".{target.name}{_SUFFIX}")
    with writing(target):
        while (lock := _try_lock(area)) is None:
            if waiting is None:
                raise InputError(f"another run is writing {target}; wait, or choose another name")
            waiting()
            time.sleep(0.1)
    try:
        with writing(target):
            _clear(area)
            # A new name, so that a dead run's workers cannot write into it.
            folder = Path(tempfile.mkdtemp(dir=area))
            folder.chmod(area.stat().st_mode)
        yield folder
    finally:
        _release(area, lock)


def private_folder(parent: Path) -> AbstractContextManager[Path]:
    """A folder with a name that no other run has, cleared like a draft."""
    return claimed(parent / uuid.uuid4().hex)


def clear_leftovers(folder: Path, recursive: bool = False) -> None:
    """Remove what dead runs left in `folder`, and leave living runs alone."""
    for area in list(folder.glob(f"{'**/' * recursive}.*{_SUFFIX}")):
        with suppress(OSError):
            if (lock := _try_lock(area)) is not None:
                _release(area, lock)


def publish(draft: Path, target: Path) -> None:
    """Flush the draft first, so that not even a power cut leaves half of it under the name."""
    flush(draft)
    if target.is_dir() or (draft.is_dir() and target.exists()):
        target.rename(draft.with_name(f"{draft.name}.replaced"))
    draft.replace(target)


def flush(draft: Path) -> None:
    for path in draft.rglob("*") if draft.is_dir() else [draft]:
        if path.is_file():
            with path.open("r+b") as file:
                os.fsync(file.fileno())


def _overlaps(target: Path, source: Path) -> bool:
    if target.exists() and source.exists() and target.samefile(source):
        return True
    return source.resolve().is_relative_to(target.resolve()) and target.suffix != ""


def _try_lock(area: Path) -> int | None:
    """The system frees this lock when its process dies, however it dies."""
    while True:
        area.mkdir(exist_ok=True)
        try:
            lock = os.open(area / "lock", os.O_RDWR | os.O_CREAT, 0o666)
        except FileNotFoundError:  # its last holder has just removed the folder
            continue
        try:
            if sys.platform == "win32":
                import msvcrt

                msvcrt.locking(lock, msvcrt.LK_NBLCK, 1)
            else:
                import fcntl

                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except (BlockingIOError, PermissionError):
            os.close(lock)
            return None
        with suppress(FileNotFoundError):
            if os.path.samestat(os.fstat(lock), (area / "lock").stat()):
                return lock
        os.close(lock)


def _clear(area: Path) -> None:
    for path in area.glob("*"):
        if path.name != "lock":
            shutil.rmtree(path, ignore_errors=True)


def _release(area: Path, lock: int) -> None:
    _clear(area)
    with suppress(OSError):  # Windows removes no open file, and a new writer may have come
        (area / "lock").unlink()
        area.rmdir()
    os.close(lock)
