"""Frames that are named after the moment at which they were taken."""

import re
from collections import defaultdict
from collections.abc import Iterable
from itertools import pairwise
from statistics import median_low
from typing import NamedTuple

import numpy as np

from pnpuct_gpu.errors import InputError
from pnpuct_gpu.io.containers import metadata
from pnpuct_gpu.io.stamps.readings import DAY, OF_DAY, Stamps

NAME = "the time in the names"
_HOUR, _SIXTY = "([01][0-9]|2[0-3])", "([0-5][0-9])"
_DATE = r"(?:(?:19|20)\d\d[-_.]?[01]\d[-_.]?[0-3]\d|\d\d[-_.]\d\d[-_.](?:20)?\d\d)"
_AFTER = r"(?:s?(?:([-_., ])|( ?\()|)(\d{1,9})(?:\)|ms)?|s)?(?!\d)"
# Six digits alone may be a counter, so they need a date before them or a fraction after them.
_MOMENTS = [
    rf"(?<!\d){before}{_HOUR}{marks[0]}{_SIXTY}{marks[1]}{_SIXTY}{ahead}{_AFTER}"
    for before, marks, ahead in (
        (rf"{_DATE}(?:[-T_ .]{{0,3}}| at )", ["[-_.:hm]?"] * 2, ""),
        *(("", marks, "") for marks in ("::", "hm", "--", [r"\."] * 2, "__")),
        ("", ["", ""], r"(?=[-_.]\d{3})"),
        ("(?!00)", ["", ""], r"(?=\d{3}(?!\d))"),
    )
]
_SINCE_1970 = r"(?<!\d)()()(1\d{9})([-_])()(\d{3,9})(?!\d)"
_LONGEST_STRIDE = 10  # of a counter, where only every so many frames were exported
_NUMBER = re.compile(r"([0-9]{1,19}(?:[.,][0-9]{1,12})?)[ _]?([a-z]*)", re.IGNORECASE)


class _Dated(NamedTuple):
    name: str
    second: int  # of the day
    mark: str
    digits: str  # after the second: its fraction, or a count of its frames
    others: tuple[int, ...]  # the name's other numbers


def dated_series(names: Iterable[str]) -> list[list[str]]:
    """Names that are alike but for their moment, in the order of time."""
    alike, shapes = defaultdict(list), defaultdict(list)
    for name in names:
        shapes[re.sub("[0-9]+", "#", name)].append(_dated(name))
    # Where some names of one shape are no time of day, the others only look like one.
    for found in (each for group in shapes.values() if all(group) for each in group if each):
        alike[found[0]].append(found[1])
    runs = (run for group in alike.values() for run in _runs(group))
    return [[each.name for each in _in_order(run)] for run in runs]


def is_dated(names: list[str]) -> bool:
    return [len(run) for run in dated_series(names)] == [len(names)]


def dated_order(names: list[str], where: str) -> list[str]:
    """Of one series. Where the frames of each second are numbered, none may be missing."""
    run = _in_order([found[1] for found in map(_dated, names) if found])
    if _fractions(run) is None:
        lowest = min((int(each.digits) for each in run if each.digits), default=0)
        has_bare = not all(each.digits for each in run)
        for before, after in pairwise(run):
            if before.second == after.second and after.digits:
                is_next = int(after.digits) == int(before.digits or lowest - 1) + 1
            else:
                is_next = not (has_bare and after.digits)
            if not is_next:
                raise InputError(
                    f"{where} lacks a frame between {before.name} and {after.name}; copy or "
                    "export the frames again"
                )
    return [each.name for each in run]


