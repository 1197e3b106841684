"""MAT-files of level 5, which `save -v6` and `save -v7` write. SciPy could only load them whole."""

import math
import struct
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pnpuct_gpu.errors import InputError
from pnpuct_gpu.io.containers.entries import Entry, KnownEntry, StreamEntry
from pnpuct_gpu.io.damage import corrupt, truncated
from pnpuct_gpu.io.frames.streams import DeflatedStream, PlainStream, Stream
from pnpuct_gpu.io.limits import DEEPEST_NESTING, MOST_ARRAYS

HEADER_BYTES = 128
LONGEST_WORD = 256
_MATRIX, _COMPRESSED, _UTF8 = 14, 15, 16
_TYPES = {
    1: "i1",
    2: "u1",
    3: "i2",
    4: "u2",
    5: "i4",
    6: "u4",
    7: "f4",
    9: "f8",
    12: "i8",
    13: "u8",
}
_CELL, _STRUCT, _CHAR, _OPAQUE = 1, 2, 4, 17
_CLASSES = dict(enumerate(("f8", "f4", "i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8"), 6))
_COMPLEX, _LOGICAL = 0x800, 0x200
_LONGEST_FIELD = 2**20


def cell_name(parent: str, index: Sequence[int], shape: Sequence[int]) -> str:
    """'frames/3' for frames{3}, and 'frames/3/2' for frames{3, 2}."""
    numbers = [str(at + 1) for at, length in zip(index, shape, strict=True) if length > 1]
    return "/".join([parent, *numbers])


def is_short_text(shape: Sequence[int]) -> bool:
    """A word, or a matrix of characters with one in each row."""
    return shape[-1] <= LONGEST_WORD and math.prod(shape) <= _LONGEST_FIELD // 2


def text_rows(text: str, rows: int) -> str | list[str]:
    """MATLAB stores such a matrix column by column."""
    return text if rows == 1 else [text[row::rows] for row in range(rows)]


def entries(path: Path, order: str) -> list[Entry]:
    file = PlainStream(path)
    found: list[Entry] = []
    position = HEADER_BYTES
    while position < file.most_bytes:
        kind, length = struct.unpack(f"{order}II", file.read(position, 8, "a variable's tag"))
        if kind not in (_MATRIX, _COMPRESSED):
            raise corrupt(path, f"no variable starts at byte {position:,}")
        missing = position + 8 + length - file.most_bytes
        if missing > 0:
            raise truncated(path, f"the last {missing:,} bytes of its last variable are missing")
        stream = DeflatedStream(path, position + 8, length) if kind == _COMPRESSED else file
        parser = _Parser(stream, order)
        top = parser.element(0 if kind == _COMPRESSED else position, stream.most_bytes)
        found += parser.matrix(top, None, 0)
        position += 8 + length
    return found


class _Element(NamedTuple):
    kind: int
    start: int
    length: int
    next: int


