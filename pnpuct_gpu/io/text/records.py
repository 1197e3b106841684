"""A table with named columns, as spreadsheets save it and people type it."""

import csv
import io
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from pnpuct_gpu.errors import InputError

_GROUPED_OR_DECIMAL = re.compile(r"[1-9]\d{0,2},\d{3}")


def column_name(text: str) -> str:
    return re.sub(r"[\s_]+", "-", text.strip().lower()).strip("-")


def csv_records(
    text: str, path: Path, kind: str, key: str, named: Callable[[str], str] = column_name
) -> Iterator[tuple[str, dict[str, Any]]]:
    """Each line's place and cells, after the header, which is the line with the column `key`."""
    try:
        lines, header = _after_header(text, key, named)
        if not header:
            raise InputError(f"{path} is no {kind}: it needs a header line with a column {key!r}")
        names = [name for name in header if name]
        if len(set(names)) < len(names):
            raise InputError(f"the {kind} {path} has a column twice; remove one")
        for cells in lines:
            place = f"line {lines.line_num}"
            names = header + [""] * (len(cells) - len(header))
            if any(cell.strip() and not name for name, cell in zip(names, cells, strict=False)):
                raise InputError(
                    f"{path}, {place} has a value without a column; put quotes around values "
                    "that hold the separator, such as 0,5"
                )
            if any(cell.strip() for cell in cells):
                yield place, {name: cell for name, cell in zip(names, cells, strict=False) if name}
    except csv.Error as error:
        raise InputError(f"cannot read the {kind} {path}: {error}; save it as CSV") from error


def with_decimal_point(text: str, place: str) -> str:
    if _GROUPED_OR_DECIMAL.fullmatch(text):
        raise InputError(
            f"{place}: {text} could be a decimal or thousands; write it without a comma"
        )
    return text.replace(",", ".")


def beside(folder: Path, name: str) -> Path:
    """A file written on Windows may separate folders by backslashes."""
    path = folder / name
    return path if "\\" not in name or path.exists() else folder / name.replace("\\", "/")


def _after_header(text: str, key: str, named: Callable[[str], str]) -> tuple[Any, list[str]]:
    """By the separator that splits the header most."""
    found: list[tuple[Any, list[str]]] = [(None, [])]
    for separator in ",;\t|":
        lines = csv.reader(
            io.StringIO(text, newline=""), delimiter=separator, skipinitialspace=True
        )
        headers = (list(map(named, cells)) for cells in lines)
        found.append((lines, next((names for names in headers if key in names), [])))
    return max(found, key=lambda pair: len(pair[1]))
