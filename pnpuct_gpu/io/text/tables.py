"""An image in a text file: title lines, then one line of numbers for each row."""

import re
from collections import Counter
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pnpuct_gpu.errors import InputError
from pnpuct_gpu.io.text.files import COMMENT, NUMBER, read_lines, unquoted, without_thousands

# What a table shows of its marks. In a DOUBTFUL one all could be either kind, as in 5.792.
DECIMAL, GROUPED, WHOLE, DOUBTFUL = "decimal", "thousands", "whole", "decimal or thousands"
_ONE_GROUP = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_IN_GROUPS = re.compile(r"[+-]?\d{1,3}([.,']\d{3})+([.,]\d+)?")
_NO_GROUP = re.compile(r"[.,](?!\d{3}(?!\d))|(?<![\d.,])0[.,]|\d{4}")
_GLIMPSE = 120  # characters that tell a row from a title
_FIELD = re.compile(r'[\s#"]*([A-Za-z][^=:;\t,]{0,80}?)\s*[=:;\t,]\s*(.*)')


class Table(NamedTuple):
    values: NDArray[np.float64]
    fields: dict[str, str]  # what the title lines say, as in 'TempUnit=mK'
    marks: str = DECIMAL


class _Row(NamedTuple):
    number: int
    text: str


def read_table(path: Path, marks: str | None = None) -> Table:
    return table_of(read_lines(path), path, marks)


