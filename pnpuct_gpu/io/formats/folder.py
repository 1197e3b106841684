"""A folder of numbered frames: TIFF, 16-bit PNG, text or FLIR .fff."""

from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pnpuct_gpu.errors import InputError
from pnpuct_gpu.io import catalogue
from pnpuct_gpu.io.containers import choices, metadata
from pnpuct_gpu.io.containers.numbering import in_order, natural_key, numbered_series
from pnpuct_gpu.io.damage import truncated
from pnpuct_gpu.io.failures import reading
from pnpuct_gpu.io.frames import as_shape
from pnpuct_gpu.io.frames.views import FrameSequence
from pnpuct_gpu.io.recording import ReadOptions, Recording

_MINOR_SHARE = 0.1  # a series this much shorter than the longest is dark frames or notes


def frame_files(folder: Path) -> list[str]:
    names = (each.name for each in folder.iterdir() if not each.name.startswith("."))
    return sorted(name for name in names if name.lower().endswith(catalogue.FRAME_SUFFIXES))


def read(path: Path, options: ReadOptions) -> Recording:
    files = frame_files(path)
    if not files:
        raise InputError(
            f"the folder {path} holds no TIFF, PNG, text or .fff frames; name a recording in it, "
            "or use pnpuct batch"
        )
    names, warnings = in_order(_choose(path, files, options.dataset), str(path))
    for name in names:
        if not (path / name).stat().st_size:
            raise truncated(path / name, "it is empty")
    kind = _format(path / names[0])
    with kind.reader.read(path / names[0], ReadOptions()) as first:
        frames = _Files(path, names, first)
        frames[0], frames[-1]  # a recording that was broken off shows at its end
    return Recording(
        frames,
        f"folder of {kind.name} frames",
        path,
        fps=first.fps,
        times=_times(path, names, kind),
        units=first.units,
        details={
            **first.details,
            "files": f"{names[0]} to {names[-1]}",
            "other_files": len(files) - len(names) or None,
        },
        warnings=first.warnings + warnings,
    )


def _choose(path: Path, files: list[str], wanted: str | None) -> list[str]:
    series = numbered_series(files)
    if wanted in series:
        return series[wanted]
    if wanted is not None:
        matching = [name for name in files if fnmatchcase(name, wanted.replace("#", "*"))]
        if len({natural_key(name)[::2] for name in matching}) == 1:
            return sorted(matching, key=natural_key)
        problem = f"{wanted!r} does not match one series of frames in {path}"
    else:
        longest = max(map(len, series.values()), default=0)
        series = {n: each for n, each in series.items() if len(each) > _MINOR_SHARE * longest}
        if len(series) == 1 or len(files) == 1:
            chosen = next(iter(series.values()), files)
            _refuse_strays(path, files, chosen)
            return chosen
        problem = f"{path} holds {'several series of' if series else 'no numbered'} frames"
    listed = {name: f"{len(each)} files" for name, each in series.items()}
    raise choices.ask(problem, "--dataset", listed or dict.fromkeys(files, "1 file"))


def _refuse_strays(path: Path, files: list[str], chosen: list[str]) -> None:
    """'Frame_9.TIF' after 'frame_8.tif' is a frame that would be lost without a word."""
    words = [word.lower() for word in natural_key(chosen[0])[::2]]
    for name in sorted(set(files) - set(chosen)):
        theirs = natural_key(name)[::2]
        if [word.lower() for word in theirs] == words and theirs != natural_key(chosen[0])[::2]:
            raise InputError(f"{path} holds both {chosen[0]} and {name}; spell the names alike")


def _format(path: Path) -> catalogue.Format:
    kind = catalogue.by_suffix(path) or catalogue.TEXT
    with path.open("rb") as file:
        if kind.signatures and not file.read(8).startswith(kind.signatures):
            raise catalogue.wrong_start(path, kind)
    return kind


def _times(path: Path, names: list[str], kind: catalogue.Format) -> NDArray[np.float64] | None:
    clock = getattr(kind.reader, "clock_reading", None)
    if clock is None or clock(path / names[0]) is None:
        return None
    stamps = [clock(path / name) for name in names]
    if None in stamps:
        return None
    return metadata.clock_times(np.array(stamps), of_day=kind is catalogue.TEXT)


class _Files(FrameSequence):
    def __init__(self, folder: Path, names: list[str], first: Recording) -> None:
        shape = as_shape([len(names), *first.frames.shape[1:]])
        super().__init__(folder, shape, first.frames.dtype.newbyteorder("="))
        self._names = names

    def name_of(self, index: int) -> str:
        return self._names[index]

    def decode(self, index: int) -> NDArray:
        path = self.path / self._names[index]
        with reading(path):
            reader: Any = _format(path).reader
            return reader.load(path)
