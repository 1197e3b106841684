"""xarray's arrays, whose dimensions say by name what they are. xarray is imported only on use."""

import sys
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pnpuct_gpu.errors import InputError
from pnpuct_gpu.io.containers import metadata
from pnpuct_gpu.io.containers.choices import axis_letter
from pnpuct_gpu.io.stamps.readings import Stamps, counts_frames, read_stamps


def is_labelled(array: Any, kind: str = "DataArray") -> bool:
    return isinstance(array, getattr(sys.modules.get("xarray"), kind, ()))


def time_dimension(array: Any) -> Any:
    """By its name, else by its coordinate's type or unit.

    A single curve has only time, and an array whose dimensions were never named has it first.
    """
    if array.ndim and array.dims == tuple(f"dim_{axis}" for axis in range(array.ndim)):
        return array.dims[0]
    found = [name for name in array.dims if axis_letter(str(name)) == "t" or array.ndim == 1]
    found = found or [name for name in array.dims if _measures_time(array[name])]
    if len(found) != 1:
        raise InputError(
            f"the xarray's dimensions {array.dims} do not say which one is time; name exactly one "
            "of them 'time', with .rename()"
        )
    return found[0]


def as_time_y_x(array: Any) -> Any:
    """Of two image dimensions whose names say nothing, the first is y."""
    time = time_dimension(array)
    return array.transpose(time, *_y_first([name for name in array.dims if name != time]))


def as_y_x(image: Any) -> Any:
    """A mask or a region. If it is an xarray, its values with the rows first."""
    return image.transpose(*_y_first(list(image.dims))).data if is_labelled(image) else image


def _y_first(names: list[Any]) -> list[Any]:
    ranks = {"y": -1, "x": 1} if len(names) == 2 else {}
    return sorted(names, key=lambda name: ranks.get(axis_letter(str(name)), 0))


def stamps_of(array: Any, fps: float | None) -> NDArray[np.float64] | None:
    """Seconds, from the time coordinate. None where that only counts the frames."""
    name = time_dimension(array)
    if name not in array.coords:
        return None
    values, units = array[name].values, metadata.stated_units(array[name].attrs)
    if not units and counts_frames(values) and values[-1] - values[0] == len(values) - 1:
        return None
    reading = read_stamps(Stamps(str(name), values, units), fps)
    return None if reading is None else reading.seconds


def labelled_like(
    like: Any,
    values: Any,
    name: str,
    axis: tuple[str, NDArray | None, str] | None,
    units: str | None = None,
) -> Any:
    """`values` with the image dimensions and coordinates of `like`, if that is an xarray.

    `axis` gives the name, coordinate and unit of a first dimension; one called 'time' keeps the
    input's name and, given none, its coordinate. The default `units` are the input's.
    """
    if not is_labelled(like):
        return values
    time = time_dimension(like)
    dimensions = _y_first([each for each in like.dims if each != time])
    keeps_time = axis is not None and axis[0] == "time" and axis[1] is None
    coordinates = {
        key: each.variable
        for key, each in like.coords.items()
        if keeps_time or time not in each.dims
    }
    if axis is not None:
        dimensions.insert(0, time if axis[0] == "time" else axis[0])
        if axis[1] is not None:
            coordinates[dimensions[0]] = (dimensions[0], axis[1], {"units": axis[2]})
    units = units or metadata.stated_units(like.attrs)
    return type(like)(values, coordinates, dimensions, name, {"units": units} if units else {})


def _measures_time(coordinate: Any) -> bool:
    units = metadata.stated_units(coordinate.attrs)
    return coordinate.dtype.kind in "mM" or metadata.seconds_in(units) is not None