def clock_in_names(names: list[str]) -> list[Stamps]:
    """Of a series that is in order: times of day, or the one number in which the names differ."""
    run = [found[1] for found in map(_dated, names) if found]
    if len(run) == len(names) and len({each.second for each in run}) > 1:
        seconds = np.array([each.second for each in run], np.float64)
        if (fractions := _fractions(run)) is not None:
            return [Stamps(NAME, seconds + fractions, OF_DAY)]
        clock = [f"{s // 3600}:{s // 60 % 60:02}:{s % 60:02}" for s in (e.second for e in run)]
        return [Stamps(NAME, np.array(clock))]
    numbers = [_NUMBER.findall(name) for name in names]
    if len(set(map(len, numbers))) > 1:
        return []
    found = []
    for column in zip(*numbers, strict=True):
        words, unit = [digits for digits, _ in column], column[0][1].lower()
        has_unit = unit in ("s", "sec", "ms", "msec", "us", "ns") and metadata.seconds_in(unit)
        if len(set(words)) == len(words) and (has_unit or not _only_counts(words)):
            found.append(Stamps(NAME, np.array(words), unit if has_unit else None))
    return found


def _only_counts(words: list[str]) -> bool:
    """Unlike seconds with a fraction, or milliseconds."""
    if not all(word.isdigit() for word in words):
        return False
    steps = [int(after) - int(before) for before, after in pairwise(words)]
    return min(steps, default=0) <= 0 or median_low(steps) <= _LONGEST_STRIDE


def _dated(name: str) -> tuple[str, _Dated] | None:
    """The name without its numbers, and those."""
    if sum(map(str.isdigit, name)) < 6:  # most names, for which no pattern need be compiled
        return None
    matches = (re.search(moment, name, re.ASCII) for moment in (_SINCE_1970, *_MOMENTS))
    match = next(filter(None, matches), None)
    if match is None:
        return None
    hour, minute, second, mark, bracket, digits = match.groups("")
    rest = f"{name[: match.start()]}/{name[match.end() :]}"
    others = tuple(map(int, re.findall("[0-9]{1,30}", rest)))
    seconds = (3600 * int(hour or 0) + 60 * int(minute or 0) + int(second)) % DAY
    return re.sub("[0-9]{1,30}", "#", rest), _Dated(name, seconds, mark or bracket, digits, others)


def _runs(group: list[_Dated]) -> list[list[_Dated]]:
    """Apart by a camera's or a run's number. A moment that only names the run makes no series."""
    columns = list(zip(*(each.others for each in group), strict=True))
    shared = [place for place, column in enumerate(columns) if 4 * len(set(column)) <= len(group)]
    runs = defaultdict(list)
    for each in group:
        runs[tuple(each.others[place] for place in shared)].append(each)
    return [run for run in runs.values() if _ticks(run)]


def _ticks(run: list[_Dated]) -> bool:
    seconds = sorted({each.second for each in run})
    steps = [after - before for before, after in pairwise(seconds)]
    return bool(steps) and (median_low(steps) == 1 or len(seconds) == len(run))


def _fractions(run: list[_Dated]) -> list[float] | None:
    """None where the digits after the seconds count frames, or there are none."""
    numbered = [each for each in run if each.digits]
    if not numbered:
        return None
    if all(each.mark in (".", ",") for each in numbered):
        return [float(f"0.{each.digits or 0}") for each in run]
    numbers = sorted({int(each.digits) for each in numbered})
    by_second = sorted((each.second, int(each.digits)) for each in numbered)
    steps = [b[1] - a[1] for a, b in pairwise(by_second) if a[0] == b[0]]
    steps = steps or [b - a for a, b in pairwise(numbers)] or [1]
    if len(numbered) < len(run) or median_low(steps) == 1:
        return None
    widths = {len(each.digits) for each in run}
    places = max(widths) if len(widths) == 1 else 3 * -(-max(widths) // 3)  # without their zeros
    return [int(each.digits) / 10**places for each in run]


def _in_order(run: list[_Dated]) -> list[_Dated]:
    seconds = [each.second for each in run]
    crosses_midnight = max(seconds) - min(seconds) > DAY / 2
    within = _fractions(run) or [int(each.digits or -1) for each in run]
    keys = [
        (each.second + DAY * (crosses_midnight and each.second < DAY / 2), part, each.others)
        for each, part in zip(run, within, strict=True)
    ]
    return [each for _, each in sorted(zip(keys, run, strict=True))]
