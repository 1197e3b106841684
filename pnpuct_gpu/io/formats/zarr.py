"""Zarr, versions 2 and 3: a lone array, a group, or one of our own results."""

import math
import re
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pnpuct_gpu.errors import InputError, import_extra
from pnpuct_gpu.io import catalogue, layout
from pnpuct_gpu.io.containers.entries import Entry
from pnpuct_gpu.io.containers.metadata import nearest_first
from pnpuct_gpu.io.containers.own_files import read_ours
from pnpuct_gpu.io.containers.reading import read_container
from pnpuct_gpu.io.damage import decoding
from pnpuct_gpu.io.frames import Frames, as_shape
from pnpuct_gpu.io.frames.views import PartlyWritten, Reopened, SlicedFrames, View
from pnpuct_gpu.io.limits import require_decodable
from pnpuct_gpu.io.recording import ReadOptions, Recording

_CHUNK_KEY = re.compile(r"(?:c[./])?(\d{1,15}(?:[./]\d{1,15})*)")


def read(path: Path, options: ReadOptions) -> Recording:
    if not catalogue.is_zarr(path):
        raise InputError(f"{path} lacks Zarr's zarr.json, .zgroup or .zarray; copy it again, whole")
    # Zarr warns of every stray file in a group's folder.
    with decoding(path, "the Zarr metadata"), warnings.catch_warnings(action="ignore"):
        root = _open(path)
        attributes = dict(root.attrs)
        members = root.members(max_depth=None) if hasattr(root, "members") else [("", root)]
        entries = [
            ZarrEntry(path / name, name, member, attributes)
            for name, member in sorted(members, key=lambda pair: pair[0])
            if hasattr(member, "shape")
        ]
        if layout.is_ours(attributes):
            return read_ours(path, "Zarr", entries, attributes, options)
        return read_container(path, "Zarr", entries, options)


def _open(path: Path) -> Any:
    return import_extra("zarr", "formats", "reading Zarr").open(path, mode="r")


class ZarrEntry(Entry):
    def __init__(self, folder: Path, name: str, array: Any, around: Mapping[str, Any]) -> None:
        self.name, self.shape, self.dtype = name, tuple(array.shape), np.dtype(array.dtype)
        self._array = Reopened(_open, folder)
        self._chunks, self._files = array.chunks, array.shards or array.chunks
        own = dict(array.attrs)
        self._attributes = nearest_first(own, around) if self.long_axes > 1 else own
        names = getattr(array.metadata, "dimension_names", None)
        self._labels = [name or "" for name in names or ()]
        self._fills_with_nan = self.dtype.kind == "f" and array.fill_value != array.fill_value

    def values(self) -> NDArray:
        require_decodable(self._chunks, self.dtype.itemsize, self._array.path)
        if self.long_axes > 1 and (problem := self._lack(self._written())):
            raise InputError(problem)
        with decoding(self._array.path, "a chunk"):
            return np.asarray(self._array.get()[...])

    def stored_cube(self, kept: Sequence[int], needed: int | None) -> tuple[Frames, list[str]]:
        require_decodable(self._chunks, self.dtype.itemsize, self._array.path)
        sliced = SlicedFrames(self._array, self.shape, kept, self.dtype)
        sliced.chunks = as_shape([self._chunks[axis] for axis in kept])
        frames, written = _StillThere(sliced, self._array.path), self._written()
        if not (problem := self._lack(written)):
            return frames, []
        files = as_shape([self._files[axis] for axis in kept])
        return PartlyWritten(frames, files, written[:, list(kept)], problem), [problem]

    def attributes(self) -> Mapping[str, Any]:
        return self._attributes

    def labels(self) -> Sequence[str]:
        return self._labels

    def _written(self) -> NDArray:
        folder = self._array.path
        keys = (_CHUNK_KEY.fullmatch(p.relative_to(folder).as_posix()) for p in folder.rglob("*"))
        places = [list(map(int, re.split("[./]", key[1]))) for key in keys if key]
        whole = [place for place in places if len(place) == len(self.shape)]
        return np.array(whole, np.int64).reshape(-1, len(self.shape))

    def _lack(self, written: NDArray) -> str | None:
        """An absent chunk reads as the fill value. NaN shows in the mask; a number would not."""
        grid = [-(-n // step) for n, step in zip(self.shape, self._files, strict=True)]
        absent = math.prod(grid) - int(np.all(written < grid, axis=1).sum())
        if not absent or self._fills_with_nan:
            return None
        return (
            f"{self._array.path} lacks {absent:,} of its {math.prod(grid):,} chunks; copy it again "
            "or, if they hold only the fill value, save it with write_empty_chunks"
        )


class _StillThere(View):
    """Zarr would read a store that has vanished as its fill value."""

    def __init__(self, source: Frames, folder: Path) -> None:
        super().__init__(source)
        self._folder = folder

    def read(self, times: slice, rows: slice, columns: slice) -> NDArray:
        values = self.source.read(times, rows, columns)
        if not catalogue.is_zarr(self._folder):
            raise InputError(f"{self._folder} does not exist any more; check the path")
        return values
