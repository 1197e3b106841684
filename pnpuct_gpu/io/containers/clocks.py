"""Finding the frames' time stamps among the arrays and attributes of a container."""

from collections.abc import Mapping, Sequence
from numbers import Real

import numpy as np

from pnpuct_gpu.io.containers import metadata
from pnpuct_gpu.io.containers.entries import Entry, KnownEntry
from pnpuct_gpu.io.containers.numbering import numbered_series
from pnpuct_gpu.io.limits import MOST_FRAMES
from pnpuct_gpu.io.recording import Recording


def stamp_attributes(frames: Entry | list[Entry]) -> list[Entry]:
    """Stamps that are kept as an attribute of the cube, or of each frame."""
    owners = frames if isinstance(frames, list) else [frames]
    names = [name for name in owners[0].attributes() if metadata.is_stamps_name(name)]
    found = ((owner, name, owner.attributes().get(name, "?")) for name in names for owner in owners)
    return [
        KnownEntry(f"{owner.name}/{name}", value)
        for owner, name, value in found
        if all(isinstance(each, Real) for each in (value if np.iterable(value) else [value]))
    ]


def find_clocks(nearby: Sequence[Entry], cube: str) -> dict[str, list[Entry]]:
    """Arrays that may be the frames' stamps, nearest first: vectors, or one number a frame."""
    named = [e for e in nearby if e.dtype.kind in "uif" and metadata.is_stamps_name(e.name)]
    vectors = [e for e in named if e.long_axes == 1 and 1 < e.size <= MOST_FRAMES]
    scalars = {entry.name: entry for entry in named if entry.size == 1}
    series = numbered_series(scalars)
    return {e.name: [e] for e in vectors if e.name != cube} | {
        pattern: [scalars[name] for name in names] for pattern, names in series.items()
    }


def add_stamps(recording: Recording, clocks: Mapping[str, list[Entry]]) -> None:
    doubts = []
    for name, parts in clocks.items():
        count = sum(part.size for part in parts)
        if count != len(recording.frames):
            doubts.append(f"{name} has {count} values for {len(recording.frames)} frames")
            continue
        values = np.concatenate([part.values().ravel() for part in parts])
        if np.all(values == values[0]):  # a clock that was not running
            continue
        units = metadata.stated_units(parts[0].attributes())
        times = metadata.stamps_in_seconds(values, name, units, recording.fps)
        if times is not None:
            recording.times, recording.details["stamps_from"] = times, name
            recording.fps = recording.fps or metadata.even_rate(times)
            return
        if not np.all(np.diff(values.astype(np.float64)) == 1):  # else it just counts the frames
            doubts.append(f"{name} is not in a known unit of time")
    recording.warnings += [f"{doubt}, so it is not used as time stamps" for doubt in doubts[:1]]
