"""Outputs appear in a store only when they are whole."""

import uuid
from collections.abc import Iterable
from functools import partial
from pathlib import Path
from typing import Any

from pnpuct_gpu.errors import InputError, argument
from pnpuct_gpu.io.storage.addresses import OBJECT_STORES, Remote
from pnpuct_gpu.io.storage.objects import ask, below, stored
from pnpuct_gpu.threads import run_tasks

_ROOT = "zarr.json"  # without it, nothing opens a Zarr group
_OF_A_RESULT = ("response/", "time/", "y/", "x/", "mask/", "drift_")
_FILES_AT_ONCE = 8


def exists(target: Remote) -> bool:
    """What a broken-off upload of a Zarr result has left does not count."""
    return bool(stored(target) or (target.suffix.lower() == ".zarr" and stored(target / _ROOT)))


def require_free(target: Remote, overwrite: bool, sources: Iterable[object] = ()) -> None:
    for source in sources:
        if isinstance(source, Remote) and source.place.is_relative_to(target.place):
            raise InputError(f"the output {target} is the input {source}; choose another name")
    if exists(target):
        if not overwrite:
            raise InputError(
                f"{target} already exists; choose another name or pass "
                f"{argument('overwrite', True)}"
            )
    elif len(target.place.parts) < 4 or any(not n.startswith(_OF_A_RESULT) for n in below(target)):
        raise InputError(f"the output {target} is a folder; give a file's name")


def upload(draft: Path, target: Remote) -> None:
    if draft.is_file():
        _put(draft, target)
        return
    names = {each.relative_to(draft).as_posix() for each in draft.rglob("*") if each.is_file()}
    old = below(target).keys()
    for name in sorted(old - (names - {_ROOT}), key=lambda name: name != _ROOT):
        ask(target / name, "write", lambda system, key: system.rm_file(key))
    run_tasks(
        lambda name: _put(draft / name, target / name), sorted(names - {_ROOT}), _FILES_AT_ONCE
    )
    _put(draft / _ROOT, target / _ROOT)


def _put(file: Path, target: Remote) -> None:
    ask(target, "write", partial(_send, file, target.protocol in OBJECT_STORES))


def _send(file: Path, appears_whole: bool, system: Any, key: str) -> None:
    if appears_whole:
        system.put_file(str(file), key)
        return
    folder, _, name = key.rpartition("/")
    hidden = f"{folder}/.{name}.{uuid.uuid4().hex}"
    system.makedirs(folder, exist_ok=True)
    system.put_file(str(file), hidden)
    system.mv(hidden, key)
