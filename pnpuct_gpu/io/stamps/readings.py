"""A clock's readings as seconds, in whatever form they were written.

Dates in text are passed over: no recording lasts half a day, so the time of day says all, and
nobody has to know whether 03/05 is in March.
"""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pnpuct_gpu.io.containers import metadata

Seconds = NDArray[np.float64]
DAY = 86400
COUNT = "frames"  # as a unit: the readings number the frames
OF_DAY = "seconds of the day"

_FRACTION = r"(?:[.,](\d{1,12})|:(\d{3})\b)?"
_ZONE = r"(?:\s*([ap])\.?m\b\.?)?(?:\s*(?:utc|gmt)?([+-])(\d\d):?(\d\d)$)?"
_TIME = re.compile(
    rf"(?:(?<![\d:])(?:\d{{3}}:|\d\d?:(?=\d\d:\d\d:\d\d[.,]))?|(?<=\d{{4}}:)(?=\d\d:\d\d:))"
    rf"(\d\d?):(\d\d):(\d\d){_FRACTION}{_ZONE}"
)
_DASHED = re.compile(rf"\d{{4}}-?\d\d-?\d\d[t_ ](\d\d)-?(\d\d)-?(\d\d){_FRACTION}{_ZONE}")
_MINUTES = re.compile(r"(\d\d?):(\d\d[.,]\d{1,9})")  # as a spreadsheet shows a time
_WITH_UNIT = re.compile(r"([-+]?[\d.,]{1,30}(?:e[-+]?\d{1,3})?)\s*([^\W\d]{0,12})")
_TICKS = (1, 1e-3, 1e-6, 1e-7, 1e-9, DAY)
_EPOCHS = (6e8, 4.3e9)  # seconds since 1970, or since LabVIEW's 1904, of any recording
_DATE_NUMBERS = (2e4, 3e6)  # days, by spreadsheets' count, MATLAB's or the Julian
_MILLISECOND_KEYS = ("ms", "msec", "millisecond", "milliseconds", "recms")


class Stamps(NamedTuple):
    """Something that looks like a clock, with one reading a frame."""

    name: str
    values: NDArray  # numbers, text, datetime64, or rows from the year down to the second
    units: str | None = None
    of_saving: bool = False  # whether it may as well tell when the frames were exported


class Reading(NamedTuple):
    seconds: Seconds
    # Of the first reading, where the clock tells it. It places two instruments on one line.
    time_of_day: float | None = None
    is_written: bool = False  # as a time of day, and not as a number


def read_stamps(stamps: Stamps, fps: float | None) -> Reading | None:
    """None where it is no time, or its unit cannot be told. `fps` helps to tell."""
    values, units = stamps.values, stamps.units
    if values.dtype.kind in "mM":
        return _of_datetimes(values.ravel())
    if values.dtype.kind in "SUO":
        texts = [metadata.as_text(each) or str(each) for each in values.ravel()]
        if (times := _each(time_of_day, texts)) is not None:
            return _from_first(times, DAY)
        if (times := _each(_minutes, texts)) is not None:
            return Reading(_from_first(times, 3600).seconds)
        if (numbers := _as_numbers(texts)) is None:
            return None
        values, units = numbers[0], units or numbers[1]
    if values.dtype.kind not in "uif" or not np.all(np.abs(values.astype(float)) < 1e30):
        return None
    if values.ndim == 2:
        return _of_rows(stamps.name, values, fps)
    if units == OF_DAY:
        return _from_first(values.astype(np.float64), DAY)._replace(is_written=False)
    if units == COUNT or (not units and counts_frames(values)):
        return Reading(_since_first(values) / fps) if fps else None
    return _of_numbers(values, units or metadata.unit_in_name(stamps.name), fps)


def counts_frames(values: NDArray) -> bool:
    """Whole numbers that mostly step by one."""
    if values.dtype.kind not in "uif" or values.ndim != 1 or len(values) < 2:
        return False
    with np.errstate(all="ignore"):
        steps = np.diff(_since_first(values))
        return bool(np.all(values == np.rint(values)) and steps.min() > 0 and np.median(steps) == 1)


def time_of_day(text: str) -> float | None:
    """Seconds, from such as '2024-03-05T10:59:47.25+01:00' or '3/5/2024 1:02:03,5 PM'."""
    text = text[:100].strip().lower()
    found = list(_TIME.finditer(text)) or list(_DASHED.finditer(text))
    if not found:
        return None
    hour, minute, second, decimals, milliseconds, half, sign, *zone = found[-1].groups()
    hours = int(hour) % 12 + 12 * (half == "p") if half else int(hour)
    ahead = int(f"{sign}1") * (60 * int(zone[0]) + int(zone[1])) if sign else 0
    fraction = float(f"0.{decimals or milliseconds or 0}")
    return 3600 * hours + 60 * (int(minute) - ahead) + int(second) + fraction


def stamps_in(fields: Mapping[str, Any]) -> list[Stamps]:
    """Of one frame, from the fields of its title or its description."""
    texts = {
        name: str(value).strip()
        for name, value in fields.items()
        if isinstance(value, str | int | float)
    }
    extra = next((v for n, v in texts.items() if metadata.key_of(n) in _MILLISECOND_KEYS), None)
    found = []
    for name, text in texts.items():
        if metadata.is_counter_name(name):
            found.append(Stamps(name, np.array([text]), COUNT))
        elif metadata.is_stamps_name(name):
            found.append(Stamps(name, np.array([text])))
            if extra and re.fullmatch(r"\d{1,3}", extra) and re.search(r":\d\d$", text):
                whole = f"{text}.{int(extra):03}"
                found.append(Stamps(f"{name} and ms", np.array([whole])))
    # IRBIS also counts milliseconds by themselves.
    return found + ([Stamps("ms", np.array([extra]), "ms")] if extra else [])