def table_of(lines: list[str], path: object, marks: str | None = None, first: int = 1) -> Table:
    """`marks` are those of the series' first frame, and `first` is the number of the first line."""
    lines = unquoted(lines)
    rows = [_Row(number, line) for number, line in enumerate(lines, first) if line.strip(" \t;,|")]
    runs = [list(run) for is_row, run in groupby(rows, lambda row: is_numbers(row.text)) if is_row]
    if not runs:
        raise InputError(f"{path} holds no rows of numbers; export the frame again")
    block = max(runs, key=lambda run: sum(len(row.text) for row in run))
    separator = _separator(block[len(block) // 2].text)
    if separator == ", ":
        block, separator = [_Row(n, re.sub(r",(\s+|$)", ";", text)) for n, text in block], ";"
    block = _without_titles(block, separator)
    width = len(_cells(block[-1].text, separator))
    for run in runs:
        apart = not run[0].number <= block[0].number <= run[-1].number
        if apart and width > 2 and len(_cells(run[-1].text, separator)) == width:
            line = min(run[-1].number, block[-1].number) + 1
            raise InputError(
                f"the rows of numbers in {path} are interrupted at line {line}; fix that line, "
                "or give every frame as many rows"
            )
    fields = title_fields(lines[: block[0].number - first])
    block, marks = _without_thousands(path, block, separator, marks)
    values = _without_indices(_parse(path, block, separator))
    above = lines[block[0].number - first - 1].split(",") if block[0].number > first else []
    has_names = len(above) == width and all(name.strip()[:1].isalpha() for name in above)
    if separator == "," and not has_names:
        _refuse_split_decimals(path, block[0], values)
    return Table(values, fields, marks)


def title_fields(lines: list[str]) -> dict[str, str]:
    matches = filter(None, (_FIELD.match(line[:400]) for line in lines))
    return {match[1]: match[2].strip(' \t;,"') for match in matches}


def is_numbers(line: str) -> bool:
    words = re.split(r"[\s;,|]+", line.lstrip(" \t;,|")[:_GLIMPSE].rstrip(" \t;,|"))
    numbers = sum(bool(NUMBER.fullmatch(word) or _IN_GROUPS.fullmatch(word)) for word in words)
    return 2 * numbers > len(words) and not COMMENT.match(words[0]) and "=" not in words[0]


def _without_thousands(
    path: object, block: list[_Row], separator: str | None, earlier: str | None
) -> tuple[list[_Row], str]:
    """5.792 alone is under six. Beside 998 or 5.792,0, or after a frame of such, it is not."""
    if separator == "," or earlier == DECIMAL:
        return block, DECIMAL
    text = "\n".join(row.text for row in block)
    if not any(mark in text for mark in ".,'") and not (separator and " " in text):
        return block, WHOLE
    if mark := _sure_mark(text, separator):
        rows = re.sub(rf"{re.escape(mark)}(?<=\d.)(?=\d{{3}}(?!\d))", "", text).split("\n")
        return [_Row(row.number, own) for row, own in zip(block, rows, strict=True)], GROUPED
    cells = len(block) * len(_cells(block[-1].text, separator))
    if earlier == DOUBTFUL and text.count(".") + text.count(",") == cells:
        return block, DOUBTFUL  # as in most tables of three decimals, which need no closer look
    if _NO_GROUP.search(text):
        return block, earlier if earlier == GROUPED else DECIMAL
    table = [[cell.strip() for cell in row.text.split(separator)] for row in block]
    inner = [cell for cells in table[len(table) > 1 :] for cell in cells[len(cells) > 1 :]]
    marked = [float(cell.replace(",", ".")) for cell in inner if _ONE_GROUP.fullmatch(cell)]
    hundreds = [int(cell) for cell in inner if re.fullmatch("[0-9]{3}", cell)]
    is_mixed = bool(marked and hundreds) and 10 * np.median(marked) < np.median(hundreds)
    if is_mixed and earlier == DOUBTFUL:
        raise InputError(
            f"line {block[0].number} of {path} begins a frame with thousands marks, which the "
            "first frame did not tell from decimal marks; export the frames without thousands marks"
        )
    if not (is_mixed or earlier in (WHOLE, GROUPED)):
        return block, DOUBTFUL
    rows = [(separator or " ").join(map(without_thousands, cells)) for cells in table]
    return [_Row(row.number, text) for row, text in zip(block, rows, strict=True)], GROUPED


def _sure_mark(text: str, separator: str | None) -> str | None:
    """A thousands mark that can be nothing else."""
    if "." in text and "," in text and (both := re.search(r"\d([.,])\d{3}(?!\1)[.,]\d", text)):
        return both[1]
    marks = "' " if separator else "'"
    return next((m for m in marks if m in text and re.search(rf"\d{m}\d{{3}}", text)), None)


def _separator(line: str) -> str | None:
    """None stands for blanks. With any separator but ',', a comma is a decimal mark."""
    line = line.strip(" ")
    for separator in ";|\t":
        if separator in line:
            return separator
    if re.fullmatch(r"([+-]?\d{1,3}(,\d{3})*\.\d+ +)+[+-]?\d{1,3}(,\d{3})*\.\d+", line):
        return None
    if re.search(r",\s", line):
        return ", " if re.search(r"\d,\d", line) and "." not in line else ","
    is_spaced = len(re.findall(r"\d\s+[-+\d]", line)) > 0 and not re.search(r"\d,\d+[,.]", line)
    return "," if "," in line and not is_spaced else None


def _cells(line: str, separator: str | None) -> list[str]:
    """Without the empty ones at the end."""
    return line.rstrip(f" \t{separator or ''}").split(separator)


def _without_titles(block: list[_Row], separator: str | None) -> list[_Row]:
    """Drop lines like 'Size;480;640' that stand directly above the rows."""
    width = len(_cells(block[len(block) // 2].text, separator))
    for place, row in enumerate(block):
        cells = _cells(row.text, separator)
        is_labelled = not NUMBER.fullmatch(cells[0].strip() or "0")
        is_short = len(cells) < width if is_labelled else len(cells) <= 4 and 2 * len(cells) < width
        if not is_short:
            return block[place:]
    return block


def _parse(path: object, block: list[_Row], separator: str | None) -> NDArray[np.float64]:
    texts = [row.text for row in block]
    if separator:
        texts = [text.rstrip(" " if separator == "\t" else " \t") for text in texts]
        while all(text.endswith(separator) for text in texts):
            texts = [text[:-1].rstrip(" ") for text in texts]
    pointed = texts if separator == "," else [text.replace(",", ".") for text in texts]
    try:
        return np.loadtxt(pointed, delimiter=separator, comments=None, ndmin=2)
    except ValueError:
        return _parse_with_care(path, block, [text.split(separator) for text in texts])


def _parse_with_care(
    path: object, block: list[_Row], table: list[list[str]]
) -> NDArray[np.float64]:
    """Allows empty cells and a column of labels, and names the line that is at fault."""
    table = [[cell.strip() for cell in cells] for cells in table]
    width = Counter(map(len, table)).most_common(1)[0][0]
    is_trailing = len(table[-1]) == width - 1 and not any(c[-1] for c in table[:-1])
    width -= is_trailing  # the last line alone lacks the trailing separator
    for row, cells in zip(block, table, strict=True):
        if len(cells) < width or any(cells[width:]):
            raise InputError(
                f"line {row.number} of {path} has {len(cells)} values and the others have "
                f"{width}; the file is truncated or its decimal commas clash with its separator, "
                "so export it again"
            )
    heads = table[0][1:width]
    if all(map(str.isdecimal, heads)) and _counts_up(np.array(heads, dtype=np.float64)):
        table[0][0] = ""  # the corner between the rows' and the columns' numbers
    first = 0 if any(NUMBER.fullmatch(cells[0]) for cells in table) else 1
    for row, cells in zip(block, table, strict=True):
        for cell in cells[first:width]:
            if cell and not NUMBER.fullmatch(cell):
                raise InputError(
                    f"line {row.number} of {path} holds {cell[:20]!r}, which is not a number; "
                    "export it with plain numbers"
                )
    return np.array(
        [[float(cell.replace(",", ".") or "nan") for cell in cells[first:width]] for cells in table]
    )


def _counts_up(values: NDArray) -> bool:
    return len(values) >= 3 and bool(np.all(values[1:] == values[:-1] + 1))


def _without_indices(values: NDArray[np.float64]) -> NDArray[np.float64]:
    """Drop a first row and a first column that only number the others."""
    if min(values.shape) < 2:
        return values
    corner = int(np.isnan(values[0, 0]))

    def numbers_the_others(lines: NDArray) -> int:
        counts = (corner or lines[0, 0] in (0, 1)) and _counts_up(lines[0, corner:])
        return int(counts and not _counts_up(lines[1, corner:]))

    return values[numbers_the_others(values) :, numbers_the_others(values.T) :]


def _refuse_split_decimals(path: object, first: _Row, values: NDArray[np.float64]) -> None:
    """'20,51,20,63' is two temperatures, and would pass as four counts."""
    if "." in first.text or values.shape[1] % 2 or values.shape[1] < 4:
        return
    wholes, fractions = values[:, ::2], values[:, 1::2]
    with np.errstate(all="ignore"):
        steps = [np.abs(np.diff(each)).mean() for each in (wholes, fractions, values)]
    cells = [cell.strip() for cell in first.text.split(",")]
    padded = [any(re.match(r"0\d", cell) for cell in cells[start::2]) for start in (0, 1)]
    is_interleaved = (steps[2] > 5 * steps[0] and steps[1] > 2 * steps[0]) or not fractions.any()
    if padded == [False, True] or (is_interleaved and wholes.any() and fractions.min() >= 0):
        raise InputError(
            f"line {first.number} of {path} starts {','.join(cells[:4])}, where commas seem to be "
            "both decimal marks and separators; export it with semicolons or decimal points"
        )
