"""Frames that are told apart by a number in their names: files, datasets, cells."""

import re
from collections import defaultdict
from collections.abc import Iterable
from itertools import pairwise
from statistics import median_low
from typing import Any

from pnpuct_gpu.errors import InputError

_NUMBER = re.compile(r"[0-9]{1,30}")
_DECIMAL = re.compile(r"[0-9]{1,30}[.,][0-9]{1,30}")


def numbered_series(names: Iterable[str]) -> dict[str, list[str]]:
    """Names that differ in their numbers alone, under a pattern such as 'run2_#.tif'."""
    alike = defaultdict(list)
    for name in names:
        alike[tuple(_NUMBER.split(name))].append(name)
    series = [run for group in alike.values() for run in _runs(group) if len(run) > 1]
    return {_pattern(run): sorted(run, key=_numbers) for run in series}


def in_order(names: list[str], where: str) -> tuple[list[str], list[str]]:
    """One series in the order of time, and warnings. Gaps and repeats are refused."""
    if len(names) == 1:
        return names, []
    counts = _counter(names)
    if counts is None:
        return names, [
            f"the names in {where} hold no frame counter, so a lost frame cannot be seen"
        ]
    ordered = sorted(zip(counts, names, strict=True))
    steps = [(after[0] - before[0], before[1], after[1]) for before, after in pairwise(ordered)]
    usual = median_low(step for step, _, _ in steps)
    for step, before, after in steps:
        if step == 0:
            raise InputError(f"{where} holds {before} and {after}, of one number; remove one")
    for step, before, after in steps:
        if step > 1.5 * usual:
            raise InputError(
                f"{where} lacks {round(step / usual) - 1} frame(s) between {before} and {after}; "
                "copy or export the frames again"
            )
    uneven = [f"the numbers in {where} step by {usual:g}; each is taken as the next frame"]
    return [name for _, name in ordered], [] if usual == 1 else uneven


def natural_key(name: str) -> tuple[Any, ...]:
    """The words and the numbers of a name, in turn."""
    parts = re.split(f"({_NUMBER.pattern})", name)
    return tuple(int(part) if place % 2 else part for place, part in enumerate(parts))


def _numbers(name: str) -> list[int]:
    return [int(digits) for digits in _NUMBER.findall(name)]


def _columns(names: list[str]) -> list[tuple[int, ...]]:
    return list(zip(*map(_numbers, names), strict=True))


def _varying(names: list[str]) -> list[int]:
    return [place for place, column in enumerate(_columns(names)) if len(set(column)) > 1]


def _counts_by_one(numbers: Iterable[int]) -> bool:
    steps = [after - before for before, after in pairwise(sorted(numbers))]
    return bool(steps) and median_low(steps) == 1


def _decimals(names: list[str]) -> list[float] | None:
    """The numbers of names like 't_0.25', whose order is not that of their digit groups."""
    found = [_DECIMAL.findall(name) for name in names]
    if any(len(each) != 1 for each in found) or len({_DECIMAL.sub("", n) for n in names}) > 1:
        return None
    return [float(each[0].replace(",", ".")) for each in found]


def _runs(names: list[str]) -> list[list[str]]:
    """Part 'run1_001' from 'run2_001': a counter that starts again is another recording."""
    varying = _varying(names)
    if len(varying) != 2 or _decimals(names):
        return [names]
    columns = _columns(names)
    outer, inner = sorted((columns[place] for place in varying), key=lambda each: len(set(each)))
    if len(set(inner)) == len(inner) or not _counts_by_one(set(inner)):
        return [names]
    runs = defaultdict(list)
    for number, name in zip(outer, names, strict=True):
        runs[number].append(name)
    return list(runs.values())


def _counter(names: list[str]) -> list[float] | None:
    columns = [_columns(names)[place] for place in _varying(names) or [-1]]
    if len(columns) == 1 and _counts_by_one(columns[0]):
        return list(columns[0])
    if decimals := _decimals(names):
        return decimals
    counters = [each for each in columns if len(columns) == 1 or _counts_by_one(each)]
    return list(counters[-1]) if counters else None


def _pattern(names: list[str]) -> str:
    varying, places = _varying(names), iter(range(len(names[0])))
    return _NUMBER.sub(lambda digits: "#" if next(places) in varying else digits[0], names[0])
