"""Frame rates, time stamps and units under the names that laboratories give them."""

import json
import math
import re
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

RATE_KEYS = {
    *("fps", "framerate", "frameratehz", "framespersecond", "framefrequency", "frate0"),
    *("acquisitionframerate", "cameraframerate"),
}
SAMPLING_KEYS = {"samplerate", "samplingrate", "fs"}  # which may be another instrument's
UNIT_KEYS = {"units", "unit", "tempunit", "daunit"}
_SECONDS = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1.0),
    **dict.fromkeys(("ms", "msec", "millisecond", "milliseconds"), 1e-3),
    **dict.fromkeys(("us", "\N{GREEK SMALL LETTER MU}s", "microsecond", "microseconds"), 1e-6),
    **dict.fromkeys(("ns", "nanosecond", "nanoseconds"), 1e-9),
    **dict.fromkeys(("min", "minute", "minutes"), 60.0),
}
_STAMPS = re.compile(r"(?:frame)?(?:times?|timestamps?|timevector|domainvalues)(s|ms|us|ns)?")
_DAY = 86400


def key_of(name: str) -> str:
    """'LIT.Camera_Frame-Rate [Hz]' as 'cameraframerate'."""
    return re.sub(r"[(\[].*|[^a-z0-9]", "", re.split(r"[/.]", name.lower())[-1])


def as_text(value: Any) -> str | None:
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    if isinstance(value, bytes):
        value = value.decode(errors="replace")
    return value.strip("\0 \t") or None if isinstance(value, str) else None


def as_number(value: Any) -> float | None:
    if text := as_text(value):
        value = re.sub(r"\s*(hz|fps|1/s)$", "", text.lower()).replace(",", ".")
    try:
        number = np.asarray(value).item()
        # The float32 nearest to 0.01 stands for 0.01.
        return float(str(np.float32(number)) if _is_single(value) else number)
    except (TypeError, ValueError, OverflowError):
        return None


def positive(value: Any) -> float | None:
    number = as_number(value)
    return number if number is not None and 0 < number < math.inf else None


def nearest_first(*owners: Mapping[str, Any]) -> dict[str, Any]:
    fields: dict[str, Any] = {}
    for owner in owners:
        fields |= {name: value for name, value in owner.items() if name not in fields}
    return fields


def stated_rate(fields: Mapping[str, Any]) -> float | None:
    return _first_positive(fields, RATE_KEYS) or _first_positive(fields, SAMPLING_KEYS)


def stated_units(fields: Mapping[str, Any]) -> str | None:
    text = next((as_text(fields[name]) for name in fields if key_of(name) in UNIT_KEYS), None)
    if text and text.startswith("{"):  # pyThermoNDT
        try:
            unit = json.loads(text)
            return None if unit["name"] in ("arbitrary", "undefined") else as_text(unit["symbol"])
        except (ValueError, KeyError, RecursionError):
            return None
    return text


def seconds_in(units: str | None) -> float | None:
    """The length of a unit such as 'ms' or 'seconds since 2024-01-01'."""
    return _SECONDS.get(units.casefold().split(" since ")[0].strip()) if units else None


def is_stamps_name(name: str) -> bool:
    return name.split("/")[-1] == "t" or bool(_STAMPS.fullmatch(key_of(name)))


def stamps_in_seconds(
    values: NDArray, name: str, units: str | None, fps: float | None
) -> NDArray[np.float64] | None:
    """None where the unit cannot be told: bare whole numbers may count frames or clock ticks."""
    match = _STAMPS.fullmatch(key_of(name))
    scale = seconds_in(units or (match[1] if match else None))
    if values.dtype.kind == "f":
        stamps = values.astype(np.float64)
    else:  # nanoseconds since 1970 have more digits than a float
        stamps = (values.astype(np.int64) - values[:1].astype(np.int64)).astype(np.float64)
    if not np.all(np.abs(stamps) < 1e30) or (units and not scale):
        return None
    if scale is None and fps and len(stamps) > 1:
        frames_a_step = float(np.median(np.diff(stamps))) * fps
        scale = next((s for s in (1, 1e-3, 1e-6, 1e-9) if 0.8 < frames_a_step * s < 1.25), None)
    if scale is None and np.all(stamps == np.rint(stamps)):
        return None
    return stamps * (scale or 1.0)


def clock_times(seconds: NDArray, *, of_day: bool = False) -> NDArray[np.float64] | None:
    """A camera's clock, from the first frame. None if the clock was not running."""
    times = np.asarray(seconds - seconds[0], dtype=np.float64)
    if of_day:
        times[1:] += _DAY * np.cumsum(np.diff(times) < -_DAY / 2)
    return times if times.any() else None


def even_rate(times: NDArray[np.float64] | None) -> float | None:
    """The rate of stamps that were computed rather than measured."""
    if times is None or len(times) < 2 or not times[-1] > times[0]:
        return None
    step = float(times[-1] - times[0]) / (len(times) - 1)
    is_even = np.all(np.abs(np.diff(times) - step) <= 1e-6 * step)
    return positive(f"{1 / step:.10g}") if is_even and step else None


def _is_single(value: Any) -> bool:
    return getattr(value, "dtype", None) == np.float32


def _first_positive(fields: Mapping[str, Any], keys: Collection[str]) -> float | None:
    return next(filter(None, (positive(fields[n]) for n in fields if key_of(n) in keys)), None)
