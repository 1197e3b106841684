"""Telling cheaply whether an input or a setting has changed."""

import hashlib
import json
from dataclasses import asdict
from pathlib import Path
from typing import Any, NamedTuple

from pnpuct_gpu.errors import InputError, argument
from pnpuct_gpu.io.identity import source_identity
from pnpuct_gpu.pipeline.settings import Settings


class Source(NamedTuple):
    path: Path
    identity: str


def sources_of(path: Path, settings: Settings) -> list[Source]:
    """The recording, and the second of a pair, as they are now."""
    paths = [each.absolute() for each in (path, settings.second) if each is not None]
    sources = [Source(each, source_identity(each)) for each in paths]
    if len(paths) > 1 and paths[0].samefile(paths[1]):
        raise InputError(f"{argument('second')} is {path} again; give the other half of the pair")
    return sources


def fingerprint(identity: str, settings: Settings) -> str:
    """The same for any two runs that would give the same result."""
    described = asdict(settings)
    del described["memory"], described["flags"]
    if settings.second is not None:
        described["second"] = source_identity(settings.second)
    del described["backend"]["threads"], described["backend"]["device"]
    text = json.dumps([identity, _given(described)], sort_keys=True, default=_plain)
    return hashlib.sha256(text.encode()).hexdigest()


def _given(value: Any) -> Any:
    """Without unset options, so that adding one in a new release outdates no result."""
    if not isinstance(value, dict):
        return value
    return {
        key: _given(each) for key, each in value.items() if each is not None and each is not False
    }


def _plain(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else str(value)
