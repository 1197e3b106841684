"""A log in text: titles, perhaps a row of names and one of units, then a line for each sample."""

import re
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pnpuct_gpu.errors import InputError
from pnpuct_gpu.io.text.files import NUMBER, read_lines, unquoted, without_thousands

_TIME = re.compile(r"[\w/.:, +-]{0,24}\d:\d\d[\w.:, +-]{0,24}")
_UNIT_IN_NAME = re.compile(r"(?:[(\[]|\s/\s?|\sin\s)\s*([^)\]]{1,40}?)\s*[)\]]?$")
_SLIP = re.compile(r"|-|\?|n/?a|null|none|#[A-Z/0]+[!?]?|[~<>]?\s?[\d.,]+\s?\w{0,3}", re.IGNORECASE)
_SAMPLE = 200  # lines that show the layout
_MOST_COLUMNS = 256


class Column(NamedTuple):
    name: str  # '' where the table has no names
    unit: str | None
    cells: list[str]
    lines: list[int]

    @property
    def is_numbers(self) -> bool:
        return 2 * sum(bool(NUMBER.fullmatch(cell)) for cell in self.cells[:_SAMPLE]) > len(
            self.cells[:_SAMPLE]
        )

    def numbers(self, where: object) -> NDArray[np.float64]:
        for line, cell in zip(self.lines, self.cells, strict=True):
            if not NUMBER.fullmatch(cell) or not abs(float(cell.replace(",", "."))) < 1e30:
                found = f"{cell[:20]!r}, which is not a number" if cell else "an empty cell"
                raise InputError(f"line {line} of {where} holds {found}; fill in its value")
        return np.array([float(cell.replace(",", ".")) for cell in self.cells])


class Log(NamedTuple):
    columns: list[Column]
    titles: list[str]


def read_log(path: Path) -> Log:
    return log_of(read_lines(path), path)


def log_of(lines: list[str], where: object) -> Log:
    rows = [(n, text) for n, text in enumerate(unquoted(lines), 1) if text.strip(" \t;,|")]
    separator = _separator([text for _, text in rows])
    table = [(number, _cells(text, separator)) for number, text in rows]
    kinds = [_kinds(cells) for _, cells in table[len(table) // 2 :][:_SAMPLE]]
    usual = Counter(each for each in kinds if each).most_common(1)
    is_data = [bool(usual) and _is_data(cells, usual[0][0]) for _, cells in table]
    if not any(is_data):
        raise InputError(f"{where} holds no column of numbers or times; export it again")
    first, end = is_data.index(True), len(table) - is_data[::-1].index(True)
    # Between the names and the first whole line, any line with a value is data with a slip.
    named = [
        at
        for at in range(first)
        if len(table[at][1]) > max(usual[0][0]) and not _kinds(table[at][1])
    ]
    if (
        named
        and named[-1] == first - 2
        and set(_kinds(table[first - 1][1])) & set(usual[0][0])
        and not _is_title(table[first - 1][1])
    ):
        first -= 1
    body = table[first:end]
    width = min(max(len(cells) for _, cells in body), _MOST_COLUMNS)
    heads = [cells for _, cells in table[:first] if len(cells) > max(usual[0][0])][-2:]
    has_units = len(heads) == 2 and all(map(_is_unit, heads[1])) and not _is_title(heads[0])
    names, units = heads if has_units else [heads[-1] if heads else [], []]
    numbers, columns = [number for number, _ in body], []
    for place in range(width):
        name, unit = ("".join(each[place : place + 1]).lstrip("#% ") for each in (names, units))
        in_name = _UNIT_IN_NAME.search(name[:100])
        cells = [cells[place] if place < len(cells) else "" for _, cells in body]
        if any(cells):
            unit = unit.strip("()[] ") or (in_name[1] if in_name else "")
            columns.append(Column(name, unit or None, _plain(cells), numbers))
    return Log(columns, [text for _, text in rows[:first]])


def _separator(texts: list[str]) -> str:
    """A regular expression. A comma separates only where nothing else does."""
    sample = texts[len(texts) // 2 :][:_SAMPLE]

    def is_usual(pattern: str) -> bool:
        return 2 * sum(bool(re.search(pattern, text.strip(" "))) for text in sample) > len(sample)

    for separator in (";", r"\t", r"\|"):
        if is_usual(separator):
            return separator
    if is_usual(r"\d,\d") and is_usual(r",\s") and not is_usual(r"\."):
        return r",\s+"
    blanks = r"(?<![-/.]\d\d) +(?![AaPp][Mm]\b)|(?<![-/.]\d{4}) +(?!\d\d?:|[AaPp][Mm]\b)"
    if not is_usual(","):
        return rf"(?:{blanks})(?<! (?=\d\d?:))" if is_usual(":") else r"\s+"
    if is_usual(r"^[-+\d,eE]+( +[-+\d,eE]+)+$") and not is_usual(r",\s"):
        return r"\s+"
    # One column with decimal commas has a single name, or lines without a comma, or leading zeros.
    is_single = all(NUMBER.fullmatch(text.strip()) for text in sample) and (
        not all("," in text for text in texts[:1] + sample)
        or any(re.search(r",0\d", text) for text in sample)
    )
    is_named = any(re.search(r"[A-Za-z].*,", text) for text in texts[: len(texts) // 2][:_SAMPLE])
    return r"\s+" if is_single and not is_named else ","


def _cells(text: str, separator: str) -> list[str]:
    cells = [cell.strip() for cell in re.split(separator, text.strip(" "), maxsplit=_MOST_COLUMNS)]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _is_value(cell: str) -> bool:
    return len(cell) < 64 and bool(
        NUMBER.fullmatch(cell) or NUMBER.fullmatch(without_thousands(cell)) or _TIME.fullmatch(cell)
    )


def _kinds(cells: list[str]) -> tuple[int, ...]:
    """The places of the numbers and times."""
    return tuple(place for place, cell in enumerate(cells) if _is_value(cell))


def _is_data(cells: list[str], places: tuple[int, ...]) -> bool:
    """A line with a slip in it is data too, and is refused later. A title starts with a word."""
    found = [cells[place] for place in places if place < len(cells)]
    if not any(map(_is_value, found)) or _is_title(cells):
        return False
    return _is_value(found[0]) or bool(_SLIP.fullmatch(found[0]))


def _is_title(cells: list[str]) -> bool:
    return cells[0].endswith((":", "=")) or cells[0].startswith("sep=")


def _is_unit(cell: str) -> bool:
    word = cell.strip("()[] ").lower()
    units = r"|-|.{1,2}|sec|min|(milli|micro)?(seconds?|volts?|watts?)|a\.u\.|w/m.{1,2}|hh:mm.*"
    return bool(re.fullmatch(units, word))


def _plain(cells: list[str]) -> list[str]:
    """Without thousands marks, where some cell cannot be read in another way."""
    if all(NUMBER.fullmatch(cell) or without_thousands(cell) == cell for cell in cells):
        return cells
    return [without_thousands(cell) for cell in cells]