class _Parser:
    def __init__(self, stream: Stream, order: str) -> None:
        self._stream, self._order = stream, order
        self._matrices = 0

    def element(self, position: int, end: int) -> _Element:
        if position + 8 > end:
            raise self._corrupt("a variable lacks some of its parts")
        (word,) = struct.unpack(f"{self._order}I", self._stream.read(position, 4, "a tag"))
        if word >> 16:  # up to four bytes, packed into the tag
            return _Element(word & 0xFFFF, position + 4, min(word >> 16, 4), position + 8)
        (length,) = struct.unpack(f"{self._order}I", self._stream.read(position + 4, 4, "a tag"))
        if position + 8 + length > end:
            raise self._corrupt(f"a part of {length:,} bytes does not fit into its variable")
        return _Element(word, position + 8, length, position + 8 + length + -length % 8)

    def matrix(self, whole: _Element, name: str | None, depth: int) -> Iterator[Entry]:
        self._matrices += 1
        if whole.kind != _MATRIX:
            raise self._corrupt(f"{name or 'a variable'} is not an array")
        if self._matrices > MOST_ARRAYS:
            raise self._corrupt(f"it has more than the limit of {MOST_ARRAYS:,} arrays")
        if not whole.length or depth > DEEPEST_NESTING:
            return
        end = whole.start + whole.length
        part = self.element(whole.start, end)
        flags = self._integers(part)[0]
        kind = flags & 0xFF
        if kind == _OPAQUE:  # such as datetime; its name comes where others have their shape
            own = self._bytes(self.element(part.next, end)).decode(errors="replace")
            yield KnownEntry(name or own, np.empty((), object))
        if kind not in (_CELL, _STRUCT, _CHAR, *_CLASSES):
            return  # objects, sparse arrays and function handles hold no frames
        part = self.element(part.next, end)
        shape = self._integers(part)
        if min(shape) < 0 or len(shape) > DEEPEST_NESTING:
            raise self._corrupt(f"{name or 'a variable'} claims an impossible shape")
        part = self.element(part.next, end)
        name = self._bytes(part).decode(errors="replace") if name is None else name
        if not math.prod(shape) or not name:  # the nameless variable is MATLAB's own workspace
            return
        if kind in (_CELL, _STRUCT):
            yield from self._members(name, shape, kind, part.next, end, depth)
        elif kind != _CHAR:
            yield self._numbers(name, shape, flags, self.element(part.next, end))
        elif is_short_text(shape):
            part = self.element(part.next, end)
            wide = "utf-16-le" if self._order == "<" else "utf-16-be"
            encoding = "utf-8" if part.kind in (1, 2, _UTF8) else wide
            yield KnownEntry(
                name, text_rows(self._bytes(part).decode(encoding, errors="replace"), shape[0])
            )

    def _members(
        self, name: str, shape: list[int], kind: int, position: int, end: int, depth: int
    ) -> Iterator[Entry]:
        fields = [""]
        if kind == _STRUCT:
            part = self.element(position, end)
            width = max(1, self._integers(part)[0])
            part = self.element(part.next, end)
            names, position = self._bytes(part), part.next
            fields = [
                "/" + names[at : at + width].split(b"\0")[0].decode(errors="replace")
                for at in range(0, len(names), width)
            ]
        if math.prod(shape) * len(fields) > min(MOST_ARRAYS, (end - position) // 8):
            raise self._corrupt(f"{name} claims {math.prod(shape):,} cells")
        for index in range(math.prod(shape) if fields else 0):
            place = [int(at) for at in np.unravel_index(index, shape, order="F")]
            for field in fields:
                part = self.element(position, end)
                yield from self.matrix(part, cell_name(name, place, shape) + field, depth + 1)
                position = part.next

    def _numbers(self, name: str, shape: list[int], flags: int, data: _Element) -> Entry:
        stored = np.dtype(self._order + _TYPES.get(data.kind, "V1"))
        if data.kind not in _TYPES or math.prod(shape) * stored.itemsize != data.length:
            raise self._corrupt(f"{name} claims the shape {shape} and has {data.length:,} bytes")
        # MATLAB stores an array of whole numbers in the narrowest type that holds them.
        dtype = np.dtype(self._order + _CLASSES[flags & 0xFF])
        if flags & (_COMPLEX | _LOGICAL):
            dtype = np.dtype(complex if flags & _COMPLEX else bool)
        elif stored.kind == "f" and not np.can_cast(stored, dtype):
            raise self._corrupt(f"{name} claims to be {dtype.name} and is {stored.name}")
        return StreamEntry(
            name, shape, dtype, self._stream, data.start, column_major=True, stored_dtype=stored
        )

    def _bytes(self, part: _Element) -> bytes:
        if part.length > _LONGEST_FIELD:
            raise self._corrupt(f"a variable's description claims {part.length:,} bytes")
        return self._stream.read(part.start, part.length, "a variable's description")

    def _integers(self, part: _Element) -> list[int]:
        if not part.length or part.length % 4:
            raise self._corrupt("a variable's description is broken")
        return np.frombuffer(self._bytes(part), f"{self._order}i4").tolist()

    def _corrupt(self, problem: str) -> InputError:
        return corrupt(self._stream.path, problem)
