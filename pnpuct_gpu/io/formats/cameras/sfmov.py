"""FLIR's .sfmov, a movie in the Standard Archive Format: lines of tags, 'DATA', the frames."""

import re
from pathlib import Path

import numpy as np

from pnpuct_gpu.errors import InputError
from pnpuct_gpu.io.containers import metadata
from pnpuct_gpu.io.damage import corrupt, require_frames, truncated
from pnpuct_gpu.io.limits import require_plausible
from pnpuct_gpu.io.raw_cube import RawCube
from pnpuct_gpu.io.recording import ReadOptions, Recording

_LONGEST_HEADER = 2**20
_TYPES = {"int8": "u1", "int16": "u2", "int32": "i4", "flt32": "f4", "flt64": "f8"}
_ORDERS = {"lh": "<", "hl": ">"}


def read(path: Path, options: ReadOptions) -> Recording:
    head = _head(path)
    end = re.search(rb"(?im)^data[ \t]*\r?\n", head)
    if end is None:
        raise truncated(path, "the line DATA that ends its header is missing")
    tags = _tags(head[: end.start()])
    is_sized = tags.get("hdsize", "auto").lower() != "auto"
    start = _number(tags, "HdSize", path) if is_sized else end.end()
    if start < end.end():
        raise corrupt(path, f"its HdSize of {start} ends within the header")
    kind, order = tags.get("datype", ""), tags.get("bytord", "LH")
    layout = tags.get("multi", "NoHeaders")
    if kind.lower() not in _TYPES or order.lower() not in _ORDERS or layout.lower() != "noheaders":
        raise InputError(
            f"{path} has DaType {kind!r}, BytOrd {order!r} and Multi {layout!r}, which cannot be "
            "read; export it with 16-bit or floating-point frames"
        )
    dtype = np.dtype(_ORDERS[order.lower()] + _TYPES[kind.lower()])
    count = _number(tags, "NumDPs", path) if "numdps" in tags else 1
    height, width = _number(tags, "yPixls", path), _number(tags, "xPixls", path)
    require_plausible((count, height, width), dtype.itemsize, path)
    spare = require_frames(path, count, start, height * width * dtype.itemsize)
    companion = path.with_suffix(".inc")
    fields = (_tags(_head(companion)) if companion.is_file() else {}) | tags
    return Recording(
        RawCube(path, (count, height, width), dtype, start),
        "SAF movie (.sfmov)",
        path,
        fps=metadata.stated_rate(fields),
        units=metadata.stated_units(fields) or ("counts" if dtype.kind == "u" else None),
        warnings=[f"{spare:,} bytes after the header's {count} frames are ignored"] * bool(spare),
    )


def _head(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(_LONGEST_HEADER)


def _tags(header: bytes) -> dict[str, str]:
    lines = (line.split(maxsplit=1) for line in header.decode("latin-1").splitlines())
    return {words[0].lower(): words[1].strip() for words in lines if len(words) == 2}


def _number(tags: dict[str, str], name: str, path: Path) -> int:
    value = tags.get(name.lower(), "")
    if not re.fullmatch("[0-9]{1,30}", value):
        raise corrupt(path, f"its header lacks a number for {name}")
    return int(value)
