"""Finding what looks like a clock among the arrays and attributes of a container."""

import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from pnpuct_gpu.io.containers import metadata
from pnpuct_gpu.io.containers.entries import Entry, KnownEntry
from pnpuct_gpu.io.containers.numbering import numbered_series
from pnpuct_gpu.io.limits import MOST_FRAMES
from pnpuct_gpu.io.stamps.readings import COUNT, Stamps

_TIMELY = re.compile(r"time|stamp|zeit|clock|tick|seconds|(^|_)ts?(_|$)", re.IGNORECASE)
_ROWS = (7, 6, 4, 3, 2)  # numbers in one reading
_CALENDAR = (6, 7)  # numbers from the year down to the second, or to the millisecond


def stamp_attributes(frames: Entry | list[Entry]) -> list[Entry]:
    """Stamps that are kept as an attribute of the cube, or of each frame."""
    owners = frames if isinstance(frames, list) else [frames]
    names = [name for name in owners[0].attributes() if _is_clock_name(name)]
    found = ((owner, name, owner.attributes().get(name)) for name in names for owner in owners)
    return [
        KnownEntry(f"{owner.name}/{name}", value)
        for owner, name, value in found
        if isinstance(value, str | bytes | int | float | np.ndarray | np.generic)
        or (
            isinstance(value, list)
            and len({type(each) for each in value} - {int, float}) < 2
            and not any(isinstance(each, list) for each in value)
        )
    ]


def is_clock(entry: Entry) -> bool:
    """By its name or its unit, and by a shape that no image has."""
    if not 0 < entry.size <= MOST_FRAMES or entry.long_axes > 2:
        return False
    if entry.dtype.hasobject and not entry.dtype.metadata:  # pickled, unlike h5py's strings
        return False
    if entry.long_axes == 2 and not set(entry.shape) & set(_ROWS):
        return False
    if entry.dtype.kind in "mM" or _is_clock_name(entry.name):
        is_image_name = metadata.key_of(entry.name) == "t" or metadata.is_counter_name(entry.name)
        return entry.long_axes < 2 or not is_image_name
    if entry.long_axes != 1 or metadata.is_duration_name(entry.name):
        return False
    return " since " in (metadata.stated_units(entry.attributes()) or "")


def unreadable_clocks(nearby: Sequence[Entry]) -> list[str]:
    """Warnings of what is named like a clock and holds objects, as MATLAB's datetime does."""
    return [
        f"{entry.name} holds objects, so it is not used as time stamps; save it as numbers or text"
        for entry in nearby
        if entry.dtype.hasobject
        and not entry.dtype.metadata
        and metadata.is_stamps_name(entry.name)
    ]


def find_clocks(nearby: Sequence[Entry], frames: Sequence[Entry]) -> list[Stamps]:
    """Nearest first: vectors, or one reading a frame under numbered names."""
    own = {entry.name for entry in frames}
    nearby = [entry for entry in nearby if entry.name not in own]
    named = {entry.name: entry for entry in nearby if is_clock(entry)}
    single = [name for name, e in named.items() if e.size == 1 or e.size in _CALENDAR]
    series = numbered_series(single)
    in_series = {name for names in series.values() for name in names}
    groups = {name: [entry] for name, entry in named.items() if name not in in_series}
    groups |= {pattern: [named[name] for name in names] for pattern, names in series.items()}
    found = []
    for name, parts in groups.items():
        readings = [_readings(part) for part in parts]
        if len({(each.shape[1:], each.dtype.kind in "SUO") for each in readings}) == 1:
            units = metadata.stated_units(parts[0].attributes()) if parts[0].long_axes < 2 else None
            is_counter = metadata.is_counter_name(parts[0].name)
            found.append(Stamps(name, np.concatenate(readings), COUNT if is_counter else units))
    return found + [each for entry in nearby for each in _record_clocks(entry)]


def other_clocks(nearby: Sequence[Entry], count: int) -> list[Stamps]:
    """Under any name that speaks of time, or in a unit of it: a rising value for each frame."""
    found = []
    for entry in nearby:
        if (
            entry.size == count
            and entry.long_axes == 1
            and (entry.dtype.kind in "uifSU" or entry.dtype.metadata)
        ):
            name, units = entry.name.rpartition("/")[2], metadata.stated_units(entry.attributes())
            is_timely = _TIMELY.search(name) or metadata.seconds_in(units)
            if is_timely and not (is_clock(entry) or metadata.is_duration_name(name)):
                values = entry.values().ravel()
                if values.dtype.kind in "SUO" or np.all(values[1:] >= values[:-1]):
                    found.append(Stamps(entry.name, values, units))
    return found


def _is_clock_name(name: str) -> bool:
    return metadata.is_stamps_name(name) or metadata.is_counter_name(name)


def _readings(entry: Entry) -> NDArray:
    """A vector, or a row for each date."""
    values = entry.values().squeeze()
    if values.ndim == 2:
        is_upright = values.shape[1] in _ROWS and (
            len(values) not in _ROWS or len(values) >= values.shape[1]
        )
        return values if is_upright else values.T
    if values.size in _CALENDAR and values.dtype.kind in "uif":
        is_date = 1970 <= values[0] <= 2200 and 1 <= values[1] <= 12
        return values[None] if is_date else values
    return values.ravel()


def _record_clocks(entry: Entry) -> list[Stamps]:
    """The fields of a table that has a record for each frame."""
    names = [name for name in entry.dtype.names or () if _is_clock_name(name)]
    if not names or entry.long_axes != 1 or entry.size > MOST_FRAMES or entry.dtype.itemsize > 4096:
        return []
    records = entry.values().ravel()
    return [
        Stamps(
            f"{entry.name}/{name}", records[name], COUNT if metadata.is_counter_name(name) else None
        )
        for name in names
    ]