def joined(parts: list[list[Stamps]]) -> list[Stamps]:
    """Each clock of the first part, with the readings of the same clock in the other parts."""

    def key(stamps: Stamps) -> tuple[Any, ...]:
        is_text = stamps.values.dtype.kind in "SUO"
        kind = "text" if is_text else "dates" if stamps.values.dtype.kind in "mM" else "numbers"
        return re.sub(r"\d+", "#", stamps.name), stamps.units, stamps.values.shape[1:], kind

    by_key = [{key(each): each.values for each in reversed(part)} for part in parts]
    return [
        first._replace(values=np.concatenate([p[key(first)] for p in by_key if key(first) in p]))
        for first in parts[0]
    ]


def _each(read: Any, texts: list[str]) -> Seconds | None:
    if read(texts[0]) is None or None in (values := list(map(read, texts))):
        return None
    return np.array(values, np.float64)


def _minutes(text: str) -> float | None:
    match = _MINUTES.fullmatch(text.strip())
    return 60 * int(match[1]) + float(match[2].replace(",", ".")) if match else None


def _as_numbers(texts: list[str]) -> tuple[NDArray, str | None] | None:
    matches = [match for text in texts if (match := _WITH_UNIT.fullmatch(text.strip().lower()))]
    if len(matches) < len(texts) or len({match[2] for match in matches}) > 1:
        return None
    words = [match[1].replace(",", ".") for match in matches]
    try:
        is_whole = all(word.isdigit() for word in words)
        return np.array(
            list(map(int if is_whole else float, words)), np.int64 if is_whole else float
        ), matches[0][2] or None
    except (ValueError, OverflowError):
        return None


def _from_first(times: Seconds, wrap: float) -> Reading:
    since = times - times[0]
    since[1:] += wrap * np.cumsum(np.diff(since) < -wrap / 2)
    return Reading(np.round(since, 9), float(times[0]) % DAY, is_written=True)


def _of_datetimes(values: NDArray) -> Reading | None:
    if np.isnat(values).any() or np.datetime_data(values.dtype)[0] in ("Y", "M", "generic"):
        return None
    second, first = np.timedelta64(1, "s"), values[0]
    of_day = float((first - first.astype("M8[D]")) / second) if values.dtype.kind == "M" else None
    return Reading((values - first) / second, of_day, is_written=of_day is not None)


def _of_rows(name: str, rows: NDArray, fps: float | None) -> Reading | None:
    """From the year or the hour down to the second or the millisecond; or two columns."""
    if rows.shape[1] == 2:
        if counts_frames(rows[:, 0]):
            return read_stamps(Stamps(name, rows[:, 1]), fps)
        part = next((each for each in (1e3, 1e6, 1e9) if rows[:, 1].max() < each), None)
        is_whole = part and np.all(rows == np.rint(rows))  # seconds, and what there is beyond
        return Reading(_since_first(rows[:, 0]) + rows[:, 1] / part) if is_whole else None
    times = rows[:, 3 * (rows.shape[1] > 4) :].astype(np.float64)
    if times.shape[1] not in (3, 4) or np.any(times[:, :3] > (24, 60, 61)) or times.min() < 0:
        return None
    return _from_first(times @ (3600, 60, 1, 1e-3)[: times.shape[1]], DAY)


def _since_first(values: NDArray) -> Seconds:
    """Nanoseconds since 1970 have more digits than a float, and a short counter starts again."""
    exact = values.astype(np.float64 if values.dtype.kind == "f" else np.int64)
    since = (exact - exact[0]).astype(np.float64)
    if values.dtype.kind != "f" and values.itemsize < 8:
        since[1:] += (full := 256**values.itemsize) * np.cumsum(np.diff(since) < -full / 2)
    return since


def _of_numbers(values: NDArray, units: str | None, fps: float | None) -> Reading | None:
    since, first = _since_first(values), float(values[0])
    steps = np.diff(since)
    step = float(np.median(steps)) if len(steps) else 0.0
    step = step or float(since[-1]) / max(1, len(steps))
    scale = metadata.seconds_in(units) or _agreeing_unit(step, fps)
    scale = scale or (None if units else _likely_unit(since, first, step))
    if scale is None:
        return None
    is_epoch = _EPOCHS[0] < first * scale < _EPOCHS[1]
    is_dated = is_epoch or (scale == DAY and first > _DATE_NUMBERS[0])
    if values.dtype.kind == "f" and (scale == 1 or not is_dated):
        since = values.astype(np.float64)  # as written: they may share their zero with a log
    return Reading(since * scale, first * scale % DAY if is_dated else None)


def _agreeing_unit(step: float, fps: float | None) -> float | None:
    return next((tick for tick in _TICKS if 0.8 < step * tick * (fps or 0) < 1.25), None)


def _likely_unit(since: Seconds, first: float, step: float) -> float | None:
    """By its size as a date, or else seconds if it has fractions."""
    for tick in _TICKS[:-1]:
        if _EPOCHS[0] < first * tick < _EPOCHS[1] and 1e-4 < step * tick < 10:
            return tick
    if _DATE_NUMBERS[0] < first < _DATE_NUMBERS[1] and 0 < step < 1e-4:
        return DAY
    return None if first.is_integer() and np.all(since == np.rint(since)) else 1.0
