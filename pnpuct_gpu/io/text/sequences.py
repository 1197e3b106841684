"""A whole sequence in one table: where each frame's lines lie, or how its rows fold into frames."""

import re
from array import array
from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pnpuct_gpu.errors import InputError, argument
from pnpuct_gpu.io.containers import metadata
from pnpuct_gpu.io.stamps.readings import COUNT, Stamps, joined, stamps_in, time_of_day
from pnpuct_gpu.io.text.files import decode
from pnpuct_gpu.io.text.tables import Table, is_numbers, title_fields

_GLIMPSE = 200
_LABEL = re.compile(r'[\s"#]*(?:frame|image|bild)[ _#:;,\t]*(\d{1,9})(?![\d.])', re.IGNORECASE)
_SECONDS = re.compile(r"(?<![\w.,])(\d{1,12}(?:[.,]\d{1,9})?) ?(s|ms)\b")
_NAMED = re.compile(r"\b([A-Za-z][\w ]{0,20}?) ?[=:] ?(\d[\d.]{0,20})(?![\d:/-])")
_FEWEST_FRAMES = 6


class Block(NamedTuple):
    """One frame's lines, counted from 0: its titles from `first`, and its rows up to `end`."""

    first: int
    rows: int
    end: int


def frame_blocks(lines: Iterable[str], where: object) -> list[Block]:
    """Runs of rows between titles or empty lines. Empty for a table that holds one such run."""
    words, labelled, titled, last_label = array("i"), [], [], None
    for number, line in enumerate(lines):
        glimpse = line[:_GLIMPSE].replace('"', "").strip()
        glimpse = glimpse if glimpse.isascii() else decode(glimpse.encode(errors="replace"))
        is_row = is_numbers(glimpse) and time_of_day(glimpse) is None
        words.append(len(re.findall(r"[^\s;,|]+", glimpse)) if is_row else 0)
        if is_row and (label := _LABEL.match(glimpse)) and label[1] != last_label:
            labelled.append(number)
            last_label = label[1]
        titled += [number] * bool(not is_row and glimpse.strip(";,|"))
    counts = np.array(words)
    if not counts.any():
        return []
    is_row_at = (counts > 4) | (2 * counts >= np.median(counts[counts > 0]))
    starts = is_row_at & ~np.append(False, is_row_at[:-1])
    starts[labelled] = is_row_at[labelled]
    ends = np.flatnonzero(is_row_at & ~np.append(is_row_at[1:] & ~starts[1:], False)) + 1
    firsts = np.flatnonzero(starts)
    heights = ends - firsts
    usual = int(np.median(heights[heights > 1]) + 0.5) if (heights > 1).any() else 0
    alike = int((heights == usual).sum())
    has_titles = bool(labelled) or (bool(titled) and titled[0] < firsts[0] < titled[-1])
    if alike < (2 if has_titles else 3):
        return []
    lead = int(np.argmax(heights > 1))  # single lines of numbers before that are titles
    firsts, ends = firsts[lead:].tolist(), ends[lead:].tolist()
    for first, end in zip(firsts, ends, strict=True):
        if end - first != usual:
            raise InputError(
                f"the frame at line {first + 1} of {where} has {end - first} rows and the others "
                f"have {usual}; the file is truncated or a line is spoiled, so export it again"
            )
    return list(map(Block, [0, *ends[:-1]], firsts, ends))


def title_clocks(titles: Sequence[Sequence[str]]) -> list[Stamps]:
    """From each frame's title lines: fields such as 'Time = 1:02:03.5', or 'Frame 7, 1.75 s'."""
    return joined([_stamps_of(lines) for lines in titles])


def _stamps_of(lines: Sequence[str]) -> list[Stamps]:
    lines = [line[:_GLIMPSE].replace('"', "") for line in lines]
    found = stamps_in(title_fields(lines))
    for line in [line for line in lines if line.strip(" \t;,|")][-1:]:
        name = "the time in the titles"
        if time_of_day(line) is not None:
            found.append(Stamps(name, np.array([line])))
        elif (match := _SECONDS.search(line)) and not metadata.is_duration_name(line):
            found.append(Stamps(name, np.array([match[1]]), match[2]))
        elif re.fullmatch(r"[\d.,]{1,30}", bare := line.strip(" \t;,|#")):
            is_count = bare.isdigit()
            found.append(Stamps(name, np.array([int(bare) if is_count else bare])))
        elif _LABEL.match(line):
            cells = [cell.strip() for cell in re.split(";" if ";" in line else r"[,\t]", line)]
            found += stamps_in(dict([*pairwise(cells), *_NAMED.findall(line)]))
        if label := _LABEL.match(line):
            found.append(Stamps("the number in the titles", np.array([label[1]]), COUNT))
    named = {each.name for each in found}
    return [each for each in found if each.name.lower() != "frame" or len(named) == 1]


def folded(
    table: Table, image: Sequence[int] | None, where: object
) -> tuple[NDArray, list[Stamps]]:
    """A table without titles between its frames as (time, y, x), and a first column of times.

    `image` is the height and the width, if the user gives them.
    """
    values = table.values
    if image is not None:
        return _by_shape(values, image[0], image[1], where)
    stated = {metadata.key_of(name): metadata.positive(v) for name, v in table.fields.items()}
    height = int(stated.get("imageheight") or 0)
    if 0 < height < len(values) and not len(values) % height:
        return values.reshape(-1, height, values.shape[1]), []
    firsts = np.flatnonzero(np.diff(values[:, 0], prepend=-np.inf))
    rows = len(values) // len(firsts)
    is_even = rows > 1 and np.array_equal(firsts, np.arange(0, len(values), rows))
    if not (is_even and len(firsts) >= _FEWEST_FRAMES and values.shape[1] > 2):
        return values[None], []
    if len(values) % rows or not np.all(np.diff(values[firsts, 0]) > 0):
        return values[None], []
    cube = values[:, 1:].reshape(len(firsts), rows, -1)
    return _without_places(cube), [Stamps("the first column", values[firsts, 0])]


def _without_places(cube: NDArray) -> NDArray:
    """Less a column that numbers the rows, or the two that give each value's row and column."""
    is_fixed = np.all(cube == cube[0], axis=(0, 1))
    if cube.shape[2] == 3 and is_fixed[:2].all():
        slow, fast = sorted(cube[0].T[:2], key=lambda each: np.count_nonzero(np.diff(each)))
        shape = len(np.unique(slow)), len(np.unique(fast))
        if shape[0] * shape[1] == cube.shape[1]:
            return cube[:, np.lexsort((fast, slow)), 2].reshape(-1, *shape)
    return cube[:, :, 1:] if is_fixed[0] and np.all(np.diff(cube[0, :, 0]) == 1) else cube


def _by_shape(
    values: NDArray, height: int, width: int, where: object
) -> tuple[NDArray, list[Stamps]]:
    rows, columns = values.shape
    if columns == width and not rows % height:
        return values.reshape(-1, height, width), []
    if 0 <= (spare := columns - height * width) <= 2:  # a line a frame, after its number or time
        clocks = [Stamps(f"column {place + 1}", values[:, place]) for place in range(spare)]
        return values[:, spare:].reshape(-1, height, width), clocks
    raise InputError(
        f"{where} has {rows:,} rows of {columns:,} values, which make no frames of "
        f"{height}x{width}; check {argument('raw_shape')}"
    )
